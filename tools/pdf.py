"""Print the built site as one file, _build/book.pdf, and add that to the site."""

import html
import io
import json
import re
import sys
from itertools import product
from pathlib import Path
from urllib.parse import urlsplit

import yaml
from bs4 import BeautifulSoup, Tag
from playwright.sync_api import Browser, Page, sync_playwright
from pypdf import PdfReader

from . import ROOT, book, browser, inputs, pages

FRAMES, ROWS = 4, 3  # of an animation or a slider; and the rows of two for several sliders
FOOTER = '<div style="font-size: 9px; margin: auto"><span class="pageNumber"></span></div>'
UNPRINTED = ".headerlink, details.hide, .toctree-wrapper, .viewcode-link"
MATHS_THEN_STOP = re.compile(r'<span class="math[^>]*>[^<]*</span>[.,;:?)]+')
SHRINK_TO_FIT = """all => all.map(box => {
    const formula = box.querySelector("mjx-container");
    return [formula, formula.clientWidth / formula.querySelector("mjx-math").offsetWidth];
}).forEach(([formula, room]) => { if (room < 1) formula.style.zoom = room })"""
NUMBER_THE_CONTENTS = """(all, numbers) => all.forEach(link => {
    link.querySelector("b").textContent = numbers[link.hash.slice(1)] + 1;
})"""


def _fragment(markup: str) -> BeautifulSoup:
    return BeautifulSoup(markup, "html.parser")


def _spread(count: int, most: int) -> list[int]:
    """Up to `most` of so many positions, from the first to the last."""
    return sorted({round(k * (count - 1) / (most - 1)) for k in range(most)})


def _chosen(counts: list[int], rest: list[int]) -> list[tuple[int, ...]]:
    """The positions of the sliders in each frame.

    A lone slider is shown along its length, and where it rests. With several, each row shows both
    ends of the longest.
    """
    if len(counts) == 1:
        shown = _spread(counts[0], FRAMES)
        if rest[0] not in shown:
            shown[min(range(1, len(shown) - 1), key=lambda k: abs(shown[k] - rest[0]))] = rest[0]
        return [(place,) for place in sorted(shown)]
    *_, second, longest = sorted(range(len(counts)), key=counts.__getitem__)
    frames = []
    for row, column in product(_spread(counts[second], ROWS), _spread(counts[longest], 2)):
        places = rest.copy()
        places[second], places[longest] = row, column
        frames.append(tuple(places))
    return frames


def _strip(widget: Tag) -> BeautifulSoup:
    """A few labelled frames, in place of a slider or an animation."""
    script = widget.select("script")[0].get_text()
    data = json.JSONDecoder().raw_decode(script[script.index('{"frames"') :])[0]
    labels = [span.get_text() for span in widget.select("label span")]
    rest = [int(str(slider["value"])) for slider in widget.select("input")]
    counts = [len(texts) for texts in data["texts"]]
    alt, frames = html.escape(str(widget.select("img")[0]["alt"])), []
    for places in _chosen(counts, rest):
        index = 0
        for count, each in zip(counts, places, strict=True):
            index = index * count + each
        values = zip(labels, data["texts"], places, strict=True)
        title = html.escape(", ".join(f"{label} = {texts[k]}" for label, texts, k in values))
        frames.append(f'<div><img src="{data["frames"][index]}" alt="{alt}">{title}</div>')
    return _fragment(f'<div class="strip">{"".join(frames)}</div>')


def _article(site: Path, name: str) -> Tag:
    """A page's text, unfolded but for its folded code, with ids that are unique in the book."""
    page = (site / "book" / f"{name}.html").read_text(encoding="utf-8")
    page = MATHS_THEN_STOP.sub(r'<span class="whole">\g<0></span>', page)
    (article,) = _fragment(page).select("article.bd-article")
    for widget in article.select(".ep-frames"):
        widget.replace_with(_strip(widget))
    for element in article.select(UNPRINTED):
        element.decompose()
    for image in article.select("img[src^='../']"):
        image["src"] = (site / str(image["src"]).removeprefix("../")).as_uri()
    for element in article.select("[id]"):
        element["id"] = f"{name}--{element['id']}"
    for link in article.select("a[href]"):
        url = urlsplit(str(link["href"]))
        if url.scheme:
            continue
        if url.path and not url.path.endswith(".html"):  # a file that only the site has
            link.unwrap()
        else:
            there = Path(url.path).stem or name
            link["href"] = f"#{there}--{url.fragment}" if url.fragment else f"#{there}"
    article["id"] = name
    return article


def _contents(articles: list[Tag]) -> str:
    """A line for each page and each of its sections. The page numbers are filled in later."""
    lines: list[str] = []
    for article in articles:
        for heading in article.select("h1, h2"):
            heading["id"] = target = f"heading-{len(lines)}"  # its section may begin a page sooner
            words = "".join(map(str, heading.contents))
            lines.append(
                f'<a class="{heading.name}" href="#{target}"><span>{words}</span><b>0</b></a>'
            )
    return f"<nav><h1>Contents</h1>{''.join(lines)}</nav>"


def _document(root: Path, site: Path) -> str:
    settings = yaml.safe_load((root / "_config.yml").read_bytes())
    names = [page.stem for page in pages.listed(root) if page.parent.name == "book"]
    articles = [_article(site, name) for name in names]
    (mathjax,) = (site / "_static").rglob("tex-chtml.js")
    style = Path(__file__).with_suffix(".css").read_text(encoding="utf-8")
    return f"""<!doctype html><html lang="en" data-theme="light"><meta charset="utf-8">
        <title>{settings["title"]}</title>
        <link rel="stylesheet" href="{site.as_uri()}/_static/pygments.css"><style>{style}</style>
        <script>MathJax = {{options: {{processHtmlClass: "math"}}}}</script>
        <script src="{mathjax.as_uri()}"></script>
        <header><p class="title">{settings["title"]}</p><p>{settings["author"]}</p>
        <p>After the paper of Roberto Camassa, Dongyang Kuang and Long Lee</p>
        <p class="note">In print, a slider or an animation is a strip of its frames, a live figure
        is still, and folded code is left out. To play, drag or unfold them, open the web pages.
        </p></header>
        {_contents(articles)}{"".join(map(str, articles))}</html>"""


def _print(tab: Page) -> bytes:
    return tab.pdf(
        prefer_css_page_size=True,
        print_background=True,
        outline=True,
        tagged=True,
        display_header_footer=True,
        header_template="<span></span>",
        footer_template=FOOTER,
    )


def write(chromium: Browser, root: Path = ROOT) -> Path:
    """Build the site if need be, and print it twice: the first time tells the page numbers."""
    printed_from = inputs.of_book(root)
    site, source = book.build(root), root / "_build" / "print.html"
    source.write_text(_document(root, site), encoding="utf-8")
    with chromium.new_page(viewport={"width": 650, "height": 900}) as tab:
        tab.set_default_timeout(0)
        tab.emulate_media(media="print")
        tab.goto(source.as_uri())
        tab.evaluate("async () => { await MathJax.startup.promise; await document.fonts.ready }")
        tab.eval_on_selector_all("div.math", SHRINK_TO_FIT)
        draft = PdfReader(io.BytesIO(_print(tab)))
        numbers = {
            name.lstrip("/"): draft.get_destination_page_number(destination)
            for name, destination in draft.named_destinations.items()
        }
        tab.eval_on_selector_all("nav a", NUMBER_THE_CONTENTS, numbers)
        path = inputs.keep_pdf(root, _print(tab), printed_from)
    book.build(root)  # the pages can now link to it
    return path


def main() -> None:
    book.main()
    with sync_playwright() as playwright:
        try:
            chromium = browser.launch(playwright)
        except FileNotFoundError as error:
            sys.exit(str(error))
        print("Printing.", flush=True)
        print(write(chromium))


if __name__ == "__main__":
    main()
