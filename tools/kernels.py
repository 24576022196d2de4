"""Jupyter kernels that can start side by side.

Over TCP, Jupyter chooses five free ports and releases them, and the kernel binds them a second
later. If another process has taken one meanwhile, the kernel dies at its start. So our kernels
listen on socket files in a private folder, which nobody else can take or overhear.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager

LONGEST_FOLDER = 70  # characters: the whole path of a socket file may have only about 100
THREAD_VARIABLES = ["NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"]


@contextmanager
def private_settings() -> Iterator[dict[str, Any]]:
    """The arguments of a manager that starts one kernel of this same Python."""
    this_python = {"kernel_spec_manager": KernelSpecManager(kernel_dirs=[])}
    if os.name == "nt":  # ZeroMQ has no socket files there
        yield {**this_python, "transport_encryption": "auto"}
        return
    parent = None if len(tempfile.gettempdir()) <= LONGEST_FOLDER else "/tmp"
    with tempfile.TemporaryDirectory(dir=parent) as folder:
        yield {**this_python, "transport": "ipc", "ip": os.path.join(folder, "socket")}


@contextmanager
def environment(variables: dict[str, str]) -> Iterator[None]:
    """Set some variables, which kernels inherit, and then put back those alone."""
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def unattended(threads: int) -> Iterator[None]:
    """Make every kernel that starts in this block private, and free of progress bars and profiles.

    Neither myst-nb nor nbval has a setting for its kernel's manager, so the settings are added to
    the class that both use.
    """
    create = KernelManager.__init__

    def create_private(manager: KernelManager, **options: Any) -> None:
        create(manager, **options | stack.enter_context(private_settings()))

    with ExitStack() as stack:
        variables = {
            "IPYTHONDIR": stack.enter_context(tempfile.TemporaryDirectory()),
            "MPLBACKEND": "module://matplotlib_inline.backend_inline",
            "TQDM_DISABLE": "1",
            **dict.fromkeys(THREAD_VARIABLES, str(threads)),
        }
        stack.enter_context(environment(variables))
        stack.enter_context(patch.object(KernelManager, "__init__", create_private))
        yield
