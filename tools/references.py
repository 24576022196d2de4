"""Store the pages' notebooks for nbval in tests/references, with thumbnails of their pictures."""

import argparse
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import nbformat
from nbformat import NotebookNode, v4
from PIL import Image

from . import ROOT, cache, notebooks, pages, pictures

FOLDER = "tests/references"
TEXT_VARIES = "nbval-ignore-output"
PICTURE_VARIES = "picture-varies"
WIDGET = {"text/plain": "VBox(children=…)"}  # what nbval sees of a slider, once it is sanitised


def cells(page: Path) -> list[NotebookNode]:
    """The code cells of the notebook that a reader downloads, with no outputs.

    Each has a count, since nbval compares nothing in a cell that has none.
    """
    code = [cell for cell in notebooks.standalone(page).cells if cell.cell_type == "code"]
    before = len(code) - len(pages.cells(page))  # the cell that installs, if there is one
    return [
        v4.new_code_cell(
            cell.source,
            id=f"cell-{count - before}",
            execution_count=count,
            metadata={"tags": cell.metadata.tags} if "tags" in cell.metadata else {},
        )
        for count, cell in enumerate(code, start=1)
    ]


def _for_nbval(output: NotebookNode) -> NotebookNode:
    """An output of the site's, as a reader's kernel would give it, less its pictures."""
    if "data" not in output:
        return output
    data = {kind: text for kind, text in output.data.items() if not kind.startswith("image/")}
    is_slider = '<div class="ep-frames">' in data.get("text/html", "")
    return nbformat.from_dict({**output, "data": WIDGET if is_slider else data, "metadata": {}})


def _strips(run: NotebookNode) -> dict[str, Image.Image]:
    """The thumbnails of each cell's pictures, by the name of their file."""
    return {
        f"cell-{number:02}.png": pictures.strip(drawn)
        for number, cell in enumerate(run.cells, start=1)
        if PICTURE_VARIES not in cell.metadata.get("tags", []) and (drawn := pictures.of_cell(cell))
    }


def _stored_strips(folder: Path) -> dict[str, Image.Image]:
    strips: dict[str, Image.Image] = {}
    for path in folder.glob("*.png"):
        with Image.open(path) as file:
            strips[path.name] = file.convert("RGB")
    return strips


def store(page: Path, root: Path = ROOT) -> None:
    """Write a page's references. A picture that still agrees stays, to keep the diff short."""
    run = cache.fill([page], root)[page]
    strips, folder = _strips(run), root / FOLDER / page.stem
    stored = _stored_strips(folder)
    shutil.rmtree(folder, ignore_errors=True)
    (folder if strips else folder.parent).mkdir(parents=True, exist_ok=True)
    for name, strip in strips.items():
        agrees = name in stored and pictures.difference(stored[name], strip) <= pictures.TOLERANCE
        (stored[name] if agrees else strip).save(folder / name, optimize=True)

    notebook = v4.new_notebook(cells=cells(page), metadata={"kernelspec": notebooks.KERNEL})
    for cell, executed in zip(notebook.cells[-len(run.cells) :], run.cells, strict=True):
        if TEXT_VARIES not in cell.metadata.get("tags", []):
            cell.outputs = [_for_nbval(output) for output in _merged(executed.outputs)]
    nbformat.write(notebook, root / FOLDER / f"{page.stem}.ipynb")


def _merged(outputs: list[NotebookNode]) -> list[NotebookNode]:
    """With all that was printed in one piece: where a kernel cuts it is a matter of timing."""
    printed = "".join(output.text for output in outputs if output.output_type == "stream")
    others = [output for output in outputs if output.output_type != "stream"]
    return [v4.new_output("stream", text=printed), *others] if printed else others


def is_stored(page: Path, root: Path = ROOT) -> bool:
    """Whether the notebook that nbval runs has the page's cells as they are today."""
    path = root / FOLDER / f"{page.stem}.ipynb"
    stored = nbformat.read(path, as_version=4).cells if path.exists() else []
    return [{**cell, "outputs": []} for cell in stored] == cells(page)


def picture_faults(page: Path, root: Path = ROOT) -> Iterator[str]:
    """How the site's pictures differ from the stored ones, which nbval does not look at."""
    strips = _strips(cache.fill([page], root)[page])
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("chapters", nargs="*", help="names such as 03-particles; by default, all")
    chosen = [pages.find(name) for name in parser.parse_args().chapters] or pages.executable()
    try:
        for page in cache.fill(chosen):
            store(page)
            print(f"Stored the outputs of {page.name}", flush=True)
    except cache.PageError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
