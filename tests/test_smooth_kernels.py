"""Kernels with a core, and the Gaussian: their values, and every solver that takes a kernel."""

import pickle

import helpers
import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, special

import epdiff_lite as ep

KERNELS = [
    ep.Kernel(1, 1.3, core=0.2),
    ep.Kernel(0.4, 0.8, core=0.5, normalized=True),
    ep.Kernel(2.5, core=0.3),
    ep.Kernel.gaussian(1.4),
]
each_kernel = pytest.mark.parametrize("kernel", KERNELS, ids=repr)


def matern(b, x):
    return 2 ** (1 - b) * x**b * mp.besselk(b, x) / mp.gamma(b)


def cored(b, a, n, core, r, order_shift=0):
    b, a, core = mp.mpf(b), mp.mpf(a), mp.mpf(core)
    nu, s = b - mp.mpf(n) / 2, mp.hypot(r, core) / a
    scale = 2 ** (1 - b) / ((2 * mp.pi * a**2) ** (mp.mpf(n) / 2) * mp.gamma(b))
    return scale * s**nu * mp.besselk(nu - order_shift, s) / matern(b, core / a)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("b", [0.01, 0.5, 1, 1.0001, 1.5, 2, 3.3, 20.4, 45.2])
def test_a_core_matches_mpmath(b, dim):
    a = 0.5
    for core in (1e-15, 1e-4, 0.07, 30):
        kernel = ep.Kernel(b, a, dim, core=core)
        with mp.workdps(60):
            peak = cored(b, a, dim, core, 0)
            assert kernel(0) == pytest.approx(float(peak), rel=1e-12)
            for r in (1e-18, 1e-4, 0.3, 5, 150):
                value, s = cored(b, a, dim, core, r), mp.hypot(r, core)
                slope = -cored(b, a, dim, core, r, 1) * r / s / a
                found = kernel(r), kernel.derivative(r), kernel.deficit(r)
                exact = value, slope, 1 - value / peak
                assert found == pytest.approx([float(x) for x in exact], rel=1e-12, abs=0), (
                    core,
                    r,
                )
            for k in (0, 0.8, 7):
                root, c = mp.hypot(1, a * mp.mpf(k)), mp.mpf(core) / a
                symbol = root ** (-2 * b) * matern(mp.mpf(b), c * root) / matern(mp.mpf(b), c)
                assert kernel.symbol(k) == pytest.approx(float(symbol), rel=1e-12, abs=0)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_gaussian_matches_mpmath_and_is_the_limit_of_large_b(dim):
    kernel, nu = ep.Kernel.gaussian(0.7, dim), 1e5
    limit = ep.Kernel(nu + dim / 2, 0.7 / (2 * nu**0.5), dim, normalized=True)
    for r in (1e-100, 1e-9, 0.3, 2, 15):
        with mp.workdps(250):
            value = mp.exp(-((mp.mpf(r) / 0.7) ** 2))
            exact = [float(x) for x in (value, -2 * r * value / mp.mpf(0.7) ** 2, 1 - value)]
        found = kernel(r), kernel.derivative(r), kernel.deficit(r)
        assert found == pytest.approx(exact, rel=1e-12, abs=0)
        assert abs(kernel(r) - limit(r)) < 0.4 / nu


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("k", [0, 1.7])
def test_the_symbol_is_the_transform(dim, k):
    wave = [np.cos, special.j0, lambda z: np.sinc(z / np.pi)][dim - 1]
    area = [2, 2 * np.pi, 4 * np.pi][dim - 1]
    gaussians = [ep.Kernel.gaussian(0.8, dim, normalized=flag) for flag in (True, False)]
    for kernel in [ep.Kernel(0.3, 0.6, dim, core=0.2), *gaussians]:
        total, _ = integrate.quad(
            lambda r, G=kernel: G(r) * wave(k * r) * area * r ** (dim - 1), 0, 30, limit=200
        )
        assert total == pytest.approx(kernel.symbol(k), rel=1e-9)
        assert k or kernel.normalized or kernel.symbol(0) == 1


@each_kernel
def test_the_far_ends_of_float64_are_quiet(kernel):
    far = np.array([1e5, 1e200, np.inf])
    assert not kernel(far).any() and not kernel.derivative(far).any()
    assert (kernel.deficit(far) == 1).all() and not kernel.symbol(far).any()
    assert kernel.derivative(0) == kernel.deficit(0) == 0 and kernel.bounded


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_direct_sum_is_right_to_1e_12(dim):
    rng = np.random.default_rng(dim)
    q, p = rng.normal(size=(2, 150, dim)) * np.geomspace(1e-4, 5, 150)[:, None]
    cores = [ep.Kernel(b, 0.9, dim, core=c) for b in (0.1, 1, 4) for c in (1e-6, 0.05, 9)]
    for kernel in [*cores, ep.Kernel.gaussian(0.9, dim)]:
        rates = ep.Particles(q, p, kernel).rates(summation="direct")
        for found, exact in zip(rates, ep.plain.particle_rates(q, p, kernel), strict=True):
            assert helpers.relative_error(found, exact) < 1e-12


@each_kernel
def test_the_fast_sum_meets_its_accuracy(kernel, monkeypatch):
    rng = np.random.default_rng(0)
    cloud = ep.Particles(rng.uniform(-8, 8, (3000, 2)), rng.normal(size=(3000, 2)), kernel)
    exact = cloud.rates(summation="direct")
    monkeypatch.delattr("epdiff_lite._sums.direct.at_particles")
    for found, wanted in zip(cloud.rates(summation="fast", accuracy=1e-7), exact, strict=True):
        assert helpers.relative_error(found, wanted) < 1e-7


@pytest.mark.parametrize("kernel", [ep.Kernel(1, core=0.6), ep.Kernel.gaussian(0.9)], ids=repr)
def test_particles_and_a_field_solve_the_same_equation(kernel):
    mesh, box = ep.Grid([(-8, 8)] * 2, 49), ep.Grid([(-16, 16)] * 2, 128, periodic=True)
    points = np.random.default_rng(0).uniform(-3, 3, (20, 2))

    def m0(x):
        return helpers.gaussian(x) / kernel.symbol(0)

    ends = [
        ep.solve(kind.from_momentum(m0, grid, kernel), [0, 1], method="rk4", dt=0.1)[-1]
        for kind, grid in [(ep.Particles, mesh), (ep.Field, box)]
    ]
    np.testing.assert_allclose(ends[0].velocity(points), ends[1].velocity(points), atol=2e-5)


@each_kernel
def test_match_lands_in_any_unit(kernel):
    rng = np.random.default_rng(1)
    source = 2 * rng.normal(size=(6, 2))
    target = source + 0.4 * rng.normal(size=(6, 2))
    fit = ep.match(source, target, kernel)
    np.testing.assert_allclose(ep.solve(fit.particles, [0, 1]).q[-1], target, atol=2e-6)


@each_kernel
def test_the_tangent_equations_match_differences(kernel):
    from epdiff_lite._kernel import in_own_units
    from epdiff_lite._matching.tangent import sensitivity

    unit = in_own_units(kernel)
    q, p, nudge = np.random.default_rng(2).normal(size=(3, 4, 2))
    ends = [
        ep.solve(ep.Particles(q, p + e * nudge, unit), [0, 1], rtol=1e-13) for e in (1e-5, -1e-5)
    ]
    found = sensitivity(unit, q, p, nudge[..., None], 1e-11)[0, ..., 0]
    np.testing.assert_allclose(found, (ends[0].q[-1] - ends[1].q[-1]) / 2e-5, atol=1e-6)


@each_kernel
def test_twobody_agrees_with_solve(kernel):
    speed, times = 1 / kernel(0), np.linspace(0, 2.5, 6)
    pair = ep.Particles([[-1.5, 0], [1.5, 0]], [[speed, 0], [-speed, 0]], kernel)
    run = ep.solve(pair, times, rtol=1e-12)
    gaps, _ = ep.twobody.head_on(kernel, 3, speed, times)
    np.testing.assert_allclose(gaps, run.q[:, 1, 0] - run.q[:, 0, 0], rtol=1e-6)
    assert ep.twobody.collision_time(kernel, 3, speed) == np.inf
    late, _ = ep.twobody.head_on(kernel, 3, speed, [15, 16])
    saddle = ep.twobody.QZSystem(kernel, pair.energy()).eigenvalues()[0]
    assert np.log(late[1] / late[0]) == pytest.approx(saddle, rel=1e-6)

    for momenta in ([1, 0.3], [1, -0.6]):
        start = ep.Particles([[-25, 0], [0, 3]], speed * np.outer(momenta, [1, 0]), kernel)
        orbit, run = ep.twobody.Orbit(start), ep.solve(start, np.linspace(0, 90, 9001), rtol=1e-11)
        apart = run.q[:, 1] - run.q[:, 0]
        assert orbit.closest_approach() == pytest.approx(np.hypot(*apart.T).min(), rel=1e-4)
        before, after = (run.p[[0, -1], 1] - run.p[[0, -1], 0]) @ [1, 1j]
        assert abs(orbit.scattering_angle()) == pytest.approx(
            abs(np.angle(after / before)), abs=1e-5
        )


@each_kernel
def test_the_rule_for_capture_divides_the_runs(kernel):
    def start(offset):
        return ep.Particles([[-3, 0], [3, offset]], np.outer([1, -1], [1 / kernel(0), 0]), kernel)

    low, high = 0.0, 5.0
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if ep.twobody.Orbit(start(middle)).kind == "capture" else (low, middle)
        )
    times = np.linspace(0, 14, 57)
    for factor, is_captured in (0.97, True), (1.03, False):
        try:
            run = ep.solve(start(factor * low), times, max_steps=3000)
        except ep.SolverError as error:
            run = error.solution
        gaps = np.linalg.norm(run.q[:, 1] - run.q[:, 0], axis=1)
        assert (np.diff(gaps) < 0).all() == is_captured


@pytest.mark.parametrize(
    "kernel", [ep.Kernel(1, core=0.4), ep.Kernel.gaussian(1.2, normalized=False)], ids=repr
)
def test_the_group_velocity_is_the_gradient_of_the_frequency(kernel):
    k, kappa = np.array([0.7, -1.1]), [1, 0.5]
    ahead, behind = (
        ep.dispersion.frequencies(k + e * np.eye(2), kappa, kernel) for e in (1e-6, -1e-6)
    )
    found = ep.dispersion.group_velocity(k, kappa, kernel)
    np.testing.assert_allclose(found, (ahead - behind).T / 2e-6, atol=1e-8)


@each_kernel
def test_kernels_are_stored_and_shown_whole(kernel, tmp_path):
    ep.save(tmp_path / "x.npz", ep.Particles([0, 0], [1, 0], kernel))
    copies = ep.load(tmp_path / "x.npz").kernel, pickle.loads(pickle.dumps(kernel))
    assert all(each == kernel for each in [*copies, eval(repr(kernel), vars(ep))])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ep.Kernel(1, core=-0.1), "core must be 0, or a length"),
        (lambda: ep.Kernel(1, core=1e3), "core must be 0, or a length"),
        (lambda: ep.Kernel(1, core=np.nan), "core must be finite"),
        (lambda: ep.Kernel.gaussian(0), "width must be positive"),
        (lambda: ep.Kernel.gaussian(1, dim=4), "dim must be"),
        (lambda: ep.Particles([0, 0], [1, 0], ep.Kernel(1)), "core=0.1"),
        (lambda: ep.peakons.exact([0], [1], [1], kernel=ep.Kernel(1, dim=1, core=0.1)), "no core"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
