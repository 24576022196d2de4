"""Carry points along with the flow that a geodesic's particles make."""

import math

import numpy as np
from scipy.integrate import solve_ivp

from .._errors import SolverError
from .._particles import Particles
from .._support import checks as check
from .._support.arrays import Array

TOLERANCE = 1e-10  # of each step, against the size of the shape or of the momenta
STRICTER = 0.01  # for the particles themselves, whose errors move every point
WORK_ARRAYS = 40  # copies of the points that the stepper holds


def carry(particles: Particles, points: Array, times: Array) -> Array:
    """Where points (M, dim) are at each of T times, which are not negative: shape (T, M, dim)."""
    floats = (3 * len(times) + WORK_ARRAYS) * points.size
    check.fits_in_memory("this warp", floats, "warp fewer points")
    kernel, n = particles.kernel, len(particles.q)
    centre = particles.q.mean(axis=0)  # far from the origin, rounding would swamp the tolerance

    # A point on a landmark is that landmark: a kernel rougher than the conon would shed it.
    rows = np.full(len(points), -1)  # each point's place among the landmarks and the free points
    for i, landmark in enumerate(particles.q):
        rows[(points == landmark).all(axis=1)] = i
    is_free = rows < 0
    rows[is_free] = n + np.arange(is_free.sum())
    start = np.concatenate([particles.p, particles.q - centre, points[is_free] - centre])

    def rate(_: float, y: Array) -> Array:
        p, q, x = np.split(y.reshape(start.shape), [n, 2 * n])
        now = Particles(q, p, kernel)
        dq, dp = now.rates(summation="direct")
        return np.concatenate([dp, dq, now.velocity(x, summation="direct")], axis=None)

    length = min(kernel.a, np.ptp(particles.q - centre) or kernel.a)
    atol = np.full(start.shape, TOLERANCE * length)
    atol[:n] = TOLERANCE * (np.abs(particles.p).max() or 1.0)
    atol[: 2 * n] *= STRICTER * math.sqrt(2 * n / len(start))  # SciPy averages over the points too
    stops, which = np.unique(times, return_inverse=True)
    run = solve_ivp(
        rate, (0, stops[-1]), start.ravel(), "DOP853", stops, rtol=1e-13, atol=atol.ravel()
    )
    if not run.success:
        raise SolverError("the flow is singular: match with a larger sigma or a larger b")
    positions = run.y.T.reshape(-1, *start.shape)[:, n:]
    return positions[which][:, rows] + centre
