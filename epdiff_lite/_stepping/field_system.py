"""A field's equations of motion."""

from functools import reduce

import numpy as np

from .._field import Field
from .._spectral.epdiff import Equation
from .._spectral.fourier import Fourier, components_first, components_last
from .._support.arrays import Array
from .._support.frozen import replaced
from .steppers import Step
from .system import System


class FieldSystem(System):
    """y is m, with its components first."""

    def __init__(self, start: Field) -> None:
        self.start = start
        self.fourier = Fourier(start.grid, start.kernel)
        self.equation = Equation(self.fourier, start.kappa, start.dealias)
        self.y0 = components_first(start.m).ravel()
        self._latest: Array | None = None  # the y whose velocity the equation holds
        self._measured: tuple[Step | None, tuple[float, float]] = None, (0, 0)  # three gauges ask

    def unpack(self, y: Array) -> Array:
        """A view of y as m, shape (dim, *grid.shape)."""
        return y.reshape(self.start.grid.dim, *self.start.grid.shape)

    def rate(self, y: Array) -> Array:
        self._latest = y
        return self.equation.rate(self.unpack(y)).ravel()

    def state(self, y: Array) -> Field:
        return replaced(self.start, m=components_last(self.unpack(y)))

    def _velocity(self, y: Array) -> list[Array]:
        """The components of u. At the end of a step they are known already."""
        return self.equation.u if y is self._latest else list(self.fourier.velocity(self.unpack(y)))

    def speed(self, y: Array) -> Array:
        """The largest component of the velocity at each point, in size."""
        return reduce(np.maximum, map(np.abs, self._velocity(y)))

    def energy(self, at: Step) -> float:
        m, u = self.unpack(at.y), self._velocity(at.y)
        total = sum(np.einsum("i,i", u[beta].ravel(), m[beta].ravel()) for beta in range(len(m)))
        return float(total) * self.start.grid.cell_volume / 2

    def peak_and_slope(self, at: Step) -> tuple[float, float]:
        if self._measured[0] is not at:
            speed = self.speed(at.y)
            steps = (np.diff(speed, axis=k) for k in range(speed.ndim))
            rises = [max(step.max(initial=0), -step.min(initial=0)) for step in steps]
            slope = np.max(np.divide(rises, self.start.grid.spacing))
            self._measured = at, (float(speed.max()), float(slope))
        return self._measured[1]

    def change_in_velocity(self, y: Array, other: Array) -> float:
        return float(np.abs(self.fourier.velocity(self.unpack(other - y))).max())

    def tolerances(self, rtol: float) -> tuple[float, float]:
        return rtol, rtol * (np.abs(self.y0).max() or 1.0)
