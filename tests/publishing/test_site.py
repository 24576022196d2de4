"""The built site in Chromium, with every address but the test's own server blocked."""

import contextlib
import functools
import http.server
import importlib
import io
import threading
from pathlib import Path
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest
from bs4 import BeautifulSoup
from PIL import Image
from playwright.sync_api import expect

from tools import ROOT, book, pages, preview

pytestmark = pytest.mark.book

DESKTOP, PHONE = {"width": 1400, "height": 1000}, {"width": 360, "height": 740}
PAGES = [f"book/{page.stem}.html" for page in pages.listed()]


class Handler(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *args):
        pass


class Visit:
    """One page, opened in the dark theme with everything unfolded. Each check yields faults."""

    def __init__(self, tab, site, origin, name):
        self.tab, self.site, self.origin = tab, site, origin
        self.requests, self.errors = set(), []
        tab.route(lambda url: not url.startswith(origin), lambda route: route.abort())
        tab.on("request", lambda request: self.requests.add(request.url))
        tab.on("pageerror", lambda error: self.errors.append(error.message))
        tab.set_default_timeout(120_000)
        tab.goto(origin + name)
        tab.evaluate("async () => { await window.MathJax?.startup?.promise }")
        self.each("article details", "e.open = true")
        self.each("article .toggle-hidden .admonition-title", "e.click()")
        tab.add_style_tag(content="* { transition: none !important }")
        tab.evaluate("async () => { await document.fonts.ready }")

    def each(self, selector, expression):
        return self.tab.eval_on_selector_all(selector, f"all => all.map(e => {expression})")

    def file(self, url):
        return self.site / unquote(urlsplit(url).path).lstrip("/")

    def network(self):
        local = {url for url in self.requests if url.startswith(self.origin)}
        yield from (f"loads from the network: {url}" for url in self.requests - local)
        files = {self.file(url) for url in local}
        yield from (f"missing file: {file}" for file in files if not file.exists())
        if (size := sum(file.stat().st_size for file in files if file.exists())) > 8e6:
            yield f"too heavy: {size / 1e6:.1f} MB"
        yield from (f"script error: {error}" for error in self.errors)

    def formulas(self):
        bad = "mjx-merror, mjx-mtext[style*=red], article .math:not(:has(mjx-container))"
        yield from (f"bad formula: {text}" for text in self.each(bad, "e.textContent"))
        is_wide = "e.querySelector('mjx-math')?.offsetWidth > e.clientWidth && e.textContent"
        yield from (
            f"wide formula: {text}" for text in self.each("article div.math", is_wide) if text
        )
        prose = BeautifulSoup(self.tab.inner_html("article"), "html.parser")
        for code in prose.select("pre, code, script, style, .math"):
            code.decompose()
        yield from (f"stray TeX: {text}" for text in prose.strings if "$" in text)

    def links(self):
        for url in set(self.each("a[href]", "e.href")):
            if url.startswith(self.origin):
                file, anchor = self.file(url), unquote(urlsplit(url).fragment)
                if not file.is_file() or (anchor and anchor not in anchors(file)):
                    yield f"broken link: {url}"

    def figures(self):
        assert self.tab.get_attribute("html", "data-theme") == "dark"
        caption = """(e.closest("figure")?.querySelector("figcaption")
            ?? e.closest(".text_html")?.nextElementSibling)?.textContent.trim()"""
        for image in self.tab.locator("article img").all():
            alt = image.get_attribute("alt") or ""
            if not image.evaluate("e => e.complete && e.naturalWidth > 0"):
                yield f"broken image: {alt}"
                continue
            if " " not in alt:  # Sphinx falls back on the file's name
                yield f"no alt text: {alt}"
            if not image.evaluate(f"e => {caption}"):
                yield f"no caption: {alt}"
            grey = np.asarray(Image.open(io.BytesIO(image.screenshot())).convert("L"))
            margin = np.concatenate([grey[2], grey[-3], grey[:, 2], grey[:, -3]])
            if np.median(margin) < 250 or grey[8:-8, 8:-8].min() > 128:
                yield f"not dark ink on white: {alt}"

    def sliders(self):
        for widget in self.tab.locator(".ep-frames").all():
            image = widget.locator("img")
            alt = image.get_attribute("alt")
            for slider in widget.locator("input").all():
                start, pictures = slider.input_value(), set()
                for key in ("Home", "ArrowRight", "End"):
                    slider.press(key)
                    pictures.add(image.evaluate("e => e.decode().then(() => e.src)"))
                slider.fill(start)
                if len(pictures) == 1:
                    yield f"dead slider: {alt}"
            for button in widget.locator("button").all():
                before = image.get_attribute("src")
                button.click()
                expect(image).not_to_have_attribute("src", before)
                button.click()
                paused = image.get_attribute("src")
                self.tab.wait_for_timeout(600)
                if image.get_attribute("src") != paused:
                    yield f"does not pause: {alt}"

    def live_figures(self):
        for status in self.each("epdiff-live", "e.output?.value"):
            if not status:
                yield "dead live figure"

    def progress_bars(self):
        printed = self.each(".cell_output pre", "e.textContent")
        yield from (f"progress bar: {text}" for text in printed if "%|" in text)

    def phone(self):
        self.tab.set_viewport_size(PHONE)
        self.tab.wait_for_timeout(300)
        if excess := self.tab.evaluate(
            "(e => e.scrollWidth - e.clientWidth)(document.documentElement)"
        ):
            yield f"scrolls sideways: {excess} px"
        self.tab.evaluate("scrollTo({top: 0, behavior: 'instant'})")
        entry = self.tab.locator(".bd-docs-nav a").first
        expect(entry).not_to_be_in_viewport()
        self.tab.locator(".primary-toggle:visible").first.click()
        expect(entry).to_be_in_viewport()

    def faults(self):
        checks = [self.formulas, self.links, self.figures, self.sliders, self.live_figures]
        checks += [self.progress_bars, self.phone, self.network]
        return [fault for check in checks for fault in check()]


@functools.cache
def anchors(file: Path):
    soup = BeautifulSoup(file.read_bytes(), "html.parser")
    return {element["id"] for element in soup.select("[id]")}


@pytest.fixture
def visit(browser):
    with contextlib.ExitStack() as stack:

        def open_page(site, name):
            handler = functools.partial(Handler, directory=site)
            server = stack.enter_context(http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler))
            threading.Thread(target=server.serve_forever, daemon=True).start()
            stack.callback(server.shutdown)
            tab = stack.enter_context(browser.new_page(viewport=DESKTOP, color_scheme="dark"))
            return Visit(tab, site, f"http://127.0.0.1:{server.server_port}/", name)

        yield open_page


@pytest.fixture(scope="module")
def site():
    return book.build()


@pytest.mark.parametrize("name", PAGES)
def test_a_page_reads_well(visit, site, name):
    page = visit(site, name)
    faults = page.faults()
    assert not faults, "\n".join(faults)


def test_the_front_page_leads_to_a_search_that_finds_conon(visit, site):
    page = visit(site, "book/welcome.html")
    page.tab.goto(page.origin + "index.html")
    page.tab.wait_for_url("**/book/welcome.html")
    page.tab.locator(".search-button__button:visible").first.click()
    page.tab.locator("input[name=q]:visible").fill("conon")
    page.tab.keyboard.press("Enter")
    page.tab.wait_for_url("**/search.html?q=conon*")
    page.tab.locator("#search-results a[href*='03-particles']").first.click()
    expect(page.tab.locator("article")).to_contain_text("conon")
    assert all(url.startswith(page.origin) for url in page.requests)


@pytest.mark.parametrize(
    "name", ["", ".plain", ".twobody", ".peakons", ".dispersion", ".plotting", ".widgets"]
)
def test_the_api_reference_has_every_public_name(site, name):
    module = importlib.import_module(f"epdiff_lite{name}")
    ids = {id_.removeprefix("module-") for id_ in anchors(site / "book" / "api.html")}
    assert {f"{module.__name__}.{public}" for public in module.__all__} - ids == set()


def test_the_api_reference_links_to_the_source(site):
    api = BeautifulSoup((site / "book" / "api.html").read_bytes(), "html.parser")
    for name in "solve", "Particles.rates", "Field", "plain.field_rate":
        link = api.find(id=f"epdiff_lite.{name}").select_one("a:has(.viewcode-link)")
        file, anchor = link["href"].split("#")
        assert anchor in anchors(site / "book" / file)


def test_only_the_listed_pages_are_published(site):
    sources = {
        path.relative_to(site / "_sources").with_suffix("") for path in site.glob("_sources/**/*.*")
    }
    assert sources == {page.relative_to(ROOT).with_suffix("") for page in pages.listed()}
    assert not [path for path in site.rglob("*") if "assignments" in path.relative_to(site).parts]


def test_the_example_chapter_passes_with_an_address_and_a_spoiled_copy_fails_each_check(
    visit, example, tmp_path, monkeypatch
):
    monkeypatch.setenv("BOOK_REPOSITORY_URL", "https://github.com/owner/name")
    source = tmp_path / "01-example.md"
    source.write_text(example, encoding="utf-8")
    preview.stage(source, tmp_path / "source")
    site = book.build(tmp_path / "source")
    assert visit(site, "book/01-example.html").faults() == []

    Image.new("RGBA", (50, 50)).save(site / "book" / "clear.png")
    spoilers = rf"""
        <span class="math">\(\nonsense\)</span> $x <a href="#nowhere">link</a>
        <img src="missing.png"> <img src="clear.png"> <img src="http://localhost:ORIGIN/clear.png">
        <epdiff-live></epdiff-live> <div class="math">\[{"x+" * 99}\]</div>
        <div class="cell_output"><pre>50%|</pre></div> <!-- {"x" * 5_000_000} -->
        <script>
          document.body.style.minWidth = "600px";
          document.addEventListener("input", event => event.stopPropagation(), true);
          undefinedFunction();
        </script>"""
    page = visit(site, "book/01-example.html")
    html = (site / "book" / "01-example.html").read_text(encoding="utf-8")
    spoilers = spoilers.replace("ORIGIN", str(urlsplit(page.origin).port))  # ours, by another name
    (site / "book" / "spoiled.html").write_text(
        html.replace("</article>", spoilers + "</article>"), encoding="utf-8"
    )
    assert {fault.split(":")[0] for fault in visit(site, "book/spoiled.html").faults()} == {
        "bad formula",
        "wide formula",
        "dead live figure",
        "stray TeX",
        "broken link",
        "broken image",
        "no alt text",
        "no caption",
        "not dark ink on white",
        "dead slider",
        "progress bar",
        "scrolls sideways",
        "loads from the network",
        "missing file",
        "too heavy",
        "script error",
    }
