"""`solve` tells true collisions from everything that resembles one."""

import pickle
import warnings

import mpmath as mp
import numpy as np
import pytest

import epdiff_lite as ep
from epdiff_lite._stepping.collisions import watch
from epdiff_lite._stepping.particle_system import ParticleSystem
from epdiff_lite._sums import multipole

Q, P = np.array([[-8.0, 0], [8, 0]]), np.array([[2.0, 0], [-2, 0]])
TIMES = {1.25: 4.126803758784, 1.5: 4.346573820784, 1.75: 4.834221358810}
FIXED = [("rk2", 0.01), ("rk4", 0.05), ("rk4", 0.7), ("rk6", 10), ("midpoint", 0.01)]


def run(q=Q, p=P, b=1.5, times=(0, 20), **options):
    kernel = ep.Kernel(b, dim=np.shape(q)[1], normalized=True)
    return ep.solve(ep.Particles(q, p, kernel), times, **options)


def collision(*args, **options):
    with pytest.raises(ep.CollisionError) as caught:
        run(*args, **options)
    return caught.value


@pytest.mark.parametrize("b", TIMES)
@pytest.mark.parametrize("options", [{}, {"rtol": 1e-13}])
def test_head_on_anywhere_at_any_angle_either_way(b, options):
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    for q, p, sign in (Q, P, 1), (Q @ turn + [300, 7], P @ turn, 1), (Q, -P, -1):
        error = collision(q, p, b, [0, 20 * sign], **options)
        assert error.time == pytest.approx(sign * TIMES[b], abs=1e-7)
        assert (error.pair, error.solution.t.tolist()) == ((0, 1), [0])
        assert error.solution.steps < 300


@pytest.mark.parametrize(("b", "line"), [(1, [1]), (2, [1 / 3, 2 / 3, 2 / 3])])
def test_other_dimensions(b, line):
    assert collision(Q[:, :1] * line, P[:, :1] * line, b).time == pytest.approx(
        TIMES[1.5], abs=1e-7
    )


@pytest.mark.parametrize("b", [1.02, 1.9, 1.99])
def test_the_ends_of_the_range_of_b_with_other_units(b):
    kernel, p = ep.Kernel(b, 0.01), [[3e-3, 0], [-1e-3, 0]]
    with pytest.raises(ep.CollisionError) as caught:
        ep.solve(ep.Particles(Q / 200, p, kernel), [7, 8])
    assert caught.value.time - 7 == pytest.approx(
        time_to_close(kernel, 0.08, 3e-3, -1e-3), rel=1e-6
    )


@pytest.mark.parametrize("start", [0, 1, 7, 40, 1e3])
@pytest.mark.parametrize("momentum", np.linspace(2e-3, 4e-3, 4))
def test_the_last_steps_may_be_shorter_than_the_rounding_of_the_time(start, momentum):
    kernel, p = ep.Kernel(1.02, 0.01), [[momentum, 0], [-1e-3, 0]]
    with pytest.raises(ep.CollisionError) as caught:
        ep.solve(ep.Particles(Q / 200, p, kernel), [start, start + 1])
    exact = time_to_close(kernel, 0.08, momentum, -1e-3)
    assert caught.value.time - start == pytest.approx(exact, rel=1e-6)


def time_to_close(kernel, gap, p1, p2):
    """∫ dr/ṙ, with ṙ² = D (4E + P² D); the leading power of D gives the part below 1e-30 a."""
    peak, small = kernel(0), 1e-30 * kernel.a
    energy = -p1 * p2 * peak * kernel.deficit(gap)

    def slowness(log_r):
        r = float(mp.exp(log_r))
        deficit = peak * kernel.deficit(r)
        return r / np.sqrt(deficit * (4 * energy + (p1 + p2) ** 2 * deficit))

    bulk = mp.quad(slowness, np.log(np.r_[small, gap * np.array([1e-15, 1e-6, 1e-2, 0.2, 1])]))
    nu = kernel.nu
    share = (
        (small / kernel.a) ** (2 - 2 * nu)
        / (4 - 4 * nu)
        * mp.gamma(1 + nu)
        * 4**nu
        / mp.gamma(1 - nu)
    )
    angle = mp.asin(mp.sqrt(share))
    return float(bulk + slowness(np.log(small)) / (1 - nu) * angle / mp.tan(angle))


@pytest.mark.parametrize("b", TIMES)
@pytest.mark.parametrize(("method", "dt"), FIXED)
def test_fixed_steps_do_not_stride_across(b, method, dt):
    error = collision(b=b, times=[0, 1, 4, 20], method=method, dt=dt)
    assert error.time == pytest.approx(TIMES[b], abs=2e-3)
    assert error.solution.t.tolist() == [0, 1, 4]


@pytest.mark.parametrize("b", TIMES)
def test_output_up_to_the_collision_is_kept(b):
    times = np.linspace(0, 5, 251)
    error = pickle.loads(pickle.dumps(collision(b=b, times=times)))
    np.testing.assert_array_equal(error.solution.t, times[times < TIMES[b]])
    assert (error.pair, round(error.time, 6)) == ((0, 1), round(TIMES[b], 6))
    assert run(b=b, times=[0, TIMES[b] - 0.02]).energy_drift < 1e-4


@pytest.mark.parametrize("seed", range(6))
def test_among_other_peakons_against_the_exact_solution(seed):
    rng = np.random.default_rng(seed)
    q, p = np.cumsum(rng.uniform(0.3, 2, 7)), rng.uniform(0.3, 2, 7) * [1, 1, -1, 1, -1, 1, -1]
    error = collision(q[:, None], p[:, None], b=1)
    near, nearer = (ep.peakons.exact(q, p, [error.time - gap])[1][0] for gap in (2e-4, 1e-4))
    i, j = error.pair
    remaining = 1 / (nearer[i] - nearer[j]), 1 / (near[i] - near[j])  # p ~ 1/(time to go)
    assert 1e-4 * remaining[0] / (remaining[1] - remaining[0]) == pytest.approx(1e-4, abs=1e-7)


def test_a_third_particle_is_felt_to_the_end(monkeypatch):
    """For b = 1.75 the last stretch is long, and where it begins must not matter."""
    q, p, times = [[-2, 0], [1, 0], [2.5, 0]], [[2, 0], [-1, 0], [1.5, 0]], []
    for handover in 1e-5, 1e-9:
        monkeypatch.setattr(watch, "HANDOVER", handover)
        monkeypatch.setattr(watch, "Approach", Spy)
        times.append(collision(q, p, 1.75).time)
    assert times[0] == pytest.approx(times[1], abs=1e-6)
    assert Spy.starts[1] - Spy.starts[0] > 0.1


class Spy(watch.Approach):
    starts = []  # noqa: RUF012

    def contact(self, end):
        self.starts.append(self.origin)
        return super().contact(end)


@pytest.mark.parametrize("b", [1.5, 1.75])
def test_two_collisions_at_once(b):
    q, p = np.r_[Q - [40, 0], Q + [40, 0]], np.r_[P, P]
    error = collision(q, p, b)
    assert error.pair in [(0, 1), (2, 3)]
    assert error.time == pytest.approx(TIMES[b], abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("b", [1.5, 1.75])
def test_three_particles_that_meet_at_a_point(b):
    """With threefold symmetry H = (3/2) p² D(side), and the side closes at √3 p D."""
    corners = np.array([[np.cos(x), np.sin(x)] for x in 2 * np.pi / 3 * np.arange(3)])
    exact = time_to_close(ep.Kernel(b, normalized=True), 3**0.5, 3**0.5 / 2, -(3**0.5) / 2)
    assert collision(corners, -corners, b).time == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("options", [{}, {"method": "rk4", "dt": 0.1}])
def test_a_pair_in_a_crowd_of_tracers(options):
    tracers = np.r_[[[0, 0]], np.random.default_rng(0).uniform(3, 30, (500, 2)) + [0, 15]]
    error = collision(np.r_[tracers, Q], np.r_[0 * tracers, P], **options)
    assert error.pair == (501, 502)
    assert error.time == pytest.approx(TIMES[1.5], abs=1e-3 if options else 1e-7)


@pytest.mark.parametrize(("b", "offset"), [(1.25, 1e-6), (1.5, 1e-3), (1.75, 0.1)])
def test_a_near_miss_scatters(b, offset):
    result = run(Q + [[0, offset], [0, 0]], P, b)
    assert np.linalg.norm(np.diff(result.q[-1], axis=0)) > 20
    assert result.energy_drift < 1e-6


def test_fixed_steps_that_resolve_a_near_miss_are_kept():
    assert run(Q + [[0, 1], [0, 0]], times=[0, 8], method="rk6", dt=0.1).steps == 80


@pytest.mark.parametrize("options", [{}, {"method": "rk4", "dt": 0.05}])
def test_crowding_and_tracers_are_not_collisions(options):
    crowd = run([[0], [1], [2]], [[1], [1e-9], [1e-10]], b=1, times=np.arange(40), **options)
    assert 0 < np.diff(crowd.q[..., 0]).min() < 1e-8
    caught_up = run([[0, 0], [1, 0]], [[1, 0], [0, 0]], times=[0, 10, 50], **options)
    gap = np.log1p((np.e - 1) * np.exp(-10))  # from d(gap)/dt = exp(−gap) − 1
    assert caught_up.q[1, 1, 0] - 10 == pytest.approx(gap, rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"method": "rk4", "dt": 0.02}])
@pytest.mark.parametrize("b", [2, 2.3, 3])
def test_a_gap_that_only_tends_to_zero(b, options):
    with pytest.raises(ep.SolverError, match="below what float64 resolves") as caught:
        run(b=b, times=[0, 5, 100], **options)
    assert not isinstance(caught.value, ep.CollisionError)
    assert caught.value.solution.t.tolist() == [0, 5]
    assert 0 < np.diff(caught.value.checkpoint[1].q[:, 0])[0] < 1e-5


def test_the_gap_for_b_2_is_followed_to_a_millionth():
    gap = np.diff(run(b=2, times=[0, 5.991320407]).q[-1, :, 0])[0]
    assert gap == pytest.approx(1e-6, rel=1e-3)


def test_a_miss_too_close_to_resolve_is_not_called_a_collision():
    with pytest.raises(ep.SolverError, match="below what float64 resolves") as caught:
        run(Q + [[0, 1e-3], [0, 0]], b=1.75)
    assert not isinstance(caught.value, ep.CollisionError)


@pytest.mark.parametrize("options", [{}, {"method": "rk4", "dt": 0.1}])
def test_the_errors_of_a_fast_sum_do_not_hide_a_collision(options, monkeypatch):
    monkeypatch.setattr(multipole, "FAR_PAIRS", 0)
    monkeypatch.setattr(multipole, "TOUCHING_PAIRS", 0.001)
    q = np.array([[-2, 0], [2, 0], [1, 3], [1, -3], [-3, 2], [-3, -2]])
    p = np.array([[1, 0], [-1, 0], [0.2, 0.1], [0.2, -0.1], [-0.3, 0], [-0.3, 0]])
    direct, fast = (collision(q, p, summation=x, **options) for x in ("direct", "fast"))
    assert fast.solution.steps < 100
    assert 0 < abs(fast.time - direct.time) < 1e-5


@pytest.mark.parametrize("b", [2, 3])
@pytest.mark.parametrize("rtol", [1e-11, 1e-13])
def test_a_tight_tolerance_does_not_stall_on_rounding(b, rtol):
    with pytest.raises(ep.SolverError, match="below what float64 resolves"):
        run(b=b, times=[0, 100], rtol=rtol, max_steps=2000)


@pytest.fixture
def evaluations(monkeypatch):
    """Every y at which the particles' rates are evaluated."""
    seen, rate = [], ParticleSystem.rate
    monkeypatch.setattr(ParticleSystem, "rate", lambda s, y: seen.append(y.tobytes()) or rate(s, y))
    return seen


def test_looking_ahead_to_a_collision_computes_nothing_twice(evaluations):
    times = np.linspace(0, 5, 51)
    error = collision(times=times, method="rk4", dt=0.1)
    assert len(evaluations) - len(set(evaluations)) < 5 < 100 < len(evaluations)
    gaps = ep.twobody.head_on(ep.Kernel(normalized=True), 16, 2, times[:44])[0]
    np.testing.assert_allclose(np.diff(error.solution.q[..., 0])[:, 0], gaps, atol=1e-4)
    assert error.solution.t[-1] < error.checkpoint[0] < error.time


def test_a_look_ahead_that_gets_through_leaves_no_trace(monkeypatch):
    def drift():
        with warnings.catch_warnings(action="ignore"):
            return run(b=3, times=[0, 5.25], method="rk6", dt=0.01).energy_drift

    monkeypatch.setattr(watch, "STEPS_AHEAD", 200)
    monkeypatch.setattr("epdiff_lite._stepping.steppers.DEFAULT_RTOL", 1e-3)  # a branch drifts more
    looking = drift()
    monkeypatch.setattr(watch.LookAhead, "observe", lambda *_: None)
    assert looking == drift()


def test_fixed_steps_do_not_look_ahead_if_the_run_ends_well_before_a_pair_could_meet(evaluations):
    assert run(times=[0, 1], method="rk4", dt=1).steps == 1
    assert len(evaluations) == 5 + 1  # a lone step is judged at its middle


@pytest.mark.parametrize(("b", "end"), [(1.5, 4.25), (3, 5.25)])
def test_a_run_that_gets_through_has_taken_only_its_fixed_steps(b, end, evaluations):
    kernel, z = ep.Kernel(b, normalized=True), np.array([Q, P])
    for _ in range(steps := round(end / 0.25)):
        middle = z + 0.125 * np.array(ep.plain.particle_rates(*z, kernel))
        z = z + 0.25 * np.array(ep.plain.particle_rates(*middle, kernel))
    with warnings.catch_warnings(action="ignore"):  # steps this long let the energy drift
        result = run(b=b, times=[0, end], method="rk2", dt=0.25)
    np.testing.assert_allclose([result.q[-1], result.p[-1]], z, rtol=1e-9)
    assert result.steps == steps < len(evaluations) / 3  # so it did look ahead


def test_an_idle_pair_far_away_does_not_relax_the_tolerance():
    q, p = [[0, -3], [0, 0]], [[0, 2], [0, 0.5]]
    alone = run(q, p, 3, [0, 10], rtol=1e-13)
    idle = run(q + [[2000, 0], [2000.0001, 0]], p + [[1e-6, 0], [-1e-6, 0]], 3, [0, 10], rtol=1e-13)
    np.testing.assert_allclose(idle.q[:, :2], alone.q, rtol=0, atol=1e-11)


def test_twobody_is_offered_only_for_a_pair_that_it_can_continue():
    assert "twobody" in str(collision())
    assert "twobody" not in str(collision(p=[[2, 0], [-1, 0]]))


@pytest.mark.parametrize(
    ("options", "weight"),
    [({}, 5), ({"method": "rk4", "dt": 0.1}, 5), ({"method": "rk4", "dt": 6}, 0.01)],
)
def test_a_pair_is_found_beside_a_crowd_that_has_momentum(options, weight):
    crowd = np.column_stack([np.linspace(0, 300, 60), np.full(60, 200)])
    p = np.random.default_rng(0).uniform(0.9, 1, (60, 1)) * [0, weight]
    error = collision(np.r_[crowd, Q], np.r_[p, P], **options)
    assert error.pair == (60, 61)
    assert error.time == pytest.approx(TIMES[1.5], abs=1e-3)
