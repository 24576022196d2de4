"""The smooth curve behind a jagged one, such as an outline that was traced in a picture.

A spline through every step of a staircase is too long, and its normals swing by 45°. So a jagged
curve is fitted, and not interpolated. The fit is FITPACK's: the spline with the fewest knots that
stays within the size of the steps.
"""

import numpy as np
from scipy.interpolate import splev, splprep

from .._support.arrays import Array
from .curves import Curve

CORNER = 0.1  # radians: a smaller turn is not a corner
FEWEST_ZIGZAGS = 8  # pairs of corners that turn opposite ways. They must be half of all the pairs.
TEETH = 1 / 12  # of the curve's extent: larger ones, as on a star, are meant
STRAYING = 0.4  # of a step. Rounding to pixels moves an outline by about 0.3, on average.
SAMPLES = 2  # to a step, along the polygon


def step_of(curve: Curve) -> float | None:
    """The size of a jagged curve's steps, or None if it is smooth."""
    sides = np.diff(curve.path, axis=0)
    lengths = np.linalg.norm(sides, axis=1)
    turns = np.diff(sides / lengths[:, None], axis=0)
    corners = np.flatnonzero(np.linalg.norm(turns, axis=1) > CORNER)
    is_zigzag = np.einsum("ia,ia->i", turns[corners[:-1]], turns[corners[1:]]) < 0
    if is_zigzag.sum() < max(FEWEST_ZIGZAGS, len(is_zigzag) / 2):
        return None
    step = float(np.quantile(np.diff(np.cumsum(lengths)[corners])[is_zigzag], 0.1))
    return step if step < TEETH * np.ptp(curve.points, axis=0).max() else None


def smoothed(curve: Curve, step: float) -> tuple[Curve, Array]:
    """Close points on the smooth curve, and the place among them of each of the given points."""
    along = np.append(0, np.cumsum(curve.gaps)) / step
    even = np.linspace(0, along[-1], round(SAMPLES * along[-1]))
    centre = curve.points.mean(axis=0)
    samples = [np.interp(even, along, x) for x in ((curve.path - centre) / step).T]
    options = {"u": even, "k": 5, "per": curve.is_closed, "quiet": 2, "full_output": True}
    ((knots, *_), _), *_ = splprep(samples, s=len(even) * STRAYING**2, **options)
    # That spline strays as far as it may, and so shrinks. The closest one on its knots does not.
    (fit, _), *_ = splprep(samples, task=-1, t=knots, **options)
    points = centre + step * np.transpose(splev(even, fit))
    return Curve(points[: len(even) - curve.is_closed], curve.is_closed), along / even[1]
