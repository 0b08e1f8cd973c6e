"""Indices at age as a Lowestoft tuning file and as a long table, and compositions as rows for Stock Synthesis."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpue_helpers.core.errors import listing, spans
from cpue_helpers.core.formats import csv_bytes

from .export_files import OWN_MONTH, Exported

SAVED = "exports/ages.json"  # a section's series, one for each age, from which a report makes its own file
SAVED_COMPOSITIONS = "exports/compositions.json"  # which a report writes again, under its own fleet numbers
SERIES = "series_at_age"  # the table that a structural regression takes
FILES = {
    "lowestoft.dat": "The indices at age, as a tuning file for SAM (`read.ices`) and FLR (`readFLIndices`).",
    "lowestoft_se.csv": "The standard error of the log of each of its values.",
    "lowestoft.txt": "Each fleet's unit, timing, plus group, gaps and flags, as that format has no comments.",
}


def _fleets(series: Sequence[Exported]) -> dict[str, list[Exported]]:
    """The ages of each name that have values, under a name that SAM and FLCore both read and that no other has."""
    given: dict[str, list[Exported]] = {}
    for each in (each for each in series if each.yearly):
        given.setdefault(each.name, []).append(each)
    found: dict[str, list[Exported]] = {}
    for name, ages in given.items():
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        stem = re.sub(r"^(?![A-Za-z])|^(?=NA$)", "I_", re.sub(r"\W+", "_", plain).strip("_") or "index")
        choices = (stem if i == 1 else f"{stem}_{i}" for i in count(1))
        found[next(each for each in choices if each not in found)] = sorted(ages, key=lambda each: each.age or 0)
    return found


def _rows(ages: Sequence[Exported]) -> pd.DataFrame:
    return pd.concat([pd.DataFrame(each.yearly).assign(age=each.age) for each in ages], ignore_index=True)


def _described(name: str, ages: Sequence[Exported], values: pd.DataFrame) -> list[str]:
    last = ages[-1]
    notes = [f"The last age, {last.age}, is {'a' if last.is_plus else 'not a'} plus group."]
    if not last.comparable:
        notes.append(
            "Each age is on its own relative scale, so give each its own catchability. To keep their relative sizes, "
            "set `exports: {value: estimate}`."
        )
    if len(years := values.index[values.isna().all(axis="columns")]):
        notes.append(f"It has no values in {spans(years, 999)}, which are written as NA.")
    if len(lacking := values.columns[values.isna().all()]):
        notes.append(f"It has no values at age {listing(lacking, 999)}, which are written as NA.")
    if zeros := [f"age {age} in {spans(own.index[own == 0], 999)}" for age, own in values.items() if (own == 0).any()]:
        notes.append(f"SAM takes a zero as missing. The zeros are: {'; '.join(zeros)}.")
    for kind, texts in (("", [each.notes for each in ages]), ("Flag: ", [each.flags for each in ages])):
        for text in dict.fromkeys(text for own in texts for text in own):
            owners = [each.age for each, own in zip(ages, texts) if text in own]
            notes.append(f"{kind}{text}" + ("" if len(owners) == len(ages) else f" (Age {listing(owners, 999)}.)"))
    return [f"{name}. Unit: {last.unit}.", *(f"  {note}" for note in notes), ""]


def lowestoft(series: Sequence[Exported], notes: Sequence[str] = ()) -> dict[str, bytes]:
    """The tuning file and those that go with it, by name; or none, if no series has a value."""
    if not (fleets := _fleets(series)):
        return {}
    title = "Indices at age" + (" (simulated data)" if any(each.simulated for each in series) else "")
    lines, about, errors = [title, str(100 + len(fleets))], [title, *notes, ""], []
    for name, ages in fleets.items():
        rows = _rows(ages)
        years, columns = (range(rows[key].min(), rows[key].max() + 1) for key in ("year", "age"))
        values = rows.pivot(index="year", columns="age", values="value").reindex(index=years, columns=columns)
        time = (rows["month"].mean() - 1) / 12
        lines += [name, f"{years[0]} {years[-1]}", f"1 1 {time:.3f} {time:.3f}", f"{columns[0]} {columns[-1]}"]
        lines += [" ".join(["1", *("NA" if np.isnan(x) else f"{x:.8g}" for x in row)]) for row in values.to_numpy()]
        about += _described(name, ages, values)
        errors.append(rows.assign(fleet=name, se_log=rows["se"])[["fleet", "year", "age", "se_log"]])
    return {
        "lowestoft.dat": "\n".join([*lines, ""]).encode(),
        "lowestoft_se.csv": csv_bytes(pd.concat(errors)),
        "lowestoft.txt": "\n".join(about).encode(),
    }


def as_table(series: Sequence[Exported], role: str) -> pd.DataFrame:
    """Some series as a structural regression takes them. A plus group is labelled as in 6+, so it meets no true age."""
    rows = [
        ("stock", each.name or role, role, f"{each.age}{'+' * each.is_plus}", row.year, row.value, row.se**2)
        for each in series
        for row in each.yearly
    ]
    table = pd.DataFrame(rows, columns=["stock", "fleet", "role", "age", "year", "index", "survey_variance"])
    return table.assign(
        survey_variance=table["survey_variance"].where((table["survey_variance"] > 0) & (role == "survey"))
    )


class ExportedComposition(NamedTuple):
    """A survey's proportions at `kind`, "length" or "age". A row has a year, its sample size, and then the proportions:
    for each of the `bins`, or for females and then males if it `is_by_sex`."""

    kind: str
    is_by_sex: bool
    bins: list[float]
    rows: list[list[float]]
    month: float
    notes: list[str]

    @property
    def stem(self) -> str:
        """The name of its file, without the extension."""
        return f"ss3_{self.kind}s{'_by_sex' * self.is_by_sex}"

    def stock_synthesis(self, fleet: int, note: str = "") -> bytes:
        """The bins and rows of composition of a 3.30 data file."""
        fields = {"month": f"{OWN_MONTH + self.month:g}", "fleet": fleet, "sex": 3 if self.is_by_sex else 0, "part": 0}
        fields |= {"ageerr": 1, "Lbin_lo": -1, "Lbin_hi": -1} if self.kind == "age" else {}
        lines = [f"# {' '.join(text.split())}" for text in (*self.notes, note) if text]
        lines.append(f"{len(self.bins)} #_N_{self.kind}_bins; their lower bounds follow")
        lines.append(" ".join(f"{each:g}" for each in self.bins))
        lines.append(f"#_year {' '.join(fields)} Nsamp datavector{'(female-male)' if self.is_by_sex else ''}")
        for year, size, *shares in self.rows:
            values = [f"{year:.0f}", *fields.values(), f"{size:.4g}", *(f"{each:.6g}" for each in shares)]
            lines.append(" ".join(map(str, values)))
        width = len(fields) + 1 + len(self.bins) * (1 + self.is_by_sex)
        return "\n".join([*lines, "-9999" + " 0" * width, ""]).encode()
