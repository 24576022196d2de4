"""Compare figures and slider frames coarsely, so that rounding does not matter and results do.

Each picture shrinks to a blurred thumbnail. A cell's thumbnails are stacked in one strip, and two
strips agree if no colour of any pixel differs by more than TOLERANCE.
"""

import base64
import io
import re

import numpy as np
from nbformat import NotebookNode
from PIL import Image

WIDTH = 64  # pixels of a thumbnail: each stands for about a tenth of an inch of a figure
TOLERANCE = 12  # of 255: rounding can move an edge by one of the figure's own pixels


def of_cell(cell: NotebookNode) -> list[Image.Image]:
    """The figures that an executed cell showed, and every frame of its sliders."""
    encoded = []
    for output in cell.outputs:
        data = output.get("data", {})
        encoded += [data[kind] for kind in ("image/png", "image/jpeg") if kind in data]
        encoded += re.findall(r"data:image/\w+;base64,([^\"]+)", data.get("text/html", ""))
    return [Image.open(io.BytesIO(base64.b64decode(text))) for text in encoded]


def strip(pictures: list[Image.Image]) -> Image.Image:
    """The thumbnails of some pictures, one above the other."""
    thumbnails = []
    for picture in pictures:
        height = max(1, round(WIDTH * picture.height / picture.width))
        thumbnails.append(picture.convert("RGB").resize((WIDTH, height), Image.Resampling.BILINEAR))
    return Image.fromarray(np.vstack([np.asarray(each) for each in thumbnails]))


def difference(first: Image.Image, second: Image.Image) -> int:
    """The largest difference between two strips, from 0 to 255."""
    if first.size != second.size:
        return 255
    return int(np.abs(np.asarray(first, dtype=int) - np.asarray(second, dtype=int)).max())


def side_by_side(left: Image.Image, right: Image.Image) -> Image.Image:
    """Two strips together, enlarged for a person to compare."""
    both = Image.new("RGB", (2 * WIDTH, max(left.height, right.height)), "white")
    both.paste(left, (0, 0))
    both.paste(right, (WIDTH, 0))
    return both.resize((4 * both.width, 4 * both.height), Image.Resampling.NEAREST)
