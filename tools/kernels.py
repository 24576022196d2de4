"""Jupyter kernels that can start side by side.

Over TCP, Jupyter chooses five free ports and releases them, and the kernel binds them a second
later. If another process has taken one meanwhile, the kernel dies at its start. So our kernels
listen on socket files in a private folder, which nobody else can take or overhear.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from jupyter_client.kernelspec import KernelSpecManager

LONGEST_FOLDER = 70  # characters: the whole path of a socket file may have only about 100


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
