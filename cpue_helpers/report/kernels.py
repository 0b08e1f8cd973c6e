"""Running a notebook through papermill in this very interpreter, and making sure that no kernel outlives the run."""

import asyncio
import logging
import os
import subprocess
import sys
import tempfile
import uuid
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import nbformat
import papermill
import psutil
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from jupyter_client.provisioning import LocalProvisioner
from papermill.iorw import load_notebook_node

from cpue_helpers.core import report_context
from cpue_helpers.data.preparing import sharing
from cpue_helpers.data.reading.decoding import Snapshot

from . import fork_server, own_notebooks

logging.getLogger("papermill").setLevel(logging.CRITICAL)
_INLINE = "module://matplotlib_inline.backend_inline"  # shows the figures that a user's own cells draw
_LAUNCHER = [sys.executable, "-P", "-m", "ipykernel_launcher"]


def _joined(outputs: list[nbformat.NotebookNode]) -> list[nbformat.NotebookNode]:
    """A cell's outputs, with consecutive printed text as one. A kernel sends it in pieces that depend on timing."""
    joined: list[nbformat.NotebookNode] = []
    for output in outputs:
        if joined and output.output_type == "stream" and joined[-1].get("name") == output.name:
            joined[-1].text += output.text
        else:
            joined.append(output)
    return joined


class _Forked(psutil.Process):
    """A kernel that is not our own child, with what Jupyter asks of a Popen."""

    stdin = stdout = stderr = None

    def poll(self) -> int | None:
        with suppress(psutil.Error):
            return None if self.is_running() and self.status() != psutil.STATUS_ZOMBIE else 0
        return 0

    def wait(self, timeout: float | None = None) -> int:
        return 0

    def send_signal(self, sig: int) -> None:
        with suppress(psutil.Error):
            super().send_signal(sig)


class _Forker(LocalProvisioner):
    """Takes a kernel from the fork server, if there is one."""

    source: fork_server.ForkServer

    async def launch_kernel(self, cmd: list[str], **options: Any) -> Any:
        if not (pid := self.source.fork(cmd[len(_LAUNCHER) :], options["env"], options["cwd"])):
            return await super().launch_kernel(cmd, **options)
        self.process, self.pid, self.pgid = _Forked(pid), pid, pid  # type: ignore[assignment]
        return self.connection_info

    async def kill(self, restart: bool = False) -> None:
        await super().kill(restart)
        await asyncio.sleep(0.02)  # Jupyter looks once, and then not for a tenth of a second.


class Kernels:
    """The kernels of one run. After `stop`, none is alive and none can start."""

    def __init__(self, source: fork_server.ForkServer) -> None:
        self._source = source
        self._scratch = tempfile.TemporaryDirectory(prefix="cpue", ignore_cleanup_errors=True)
        self._processes: list[psutil.Process] = []
        self._context_files: dict[Path, tuple[Path, int]] = {}  # by folder, with the lines of progress read
        self._sharing: set[Path] = set()  # the folders of the sections that pass on the tables that they open
        self.stopped = False

    def share(self, folder: Path, opened: Mapping[str, bytes]) -> None:
        """Let a section take the tables that are `opened` already, or that another such section opens."""
        self._sharing.add(folder)
        for key, content in opened.items():
            if not (file := Path(self._scratch.name, key)).exists():
                file.write_bytes(content)

    def manager(self, folder: Path, is_own: bool = False) -> type[AsyncKernelManager]:
        """What starts the kernel of one notebook."""
        kernels, scratch = self, Path(self._scratch.name) / uuid.uuid4().hex[:8]
        scratch.mkdir()
        (scratch / "context").touch()
        self._context_files[folder] = scratch / "context", 0
        command = [*_LAUNCHER, "-f", "{connection_file}", "--HistoryManager.enabled=False"]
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

            def client(self, **options: Any) -> Any:
                """Without a heartbeat. The manager does not need one, and it is slow to stop after an interrupt."""
                client: Any = super().client(**options)
                client.start_channels = partial(client.start_channels, hb=False)
                return client

            async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
                environment = fork_server.environment() | {
                    "IPYTHONDIR": str(scratch),
                    report_context.FILE: str(scratch / "context"),
                }
                if folder in kernels._sharing:
                    environment[sharing.FOLDER] = kernels._scratch.name
                if is_own:  # It starts afresh, as in JupyterLab, since its cells may set up a library.
                    environment["MPLBACKEND"] = _INLINE
                else:
                    self.provisioner = _Forker(kernel_id=scratch.name, kernel_spec=self.kernel_spec, parent=self)
                    self.provisioner.source = kernels._source
                await super().start_kernel(
                    **options, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
                )
                kernels._processes.append(psutil.Process(self.provisioner.pid))  # type: ignore[union-attr]
                if kernels.stopped:
                    kernels.stop()

        return Manager

    def run(
        self, file: Snapshot, parameters: dict[str, Any], folder: Path, is_own: bool = False
    ) -> nbformat.NotebookNode:
        """The executed notebook. A user's own runs where it lies, and any other in the `folder`.

        If a cell fails, papermill's error is raised.
        """
        notebook = load_notebook_node(own_notebooks.read(file))
        notebook.cells = [cell for cell in notebook.cells if "interactive" not in cell.metadata.tags]
        executed = papermill.execute_notebook(
            notebook,
            None,
            parameters,
            kernel_name="python3",
            language="python",
            progress_bar=False,
            start_timeout=180,
            kernel_manager_class=self.manager(folder, is_own),
            resources={"metadata": {"path": str(file.path.parent if is_own else folder)}},
            shutdown_kernel="immediate",
            store_widget_state=False,
        )
        for cell in (cell for cell in executed.cells if cell.cell_type == "code"):
            cell.outputs = _joined(cell.outputs)
        return executed

    def run_aside(self, path: Path, parameters: dict[str, Any]) -> nbformat.NotebookNode:
        """Run a lab, of which only the page is kept."""
        return self.run(Snapshot.of(path), parameters, Path(tempfile.mkdtemp(dir=self._scratch.name)))

    def progress(self, folder: Path) -> list[str]:
        """The new lines in which a long fit, running in this folder, has said how far it is."""
        if folder not in self._context_files:
            return []
        file, seen = self._context_files[folder]
        lines = report_context.received(file, "progress")
        self._context_files[folder] = file, len(lines)
        return lines[seen:]

    def told(self, folder: Path) -> list[dict[str, Any]]:
        """What the last kernel in this folder told of the hidden labels that it met."""
        return report_context.received(self._context_files[folder][0], "hidden")

    def stop(self) -> None:
        self.stopped = True
        for process in self._processes:
            family = [process]
            with suppress(psutil.Error):
                family += process.children(recursive=True)
            for each in family:
                with suppress(psutil.Error):
                    each.kill()

    def close(self) -> None:
        self.stop()
        self._scratch.cleanup()
