"""Which monitors watch a run, in the order in which they see each step."""

import math

from .._particles import lattice_of, samples_fronts
from .collisions.watch import CollisionWatch, LookAhead
from .field_gauge import FieldGauge
from .field_system import FieldSystem
from .gauge import OFTEN, RARELY, SELDOM
from .monitors import Drift, Energy, Inheritance, Lag, StepLimit, Stream
from .order import KeepOrder
from .particle_gauges import FrontGauge, GridGauge, LatticeGauge
from .particle_system import ParticleSystem
from .run import Monitor
from .step_error import StepGauge
from .steppers import STAGES, Method
from .system import System

MANY_PARTICLES = 1500  # in the plane or in space: then a look at their grid is cheap


def choose_monitors(method: Method, all_of_them: bool, system: System) -> list[Monitor]:
    """All that suit the system; or only the two that no run may go without."""

    def steps(evaluations: int) -> int:
        return math.ceil(evaluations / STAGES[method.name])

    remedy = ("a smaller rtol" if method.dt is None else "a smaller dt") + _other_remedy(system)
    energy, limit = Energy(remedy), StepLimit(method.max_steps)
    if not all_of_them:
        return [energy, limit]
    seldom = steps(SELDOM), steps(RARELY)
    shared: list[Monitor] = [energy, Drift(remedy)]  # these also watch a branch that looks ahead
    own: list[Monitor] = [Inheritance(), Lag(remedy, *seldom)]
    if isinstance(system, FieldSystem):
        if method.dt is not None:
            own.append(StepGauge(method, *seldom))
        return [*shared, *own, FieldGauge(system, steps(SELDOM)), limit]

    assert isinstance(system, ParticleSystem)
    start, often = system.start, (steps(OFTEN), steps(RARELY))
    if start.kappa is None:
        own.append(KeepOrder())
    elif start.grid is not None:
        shared.append(Stream(system, start.grid))
    if start.grid is not None:
        is_cheap = start.kernel.dim > 1 and len(start.q) >= MANY_PARTICLES
        own.append(GridGauge(*often if is_cheap else seldom))
    elif samples_fronts(start):
        own.append(FrontGauge(*seldom))
    elif lattice_of(start):
        own.append(LatticeGauge(*seldom))
    if method.dt is None:
        return [*shared, *own, limit, CollisionWatch(method)]
    return [*shared, *own, StepGauge(method, *often), limit, LookAhead(method, method.dt, shared)]


def _other_remedy(system: System) -> str:
    """For a change in the energy. Only the steps change it, but for a stream and for renewals."""
    if not isinstance(system, ParticleSystem):
        return ", and perhaps more points"  # it is in the highest modes that the steps lose energy
    if system.start.kappa is not None:
        return ", or a finer or wider grid"
    if samples_fronts(system.start) or lattice_of(system.start):
        return " or spacing, and compare the two runs"
    return ""
