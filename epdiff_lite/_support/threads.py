"""How many threads the package uses, and the two ways in which it uses them."""

import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

import numba
from threadpoolctl import ThreadpoolController

from .machine import usable_cores

Task = TypeVar("Task")
Result = TypeVar("Result")


@cache
def count() -> int:
    """What NUMBA_NUM_THREADS asks for, or else one thread for each core that we may use."""
    if "NUMBA_NUM_THREADS" in os.environ:
        return numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    return usable_cores()


def map_over(
    work: Callable[[Task], Result], tasks: Iterable[Task], most: int | None = None
) -> list[Result]:
    """Do `work` on each task, on threads that end with the call, so that forking stays safe.

    There are at most `most` threads, or by default `count()`. They share NumPy's error settings.
    """
    tasks = list(tasks)
    threads = min(len(tasks), most or count())
    if threads < 2:
        return [work(task) for task in tasks]
    results: list[Any] = [None] * len(tasks)
    waiting = deque(range(threads, len(tasks)))

    def serve(k: int) -> None:
        """Do task k, and then any that is waiting."""
        try:
            while True:
                results[k] = work(tasks[k])
                try:
                    k = waiting.popleft()
                except IndexError:
                    return
        finally:
            waiting.clear()  # after an error or Ctrl-C, nobody starts another

    # This thread takes a share. Were it to wait, two new ones would often start on the same core.
    with ThreadPoolExecutor(threads - 1) as pool:
        helpers = [pool.submit(copy_context().run, serve, k) for k in range(1, threads)]
        serve(0)
    for helper in helpers:
        helper.result()  # which raises its error, if it had one
    return results


@cache
def _blas() -> ThreadpoolController:
    """Finding the libraries takes milliseconds, so it is done once."""
    return ThreadpoolController().select(user_api="blas")


def limit_blas(most: int | None = None) -> AbstractContextManager[Any]:
    """Hold BLAS, which knows nothing of quotas, to `most` threads, or by default to `count()`.

    A lower limit that the user has set is kept.
    """
    present = [library.num_threads for library in _blas().lib_controllers]
    return _blas().limit(limits=min([most or count(), *present]))
