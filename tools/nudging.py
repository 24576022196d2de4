"""Run the solvers' tests and the pages as if on other processors: ``python -m tools nudged``.

Processors differ in the last bit of what their libraries compute. So here that bit is changed in
the results of the elementary and Bessel functions, the Fourier transforms, the linear solvers and
the package's own sums, which are the inputs of all else. The change depends only on the size of the
number and a seed, so a run still repeats itself and keeps its symmetries.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from . import ROOT, tasks

NUDGED = {
    "numpy": "exp expm1 log log1p sin cos tan sinh cosh tanh arccos arctan arctan2 hypot",
    "numpy.fft": "fft ifft rfft irfft fft2 ifft2 rfft2 irfft2 fftn ifftn rfftn irfftn",
    "numpy.linalg": "solve eigvals eigvalsh det",
    "scipy.fft": "fft ifft rfft irfft fftn ifftn rfftn irfftn",
    "scipy.linalg": "solve cho_solve",
    "scipy.special": "kv kve",
    "epdiff_lite._sums.direct": "at_particles at_points matrices",
    "epdiff_lite._sums.multipole": "at_particles",
}
SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio
SIZE, LOW_HALF = np.uint64(2**63 - 1), np.uint64(2**26 - 1)  # masks of a float's bits


def nudge(values: np.ndarray, seed: int) -> None:
    """Change the last bit of about half the numbers. Short ones, such as 1, are exact anywhere."""
    bits = values.view(np.uint64)
    flips = ((bits & SIZE) + np.uint64(seed)) * SCRAMBLE * np.uint64(2 * seed + 1) >> np.uint64(63)
    bits ^= flips * (bits & LOW_HALF != 0)


class Nudged:
    """A function whose results are nudged: differently for a number and an array, as in NumPy."""

    def __init__(self, function: Callable[..., Any], seed: int) -> None:
        self.function, self.seed = function, seed

    def __getattr__(self, name: str) -> Any:
        return getattr(self.function, name)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        result = self.function(*arguments, **options)
        if isinstance(result, np.float64):
            nudge(alone := np.array([result]), self.seed + 1000)
            return alone[0]
        if type(result) is np.ndarray and result.ndim and result.dtype in (float, complex):
            for part in (result.real, result.imag) if result.dtype == complex else (result,):
                nudge(part, self.seed)
        return result


def start(seed: int) -> None:
    import_module("numba").njit(lambda: 0)()  # it must get to know NumPy's own functions first
    modules = {name: import_module(name) for name in NUDGED}
    for name, functions in NUDGED.items():
        for function in functions.split():
            setattr(modules[name], function, Nudged(getattr(modules[name], function), seed))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other arguments go to pytest.")
    parser.add_argument("--seed", type=int, default=1)
    options, arguments = parser.parse_known_args()
    pictures = "tests/publishing/test_outputs.py::test_a_page_draws_what_is_stored"
    solvers = [str(path) for path in sorted(ROOT.glob("tests/test_*.py"))]
    chosen = arguments or ["epdiff_lite", *solvers, "tests/references", pictures]
    with tempfile.TemporaryDirectory() as folder:
        # Python runs this file at the start of every process, kernels included.
        Path(folder, "sitecustomize.py").write_text(
            f"from tools.nudging import start\nstart({options.seed})"
        )
        path = os.pathsep.join([folder, os.curdir, str(ROOT)])
        env = {**os.environ, "PYTHONPATH": path, "BOOK_NUDGE": str(options.seed)}  # a cache apart
        command = [sys.executable, "-m", *tasks.ALL, *chosen]
        return subprocess.call(command, cwd=ROOT, env=env)


if __name__ == "__main__":
    sys.exit(main())
