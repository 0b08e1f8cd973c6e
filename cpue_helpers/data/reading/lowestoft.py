"""Lowestoft tuning files: a title, a fleet count, then one block of effort and catch at age for each fleet."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import pandas as pd

from cpue_helpers.core import limits
from cpue_helpers.core.errors import InputError

Line = tuple[int, list[str]]
_MISSING = {"na", "nan", "n/a", "-", "."}
_MAX_AGE = 200
_NO_AGES = range(-1, 0)


def _lines(text: str) -> list[Line]:
    """The words of each line that has any. Commas separate them if they separate a pair of years."""
    commas = re.search(r"^\W*\d{4} *, *\d{4}\W*$", text, re.MULTILINE)
    separators = r'[\s;",]+' if commas else r'[\s;"]+'
    lines = (
        (number, re.sub(separators, " ", line).split())
        for number, line in enumerate(text.replace("−", "-").split("\n"), 1)
    )
    return _without_comments([(number, words) for number, words in lines if words])


def _without_comments(lines: list[Line]) -> list[Line]:
    """A line that starts with # is a comment, unless it stands where a fleet would otherwise have no name."""
    places = [i for i, (_, words) in enumerate(lines) if not words[0].startswith("#")]
    plain = [lines[i] for i in places]
    count = next((at for at, (_, words) in enumerate(plain[:6]) if re.fullmatch(r"1\d\d", words[0])), None)
    names = [
        following - 1
        for at, (place, following) in enumerate(pairwise(places))
        if following > place + 1
        and (at == count or (len(plain[at][1]) > 1 and _is_row(plain[at][1][:2])))
        and _starts_block(plain, at)
        and len(plain[at + 1][1]) != len(plain[at + 2][1])
    ]
    return [lines[i] for i in sorted(places + names)]


def _is_row(words: list[str]) -> bool:
    return all(_number(word) is not None for word in words)


def _number(word: str) -> float | None:
    if word.lower() in _MISSING:
        return math.nan
    if not re.fullmatch(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][-+]?[0-9]{1,2})?", word):
        return None
    return float(word.lower().replace(",", ".").replace("d", "e"))


def _range(words: list[str], low: int, high: int) -> range | None:
    first, last = ([_number(word) for word in words[:2]] + [None, None])[:2]
    if first is None or last is None or not low <= first <= last <= high or first % 1 or last % 1:
        return None
    return range(int(first), int(last) + 1)


def _ages(words: list[str]) -> range | None:
    """As SAM reads them: a negative first age means that the series has none, whatever the last."""
    first, last = ([_number(word) for word in words[:2]] + [None, None])[:2]
    return _NO_AGES if first is not None and last is not None and first < 0 else _range(words, 0, _MAX_AGE)


def _starts_block(lines: list[Line], at: int) -> bool:
    """Whether the line is a fleet's name: years, four season fields and ages follow it."""
    if at + 3 >= len(lines) or not _range(lines[at + 1][1], 1800, 2200):
        return False
    return len(lines[at + 2][1]) >= 4 and _ages(lines[at + 3][1]) is not None


def looks_like(text: str) -> bool:
    """Whether text opens as a tuning file does: near the top, a line with just two years, or just a fleet count."""
    lines = _lines(text[:5000])[:6]
    bare = [words for _, words in lines if len(words) < 3 or _number(words[2]) is None]
    return any(_range(words, 1800, 2200) or (len(words) == 1 and re.fullmatch(r"1\d\d", words[0])) for words in bare)


def parse(text: str) -> tuple[pd.DataFrame, list[str]]:
    """A long table of fleet, year, age and index (NaN where missing), indexed by line; and warnings."""
    lines = _lines(text)
    heads = [i for i in range(min(len(lines), 7)) if _starts_block(lines, i)]
    counts = [i for i, (_, words) in enumerate(lines[:6]) if re.fullmatch(r"1?\d?\d", words[0]) and len(words) == 1]
    if not heads and not counts:
        raise InputError("A Lowestoft file opens with a title, then a line with 100 plus the number of fleets. Add it.")
    # SAM ignores the count, so its files hold any number there, or none.
    at = min([*heads, *(i + 1 for i in counts if i not in heads and not (heads and heads[0] < i + 4))])
    is_counted = at > 0 and re.fullmatch(r"1?\d?\d", lines[at - 1][1][0]) is not None
    declared, counted = int(lines[at - 1][1][0]) % 100 if is_counted else 0, at - 1
    rows: list[tuple[int, str, int, float, float]] = []
    seen, warnings = Counter[str](), []
    while at < len(lines):
        if seen and seen.total() >= declared and not any(_is_row(words[:2]) for _, words in lines[at:]):
            warnings.append(f"The text after the last fleet, from line {lines[at][0]}, was taken for a note.")
            break
        name = " ".join(lines[at][1])
        seen[name] += 1
        if seen[name] > 1:
            warnings.append(
                f"The fleet name {name!r} is used again at line {lines[at][0]}; that block is '{name} ({seen[name]})'."
            )
            name = f"{name} ({seen[name]})"
        limits.at_most(seen.total(), limits.SERIES, "fleets", "Split the file.")
        years, ages = _heading(lines, at, name)
        rows += _block(lines, at + 4, name, years, ages)
        at += 4 + len(years)
        if at < len(lines) and not _starts_block(lines, at) and _is_row(lines[at][1][:2]):
            raise _broken(name, lines[at][0], f"it has more rows than its years {years[0]}-{years[-1]}")
    if not rows:
        raise InputError("It holds no fleet. After the fleet count comes a fleet's name, then its years.")
    if is_counted and declared != seen.total():
        warnings.append(
            f"Line {lines[counted][0]} declares {declared} fleets, but the file holds {seen.total()}. All were read."
        )
    return pd.DataFrame(rows, columns=["line", "fleet", "year", "age", "index"]).set_index("line"), warnings


def _broken(fleet: str, line: int, fault: str) -> InputError:
    return InputError(f"Fleet {fleet[:60]!r}, line {line}: {fault}. Correct that block.")


def _heading(lines: list[Line], at: int, name: str) -> tuple[range, range]:
    if at + 3 >= len(lines):
        raise _broken(name, lines[-1][0], "the file ends before the fleet's years, season and ages")
    if not (years := _range(lines[at + 1][1], 1800, 2200)):
        raise _broken(name, lines[at + 1][0], "expected the first and last year")
    if len(season := lines[at + 2][1]) < 4 or any(_number(word) is None for word in season[:4]):
        raise _broken(name, lines[at + 2][0], "expected two codes, then the start and end of the season")
    if not (ages := _ages(lines[at + 3][1])):
        raise _broken(name, lines[at + 3][0], "expected the first and last age, or -1 -1 for none")
    return years, ages


def _block(
    lines: list[Line], at: int, name: str, years: range, ages: range
) -> Iterator[tuple[int, str, int, float, float]]:
    for i, year in enumerate(years, at):
        if i >= len(lines) or (_starts_block(lines, i) and len(lines[i + 1][1]) != len(lines[i][1])):
            fault = f"it ends after {i - at} of the {len(years)} rows for {years[0]}-{years[-1]}"
            raise _broken(name, lines[min(i, len(lines) - 1)][0], fault)
        line, words = lines[i]
        values = [value for word in words[: len(ages) + 1] if (value := _number(word)) is not None]
        if len(values) <= len(ages):
            raise _broken(
                name, line, f"the row for {year} must hold effort, then {len(ages)} catches, as numbers or NA"
            )
        effort, *catches = values
        for age, catch in zip(ages, catches):
            yield (
                line,
                name,
                year,
                age if age >= 0 else math.nan,
                catch / effort if effort > 0 and catch >= 0 else math.nan,
            )
