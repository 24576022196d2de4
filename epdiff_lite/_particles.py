"""The Lagrangian state: N particles."""

import math
from collections.abc import Sequence
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ._data import curves as reading
from ._data import doubts, fronts, momenta
from ._data.curves import Curve, Outline
from ._data.reading import VectorField, sample
from ._grid import Grid
from ._kernel import Kernel, profile_of, require_bounded, require_same_dimension, stream
from ._sums.rates import divergence, rates
from ._sums.summation import Summation
from ._support import checks as check
from ._support.arrays import Array, Indices, total_moment
from ._support.frozen import Frozen, assign, replaced
from ._support.warning import warn


class Particles(Frozen):
    r"""A solution held as N particles with positions q and momenta p.

    .. math::
        \dot q_i = \sum_j G(r_{ij})\, p_j, \qquad
        \dot p_i = -\sum_{j \ne i} (p_i \cdot p_j)\, G'(r_{ij})\, \frac{q_i - q_j}{r_{ij}}.

    Coincident particles exert no force on each other. In a constant stream κ, which
    `from_velocity` and `from_momentum` set up, each p_j above becomes p_j − κ J_j dV, and the
    Jacobian evolves by dJ_i/dt = J_i ∇·u(q_i).

    Every method that sums over particles takes two options. `summation` is ``"direct"``, exact in
    O(N²) time; ``"fast"``, O(N) time, for 2-D and for b = 1 in 1-D; or ``"auto"``, the cheaper.
    `accuracy`, from 1e-10 to 1e-3, bounds a fast sum's relative error in the 2-norm. Where
    it cannot be met, because the terms all but cancel, the sum is done directly.

    Parameters
    ----------
    q, p : array_like, shape (N, dim)
        Positions and momenta. Shape (N,) will do in one dimension, and (dim,) for one particle.
    kernel : Kernel
        It must be bounded.

    Attributes
    ----------
    q, p : ndarray, shape (N, dim)
        Read-only.
    kernel : Kernel
        As above.
    grid : Grid or None
        Where the particles started, if on a grid; they are in the order of its points.
    kappa : ndarray or None
        None if there is no stream, or it is zero.
    jacobian : ndarray of shape (N,), or None
        J, which is evolved only in a stream. See also `deformation`.

    Examples
    --------
    >>> pair = Particles([[0, 0], [1, 0]], [[2, 0], [1, 0]], Kernel(normalized=True))
    >>> dq, dp = pair.rates()
    >>> dq[:, 0].round(4), dp[:, 0].round(4), round(pair.energy(), 4)
    (array([2.3679, 1.7358]), array([-0.7358,  0.7358]), 3.2358)
    """

    q: Array
    p: Array
    kernel: Kernel
    grid: Grid | None
    kappa: Array | None
    jacobian: Array | None
    _p0: Array  # the momenta when the particles were on the grid
    # A pickle from before one of these existed finds its default here.
    _outline: Outline = ()  # how the particles make up curves, if they do
    _is_exact: bool = False  # on curves: whether they are the solution, as in a match, or sample it
    _lattice: tuple[float, Indices] | None = None  # if remeshed: the spacing, and each one's node
    _wear: float = 0.0  # the error that the monitors of earlier runs have seen build up,
    _first_energy: float = 0.0  # and the energy with which those runs began

    def __init__(self, q: ArrayLike, p: ArrayLike, kernel: Kernel) -> None:
        require_bounded(kernel, "Particles")
        q = np.atleast_2d(check.vectors("q", q, kernel.dim))
        p = np.atleast_2d(check.vectors("p", p, kernel.dim))
        if q.ndim != 2 or q.shape != p.shape or not len(q):
            raise ValueError(
                f"q and p must have the same shape (N, {kernel.dim}), with N at least 1, "
                f"not {q.shape} and {p.shape}"
            )
        assign(self, q=q, p=p, kernel=kernel, grid=None, kappa=None, jacobian=None, _p0=p)

    @classmethod
    def from_momentum(
        cls, m0: VectorField, grid: Grid, kernel: Kernel, *, kappa: ArrayLike | None = None
    ) -> Self:
        """A particle at each point of the grid, with p = (m0 + κ) dV.

        `m0` is given as `u0` is in `from_velocity`. `kappa` is a constant stream; then u and m are
        departures from it, in a frame that moves with it. There is a warning if the particles do
        not represent `m0`.
        """
        require_same_dimension(grid, kernel)
        kappa = stream(kappa, kernel)
        m = sample("m0", m0, grid)
        cloud = cls._on_grid(m, grid, kernel, kappa)
        warn(doubts.of_particles_from_momentum(m0, m, grid, kernel))
        return cloud

    @classmethod
    def _on_grid(cls, m: Array, grid: Grid, kernel: Kernel, kappa: Array | None) -> Self:
        p = (m if kappa is None else m + kappa).reshape(-1, grid.dim) * grid.cell_volume
        jacobian = None if kappa is None else np.ones(len(p))
        cloud = cls(grid.points.reshape(p.shape), p, kernel)
        return replaced(cloud, grid=grid, kappa=kappa, jacobian=jacobian)

    @classmethod
    def from_velocity(
        cls,
        u0: VectorField,
        grid: Grid,
        kernel: Kernel,
        *,
        kappa: ArrayLike | None = None,
        method: str = "quadrature",
    ) -> Self:
        """A particle at each point of the grid, with momenta that make the velocity `u0`.

        Parameters
        ----------
        u0 : callable or array_like
            A function of an array of points (..., dim), or of one array for each coordinate, as in
            ``lambda x, y: (f(x, y), 0)``; or its values on the grid. Components go on the last axis
            or the first, or in a tuple in which some may be constants. If a shape could be read
            both ways, the last axis wins. A function written for one point at a time works too, but
            slowly. The first index of samples runs along x, as with ``np.meshgrid(x, y,
            indexing="ij")``.
        grid, kernel, kappa
            As in `from_momentum`.
        method : {"quadrature", "interpolate"}
            Quadrature takes p = m dV, where m = (1 − a²∇²)^b u0 comes from an FFT on a box up to
            three times as wide as the grid; it suits smooth data that decay. Interpolation solves
            Σⱼ G(rᵢⱼ) pⱼ = u0(qᵢ); it suits any data, on up to 12,000 points.

        Warns
        -----
        RuntimeWarning
            If the particles miss `u0` by 5% of its peak, or it has not decayed at the grid's edge,
            or quadrature meets a corner.

        Examples
        --------
        >>> mesh = Grid([(-8, 8), (-8, 8)], 41)
        >>> swirl = lambda x: x[..., ::-1] * [-1, 1] * np.exp(-(x**2).sum(-1, keepdims=True) / 4)
        >>> Particles.from_velocity(swirl, mesh, Kernel(b=3)).velocity([0, 2]).round(3) + 0
        array([-0.736,  0.   ])
        """
        require_same_dimension(grid, kernel)
        require_bounded(kernel, "Particles")
        method = check.choice("method", method, ("quadrature", "interpolate"))
        kappa = stream(kappa, kernel)
        u = sample("u0", u0, grid)
        if method == "quadrature":
            m = momenta.by_quadrature(u0, u, grid, kernel)
        else:
            m = momenta.by_interpolation(u, grid, kernel)
        cloud = cls._on_grid(check.finite_result(m), grid, kernel, kappa)
        warn(doubts.of_particles_from_velocity(u0, u, m, grid, kernel, method))
        return cloud

    @classmethod
    def from_curves(
        cls,
        curves: Any,
        momentum: Any,
        kernel: Kernel,
        *,
        closed: bool | Sequence[bool] = False,
        spacing: float | None = None,
    ) -> Self:
        """Wave fronts: particles spaced evenly along smooth curves through the given points.

        Give `solve` a `spacing`, and it inserts more particles as the fronts stretch.

        Parameters
        ----------
        curves : array_like, shape (N, dim), or a list of them
            The points of each curve, in order, in two or three dimensions. Two make a straight
            segment. Corners are rounded, so give each side of a polygon as a curve of its own.
            A jagged curve, such as a contour from scikit-image or OpenCV, is smoothed to within
            the size of its steps.
        momentum : array_like or callable, or a list with one for each curve
            The momentum for each unit of length: one vector, one for each point, or a function of
            an array of points. In the plane a number can take the place of each vector. It points
            across the curve, to its right, which is outwards if the curve runs anticlockwise.
            For one curve, two numbers are always a vector. For two curves, write ``[[2], [-2]]``
            for a number each, or ``2 * [(0, 1)]`` for a vector.
        kernel : Kernel
            It must be bounded, so for b ≤ dim/2 it needs a core.
        closed : bool, or one for each curve
            Whether the last point joins the first, which it may repeat.
        spacing : float, optional
            The greatest distance between particles. By default a curve keeps its number of points.

        Warns
        -----
        RuntimeWarning
            If the particles are too far apart for the kernel: for b ≤ dim/2, over two cores. If
            `momentum` can be read in two ways. If the ends of an open curve all but meet, unless
            `closed` is a list.

        Examples
        --------
        A straight front with momentum 2 is the peakon exp(−abs(x)), but for the core.

        >>> kernel = Kernel(b=1, core=0.01)
        >>> front = Particles.from_curves([[0, -15], [0, 15]], 2, kernel, spacing=0.01)
        >>> front.velocity([[0, 0], [1, 0]])[:, 0].round(2)
        array([0.99, 0.37])
        """
        require_bounded(kernel, "Particles")
        if kernel.dim == 1:
            raise ValueError("curves need a kernel with dim=2 or dim=3")
        given = reading.read("curves", curves, closed, kernel.dim)
        spacing = None if spacing is None else check.positive("spacing", spacing)
        names, each = ["the curve"], [momentum]
        if reading.is_several(curves):
            names = [f"curve {k}" for k in range(len(given))]
            each, doubt = fronts.momenta_for(momentum, len(given), kernel.dim)
            warn(doubt)
        parts = [fronts.spread(*one, spacing) for one in zip(names, given, each, strict=True)]
        if not np.ndim(closed):
            warn(next(filter(None, map(fronts.all_but_closed, names, given)), None))
        cloud = on_curves(cls, parts, kernel)
        warn(fronts.too_wide(fronts.largest_gap(cloud.q, outline_of(cloud)), kernel))
        return cloud

    @property
    def curves(self) -> list[Array]:
        """The points of each curve, if `from_curves` made these. A closed one repeats its first."""
        return [curve.path for curve, _ in curves_of(self)]

    def __repr__(self) -> str:
        return f"<{len(self.q):,} Particles, {self.kernel}, kappa={self.kappa}>"

    @property
    def _sources(self) -> Array:
        return sources(self, self.p, self.jacobian)

    def _summation(self, method: str, accuracy: float) -> Summation:
        return Summation(profile_of(self.kernel), self.kernel.dim, method, accuracy)

    def _sums(self, method: str, accuracy: float) -> Array:
        sums = self._summation(method, accuracy).at_particles(self.q, self._sources, self.p)
        return check.finite_result(sums)

    def velocity(self, x: ArrayLike, *, summation: str = "auto", accuracy: float = 1e-6) -> Array:
        """u(x) = Σⱼ G(‖x − qⱼ‖) pⱼ at any points, shape (..., dim)."""
        points = check.vectors("x", x, self.kernel.dim).reshape(-1, self.kernel.dim)
        u = self._summation(summation, accuracy).at_points(self.q, self._sources, points)
        return check.finite_result(u).reshape(np.shape(x))

    def rates(self, *, summation: str = "auto", accuracy: float = 1e-6) -> tuple[Array, Array]:
        """dq/dt and dp/dt, each of shape (N, dim). In a stream, see also `divergence`."""
        dq, dp = rates(self._sums(summation, accuracy), self.p)
        return dq, check.finite_result(dp)

    def divergence(self, *, summation: str = "auto", accuracy: float = 1e-6) -> Array:
        """∇·u at each particle, shape (N,), which is the rate of change of ln J."""
        return divergence(self._sums(summation, accuracy))

    def energy(self, *, summation: str = "auto", accuracy: float = 1e-6) -> float:
        """H = ½ Σᵢⱼ G(rᵢⱼ) pᵢ·pⱼ, with p − κ J dV for p in a stream."""
        u = self._sums(summation, accuracy)[:, 0]
        return float(check.finite_result(np.einsum("ia,ia", u, self._sources) / 2))

    def momentum(self) -> Array:
        """Σ pᵢ, shape (dim,), with p − κ J dV for p in a stream."""
        return self._sources.sum(axis=0)

    def angular_momentum(self) -> float | Array:
        """Σ qᵢ × pᵢ: 0 in 1-D, a number in 2-D, a vector in 3-D. A stream does not conserve it."""
        return total_moment(self.q, self._sources)

    def deformation(self) -> Array:
        """∂q_α/∂ξ_β at [i, α, β], by second-order differences on the grid of starting points ξ."""
        if self.grid is None or min(self.grid.shape) < 3:
            raise ValueError(
                "this needs particles that started on a grid with at least 3 points on each axis: "
                "build them with Particles.from_velocity or Particles.from_momentum"
            )
        q = self.q.reshape(*self.grid.shape, -1)
        slopes = [np.gradient(q, h, axis=k, edge_order=2) for k, h in enumerate(self.grid.spacing)]
        return np.stack(slopes, axis=-1).reshape(*self.q.shape, -1)

    def constraint_error(self) -> float:
        """How far the particles are from the constraint p_α ∂q_α/∂ξ_β = p_β(0).

        The constraint holds for every smooth solution, so the residual grows as the particles stop
        resolving the flow. This is its largest length, over that of the initial momenta.
        """
        residual = np.einsum("ia,iab->ib", self.p, self.deformation()) - self._p0
        scale = np.linalg.norm(self._p0, axis=1).max() or 1.0
        return float(np.linalg.norm(residual, axis=1).max() / scale)


def sources(cloud: Particles, p: Array, jacobian: Array | None) -> Array:
    """The momentum in excess of a cloud's stream, p − κ J dV, which is what makes the velocity."""
    if cloud.kappa is None or cloud.grid is None or jacobian is None:
        return p
    return p - np.outer(jacobian, cloud.kappa * cloud.grid.cell_volume)


def starting_momenta(cloud: Particles) -> Array:
    """The momenta that a cloud had when it was on its grid."""
    return cloud._p0


def outline_of(cloud: Particles) -> Outline:
    """How a cloud's particles make up curves. It is empty if they do not."""
    return cloud._outline


def as_exact(cloud: Particles) -> Particles:
    """The same particles, taken for an exact solution even if they lie on curves."""
    return replaced(cloud, _is_exact=True) if samples_fronts(cloud) else cloud


def samples_fronts(cloud: Particles) -> bool:
    """Whether the particles stand for momentum that is spread along their curves."""
    return bool(cloud._outline) and not cloud._is_exact


def lattice_of(cloud: Particles) -> tuple[float, Indices] | None:
    """The spacing of a cloud's last remeshing, and the nodes (N, dim) at which it began."""
    return cloud._lattice


def from_lattice(cloud: Particles, spacing: float, nodes: Indices) -> Particles:
    """The same cloud, with that record."""
    return replaced(cloud, _lattice=(spacing, nodes))


def curves_of(cloud: Particles) -> list[tuple[Curve, Array]]:
    """Each curve of a cloud, with its momenta."""
    parts, start = [], 0
    for count, is_closed in outline_of(cloud):
        members = slice(start, start + count)
        parts.append((Curve(cloud.q[members], is_closed), cloud.p[members]))
        start += count
    return parts


P = TypeVar("P", bound=Particles)


def on_curves(kind: type[P], parts: list[tuple[Curve, Array]], kernel: Kernel) -> P:
    """The inverse of `curves_of`."""
    q = np.concatenate([curve.points for curve, _ in parts])
    cloud = kind(q, np.concatenate([p for _, p in parts]), kernel)
    return replaced(cloud, _outline=tuple((len(p), curve.is_closed) for curve, p in parts))


def restored_particles(
    cloud: Particles, grid: Grid, p0: Array, kappa: Array | None, jacobian: Array | None
) -> Particles:
    """A cloud with the record of the grid on which it started, as read from a file."""
    require_same_dimension(grid, cloud.kernel)
    if math.prod(grid.shape) != len(cloud.q):
        raise ValueError(f"a grid of shape {grid.shape} does not hold {len(cloud.q)} particles")
    return replaced(cloud, grid=grid, kappa=kappa, jacobian=jacobian, _p0=p0)
