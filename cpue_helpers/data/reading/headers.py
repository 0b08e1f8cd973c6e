"""Finding a table's header row, and the header that a name stands for."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache

from cpue_helpers.core import labels
from cpue_helpers.core.errors import InputError, listing

_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]\s*$")
_NUMBER = re.compile(r"[-+]?[\d.,:/ -]*\d(e[-+]?\d+)?", re.IGNORECASE)


@lru_cache(maxsize=10_000)
def _loose(header: str) -> str:
    return re.sub(r"[\s_]+", "", labels.key(header))


@lru_cache(maxsize=10_000)
def _letters(header: str) -> str:
    return re.sub(r"[\W_]+", "", labels.key(header))


def _without_unit(header: str) -> str:
    return _letters(_UNIT.sub("", header))


@lru_cache(maxsize=256)
def _positions(headers: tuple[str, ...], form: Callable[[str], str]) -> dict[str, list[int]]:
    """The positions of some headers, by a form of each. A table may have hundreds, and each is looked up often."""
    found: dict[str, list[int]] = {}
    for i, header in enumerate(headers):
        found.setdefault(form(header), []).append(i)
    return found


def matches(name: str, headers: Sequence[str]) -> list[int]:
    """Positions of the headers that a name fits best: as typed, then ignoring case, spaces, punctuation and a unit."""
    headers = tuple(headers)
    for of_name, form in ((str.strip, str.strip), (_loose, _loose), (_letters, _letters), (_letters, _without_unit)):
        if of_name(name) and (found := _positions(headers, form).get(of_name(name))):
            return list(found)
    return []


def find(name: str, headers: Sequence[str]) -> int | None:
    """The position of the one header that a name fits."""
    found = matches(name, headers)
    if len(found) > 1:
        raise InputError(
            f"{name!r} fits several headers: {listing(f'{headers[i]!r} (column {i + 1})' for i in found)}. "
            "Name one exactly under `columns`, or rename the others."
        )
    return found[0] if found else None


def score(cells: Sequence[str], wanted: Sequence[str]) -> int:
    """How many of a row's cells are wanted headers."""
    forms = {_letters(name) for name in wanted} - {""}
    return len(forms & {_letters(form) for cell in cells for form in (cell, _UNIT.sub("", cell))})


def is_words(cells: Sequence[str]) -> bool:
    """Whether a row could be a header: several names, and no number."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    return len(filled) > 1 and not any(_NUMBER.fullmatch(cell) for cell in filled)


def header_position(rows: Sequence[Sequence[str]], wanted: Sequence[str]) -> int:
    """The header among a file's first rows: the one with most wanted names, else the first full row of words."""
    filled = [[cell.strip() for cell in row if cell.strip()] for row in rows]
    widths = Counter(len(cells) for cells in filled if cells)
    usual = max(widths, key=lambda width: (widths[width], width), default=0)

    wordy = [sum(not _NUMBER.fullmatch(cell) for cell in cells) > 0.75 * len(cells) for cells in filled]
    # A word that recurs among the rows of numbers is a value, even if a column could have that name.
    among_numbers = {tuple(cells) for cells, words in zip(filled, wordy) if not words}
    rows_with = Counter(cell for cells in among_numbers for cell in set(cells))

    def merit(i: int) -> tuple[int, bool, bool, int]:
        full, words = len(filled[i]) >= max(usual - 1, min(usual, 2), 1), wordy[i]
        names = filled[i] if words else [cell for cell in filled[i] if rows_with[cell] < 2]
        return (score(names, wanted) * (words or full), full and words, len(filled[i]) >= usual, -i)

    return max(range(len(rows)), key=merit, default=0)
