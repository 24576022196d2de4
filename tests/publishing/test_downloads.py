"""What a reader takes away: each page as a notebook, and the whole book as a PDF."""

import re

import nbformat
import pytest
from pypdf import PdfReader

from tools import book, notebooks, pages, pdf, preview

each_page = pytest.mark.parametrize("page", pages.executable(), ids=lambda page: page.stem)
MYST = re.compile(r"```\{|\{[a-z]+\}`|^:\w+:|^\(\S+\)=|\$\$ \(|\.md[)#]", re.MULTILINE)


def sources(notebook, kind):
    return [cell.source for cell in notebook.cells if cell.cell_type == kind]


@each_page
def test_a_notebook_has_all_of_its_page_and_no_myst(page):
    notebook, text = notebooks.standalone(page), page.read_text(encoding="utf-8")
    nbformat.validate(notebook)
    prose = "\n\n".join(sources(notebook, "markdown"))
    assert MYST.findall(prose) == [] and MYST.findall(text)
    assert (
        prose.count("#### Solution") == prose.count("### Exercise ") == text.count("```{exercise")
    )
    assert prose.count(r"\tag{") == text.count("$$ (")
    assert prose.count("**Figure.**") == text.count("  figure:")
    assert set(re.findall(r"\]\(#([\w-]+)\)", prose)) <= set(re.findall(r'<a id="(.*?)"', prose))
    own = [cell.source for cell in pages.cells(page) if notebooks.LIVE_IMPORT not in cell.source]
    assert [source for source in sources(notebook, "code") if source in own] == own


def test_with_no_address_a_notebook_installs_only_what_is_on_the_index():
    first = sources(notebooks.standalone(pages.find("11-matching")), "code")[0]
    assert "ktch" in first and "git+" not in first


@pytest.mark.book
def test_the_pdf_has_contents_links_solutions_and_frames(browser, example, tmp_path):
    source = tmp_path / "01-example.md"
    source.write_text(example, encoding="utf-8")
    preview.stage(source, tmp_path / "source")
    reader = PdfReader(pdf.write(browser, tmp_path / "source"))
    texts = [" ".join(page.extract_text().split()) for page in reader.pages]
    site = tmp_path / "source" / book.SITE
    assert book.is_current(tmp_path / "source") and (site / "book.pdf").exists()
    assert 'href="../book.pdf"' in (site / "book" / "01-example.html").read_text(encoding="utf-8")

    number = int(re.search(r"Exercises (\d+)", texts[1])[1])
    assert "The energy of a peakon" in texts[number - 1] + texts[number]
    whole = " ".join(texts)
    assert "The equation is not linear" in whole and "heatmap(" not in whole and "$" not in whole
    assert re.findall(r"\bt = (\d)\b", whole)[-4:] == ["0", "3", "4", "6"]
    links = [each.get_object() for page in reader.pages for each in page.get("/Annots", [])]
    inner = [link["/Dest"] for link in links if "/Dest" in link]
    assert len(inner) > 8 and set(inner) <= set(reader.named_destinations)
    assert all(link["/A"]["/URI"].startswith("http") for link in links if "/A" in link)
    assert reader.outline
