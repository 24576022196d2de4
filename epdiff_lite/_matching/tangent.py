"""How the end of a run depends on its initial momenta, in units where a = 1 and G(0) = 1.

With B = ∂q̇/∂q and C = ∂²H/∂q², a perturbation of the particles obeys the tangent equations

    δq̇ = G δp + B δq,      δṗ = −Bᵀ δp − C δq.

For many perturbations at once these are products of dense matrices, which BLAS does at full speed.
Their plain twin is a finite difference of `particle_rates`, in epdiff_lite/plain.py.
"""

import math

import numpy as np
from scipy.integrate import DOP853

from .._errors import SolverError
from .._kernel import Kernel, profile_of, shape_of
from .._sums import direct
from .._support.arrays import Array
from .._support.compiling import compiled

MOST_STEPS = 400  # a shot that needs more has gone astray


@compiled()
def _blocks(
    bending: tuple[float, float, float, float], q: Array, p: Array, g: Array, slope: Array
) -> Array:
    """B and C, at [i, α, j, β].

    The Hessian of G(|z|) is (G′/r) I + (G″ − G′/r) z zᵀ/r², and `bending` gives the second
    term from G and G′/r. For ν ≤ 1 it is singular at z = 0, where it is never needed.
    """
    size, dim = q.shape
    of_g, of_slope, of_square, offset = bending
    blocks, z = np.zeros((2, size, dim, size, dim)), np.empty(dim)
    for i, j in np.ndindex(size, size):
        if slope[i, j] == 0:
            continue
        dot = square = 0.0
        for alpha in range(dim):
            z[alpha] = q[i, alpha] - q[j, alpha]
            dot, square = dot + p[i, alpha] * p[j, alpha], square + z[alpha] ** 2
        bend = (of_g * g[i, j] + of_slope * slope[i, j]) / (of_square * square + offset)
        for alpha in range(dim):
            for beta in range(dim):
                b = slope[i, j] * p[j, alpha] * z[beta]
                c = dot * (bend * z[alpha] * z[beta] + (alpha == beta) * slope[i, j])
                blocks[0, i, alpha, j, beta], blocks[1, i, alpha, j, beta] = -b, -c
                blocks[0, i, alpha, i, beta] += b
                blocks[1, i, alpha, i, beta] += c
    return blocks


def _rates(kernel: Kernel, state: Array) -> Array:
    """The rates of an array (2, N, dim, 1 + M) that holds q and p, then M perturbations."""
    q, p = state[..., 0].copy()
    g, slope = direct.matrices(profile_of(kernel), q)
    b, c = _blocks(shape_of(kernel).bending, q, p, g, slope).reshape(2, q.size, -1)
    dq, dp = state.reshape(2, q.size, -1)
    rates = np.empty_like(state)
    velocity, force = rates.reshape(2, q.size, -1)
    np.add((g @ dp.reshape(len(q), -1)).reshape(dq.shape), b @ dq, out=velocity)
    np.subtract(-b.T @ dp, c @ dq, out=force)
    rates[0, ..., 0] = g @ p  # the first column is the particles themselves
    force[:, 0] = -b.T @ p.ravel() / 2  # since H = p·q̇/2
    return rates


def sensitivity(kernel: Kernel, q: Array, p: Array, directions: Array, rtol: float) -> Array:
    """The changes in q(1) and p(1), shape (2, N, dim, M), along M changes (N, dim, M) in p(0)."""
    state = np.zeros((2, *q.shape, 1 + directions.shape[-1]))
    state[..., 0], state[1, ..., 1:] = (q, p), directions
    atol = np.full(state.shape, np.inf)  # the particles choose the steps
    atol[0, ..., 0], atol[1, ..., 0] = np.ptp(q) or 1.0, np.abs(p).max() or 1.0
    atol *= rtol / math.sqrt(state.shape[-1])  # SciPy averages the error over every unknown
    stepper = DOP853(
        lambda _, y: _rates(kernel, y.reshape(state.shape)).ravel(),
        0,
        state.ravel(),
        1,
        rtol=1e-13,
        atol=atol.ravel(),
        first_step=1,
    )
    for _ in range(MOST_STEPS):
        if stepper.status == "running":
            stepper.step()
    if stepper.status != "finished" or not np.isfinite(stepper.y).all():
        raise SolverError("the tangent equations are singular")
    return stepper.y.reshape(state.shape)[..., 1:]
