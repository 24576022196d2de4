"""What a stepper and a run need to know of a state's equations."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._support.arrays import Array
from . import steppers
from .steppers import Step

TIGHTEST = 100 * np.finfo(float).eps  # the least relative tolerance that SciPy accepts
NO_WAVE = 1e-10  # of the energy's floor: the energy of a wave no higher than 1e-12 of the stream


class System(ABC):
    """A state's equations of motion as y′ = rate(y), with y a flat array that starts at y0."""

    y0: Array
    noise = 0.0  # the relative error of `rate`, if it is more than rounding
    energy_floor = 0.0  # a change in energy that rounding alone could make

    @abstractmethod
    def rate(self, y: Array) -> Array:
        """The time derivative of y, as a new array."""

    @abstractmethod
    def state(self, y: Array) -> Any:
        """The state that y describes."""

    @abstractmethod
    def energy(self, at: Step) -> float:
        """H at the end of a step."""

    def has_wave(self, at: Step) -> bool:
        """Whether the velocity is anything more than the rounding error of a stream."""
        return self.energy(at) > NO_WAVE * self.energy_floor

    @abstractmethod
    def peak_and_slope(self, at: Step) -> tuple[float, float]:
        """The largest speed, and about the largest slope of the velocity."""

    @abstractmethod
    def change_in_velocity(self, y: Array, other: Array) -> float:
        """The largest difference between the velocities of two states that are near each other."""

    @abstractmethod
    def tolerances(self, rtol: float) -> tuple[float | Array, float | Array]:
        """Relative and absolute tolerances on y that do not depend on the units or the origin."""

    def longest_step(self, y: Array, rate: Array) -> float:
        """A bound on adaptive steps, where their own error estimate could be blind."""
        return np.inf

    def adaptive_steps(
        self, at: Step, end: float, rtol: float, atol: float | None = None
    ) -> Iterator[Step]:
        """Adaptive steps from `at` to `end`."""
        relative, absolute = self.tolerances(rtol)
        return steppers.adaptive(self.rate, at, end, relative, atol or absolute, self.longest_step)
