"""Running cells with nbgrader, within limits of time and memory."""

import json
import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat
import psutil
from nbformat import NotebookNode
from nbgrader.preprocessors import Execute

from cpue_helpers.report.kernels import Kernels

from .inside import REPORT

CELLS_WORTH = 4  # A notebook may take as long as this many cells may.
_MOST_OUTPUTS = 100  # of a cell
_SILENT = logging.getLogger(__name__)
_SILENT.disabled = True


@dataclass(frozen=True)
class Limits:
    seconds: int  # for a cell
    gigabytes: float


class _Execute(Execute):
    """Keeps only what a mark depends on, so that endless printing fills no memory."""

    def output(self, outs: list, msg: dict, display_id: Any, cell_index: int) -> Any:
        content = msg["content"]
        matters = msg["msg_type"] in ("error", "execute_result") or REPORT in content.get("data", {})
        matters |= content.get("name") == "stderr" and not any(each.output_type == "stream" for each in outs)
        if matters and len(outs) < _MOST_OUTPUTS:
            return super().output(outs, msg, None, cell_index)
        return None


def _family(client: Execute) -> list[psutil.Process]:
    with suppress(psutil.Error, AttributeError):
        if pid := client.km.provisioner.pid:
            kernel = psutil.Process(pid)
            return [kernel, *kernel.children(recursive=True)]
    return []


@contextmanager
def _watched(client: Execute, seconds: float, gigabytes: float) -> Iterator[list[str]]:
    """Kill a kernel that passes a limit, with all that it started. The list then says why."""
    reasons: list[str] = []
    finished, deadline = threading.Event(), time.monotonic() + seconds

    def watch() -> None:
        while not finished.wait(0.1):
            family, used = _family(client), 0
            for process in family:
                with suppress(psutil.Error):
                    used += process.memory_info().rss
            if used > gigabytes * 1e9:
                reasons.append(f"it used more than {gigabytes:g} GB of memory")
            elif time.monotonic() > deadline:
                reasons.append(f"it ran for more than {seconds:g} seconds")
            for process in family if reasons else ():
                with suppress(psutil.Error):
                    process.kill()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield reasons
    finally:
        finished.set()


def run(kernels: Kernels, cells: list[NotebookNode], folder: Path, limits: Limits, notebooks: int = 1) -> None:
    """Fill in the code cells' outputs. A cell that never finished gets an error which says why."""
    client = _Execute(
        timeout=limits.seconds,
        kernel_name="python3",
        kernel_manager_class=kernels.manager(folder),
        startup_timeout=180,
        shutdown_kernel="immediate",
        store_widget_state=False,
        error_on_timeout={"ename": "Stopped", "evalue": f"it ran for over {limits.seconds} seconds", "traceback": []},
        log=_SILENT,
    )
    done: list[NotebookNode] = []
    client.on_cell_complete = lambda cell, **_: done.append(cell)
    notebook = nbformat.v4.new_notebook()
    notebook.cells = [cell for cell in cells if cell.cell_type == "code" and cell.source.strip()]
    with _watched(client, limits.seconds * CELLS_WORTH * notebooks, limits.gigabytes) as reasons:
        try:
            client.preprocess(notebook, {"metadata": {"path": str(folder)}})
        except Exception as error:  # A kernel can end in many ways, and none may stop the class's marking.
            is_stuck = isinstance(error, TimeoutError)
            reason = f"a cell ran for over {limits.seconds} seconds" if is_stuck else "a cell ended Python"
            for cell in notebook.cells[max(len(done) - 1, 0) :]:
                cell.outputs = [nbformat.v4.new_output("error", ename="Not run", evalue=(reasons or [reason])[0])]


def reports(cell: NotebookNode) -> list[dict[str, Any]]:
    """What `inside` sent from a cell. A student's cell could send anything."""
    found = []
    for output in cell.get("outputs", ()):
        with suppress(KeyError, TypeError, ValueError, RecursionError):
            found.append(dict(json.loads(output["data"][REPORT]["json"])))
    return found


def standard_error(cell: NotebookNode) -> str:
    """A sentence that quotes what a cell wrote to standard error, which fails an nbgrader test; or an empty string."""
    texts = (each.text.strip() for each in cell.get("outputs", ()) if each.output_type == "stream")
    return next((f"The test wrote to standard error, which fails it: {text[:200]}" for text in texts), "")


def failure(cell: NotebookNode) -> str:
    """A sentence that says why a cell failed, or an empty string if it did not."""
    errors = {each.ename: each.evalue[:200] for each in cell.get("outputs", ()) if each.output_type == "error"}
    start = f"The cell that starts `{cell.source.strip().partition(chr(10))[0][:60]}`"
    if "Not run" in errors:
        return f"The notebook stopped before this point: {errors['Not run']}."
    if "Stopped" in errors:
        return f"{start} was stopped, as {errors['Stopped']}."
    return next((f"{start} raised {f'{name}: {text}'.rstrip(': .')}." for name, text in errors.items()), "")
