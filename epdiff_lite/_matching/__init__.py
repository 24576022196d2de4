"""Geodesics between shapes.

`landmarks.match` tidies its input and asks `geodesic` for the initial momenta. That shortens a path
(`paths`) for a guess, and refines it by `shooting`, with derivatives from `tangent`.

Many landmarks, `curves` and `images` go instead to `descent`, which needs only the `gradient`. Each
supplies a misfit: for the last two, from `varifold` and `pixels`. `mean` repeats such matches.

The results are defined here, because stored pickles name this module. `flow` serves their warps.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._particles import Particles, as_exact
from .._support import checks as check
from .._support.arrays import Array, Indices
from .._support.frozen import Frozen, assign
from .flow import carry, reversed_from, sources_of_pixels
from .pixels import check_size, read_image, resampled

Shape = tuple[int, ...]


class Match(Frozen):
    """The geodesic from one shape or image to another. It runs from t = 0 to 1.

    `match`, `match_curves` and `match_images` return one.

    Attributes
    ----------
    particles : Particles
        With their initial momenta. `solve` runs them along the geodesic.
    landmarks : ndarray of int
        The row of the source that each particle stands for. Missing landmarks have no particle,
        and coincident ones share the particle of the first. It is empty for curves and images.
    distance : float
        The length of the geodesic, √(2H). It has the unit of length if the kernel is normalised.
    residual : float
        The furthest that any landmark ends from its target, in the unit of the coordinates. For
        curves it is the Hausdorff distance, and for images the root-mean-square difference.
    converged : bool
        False if this is only the best that a search had found when it stopped.
    shapes : tuple or None
        For images, the shapes of the source and of the target.
    """

    particles: Particles
    landmarks: Indices
    distance: float
    residual: float
    converged: bool = True  # early pickles have neither of these two
    shapes: tuple[Shape, Shape] | None = None

    def __init__(
        self,
        particles: Particles,
        landmarks: Indices,
        residual: float,
        *,
        converged: bool = True,
        shapes: tuple[Shape, Shape] | None = None,
    ) -> None:
        distance = math.sqrt(max(2 * particles.energy(summation="direct"), 0.0))
        particles = as_exact(particles)  # they are the geodesic, however rough their momenta
        assign(self, particles=particles, landmarks=landmarks, distance=distance, residual=residual)
        assign(self, converged=converged, shapes=shapes)

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        super().__setstate__(attributes | {"particles": as_exact(attributes["particles"])})

    def __repr__(self) -> str:
        kind = "images" if self.shapes else "curves"
        kind = f"{len(self.landmarks)} landmarks" if len(self.landmarks) else kind
        distance, residual = self.distance, self.residual
        doubt = "" if self.converged else ", not converged"
        return f"<Match of {kind}, {distance=:.6g}, {residual=:.2g}{doubt}>"

    def warp(self, points: ArrayLike, *, t: ArrayLike = 1.0, inverse: bool = False) -> Array:
        """Where the flow of the geodesic has carried `points`, shape (..., dim), by time `t`.

        `t` lies in [0, 1]. It may be an array, whose shape then leads that of the result.
        With `inverse`, the points are at time `t`, and are carried back to the source.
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
        times, inverse = _times(t), check.flag("inverse", inverse)
        is_present = ~gaps.any(axis=-1)
        present = given[is_present]
        if times.any() and present.size:
            present = self._carried(present, times.ravel(), inverse)
        moved = np.full((times.size, *given.shape), np.nan)
        moved[:, is_present] = present
        return moved.reshape(times.shape + given.shape)

    def _carried(self, points: Array, times: Array, inverse: bool) -> Array:
        if not inverse:
            return carry(self.particles, points, times)
        back = [
            carry(reversed_from(self.particles, t), points, np.array([t]))[0] if t else points
            for t in times
        ]
        return np.array(back)

    def warp_image(
        self, image: ArrayLike, *, t: float = 1.0, inverse: bool = False, labels: bool | None = None
    ) -> NDArray:
        """An image in the source's plane, carried along by the flow until time `t`.

        A point is (row, column), in pixels; in three dimensions the image is a volume. Beyond its
        edge it is taken to be constant. The warp is right to about 0.02 pixel.

        Parameters
        ----------
        image : array_like
            For a fit of images, it has the source's shape, and the result has the target's.
        t : float
            In [0, 1].
        inverse : bool
            If true, the image is in the target's plane, or that of time `t`, and is carried back.
        labels : bool, optional
            If true, each pixel takes the value of the nearest, and the result keeps the image's
            type. That is the default for a boolean image. Otherwise grey levels are interpolated by
            a cubic spline, within their own range, and the result is float64.
        """
        values = read_image("image", image, self.particles.kernel.dim)
        time, inverse = float(_times(check.number("t", t))), check.flag("inverse", inverse)
        shape = values.shape
        if self.shapes:
            given, shape = self.shapes[::-1] if inverse else self.shapes
            if values.shape != given:
                whose = "target" if inverse else "source"
                raise ValueError(
                    f"image must have the {whose}'s shape, {given}, not {values.shape}"
                )
        check_size("the warped image", shape)
        now, then = (0.0, time) if inverse else (time, 0.0)
        places = sources_of_pixels(self.particles, shape, now, then)
        original = np.asarray(image)
        if original.dtype == bool if labels is None else check.flag("labels", labels):
            limits = np.subtract(values.shape, 1).reshape(-1, *[1] * len(shape))
            return original[*np.clip(np.rint(places), 0, limits).astype(int)]
        return resampled(values, places)


def _times(t: ArrayLike) -> Array:
    times = check.real("t", t)
    if np.any((times < 0) | (times > 1)):
        raise ValueError("t must lie in [0, 1]: to go further, run `particles` with solve")
    return times


class Mean(Frozen):
    """A mean shape and the geodesics from it, which `mean_shape` returns.

    Attributes
    ----------
    fits : tuple of Match
        From the mean to each shape. For curves, ``fits[0].particles.curves`` draws the mean.
    points : ndarray, shape (N, dim)
        Of the mean shape.
    momenta : ndarray, shape (K, N, dim)
        Of each geodesic, at those points. Their inner product, for principal components, is
        Σᵢⱼ G(rᵢⱼ) pᵢ·p′ⱼ.
    converged : bool
        Whether the momenta sum to nearly zero.
    """

    fits: tuple[Match, ...]
    points: Array
    momenta: Array
    converged: bool

    def __init__(self, fits: Sequence[Match], *, converged: bool) -> None:
        momenta = np.array([fit.particles.p for fit in fits])
        assign(
            self, fits=tuple(fits), points=fits[0].particles.q, momenta=momenta, converged=converged
        )

    def __repr__(self) -> str:
        doubt = "" if self.converged else ", not converged"
        return f"<Mean of {len(self.fits)} shapes, with {len(self.points)} points{doubt}>"
