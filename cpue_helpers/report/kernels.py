"""Running a notebook through papermill in this very interpreter, and making sure that no kernel outlives the run."""

import logging
import os
import subprocess
import sys
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import nbformat
import papermill
import psutil
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from papermill.iorw import load_notebook_node

from cpue_helpers.core import relay

from . import own_notebooks

logging.getLogger("papermill").setLevel(logging.CRITICAL)
# With one thread each, sums are always added in the same order, and sections share the cores without crowding.
_ENVIRONMENT = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_INLINE = "module://matplotlib_inline.backend_inline"  # shows the figures that a user's own cells draw


class Kernels:
    """The kernels of one run. After `stop`, none is alive and none can start."""

    def __init__(self) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="cpue", ignore_cleanup_errors=True)
        self._processes: list[psutil.Process] = []
        self._relays: dict[Path, tuple[Path, int]] = {}  # by folder: the relay file, and the lines of progress read
        self.stopped = False

    def _manager(self, folder: Path, is_own: bool) -> type[AsyncKernelManager]:
        kernels, scratch = self, Path(self._scratch.name) / uuid.uuid4().hex[:8]
        scratch.mkdir()
        (scratch / "relay").touch()
        self._relays[folder] = scratch / "relay", 0
        command = [
            sys.executable,
            "-P",
            "-m",
            "ipykernel_launcher",
            "-f",
            "{connection_file}",
            "--HistoryManager.enabled=False",
        ]
        if is_own:
            (scratch / "start.py").write_text(own_notebooks.FIGURES_AS_TEXT, encoding="utf-8")
            command.append(f"--IPKernelApp.exec_files={scratch / 'start.py'}")
        # Sockets in a private folder cannot collide with another run's ports. Their paths must be short.
        local = (
            {"transport": "ipc", "ip": str(scratch / "k")} if os.name == "posix" and len(bytes(scratch)) < 90 else {}
        )

        class Manager(AsyncKernelManager):
            def __init__(self, **options: Any) -> None:
                super().__init__(**options, **local, connection_file=str(scratch / "kernel.json"))

            @property
            def kernel_spec(self) -> KernelSpec:
                return KernelSpec(argv=command, language="python", display_name="cpue")

            async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
                environment = (
                    os.environ | _ENVIRONMENT | {"IPYTHONDIR": str(scratch), relay.FILE: str(scratch / "relay")}
                )
                environment["MPLBACKEND"] = _INLINE if is_own else "agg"
                environment |= (
                    {"CPUE_DATA_DIR": str(Path(held).absolute())} if (held := os.environ.get("CPUE_DATA_DIR")) else {}
                )
                await super().start_kernel(
                    **options, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
                )
                kernels._processes.append(psutil.Process(self.provisioner.pid))  # type: ignore[union-attr]
                if kernels.stopped:
                    kernels.stop()

        return Manager

    def run(self, path: Path, parameters: dict[str, Any], folder: Path, is_own: bool = False) -> nbformat.NotebookNode:
        """The executed notebook. A user's own runs where it lies, and any other in the `folder`.

        If a cell fails, papermill's error is raised.
        """
        notebook = load_notebook_node(nbformat.read(path, 4))
        notebook.cells = [cell for cell in notebook.cells if "interactive" not in cell.metadata.tags]
        return papermill.execute_notebook(
            notebook,
            None,
            parameters,
            kernel_name="python3",
            language="python",
            progress_bar=False,
            start_timeout=180,
            kernel_manager_class=self._manager(folder, is_own),
            resources={"metadata": {"path": str(path.parent if is_own else folder)}},
            shutdown_kernel="immediate",
            store_widget_state=False,
        )

    def progress(self, folder: Path) -> list[str]:
        """The new lines in which a long fit, running in this folder, has said how far it is."""
        if folder not in self._relays:
            return []
        file, seen = self._relays[folder]
        lines = relay.received(file, "progress")
        self._relays[folder] = file, len(lines)
        return lines[seen:]

    def secrets(self, folder: Path) -> dict[str, list[str]]:
        """The hidden labels, by column, of the records that the last kernel in this folder met."""
        found: dict[str, list[str]] = {}
        for sent in relay.received(self._relays[folder][0], "hidden"):
            for name, labels in sent.items():
                found.setdefault(name, []).extend(labels)
        return found

    def stop(self) -> None:
        self.stopped = True
        for process in self._processes:
            with suppress(psutil.Error):
                process.kill()

    def close(self) -> None:
        self.stop()
        self._scratch.cleanup()
