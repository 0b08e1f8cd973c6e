"""The path from a file to its records: what each step kept, overall and by year."""

import numpy as np
import pandas as pd

COLUMNS = ["step", "records", "vessels", "catch_share"]


class Path:
    """Follows the rows of a table that has any of the columns year, catch and vessel, as steps drop them."""

    def __init__(self, earlier: list[tuple[str, int]]) -> None:
        self._overall: list[tuple] = [(step, rows, np.nan, np.nan) for step, rows in earlier]
        self._by_year: list[pd.DataFrame] = []

    def start(self, step: str, rows: pd.DataFrame) -> None:
        self._index, self._kept = rows.index, np.ones(len(rows), bool)
        year = rows["year"] if "year" in rows else pd.Series(np.nan, rows.index)
        self._year, self._years = pd.factorize(year, sort=True)
        self._year += 1  # The rows without a year come first.
        self._catch = np.nan_to_num(rows["catch"].to_numpy(float)) if "catch" in rows else None
        self._vessel = pd.factorize(rows["vessel"])[0] if "vessel" in rows else None
        self._whole = self._count(self._catch)
        self._record(step)

    def drop(self, step: str, rows: pd.Index) -> None:
        self._kept &= ~self._index.isin(rows)
        self._record(step)

    def _count(self, values: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(self._year, self._kept if values is None else self._kept * values, len(self._years) + 1)

    def _record(self, step: str) -> None:
        records = self._count().astype(int)
        vessels, share = np.full((2, len(records)), np.nan)
        all_vessels = all_share = np.nan
        if self._vessel is not None:
            known = self._kept & (self._vessel >= 0)
            year, vessel = np.divmod(
                pd.unique(self._year[known] * (n := self._vessel.max() + 2) + self._vessel[known]), n
            )
            vessels, all_vessels = np.bincount(year, minlength=len(records)), len(set(vessel))
        if self._catch is not None and self._whole.sum() > 0:
            catch = self._count(self._catch)
            share, all_share = catch / np.where(self._whole > 0, self._whole, np.nan), catch.sum() / self._whole.sum()
        self._overall.append((step, records.sum(), all_vessels, all_share))
        yearly = {"records": records[1:], "vessels": vessels[1:], "catch_share": share[1:]}
        self._by_year.append(pd.DataFrame({"step": step, "year": self._years.astype(int), **yearly}))

    def tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return pd.DataFrame(self._overall, columns=COLUMNS), pd.concat(self._by_year, ignore_index=True)
