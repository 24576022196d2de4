"""Read a vector field, given as a function or as samples, in any of the usual forms."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._grid import Grid
from .._support import checks as check
from .._support.arrays import Array

VectorField = Callable[..., Any] | ArrayLike

MOST_ONE_BY_ONE = 3_000_000  # points: a function of one point would take a minute over more
MISUSE = TypeError, ValueError, IndexError  # what a function raises on arrays it was not meant for


def sample(name: str, field: Any, grid: Grid) -> Array:
    """The values of a `VectorField` on a grid, shape (*grid.shape, dim)."""
    values = _evaluated(name, field, grid) if callable(field) else _arranged(name, field, grid)
    return check.real(name, values)


def _evaluated(name: str, field: Callable[..., Any], grid: Grid) -> Array:
    """Call a function on all the points at once, or failing that, on one at a time."""
    count = _required_arguments(field)
    if count not in (0, 1, grid.dim):
        raise TypeError(
            f"{name} takes {count} arguments, but the grid has dim={grid.dim}: it must take one "
            "array for each coordinate, or one array of points"
        )
    points, takes_coordinates = grid.points, count == grid.dim > 1
    with np.errstate(over="ignore"):  # 1 / cosh(x) overflows on its way to a correct zero
        try:
            result = field(*np.moveaxis(points, -1, 0)) if takes_coordinates else field(points)
            values = _arranged(name, result, grid)
        except MISUSE as error:
            one_by_one = _one_by_one(field, points, takes_coordinates)
            if one_by_one is None:
                error.add_note(f"{name} was called with all the points, of shape {points.shape}.")
                raise
            return one_by_one
        # A constant may be what np.linalg.norm(x), or x[0], makes of all the points at once.
        is_whole_array = isinstance(result, np.ndarray) and result.size == values.size
        if not is_whole_array and (values == values[(0,) * grid.dim]).all():
            one_by_one = _one_by_one(field, points, takes_coordinates)
            if one_by_one is not None:
                return one_by_one
    return values


def _one_by_one(
    function: Callable[..., Any], points: Array, takes_coordinates: bool
) -> Array | None:
    """The values of a function that was written for a single point, or None if it was not."""
    rows = points.reshape(-1, points.shape[-1])
    if len(rows) > MOST_ONE_BY_ONE:
        return None
    calls = [lambda row: function(*row)] if takes_coordinates else [function]
    if points.shape[-1] == 1:
        calls.insert(0, lambda row: function(row[0]))
    for call in calls:
        with suppress(*MISUSE):
            values = np.empty(rows.shape)
            for k, row in enumerate(rows):
                vector = np.asarray(call(row))
                values[k] = vector.astype(float, casting="same_kind").reshape(len(row))
            return values.reshape(points.shape)
    return None


def _numbers(name: str, values: Any) -> Array:
    """A condition, such as abs(x) < 1, counts as 1 where it holds."""
    is_condition = isinstance(values, np.ndarray) and values.dtype == bool
    return check.with_gaps(name, values.astype(float) if is_condition else values)


def _arranged(name: str, field: Any, grid: Grid) -> Array:
    """Samples or constants, with their components moved to the last axis."""
    if _is_a_list_of_components(field, grid):
        parts = [np.broadcast_to(_numbers(name, component), grid.shape) for component in field]
        return np.stack(parts, axis=-1)

    values, shape = _numbers(name, field), (*grid.shape, grid.dim)
    if values.shape == shape:  # tried first, so that it wins if the shape is ambiguous
        return values
    if values.shape == (grid.dim, *grid.shape):
        return np.ascontiguousarray(np.moveaxis(values, 0, -1))
    if grid.dim == 1 and values.shape == grid.shape:
        return values.reshape(shape)
    if values.shape == (grid.dim,) or (grid.dim == 1 and values.shape == ()):
        return np.broadcast_to(values, shape).copy()
    raise ValueError(
        f"{name} must give a vector at each point, with components on the first or the last axis: "
        f"expected shape {shape}, got {values.shape}.{_hint(values.shape, grid)}"
    )


def _required_arguments(function: Callable[..., Any]) -> int:
    if isinstance(function, np.vectorize):
        function = function.pyfunc
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # a compiled function
        return 1
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    return sum(p.default is p.empty for p in positional)


def _is_a_list_of_components(field: Any, grid: Grid) -> bool:
    """Whether it is like (u1, 0): constants among arrays, which NumPy could not stack."""
    if not isinstance(field, list | tuple) or len(field) != grid.dim:
        return False
    try:
        return {np.shape(component) for component in field} == {(), grid.shape}
    except ValueError:  # ragged rows, which are reported later
        return False


def _hint(shape: tuple[int, ...], grid: Grid) -> str:
    """The likely cause of a wrong shape."""
    if shape == grid.shape:
        return f" That is one component of {grid.dim}: for a flow along x, give (u1, 0, ...)."
    swapped = (*grid.shape[1::-1], *grid.shape[2:])
    if shape in ((*swapped, grid.dim), (grid.dim, *swapped)):
        return ' The first index must run along x: give np.meshgrid the option indexing="ij".'
    return " A function of one argument finds x in points[..., 0]; or write f(x, y)."
