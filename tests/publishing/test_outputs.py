"""Every page prints and draws what is stored, and that comparison can fail."""

import nbformat
import pytest

from tools import pages, references, runs

pytestmark = pytest.mark.book

SLIDER = """import matplotlib.pyplot as plt
import numpy as np
from epdiff_lite.widgets import slider

def draw(n):
    height = heights[n - 1]
    fig, ax = plt.subplots(figsize=(6.4, 2.6))
    x = np.linspace(-4, 8, 241)
    ax.plot(x, height * np.exp(-abs(x - n)))
    ax.set(ylim=(0, 1.2))
    return fig

heights = np.atleast_1d(np.loadtxt("heights.txt"))
slider(draw, n=[1, 2, 3], caption="Peaks.", alt="A peak.")"""

FIGURE = """import matplotlib.pyplot as plt
import numpy as np
import epdiff_lite as ep

x = np.linspace(-4, 8, 241)
run = ep.solve(ep.Particles([0], [2], ep.Kernel(b=1, dim=1)), [0, 3])
plt.plot(x, run[-1].velocity(x))
plt.show()"""


@pytest.fixture(scope="module")
def current_runs():
    runs.update_book()  # side by side, and shared with the site


@pytest.mark.parametrize("page", pages.executable(), ids=lambda page: page.stem)
def test_a_page_prints_and_draws_what_is_stored(page, current_runs):
    if fault := references.check(page):
        pytest.fail(fault, pytrace=False)


def stored(root):
    page = root / "book" / "01-trial.md"
    references.store(page, root)
    assert references.check(page, root) is None
    return page


def test_changing_a_solvers_result_fails_in_print_and_in_a_figure(small_book, copy_package):
    root = small_book(copy_package.cell, FIGURE, f":tags: [picture-varies]\n{FIGURE}")
    package = copy_package(root)
    page = stored(root)

    package.spoil(1.001)
    fault = references.check(page, root)
    assert "The outputs of cell-1 differ" in fault and "arrives at 3.003" in fault
    assert "picture" not in fault  # the peak has moved by an eighth of a pixel

    package.spoil(1.02)
    fault = references.check(page, root)
    assert "The picture cell-02.png differs" in fault and "cell-03" not in fault
    assert (root / "_build" / "01-trial-cell-02.png").exists()


def test_a_change_or_an_exception_in_a_sliders_last_frame_fails(small_book):
    root = small_book(SLIDER)
    heights = root / "book" / "heights.txt"
    heights.write_text("1 1 1")
    page = stored(root)
    text = (root / references.FOLDER / "01-trial.ipynb").read_text(encoding="utf-8")
    assert "base64" not in text and "A peak." in text
    heights.write_text("1 1 1.05")
    assert "The picture cell-01.png differs" in references.check(page, root)
    heights.write_text("1 1")
    assert "IndexError" in references.check(page, root)


def test_a_missing_reference_or_an_edited_cell_fails_but_edited_prose_passes(
    small_book, write_page
):
    root = small_book("print(1)")
    assert "no stored outputs" in references.check(write_page("print(1)"), root)
    stored(root)
    for cells in (["print(2)"], ["print(1)", "x = 2"], [":tags: [nbval-ignore-output]\nprint(1)"]):
        assert "not those whose outputs" in references.check(write_page(*cells), root)
    assert references.check(write_page("print(1)", text="New words."), root) is None


def test_a_reference_has_each_line_once(small_book):
    root = small_book("print(1, flush=True)\nprint(2, flush=True)")
    stored(root)
    (cell,) = nbformat.read(root / references.FOLDER / "01-trial.ipynb", as_version=4).cells
    assert [output.text for output in cell.outputs] == ["1\n2\n"]
