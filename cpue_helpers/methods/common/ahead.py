"""Making a result's exhibits before its notebook asks for them, on the cores that a report has to spare."""

import multiprocessing
import warnings
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from typing import TYPE_CHECKING

from cpue_helpers.core.exhibits import Figure

if TYPE_CHECKING:
    from .result import Result

_FEWEST = 6  # figures that repay the start of more processes
_figures: Sequence[Figure] = ()  # A forked process inherits them, so they need not be pickled.


def _png(position: int) -> bytes:
    return _figures[position].png


def draw(result: "Result", cores: int) -> None:
    """Whatever fails here is tried again by the cell that shows it, and reported there."""
    global _figures
    with suppress(Exception):
        # The checks wait for the refits, so they come last. No thread is then at work when the process forks.
        topics = sorted(result.topics, key=lambda topic: topic in ("checks", *result._known_kinds()))
        found = [each for topic in topics for each in result.exhibits(topic) if isinstance(each, Figure)]
        found += result._redrawn()
        _figures = sorted(found, key=lambda figure: -figure.grid[0] * figure.grid[1])
        if len(found) >= _FEWEST:
            pool = ProcessPoolExecutor(cores, multiprocessing.get_context("fork"))
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning), pool:
                for figure, png in zip(_figures, pool.map(_png, range(len(found)))):
                    vars(figure)["png"] = png
