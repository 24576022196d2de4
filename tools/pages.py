"""The pages of the book, read as notebooks."""

from pathlib import Path

import jupytext
from nbformat import NotebookNode
from sphinx_external_toc.parsing import parse_toc_yaml

from . import ROOT


def listed(root: Path = ROOT) -> list[Path]:
    """The pages in the table of contents."""
    return [root / f"{name}.md" for name in parse_toc_yaml(root / "_toc.yml")]


def cells(page: Path) -> list[NotebookNode]:
    """The code cells of a page."""
    return [cell for cell in jupytext.read(page, fmt="md:myst").cells if cell.cell_type == "code"]


def executable(root: Path = ROOT) -> list[Path]:
    """The pages in book/ that have code cells."""
    return [page for page in sorted(root.glob("book/*.md")) if cells(page)]


def find(name: str) -> Path:
    """The page with a name such as ``03-particles``, or at the path `name`."""
    page = Path(name) if Path(name).is_file() else ROOT / "book" / f"{Path(name).stem}.md"
    if not page.is_file():
        names = ", ".join(page.stem for page in sorted(ROOT.glob("book/*.md")))
        raise SystemExit(f"There is no page {name}. Choose from: {names}.")
    return page
