"""The book's figure style, and two ways to draw a scalar field on a plane grid."""

from importlib.resources import files
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from numpy.typing import ArrayLike

from ._grid import Grid
from ._support import checks as check
from ._support.arrays import Array

__all__ = ["heatmap", "surface", "use_style"]

_DIVERGING = "RdBu_r"


def use_style() -> None:
    """Give every later figure the book's style: colour-blind safe, on opaque white.

    In a notebook, figures are also drawn at twice the screen's resolution, and JupyterLab shows
    the caption that a cell's metadata holds for the built page.
    """
    plt.style.use(str(files(__package__) / "book.mplstyle"))
    if "inline" in plt.get_backend():
        from IPython import get_ipython
        from matplotlib_inline.backend_inline import set_matplotlib_formats

        set_matplotlib_formats("retina", bbox_inches=None)
        if shell := get_ipython():
            shell.events.register("post_run_cell", _show_caption)


def _show_caption(result: Any) -> None:
    """JupyterLab sends a cell's metadata with its code; the book's builder sends none."""
    from IPython import display, get_ipython

    request = getattr(get_ipython(), "parent_header", {})
    caption = request.get("metadata", {}).get("mystnb", {}).get("figure", {}).get("caption")
    if caption and result and result.success:
        display.display(display.Markdown(caption))


def heatmap(
    ax: Axes,
    grid: Grid,
    values: ArrayLike,
    *,
    limit: float | None = None,
    label: str | None = None,
    time: float | None = None,
    title: str | None = None,
) -> AxesImage:
    """Draw a scalar field from above: red if positive, white at zero, blue if negative.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Where to draw.
    grid : Grid
        A grid in two dimensions.
    values : array_like, shape grid.shape
        The field at ``grid.points``.
    limit : float, optional
        The colours span ``[-limit, limit]``; by default, the largest magnitude.
    label : str, optional
        If given, a colour bar with this label is added.
    time, title : optional
        A number and a string, which together make the title.

    Returns
    -------
    matplotlib.image.AxesImage
        The image, from which several panels can share one colour bar.

    Examples
    --------
    >>> grid = Grid([(-1, 2), (0, 1)], 9)
    >>> fig, ax = plt.subplots()
    >>> heatmap(ax, grid, grid.points[..., 0], time=3).get_clim(), ax.get_title()
    ((-2.0, 2.0), '$t = 3$')
    >>> plt.close(fig)
    """
    field, limit = _prepare(ax, grid, values, limit, time, title)
    (x, y), (dx, dy) = grid.axes, grid.spacing
    extent = (x[0] - dx / 2, x[-1] + dx / 2, y[0] - dy / 2, y[-1] + dy / 2)
    image = ax.imshow(field.T, _DIVERGING, vmin=-limit, vmax=limit, origin="lower", extent=extent)
    ax.spines[:].set_visible(True)
    if label is not None:
        ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.045, 1)), label=label)
    return image


def surface(
    ax: Axes3D,
    grid: Grid,
    values: ArrayLike,
    *,
    limit: float | None = None,
    label: str | None = None,
    time: float | None = None,
    title: str | None = None,
) -> Poly3DCollection:
    """Draw a scalar field as a surface, on axes made with ``projection="3d"``.

    The arguments are those of :func:`heatmap`, but `label` names the vertical axis, which
    reaches up to `limit`. Every grid point is drawn, so that no peak is cut off; beyond about
    100 points a side that is slow.
    """
    if not isinstance(ax, Axes3D):
        raise TypeError('ax must be three-dimensional: make it with projection="3d"')
    field, limit = _prepare(ax, grid, values, limit, time, title)
    x, y = np.moveaxis(grid.points, -1, 0)
    ax.set(zlabel=label or "", zlim=(-limit if field.min() < -0.1 * limit else 0, limit))
    ax.set_box_aspect((1, 1, 0.6), zoom=0.9)
    ax.text2D(1.14, 0.5, " ", transform=ax.transAxes)  # the layout would leave the label no room
    ax.locator_params(nbins=3, steps=[1, 2, 4, 5, 10])
    ax.tick_params(pad=-1)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.labelpad = -2
        axis.set_pane_color("white")
    mesh = {"rstride": 1, "cstride": 1, "edgecolor": (0, 0, 0, 0.25), "linewidth": 0.15}
    return ax.plot_surface(x, y, field, cmap=_DIVERGING, vmin=-limit, vmax=limit, **mesh)


def _prepare(
    ax: Axes,
    grid: Grid,
    values: ArrayLike,
    limit: float | None,
    time: float | None,
    title: str | None,
) -> tuple[Array, float]:
    """Check the arguments and label the axes; return the field and its colour limit."""
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be a Grid, not {type(grid).__name__}")
    if grid.dim != 2:
        raise ValueError(f"grid must have two dimensions, not {grid.dim}")
    field = check.real("values", values)
    if field.shape != grid.shape:
        raise ValueError(f"values must have the grid's shape {grid.shape}, not {field.shape}")
    if limit is None:
        limit = np.abs(field).max() or 1.0
    elif not 0 < limit < np.inf:
        raise ValueError(f"limit must be positive and finite, not {limit}")
    heading = [title, None if time is None else f"$t = {time:.4g}$"]
    ax.set(xlabel="$x$", ylabel="$y$", title=", ".join(filter(None, heading)))
    return field, float(limit)
