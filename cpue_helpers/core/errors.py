"""The one error and the one warning that users see, and the phrases that their messages share."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import groupby
from typing import Any

from .times import count_of, seasons_in_year, when


class InputError(ValueError):
    """The data or settings cannot give a trustworthy result. The message names the cause and the next step."""

    def _render_traceback_(self) -> list[str]:
        """Jupyter shows these lines in place of a traceback."""
        return [str(self)]


class CpueWarning(UserWarning):
    """A result was computed, but must be read with the stated caution."""


def listing(items: Iterable[Any], most: int = 8) -> str:
    """'a, b, c and 4 more'."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def spans(numbers: Iterable[Any], most: int = 8) -> str:
    """Years, quarters or months as runs: '2011-2013, 2016' or '2011 Q3 to 2012 Q1'."""
    ordered = sorted({float(number) for number in numbers})
    runs = [[n for _, n in run] for _, run in groupby(enumerate(ordered), lambda pair: count_of(pair[1]) - pair[0])]
    dash = " to " if any(seasons_in_year(time) > 1 for time in ordered) else "-"
    return listing((dash.join(dict.fromkeys([when(run[0]), when(run[-1])])) for run in runs), most)


def count(n: int, noun: str, plural: str = "") -> str:
    """'1 row', '1,200 rows'."""
    return f"{n:,} {noun if n == 1 else plural or noun + 's'}"


def percent(fraction: float) -> str:
    """'45%', but '0.83%' where whole percents would hide the size."""
    return f"{100 * fraction:.2g}%" if 1e-6 < abs(fraction) < 0.02 else f"{fraction:,.0%}"


def suggest(word: str, choices: Iterable[Any]) -> str:
    """A sentence that offers the choices nearest to a word, or all of them when none is near."""
    names = {str(choice).casefold(): str(choice) for choice in choices if str(choice)}
    typed = word.casefold()
    near = get_close_matches(typed, names, n=3) or [n for n in names if len(n) > 2 and (n in typed or typed in n)]
    if near:
        return f"Did you mean {' or '.join(repr(names[name]) for name in near[:3])}?"
    return f"The choices are: {listing(names.values(), 25)}." if names else ""
