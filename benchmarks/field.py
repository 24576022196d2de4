"""RK4 steps of `Field`, against a plain NumPy script: python -m benchmarks.field

The programs take turns, so that a change in the machine's speed falls on all of them alike.
"""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

import epdiff_lite as ep
from benchmarks.common import MACHINE, Array, seconds_in_turn
from benchmarks.data import hump

STEPS, DT = 10, 0.01
CASES = [(2, 512), (2, 256), (3, 64)]  # the dimension, and the points on each axis


def rk4_step(xp: Any, start: ep.Field) -> Callable[[Any], Any]:
    """One step as anyone would write it, with NumPy or a library like it. Components go first."""
    grid, axes = start.grid, tuple(range(-start.grid.dim, 0))
    n, h = grid.shape[0], grid.spacing[0]
    lines = [np.fft.fftfreq(n, h)] * (grid.dim - 1) + [np.fft.rfftfreq(n, h)]
    k = [2 * np.pi * line for line in np.meshgrid(*lines, indexing="ij", sparse=True)]
    symbol = (1 + sum(each**2 for each in k)) ** -start.kernel.b
    ik = [1j * each * ~np.isclose(abs(each), np.pi / h) for each in k]
    forward = partial(xp.fft.rfftn, axes=axes)
    inverse = partial(xp.fft.irfftn, s=grid.shape, axes=axes)

    def rate(m: Any) -> Any:
        u_hat = symbol * forward(m)
        u = inverse(u_hat)
        flux = inverse(sum(ik[beta] * forward(u[beta] * m) for beta in range(grid.dim)))
        stretch = xp.stack([(m * inverse(each * u_hat)).sum(axis=0) for each in ik])
        return -flux - stretch

    def step(m: Any) -> Any:
        k1 = rate(m)
        k2 = rate(m + DT / 2 * k1)
        k3 = rate(m + DT / 2 * k2)
        k4 = rate(m + DT * k3)
        return m + DT / 6 * (k1 + 2 * k2 + 2 * k3 + k4)

    return step


def by_script(step: Callable[[Any], Any], start: ep.Field) -> Array:
    m = np.moveaxis(start.m, -1, 0).copy()
    for _ in range(STEPS):
        m = step(m)
    return np.moveaxis(np.asarray(m), 0, -1)


def by_solve(start: ep.Field) -> Array:
    return ep.solve(start, [0, STEPS * DT], method="rk4", dt=DT, progress=False)[-1].m


def programs(start: ep.Field) -> dict[str, Callable[[], Array]]:
    found: dict[str, Callable[[], Array]] = {
        "plain NumPy": partial(by_script, rk4_step(np, start), start),
        "Field": partial(by_solve, start),
    }
    if find_spec("jax"):
        import jax

        jax.config.update("jax_enable_x64", True)
        found["jitted JAX"] = partial(by_script, jax.jit(rk4_step(jax.numpy, start)), start)
    return found


def main() -> None:
    print(f"{MACHINE}; {STEPS} steps. At 512² the target is 2.2, and the aim 3.")
    if not find_spec("jax"):
        print("(JAX left out: pip install jax)")
    for dim, n in CASES:
        box = ep.Grid([(-16, 16)] * dim, n, periodic=True)
        work = programs(ep.Field.from_velocity(hump, box, ep.Kernel(b=1.5, dim=dim)))
        times, exact = seconds_in_turn(work, repeats=5), work["plain NumPy"]()
        print(f"{n}^{dim} points: plain NumPy takes {times['plain NumPy']:.2f} s")
        for name in list(work)[1:]:
            speed = times["plain NumPy"] / times[name]
            difference = abs(work[name]() - exact).max() / abs(exact).max()
            print(f"  {name:12}{speed:5.2f} × as fast, difference {difference:.0e}")


if __name__ == "__main__":
    main()
