"""Geodesics between shapes.

`landmarks.match` tidies its input and asks `geodesic` for the initial momenta. That shortens a path
(`paths`) for a guess, and refines it by `shooting`, with derivatives from `tangent`. The result,
`Match`, is defined here because stored pickles name this module.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._particles import Particles
from .._support import checks as check
from .._support.arrays import Array, Indices
from .._support.frozen import Frozen, assign
from .flow import carry


class Match(Frozen):
    """The geodesic from one shape to another, which `match` returns. It runs from t = 0 to 1.

    Attributes
    ----------
    particles : Particles
        The source's landmarks with their initial momenta. `solve` runs them along the geodesic.
    landmarks : ndarray of int
        The row of the source that each particle stands for. Missing landmarks have no particle,
        and coincident ones share the particle of the first.
    distance : float
        The length of the geodesic, √(2H). It has the unit of length if the kernel is normalised.
    residual : float
        The furthest that any landmark ends from its target, in the unit of the coordinates.
    """

    particles: Particles
    landmarks: Indices
    distance: float
    residual: float

    def __init__(self, particles: Particles, landmarks: Indices, residual: float) -> None:
        distance = math.sqrt(max(2 * particles.energy(summation="direct"), 0.0))
        assign(self, particles=particles, landmarks=landmarks, distance=distance, residual=residual)

    def __repr__(self) -> str:
        count, distance, residual = len(self.landmarks), self.distance, self.residual
        return f"<Match of {count} landmarks, {distance=:.6g}, {residual=:.2g}>"

    def warp(self, points: ArrayLike, *, t: ArrayLike = 1.0) -> Array:
        """Where the flow of the geodesic has carried `points`, shape (..., dim), by time `t`.

        `t` lies in [0, 1]. It may be an array, whose shape then leads that of the result.
        A point that is missing, as a landmark of `match` may be, comes back as NaN.

        >>> from epdiff_lite import Kernel, match
        >>> fit = match([[0, 0]], [[3, 4]], Kernel())
        >>> fit.warp([0, 0], t=[0.5, 1]).round(6)
        array([[1.5, 2. ],
               [3. , 4. ]])
        """
        given = check.with_gaps("points", points)
        gaps = np.isnan(given)
        given = check.vectors("points", np.where(gaps, 0, given), self.particles.kernel.dim)
        times = check.real("t", t)
        if np.any((times < 0) | (times > 1)):
            raise ValueError("t must lie in [0, 1]: to go further, run `particles` with solve")
        is_present = ~gaps.any(axis=-1)
        present = given[is_present]
        if times.any() and present.size:
            present = carry(self.particles, present, times.ravel())
        moved = np.full((times.size, *given.shape), np.nan)
        moved[:, is_present] = present
        return moved.reshape(times.shape + given.shape)
