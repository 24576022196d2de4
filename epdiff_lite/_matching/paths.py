"""Shorten a whole path between two shapes, to get near a short geodesic from far away."""

import math

import numpy as np
from numpy.polynomial import legendre
from scipy import optimize

from .._support.arrays import Array
from .problem import NUGGET, Problem

TINY = 1e-100  # keeps a quotient of zeros finite
SHORTEST = 1e-4  # of a separation's other length: so none has to grow from nothing
TIE_BREAK = 1e-9  # radians, about an axis that no real data share
ODD_AXIS = math.e, math.pi, 1.0

HIDDEN_NUGGET = 1e-5  # of the slack: so much more on the diagonal steadies the path, unnoticed
LARGEST_NUGGET = 1e-7
ITERATIONS = 20  # of L-BFGS, after which the whitening is out of date
BIG_FALL = 0.05  # a cost that falls from ½ to below this has outgrown its whitening too


def detour(x: Array, y: Array, t: float) -> Array:
    """A shape part of the way from x to y, on a path that avoids the collisions of straight lines.

    Each separation xᵢ − xⱼ turns and stretches at a steady rate, and the positions fit these in
    least squares. An exact about-turn could go either way, so a tiny spin decides.
    """
    dim = x.shape[1]
    separations = np.stack([x[:, None] - x, y[:, None] - y])
    lengths = np.linalg.norm(separations, axis=-1, keepdims=True)
    lengths = np.maximum(lengths, SHORTEST * lengths.max(axis=0) + TINY)
    first, last = separations / lengths

    cosine = np.sum(first * last, axis=-1, keepdims=True)
    spin = np.cross(np.eye(3), ODD_AXIS)[:dim, :dim]
    across = last - cosine * first + TIE_BREAK * first @ spin
    sine = np.linalg.norm(across, axis=-1, keepdims=True) + TINY
    angle = t * np.arctan2(sine, cosine)
    direction = np.cos(angle) * first + np.sin(angle) * across / sine
    length = lengths[0] ** (1 - t) * lengths[1] ** t

    # Minimise Σ |(qᵢ − qⱼ)/length − direction|². Its matrix is a graph's Laplacian, and adding a
    # constant to that picks the solution whose mean is zero.
    length[np.diag_indices(len(x))] = np.inf
    weight = length[..., 0] ** -2
    laplacian = np.diag(weight.sum(axis=1)) - weight + (weight.mean() or 1.0)
    centre = np.mean(x + t * (y - x), axis=0)
    return centre + np.linalg.solve(laplacian, (direction / length).sum(axis=1))


class Paths:
    """Polynomial paths from x towards y, each held as its velocities v at Gauss's nodes.

    A path costs ∫ q̇ᵀG⁻¹q̇ dt + Σ |y − q(1)|²/s. The misfit y − q(1) counts as one more velocity,
    with weight 1 and the kernel matrix diag(s), so that the weighted sum of them all is y − x.
    So v has shape (nodes + 1, N, dim).
    """

    def __init__(self, problem: Problem, nodes: int) -> None:
        self.problem = problem
        self.x, self.y = problem.x, problem.y
        self.nugget = NUGGET + min(HIDDEN_NUGGET * problem.slack.min(), LARGEST_NUGGET)
        roots, weights = legendre.leggauss(nodes)
        self.t = (roots + 1) / 2
        self.w = np.append(weights / 2, 1.0)[:, None, None]
        self.to_series = np.linalg.inv(legendre.legvander(roots, nodes - 1))
        primitives = legendre.legint(self.to_series, lbnd=-1, scl=0.5)
        # A row and a column of zeros are added for the misfit, which moves nothing.
        self.integral = np.pad(legendre.legval(roots, primitives).T, (0, 1))  # from v to q − x

    def first_tries(self) -> list[Array]:
        """To stay at x, and to go all the way."""
        resting, moving = np.zeros((2, len(self.w), *self.x.shape))
        resting[-1] = self.y - self.x
        shifts = [detour(self.x, self.y, t) - self.x for t in self.t]
        moving[:-1] = np.tensordot(np.linalg.inv(self.integral[:-1, :-1]), shifts, 1)
        return [resting, moving]

    def resample(self, v: Array, t: Array) -> Array:
        """The same path at other nodes."""
        values = legendre.legval(2 * t - 1, self.to_series).T
        return np.concatenate([np.tensordot(values, v[:-1], 1), v[-1:]])

    def along(self, v: Array) -> tuple[Array, Array, Array]:
        """The kernel matrices, p = G⁻¹v, and ṗ as Hamilton's equations would have it."""
        q = self.x + np.tensordot(self.integral, v, 1)
        matrices, slope = self.problem.matrices(q)
        matrices += self.nugget * np.eye(len(self.x))
        matrices[-1] = np.diag(self.problem.slack + NUGGET)
        slope[-1] = 0.0
        p = np.linalg.solve(matrices, v)
        slope *= p @ p.mT
        force = slope @ q - slope.sum(axis=2, keepdims=True) * q  # −Σⱼ (pᵢ·pⱼ) (G′/r) (qᵢ − qⱼ)
        return matrices, p, force

    def cost(self, v: Array) -> float:
        _, p, _ = self.along(v)
        return float(np.sum(self.w * v * p))

    def shorten(self, start: Array) -> tuple[Array, bool]:
        """A few steps of L-BFGS, and whether they were enough.

        The unknowns z are whitened by the kernel matrices of the starting path, so that the Hessian
        is the identity but for the change in those matrices.
        """
        w = self.w
        matrices, p, _ = self.along(start)
        first_cost = np.sum(w * start * p)
        root = np.linalg.cholesky(matrices) * np.sqrt(first_cost / w)
        # The cheapest way to share among the nodes a change in where the path ends:
        # node k takes Gₖ (Σⱼ wⱼ Gⱼ)⁻¹ of it.
        share = np.linalg.solve(np.sum(w * matrices, axis=0), matrices).mT

        def path(z: Array) -> Array:
            v = start + root @ z.reshape(start.shape)
            overshoot = np.sum(w * v, axis=0) - (self.y - self.x)
            return v - share @ overshoot

        def half_cost_and_gradient(z: Array) -> tuple[float, Array]:
            v = path(z)
            _, p, force = self.along(v)
            gradient = w * p + np.tensordot(self.integral.T, w * force, 1)  # with respect to v
            gradient -= w * np.sum(share.mT @ gradient, axis=0)  # back through the overshoot
            return np.sum(w * v * p) / (2 * first_cost), (root.mT @ gradient).ravel() / first_cost

        path_error = 0.1 / len(w) ** 3  # by trial: a finer path deserves a closer minimum
        options = {"maxiter": ITERATIONS, "gtol": path_error / math.sqrt(start.size), "ftol": 1e-12}
        z0 = np.zeros(start.size)
        found = optimize.minimize(
            half_cost_and_gradient, z0, jac=True, method="L-BFGS-B", options=options
        )
        ran_out = found.status == 1
        return path(found.x), not ran_out and found.fun > BIG_FALL

    def launch(self, v: Array) -> tuple[Array, float]:
        """p(0) = ∫ p − (1 − t) ṗ dt, if the path is a geodesic; and ∫ q̇ᵀG⁻¹q̇ dt."""
        _, p, force = self.along(v)
        w, v, p, force = (each[:-1] for each in (self.w, v, p, force))  # without the misfit
        time_left = 1 - self.t[:, None, None]
        return np.sum(w * (p - time_left * force), axis=0), float(np.sum(w * v * p))
