"""How many threads the package uses, and the two ways in which it uses them."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar, copy_context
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


_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


@contextmanager
def kept_alive() -> Iterator[ThreadPoolExecutor]:
    """Let every `map_over` in a block share its threads, which takes less time than starting them.

    They start when first needed, and end with the outermost block, so that forking stays safe.
    """
    if (pool := _pool.get()) is not None:
        yield pool
        return
    with ThreadPoolExecutor(max(count() - 1, 1)) as pool:
        token = _pool.set(pool)
        try:
            yield pool
        finally:
            _pool.reset(token)


def map_over(
    work: Callable[[Task], Result], tasks: Iterable[Task], most: int | None = None
) -> list[Result]:
    """Do `work` on each task, side by side. `work` must not call this function again.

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
    with kept_alive() as pool:
        helpers = [pool.submit(copy_context().run, serve, k) for k in range(1, threads)]
        try:
            serve(0)
        finally:
            wait(helpers)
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
