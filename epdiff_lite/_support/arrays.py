"""The types of array, and operations on sets of points that several layers need."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]


def writable(array: Array) -> Array:
    """The array or a copy: numba would compile a function again for a read-only argument."""
    return array if array.flags.writeable else array.copy()


def distinct(q: Array) -> tuple[Indices, Indices]:
    """One particle at each distinct position, in sorted order; and which position each has."""
    order = np.lexsort(q.T[::-1])
    is_new = np.append(True, np.diff(q[order], axis=0).any(axis=1))
    position = np.empty_like(order)
    position[order] = np.cumsum(is_new) - 1
    return order[is_new], position


def merge(q: Array, w: Array) -> tuple[Array, Array, Indices]:
    """The distinct positions, sorted; the total weight at each; and where each particle went."""
    first, position = distinct(q)
    weights = np.column_stack([np.bincount(position, component) for component in w.T])
    return q[first], weights.astype(float, copy=False), position


def total_moment(x: Array, p: Array) -> float | Array:
    """Σ x × p over arrays of shape (..., dim): zero in 1-D, a number in 2-D, a vector in 3-D."""
    dim = x.shape[-1]
    outer = x.reshape(-1, dim).T @ p.reshape(-1, dim)
    skew = outer - outer.T
    if dim == 3:
        return np.array([skew[1, 2], skew[2, 0], skew[0, 1]])
    return float(skew[0, 1]) if dim == 2 else 0.0


def longest(vectors: Array, count: int) -> Indices:
    """The rows of the `count` longest of some vectors (N, dim), in no order."""
    count = min(count, len(vectors))
    with np.errstate(over="ignore"):
        squares = np.einsum("ia,ia->i", vectors, vectors)
    return np.argpartition(squares, -count)[-count:]
