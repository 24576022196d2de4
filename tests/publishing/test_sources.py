"""What can be told about the chapters without running them."""

import re
from importlib import metadata

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tools import ROOT, pages, references, tasks

PAGES = sorted(ROOT.glob("book/*.md"))
CHAPTERS = [page for page in PAGES if page.stem[0].isdigit()]


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


def test_the_table_of_contents_lists_exactly_the_pages():
    assert sorted(pages.listed()) == PAGES


def test_each_executable_page_has_a_reference_and_none_is_left_over():
    names, folder = {page.stem for page in pages.executable()}, ROOT / references.FOLDER
    assert {path.stem for path in folder.glob("*.ipynb")} == names
    assert {path.parent.name for path in folder.glob("*/*.png")} <= names


@each(pages.executable())
def test_nbval_is_given_the_cells_that_a_reader_downloads(page):
    assert references.is_stored(page), f"Run `make references CHAPTER={page.stem}`."


@each(PAGES)
def test_a_cell_prints_no_typed_bound_and_asserts_one_for_what_nbval_passes_over(page):
    for cell in pages.cells(page):
        printed = "\n".join(re.findall(r"print\(.*", cell.source))
        assert not re.findall(r"""(?:[ '"][<>] |below |within |less than )-?\d[.e]""", printed)
        assert "≈" not in printed or "assert " in cell.source, cell.source
        is_ignored = references.TEXT_VARIES in cell.metadata.get("tags", [])
        assert not (is_ignored and printed), cell.source


@each(CHAPTERS)
def test_a_chapter_has_five_exercises_each_with_a_folded_solution(page):
    text = page.read_text(encoding="utf-8")
    exercises = re.findall(r"\{exercise(?:-start)?\}.*\n(?::.*\n)*?:label: *(\S+)", text)
    folded = re.findall(r"\{solution(?:-start)?\} *(\S+)\n(?::.*\n)*?:class:.*dropdown", text)
    assert len(exercises) == len(re.findall(r"\{exercise(?:-start)?\}", text)) >= 5
    assert folded == exercises


@each(CHAPTERS)
def test_a_chapter_ends_with_notes_that_cite_a_source(page):
    last = page.read_text(encoding="utf-8").rpartition("\n## ")[2]
    assert last.startswith("Notes and further reading") and "references.md#" in last


def test_every_source_is_cited():
    keys = re.findall(r"^@\w+\{(\w+),", (ROOT / "book" / "references.bib").read_text("utf-8"), re.M)
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert set(keys) == set(re.findall(r"references\.md#(\w+)", text))


@each(PAGES)
def test_visible_code_fits_the_column_and_an_animation_rests_on_a_chosen_frame(page):
    for cell in pages.cells(page):
        if "hide-input" not in cell.metadata.get("tags", []):
            assert [line for line in cell.source.splitlines() if len(line) > 80] == []
        assert not re.search(r"(?m)^animate\(", cell.source) or "start=" in cell.source


@each(PAGES)
def test_every_figure_has_a_caption_and_alt_text(page):
    for cell in pages.cells(page):
        if "plt.show()" in cell.source:
            options = cell.metadata.get("mystnb", {})
            assert options.get("figure", {}).get("caption"), cell.source
            assert options.get("image", {}).get("alt"), cell.source


@each(PAGES)
def test_no_cell_escapes_execution(page):
    escapes = re.compile(
        "skip.execution|nbval.skip|raises.exception|remove.stderr|allow_errors", re.I
    )
    assert not escapes.findall(page.read_text(encoding="utf-8"))


@each(PAGES)
def test_no_role_that_jupyterlab_shows_as_a_raw_key(page):
    assert not re.findall(r"\{(?:cite\S*?|numref|doc|ref)\}`.*?`", page.read_text(encoding="utf-8"))


def requirements(path):
    """The names in a list of requirements, and in those that it includes."""
    lines = re.findall(r"^[^#\s].*", path.read_text(), re.M)
    included = [requirements(path.parent / line[3:]) for line in lines if line.startswith("-r ")]
    return {re.match(r"[\w-]+", line)[0] for line in lines if line[0] != "-"}.union(*included)


def test_every_requirement_is_pinned_with_all_that_it_needs():
    lines = re.findall(r"^[^#\s].*", (ROOT / "requirements" / "pins.txt").read_text(), re.M)
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+( ;.*)?", line) for line in lines)
    pinned = requirements(ROOT / "requirements" / "pins.txt")
    assert requirements(ROOT / tasks.TEST) <= pinned
    for name in pinned & {canonicalize_name(each.name) for each in metadata.distributions()}:
        for needed in map(Requirement, metadata.requires(name) or []):
            if needed.marker is None or needed.marker.evaluate({"extra": ""}):
                assert canonicalize_name(needed.name) in pinned, f"{name} needs {needed}"


@pytest.mark.parametrize("name", [tasks.BOOK, tasks.LAB, tasks.COURSE])
def test_readers_get_the_pins_and_no_maintainers_tool(name):
    assert re.search(r"^-c \S*pins.txt$", (ROOT / name).read_text(), re.M)
    assert "ktch" in requirements(ROOT / name) < requirements(ROOT / tasks.TEST)
    assert requirements(ROOT / name).isdisjoint(["playwright", "mypy", "ruff", "build"])
