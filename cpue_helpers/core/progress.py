"""Telling the user that a long fit is still going."""

import sys
import time
from html import escape
from typing import Any, Self

from . import display, report_context

QUIET_SECONDS, EVERY_SECONDS = 8.0, 4.0


class Progress:
    """Says nothing for the first seconds, and then gives a line every few. In Jupyter it is a bar, until it ends."""

    def __init__(self, task: str) -> None:
        self.task, self.start = task, time.monotonic()
        self.due = self.start + QUIET_SECONDS
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.update({"text/html": "", "text/plain": ""}, raw=True)

    def __call__(self, state: str) -> None:
        if (now := time.monotonic()) < self.due:
            return
        self.due = now + EVERY_SECONDS
        line = f"{self.task}, after {now - self.start:.0f} s: {state}"
        if report_context.is_report():
            report_context.send("progress", line)
        elif display.in_ipython():
            self._show({"text/html": f"<progress></progress> {escape(line)}", "text/plain": line})
        else:
            print(line, file=sys.stderr)

    def _show(self, forms: dict[str, str]) -> None:
        from IPython.display import display

        if self._bar:
            self._bar.update(forms, raw=True)
        else:
            self._bar = display(forms, raw=True, display_id=True)
