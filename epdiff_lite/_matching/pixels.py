"""Images as functions of the plane, and the misfit between two of them under a warp.

The plain twin of the compiled sampling is `resampled`, below.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.interpolate import make_interp_spline

from .._support import checks as check
from .._support.arrays import Array
from .._support.compiling import compiled

DEGREE = 3  # of the spline that carries a warp from a lattice to the pixels
BEFOREHAND = 0.25  # of the blur, which is applied to the images themselves
MOST_PIXELS = 100_000_000
COPIES = 20  # of an image, which matching or warping it may hold at once


def check_size(name: str, shape: tuple[int, ...]) -> None:
    """Refuse an image that is absurdly large, before any of it is copied."""
    if math.prod(shape) > MOST_PIXELS:
        raise ValueError(f"{name} is too large, with shape {shape}: shrink or crop it")
    check.fits_in_memory(f"{name}, of shape {shape},", COPIES * math.prod(shape), "shrink it")


def read_image(name: str, image: ArrayLike, dim: int) -> Array:
    """Grey levels as float64, from any numeric type in either byte order."""
    if not isinstance(image, np.ndarray) and hasattr(image, "__array_interface__"):
        image = np.asarray(image)  # such as a picture that Pillow has opened
    if isinstance(image, np.ndarray):
        check_size(name, image.shape)
        image = image.astype(np.uint8) if image.dtype == bool else image
    values = check.real(name, image)
    if values.ndim == dim + 1 and values.shape[-1] in (1, 2, 3, 4):
        raise ValueError(
            f"{name} has shape {values.shape}, so it seems to be in colour: pass one channel, or "
            f"the grey levels {name}[..., :3].mean(axis=-1)"
        )
    if values.ndim != dim or not values.size:
        raise ValueError(f"{name} must be an array with {dim} axes, not of shape {values.shape}")
    return values


def resampled(image: Array, places: Array) -> Array:
    """The image at places (dim, ...), by a cubic spline that is kept within the image's range."""
    values = ndimage.map_coordinates(image, places, mode="nearest")
    return np.clip(values, image.min(), image.max())


def spreading(nodes: Array, places: Array) -> Array:
    """The matrix that takes values at the nodes of a line to their spline's values at places."""
    return make_interp_spline(nodes, np.eye(len(nodes)), min(DEGREE, len(nodes) - 1))(places)


@compiled(fastmath=True, forceinline=True)
def _weights(t: float) -> tuple[Any, Any]:
    """The four cubic B-splines that cover the place t in a cell, and their four slopes."""
    s = 1 - t
    values = s**3 / 6, 2 / 3 - t * t * (2 - t) / 2, 2 / 3 - s * s * (2 - s) / 2, t**3 / 6
    return values, (-s * s / 2, t * (1.5 * t - 2), s * (2 - 1.5 * s), t * t / 2)


@compiled(fastmath=True)
def _sample(coefficients: Array, points: Array) -> Array:
    """The cubic spline with these padded coefficients, at points of shape (2, H, W).

    The points are overwritten with its gradient. Beyond its edge, the image is constant.
    """
    last_row, last_column = coefficients.shape[0] - 5, coefficients.shape[1] - 5
    _, height, width = points.shape
    values = np.empty((height, width))
    for i in range(height):
        for j in range(width):
            row = min(max(points[0, i, j], 0.0), last_row)
            column = min(max(points[1, i, j], 0.0), last_column)
            top, left = int(row), int(column)
            down, down_slope = _weights(row - top)
            across, across_slope = _weights(column - left)
            value = by_row = by_column = 0.0
            for k in range(4):
                line = line_slope = 0.0
                for m in range(4):
                    coefficient = coefficients[np.uint64(top + 1 + k), np.uint64(left + 1 + m)]
                    line += across[m] * coefficient
                    line_slope += across_slope[m] * coefficient
                value += down[k] * line
                by_row += down_slope[k] * line
                by_column += down[k] * line_slope
            values[i, j], points[0, i, j], points[1, i, j] = value, by_row, by_column
    return values


def _blurring(pixels: Array, width: float) -> Array:
    """The matrix that blurs values at these pixels, and keeps about one for each width."""
    kept = pixels[:: max(int(width / (pixels[1] - pixels[0])), 1)]
    weights = np.exp(-(((kept[:, None] - pixels) / width) ** 2) / 2)
    return np.where(weights > 1e-12, weights, 0) / weights.sum(axis=1, keepdims=True)


class Comparison:
    """The mean square of the difference between a target and a warped source, after a blur.

    The warp is given by where it takes each node of a lattice on the target, and is a spline
    between them. To blur the difference, and not the images, leaves it zero for the true warp,
    however that stretches. A little of the blur is done beforehand, so that fewer pixels will do.
    """

    def __init__(self, source: Array, target: Array, lattice: list[Array], blur: float) -> None:
        before = BEFOREHAND * blur if blur > 1 else 0.0
        source, target = (
            ndimage.gaussian_filter(x, before, mode="nearest") for x in (source, target)
        )
        # Mirrored at its edge, the spline has no slope there, so it joins the constant smoothly.
        self.coefficients = np.pad(ndimage.spline_filter(source, mode="mirror"), 2, mode="reflect")
        shortest = min(line[-1] - line[0] for line in lattice)
        stride = max(math.floor(min(2 * before, shortest / 4)), 1)
        pixels = [np.arange(math.ceil(line[0]), line[-1] + 0.5, stride) for line in lattice]
        self.wanted = target[np.ix_(*(each.astype(int) for each in pixels))]
        self.down, self.across = map(spreading, lattice, pixels)
        self.blurs = [_blurring(each, blur) for each in pixels] if blur > 1 else None
        seen = self._blurred(np.array(np.gradient(self.wanted, stride)))
        self.mean_square_slope = float(np.mean(seen**2))  # along one axis

    def _blurred(self, values: Array) -> Array:
        return self.blurs[0] @ values @ self.blurs[1].T if self.blurs else values

    def __call__(self, q: Array) -> tuple[float, Array]:
        """The difference and its gradient, where the nodes have gone to q, shape (N, 2)."""
        nodes = q.T.reshape(2, self.down.shape[1], -1)
        slopes = self.down @ nodes @ self.across.T  # at first, where each pixel has gone
        miss = self._blurred(_sample(self.coefficients, slopes) - self.wanted)
        slopes *= self.blurs[0].T @ miss @ self.blurs[1] if self.blurs else miss
        gradient = (self.down.T @ slopes @ self.across).reshape(2, -1).T
        return float(np.mean(miss**2)), np.ascontiguousarray(gradient) * 2 / miss.size
