"""Telling the user that a long fit is still going."""

import sys
import time

from . import relay

QUIET_SECONDS, EVERY_SECONDS = 8.0, 4.0


class Progress:
    """Says nothing for the first seconds, and then gives a line every few."""

    def __init__(self, task: str) -> None:
        self.task, self.start = task, time.monotonic()
        self.due = self.start + QUIET_SECONDS

    def __call__(self, state: str) -> None:
        if (now := time.monotonic()) < self.due:
            return
        self.due = now + EVERY_SECONDS
        line = f"{self.task}, after {now - self.start:.0f} s: {state}"
        if relay.is_report():
            relay.send("progress", line)
        else:
            print(line, file=sys.stderr)
