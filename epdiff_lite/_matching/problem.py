"""The boundary-value problem for N particles."""

from dataclasses import dataclass

import numpy as np

from .._kernel import Kernel, profile_of
from .._particles import Particles
from .._sums import direct
from .._support.arrays import Array

NUGGET = 1e-12  # added to the diagonal of a kernel matrix, which rounding can leave indefinite
LANDED = 1e-7  # of the size of the shapes: a shot that misses by less has hit


@dataclass(frozen=True)
class Problem:
    """Find p(0) such that q(0) = x and q(1) + s p(1) = y, where s ≥ 0 is each landmark's slack.

    The units are those in which the kernel has a = 1 and G(0) = 1. Misses are measured against
    `size`, which is that of the shapes.
    """

    kernel: Kernel
    x: Array
    y: Array
    slack: Array
    size: float

    def matrices(self, q: Array) -> Array:
        """G and G′/r for shapes q (..., N, dim), as an array (2, ..., N, N)."""
        return direct.matrices(profile_of(self.kernel), q)

    def linearised(self) -> Array:
        """G + s at the source. For small displacements, y − x is this matrix times p(0)."""
        return self.matrices(self.x)[0] + np.diag(self.slack + NUGGET)

    def squared_length(self, p: Array) -> float:
        """2H, for the geodesic that starts with these momenta."""
        return 2 * Particles(self.x, p, self.kernel).energy()
