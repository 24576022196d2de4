"""Particles on curves, and long runs in which particles are inserted or remeshed."""

import helpers
import numpy as np
import pytest
from scipy import special
from scipy.integrate import solve_ivp

import epdiff_lite as ep

RK4 = {"method": "rk4", "dt": 0.05}
RINGS = {"expanding": (2, 8 * np.pi, 0, 3), "spinning": (3, -12 * np.pi, 10, 2)}  # R, P, L, t


def circle(count):
    angle = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angle), np.sin(angle)])


def exact_radius(radius, outward, spin, t):
    """From H = (P² + L²/R²) I₁(R) K₁(R)/4π."""

    def rates(_, y):
        r, p = y
        g = special.iv(1, r) * special.kv(1, r)
        slope = special.ivp(1, r) * special.kv(1, r) + special.iv(1, r) * special.kvp(1, r)
        force = 2 * spin**2 / r**3 * g - (p**2 + (spin / r) ** 2) * slope
        return np.array([2 * p * g, force]) / (4 * np.pi)

    return solve_ivp(rates, (0, t), [radius, outward], "DOP853", rtol=1e-12, atol=1e-12).y[0, -1]


def ring_radius(radius, outward, spin, t, core, count, **options):
    out = circle(count)
    along = out @ [[0, 1], [-1, 0]]
    density = (outward * out + spin / radius * along) / (2 * np.pi * radius)
    start = ep.Particles.from_curves(radius * out, density, ep.Kernel(1, core=core), closed=True)
    radii = np.linalg.norm(ep.solve(start, [0, t], **options)[-1].q, axis=1)
    assert np.ptp(radii) < 1e-6
    return radii.mean()


def test_a_straight_front_is_the_peakon():
    """With a core its profile is exp(−√(x² + δ²)/a) μ/(2δ K₁(δ/a)), which tends to the peakon."""
    a, mu, x = 0.7, 3, np.array([-2, -0.5, 0, 0.5, 3])
    cores, errors = [0.04, 0.02, 0.01], []
    for core in cores:
        kernel = ep.Kernel(1, a, core=core)
        front = ep.Particles.from_curves([[0, -9], [0, 9]], mu, kernel, spacing=core)
        end = ep.solve(front, [0, 0.25], **RK4)[-1]
        height = mu / (2 * core * special.k1(core / a))
        crest = 0.25 * height * np.exp(-core / a)
        u = end.velocity(np.column_stack([x + crest, 0 * x]))
        exact = height * np.exp(-np.hypot(x, core) / a)
        np.testing.assert_allclose(u, np.outer(exact, [1, 0]), atol=3e-4)
        errors.append(
            abs(u[:, 0] - mu / (2 * a) * np.exp(-abs(x + crest - mu / (8 * a)) / a)).max()
        )
    assert helpers.fitted_order(cores, errors) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("name", "radii"),
    [("expanding", (4.049757, 4.130442, 4.175397)), ("spinning", (0.972974, 0.866333, 0.806508))],
)
def test_a_ring_follows_its_bessel_functions_to_first_order_in_the_core(name, radii):
    exact, cores = exact_radius(*RINGS[name]), [0.1, 0.05, 0.025]
    assert exact == pytest.approx({"expanding": 4.22468466, "spinning": 0.74124727}[name], abs=1e-8)
    found = [ring_radius(*RINGS[name], core, round(50 / core), rtol=1e-8) for core in cores]
    np.testing.assert_allclose(found, radii, atol=2e-6)
    assert helpers.fitted_order(cores, abs(np.subtract(found, exact))) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("name", RINGS)
def test_a_ring_converges_exponentially_in_the_spacing(name):
    """The trapezium rule errs by exp(−2πδ/h), where the widest ring decides h."""
    core, counts = 0.2, np.array([90, 120, 150, 180])
    finest = ring_radius(*RINGS[name], core, 600, **RK4)
    errors = [abs(ring_radius(*RINGS[name], core, n, **RK4) - finest) for n in counts]
    widest = max(RINGS[name][0], finest)
    rate = -np.polyfit(counts, np.log(errors), 1)[0]
    assert 1 < rate / (core / widest) < 1.45


def test_a_ring_of_conons_converges_to_second_order_in_the_spacing():
    """With ν = ½ the corner of the kernel makes an error of h² in speed, on a front."""

    def radius(count):
        start = ep.Particles.from_curves(2 * circle(count), 2, ep.Kernel(), closed=True)
        return np.linalg.norm(ep.solve(start, [0, 1], **RK4)[-1].q[0])

    counts = np.array([100, 200, 400, 800])
    changes = abs(np.diff([radius(count) for count in counts]))
    assert helpers.fitted_order(1 / counts[1:], changes) == pytest.approx(2, abs=0.05)


@pytest.mark.slow
def test_extrapolation_in_the_core_finds_the_true_radius():
    cores = np.array([0.08, 0.056, 0.04, 0.028, 0.02])
    radii = [ring_radius(*RINGS["expanding"], c, round(50 / c), **RK4) for c in cores]
    terms = [cores**0, cores, cores**2 * np.log(cores), cores**2, cores**3]
    assert abs(np.linalg.solve(np.transpose(terms), radii)[0] - 4.22468466) < 1e-4


def arc(kernel, spacing):
    """A bent segment whose momentum fades at its ends."""
    s = np.linspace(-1, 1, 41)
    points = np.column_stack([0.3 * s**2 - 1, 1.5 * s])
    return ep.Particles.from_curves(points, 3 * (1 - s**2) ** 2, kernel, spacing=spacing)


@pytest.mark.slow
def test_a_field_converges_to_a_front_on_the_same_regularised_equation():
    kernel, points = ep.Kernel(1, 0.6, core=0.3), np.random.default_rng(0).uniform(-2, 2, (99, 2))
    front = arc(kernel, 0.08)
    u = ep.solve(front, [0, 1], spacing=0.1, **RK4)[-1].velocity(points)
    counts, errors = np.array([64, 128, 256]), []
    for count in counts:
        box = ep.Grid([(-8, 8)] * 2, count, periodic=True)
        start = ep.Field.from_velocity(front.velocity, box, kernel)
        end = ep.solve(start, [0, 1], method="rk4", dt=4 / count, monitor=False)[-1]
        errors.append(abs(end.velocity(points) - u).max())
    assert helpers.fitted_order(1 / counts, errors) > 3
    assert errors[-1] < 2e-3 * abs(u).max()


# Building


def test_the_forms_of_a_momentum_agree_and_sum_to_its_integral():
    kernel, points = ep.Kernel(1, core=0.3), 2 * circle(60) + [1, 0]

    def build(momentum, curve=points, **options):
        return ep.Particles.from_curves(curve, momentum, kernel, closed=True, **options)

    repeated = np.concatenate([points, points[:1]])
    forms = [
        build(np.full(60, 1.5)),
        build(1.5 * circle(60)),
        build(lambda x: 0.75 * (x - [1, 0])),
        build(lambda x: 1.5),
        build(np.full(61, 1.5), repeated),
        build([1.5], [points.tolist()]),
    ]
    for front in [build(1.5), *forms]:
        np.testing.assert_allclose(front.q, points, atol=1e-9)
        np.testing.assert_allclose(front.p, 1.5 * circle(60) * 4 * np.pi / 60, atol=1e-8)
        np.testing.assert_allclose(front.curves[0], repeated, atol=1e-9)
    np.testing.assert_allclose(build([0, 1], spacing=0.05).momentum(), [0, 4 * np.pi], atol=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_unevenly_given_points_are_spread_evenly(seed):
    angle = np.sort(np.random.default_rng(seed).uniform(0, 2 * np.pi, 200))
    helix = np.column_stack([np.cos(angle), np.sin(angle), angle])
    front = ep.Particles.from_curves(helix, [0, 0, 1], ep.Kernel(1, dim=3, core=0.1))
    length = 2**0.5 * np.ptp(angle)
    np.testing.assert_allclose(np.hypot(*front.q[:, :2].T), 1, atol=2e-5)
    np.testing.assert_allclose(np.diff(front.q[:, 2]), np.ptp(angle) / 199, rtol=1e-3)
    np.testing.assert_allclose(front.momentum(), [0, 0, length], atol=1e-4)


SEGMENT = [[0, 0], [0, 0.1], [0, 0.2]]


@pytest.mark.parametrize(
    ("curves", "momentum", "options", "message"),
    [
        ([[0, 0]], 1, {}, "too few points: an open curve needs 2"),
        ([[0, 0], [1, 0], [0, 0]], 1, {"closed": True}, "too few points: a closed curve needs 3"),
        ([], 1, {}, r"must have shape \(N, 2\)"),
        (np.zeros((2, 5)), 1, {}, r"must have shape \(N, 2\)"),
        ([[0, 0], [0, 1], [0, 1], [0, 2]], 1, {}, "repeats its point 1"),
        ([SEGMENT, [[0, 0], [np.nan, 1]]], 1, {}, r"curves\[1\] must be finite"),
        (SEGMENT, [1, np.nan, 1], {}, "momentum on the curve must be finite"),
        (SEGMENT, np.ones(4), {}, "must match its 3 points"),
        (SEGMENT, lambda x: x.T, {}, "must match its 3 points"),
        ([SEGMENT] * 3, [1, 2], {}, "one entry for each of the 3 curves"),
        ([SEGMENT] * 3, 1, {"closed": [False]}, "closed must be a list"),
        (SEGMENT, 1, {"spacing": 0}, "spacing must be positive"),
        (SEGMENT, 1, {"spacing": 1e-12}, "too small"),
    ],
)
def test_a_bad_curve_is_refused(curves, momentum, options, message):
    with pytest.raises(ValueError, match=message):
        ep.Particles.from_curves(curves, momentum, ep.Kernel(1, core=0.1), **options)


def test_a_spacing_too_wide_for_the_core_gets_a_warning():
    kernel = ep.Kernel(1, core=0.05)
    with pytest.warns(RuntimeWarning, match="too wide for a core of 0.05.*spacing=0.05"):
        ep.Particles.from_curves(circle(40), 1, kernel, closed=True)


@pytest.mark.parametrize(
    "kernel", [ep.Kernel(1, core=0.1), ep.Kernel(), ep.Kernel.gaussian(0.3)], ids=repr
)
def test_a_front_that_stretches_into_beads_warns_before_it_is_wrong(kernel):
    def ring(count):
        speed = ep.Particles.from_curves(circle(999), 1, kernel, closed=True).velocity([1, 0])[0]
        return ep.Particles.from_curves(circle(count), 1 / speed, kernel, closed=True)

    times, points = np.linspace(0, 16, 65), ep.Grid([(0, 12), (0, 1)], (241, 11)).points
    true = ep.solve(ring(150), times, spacing=0.05, **RK4)
    with pytest.warns(RuntimeWarning, match="rows of beads.*spacing") as caught:
        run = ep.solve(ring(41), times, **RK4)
    errors = np.array([helpers.peak_error(a, b, points) for a, b in zip(run, true, strict=True)])
    assert len(caught) == 1 and true.trusted_until == 16
    assert 0.005 < errors[times <= run.trusted_until + 0.5].max() < 0.1 < errors.max()


def staircase(inside):
    """The outline of a convex set of pixels, as marching squares gives it, with its ends joined."""
    between = [np.argwhere(np.diff(inside, axis=k)) + np.eye(2)[k] / 2 for k in (0, 1)]
    points = np.concatenate(between)
    points = points[np.argsort(np.arctan2(*(points - points.mean(axis=0)).T[::-1]))]
    return np.concatenate([points, points[:1]])


@pytest.mark.parametrize("spacing", [0.05, 0.1, 0.2, None])
@pytest.mark.parametrize(("radii", "centre"), [((40, 40), 50), ((45, 30), 50.3)])
def test_an_outline_of_pixels_runs_as_the_true_curve_does(radii, centre, spacing):
    inside = (
        np.linalg.norm((np.moveaxis(np.indices((100, 100)), 0, -1) - centre) / radii, axis=-1) <= 1
    )
    outline, true = (staircase(inside) - centre) / 20, circle(200) * radii / 20
    kernel, points = ep.Kernel(1, core=0.2), ep.Grid([(-7, 7)] * 2, 57).points

    def front(curve, momentum):
        return ep.Particles.from_curves(curve, momentum, kernel, closed=True, spacing=spacing)

    ends = [
        ep.solve(front(curve, 2), [0, 4], method="rk4", dt=0.2, spacing=spacing)[-1]
        for curve in (outline, true)
    ]
    assert helpers.peak_error(*ends, points) < 0.01
    by_opencv = outline[:-1, None]
    lengths = [front(curve, [1, 0]).momentum()[0] for curve in (by_opencv, true)]
    assert lengths[0] == pytest.approx(lengths[1], rel=2e-3)


def test_an_open_staircase_is_straightened_and_a_star_is_left_alone():
    kernel, x = ep.Kernel(1, core=0.2), np.arange(100)
    stairs = np.column_stack([x, np.round(0.4 * x)]) / 20
    front = ep.Particles.from_curves(stairs, 1 + x / 99, kernel, spacing=0.1)
    assert abs(front.q[:, 1] - 0.4 * front.q[:, 0]).max() < 0.01
    np.testing.assert_allclose(front.momentum(), 1.5 * 4.95 * np.array([0.4, -1]), rtol=0.01)
    star = circle(24) * np.resize([1, 2], 24)[:, None]
    radii = np.linalg.norm(
        ep.Particles.from_curves(star, 1, kernel, closed=True, spacing=0.1).q, axis=1
    )
    assert np.ptp(radii) > 0.95


def test_two_numbers_for_two_curves_are_never_read_in_silence():
    kernel, pair = ep.Kernel(1, core=0.1), [[[0, 0], [0, 4]], [[3, 0], [3, 4]]]

    def total(momentum):
        return ep.Particles.from_curves(pair, momentum, kernel, spacing=0.1).momentum()

    for momentum in (0, 1), [0, 1], np.array([0.0, 1.0]):
        with pytest.warns(RuntimeWarning, match=r"\[\[0.0\], \[1.0\]\].*2 \* \[\(0.0, 1.0\)\]"):
            np.testing.assert_allclose(total(momentum), [4, 0], atol=1e-12)
    np.testing.assert_allclose(total([[0.0], [1.0]]), [4, 0], atol=1e-12)
    np.testing.assert_allclose(total(2 * [(0.0, 1.0)]), [0, 8], atol=1e-12)


def test_a_ring_that_is_left_open_gets_a_warning_unless_that_is_meant():
    kernel = ep.Kernel(1, core=0.2)
    for points in circle(60), np.concatenate([circle(60), circle(60)[:1]]):
        with pytest.warns(RuntimeWarning, match="all but meet.*closed=True"):
            ep.Particles.from_curves(points, 1, kernel)
        (curve,) = ep.Particles.from_curves(points, 1, kernel, closed=[False]).curves
        assert len(curve) == len(points)
    ep.Particles.from_curves(circle(60)[:55], 1, kernel)


# Inserting


@pytest.mark.parametrize("options", [RK4, {"rtol": 1e-8}], ids=str)
@pytest.mark.parametrize("direction", [1, -1])
def test_inserted_points_keep_the_momentum_and_match_a_run_that_needed_none(options, direction):
    kernel, times = ep.Kernel(1, core=0.15), direction * np.array([0, 0.33, 2, 3])
    oval = circle(64) * [1, 0.5] + [0, 4]
    s = np.linspace(-1, 1, 41)
    curves = [np.column_stack([0 * s, s]), oval]
    momenta = [3 * (1 - s**2) ** 2, 2 * direction]

    def start(spacing):
        return ep.Particles.from_curves(
            curves, momenta, kernel, closed=[False, True], spacing=spacing
        )

    run = ep.solve(start(0.05), times, spacing=0.1, **options)
    fine = ep.solve(start(0.008), times, **options)
    assert list(run.t) == list(times) and run.trusted_until == times[-1]
    assert len(run[-1].q) > 1.3 * len(run[0].q) and run.energy_drift < 1e-4
    assert max(np.linalg.norm(np.diff(c, axis=0), axis=1).max() for c in run[-1].curves) < 0.12
    points = np.random.default_rng(0).uniform(-4, 7, (200, 2))
    for state, reference in zip(run, fine, strict=True):
        np.testing.assert_allclose(state.momentum(), run[0].momentum(), atol=1e-10)
        np.testing.assert_allclose(state.velocity(points), reference.velocity(points), atol=2e-4)
    with pytest.raises(ValueError, match=r"differ in size.*run\[k\].q"):
        _ = run.q


def test_a_run_of_fronts_is_saved_and_goes_on(tmp_path):
    run = ep.solve(arc(ep.Kernel(1, core=0.1), 0.1), [0, 1, 2, 3], spacing=0.1, **RK4)
    ep.save(tmp_path / "run.npz", run)
    kept = ep.load(tmp_path / "run.npz")
    again = ep.solve(kept[2], [2, 3], spacing=0.1, **RK4)
    np.testing.assert_allclose(again[-1].curves[0], run[-1].curves[0], atol=1e-12)


def test_a_run_in_stages_that_fails_keeps_every_stage():
    front, times = arc(ep.Kernel(1, core=0.1), 0.1), np.linspace(0, 4, 9)
    whole = ep.solve(front, times, spacing=0.1, **RK4)
    with pytest.raises(ep.SolverError, match=r"t = 3\.1: the limit of 62 steps") as caught:
        ep.solve(front, times, spacing=0.1, max_steps=62, **RK4)
    kept = caught.value.solution
    assert list(kept.t) == list(times[:7]) and kept.steps == 62
    np.testing.assert_array_equal(kept[-1].q, whole[6].q)
    assert len(caught.value.checkpoint[1].curves) == 1


# Remeshing


@pytest.mark.parametrize("times", [[0, 0.2, 1, 1.25], [0.1, 0.4, 1.3], [1, -0.25]], ids=str)
def test_remeshing_in_one_call_is_the_loop(times):
    start = ep.Particles.from_velocity(helpers.gaussian, ep.Grid([(-8, 8)] * 2, 33), ep.Kernel(2))
    run = ep.solve(start, times, spacing=0.5, remesh_every=0.3, rtol=1e-10)
    state, step = start, np.copysign(0.3, times[-1] - times[0])
    for t in np.arange(times[0], times[-1] - 1e-9 * step, step):
        end = t + step if abs(times[-1] - t) > 0.3 else times[-1]
        state = ep.solve(ep.remesh(state, 0.5), [t, end], rtol=1e-10)[-1]
    assert list(run.t) == times and run[0] is start
    np.testing.assert_allclose(run[-1].p, state.p, atol=1e-8)
    assert run.energy_drift > 0.9 * abs(state.energy() / ep.remesh(start, 0.5).energy() - 1)


def test_a_lattice_too_coarse_warns_once_unless_unmonitored():
    start = ep.Particles.from_velocity(helpers.gaussian, ep.Grid([(-8, 8)] * 2, 33), ep.Kernel())
    with pytest.warns(RuntimeWarning) as caught:
        run = ep.solve(start, [0, 3], spacing=2.5, remesh_every=0.5, **RK4)
    assert sum("remeshing changed" in str(each.message) for each in caught) == 1
    assert run.trusted_until == 0
    assert (
        ep.solve(start, [0, 3], spacing=2.5, remesh_every=0.5, monitor=False).trusted_until is None
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spacing": 0.1}, "not on curves"),
        ({"remesh_every": 1}, "needs the spacing"),
        ({"spacing": -1, "remesh_every": 1}, "spacing must be positive"),
        ({"spacing": 1, "remesh_every": 1e-9}, "stages"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        ep.solve(ep.Particles([0, 0], [1, 0], ep.Kernel()), [0, 1], **options)
