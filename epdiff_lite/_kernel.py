"""The Green function of the operator (1 − a²∇²)^b."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ._grid import Grid
from ._radial import matern
from ._radial.profile import Profile
from ._support import checks as check
from ._support.arrays import Array


@dataclass(frozen=True)
class Kernel:
    r"""The Green function of :math:`(1 - a^2\nabla^2)^b` in :math:`n` dimensions.

    .. math::
        G(r) = \frac{2^{1-b}}{(2\pi)^{n/2} a^n \Gamma(b)} (r/a)^\nu K_\nu(r/a),
        \qquad \nu = b - n/2.

    It is bounded if ν > 0, and a multiple of exp(−r/a) if ν = ½: the peakon in one dimension and
    the conon in two. Call the kernel to evaluate it, at distances of any shape.

    Parameters
    ----------
    b : float
        The power of the operator; larger is smoother.
    a : float
        The length scale.
    dim : int
        The dimension n: 1, 2 or 3.
    normalized : bool
        If true, divide by G(0), so that a lone particle's momentum is its velocity.

    Examples
    --------
    >>> conon = Kernel(b=1.5, normalized=True)
    >>> conon([0, 1, 2]).round(6)
    array([1.      , 0.367879, 0.135335])
    >>> print(f"{Kernel(b=1, dim=1)(0):.12f}")
    0.500000000000
    """

    b: float = 1.5
    a: float = 1.0
    dim: int = 2
    _: KW_ONLY
    normalized: bool = False

    def __post_init__(self) -> None:
        vars(self).update(
            b=check.positive("b", self.b),
            a=check.positive("a", self.a),
            dim=check.count("dim", self.dim),
            normalized=check.flag("normalized", self.normalized),
        )
        if self.dim > 3:
            raise ValueError(f"dim must be 1, 2 or 3, not {self.dim}")
        if not 1e-100 <= self.a <= 1e100:
            raise ValueError(f"a = {self.a:g} would overflow float64: change the unit of length")
        if self.normalized:
            require_bounded(self, "normalized=True")

    @property
    def nu(self) -> float:
        """The smoothness ν = b − dim/2."""
        return self.b - self.dim / 2

    @property
    def bounded(self) -> bool:
        """Whether G(0) is finite, which is when ν > 0."""
        return self.nu > 0

    def _unbounded(self, order: float, x: Array) -> Array:
        """The formula for G, with K of the given order."""
        factor = 2 ** (1 - self.b) * special.rgamma(self.b)
        volume = (2 * math.pi * self.a**2) ** (self.dim / 2)
        return factor / volume * matern.bessel_product(self.nu, order, x)

    def _radial(self, r: ArrayLike, at_zero: float, elsewhere: Callable[[Array], Array]) -> Array:
        """Evaluate a function of x = r/a, given its limit at the origin."""
        distance = check.real("r", r, finite=False)
        if np.any(distance < 0):
            raise ValueError("r is a distance and cannot be negative: pass abs(r)")
        values = np.full(distance.shape, at_zero)
        with np.errstate(over="ignore", under="ignore"):
            x = distance / self.a
            values[x > 0] = elsewhere(x[x > 0])
        return values[()]

    def __call__(self, r: ArrayLike) -> Array:
        """G(r). An unbounded kernel gives ``inf`` at r = 0."""
        if self.bounded:
            return peak_of(self) * self._radial(r, 1.0, lambda x: matern.profile(self.nu, x))
        return self._radial(r, math.inf, lambda x: self._unbounded(self.nu, x))

    def derivative(self, r: ArrayLike) -> Array:
        """G′(r). At r = 0 it is the limit from the right: 0, finite or ``-inf`` as ν >, = or < ½.

        >>> Kernel(b=1.5, normalized=True).derivative([0, 1]).round(6)
        array([-1.      , -0.367879])
        """
        if not self.bounded:
            return self._radial(r, -math.inf, lambda x: -self._unbounded(self.nu - 1, x)) / self.a
        at_zero = 0.0 if self.nu > 0.5 else -1.0 if self.nu == 0.5 else -math.inf
        slope = self._radial(r, at_zero, lambda x: matern.slope(self.nu, x))
        return peak_of(self) / self.a * slope

    def deficit(self, r: ArrayLike) -> Array:
        """D(r) = 1 − G(r)/G(0), without the cancellation that ruins that formula at small r.

        >>> print(f"{Kernel(b=3).deficit(1e-10):.3e}")
        2.500e-21
        """
        require_bounded(self, "deficit")
        return self._radial(r, 0.0, lambda x: matern.deficit(self.nu, x))

    def symbol(self, k: ArrayLike) -> Array:
        """The Fourier transform of G at wavenumber k: (1 + a²k²)^(−b), over G(0) if normalised.

        >>> Kernel(b=2).symbol([0, 1])
        array([1.  , 0.25])
        """
        ak = self.a * check.real("k", k, finite=False)
        with np.errstate(over="ignore"):
            symbol = np.exp(-self.b * np.log1p(ak * ak))
        return symbol / _natural_peak(self) if self.normalized else symbol


def _natural_peak(kernel: Kernel) -> float:
    """G(0) of a bounded kernel before normalisation, Γ(ν) / (Γ(b) (4πa²)^(n/2))."""
    ratio = kernel.nu if kernel.dim > 1 else 1.0  # Γ(b)/Γ(ν): a whole step, then a half step
    if kernel.dim % 2:
        ratio *= matern.gamma_half_step(kernel.b - 0.5)
    return 1 / (ratio * (4 * math.pi * kernel.a**2) ** (kernel.dim / 2))


def peak_of(kernel: Kernel) -> float:
    """G(0) of a bounded kernel."""
    return 1.0 if kernel.normalized else _natural_peak(kernel)


def profile_of(kernel: Kernel) -> Profile:
    """A bounded kernel in the form that the sums take."""
    return Profile(matern.Matern(kernel.nu), kernel.a, peak_of(kernel))


def require_same_dimension(grid: Grid, kernel: Kernel) -> None:
    """Refuse anything but a grid and a kernel of the same dimension."""
    if check.instance("grid", grid, Grid).dim != check.instance("kernel", kernel, Kernel).dim:
        raise ValueError(f"the grid has {grid.dim} axes, but the kernel has dim={kernel.dim}")


def require_bounded(kernel: Kernel, user: str) -> None:
    """Refuse a kernel with G(0) = ∞, on behalf of `user`."""
    if not check.instance("kernel", kernel, Kernel).bounded:
        raise ValueError(
            f"{user} needs a bounded kernel, but G(0) is infinite for b = {kernel.b:g} in "
            f"{kernel.dim}-D, so a particle would move itself at infinite speed: take "
            f"b > {kernel.dim / 2:g}. Field accepts an unbounded kernel that is not normalised."
            + (" For peakons on a line, write Kernel(b=1, dim=1)." if kernel.b == 1 else "")
        )


def stream(kappa: ArrayLike | None, kernel: Kernel) -> Array | None:
    """The constant stream κ with shape (dim,), or None if there is none or it is zero."""
    if kappa is None:
        return None
    vector = np.atleast_1d(check.real("kappa", kappa))
    if vector.shape != (kernel.dim,):
        raise ValueError(
            f"kappa must have length {kernel.dim}, the kernel's dimension, not shape {vector.shape}"
        )
    if not vector.any():
        return None
    if not math.isclose(kernel.symbol(0), 1, rel_tol=1e-14):
        raise ValueError(
            "kappa needs a kernel whose integral is 1, so that the stream is its own momentum; "
            "a normalised kernel would change the equation: use normalized=False"
        )
    return vector
