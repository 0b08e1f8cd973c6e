"""Years and months from dates, fishing years and month names, however they are spelt."""

import re
import unicodedata
from collections.abc import Callable, Collection
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core.errors import InputError

from . import serials
from .numbers import examples
from .options import ReadOptions

# How month names begin in English, French, German, Spanish, Portuguese, Italian, Dutch and the Nordic languages.
_STEMS = "jan ene gen|feb fev|mar mrz mrt maa maer|apr avr abr|may mai mag mei maj|jun juin giu|jul juil lug"
_STEMS += "|aug aou ago|sep set|oct okt out ott|nov|dec dez dic des"
_MONTHS = {stem: month for month, stems in enumerate(_STEMS.split("|"), 1) for stem in stems.split()}
_ISO = re.compile(r"([0-9]{4})-([0-9]{2})-([0-9]{2})")
_TIME = r"(?i)[T ,_]+(\d{1,2}:\d\d|\d{6}(Z|[-+]|$)).*$"
_FISHING_YEAR = re.compile(r"(\d{4}) ?[-/–_] ?(\d{4}|\d{2})")
_HOUR_APPENDED = r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d([0-5]\d){0,2}"  # as in 202012312359
_LONGEST_GAP = 50  # years. Two-digit years that are further apart are taken to be of two centuries.

Reading = tuple[int, int, int] | None  # year, month and day


def _month_named(word: str) -> int | None:
    plain = unicodedata.normalize("NFKD", word.casefold()).encode("ascii", "ignore").decode()
    return next((month for stem, month in _MONTHS.items() if plain.startswith(stem)), None)


def _each(text: pd.Series, read: Callable[[str], int | None], what: str) -> pd.Series:
    values = text.map({value: read(value) for value in text.dropna().unique()}).astype(float)
    _refuse(text, text.notna() & values.isna(), what)
    return values


def _refuse(text: pd.Series, bad: Any, what: str) -> None:
    if bad.any():
        raise InputError(
            f"Column {text.name!r} holds something that is not {what} in {examples(text[bad])}. Correct it, or list "
            "it under `read: {missing: [...]}` to leave those rows out."
        )


def _whole(text: str) -> int | None:
    found = re.fullmatch(r"(\d)[,. ](\d{3})|(\d{1,9})([.,]0*)?", text)
    return int(found[3] or found[1] + found[2]) if found else None


def _year(text: str) -> int | None:
    if (span := _FISHING_YEAR.fullmatch(text)) and (int(span[2]) - int(span[1])) % 100 == 1:
        return int(span[1])
    return _whole(text)


def are_fishing_years(values: pd.Series) -> bool:
    """Whether years are written as 1998/99."""
    return bool(values.head(100).astype("str").str.strip().str.fullmatch(_FISHING_YEAR).any())


def years(text: pd.Series, earliest: int | None = None) -> pd.Series:
    """Years as numbers. A fishing year such as 1998/99 is known by its first year."""
    values = _each(text, _year, "a year")
    if earliest:
        values = values.mask(values < 100, earliest + (values - earliest) % 100)
    if values.median() > 1000:
        _refuse(text, (values < 1500) | (values > 2200), "a year")
    check_century(values)
    return values


def _has_gap(years: Collection[float]) -> bool:
    return bool(np.diff(np.unique(list(years))).max(initial=0) > _LONGEST_GAP)


def _two_centuries(column: Any) -> InputError:
    return InputError(
        f"Column {column!r} has two-digit years that may be from two centuries. Write them with four digits, or give "
        "the first year of the records, as in `read: {earliest_year: 1985}`."
    )


def check_century(years: pd.Series) -> None:
    """Refuse years such as 98, 99, 0 and 1, which would be put in the wrong order."""
    if years.min() < 100 and _has_gap(years.dropna().unique()):
        raise _two_centuries(years.name)


def months(text: pd.Series) -> pd.Series:
    """Months as 1 to 12, from numbers or names."""
    values = _each(text, lambda value: _whole(value) or _month_named(value), "a month")
    _refuse(text, values > 12, "a month")
    return values


def _valid(year: str, month: int, day: str, earliest: int | None = None) -> Reading:
    number = int(year)
    if len(year) == 2:
        earliest = earliest or date.today().year - 98  # The hundred years then end with next year.
        number = earliest + (number - earliest) % 100
    try:
        return (date(number, month, int(day)).year, month, int(day)) if 1500 < number < 2200 else None
    except (ValueError, OverflowError):
        return None


def _read(text: str, order: str, earliest: int | None = None) -> Reading:
    """One date, if its fields can stand in this order. A four-digit year in front always means year, month, day."""
    if iso := _ISO.fullmatch(text):
        return _valid(iso[1], int(iso[2]), iso[3])
    parts = re.findall(r"[0-9]+", text)
    named = [month for word in re.findall(r"[^\W\d_]+", text) if (month := _month_named(word))]
    if len(parts) == 1 and len(digits := parts[0]) in (7, 8) and not named:
        digits = digits.zfill(8)
        return _valid(digits[:4], int(digits[4:6]), digits[6:]) or _read(
            f"{digits[:2]}-{digits[2:4]}-{digits[4:]}", order
        )
    if named and len(parts) == 1:
        return _valid(parts[0], named[-1], "1") if len(parts[0]) == 4 else None
    if named and len(parts) == 2:
        year, day = parts if len(parts[0]) == 4 or (order == "ymd" and len(parts[1]) < 4) else parts[::-1]
        return _valid(year, named[-1], day, earliest)
    if len(parts) == 2 and 4 in map(len, parts):
        year, month = sorted(parts, key=len, reverse=True)
        return _valid(year, int(month), "1")
    if len(parts) != 3 or named:
        return None
    fields = dict(zip("ymd" if len(parts[0]) == 4 else order, parts))
    return _valid(fields["y"], int(fields["m"]), fields["d"], earliest)


def is_date(text: str) -> bool:
    """Whether the text could be a year or a date, in any order."""
    text = re.sub(_TIME, "", text)
    return _year(text) is not None or any(_read(text, order) for order in ("dmy", "mdy", "ymd"))


def _settle(text: pd.Series, options: ReadOptions, month_matters: bool) -> tuple[dict[str, Reading], bool]:
    """The reading of each date under the one order that fits the whole column, and whether its months are certain."""
    values = text.dropna().unique()
    orders = [options.date_order] if options.date_order else ["dmy", "mdy", "ymd"]
    if pd.Series(values, dtype="str").str.match(r"[0-9]{4}[-/.]").all():  # Every order reads these alike.
        orders = orders[:1]
    readings = [{value: _read(value, order, options.earliest_year) for value in values} for order in orders]
    fitting = [reading for reading in readings if None not in reading.values()]
    if not fitting:
        best = min(readings, key=lambda reading: list(reading.values()).count(None))
        _refuse(text, text.isin([value for value in best if best[value] is None]), "a date in the column's order")

    def span(reading: dict[str, Any]) -> int:
        return int(np.ptp([year for year, *_ in reading.values()])) if reading else 0

    # Days taken for two-digit years scatter over a century. Over a shorter span they could be true years.
    if len(fitting) > 1 and fitting[-1] is readings[-1] and span(fitting[-1]) > max(2 * span(fitting[0]), _LONGEST_GAP):
        fitting.pop()
    for other in fitting[1:]:
        for value, first in fitting[0].items():
            second = other[value]
            if first and second and first[:2] != second[:2] and (month_matters or first[0] != second[0]):
                raise InputError(
                    f"The dates in column {text.name!r} are ambiguous in the order of day, month and year: "
                    f"{value!r} in "
                    f"row {text.index[text == value][0]} can be read in two ways. Set `read: {{date_order: dmy}}`, "
                    "or mdy or ymd."
                )
    found = {reading[0] for reading in fitting[0].values() if reading}
    if not options.earliest_year and _has_gap(found) and not all(re.search(r"\d{4}", value) for value in values):
        raise _two_centuries(text.name)
    months = [[reading and reading[:2] for reading in each.values()] for each in fitting]
    return fitting[0], all(other == months[0] for other in months)


def calendar(
    values: pd.Series,
    options: ReadOptions,
    month_matters: bool,
    excluded_origins: Collection[str],
    stated_years: Callable[[], pd.Series],
) -> tuple[pd.DataFrame, list[str]]:
    """Columns year and, where the dates show them, month and day; and warnings. Text has NaN for its gaps.

    The `stated_years` of the table's own column, or else any dates that are written out, give serial dates an origin.
    """
    if pd.api.types.is_datetime64_any_dtype(values):
        return pd.DataFrame({"year": values.dt.year, "month": values.dt.month, "day": values.dt.day}, dtype=float), []
    text = values.str.replace(_TIME, "", regex=True)
    if text.dropna().str.fullmatch(_HOUR_APPENDED).all():
        text = text.str[:8]
    if not options.date_origin and all(1500 < (_year(value) or 0) < 2200 for value in text.dropna().unique()):
        return years(text).to_frame("year"), []
    serial = text.str.fullmatch(r"-?\d{1,6}([.,]\d+(e0)?)?|\d{9,13}") & ~text.str.fullmatch(
        r"\d\d?\.\d{4}|(19|20)\d\d[01]\d"
    )
    written = text.mask(serial).str.replace(r"^(\d{4})(\d\d)$", r"\1-\2", regex=True)
    readings, certain = _settle(written, options, month_matters)
    table = pd.DataFrame([*readings.values(), (np.nan,) * 3], columns=["year", "month", "day"], dtype=float)
    found = table.iloc[pd.Index(list(readings), dtype="str").get_indexer(written)].set_axis(text.index)
    warnings: list[str] = []
    if serial.any():
        numbers, stated = text[serial].str.replace(",", ".").astype(float), stated_years()
        known = stated if len(stated) else found["year"]
        days, warnings = serials.dated(numbers, options, month_matters, excluded_origins, known)
        _refuse(text[serial], days.isna(), "a date")
        found.loc[serial, "year"], found.loc[serial, "month"] = days.dt.year, days.dt.month
        found.loc[serial, "day"] = days.dt.day
    return (found if certain else found[["year"]]), warnings
