"""The monitors that stop a run at a collision.

Only `CollisionWatch` finds one. It needs adaptive steps, which slow down by themselves as a gap
closes. Fixed steps could stride across, so `LookAhead` sends an adaptive run ahead of them.
"""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from ..._errors import SolverError
from ..._kernel import shape_of
from ..gauge import affordable_rest
from ..particle_system import ParticleSystem
from ..run import Monitor, Run
from ..steppers import Method, Step
from . import messages
from .detection import NEIGHBOURHOOD, Detector, Pair
from .regular import Approach, Contact, contact_of_a_cluster

# When the regular variables take over from the steps.
HANDOVER = 1e-7  # at this deficit, or gap over a, the steps and the series for D are both accurate
STALLING = 10  # or sooner, once rounding of the gap is so many tolerances and slows the steps down
WIDEST_HANDOVER = 1e-3  # times a; but no sooner than this, where the series has six digits
MOST_PAIRS = 32  # that are handed over together, as when symmetric data collide at several places

# How blurred a pair's closing speed may become.
LAST_CHANCE = 1e-5  # up to this blur, a pair with close neighbours waits in case they part
UNRESOLVED = 1e-3  # three digits are left, and the run cannot go on
STALLED = 1e6  # steps stall when the blur is so many times their tolerance,
LOOSE_RTOL = 1e-9  # so a tighter one is relaxed to this, which lets them reach UNRESOLVED
IDLE = 0.1  # but a gap that changes by less than this fraction in the whole run does no harm

# When fixed steps look ahead, and how far.
STEPS_AHEAD = 4  # a gap that would close within so many steps is too quick for them
SPEED_UP = 2  # a pair is ignored if it could close this much faster and still outlast the run
MOST_STEPS = 500  # then the fixed steps go on, and look ahead again later
LONGEST_REST = 64  # steps between two looks in a long run, while no gap closes in far more


def _is_idle(pair: Pair, run: Run) -> bool:
    return pair.rate * abs(run.horizon - run.first.t) <= IDLE


def _is_unresolved(pair: Pair, run: Run) -> bool:
    return not _is_idle(pair, run) and pair.blur > UNRESOLVED


class CollisionWatch(Monitor):
    """Stops adaptive steps when two particles collide, or can no longer be told apart.

    It follows only the fastest-closing pair. A pair that is about to collide soon becomes that one,
    since its rate grows without bound.
    """

    def __init__(self, method: Method) -> None:
        self.method = method

    def begin(self, run: Run) -> None:
        self.system: ParticleSystem = run.system
        self.rtol = self.method.tolerance(self.system.noise)
        self.detector = Detector(self.system)
        # The gap at which each pair was last handed over. It is not again until it has widened.
        self.examined: dict[tuple[int, int], float] = {}
        # A contact that is foreseen is raised only when the output times before it are stored.
        self.contact: Contact | None = None
        self.is_loosened = self.rtol >= LOOSE_RTOL

    def observe(self, run: Run) -> None:
        if run.is_at_horizon:
            return
        for pair in self.detector.closing_pairs(run.last, run.direction):
            if self.contact is None and self._is_due(run.last, pair):
                self.examined[pair.members] = pair.gap
                self.contact = self._foresee(run, pair)
            is_unresolved = _is_unresolved(pair, run)
            if self.contact and (is_unresolved or not _has_output_before(run, self.contact.time)):
                raise messages.collision_error(self.system, self.contact)
            if is_unresolved:
                raise messages.unresolved_error(pair)
            self._loosen_if_stalling(run, pair)

    def _is_due(self, at: Step, pair: Pair) -> bool:
        """Whether it is time to hand a pair over to the regular variables."""
        a = pair.kernel.a
        if shape_of(pair.kernel).smoothness >= 1:  # then a gap never closes
            return False
        if pair.gap <= self.examined.get(pair.members, 0.0):  # this approach is known already
            return False
        self.examined.pop(pair.members, None)  # if they were examined, they have parted since
        is_close = min(pair.deficit, pair.gap / a) < HANDOVER
        is_stalling = pair.rounding / pair.gap > STALLING * self.rtol
        if not (is_close or (is_stalling and pair.gap < WIDEST_HANDOVER * a)):
            return False
        return pair.blur > LAST_CHANCE or self.detector.is_isolated(at, pair)

    def _foresee(self, run: Run, pair: Pair) -> Contact | None:
        """The contact that a close pair is heading for, if there is one within the run."""
        at, detector = run.last, self.detector
        if not detector.is_head_on(at, pair):
            return None
        if not detector.is_isolated(at, pair):
            contact = contact_of_a_cluster(at, pair, run.direction)
            return contact if abs(contact.time - at.t) <= abs(run.horizon - at.t) else None
        # Any other pair that is about as close would stall the steps, so it is handed over too.
        pairs = [
            other
            for other in detector.closing_pairs(at, run.direction, most=MOST_PAIRS)
            if other.gap < NEIGHBOURHOOD * pair.gap and detector.is_head_on(at, other)
        ]
        return Approach(self.system, at, pairs, run.direction).contact(run.horizon)

    def _loosen_if_stalling(self, run: Run, pair: Pair) -> None:
        if self.is_loosened or _is_idle(pair, run):
            return
        if pair.blur > STALLED * self.rtol:
            run.steps_ahead = self.system.adaptive_steps(run.last, run.horizon, LOOSE_RTOL)
            self.is_loosened = True


def _has_output_before(run: Run, time: float) -> bool:
    next_output = run.times[len(run.states)]
    return bool(run.direction * (time - next_output) > 0)


class LookAhead(Monitor):
    """Keeps fixed steps from striding across a collision.

    When a gap is about to close head-on, the run branches. The branch takes adaptive steps, under a
    `CollisionWatch` and the given monitors. If it fails, its failure and its output are the run's.
    If it gets through it is forgotten, so a run that finishes has taken only fixed steps.
    """

    def __init__(self, method: Method, dt: float, monitors: Sequence[Monitor]) -> None:
        self.method = method
        self.dt = dt
        self.monitors = monitors

    def begin(self, run: Run) -> None:
        self.system: ParticleSystem = run.system
        self.detector = Detector(self.system)
        self.clear_until: float | None = None  # how far the last branch got
        self.next_look = run.steps_taken
        if run.steps_taken == 0:  # steps are never longer than the gaps between output times
            self.dt = min(self.dt, np.abs(np.diff(run.times)).max(), run.plan.renewal.interval)

    def observe(self, run: Run) -> None:
        if run.steps_taken < self.next_look or run.is_at_horizon:
            return
        rest: float = min(affordable_rest(run), LONGEST_REST)
        for pair in self.detector.closing_pairs(run.last, run.direction, aimed_only=True):
            if _is_unresolved(pair, run):
                raise messages.unresolved_error(pair)
            if self._is_too_quick(pair, run) and not self._is_known_to_be_clear(run):
                self.clear_until = self._go_ahead(run)
            rest = min(rest, 1 / (pair.rate * self.dt * STEPS_AHEAD**2))
        self.next_look = run.steps_taken + int(rest)

    def _is_too_quick(self, pair: Pair, run: Run) -> bool:
        time_to_close = 1 / pair.rate  # at the present speed
        time_left = abs(run.horizon - run.last.t)
        return time_to_close < min(STEPS_AHEAD * self.dt, SPEED_UP * time_left)

    def _is_known_to_be_clear(self, run: Run) -> bool:
        return self.clear_until is not None and run.direction * (self.clear_until - run.last.t) > 0

    def _go_ahead(self, run: Run) -> float:
        """Follow a branch for at least one step's time, and until no gap is too quick."""
        watch = CollisionWatch(self.method)
        watch.begin(run)
        steps = self.system.adaptive_steps(run.last, run.horizon, watch.rtol)
        branch = run.branch(steps, [*self.monitors, watch])
        try:
            for step in islice(branch.follow_leg(), MOST_STEPS):
                if abs(step.t - run.last.t) >= self.dt:
                    pairs = self.detector.closing_pairs(step, run.direction, aimed_only=True)
                    if not any(self._is_too_quick(pair, branch) for pair in pairs):
                        break
        except SolverError as error:
            branch.attach_to(error)
            raise
        return branch.last.t
