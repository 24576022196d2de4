"""Keep a particle from falling through the peak that pushes it.

A light particle ahead of a peak is approached ever more closely, and never passed. But once the gap
is below the error of a step, it can change sign, and behind the peak the particle is left to fall
away. So when two particles change places along one line, they are joined, and move on as one. That
shifts the lighter by no more than the error that made them cross.
"""

import math

import numpy as np

from .._support.arrays import Array, Indices
from .._support.compiling import compiled
from .particle_system import ParticleSystem
from .run import Monitor
from .steppers import Step

ODD_DIRECTION = np.array([1.0, 0.7548776662466927, 0.5698402909980532])  # along no grid's lines
# Rounding takes a pair off its line, by at most so many units in the last place of a coordinate.
ULPS_AT_FIRST = 100
ULPS_PER_STEP = 4


@compiled()
def _dot(x: Array, y: Array) -> float:
    total = 0.0
    for axis in range(len(x)):
        total += x[axis] * y[axis]
    return total


@compiled()
def _crossings(
    order: Indices, before: Array, after: Array, p: Array, direction: Array, off_line: float
) -> tuple[bool, int]:
    """Whether `order` is out of date; and the first place in it, or −1, at which two neighbours
    have passed through each other. Opposed ones are left out: they collide.
    """
    has_changed = False
    old, change = np.empty(len(direction)), np.empty(len(direction))
    for place in range(len(order) - 1):
        i, j = order[place], order[place + 1]
        if _dot(after[j], direction) >= _dot(after[i], direction):
            continue
        has_changed = True
        # Their separation went from `old` to `old + change`. How near to zero did it pass?
        for axis in range(len(direction)):
            old[axis] = before[j, axis] - before[i, axis]
            change[axis] = after[j, axis] - after[i, axis] - old[axis]
        share = min(max(-_dot(old, change) / _dot(change, change), 0.0), 1.0)
        squared_miss = 0.0
        for axis in range(len(direction)):
            squared_miss += (old[axis] + share * change[axis]) ** 2
        if squared_miss <= off_line**2 and _dot(p[i], p[j]) >= 0:
            return True, place
    return has_changed, -1


class KeepOrder(Monitor):
    """Joins particles that have passed through each other.

    It sorts them along one direction. Two that cross on a line are then neighbours in that order.
    """

    def __init__(self, system: ParticleSystem) -> None:
        self.system = system
        self.direction = ODD_DIRECTION[: system.kernel.dim]
        self.ulps = ULPS_AT_FIRST
        self.before = system.positions(system.y0)
        self.order = self._sorted(system.leaders(), self.before)

    def _sorted(self, particles: Indices, q: Array) -> Indices:
        return particles[np.argsort(np.einsum("ia,a", q, self.direction)[particles])]

    def check(self, step: Step) -> None:
        after, p, _ = self.system.unpack(step.y)
        self.ulps += ULPS_PER_STEP
        off_line = self.ulps * math.ulp(max(np.abs(after).max(), self.system.kernel.a))
        while True:  # a peak can pass several particles in one step
            has_changed, place = _crossings(
                self.order, self.before, after, p, self.direction, off_line
            )
            if place < 0:
                break
            self._join(place, p)
        self.before = after
        if has_changed:
            self.order = self._sorted(self.order, after)

    def _join(self, place: int, p: Array) -> None:
        """The lighter of two neighbours in the order follows the heavier, and leaves the order."""
        follower, leader = sorted(self.order[place : place + 2], key=lambda i: p[i] @ p[i])
        self.system.join(follower, leader)
        self.order = self.order[self.order != follower]
