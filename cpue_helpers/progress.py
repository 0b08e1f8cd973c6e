"""Telling the user that a long fit is still going."""

import os
import sys
import time
from pathlib import Path

RELAY = "CPUE_PROGRESS_FILE"  # A report's kernels have no terminal. They write here, and the command reads it.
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
        line = f"{self.task}, after {now - self.start:.0f} s: {state}\n"
        if relay := os.environ.get(RELAY):
            with Path(relay).open("a", encoding="utf-8") as file:
                file.write(line)
        else:
            sys.stderr.write(line)
