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

from ..progress import RELAY

logging.getLogger("papermill").setLevel(logging.CRITICAL)
# With one thread each, sums are always added in the same order, and sections share the cores without crowding.
_ENVIRONMENT = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1") | {
    "MPLBACKEND": "agg"
}


class Kernels:
    """The kernels of one run. After `stop`, none is alive and none can start."""

    def __init__(self) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="cpue", ignore_cleanup_errors=True)
        self._processes: list[psutil.Process] = []
        self._relays: dict[Path, tuple[Path, int]] = {}  # by folder: the file of progress, and the lines read
        self.stopped = False

    def _manager(self, folder: Path) -> type[AsyncKernelManager]:
        kernels, scratch = self, Path(self._scratch.name) / uuid.uuid4().hex[:8]
        scratch.mkdir()
        (scratch / "progress").touch()
        self._relays[folder] = scratch / "progress", 0
        command = [
            sys.executable,
            "-P",
            "-m",
            "ipykernel_launcher",
            "-f",
            "{connection_file}",
            "--HistoryManager.enabled=False",
        ]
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
                environment = os.environ | _ENVIRONMENT | {"IPYTHONDIR": str(scratch), RELAY: str(scratch / "progress")}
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

    def run(self, path: Path, parameters: dict[str, Any], folder: Path) -> nbformat.NotebookNode:
        """The executed notebook. If a cell fails, papermill's error is raised."""
        notebook = load_notebook_node(nbformat.read(path, 4))
        notebook.cells = [cell for cell in notebook.cells if "interactive" not in cell.metadata.tags]
        return papermill.execute_notebook(
            notebook,
            None,
            parameters,
            progress_bar=False,
            start_timeout=180,
            kernel_manager_class=self._manager(folder),
            resources={"metadata": {"path": str(folder)}},
            shutdown_kernel="immediate",
            store_widget_state=False,
        )

    def progress(self, folder: Path) -> list[str]:
        """The new lines in which a long fit, running in this folder, has said how far it is."""
        if folder not in self._relays:
            return []
        file, seen = self._relays[folder]
        lines = file.read_text(encoding="utf-8", errors="replace").split("\n")[:-1]
        self._relays[folder] = file, len(lines)
        return lines[seen:]

    def stop(self) -> None:
        self.stopped = True
        for process in self._processes:
            with suppress(psutil.Error):
                process.kill()

    def close(self) -> None:
        self.stop()
        self._scratch.cleanup()
