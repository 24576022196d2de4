"""Initial data are taken as people write them, and a state that misrepresents them says so."""

import math
from decimal import Decimal
from fractions import Fraction
from functools import partial

import numpy as np
import pytest

import epdiff_lite as ep
from benchmarks.data import hump

CH, CONON = ep.Kernel(b=1, dim=1), ep.Kernel()
CIRCLE = ep.Grid([(0, 2 * np.pi)], 64, periodic=True)
BOX = ep.Grid([(-8, 8), (-7, 9)], (32, 36), periodic=True)
X, Y = np.meshgrid(*BOX.axes, indexing="ij")
BUILDERS = [
    ep.Field,
    ep.Field.from_velocity,
    ep.Particles.from_momentum,
    ep.Particles.from_velocity,
]


def f(x, y):
    return np.exp(-(x**2) / 4 - (y - 1) ** 2 / 6)


def sech(x):
    return 1 / np.cosh(x)


def peak(x):
    return np.exp(-np.linalg.norm(x, axis=-1, keepdims=True)) * np.eye(x.shape[-1])[0]


@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.parametrize(
    "data",
    [
        lambda x, y: (f(x, y), 0),
        lambda x, y, height=1: [height * f(x, y), 0 * y],
        lambda x, y: np.stack([f(x, y), 0 * y], axis=-1),
        lambda points: (f(points[..., 0], points[..., 1]), 0.0),
        partial(lambda x, y, height: np.array([height * f(x, y), 0 * y]), height=1),
        np.vectorize(lambda x, y: (math.exp(-(x**2) / 4 - (y - 1) ** 2 / 6), 0.0)),
        lambda x, y: (math.exp(-(x**2) / 4 - (y - 1) ** 2 / 6) if x < 99 else 0, 0),
        lambda x: (f(x[0], x[1]), 0),
        lambda x: (np.exp(-(np.linalg.norm((x - [0, 1]) / [2, 6**0.5]) ** 2)), 0),
        (f(X, Y), 0),
        [f(X, Y).tolist(), 0],
        np.array([f(X, Y), 0 * X]),
    ],
)
def test_every_form_gives_the_same_state(build, data):
    expected = build(np.stack([f(X, Y), 0 * X], axis=-1), BOX, CONON)
    x = [[1, 0.5], [-2, 3]]
    np.testing.assert_allclose(
        build(data, BOX, CONON).velocity(x), expected.velocity(x), atol=1e-12
    )


def test_constants_other_dimensions_and_the_ambiguous_shape():
    assert (ep.Field((1, 2), BOX, CONON).m == [1, 2]).all()
    for data in 3, lambda x: 3, lambda x: (3 + 0 * x[..., 0],), np.full((1, 64), 3):
        assert (ep.Field(data, CIRCLE, CH).m == 3).all()
    cube = ep.Grid([(0, 2 * np.pi)] * 3, (8, 9, 10), periodic=True)
    m = ep.Field(lambda x, y, z: (np.sin(z), 2, np.cos(x)), cube, ep.Kernel(dim=3)).m
    np.testing.assert_allclose(m[0, 0], [(np.sin(z), 2, 1) for z in cube.axes[2]])
    values = np.arange(8.0).reshape(2, 2, 2)
    np.testing.assert_array_equal(
        ep.Field(values, ep.Grid([(0, 1)] * 2, 2, periodic=True), CONON).m, values
    )


@pytest.mark.parametrize(
    ("data", "error", "cause"),
    [
        (f, ValueError, "one component of 2"),
        (np.array([f(X, Y).T, X.T]), ValueError, 'indexing="ij"'),
        (np.stack([f(X, Y).T, X.T], axis=-1), ValueError, 'indexing="ij"'),
        (lambda x: x[..., :1], ValueError, r"points\[\.\.\., 0\]"),
        (lambda x, y, t: (x, y), TypeError, "takes 3 arguments, but the grid has dim=2"),
        (lambda x: x[..., 2], IndexError, "m was called with all the points"),
        (lambda x, y: None, TypeError, "real and numeric, not None"),
        (lambda x, y: (x + 1j, 0), TypeError, "real and numeric"),
        (lambda x, y: (x, np.nan), ValueError, "must be finite"),
    ],
)
def test_what_is_refused_is_refused_with_its_cause(data, error, cause):
    with pytest.raises(error, match=cause):
        ep.Field(data, BOX, CONON)


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (lambda x: math.exp(-x * x), lambda x: np.exp(-x * x)),
        (lambda x: np.exp(-(x[0] ** 2)), lambda x: np.exp(-x * x)),
        (lambda x: np.exp(-np.linalg.norm(x)), lambda x: np.exp(-abs(x))),
        (lambda x: 1 if abs(x) < 1 else 0, lambda x: 1.0 * (abs(x) < 1)),
        (lambda x: abs(x) < 1, lambda x: 1.0 * (abs(x) < 1)),
    ],
)
def test_functions_of_one_point_and_conditions_on_a_line(data, expected):
    line = ep.Grid([(-8, 8)], 500, periodic=True)
    np.testing.assert_allclose(ep.Field(data, line, CH).m, expected(line.points))


def test_near_misses_are_taken_or_pointed_the_right_way():
    mesh = ep.Grid([(-12, 12)], 121)
    cloud = ep.Particles.from_velocity(sech, mesh, CH)
    np.testing.assert_array_equal(ep.remesh(cloud, mesh.spacing).p, ep.remesh(cloud, 0.2).p)
    assert ep.peakons.exact([0], [2], 3)[0].tolist() == [[6]]
    with pytest.raises(TypeError, match="pass its `points`"):
        cloud.velocity(mesh)
    with pytest.raises(TypeError, match=r"run\[-1\]"):
        ep.solve(ep.solve(cloud, [0]), [0, 1])
    with pytest.raises(ValueError, match="dim=1"):
        ep.Particles([-5, 0], [2, 1], ep.Kernel(b=1))


@pytest.mark.parametrize(
    "build", [ep.Particles.from_momentum, partial(ep.Particles.from_velocity, method="interpolate")]
)
def test_narrow_data_at_the_middle_of_a_mesh_and_data_that_end_with_it(build):
    with pytest.warns(RuntimeWarning, match="more points"):
        build(lambda x: np.exp(-((x / 0.2) ** 2)), ep.Grid([(-8, 8)], 33), CH)
    build(lambda x: np.sqrt(1 - x**2), ep.Grid([(-1, 1)], 101), CH)


def test_a_tail_cut_off_at_both_ends_but_not_a_periodic_peakon():
    with pytest.warns(RuntimeWarning, match="has not decayed, and has a corner"):
        ep.Field.from_velocity(sech, ep.Grid([(-3, 3)], 128, periodic=True), CH)
    for crest in 0, np.pi:
        ep.Field.from_velocity(
            lambda x, c=crest: np.cosh((x - c) % (2 * np.pi) - np.pi), CIRCLE, CH
        )


def test_one_particle_needs_no_outer_brackets():
    assert ep.Particles(0, 1, CH).p.tolist() == [[1]]
    assert ep.Particles([0, 0], [1, 0], CONON).p.tolist() == [[1, 0]]
    assert ep.Particles([Fraction(1, 2), Decimal(2)], [1, 0], CH).q.tolist() == [[0.5], [2]]


def test_tables_with_nullable_columns_and_missing_landmarks():
    pd = pytest.importorskip("pandas")
    table = pd.DataFrame({"x": [0, 1, None, 0], "y": [0, 0.5, 1, 1]}).convert_dtypes()
    assert ep.Particles(table.dropna(), table.dropna(), CONON).q.tolist() == [
        [0, 0],
        [1, 0.5],
        [0, 1],
    ]
    with pytest.raises(ValueError, match=r"q must be finite.*\[2, 0\]"):
        ep.Particles(table, table, CONON)
    with pytest.warns(RuntimeWarning, match=r"landmarks \[2\] are missing"):
        fit = ep.match(table, table * 1.5, CONON)
    expected = [[0, 0], [1.5, 0.75], [np.nan, np.nan], [0, 1.5]]
    np.testing.assert_allclose(fit.warp(table), expected, atol=1e-5)
    assert np.isnan(fit.warp([np.nan, 0], t=[0, 1])).all()


def test_a_solution_is_indexed_as_an_array_is():
    run = ep.solve(ep.Particles(0, 2, CH), [0, 1, 2, 3])
    for index in run.t > 0, [3, 1], np.array([], int), slice(None, None, -2):
        np.testing.assert_array_equal(run[index].t, run.t[index])
        np.testing.assert_allclose([state.q[0, 0] for state in run[index]], run.t[index])
    assert run[np.int64(-1)] is run[3]
    with pytest.raises(TypeError, match="not by time"):
        run[2.0]
    with pytest.raises(IndexError):
        run[4]


@pytest.mark.parametrize("n", [48, 1024])
@pytest.mark.parametrize("build", [ep.Field, ep.Field.from_momentum, ep.Field.from_velocity])
def test_a_jump_at_the_seam(build, n):
    grid = ep.Grid([(-3, 9)], n, periodic=True)
    for data in lambda x: sech(x / 2), sech(grid.axes[0] / 2):
        with pytest.warns(RuntimeWarning, match=r"jumps by \d\d% .* axis 0") as caught:
            build(data, grid, CH)
        assert caught[0].filename == __file__


@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.parametrize("shift", [0, 0.2])
def test_data_narrower_than_the_spacing(build, shift):
    with pytest.warns(RuntimeWarning, match="more points"):
        build(
            lambda x: np.exp(-(((x - shift) / 0.2) ** 2)), ep.Grid([(-8, 8)], 32, periodic=True), CH
        )


@pytest.mark.parametrize(
    "build", [*BUILDERS[2:], partial(ep.Particles.from_velocity, method="interpolate")]
)
def test_periodic_data_for_particles(build):
    with pytest.warns(RuntimeWarning, match="use a Field") as caught:
        build(lambda x: 2 + np.cos(x) / 2, CIRCLE, CH)
    assert caught[0].filename == __file__ and "interpolate" not in str(caught[0].message)


@pytest.mark.parametrize("build", BUILDERS[2:])
def test_a_spacing_wider_than_the_kernel(build):
    with pytest.warns(RuntimeWarning, match="well below both a"):
        build(hump, ep.Grid([(-8, 8)] * 2, 81), ep.Kernel(a=0.1))


def test_remeshing_too_coarsely():
    cloud = ep.Particles.from_velocity(hump, ep.Grid([(-8, 8)] * 2, 81), CONON)
    with pytest.warns(RuntimeWarning, match=r"changed the velocity by \d\d%.*smaller spacing"):
        ep.remesh(cloud, 2)


def test_a_heavy_particle_does_not_make_remesh_drop_a_light_cloud():
    cloud = ep.Particles.from_velocity(hump, ep.Grid([(-8, 8)] * 2, 641), CONON)
    both = ep.Particles(np.r_[cloud.q, [[10, 0]]], np.r_[cloud.p, [[4 * np.pi, 0]]], CONON)
    x = [[0, 0], [2, 1], [9, 0]]
    np.testing.assert_allclose(ep.remesh(both, 0.025).velocity(x), both.velocity(x), atol=1e-3)


@pytest.mark.parametrize("half", [4.5, 5, 8])
def test_samples_that_end_in_a_tail_run_like_the_function(half):
    mesh, x = ep.Grid([(-half, half)], 201), np.linspace(-5, 12, 300)
    samples, function = (
        ep.solve(ep.Particles.from_velocity(data, mesh, CH), [0, 5])[-1].velocity(x)
        for data in (sech(mesh.axes[0]), sech)
    )
    np.testing.assert_allclose(samples, function, atol=1e-3)


@pytest.mark.parametrize("size", [81, 100, 151, 201, 400, 2001])
@pytest.mark.parametrize(("half", "centre", "height"), [(20, 0, 1), (20, 0.37, -3), (12, 1, 1e-9)])
def test_sampling_gives_a_momentum_of_one_sign_no_other(size, half, centre, height):
    mesh = ep.Grid([(-half, half)], size)
    cloud = ep.Particles.from_velocity(lambda x: height * sech(x - centre), mesh, CH)
    assert (cloud.p / height).min() >= 0
    exact = 2 * sech(cloud.q - centre) ** 3
    np.testing.assert_allclose(cloud.p / height / mesh.cell_volume, exact, atol=5e-3)


@pytest.mark.parametrize(("dim", "size"), [(1, 301), (1, 300), (2, 81), (2, 80)])
def test_a_corner_by_quadrature_names_the_other_method(dim, size):
    kernel = ep.Kernel((dim + 1) / 2, dim=dim)
    with pytest.warns(RuntimeWarning, match='corner.*method="interpolate"'):
        ep.Particles.from_velocity(peak, ep.Grid([(-10, 10)] * dim, size), kernel)


@pytest.mark.parametrize("kernel", [CH, ep.Kernel(1, 0.3, 1), ep.Kernel(1, 2, 1, normalized=True)])
def test_the_call_that_a_collision_suggests_continues_the_run(kernel):
    state = ep.Particles([-5, 5], [1, -1], kernel)
    with pytest.raises(ep.CollisionError) as caught:
        ep.solve(state, [0, 2, 30])
    call = str(caught.value).split("through it in ")[1].split(", whose")[0]
    q, p = eval(call, {"epdiff_lite": ep, "state": state, "times": [2, 2 * caught.value.time]})
    np.testing.assert_allclose(q, [caught.value.solution.q[1, :, 0], [-5, 5]], atol=1e-6)
    np.testing.assert_allclose(p[1], [-1, 1], atol=1e-6)
    speeds = ep.peakons.spectrum(state.q, state.p, kernel=kernel)
    assert speeds[1] ** 2 == pytest.approx(kernel(0) * state.energy())


def test_peakons_in_the_units_of_camassa_and_holm():
    q = ep.peakons.exact([-5, 5], [1, -1], [8], kernel=CH)[0]
    np.testing.assert_allclose(q, [[-1.033, 1.033]], atol=1e-3)
    with pytest.raises(ValueError, match="b=1 and dim=1"):
        ep.peakons.exact([0], [1], [1], kernel=CONON)


def test_a_kernel_too_narrow_for_the_landmarks_suggests_a_width():
    angle = np.arange(12) * np.pi / 6
    circle = 100 * np.column_stack([np.cos(angle), np.sin(angle)])
    with pytest.warns(RuntimeWarning, match="move nothing between them.*try a = 50$"):
        ep.match(circle, 1.02 * circle, CONON)
    between = ep.match(circle, 1.02 * circle, ep.Kernel(a=50)).warp(circle[:2].mean(axis=0))
    np.testing.assert_allclose(between, 1.02 * circle[:2].mean(axis=0), atol=0.5)
