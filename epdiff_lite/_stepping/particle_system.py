"""The particles' equations of motion."""

import numpy as np
from scipy.spatial.distance import pdist

from .._kernel import peak_of
from .._particles import Particles, sources
from .._sums.rates import divergence, rates
from .._sums.summation import Summation
from .._support.arrays import Array, Indices, distinct
from .._support.frozen import replaced
from .steppers import Step
from .system import TIGHTEST, System

ENERGY_ROUNDING = 1e-14  # of G(0) Σ |p|², which is the size of the terms that cancel in H
NO_WAVE = 1e-10  # of that: the energy of a wave no higher than 1e-12 of the stream
FEW_PARTICLES = 1000  # up to here, a look at every pair costs less than a step
STRIDE = 4  # times a: particles that move less than this in a step cannot pass unnoticed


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

    def has_wave(self, at: Step) -> bool:
        """Whether the velocity is anything more than the rounding error of a stream."""
        return self.energy(at) > NO_WAVE * self.energy_floor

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
