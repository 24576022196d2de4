"""Immutable objects."""

import copy
from typing import Any, TypeVar

import numpy as np


class Frozen:
    """An object whose attributes, arrays included, cannot change, even after pickling."""

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} is immutable: build a new one")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        assign(self, **attributes)


F = TypeVar("F", bound=Frozen)


def assign(thing: Frozen, /, **attributes: Any) -> None:
    """Set attributes of an object that is still being built. Arrays become read-only."""
    for value in attributes.values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
    vars(thing).update(attributes)


def replaced(thing: F, /, **attributes: Any) -> F:
    """A copy with some attributes changed. They are not checked."""
    other = copy.copy(thing)
    assign(other, **attributes)
    return other
