"""The path from a file to its records: what is left after each step, overall and by year."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Quote

COLUMNS = ["step", "records", "vessels", "catch_share"]


@dataclass(frozen=True, eq=False)
class Step:
    """`unnamed` describes the step without the labels that its `name` quotes."""

    name: Quote
    records: int
    vessels: float = np.nan
    catch: float = np.nan
    by_year: pd.DataFrame | None = None
    unnamed: str = ""


class Path:
    """Follows the rows of a table that has any of the columns year, catch and vessel, as steps drop them."""

    def __init__(self, earlier: Sequence[Step] = ()) -> None:
        self.steps = list(earlier)

    def start(self, step: str, rows: pd.DataFrame) -> None:
        self._index, self._kept = rows.index, np.ones(len(rows), bool)
        numbers = rows.reindex(columns=["year", "catch"]).apply(pd.to_numeric, errors="coerce").astype(float)
        self._year, self._years = pd.factorize(numbers["year"], sort=True)
        self._year += 1  # The rows without a year come first.
        self._catch = np.nan_to_num(numbers["catch"]) if "catch" in rows else np.nan
        self._vessel = pd.factorize(rows["vessel"])[0] if "vessel" in rows else None
        self._record(Quote(step))

    def drop(self, step: str | Quote, rows: pd.Index, unnamed: str = "") -> None:
        self._kept &= ~self._index.isin(rows)
        self._record(Quote(step) if isinstance(step, str) else step, unnamed)

    def _record(self, step: Quote, unnamed: str = "") -> None:
        records, catch = (np.bincount(self._year, self._kept * each, len(self._years) + 1) for each in (1, self._catch))
        vessels, all_vessels = np.full(len(records), np.nan), np.nan
        if self._vessel is not None:
            known, n = self._kept & (self._vessel >= 0), self._vessel.max(initial=0) + 2
            pairs = self._year * n + self._vessel
            year, vessel = np.divmod(_distinct(pairs if known.all() else pairs[known]), n)
            vessels, all_vessels = np.bincount(year, minlength=len(records)), len(set(vessel))
        yearly = {"records": records[1:].astype(int), "vessels": vessels[1:], "catch": catch[1:]}
        by_year = pd.DataFrame(yearly, pd.Index(self._years.astype(int), name="year"))
        self.steps.append(Step(step, int(records.sum()), all_vessels, catch.sum(), by_year, unnamed))


def _distinct(numbers: np.ndarray) -> np.ndarray:
    """Of whole numbers from zero. Small ones are tallied sooner than they are hashed."""
    return np.flatnonzero(np.bincount(numbers)) if numbers.max(initial=0) < len(numbers) else pd.unique(numbers)


def overall(steps: Sequence[Step]) -> pd.DataFrame:
    """A row for each step. Shares are of the catch at the first step that has records."""
    whole = next((step.catch for step in steps if step.by_year is not None), np.nan) or np.nan
    return pd.DataFrame([(str(s.name), s.records, s.vessels, s.catch / whole) for s in steps], columns=COLUMNS)


def by_year(steps: Sequence[Step]) -> pd.DataFrame:
    """The same for each year."""
    counted = [(str(step.name), step.by_year) for step in steps if step.by_year is not None]
    if not counted:
        return pd.DataFrame(columns=["step", "year", *COLUMNS[1:]])
    whole, tables = counted[0][1]["catch"], []
    for name, table in counted:
        table = table.reindex(whole.index.union(table.index), fill_value=0)
        tables.append(table.assign(step=name, catch_share=table["catch"] / whole.where(whole > 0)).reset_index())
    return pd.concat(tables, ignore_index=True)[["step", "year", *COLUMNS[1:]]]
