"""Sort every pair of particles in the plane into near and far, with an adaptive quadtree.

Start with one box, paired with itself. A pair of boxes is *near*, to be summed directly, if it
holds few pairs of particles. Otherwise it is *far* if the boxes do not touch, and if they do, both
are cut in four and their children are paired. Each pair of particles ends in exactly one pair of
boxes. Widths are powers of two, so centres are exact at any depth.

It serves `multipole`, which names its plain twin. Chapter 10 has the plain, uniform tree.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from .._support.arrays import Array, Indices
from .._support.compiling import compiled
from .loops import COINCIDENT

# Symmetric data put particles on the axes. Were an axis an edge between boxes, the sums would jump
# there. Binary 0.001010… keeps it a third of the way across a box, for twenty levels.
OFF_CENTRE = round(2**20 / 6) / 2**20
NARROWEST = 16  # rounding errors of its centre: a narrower box has children with inexact centres
QUADRANTS = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])


@dataclass
class Level:
    """The boxes of one width. Box k holds the sorted particles ranges[k, 0] to ranges[k, 1]."""

    width: float
    centres: Array
    ranges: Indices
    parents: Indices
    quadrants: Indices
    leaves: Indices = field(init=False)
    far: Indices = field(init=False)  # rows (box, box, x offset, y offset), offsets in widths


@dataclass
class Tree:
    """Particles sorted into boxes: `q` is the original array indexed by `order`."""

    q: Array
    order: Indices
    levels: list[Level]
    near: Indices  # rows (start, stop, start, stop)
    crowded: bool  # some box was too full, but too small for float64 to cut


@compiled()
def _partition(q: Array, order: Indices, start: int, stop: int, axis: np.intp, pivot: float) -> int:
    """Move the particles below the pivot to the front of the range, and return where they end."""
    for j in range(start, stop):  # swapping always is faster than a branch that cannot be foreseen
        below = q[j, axis] < pivot
        q[j, 0], q[start, 0], q[j, 1], q[start, 1] = q[start, 0], q[j, 0], q[start, 1], q[j, 1]
        order[j], order[start] = order[start], order[j]
        start += below
    return start


@compiled()
def _cut(q: Array, order: Indices, centres: Array, ranges: Indices, edges: Indices) -> None:
    """Sort each box's particles by quadrant, and put the five boundaries in its row of `edges`."""
    for box in range(len(ranges)):
        start, stop, x, y = ranges[box, 0], ranges[box, 1], centres[box, 0], centres[box, 1]
        middle = _partition(q, order, start, stop, np.intp(0), x)
        edges[box, 0], edges[box, 2], edges[box, 4] = start, middle, stop
        edges[box, 1] = _partition(q, order, start, middle, np.intp(1), y)
        edges[box, 3] = _partition(q, order, middle, stop, np.intp(1), y)


def _children(q: Array, order: Indices, level: Level, pairs: Indices) -> tuple[Level, Indices]:
    """The next level, and its pairs of boxes, from the pairs that are to be cut."""
    boxes = np.unique(pairs[:, :2])
    edges = np.empty((len(boxes), 5), np.intp)
    _cut(q, order, level.centres[boxes], level.ranges[boxes], edges)
    row, quadrant = np.nonzero(np.diff(edges))  # empty children are dropped
    centres = level.centres[boxes[row]] + (QUADRANTS[quadrant] - 0.5) * level.width / 2
    ranges = np.stack([edges[row, quadrant], edges[row, quadrant + 1]], axis=1)
    child = np.full((len(level.ranges), 4), -1)
    child[boxes[row], quadrant] = np.arange(len(row))
    first, second = child[pairs[:, 0], :, None], child[pairs[:, 1], None, :]
    once = (pairs[:, 0] != pairs[:, 1])[:, None, None] | (first <= second)
    k, i, j = np.nonzero((first >= 0) & (second >= 0) & once)
    offsets = 2 * pairs[k, 2:] + QUADRANTS[j] - QUADRANTS[i]
    pairs = np.column_stack([first[k, i, 0], second[k, 0, j], offsets])
    return Level(level.width / 2, centres, ranges, boxes[row], quadrant), pairs


def _is_too_small(level: Level, length: float) -> np.ndarray:
    """Which boxes cannot be cut, since to float64 or to the pair sum they are single points."""
    rounding = np.spacing(np.abs(level.centres).max(axis=1))
    return level.width < np.maximum(NARROWEST * rounding, length * COINCIDENT**0.5)


def build(q: Array, length: float, touching_pairs: float, far_pairs: float) -> Tree:
    """The tree in which boxes are near if they hold at most so many pairs of particles."""
    q, order, zero = q.copy(), np.arange(len(q)), np.zeros(1, np.intp)
    width = 4 * 2.0 ** math.ceil(math.log2(np.clip(np.abs(q).max(), 1e-300, 1e306)))
    level = Level(width, np.full((1, 2), OFF_CENTRE * width), np.array([[0, len(q)]]), zero, zero)
    pairs, levels, near, crowded = np.zeros((1, 4), np.intp), [], [], False
    while True:
        sizes = np.diff(level.ranges)[:, 0]
        touching = np.maximum(abs(pairs[:, 2]), abs(pairs[:, 3])) <= 1
        allowed = np.where(touching, touching_pairs, far_pairs)
        full = sizes[pairs[:, 0]] * sizes[pairs[:, 1]] > allowed
        stuck = full & touching & _is_too_small(level, length)[pairs[:, 0]]
        crowded |= bool(stuck.any())
        direct = pairs[~full | stuck, :2]
        near.append(level.ranges[direct[np.argsort(direct[:, 0], kind="stable")]].reshape(-1, 4))
        level.far = pairs[full & ~touching]
        pairs = pairs[full & touching & ~stuck]  # those to be cut
        level.leaves = np.setdiff1d(np.arange(len(sizes)), pairs[:, :2])
        levels.append(level)
        if not len(pairs):
            return Tree(q, order, levels, np.concatenate(near), crowded)
        level, pairs = _children(q, order, level, pairs)
