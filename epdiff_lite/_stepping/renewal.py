"""The two ways to renew the particles during a long run."""

import math

from .._data import fronts
from .._particles import Particles, curves_of, on_curves, outline_of
from .._remesh import on_a_lattice
from .run import Renewal, Run


class Remeshing(Renewal):
    """Back on to a lattice, at regular times."""

    def __init__(self, spacing: float, interval: float) -> None:
        self.spacing = spacing
        self.interval = interval

    def renewed(self, state: Particles) -> tuple[Particles, str | None]:
        return on_a_lattice(state, self.spacing)


class Insertion(Renewal):
    """More points along the curves, whenever a gap has outgrown the spacing."""

    interval = math.inf

    def __init__(self, spacing: float) -> None:
        self.spacing = spacing

    def is_due(self, run: Run) -> bool:
        q = run.system.positions(run.last.y)
        return fronts.largest_gap(q, outline_of(run.system.start)) > self.spacing

    def renewed(self, state: Particles) -> tuple[Particles, str | None]:
        parts = [fronts.refined(curve, p, self.spacing) for curve, p in curves_of(state)]
        return on_curves(Particles, parts, state.kernel), None


def renewal_for(state: object, spacing: float | None, interval: float | None) -> Renewal:
    """What the checked options `spacing` and `remesh_every` ask for."""
    if spacing is None and interval is None:
        return Renewal()
    if not isinstance(state, Particles):
        raise ValueError("spacing and remesh_every are for Particles: a Field keeps its grid")
    if spacing is None:
        raise ValueError("remesh_every needs the spacing of the lattice: give spacing too")
    if interval is not None:
        return Remeshing(spacing, interval)
    if not outline_of(state):
        raise ValueError(
            "these particles are not on curves, so none can be inserted: add remesh_every, the "
            "time between remeshings on to a lattice, or build them with Particles.from_curves"
        )
    return Insertion(spacing)
