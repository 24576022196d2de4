"""A Sphinx extension for the book's links, citations, buttons and downloads."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util.nodes import make_refnode
from sphinxcontrib.bibtex.citation_target import CitationTarget
from sphinxcontrib.bibtex.roles import CitationRef

from . import inputs, notebooks

BIBLIOGRAPHY = "book/references"
NOTEBOOKS = "notebooks"  # the site's folder for them, and the branch from which Colab opens them
PDF = "book.pdf"


def links_into_pages(doctree: nodes.document) -> Iterator[tuple[pending_xref, str, str]]:
    """Yield the node, page and label of each link written as ``[words](page.md#label)``."""
    for node in list(doctree.findall(pending_xref)):
        if node["reftype"] == "myst" and node.get("reftargetid"):
            yield node, node["reftarget"], node["reftargetid"]


def note_citations(app: Sphinx, doctree: nodes.document) -> None:
    """Count a link to ``references.md#key`` as a citation, so that the source is listed."""
    cited = app.env.domaindata["cite"]["citation_refs"]
    for node, page, key in links_into_pages(doctree):
        if page == BIBLIOGRAPHY:
            cited.append(CitationRef("", app.env.docname, node.line, [CitationTarget(key, "", "")]))


class ResolveLabels(SphinxPostTransform):
    """Let ``page.md#label`` reach any label, equation or source: MyST knows only headings."""

    default_priority = 8  # just before MyST's resolver, which reports whatever is left

    def run(self, **kwargs: Any) -> None:
        data = self.env.domaindata
        anchors = {(page, label): id_ for label, (page, id_) in data["std"]["anonlabels"].items()}
        for label, (page, _) in data["math"]["objects"].items():
            anchors[page, label] = nodes.make_id(f"equation-{label}")
        for citation in data["cite"]["citations"]:
            anchors[BIBLIOGRAPHY, citation.key.lower()] = citation.citation_id
        for node, page, label in links_into_pages(self.document):
            if anchor := anchors.get((page, label.lower())):
                here = node["refdoc"]
                node.replace_self(make_refnode(self.app.builder, here, page, anchor, node[0]))


def add_repository_buttons(app: Sphinx, config: Config) -> None:
    """Offer Binder and the repository only when there is an address for them to open."""
    options = config.html_theme_options
    if url := os.environ.get("BOOK_REPOSITORY_URL") or options["repository_url"]:
        options["repository_url"] = url.rstrip("/").removesuffix(".git")
        options["use_repository_button"] = options["use_issues_button"] = True
        options["launch_buttons"]["binderhub_url"] = "https://mybinder.org"


def place_the_pdf(app: Sphinx) -> None:
    """The site holds the PDF, and links to it, just when one was printed from today's book."""
    Path(app.outdir, PDF).unlink(missing_ok=True)
    if printed := inputs.current_pdf(Path(app.srcdir)):
        shutil.copy(printed, Path(app.outdir, PDF))


def offer_downloads(app: Sphinx, page: str, template: str, context: dict, doctree: object) -> None:
    """Write a page's plain notebook, in place of the theme's, whose cells hold raw MyST."""
    menus = {each.get("label"): each.get("buttons") for each in context.get("header_buttons", [])}
    downloads, source = menus.get("download-buttons"), Path(app.env.doc2path(page))
    if not downloads:
        return
    address = app.config.html_theme_options["repository_url"]
    if Path(app.outdir, PDF).exists():
        whole = {"text": "Whole book", "tooltip": "As one PDF", "icon": "fas fa-book"}
        downloads.append({"type": "link", "url": context["pathto"](PDF, 1), **whole})
    if "```{code-cell}" not in source.read_text(encoding="utf-8"):
        return
    if raw := context.get("ipynb_source"):
        Path(app.outdir, "_sources", raw).unlink()
        del downloads[0]
    name = f"{NOTEBOOKS}/{source.stem}.ipynb"
    Path(app.outdir, NOTEBOOKS).mkdir(exist_ok=True)
    nbformat.write(notebooks.standalone(source, address), Path(app.outdir, name))
    button = {"text": ".ipynb", "tooltip": "Download as a notebook", "icon": "fas fa-code"}
    label = "download-notebook-button"
    downloads.insert(
        0, {"type": "link", "url": context["pathto"](name, 1), "label": label, **button}
    )
    if address.startswith("https://github.com/") and menus.get("launch-buttons"):
        repository = address.removeprefix("https://github.com/")
        url = f"https://colab.research.google.com/github/{repository}/blob/{name}"
        colab = {
            "text": "Colab",
            "tooltip": "Launch on Colab",
            "icon": "_static/images/logo_colab.png",
        }
        menus["launch-buttons"].append({"type": "link", "url": url, **colab})


def drop_thebe(app: Sphinx, page: str, template: str, context: dict, doctree: object) -> None:
    """Jupyter Book adds Thebe's scripts though it is off, and twice, which is a script error."""
    context["script_files"] = [
        script
        for script in context["script_files"]
        if "thebe" not in f"{script.filename} {script.attributes.get('body')}".lower()
    ]


def keep_colons(app: Sphinx, what: str, name: str, obj: Any, opts: Any, lines: list[str]) -> None:
    """Napoleon reads a property's first line as "type: text", so make that an empty comment."""
    if what == "property":
        lines[:0] = ["..", ""]


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("config-inited", add_repository_buttons)
    app.connect("builder-inited", place_the_pdf)
    app.connect("doctree-read", note_citations)
    app.connect("html-page-context", drop_thebe)
    app.connect("html-page-context", offer_downloads, priority=600)  # after the theme's buttons
    app.connect("autodoc-process-docstring", keep_colons, priority=400)
    app.add_post_transform(ResolveLabels)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
