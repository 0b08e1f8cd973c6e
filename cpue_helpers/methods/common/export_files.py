"""Some indices as one set of files for Stock Synthesis, JABBA and SPiCT, with a README that says what they hold."""

import calendar
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpue_helpers.core.errors import listing, spans
from cpue_helpers.core.formats import csv_bytes

OWN_MONTH = 1000  # Added to a month, it stops Stock Synthesis from moving a fishing fleet's value to mid-season.
FILES = {
    "ss3_index.txt": "Stock Synthesis 3.30: the data file's rows of index observations, with a fleet for each index. "
    "Months are written as 1000 + month, so that a fishing fleet keeps its timing.",
    "jabba_cpue.csv": "JABBA's `cpue`: a column for each index, scaled to a mean of one.",
    "jabba_se.csv": "JABBA's `se`: the standard errors of the logs, in a table of the same shape.",
    "spict.csv": "SPiCT's `obsI`, `timeI` and `stdevfacI`. The last is each index's errors over their mean.",
    "README.txt": "Each index's fleet number, unit, timing and errors, and the years that are left out.",
    "FLAGS.txt": "The failed checks of these indices. Keep it with the other files.",
}


class Row(NamedTuple):
    """A positive value and the standard error of its log. Month 7.0 is six months after the start of the year."""

    year: int
    month: float
    value: float
    se: float
    flag: str = ""


@dataclass(frozen=True)
class Exported:
    """An index as it is exported. `yearly` has a row a year, for JABBA. `name` and `fleet` are the user's, if given.

    The series whose values are `comparable`, and in one unit, keep their sizes relative to each other in every file.
    """

    name: str
    rows: Sequence[Row]
    yearly: Sequence[Row]
    unit: str = ""
    region: str = ""
    fleet: int | None = None
    comparable: bool = False
    year_start: int | None = 1  # the calendar month, if it is known
    catch_years: Sequence[int] = ()
    simulated: bool = False
    notes: Sequence[str] = ()
    flags: Sequence[str] = ()
    age: int | None = None  # if it is the index of one age
    is_plus: bool = False


def saved(series: Sequence[Exported]) -> bytes:
    """As JSON without keys, so that masking a label in it can change only its text."""
    return json.dumps([list(vars(each).values()) for each in series], ensure_ascii=False).encode()


def loaded(content: bytes) -> list[Exported]:
    return [
        Exported(name, [Row(*row) for row in rows], [Row(*row) for row in yearly], *rest)
        for name, rows, yearly, *rest in json.loads(content)
    ]


def with_headers(series: Sequence[Exported]) -> list[Exported]:
    """Each with a name that R leaves alone, and that no other has."""
    names: list[str] = []
    for each in series:
        name = re.sub(r"\W+", "_", f"{each.name} {each.region}".strip() or "index")
        name = stem = re.sub(r"^(?![^\W\d_])|^(?=(Year|NA)$)", "I_", name)
        for i in range(2, len(series) + 2):
            name = f"{stem}_{i}" if name in names else name
        names.append(name)
    return [replace(each, name=name, region="") for each, name in zip(series, names)]


def _described(each: Exported) -> list[str]:
    if not each.rows:
        return [f"{each.name}: fleet {each.fleet}. It gave no values to export, so no file has it."]
    return [f"{each.name}: fleet {each.fleet}. Unit: {each.unit}.", *(f"  {note}" for note in each.notes)]


def stock_synthesis(series: Sequence[Exported], notes: Sequence[str] = ()) -> str:
    """The block of index observations in a 3.30 data file. A year's flag follows it as a comment."""
    comments = [*notes, *(line for each in series for line in _described(each))]
    lines = [f"# {' '.join(text.split())}" for text in comments] + ["#_year month fleet obs se"]
    for each in series:
        for year, month, value, se, flag in each.rows:
            comment = f" # {' '.join(flag.split())}" if flag else ""
            lines.append(f"{year} {OWN_MONTH + month:g} {each.fleet} {value:.8g} {se:.8g}{comment}")
    return "\n".join([*lines, "-9999 0 0 0 0", ""])


def _jabba_years(series: Sequence[Exported]) -> pd.RangeIndex:
    """From the first year of the catch to its last, if those are given; or else those of the indices."""
    years = [year for each in series for year in each.catch_years]
    years = years or [row.year for each in series for row in each.yearly]
    return pd.RangeIndex(min(years, default=0), max(years, default=-1) + 1, name="Year")


def trimmed(series: Sequence[Exported]) -> Iterator[str]:
    """A note on each index of which JABBA's files lack some or all."""
    years = _jabba_years(series)
    for each in series:
        if each.rows and not each.yearly:
            yield f"JABBA has no seasons, and {each.name} has no yearly form, so its files lack that index."
        if outside := [row.year for row in each.yearly if row.year not in years]:
            yield f"JABBA's files leave out {spans(outside, 999)} of {each.name}, outside `catch_years`."


def jabba(series: Sequence[Exported]) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The indices and their errors as two tables of one shape, and notes on them. They may have no index's column.

    Their rows are the years of the catch, and their values have a mean of one, as JABBA's q cannot exceed 1,000.
    """
    of_catch = {(min(each.catch_years), max(each.catch_years)) for each in series if each.catch_years}
    years, notes = _jabba_years(series), list(trimmed(series))
    values, errors = pd.DataFrame(index=years), pd.DataFrame(index=years)
    scales: dict[tuple[str, str], list[str]] = {}
    for each in series:
        if any(row.year in years for row in each.yearly):
            table = pd.DataFrame(each.yearly).set_index("year").reindex(years)
            values[each.name], errors[each.name] = table["value"], table["se"]
            scales.setdefault((each.unit, "" if each.comparable else each.name), []).append(each.name)
    for names in scales.values():
        values[names] /= (mean := np.nanmean(values[names]))
        together = ", which keeps their relative sizes" if names[1:] else ""
        notes.append(f"For JABBA, the values of {listing(names, 999)} are divided by their mean, {mean:.6g}{together}.")
    if len(of_catch) > 1:
        notes.append(f"The sections' `catch_years` differ, so JABBA's files span them all: {spans(years)}.")
    elif scales and not of_catch:
        notes.append(
            f"JABBA's rows must be the years of its catch. These are {spans(years)}; for others, set "
            "`exports: {catch_years: FIRST-LAST}`."
        )
    return values.reset_index(), errors.reset_index(), notes


def spict(series: Sequence[Exported]) -> pd.DataFrame:
    """Observations, their times, and each index's errors scaled to a mean of one; in one long table."""
    rows = pd.concat([pd.DataFrame(each.rows).assign(name=each.name) for each in series if each.rows])
    return pd.DataFrame(
        {
            "name": rows["name"],
            "obsI": rows["value"],
            "timeI": rows["year"] + (rows["month"] - 1) / 12,
            "stdevfacI": rows["se"] / rows.groupby("name")["se"].transform("mean"),
        }
    )


def _flags(series: Sequence[Exported]) -> str:
    """A note to stand beside the formats that have no comments; or nothing, if no index is flagged."""
    lines, flagged = [], [each for each in series if each.rows]
    texts = dict.fromkeys(text for each in flagged for text in each.flags)
    owners = {text: listing([each.name for each in flagged if text in each.flags], 999) for text in texts}
    for names in dict.fromkeys(owners.values()):
        lines += [f"{names}:", *(f"  {text}" for text in texts if owners[text] == names), ""]
    opening = "These indices are flagged. JABBA's and SPiCT's files cannot say so themselves.\n"
    return "\n".join([opening, *lines]) if lines else ""


def cautions(series: Sequence[Exported]) -> Iterator[str]:
    """What keeps some indices from going into one assessment as they are."""
    starts = {each.name: each.year_start for each in with_headers(series) if each.rows}
    if len(set(starts.values())) > 1:
        each_start = [
            f"{name} in {calendar.month_name[at] if at else 'an unknown month'}" for name, at in starts.items()
        ]
        yield (
            f"These indices' years start in different months ({listing(each_start, 999)}), so their times are not in "
            "one calendar. Give every section the assessment's `read: {year_start_month: ...}`."
        )


def files(series: Sequence[Exported], notes: Sequence[str] = (), is_alone: bool = False) -> dict[str, bytes]:
    """By name; or none, if no series has a value. The spict.csv of an index that `is_alone` has no column of names."""
    if not any(each.rows for each in series):
        return {}
    notes = [*(["Simulated data"] if any(each.simulated for each in series) else []), *notes, *cautions(series)]
    series = with_headers(series)
    found = {"ss3_index.txt": stock_synthesis(series, notes).encode()}
    values, errors, of_jabba = jabba(series)
    if len(values.columns) > 1:
        found |= {"jabba_cpue.csv": csv_bytes(values), "jabba_se.csv": csv_bytes(errors)}
    found["spict.csv"] = csv_bytes(spict(series).drop(columns=["name"] if is_alone else []))
    in_r = 'as.list(read.csv("spict.csv"))'
    if not is_alone:
        in_r = 'with(read.csv("spict.csv"), lapply(data.frame(obsI, timeI, stdevfacI), split, match(name, name)))'
    parts = [
        notes,
        [f"{name}  {text}" for name, text in FILES.items() if name in found],
        *map(_described, series),
        [*of_jabba, f"For SPiCT, in R: inp <- {in_r}"],
    ]
    texts = {"README.txt": "\n\n".join("\n".join(part) for part in parts if part) + "\n", "FLAGS.txt": _flags(series)}
    return found | {name: text.encode() for name, text in texts.items() if text}
