"""The Eulerian state: a momentum density on a periodic grid."""

from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ._data import doubts
from ._data.reading import VectorField, sample
from ._grid import Grid
from ._kernel import Kernel, require_same_dimension, stream
from ._spectral.epdiff import Equation
from ._spectral.fourier import Fourier, components_first, components_last
from ._support import checks as check
from ._support.arrays import Array, total_moment
from ._support.frozen import Frozen, assign
from ._support.warning import warn


def _check_box(grid: Grid, kernel: Kernel) -> None:
    require_same_dimension(grid, kernel)
    if not grid.periodic:
        raise ValueError("a Field needs a periodic grid: build it with Grid(..., periodic=True)")


def _dealiased(m: Array, fourier: Fourier) -> Array:
    return components_last(fourier.dealiased(components_first(m)))


class Field(Frozen):
    r"""A solution held as its momentum density on a periodic grid.

    With :math:`u = G * m`, it evolves by

    .. math::
        \partial_t m_\alpha + \partial_\beta (u_\beta (m_\alpha + \kappa_\alpha))
        + (m_\beta + \kappa_\beta)\, \partial_\alpha u_\beta = 0,

    where derivatives and the convolution are taken in Fourier space, and products on the grid.
    These equations conserve the energy on any grid, even as a wave breaks, so `solve` watches the
    end of the spectrum instead. Building a field warns if the data jump where the ends of the box
    meet, or if the grid is too coarse for them.

    Parameters
    ----------
    m : array_like, shape (``*grid.shape``, dim), or callable
        The momentum density, in any of the forms that `Particles.from_velocity` takes.
    grid : Grid
        A periodic grid, of any shape.
    kernel : Kernel
        It may be unbounded.
    kappa : array_like, shape (dim,), optional
        A constant stream. Then u and m are departures from the stream, in a frame moving with it.
    dealias : bool
        If true, keep only the lowest two thirds of the modes along each axis, so that products
        are free of aliasing.

    Attributes
    ----------
    m, grid, kernel, dealias
        As above.
    kappa : ndarray or None
        None if there is no stream, or it is zero.

    Examples
    --------
    >>> box = Grid([(0, 2 * np.pi)], 16, periodic=True)
    >>> wave = Field.from_velocity(np.sin, box, Kernel(b=1, dim=1))
    >>> wave.velocity([[np.pi / 6]]).round(12), round(wave.energy() / np.pi, 12)
    (array([[0.5]]), 1.0)
    """

    m: Array
    grid: Grid
    kernel: Kernel
    kappa: Array | None
    dealias: bool
    _wear: float = 0.0  # these two are as in `Particles`
    _first_energy: float = 0.0

    def __init__(
        self,
        m: VectorField,
        grid: Grid,
        kernel: Kernel,
        *,
        kappa: ArrayLike | None = None,
        dealias: bool = False,
    ) -> None:
        _check_box(grid, kernel)
        kappa, dealias = stream(kappa, kernel), check.flag("dealias", dealias)
        values = sample("m", m, grid)
        fourier = Fourier(grid, kernel)
        kept = _dealiased(values, fourier) if dealias else values
        assign(self, m=kept, grid=grid, kernel=kernel, kappa=kappa, dealias=dealias)
        warn(doubts.of_a_field("m", m, values, kept, fourier))

    @classmethod
    def from_momentum(
        cls,
        m0: VectorField,
        grid: Grid,
        kernel: Kernel,
        *,
        kappa: ArrayLike | None = None,
        dealias: bool = False,
    ) -> Self:
        """The field with momentum density `m0`: the constructor, named as in `Particles`."""
        return cls(m0, grid, kernel, kappa=kappa, dealias=dealias)

    @classmethod
    def from_velocity(
        cls,
        u0: VectorField,
        grid: Grid,
        kernel: Kernel,
        *,
        kappa: ArrayLike | None = None,
        dealias: bool = False,
    ) -> Self:
        """The field with velocity `u0`, in any form that `Particles.from_velocity` takes."""
        _check_box(grid, kernel)
        kappa, dealias = stream(kappa, kernel), check.flag("dealias", dealias)
        values = sample("u0", u0, grid)
        fourier = Fourier(grid, kernel)
        m = check.real("m", components_last(fourier.momentum(components_first(values))))
        kept = _dealiased(m, fourier) if dealias else m
        warn(doubts.of_a_field("u0", u0, values, kept, fourier))
        return field_as_given(cls, kept, grid, kernel, kappa, dealias)

    def __repr__(self) -> str:
        return f"<Field on {self.grid}, {self.kernel}, kappa={self.kappa}>"

    @property
    def u(self) -> Array:
        """The velocity at the grid points, shape (``*grid.shape``, dim)."""
        fourier = Fourier(self.grid, self.kernel)
        return components_last(fourier.velocity(components_first(self.m)))

    def velocity(self, x: ArrayLike) -> Array:
        """The velocity at any points, shape (..., dim), by summing its Fourier series."""
        points = check.vectors("x", x, self.grid.dim)
        fourier = Fourier(self.grid, self.kernel)
        spectrum = fourier.symbol * fourier.forward(components_first(self.m))
        return fourier.interpolate(spectrum, points).reshape(np.shape(x))

    def rates(self) -> Array:
        """∂m/∂t at the grid points, shaped like `m`."""
        equation = Equation(Fourier(self.grid, self.kernel), self.kappa, self.dealias)
        with np.errstate(all="ignore"):
            rate = equation.rate(components_first(self.m))
        return check.finite_result(components_last(rate))

    def energy(self) -> float:
        """H = ½ ∫ u·m."""
        total = check.finite_result(np.einsum("i,i", self.u.ravel(), self.m.ravel()))
        return float(total) * self.grid.cell_volume / 2

    def momentum(self) -> Array:
        """∫ m, shape (dim,)."""
        return self.m.reshape(-1, self.grid.dim).sum(axis=0) * self.grid.cell_volume

    def angular_momentum(self) -> float | Array:
        """∫ x × m: 0 in 1-D, a number in 2-D, a vector in 3-D.

        It is conserved if there is no stream, while the solution keeps clear of the box's edges.
        """
        return total_moment(self.grid.points, self.m * self.grid.cell_volume)


F = TypeVar("F", bound=Field)


def field_as_given(
    kind: type[F], m: Array, grid: Grid, kernel: Kernel, kappa: Array | None, dealias: bool
) -> F:
    """A field whose m is neither filtered nor doubted, because it has been already."""
    _check_box(grid, kernel)
    field = kind.__new__(kind)
    assign(field, m=m, grid=grid, kernel=kernel, kappa=kappa, dealias=dealias)
    return field
