"""The process in which SQL runs, which is killed if a request passes its limits."""

import json
import os
import pickle
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import psutil
import pyarrow as pa

from cpue_helpers.core import limits


def _watch(process: psutil.Popen, megabytes: int, stopped: list[str], answered: threading.Event) -> None:
    """DuckDB's own limits do not reach inside a single function, so the process is killed when it passes them."""
    deadline = time.monotonic() + limits.SQL_SECONDS
    with suppress(psutil.Error):
        while process.poll() is None and not answered.is_set():
            # On Windows a virtual environment's Python starts the real one as its child.
            family = [process, *(process.children() if sys.platform == "win32" else ())]
            if sum(each.memory_info().rss for each in family) > megabytes * 2**20:
                stopped.append("Out of Memory")
            elif time.monotonic() > deadline:
                stopped.append(f"It ran for over {limits.SQL_SECONDS} seconds, which is the limit. Simplify it.")
            for each in family[::-1] if stopped else ():
                each.kill()
            time.sleep(0.02)


class Worker:
    def __init__(self) -> None:
        command = [sys.executable, "-P", str(Path(__file__).with_name("sql_worker.py")), str(limits.SQL_MEGABYTES)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self.process = psutil.Popen(command, env=os.environ | {"TZ": "UTC", "OPENBLAS_NUM_THREADS": "1"}, **pipes)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(psutil.Error):
            self.process.kill()
        for pipe in (self.process.stdin, self.process.stdout):
            with suppress(OSError):
                pipe.close()
        self.process.wait()

    def ask(self, request: dict[str, Any]) -> tuple[dict[str, Any], pa.Table | None]:
        """The reply, and the result unless that has an `error`."""
        process, stopped, answered = self.process, list[str](), threading.Event()
        given = sum(table.nbytes for table in request["tables"].values()) // 2**20
        megabytes = limits.SQL_MEGABYTES + 2 * given + 300
        threading.Thread(target=_watch, args=(process, megabytes, stopped, answered), daemon=True).start()
        try:
            pickle.dump(request | {"rows": limits.ROWS}, process.stdin, pickle.HIGHEST_PROTOCOL)
            process.stdin.flush()
            reply = json.loads(process.stdout.readline())
            return reply, None if "error" in reply else pa.ipc.open_stream(process.stdout).read_all()
        except (OSError, ValueError, pa.ArrowException) as error:
            return {"error": stopped[0] if stopped else f"DuckDB stopped without an answer ({error})."}, None
        finally:
            answered.set()
