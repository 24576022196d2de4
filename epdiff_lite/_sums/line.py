"""The sums of `direct` for the exponential kernel on a line, exactly, by one sweep each way.

Its plain twin is `particle_rates` in epdiff_lite/plain.py.
"""

import math

import numpy as np

from .._radial.profile import Profile
from .._support.arrays import Array, merge
from .._support.compiling import compiled


@compiled()
def _sweep(gaps: Array, w: Array) -> Array:
    """Σ exp(−distance) wⱼ over all j < i, each sum from the one before."""
    behind = np.zeros_like(w)
    for i in range(1, len(w)):
        behind[i] = math.exp(-gaps[i - 1]) * (behind[i - 1] + w[i - 1])
    return behind


def at_particles(profile: Profile, q: Array, w: Array) -> Array:
    """The sums, shape (N, 2, 1)."""
    x, weights, position = merge(q, w)
    gaps = np.diff(x[:, 0]) / profile.length
    own = weights[:, 0]
    left = _sweep(gaps, own)
    right = _sweep(gaps[::-1].copy(), own[::-1].copy())[::-1]
    velocity = left + own + right
    slope = (right - left) / profile.length
    return profile.peak * np.stack([velocity, slope], axis=1)[position, :, None]
