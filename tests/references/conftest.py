"""nbval's settings, so that `pytest --nbval` needs no other option."""

import os
from contextlib import ExitStack
from pathlib import Path

import pytest

from epdiff_lite._support.machine import usable_cores
from tools import kernels


def pytest_configure(config):
    if not getattr(config.option, "nbval_sanitize_with", None):
        config.option.nbval_sanitize_with = str(Path(__file__).with_name("sanitize.cfg"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item):
    """The first cell of a notebook starts its kernel, which takes its share of the cores."""
    if item.path.suffix != ".ipynb" or item.parent.kernel is not None:
        return (yield)
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
    with ExitStack() as stack:
        stack.enter_context(kernels.unattended(threads=max(usable_cores() // workers, 1)))
        result = yield
        item.parent.addfinalizer(stack.pop_all().close)
        return result
