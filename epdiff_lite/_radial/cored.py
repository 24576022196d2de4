"""A Green function with a core, which is smooth and bounded whatever its ν.

With c the core over a, the distance x is replaced by s = √(x² + c²) in f(s) = s^ν K_ν(s). The shape
is ψ(x) = f(s)/f(c).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._support.arrays import Array
from . import matern

CANCELS = 0.05  # a deficit below this is found by an integral, and not as 1 − ψ
_NODES, _WEIGHTS = special.roots_sh_legendre(48)


def log_fall(nu: float, c: float, s: Array) -> Array:
    """ln(f(s)/f(c)), for s ≥ c > 0 and ν of either sign."""
    s = np.minimum(s, c + matern.extent(max(nu, 0)))  # SciPy's K gives up on far larger ones
    fall = _log_f(nu, s) - _log_f(nu, np.array(c))
    return np.where(s == c, 0.0, fall)  # NumPy may round an array and a lone number differently


def _log_f(nu: float, s: Array) -> Array:
    """ln f(s), plus a constant."""
    if nu >= matern.LARGE_ORDER:
        return matern.log_profile(nu, s)
    return np.log(matern.scaled_bessel(nu, nu, s)) - s


def peak_ratio(b: float, nu: float, c: float) -> float:
    """c^ν K_ν(c) / (c^b K_b(c)), for b below the order at which K overflows."""
    at_core = np.array(c)
    return float(matern.scaled_bessel(nu, nu, at_core) / matern.scaled_bessel(b, b, at_core))


@dataclass(frozen=True)
class Cored:
    """ψ, as a `profile.Family`."""

    nu: float
    c: float
    is_exponential = False
    smoothness = math.inf

    @property
    def extent(self) -> float:
        return matern.extent(max(self.nu, 0)) + self.c

    @property
    def flatness(self) -> float:
        return 2 * self.c / float(matern.decay_rate(self.nu, np.array(self.c)))

    @property
    def bending(self) -> tuple[float, float, float, float]:
        return 1.0, 2 * self.nu - 2, 1.0, self.c**2

    def log(self, x: Array) -> Array:
        return log_fall(self.nu, self.c, np.hypot(x, self.c))

    def decay_rate(self, x: Array) -> Array:
        x = np.minimum(x, 2 * self.extent)
        s = np.hypot(x, self.c)
        return x / s * matern.decay_rate(self.nu, s)

    def value(self, x: Array) -> Array:
        return np.exp(self.log(x))

    def slope(self, x: Array) -> Array:
        return -self.decay_rate(x) * self.value(x)

    def deficit(self, x: Array) -> Array:
        """Near the origin, −ln ψ = ∫ (−f′/f) ds is taken over ln s, from the core outwards."""
        result = -np.expm1(self.log(x))
        small = result < CANCELS
        span = np.log1p((x[small] / self.c) ** 2) / 2
        s = self.c * np.exp(span[:, None] * _NODES)
        result[small] = -np.expm1(-span * ((s * matern.decay_rate(self.nu, s)) @ _WEIGHTS))
        return result
