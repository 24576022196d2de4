"""Keep a particle from falling through the peak that pushes it.

A light particle ahead of a peak is approached ever more closely, and never passed. But once the gap
is below the error of a step, it can change sign, and behind the peak the particle is left to fall
away. So two particles that meet, to within rounding, are joined and move on as one. That shifts
the lighter by no more than the error that made them cross.
"""

import math

import numpy as np

from .._support.arrays import Array, Indices
from .._support.compiling import compiled
from .particle_system import ParticleSystem
from .run import Monitor, Run
from .steppers import Step

ODD_DIRECTION = np.array([1.0, 0.7548776662466927, 0.5698402909980532])  # along no grid's lines
# Rounding takes a pair off its line, by at most so many units in the last place of a coordinate.
ULPS_AT_FIRST = 100
ULPS_PER_STEP = 4


@compiled()
def _squared_miss(old: Array, new: Array) -> float:
    """How near to zero a separation passes, on a straight way from `old` to `new`."""
    toward = travel = 0.0
    for axis in range(len(old)):
        toward += old[axis] * (old[axis] - new[axis])
        travel += (old[axis] - new[axis]) ** 2
    if toward <= 0:  # the two were parting
        return math.inf
    share, total = min(toward / travel, 1.0), 0.0
    for axis in range(len(old)):
        total += (old[axis] + share * (new[axis] - old[axis])) ** 2
    return total


@compiled()
def _first_meeting(
    order: Indices, before: Array, after: Array, p: Array, direction: Array, ulps: int, a: float
) -> tuple[int, bool]:
    """The first place in `order` at which neighbours have met, or −1; and whether it needs sorting.

    Opposed particles are left out: they collide.
    """
    needs_sorting, off_line = False, ulps * np.spacing(max(after.max(), -after.min(), a))
    old, new = np.empty(len(direction)), np.empty(len(direction))
    for place in range(len(order) - 1):
        i, j = order[place], order[place + 1]
        along = alignment = overlap = square = 0.0
        for axis in range(len(direction)):
            old[axis] = before[j, axis] - before[i, axis]
            new[axis] = after[j, axis] - after[i, axis]
            along += new[axis] * direction[axis]
            alignment += p[i, axis] * p[j, axis]
            overlap += old[axis] * new[axis]
            square += new[axis] ** 2
        needs_sorting |= along < 0
        may_have_met = overlap <= 0 or square <= off_line**2
        if may_have_met and alignment >= 0 and _squared_miss(old, new) <= off_line**2:
            return place, True
    return -1, needs_sorting


class KeepOrder(Monitor):
    """Joins particles that have passed through each other.

    It sorts them along one direction. Two that cross on a line are then neighbours in that order.
    """

    def begin(self, run: Run) -> None:
        system: ParticleSystem = run.system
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
        while True:  # a peak can pass several particles in one step
            place, needs_sorting = _first_meeting(
                self.order, self.before, after, p, self.direction, self.ulps, self.system.kernel.a
            )
            if place < 0:
                break
            self._join(place, p)
        self.before = after
        if needs_sorting:
            self.order = self._sorted(self.order, after)

    def _join(self, place: int, p: Array) -> None:
        """The lighter of two neighbours in the order follows the heavier, and leaves the order."""
        follower, leader = sorted(self.order[place : place + 2], key=lambda i: p[i] @ p[i])
        self.system.join(follower, leader)
        self.order = self.order[self.order != follower]
