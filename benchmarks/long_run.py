"""Attempts to carry the smooth hump to t = 20 with particles, judged by a resolved spectral run.

Run ``python -m benchmarks.long_run [ATTEMPT ...]``; docs/long-run.md discusses the results.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline

import epdiff_lite as ep
from benchmarks.data import hump

Array = NDArray[np.float64]
History = Iterator[tuple[int, Any]]  # the state at whole times

KERNEL = ep.Kernel(b=1.5)
VIEW = ep.Grid([(-8, 20), (-14, 14)], 281).points  # errors are the largest over these points
REPORTED = (3, 5, 6, 7, 8, 10, 15, 20)
RK4: dict[str, Any] = {"method": "rk4", "dt": 0.25, "accuracy": 1e-4}


def cloud(*shape: int) -> ep.Particles:
    return ep.Particles.from_velocity(hump, ep.Grid([(-8, 8), (-8, 8)], shape), KERNEL)


def follow(state: Any, times: range = range(21), **options: Any) -> History:
    """One run, and as much of it as there is if it fails."""
    try:
        run = ep.solve(state, times, progress=False, **options)
    except ep.SolverError as error:
        yield from enumerate(error.solution, times[0])
        raise
    yield from enumerate(run, times[0])


def spectral(points_per_unit: int) -> History:
    shape = 36 * points_per_unit, 40 * points_per_unit
    box = ep.Grid([(-12, 24), (-20, 20)], shape, periodic=True)
    dt = min(0.1, 0.75 / points_per_unit)
    return follow(ep.Field.from_velocity(hump, box, KERNEL), method="rk4", dt=dt)


def blindly(state: ep.Particles, start: int, stop: int, steps: int = 4) -> History:
    """RK4 with so many steps per unit of time, and none of `solve`'s care near a collision."""
    options = RK4 | {"dt": 1 / steps, "monitor": False}
    return follow(state, range(start, stop + 1), **options)


def plain(*shape: int, stop: int = 20, steps: int = 4) -> History:
    return blindly(cloud(*shape), 0, stop, steps)


def adaptive(size: int) -> History:
    return follow(cloud(size, size), rtol=1e-4, accuracy=1e-4, max_steps=40)


def refined(*shape: int) -> History:
    """81² particles until t = 3; then q(ξ) and p(ξ), by cubic splines, on finer labels."""
    coarse = ep.solve(cloud(81, 81), [0, 3], **RK4)[-1]
    both = np.hstack([coarse.q, coarse.p * 80**2 / np.prod(np.subtract(shape, 1))])
    both = both.reshape(81, 81, 4)
    for axis, size in enumerate(shape):
        both = make_interp_spline(np.linspace(0, 1, 81), both, axis=axis)(np.linspace(0, 1, size))
    q, p = np.hsplit(both.reshape(-1, 4), 2)
    return blindly(ep.Particles(q, p, KERNEL), 3, 10)


def m4_remesh(old: ep.Particles, h: float) -> ep.Particles:
    """Remeshing with the four-point M4′ kernel of vortex methods, which keeps two moments."""
    nodes = np.concatenate([np.floor(old.q / h) + k for k in product((-1, 0, 1, 2), repeat=2)])
    s = np.abs(np.tile(old.q / h, (16, 1)) - nodes)
    share = np.where(s < 1, 1 - 2.5 * s**2 + 1.5 * s**3, (2 - s) ** 2 * (1 - s) / 2).prod(axis=1)
    nodes, index = np.unique(nodes @ [1, 1j], return_inverse=True)
    p = np.column_stack([np.bincount(index, share * np.tile(part, 16)) for part in old.p.T])
    size = np.linalg.norm(p, axis=1)
    kept = size >= 1e-4 * size.max()
    return ep.Particles(h * np.column_stack([nodes.real, nodes.imag])[kept], p[kept], KERNEL)


def remeshed(size: int, interval: float = 0.5, remesh: Callable[..., Any] = ep.remesh) -> History:
    state = cloud(size, size)
    for t in np.arange(interval, 20 + interval / 2, interval):
        state = remesh(state, 16 / (size - 1))
        state = ep.solve(state, [t - interval, t], **RK4)[-1]
        if t == int(t):
            yield int(t), state


ATTEMPTS: dict[str, Callable[[], History]] = {
    "spectral-4": partial(spectral, 4),
    "spectral-8": partial(spectral, 8),
    "plain-41": partial(plain, 41, 41),
    "plain-81": partial(plain, 81, 81),
    "plain-161": partial(plain, 161, 161),
    "short-step": partial(plain, 81, 81, stop=8, steps=16),
    "adaptive": partial(adaptive, 81),
    "collision": lambda: follow(cloud(41, 41), summation="direct", rtol=1e-8, max_steps=200),
    "across": partial(plain, 161, 41, stop=10),
    "along": partial(plain, 41, 161, stop=10),
    "refine-across": partial(refined, 321, 81),
    "refine-along": partial(refined, 81, 321),
    "m4-81": partial(remeshed, 81, remesh=m4_remesh),
    "remesh-81": partial(remeshed, 81),
    "remesh-101": partial(remeshed, 101),
    "remesh-129": partial(remeshed, 129),
    "remesh-161": partial(remeshed, 161),
    "remesh-often": partial(remeshed, 101, 0.25),
    "remesh-seldom": partial(remeshed, 101, 1.0),
}


def reference(cache: Path | None) -> Array:
    """The velocity at t = 0, 1, ..., 20 from a spectral run with h = 1/12."""
    if cache and cache.exists():
        return np.load(cache)
    u = np.array([state.velocity(VIEW) for _, state in spectral(12)])
    if cache:
        with cache.open("wb") as file:
            np.save(file, u)
    return u


def describe(state: Any, truth: Array, energy: float) -> str:
    """The error, the change in energy, and whichever monitors the state has."""
    options = {"accuracy": 1e-4} if isinstance(state, ep.Particles) else {}
    error = np.abs(state.velocity(VIEW, **options) - truth).max()
    line = f"error {error:.1e}  energy {state.energy(**options) / energy - 1:+.1e}"
    if isinstance(state, ep.Particles):
        line += f"  N {len(state.q)}  max |p| {np.linalg.norm(state.p, axis=1).max():.2g}"
        if state.grid:
            deformation = state.deformation()
            stretch = np.linalg.svd(deformation, compute_uv=False)
            line += f"  constraint {state.constraint_error():.2g}"
            line += f"  stretch {stretch.min():.1e} to {stretch.max():.1f}"
            line += f"  min J {np.linalg.det(deformation).min():.2g}"
    return line


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("attempts", nargs="*", help=f"default: all of {', '.join(ATTEMPTS)}")
    parser.add_argument("--cache", type=Path, help="a file in which to keep the spectral run")
    arguments = parser.parse_args()
    if unknown := set(arguments.attempts) - set(ATTEMPTS):
        parser.error(f"unknown attempts {sorted(unknown)}: choose from {', '.join(ATTEMPTS)}")
    warnings.filterwarnings("ignore", "the energy drifted|after t =")  # the true errors are printed
    truth, box = reference(arguments.cache), ep.Grid([(-16, 16), (-16, 16)], 128, periodic=True)
    energy = ep.Field.from_velocity(hump, box, KERNEL).energy()
    for name in arguments.attempts or ATTEMPTS:
        print(name, flush=True)
        history, began, failure = [], time.process_time(), ""
        try:
            for entry in ATTEMPTS[name]():
                history.append(entry)
        except ep.SolverError as error:
            failure = f"; {type(error).__name__}: {error}"
        cost = time.process_time() - began
        for t, state in history:
            if t in REPORTED:
                print(f"  t = {t:2}  {describe(state, truth[t], energy)}")
        print(f"  {cost:.0f} s of CPU{failure}", flush=True)


if __name__ == "__main__":
    main()
