"""The fast multipole method in the plane, for any kernel: the sums of `direct` in O(N) time.

Between two boxes that do not touch, the kernel is smooth, and a short Chebyshev series in the
coordinates of both boxes stands in for it. A box then acts through its *moments* Σⱼ wⱼ T(qⱼ), and
is acted on through the coefficients of a *local* series. The kernel's derivatives get series of
their own: differentiating one series would lose digits in boxes much smaller than a.

Its plain twin is `particle_rates` in epdiff_lite/plain.py, and Chapter 10 builds a plain version
of the method itself.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from numpy.polynomial import chebyshev

from .._radial.profile import Profile
from .._support import threads
from .._support.arrays import Array, Indices, merge
from .._support.compiling import compiled
from . import direct, loops, quadtree
from .quadtree import Level, Tree
from .tables import table_of

# Boxes are summed directly if they hold at most this many pairs of particles for each entry of a
# transfer matrix. Cutting touching boxes brings many transfers. The figures come from timing.
TOUCHING_PAIRS, FAR_PAIRS = 2.0, 0.1
OVERHEAD = 4000  # what a transfer costs besides its matrix, in entries
# For boxes one width apart, each order divides the error by 2 + √5 in the limit, and by about 5 in
# practice. This is used only to drop terms, and by assuming a faster rate it keeps more of them.
CONVERGENCE = 3 + 8**0.5
NEGLIGIBLE = 8.0  # times CONVERGENCE**-order: a smaller term is lost in the error, so is dropped
PATCH = 8192  # pairs of boxes whose series fit in the cache together
KEPT_MATRICES = 4e8  # bytes of transfer matrices that are remembered, for each order
MANY_LEAVES = 200  # fewer do not repay a thread
MANY_PARTICLES = 50_000  # with fewer, BLAS's idle threads spin and slow ours down


@lru_cache
def _fit(order: int) -> tuple[Array, Array]:
    """Nodes in [−1, 1]², shape (order², 2), and the matrix from values there to coefficients."""
    nodes = chebyshev.chebpts1(order)
    inverse = np.linalg.inv(chebyshev.chebvander(nodes, order - 1))
    points = np.stack(np.meshgrid(nodes, nodes, indexing="ij"), axis=-1).reshape(-1, 2)
    return points, np.kron(inverse, inverse)


@lru_cache
def _shifts(order: int) -> list[Array]:
    """For each quadrant, the matrix that turns a parent's series into its child's."""
    points, fit = _fit(order)
    corners = quadtree.QUADRANTS - 0.5
    return [fit @ _basis(points, -2 * corner, 4.0, order).T for corner in corners]


def _transfer(
    profile: Profile, width: float, offset: tuple[int, int], order: int
) -> tuple[Indices, Array, Array]:
    """How two boxes act on each other, when the second is `offset` widths from the first.

    Returns the n terms that matter; the matrix, shape (n, 3n), from the second's moments to the
    first's series of G and its gradient; and the matrix for the other way.
    """
    points, fit = _fit(order)
    gaps = width * ((points[:, None] - points) / 2 - offset)
    q = np.concatenate([[(0, 0)], gaps.reshape(-1, 2)])  # a unit source, then places to feel it
    values = profile.peak * direct.among(profile, q, np.ones_like(q), 0, 1)[1:, :, 0]
    series = fit @ values.T.copy().reshape(3, order**2, order**2) @ fit.T
    size = np.abs(series).max(axis=2)
    negligible = NEGLIGIBLE * CONVERGENCE**-order * size.max(axis=1, keepdims=True)
    kept = np.flatnonzero((size >= negligible).any(axis=0))
    g, along_x, along_y = series[:, kept][:, :, kept]  # G is even, and its gradient odd
    return kept, np.hstack([g.T, along_x.T, along_y.T]), np.hstack([g, -along_x, -along_y])


@lru_cache(maxsize=3)
def _transfers(order: int) -> Callable[..., tuple[Indices, Array, Array]]:
    """`_transfer` for one order, remembering as many results as fit in KEPT_MATRICES."""
    size = 2 * 3 * order**4 * 8  # two ways, for G and its gradient, in bytes
    return lru_cache(int(KEPT_MATRICES / size))(partial(_transfer, order=order))


@compiled()
def _deposit(local: Array, boxes: Indices, kept: Indices, series: Array) -> None:
    """local[boxes, :, kept] += series, without NumPy's temporary copies."""
    for k in range(len(boxes)):
        for c in range(3):
            for beta in range(2):
                target, source = local[boxes[k], c, beta], series[2 * k + beta, c * len(kept) :]
                for j in range(len(kept)):
                    target[np.uint64(kept[j])] += source[j]


def _add_transfers(
    profile: Profile, level: Level, order: int, moments: Array, local: Array
) -> None:
    """Add every far pair of a level to the local series, one patch of the plane at a time."""
    for start in range(0, len(level.far), PATCH):
        patch = level.far[start : start + PATCH]
        codes = patch[:, 2:] @ (7, 1)  # a number for each offset, whose parts are from −3 to 3
        for code in np.unique(codes):
            first, second, dx, dy = patch[codes == code].T.copy()
            kept, to_first, to_second = _transfers(order)(profile, level.width, (dx[0], dy[0]))
            for target, source, matrix in (first, second, to_first), (second, first, to_second):
                felt = moments[source].reshape(-1, order**2).take(kept, axis=1) @ matrix
                _deposit(local, target, kept, felt)


@compiled(fastmath={"contract"})
def _basis(q: Array, centre: Array, width: float, order: int) -> Array:
    """The terms T_k(x) T_l(y) of the series at n points of a box, shape (order², n)."""
    t = np.empty((2, order, len(q)))
    for axis in range(2):
        for j in range(len(q)):
            t[axis, 0, j], t[axis, 1, j] = 1.0, (q[j, axis] - centre[axis]) * (2 / width)
        for k in range(2, order):
            for j in range(len(q)):
                t[axis, k, j] = 2 * t[axis, 1, j] * t[axis, k - 1, j] - t[axis, k - 2, j]
    terms = np.empty((order**2, len(q)))
    for m in range(order**2):
        along_x, along_y = t[0, m // order], t[1, m % order]
        for j in range(len(q)):
            terms[m, j] = along_x[j] * along_y[j]
    return terms


@compiled()
def _leaves(
    q: Array,
    values: Array,
    boxes: Indices,
    centres: Array,
    ranges: Indices,
    width: float,
    order: int,
    series: Array,
    gather: bool,
) -> None:
    """Gather the particles' `values` into each box's moments, or set them from its local series."""
    for box in boxes:
        start, stop = ranges[box, 0], ranges[box, 1]
        terms = _basis(q[start:stop], centres[box], width, order)
        if gather:
            np.dot(values[start:stop].T, terms.T, series[box])
        else:
            np.dot(terms.T, series[box].T, values[start:stop])


def _at_leaves(
    q: Array, values: Array, level: Level, order: int, series: Array, gather: bool
) -> None:
    boxes = level.centres, level.ranges, level.width, order
    parts = np.array_split(level.leaves, threads.count() if len(level.leaves) > MANY_LEAVES else 1)
    threads.map_over(lambda part: _leaves(q, values, part, *boxes, series, gather), parts)


def _times(series: Array, matrix: Array) -> Array:
    """series @ matrix, as one large product and not a stack of small ones."""
    return (series.reshape(-1, len(matrix)) @ matrix).reshape(series.shape)


def far_field(profile: Profile, tree: Tree, w: Array, order: int) -> Array:
    """The far part of the sums, for the sorted particles."""
    terms, sums = order**2, np.zeros((len(w), 6))
    top = next((k for k, level in enumerate(tree.levels) if len(level.far)), len(tree.levels))
    levels = tree.levels[top:]
    moments = [np.zeros((len(level.ranges), 2, terms)) for level in levels]
    for k, level in reversed(list(enumerate(levels))):  # upward: from particles and children
        _at_leaves(tree.q, w, level, order, moments[k], gather=True)
        for quadrant, shift in enumerate(_shifts(order) if k else []):
            mine = level.quadrants == quadrant
            moments[k - 1][level.parents[mine]] += _times(moments[k][mine], shift)
    above = None
    for level, moment in zip(levels, moments, strict=True):  # downward: from parents and far boxes
        local = np.zeros((len(level.ranges), 3, 2, terms))
        for quadrant, shift in enumerate(_shifts(order)):
            if above is not None:
                mine = level.quadrants == quadrant
                local[mine] = _times(above[level.parents[mine]], shift.T)
        _add_transfers(profile, level, order, moment, local)
        _at_leaves(tree.q, sums, level, order, local.reshape(-1, 6, terms), gather=False)
        above = local
    return sums.reshape(-1, 3, 2)


def near_field(profile: Profile, tree: Tree, w: Array) -> Array:
    """The near part of the sums, for the sorted particles."""
    table, near = table_of(profile.shape), tree.near
    weights = profile.peak * w

    def part(ranges: Indices) -> Array:
        sums = np.zeros((len(w), 3, 2))
        loops.add_ranges(table, profile.length, tree.q, weights, ranges, sums)
        return sums

    work = np.cumsum((near[:, 1] - near[:, 0]) * (near[:, 3] - near[:, 2]))
    tasks = min(threads.count(), direct.tasks_for(work[-1]))
    cuts = np.searchsorted(work, work[-1] * np.arange(1, tasks) / tasks)
    parts = threads.map_over(part, np.split(near, cuts))
    return sum(parts[1:], parts[0])


def tree_for(q: Array, length: float, order: int) -> Tree:
    """The tree that balances the costs of the two parts."""
    entries = order**4 + OVERHEAD
    return quadtree.build(q, length, TOUCHING_PAIRS * entries, FAR_PAIRS * entries)


def at_particles(profile: Profile, q: Array, w: Array, order: int) -> Array:
    """The sums, shape (N, 3, 2), from series with `order` terms along each axis."""
    tree = tree_for(q, profile.length, order)
    if tree.crowded:  # no tree can part duplicates, but they act and are acted on as one
        points, weights, inverse = merge(q, w)
        if len(points) < len(q):
            return at_particles(profile, points, weights, order)[inverse]
    sums, w = np.empty((len(q), 3, 2)), w[tree.order]
    with threads.limit_blas(1 if len(q) < MANY_PARTICLES else None):
        sums[tree.order] = near_field(profile, tree, w) + far_field(profile, tree, w, order)
    return sums
