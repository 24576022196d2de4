"""The pseudospectral form of EPDiff. With u = G * m, and with m + κ for m on the right,

    ∂m_α/∂t = −Σ_β ∂_β(u_β m_α) − Σ_β m_β ∂_α u_β.

Nearly all the time goes on transforms, so they are taken one axis at a time: a derivative along an
axis needs no transform along the others. In the plane that makes 22 passes over the grid, where
whole transforms make 28. Where they share out evenly, each component has its own thread, and so
stays in one core's cache. The plain NumPy twin is in tests/plain.py.
"""

import math

import numpy as np
from scipy import fft

from .._support import threads
from .._support.arrays import Array
from .fourier import Fourier, Spectrum


class Equation:
    """The right-hand side for one grid, kernel and stream. Arrays have their components first.

    Attributes
    ----------
    u : list of ndarray
        The components of the velocity of the m that `rate` was last given.
    """

    def __init__(self, fourier: Fourier, kappa: Array | None, dealias: bool) -> None:
        self.fourier = fourier
        self.shape, self.dim = fourier.grid.shape, fourier.grid.dim
        self.kappa = None if kappa is None else kappa.reshape(-1, *[1] * self.dim)
        self.dealias = dealias
        # Threads go to the components as far as they share out evenly, and the rest to SciPy.
        self.side_by_side = math.gcd(self.dim, fourier.workers)
        self.workers = fourier.workers // self.side_by_side
        self.u: list[Array] = [np.empty(0)] * self.dim
        self.slopes = [[np.empty(0)] * self.dim for _ in range(self.dim)]  # [β][α] is ∂_α u_β

    def rate(self, m: Array) -> Array:
        """∂m/∂t, as a new array."""
        components = range(self.dim)
        threads.map_over(lambda beta: self._find_velocity(m, beta), components, self.side_by_side)
        if self.kappa is not None:
            m = m + self.kappa
        rate = np.empty(m.shape)
        threads.map_over(lambda alpha: self._fill(rate, m, alpha), components, self.side_by_side)
        # A dealiased Field dropped its top modes when it was built, so only the rate has any.
        return self.fourier.dealiased(rate) if self.dealias else rate

    def _find_velocity(self, m: Array, beta: int) -> None:
        """Set u_β and its slopes, which share the inverse transforms that they have in common."""
        spectrum = fft.rfftn(m[beta], workers=self.workers)
        spectrum *= self.fourier.symbol
        for axis, ik in enumerate(self.fourier.ik):
            slope = ik * spectrum
            for later in range(axis, self.dim):
                slope = self._invert(slope, later)
            self.slopes[beta][axis] = slope
            spectrum = self._invert(spectrum, axis)
        self.u[beta] = spectrum

    def _invert(self, spectrum: Spectrum, axis: int) -> np.ndarray:
        """Undo the transform along one axis, in place if we can. The last axis gives reals."""
        inverse = fft.irfft if axis == self.dim - 1 else fft.ifft
        return inverse(spectrum, self.shape[axis], axis, overwrite_x=True, workers=self.workers)

    def _fill(self, rate: Array, m: Array, alpha: int) -> None:
        """Set rate[α]."""
        total, product = rate[alpha], np.empty(self.shape)
        total[...] = 0.0
        for beta in range(self.dim):
            total -= np.multiply(m[beta], self.slopes[beta][alpha], out=product)
            flux = np.multiply(self.u[beta], m[alpha], out=product)
            total -= self._derivative(flux, beta)

    def _derivative(self, values: Array, axis: int) -> Array:
        """The derivative along one axis. `values` may be overwritten."""
        n, ik = self.shape[axis], self.fourier.ik[axis]
        if axis < self.dim - 1 and self.shape[-1] % 2 == 0:
            # Two neighbouring lines go as the real and imaginary parts of one, which is faster.
            spectrum = fft.fft(
                values.view(complex), n, axis, overwrite_x=True, workers=self.workers
            )
            spectrum *= ik
            return self._invert(spectrum, axis).view(float)
        spectrum = fft.rfft(values, n, axis, workers=self.workers)
        spectrum *= ik.take(range(n // 2 + 1), axis)
        return fft.irfft(spectrum, n, axis, workers=self.workers)
