"""The paper's two methods, written to be read: plain NumPy, with no checks and no tuning.

`Particles`, `Field` and `solve` compute the same things far faster, and are tested against these.
Vectors are on the last axis.
"""

from collections.abc import Callable

import numpy as np

from ._grid import Grid
from ._kernel import Kernel
from ._support.arrays import Array

__all__ = ["field_rate", "particle_rates", "particle_velocity", "rk4_step"]

# The book shows this file, so its lines are kept to the width of a page.
# fmt: off


def particle_velocity(
    x: Array, q: Array, p: Array, kernel: Kernel
) -> Array:
    """u(x) = Σⱼ G(‖x − qⱼ‖) pⱼ, at points x of shape (M, dim).

    >>> x, q, p = np.array([[[0, 1]], [[0, 0]], [[2, 0]]])
    >>> particle_velocity(x, q, p, Kernel(normalized=True)).round(4)
    array([[0.7358, 0.    ]])
    """
    r = np.linalg.norm(x[:, None] - q, axis=-1)
    return kernel(r) @ p


def particle_rates(
    q: Array, p: Array, kernel: Kernel
) -> tuple[Array, Array]:
    r"""The N-particle method: dq/dt and dp/dt, each of shape (N, dim).

    .. math::
        \dot q_i = \sum_j G(r_{ij})\, p_j, \qquad
        \dot p_i = -\sum_{j \ne i} (p_i \cdot p_j)\,
            G'(r_{ij})\, \frac{q_i - q_j}{r_{ij}}.

    >>> q, p = np.array([[0, 0], [1, 0]]), np.array([[2, 0], [1, 0]])
    >>> dq, dp = particle_rates(q, p, Kernel(normalized=True))
    >>> dq[:, 0].round(4), dp[:, 0].round(4)
    (array([2.3679, 1.7358]), array([-0.7358,  0.7358]))
    """
    d = q[:, None] - q  # d[i, j] = q[i] - q[j]
    r = np.linalg.norm(d, axis=-1)
    apart = r > 0  # a particle exerts no force on itself
    slope = np.zeros_like(r)
    slope[apart] = kernel.derivative(r[apart]) / r[apart]
    dq = kernel(r) @ p
    dp = -np.einsum("ij,ij,ija->ia", p @ p.T, slope, d)
    return dq, dp


def field_rate(
    m: Array, grid: Grid, kernel: Kernel, kappa: Array | float = 0
) -> Array:
    r"""The pseudospectral method: ∂m/∂t on a periodic grid, shaped like m.

    With u = G * m, and in a stream with m + κ for m on the right,

    .. math::
        \partial_t m_\alpha =
        -\sum_\beta \partial_\beta (u_\beta m_\alpha)
        - \sum_\beta m_\beta\, \partial_\alpha u_\beta.

    >>> box = Grid([(0, 2 * np.pi)], 8, periodic=True)
    >>> rate = field_rate(2 * np.sin(box.points), box, Kernel(b=1, dim=1))
    >>> np.allclose(rate, -3 * np.sin(2 * box.points))
    True
    """
    axes = range(grid.dim)
    lines = [np.fft.fftfreq(grid.shape[i], grid.spacing[i]) for i in axes]
    k = 2 * np.pi * np.array(np.meshgrid(*lines, indexing="ij"))

    def apply(symbol: np.ndarray, v: Array) -> Array:
        """Multiply each Fourier mode of a vector field by a number."""
        modes = np.fft.fftn(v, axes=axes)
        return np.fft.ifftn(symbol[..., None] * modes, axes=axes).real

    u = apply(kernel.symbol(np.linalg.norm(k, axis=0)), m)
    m = m + kappa
    rate = np.zeros_like(u)
    for i in axes:
        rate -= apply(1j * k[i], u[..., i, None] * m)
        rate[..., i] -= np.sum(m * apply(1j * k[i], u), axis=-1)
    return rate


def rk4_step(f: Callable[[Array], Array], y: Array, dt: float) -> Array:
    """One step of the classical Runge–Kutta method for dy/dt = f(y).

    For particles, y is ``np.array([q, p])``, and f is
    ``lambda y: np.array(particle_rates(*y, kernel))``.

    >>> rk4_step(lambda y: y, np.ones(1), 0.1).round(6)
    array([1.105171])
    """
    k1 = f(y)
    k2 = f(y + dt / 2 * k1)
    k3 = f(y + dt / 2 * k2)
    k4 = f(y + dt * k3)
    return y + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
