"""Find a Python that the pins support. Any Python 3 from 3.6 on can read this file."""

import os
import subprocess
import sys
from pathlib import Path

from . import ROOT

SUPPORTED = ["3.11", "3.12", "3.13", "3.14"]
PRINT_VERSION = "import sys; print('%d.%d' % sys.version_info[:2])"


def python_in(venv: Path) -> Path:
    """The interpreter of a virtual environment."""
    return venv / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def running_version() -> str:
    """The version of this Python, such as "3.13"."""
    return f"{sys.version_info[0]}.{sys.version_info[1]}"


def version_of(command: list) -> str:
    """The version of the Python that a command starts, or "" if it starts none."""
    try:
        printed = subprocess.check_output(
            [*command, "-c", PRINT_VERSION], stderr=subprocess.DEVNULL
        )
    except (OSError, subprocess.CalledProcessError):
        return ""
    return printed.decode().strip()


def find_supported() -> list:
    """The command that starts a supported Python. If there is none, exit with the remedy."""
    candidates = [[str(python_in(ROOT / ".venv"))]]
    for version in reversed(SUPPORTED):
        candidates.append(["py", f"-{version}"] if os.name == "nt" else [f"python{version}"])
    for command in candidates:
        if version_of(command) in SUPPORTED:
            return command
    age = "old" if sys.version_info < (3, 11) else "new"
    sys.exit(
        f"Python {running_version()} is too {age}: the book needs {SUPPORTED[0]} to "
        f"{SUPPORTED[-1]}, and none of those is on the path. Install one, from "
        "https://www.python.org/downloads/ or your system's packages, and try again. To use one "
        "that is not on the path, type `make PYTHON=/path/to/python ...`."
    )
