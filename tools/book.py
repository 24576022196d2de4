"""Run the pages that have changed, and build the site from their outputs."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

from filelock import FileLock

from . import ROOT, hashing, runs

# If JupyterLab is installed, jsonschema spends seconds importing a parser that we have no use for.
SKIP_A_PARSER = "import sys; sys.modules['rfc3987_syntax'] = None"
JUPYTER_BOOK = [
    sys.executable,
    "-c",
    f"{SKIP_A_PARSER}; from jupyter_book.cli.main import main; main()",
]
SOURCES = ["book", "tools", "_config.yml", "_toc.yml"]
PRODUCTS = ["_build/html", "_build/jupyter_execute", "_build/.doctrees"]
STAMP = "_build/fingerprint"


def _inputs(root: Path) -> str:
    """A hash of all that the site depends on."""
    sources = hashing.of_files(root, hashing.files_under(root, *SOURCES))
    address = os.environ.get("BOOK_REPOSITORY_URL", "")
    return hashing.of_texts([runs.shared_inputs(root), sources, address])


def _site(root: Path) -> str:
    return hashing.of_files(root, hashing.files_under(root, "_build/html"))


def is_current(root: Path = ROOT) -> bool:
    """Whether the site is the untouched result of a successful build from today's inputs."""
    stamp = root / STAMP
    return stamp.exists() and stamp.read_text() == f"{_inputs(root)}\n{_site(root)}"


def build(root: Path = ROOT) -> Path:
    """Return the folder of a current site.

    A failing cell raises RunError, and any warning of Sphinx's raises CalledProcessError.
    """
    (root / "_build").mkdir(exist_ok=True)
    with FileLock(root / "_build" / "site.lock"):
        if not is_current(root):
            inputs = _inputs(root)  # taken first, so that an edit during the build makes it stale
            (root / STAMP).unlink(missing_ok=True)
            runs.update_book(root)
            _write_site(root)
            (root / STAMP).write_text(f"{inputs}\n{_site(root)}")
    return root / "_build" / "html"


def _write_site(root: Path) -> None:
    """Start from nothing: Sphinx does not repeat its warnings about a page that it has read."""
    print("Writing the site.", flush=True)
    for name in PRODUCTS:
        shutil.rmtree(root / name, ignore_errors=True)
    command = [*JUPYTER_BOOK, "build", ".", "-W", "-n", "--keep-going", "-q"]
    subprocess.run(command, cwd=root, check=True, stdout=subprocess.DEVNULL)


def main() -> None:
    start = time.perf_counter()
    try:
        index = build() / "index.html"
    except runs.RunError as error:
        sys.exit(f"{error}\nThe book did not build.")
    except subprocess.CalledProcessError:
        sys.exit("The book did not build: see the warnings and errors above.")
    except KeyboardInterrupt:
        runs.abandon()
    print(f"The book is up to date, after {time.perf_counter() - start:.0f} s: {index.as_uri()}")


if __name__ == "__main__":
    main()
