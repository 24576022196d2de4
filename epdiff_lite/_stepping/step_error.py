"""The error of the time steps, estimated from the steps themselves.

The true solution satisfies, at k equally spaced times, the formula of the highest order

    Σ aᵢ y(tᵢ) = h Σ bᵢ y′(tᵢ) + O(h^(2k−1)),

which is the trapezium rule for k = 2 and Simpson's for k = 3. Computed values that gain an error δ
in each unit of time miss it by δ h Σ bᵢ. So with k large enough, the last few steps give δ for any
method, at no cost in evaluations. The errors that it makes in the velocity are added up.
"""

import math
from collections import deque
from collections.abc import Sequence
from functools import cache

import numpy as np

from .._support.arrays import Array, writable
from .gauge import ALARM, SELDOM, Gauge
from .run import Run
from .steppers import ORDER, STAGES, Method, Step, along
from .system import System

UNEVEN = 1e-6  # steps whose lengths differ by a larger share are not equal
TRAVEL = 40  # widths of a wave: part of an error is in its speed, and has doubled it by then
TOO_LONG = "the errors of the time steps have added up to too much: use a smaller dt"


@cache
def _formula(k: int) -> tuple[Array, Array]:
    """a and b, scaled so that Σ bᵢ = 1."""
    b = np.array([math.comb(k - 1, i) ** 2 for i in range(k)]) / math.comb(2 * k - 2, k - 1)
    harmonic = np.cumsum([0, *(1 / np.arange(1, k))])
    return 2 * b * (harmonic - harmonic[::-1]), b


def after_one_error(steps: Sequence[Step]) -> Array:
    """The last of some equal steps, plus the error that such a step makes."""
    a, b = _formula(len(steps))
    h = (steps[-1].t - steps[0].t) / (len(steps) - 1)
    terms = [writable(step.y) for step in steps] + [step.rate for step in steps]
    return along(steps[-1].y, np.concatenate([a, -h * b]), terms)


def _with_its_middle(system: System, start: Step, end: Step) -> list[Step]:
    """Three nodes from one step, for one evaluation. Simpson's rule then has order 4."""
    h = end.t - start.t
    y = (start.y + end.y) / 2 + h / 8 * (start.rate - end.rate)
    return [start, Step(start.t + h / 2, y, system.rate(y)), end]


class StepGauge(Gauge):
    """Warns when the errors of fixed steps add up to too much."""

    def __init__(self, method: Method, shortest: int, longest: int) -> None:
        super().__init__(shortest, longest)
        self.recent: deque[Step] = deque(maxlen=ORDER[method.name] // 2 + 2)
        self.patience = math.ceil(SELDOM / STAGES[method.name])  # steps, to wait for a full set
        self.looked_at = 0  # the number of steps then
        self.total = 0.0  # of the errors so far, over the peak

    def begin(self, run: Run) -> None:
        super().begin(run)
        self.recent.clear()

    def observe(self, run: Run) -> None:
        """Keep the latest steps that are of one length."""
        recent = self.recent
        if len(recent) > 1:
            before, h = recent[-1].t - recent[-2].t, run.last.t - recent[-1].t
            while len(recent) > 1 and abs(h - before) > UNEVEN * abs(h):
                recent.popleft()
        recent.append(run.last)
        super().observe(run)

    def look(self, run: Run, elapsed: float) -> bool:
        system, at, steps = run.system, run.last, list(self.recent)
        is_short = len(steps) != self.recent.maxlen
        if is_short and not run.is_finished and run.steps_taken < self.looked_at + self.patience:
            return False
        self.looked_at = run.steps_taken
        if system.has_wave(at):
            peak, slope = system.peak_and_slope(at)
            steps = _with_its_middle(system, *steps[-2:]) if is_short else steps
            change = system.change_in_velocity(at.y, after_one_error(steps))
            error = change / peak * elapsed / abs(at.t - steps[-2].t)
            self.total += error
            lag = self.total * slope * elapsed / TRAVEL
            run.record.wear("step", (error + lag) / ALARM, TOO_LONG, since=self.since)
        return True
