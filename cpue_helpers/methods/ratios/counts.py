"""The table `totals`: the whole fishery's effort in each stratum, and which of those strata each record is in."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_helpers.core import labels, limits, tables
from cpue_helpers.core.errors import InputError, count, listing
from cpue_helpers.data import units
from cpue_helpers.data.reading import Column
from cpue_helpers.data.reading.options import TIMES
from cpue_helpers.data.selection import Selection
from cpue_helpers.methods.common.call import Call

from .settings import RatioKeys

RESERVED = ("catch", "effort", "estimator", "estimate", "se", "lower", "upper", "upper_50", "n")
_SE = Column("se", "amount", "optional", gaps=True, aliases=("se_effort", "effort_se", "standard_error", "std_error"))
_AMOUNTS = [Column("effort", "amount", gaps=True), _SE]


def label(name: str) -> Column:
    """A column that names groups or strata."""
    return Column(name, TIMES.get(name, "label"), levels=limits.LEVELS)


@dataclass(frozen=True, eq=False)
class Counts:
    """The counted effort. `table` has effort, se, and the columns `names`, which identify the strata."""

    table: pd.DataFrame
    names: list[str]
    notes: list[str]

    @classmethod
    def read(cls, call: Call[RatioKeys], by: Sequence[str]) -> "Counts":
        """The table `totals` of a call. Its strata are identified by `by`, and by every other column that the records
        have too."""
        first = call.table("totals", [*_AMOUNTS, *map(label, by)])
        others = [name for name in first.frame if isinstance(name, str) and name not in (*RESERVED, *by)]
        shared = call.look_at([Column(name, "auto", "extra", by_role=False) for name in others]).sources
        names = [*by, *(name for name in others if name in shared)]
        given = call.table("totals", [*_AMOUNTS, *map(label, names)])
        table, unused = given.frame.reindex(columns=[*names, "effort", "se"]), [n for n in others if n not in shared]
        for name in (*names, "effort"):
            if len(blank := table.index[table[name].isna()]):
                raise InputError(f"In `totals`, {name} is blank in {tables.row_numbers(blank)}. Fill it in.")
        if (twice := _keys(table, names).duplicated()).any():
            lacking = f" The records have no column {listing(unused)}; if they do, name it under `columns`."
            raise InputError(
                f"`totals` has several rows for {named(table[twice], names)}. Give one row for each stratum, with its "
                f"whole effort.{lacking if unused else ''}"
            )
        _refuse_other_unit(call.used["data"], given)
        notes = list(_cautions(call.used["data"], given, unused))
        return cls(table.fillna({"se": 0}).astype({"effort": float, "se": float}), names, notes)

    def matched(self, records: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame]:
        """Each record's stratum, numbered from 0; and those strata, in the records' spelling, with effort and se."""
        grouped = records.groupby(self.names or np.zeros(len(records)), observed=True)
        strata = grouped.size().index.to_frame(index=False)[self.names]
        at = _keys(self.table, self.names).get_indexer(_keys(strata, self.names))
        if (at < 0).any():
            raise InputError(
                f"There are records of {named(strata[at < 0], self.names)}, which `totals` lacks. Add the effort "
                "there, make the spellings agree, or leave those records out with `where`."
            )
        unsampled = self.table[~np.isin(np.arange(len(self.table)), at) & (self.table["effort"] > 0)]
        if len(unsampled):
            raise InputError(
                f"`totals` has effort in {named(unsampled, self.names)}, but there is no usable record, so the catch "
                "there is unknown. Pool each such stratum with a similar one: give both one label in the records, and "
                "one row in `totals`, with the sum of their efforts and the square root of the sum of their squared "
                "`se`. Or leave it out of the total with `totals_where`."
            )
        return grouped.ngroup().to_numpy(), strata.join(self.table[["effort", "se"]].iloc[at].reset_index(drop=True))


def _keys(table: pd.DataFrame, names: Sequence[str]) -> pd.Index:
    """Each row's labels, in the form in which they are compared."""
    return pd.Index(["\t".join(map(labels.key, row)) for row in table[list(names)].astype(object).to_numpy()])


def named(strata: pd.DataFrame, names: Sequence[str], most: int = 4) -> str:
    """Some strata in words, as in 'year 2021, day_type weekend; year 2022, day_type weekend'."""
    rows = strata[list(names)].astype(object).to_numpy()
    found = list(dict.fromkeys(", ".join(f"{name} {each}" for name, each in zip(names, row)) for row in rows))
    rest = f"; and {len(found) - most:,} more" if found[most:] else ""
    return ("; ".join(found[:most]) or "the whole fishery") + rest


def _refuse_other_unit(records: Selection, counts: Selection) -> None:
    own = units.parse(records.units.get("effort", ""))
    counted = units.parse(units.in_header(counts.header("effort")))
    if own and counted and own != counted:
        raise InputError(
            f"The records' effort is in {own.name}, but the effort in `totals` is in {counted.name}. Convert the "
            f"records' effort with `derive`, and say so with `units: {{effort: {counted.name}}}`."
        )


def _cautions(records: Selection, counts: Selection, unused: Sequence[str]) -> Iterator[str]:
    if unused:
        yield f"The records have no column {listing(unused)}, so that part of `totals` was not used."
    if "se" not in counts.frame:
        yield (
            "`totals` has no column `se`, so its effort is taken to be exact. If it was sampled, give its standard "
            "error."
        )
    elif blank := int(counts.frame["se"].isna().sum()):
        yield f"In `totals`, `se` is blank in {count(blank, 'row')}, whose effort is taken to be exact."
    known = [*counts.frame, *map(counts.header, counts.frame), "effort", records.header("effort")]
    selected = [name for name in records.origin.recipe.where if labels.key(name) not in map(labels.key, known)]
    if selected := [name for name in selected if not records.roles.has(name, "species")]:
        yield (
            f"The records were selected by {listing(selected)}, which `totals` lacks. Their rate is applied to all of "
            "its effort, so check that both tables describe the same fishing."
        )
