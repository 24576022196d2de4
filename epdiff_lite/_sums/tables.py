"""Tabulate a kernel's shape, in the form that `loops` describes and reads.

The plain twin of a table is the `Kernel` itself.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from .._radial.profile import Shape
from .._support.arrays import Array
from .loops import BIAS, BITS, DEGREE, FIRST_ROW, SHIFT


@lru_cache(maxsize=32)
def table_of(shape: Shape) -> Array:
    """Coefficients of the exponent and the reach, shape (rows, DEGREE + 1, 2), highest first.

    The exponential needs no table, and gets an empty one.
    """
    if shape.is_exponential:
        return np.empty((0, DEGREE + 1, 2))
    top_octave = math.ceil(math.log2(shape.extent**2))
    leading_bits = np.arange(FIRST_ROW, ((BIAS + top_octave) << BITS) + 1, dtype=np.int64)
    edges = (leading_bits << SHIFT).view(float)  # the s at which each row begins

    places = (1 + chebyshev.chebpts1(DEGREE + 1)) / 2  # where, from 0 to 1, a row is interpolated
    x = np.sqrt(edges[:-1, None] + np.diff(edges)[:, None] * places)
    exponent = shape.log(x) / math.log(2)
    reach = x / shape.decay_rate(x)
    coefficients = np.linalg.solve(np.vander(places), np.stack([exponent, reach], axis=-1))
    return np.concatenate([coefficients, np.zeros((1, DEGREE + 1, 2))], dtype=float)
