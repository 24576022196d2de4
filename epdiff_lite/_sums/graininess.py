"""How far a sum over a lattice of particles is from the integral that it stands for.

Leave out every other particle along one axis of the lattice, and double the rest. The velocity
changes by Σⱼ (−1)ʲ G(|x − qⱼ|) wⱼ. If the error of the sum falls as the spacing to some order, that
change is 2^order − 1 times the error, by Richardson's argument. The lattice may have moved with the
flow: only the particles' labels are used.
"""

import numpy as np

from .._radial.profile import Profile
from .._support.arrays import Array, longest, writable
from . import direct

SAMPLE = 8  # particles of each of two kinds at which the change is found
SPIKE = 20  # one weight, or two side by side, so many times those around them make a point mass


class Graininess:
    """For weights w, shape (N, dim), on a lattice of the given shape."""

    def __init__(self, profile: Profile, shape: tuple[int, ...], w: Array, order: float) -> None:
        self.profile = profile
        self.gain = 2**order - 1
        size = np.linalg.norm(w, axis=1).reshape(shape)
        self.signs = [_signs(size, axis).reshape(-1, 1) for axis in range(len(shape))]

    def error(self, q: Array, w: Array, u: Array) -> float:
        """The error in the velocity, judged at the particles with the largest w and u."""
        points = q[np.union1d(longest(w, SAMPLE), longest(u, SAMPLE))]
        q = writable(q)
        changes = [direct.at_points(self.profile, q, signs * w, points) for signs in self.signs]
        change = np.linalg.norm(changes, axis=-1).sum(axis=0)
        if q.shape[1] == 1:
            change = np.minimum(change, self._cost_of_merging(q, w, points))
        return float(change.max() / self.gain)

    def _cost_of_merging(self, q: Array, w: Array, points: Array) -> Array:
        """On a line: how u would change if the lighter of two neighbours joined the other.

        A peakon that forms there gathers its momentum into one or two particles. Leaving one out
        would then change much, but they are exact, and this second estimate says so.
        """
        gaps = np.abs(np.diff(q, axis=0)) / self.profile.length
        x = np.clip(gaps, np.finfo(float).tiny, self.profile.shape.extent)
        deficit = np.abs(np.expm1(self.profile.shape.log(x)))
        lighter = np.minimum(np.abs(w[:-1]), np.abs(w[1:]))
        return direct.at_points(self.profile, q[:-1], lighter * deficit, points)[:, 0]


def _signs(size: Array, axis: int) -> Array:
    """±1 in turn along an axis. A point mass is exact, so only the background counts there."""
    size = np.moveaxis(size, axis, -1)
    padded = np.pad(size, [(0, 0)] * (size.ndim - 1) + [(2, 2)])
    background = (padded[..., :-4] + padded[..., 4:]) / 2
    lesser_neighbour = np.minimum(padded[..., 1:-3], padded[..., 3:-1])
    is_spike = size > SPIKE * np.maximum(background, lesser_neighbour)
    share = np.divide(background, size, out=np.ones_like(size), where=is_spike)
    return np.moveaxis(share * (-1.0) ** np.arange(size.shape[-1]), -1, axis)
