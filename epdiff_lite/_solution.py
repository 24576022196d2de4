"""The result of a run."""

from collections.abc import Iterator, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from ._field import Field
from ._particles import Particles
from ._support.arrays import Array
from ._support.frozen import Frozen, assign, replaced

State = TypeVar("State", Particles, Field)


class Solution(Frozen, Generic[State]):
    """The states of a run, which `solve` returns.

    ``run[k]`` is the state at ``run.t[k]``. A solution can be sliced, iterated over and pickled.

    Attributes
    ----------
    t : ndarray, shape (T,)
        The output times.
    steps : int
        How many steps the run took.
    energy_drift : float
        The largest relative change in the energy at any step. A large drift proves a run wrong; a
        small one does not prove it right.
    """

    t: Array
    steps: int
    energy_drift: float
    _states: tuple[State, ...]

    def __init__(self, t: Array, states: Sequence[State], steps: int, energy_drift: float) -> None:
        assign(self, t=t, _states=tuple(states), steps=steps, energy_drift=energy_drift)

    def __len__(self) -> int:
        return len(self._states)

    def __iter__(self) -> Iterator[State]:
        return iter(self._states)

    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return replaced(self, t=self.t[index], _states=self._states[index])
        return self._states[index]

    def __repr__(self) -> str:
        return f"<Solution at t = {np.array2string(self.t, threshold=6)}, in {self.steps} steps>"

    def _stack(self, name: str) -> Array:
        values = [getattr(state, name, None) for state in self._states]
        if values and values[0] is None:
            raise AttributeError(f"this run of {self._states[0]} has no {name}")
        return np.array(values)

    @property
    def q(self) -> Array:
        """The particles' positions, shape (T, N, dim)."""
        return self._stack("q")

    @property
    def p(self) -> Array:
        """The particles' momenta, shape (T, N, dim)."""
        return self._stack("p")

    @property
    def jacobian(self) -> Array:
        """J for particles in a stream, shape (T, N)."""
        return self._stack("jacobian")

    @property
    def u(self) -> Array:
        """A field's velocity, shape (T, ``*grid.shape``, dim)."""
        return self._stack("u")

    @property
    def m(self) -> Array:
        """A field's momentum density, shape (T, ``*grid.shape``, dim)."""
        return self._stack("m")
