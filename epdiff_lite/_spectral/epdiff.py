"""The pseudospectral form of EPDiff. With u = G * m, and with m + κ for m on the right,

    ∂m_α/∂t = −Σ_β ∂_β(u_β m_α) − Σ_β m_β ∂_α u_β.

Nearly all the time goes on transforms, so they are taken one axis at a time: a derivative along an
axis needs no transform along the others. In the plane that makes 22 passes over the grid, where
whole transforms make 28. If they share out evenly, each component has its own thread and its own
arrays, which stay in one core's cache. The plain twin is `field_rate` in epdiff_lite/plain.py.
"""

import math

import numpy as np
from scipy import fft

from .._support import threads
from .._support.arrays import Array
from .._support.compiling import compiled
from .fourier import Fourier, Spectrum

PADDING = 8  # after each row. Rows a power of two apart would evict each other from the cache.


@compiled()
def _subtract(total: Array, is_first: bool, divergence: Array, stretch: Array) -> None:
    """total −= divergence + stretch, for arrays of rows. At first, `total` counts as zero."""
    for i in range(total.shape[0]):
        for j in range(total.shape[1]):
            total[i, j] = (0.0 if is_first else total[i, j]) - (divergence[i, j] + stretch[i, j])


@compiled()
def _scale(spectrum: Spectrum, symbol: Array) -> None:
    """spectrum *= symbol, for flat arrays. NumPy would first make the symbol complex."""
    for i in range(len(spectrum)):
        spectrum[i] = complex(spectrum[i].real * symbol[i], spectrum[i].imag * symbol[i])


def _rows(values: Array) -> Array:
    return values.reshape(-1, values.shape[-1])


class _Component:
    """The work on one component, and the arrays for it.

    Attributes
    ----------
    u : ndarray
        This component u_β of the velocity.
    stretch : ndarray, shape (dim, *shape)
        m_β ∂_α u_β, for each α.
    """

    def __init__(self, fourier: Fourier, workers: int) -> None:
        self.fourier = fourier
        self.workers = workers
        shape = fourier.grid.shape
        self.n, self.last = shape[-1], len(shape) - 1
        self.u = np.empty(shape)
        self.stretch = np.empty((len(shape), *shape))
        self._values = np.empty(shape)
        self._spectra = np.empty((2, *fourier.symbol.shape), complex)
        self._padded = np.empty((*shape[:-1], self.n + self.n % 2 + PADDING))

    def find_velocity(self, m: Array, whole_m: Array) -> None:
        """Set `u` and `stretch`, from this component of m and of m + κ."""
        spectrum = self._real_forward(m)
        for axis in range(self.last):
            spectrum = self._complex_forward(spectrum, axis)
        spectrum = np.ascontiguousarray(spectrum)  # so that `ravel` gives a view
        _scale(spectrum.ravel(), self.fourier.symbol.ravel())
        # u and its slopes share the inverse transforms along the axes before that of the slope.
        for axis, ik in enumerate(self.fourier.ik):
            slope = np.multiply(spectrum, ik, out=self._spectra[1])
            for later in range(axis, self.last):
                slope = self._complex_inverse(slope, later)
            np.multiply(self._real_inverse(slope, self._values), whole_m, out=self.stretch[axis])
            if axis < self.last:
                spectrum = self._complex_inverse(spectrum, axis)
        self.u = self._real_inverse(spectrum, self.u)

    def derivative_of_product(self, u: Array, m: Array, axis: int) -> Array:
        """∂(u m) along an axis, with its rows perhaps padded. The next call overwrites it."""
        ik = self.fourier.ik[axis]
        if axis == self.last:
            spectrum = self._real_forward(np.multiply(u, m, out=self._values))
            spectrum *= ik
            return self._real_inverse(spectrum, self._values)
        # Two neighbouring lines go as the real and imaginary parts of one, which is faster.
        np.multiply(u, m, out=self._padded[..., : self.n])
        self._padded[..., self.n :] = 0.0
        pairs = self._complex_forward(self._padded.view(complex), axis)
        pairs *= ik
        return self._complex_inverse(pairs, axis).view(float)

    # NumPy's transforms can write into our arrays, and SciPy's can use more threads.

    def _complex_forward(self, values: Spectrum, axis: int) -> Spectrum:
        if self.workers > 1:
            return fft.fft(values, axis=axis, overwrite_x=True, workers=self.workers)
        return np.fft.fft(values, axis=axis, out=values)

    def _complex_inverse(self, spectrum: Spectrum, axis: int) -> Spectrum:
        if self.workers > 1:
            return fft.ifft(spectrum, axis=axis, overwrite_x=True, workers=self.workers)
        return np.fft.ifft(spectrum, axis=axis, out=spectrum)

    def _real_forward(self, values: Array) -> Spectrum:
        if self.workers > 1:
            return fft.rfft(values, workers=self.workers)
        return np.fft.rfft(values, out=self._spectra[0])

    def _real_inverse(self, spectrum: Spectrum, spare: Array) -> Array:
        if self.workers > 1:
            return fft.irfft(spectrum, self.n, workers=self.workers)
        return np.fft.irfft(spectrum, self.n, out=spare)


class Equation:
    """The right-hand side for one grid, kernel and stream. Arrays have their components first."""

    def __init__(self, fourier: Fourier, kappa: Array | None, dealias: bool) -> None:
        dim = fourier.grid.dim
        self.fourier = fourier
        self.kappa = None if kappa is None else kappa.reshape(-1, *[1] * dim)
        self.dealias = dealias
        # Threads go to the components as far as they share out evenly, and the rest to SciPy.
        self.side_by_side = math.gcd(dim, fourier.workers)
        workers = fourier.workers // self.side_by_side
        self.components = [_Component(fourier, workers) for _ in range(dim)]

    @property
    def u(self) -> list[Array]:
        """The components of the velocity of the m that `rate` was last given."""
        return [component.u for component in self.components]

    def rate(self, m: Array) -> Array:
        """∂m/∂t, as a new array."""
        whole_m = m if self.kappa is None else m + self.kappa
        components, axes = self.components, range(len(m))
        rate = np.empty(m.shape)

        def find_velocity(beta: int) -> None:
            components[beta].find_velocity(m[beta], whole_m[beta])

        def fill(alpha: int) -> None:
            for beta, other in enumerate(components):
                divergence = components[alpha].derivative_of_product(other.u, whole_m[alpha], beta)
                terms = _rows(divergence), _rows(other.stretch[alpha])
                _subtract(_rows(rate[alpha]), beta == 0, *terms)

        threads.map_over(find_velocity, axes, self.side_by_side)
        threads.map_over(fill, axes, self.side_by_side)
        # A dealiased Field dropped its top modes when it was built, so only the rate has any.
        return self.fourier.dealiased(rate) if self.dealias else rate
