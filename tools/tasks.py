"""Run a task in the pinned environment, which is created on first use."""

import argparse
import shutil
import subprocess
import sys
from typing import NamedTuple

from . import ROOT, environment
from .interpreter import python_in


class Task(NamedTuple):
    """What a task is for, the list of requirements that it needs, and the modules that it runs."""

    purpose: str
    requirements: str
    modules: list[list[str]]  # further arguments go to the last


BOOK = "requirements/book.txt"
COURSE = "requirements/course.txt"
PDF = "requirements/pdf.txt"
LAB = "requirements.txt"
TEST = "requirements/test.txt"

LINT = [["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"]]
PYTEST = ["pytest", "-n", "2"]
# A notebook's cells are tests that share a kernel, so each file stays with one process.
ALL = [*PYTEST, "--nbval", "--dist", "loadscope", "--no-loadscope-reorder"]
QUICK = [*PYTEST, "--dist", "worksteal", "-m", "not book and not slow"]

TASKS = {
    "book": Task("run the chapters that changed, and build _build/html", BOOK, [["tools.book"]]),
    "pdf": Task("print the whole book as _build/book.pdf", PDF, [["tools.pdf"]]),
    "test": Task("run every check", TEST, [*LINT, ALL]),
    "quick": Task("run the quick checks, which execute no chapter", TEST, [*LINT, QUICK]),
    "nudged": Task("check that no result hangs on rounding", TEST, [["tools.nudging"]]),
    "lab": Task("open the chapters as notebooks in JupyterLab", LAB, [["tools.lab"]]),
    "preview": Task("build one CHAPTER, such as 03-particles", BOOK, [["tools.preview"]]),
    "references": Task("store the outputs of a CHAPTER, or of all", BOOK, [["tools.references"]]),
    "assignments": Task("make the students' problem sets", COURSE, [["assignments", "release"]]),
    "grade": Task("grade a FOLDER of submissions", COURSE, [["assignments", "grade"]]),
    "clean": Task("remove _build, and keep .venv", "", []),
}


def run(task: Task, arguments: list[str]) -> None:
    """Install what the task needs, and run its modules until one fails."""
    venv = environment.prepare(task.requirements)
    *first, last = task.modules
    for module in [*first, [*last, *arguments]]:
        command = [str(python_in(venv)), "-m", *module]
        subprocess.run(command, cwd=ROOT, env=environment.activated(venv), check=True)


def main() -> int:
    purposes = [f"  {name:13}{task.purpose}" for name, task in TASKS.items()]
    parser = argparse.ArgumentParser(
        prog="python -m tools",
        description=__doc__,
        epilog="\n".join(["tasks:", *purposes]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("task", choices=TASKS, metavar="task")
    parser.add_argument("arguments", nargs=argparse.REMAINDER)
    options = parser.parse_args()
    if options.task == "clean":
        if (build := ROOT / "_build").exists():
            shutil.rmtree(build)
        return 0
    try:
        run(TASKS[options.task], options.arguments)
    except subprocess.CalledProcessError as error:
        print("Failed:", *error.cmd, file=sys.stderr)
        return error.returncode
    except KeyboardInterrupt:
        return 130
    return 0
