"""What a field holds in the highest modes of its grid."""

import numpy as np

from .._support.arrays import Array
from .fourier import Fourier


class TopOfSpectrum:
    """For one grid and kernel. A dealiased field's modes end at two thirds of the grid's."""

    def __init__(self, fourier: Fourier, dealias: bool) -> None:
        self.fourier = fourier
        cutoffs = (2 / 3 if dealias else 1) * np.pi / np.array(fourier.grid.spacing)
        height = np.zeros(fourier.symbol.shape)  # of each mode, from 0 to 1 at the cutoff
        for k, cutoff in zip(fourier.k, cutoffs, strict=True):
            height = np.maximum(height, np.abs(k) / cutoff)
        self.is_in_top_tenth = height > 0.9
        wavenumber = np.sqrt(sum(k * k for k in fourier.k))
        self.to_top_slope = (height > 0.8) * wavenumber * fourier.symbol

    def measure(self, m: Array) -> tuple[float, float, float]:
        """The shares of the energy and of m² in the top tenth, and u's slope in the top fifth."""
        spectrum = self.fourier.forward(m)
        square = self.fourier.count * (spectrum.real**2 + spectrum.imag**2).sum(axis=0)
        of_energy, of_square = map(self._share, (self.fourier.symbol * square, square))
        spectrum *= self.to_top_slope
        return of_energy, of_square, float(np.abs(self.fourier.inverse(spectrum)).max())

    def _share(self, values: Array) -> float:
        return float(values[self.is_in_top_tenth].sum() / (values.sum() or 1.0))
