"""Attempts to carry the smooth hump to t = 20 with particles, judged by a resolved spectral run.

Run ``python -m benchmarks.long_run [ATTEMPT ...]``; docs/long-run.md discusses the results.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import epdiff_lite as ep
from benchmarks.data import hump

Array = NDArray[np.float64]
History = Iterator[tuple[int, Any]]  # the state at whole times

KERNEL = ep.Kernel(b=1.5)
VIEW = ep.Grid([(-8, 20), (-14, 14)], 281).points  # errors are the largest over these points
WIDTH = 16  # of the square on which particles start
REPORTED = (3, 5, 6, 8, 10, 15, 20)
RK4: dict[str, Any] = {"method": "rk4", "dt": 0.25, "accuracy": 1e-4}


def cloud(*shape: int, core: float = 0.0) -> ep.Particles:
    """The hump's velocity, whatever the core: it is the momentum that differs."""
    lattice = ep.Grid([(-WIDTH / 2, WIDTH / 2)] * 2, shape)
    return ep.Particles.from_velocity(hump, lattice, replace(KERNEL, core=core))


def follow(state: Any, **options: Any) -> History:
    """One run, and as much of it as there is if it fails."""
    try:
        run = ep.solve(state, range(21), progress=False, **options)
    except ep.SolverError as error:
        yield from enumerate(error.solution)
        raise
    yield from enumerate(run)


def spectral(points_per_unit: int) -> History:
    shape = 36 * points_per_unit, 40 * points_per_unit
    box = ep.Grid([(-12, 24), (-20, 20)], shape, periodic=True)
    dt = min(0.1, 0.75 / points_per_unit)
    return follow(ep.Field.from_velocity(hump, box, KERNEL), method="rk4", dt=dt)


def plain(size: int, core: float = 0.0) -> History:
    """Fixed steps, with none of `solve`'s care near a collision."""
    return follow(cloud(size, size, core=core), monitor=False, **RK4)


def adaptive(size: int) -> History:
    return follow(cloud(size, size), rtol=1e-4, accuracy=1e-4, max_steps=60, monitor=False)


def remeshed(size: int, interval: float = 0.5, core: float = 0.0) -> History:
    start = cloud(size, size, core=core)
    return follow(start, spacing=WIDTH / (size - 1), remesh_every=interval, monitor=False, **RK4)


def fronts(columns: int, spacing: float, core: float = 0.0) -> History:
    """Each column of the lattice is a curve, along which `solve` inserts particles."""
    rows = round(WIDTH / spacing) + 1
    lattice = cloud(columns, rows, core=core)
    curves = lattice.q.reshape(columns, rows, 2)
    per_length = lattice.p.reshape(columns, rows, 2) * (rows - 1) / WIDTH
    start = ep.Particles.from_curves(list(curves), list(per_length), lattice.kernel)
    return follow(start, spacing=spacing, monitor=False, **RK4)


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


def m4_remeshed(size: int) -> History:
    """A loop, since `solve` knows only the spline's weights."""
    state = cloud(size, size)
    for t in range(20):
        for start in (t, t + 0.5):
            state = m4_remesh(state, WIDTH / (size - 1))
            state = ep.solve(state, [start, start + 0.5], **RK4)[-1]
        yield t + 1, state


ATTEMPTS: dict[str, Callable[[], History]] = {
    "spectral-4": partial(spectral, 4),
    "spectral-8": partial(spectral, 8),
    "spectral-16": partial(spectral, 16),
    "plain-41": partial(plain, 41),
    "plain-81": partial(plain, 81),
    "plain-161": partial(plain, 161),
    "plain-core": partial(plain, 81, core=0.2),
    "adaptive": partial(adaptive, 81),
    "remesh-81": partial(remeshed, 81),
    "remesh-101": partial(remeshed, 101),
    "remesh-161": partial(remeshed, 161),
    "remesh-101-often": partial(remeshed, 101, interval=0.25),
    "remesh-161-often": partial(remeshed, 161, interval=0.25),
    "remesh-seldom": partial(remeshed, 101, interval=1.0),
    "remesh-core": partial(remeshed, 101, core=0.05),
    "m4-81": partial(m4_remeshed, 81),
    "fronts": partial(fronts, 41, 0.2),
    "fronts-fine": partial(fronts, 41, 0.1),
    "fronts-core-0.2": partial(fronts, 41, 0.2, core=0.2),
    "fronts-core-0.1": partial(fronts, 41, 0.2, core=0.1),
    "fronts-core-0.05": partial(fronts, 41, 0.1, core=0.05),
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
    line = f"error {error:.2e}  energy {state.energy(**options) / energy - 1:+.1e}"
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
    warnings.simplefilter("ignore", RuntimeWarning)  # the true errors are printed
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
