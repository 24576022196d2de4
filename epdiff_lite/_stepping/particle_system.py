"""The particles' equations of motion."""

import math
from functools import lru_cache

import numpy as np
from scipy.spatial.distance import pdist

from .._kernel import peak_of
from .._particles import Particles, sources
from .._radial.profile import Shape
from .._sums import direct
from .._sums.rates import divergence, rates
from .._sums.summation import Summation
from .._support.arrays import Array, Indices, distinct, longest
from .._support.frozen import replaced
from .steppers import Step
from .system import TIGHTEST, System

ENERGY_ROUNDING = 1e-14  # of G(0) Σ |p|², which is the size of the terms that cancel in H
FEW_PARTICLES = 1000  # up to here, a look at every pair costs less than a step
STRIDE = 4  # times a: particles that move less than this in a step cannot pass unnoticed
SAMPLE = 4  # particles of each of two kinds, at which a change in the velocity is sought
ASIDE = 0.5  # times a: how far from them, as well
TINY = np.finfo(float).tiny


@lru_cache(maxsize=32)
def _steepness(shape: Shape) -> float:
    """The largest slope of a kernel's shape, away from any cusp: about 1 for the conon."""
    x = np.geomspace(0.05, 50, 31)
    return float(np.max(shape.decay_rate(x) * np.exp(shape.log(x))))


class ParticleSystem(System):
    """y is q, then p, then J if there is a stream."""

    def __init__(self, start: Particles, summation: Summation) -> None:
        self.start = start
        self.kernel = start.kernel
        self.summation = summation
        parts = [start.q, start.p] + ([] if start.jacobian is None else [start.jacobian])
        self.y0 = np.concatenate(parts, axis=None)
        self.noise = summation.noise(len(start.q))
        self.energy_floor = ENERGY_ROUNDING * peak_of(self.kernel) * float(np.sum(start.p**2))
        # Particles at one point follow one of their number, since rounding would part them.
        first, position = distinct(start.q)
        self._leader_of = first[position]
        self._has_followers = len(first) < len(start.q)

    def unpack(self, y: Array) -> tuple[Array, Array, Array | None]:
        """Views of q, p and J in y, or of their rates in y′."""
        shape, n = self.start.q.shape, self.start.q.size
        q = y[:n].reshape(shape)
        p = y[n : 2 * n].reshape(shape)
        jacobian = y[2 * n :] if len(y) > 2 * n else None
        return q, p, jacobian

    def leaders(self) -> Indices:
        """The particles that follow no other."""
        return np.unique(self._leader_of)

    def join(self, follower: int, leader: int) -> None:
        """From now on, keep one leader and its followers at the position of another."""
        self._leader_of[self._leader_of == follower] = leader
        self._has_followers = True

    def positions(self, y: Array) -> Array:
        """q, with each follower at the position of its leader."""
        q = self.unpack(y)[0]
        return q[self._leader_of] if self._has_followers else q

    def rate(self, y: Array) -> Array:
        _, p, jacobian = self.unpack(y)
        sums = self.summation.at_particles(self.positions(y), sources(self.start, p, jacobian), p)
        dq, dp = rates(sums, p)
        if jacobian is None:
            return np.concatenate([dq, dp], axis=None)
        return np.concatenate([dq, dp, jacobian * divergence(sums)], axis=None)

    def state(self, y: Array) -> Particles:
        _, p, jacobian = self.unpack(y)
        return replaced(self.start, q=self.positions(y), p=p, jacobian=jacobian)

    def energy(self, at: Step) -> float:
        _, p, jacobian = self.unpack(at.y)
        u = self.unpack(at.rate)[0]
        return float(np.einsum("ia,ia", sources(self.start, p, jacobian), u) / 2)

    def peak_and_slope(self, at: Step) -> tuple[float, float]:
        u = self.unpack(at.rate)[0]
        peak = math.sqrt(np.einsum("ia,ia->i", u, u).max())
        return peak, peak * _steepness(self.summation.profile.shape) / self.kernel.a

    def change_in_velocity(self, y: Array, other: Array) -> float:
        """It is sought beside the particles that have changed most, where their slopes are felt."""
        (q, p, jacobian), (q2, p2, jacobian2) = self.unpack(y), self.unpack(other)
        w, w2 = sources(self.start, p, jacobian), sources(self.start, p2, jacobian2)
        shifts = (q2 - q) * np.abs(w).max(axis=1, keepdims=True)
        chosen = np.concatenate([longest(w2 - w, SAMPLE), longest(shifts, SAMPLE)])
        aside = (q2 - q)[chosen]
        aside *= ASIDE * self.kernel.a / np.maximum(np.linalg.norm(aside, axis=1), TINY)[:, None]
        points = np.concatenate([q[chosen], q[chosen] + aside])
        both = np.concatenate([q, q2]), np.concatenate([-w, w2])
        return float(np.abs(direct.at_points(self.summation.profile, *both, points)).max())

    def tolerances(self, rtol: float) -> tuple[Array, Array]:
        """Positions are measured against a; momenta against their own size, or the largest."""
        start, n = self.start, self.start.q.size
        largest = np.abs(start.p).max() or 1.0
        if start.kappa is not None:  # what matters is the wave, which may be far weaker
            wave = np.abs(sources(start, start.p, start.jacobian)).max()
            rtol = max(rtol * min(1.0, wave / largest), TIGHTEST)
        relative, absolute = np.full((2, len(self.y0)), rtol)
        relative[:n] = TIGHTEST  # the distance from the origin means nothing
        absolute[:n] *= self.kernel.a
        absolute[n : 2 * n] *= largest
        return relative, absolute

    def longest_step(self, y: Array, rate: Array) -> float:
        """Distant particles feel nothing of each other, so one long step could miss a meeting."""
        q, u, a = self.unpack(y)[0], self.unpack(rate)[0], self.kernel.a
        if len(q) > FEW_PARTICLES:
            return float(STRIDE * a / np.linalg.norm(np.ptp(u, axis=0)))
        time_to_close_halfway = (pdist(q) / 2 + a) / pdist(u)
        return float(np.fmin.reduce(time_to_close_halfway, initial=np.inf))
