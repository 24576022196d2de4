"""Turn arguments into float64, or say what is wrong with them."""

import math
from collections.abc import Collection
from decimal import Decimal
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._errors import SolverError
from . import machine
from .arrays import Array

T = TypeVar("T")
SURELY_FITS = 1e7  # float64 numbers: for fewer, asking the system would be the larger cost


def with_gaps(name: str, value: ArrayLike) -> Array:
    """A float64 copy of `value`, with NaN wherever it is masked or missing."""
    try:
        given = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} has rows of unequal length") from None
    if given.dtype == object and value is not None and all(map(_is_number_or_gap, given.flat)):
        numbers = [x if isinstance(x, Real | Decimal) else math.nan for x in given.flat]
        given = np.array(numbers, dtype=float).reshape(given.shape)
    if given.dtype.kind not in "iuf":
        hint = ": pass its `points`" if type(value).__name__ == "Grid" else ""
        raise TypeError(f"{name} must be real and numeric, not {value!r:.60}{hint}")
    array = np.array(given, dtype=float, order="C")
    if isinstance(value, np.ma.MaskedArray):
        array[np.ma.getmaskarray(value)] = math.nan
    return array


def _is_number_or_gap(x: object) -> bool:
    """For the entries of a table with nullable columns. NAType is the class of pandas's NA."""
    is_number = isinstance(x, Real | Decimal) and not isinstance(x, bool)
    return is_number or x is None or type(x).__name__ == "NAType"


def real(name: str, value: ArrayLike, *, finite: bool = True) -> Array:
    """A float64 copy of `value`. It never holds NaN, nor infinity unless `finite` is false."""
    array = with_gaps(name, value)
    bad = ~np.isfinite(array) if finite else np.isnan(array)
    if bad.any():
        index = np.argwhere(bad)[0].tolist()
        where = f" at index {index}" if index else ""
        raise ValueError(f"{name} must be finite, but is NaN, infinite or masked{where}")
    return array


def number(name: str, value: ArrayLike) -> float:
    """One finite real number."""
    array = real(name, value)
    if array.ndim:
        raise TypeError(f"{name} must be a single number, not an array of shape {array.shape}")
    return float(array)


def positive(name: str, value: ArrayLike) -> float:
    """One finite number above zero."""
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be positive, not {result:g}")
    return result


def count(name: str, value: Any, *, least: int = 1) -> int:
    """A whole number, no less than `least`."""
    result = number(name, value)
    if result != int(result) or result < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, not {result:g}")
    return int(result)


def vectors(name: str, value: ArrayLike, dim: int) -> Array:
    """An array of shape (..., dim). In one dimension the last axis may be left out."""
    array = real(name, value)
    if dim == 1 and (array.ndim < 2 or array.shape[-1] != 1):
        return array[..., None]
    if array.shape[-1:] != (dim,):
        raise ValueError(
            f"{name} must have shape (..., {dim}), as the kernel has dim={dim}, not {array.shape}"
        )
    return array


def instance(name: str, value: Any, kind: type[T]) -> T:
    """`value` itself, if it is of the given class."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, not {type(value).__name__}")
    return value


def flag(name: str, value: Any) -> bool:
    """True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r:.60}")
    return bool(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """One of `options`, in any case."""
    if not isinstance(value, str) or value.lower() not in options:
        raise ValueError(f"unknown {name} {value!r}: choose from {', '.join(map(repr, options))}")
    return value.lower()


def output_times(times: ArrayLike) -> Array:
    """One time or more, strictly increasing or strictly decreasing."""
    t = real("times", times)
    if t.ndim != 1 or not len(t):
        raise ValueError(f"times must be a list like [start, ..., end], not of shape {t.shape}")
    if not (np.all(np.diff(t) > 0) or np.all(np.diff(t) < 0)):
        raise ValueError("times must be strictly increasing or strictly decreasing")
    return t


def fits_in_memory(what: str, floats: float, remedy: str) -> None:
    """Refuse to go on if this many float64 numbers exceed the machine's, or container's, memory."""
    if floats < SURELY_FITS:
        return
    available = machine.available_memory()
    if 8 * floats > available:
        raise ValueError(
            f"{what} needs {8e-9 * floats:,.1f} GB of memory, "
            f"and {1e-9 * available:,.1f} GB is available: {remedy}"
        )


def finite_result(values: Array) -> Array:
    """`values`, unless computing them overflowed."""
    if not np.isfinite(values).all():
        raise SolverError("the result overflowed float64: rescale the data")
    return values
