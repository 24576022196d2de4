"""Both solvers in a constant stream κ."""

import pickle

import helpers
import numpy as np
import pytest
from helpers import fitted_order, gaussian
from numpy.testing import assert_allclose, assert_array_equal
from scipy.fftpack import diff

import epdiff_lite as ep

KAPPA = np.array([0.8, -0.5, 0.3])
every_dim = pytest.mark.parametrize("dim", [1, 2, 3])
both_states = pytest.mark.parametrize("kind", [ep.Particles, ep.Field])

# The velocity at t = 3 of hump(x) with b = 3/2, from a separate spectral run, good to 1e-7.
PROBES = [[0, 0], [2, 2], [4, -2]]
HUMP = {
    (1, 0): [[-0.1261503, 0], [0.0619231, 0.1918056], [0.1521593, -0.1133677]],
    (1, 1): [[-0.0784095, -0.2204997], [-0.0486749, 0.0524012], [0.1219921, -0.0641653]],
}


def hump(x):
    return gaussian(x) / 2


def cube(kind, half_width, n, dim):
    return ep.Grid([(-half_width, half_width)] * dim, n, periodic=kind is ep.Field)


def cone(dim):
    return ep.Kernel(b=(dim + 1) / 2, dim=dim)


def unknowns(state):
    return state.m if isinstance(state, ep.Field) else np.hstack([state.q, state.p])


@pytest.mark.parametrize("kappa", HUMP)
def test_field_reproduces_the_dispersive_hump(kappa):
    start = ep.Field.from_velocity(hump, cube(ep.Field, 20, 192, 2), ep.Kernel(), kappa=kappa)
    end = ep.solve(start, [0, 3], rtol=1e-8)[-1]
    assert_allclose(end.velocity(PROBES), HUMP[kappa], rtol=0, atol=1e-6)
    assert_allclose([start.energy(), end.energy()], 1.498550268, rtol=1e-7)
    assert_allclose(end.momentum(), [2 * np.pi, 0], atol=1e-7)


@pytest.mark.filterwarnings("ignore:the energy drifted")  # on the coarsest grid
@helpers.crude
def test_particles_reach_the_dispersive_hump_at_third_order():
    spacings, errors = [], []
    for n in (31, 61, 121):
        mesh = cube(ep.Particles, 12, n, 2)
        start = ep.Particles.from_velocity(hump, mesh, ep.Kernel(), kappa=(1, 1))
        end = ep.solve(start, [0, 3], method="rk4", dt=0.3)[-1]
        spacings.append(mesh.spacing[0])
        errors.append(np.abs(end.velocity(PROBES) - HUMP[1, 1]).max())
    assert fitted_order(spacings, errors) == pytest.approx(3, abs=0.25)
    assert errors[-1] < 3e-4


@pytest.mark.filterwarnings("ignore:the energy drifted")
@pytest.mark.parametrize(("dim", "width", "sizes"), [(1, 16, (81, 161, 321)), (3, 7, (15, 21))])
@helpers.crude
def test_particles_converge_to_the_field_at_order_dim_plus_one(dim, width, sizes):
    """A Riemann sum over the tip of a cone errs by h^(dim + 1). It is measured at the particles."""

    def advance(kind, grid):
        start = kind.from_momentum(hump, grid, cone(dim), kappa=KAPPA[:dim])
        return ep.solve(start, [0, 0.4], method="rk4", dt=0.4 if dim == 3 else 0.1)[-1]

    field = advance(ep.Field, cube(ep.Field, width + 5, {1: 256, 3: 40}[dim], dim))
    errors = []
    for n in sizes:
        cloud = advance(ep.Particles, cube(ep.Particles, width, n, dim))
        x = cloud.q[np.linalg.norm(cloud.q, axis=1) < 2]
        errors.append(np.abs(cloud.velocity(x) - field.velocity(x)).max())
    assert fitted_order(1 / (np.array(sizes) - 1), errors) == pytest.approx(dim + 1, abs=0.4)


@every_dim
@both_states
@pytest.mark.parametrize("options", [{}, {"method": "midpoint", "dt": 10}])
def test_a_uniform_stream_stays_at_rest_and_raises_no_alarm(kind, dim, options):
    start = kind.from_velocity(np.zeros_like, cube(kind, 3.3, 6, dim), cone(dim), kappa=KAPPA[:dim])
    end = ep.solve(start, [0, 50], **options)[-1]
    assert_allclose(unknowns(end), unknowns(start), rtol=0, atol=1e-13)
    assert_allclose(end.velocity(np.ones((1, dim))), 0, atol=1e-14)
    assert abs(end.energy()) < 1e-26


@pytest.mark.filterwarnings("ignore:.*edge of the particle grid", "ignore:the energy drifted")
@both_states
@pytest.mark.parametrize(("dim", "branch"), [(n, i) for n in (1, 2, 3) for i in range(n)])
def test_small_plane_waves_travel_at_the_predicted_frequency(kind, dim, branch):
    """Particles are not periodic, so they are read at the centre, before the edge is felt."""
    kernel, kappa, size = ep.Kernel(b=8, a=0.2, dim=dim), KAPPA[:dim], 1e-7
    k = np.array([1, 1, -1][:dim]) * np.pi / 4.8
    omega = ep.dispersion.frequencies([k], kappa, kernel)[0, branch]
    mode = ep.dispersion.modes([k], kappa, kernel)[0, branch]
    if kind is ep.Field:
        grid, dt, error = cube(kind, 4.8, 8, dim), 0.1, 1e-6
    elif dim < 3:
        grid, dt, error = cube(kind, 9.6, 57, dim), 0.15, 1e-5
    else:
        grid, dt, error = cube(kind, 5.4, 19, dim), 0.6, 3e-3
    m = size * mode * np.cos(grid.points @ k)[..., None]
    run = ep.solve(kind.from_momentum(m, grid, kernel, kappa=kappa), [0, 0.6], method="rk4", dt=dt)
    x = np.random.default_rng(0).uniform(-0.6, 0.6, (20, dim))
    u = run[-1].velocity(x) / (size * kernel.symbol(np.linalg.norm(k)))
    assert_allclose(u, mode * np.cos(x @ k - 0.6 * omega)[:, None], rtol=0, atol=error)


@pytest.mark.parametrize(
    ("dim", "width", "n", "error"), [(1, 14, 65, 1e-5), (2, 12, 41, 2e-4), (3, 7, 17, 1e-2)]
)
def test_the_jacobian_is_the_determinant_of_the_particle_map(dim, width, n, error):
    """The displacement decays, so its gradient can be taken by FFT."""
    mesh, kernel = cube(ep.Particles, width, n, dim), ep.Kernel(b=8, a=0.3, dim=dim)
    start = ep.Particles.from_momentum(hump, mesh, kernel, kappa=KAPPA[:dim] / 2)
    run = ep.solve(start, [0, 0.6], method="rk4", dt=0.3 if dim == 3 else 0.1)
    shift = (run.q[1] - run.q[0]).reshape(mesh.points.shape)
    slopes = [np.apply_along_axis(diff, k, shift, period=n * h) for k, h in enumerate(mesh.spacing)]
    determinant = np.linalg.det(np.eye(dim) + np.stack(slopes, axis=-1)).ravel()
    assert_array_equal(run.jacobian[0], 1)
    assert_allclose(
        run.jacobian[1], determinant, rtol=0, atol=error * np.abs(determinant - 1).max()
    )


def solitary_wave(x, c, kappa):
    """u and m of the smooth Camassa–Holm solitary wave, from its parametric form."""
    s, theta = np.sqrt(1 - 2 * kappa / c), np.linspace(-20, 20, 400_001)
    shift = np.arctanh(s)
    position = 2 * theta / s - np.log(np.cosh(theta + shift) / np.cosh(theta - shift))
    u = (c - 2 * kappa) / (1 + 2 * kappa / c * np.sinh(np.interp(x, position, theta)) ** 2)
    return u, kappa * c**2 / (c - u) ** 2 - kappa


@pytest.mark.parametrize(("c", "kappa"), [(2, 0.5), (-1, -0.15)])
@pytest.mark.parametrize(
    ("kind", "n", "error"), [(ep.Field, 768, 1e-6), (ep.Particles, 4001, 1e-3)]
)
def test_the_camassa_holm_solitary_wave_keeps_its_shape_and_speed(kind, n, error, c, kappa):
    grid, x = cube(kind, 32, n, 1), np.linspace(-20, 20, 401)
    m = solitary_wave(grid.points + 4 * c, c, kappa)[1]
    run = ep.solve(kind.from_momentum(m, grid, cone(1), kappa=kappa), [0, 4, 8])
    for t, state in zip(run.t, run, strict=True):
        exact = solitary_wave(x - c * (t - 4), c, kappa)[0]
        assert_allclose(state.velocity(x), exact, rtol=0, atol=error)


@every_dim
def test_a_field_in_a_stream_is_a_plain_field_seen_from_a_moving_frame(dim):
    box, kappa = cube(ep.Field, np.pi, 20, dim), KAPPA[:dim]
    rng = np.random.default_rng(dim)
    m = 0.1 * np.sin(box.points @ rng.choice([-1, 1], (dim, dim)) + rng.normal(size=dim))
    moving = ep.solve(ep.Field(m, box, cone(dim), kappa=kappa), [0, 1])[-1]
    fixed = ep.solve(ep.Field(m + kappa, box, cone(dim)), [0, 1])[-1]
    x = rng.normal(size=(20, dim))
    assert_allclose(moving.velocity(x) + kappa, fixed.velocity(x + kappa), rtol=0, atol=1e-7)


@every_dim
@pytest.mark.parametrize("nu", [0.5, 1.3])
@helpers.crude
def test_particle_rates_match_the_plain_sums(dim, nu):
    kernel, mesh = (
        ep.Kernel(nu + dim / 2, 0.7, dim),
        cube(ep.Particles, 6, {1: 41}.get(dim, 7), dim),
    )
    start = ep.Particles.from_momentum(hump, mesh, kernel, kappa=KAPPA[:dim])
    cloud = ep.solve(start, [0, 0.02], method="rk2", dt=0.02)[-1]
    w = cloud.p - np.outer(cloud.jacobian, KAPPA[:dim]) * mesh.cell_volume
    gap = cloud.q[:, None] - cloud.q
    r = np.linalg.norm(gap, axis=-1)
    gradient = (kernel.derivative(r) / (r + np.eye(len(r))))[..., None] * gap
    dq, dp = cloud.rates()
    assert_allclose(dq, kernel(r) @ w, rtol=0, atol=1e-10)
    assert_allclose(dp, -np.einsum("ija,ij->ia", gradient, cloud.p @ w.T), rtol=0, atol=1e-9)
    assert_allclose(cloud.divergence(), np.einsum("ija,ja->i", gradient, w), rtol=0, atol=1e-10)
    assert_allclose(cloud.energy(), np.sum(kernel(r) * (w @ w.T)) / 2, rtol=1e-10)
    assert_allclose(cloud.momentum(), w.sum(axis=0), atol=1e-12)


@pytest.mark.parametrize("dim", [1, 2])
def test_fast_and_direct_sums_give_the_same_run(dim):
    mesh = cube(ep.Particles, 9, 41, dim)
    start = ep.Particles.from_velocity(hump, mesh, cone(dim), kappa=KAPPA[:dim])
    fast, direct = (
        ep.solve(start, [0, 0.4], method="rk4", dt=0.2, summation=way) for way in ("fast", "direct")
    )
    assert_allclose(unknowns(fast[-1]), unknowns(direct[-1]), rtol=0, atol=1e-6)
    assert_allclose(fast.jacobian, direct.jacobian, rtol=0, atol=1e-6)


@every_dim
@both_states
@helpers.crude
def test_a_zero_stream_is_no_stream_and_a_weak_one_is_close(kind, dim):
    def advance(kappa):
        start = kind.from_momentum(hump, cube(kind, 8, 10, dim), cone(dim), kappa=kappa)
        return unknowns(ep.solve(start, [0, 0.1], method="rk2", dt=0.1)[-1])

    assert_array_equal(advance([0] * dim), advance(None))
    assert 0 < np.abs(advance(1e-9 * KAPPA[:dim]) - advance(None)).max() < 1e-8


@both_states
def test_velocity_and_momentum_give_the_same_start(kind):
    def m0(x):
        return hump(x) * (1.5 - x**2 / 4)  # u − u″

    grid = cube(kind, 16, 128, 1)
    first = kind.from_velocity(hump, grid, cone(1), kappa=0.8)
    second = kind.from_momentum(m0, grid, cone(1), kappa=0.8)
    assert_allclose(unknowns(first), unknowns(second), rtol=0, atol=1e-11)


@both_states
def test_a_pickled_state_runs_back_to_its_start(kind):
    start = kind.from_velocity(hump, cube(kind, 16, 128, 1), cone(1), kappa=0.8)
    middle = pickle.loads(pickle.dumps(ep.solve(start, [0, 2])[-1]))
    assert_allclose(unknowns(ep.solve(middle, [2, 0])[-1]), unknowns(start), rtol=0, atol=1e-7)


@both_states
@pytest.mark.parametrize("size", [1e-2, 1e-6])
def test_the_tolerance_is_relative_to_the_wave_and_not_to_the_stream(kind, size):
    grid, x = cube(kind, 20, 200, 1), np.linspace(-10, 10, 41)
    start = kind.from_momentum(size * hump(grid.points), grid, cone(1), kappa=1)
    adaptive = ep.solve(start, [0, 3])[-1].velocity(x)
    fine = ep.solve(start, [0, 3], method="rk6", dt=0.05)[-1].velocity(x)
    assert_allclose(adaptive, fine, rtol=0, atol=1e-6 * size)


@both_states
@pytest.mark.parametrize("build", ["from_velocity", "from_momentum"])
@pytest.mark.parametrize(
    ("kappa", "kernel", "error", "message"),
    [
        (1, ep.Kernel(), ValueError, "kappa must have length 2"),
        ([0, 0, 0], ep.Kernel(), ValueError, "kappa must have length 2"),
        ([[1, 0]], ep.Kernel(), ValueError, "kappa must have length 2"),
        ([1, np.nan], ep.Kernel(), ValueError, "kappa must be finite"),
        ("east", ep.Kernel(), TypeError, "kappa must be real"),
        ([1, 0], ep.Kernel(normalized=True), ValueError, "normalized=False"),
    ],
)
def test_a_bad_stream_is_refused(kind, build, kappa, kernel, error, message):
    with pytest.raises(error, match=message):
        getattr(kind, build)(hump, cube(kind, 8, 16, 2), kernel, kappa=kappa)


@both_states
@helpers.crude
def test_a_normalised_kernel_is_accepted_where_it_changes_nothing(kind):
    grid = cube(kind, 8, 16, 1)
    assert (
        kind.from_momentum(hump, grid, ep.Kernel(1, 1, 1, normalized=True), kappa=0).kappa is None
    )
    natural, normalised = (  # with a = ½, G(0) is already 1
        kind.from_momentum(hump, grid, ep.Kernel(1, 0.5, 1, normalized=flag), kappa=1).rates()
        for flag in (False, True)
    )
    assert_allclose(normalised, natural, rtol=0, atol=1e-14)


def steep(x):
    return -3 * x * np.eye(x.shape[-1])[0] * np.exp(-(x**2).sum(axis=-1, keepdims=True))


@pytest.mark.parametrize("n", [200, 201, 801])  # with and without a particle where it breaks
@pytest.mark.parametrize("options", [{}, *({"method": "rk4", "dt": dt} for dt in (0.01, 0.002))])
def test_a_breaking_wave_stops_promptly_and_names_the_jacobian(n, options):
    """At the centre s = u′ obeys s′ ≈ −s²/2 with s(0) = −3, so it breaks shortly before t = 2/3."""
    start = ep.Particles.from_velocity(steep, cube(ep.Particles, 15, n, 1), cone(1), kappa=0.2)
    with pytest.raises(ep.SolverError, match=r"Jacobian.*breaking") as caught:
        ep.solve(start, [0, 0.3, 3], max_steps=400, **options)
    assert 0.55 < caught.value.time < 2 / 3
    assert_array_equal(caught.value.solution.t, [0, 0.3])
    assert 0 < caught.value.checkpoint[1].jacobian.min() < 0.01


@pytest.mark.parametrize("options", [{"rtol": 1e-6}, {"method": "rk4", "dt": 0.02}])
def test_a_breaking_wave_stops_in_the_plane_too(options):
    start = ep.Particles.from_velocity(steep, cube(ep.Particles, 5, 31, 2), cone(2), kappa=[0.2, 0])
    with pytest.raises(ep.SolverError, match="Jacobian"):
        ep.solve(start, [0, 2], max_steps=60, **options)


@pytest.mark.filterwarnings("ignore:the energy drifted")
@every_dim
def test_waves_at_the_edge_earn_one_warning_and_only_once_they_arrive(dim):
    kernel = ep.Kernel(b=3, a=0.5, dim=dim)
    mesh = cube(ep.Particles, 5, 13, dim)
    start = ep.Particles.from_momentum(hump, mesh, kernel, kappa=np.eye(dim)[-1])
    ep.solve(start, [0, 0.2], method="rk4", dt=0.2)
    with pytest.warns(RuntimeWarning, match="edge of the particle grid: enlarge") as caught:
        ep.solve(start, [0, 1.8], method="rk4", dt=0.3)
    assert sum("edge" in str(each.message) for each in caught) == 1


def test_the_edge_warning_comes_when_the_error_is_a_few_per_cent():
    def advance(width, end):
        mesh = cube(ep.Particles, width, 20 * width + 1, 1)
        start = ep.Particles.from_velocity(hump, mesh, cone(1), kappa=1)
        return ep.solve(start, [0, end])[-1].velocity(np.linspace(-15, 15, 301))

    quiet, wide = advance(15, 4), advance(40, 4)
    assert np.abs(quiet - wide).max() < 0.02 * wide.max()
    with pytest.warns(RuntimeWarning) as caught:
        warned, wide = advance(15, 5.5), advance(40, 5.5)
    assert "edge" in str(caught[0].message)
    assert np.abs(warned - wide).max() > 0.02 * wide.max()


def test_a_run_that_fails_after_its_waves_leave_still_blames_the_edge():
    start = ep.Particles.from_velocity(hump, cube(ep.Particles, 15, 301, 1), cone(1), kappa=1)
    with pytest.raises(ep.SolverError, match="edge of the particle grid"):
        ep.solve(start, [0, 20])
