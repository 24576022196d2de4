"""Follow a head-on pair to contact, in variables that stay regular.

They are v = (r/a)^(1−ν), which passes through zero at a finite rate if ν < 1, and the pair's energy
of interaction E = −Δ p₁·p₂, where Δ = G(0) − G(r) is the *drop*. With the total momentum
P = p₁ + p₂ and the relative momentum p = (p₁ − p₂)/2, a head-on pair has p² Δ = E + Δ |P|²/4. The
rest of the flow stretches its gap at a rate S, the strain. Then

    ṙ = S r − 2 Δ |p|,      Ė = S (E r Δ′/Δ − 2 p² Δ) − Δ P·Ṗ/2.

book/05-collisions.md treats a pair that is alone, for which S = 0 and P is constant.
"""

import math
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from ..._errors import SolverError
from ..._kernel import peak_of
from ..._particles import sources
from ..._support.arrays import Array
from .. import steppers
from ..particle_system import ParticleSystem
from ..steppers import Step
from .detection import Pair

TOLERANCE = 1e-8  # of the steps, which cover only the last moments of a run
MOST_STEPS = 500  # a pair that has not met after so many is being held apart


class Contact(NamedTuple):
    """When two particles meet, and which they are."""

    time: float
    members: tuple[int, int]


def _series(nu: float, v: Any) -> tuple[float, Any]:
    """The terms of D = (r/a)^(2ν) (leading − second), whose relative error is of order r²."""
    leading = math.gamma(1 - nu) / math.gamma(1 + nu) / 4**nu
    second = v * v / (4 - 4 * nu)
    return leading, second


def contact_of_a_cluster(at: Step, pair: Pair, direction: float) -> Contact:
    """For a pair in a cluster that shrinks to a point: by a pair's law, at its present speed.

    Alone, v̇ is proportional to √(leading − second), so v = A sin(angle) with the angle falling at a
    steady rate. The present value of −v̇/v, which is (1 − ν) times the pair's rate, fixes that rate.
    """
    nu, a = pair.kernel.nu, pair.kernel.a
    leading, second = _series(nu, (pair.gap / a) ** (1 - nu))
    angle = math.asin(math.sqrt(second / leading))
    angular_speed = (1 - nu) * pair.rate * math.tan(angle)
    return Contact(at.t + direction * angle / angular_speed, pair.members)


class Approach:
    """The whole system, with some head-on pairs held in the regular variables.

    Its unknowns z are the system's y, then v for each pair, then E for each pair. The other
    particles feel a pair only through its total momentum P and its dipole moment p r. So in y its
    two particles keep their present gap, as *stand-ins* with the same total and the same moment.
    """

    def __init__(
        self, system: ParticleSystem, at: Step, pairs: list[Pair], direction: float
    ) -> None:
        self.system = system
        self.direction = direction
        self.nu, self.a, self.peak = system.kernel.nu, system.kernel.a, peak_of(system.kernel)
        self.members = np.array([pair.members for pair in pairs])

        q, p, _ = system.unpack(at.y)
        i, j = self.members.T
        self.fixed_gap = np.array([pair.gap for pair in pairs])
        self.fixed_drop = self.peak * np.array([pair.deficit for pair in pairs])
        self.line = (q[i] - q[j]) / self.fixed_gap[:, None]

        v = (self.fixed_gap / self.a) ** (1 - self.nu)
        energy = -self.fixed_drop * np.sum(p[i] * p[j], axis=1)
        z = np.concatenate([at.y, v, energy])
        # The last steps can be shorter than the rounding of the time, so they have their own clock.
        self.origin, self.start = at.t, Step(0.0, z, self.rate(z))

    def _unpack(self, z: Array) -> tuple[Array, Array, Array]:
        """Views of y, v and E."""
        size = len(self.system.y0)
        v, energy = z[size:].reshape(2, -1)
        return z[:size], v, energy

    def rate(self, z: Array) -> Array:
        nu, a = self.nu, self.a
        i, j = self.members.T
        y, v, energy = self._unpack(z.copy())
        p = self.system.unpack(y)[1]

        # The true pairs.
        leading, second = _series(nu, v)
        smooth = self.peak * (leading - second)  # Δ/(r/a)^(2ν)
        drop = smooth * abs(v) ** (2 * nu / (1 - nu))
        total = p[i] + p[j]
        kinetic = energy + drop * np.sum(total**2, axis=1) / 4  # p² Δ
        dipole = -self.direction * a * v * np.sqrt(kinetic / smooth)  # p r

        # Their stand-ins, and everything else, move by the ordinary equations.
        relative = (dipole / self.fixed_gap)[:, None] * self.line
        p[i] = total / 2 + relative
        p[j] = total / 2 - relative
        dy = self.system.rate(y)
        dq, dp, _ = self.system.unpack(dy)
        strain = self._strain(y, dq)

        # Both stand-ins follow the true pair's centre, which feels the true G(r).
        correction = (self.fixed_drop - drop)[:, None] * total
        dq[i] = dq[j] = (dq[i] + dq[j] + correction) / 2
        dp[i] = dp[j] = (dp[i] + dp[j]) / 2

        dv = (1 - nu) * (strain * v - 2 * self.direction * np.sqrt(kinetic * smooth) / a)
        log_slope = 2 * (nu * leading - second) / (leading - second)  # r Δ′/Δ
        de = strain * (log_slope * energy - 2 * kinetic) - drop * np.sum(total * dp[i], axis=1)
        return np.concatenate([dy, dv, de])

    def _strain(self, y: Array, dq: Array) -> Array:
        """The rate at which the other particles stretch each pair's gap."""
        q, p, jacobian = self.system.unpack(y)
        w = sources(self.system.start, p, jacobian)
        strain = np.empty(len(self.members))
        for k, two in enumerate(self.members):
            own = self.system.summation.at_particles(q[two], w[two], p[two])[:, 0]
            first, second = dq[two] - own
            strain[k] = (first - second) @ self.line[k] / self.fixed_gap[k]
        return strain

    def contact(self, end: float) -> Contact | None:
        """The first meeting of one of the pairs, or None if none is found before `end`."""
        tolerance = max(TOLERANCE, self.system.noise)
        relative, absolute = self.system.tolerances(tolerance)
        regular = self.start.y[len(self.system.y0) :]
        relative = np.append(relative, np.full(len(regular), tolerance))
        absolute = np.append(absolute, tolerance * regular)

        steps = steppers.adaptive(self.rate, self.start, end - self.origin, relative, absolute)
        before = self.start
        try:
            for at in islice(steps, MOST_STEPS):
                if self._unpack(at.y)[1].min() <= 0:
                    return self._contact_within(before.t, at)
                before = at
        except SolverError:  # something else became singular first, and the run will meet it
            pass
        return None

    def _contact_within(self, since: float, step: Step) -> Contact:
        assert step.interpolant is not None
        z = step.interpolant()

        def v(t: float) -> Array:
            return self._unpack(step.y if t == step.t else z(t))[1]  # z might round across zero

        time = brentq(lambda t: v(t).min(), since, step.t, xtol=math.ulp(0))
        i, j = self.members[v(time).argmin()].tolist()
        return Contact(self.origin + time, (i, j))
