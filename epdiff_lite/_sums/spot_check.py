"""Estimate the error of approximate sums from exact ones at a sample of the particles."""

import math

import numpy as np

from .._radial.profile import Profile
from .._support.arrays import Array, longest
from . import direct
from .rates import rates

SAMPLE = 24  # particles of each of two kinds; their exact sums are a few percent of the work


class SpotCheck:
    """Exact sums at a sample of the particles from `first` on, which have momenta p.

    Those with the longest `vectors`, where the error may be concentrated, stand for themselves. A
    fixed random draw stands for the rest.
    """

    def __init__(
        self, profile: Profile, q: Array, w: Array, p: Array, first: int, vectors: Array
    ) -> None:
        population = len(q) - first
        size = min(SAMPLE, population)
        heavy = longest(vectors[first:], size)
        drawn = np.random.default_rng(0).choice(population, size, replace=False)
        self.sample = np.union1d(heavy, drawn)
        self.stands_for = np.where(np.isin(self.sample, heavy), 1.0, population / size)
        self.exact = direct.at_some(profile, q, w, first + self.sample)
        self.first = first
        self.p = p[first:]

    def relative_error(self, sums: Array) -> float:
        """The larger of the errors that the sample suggests for q̇ and ṗ, in the 2-norm."""
        sums = sums[self.first :]
        errors = rates(sums[self.sample] - self.exact, self.p[self.sample])
        worst = 0.0
        for error, whole in zip(errors, rates(sums, self.p), strict=True):
            error_norm = math.sqrt(self.stands_for @ (error**2).sum(axis=1))
            norm = math.sqrt(np.einsum("ia,ia", whole, whole))
            worst = max(worst, error_norm / max(norm, math.ulp(0)))
        return worst
