"""A Sphinx extension that leaves no page stale, and reads again only those that it must.

Sphinx judges by the times of files, cannot see the package, and never repeats a warning about a
page that it has read. So a page counts as read only if a build with no warning read the same text
with the same inputs. Every page is written each time, which checks the links between them.
"""

import gc
import json
import logging
import os
import sys
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.environment import BuildEnvironment

from . import cache, hashing, inputs


class Ledger(logging.Handler):
    """The hash of each page that has been read, which is kept if the build gives no warning."""

    def __init__(self, app: Sphinx) -> None:
        super().__init__(logging.WARNING)
        self.path = Path(app.doctreedir, "read.json")
        self.hashes: dict[str, str] = {}
        self.has_warned = False

    def emit(self, record: logging.LogRecord) -> None:
        self.has_warned = True

    def outdated(self, app: Sphinx, env: BuildEnvironment, *changes: set[str]) -> list[str]:
        read = json.loads(self.path.read_text()) if self.path.exists() else {}
        self.path.unlink(missing_ok=True)
        root = Path(env.srcdir)
        shared = hashing.of_texts([inputs.of_every_page(root), str(env.config.nitpicky)])
        for name in env.found_docs:
            self.hashes[name] = shared + hashing.of_files(root, [Path(env.doc2path(name))])
        return [name for name in env.found_docs if read.get(name) != self.hashes[name]]

    def keep(self, app: Sphinx, error: Exception | None) -> None:
        if not (error or self.has_warned):
            self.path.write_text(json.dumps(self.hashes))


def name_the_cache(app: Sphinx, config: Config) -> None:
    config.nb_execution_cache_path = str(cache.folder(Path(app.srcdir)))
    os.environ.update(cache.FOR_THE_SITE)  # for a page that myst-nb finds edited, and runs itself


def fill_the_cache(app: Sphinx, env: BuildEnvironment, names: list[str]) -> None:
    try:
        cache.fill([Path(env.doc2path(name)) for name in names], Path(app.srcdir))
    except cache.PageError as error:
        sys.exit(str(error))  # Sphinx would bury it under tracebacks of its own


def setup(app: Sphinx) -> dict[str, bool]:
    gc.set_threshold(100_000)  # the pages are millions of nodes, and none of them is garbage
    ledger = Ledger(app)
    logging.getLogger("sphinx").addHandler(ledger)
    app.connect("config-inited", name_the_cache)
    app.connect("env-get-outdated", ledger.outdated)
    app.connect("env-before-read-docs", fill_the_cache)
    app.connect("env-updated", lambda app, env: env.found_docs)
    app.connect("build-finished", ledger.keep)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
