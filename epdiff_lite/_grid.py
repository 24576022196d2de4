"""Uniform rectangular grids."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._support import checks as check
from ._support.arrays import Array


@dataclass(frozen=True, init=False)
class Grid:
    """A uniform grid in one, two or three dimensions.

    Parameters
    ----------
    bounds : array_like, shape (dim, 2)
        The lower and upper end of each axis.
    shape : int or sequence of int
        The number of points on each axis, or one number for all.
    periodic : bool
        If true, each upper end is left out, being the same point as the lower.

    Examples
    --------
    >>> Grid([(0, 1)], 5).axes
    (array([0.  , 0.25, 0.5 , 0.75, 1.  ]),)
    >>> box = Grid([(0, 1), (0, 4)], (4, 8), periodic=True)
    >>> box.spacing, box.points.shape
    ((0.25, 0.5), (4, 8, 2))
    """

    bounds: tuple[tuple[float, float], ...]
    shape: tuple[int, ...]
    periodic: bool

    def __init__(
        self, bounds: ArrayLike, shape: int | Sequence[int], *, periodic: bool = False
    ) -> None:
        ends = np.atleast_2d(check.real("bounds", bounds))
        if ends.shape not in ((1, 2), (2, 2), (3, 2)):
            raise ValueError("bounds must be one (lower, upper) pair for each of 1 to 3 axes")
        if np.any(ends[:, 0] >= ends[:, 1]):
            raise ValueError(f"bounds must each have lower < upper, not {ends.tolist()}")
        sizes = check.real("shape", shape)
        if sizes.shape not in ((), (len(ends),)):
            raise ValueError(f"shape must give one size for each of {len(ends)} axes, not {shape}")
        vars(self).update(
            bounds=tuple(map(tuple, ends.tolist())),
            shape=tuple(check.count("shape", n, least=2) for n in np.resize(sizes, len(ends))),
            periodic=check.flag("periodic", periodic),
        )

    @property
    def dim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def spacing(self) -> tuple[float, ...]:
        """The distance between neighbouring points along each axis."""
        cells = [n if self.periodic else n - 1 for n in self.shape]
        return tuple((hi - lo) / n for (lo, hi), n in zip(self.bounds, cells, strict=True))

    @property
    def cell_volume(self) -> float:
        """The product of the spacings: the weight dV of a point in a Riemann sum."""
        return math.prod(self.spacing)

    @property
    def axes(self) -> tuple[Array, ...]:
        """The coordinates along each axis."""
        return tuple(
            np.linspace(lo, hi, n, endpoint=not self.periodic)
            for (lo, hi), n in zip(self.bounds, self.shape, strict=True)
        )

    @property
    def points(self) -> Array:
        """Every point, with shape ``(*shape, dim)``; the first index runs along x."""
        floats = 2 * self.dim * math.prod(self.shape)
        check.fits_in_memory(f"a grid of shape {self.shape}", floats, "use fewer points")
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1)


def boundary(grid: Grid) -> np.ndarray:
    """A mask, of the grid's shape, of its outermost points."""
    return np.pad(np.zeros([n - 2 for n in grid.shape], bool), 1, constant_values=True)
