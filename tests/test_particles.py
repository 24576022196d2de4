import pickle

import helpers
import numpy as np
import pytest

import epdiff_lite as ep

CONON = ep.Kernel(normalized=True)


def few(dim, b, seed=0):
    rng = np.random.default_rng(seed)
    return ep.Particles(rng.normal(size=(6, dim)), 1 + rng.random((6, dim)), ep.Kernel(b, 0.8, dim))


@pytest.mark.parametrize(("dim", "b"), [(1, 1), (2, 1.5), (2, 2.3), (3, 3)])
def test_the_rates_are_hamiltons_equations(dim, b):
    state, (dq, dp) = few(dim, b), np.random.default_rng(1).normal(size=(2, 6, dim))
    plus, minus = (
        ep.Particles(state.q + h * dq, state.p + h * dp, state.kernel) for h in (1e-6, -1e-6)
    )
    q_rate, p_rate = state.rates()
    change = (plus.energy() - minus.energy()) / 2e-6
    assert change == pytest.approx(np.sum(q_rate * dp - p_rate * dq), rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("dim", "b"), [(1, 1), (2, 1.5), (2, 2.3), (3, 3)])
def test_invariants(dim, b, seed):
    first, last = ep.solve(few(dim, b, seed), [0, 3], rtol=1e-11)
    assert abs(last.p - first.p).max() > 1e-3
    for name in "energy", "momentum", "angular_momentum":
        np.testing.assert_allclose(getattr(last, name)(), getattr(first, name)(), 1e-8, 1e-9)


def test_angular_momentum_is_the_cross_product():
    assert ep.Particles([[2, 0]], [[5, 3]], CONON).angular_momentum() == 6
    state = few(3, 2)
    np.testing.assert_allclose(state.angular_momentum(), np.cross(state.q, state.p).sum(axis=0))


def test_divergence_is_that_of_the_velocity():
    state = few(2, 4)
    slopes = [
        (state.velocity(state.q + h) - state.velocity(state.q - h)) @ h for h in 1e-5 * np.eye(2)
    ]
    np.testing.assert_allclose(state.divergence(), sum(slopes) / 2e-10, atol=1e-9)


@pytest.mark.parametrize("second", [0.5, -0.5])
@pytest.mark.parametrize("options", [{}, {"method": "rk4", "dt": 0.01}])
def test_coincident_particles_move_as_one(second, options):
    kernel = ep.Kernel(1, dim=1, normalized=True)
    run = ep.solve(ep.Particles([0, 2, 2, 4], [2, 1, second, 0.3], kernel), [0, 1, 2], **options)
    merged = ep.solve(ep.Particles([0, 2, 4], [2, 1 + second, 0.3], kernel), [0, 1, 2], **options)
    np.testing.assert_allclose(run.q, merged.q[:, [0, 1, 1, 2]], atol=1e-7)
    np.testing.assert_allclose(run.p[:, 2] / run.p[:, 1], second)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("ready", [False, True])
def test_quadrature_applies_the_operator(dim, ready):
    mesh, a = ep.Grid([(-12, 12)] * dim, 49), 0.8
    u0 = helpers.gaussian(mesh.points) if ready else helpers.gaussian
    state = ep.Particles.from_velocity(u0, mesh, ep.Kernel(2, a, dim))
    r2 = (state.q**2).sum(axis=1, keepdims=True)
    laplacian, squared = r2 / 4 - dim / 2, r2**2 / 16 - (dim + 2) * r2 / 4 + dim * (dim + 2) / 4
    m = (1 - 2 * a**2 * laplacian + a**4 * squared) * helpers.gaussian(state.q)
    np.testing.assert_allclose(state.p / mesh.cell_volume, m, atol=1e-10)


@pytest.mark.parametrize("normalized", [False, True])
@helpers.crude
def test_quadrature_converges_at_third_order_for_the_conon(normalized):
    x, errors, kernel = np.array([[0.0, 0], [2, 0], [2, -2]]), [], ep.Kernel(normalized=normalized)
    for n in 21, 41, 81:
        state = ep.Particles.from_velocity(helpers.gaussian, ep.Grid([(-10, 10)] * 2, n), kernel)
        errors.append(abs(state.velocity(x) - helpers.gaussian(x)).max())
    assert helpers.fitted_order([4, 2, 1], errors) == pytest.approx(3, abs=0.1)


def test_quadrature_warns_of_data_that_do_not_decay():
    with pytest.warns(RuntimeWarning, match="enlarge the grid"):
        ep.Particles.from_velocity(helpers.gaussian, ep.Grid([(-2, 2)] * 2, 11), CONON)


@pytest.mark.parametrize("shape", [(30,), (9, 12), (4, 5, 6)])
def test_interpolation_fits_the_nodes(shape):
    mesh, kernel = ep.Grid([(-3, 4)] * len(shape), shape), ep.Kernel(2.2, dim=len(shape))
    u = np.random.default_rng(0).normal(size=mesh.points.shape)
    state = ep.Particles.from_velocity(u, mesh, kernel, method="interpolate")
    np.testing.assert_allclose(state.velocity(mesh.points), u, atol=1e-8)


def test_the_travelling_conon_on_a_node():
    def conon(x, t=0):
        return np.exp(-np.linalg.norm(x - [t, 0], axis=-1, keepdims=True)) * [1, 0]

    start = ep.Particles.from_velocity(
        conon, ep.Grid([(-10, 10)] * 2, 41), CONON, method="interpolate"
    )
    x = ep.Grid([(-10, 10)] * 2, 101).points
    end = ep.solve(start, [0, 2], method="rk2", dt=0.1)[-1]
    assert abs(end.velocity(x, summation="direct") - conon(x, 2)).max() < 1e-11


def test_the_constraint_converges_and_notices_bad_steps():
    def error(n, dt):
        start = ep.Particles.from_velocity(
            helpers.gaussian, ep.Grid([(-9, 9)], n), ep.Kernel(2, dim=1)
        )
        assert start.constraint_error() < 1e-12
        return ep.solve(start, [0, 1], method="rk2", dt=dt)[-1].constraint_error()

    errors = [error(n, 0.005) for n in (101, 201, 401)]
    assert helpers.fitted_order([4, 2, 1], errors) == pytest.approx(2, abs=0.1)
    assert error(401, 0.5) > 3 * errors[-1]


def test_the_constraint_in_the_plane_has_its_indices_the_right_way_round():
    mesh = ep.Grid([(-7, 7), (-6, 6)], (61, 55))
    end = ep.solve(
        ep.Particles.from_velocity(helpers.gaussian, mesh, ep.Kernel(2)), [0, 0.5], rtol=1e-4
    )[-1]
    assert abs(end.deformation() - end.deformation().swapaxes(1, 2)).max() > 0.1
    assert end.constraint_error() < 5e-3


def test_lists_integers_and_float32_give_the_float64_answer():
    q, p = [[0, 0], [1, 2]], [[3, 1], [0, -1]]
    exact = ep.Particles(np.array(q, float), np.array(p, float), CONON).rates()
    for kind in list, np.array, np.float32, lambda x: np.asfortranarray(x, float):
        np.testing.assert_array_equal(ep.Particles(kind(q), kind(p), CONON).rates(), exact)


def test_shapes_of_the_velocity():
    line = ep.Particles([0, 1], [1, 2], ep.Kernel(1, dim=1))
    for state, shapes in (line, [(), (3,), (3, 1), (2, 3)]), (few(2, 2), [(2,), (0, 2), (4, 3, 2)]):
        for shape in shapes:
            assert state.velocity(np.zeros(shape)).shape == shape


def test_states_are_immutable_and_leave_their_inputs_alone():
    q = np.zeros((1, 2))
    original = ep.Particles(q, q, CONON)
    q += 1
    for state in original, pickle.loads(pickle.dumps(original)):
        assert not state.q.any()
        with pytest.raises(AttributeError, match="immutable"):
            state.q = q
        with pytest.raises(ValueError, match="read-only"):
            state.p[0] = 1


def on_mesh(u0=helpers.gaussian, n=21, kernel=CONON, **options):
    return ep.Particles.from_velocity(u0, ep.Grid([(-8, 8)] * 2, n), kernel, **options)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ep.Particles([[0, 0]], [[np.nan, 0]], CONON), ValueError, "p must be finite"),
        (lambda: ep.Particles([[0, 0]], [[0, 0]] * 2, CONON), ValueError, "same shape"),
        (lambda: ep.Particles([[0, 0, 0]], [[0, 0, 0]], CONON), ValueError, "dim=2"),
        (lambda: ep.Particles([[[0, 1]]], [[[1, 1]]], CONON), ValueError, r"\(N, 2\)"),
        (lambda: ep.Particles(np.zeros((0, 2)), np.zeros((0, 2)), CONON), ValueError, "at least 1"),
        (lambda: ep.Particles([[0, 0]], [[0, 0]], 1.5), TypeError, "must be a Kernel"),
        (lambda: ep.Particles([[0, 0]], [[0, 0]], ep.Kernel(1)), ValueError, "infinite speed"),
        (lambda: few(2, 2).velocity([1, 2, 3]), ValueError, "x must have shape"),
        (lambda: few(2, 2).constraint_error(), ValueError, "started on a grid"),
        (lambda: on_mesh(kernel=ep.Kernel(dim=1)), ValueError, "2 axes"),
        (lambda: on_mesh(lambda x: x[..., 0]), ValueError, "vector at each point"),
        (lambda: on_mesh(lambda x: x * np.nan), ValueError, "u0 must be finite"),
        (lambda: on_mesh(method="lstsq"), ValueError, "unknown method"),
        (lambda: on_mesh(n=401, method="interpolate"), ValueError, "too large"),
        (lambda: on_mesh(kernel=ep.Kernel(12, 3), method="interpolate"), ValueError, "singular"),
        (
            lambda: ep.Particles(np.eye(2), [[1e200, 0]] * 2, CONON).rates(),
            ep.SolverError,
            "overflow",
        ),
        (lambda: ep.Particles([[0, 0]], [[1e200, 0]], CONON).energy(), ep.SolverError, "overflow"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda: on_mesh(kernel=ep.Kernel(a=0.1)),
        lambda: on_mesh(
            helpers.gaussian(ep.Grid([(-3.57, 3.57)] * 2, 81).points), 81, ep.Kernel(3)
        ),
        lambda: ep.Particles.from_velocity(
            np.cos, ep.Grid([(0, 2 * np.pi)], 64, periodic=True), ep.Kernel(1, dim=1)
        ),
    ],
    ids=["coarser than the kernel", "samples cut off", "periodic"],
)
def test_quadrature_warns_when_it_makes_another_field(call):
    with pytest.warns(RuntimeWarning, match="misses u0 by|varies too fast|use a Field"):
        call()


def test_quadrature_gives_rounding_no_sign():
    """Here m = 2 sech³ x, and a negative momentum would end in a collision."""
    mesh, kernel = ep.Grid([(-30, 30)], 601), ep.Kernel(1, dim=1)
    assert ep.Particles.from_velocity(lambda x: 1 / np.cosh(x), mesh, kernel).p.min() == 0
