"""Particles along curves: spread a momentum over them, and add more as the curves stretch."""

import math
from collections.abc import Sequence
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.interpolate import BSpline

from .._kernel import Kernel, widest_gap
from .._support import checks as check
from .._support.arrays import Array, Indices
from . import curves, jagged
from .curves import Curve, Outline

NEIGHBOURS = 1.5  # times the widest gap: ends that are this near were probably meant to be joined
FILL = 0.7  # of the spacing: new gaps are this wide, so that points are not added at every step
BLEND = 2  # particles, over which the density of new points changes
MOST_POINTS = 2_000_000  # on one curve: a front that needs more has outrun any computer


@lru_cache(maxsize=8)
def _successors(outline: Outline) -> Indices:
    """The particle after each one on its curve. The last of an open curve follows itself."""
    successors = np.arange(1, 1 + sum(count for count, _ in outline))
    end = 0
    for count, is_closed in outline:
        end += count
        successors[end - 1] = end - count if is_closed else end - 1
    return successors


def largest_gap(q: Array, outline: Outline) -> float:
    """Between neighbours on any of the curves that the points q make up."""
    gaps = q.take(_successors(outline), axis=0) - q
    return math.sqrt(np.einsum("ia,ia->i", gaps, gaps).max())


def too_wide(gap: float, kernel: Kernel) -> str | None:
    """What is wrong with so wide a gap between neighbours on a curve, if anything."""
    limit = widest_gap(kernel)
    if gap <= limit * (1 + 1e-9):
        return None
    scale = f"a core of {kernel.core:g}" if kernel.core else "this kernel"
    return (
        f"particles on a curve are {gap:.3g} apart, which is too wide for {scale}, so the front "
        f"acts as a row of beads: give spacing={limit / 2:.2g}"
    )


def momenta_for(momentum: Any, count: int, dim: int) -> tuple[list[Any], str | None]:
    """The momentum of each of several curves, and a doubt if it could have meant something else."""
    if callable(momentum) or isinstance(momentum, Real):
        return [momentum] * count, None
    is_a_vector = isinstance(momentum, Sequence | np.ndarray) and len(momentum) == dim
    if not (is_a_vector and all(isinstance(each, Real) for each in momentum)):
        return curves.one_each("momentum", momentum, count), None
    numbers = [float(each) for each in momentum]
    as_a_vector = f"For that vector on every curve, write {count} * [{tuple(numbers)}]"
    if not count == dim == 2:
        raise ValueError(
            f"momentum must be a list with one entry for each of the {count} curves. {as_a_vector}"
        )
    return numbers, (
        "momentum is two numbers for two curves, and was read as one number for each. To say so, "
        f"write {[[each] for each in numbers]}. {as_a_vector}"
    )


def all_but_closed(name: str, curve: Curve) -> str | None:
    """A doubt about an open curve whose ends are as near as its other neighbours."""
    gaps, ends = curve.gaps, float(np.linalg.norm(curve.points[-1] - curve.points[0]))
    if curve.is_closed or ends > min(NEIGHBOURS * gaps.max(), gaps.sum() / 3):
        return None
    return (
        f"the ends of {name} all but meet, and it was taken to be open: give closed=True. If it is "
        "meant to be open, give closed as a list, with False for this curve"
    )


def spread(name: str, curve: Curve, momentum: Any, spacing: float | None) -> tuple[Curve, Array]:
    """Evenly spaced points along a curve, and their momenta, from a momentum for unit length."""
    if (repeats := np.flatnonzero(curve.gaps <= curves.tolerance(curve.points))).size:
        raise ValueError(f"{name} repeats its point {repeats[0]}: remove the copy")
    distances, position = _course(curve)
    length = distances[-1]
    if spacing is not None and length > MOST_POINTS * spacing:
        raise ValueError(f"spacing = {spacing:g} is too small for {name}, of length {length:.3g}")
    intervals = len(curve.gaps) if spacing is None else math.ceil(length / spacing * (1 - 1e-9))
    intervals = max(intervals, 3 if curve.is_closed else 1)
    places = np.linspace(0, length, intervals + 1)[: intervals + 1 - curve.is_closed]
    q, tangent = position(places), position.derivative()(places)

    if callable(momentum):
        density = _density(f"the momentum on {name}", momentum(q.copy()), q.shape)
    else:
        given = _density(f"the momentum on {name}", momentum, curve.points.shape, curve.is_closed)
        density = curves.spline(distances, given, curve.is_closed, curves.degree_for(curve))(places)
    speed = np.linalg.norm(tangent, axis=1, keepdims=True)  # it is 1, but for the spline's error
    if density.ndim == 1:
        right = np.column_stack([tangent[:, 1], -tangent[:, 0]]) / speed
        density = density[:, None] * right
    weights = curves.trapezium(len(q), curve.is_closed)[:, None] * length / intervals
    return Curve(q, curve.is_closed), density * speed * weights


def _course(curve: Curve) -> tuple[Array, BSpline]:
    """The distance to each point along the smooth curve, and its position as a function of that."""
    if (step := jagged.step_of(curve)) is None:
        return curves.through(curve)
    smooth, places = jagged.smoothed(curve, step)
    distances, position = curves.through(smooth)
    return np.interp(places, np.arange(len(distances)), distances), position


def _density(name: str, value: Any, shape: tuple[int, ...], may_repeat: bool = False) -> Array:
    """A vector for each point, or in the plane a number. A closed curve's may repeat the first."""
    values, (count, dim) = check.real(name, value), shape
    if values.shape == (dim,):
        return np.tile(values, (count, 1))
    if values.shape in ((), (1,)):
        values = np.full(count, values)
    if may_repeat and len(values) == count + 1:
        values = values[:-1]
    if values.shape == shape or (values.shape == (count,) and dim == 2):
        return values
    numbers = f"a number, ({count},), " * (dim == 2)
    raise ValueError(
        f"{name} must match its {count} points, as {numbers}({dim},) or {shape}, not {values.shape}"
    )


def midpoints(curve: Curve, p: Array) -> Array:
    """Particles halfway between these, which make the same front: q and p side by side."""
    xi = np.arange(len(curve.path), dtype=float)
    return _by_label(curve, p, xi)(xi[:-1] + 0.5)


def _by_label(curve: Curve, p: Array, xi: Array) -> BSpline:
    """q, and the momentum for each unit of ξ, as functions of the particles' labels ξ."""
    density = p / curves.trapezium(len(p), curve.is_closed)[:, None]
    return curves.spline(xi, np.hstack([curve.points, density]), curve.is_closed)


def refined(curve: Curve, p: Array, spacing: float) -> tuple[Curve, Array]:
    """The same front with more points wherever it has stretched, and the same total momentum.

    Label the particles ξ = 0, 1, 2, ..., so that q and p are smooth functions of ξ. New labels η
    run faster than ξ where the gaps are wide, and the new particles sit at whole η with momenta
    p dξ/dη. Because η changes smoothly, the sum over them is as accurate a quadrature as before.
    """
    gaps, is_closed = curve.gaps, curve.is_closed
    if gaps.max() <= spacing:
        return curve, p
    mode = "wrap" if is_closed else "nearest"
    pace = np.maximum(gaps / (FILL * spacing), 1.0)  # dη/dξ
    pace = ndimage.maximum_filter1d(pace, 2 * BLEND + 1, mode=mode)
    pace = ndimage.gaussian_filter1d(pace, BLEND, mode=mode, truncate=6)
    if pace.sum() > MOST_POINTS:
        raise ValueError(f"a curve would need over {MOST_POINTS:,} points: use a larger spacing")
    intervals = math.ceil(pace.sum())
    xi = np.arange(len(gaps) + 1.0)
    eta = np.append(0, np.cumsum(pace)) * intervals / pace.sum()

    # ξ less its mean trend is periodic on a closed curve.
    trend, whole = len(gaps) / intervals, np.arange(intervals + 1.0 - is_closed)
    wobble = curves.spline(eta, (xi - trend * eta)[: len(p)], is_closed)
    new_xi, stretch = trend * whole + wobble(whole), trend + wobble(whole, 1)

    new_q, new_density = np.hsplit(_by_label(curve, p, xi)(new_xi), 2)
    new_p = new_density * (stretch * curves.trapezium(len(whole), is_closed))[:, None]
    sizes = np.linalg.norm(new_p, axis=1, keepdims=True)
    new_p += (p.sum(axis=0) - new_p.sum(axis=0)) * sizes / (sizes.sum() or 1.0)
    return Curve(new_q, is_closed), new_p
