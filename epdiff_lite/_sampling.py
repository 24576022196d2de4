"""Two ways to turn a velocity field into momenta on a mesh."""

import math
import warnings

import numpy as np
from scipy import linalg

from ._grid import Grid, VectorField, boundary, sample
from ._kernel import Kernel, profile_of
from ._spectral.fourier import Fourier
from ._sums import direct
from ._support import checks as check
from ._support import threads
from ._support.arrays import Array

MOST_INTERPOLATED = 12_000  # the matrix then takes 1.2 GB, and its factorisation about a minute


def by_quadrature(u0: VectorField, grid: Grid, kernel: Kernel) -> Array:
    """m = L u0 at the points of the grid, with a warning if particles there cannot make u0."""
    u = sample("u0", u0, grid)
    m = _operator(u, grid, kernel) if grid.periodic else _operator_with_margin(u0, u, grid, kernel)
    m[np.abs(m) < 1e-12 * np.abs(m).max()] = 0  # rounding, whose stray signs would cause collisions
    if doubt := _doubt(u, m, grid, kernel):
        warnings.warn(doubt, RuntimeWarning, stacklevel=3)
    return m


def _doubt(u: Array, m: Array, grid: Grid, kernel: Kernel) -> str | None:
    """What is grossly wrong with particles of density m, judged at a few telling nodes."""
    if not grid.periodic and np.abs(u[boundary(grid)]).max() > 0.05 * np.abs(u).max():
        return (
            "u0 has not decayed at the edge of the grid, so the momentum that lies outside is "
            "lost: enlarge the grid"
        )
    q, u, m = (x.reshape(-1, grid.dim) for x in (grid.points, u, m))
    nodes = np.concatenate([np.argsort(np.abs(x).max(axis=1))[-8:] for x in (u, m)])
    made = direct.at_points(profile_of(kernel), q, m * grid.cell_volume, q[nodes])
    allowed = 0.25 if grid.periodic else 0.5  # a coarse grid may be meant, but a cut-off wave not
    if (miss := np.abs(made - u[nodes]).max()) > allowed * np.abs(u).max():
        return (
            f"the particles' velocity misses u0 by {miss / np.abs(u).max():.0%}. Quadrature needs "
            "a spacing below a, and data that decay (particles are never periodic); a function "
            'does better than ready samples. Otherwise use method="interpolate"'
        )
    return None


def _operator(u: Array, box: Grid, kernel: Kernel) -> Array:
    return np.moveaxis(Fourier(box, kernel).momentum(np.moveaxis(u, -1, 0)), 0, -1)


def _operator_with_margin(u0: VectorField, u: Array, grid: Grid, kernel: Kernel) -> Array:
    """L is not local, so the FFT runs on a wider box, where ready samples are continued by zero."""
    n, h = np.array(grid.shape), np.array(grid.spacing)
    margin = np.clip(np.ceil(10 * kernel.a / h), n // 2, n).astype(int)
    lower = np.array(grid.bounds)[:, 0] - margin * h
    shape = n + 2 * margin
    box = Grid(np.column_stack([lower, lower + shape * h]), shape.tolist(), periodic=True)
    check.fits_in_memory("the FFT for m", 6 * grid.dim * shape.prod(), "use fewer points")
    if callable(u0):
        u = sample("u0, which is also needed on a margin round the grid,", u0, box)
    else:
        u = np.pad(u, [*((k, k) for k in margin), (0, 0)])
    return _operator(u, box, kernel)[tuple(slice(k, -k) for k in margin)]


def by_interpolation(u0: VectorField, grid: Grid, kernel: Kernel) -> Array:
    """The density p/dV for which Σⱼ G(|xᵢ − xⱼ|) pⱼ = u0(xᵢ), by Cholesky's factorisation."""
    size, remedy = math.prod(grid.shape), 'use a coarser grid, or method="quadrature"'
    if size > MOST_INTERPOLATED:
        raise ValueError(
            f"interpolation on {size:,} points is too large: its dense matrix would take "
            f"{8e-9 * size**2:,.1f} GB, and the limit is {MOST_INTERPOLATED:,} points; {remedy}"
        )
    check.fits_in_memory(f"interpolation on {size:,} points", size**2, remedy)
    u, points = sample("u0", u0, grid), grid.points
    by_offset = kernel(np.linalg.norm(points - points[(0,) * grid.dim], axis=-1))
    index = np.indices(2 * grid.shape, sparse=True)  # an entry depends only on i − j
    matrix = by_offset[tuple(abs(index[k] - index[grid.dim + k]) for k in range(grid.dim))]
    matrix = matrix.reshape(size, size).T  # symmetric, and now in the order that LAPACK wants
    norm = matrix.sum(axis=0).max()
    with threads.limit_blas():
        factor, failed = linalg.lapack.dpotrf(matrix, overwrite_a=True)
    if failed or linalg.lapack.dpocon(factor, norm)[0] < 1e-15:
        raise ValueError(
            "the interpolation matrix is singular to rounding error, because the kernel is too "
            f"smooth or too wide for this spacing: take a smaller b or a, {remedy}"
        )
    with threads.limit_blas():
        p = linalg.cho_solve((factor, False), u.reshape(size, -1), check_finite=False)
    return p.reshape(u.shape) / grid.cell_volume
