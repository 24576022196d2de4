"""Execute and build one page with the book's settings: ``python -m tools.preview 03-particles``."""

import argparse
import re
import shutil
import sys
from pathlib import Path

from . import ROOT, pages
from .book import JUPYTER_BOOK
from .measure import measure

ELSEWHERE = re.compile(
    "undefined label|unknown document|Unknown source document|equation not found"
    "|reference target not found"
)
LIVE = "book/live.js", "book/live.py"


def stage(page: Path, folder: Path) -> None:
    """Make `folder` the source of a book that holds only `page` and the references."""
    shutil.rmtree(folder, ignore_errors=True)
    for name in ("tools", "requirements", "book/_static"):
        shutil.copytree(ROOT / name, folder / name)
    for name in ("_config.yml", "book/references.bib", "book/references.md", *LIVE):
        shutil.copy(ROOT / name, folder / name)
    shutil.copy(page, folder / "book")
    (folder / "contents.md").write_text("# Preview\n")
    numbered = "numbered: 2, " if page.stem[0].isdigit() else ""
    parts = [f"{{caption: Page, {numbered}chapters: [file: book/{page.stem}]}}"]
    if page.stem != "references":
        parts.append("{caption: Appendices, chapters: [file: book/references]}")
    toc = f"format: jb-book\nroot: contents\nparts: [{', '.join(parts)}]\n"
    (folder / "_toc.yml").write_text(toc)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("chapter", help="a name such as 03-particles, or the path of a .md file")
    page = pages.find(parser.parse_args().chapter)
    folder = ROOT / "_build" / "preview" / page.stem
    stage(page, folder)
    status, log, cost = measure([*JUPYTER_BOOK, "build", str(folder), "-n", "-q"])
    log = re.sub(r"\x1b\[[0-9;]*m", "", log).replace(str(folder), ".")
    if status:
        failure = re.search(rf"{page.stem} failed\. .*", log, re.S)
        print(failure[0] if failure else log)
        return status
    warnings = [line for line in log.splitlines() if re.search("(WARNING|ERROR|CRITICAL):", line)]
    faults = [line for line in warnings if page.stem == "api" or not ELSEWHERE.search(line)]
    for line in warnings:
        print(line if line in faults else f"(on another page?) {line.replace('WARNING: ', '')}")
    print(f"{page.stem}: {cost}; {len(faults)} warnings")
    print(folder / "_build" / "html" / "book" / f"{page.stem}.html")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
