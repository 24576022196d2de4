"""Find a short geodesic between two shapes.

Shooting solves the problem to many digits, but only from a good guess, and is as content with a
long geodesic as with a short one. So a whole path is shortened first, and shooting starts from it.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._support.arrays import Array
from .paths import Paths
from .problem import LANDED, Problem
from .shooting import Shot, shoot

NODES = 8, 16, 32, 64  # of ever finer paths
ENOUGH_NODES = 32  # a path this fine that will not settle gains nothing from more
MOST_ROUNDS = 15  # of shortening one path, each with a new whitening
AGREEMENT = 0.05  # between the squared lengths of a path and of a geodesic that follows it
SAME = 1e-14  # of their size: shapes this close differ only by rounding


class Guess(NamedTuple):
    """Initial momenta, and the 2H to expect of the geodesic, or infinity if that is unknown."""

    p: Array
    squared_length: float


def connect(problem: Problem) -> Array:
    """p(0) of the first shot that lands and is as short as its path; failing that, of the best."""
    apart = np.linalg.norm(problem.y - problem.x, axis=1).max() / problem.size
    resting = Shot(np.zeros_like(problem.x), apart, math.inf)
    if apart <= SAME:
        return resting.p
    tried = [(resting, math.inf)]  # each shot with its cost
    with suppress(np.linalg.LinAlgError):  # a kernel too smooth for landmarks so close
        for guess in guesses(problem):
            shot = shoot(problem, guess.p)
            squared_length = problem.squared_length(shot.p)
            tried.append((shot, squared_length + shot.misfit))
            if shot.miss <= LANDED and squared_length < (1 + AGREEMENT) * guess.squared_length:
                break
    # The nearest miss wins; among shots that land, the cheapest.
    best, _ = min(tried, key=lambda each: (max(each[0].miss, LANDED), each[1]))
    return best.p


def guesses(problem: Problem) -> Iterator[Guess]:
    """Guesses from ever finer paths of least cost, and last from straight lines."""
    coarser: tuple[Paths, Array] | None = None
    for nodes in NODES:
        paths = Paths(problem, nodes)
        starts = paths.first_tries()
        if coarser is not None:
            starts.append(coarser[0].resample(coarser[1], paths.t))
        v, has_settled = _shortest(paths, min(starts, key=paths.cost))
        coarser = paths, v

        p, expected = paths.launch(v)
        # Landmarks can slip through each other between nodes. Then the energy is not constant.
        if abs(problem.squared_length(p) - expected) < AGREEMENT * expected:
            yield Guess(p, expected)
        elif nodes == NODES[-1] or (nodes >= ENOUGH_NODES and not has_settled):
            yield Guess(p, math.inf)
            break
    # Landmarks that are many times a apart ignore each other, and move in straight lines.
    straight = np.linalg.solve(problem.linearised(), problem.y - problem.x)
    yield Guess(straight.astype(float), math.inf)


def _shortest(paths: Paths, v: Array) -> tuple[Array, bool]:
    """The path of least cost near v, and whether the search settled."""
    for _ in range(MOST_ROUNDS):
        v, has_settled = paths.shorten(v)
        if has_settled:
            break
    return v, has_settled
