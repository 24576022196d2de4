"""The gauges of the time steps, of remeshed particles and of fronts."""

from itertools import pairwise

import helpers
import numpy as np
import pytest

import epdiff_lite as ep
from benchmarks.data import hump
from benchmarks.problems import burst, narrow, segment
from epdiff_lite._stepping import steppers
from epdiff_lite._stepping.step_error import after_one_error

CH = ep.Kernel(1, dim=1)
LINE = np.linspace(0, 2 * np.pi, 50)


@pytest.mark.parametrize("method", steppers.FIXED)
@pytest.mark.parametrize("h", [0.2, -0.1])
def test_the_estimate_is_the_error_of_one_step(method, h):
    """For the logistic equation, whose solution is known."""

    def f(y):
        return y * (1 - y)

    y = np.array([0.05, 0.9])
    start, count = steppers.Step(0.0, y, f(y)), steppers.ORDER[method] // 2 + 1
    times = np.array([0, count * h])
    steps = [start, *steppers.fixed(steppers.FIXED[method], f, start, times, abs(h))]
    made = [b.y - 1 / (1 + (1 / a.y - 1) * np.exp(-h)) for a, b in pairwise(steps)]
    estimate = after_one_error(steps) - steps[-1].y
    np.testing.assert_allclose(estimate, np.mean(made, axis=0), rtol=0.2)


def wave(points=32):
    box = ep.Grid([(0, 2 * np.pi)], points, periodic=True)
    return ep.Field.from_velocity(lambda x: 0.02 * np.cos(2 * x), box, CH, kappa=2)


def judged(start, true, points, pattern, **options):
    """The run warns, and not so late that it is wrong, nor so early that it is right."""
    with pytest.warns(RuntimeWarning) as caught:
        run = ep.solve(start, true.t, **options)
    assert pattern in " ".join(str(each.message) for each in caught)
    errors = np.array([helpers.peak_error(*both, points) for both in zip(run, true, strict=True)])
    trusted = np.count_nonzero(abs(run.t) <= abs(run.trusted_until))
    assert errors[:trusted].max() < 0.1 < errors.max()
    assert errors[: trusted + 2].max() > 0.005
    return run


@pytest.mark.parametrize("sign", [1, -1])
def test_the_midpoint_rule_keeps_a_fields_energy_and_is_caught_all_the_same(sign):
    true = ep.solve(wave(), sign * np.arange(21.0))
    judged(wave(), true, LINE, "smaller dt", method="midpoint", dt=0.25)
    assert ep.solve(wave(), [0, 20], method="midpoint", dt=0.025).trusted_until == 20


def test_uneven_steps_and_a_run_of_single_steps_are_judged_too():
    times = np.cumsum([0, *np.random.default_rng(0).uniform(0.15, 0.25, 100)])
    true = ep.solve(wave(), times)
    with pytest.warns(RuntimeWarning, match="smaller dt"):
        trusted = ep.solve(wave(), times, method="midpoint", dt=0.25).trusted_until
    state, k = wave(), 0
    with pytest.warns(RuntimeWarning, match="smaller dt") as caught:
        while not caught.list:
            state, k = ep.solve(state, times[k : k + 2], method="midpoint", dt=0.25)[-1], k + 1
    assert 0.02 < helpers.peak_error(state, true[k], LINE) < 0.1
    assert trusted == pytest.approx(times[k], abs=2)


@pytest.mark.parametrize(("method", "dt"), [("midpoint", 0.4), ("rk2", 0.25), ("rk4", 1)])
def test_long_steps_of_peakons(method, dt):
    q, p, kernel = [-12, -6, 0], [3, 2, 1], ep.Kernel(1, dim=1, normalized=True)
    times = np.arange(0.0, 61, 2)
    states = [
        ep.Particles(*each, kernel) for each in zip(*ep.peakons.exact(q, p, times), strict=True)
    ]
    true, points = ep.Solution(times, states, 0, 0), np.linspace(-20, 190, 4001)
    judged(states[0], true, points, "smaller dt", method=method, dt=dt)
    assert ep.solve(states[0], times, method=method, dt=dt / 16).trusted_until == 60


@pytest.mark.slow
def test_a_step_that_is_unstable_for_modes_that_a_gaussian_hides():
    def m0(x, y):
        return 3 * np.exp(-(x**2 + y**2) / 2), 0

    kernel = ep.Kernel.gaussian(1, normalized=False)
    fine, coarse = (
        ep.Field(m0, ep.Grid([(-10, 18), (-14, 14)], n, periodic=True), kernel) for n in (384, 256)
    )
    true = ep.solve(coarse, np.arange(0, 4.1, 0.25), method="rk4", dt=0.05)
    with pytest.warns(RuntimeWarning):
        run = ep.solve(fine, true.t, method="rk4", dt=0.05)
    points, last = ep.Grid([(-4, 12), (-8, 8)], 81).points, int(4 * run.trusted_until)
    assert true.trusted_until == 4
    assert helpers.peak_error(run[last], true[last], points) < 0.1


@pytest.mark.slow
def test_the_hump_remeshed_too_seldom():
    box, times = ep.Grid([(-10, 22), (-15, 15)], (192, 180), periodic=True), np.arange(21.0)
    field = ep.Field.from_velocity(hump, box, ep.Kernel())
    true = ep.solve(field, times, method="rk4", dt=0.1, monitor=False)
    start = ep.Particles.from_velocity(hump, ep.Grid([(-8, 8)] * 2, 55), ep.Kernel())
    points = ep.Grid([(-8, 20), (-13, 13)], 71).points
    options = {"method": "rk4", "dt": 0.25, "accuracy": 1e-4, "spacing": 0.3, "remesh_every": 1}
    judged(start, true, points, "compare the two runs", **options)


def test_remeshing_by_hand_is_judged_as_remeshing_by_solve_is():
    start = ep.Particles.from_velocity(lambda x: 1 / np.cosh(x), ep.Grid([(-14, 14)], 281), CH)
    true, points = ep.solve(start, np.arange(31.0)), np.linspace(-10, 40, 2001)
    options = {"method": "rk4", "dt": 0.25}
    judged(start, true, points, "compare the two runs", spacing=0.1, remesh_every=1, **options)
    state, t = start, 0
    with pytest.warns(RuntimeWarning, match="compare the two runs") as caught:
        while not caught.list:
            state, t = ep.solve(ep.remesh(state, 0.1), [t, t + 1], **options)[-1], t + 1
    assert 0.005 < helpers.peak_error(state, true[t], points) < 0.1


@pytest.mark.slow
def test_fronts_that_zip_together():
    points, momenta, _ = zip(
        segment((-4, -3.5), 7, 30, 3), segment((-4, 3.5), 7, -30, 2), strict=True
    )

    def start(spacing):
        return ep.Particles.from_curves(points, momenta, ep.Kernel(1, core=0.2), spacing=spacing)

    true = ep.solve(start(0.07), np.arange(0, 13.1, 0.5), method="rk4", dt=0.1, spacing=0.07)
    window = ep.Grid([(-6, 12), (-9, 9)], 91).points
    for spacing in 0.14, 0.2, 0.3:
        judged(start(spacing), true, window, "beads", method="rk4", dt=0.1, spacing=spacing)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("b", "spacing", "end"), [pytest.param(None, 0.3, 5, id="Gaussian"), (2.5, 0.5, 12)]
)
def test_a_lattice_fails_a_smooth_kernel_with_hardly_a_loss_of_energy(b, spacing, end):
    times, points = np.arange(end + 1.0), ep.Grid([(-5, 13), (-9, 9)], 61).points
    box = ep.Grid([(-10, 18), (-14, 14)], 192, periodic=True)
    mesh = ep.Grid([(-6, 6)] * 2, round(12 / spacing) + 1)
    if b is None:
        kernel = ep.Kernel.gaussian(1, normalized=False)
        start, field = (
            ep.Particles.from_momentum(narrow, mesh, kernel),
            ep.Field(narrow, box, kernel),
        )
    else:
        start = ep.Particles.from_velocity(helpers.gaussian, mesh, ep.Kernel(b))
        field = ep.Field.from_velocity(helpers.gaussian, box, ep.Kernel(b))
    true = ep.solve(field, times, method="rk4", dt=0.0625, monitor=False)
    options = {"method": "rk4", "dt": 0.25, "spacing": spacing, "remesh_every": 1}
    run = judged(start, true, points, "remesh more often", **options)
    assert run.energy_drift < 0.02


def test_remeshing_does_not_wipe_a_states_record_clean():
    start = ep.Particles.from_velocity(
        helpers.gaussian, ep.Grid([(-8, 8)], 81), ep.Kernel(2, dim=1)
    )
    with pytest.warns(RuntimeWarning, match="smaller dt"):
        spoiled = ep.solve(start, [0, 3], method="rk2", dt=3)[-1]
    with pytest.warns(RuntimeWarning, match="already gone wrong"):
        assert ep.solve(ep.remesh(spoiled, 0.1), [0, 0.1]).trusted_until == 0


def test_the_particles_of_a_match_are_exact_though_they_lie_on_curves(tmp_path):
    angle = np.linspace(0, 2 * np.pi, 13)
    ring = np.column_stack([np.cos(angle), np.sin(angle)])
    fit = ep.match_curves(ring, ring * [2, 1], ep.Kernel(a=0.5), progress=False)
    ep.save(tmp_path / "fit.npz", fit.particles)
    for particles in fit.particles, ep.load(tmp_path / "fit.npz"):
        assert particles.curves and ep.solve(particles, [0, 3]).trusted_until == 3
    with pytest.warns(RuntimeWarning, match="beads"):  # to insert particles is to ask for a front
        ep.solve(fit.particles, [0, 3], spacing=10)


@pytest.mark.slow
def test_particles_of_a_smooth_kernel_whose_opposed_momenta_grow():
    kernel, times = ep.Kernel(2, 0.9), np.arange(0.0, 21, 2)
    field = ep.Field.from_velocity(burst, ep.Grid([(-16, 16)] * 2, 192, periodic=True), kernel)
    true = ep.solve(field, times, method="rk4", dt=0.125, monitor=False)
    start = ep.Particles.from_velocity(burst, ep.Grid([(-7, 7)] * 2, 57), kernel)
    points = ep.Grid([(-12, 12)] * 2, 121).points
    judged(start, true, points, "no longer resolve", method="rk4", dt=0.25, accuracy=1e-4)
