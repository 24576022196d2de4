"""The build's own behaviour, on books of one page."""

import os
import re
import subprocess

import pytest

from tools import book, inputs

pytestmark = pytest.mark.book

BAD_SLIDER = """import matplotlib.pyplot as plt
from epdiff_lite.widgets import animate

animate(lambda t: plt.figure(figsize=(1 / t, 1)), [1, 0], caption="Blank.", alt="Nothing.")"""

FIGURE = """---
mystnb:
  figure:
    caption: An old caption.
---
import matplotlib.pyplot as plt
open(".runs", "a").write("once")
plt.plot([0, 1])
plt.show()"""


@pytest.fixture(autouse=True)
def no_address(monkeypatch):
    monkeypatch.delenv("BOOK_REPOSITORY_URL", raising=False)


def page(root):
    return root / "_build" / "html" / "book" / "01-trial.html"


def built(root):
    book.build(root)
    return page(root).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("cell", "text", "cause"),
    [
        (BAD_SLIDER, "", "ZeroDivisionError"),
        ("import warnings; warnings.warn('drift')", "", "stderr"),
        ("x = 1", "[Nobody (2000)](references.md#nobody)", "nobody"),
        ("x = 1", "```{nothing}\n```", "Unknown directive"),
    ],
    ids=["exception in a frame", "warning in a cell", "broken link", "bad markup"],
)
def test_a_fault_fails_the_build_on_every_try(small_book, capfd, cell, text, cause):
    root = small_book(cell, text=text)
    for _ in range(2):
        with pytest.raises(subprocess.CalledProcessError):
            book.build(root)
        assert cause in capfd.readouterr().err
        assert not book.is_current(root)


def test_new_prose_and_captions_reach_the_site_and_no_cell_runs(small_book, capfd):
    root = small_book(FIGURE, text="Some old words.")
    assert "An old caption." in built(root)
    assert re.fullmatch(r"Pages to run: 1.*\n.* 01-trial ran in \d+ s\n", capfd.readouterr().err)
    source = root / "book" / "01-trial.md"
    times = source.stat()
    source.write_text(source.read_text().replace(" old ", " other "))
    os.utime(source, ns=(times.st_atime_ns, times.st_mtime_ns))  # as some copies leave it
    html = built(root)
    assert "An other caption." in html and "Some other words." in html and "<img" in html
    assert capfd.readouterr().err == "" and (root / "book" / ".runs").read_text() == "once"

    assert book.is_current(root)
    page(root).write_text("spoiled")
    assert not book.is_current(root)


def test_a_page_that_has_not_changed_is_not_read_but_its_links_are_checked(small_book, capfd):
    root = small_book("x = 1", text="(sec-old)=\n## A section")
    (root / "contents.md").write_text("# Contents\n\n[There](book/01-trial.md#sec-old)")
    book.build(root)
    parsed = root / "_build" / ".doctrees" / "contents.doctree"
    first_read = parsed.stat().st_mtime_ns
    source = root / "book" / "01-trial.md"
    source.write_text(source.read_text().replace("sec-old", "sec-new"))
    with pytest.raises(subprocess.CalledProcessError):
        book.build(root)
    assert "sec-old" in capfd.readouterr().err and parsed.stat().st_mtime_ns == first_read


def test_a_warning_that_a_plain_build_let_pass_fails_a_strict_one(small_book, capfd):
    root = small_book("x = 1", text="{nothing}`at all`")
    subprocess.run([*book.JUPYTER_BOOK, "build", root], check=True, capture_output=True)
    with pytest.raises(subprocess.CalledProcessError):
        book.build(root)
    assert "Unknown interpreted text role" in capfd.readouterr().err


def test_the_site_offers_a_pdf_only_while_it_is_current(small_book):
    root = small_book("x = 1", text="Some old words.")
    inputs.keep_pdf(root, b"%PDF", inputs.of_book(root))
    assert 'href="../book.pdf"' in built(root)
    assert (root / book.SITE / "book.pdf").read_bytes() == b"%PDF"
    source = root / "book" / "01-trial.md"
    source.write_text(source.read_text().replace(" old ", " other "))
    subprocess.run([*book.JUPYTER_BOOK, "build", root], check=True)
    assert "book.pdf" not in page(root).read_text(encoding="utf-8")
    assert not (root / book.SITE / "book.pdf").exists()


def test_a_change_in_the_package_reaches_the_site(small_book, copy_package):
    root = small_book(copy_package.cell)
    package = copy_package(root)
    assert "arrives at 3.000" in built(root)
    assert book.is_current(root)
    package.spoil(1.001)
    assert not book.is_current(root)
    log = subprocess.check_output([*book.JUPYTER_BOOK, "build", root], text=True)
    assert "Using cached notebook" in log  # in myst-nb's words
    assert "arrives at 3.003" in page(root).read_text(encoding="utf-8")


def test_the_launch_buttons_appear_only_with_an_address(small_book, monkeypatch):
    root = small_book("x = 1")
    config = root / "_config.yml"
    settings = re.sub(r"(?m)^  url: .*", '  url: "ADDRESS"', config.read_text())

    config.write_text(settings.replace("ADDRESS", ""))
    html = built(root)
    assert "mybinder.org" not in html and "github.com" not in html
    assert "colab" not in html and 'href="../notebooks/01-trial.ipynb"' in html

    monkeypatch.setenv("BOOK_REPOSITORY_URL", "https://github.com/owner/fork")
    assert "mybinder.org/v2/gh/owner/fork/main?urlpath=lab/tree/book/01-trial.md" in built(root)
    assert "google.com/github/owner/fork/blob/notebooks/01-trial.ipynb" in built(root)
    (notebook,) = (root / "_build" / "html").rglob("*.ipynb")
    assert "git+https://github.com/owner/fork" in notebook.read_text(encoding="utf-8")

    monkeypatch.delenv("BOOK_REPOSITORY_URL")
    config.write_text(settings.replace("ADDRESS", "https://github.com/owner/name.git"))
    assert "mybinder.org/v2/gh/owner/name/main?" in built(root)
