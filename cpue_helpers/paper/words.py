"""Phrases that every part of the paper uses."""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..errors import percent
from ..times import when

if TYPE_CHECKING:
    from ..notebook.account import Source

_ADVICE = re.compile(
    r"(Try|Name|Set|Add|Compare|Check|Look|Use|Expect|Put|Rely|Make sure|Give|Read|Prefer|Trust|Choose|Correct|Keep"
    r"|Form|Remove|Merge|Raise|Consider|To compare|To add)\b|If .*\b(name|set) (it|them|one|`)|.*\b[Nn]otebook\b"
)


def statements(text: str) -> str:
    """A message without its advice, which is for the analyst, and without the marks around its terms."""
    sentences = re.split(r"(?<=[.?])\s+(?=[A-Z`])", re.sub(r", so (rely|use) [^.]*", "", text))
    return re.sub(r"`([^`]+)`", r"\1", " ".join(each for each in sentences if not _ADVICE.match(each)))


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


def in_prose(items: Iterable[object]) -> str:
    """'a, b and c'."""
    *others, last = [str(item) for item in items] or [""]
    return f"{', '.join(others)} and {last}" if others else last


def change_in_words(subject: str, first: float, last: float, ratio: float, lower: float, upper: float) -> str:
    """The answer for a reader who knows no statistics. It claims a change only if the interval excludes none."""
    period = f"from {when(first)} to {when(last)}"
    if np.isnan(lower):
        return f"{subject} went to {percent(ratio)} of its starting level {period}. That has no estimate of error."
    limits = f"{percent(lower)} to {percent(upper)}"
    if lower <= 1 <= upper:
        return (
            f"{subject} shows no clear change {period}: it ends at {percent(ratio)} of its start, and could be at "
            f"{limits}."
        )
    moved = f"fell by {percent(1 - ratio)}" if ratio < 1 else f"rose by {percent(ratio - 1)}"
    return f"{subject} {moved} {period}. Allowing for sampling error, it ends at {limits} of its start."


def trend_in_words(years: pd.Series, values: pd.Series) -> str:
    """Two years can mislead, so the slope through all of them goes beside their ratio."""
    known = values > 0
    if known.sum() < 4:
        return ""
    slope = np.polyfit(years[known] - years[known].mean(), np.log(values[known]), 1)[0]
    return f"A line through the years shown changes by {np.expm1(slope):+z.1%} a year."


def origin(parameter: str, source: "Source") -> str:
    """Where a table came from, and who collected it."""
    text = {"data": "The records were", "compare": "The earlier index was"}.get(parameter, f"The {parameter} table was")
    text += f" built by a query from {in_prose(source.files)}" if source.is_query else f" read from {source.name}"
    if source.simulated:
        text += ", which is simulated"
    if credits := dict.fromkeys(f"{credit} (terms: {terms})" for credit, terms, _ in source.credits):
        text += f", with data collected by {in_prose(credits)}"
    sentences = [f"{text}."]
    if parameter == "data":  # A caution that tells how to use the file is not for the reader.
        sentences += [caution for _, _, caution in source.credits if caution and statements(caution) == caution]
    if source.derived:
        sentences.append(f"The study derived {in_prose(source.derived)} from other columns.")
    return " ".join(sentences)
