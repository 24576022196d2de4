"""Gauges for particles that stand for a continuous momentum: on a grid, on curves, or remeshed.

Their sum is a quadrature, whose error the energy cannot show. Each gauge estimates it by comparing
with another quadrature of the same momentum. Particles that were given one by one need no gauge:
they are an exact solution. The constants were calibrated against resolved runs: see
docs/monitors.md.
"""

from abc import abstractmethod

import numpy as np

from .._data import fronts
from .._kernel import quadrature_order
from .._particles import Particles, curves_of, lattice_of, sources, starting_momenta
from .._remesh import between_the_nodes
from .._sums import direct
from .._sums.graininess import Graininess
from .._support.arrays import Array, longest
from .gauge import ALARM, Gauge
from .run import Run

TRAVEL = 6.25  # times a: over this distance, a steady error in speed does as much harm again
STREAM_TRAVEL = 1.5  # the same for the distance that a stream goes, whose waves the error detunes
TOP_MOMENTUM = 0.1  # the top modes' share of p, times (spacing/width)², for each width travelled
HEAVIEST = 16  # particles at which two quadratures are compared,
SPREAD = 96  # besides about so many from all parts


def _total(p: Array) -> float:
    return float(np.linalg.norm(p, axis=1).sum())


class QuadratureGauge(Gauge):
    """Turns an error in the velocity into wear: at once if it is large, or as the waves travel."""

    worst = 0.0  # the largest error so far, in units of wear

    def look(self, run: Run, elapsed: float) -> bool:
        system, at = run.system, run.last
        if system.has_wave(at):
            peak, slope = system.peak_and_slope(at)
            self.worst = max(self.worst, self.error(run) / self.scale(run, peak) / ALARM)
            harm = max(self.pace(run, peak, slope) * elapsed, float(self.worst >= 1))
            run.record.wear("grain", harm, self.advice(system.start), since=self.since)
        return True

    @abstractmethod
    def scale(self, run: Run, peak: float) -> float:
        """The speed against which an error counts.

        It is less than the peak where opposed sheets of momentum all but cancel. Each then moves in
        the small remainder, and an error does far more harm.
        """

    def pace(self, run: Run, peak: float, slope: float) -> float:
        """The wear for each unit of time."""
        start = run.system.start
        stream = 0.0 if start.kappa is None else float(np.linalg.norm(start.kappa))
        return self.worst * (peak / TRAVEL + stream / STREAM_TRAVEL) / start.kernel.a

    @abstractmethod
    def error(self, run: Run) -> float:
        """Of the velocity now."""

    @abstractmethod
    def advice(self, start: Particles) -> str:
        """What went wrong, and what to do."""


class GridGauge(QuadratureGauge):
    """For particles that started on a grid. The other quadrature uses every second row."""

    def begin(self, run: Run) -> None:
        super().begin(run)
        start, profile = run.system.start, run.system.summation.profile
        # Momentum gathers on fronts, along which a sum converges more slowly than over a lattice.
        order = quadrature_order(start.kernel, 2 * start.kernel.nu + 1)
        initial = sources(start, starting_momenta(start), np.ones(len(start.q)))
        self.graininess = Graininess(profile, start.grid.shape, initial, order)

    def scale(self, run: Run, peak: float) -> float:
        """The peak, over the factor by which the momenta have grown."""
        first, now = starting_momenta(run.system.start), run.system.unpack(run.last.y)[1]
        return peak * min(_total(first) / _total(now), 1.0)

    def error(self, run: Run) -> float:
        system, at = run.system, run.last
        _, p, jacobian = system.unpack(at.y)
        w, u = sources(system.start, p, jacobian), system.unpack(at.rate)[0]
        return self.graininess.error(system.positions(at.y), w, u)

    def advice(self, start: Particles) -> str:
        remesh = "the options spacing and remesh_every, " if start.kappa is None else ""
        remedy = f"stop sooner, or use more particles, {remesh}or a Field"
        return f"the particles no longer resolve the flow: {remedy}"


class MidpointGauge(QuadratureGauge):
    """The other quadrature has its particles halfway between ours."""

    def scale(self, run: Run, peak: float) -> float:
        """Σ p·u / Σ|p|."""
        return 2 * run.system.energy(run.last) / _total(run.system.unpack(run.last.y)[1])

    def error(self, run: Run) -> float:
        state = run.system.state(run.last.y)
        q, p = state.q, state.p
        between, theirs = self.midpoints(state)
        points = np.concatenate([q[longest(p, HEAVIEST)], q[:: len(q) // SPREAD + 1]])
        both = np.concatenate([q, between]), np.concatenate([p, -theirs])
        change = direct.at_points(run.system.summation.profile, *both, points)
        return float(np.linalg.norm(change, axis=1).max())

    @abstractmethod
    def midpoints(self, state: Particles) -> tuple[Array, Array]:
        """The positions and momenta of the other quadrature."""


class FrontGauge(MidpointGauge):
    """For particles on curves."""

    def midpoints(self, state: Particles) -> tuple[Array, Array]:
        q, p = np.hsplit(np.concatenate([fronts.midpoints(*each) for each in curves_of(state)]), 2)
        return q, p

    def advice(self, start: Particles) -> str:
        return (
            "the particles are too far apart along their curves, which act as rows of beads: give "
            "solve a spacing, or a smaller one, and it inserts more"
        )


class LatticeGauge(MidpointGauge):
    """For particles that were remeshed.

    A lattice, like a field's grid, also loses the momentum that is too fine for it. The velocity
    hardly shows that at once, but the flow would have brought some back. Interpolation to the
    midpoints wipes out the highest modes, and so tells their share.
    """

    top_share = 0.0  # of p², at the last look

    def pace(self, run: Run, peak: float, slope: float) -> float:
        h, _ = lattice_of(run.system.start) or (0.0, None)
        of_the_top = self.top_share**0.5 * (h * slope / peak) ** 2 * slope / TOP_MOMENTUM
        return super().pace(run, peak, slope) + of_the_top

    def midpoints(self, state: Particles) -> tuple[Array, Array]:
        q, p = between_the_nodes(state)
        self.top_share = max(1 - np.sum(p**2) / np.sum(state.p**2), 0.0)
        return q, p

    def advice(self, start: Particles) -> str:
        return (
            "the remeshed particles no longer resolve the flow: remesh more often and with a "
            "smaller spacing, and compare the two runs"
        )
