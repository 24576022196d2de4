"""Store what the pages print and draw in tests/references, for the tests to compare with."""

import argparse
import difflib
import json
import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import nbformat
from nbformat import NotebookNode
from PIL import Image

from . import ROOT, pages, pictures, runs

FOLDER = "tests/references"
TEXT_VARIES = "nbval-ignore-output"  # nbval's name for a cell whose text is not to be compared
PICTURE_VARIES = "picture-varies"
# Of a slider, only the labels, the values and the alt text are text. The rest is its frames.
SLIDER_TEXT = re.compile(r'(?<= alt=")[^"]*|(?<=<span>)[^<]*|"texts": \[\[.*?\]\]')


def _tags(cell: NotebookNode) -> list[str]:
    return [tag for tag in cell.metadata.get("tags", []) if tag in (TEXT_VARIES, PICTURE_VARIES)]


def _without_pictures(output: NotebookNode) -> NotebookNode:
    if "data" not in output:
        return output
    data = {kind: text for kind, text in output.data.items() if not kind.startswith("image/")}
    if '<div class="ep-frames">' in data.get("text/html", ""):
        data["text/html"] = "\n".join(SLIDER_TEXT.findall(data["text/html"]))
    return nbformat.from_dict({**output, "data": data, "metadata": {}})


def _results(page: Path, root: Path) -> tuple[list[NotebookNode], dict[str, Image.Image]]:
    """A page's cells with the text that they output, and the strips of its pictures by name."""
    cells, strips = [], {}
    written = pages.cells(page)
    executed = runs.of_cells(page.stem, written, root).cells
    for number, (cell, run) in enumerate(zip(written, executed, strict=True), start=1):
        tags = _tags(cell)
        outputs = [] if TEXT_VARIES in tags else [_without_pictures(each) for each in run.outputs]
        cells.append(
            nbformat.v4.new_code_cell(
                cell.source,
                id=f"cell-{number}",
                execution_count=number,
                metadata={"tags": tags} if tags else {},
                outputs=outputs,
            )
        )
        if PICTURE_VARIES not in tags and (drawn := pictures.of_cell(run)):
            strips[f"cell-{number:02}.png"] = pictures.strip(drawn)
    return cells, strips


def _stored_strips(folder: Path) -> dict[str, Image.Image]:
    strips: dict[str, Image.Image] = {}
    for path in folder.glob("*.png"):
        with Image.open(path) as file:
            strips[path.name] = file.convert("RGB")
    return strips


def store(page: Path, root: Path = ROOT) -> None:
    """Write a page's references. A picture that still agrees stays, to keep the diff short."""
    cells, strips = _results(page, root)
    folder = root / FOLDER / page.stem
    stored = _stored_strips(folder)
    shutil.rmtree(folder, ignore_errors=True)
    (folder if strips else folder.parent).mkdir(parents=True, exist_ok=True)
    for name, strip in strips.items():
        agrees = name in stored and pictures.difference(stored[name], strip) <= pictures.TOLERANCE
        (stored[name] if agrees else strip).save(folder / name, optimize=True)
    nbformat.write(nbformat.v4.new_notebook(cells=cells), root / FOLDER / f"{page.stem}.ipynb")


def _text_faults(stored: list[NotebookNode], cells: list[NotebookNode]) -> Iterator[str]:
    def lines(cell: NotebookNode) -> list[str]:
        text = json.dumps(cell.outputs, indent=1, sort_keys=True, ensure_ascii=False)
        return text.replace("\\n", "\n").splitlines()

    for old, new in zip(stored, cells, strict=True):
        if old.outputs != new.outputs:
            diff = difflib.unified_diff(lines(old), lines(new), "stored", "now", lineterm="")
            yield "\n".join([f"The outputs of {new.id} differ:", new.source, *diff])


def _picture_faults(page: Path, root: Path, strips: dict[str, Image.Image]) -> Iterator[str]:
    stored = _stored_strips(root / FOLDER / page.stem)
    for name in sorted(stored.keys() ^ strips.keys()):
        yield f"The picture {name} is {'no longer drawn' if name in stored else 'not stored'}."
    for name in sorted(stored.keys() & strips.keys()):
        if (difference := pictures.difference(stored[name], strips[name])) > pictures.TOLERANCE:
            shown = root / "_build" / f"{page.stem}-{name}"
            pictures.side_by_side(stored[name], strips[name]).save(shown)
            yield (
                f"The picture {name} differs by {difference} of 255, and {pictures.TOLERANCE} is "
                f"allowed. {shown} has the stored one on the left."
            )


def check(page: Path, root: Path = ROOT) -> str | None:
    """What is wrong with a page's outputs, or None. The page runs only if it has no current run."""
    reference = root / FOLDER / f"{page.stem}.ipynb"
    remedy = f"If that is intended, run `make references CHAPTER={page.stem}` and read the diff."
    if not reference.exists():
        return f"{page.name} has no stored outputs. {remedy}"
    stored = nbformat.read(reference, as_version=4).cells
    old, new = ([(c.source, _tags(c)) for c in code] for code in (stored, pages.cells(page)))
    if old != new:
        return f"The cells of {page.name} are not those whose outputs are stored. {remedy}"
    try:
        cells, strips = _results(page, root)
    except runs.RunError as error:
        return str(error)
    faults = [*_text_faults(stored, cells), *_picture_faults(page, root, strips)]
    return "\n\n".join([*faults, remedy]) if faults else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("chapters", nargs="*", help="names such as 03-particles; by default, all")
    chosen = [pages.find(name) for name in parser.parse_args().chapters] or pages.executable()
    try:
        runs.update({page.stem: pages.cells(page) for page in chosen})
    except runs.RunError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        runs.abandon()
    for page in chosen:
        store(page)
        print(f"Stored the outputs of {page.name}", flush=True)


if __name__ == "__main__":
    main()
