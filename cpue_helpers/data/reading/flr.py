"""FLR's FLIndex and FLIndices as a long table of fleet, year, age and index."""

from collections import Counter

import numpy as np
import pandas as pd

from cpue_helpers.core import limits
from cpue_helpers.core.errors import InputError

from .r_objects import RValue
from .sheet import Sheet, Traits, typed_sheet

FORMAT = "FLR indices"
HEADERS = ("fleet", "year", "age", "index")
_DIMENSIONS = ("age", "year", "unit", "season", "area", "iter")  # of an FLQuant
_NO_AGE = ["all", "-1"]


def _is_index(value: RValue) -> bool:
    return value.inherits("FLIndex", "FLIndexBiomass")


def recognizes(value: RValue) -> bool:
    """Whether an object is an FLIndex, or a list of nothing else."""
    return _is_index(value) or (value.type == "VEC" and bool(value.items) and all(_is_index(v) for _, v in value.items))


def as_sheet(value: RValue, name: str, label: str) -> Sheet:
    """A row for each cell of each index. `name` is the object's, and `label` says so to the user."""
    members = [("", value)] if _is_index(value) else value.items
    limits.at_most(len(members), limits.SERIES, "fleets", "Split the file.")
    tables, warnings, seen = [], list[str](), Counter[str]()
    for i, (listed, index) in enumerate(members, 1):
        fleet = (
            listed.strip() or " ".join(index.words("name")).strip() or (name if index is value else "") or f"index {i}"
        )
        seen[fleet] += 1
        if seen[fleet] > 1:
            warnings.append(f"The fleet name {fleet!r} is used again; index {i} is '{fleet} ({seen[fleet]})'.")
            fleet = f"{fleet} ({seen[fleet]})"
        tables.append(_series(fleet, index, warnings))
    table = pd.concat(tables, ignore_index=True)
    sheet = typed_sheet(
        [(header, table[header], Traits()) for header in HEADERS], f"{FORMAT}{label}; a row is one fleet, year and age"
    )
    sheet.warnings += warnings
    return sheet


def _cells(index: RValue, slot: str) -> pd.Series:
    """An FLQuant's values by their six labels; empty if the slot is absent."""
    quant = index.attributes.get(slot)
    if quant is None or "dimnames" not in quant.attributes:
        return pd.Series(index=pd.MultiIndex.from_tuples([], names=_DIMENSIONS), dtype=float)
    names = [[str(name) for name in names.vector] for _, names in quant.attributes["dimnames"].items]
    # R's first dimension varies fastest, and pandas' last.
    places = pd.MultiIndex.from_product(names[::-1], names=_DIMENSIONS[::-1]).reorder_levels(_DIMENSIONS)
    return pd.Series(quant.floats, places)


def _series(fleet: str, index: RValue, warnings: list[str]) -> pd.DataFrame:
    table = _values(fleet, index, warnings).rename("index").reset_index()
    if (iterations := table["iter"].nunique()) > 1:
        raise InputError(
            f"The index {fleet!r} has {iterations} iterations, which are not separate observations. "
            "In R, save one of them: lapply(indices, iter, 1)."
        )
    table["fleet"] = fleet
    if varied := [name for name in ("unit", "season", "area") if table[name].nunique() > 1]:
        parts = [", ".join(f"{name} {part}" for name, part in zip(varied, row)) for row in table[varied].to_numpy()]
        table["fleet"] = [f"{fleet} ({part})" for part in parts]
        warnings.append(
            f"The index {fleet!r} is a series for each {' and '.join(varied)}, such as '{fleet} ({parts[0]})'."
        )
    return table.assign(age=table["age"].mask(table["age"].isin(_NO_AGE)).astype("str"))


def _values(fleet: str, index: RValue, warnings: list[str]) -> pd.Series:
    """The slot `index`, as assessments use it; or, if that is empty, catch over effort."""
    values, catch = _cells(index, "index"), _cells(index, "catch.n")
    efforts = _cells(index, "effort").droplevel("age")
    effort = efforts[~efforts.index.duplicated()].reindex(catch.index.droplevel("age")).set_axis(catch.index)
    ratio = catch / effort
    if values.isna().all() and ratio.notna().any():
        warnings.append(f"The slot `index` of {fleet!r} is empty, so catch.n over effort was used.")
        return ratio.where(np.isfinite(ratio) & (effort > 0))
    ratio, effort = ratio.reindex(values.index), effort.reindex(values.index)
    # FLCore divides a tuning file's catch by its effort even where both are -1, and so makes an index of 1.
    values = values.where(np.isfinite(values) & ~((effort < 0) & np.isclose(values, ratio)))
    scale = (values / ratio)[(values > 0) & (ratio > 0) & (effort > 0)]
    by_year = scale.groupby(level=[name for name in _DIMENSIONS if name != "year"])
    if (by_year.max() > 1.05 * by_year.min()).any():
        warnings.append(
            f"The slot `index` of {fleet!r} was used, but does not follow catch.n over effort. Is it a rate?"
        )
    return values
