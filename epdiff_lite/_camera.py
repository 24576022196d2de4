"""Turn the figures of one slider into images, without repeating the work that they share.

Most of a frame's cost is not its data. It is parsing the formulas in the labels, and measuring the
labels to lay the figure out. Both are the same from one frame to the next.
"""

import base64
import io
from collections.abc import Hashable
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from PIL import Image

OVERSAMPLING = 1.5  # image pixels to one pixel of the page


class Frame(NamedTuple):
    """An image as a WebP data URI, and its width on the page."""

    uri: str
    width: int


class Camera:
    """Takes the frames of one slider."""

    def __init__(self) -> None:
        self.canvas = FigureCanvasAgg()  # matplotlib keeps parsed formulas with the canvas
        self.layouts: dict[Hashable, list[Bbox]] = {}  # the axes' positions, by their labelling

    def take(self, figure: Figure) -> Frame:
        """Draw a figure, and close it."""
        if not isinstance(figure, Figure):
            raise TypeError(f"draw must return a matplotlib Figure, not {type(figure).__name__}")
        plt.close(figure)
        width, dpi = round(figure.bbox.width), figure.dpi
        self.canvas.figure = figure
        figure.set_canvas(self.canvas)
        figure.set_facecolor("white")
        figure.set_dpi(OVERSAMPLING * dpi)
        engine = figure.get_layout_engine()
        try:
            self._draw(figure)
        finally:  # `draw` may return the same figure again
            figure.set_dpi(dpi)
            figure.set_layout_engine(engine or "none")
        webp = io.BytesIO()
        image = Image.fromarray(np.asarray(self.canvas.buffer_rgba()))
        image.convert("RGB").save(webp, "webp", quality=80, method=2)
        return Frame("data:image/webp;base64," + base64.b64encode(webp.getvalue()).decode(), width)

    def _draw(self, figure: Figure) -> None:
        key = _labelling(figure)
        if key in self.layouts:
            figure.set_layout_engine("none")
            for ax, position in zip(figure.axes, self.layouts[key], strict=True):
                ax.set_position(position)
        self.canvas.draw()
        if key is not None:
            self.layouts[key] = [ax.get_position(original=True) for ax in figure.axes]


def _labelling(figure: Figure) -> Hashable | None:
    """What decides a figure's automatic layout, or None if we should not presume to know."""
    if figure.get_layout_engine() is None or figure.texts or figure.legends or figure.subfigs:
        return None
    return tuple(figure.get_size_inches()), *map(_labelling_of_axes, figure.axes)


def _labelling_of_axes(ax: Axes) -> Hashable:
    """Its place, and all that it may write outside its frame. A title's words do not matter."""
    labels = []
    for axis in ax.xaxis, ax.yaxis, *([ax.zaxis] if hasattr(ax, "zaxis") else []):
        ticks = axis.get_major_formatter().format_ticks(list(axis.get_majorticklocs()))
        labels.append((axis.get_label_text(), *axis.get_view_interval(), *ticks))
    titles = [len(ax.get_title(side).splitlines()) for side in ("left", "center", "right")]
    legend = ax.get_legend()
    texts = [*ax.texts, *(legend.get_texts() if legend else [])]
    notes = [(text.get_text(), text.get_position()) for text in texts]
    place = ax.get_position(original=True).bounds
    insets = [_labelling_of_axes(each) for each in ax.child_axes if isinstance(each, Axes)]
    return place, len(ax.child_axes), *labels, *titles, *notes, *insets
