import pickle

import helpers
import numpy as np
import pytest

import epdiff_lite as ep
from epdiff_lite._spectral import fourier
from epdiff_lite._support import threads

SHAPES = [(8,), (9,), (8, 6), (7, 10), (6, 9), (4, 5, 6)]


def box(shape):
    return ep.Grid([(-1, 2), (0, 5), (3, 4)][: len(shape)], shape, periodic=True)


def noise(shape, b=1.2, **options):
    u = np.random.default_rng(0).normal(size=(*shape, len(shape)))
    return ep.Field.from_velocity(u, box(shape), ep.Kernel(b, 0.3, len(shape)), **options), u


@pytest.mark.parametrize("shape", SHAPES)
def test_interpolation_passes_through_any_data(shape):
    field, u = noise(shape)
    x = field.grid.points
    np.testing.assert_allclose(field.u, u, atol=1e-13)
    np.testing.assert_allclose(field.velocity(x), u, atol=1e-13)
    np.testing.assert_allclose(
        field.velocity(x.reshape(-1, len(shape))).ravel(), u.ravel(), atol=1e-13
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_interpolation_is_exact_up_to_the_nyquist_cosine(shape):
    lower, upper = np.transpose(box(shape).bounds)

    def wave(x):
        angle = 2 * np.pi * (x - lower) / (upper - lower)
        highest = np.cos(np.array(shape) // 2 * angle).prod(axis=-1, keepdims=True)
        return highest + np.sin(angle + angle[..., :1] * (len(shape) > 1) * [0, 1, 1][: len(shape)])

    field = ep.Field.from_velocity(wave, box(shape), ep.Kernel(dim=len(shape)))
    scattered = np.random.default_rng(1).uniform(-9, 9, (50, len(shape)))
    for x in scattered, ep.Grid([(-3, 7)] * len(shape), 7).points:
        np.testing.assert_allclose(field.velocity(x), wave(x), atol=1e-11)


@pytest.mark.parametrize("count", [1, 2, 3, 6])
@pytest.mark.parametrize("shape", [*SHAPES, (2, 3), (3, 2, 5)])
def test_rates_against_their_plain_twin_on_any_number_of_threads(shape, count, monkeypatch):
    monkeypatch.setattr(threads, "count", lambda: count)
    monkeypatch.setattr(fourier, "THREADED_SIZE", 0)
    for kappa in None, [0.3, -1, 2][: len(shape)]:
        field, _ = noise(shape, kappa=kappa)
        stream = 0 if field.kappa is None else field.kappa
        twin = ep.plain.field_rate(field.m, field.grid, field.kernel, stream)
        assert helpers.relative_error(field.rates(), twin) < 1e-13


def test_rates_against_the_camassa_holm_equation_by_hand():
    """For u = sin x, m = 2 sin x and m_t = −u m_x − 2 m u_x = −3 sin 2x."""
    circle = ep.Grid([(0, 2 * np.pi)], 15, periodic=True)
    field = ep.Field.from_velocity(np.sin, circle, ep.Kernel(1, dim=1))
    np.testing.assert_allclose(field.rates(), -3 * np.sin(2 * circle.points), atol=1e-13)


@pytest.mark.parametrize("dealias", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
@helpers.crude
def test_energy_and_momentum_are_conserved_even_by_noise(shape, dealias):
    field, _ = noise(shape, dealias=dealias)
    rate = field.rates()
    assert abs(np.sum(field.u * rate)) < 1e-13 * np.abs(rate).sum()
    assert abs(rate.reshape(-1, len(shape)).sum(axis=0)).max() < 1e-13 * np.abs(rate).sum()


@pytest.mark.parametrize("shape", [(12,), (9, 10)])
@helpers.crude
def test_dealiased_rates_are_those_of_a_finer_grid_truncated(shape):
    field, _ = noise(shape, dealias=True)
    fine, axes = box(tuple(3 * n for n in shape)), tuple(range(len(shape)))
    exact = ep.Field.from_velocity(field.velocity(fine.points), fine, field.kernel).rates()
    kept = np.ix_(*(np.arange(-((n - 1) // 3), (n - 1) // 3 + 1) for n in shape))
    coarse, exact = (np.fft.fftn(x, axes=axes, norm="forward") for x in (field.rates(), exact))
    np.testing.assert_allclose(coarse[kept], exact[kept], atol=1e-10)
    coarse[kept] = 0
    assert abs(coarse).max() < 1e-12


@pytest.mark.parametrize(
    ("dim", "n", "mesh", "tolerance"), [(1, 129, 161, 1e-6), (2, 64, 41, 1e-4), (3, 36, 15, 1e-2)]
)
@pytest.mark.parametrize("normalized", [False, True])
def test_field_and_particles_agree(dim, n, mesh, tolerance, normalized):
    kernel = ep.Kernel(3, 0.7, dim, normalized=normalized)

    def m0(x):
        return kernel.symbol(0) ** -1 * helpers.gaussian(1.2 * (x - 0.2))[..., ::-1]

    half = 12 if dim < 3 else 9
    field = ep.Field.from_momentum(m0, ep.Grid([(-half, half)] * dim, n, periodic=True), kernel)
    cloud = ep.Particles.from_momentum(m0, ep.Grid([(-half / 1.7, half / 1.7)] * dim, mesh), kernel)
    ends = [ep.solve(state, [0, 1], method="rk4", dt=0.125)[-1] for state in (field, cloud)]
    x = np.random.default_rng(2).normal(size=(20, dim))
    assert helpers.relative_error(ends[0].velocity(x), field.velocity(x)) > 5 * tolerance
    assert helpers.relative_error(*(end.velocity(x) for end in ends)) < tolerance
    for name in "energy", "momentum", "angular_momentum":
        values = [getattr(end, name)() for end in ends]
        np.testing.assert_allclose(*values, rtol=0, atol=tolerance * np.abs(values).max())


def test_an_unbounded_kernel_converges_spectrally():
    def end(n):
        grid = ep.Grid([(-10, 10), (-9, 9)], (n, n - 3), periodic=True)
        start = ep.Field.from_velocity(helpers.gaussian, grid, ep.Kernel(b=1))
        return ep.solve(start, [0, 0.5], method="rk4", dt=0.05)[-1].velocity([[1, 0.5], [2, 0]])

    coarse, medium = (abs(end(n) - end(96)).max() for n in (24, 48))
    assert medium < 1e-5
    assert medium < coarse / 100


def test_a_very_smooth_kernel_does_not_magnify_rounding():
    grid = ep.Grid([(-20, 20)], 4096, periodic=True)
    field = ep.Field.from_velocity(helpers.gaussian, grid, ep.Kernel(6, dim=1))
    np.testing.assert_allclose(field.u, helpers.gaussian(grid.points), atol=1e-10)


def huge():
    return ep.Field(lambda x: 1e200 * np.sin(x), box((8,)), ep.Kernel(dim=1))


def test_fields_pickle_and_stay_immutable():
    field = pickle.loads(pickle.dumps(noise((6, 5))[0]))
    np.testing.assert_allclose(field.u, noise((6, 5))[1], atol=1e-13)
    with pytest.raises(ValueError, match="read-only"):
        field.m[0] = 0


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (
            lambda: ep.Field(np.sin, ep.Grid([(0, 1)] * 2, 4), ep.Kernel()),
            ValueError,
            "periodic=True",
        ),
        (lambda: ep.Field(np.sin, box((4,)), ep.Kernel()), ValueError, "dim=2"),
        (lambda: ep.Field(np.sin, ep.Kernel(), box((4, 4))), TypeError, "must be a Grid"),
        (lambda: ep.Field(np.ones((4, 2, 4)), box((4, 4)), ep.Kernel()), ValueError, "last axis"),
        (lambda: ep.Field.from_velocity(np.sin, box((10**6,) * 2), ep.Kernel()), ValueError, "GB"),
        (lambda: huge().rates(), ep.SolverError, "overflow"),
        (lambda: huge().energy(), ep.SolverError, "overflow"),
        (lambda: noise((64,), b=12), ValueError, "too rough"),
        (lambda: noise((4, 4))[0].velocity([np.nan, 0]), ValueError, "x must be finite"),
    ],
)
@helpers.crude
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
