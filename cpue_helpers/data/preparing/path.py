"""The path from a file to its records: what is left after each step, overall and by year."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cpue_helpers.core import labels, limits, tally
from cpue_helpers.core.checks import Quote
from cpue_helpers.core.masking import spelling

COLUMNS = ["step", "records", "vessels", "catch_share"]


@dataclass(frozen=True, eq=False)
class Step:
    """`unnamed` describes the step without the labels that its `name` quotes.

    `losing` counts the vessels that lost records in it. The `fleet` of a first step has every vessel's label.
    """

    name: Quote
    records: int
    vessels: float = np.nan
    catch: float = np.nan
    by_year: pd.DataFrame | None = None
    unnamed: str = ""
    losing: float = np.nan
    fleet: Sequence[str] = ()

    def __getstate__(self) -> dict[str, object]:
        """A pickle leaves the labels behind."""
        return vars(self) | {"fleet": ()}


class Path:
    """Follows the rows of a table that has any of the columns year, catch and vessel, as steps drop them."""

    def __init__(self, earlier: Sequence[Step] = ()) -> None:
        self.steps = list(earlier)

    def start(self, step: str, rows: pd.DataFrame) -> None:
        self._index, self._kept = rows.index, np.ones(len(rows), bool)
        numbers = {
            name: pd.to_numeric(each, errors="coerce") for name, each in rows.reindex(columns=["year", "catch"]).items()
        }
        year, self._years = labels.factorized(
            numbers["year"].astype(float if numbers["year"].hasnans else int), sort=True
        )
        self._year = np.add(year, 1, dtype=np.intp)  # The rows without a year come first.
        self._catch = np.nan_to_num(numbers["catch"].astype(float)) if "catch" in rows else np.nan
        self._vessel, fleet = None, list[str]()
        if "vessel" in rows:
            self._vessel, fleet = vessels_of(rows["vessel"])
        self._record(Quote(step), np.zeros(len(rows), bool))
        self.steps[-1] = replace(self.steps[-1], fleet=fleet)

    def drop(self, step: str | Quote, rows: pd.Index, unnamed: str = "") -> None:
        dropped = self._kept & self._index.isin(rows)
        self._kept &= ~dropped
        self._record(Quote(step) if isinstance(step, str) else step, dropped, unnamed)

    def _vessels(self, rows: np.ndarray) -> tuple[np.ndarray, float]:
        """How many there are among some rows, in each year and in all."""
        if self._vessel is None:
            return np.full(len(self._years), np.nan), np.nan
        if not rows.any():
            return np.zeros(len(self._years), int), 0
        known, n = rows & (self._vessel >= 0), self._vessel.max(initial=0) + 2
        pairs = self._year * n + self._vessel
        year, vessel = np.divmod(_distinct(pairs if known.all() else pairs[known]), n)
        return np.bincount(year, minlength=len(self._years) + 1)[1:], len(set(vessel))

    def _record(self, step: Quote, dropped: np.ndarray, unnamed: str = "") -> None:
        records, catch = (tally.total(self._year, self._kept * each, len(self._years) + 1) for each in (1, self._catch))
        (vessels, all_vessels), (losing, all_losing) = self._vessels(self._kept), self._vessels(dropped)
        yearly = {"records": records[1:].astype(int), "vessels": vessels, "catch": catch[1:], "losing": losing}
        by_year = pd.DataFrame(yearly, pd.Index(self._years.astype(int), name="year"))
        self.steps.append(Step(step, int(records.sum()), all_vessels, catch.sum(), by_year, unnamed, all_losing))


def vessels_of(values: pd.Series) -> tuple[np.ndarray, list[str]]:
    """A number for each record's vessel, which all its spellings share, or -1; and the labels that were found."""
    codes, found = labels.factorized(values)
    names = [labels.tidy(each) for each in found]
    merged = pd.factorize(np.array([spelling(name).lstrip("0") or name for name in names], object))[0]
    return np.append(merged, -1)[codes], names[: 10 * limits.LEVELS]


def _distinct(numbers: np.ndarray) -> np.ndarray:
    """The distinct values among whole numbers from zero. Counting small ones is faster than hashing them."""
    return np.flatnonzero(np.bincount(numbers)) if numbers.max(initial=0) < len(numbers) else pd.unique(numbers)


def overall(steps: Sequence[Step]) -> pd.DataFrame:
    """A row for each step. Shares are of the catch at the first step that has records."""
    whole = next((step.catch for step in steps if step.by_year is not None), np.nan) or np.nan
    return pd.DataFrame([(str(s.name), s.records, s.vessels, s.catch / whole) for s in steps], columns=COLUMNS)


def by_year(steps: Sequence[Step]) -> pd.DataFrame:
    """A row for each step and year, with the records, vessels and share of the catch that are left."""
    counted = [(str(step.name), step.by_year) for step in steps if step.by_year is not None]
    if not counted:
        return pd.DataFrame(columns=["step", "year", *COLUMNS[1:]])
    whole, tables = counted[0][1]["catch"], []
    for name, table in counted:
        table = table.reindex(whole.index.union(table.index), fill_value=0)
        tables.append(table.assign(step=name, catch_share=table["catch"] / whole.where(whole > 0)).reset_index())
    return pd.concat(tables, ignore_index=True)[["step", "year", *COLUMNS[1:]]]
