"""What the benchmarks share: clocks, a scratch folder, and the rows of docs/performance.md."""

import signal
import tempfile
import time
from pathlib import Path

import numpy as np

SCRATCH = tempfile.TemporaryDirectory()
FOLDER = Path(SCRATCH.name)
PAGE = Path(__file__).parents[2] / "docs/performance.md"
ROWS = {}  # those printed so far, by their first cell
ENOUGH_SECONDS, MOST_RUNS = 2.5, 7


def timed(work, clock=time.perf_counter, enough=ENOUGH_SECONDS):
    """The median seconds of as many runs as fill `enough` seconds, up to seven. Of two runs, the faster counts."""
    seconds = []
    while len(seconds) < MOST_RUNS and (not seconds or sum(seconds) < enough):
        start = clock()
        work()
        seconds.append(clock() - start)
    return sorted(seconds)[(len(seconds) - 1) // 2]


def longest_wait(work):
    """The longest time for which some work keeps Python from handling a signal, such as Ctrl-C."""
    moments = [time.perf_counter()]
    before = signal.signal(signal.SIGALRM, lambda *_: moments.append(time.perf_counter()))
    signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
    try:
        work()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    return np.diff([*moments, time.perf_counter()]).max()


def figure(value):
    return f"{value:.0f}" if value >= 9.95 else f"{value:.1f}" if value >= 0.995 else f"{value:.2g}"


def in_seconds(value):
    return f"{figure(value)} s"


def row(*cells):
    ROWS[cells[0]] = line = f"| {' | '.join(cells)} |".replace("|  |", "| |")
    print(line, flush=True)


def show(task, ours, peer, theirs, note=""):
    row(task, in_seconds(ours), peer, in_seconds(theirs), figure(ours / theirs), note)


def write_page():
    """Put each printed row in the place of the page's row for the same task. A new task follows the one before it."""
    lines, at = PAGE.read_text(encoding="utf-8").split("\n"), None
    for task, line in ROWS.items():
        if same := [i for i, each in enumerate(lines) if each.startswith(f"| {task} |")]:
            lines[at := same[0]] = line
        else:
            lines.insert(at := len(lines) if at is None else at + 1, line)
    PAGE.write_text("\n".join(lines), encoding="utf-8")
