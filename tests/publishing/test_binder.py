"""Binder's steps on top of its base packages, then JupyterLab in Chromium. These tests download."""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import time

import jupytext
import pytest
from playwright.sync_api import expect

from tools import pages, preview
from tools.environment import activated
from tools.interpreter import python_in

pytestmark = [
    pytest.mark.book,
    pytest.mark.skipif(os.name == "nt", reason="Binder runs its steps in bash"),
]

CHAPTER = "01-epdiff"
PATIENCE = 300_000  # milliseconds
OFFLINE = [
    "--LabApp.news_url=None",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    "--LabApp.extension_manager=readonly",
]
PIP = ["-m", "pip", "install", "--quiet", "--no-compile"]
ON_THE_INDEX = {  # conda's names, where they differ
    "brotli-python": "brotli",
    "jupyterhub-base": "jupyterhub",
    "nbconvert-core": "nbconvert",
    "python-fastjsonschema": "fastjsonschema",
}


@pytest.fixture(scope="module")
def repo2docker(tmp_path_factory):
    """An environment that has it."""
    venv = tmp_path_factory.mktemp("repo2docker")
    subprocess.run([sys.executable, "-m", "venv", venv], check=True)
    subprocess.run([python_in(venv), *PIP, "jupyter-repo2docker==2026.4.0"], check=True)
    return venv


def base_packages(repo2docker):
    """The Python packages in the lock file from which Binder makes its base image."""
    (lock,) = repo2docker.rglob("environment.py-3.11-linux-64.lock")
    found = re.findall(r"/([\w-]+)-([\w.]+)-py\w+\.(?:conda|tar)", lock.read_text())
    return [f"{ON_THE_INDEX.get(name, name)}=={version}" for name, version in found]


def test_repo2docker_finds_the_recipe(checkout, repo2docker):
    options = ["--no-build", "--user-id", "1000", "--user-name", "jovyan"]
    command = [python_in(repo2docker), "-m", "repo2docker", *options, checkout]
    recipe = subprocess.check_output(command, stderr=subprocess.STDOUT, text=True)
    assert "environment for python=3.11" in recipe
    steps = re.findall(
        r"^RUN (?:\S+/pip install --no-cache-dir (.*)|\./(postBuild))$", recipe, re.M
    )
    assert ["".join(step) for step in steps] == ['-r "requirements.txt"', ".", "postBuild"]


@pytest.fixture
def binder(repo2docker, checkout, fresh_python, tmp_path):
    """The folder and the variables for a command in what Binder would build."""
    env = activated(fresh_python.parents[1])
    for name in ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        env[name] = str(tmp_path / name)  # a developer's own settings are neither read nor written
    run = {"cwd": checkout, "env": env}
    base = base_packages(repo2docker)
    assert "notebook==7.4.7" in base and len(base) > 100
    for what in ["--no-deps", *base], ["-r", "requirements.txt"]:
        subprocess.run([fresh_python, *PIP, *what], check=True, **run)
    subprocess.run(["pip", "check"], check=True, **run)
    return run


def use_the_usual_commands(binder, tmp_path):
    """requirements.txt alone is enough to build a page, and to validate it."""
    page = pages.find("reading-the-paper")
    preview.stage(page, tmp_path / "small")
    subprocess.run(["jupyter-book", "build", tmp_path / "small"], check=True, **binder)
    html = tmp_path / "small" / "_build" / "html" / "book" / f"{page.stem}.html"
    assert "cell_output" in html.read_text(encoding="utf-8")
    notebook = f"tests/references/{page.stem}.ipynb"
    subprocess.run(["pytest", "--nbval", notebook], check=True, **binder)


@pytest.fixture
def lab(browser, binder, checkout, tmp_path):
    """A function that opens a page in JupyterLab, by the address that a Binder button uses."""
    use_the_usual_commands(binder, tmp_path)
    run, env = binder, binder["env"]
    subprocess.run(["pip", "install", "--quiet", "."], check=True, **run)
    subprocess.run(["bash", "postBuild"], check=True, **run)
    assert not (tmp_path / "JUPYTER_CONFIG_DIR").exists()
    installed = subprocess.check_output(["pip", "freeze"], text=True, **run).lower()
    assert not re.findall(r"^(playwright|mypy|ruff|nbgrader)==", installed, re.M)

    # Keep the cells that are out of view in the document, where they can be checked.
    settings = tmp_path / "JUPYTER_CONFIG_DIR/lab/user-settings/@jupyterlab/notebook-extension"
    settings.mkdir(parents=True)
    (settings / "tracker.jupyterlab-settings").write_text('{"windowingMode": "none"}')

    env["JUPYTER_TOKEN"] = token = secrets.token_hex()
    command = [
        "jupyter-lab",
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--port=0",
        *OFFLINE,
    ]
    with subprocess.Popen(command, **run) as server, browser.new_context() as context:
        try:
            origin = wait_for_address(server, tmp_path / "JUPYTER_RUNTIME_DIR")
            context.route(lambda url: not url.startswith(origin), lambda route: route.abort())
            context.set_default_timeout(PATIENCE)

            def open_page(name):
                tab = context.new_page()
                tab.goto(f"{origin}lab/workspaces/{name}/tree/book/{name}.md?token={token}")
                cells = jupytext.read(checkout / "book" / f"{name}.md").cells
                shown = ".jp-MarkdownCell.jp-mod-rendered:has(.myst > *), .jp-CodeCell"
                expect(tab.locator(shown)).to_have_count(len(cells), timeout=PATIENCE)
                tab.get_by_text("| Idle").wait_for()
                return tab

            yield open_page
        finally:
            server.terminate()


def wait_for_address(server, runtime):
    for _ in range(600):
        assert server.poll() is None, "JupyterLab stopped"
        for file in runtime.glob("jpserver-*.json"):
            if (text := file.read_text()).endswith("}"):
                return json.loads(text)["url"]
        time.sleep(0.2)
    pytest.fail("JupyterLab did not start")


def rendering_faults(tab):
    """Bad formulas, unresolved references, unknown directives and raw markup."""
    faults = tab.locator(".myst :is(.text-red-500, .text-yellow-600)").all_text_contents()
    faults += tab.get_by_text(re.compile("Unknown (Directive|Role)")).all_text_contents()
    prose = tab.locator(".jp-MarkdownCell .myst p").all_text_contents()
    return faults + [text for text in prose if "$" in text or "```" in text]


def run_all(tab):
    tab.get_by_role("menuitem", name="Run", exact=True).click()
    tab.locator(".lm-Menu [data-command='runmenu:run-all']").click()


def test_the_chapters_open_render_and_run_in_jupyterlab(lab, checkout, write_page):
    spoiled = write_page("x = 1", text="$\\nonsense$ {cite}`nobody`\n\n```{nothing}\n```\n\nRaw $x")
    shutil.copy(spoiled, checkout / "book")
    with lab(spoiled.stem) as tab:
        assert len(rendering_faults(tab)) == 4, rendering_faults(tab)

    faults = {}
    for page in pages.executable():
        with lab(page.stem) as tab:
            if page.stem[0].isdigit():
                expect(tab.locator(".myst .katex-display").first).to_be_attached()
                expect(tab.locator(".myst-exercise", has_text="Exercise 5").first).to_be_attached()
            faults[page.stem] = rendering_faults(tab)
    assert not any(faults.values()), faults

    with lab("welcome") as tab:  # its live figure plays, and the keys are its own
        run_all(tab)
        live = tab.locator("epdiff-live")
        for key in "Enter", "ArrowUp", "ArrowUp", "Enter":
            live.locator("canvas").press(key, timeout=PATIENCE)
        expect(live.get_by_role("button", name="Pause")).to_be_attached()
        assert live.evaluate("e => e.figure.state.q.length") == 3

    tab, cells = lab(CHAPTER), pages.cells(pages.find(CHAPTER))
    run_all(tab)
    prompts = [f"[{number}]:" for number in range(1, len(cells) + 1)]
    expect(tab.locator(".jp-CodeCell .jp-InputPrompt")).to_have_text(prompts, timeout=PATIENCE)
    expect(tab.get_by_text("| Idle")).to_be_visible(timeout=PATIENCE)
    # Tracebacks and warnings; the progress bar of a long run leaves only blanks.
    stderr = tab.locator("[data-mime-type*='stderr'], [data-mime-type*='error']")
    assert "".join(stderr.all_text_contents()).strip() == ""

    figure = tab.locator(".jp-OutputArea:has(.jp-RenderedImage)").first
    expect(figure.locator("[data-mime-type='text/markdown']")).not_to_be_empty()  # its caption

    widget = tab.locator(".widget-vbox:has(.noUi-handle)").first
    image, handle = widget.locator("img"), widget.locator(".noUi-handle").first
    before = image.get_attribute("src")
    handle.press("ArrowRight" if float(handle.get_attribute("aria-valuenow")) == 0 else "ArrowLeft")
    expect(image).not_to_have_attribute("src", before, timeout=PATIENCE)
