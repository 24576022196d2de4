import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tools import ROOT, preview
from tools.browser import launch
from tools.interpreter import python_in


def pytest_collection_modifyitems(items):
    """The longest test goes first, so that it is not left to run alone at the end."""
    items.sort(key=lambda item: not item.name.endswith("_in_jupyterlab"))


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        try:
            chromium = launch(playwright)
        except FileNotFoundError as error:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))
        expect.set_options(timeout=60_000)  # a busy machine is slow, not wrong
        yield chromium


@pytest.fixture
def checkout(tmp_path):
    """A copy of what a clone would hold, with the changes that are not yet committed."""
    ignored = [line.strip("/") for line in (ROOT / ".gitignore").read_text().split()]
    ignore = shutil.ignore_patterns(".git", *ignored)
    return shutil.copytree(ROOT, tmp_path / "checkout", ignore=ignore)


@pytest.fixture
def repository(checkout):
    """That copy, committed to a new git repository."""
    git = ["git", "-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    for command in (["init", "-q"], ["add", "."], ["commit", "-q", "--no-verify", "-m", "Copy"]):
        subprocess.run([*git, *command], cwd=checkout, check=True)
    return checkout


@pytest.fixture
def fresh_python(tmp_path):
    """The interpreter of a new, empty environment."""
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    yield python_in(tmp_path / "venv")
    shutil.rmtree(tmp_path / "venv")


@pytest.fixture(scope="session")
def example():
    """The text of the chapter that the guide for writers offers."""
    guide = (ROOT / "docs" / "writing.md").read_text(encoding="utf-8")
    return re.search(r"`````markdown\n(.*?)`````", guide, re.S)[1]


@pytest.fixture
def write_page(tmp_path, example):
    """A function that writes a page with these code cells, followed by some text."""

    def write(*cells, text=""):
        header = example[: example.index("(ch-")]
        code = "".join(f"```{{code-cell}} ipython3\n{cell}\n```\n\n" for cell in cells)
        page = tmp_path / "01-trial.md"
        page.write_text(f"{header}# Trial\n\n{code}{text}\n", encoding="utf-8")
        return page

    return write


@pytest.fixture
def small_book(tmp_path, write_page):
    """A function that makes the source of a book with one such page, and returns its folder."""

    def stage(*cells, text=""):
        preview.stage(write_page(*cells, text=text), tmp_path / "source")
        return tmp_path / "source"

    return stage


class Package:
    """A copy of epdiff_lite, which new kernels import in place of the real one."""

    cell = (
        "import epdiff_lite as ep\n"
        "run = ep.solve(ep.Particles([0], [2], ep.Kernel(b=1, dim=1)), [0, 3])\n"
        'print(f"arrives at {run.q[-1, 0, 0]:.3f}")'
    )

    def __init__(self, folder: Path):
        self.path = shutil.copytree(ROOT / "epdiff_lite", folder / "epdiff_lite")

    def spoil(self, factor):
        """Make `solve` overshoot in time: by 1.001, `cell` prints 3.003 and not 3.000."""
        with (self.path / "__init__.py").open("a") as file:
            file.write(
                "\nsolve = lambda s, t, solve=solve, **options: "
                f"solve(s, [{factor} * x for x in t], **options)\n"
            )


@pytest.fixture
def copy_package(monkeypatch):
    def copy(folder):
        monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
        return Package(folder)

    copy.cell = Package.cell
    return copy
