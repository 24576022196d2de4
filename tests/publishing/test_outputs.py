"""nbval compares what the pages print, and we compare what they draw. Both checks can fail."""

import re
import shutil
import subprocess
import sys

import nbformat
import pytest

from tools import ROOT, cache, pages, references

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


REMEDY = "If that is intended, run `make references CHAPTER={}` and read the diff."


@pytest.fixture(scope="module")
def filled():
    cache.fill(pages.executable())  # side by side, and shared with the site


@pytest.mark.parametrize("page", pages.executable(), ids=lambda page: page.stem)
def test_a_page_draws_what_is_stored(page, filled):
    if faults := list(references.picture_faults(page)):
        pytest.fail("\n".join([*faults, REMEDY.format(page.stem)]), pytrace=False)


def stored(root):
    page = root / "book" / "01-trial.md"
    references.store(page, root)
    assert references.is_stored(page, root) and not list(references.picture_faults(page, root))
    for name in "conftest.py", "sanitize.cfg":
        shutil.copy(ROOT / references.FOLDER / name, root / references.FOLDER)
    return page


def nbval(root, name="01-trial"):
    """The cells that fail, counted from 0, and nbval's report."""
    command = [sys.executable, "-m", "pytest", "--nbval", f"{references.FOLDER}/{name}.ipynb"]
    options = ["--color=no", "-rf", "-p", "no:cacheprovider"]
    run = subprocess.run([*command, *options], cwd=root, capture_output=True, encoding="utf-8")
    assert re.search(r"\d+ passed", run.stdout), run.stdout + run.stderr
    return [int(k) for k in re.findall(r"(?m)^FAILED .*::Cell (\d+)", run.stdout)], run.stdout


def test_nbval_fails_a_chapter_when_solve_overshoots(copy_package, tmp_path):
    copy_package(tmp_path).spoil(1.02)
    failed, report = nbval(ROOT, "06-channel")
    assert len(failed) >= 3 and report.count("Cell outputs differ") >= 3


def test_a_slight_overshoot_fails_in_print_and_a_larger_one_in_a_figure(small_book, copy_package):
    root = small_book(copy_package.cell, FIGURE, f":tags: [picture-varies]\n{FIGURE}")
    package = copy_package(root)
    page = stored(root)

    package.spoil(1.001)
    failed, report = nbval(root)
    assert failed == [0] and "3.003" in report
    assert not list(references.picture_faults(page, root))  # an eighth of a pixel

    package.spoil(1.02)
    (fault,) = references.picture_faults(page, root)
    assert "The picture cell-02.png differs" in fault
    assert (root / "_build" / "01-trial-cell-02.png").exists()


def test_nbval_passes_over_noise_and_compares_the_rest(small_book):
    alike = [("3e-16", "0e+00"), ("-1.5e-13", "2.0e-17"), ("≈ 0.987,", "≈ 0.99,")]
    alike += [("≈ 2e-09 and 5", "≈  8e-11 and 5"), ("≈ 1,950", "≈ 980")]
    unlike = [("3e-16", "3e-12"), ("2e-12", "3e-12"), ("0.987", "0.988"), ("0.000", "0.001")]
    unlike += [("≈ 0.9 and 5", "≈ 0.9 and 6"), ("1e+13", "2e+13"), ("≈ 0.5", "≈ nan")]
    pairs = [*alike, *unlike]
    # The site is run in book/, and nbval beside the stored notebook.
    cells = [f"import os\nprint({pair}[not os.getcwd().endswith('book')])" for pair in pairs]
    warns = "import warnings\nif not os.getcwd().endswith('book'):\n    warnings.warn('drift')"
    ignored = f":tags: [nbval-ignore-output]\n{cells[-1]}"
    root = small_book(*cells, warns, ignored)
    stored(root)
    assert nbval(root)[0] == list(range(len(alike), len(pairs) + 1))


def test_a_change_or_an_exception_in_a_sliders_last_frame_fails(small_book):
    root = small_book(SLIDER)
    heights = root / "book" / "heights.txt"
    heights.write_text("1 1 1")
    page = stored(root)
    text = (root / references.FOLDER / "01-trial.ipynb").read_text(encoding="utf-8")
    assert "base64" not in text and "Peaks." in text
    heights.write_text("1 1 1.05")
    (fault,) = references.picture_faults(page, root)
    assert "The picture cell-01.png differs" in fault
    heights.write_text("1 1")
    with pytest.raises(cache.PageError, match="IndexError"):
        list(references.picture_faults(page, root))


def test_a_notebook_is_not_stored_once_a_cell_is_edited_or_has_no_count(small_book, write_page):
    root = small_book("print(1, flush=True)\nprint(2)")
    assert not references.is_stored(root / "book" / "01-trial.md", root)
    page = stored(root)
    (code,) = [cell.source for cell in pages.cells(page)]
    for cells in (["print(2)"], [code, "x = 2"], [f":tags: [nbval-ignore-output]\n{code}"]):
        assert not references.is_stored(write_page(*cells).replace(page), root)
    assert references.is_stored(write_page(code, text="New words.").replace(page), root)

    path = root / references.FOLDER / "01-trial.ipynb"
    notebook = nbformat.read(path, as_version=4)
    assert [output.text for output in notebook.cells[0].outputs] == ["1\n2\n"]
    notebook.cells[0].execution_count = None
    nbformat.write(notebook, path)
    assert not references.is_stored(page, root)
