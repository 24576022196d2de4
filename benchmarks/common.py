"""Clouds, a timer, and the other programs that the conon's pair sum is measured against."""

import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib.util import find_spec
from typing import Any

import numba
import numpy as np
from llvmlite import binding as llvm
from numpy.typing import ArrayLike, NDArray

import epdiff_lite as ep

Array = NDArray[np.float64]
CONON = ep.Kernel(normalized=True)
MACHINE = f"{os.cpu_count()} cores of {llvm.get_host_cpu_name()}"


def cloud(size: int, kernel: ep.Kernel = CONON) -> ep.Particles:
    """Particles scattered evenly over [−8, 8] on each axis, with random momenta."""
    rng, shape = np.random.default_rng(0), (size, kernel.dim)
    return ep.Particles(rng.uniform(-8, 8, shape), rng.normal(size=shape), kernel)


def seconds(work: Callable[[], Any], repeats: int = 5) -> float:
    """The least of several timings; the first call may also compile."""
    timings = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        timings.append(time.perf_counter() - start)
    return min(timings)


def seconds_in_turn(programs: Mapping[str, Callable[[], Any]], repeats: int) -> dict[str, float]:
    """The least time of each program, when they take turns; the first call may also compile."""
    rounds = [
        {name: seconds(work, 0) for name, work in programs.items()} for _ in range(repeats + 1)
    ]
    return {name: min(each[name] for each in rounds) for name in programs}


def error(values: ArrayLike, exact: ArrayLike) -> float:
    """The larger of the relative 2-norm errors in q̇ and ṗ."""
    norm = partial(np.linalg.norm, axis=(1, 2))
    return float(np.max(norm(np.subtract(values, exact)) / norm(np.asarray(exact))))


@numba.njit(parallel=True, fastmath=True)
def plain(q: Array, p: Array, rows: int) -> tuple[Array, Array]:
    """The first `rows` rates of the normalised conon, by the obvious threaded loop."""
    dq, dp = np.empty((rows, 2)), np.empty((rows, 2))
    for i in numba.prange(rows):
        ux = uy = fx = fy = 0.0
        for j in range(len(q)):
            dx, dy = q[i, 0] - q[j, 0], q[i, 1] - q[j, 1]
            r = math.sqrt(dx * dx + dy * dy)
            g = math.exp(-r)
            ux, uy = ux + g * p[j, 0], uy + g * p[j, 1]
            if r > 0:
                f = g * (p[i, 0] * p[j, 0] + p[i, 1] * p[j, 1]) / r
                fx, fy = fx + f * dx, fy + f * dy
        dq[i, 0], dq[i, 1], dp[i, 0], dp[i, 1] = ux, uy, fx, fy
    return dq, dp


def _jax() -> Callable[[Array, Array, int], Any]:
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    @partial(jax.jit, static_argnums=2)
    def rates(q: Any, p: Any, rows: int) -> Any:
        def row(i: Any) -> Any:
            d = q[i] - q
            r = jnp.sqrt((d * d).sum(axis=1))
            g = jnp.exp(-r)
            return g @ p, (g * (p @ p[i]) / jnp.where(r > 0, r, 1)) @ d

        return jax.lax.map(row, jnp.arange(rows), batch_size=64)

    return lambda q, p, rows: np.array(rates(q, p, rows))


def _keops() -> Callable[[Array, Array, int], Any]:
    from pykeops.numpy import LazyTensor

    def rates(q: Array, p: Array, rows: int) -> Any:
        d = LazyTensor(q[:rows, None]) - LazyTensor(q[None])
        mine, theirs, square = LazyTensor(p[:rows, None]), LazyTensor(p[None]), d.sqnorm2()
        g = (-square.sqrt()).exp()
        both = (g * theirs).concat(g * (mine | theirs) * square.rsqrt() * d).sum(axis=1)
        return both[:, :2], both[:, 2:]

    return lambda q, p, rows: rates(q.copy(), p.copy(), rows)


def peers() -> Iterator[tuple[str, Callable[[Array, Array, int], Any]]]:
    """The same sum in JAX and in KeOps, for whichever of them is installed."""
    for name, module, build in ("JAX", "jax", _jax), ("KeOps", "pykeops", _keops):
        if find_spec(module):
            yield name, build()
        else:
            print(f"({name} left out: pip install {module})")
