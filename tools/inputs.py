"""Hashes of all that the pages' outputs, the site and the PDF are made from."""

import os
import site
import sys
from pathlib import Path

from packaging.utils import canonicalize_name

from . import ROOT, hashing

PINS = "requirements/pins.txt"
PDF, PDF_STAMP = "_build/book.pdf", "_build/book.pdf.fingerprint"


def of_cells(root: Path) -> str:
    """What a cell's output depends on besides the page's code: its imports, data and kernel."""
    code = hashing.files_under(root, "epdiff_lite", PINS, "tools/cache.py", "tools/kernels.py")
    data = [
        path
        for path in hashing.files_under(root, "book")
        if path.suffix not in (".md", ".bib") and not path.is_relative_to(root / "book/_static")
    ]
    files = hashing.of_files(root, [*code, *data])
    return hashing.of_texts([files, sys.version, os.environ.get("BOOK_NUDGE", ""), *_unpinned()])


def _unpinned() -> list[str]:
    """What was installed by hand. To install more of the pins changes nothing that a page uses."""
    pinned = set((ROOT / PINS).read_text(encoding="utf-8").split())
    installed = set()
    for folder in site.getsitepackages():  # not sys.path, to which some libraries add
        for record in Path(folder).glob("*.dist-info"):  # its name is far quicker than its contents
            name, _, version = record.stem.rpartition("-")
            installed.add(f"{canonicalize_name(name)}=={version}")
    return sorted(pin for pin in installed - pinned if not pin.startswith("epdiff-lite=="))


def of_every_page(root: Path) -> str:
    """What a page depends on besides the text of the pages."""
    shared = hashing.files_under(root, "tools", "_config.yml", "_toc.yml", "book/references.bib")
    address = os.environ.get("BOOK_REPOSITORY_URL", "")
    return hashing.of_texts([of_cells(root), hashing.of_files(root, shared), address])


def of_book(root: Path) -> str:
    """Everything."""
    pages = hashing.of_files(root, hashing.files_under(root, "book"))
    return hashing.of_texts([of_every_page(root), pages])


def keep_pdf(root: Path, pdf: bytes, book: str) -> Path:
    """Write a PDF, and the hash of the book that it was printed from."""
    (root / PDF).parent.mkdir(exist_ok=True)
    (root / PDF_STAMP).unlink(missing_ok=True)
    (root / PDF).write_bytes(pdf)
    (root / PDF_STAMP).write_text(book)
    return root / PDF


def current_pdf(root: Path) -> Path | None:
    """The PDF, if it was printed from today's book."""
    pdf, stamp = root / PDF, root / PDF_STAMP
    return pdf if pdf.exists() and stamp.exists() and stamp.read_text() == of_book(root) else None
