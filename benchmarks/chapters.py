"""The time and peak memory of each chapter's kernel, with every slider frame drawn.

Run ``python -m benchmarks.chapters [CHAPTER ...]`` on a quiet machine, twice if numba has not yet
cached the solvers. A chapter should take at most 60 s and 1,500 MB on two cores.
"""

import os
import sys
import tempfile

from tools import pages
from tools.cache import FOR_THE_SITE
from tools.measure import measure


def main() -> None:
    os.environ.update(FOR_THE_SITE)
    print(f"{os.cpu_count()} cores")
    with tempfile.TemporaryDirectory() as folder:
        execute = [sys.executable, "-m", "jupytext", "--execute", "-o", f"{folder}/run.ipynb"]
        for page in [pages.find(name) for name in sys.argv[1:]] or pages.executable():
            status, log, cost = measure([*execute, str(page)])
            if status:
                sys.exit(log)
            verdict = "  over budget" if cost.wall > 60 or cost.memory > 1.5e9 else ""
            print(f"{page.stem:20} {cost}{verdict}", flush=True)


if __name__ == "__main__":
    main()
