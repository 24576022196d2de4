"""What the monitors add to a run: python -m benchmarks.monitor_cost

They are timed inside the run, because a few per cent would be lost in the noise between two runs.
"""

import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any
from unittest import mock

import epdiff_lite as ep
from benchmarks.common import MACHINE, cloud
from benchmarks.data import hump
from epdiff_lite._stepping import monitors, order, resolution
from epdiff_lite._stepping.collisions import detection

GROUPS: dict[str, list[tuple[type, str]]] = {
    "resolution": [
        (resolution.Gauge, "observe"),
        (resolution.ParticleGauge, "__init__"),
        (resolution.FieldGauge, "__init__"),
    ],
    "order": [(order.KeepOrder, "__init__"), (order.KeepOrder, "check")],
    "collisions and folds": [
        (detection.Detector, "closing_pairs"),
        (monitors.Stream, "check"),
        (monitors.Stream, "observe"),
    ],
}


def states() -> Iterator[tuple[str, Any]]:
    for dim, n in (1, 1024), (2, 64), (2, 256), (3, 32):
        box = ep.Grid([(-16, 16)] * dim, n, periodic=True)
        yield f"Field, {n}^{dim}", ep.Field.from_velocity(hump, box, ep.Kernel(2, dim=dim))
    for dim, n in (1, 401), (2, 21), (2, 41), (2, 101), (3, 15):
        mesh, kernel = ep.Grid([(-8, 8)] * dim, n), ep.Kernel((dim + 1) / 2, dim=dim)
        yield f"Particles, {n}^{dim}", ep.Particles.from_velocity(hump, mesh, kernel)
    yield "Particles, 3", cloud(3)


def shares(state: Any) -> dict[str, float]:
    """The time in each group of monitors, over that of the rest of the run."""
    spent: Counter[str] = Counter()

    def timed(group: str, method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            start = time.perf_counter_ns()
            result = method(*arguments, **options)
            spent[group] += time.perf_counter_ns() - start
            return result

        return call

    with ExitStack() as stack:
        for group, methods in GROUPS.items():
            for owner, name in methods:
                stack.enter_context(
                    mock.patch.object(owner, name, timed(group, getattr(owner, name)))
                )
        start = time.perf_counter_ns()
        ep.solve(state, [0, 1], method="rk4", dt=0.025, progress=False)
        rest = time.perf_counter_ns() - start - spent.total()
    return {group: spent[group] / rest for group in GROUPS}


def main() -> None:
    warnings.simplefilter("ignore")
    print(f"{MACHINE}; 40 steps of RK4. The target is 5%.")
    for name, state in states():
        best = min((shares(state) for _ in range(3)), key=lambda each: sum(each.values()))
        print(f"{name:18}", *(f"{group} {share:5.1%} " for group, share in best.items()))


if __name__ == "__main__":
    main()
