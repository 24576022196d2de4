"""What the particles' equations take from the sums, which hold u and ∇u at each particle."""

import numpy as np

from .._support.arrays import Array


def rates(sums: Array, p: Array) -> tuple[Array, Array]:
    """q̇ = u and ṗ = −(∇u) p."""
    return sums[:, 0], -np.einsum("iab,ib->ia", sums[:, 1:], p)


def divergence(sums: Array) -> Array:
    """∇·u."""
    return np.einsum("iaa->i", sums[:, 1:])
