"""Monitors that warn when a run stops representing the flow. The energy cannot tell that.

A small error in speed becomes a large one in position, so they add up what they see along the way.
The constants were calibrated against resolved runs: see docs/monitors.md.
"""

from abc import ABC, abstractmethod

import numpy as np

from .._grid import Grid
from .._particles import sources, starting_momenta
from .._sums.graininess import Graininess
from .._support.arrays import Array
from .field_system import FieldSystem
from .particle_system import ParticleSystem
from .run import Monitor, Run
from .steppers import Step

GRAIN = 0.05  # of the peak: the error in the particles' velocity that earns a warning
GRAIN_TRAVEL = 6.25  # times a: over this distance, a steady error in speed does as much harm again

# A field's highest modes earn a warning if they hold this much while the wave travels a distance a,
# or twice as much for half the distance. A wave too faint to move itself is linear, and is exact.
TOP_ENERGY = 0.003  # the share of the energy in the top tenth of the modes
TOP_SLOPE = 0.2  # the slope in the top fifth, in units of the peak over a

EDGE = 0.04  # of the peak: a velocity at the edge of the box that earns a warning
QUIET = 0.1  # of the peak. Data are localised along an axis if they are below this
QUIET_SHARE = 0.25  # on this share of it, at its ends. For 1 − cos x the share is a fifth.


class Gauge(Monitor, ABC):
    """A monitor that looks only every few steps and at the end, which keeps its cost down."""

    def __init__(self, steps_between_looks: int) -> None:
        self.steps_between_looks = steps_between_looks
        self.last_look: float | None = None  # the time of the last look that found nothing

    def observe(self, run: Run) -> None:
        name = type(self).__name__
        if self.last_look is None:
            self.last_look = run.last.t
            return
        is_due = run.steps_taken % self.steps_between_looks == 0 or run.is_finished
        if is_due and name not in run.doubts:
            if doubt := self.look(run.last, abs(run.last.t - self.last_look)):
                run.doubt(name, f"after t = {self.last_look:.6g}, {doubt}", since=self.last_look)
            self.last_look = run.last.t

    @abstractmethod
    def look(self, at: Step, elapsed: float) -> str | None:
        """What is wrong, with its remedy, or None. `elapsed` is the time since the last look."""


class ParticleResolution(Gauge):
    """Warns when particles that started on a grid no longer resolve the flow."""

    def __init__(self, system: ParticleSystem, grid: Grid, steps_between_looks: int) -> None:
        super().__init__(steps_between_looks)
        self.system = system
        start = system.start
        # Momentum gathers on fronts, along which a sum converges more slowly than over a lattice.
        order = 2 * system.kernel.nu + 1
        initial = sources(start, starting_momenta(start), np.ones(len(start.q)))
        self.graininess = Graininess(system.summation.profile, grid.shape, initial, order)
        self.worst = 0.0  # relative error in the velocity
        self.built_up = 0.0

    def look(self, at: Step, elapsed: float) -> str | None:
        system = self.system
        _, p, jacobian = system.unpack(at.y)
        u = system.unpack(at.rate)[0]
        peak = np.sqrt(np.einsum("ia,ia->i", u, u).max())
        if not system.has_wave(at):
            return None
        error = self.graininess.error(system.positions(at.y), sources(system.start, p, jacobian), u)
        self.worst = max(self.worst, error / peak)
        self.built_up += self.worst * peak * elapsed / (GRAIN_TRAVEL * system.kernel.a)
        if max(self.worst, self.built_up) <= GRAIN:
            return None
        remedy = "use more particles, or a Field"
        if jacobian is None:
            remedy = "use more particles, epdiff_lite.remesh between shorter runs, or a Field"
        return f"the particles no longer resolve the flow: stop sooner, or {remedy}"


class FieldResolution(Gauge):
    """Warns when a field's highest modes hold too much.

    A front with a corner is carried at the wrong speed on any grid, though it may have little
    energy in those modes. Their slope shows it.
    """

    def __init__(self, system: FieldSystem, steps_between_looks: int) -> None:
        super().__init__(steps_between_looks)
        self.system = system
        fourier = system.fourier
        cutoff = (2 / 3 if system.start.dealias else 1) * np.pi / np.array(fourier.grid.spacing)
        height = np.zeros(fourier.symbol.shape)  # of each mode, from 0 to 1 at the cutoff
        for k, highest in zip(fourier.k, cutoff, strict=True):
            height = np.maximum(height, np.abs(k) / highest)
        counted = 1 + (fourier.k[-1] > 0)  # a real transform leaves out the conjugate modes
        self.to_energy = counted * fourier.symbol
        self.top_tenth = height > 0.9
        wavenumber = np.sqrt(sum(k * k for k in fourier.k))
        self.to_top_slope = (height > 0.8) * wavenumber * fourier.symbol
        self.built_up = 0.0

    def look(self, at: Step, elapsed: float) -> str | None:
        system, a = self.system, self.system.start.kernel.a
        peak = system.speed(at.y).max()
        spectrum = system.fourier.forward(system.unpack(at.y))
        energy = self.to_energy * (spectrum.real**2 + spectrum.imag**2).sum(axis=0)
        if not (peak > 0 and energy.sum() > 0):
            return None
        spectrum *= self.to_top_slope
        top_slope = np.abs(system.fourier.inverse(spectrum)).max() * a / peak
        top_energy = energy[self.top_tenth].sum() / energy.sum()
        excess = max(top_energy / TOP_ENERGY, top_slope / TOP_SLOPE)
        self.built_up += excess * peak * elapsed / a
        if self.built_up <= 1:
            return None
        return (
            "the grid is too coarse for the wave: use more points. If the time then hardly "
            "changes, the wave is breaking or has formed a peak: stop sooner, or use Particles"
        )


class BoxEdge(Gauge):
    """Warns when data that began localised reach the edge of the box, and so wrap round."""

    def __init__(self, system: FieldSystem, steps_between_looks: int) -> None:
        super().__init__(steps_between_looks)
        self.system = system
        speed = system.speed(system.y0)
        self.limits = {}  # of the speed at the edge, over the peak, for each localised axis
        for axis in range(speed.ndim):
            if _is_localised(speed, axis):
                at_first = speed.take(0, axis).max() / speed.max()
                self.limits[axis] = EDGE if at_first <= EDGE else at_first + EDGE

    def look(self, at: Step, elapsed: float) -> str | None:
        if not self.limits:
            return None
        speed = self.system.speed(at.y)
        for axis, limit in self.limits.items():
            if speed.take(0, axis).max() > limit * speed.max():
                return (
                    f"the wave has reached the edge of the box along axis {axis}, and wraps round: "
                    "use a larger box. If it is meant to be periodic, pass monitor=False"
                )
        return None


def _is_localised(speed: Array, axis: int) -> bool:
    others = tuple(other for other in range(speed.ndim) if other != axis)
    loud = np.flatnonzero(speed.max(axis=others) > QUIET * speed.max())
    if not len(loud) or loud[0] == 0:
        return False
    return bool(loud[-1] - loud[0] + 1 <= (1 - QUIET_SHARE) * speed.shape[axis])
