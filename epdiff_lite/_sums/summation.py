"""Choose between the direct and the fast sums, and hold the fast ones to their accuracy."""

import math

import numpy as np

from .._radial.profile import Profile
from .._support import checks as check
from .._support.arrays import Array, writable
from . import direct, line, multipole
from .spot_check import SpotCheck

METHODS = "auto", "direct", "fast"
FINEST = 1e-10  # the range of accuracies that a fast sum offers
COARSEST = 1e-3
MARGIN = 2.0  # a sample only estimates the error, so we aim this far below what is asked

# How the error of a multipole sum falls with its order, as measured on uniform clouds.
LOW_ORDER = 4
LOW_ORDER_ERROR = 8e-3
GAIN_PER_ORDER = 5.5
SURE_GAIN_PER_ORDER = 5.0  # assumed after a failure, so that one more try is enough
HIGHEST_ORDER = 20  # the series have reached rounding error

# The measured costs of the other sums, in units of one pair of the direct sum among particles.
COST_OF_A_POINT_PAIR = 0.75  # a velocity at another point needs no gradient
LINE_SETUP, LINE_PER_POINT = 2.5e4, 50
MULTIPOLE_SETUP, MULTIPOLE_PER_TERM = 3e6, 10  # a point has order² terms


class Summation:
    """A way to evaluate Σⱼ G(|x − qⱼ|) wⱼ. `method` is "auto", "direct" or "fast"."""

    def __init__(self, profile: Profile, dim: int, method: str, accuracy: float) -> None:
        self.profile = profile
        self.dim = dim
        self.method = check.choice("summation", method, METHODS)
        self.accuracy = check.positive("accuracy", accuracy)
        if not FINEST <= self.accuracy <= COARSEST:
            raise ValueError(
                f"accuracy must be from {FINEST:g} to {COARSEST:g}, not {self.accuracy:g}; "
                'summation="direct" is exact to rounding error'
            )
        has_fast_method = dim == 2 or (dim == 1 and profile.shape.is_exponential)
        if not has_fast_method:
            if self.method == "fast":
                raise ValueError(
                    f"no fast summation exists for this kernel in {dim}-D, only for 2-D and for "
                    'b = 1 in 1-D: use summation="direct" or "auto"'
                )
            self.method = "direct"

    def at_particles(self, q: Array, w: Array, p: Array) -> Array:
        """u and ∇u at the particles, shape (N, 1 + dim, dim).

        The accuracy holds for the rates q̇ and ṗ, which is why the momenta p are needed.
        """
        q, w = writable(q), writable(w)
        pairs = len(q) ** 2 / 2
        if self._prefers_fast(pairs, len(q), self._first_order):
            sums = self._fast(q, w, p, first=0, pairs=pairs)
            if sums is not None:
                return sums
        return direct.at_particles(self.profile, q, w)

    def at_points(self, q: Array, w: Array, x: Array) -> Array:
        """u at M points, shape (M, dim). A fast sum takes them for particles of no weight."""
        q, w = writable(q), writable(w)
        pairs = COST_OF_A_POINT_PAIR * len(q) * len(x)
        if len(x) and self._prefers_fast(pairs, len(q) + len(x), self._first_order):
            everyone = np.concatenate([q, x])
            weights = np.concatenate([w, np.zeros_like(x)])
            sums = self._fast(everyone, weights, np.zeros_like(weights), first=len(q), pairs=pairs)
            if sums is not None:
                return sums[len(q) :, 0]
        return direct.at_points(self.profile, q, w, x)

    def noise(self, size: int) -> float:
        """The relative error of the sums among so many particles, or zero if it is rounding."""
        is_multipole = self.dim == 2 and self._prefers_fast(size**2 / 2, size, self._first_order)
        return self.accuracy if is_multipole else 0.0

    @property
    def _first_order(self) -> int:
        """The order that is enough for most clouds."""
        return math.ceil(LOW_ORDER + math.log(LOW_ORDER_ERROR / self.accuracy, GAIN_PER_ORDER))

    def _prefers_fast(self, pairs: float, points: int, order: int) -> bool:
        """Whether to use a fast sum over so many points, in place of so many pairs."""
        if self.method != "auto":
            return self.method == "fast"
        if self.dim == 1:
            return pairs > LINE_SETUP + LINE_PER_POINT * points
        return pairs > MULTIPOLE_SETUP + MULTIPOLE_PER_TERM * order**2 * points

    def _fast(self, q: Array, w: Array, p: Array, first: int, pairs: float) -> Array | None:
        """The sums, accurate at the particles from `first` on; None if only a direct sum will do.

        Momenta may cancel, so no order is right for every cloud. The result is compared with exact
        sums at a sample of the particles, and if it falls short, the order rises.
        """
        if not np.isfinite(q.sum() + w.sum()):  # a step has blown up, and `solve` will say so
            return np.full((len(q), 1 + self.dim, self.dim), np.nan)
        if self.dim == 1:
            return line.at_particles(self.profile, q, w)

        order = self._first_order
        sums = multipole.at_particles(self.profile, q, w, order)
        telling = p if p.any() else sums[:, 0]  # points with no momentum are sampled by velocity
        spot_check = SpotCheck(self.profile, q, w, p, first, telling)
        while (shortfall := MARGIN * spot_check.relative_error(sums) / self.accuracy) > 1:
            more = math.log(MARGIN * shortfall, SURE_GAIN_PER_ORDER)  # a margin to spare
            order += math.ceil(min(more, HIGHEST_ORDER))  # the shortfall can be infinite
            if order > HIGHEST_ORDER or not self._prefers_fast(pairs, len(q), order):
                return None
            sums = multipole.at_particles(self.profile, q, w, order)
        return sums
