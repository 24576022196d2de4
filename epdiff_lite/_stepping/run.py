"""A run in progress, and the interfaces through which monitors watch it and renewals change it.

A run follows one set of unknowns for a *leg*. A renewal, such as remeshing, ends the leg and gives
the unknowns for the next. Most runs have only one.
"""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import SolverError
from .._solution import Solution
from .._support.arrays import Array
from .record import Record
from .steppers import Step

SAME_TIME = 1e-9  # of the interval: a leg that ends this near to an output time ends on it


class Monitor:
    """Watches a run. Any method may stop it, by raising SolverError with a cause and a remedy.

    Unless the error has a time of its own, its message is set after "the run stopped at t = ...: ",
    so it starts in lower case and has no final stop.
    """

    def begin(self, run: "Run") -> None:
        """Take up `run.system`, at the start of each leg."""

    def check(self, step: Step) -> None:
        """Judge a new step, before the run accepts it and draws any output from it."""

    def observe(self, run: "Run") -> None:
        """Look at the run, at the start of a leg and after each step that it accepts.

        This is the place to add to `run.record`, and to look ahead from `run.last`.
        """


class Renewal:
    """When a leg ends, and the state with which the next begins. This one never ends a leg."""

    interval = math.inf  # the longest that a leg may last

    def is_due(self, run: "Run") -> bool:
        """Whether to end the leg sooner than that: now."""
        return False

    def renewed(self, state: Any) -> tuple[Any, str | None]:
        """The new state, and any doubt about it."""
        return state, None


class Plan(NamedTuple):
    """How to run: a state's `System`, and the steps that take one through some times."""

    system: Callable[[Any], Any]
    steps: Callable[[Any, Step, Array], Iterator[Step]]
    renewal: Renewal
    monitors: Callable[[Any], Sequence[Monitor]]  # for the system of the first leg
    is_monitored: bool


class Run:
    """Takes steps until it has a state for each output time, and keeps what it has computed.

    Attributes
    ----------
    system : System
        The equations of this leg.
    first, last : Step
        The start of this leg, and the last sound step.
    steps_ahead : iterator of Step
        The steps from there to `horizon`, where this leg ends at the latest. A monitor may put
        others in their place.
    record : Record
        What the monitors have found.
    """

    def __init__(self, state: Any, times: Array, plan: Plan) -> None:
        self.times = times
        self.plan = plan
        self.direction = math.copysign(1, times[-1] - times[0])
        self.states = [state]
        self.record = Record(state, self.direction)
        self.steps_taken = 0
        self._begin_leg(state, float(times[0]))
        self.monitors = plan.monitors(self.system)

    def _begin_leg(self, state: Any, now: float) -> None:
        state, doubt = self.plan.renewal.renewed(state)
        system, stops = self.plan.system(state), self._stops(now)
        first = Step(now, system.y0, system.rate(system.y0))
        self.system, self.first, self.last = system, first, first
        self.previous_time = now  # where the last step began
        self.horizon = float(stops[-1])
        self.steps_ahead = self.plan.steps(system, first, stops)
        if doubt and self.plan.is_monitored:
            self.record.doubt("renewal", f"at t = {now:.6g}, {doubt}", since=now)

    def _stops(self, now: float) -> Array:
        """The times on which a leg's steps must land: its start, its outputs and its end."""
        ahead, interval = self.times[len(self.states) :], self.plan.renewal.interval
        distances = np.abs(ahead - now) / interval
        stops = [now, *ahead[distances <= 1 + SAME_TIME]]
        if distances[-1] > 1 + SAME_TIME and abs(stops[-1] - now) < interval * (1 - SAME_TIME):
            stops.append(now + self.direction * interval)
        return np.array(stops)

    @property
    def is_finished(self) -> bool:
        return len(self.states) == len(self.times)

    @property
    def is_at_horizon(self) -> bool:
        return self.last.t == self.horizon

    def follow(self) -> Iterator[Step]:
        """Take the steps of every leg, and yield each one that is accepted."""
        while True:
            for monitor in self.monitors:
                monitor.begin(self)
            for step in self.follow_leg():
                yield step
                if self.plan.renewal.is_due(self):
                    break
            if self.is_finished:
                return
            try:
                self._begin_leg(self.system.state(self.last.y), self.last.t)
            except ValueError as error:  # the particles have spread too far
                raise SolverError(str(error)) from None

    def follow_leg(self) -> Iterator[Step]:
        """The same, as far as the horizon."""
        self._let_monitors_observe()
        while not self.is_at_horizon:
            step = next(self.steps_ahead)
            for monitor in self.monitors:
                monitor.check(step)
            self._accept(step)
            self._let_monitors_observe()
            yield step

    def _let_monitors_observe(self) -> None:
        for monitor in self.monitors:
            monitor.observe(self)

    def _accept(self, step: Step) -> None:
        """Keep the state at each output time that the step has reached."""
        interpolant = None
        while not self.is_finished:
            time = self.times[len(self.states)]
            if self.direction * (time - step.t) > 0:
                break
            if time == step.t or step.interpolant is None:  # fixed steps land on the output times
                y = step.y
            else:
                interpolant = interpolant or step.interpolant()
                y = interpolant(time)
            self.states.append(self.system.state(y))
        self.previous_time = self.last.t
        self.last = step
        self.steps_taken += 1

    def branch(self, steps: Iterator[Step], monitors: Sequence[Monitor]) -> "Run":
        """A run with the same past, which goes on by other steps and leaves this one as it is."""
        other = copy.copy(self)
        other.steps_ahead = steps
        other.monitors = monitors
        other.states = self.states.copy()
        other.record = self.record.copy()
        return other

    def solution(self) -> Solution:
        """The output so far."""
        t, record = self.times[: len(self.states)], self.record
        states = [self.states[0], *map(record.stamped, self.states[1:], t[1:])]
        trusted = record.trusted_until(self.last.t) if self.plan.is_monitored else None
        return Solution(t, states, self.steps_taken, record.drift, trusted_until=trusted)

    def attach_to(self, error: BaseException) -> None:
        """Give an exception the time and all that has been computed, unless a branch has."""
        if getattr(error, "solution", None) is not None:
            return
        now = self.last.t
        if isinstance(error, SolverError):
            sentences = [str(error)]
            if error.time is None:
                sentences = [f"the run stopped at t = {now:.6g}: {error}."]
            sentences += [f"Earlier, {doubt}." for doubt in self.record.doubts.values()]
            error.args = (" ".join(sentences),)
        attributes = vars(error)  # a KeyboardInterrupt declares none of these
        attributes["solution"] = self.solution()
        attributes["checkpoint"] = now, self.record.stamped(self.system.state(self.last.y), now)
        if attributes.get("time") is None:
            attributes["time"] = now
        error.add_note(
            "What was computed is in this exception's `solution` and `checkpoint`. "
            "At a prompt, the exception is `sys.last_value`."
        )
