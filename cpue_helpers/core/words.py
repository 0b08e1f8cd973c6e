"""Phrases that the methods share."""

from collections.abc import Iterable

import numpy as np

from .errors import percent
from .times import when


def plain(text: str) -> str:
    """For print, without the marks that set a term in code type on a page."""
    return text.replace("`", "")


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


def in_prose(items: Iterable[object]) -> str:
    """'a, b and c'."""
    *others, last = [str(item) for item in items] or [""]
    return f"{', '.join(others)} and {last}" if others else last


def significant(value: float, digits: int = 3) -> str:
    """A number as a sentence gives it: 12345.6 is "12,300"."""
    return f"{float(f'{value:.{digits}g}'):,.12g}"


def change_in_words(subject: str, first: float, last: float, ratio: float, lower: float, upper: float) -> str:
    """The answer for a reader who knows no statistics. It claims a change only if the interval excludes "no change"."""
    period = f"from {when(first)} to {when(last)}"
    if np.isnan(lower):
        return f"{subject} went to {percent(ratio)} of its starting level {period}. That has no standard error."
    limits = f"{percent(lower)} to {percent(upper)}"
    if lower <= 1 <= upper:
        return (
            f"{subject} shows no clear change {period}: it ends at {percent(ratio)} of its start, and could be at "
            f"{limits}."
        )
    moved = f"fell by {percent(1 - ratio)}" if ratio < 1 else f"rose by {percent(ratio - 1)}"
    return f"{subject} {moved} {period}. Allowing for sampling error, it ends at {limits} of its start."
