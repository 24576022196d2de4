"""Run a notebook that may loop, print or allocate without end, or kill its kernel."""

import os
import queue
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
from jupyter_client.blocking.client import BlockingKernelClient
from jupyter_client.manager import KernelManager
from nbformat import NotebookNode, ValidationError, v4

from tools import kernels

from .sets import is_test

STOPPED = "Stopped"  # the name of the error that marks a cell which broke a limit
STOPS = 4  # cells that may be stopped before the rest of the notebook is given up
GRACE = 5.0  # seconds for an interrupted cell to end
MEMORY = 2e9  # bytes that a kernel may hold
TEXT, PICTURES = 20_000, 5_000_000  # characters of each that a cell may keep


class Kernel:
    """A live kernel. It is `lost` once it has died or has had to be abandoned."""

    def __init__(self, manager: KernelManager, client: BlockingKernelClient) -> None:
        self.manager, self.client, self.lost = manager, client, False
        self.process = psutil.Process(getattr(manager.provisioner, "pid", None))

    def _trouble(self) -> str | None:
        try:
            if self.manager.is_alive():
                family = [self.process, *self.process.children(recursive=True)]
                if sum(each.memory_info().rss for each in family) > MEMORY:
                    return f"used over {MEMORY / 1e9:g} GB of memory"
                return None
        except psutil.Error:  # a process has just ended
            return None
        return "killed the kernel"

    def run(self, cell: NotebookNode, timeout: float) -> str | None:
        """Fill in the cell's outputs. If it had to be stopped, say why."""
        request = self.client.execute(
            cell.source, store_history=False, allow_stdin=False, stop_on_error=False
        )
        output, reason = _Output(cell), None
        deadline, inspection = time.monotonic() + timeout, 0.0
        while True:
            if (now := time.monotonic()) > inspection:
                inspection = now + 0.2
                if (trouble := self._trouble()) or (reason and now > deadline):
                    self.lost = True
                    return reason or trouble
                if now > deadline:
                    reason, deadline = f"ran for over {timeout:g} s", now + GRACE
                    self.manager.interrupt_kernel()
            try:
                message = self.client.get_iopub_msg(timeout=0.2)
            except queue.Empty:
                continue
            if message["parent_header"].get("msg_id") != request:
                continue
            if message["content"].get("execution_state") == "idle":
                break
            with suppress(ValidationError):
                output.add(message)
        try:
            reply = self.client.get_shell_msg(timeout=GRACE)
            while reply["parent_header"].get("msg_id") != request:
                reply = self.client.get_shell_msg(timeout=GRACE)
        except queue.Empty:
            self.lost = True
            return reason or "killed the kernel"
        if reply["content"]["status"] != "ok" and not error_of(cell):  # tracebacks were silenced
            cell.outputs.append(v4.new_output("error", ename="Error", evalue="the cell failed"))
        return reason


class _Output:
    """Keeps a cell's first error, and as much of its other output as anyone would read."""

    def __init__(self, cell: NotebookNode) -> None:
        cell.outputs = []
        self.outputs, self.failed = cell.outputs, False
        self.room = {"stream": TEXT, "display_data": PICTURES, "execute_result": PICTURES}

    def add(self, message: dict) -> None:
        kind, content = message["msg_type"], message["content"]
        if kind == "error" and not self.failed:
            self.failed = True
            content["evalue"] = content["evalue"][:500]
            content["traceback"] = [frame[:2000] for frame in content["traceback"][-20:]]
            self.outputs.append(v4.output_from_msg(message))
        elif (room := self.room.get(kind, -1)) >= 0:
            if kind == "stream":
                self.room[kind] -= max(len(content["text"]), 100)
                content["text"] = content["text"][:room]
            else:
                self.room[kind] -= max(len(str(content)), PICTURES // 100)
            if kind == "stream" or self.room[kind] >= 0:
                self.outputs.append(v4.output_from_msg(message))
            if self.room[kind] < 0:
                self.outputs.append(v4.new_output("stream", text="\n[output cut short]\n"))


@contextmanager
def _kernel() -> Iterator[Kernel]:
    """A kernel of this same Python, in an empty folder, with the package switched off."""
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        environment = {
            **os.environ,
            "PYTHONPATH": str(Path(__file__).resolve().parent / "startup"),
            "PYTHONOPTIMIZE": "",  # which would remove every assert
            "IPYTHONDIR": str(Path(folder, ".ipython")),
            "MPLBACKEND": "module://matplotlib_inline.backend_inline",
            "OMP_NUM_THREADS": "1",
            "OPENBLAS_NUM_THREADS": "1",
        }
        manager = KernelManager(**stack.enter_context(kernels.private_settings()))
        manager.start_kernel(
            cwd=folder,
            env=environment,
            extra_arguments=["--HistoryManager.enabled=False"],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        stack.callback(manager.shutdown_kernel, now=True)
        client = manager.blocking_client()
        client.start_channels(hb=False)
        stack.callback(client.stop_channels)
        client.wait_for_ready(timeout=120)
        yield Kernel(manager, client)


def _fail(cell: NotebookNode, reason: str) -> None:
    cell.outputs = [output for output in cell.outputs if output.output_type != "error"]
    error = v4.new_output("error", ename=STOPPED, evalue=reason, traceback=[f"This cell {reason}."])
    cell.outputs.append(error)


def error_of(cell: NotebookNode) -> NotebookNode | None:
    """The error with which a cell ended, if any. A warning is not one."""
    return next((out for out in cell.get("outputs", []) if out.output_type == "error"), None)


def execute(notebook: NotebookNode, timeout: float) -> None:
    """Run the notebook in place, giving each cell `timeout` seconds.

    A cell that breaks a limit gets an error named `STOPPED`. If the kernel is lost with it, a new
    one repeats the definitions made so far, and carries on from the next cell.
    """
    waiting = [cell for cell in notebook.cells if cell.cell_type == "code"]
    definitions: list[NotebookNode] = []
    stops = 0
    while waiting and stops < STOPS:
        with _kernel() as kernel:
            waiting, definitions = definitions + waiting, []
            while waiting and stops < STOPS and not kernel.lost:
                cell = waiting.pop(0)
                if reason := kernel.run(cell, timeout):
                    _fail(cell, reason)
                    stops += 1
                elif not is_test(cell):
                    definitions.append(cell)
    for cell in waiting:
        cell.outputs = []
        _fail(cell, f"was not run, because {STOPS} others had been stopped")
