"""Monitors of the energy, the first state, the number of steps, and particles in a stream."""

import math

import numpy as np

from .._errors import SolverError
from .._grid import Grid, boundary
from .gauge import ALARM, Gauge
from .particle_system import ParticleSystem
from .run import Monitor, Run
from .steppers import Step
from .system import System

LARGE_DRIFT = 0.02  # a relative change in energy that earns a warning; 1% can go with a right u
BLOW_UP = 0.5  # and one that ends the run
LEAST_JACOBIAN = 1e-5  # J touches zero like (t − t₀)², so the steps would stall before it is less
EDGE_SPEED = 0.1  # of the largest speed: any more at the edge of the grid, and waves have arrived


class Energy(Monitor):
    """Records the drift in the energy, and stops a run that blows up."""

    def __init__(self, remedy: str) -> None:
        self.remedy = remedy

    def begin(self, run: Run) -> None:
        self.system: System = run.system
        self.at_first = self.system.energy(run.first)  # of this leg
        self.latest = run.first, self.at_first  # so that a step's energy is computed once
        if not np.isfinite(run.first.rate.sum() + self.at_first):
            raise SolverError("the rates overflow float64. Rescale the data")
        if run.steps_taken == 0:
            self.initial = self.at_first
            run.record.first_energy = run.record.first_energy or self.initial

    def _energy(self, step: Step) -> float:
        if self.latest[0] is not step:
            self.latest = step, self.system.energy(step)
        return self.latest[1]

    def _change(self, step: Step, before: float) -> float:
        return abs(self._energy(step) - before) / (abs(before) + self.system.energy_floor or 1.0)

    def check(self, step: Step) -> None:
        drift = self._change(step, self.at_first)
        if drift >= BLOW_UP:
            fate = f"went from {self.at_first:.4g} to {self._energy(step):.4g}"
        elif math.isnan(drift) or not np.isfinite(step.y.sum()):
            fate = "overflowed"
        else:
            return
        raise SolverError(f"it blew up in the next step: its energy {fate}. Use {self.remedy}")

    def observe(self, run: Run) -> None:
        run.record.drift = max(run.record.drift, self._change(run.last, self.initial))


class Drift(Monitor):
    """Warns when the drift that `Energy` records is large."""

    def __init__(self, remedy: str) -> None:
        self.remedy = remedy

    def observe(self, run: Run) -> None:
        if (drift := run.record.drift) > LARGE_DRIFT:
            doubt = f"the energy drifted by {drift:.1%}, which is inaccurate: use {self.remedy}"
            run.record.doubt("step", doubt, since=run.previous_time)


class Lag(Gauge):
    """A smaller drift does its harm slowly. A wave's speed goes like √H, so it loses its place."""

    def __init__(self, remedy: str, shortest: int, longest: int) -> None:
        super().__init__(shortest, longest)
        self.advice = f"a drift in the energy has put the waves out of place: use {remedy}"

    def look(self, run: Run, elapsed: float) -> bool:
        system, first = run.system, run.record.first_energy
        if system.has_wave(run.last):
            drift = abs(system.energy(run.last) - first) / (abs(first) + system.energy_floor)
            _, slope = system.peak_and_slope(run.last)
            run.record.wear(
                "step", drift / 2 * slope * elapsed / ALARM, self.advice, since=self.since
            )
        return True


class Inheritance(Monitor):
    """Warns of a first state that comes from a doubted run."""

    def begin(self, run: Run) -> None:
        if run.steps_taken == 0 and run.record.inherited >= 1:
            doubt = "this state comes from a run that had already gone wrong: see its warning"
            run.record.doubt("inherited", doubt, since=run.first.t)


class StepLimit(Monitor):
    """Stops a run that has taken too many steps."""

    def __init__(self, limit: float) -> None:
        self.limit = limit

    def observe(self, run: Run) -> None:
        if run.steps_taken >= self.limit and not run.is_finished:
            raise SolverError(
                f"the limit of {self.limit:,} steps was reached. Raise max_steps, or allow "
                "longer steps with a larger rtol or dt"
            )


class Stream(Monitor):
    """For particles in a stream: stops a flow that folds, and warns of waves at the grid's edge."""

    def __init__(self, system: ParticleSystem, grid: Grid) -> None:
        self.system = system
        self.edge = boundary(grid).ravel()

    def check(self, step: Step) -> None:
        state = self.system.state(step.y)
        assert state.jacobian is not None
        has_folded = state.jacobian.min() < LEAST_JACOBIAN
        if not has_folded and not self.edge.all():  # particles can cross while their J stays up
            has_folded = np.linalg.det(state.deformation()[~self.edge]).min() <= 0
        if has_folded:
            raise SolverError(
                "the Jacobian J reached zero, so the flow is no longer invertible. Use a smaller "
                "step or more particles; if the time stays the same, the wave is breaking"
            )

    def observe(self, run: Run) -> None:
        if run.steps_taken == 0 or "edge" in run.record.doubts:
            return
        speed = np.linalg.norm(self.system.unpack(run.last.rate)[0], axis=1)
        if self.system.has_wave(run.last) and speed[self.edge].max() > EDGE_SPEED * speed.max():
            doubt = "waves have reached the edge of the particle grid: enlarge the grid"
            run.record.doubt("edge", f"at t = {run.last.t:.6g}, {doubt}", since=run.previous_time)
