"""The Green function of the operator (1 − a²∇²)^b."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, asdict, dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ._grid import Grid
from ._radial import cored, matern
from ._radial.gaussian import Gaussian
from ._radial.profile import Family, Profile
from ._support import checks as check
from ._support.arrays import Array

CORES = 1e-20, 100  # times a: a core outside this range is surely in another unit
CORES_APART = 2.0  # on a curve: particles further apart act as beads, and not as a sheet


@dataclass(frozen=True)
class Kernel:
    r"""The Green function of :math:`(1 - a^2\nabla^2)^b` in :math:`n` dimensions.

    .. math::
        G(r) = \frac{2^{1-b}}{(2\pi)^{n/2} a^n \Gamma(b)} (r/a)^\nu K_\nu(r/a),
        \qquad \nu = b - n/2.

    It is bounded if ν > 0, and a multiple of exp(−r/a) if ν = ½: the peakon in one dimension and
    the conon in two. Call the kernel to evaluate it, at distances of any shape.

    A core δ rounds off the peak, and makes the kernel smooth and bounded for every b. The integral
    is still 1:

    .. math::
        G_\delta(r) = \frac{G(\sqrt{r^2 + \delta^2})}{\varphi(\delta/a)},
        \qquad \varphi(x) = \frac{2^{1-b}}{\Gamma(b)} x^b K_b(x).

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
    core : float
        The length δ. On a front, the error that it makes is of first order.

    Examples
    --------
    >>> conon = Kernel(b=1.5, normalized=True)
    >>> conon([0, 1, 2]).round(6)
    array([1.      , 0.367879, 0.135335])
    >>> print(f"{Kernel(b=1, dim=1)(0):.12f}")
    0.500000000000
    >>> Kernel(b=1).bounded, Kernel(b=1, core=0.1).bounded
    (False, True)
    """

    b: float = 1.5
    a: float = 1.0
    dim: int = 2
    _: KW_ONLY
    normalized: bool = False
    core: float = 0.0

    def __post_init__(self) -> None:
        vars(self).update(b=check.positive("b", self.b), core=check.number("core", self.core))
        self._check_the_scale("a")
        if self.core and not CORES[0] <= self.core / self.a <= CORES[1]:
            raise ValueError(
                f"core must be 0, or a length from {CORES[0]:g} to {CORES[1]:g} times a, "
                f"not {self.core:g} with a = {self.a:g}"
            )
        if self.normalized:
            require_bounded(self, "normalized=True")

    def _check_the_scale(self, name: str) -> None:
        vars(self).update(
            a=check.positive(name, self.a),
            dim=check.count("dim", self.dim),
            normalized=check.flag("normalized", self.normalized),
        )
        if self.dim > 3:
            raise ValueError(f"dim must be 1, 2 or 3, not {self.dim}")
        if not 1e-100 <= self.a <= 1e100:
            raise ValueError(
                f"{name} = {self.a:g} would overflow float64: change the unit of length"
            )

    @staticmethod
    def gaussian(width: float, dim: int = 2, *, normalized: bool = True) -> "Kernel":
        """The kernel exp(−r²/width²), which most matching codes use.

        It is the limit of the others as b → ∞ with 4νa² = width². Its `b` is ``inf``, and its `a`
        is the width. With ``normalized=False`` its integral is 1, as a stream needs.

        >>> Kernel.gaussian(2)([0, 2]).round(6)
        array([1.      , 0.367879])
        """
        return GaussianKernel(a=width, dim=dim, normalized=normalized)

    def __repr__(self) -> str:
        core = f", core={self.core}" if self.core else ""
        return f"Kernel(b={self.b}, a={self.a}, dim={self.dim}, normalized={self.normalized}{core})"

    @property
    def nu(self) -> float:
        """The smoothness ν = b − dim/2."""
        return self.b - self.dim / 2

    @property
    def bounded(self) -> bool:
        """Whether G(0) is finite, which is when ν > 0 or there is a core."""
        return self.nu > 0 or self.core > 0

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
            return peak_of(self) * self._radial(r, 1.0, shape_of(self).value)
        return self._radial(r, math.inf, lambda x: self._unbounded(self.nu, x))

    def derivative(self, r: ArrayLike) -> Array:
        """G′(r). At r = 0 it is the limit from the right: 0, finite or ``-inf`` as ν >, = or < ½.

        With a core it is 0 there.

        >>> Kernel(b=1.5, normalized=True).derivative([0, 1]).round(6)
        array([-1.      , -0.367879])
        """
        if not self.bounded:
            return self._radial(r, -math.inf, lambda x: -self._unbounded(self.nu - 1, x)) / self.a
        shape = shape_of(self)
        at_zero = 0.0 if shape.smoothness > 0.5 else -1.0 if shape.smoothness == 0.5 else -math.inf
        return peak_of(self) / self.a * self._radial(r, at_zero, shape.slope)

    def deficit(self, r: ArrayLike) -> Array:
        """D(r) = 1 − G(r)/G(0), without the cancellation that ruins that formula at small r.

        >>> print(f"{Kernel(b=3).deficit(1e-10):.3e}")
        2.500e-21
        """
        require_bounded(self, "deficit")
        return self._radial(r, 0.0, shape_of(self).deficit)

    def symbol(self, k: ArrayLike) -> Array:
        """The Fourier transform of G at wavenumber k: (1 + a²k²)^(−b), over G(0) if normalised.

        A core multiplies it by φ(√(1 + a²k²) δ/a)/φ(δ/a).

        >>> Kernel(b=2).symbol([0, 1])
        array([1.  , 0.25])
        """
        ak = self.a * check.real("k", k, finite=False)
        with np.errstate(over="ignore"):
            symbol = np.exp(self._log_symbol(ak))
        return symbol / _natural_peak(self) if self.normalized else symbol

    def _log_symbol(self, ak: Array) -> Array:
        log = -self.b * np.log1p(ak * ak)
        if c := self.core / self.a:
            log = log + cored.log_fall(self.b, c, c * np.hypot(1, ak))
        return log

    def _symbol_decay(self, ak: Array) -> Array:
        root = np.hypot(1, ak)
        rate = np.full_like(root, 2 * self.b)
        if c := self.core / self.a:
            s = np.minimum(c * root, c + matern.extent(self.b))
            rate = rate + s * matern.decay_rate(self.b, s)
        return rate * (ak / root) ** 2

    def _shape(self) -> Family:
        return cored.Cored(self.nu, self.core / self.a) if self.core else matern.Matern(self.nu)

    def _peak(self) -> float:
        b, nu, half, c = self.b, self.nu, self.dim / 2, self.core / self.a
        if c and b < matern.LARGE_ORDER:
            return cored.peak_ratio(b, nu, c) / (2 * math.pi * self.a**2) ** half
        ratio = nu if self.dim > 1 else 1.0  # Γ(b)/Γ(ν): a whole step, then a half step
        if self.dim % 2:
            ratio *= matern.gamma_half_step(b - 0.5)
        if c:
            at_core = np.array(c)
            ratio *= math.exp(matern.log_profile(b, at_core) - matern.log_profile(nu, at_core))
        return 1 / (ratio * (4 * math.pi * self.a**2) ** half)

    def _in_own_units(self) -> "Kernel":
        return Kernel(self.b, 1.0, self.dim, normalized=True, core=self.core / self.a)

    def _quadrature_order(self, order: float) -> float:
        return max(order, 2.0) if self.core else order

    def _widest_gap(self) -> float:
        of_the_core = min(CORES_APART * self.core, math.sqrt(self.core * self.a))
        nu = max(self.nu, 0.0)
        return max(of_the_core, self.a * min(nu / 2, math.sqrt(nu)))

    def _arguments(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True, repr=False)
class GaussianKernel(Kernel):
    """What `Kernel.gaussian` returns."""

    b: float = field(default=math.inf, init=False)
    core: float = field(default=0.0, init=False)

    def __post_init__(self) -> None:
        self._check_the_scale("width")

    def __repr__(self) -> str:
        return f"Kernel.gaussian({self.a}, dim={self.dim}, normalized={self.normalized})"

    def _log_symbol(self, ak: Array) -> Array:
        return -ak * ak / 4

    def _symbol_decay(self, ak: Array) -> Array:
        return np.minimum(np.abs(ak), 2 * Gaussian.extent) ** 2 / 2  # beyond, the symbol is zero

    def _shape(self) -> Family:
        return Gaussian()

    def _peak(self) -> float:
        return (math.pi * self.a**2) ** (-self.dim / 2)

    def _in_own_units(self) -> Kernel:
        return Kernel.gaussian(1.0, self.dim)

    def _quadrature_order(self, order: float) -> float:
        return 4.0

    def _widest_gap(self) -> float:
        return 0.8 * self.a  # a straight front then ripples by less than 1e-6

    def _arguments(self) -> dict[str, Any]:
        return {"width": self.a, "dim": self.dim, "normalized": self.normalized}


# What the rest of the package may know of a kernel, beyond what a user does.


def shape_of(kernel: Kernel) -> Family:
    """G/G(0) of a bounded kernel, as a function of r/a."""
    return kernel._shape()


def symbol_decay(kernel: Kernel, ak: Array) -> Array:
    """−d ln(symbol) / d ln k, where ak is a times the wavenumber."""
    return kernel._symbol_decay(ak)


@lru_cache
def _natural_peak(kernel: Kernel) -> float:
    """G(0) of a bounded kernel before normalisation."""
    return kernel._peak()


def peak_of(kernel: Kernel) -> float:
    """G(0) of a bounded kernel."""
    return 1.0 if kernel.normalized else _natural_peak(kernel)


def profile_of(kernel: Kernel) -> Profile:
    """A bounded kernel in the form that the sums take."""
    return Profile(shape_of(kernel), kernel.a, peak_of(kernel))


def in_own_units(kernel: Kernel) -> Kernel:
    """The same shape, with a = 1 and G(0) = 1."""
    return kernel._in_own_units()


def quadrature_order(kernel: Kernel, order: float) -> float:
    """The order to assume for a sum over a lattice, given what it would be with no core.

    A smooth kernel's sums converge faster than any power, once the spacing resolves it. These
    orders describe them just before that, where the error is large enough to matter.
    """
    return kernel._quadrature_order(order)


def widest_gap(kernel: Kernel) -> float:
    """Beyond this distance, neighbours on a curve no longer merge into a front."""
    return kernel._widest_gap()


def arguments_of(kernel: Kernel) -> dict[str, Any]:
    """Those that built it, for `Kernel` or, if there is a width, for `Kernel.gaussian`."""
    return kernel._arguments()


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
            f"b > {kernel.dim / 2:g}, or round off the peak with a core, such as "
            f"core={kernel.a / 10:g}. Field accepts an unbounded kernel that is not normalised."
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
