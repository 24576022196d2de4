"""The time to match real shapes, and what exact derivatives save.

Run ``python -m benchmarks.matching`` on a quiet machine. The shapes are seeded random pairs of the
mosquito wings that ktch ships. The baseline is `ep.match` itself, with one change: its Gauss–Newton
optimiser takes finite differences of the shots in place of the tangent equations.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

import numpy as np
from ktch import datasets
from scipy import optimize

import epdiff_lite as ep
from benchmarks.common import Array

KERNELS = {"conon, a = 1": ep.Kernel(), "b = 3, a = 0.2": ep.Kernel(b=3, a=0.2)}


@contextmanager
def finite_differences() -> Iterator[None]:
    least_squares = optimize.least_squares

    def without_jacobian(residual: Any, start: Array, _jacobian: Any, **options: Any) -> Any:
        return least_squares(residual, start, "2-point", **options)

    with mock.patch.object(optimize, "least_squares", without_jacobian):
        yield


def timed(shapes: Array, kernel: ep.Kernel, count: int) -> tuple[Array, Array]:
    """The seconds taken and the distance found, for each of `count` pairs."""
    rng, seconds, distances = np.random.default_rng(0), [], []
    for _ in range(count):
        source, target = rng.choice(shapes, 2, replace=False)
        start = time.perf_counter()
        distances.append(ep.match(source, target, kernel).distance)
        seconds.append(time.perf_counter() - start)
    return np.array(seconds), np.array(distances)


def report(what: str, seconds: Array, target: float) -> None:
    verdict = "met" if seconds.max() < target else "MISSED"
    print(
        f"  {what}, {len(seconds)} pairs: median {np.median(seconds):.2f} s, "
        f"slowest {seconds.max():.2f} s (target {target:g} s: {verdict})"
    )


def main() -> None:
    wings = datasets.load_landmark_mosquito_wings().coords
    outlines = datasets.load_outline_mosquito_wings().coords
    for name, kernel in KERNELS.items():
        print(name, flush=True)
        timed(wings, kernel, 1)  # compiles, and builds the kernel's table
        report("18 landmarks", timed(wings, kernel, 10)[0], 1)
        seconds, distances = timed(outlines, kernel, 3)
        report("100-point outlines", seconds, 10)
        with finite_differences():
            slow, same = timed(outlines, kernel, 3)
        ratio = slow.sum() / seconds.sum()
        print(
            f"  the same outlines by finite differences: median {np.median(slow):.1f} s, "
            f"{ratio:.1f} times as long in all (target 10: {'met' if ratio >= 10 else 'MISSED'}); "
            f"the distances agree to {np.abs(same / distances - 1).max():.0e}",
            flush=True,
        )


if __name__ == "__main__":
    main()
