"""A process that imports the libraries once, and then forks a kernel for each notebook.

Importing takes longer than most notebooks do. The process runs no analysis itself, so every kernel starts alike.
It is used on Linux alone: Windows cannot fork, and the system libraries of macOS do not survive it.
"""

import ctypes
import gc
import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib import import_module
from typing import Any, NoReturn

from cpue_helpers.methods import registry

FOR_ANY = (
    "ipykernel.kernelapp",
    "ipykernel.debugger",
    "cpue_helpers.report.options",
    "cpue_helpers.report.publish",
    "cpue_helpers.methods.common.presentation",
    "cpue_helpers.core.style",
)
FOR_LABS = (
    "cpue_helpers.lessons",
    "matplotlib.pyplot",
    "scipy.stats",
    "statsmodels.api",
    "statsmodels.formula.api",
    *(module for section in registry.SECTIONS for module in registry.modules(section)),
)
# With one thread each, sums are always added in the same order, and sections share the cores without crowding.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Linux's allocator then keeps the memory of large arrays for the next ones, and need not have it cleared again.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**28), "MALLOC_ARENA_MAX": "1"}
_ON_PARENT_DEATH = 1  # Linux's PR_SET_PDEATHSIG


def environment() -> dict[str, str]:
    """The environment variables of a report's kernels, forked or not."""
    held = {"CPUE_DATA_DIR": os.path.abspath(folder)} if (folder := os.environ.get("CPUE_DATA_DIR")) else {}  # noqa: PTH100
    return _KEEP_MEMORY | dict(os.environ) | _ONE_THREAD | held | {"MPLBACKEND": "agg"}


class ForkServer:
    """The command's end of the process. Make it early, so that both import side by side."""

    def __init__(self) -> None:
        self._lock, self._process = threading.Lock(), None
        if sys.platform == "linux":
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, *FOR_ANY],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=environment(),
                start_new_session=True,
                bufsize=0,
            )

    def _send(self, **request: Any) -> None:
        if self._process and self._process.stdin:
            with suppress(OSError, ValueError):
                self._process.stdin.write(json.dumps(request).encode() + b"\n")

    def load(self, modules: Iterable[str]) -> None:
        with self._lock:
            self._send(modules=list(modules))

    def fork(self, arguments: list[str], variables: Mapping[str, str], folder: str) -> int | None:
        """The new kernel's process id; or None, if it must be started in the usual way."""
        with self._lock, suppress(OSError, ValueError):
            if self._process and self._process.stdout:
                self._send(arguments=arguments, variables=dict(variables), folder=folder)
                return int(self._process.stdout.readline())
        return None

    def close(self) -> None:
        """End it, and any kernel that is still alive."""
        if process := self._process:
            self._process = None
            with process:
                process.terminate()


def _kernel(arguments: list[str], variables: dict[str, str], folder: str) -> NoReturn:
    try:
        os.setsid()
        ctypes.CDLL(None).prctl(_ON_PARENT_DEATH, signal.SIGKILL)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        for stream in (0, 1):
            os.dup2(os.open(os.devnull, os.O_RDWR), stream)
        os.environ.update(variables)
        os.chdir(folder)
        import_module("pyarrow").set_cpu_count(os.cpu_count() or 1)  # It only splits text, so no sum depends on this.
        sys.argv[1:] = arguments
        import_module("ipykernel.kernelapp").launch_new_instance()
    finally:
        os._exit(0)


def _end(kernels: list[int]) -> NoReturn:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    for pid in kernels:
        for kill in (os.kill, os.killpg):  # The second reaches any processes of its own.
            with suppress(ProcessLookupError):
                kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
    os._exit(0)


def _load(modules: list[str]) -> None:
    gc.disable()  # Importing makes many objects and no garbage.
    for name in modules:
        with suppress(ImportError):  # The kernel that needs it will say so.
            import_module(name)
    gc.freeze()
    gc.enable()


def _serve() -> None:
    """Answer requests until the command ends, however it ends. No kernel outlives that."""
    kernels: list[int] = []
    gc.set_threshold(50_000, 20)  # Figures make many objects that last, and Python would search them too often.
    signal.signal(signal.SIGTERM, lambda *_: _end(kernels))
    try:
        _load(sys.argv[1:])
        for request in map(json.loads, sys.stdin.buffer):
            if "modules" in request:
                _load(request["modules"])
            elif pid := os.fork():
                kernels.append(pid)
                os.write(1, b"%d\n" % pid)
            else:
                _kernel(**request)
    finally:
        _end(kernels)


if __name__ == "__main__":
    _serve()
