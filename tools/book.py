"""Build the site with Jupyter Book, strictly, unless it is up to date."""

import shutil
import subprocess
import sys
import time
from pathlib import Path

from filelock import FileLock

from . import ROOT, hashing, inputs

# If JupyterLab is installed, jsonschema spends seconds importing a parser that we have no use for.
SKIP_A_PARSER = "import sys; sys.modules['rfc3987_syntax'] = None"
JUPYTER_BOOK = [
    sys.executable,
    "-c",
    f"{SKIP_A_PARSER}; from jupyter_book.cli.main import main; main()",
]
SITE, STAMP = "_build/html", "_build/fingerprint"


def _inputs(root: Path) -> str:
    return f"{inputs.of_book(root)} {inputs.current_pdf(root)}"


def _site(root: Path) -> str:
    return hashing.of_files(root, hashing.files_under(root, SITE))


def is_current(root: Path = ROOT) -> bool:
    """Whether the site is the untouched result of a successful build from today's inputs."""
    stamp = root / STAMP
    return stamp.exists() and stamp.read_text("utf-8") == f"{_inputs(root)}\n{_site(root)}"


def build(root: Path = ROOT) -> Path:
    """Return the folder of a current site. A failing cell or a warning is a CalledProcessError."""
    (root / "_build").mkdir(exist_ok=True)
    with FileLock(root / "_build" / "site.lock"):
        if not is_current(root):
            before = _inputs(root)  # taken first, so that an edit during the build makes it stale
            (root / STAMP).unlink(missing_ok=True)
            shutil.rmtree(root / SITE, ignore_errors=True)  # Sphinx leaves what is no longer used
            command = [*JUPYTER_BOOK, "build", ".", "-W", "-n", "--keep-going", "-q"]
            subprocess.run(command, cwd=root, check=True, stdout=subprocess.DEVNULL)
            (root / STAMP).write_text(f"{before}\n{_site(root)}", "utf-8")
    return root / SITE


def main() -> None:
    start = time.perf_counter()
    try:
        index = build() / "index.html"
    except subprocess.CalledProcessError:
        sys.exit("The book did not build: see the warnings and errors above.")
    except KeyboardInterrupt:
        sys.exit(130)
    print(f"The book is up to date, after {time.perf_counter() - start:.0f} s: {index.as_uri()}")


if __name__ == "__main__":
    main()
