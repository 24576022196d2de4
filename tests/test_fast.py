"""The fast sums against the direct sum, on clouds chosen to break them."""

import tracemalloc

import helpers
import numpy as np
import pytest

import epdiff_lite as ep
from epdiff_lite._sums import direct, multipole, quadtree, summation

N = 4000


def positions(shape, size=N):
    rng = np.random.default_rng(1)
    q, half = rng.uniform(-8, 8, (size, 2)), size // 2
    match shape:
        case "front":
            angle = q[:half, 0] / 6
            q[:half] = np.c_[np.cos(angle), np.sin(angle)] * (6 + q[:half, 1:] / 1000)
        case "outlier":
            q[:2] = [1e9, -3e8], [-1e30, 5]
        case "horizontal":
            q[:, 1] = 0
        case "diagonal":
            q[:, 1] = 0.7 * q[:, 0]
        case "duplicates":
            q[:half], q[half : half + 200] = [0.3, 0], q[-200:]
        case "clusters":
            q = np.round(q / 8) + q * 1e-9
        case "offset":
            q += [1e7, -3e6]
        case "lattice":
            q = ep.Grid([(-8, 8)] * 2, int(size**0.5)).points.reshape(-1, 2)
    return q


SHAPES = "uniform front outlier horizontal diagonal duplicates clusters offset lattice".split()  # noqa: SIM905


def random_cloud(shape, kernel, size=N):
    q = positions(shape, size)
    return ep.Particles(q, np.random.default_rng(2).normal(size=q.shape), kernel)


def check(state, accuracy, monkeypatch):
    """Fast agrees with direct, and did not get there by being direct."""
    exact = state.rates(summation="direct")
    monkeypatch.delattr(direct, "at_particles")
    fast = state.rates(summation="fast", accuracy=accuracy)
    errors = [helpers.relative_error(*both) for both in zip(fast, exact, strict=True)]
    assert max(errors) < accuracy


@pytest.mark.parametrize("accuracy", [1e-3, 1e-6, 1e-10])
@pytest.mark.parametrize("shape", SHAPES)
def test_any_cloud(shape, accuracy, monkeypatch):
    check(random_cloud(shape, ep.Kernel()), accuracy, monkeypatch)


@pytest.mark.parametrize("accuracy", [1e-3, 1e-7, 1e-10])
@pytest.mark.parametrize("a", [0.003, 0.15, 1e5])
@pytest.mark.parametrize("b", [1.1, 1.5, 2.3, 8])
def test_any_kernel(b, a, accuracy, monkeypatch):
    check(random_cloud("uniform", ep.Kernel(b, a, normalized=b == 2.3)), accuracy, monkeypatch)


@pytest.mark.parametrize("accuracy", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("b", [1.5, 4])
def test_momenta_that_nearly_cancel(b, accuracy, monkeypatch):
    q = positions("lattice", 80**2)
    p = (np.cos(4 * q[:, :1]) * helpers.gaussian(q / 1.5)) @ [[1, 0.5], [0, 0]]
    check(ep.Particles(q, p, ep.Kernel(b)), accuracy, monkeypatch)


def test_too_low_an_order_is_noticed_and_raised(monkeypatch):
    monkeypatch.setattr(summation.Summation, "_first_order", 3)
    check(random_cloud("uniform", ep.Kernel()), 1e-8, monkeypatch)


@pytest.mark.parametrize("shift", [0, 14, 60])
@pytest.mark.parametrize("accuracy", [1e-3, 1e-9])
def test_velocity_inside_and_far_outside_the_cloud(shift, accuracy, monkeypatch):
    state, x = random_cloud("front", ep.Kernel()), positions("lattice") + shift
    exact = state.velocity(x, summation="direct")
    if shift < 60:  # so far out, the terms all but cancel, and a direct sum is the right answer
        monkeypatch.delattr(direct, "at_points")
    fast = state.velocity(x, summation="fast", accuracy=accuracy)
    assert helpers.relative_error(fast, exact) < accuracy


def test_a_run_in_a_stream():
    mesh = ep.Grid([(-8, 8)] * 2, 45)
    state = ep.Particles.from_velocity(helpers.gaussian, mesh, ep.Kernel(), kappa=(0.5, 0.2))
    fast, direct = (
        ep.solve(state, [0, 0.4], method="rk2", dt=0.2, summation=how, accuracy=1e-7)[-1]
        for how in ("fast", "direct")
    )
    assert 0 < helpers.relative_error(fast.jacobian - 1, direct.jacobian - 1) < 1e-7
    assert helpers.relative_error(fast.p - state.p, direct.p - state.p) < 1e-7
    assert direct.energy(summation="fast") == pytest.approx(direct.energy(summation="direct"), 1e-6)


@pytest.mark.parametrize("size", [1, 2, 50])
@pytest.mark.parametrize("kernel", [ep.Kernel(), ep.Kernel(1, dim=1)])
def test_few_particles_or_no_momentum(kernel, size):
    q = np.random.default_rng(size).normal(size=(size, kernel.dim))
    rates = ep.Particles(q, q + 1, kernel).rates(summation="fast")
    np.testing.assert_allclose(rates, ep.plain.particle_rates(q, q + 1, kernel), atol=1e-12)
    assert not np.any(ep.Particles(q, 0 * q, kernel).rates(summation="fast"))


@pytest.mark.parametrize("shape", SHAPES)
def test_the_tree_holds_every_pair_once(shape):
    q = positions(shape, 900)
    tree = quadtree.build(q, 1.0, 40, 10)
    np.testing.assert_array_equal(tree.q, q[tree.order])
    far = [level.ranges[level.far[:, :2]].reshape(-1, 4) for level in tree.levels]
    times = np.zeros((len(q), len(q)), int)
    for i, i_end, j, j_end in np.concatenate([tree.near, *far]):
        times[i:i_end, j:j_end] += 1
        times[j:j_end, i:i_end] += i != j
    assert (times == 1).all()


@pytest.mark.parametrize("shape", SHAPES)
def test_work_and_memory_stay_linear(shape, monkeypatch):
    state, trees = random_cloud(shape, ep.Kernel(), 30_000), []
    near_field = multipole.near_field
    monkeypatch.setattr(multipole, "near_field", lambda *x: trees.append(x[1]) or near_field(*x))
    tracemalloc.start()
    state.rates(summation="fast", accuracy=1e-3)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    i, i_end, j, j_end = trees[-1].near.T
    assert (i_end - i) @ (j_end - j) < 500 * len(state.q)
    assert most < 3000 * len(state.q)


def test_the_recursion_on_a_line_is_exact(monkeypatch):
    monkeypatch.delattr(direct, "at_particles")
    monkeypatch.delattr(direct, "at_points")
    rng = np.random.default_rng(3)
    q = np.concatenate([rng.normal(size=300), [0.5] * 4, [-1e6, 5e3, 5e3 + 0.1]])[:, None]
    p, kernel = rng.normal(size=q.shape), ep.Kernel(1, 0.3, 1)
    state, x = ep.Particles(q, p, kernel), np.r_[q[:3], rng.normal(size=(40, 1))]
    np.testing.assert_allclose(
        state.rates(summation="fast"), ep.plain.particle_rates(q, p, kernel), atol=1e-11
    )
    exact = ep.plain.particle_velocity(x, q, p, kernel)
    np.testing.assert_allclose(state.velocity(x, summation="fast"), exact, atol=1e-12)


@pytest.mark.parametrize(("size", "method"), [(500, "direct"), (15_000, "fast")])
def test_auto_goes_by_size(size, method):
    state = random_cloud("uniform", ep.Kernel(), size)
    np.testing.assert_array_equal(state.rates(), state.rates(summation=method))


@pytest.mark.parametrize(
    ("kernel", "options", "message"),
    [
        (ep.Kernel(2, dim=3), {"summation": "fast"}, "no fast summation exists"),
        (ep.Kernel(2, dim=1), {"summation": "fast"}, "no fast summation exists"),
        (ep.Kernel(), {"summation": "fmm"}, "unknown summation"),
        (ep.Kernel(), {"accuracy": 1e-12}, "accuracy must be from"),
        (ep.Kernel(), {"accuracy": 0.1}, "accuracy must be from"),
    ],
)
def test_bad_options(kernel, options, message):
    state = ep.Particles(np.eye(kernel.dim), np.eye(kernel.dim), kernel)
    for call in state.rates, state.energy, lambda **x: ep.solve(state, [0, 1], **x):
        with pytest.raises(ValueError, match=message):
            call(**options)


@pytest.mark.parametrize("accuracy", [1e-3, 1e-6])
@pytest.mark.parametrize("nearest", [10, 20])
def test_velocity_whose_norm_sits_at_a_few_of_the_points(nearest, accuracy):
    state = ep.Particles.from_momentum(helpers.gaussian, ep.Grid([(-4, 4)] * 2, 61), ep.Kernel())
    x = ep.Grid([(nearest, 400), (-200, 200)], 101).points
    fast = state.velocity(x, summation="fast", accuracy=accuracy)
    assert helpers.relative_error(fast, state.velocity(x, summation="direct")) < accuracy


def test_a_cloud_of_many_scales_builds_its_matrices_once():
    q = positions("uniform", 8000) * np.logspace(-6, 0, 8000)[:, None]
    state, cache = ep.Particles(q, q[::-1], ep.Kernel()), multipole._transfers(10)
    state.rates()
    built = cache.cache_info().misses
    state.rates()
    assert cache.cache_info().misses == built > 100


@pytest.mark.parametrize("kernel", [ep.Kernel(2, dim=1), ep.Kernel(2, dim=3)], ids=repr)
def test_auto_sums_a_large_cloud_directly_where_there_is_no_fast_method(kernel):
    q, p = np.random.default_rng(0).normal(size=(2, 6000, kernel.dim))
    state = ep.Particles(q, p, kernel)
    np.testing.assert_array_equal(state.rates(), state.rates(summation="direct"))
