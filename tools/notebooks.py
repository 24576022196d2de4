"""Turn a page into a notebook that reads cleanly, and runs by itself, in plain Jupyter or Colab."""

import re
from collections.abc import Iterator
from pathlib import Path

import jupytext
import pybtex.database
from nbformat import NotebookNode, v4
from pybtex.backends.plaintext import Backend
from pybtex.style.formatting.plain import Style

KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}
EXTRAS = ("dipy", "ktch", "pandas", "sympy")  # what some chapters need besides the package
FOLDED = {"jupyter": {"source_hidden": True}, "cellView": "form"}  # in JupyterLab, and in Colab

DIRECTIVE = re.compile(
    r"^(?P<fence>`{3,})\{(?P<kind>[\w-]+)\} *(?P<title>.*)\n(?P<options>(?::\w+:.*\n)*)"
    r"(?P<body>(?s:.*?))^(?P=fence) *$",
    re.MULTILINE,
)
EQUATION = re.compile(r"^ *\$\$ \((?P<label>[\w-]+)\)$", re.MULTILINE)
TARGET = re.compile(r"^\((?P<label>[\w-]+)\)=\n", re.MULTILINE)
LINK = re.compile(r"\[(?P<words>[^\[\]]*)\]\((?P<page>[\w-]+)\.md(?:#(?P<label>[\w-]+))?\)")
HEADING = re.compile(r"^(?=#{1,4} )", re.MULTILINE)
LIVE_IMPORT = "from live import live_figure"
# To upgrade a library under a running kernel can crash it, and Colab pins many.
INSTALL = """\
from importlib import invalidate_caches, metadata, util
from pathlib import Path
from tempfile import TemporaryDirectory

needs = NEEDS
missing = [package for module, package in needs.items() if not util.find_spec(module)]
if missing:
    with TemporaryDirectory() as folder:
        wanted, held = Path(folder, "wanted.txt"), Path(folder, "held.txt")
        names = {each.name for each in metadata.distributions()} - {None}
        wanted.write_text("\\n".join(missing))
        held.write_text("\\n".join(f"{name}=={metadata.version(name)}" for name in names))
        %pip install --quiet --requirement "{wanted}" --constraint "{held}"
    invalidate_caches()"""


class _Converter:
    """Keeps the numbers of a page's equations and exercises, and the sources that it cites."""

    def __init__(self, text: str) -> None:
        self.equations = [found["label"] for found in EQUATION.finditer(text)]
        self.exercises = 0
        self.cited: dict[str, None] = {}

    def markdown(self, text: str) -> str:
        text = DIRECTIVE.sub(self._directive, text)
        text = EQUATION.sub(lambda found: rf"\tag{{{self._number(found['label'])}}}" "\n$$", text)
        text = re.sub(r"\{eq\}`([\w-]+)`", lambda found: f"({self._number(found[1])})", text)
        text = TARGET.sub(lambda found: _anchor(found["label"]), text)
        return LINK.sub(self._link, text)

    def _number(self, label: str) -> int:
        return self.equations.index(label) + 1

    def _link(self, found: re.Match[str]) -> str:
        """Other pages are not at hand, so only the words are kept."""
        if found["page"] == "references" and found["label"]:
            self.cited[found["label"]] = None
            return f"[{found['words']}](#sources)"
        return found["words"]

    def _directive(self, found: re.Match[str]) -> str:
        kind, title, body = found["kind"], found["title"], found["body"].strip("\n")
        if kind in ("exercise", "exercise-start"):
            self.exercises += 1
            label = re.search(r":label: *(\S+)", found["options"])
            anchor = _anchor(label[1]) if label else ""
            return f"### Exercise {self.exercises}: {title}\n\n{anchor}{body}"
        if kind in ("solution", "solution-start"):
            return f"#### Solution\n\n{body}"
        if kind in ("exercise-end", "solution-end"):
            return ""
        if kind in ("admonition", "note", "warning"):
            return f"---\n\n**{title or kind.capitalize()}**\n\n{body}\n\n---"
        raise ValueError(f"the directive {kind} has no form in a plain notebook")

    def cells(self, cell: NotebookNode, folder: Path) -> Iterator[NotebookNode]:
        if cell.cell_type != "code":
            # JupyterLab folds what follows a heading only if the heading begins a cell.
            pieces = (piece.strip() for piece in _split(self.markdown(cell.source)))
            for piece in filter(None, pieces):
                is_solution = piece.startswith("#### Solution")
                if is_solution:
                    folded = {"jp-MarkdownHeadingCollapsed": True}
                    yield v4.new_markdown_cell("#### Solution", metadata=folded)
                if piece := piece.removeprefix("#### Solution").strip():
                    yield v4.new_markdown_cell(piece)
            return
        tags = cell.metadata.get("tags", [])
        metadata: dict[str, object] = {**FOLDED} if "hide-input" in tags else {}
        if for_nbval := [tag for tag in tags if tag.startswith("nbval-")]:
            metadata["tags"] = for_nbval
        source = cell.source.replace(LIVE_IMPORT, _live_module(folder))
        yield v4.new_code_cell(source, metadata=metadata)
        if figure := cell.metadata.get("mystnb", {}).get("figure"):
            anchor = _anchor(figure["name"]) if "name" in figure else ""
            yield v4.new_markdown_cell(f"{anchor}**Figure.** {self.markdown(figure['caption'])}")


def _anchor(label: str) -> str:
    return f'<a id="{label}" name="{label}"></a>\n\n'


def _split(text: str) -> Iterator[str]:
    """Cut before each heading, but not at a comment in a block of code."""
    start = 0
    for heading in HEADING.finditer(text):
        if text.count("```", 0, heading.start()) % 2 == 0:
            yield text[start : heading.start()]
            start = heading.start()
    yield text[start:]


def _live_module(folder: Path) -> str:
    """live.py with live.js inside it, since a notebook travels alone."""
    script = (folder / "live.js").read_text(encoding="utf-8")
    module = (
        (folder / "live.py").read_text(encoding="utf-8").replace("from pathlib import Path\n\n", "")
    )
    return re.sub(r"(?m)^SCRIPT = .*$", lambda _: f"SCRIPT = r'''{script}'''", module)


def _opening(code: str, address: str) -> list[NotebookNode]:
    """What the notebook needs, and a cell that installs whatever of that it can."""
    needs = {name: name for name in EXTRAS if re.search(rf"(?m)^(import|from) {name}\b", code)}
    note = "This notebook is a page of the book *EPDiff, by Particles and by Waves*."
    if address:
        needs = {"epdiff_lite": f"epdiff_lite[plot] @ git+{address}", **needs}
    else:
        note += (
            ' It needs the book\'s package: in your copy of the project, `pip install ".[plot]"`.'
        )
    if not needs:
        return [v4.new_markdown_cell(note)]
    note += (
        f" The next cell installs any of these that is missing: {', '.join(needs)}."
        " It changes nothing that is installed already."
    )
    return [v4.new_markdown_cell(note), v4.new_code_cell(INSTALL.replace("NEEDS", repr(needs)))]


def _sources(keys: list[str], bibliography: Path) -> NotebookNode:
    entries = Style().format_bibliography(pybtex.database.parse_file(bibliography), keys)
    lines = [f"- {' '.join(entry.text.render(Backend()).split())}" for entry in entries]
    return v4.new_markdown_cell("\n".join(["## Sources\n", _anchor("sources"), *lines]))


def standalone(page: Path, address: str = "") -> NotebookNode:
    """The notebook of a page, with no outputs. With the repository's address it installs itself."""
    converter = _Converter(page.read_text(encoding="utf-8"))
    written = jupytext.read(page, fmt="md:myst").cells
    cells = [each for cell in written for each in converter.cells(cell, page.parent)]
    if converter.cited:
        cells.append(_sources(list(converter.cited), page.with_name("references.bib")))
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    cells = [
        *_opening(code, address),
        *(c for c in cells if not re.fullmatch('<a id="ch-.*', c.source)),
    ]
    for number, cell in enumerate(cells):
        cell.id = cell.metadata.id = f"cell-{number}"  # Colab reads the second
    folded = [cell.id for cell in cells if cell.metadata.get("jp-MarkdownHeadingCollapsed")]
    metadata = {"kernelspec": KERNEL, "colab": {"collapsed_sections": folded}}
    return v4.new_notebook(cells=cells, metadata=metadata)
