"""The initial data that the benchmarks and the tools share."""

import numpy as np
from numpy.typing import NDArray


def hump(x: NDArray[np.float64]) -> NDArray[np.float64]:
    """The paper's smooth hump, u = (sech(|x|²/4), 0, ...), at points of shape (..., dim)."""
    u = np.zeros_like(x)
    u[..., 0] = 1 / np.cosh(np.sum(x**2, axis=-1) / 4)
    return u
