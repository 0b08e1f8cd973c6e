"""Showing that a long call is still going, and how far it is.

Work runs inside `Progress`, as a context or as a decorator, and loops through `counted`. The outermost `Progress` has a
thread that writes one line for all of them. So the line appears even while a library has the main thread.
"""

import sys
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import ContextDecorator
from contextvars import ContextVar
from html import escape
from typing import Any, Self, TypeVar

from . import display, report_context
from .threads import stop_if_cancelled

Item = TypeVar("Item")

QUIET_SECONDS, EVERY_SECONDS = 2.0, 1.0
LOG_SECONDS = 10.0  # between lines that cannot be written over
_WIDTH = 79  # of a line in a terminal, which must not wrap


class _Line(threading.Thread):
    """Writes the open `tasks`: as a bar in Jupyter, and in place in a terminal. Both are removed at the end."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.tasks: dict[object, str] = {}
        self.ended = threading.Event()
        self._bar: Any = None

    def run(self) -> None:
        start, pause, is_shown = time.monotonic(), QUIET_SECONDS, False
        is_terminal, is_report = bool(sys.stderr and sys.stderr.isatty()), report_context.is_report()
        while not self.ended.wait(pause):
            tasks, pause, is_shown = list(dict.fromkeys(list(self.tasks.values()))), EVERY_SECONDS, True
            line = f"{time.monotonic() - start:.0f} s: {'; '.join(tasks[:1] + tasks[1:][-2:])}"
            if is_report:
                report_context.send("progress", line)
            elif is_terminal:
                print(f"\r{line:{_WIDTH}.{_WIDTH}}", end="", file=sys.stderr, flush=True)
            elif display.in_ipython():
                self._show({"text/html": f"<progress></progress> {escape(line)}", "text/plain": line})
            else:
                print(line, file=sys.stderr)
                pause = LOG_SECONDS
        if self._bar:
            self._show({"text/html": "", "text/plain": ""})
        elif is_shown and is_terminal and not is_report:
            print(f"\r{'':{_WIDTH}}\r", end="", file=sys.stderr, flush=True)

    def _show(self, forms: dict[str, str]) -> None:
        from IPython.display import display

        if self._bar:
            self._bar.update(forms, raw=True)
        else:
            self._bar = display(forms, raw=True, display_id=True)


_line: ContextVar[_Line | None] = ContextVar("line of progress", default=None)


class Progress(ContextDecorator):
    """A task, such as "Reading the table". Nothing is shown unless the outermost one takes over two seconds."""

    def __init__(self, task: str) -> None:
        self.task = task

    def _recreate_cm(self) -> "Progress":
        return Progress(self.task)  # Each call of a decorated function is a task of its own.

    def __enter__(self) -> Self:
        outer = _line.get()
        self._line = outer or _Line()
        self._line.tasks[self] = self.task
        self._token = None if outer else _line.set(self._line)
        if not outer:
            self._line.start()
        return self

    def __exit__(self, *_: Any) -> None:
        if self._token:
            _line.reset(self._token)
            self._line.ended.set()
            self._line.join()
        del self._line.tasks[self]

    def tell(self, state: str) -> None:
        """Say how far the task is."""
        stop_if_cancelled()
        self._line.tasks[self] = f"{self.task}, {state}"


def counted(items: Collection[Item], name: str) -> Iterator[Item]:
    """Yield the items. Inside a `Progress`, its line then has words such as "fold 2 of 5"."""
    tasks, key = (_line.get() or _Line()).tasks, object()
    try:
        for i, item in enumerate(items, 1):
            stop_if_cancelled()
            tasks[key] = f"{name} {i:,} of {len(items):,}"
            yield item
    finally:
        tasks.pop(key, None)
