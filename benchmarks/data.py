"""The data that the benchmarks, the docs and the tests share."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def hump(x: Array) -> Array:
    """The paper's smooth hump, u = (sech(|x|²/4), 0, ...), at points of shape (..., dim)."""
    u = np.zeros_like(x)
    u[..., 0] = 1 / np.cosh(np.sum(x**2, axis=-1) / 4)
    return u


def picture(name: str) -> Array:
    """One of the 256² images that DIPY ships: "t1_coronal_slice", "reg_o" or "reg_c"."""
    from dipy.data import get_fnames  # slow to import, and most benchmarks do not need it

    return np.load(get_fnames(name=name)).astype(float)


def known_warp(x: Array) -> Array:
    """A smooth map of a 256² image that moves points (2, ...) by up to 8 pixels along each axis."""
    row, column = x
    down = np.sin(2 * np.pi * column / 200 + 1) * np.sin(np.pi * row / 255)
    across = np.sin(2 * np.pi * row / 180) * np.sin(np.pi * column / 255)
    return x + 8 * np.array([down, across])


def dice(one: NDArray[np.bool_], other: NDArray[np.bool_]) -> float:
    """The overlap of two regions: 1 if they are the same, and 0 if they are apart."""
    return float(2 * np.sum(one & other) / (one.sum() + other.sum()))
