"""Several rows as one record: the sales of a trip, the length classes of a haul, or the nets of a station."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpue_helpers.core.errors import InputError, count, listing, suggest
from cpue_helpers.core.tables import row_numbers
from cpue_helpers.data import roles
from cpue_helpers.data.reading import headers

AVERAGED = ("depth", "lon", "lat", "x", "y")  # roles
RECORD, IS_DUPLICATE = "(record)", "(duplicate)"


class Merged(NamedTuple):
    """`into` has the position of the row that now stands for each, and `faults` why a column is of no more use."""

    frame: pd.DataFrame
    into: np.ndarray
    faults: dict[str, str]
    mixed: list[str]  # the labels that differed within a record


def groups_of(columns: Sequence[pd.Series | np.ndarray]) -> np.ndarray:
    """A number for each row, shared by those that agree in all the columns. A row with a gap in the first is alone."""
    group = np.zeros(len(columns[0]), np.int64)
    for values in columns:
        codes, levels = pd.factorize(values, use_na_sentinel=False)
        group = pd.factorize(group * len(levels) + codes)[0]
    gap = np.asarray(pd.isna(columns[0]))
    return pd.factorize(np.where(gap, -1 - np.arange(len(group)), group))[0] if gap.any() else group


def first_rows(group: np.ndarray) -> np.ndarray:
    """The position of each group's first row."""
    first = np.zeros(group.max(initial=-1) + 1, np.intp)
    first[group[::-1]] = np.arange(len(group))[::-1]
    return first


def under_one_cell(rows: pd.Index, below: pd.Index) -> np.ndarray:
    """For each row of a sheet, the row at which its cell starts. Those `below` continue the cell above them."""
    continued = pd.Series(np.unique(below))
    tops = continued.groupby(continued - continued.index).transform("min") - 1
    return tops.set_axis(pd.Index(continued)).reindex(rows).fillna(rows.to_series()).to_numpy()


def column_names(given: Sequence[str], frame: pd.DataFrame, origins: Mapping[str, str]) -> list[str]:
    """The columns that some names or headers stand for."""
    names, found = [name for name in frame if isinstance(name, str)], []
    for name in given:
        at = headers.find(name, names)
        at = headers.find(name, [origins.get(each, each) for each in names]) if at is None else at
        if at is None:
            raise InputError(f"`merge_rows` names {name!r}, which is not a column. {suggest(name, names)}")
        found.append(names[at])
    return found


def one_value(values: pd.Series, group: np.ndarray) -> pd.Series:
    """For each row, the value that its group repeats, or gives in one row beside blanks or zeros."""
    if not pd.api.types.is_numeric_dtype(values):
        raise InputError(f"`merge_rows` takes {values.name} once, but it holds no numbers. Name a catch or an effort.")
    value = values.where(values != 0).groupby(group).transform("first").fillna(values.groupby(group).transform("max"))
    if (differ := values.notna() & (values != 0) & (values != value)).any():
        raise InputError(
            f"`merge_rows` takes {values.name} once, but it differs among the rows of one record "
            f"({row_numbers(values.index[differ], 4)}). Add the column that tells those rows apart to `by`."
        )
    return value


def merged(
    frame: pd.DataFrame, unit: np.ndarray, once: Collection[str], summed: Collection[str], origins: Mapping[str, str]
) -> Merged:
    """One record for each `unit` and species. A label that differs is that of the row with the largest catch."""
    known = roles.guess(frame, origins)
    species = [frame[name] for name in known.having("species") if frame[name].dtype.kind != "f"]
    group = groups_of([unit, *species])
    first = first_rows(group)
    catch = frame["catch"].fillna(0).to_numpy() if "catch" in frame else np.zeros(len(frame))
    columns, faults, mixed = {}, {}, []
    for name, values in frame.items():
        name, codes = str(name), pd.factorize(values, sort=values.dtype != object)[0]
        by_group = pd.Series(codes).where(codes >= 0).groupby(group)
        differs = (by_group.min() < by_group.max()).any()
        if name in once:
            columns[name] = one_value(values, unit if name == "effort" else group).iloc[first]
        elif name in ("catch", "effort", *summed):
            if not pd.api.types.is_numeric_dtype(values):
                raise InputError(f"`merge_rows` sums {name}, but it holds no numbers. Remove it from `sum`.")
            columns[name] = values.groupby(group).sum(skipna=False)
        elif differs and known.role_of(name) in AVERAGED and values.dtype.kind == "f":
            columns[name] = _mean(values, group, first, is_angle=known.role_of(name) == "lon")
        elif differs and values.dtype.kind == "f" and not known.role_of(name):
            faults[name] = (
                f"{name} differs among the rows that `merge_rows` made one record. If it is an amount, list it under "
                f"`merge_rows: {{sum: [{name}]}}`."
            )
        else:
            order = np.lexsort([codes, -catch, codes < 0, group])
            columns[name] = values.iloc[order[np.unique(group[order], return_index=True)[1]]]
            mixed += [name] if differs else []
    index = frame.index[first]
    table = pd.DataFrame({name: values.set_axis(index) for name, values in columns.items()}, index)
    return Merged(table, first[group], faults, mixed)


def _mean(values: pd.Series, group: np.ndarray, first: np.ndarray, is_angle: bool) -> pd.Series:
    """Longitudes are averaged by their differences, which stay small across the date line."""
    start = values.groupby(group).transform("first")
    apart = (values - start + 180) % 360 - 180 if is_angle else values - start
    return apart.groupby(group).mean() + start.to_numpy()[first]


def remark(found: Merged, unit: str) -> str:
    """What was done, and what became of the columns that differed."""
    text = f"{count(len(found.into), 'row')} were merged into {count(len(found.frame), 'record')}, one for each {unit}."
    if found.mixed:
        text += (
            f" Where they differ in {listing(found.mixed)}, a record has the value of the row with the largest catch."
        )
    return text + (f" {listing(found.faults)} differed too, and was not kept." if found.faults else "")


def summed_rows(record: pd.Index, rows: pd.DataFrame, is_duplicate: np.ndarray) -> pd.DataFrame:
    """What the audit needs of rows that were added up: each one's record, its catch, and what tells them apart."""
    group = pd.factorize(record)[0]
    first = first_rows(group)[group]
    codes = {name: pd.factorize(values)[0] for name, values in rows.items() if name != "catch"}
    parts = [name for name, own in codes.items() if (own != own[first]).any()]
    return rows[["catch", *parts]].assign(**{RECORD: record.to_numpy(), IS_DUPLICATE: is_duplicate})
