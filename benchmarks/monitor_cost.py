"""What the monitors add to a run of over a second: python -m benchmarks.monitor_cost

They are timed inside the run, because a few per cent would be lost in the noise between two runs.
The guards that stay on under ``monitor=False`` count as part of the run.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any
from unittest import mock

import epdiff_lite as ep
from benchmarks.common import MACHINE, cloud
from benchmarks.data import hump
from benchmarks.problems import segment
from epdiff_lite._stepping.choosing import choose_monitors
from epdiff_lite._stepping.monitors import Energy, StepLimit

DT = 0.0005  # short, so that the longest run is still smooth


def runs() -> Iterator[tuple[str, Any, dict[str, Any]]]:
    for dim, n in (1, 1024), (2, 64), (2, 256), (2, 512), (2, 1024), (3, 32):
        box = ep.Grid([(-16, 16)] * dim, n, periodic=True)
        yield f"Field, {n}^{dim}", ep.Field.from_velocity(hump, box, ep.Kernel(2, dim=dim)), {}
    for dim, n in (1, 401), (2, 21), (2, 41), (2, 101), (2, 301), (3, 15):
        mesh, kernel = ep.Grid([(-8, 8)] * dim, n), ep.Kernel((dim + 1) / 2, dim=dim)
        start = ep.Particles.from_velocity(hump, mesh, kernel)
        yield f"Particles, {n}^{dim}", start, {}
        if n in (41, 101):
            yield "  remeshed", start, {"spacing": 16 / (n - 1), "remesh_every": DT}
    for spacing in 0.1, 0.01:
        points, mu, _ = segment((0, 0), 10, 0, 1)
        front = ep.Particles.from_curves(points, mu, ep.Kernel(1, core=0.2), spacing=spacing)
        yield f"A front of {len(front.q)}", front, {"spacing": 1.2 * spacing}
    yield "Particles, 3", cloud(3), {}


def share(state: Any, options: dict[str, Any]) -> tuple[int, float]:
    """The steps of the first run to take over a second, and the monitors' share of its time."""
    spent = 0.0

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            nonlocal spent
            start = time.perf_counter()
            result = method(*arguments)
            spent += time.perf_counter() - start
            return result

        return call

    def timed_monitors(*arguments: Any) -> Any:
        monitors = choose_monitors(*arguments)
        for monitor in monitors:
            if not isinstance(monitor, Energy | StepLimit):
                for name in "begin", "check", "observe":
                    setattr(monitor, name, timed(getattr(monitor, name)))
        return monitors

    module, steps = import_module("epdiff_lite._stepping.solve"), 3
    ep.solve(state, [0, steps * DT], method="rk4", dt=DT, **options)  # to compile
    with mock.patch.object(module, "choose_monitors", timed(timed_monitors)):
        while True:
            spent, start = 0.0, time.perf_counter()
            ep.solve(state, [0, steps * DT], method="rk4", dt=DT, progress=False, **options)
            if (whole := time.perf_counter() - start) > 1:
                return steps, spent / whole
            steps = round(steps * min(1.1 / whole, 10)) + 1


def main() -> None:
    warnings.simplefilter("ignore")
    print(f"{MACHINE}; RK4. The target is 10%.")
    for name, state, options in runs():
        steps, part = share(state, options)
        print(f"{name:18}{steps:6} steps {part:6.1%}", flush=True)


if __name__ == "__main__":
    main()
