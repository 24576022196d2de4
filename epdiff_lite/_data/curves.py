"""Read one curve or several, and pass a smooth spline through the points of each."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from .._support import checks as check
from .._support.arrays import Array

SAME_POINT = 1e-12  # of a curve's size: points this close are one
SAMPLES = 8  # Gauss's nodes on each interval, for its length
EVEN = 2.0  # if no gap is more than this times the next, a quintic spline will not overshoot

Outline = tuple[tuple[int, bool], ...]  # for each curve: its number of points, and if it is closed


class Curve(NamedTuple):
    """Points in order, shape (N, dim). A closed curve does not repeat its first."""

    points: Array
    is_closed: bool

    @property
    def path(self) -> Array:
        """The points, ending at the first again if the curve is closed."""
        return np.concatenate([self.points, self.points[:1]]) if self.is_closed else self.points

    @property
    def gaps(self) -> Array:
        return np.linalg.norm(np.diff(self.path, axis=0), axis=1)


def is_several(value: Any) -> bool:
    """Whether this is a list of curves, rather than of points."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.ndim == 4 or (value.ndim == 3 and value.shape[1] != 1)
    if not isinstance(value, Sequence | np.ndarray) or isinstance(value, str) or not len(value):
        return False
    first = value[0]
    return getattr(first, "ndim", 0) in (2, 3) or (
        isinstance(first, Sequence) and len(first) > 0 and np.ndim(first[0]) == 1
    )


def one_each(name: str, value: Any, count: int) -> list[Any]:
    """A list with an entry for each curve."""
    if not isinstance(value, Sequence | np.ndarray) or len(value) != count:
        raise ValueError(f"{name} must be a list with one entry for each of the {count} curves")
    return list(value)


def read(name: str, value: Any, closed: Any, dim: int) -> list[Curve]:
    """Checked curves. `closed` is one flag, or one each. A closed curve may repeat its start."""
    is_a_list = is_several(value)
    given = list(value) if is_a_list else [value]
    flags = one_each("closed", closed, len(given)) if np.ndim(closed) else [closed] * len(given)
    curves = []
    for number, (each, flag) in enumerate(zip(given, flags, strict=True)):
        title = f"{name}[{number}]" if is_a_list else name
        points, is_closed = check.real(title, each), check.flag("closed", flag)
        if points.ndim == 3 and points.shape[1] == 1:  # as OpenCV gives a contour
            points = points[:, 0]
        if points.ndim != 2 or points.shape[1] != dim:
            raise ValueError(
                f"{title} must have shape (N, {dim}), as the kernel has dim={dim}, "
                f"not {points.shape}"
            )
        if is_closed and len(points) > 1 and Curve(points, True).gaps[-1] <= tolerance(points):
            points = points[:-1]
        if len(points) < (least := 3 if is_closed else 2):
            kind = "a closed" if is_closed else "an open"
            raise ValueError(f"{title} has too few points: {kind} curve needs {least}")
        curves.append(Curve(points, is_closed))
    return curves


def tolerance(points: Array) -> float:
    """The gap below which two of these points are the same."""
    return SAME_POINT * float(np.ptp(points, axis=0).max()) + 4 * np.spacing(np.abs(points).max())


def spline(knots: Array, values: Array, is_closed: bool, degree: int = 5) -> BSpline:
    """Through the values. For a closed curve, `knots` has one more, at which the first returns."""
    if is_closed:
        values = np.concatenate([values, values[:1]])
        degree = degree if len(knots) > degree + 1 else 3
        return make_interp_spline(knots, values, degree, bc_type="periodic")
    return make_interp_spline(knots, values, min(degree, len(knots) - 1))


def degree_for(curve: Curve) -> int:
    """Of a spline through its points."""
    return 5 if np.abs(np.diff(np.log(curve.gaps))).max(initial=0) <= np.log(EVEN) else 3


def through(curve: Curve) -> tuple[Array, BSpline]:
    """The distance along the smooth curve to each point, and its position as a function of that."""
    gaps, degree = curve.gaps, degree_for(curve)
    nodes, weights = np.polynomial.legendre.leggauss(SAMPLES)
    chords = np.append(0, np.cumsum(gaps))
    tangent = spline(chords, curve.points, curve.is_closed, degree).derivative()
    speeds = np.linalg.norm(tangent(chords[:-1, None] + np.outer(gaps, (nodes + 1) / 2)), axis=-1)
    distances = np.append(0, np.cumsum(gaps * (speeds @ weights) / 2))
    return distances, spline(distances, curve.points, curve.is_closed, degree)


def trapezium(count: int, is_closed: bool) -> Array:
    """The weights of so many points, one apart."""
    weights = np.ones(count)
    if not is_closed:
        weights[[0, -1]] = 0.5
    return weights
