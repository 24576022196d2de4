"""Judge the monitors against resolved references: python -m benchmarks.monitors [chosen|held-out]

Every line is one run of `solve`, to one time. Its error is the largest difference from the
reference, over the reference's peak. A run is *right* if it and all the shorter runs like it are
within 0.5%, and *wrong* if it is off by 10%. Warnings on building the state count too.
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

import epdiff_lite as ep
from benchmarks.common import Array
from benchmarks.problems import PROBLEMS, Problem, Trial

RIGHT, WRONG = 0.005, 0.1
HALVES = {"chosen": PROBLEMS[::2], "held-out": PROBLEMS[1::2]}


def velocity(state: Any, points: Array) -> Array:
    """A Field stands for a wave that is zero outside its box."""
    if isinstance(state, ep.Particles):
        return state.velocity(points, accuracy=1e-4)
    is_inside = (np.abs(points) <= state.grid.bounds[0][1]).all(axis=-1, keepdims=True)
    return state.velocity(points) * is_inside


def evolve(start: Any, times: list[float], options: dict[str, Any], monitor: bool) -> ep.Solution:
    accuracy = 1e-4 if monitor else 1e-6
    return ep.solve(start, times, accuracy=accuracy, progress=False, monitor=monitor, **options)


def references(problem: Problem, coarsening: float) -> list[Array]:
    with warnings.catch_warnings(action="ignore"):
        start, options = problem.reference(coarsening)
    run = evolve(start, [0, *problem.times], options, monitor=False)
    return [velocity(state, problem.view()) for state in run[1:]]


def outcomes(
    problem: Problem, trial: Trial, truths: list[Array]
) -> Iterator[tuple[float, str, bool]]:
    """The error, the class and whether there was a warning, for a run to each time."""
    worst = 0.0
    for end, truth in zip(problem.times, truths, strict=True):
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                state = evolve(trial.build(), [0, end], trial.options, monitor=True)[-1]
            except ep.SolverError:
                yield np.nan, "stopped", True
                return
        error = np.abs(velocity(state, problem.view()) - truth).max() / np.abs(truth).max()
        worst = max(worst, error)
        yield (
            error,
            "wrong" if error >= WRONG else "right" if worst <= RIGHT else "between",
            bool(caught),
        )
        if error > 3 * WRONG and caught:  # a longer run could only say the same
            return


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("half", nargs="?", choices=HALVES, default="held-out")
    tally: Counter[tuple[str, str, bool]] = Counter()
    for problem in HALVES[parser.parse_args().half]:
        truths = references(problem, 1.0)
        doubt = np.abs(references(problem, 1.5)[-1] - truths[-1]).max() / np.abs(truths[-1]).max()
        print(f"{problem.name}, {problem.kernel}; ", end="")
        print(f"a coarser reference differs by {doubt:.1e} at the end", flush=True)
        for trial in problem.trials():
            results = zip(problem.times, outcomes(problem, trial, truths), strict=False)
            for end, (error, kind, warned) in results:
                tally[trial.kind, kind, warned] += 1
                verdict = (
                    "  MISSED" if (kind, warned) in (("wrong", False), ("right", True)) else ""
                )
                heard = "warned" if warned else "silent"
                run = f"{trial.kind:11}{trial.name:26} t = {end:<4g}"
                print(f"  {run} error {error:7.1e} {kind:8} {heard}{verdict}", flush=True)
    for (solver, kind, warned), count in sorted(tally.items()):
        print(f"{solver:12}{kind:8}{'warned' if warned else 'silent'} {count:4}")


if __name__ == "__main__":
    main()
