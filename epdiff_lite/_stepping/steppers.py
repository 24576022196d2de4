"""Time steppers for y′ = f(y), on flat arrays.

Each is a generator of accepted steps. A step carries f at its end, which starts the next step and
gives the monitors their data at no cost. The plain twin of the fixed steps is `rk4_step` in
epdiff_lite/plain.py.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.integrate import DOP853

from .._errors import SolverError
from .._support import threads
from .._support.arrays import Array, writable
from .._support.compiling import compiled

Rate = Callable[[Array], Array]

DEFAULT_RTOL = 1e-9
BLOCK = 1024  # entries, which fit in the fastest cache
THREADED_SIZE = 100_000  # entries: fewer do not repay a second thread
ROUNDING = 1e-15  # a few units in the last place
MOST_SWEEPS = 100  # of the implicit method: an iteration that is any slower needs a smaller step
SLACK = 1e-12  # so that rounding does not add a step to an interval that dt divides


@dataclass(frozen=True)
class Step:
    """The solution y and its rate at time t.

    An adaptive step's `interpolant` builds a function that gives y at earlier times within the
    step. That costs three evaluations, and must be done before the next step is taken.
    """

    t: float
    y: Array
    rate: Array
    interpolant: Callable[[], Callable[[float], Array]] | None = None


@dataclass(frozen=True)
class Method:
    """How to step. `dt` is None for the adaptive method."""

    name: str
    dt: float | None
    rtol: float | None
    atol: float | None
    max_steps: float

    def tolerance(self, noise: float) -> float:
        """For rates with so much noise. Fixed steps need it to iterate, and to look ahead."""
        return self.rtol or max(DEFAULT_RTOL, noise)


@compiled()
def _fill_along(
    out: Array, y: Array, weights: Array, slopes: tuple[Array, ...], first: int, last: int
) -> None:
    """`along` for a range of the entries, in blocks that stay in the cache between the terms."""
    for start in range(first, last, BLOCK):
        stop = min(start + BLOCK, last)
        total, base = out[start:stop], y[start:stop]
        total[:] = 0.0
        for k in range(len(slopes)):
            weight, slope = weights[k], slopes[k][start:stop]
            if weight != 0:
                for i in range(len(total)):
                    total[i] += weight * slope[i]
        for i in range(len(total)):
            total[i] += base[i]


def along(y: Array, weights: Array, slopes: list[Array]) -> Array:
    """y + Σ weight · slope. y is added last, so that it is rounded only once."""
    out = np.empty_like(y)
    parts = threads.count() if len(y) >= THREADED_SIZE else 1
    cuts = [len(y) * k // parts for k in range(parts + 1)]
    fill = partial(_fill_along, out, writable(y), weights, tuple(slopes))
    threads.map_over(lambda k: fill(cuts[k], cuts[k + 1]), range(parts))
    return out


def runge_kutta(tableau: list[Array], f: Rate, y: Array, rate: Array, h: float) -> Array:
    """One explicit step. Each row of the tableau forms a stage, and the last forms the result."""
    slopes = [rate]
    for row in tableau[:-1]:
        slopes.append(f(along(y, h * row, slopes)))
    return along(y, h * tableau[-1], slopes)


def implicit_midpoint(f: Rate, y: Array, rate: Array, h: float, noise: float = 1e-9) -> Array:
    """Solve Y = y + h f((y + Y)/2) by iteration, until only the relative `noise` in f is left."""
    half, change = h / 2 * rate, math.inf
    for _ in range(MOST_SWEEPS):
        previous, previous_change = half, change
        half = h / 2 * f(y + half)
        change, size = np.abs(half - previous).max(), np.abs(half).max()
        has_converged = change <= ROUNDING * size
        has_reached_noise = previous_change <= change <= noise * size + ROUNDING * np.abs(y).max()
        if has_converged or has_reached_noise:
            return y + 2 * half
        if not math.isfinite(change):
            break
    raise SolverError("the implicit midpoint iteration did not converge. Use a smaller dt")


def _explicit(*rows: tuple[list[int], int]) -> Callable[[Rate, Array, Array, float], Array]:
    """The method whose tableau has these rows, each as numerators over one denominator."""
    return partial(runge_kutta, [np.array(numerators) / below for numerators, below in rows])


FIXED: dict[str, Callable[..., Array]] = {
    "rk2": _explicit(([1], 2), ([0, 1], 1)),
    "rk4": _explicit(([1], 2), ([0, 1], 2), ([0, 0, 1], 1), ([1, 2, 2, 1], 6)),
    "rk6": _explicit(  # Butcher (1964), with seven stages
        ([1], 3),
        ([0, 2], 3),
        ([1, 4, -1], 12),
        ([-1, 18, -3, -6], 16),
        ([0, 9, -3, -6, 4], 8),
        ([9, -36, 63, 72, 0, -64], 44),
        ([11, 0, 81, 81, -32, -32, 11], 120),
    ),
    "midpoint": implicit_midpoint,
}


# Evaluations of f in a step. The implicit method takes at least so many.
STAGES = {"rk2": 2, "rk4": 4, "rk6": 7, "midpoint": 6, "dop853": 12}
ORDER = {"rk2": 2, "rk4": 4, "rk6": 6, "midpoint": 2, "dop853": 8}


def fixed(
    advance: Callable[..., Array], f: Rate, at: Step, times: Array, dt: float
) -> Iterator[Step]:
    """Cut each interval between output times into the fewest equal steps no longer than dt."""
    for start, stop in pairwise(times.tolist()):
        n = math.ceil(abs(stop - start) / dt * (1 - SLACK))
        h = (stop - start) / n
        for remaining in reversed(range(n)):
            y = advance(f, at.y, at.rate, h)
            at = Step(stop - remaining * h, y, f(y))
            yield at


def adaptive(
    f: Rate,
    at: Step,
    end: float,
    rtol: float | Array,
    atol: float | Array,
    longest: Callable[[Array, Array], float] | None = None,
) -> Iterator[Step]:
    """SciPy's DOP853, on a clock that starts at zero so that a late start costs no resolution.

    `longest` bounds each step, given y and its rate.
    """
    span = end - at.t
    solver = DOP853(lambda _, y: f(y), 0.0, at.y, span, rtol=rtol, atol=atol)

    def interpolant() -> Callable[[float], Array]:
        dense = solver.dense_output()
        return lambda t: dense(t - at.t)

    while solver.status == "running":
        solver.max_step = longest(solver.y, solver.f) if longest else math.inf
        solver.step()
        if solver.status == "failed":
            raise SolverError(
                "the step shrank to nothing, so the solution is probably singular. "
                "Stop before this time, or use a smoother kernel"
            )
        yield Step(end if solver.t == span else at.t + solver.t, solver.y, solver.f, interpolant)
