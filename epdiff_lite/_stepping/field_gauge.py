"""A gauge that warns when a field stops representing the flow. The energy cannot tell that.

The constants were calibrated against resolved runs: see docs/monitors.md.
"""

import numpy as np

from .._spectral.top import TopOfSpectrum
from .._support.arrays import Array
from .field_system import FieldSystem
from .gauge import Gauge
from .run import Run

# A field's highest modes earn a warning if they hold this much while the wave travels a distance a,
# or twice as much for half the distance. A wave too faint to move itself is linear, and is exact.
TOP_ENERGY = 0.003  # the share of the energy in the top tenth of the modes
TOP_SLOPE = 0.2  # the slope in the top fifth, in units of the peak over a
# A smooth kernel hides those modes of m from u, but the flow carries their errors back to low ones.
TOP_MOMENTUM = 0.3  # their share of m, times spacing over width, for each width that the wave goes

EDGE = 0.04  # of the peak: a velocity at the edge of the box that earns a warning
QUIET = 0.1  # of the peak. Data are localised along an axis if they are below this
QUIET_SHARE = 0.25  # on this share of it, at its ends. For 1 − cos x the share is a fifth.

TOO_COARSE = (
    "the grid is too coarse for the wave: use more points. If the time then hardly changes, the "
    "wave is breaking or has formed a peak: stop sooner, or use Particles"
)
AT_THE_EDGE = (
    "the wave has reached the edge of the box along axis {}, and wraps round: unless it is meant "
    "to be periodic, use a larger box"
)


class FieldGauge(Gauge):
    """Warns when a field's highest modes hold too much, or a localised wave reaches the box's edge.

    A front with a corner is carried at the wrong speed on any grid, though it may have little
    energy in those modes. Their slope shows it.
    """

    def __init__(self, system: FieldSystem, steps_between_looks: int) -> None:
        super().__init__(steps_between_looks, steps_between_looks)  # a wave must not slip round
        self.system = system
        self.spectrum = TopOfSpectrum(system.fourier, system.start.dealias)
        speed, size = system.speed(system.y0), np.abs(system.unpack(system.y0)).max(axis=0)
        self.edge_limits = {}  # of the speed at the edge, over the peak, for each localised axis
        for axis in range(speed.ndim):
            if _is_localised(speed, axis) or _is_localised(size, axis):
                at_first = speed.take(0, axis).max() / speed.max()
                self.edge_limits[axis] = EDGE if at_first <= EDGE else at_first + EDGE

    def look(self, run: Run, elapsed: float) -> bool:
        record, since = run.record, self.since
        peak, slope = self.system.peak_and_slope(run.last)
        if peak == 0:
            return True
        start = self.system.start
        a, h = start.kernel.a, max(start.grid.spacing)
        top_energy, top_square, top_slope = self.spectrum.measure(self.system.unpack(run.last.y))
        in_u = max(top_energy / TOP_ENERGY * peak / a, top_slope / TOP_SLOPE)
        in_m = top_square**0.5 * (h * slope / peak) * slope / TOP_MOMENTUM
        record.wear("coarse", (in_u + in_m) * elapsed, TOO_COARSE, since=since)
        speed = self.system.speed(run.last.y)
        for axis, limit in self.edge_limits.items():
            is_new = not {"edge", "inherited"} & record.doubts.keys()
            if is_new and speed.take(0, axis).max() > limit * peak:
                record.doubt(
                    "edge", f"after t = {since:.6g}, {AT_THE_EDGE.format(axis)}", since=since
                )
        return True


def _is_localised(speed: Array, axis: int) -> bool:
    others = tuple(other for other in range(speed.ndim) if other != axis)
    loud = np.flatnonzero(speed.max(axis=others) > QUIET * speed.max())
    if not len(loud) or loud[0] == 0:
        return False
    return bool(loud[-1] - loud[0] + 1 <= (1 - QUIET_SHARE) * speed.shape[axis])
