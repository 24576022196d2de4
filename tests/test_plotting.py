import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backend_bases import MouseEvent
from matplotlib.colors import to_hex

from epdiff_lite import Grid
from epdiff_lite.plotting import heatmap, surface, use_style

GRID = Grid([(-2, 3), (0, 1)], (6, 4))
X = GRID.points[..., 0]


@pytest.fixture(autouse=True)
def style():
    with plt.style.context("dark_background"):  # which the book's style must replace
        use_style()
        yield
    plt.close("all")


def test_the_package_imports_no_plotting_library():
    code = "import sys, epdiff_lite; assert not {'matplotlib', 'ipywidgets'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_style_fits_the_column_and_has_a_palette_for_colour_blind_readers():
    fig, ax = plt.subplots()
    colours = [to_hex(ax.plot([0, 1])[0].get_color()) for _ in range(3)]
    assert colours == ["#0072b2", "#d55e00", "#009e73"]  # Okabe and Ito's blue, vermilion and green
    assert tuple(fig.get_size_inches()) == (6.4, 3.4) and fig.get_constrained_layout()


def test_figures_are_opaque_white():
    fig, _ = plt.subplots()
    fig.canvas.draw()
    pixels = np.asarray(fig.canvas.buffer_rgba())
    assert pixels[..., 3].min() == 255 and pixels[0, 0].min() == 255


@pytest.mark.parametrize("periodic", [False, True])
def test_heatmap_shows_each_value_around_its_own_point(periodic):
    grid = Grid([(-2, 3), (0, 1)], (6, 4), periodic=periodic)
    values = np.random.default_rng(0).normal(size=grid.shape)
    fig, ax = plt.subplots()
    image = heatmap(ax, grid, values)
    fig.canvas.draw()
    for index in np.ndindex(grid.shape):
        for offset in (-0.4, 0.4):
            pixel = ax.transData.transform(grid.points[index] + offset * np.array(grid.spacing))
            event = MouseEvent("motion_notify_event", fig.canvas, *pixel)
            assert image.get_cursor_data(event) == values[index]


@pytest.mark.parametrize(("draw", "projection"), [(heatmap, None), (surface, "3d")])
def test_colours_are_centred_on_zero(draw, projection):
    ax = plt.figure().add_subplot(projection=projection)
    assert draw(ax, GRID, -X).get_clim() == (-3, 3)
    assert draw(ax, GRID, 0 * X).get_clim() == (-1, 1)
    assert draw(ax, GRID, X, limit=5, title="exact", time=0).get_clim() == (-5, 5)
    assert ax.get_title() == "exact, $t = 0$"


def test_labels_stay_inside_the_figure():
    fig = plt.figure(figsize=(6.4, 3))
    grid = Grid([(-4, 4), (-4, 4)], 5)
    image = heatmap(fig.add_subplot(121), grid, np.eye(5), label="$u_1$")
    ax = fig.add_subplot(122, projection="3d")
    surface(ax, grid, np.eye(5), label="$u_1$")
    fig.canvas.draw()
    for label in (image.colorbar.ax.yaxis.label, ax.xaxis.label, ax.yaxis.label, ax.zaxis.label):
        assert label.get_text()
        assert all(fig.bbox.contains(*corner) for corner in label.get_window_extent().corners())


@pytest.mark.parametrize(
    ("grid", "values", "limit", "cause"),
    [
        (GRID, X.T, None, "shape"),
        (GRID, X * np.nan, None, "values"),
        (GRID, X, 0, "limit"),
        (Grid([(0, 1)], 3), [1, 2, 3], None, "two dimensions"),
    ],
)
def test_bad_input(grid, values, limit, cause):
    with pytest.raises(ValueError, match=cause):
        heatmap(plt.gca(), grid, values, limit=limit)


def test_surface_needs_three_dimensional_axes():
    with pytest.raises(TypeError, match="projection"):
        surface(plt.gca(), GRID, X)


def test_in_a_notebook_figures_are_drawn_at_twice_the_resolution(monkeypatch):
    formats = []
    monkeypatch.setattr(plt, "get_backend", lambda: "inline")
    setter = "matplotlib_inline.backend_inline.set_matplotlib_formats"
    monkeypatch.setattr(setter, lambda name, **options: formats.append(name))
    use_style()
    assert formats == ["retina"]
