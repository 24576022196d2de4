"""One `solve` for both states: check the options, choose the steps and the monitors, and run."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._errors import SolverError
from .._field import Field
from .._kernel import profile_of
from .._particles import Particles
from .._solution import Solution, State
from .._sums.summation import FINEST, METHODS, Summation
from .._support import checks as check
from .._support import threads
from .._support.arrays import Array
from .._support.warning import warn
from . import steppers
from .choosing import choose_monitors
from .field_system import FieldSystem
from .particle_system import ParticleSystem
from .progress import progress_bar
from .renewal import renewal_for
from .run import Plan, Renewal, Run
from .steppers import Method, Step
from .system import TIGHTEST, System

DEFAULT_ACCURACY = 1e-6
MOST_ADAPTIVE_STEPS = 100_000  # by default: a run that takes more has probably stalled
MOST_FIXED_STEPS = 1e8  # by default: a dt that needs more is probably a slip
MOST_LEGS = 1_000_000  # an interval that needs more is probably a slip
WORK_ARRAYS = 40  # copies of the state that a stepper and its right-hand side may hold


def solve(
    state: State,
    times: ArrayLike,
    *,
    method: str = "dop853",
    dt: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    summation: str = "auto",
    accuracy: float | None = None,
    max_steps: int | None = None,
    progress: bool = True,
    monitor: bool = True,
    spacing: float | None = None,
    remesh_every: float | None = None,
) -> Solution[State]:
    """Evolve particles or a field from ``times[0]``, and return the state at each of `times`.

    Parameters
    ----------
    state : Particles or Field
        The state at ``times[0]``.
    times : array_like, shape (T,)
        Strictly increasing or strictly decreasing.
    method : {"dop853", "rk2", "rk4", "rk6", "midpoint"}
        SciPy's adaptive method of order 8; the explicit midpoint rule, the classical method or
        Butcher's method, of orders 2, 4 and 6; or the implicit midpoint rule, which is symplectic.
    dt : float
        The longest step, for every method but the adaptive one. Steps shrink just enough to land
        on each output time. It is positive even when time runs backwards.
    rtol : float, optional
        The adaptive method's local error: of positions relative to a, and of momenta or a
        field's m relative to their own size plus the largest at the start. In a stream, the wave
        sets the scale. The default is 1e-9, or `accuracy` when the sums are approximate, and the
        least is 2e-14. If a closing pair's speed drowns in rounding, it is relaxed to 1e-9.
    atol : float, optional
        One absolute tolerance for every unknown, in place of those scales.
    summation : {"auto", "direct", "fast"}
        How to sum over particles; see `Particles`.
    accuracy : float, optional
        Of a fast sum. The default is 1e-6, or `rtol` if that is given and smaller, down to 1e-10.
    max_steps : int, optional
        Give up after this many steps. The default is 100,000 for the adaptive method. Adaptive
        steps that fixed ones send ahead to a collision are not limited by it.
    progress : bool
        Show a bar once a run has taken two seconds. Setting ``TQDM_DISABLE`` also hides it.
    monitor : bool
        False is for a run that is meant to fail. It gives no warnings, and takes its steps blindly
        through collisions and folds. It still stops if it blows up or reaches `max_steps`.
    spacing : float, optional
        For particles on curves: insert more wherever neighbours grow further apart than this. Each
        curve keeps its momentum. The states then differ in their numbers of particles.
    remesh_every : float, optional
        Instead, `remesh` the particles on to a lattice of that spacing, at the start and at this
        interval of time. That loses the energy of all that is finer than the lattice.

    Raises
    ------
    CollisionError
        If two particles meet head-on. Whatever the method, the last steps before that are adaptive.
    SolverError
        If the run blows up (its energy changes by half), J reaches zero, two particles come closer
        than float64 resolves, or the steps run out. Its `solution` and `checkpoint` keep what was
        computed. So do those of a ``KeyboardInterrupt``.

    Warns
    -----
    RuntimeWarning
        If the errors of the steps add up to about 5% of the peak; if particles on a grid, on
        curves or remeshed stop resolving the flow; if a field's grid is too coarse, or its wave
        breaks; if a wave that began localised reaches the edge of the box, or in a stream that of
        the particles; or if the energy drifts by over 2%. The solution's `trusted_until` is the
        last time before any of these. Beyond it, check the run against a finer one.

    Examples
    --------
    >>> from epdiff_lite import Kernel
    >>> conon = Particles([[0, 0]], [[1, 2]], Kernel(normalized=True))
    >>> solve(conon, [0, 3]).q[-1].round(9)
    array([[3., 6.]])
    """
    t = check.output_times(times)
    rtol = None if rtol is None else _relative_tolerance(rtol)
    if accuracy is None:
        accuracy = min(max(rtol or DEFAULT_ACCURACY, FINEST), DEFAULT_ACCURACY)
    system = _system(state, summation, accuracy)
    stepping = _method(t, method, dt, rtol, atol, max_steps)
    progress, monitor = check.flag("progress", progress), check.flag("monitor", monitor)
    renewal = _renewal(state, t, spacing, remesh_every)
    floats = (len(t) + WORK_ARRAYS) * len(system.y0)
    remedy = "ask for fewer or smaller states"
    check.fits_in_memory(f"a run with {len(t):,} output times", floats, remedy)
    if len(t) == 1:
        if monitor and t[0] != 0:
            warn(f"times starts at {t[0]:g} and ends there, so nothing moved: try [0, {t[0]:g}]")
        return Solution(t, [state], 0, 0.0, trusted_until=float(t[0]) if monitor else None)

    def equations(first: Particles | Field) -> System:
        return system if first is state else _system(first, summation, accuracy)

    monitors = partial(choose_monitors, stepping, monitor)
    plan = Plan(equations, partial(_steps, stepping), renewal, monitors, monitor)
    # The monitors report an overflow, with its time, so NumPy need not.
    with np.errstate(all="ignore"), threads.kept_alive():
        run = Run(state, t, plan)
        try:
            _follow(run, progress)
        except (SolverError, KeyboardInterrupt, MemoryError) as error:
            run.attach_to(error)
            raise
    for doubt in run.record.doubts.values():
        warn(doubt)
    return run.solution()


def _renewal(
    state: Particles | Field, t: Array, spacing: float | None, interval: float | None
) -> Renewal:
    spacing = None if spacing is None else check.positive("spacing", spacing)
    interval = None if interval is None else check.positive("remesh_every", interval)
    if interval and abs(t[-1] - t[0]) > MOST_LEGS * interval:
        raise ValueError(f"remesh_every = {interval:g} needs over {MOST_LEGS:,} stages: enlarge it")
    return renewal_for(state, spacing, interval)


def _relative_tolerance(rtol: float) -> float:
    if check.positive("rtol", rtol) >= 1:
        raise ValueError(f"rtol must be below 1, not {rtol:g}")
    return max(float(rtol), TIGHTEST)


def _system(state: Particles | Field, summation: str, accuracy: float) -> System:
    if isinstance(state, Particles):
        sums = Summation(profile_of(state.kernel), state.kernel.dim, summation, accuracy)
        return ParticleSystem(state, sums)
    if not isinstance(state, Field):
        hint = ": its last state is run[-1]" if isinstance(state, Solution) else ""
        raise TypeError(f"state must be Particles or a Field, not {type(state).__name__}{hint}")
    check.choice("summation", summation, METHODS)  # a field has no use for these two
    check.positive("accuracy", accuracy)
    return FieldSystem(state)


def _method(
    t: Array,
    name: str,
    dt: float | None,
    rtol: float | None,
    atol: float | None,
    max_steps: int | None,
) -> Method:
    """Check that the options suit the method, and fill in their defaults."""
    name = check.choice("method", name, ("dop853", *steppers.FIXED))
    limit = None if max_steps is None else check.count("max_steps", max_steps)
    if name == "dop853":
        if dt is not None:
            raise ValueError('dt is for fixed steps: add method="rk4", or leave dt out')
        atol = None if atol is None else check.positive("atol", atol)
        return Method(name, None, rtol, atol, limit or MOST_ADAPTIVE_STEPS)
    if dt is None or rtol is not None or atol is not None:
        raise ValueError(f"method {name!r} takes fixed steps: give dt, and no rtol or atol")
    dt = check.positive("dt", dt)
    if limit is None and abs(t[-1] - t[0]) > MOST_FIXED_STEPS * dt:
        raise ValueError(f"dt = {dt:g} needs over 1e8 steps: enlarge it, or set max_steps")
    return Method(name, dt, None, None, limit or math.inf)


def _steps(method: Method, system: System, start: Step, t: Array) -> Iterator[Step]:
    rtol = method.tolerance(system.noise)
    if method.dt is None:
        return system.adaptive_steps(start, float(t[-1]), rtol, method.atol)
    advance = steppers.FIXED[method.name]
    if method.name == "midpoint":
        advance = partial(advance, noise=rtol)
    return steppers.fixed(advance, system.rate, start, t, method.dt)


def _follow(run: Run, progress: bool) -> None:
    """Take all the steps, under a progress bar."""
    with progress_bar(progress) as show:
        for step in run.follow():
            show((step.t - run.times[0]) / (run.times[-1] - run.times[0]))
