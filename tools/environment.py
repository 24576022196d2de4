"""The pinned environment in .venv. This module needs only the standard library."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from . import ROOT, hashing
from .interpreter import SUPPORTED, python_in, running_version, version_of


def activated(venv: Path) -> dict[str, str]:
    """The environment variables with which commands are found in `venv` first."""
    path = os.pathsep.join([str(python_in(venv).parent), os.environ.get("PATH", "")])
    variables = {**os.environ, "PATH": path, "VIRTUAL_ENV": str(venv), "PYTHONUTF8": "1"}
    variables.pop("PYTHONDONTWRITEBYTECODE", None)  # the install leaves compiling to the first use
    return variables


def prepare(requirements: str, root: Path = ROOT) -> Path:
    """Return the path of .venv, after installing one list of requirements there if need be.

    The stamp holds a hash of all the lists and pins, and then the names of the lists installed.
    """
    venv = root / ".venv"
    if not _is_usable(venv):
        _create(venv)
    stamp = venv / "installed.txt"
    lists = hashing.files_under(root, "requirements", "requirements.txt")
    wanted = hashing.of_texts([str(root), hashing.of_files(root, lists)])
    lines = stamp.read_text(encoding="utf-8").splitlines() if stamp.exists() else []
    installed = lines[1:] if lines[:1] == [wanted] else []
    if requirements not in installed:
        stamp.unlink(missing_ok=True)  # an install that fails may leave anything changed
        _install(requirements, venv)
        stamp.write_text("\n".join([wanted, *installed, requirements]), encoding="utf-8")
    return venv


def _is_usable(venv: Path) -> bool:
    """False too if creation stopped half way, or the system's Python has since been upgraded."""
    version = version_of([python_in(venv)])
    packages = "Lib" if os.name == "nt" else f"lib/python{version}"
    return version in SUPPORTED and (venv / packages / "site-packages" / "pip").is_dir()


def _create(venv: Path) -> None:
    if not (find_spec("venv") and find_spec("ensurepip")):
        sys.exit(
            "This Python cannot make a virtual environment, because its venv module is missing or "
            "incomplete. On Debian or Ubuntu, type "
            f"`sudo apt-get install python{running_version()}-venv`, and try again."
        )
    print(f"Creating {venv} with Python {running_version()}.", flush=True)
    subprocess.run([sys.executable, "-m", "venv", "--clear", venv], check=True)


def _install(requirements: str, venv: Path) -> None:
    print(f"Installing {requirements} in {venv}; this can take a few minutes.", flush=True)
    # Most modules are never imported, so compiling them all would waste time and space.
    options = ["--quiet", "--disable-pip-version-check", "--no-compile"]
    pip = [str(python_in(venv)), "-m", "pip", "install", *options]
    the_package = ["--no-deps", "--no-build-isolation", "--editable", "."]
    for what in ["--requirement", requirements], the_package:
        subprocess.run([*pip, *what], cwd=venv.parent, check=True)
