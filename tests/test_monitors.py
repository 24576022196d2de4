"""`solve` warns of runs that have gone wrong, and of no others."""

import re

import helpers
import numpy as np
import pytest

import epdiff_lite as ep
from benchmarks.data import hump

CH = ep.Kernel(b=1, dim=1)
PEAKON = ep.Kernel(b=1, dim=1, normalized=True)
RK4 = {"method": "rk4", "dt": 0.1}
METHODS = [{}, {"rtol": 1e-5}, {"rtol": 1e-13}, RK4, {"method": "rk2", "dt": 0.05}]


def sech(x):
    return 1 / np.cosh(x)


def box(half, n, dim=2):
    return ep.Grid([(-half, half)] * dim, n, periodic=True)


def warned(pattern, start, times, **options):
    """The run, whose one doubt of this kind names the time until which it is trusted."""
    with pytest.warns(RuntimeWarning) as caught:
        run = ep.solve(start, times, **options)
    (doubt,) = (each for each in caught if re.search(pattern, str(each.message)))
    assert doubt.filename == __file__
    assert (
        abs(run.trusted_until)
        <= abs(float(re.search(r"t = ([-\d.]+)", str(doubt.message))[1])) + 1e-5
    )
    assert f"trusted until t = {run.trusted_until:.6g}>" in repr(run)
    return run


@pytest.fixture(scope="module")
def true_hump():
    start = ep.Field.from_velocity(hump, box(16, 160), ep.Kernel())
    return ep.solve(start, np.arange(0, 7, 0.5), **RK4, monitor=False)


@pytest.mark.parametrize(
    ("size", "sign"), [(40, 1), (40, -1), pytest.param(60, 1, marks=pytest.mark.slow)]
)
def test_the_hump_by_too_few_particles(size, sign, true_hump):
    start = ep.Particles.from_velocity(
        lambda x: sign * hump(x), ep.Grid([(-8, 8)] * 2, size), ep.Kernel()
    )
    run = warned("no longer resolve.*remesh", start, sign * np.arange(0, 10.1, 0.5), **RK4)
    assert 1 < sign * run.trusted_until < 6
    last = int(2 * abs(run.trusted_until))
    x = box(10, 100).points
    assert abs(sign * run[last].velocity(x) - true_hump[last].velocity(x)).max() < 0.1


def test_the_hump_on_too_coarse_a_grid():
    start = ep.Field.from_velocity(hump, box(32, 64), ep.Kernel())
    assert warned("too coarse.*more points", start, [0, 20], **RK4).trusted_until < 3


@pytest.mark.parametrize("options", [{}, RK4])
def test_the_hump_in_too_small_a_box(options):
    start = ep.Field.from_velocity(hump, box(8, 64), ep.Kernel())
    run = warned("edge of the box along axis 0.*larger box", start, [0, 20], **options)
    assert 2 < run.trusted_until < 4


def test_a_straight_front_reaches_the_edge_only_along_its_normal():
    start = ep.Field.from_velocity(lambda x, y: (0, np.exp(-(y**2) / 4)), box(8, 64), ep.Kernel(2))
    assert ep.solve(start, [0, 1], **RK4).trusted_until == 1
    warned("along axis 1", start, [0, 8], **RK4)


@pytest.mark.parametrize("n", [512, pytest.param(4096, marks=pytest.mark.slow)])
def test_a_peakon_and_an_antipeakon_in_a_field(n):
    def pair(x):
        return np.exp(-abs(x + 3)) - np.exp(-abs(x - 3))

    start = ep.Field.from_velocity(pair, box(16, n, 1), CH)
    run = warned("breaking", start, [0, 6], method="rk4", dt=8 / n)
    assert run.trusted_until < ep.twobody.collision_time(PEAKON, 6, 1)


@pytest.mark.parametrize("n", [256, pytest.param(4096, marks=pytest.mark.slow)])
def test_a_smooth_wave_that_breaks(n):
    def steep(x):
        return -2 * x * np.exp(-(x**2))

    with pytest.raises(ep.CollisionError) as caught:
        ep.solve(ep.Particles.from_velocity(steep, ep.Grid([(-8, 8)], 400), CH), [0, 3], rtol=1e-7)
    start = ep.Field.from_velocity(steep, box(12, n, 1), CH)
    run = warned("breaking", start, [0, 2], method="rk4", dt=4 / n)
    assert 0.3 * caught.value.time < run.trusted_until < 1.05 * caught.value.time


def test_peakons_that_form_from_positive_momentum_are_right_and_quiet():
    """The speeds that emerge from m = 2 sech³ x are the same from any number of particles."""
    ends = []
    for size in 201, 801:
        start = ep.Particles.from_velocity(sech, ep.Grid([(-20, 20)], size), CH)
        assert start.p.min() >= 0
        run = ep.solve(start, [0, 40])
        assert run.trusted_until == 40
        assert np.diff(run.q[-1, :, 0]).min() >= 0
        ends.append(run[-1].rates()[0].max())
    assert ends[0] == pytest.approx(ends[1], rel=5e-3)


@pytest.mark.parametrize("options", [{}, RK4])
@pytest.mark.parametrize(("dim", "size", "end"), [(1, 301, 60), (2, 21, 50)])
def test_a_lone_peak_on_a_grid_travels_for_ever_in_silence(dim, size, end, options):
    def peak(x):
        return np.exp(-np.linalg.norm(x, axis=-1, keepdims=True)) * np.eye(dim)[0]

    mesh, kernel = ep.Grid([(-15, 15)] * dim, size), ep.Kernel((dim + 1) / 2, dim=dim)
    start = ep.Particles.from_velocity(peak, mesh, kernel, method="interpolate")
    assert np.count_nonzero(start.p) == 1
    run = ep.solve(start, [0, end], **options)
    x = np.random.default_rng(0).normal(size=(50, dim))
    np.testing.assert_allclose(run[-1].velocity(x + end * np.eye(dim)[0]), peak(x), atol=1e-9)
    assert run.trusted_until == end


@pytest.mark.parametrize("u0", [lambda x: 2 + np.cos(x) / 2, lambda x: 0.02 * (1 - np.cos(x))])
def test_a_periodic_wave_is_quiet(u0):
    circle = ep.Grid([(0, 2 * np.pi)], 256, periodic=True)
    assert ep.solve(ep.Field.from_velocity(u0, circle, CH), [0, 10]).trusted_until == 10


def test_one_keyword_turns_the_monitors_off_but_not_the_guards():
    start = ep.Field.from_velocity(hump, box(8, 32), ep.Kernel())
    with pytest.warns(RuntimeWarning):
        watched = ep.solve(start, [0, 10], **RK4)
    blind = ep.solve(start, [0, 10], **RK4, monitor=False)
    np.testing.assert_array_equal(blind.m, watched.m)
    assert blind.trusted_until is None and "not monitored" in repr(blind)
    with pytest.raises(ep.SolverError, match="blew up"):
        ep.solve(start, [0, 30], method="rk2", dt=1, monitor=False)
    with pytest.raises(TypeError, match="monitor must be True or False"):
        ep.solve(start, [0, 1], monitor="off")


def test_a_failed_run_keeps_its_doubts_and_how_far_to_trust_it():
    start = ep.Field.from_velocity(hump, box(8, 32), ep.Kernel())
    with pytest.raises(ep.SolverError, match=r"limit of 60 steps.*Earlier, after t") as caught:
        ep.solve(start, range(10), **RK4, max_steps=60)
    assert caught.value.solution.trusted_until < 4 < caught.value.time


@pytest.mark.parametrize("options", METHODS)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_tracer_stays_ahead_of_the_peak_that_pushes_it(options, sign):
    q, p = sign * np.array([-5, 0, 2]), sign * np.array([2, 1, 0])
    run = ep.solve(ep.Particles(q, p, PEAKON), [0, 20, 40, 200], **options)
    exact = ep.peakons.exact(q, p, run.t)[0]
    assert sign * exact[2, 2] == pytest.approx(76.885, abs=1e-3)
    np.testing.assert_allclose(run.q[..., 0], exact, rtol=1e-3)
    assert (sign * np.diff(run.q[..., 0]) > -1e-12).all()


@pytest.mark.parametrize("options", [*METHODS, {"method": "rk4", "dt": 2.5}])
@pytest.mark.parametrize("nu", [0.25, 0.5])
@pytest.mark.parametrize("line", [[1, 0], [0.6, -0.8], [2 / 3, 1 / 3, -2 / 3]])
def test_a_conon_gathers_the_tracers_in_its_path(line, nu, options):
    kernel = ep.Kernel(nu + len(line) / 2, dim=len(line), normalized=True)
    start = ep.Particles(np.outer([0, 1, 1.5, 4], line), np.outer([1, 0, 0, 0], line), kernel)
    end = ep.solve(start, [0, 150], **options)[-1]
    np.testing.assert_allclose(end.q, np.outer([150] * 4, line), atol=1e-6)


def test_a_tracer_off_the_line_goes_round_the_conon():
    start = ep.Particles([[0, 0], [1, 1e-6]], [[1, 0], [0, 0]], ep.Kernel(normalized=True))
    conon, tracer = ep.solve(start, [0, 60])[-1].q
    assert conon[0] - tracer[0] > 20


@pytest.mark.parametrize("seed", range(4))
def test_crowded_particles_keep_their_order(seed):
    rng = np.random.default_rng(seed)
    q, p = np.sort(rng.uniform(0, 6, 12)), 10.0 ** rng.uniform(-18, 0, 12)
    p[0] = 1.5
    end = ep.solve(ep.Particles(q, p, PEAKON), [0, 80])[-1]
    assert np.diff(end.q[:, 0]).min() > -1e-12
    exact = ep.Particles(*(each[0] for each in ep.peakons.exact(q, p, [80])), PEAKON)
    x = np.linspace(0, 140, 500)
    np.testing.assert_allclose(end.velocity(x), exact.velocity(x), atol=1e-5)


@pytest.mark.parametrize("kind", [ep.Field, ep.Particles])
def test_a_run_in_stages_through_files_is_judged_as_a_whole(kind, tmp_path):
    state = kind.from_velocity(sech, box(32, 400 if kind is ep.Field else 200, 1), CH)
    whole = warned("too coarse|no longer resolve", state, [0, 22], **RK4)
    with pytest.warns(RuntimeWarning, match="more points|no longer resolve|already") as caught:
        for t in range(22):
            stage = ep.solve(state, [t, t + 1], **RK4)
            assert bool(caught.list) == (stage.trusted_until < t + 1)
            if abs(t - whole.trusted_until) > 2:
                assert bool(caught.list) == (t > whole.trusted_until)
            ep.save(tmp_path / "stage.npz", stage)
            state = ep.load(tmp_path / "stage.npz")[-1]
    assert "already gone wrong" in str(caught[-1].message)


def test_a_localised_momentum_in_a_box_too_small_for_its_velocity():
    start = ep.Field(lambda x: np.exp(-x * x), box(4, 128, 1), CH)
    warned("edge of the box", start, [0, 6])


def test_coarse_particles_detune_the_waves_of_a_strong_stream():
    start = ep.Particles.from_velocity(sech, ep.Grid([(-25, 25)], 161), CH, kappa=2)
    run = warned("no longer resolve", start, np.arange(0, 4.1, 0.25))
    last = int(4 * run.trusted_until)
    fine = ep.Field.from_velocity(sech, box(40, 1024, 1), CH, kappa=2)
    x = np.linspace(-20, 25, 400)
    exact = ep.solve(fine, [0, run.t[last]])[-1].velocity(x)
    assert abs(run[last].velocity(x) - exact).max() < 0.1 * exact.max()


@pytest.mark.parametrize("kind", [ep.Field, ep.Particles])
def test_what_a_failed_run_leaves_remembers_that_it_had_gone_wrong(kind):
    state = kind.from_velocity(sech, box(32, 400 if kind is ep.Field else 200, 1), CH)
    steps = round(23 / RK4["dt"]) + 1  # which ends between two looks
    with pytest.raises(ep.SolverError, match="Earlier") as caught:
        ep.solve(state, np.arange(0, 30, RK4["dt"]), max_steps=steps, **RK4)
    for left in caught.value.checkpoint[1], caught.value.solution[-1]:
        with pytest.warns(RuntimeWarning, match="already gone wrong"):
            ep.solve(left, [0, 0.1], **RK4)


def test_a_warning_points_at_the_line_that_called_the_package():
    grid = ep.Grid([(-3, 9)], 64, periodic=True)
    for build in ep.Field, ep.Field.from_momentum, ep.Field.from_velocity:
        with pytest.warns(RuntimeWarning, match="jumps") as caught:
            build(lambda x: sech(x / 2), grid, CH)
        assert [each.filename for each in caught] == [__file__]


def test_a_state_remembers_a_doubt_that_was_not_about_wear():
    start = ep.Field.from_velocity(helpers.gaussian, box(6, 256, 1), ep.Kernel(2, dim=1))
    run = warned("edge of the box", start, [0, 3])
    with pytest.warns(RuntimeWarning, match="already gone wrong"):
        ep.solve(run[-1], [0, 0.1])


def test_a_dealiased_field_is_watched_at_the_end_of_its_own_spectrum():
    start = ep.Field.from_velocity(sech, box(32, 400, 1), CH, dealias=True)
    assert warned("too coarse", start, [0, 12], rtol=1e-7).trusted_until < 6
