"""myst-nb's cache of the pages' outputs: named after their imports, and filled side by side.

myst-nb finds a page in its cache by the code cells alone, and runs missing pages one at a time. So
each state of the package gets a cache of its own, and several of the cache's executors fill it
before myst-nb looks.
"""

import io
import logging
import os
import shutil
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from multiprocessing.pool import ThreadPool
from pathlib import Path
from typing import NoReturn

import psutil
import yaml
from filelock import FileLock
from jupyter_cache.base import CacheBundleIn
from jupyter_cache.cache.main import JupyterCacheBase
from jupyter_cache.executors import load_executor
from myst_nb.core.read import myst_nb_reader_plugin
from nbformat import NotebookNode

from . import ROOT, inputs, kernels

FOLDER = "_build/.jupyter_cache"
READER = {"type": "plugin", "name": "myst_nb_md"}
FOR_THE_SITE = {"EPDIFF_STATIC": "1", "TQDM_DISABLE": "1"}  # sliders are drawn beforehand
MOST_KERNELS = 4  # each may hold 1.5 GB
# The long pages start first, so that short ones fill in at the end. Chapter 8 needs no compiled
# code, so beside it Chapter 9 compiles the sums for all the rest.
FIRST = ["09-comparison", "08-pseudospectral", "12-fronts", "14-images", "07-dispersion"]


class PageError(Exception):
    """A page's cells raised an exception, wrote to stderr, or killed their kernel."""


class _SharedCache(JupyterCacheBase):
    """A cache that several threads fill."""

    def truncate_caches(self) -> None:
        """Keep all. The original drops a record that another thread adds while it is counting."""


def folder(root: Path = ROOT) -> Path:
    """The cache for today's package."""
    return root / FOLDER / inputs.of_cells(root)[:16]


def fill(pages: Iterable[Path], root: Path = ROOT) -> dict[Path, NotebookNode]:
    """The code cells of each page with their outputs, after running the pages that need it.

    One failure does not stop the others, whose outputs are kept. PageError then reports them all.
    """
    (root / FOLDER).mkdir(parents=True, exist_ok=True)
    with FileLock(root / "_build" / "cache.lock"):
        cache = _SharedCache(folder(root))
        for outdated in set((root / FOLDER).iterdir()) - {cache.path}:
            shutil.rmtree(outdated) if outdated.is_dir() else outdated.unlink()
        written = {page: myst_nb_reader_plugin(str(page)) for page in pages}
        written = {page: notebook for page, notebook in written.items() if _code(notebook)}
        found = {page: _recall(cache, page, notebook) for page, notebook in written.items()}
        if missing := [page for page, run in found.items() if run is None or _stderr(run)]:
            _run_side_by_side(cache, missing, root)
        runs = {}
        for page, notebook in written.items():
            run = _recall(cache, page, notebook) if page in missing else found[page]
            if run is None:
                raise PageError(f"{page.name} changed during the run: start again.")
            runs[page] = run
        return runs


def _code(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def _recall(cache: JupyterCacheBase, page: Path, notebook: NotebookNode) -> NotebookNode | None:
    """A run of this page's code, if there is one.

    The cache's key covers tags and captions too. If only those have changed, the run is cached
    again under the new key.
    """
    cells, (_, key) = _code(notebook), cache.create_hashed_notebook(notebook)
    for record in cache.list_cache_records():
        if record.hashkey != key and record.uri != str(page.absolute()):
            continue
        try:
            run = cache.get_cache_bundle(record.pk).nb
        except (KeyError, ValueError):  # its writing was interrupted
            continue
        if record.hashkey == key:
            return run
        if [cell.source for cell in run.cells] == [cell.source for cell in cells]:
            run.metadata.update(notebook.metadata)
            for executed, cell in zip(run.cells, cells, strict=True):
                executed.metadata = cell.metadata
            cache.cache_notebook_bundle(CacheBundleIn(run, record.uri), False, overwrite=True)
            cache.remove_cache(record.pk)
            return run
    return None


def _stderr(run: NotebookNode) -> str:
    """The executor caches a run that wrote to stderr. We take that for a failure."""
    for cell in run.cells:
        for output in cell.outputs:
            if output.get("name") == "stderr":
                return f"This cell wrote to stderr:\n{cell.source}\n\n{output.text}"
    return ""


def _run(cache: JupyterCacheBase, page: Path, root: Path) -> str:
    """Have the cache run a page. Return what went wrong, if anything did."""
    settings = yaml.safe_load((root / "_config.yml").read_bytes())["execute"]
    log, logger = io.StringIO(), logging.Logger(page.stem, logging.WARNING)
    logger.addHandler(logging.StreamHandler(log))
    entry = cache.add_nb_to_project(str(page), read_data=READER)
    executor = load_executor("local-serial", cache, logger)
    result = executor.run_and_cache(filter_pks=[entry.pk], timeout=settings["timeout"], force=True)
    if not result.succeeded:
        return log.getvalue()
    latest = cache.get_cached_project_nb(entry.pk)
    is_current = latest is not None and folder(root).absolute() == cache.path
    for record in cache.list_cache_records():
        if record.uri == entry.uri and not (is_current and record.pk == latest.pk):
            with suppress(KeyError):  # its file was never written
                cache.remove_cache(record.pk)
    if not is_current:
        return "The page, the package or the pins changed during the run: start again."
    return _stderr(cache.get_cache_bundle(latest.pk).nb)


def _run_side_by_side(cache: JupyterCacheBase, pages: list[Path], root: Path) -> None:
    from epdiff_lite._support.machine import usable_cores  # slow, and prose does not need it

    def attempt(page: Path) -> tuple[str, str, float]:
        start = time.perf_counter()
        return page.stem, _run(cache, page, root), time.perf_counter() - start

    workers = min(usable_cores(), len(pages), MOST_KERNELS)
    order = sorted(pages, key=lambda page: [*FIRST, page.stem].index(page.stem))
    _say(f"Pages to run: {len(order)}, {workers} at a time.")
    failures = []
    with (
        kernels.unattended(threads=usable_cores() // workers),
        kernels.environment(FOR_THE_SITE),
        ThreadPool(workers) as pool,
    ):
        try:
            for count, (name, fault, seconds) in enumerate(pool.imap_unordered(attempt, order), 1):
                outcome = "FAILED after" if fault else "ran in"
                _say(f"  [{count}/{len(order)}] {name} {outcome} {seconds:.0f} s")
                if fault:
                    failures.append(f"{name} failed. {fault}")
        except KeyboardInterrupt:
            _abandon()
    if failures:
        raise PageError("\n\n".join(failures))


def _say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def _abandon() -> NoReturn:
    """Leave after Ctrl-C. An ordinary exit would make the busy threads print tracebacks."""
    _say("Interrupted. The pages that had finished are kept.")
    for kernel in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            kernel.kill()
    os._exit(130)
