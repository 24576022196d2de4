"""Matching, against closed forms, quadrature, finite differences and its own symmetries."""

import pickle

import numpy as np
import pytest
from scipy import integrate, optimize
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import epdiff_lite as ep
from epdiff_lite._kernel import profile_of
from epdiff_lite._matching import tangent
from epdiff_lite._matching.paths import Paths
from epdiff_lite._matching.problem import Problem
from epdiff_lite._sums import direct

CONON = ep.Kernel(normalized=True)
KERNELS = [
    ep.Kernel(),
    ep.Kernel(1.25),
    ep.Kernel(3, 0.5),
    ep.Kernel(2, 1, 3),
    ep.Kernel(3.3, 1, 3),
]
SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
KITE = np.array([[0.1, 0], [1, 0.2], [1.6, 1.5], [0, 0.8]])


def shapes(dim=2, count=7, seed=0):
    rng = np.random.default_rng(seed)
    source = rng.normal(size=(count, dim))
    return source, source + 0.3 * rng.normal(size=source.shape)


def landing(q, p, kernel):
    return ep.solve(ep.Particles(q, p, kernel), [0, 1], rtol=1e-12)[-1]


def assert_lands(fit, target):
    end = ep.solve(fit.particles, [0, 1], rtol=1e-12).q[-1]
    size = np.sqrt(np.var(target[fit.landmarks], axis=0).sum())
    assert np.linalg.norm(end - target[fit.landmarks], axis=1).max() < 1e-6 * size
    assert fit.residual < 1e-6 * size


@pytest.mark.parametrize("b", [1.25, 1.5, 2, 3.7, 30])
def test_kernel_matrices_are_the_kernel(b):
    kernel, q = ep.Kernel(b, normalized=True), np.r_[shapes()[0], [[1e4, 0]]]
    r = cdist(q, q)
    g, slope = direct.matrices(profile_of(kernel), q)
    np.testing.assert_allclose(g, kernel(r), atol=1e-11)
    np.testing.assert_allclose((slope * r)[r > 0], kernel.derivative(r[r > 0]), atol=1e-10)
    assert not slope.diagonal().any()


@pytest.mark.parametrize(("b", "dim"), [(1.25, 2), (1.5, 2), (2, 2), (3, 2), (2, 3), (3.3, 3)])
def test_tangent_equations_agree_with_finite_differences(b, dim):
    kernel, rng = ep.Kernel(b, dim=dim, normalized=True), np.random.default_rng(1)
    q, p = rng.normal(size=(2, 5, dim))
    directions, h = rng.normal(size=(5, dim, 2)), 1e-5
    exact = tangent.sensitivity(kernel, q, p, directions, 1e-11)
    for k in range(2):
        plus, minus = (landing(q, p + s * directions[..., k], kernel) for s in (h, -h))
        differences = np.array([plus.q - minus.q, plus.p - minus.p]) / (2 * h)
        np.testing.assert_allclose(exact[..., k], differences, atol=1e-6 * abs(differences).max())


@pytest.mark.parametrize("slack", [0, 0.1])
def test_the_gradient_of_a_path_agrees_with_finite_differences(slack, monkeypatch):
    seen, minimize = [], optimize.minimize
    monkeypatch.setattr(
        optimize, "minimize", lambda f, z, **k: seen.append(f) or minimize(f, z, **k)
    )
    paths = Paths(Problem(ep.Kernel(3, normalized=True), *shapes(), np.full(7, slack), 1.0), 8)
    start = paths.first_tries()[1]
    paths.shorten(start)
    z, step = 1e-3 * np.random.default_rng(2).normal(size=(2, start.size))
    difference = (seen[0](z + 1e-2 * step)[0] - seen[0](z - 1e-2 * step)[0]) / 2e-2
    assert seen[0](z)[1] @ step == pytest.approx(difference, rel=1e-5)


@pytest.mark.parametrize("kernel", KERNELS, ids=str)
def test_an_exact_match_lands_and_its_distance_is_symmetric_and_rigid(kernel):
    x, y = shapes(kernel.dim)
    fit = ep.match(x, y, kernel)
    assert_lands(fit, y)
    turn = Rotation.from_rotvec([0, 0, 2] if kernel.dim == 2 else [1, 2, 3]).as_matrix()
    turn = turn[: kernel.dim, : kernel.dim]
    for other in ((y, x), (x @ turn + 1e4, y @ turn + 1e4), (x[::-1], y[::-1])):
        assert ep.match(*other, kernel).distance == pytest.approx(fit.distance, rel=1e-7)


def test_shapes_far_from_the_origin():
    near, far = (ep.match(SQUARE + shift, KITE + shift, CONON) for shift in (0, 1e8))
    assert far.distance == pytest.approx(near.distance, rel=1e-6)
    np.testing.assert_allclose(far.warp(KITE + 1e8) - 1e8, near.warp(KITE), atol=1e-6)


@pytest.mark.parametrize("kernel", KERNELS[2:4], ids=str)
def test_known_momenta_are_recovered(kernel):
    q, p = shapes(kernel.dim, seed=3)
    fit = ep.match(q, landing(q, p, kernel).q, kernel)
    np.testing.assert_allclose(fit.particles.p, p, atol=1e-5)


@pytest.mark.parametrize("sigma", [0, 0.3, 50])
@pytest.mark.parametrize("kernel", KERNELS[::2], ids=str)
def test_one_landmark_has_a_closed_form(kernel, sigma):
    x, step = np.ones((1, kernel.dim)), np.array([[3.0, 4, 0][: kernel.dim]])
    fit, part = ep.match(x, x + step, kernel, sigma=sigma), 1 / (1 + (sigma / kernel.a) ** 2)
    np.testing.assert_allclose(fit.particles.p, part * step / kernel(0), atol=1e-8)
    assert fit.distance == pytest.approx(5 * part / np.sqrt(kernel(0)))
    assert fit.residual == pytest.approx(5 * (1 - part), abs=1e-8)


@pytest.mark.parametrize("scale", [1e-6, 1e3])
@pytest.mark.parametrize("sigma", [0, 0.2])
def test_the_unit_of_length_does_not_matter(scale, sigma):
    points = shapes()[0]
    fit = ep.match(SQUARE, KITE, ep.Kernel(2), sigma=sigma)
    scaled = ep.match(scale * SQUARE, scale * KITE, ep.Kernel(2, scale), sigma=scale * sigma)
    np.testing.assert_allclose(scaled.warp(scale * points) / scale, fit.warp(points), atol=1e-7)


def test_sigma_minimises_the_documented_cost_with_coincident_landmarks():
    kernel, sigma = ep.Kernel(2, 0.7), 0.2
    x, y = np.r_[SQUARE, SQUARE[:1]], np.r_[KITE, KITE[1:2]]
    fit = ep.match(x, y, kernel, sigma=sigma)

    def cost(p):
        end = landing(SQUARE, p, kernel)
        misses = end.q[[0, 1, 2, 3, 0]] - y
        return kernel(0) * 2 * end.energy() / kernel.a**2 + np.sum(misses**2) / sigma**2

    least = cost(fit.particles.p)
    for step in 1e-3 * np.eye(8).reshape(8, 4, 2):
        assert min(cost(fit.particles.p + step), cost(fit.particles.p - step)) > least
    assert fit.residual == pytest.approx(np.linalg.norm(fit.warp(x) - y, axis=1).max())


@pytest.mark.parametrize(("b", "dim", "gap"), [(1.5, 2, 1), (1.5, 2, 6), (3, 2, 1), (2, 3, 1)])
def test_a_swap_goes_round_as_the_two_body_quadrature_says(b, dim, gap):
    kernel = ep.Kernel(b, dim=dim, normalized=True)

    def integral(least, weight):  # in the metric (dr² + r² dθ²)/2D, from r = least out to the gap
        def integrand(s):
            r, impact = least + s * s, least**2 / kernel.deficit(least)
            return 2 * s * weight(r, impact) / np.sqrt(r * r / kernel.deficit(r) - impact)

        return 2 * integrate.fixed_quad(integrand, 0, np.sqrt(gap - least), n=60)[0]

    def angle(least):
        return integral(least, lambda r, impact: np.sqrt(impact) / r)

    least = optimize.brentq(lambda r: angle(r) - np.pi, 0.1, 0.999 * gap)
    length = integral(least, lambda r, _: r / kernel.deficit(r) / np.sqrt(2))
    pair = np.outer([-gap / 2, gap / 2], np.eye(dim)[0])
    assert ep.match(pair, -pair, kernel).distance == pytest.approx(length, rel=1e-6)


@pytest.mark.parametrize(
    "target",
    [SQUARE @ [[0, 1], [-1, 0]], 1 - SQUARE, SQUARE + 4, SQUARE / 50, SQUARE[[1, 0, 2, 3]]],
)
def test_large_deformations(target):
    assert_lands(ep.match(SQUARE, target, CONON), target)


@pytest.mark.parametrize("sigma", [0, 0.1])
def test_identical_and_nearly_identical_shapes(sigma):
    fit = ep.match(KITE, KITE, CONON, sigma=sigma)
    assert fit.distance == fit.residual == 0
    np.testing.assert_allclose(fit.warp(SQUARE), SQUARE, atol=1e-15)
    step = 1e-8 * SQUARE
    matrix = CONON(cdist(KITE, KITE))
    p = np.linalg.solve(matrix + sigma**2 * np.eye(4), step)
    near = ep.match(KITE, KITE + step, CONON, sigma=sigma)
    assert near.distance == pytest.approx(np.sqrt(np.sum(p * (matrix @ p))), rel=1e-4)


def test_sigma_tames_a_singular_kernel_matrix():
    angle = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    circle = np.c_[np.cos(angle), np.sin(angle)]
    target = circle * [1.3, 0.8] + 0.003 * shapes(count=40)[0]
    assert ep.match(circle, target, ep.Kernel(20), sigma=0.01).residual < 0.03


@pytest.mark.parametrize("kernel", KERNELS[:4], ids=str)
def test_warp_is_the_flow_of_tracers(kernel):
    x, y = shapes(kernel.dim)
    fit, points = ep.match(x, y, kernel), shapes(kernel.dim, 6, seed=4)[0]
    cloud = ep.Particles(np.r_[x, points], np.r_[fit.particles.p, 0 * points], kernel)
    tracers = ep.solve(cloud, [0, 0.3, 1], rtol=1e-12).q[:, len(x) :]
    moved = fit.warp(points.reshape(2, 3, -1), t=[1, 0, 0.3, 1])
    np.testing.assert_allclose(moved, tracers[[2, 0, 1, 2]].reshape(4, 2, 3, -1), atol=1e-7)
    np.testing.assert_allclose(fit.warp(points[0], t=0.3), tracers[1, 0], atol=1e-7)
    np.testing.assert_allclose(fit.warp(x), y, atol=1e-7)
    np.testing.assert_array_equal(fit.warp(points, t=0), points)
    assert fit.warp(points[:0]).shape == (0, kernel.dim)


def test_a_match_is_immutable_and_can_be_pickled_and_leaves_its_input_alone():
    source = SQUARE.astype(np.float32)
    fit = pickle.loads(pickle.dumps(ep.match(source, KITE.tolist(), CONON)))
    np.testing.assert_array_equal(source, SQUARE)
    assert fit.distance == ep.match(SQUARE.astype(int), KITE, CONON).distance
    with pytest.raises(AttributeError, match="immutable"):
        fit.distance = 0
    with pytest.raises(ValueError, match="read-only"):
        fit.landmarks[0] = 1
    with pytest.raises(ValueError, match=r"\[0, 1\]"):
        fit.warp(KITE, t=1.5)
    with pytest.raises(ValueError, match="points must be finite"):
        fit.warp([np.inf, 0])


def test_coincident_landmarks_merge_and_missing_ones_are_left_out():
    rows = [0, 0, 1, 0, 2, 2, 3, 1]
    x, y = SQUARE[rows], np.ma.array(KITE[rows])
    x[0, 1], y[4, 0] = np.nan, np.ma.masked
    x[7] += 1e-13
    with pytest.warns(RuntimeWarning, match=r"landmarks \[0, 4\] are missing") as caught:
        fit = ep.match(x, y, CONON)
    assert caught[0].filename == __file__
    assert fit.landmarks.tolist() == [1, 2, 5, 6]
    assert fit.distance == pytest.approx(ep.match(SQUARE, KITE, CONON).distance)


@pytest.mark.filterwarnings("ignore:landmarks")
def test_a_split_or_a_join_is_named_by_the_callers_rows():
    x, y = np.r_[[[np.nan, 0]], SQUARE, SQUARE[1:2]], np.r_[[[0, 0]], KITE, [[2, 0]]]
    with pytest.raises(ValueError, match=r"\[2, 5\] coincide in the source.*sigma"):
        ep.match(x, y, CONON)
    with pytest.raises(ValueError, match=r"\[2, 5\] coincide in the target.*sigma"):
        ep.match(y, x, CONON)
    assert ep.match(y, x, CONON, sigma=0.05).residual < 0.05


def test_failure_keeps_the_best_fit():
    line = np.outer(np.arange(4), [1e-3, 0])
    bent = line + np.outer([0, 1, -1, 0], [0, 1e-3])
    with pytest.raises(ep.SolverError, match=r"did not converge.*sigma") as caught:
        ep.match(line, bent, ep.Kernel(10))
    best = pickle.loads(pickle.dumps(caught.value)).solution
    assert isinstance(best, ep.Match)
    assert 1e-9 < best.residual <= 1e-3


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"target": KITE[:3]}, ValueError, "source has 4 landmarks and target has 3"),
        ({"target": np.ones((4, 3))}, ValueError, r"target must have shape \(N, 2\)"),
        ({"source": [0, 1]}, ValueError, "source must have shape"),
        ({"source": [[0, 1], [2]]}, ValueError, "unequal length"),
        ({"source": "wing.tps"}, TypeError, "source must be real"),
        ({"source": None}, TypeError, "source must be real"),
        ({"source": SQUARE + 1j}, TypeError, "source must be real"),
        ({"source": SQUARE + np.inf}, ValueError, "source must be finite"),
        ({"source": SQUARE + np.nan}, ValueError, "no landmark"),
        ({"source": SQUARE[:0], "target": KITE[:0]}, ValueError, "no landmark"),
        ({"sigma": -1}, ValueError, "sigma"),
        ({"sigma": np.nan}, ValueError, "sigma"),
        ({"kernel": 1.5}, TypeError, "kernel must be a Kernel"),
        ({"kernel": ep.Kernel(1)}, ValueError, "bounded"),
        ({"kernel": ep.Kernel(1, dim=1)}, ValueError, "dim=2 or dim=3"),
        ({"kernel": ep.Kernel(a=1e-20)}, ValueError, "units"),
        ({"source": np.ones((10**6, 2)), "target": np.ones((10**6, 2))}, ValueError, "memory"),
    ],
)
def test_bad_arguments(change, error, message):
    with pytest.raises(error, match=message):
        ep.match(**{"source": SQUARE, "target": KITE, "kernel": CONON} | change)


@pytest.mark.filterwarnings("ignore:landmarks")
def test_real_shapes():
    datasets = pytest.importorskip("ktch.datasets")
    wings = datasets.load_landmark_mosquito_wings().coords[[0, 100]]
    outlines = datasets.load_outline_mosquito_wings().coords[[0, 100]]
    leaves = datasets.load_outline_leaf_bending().coords[[0, 40], ::10]
    for (x, y), kernel in (
        (wings, ep.Kernel()),
        (wings, ep.Kernel(3)),
        (outlines, ep.Kernel()),
        (leaves, ep.Kernel(2, dim=3)),
    ):
        assert_lands(ep.match(x, y, kernel), y)
    heads = datasets.load_landmark_trilobite_cephala().landmarks[:8]
    heads -= np.nanmean(heads, axis=1, keepdims=True)
    heads /= np.sqrt(np.nansum(heads**2, axis=(1, 2), keepdims=True))
    for x, y in heads.reshape(4, 2, 16, 2):
        fit = ep.match(x, y, ep.Kernel(a=0.2), sigma=0.01)
        assert 0 < fit.residual < np.nanmax(np.linalg.norm(y - x, axis=1))
