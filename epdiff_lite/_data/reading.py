"""Read a vector field, given as a function or as samples, in any of the usual forms."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._grid import Grid
from .._support import checks as check
from .._support.arrays import Array

VectorField = Callable[..., Any] | ArrayLike


def sample(name: str, field: Any, grid: Grid) -> Array:
    """The values of a `VectorField` on a grid, shape (*grid.shape, dim)."""
    if callable(field):
        with np.errstate(over="ignore"):  # 1 / cosh(x) overflows on its way to a correct zero
            field = _call(name, field, grid)
    if _is_a_list_of_components(field, grid):
        parts = [check.real(name, component) for component in field]
        return np.stack([np.broadcast_to(part, grid.shape) for part in parts], axis=-1)

    values, shape = check.real(name, field), (*grid.shape, grid.dim)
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


def _call(name: str, function: Callable[..., Any], grid: Grid) -> Any:
    """Call f(points), or f(x, y) if it asks for that."""
    count = _required_arguments(function)
    if count not in (0, 1, grid.dim):
        raise TypeError(
            f"{name} takes {count} arguments, but the grid has dim={grid.dim}: it must take one "
            "array for each coordinate, or one array of points"
        )
    points = grid.points
    arguments = np.moveaxis(points, -1, 0) if count == grid.dim > 1 else [points]
    try:
        return function(*arguments)
    except (TypeError, ValueError, IndexError) as error:
        error.add_note(
            f"{name} was called once for the whole grid, with {len(arguments)} array(s) of shape "
            f"{arguments[0].shape}. Write it with NumPy's functions, and np.where in place of "
            "`if`. To take the coordinates apart, write f(x, y), which may return (u1, u2)."
        )
        raise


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
    except ValueError:  # ragged rows, which `check.real` reports
        return False


def _hint(shape: tuple[int, ...], grid: Grid) -> str:
    """The likely cause of a wrong shape."""
    if shape == grid.shape:
        return f" That is one component of {grid.dim}: for a flow along x, give (u1, 0, ...)."
    swapped = (*grid.shape[1::-1], *grid.shape[2:])
    if shape in ((*swapped, grid.dim), (grid.dim, *swapped)):
        return ' The first index must run along x: give np.meshgrid the option indexing="ij".'
    return " A function of one argument finds x in points[..., 0]; or write f(x, y)."
