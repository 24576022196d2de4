"""The package's one way to compile a function with numba.

numba's disk cache notices a change only in the function's own file. So compiled code must not use
compiled code, or constants, from another file.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """A decorator. The function releases the interpreter's lock, and divides by zero as NumPy does.

    Its machine code is kept on disk if there is anywhere to write it.
    """
    jit = partial(numba.njit, nogil=True, error_model="numpy", **options)

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return jit(cache=True)(function)
        except RuntimeError:  # numba found no writable folder
            return jit(cache=False)(function)

    return decorate
