"""Refine a guess at the initial momenta, by Gauss–Newton on the miss at t = 1."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._errors import SolverError
from .._particles import Particles
from .._stepping.solve import solve
from .._support.arrays import Array
from .problem import LANDED, Problem
from .tangent import MOST_STEPS, sensitivity

AIM = LANDED / 100  # a miss at which to stop, with room for the error of another integration
SHOT_RTOL = 1e-12  # far below AIM, so that the optimiser sees a smooth function
JACOBIAN_RTOL = 1e-5  # derivatives only steer, and each Newton step then gains up to five digits
MOST_SHOTS = 25  # a guess that needs more is poor, and a finer path will give a better one
LEAST_GAIN = 1e-3  # so is one whose squared miss falls by less than this in a step


class Shot(NamedTuple):
    """Initial momenta; their largest miss over the size; and Σ s |p(1)|², the cost of the slack."""

    p: Array
    miss: float
    misfit: float


class _Finished(Exception):
    """Leaves SciPy's optimiser, which has no test on the largest residual."""


def shoot(problem: Problem, guess: Array) -> Shot:
    """The best shot that Gauss–Newton finds from a guess.

    The unknowns z are whitened, pᵀ(G + s)p = |z|², which makes the trust region a metric ball.
    """
    root = np.linalg.cholesky(problem.linearised())
    directions = np.kron(np.linalg.inv(root).T, np.eye(problem.kernel.dim)).astype(np.float64)
    directions = directions.reshape(*guess.shape, -1)  # p = directions @ z
    best = Shot(np.zeros_like(guess), math.inf, math.inf)

    def residual(z: Array) -> Array:
        nonlocal best
        p = directions @ z
        error, misfit = _fire(problem, p)
        miss = np.linalg.norm(error, axis=1).max()
        if miss < best.miss:
            best = Shot(p, miss, misfit)
        if best.miss <= AIM or best.miss == math.inf:  # done, or there is nowhere to start from
            raise _Finished
        return error.ravel()

    def jacobian(z: Array) -> Array:
        dq, dp = sensitivity(problem.kernel, problem.x, directions @ z, directions, JACOBIAN_RTOL)
        return (dq + problem.slack[:, None, None] * dp).reshape(guess.size, -1) / problem.size

    z0 = (root.T @ guess).ravel()
    with suppress(_Finished, SolverError):
        optimize.least_squares(
            residual, z0, jacobian, ftol=LEAST_GAIN, xtol=1e-13, gtol=None, max_nfev=MOST_SHOTS
        )
    return best


def _fire(problem: Problem, p: Array) -> tuple[Array, float]:
    """q(1) + s p(1) − y over the size, and the misfit. A failed shot gives infinities."""
    start = Particles(problem.x, p, problem.kernel)
    rtol = SHOT_RTOL * min(problem.size, 1.0)
    try:
        run = solve(
            start, [0, 1], rtol=rtol, summation="direct", max_steps=MOST_STEPS, progress=False
        )
    except SolverError:
        return np.full(p.shape, np.inf), math.inf  # so the optimiser shortens its step
    end = run[-1]
    error = (end.q + problem.slack[:, None] * end.p - problem.y) / problem.size
    return error, float(problem.slack @ np.sum(end.p**2, axis=1))
