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

    ``run[k]`` is the state at ``run.t[k]``. A solution can be iterated over, and indexed by a
    slice, a mask or a list, as in ``run[run.t > 1]``. `save` writes it to a file.

    Attributes
    ----------
    t : ndarray, shape (T,)
        The output times.
    steps : int
        How many steps the run took.
    energy_drift : float
        The largest relative change in the energy at any step. A large drift proves a run wrong; a
        small one does not prove it right.
    trusted_until : float or None
        The last time at which no monitor had a doubt: the end of the run, unless `solve` warned.
        It is None if the run was not monitored.
    """

    t: Array
    steps: int
    energy_drift: float
    trusted_until: float | None = None  # pickles from before it existed have none
    _states: tuple[State, ...]

    def __init__(
        self,
        t: Array,
        states: Sequence[State],
        steps: int,
        energy_drift: float,
        *,
        trusted_until: float | None = None,
    ) -> None:
        assign(self, t=t, _states=tuple(states), steps=steps, energy_drift=energy_drift)
        assign(self, trusted_until=trusted_until)

    def __len__(self) -> int:
        return len(self._states)

    def __iter__(self) -> Iterator[State]:
        return iter(self._states)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, float | np.floating):
            raise TypeError(
                f"a solution is indexed by position, not by time: for t = {index:g}, use "
                f"run[abs(run.t - {index:g}).argmin()]"
            )
        if isinstance(index, tuple):
            raise TypeError("a solution has one axis: index its arrays, as in run.q[0, 1]")
        chosen = np.arange(len(self))[index]
        if chosen.ndim == 0:
            return self._states[chosen]
        return replaced(self, t=self.t[chosen], _states=tuple(self._states[k] for k in chosen))

    def __repr__(self) -> str:
        trust = (
            "not monitored"
            if self.trusted_until is None
            else f"trusted until t = {self.trusted_until:.6g}"
        )
        times = np.array2string(self.t, threshold=6)
        return f"<Solution at t = {times}, in {self.steps} steps, {trust}>"

    def _stack(self, name: str) -> Array:
        values = [getattr(state, name, None) for state in self._states]
        if values and values[0] is None:
            raise AttributeError(f"this run of {self._states[0]} has no {name}")
        if len({getattr(value, "shape", None) for value in values}) > 1:
            raise ValueError(
                f"the states of this run differ in size, so there is no one array {name}: "
                f"take run[k].{name}"
            )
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


def past_of(state: Particles | Field) -> tuple[float, float]:
    """The wear from the runs that led to a state, and their first energy; or zeros."""
    return state._wear, state._first_energy


def with_past(state: State, wear: float, first_energy: float) -> State:
    """The same state with that record, so that one run after another is judged as a whole."""
    is_new = (wear, first_energy) != past_of(state)
    return replaced(state, _wear=wear, _first_energy=first_energy) if is_new else state
