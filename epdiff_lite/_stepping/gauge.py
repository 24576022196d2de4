"""Monitors that estimate an error now and then, and add it to the run's wear."""

from abc import ABC, abstractmethod

from .run import Monitor, Run

ALARM = 0.05  # of the peak: the estimated error that earns a warning, which is a wear of 1

# Evaluations of the rates between two looks, so that a gauge costs about 2%.
SELDOM = 32  # for a look that costs about as much as an evaluation,
OFTEN = 8  # for one that samples a few particles,
RARELY = 1024  # and for any in a long run, whose steps may be far quicker than a look


def affordable_rest(run: Run) -> int:
    """The steps that may pass unseen: a sixteenth of those so far, and more in a very long run."""
    return run.steps_taken // 16 + max(run.steps_taken - 256, 0) // 8


class Gauge(Monitor, ABC):
    """Looks every so many steps, and at the end, which keeps its cost down.

    It starts with a look every `shortest` steps. As a run grows long, that grows to `longest`.
    """

    def __init__(self, shortest: int, longest: int) -> None:
        self.shortest, self.longest = shortest, longest
        self.since = 0.0  # the time of the last look
        self.next_look = shortest

    def begin(self, run: Run) -> None:
        if run.steps_taken == 0:
            self.since = run.last.t

    def observe(self, run: Run) -> None:
        if run.last is run.first or not (run.is_finished or self._is_due(run)):
            return
        if self.look(run, abs(run.last.t - self.since)):
            stride = min(max(affordable_rest(run), self.shortest), self.longest)
            self.since, self.next_look = run.last.t, run.steps_taken + stride

    def _is_due(self, run: Run) -> bool:
        """A look waits for a leg's end if that is near, since the particles are worst there."""
        if run.steps_taken < self.next_look:
            return False
        left = abs(run.horizon - run.last.t)
        return left == 0 or left >= abs(run.last.t - self.since) / 2

    @abstractmethod
    def look(self, run: Run, elapsed: float) -> bool:
        """Judge the time since the last look; or return False, to be asked again after a step."""
