"""A grid or table of areas may list its cells several times, by a column that the model does not use."""

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError
from cpue_helpers.data.reading import dates
from cpue_helpers.data.selection import Selection

MOST_LAYERS = 500


def unlayered(table: Selection, what: str, years: pd.Series) -> tuple[pd.DataFrame, list[Check]]:
    """The table, with such a column as its year if it holds the records' years. Any other that matters is flagged."""
    frame, fished = table.frame, set(years // 1)
    used, unused = frame[list(table.sources)], frame.drop(columns=list(table.sources))
    for name, values in unused.items():
        if "year" not in used and (found := _as_years(values)) is not None and _covers(found, fished):
            check = Check(f"years of the {what}", f"The column {name} of the {what} holds its years.")
            evidence = f"The column {name!r} of the {what} table holds the records' years, and is taken as its year."
            return frame.assign(year=found), [check.noted(evidence)]
    for name, values in unused.items():
        is_axis = table.roles.has(str(name), "position")  # A lattice's rows repeat its columns too.
        if not is_axis and _is_layer(values, used, unused.drop(columns=[name]), len(fished)):
            remedy = (
                f"If it is the year, give it the records' years and set `{what}_columns: {{year: {name}}}`. If not, "
                f"keep one of its values with `{what}_where`."
            )
            evidence = (
                f"The {what} table repeats its cells for each of {values.nunique()} values of {name!r}, and the cells "
                "differ among those values. The index sums them all in every year."
            )
            return frame, [Check(f"{what} pooled", f"The {what} table lists each cell once.", remedy).flagged(evidence)]
    return frame, []


def _as_years(values: pd.Series) -> pd.Series | None:
    if values.dtype.kind == "M":
        return values.dt.year
    if not 1 < values.nunique() <= MOST_LAYERS or values.hasnans:
        return None
    distinct = pd.Series(values.unique())
    try:
        read = dates.years(distinct.astype("str").str.replace(r"^\D{1,4}(?=\d{4})|\.0$", "", regex=True))
    except InputError:
        return None
    return pd.Series(read.to_numpy()[pd.Index(distinct).get_indexer(values)], values.index)


def _covers(found: pd.Series, fished: set[float]) -> bool:
    """Small whole numbers might be ids, even if the records count their years so."""
    return fished <= set(found) and found.min() > 1500 and found.nunique() < len(found) / 1.5


def _is_layer(values: pd.Series, used: pd.DataFrame, others: pd.DataFrame, n_years: int) -> bool:
    """Whether each of a column's values has the same cells, and some cell's contents differ among them."""
    layer, levels = pd.factorize(values, use_na_sentinel=False)
    if not 1 < len(levels) <= MOST_LAYERS or (len(levels) != n_years and 1.5 * len(levels) ** 2 > len(values)):
        return False
    columns = [pd.factorize(each)[0] for frame in (used, others) for _, each in frame.items()]
    codes, contents = pd.DataFrame(np.column_stack(columns)), range(used.shape[1])
    distinct, by_layer = codes.nunique(), codes.groupby(layer).nunique()
    if any(by_layer[i].max() == 1 < distinct[i] for i in contents):
        return False  # It only restates one of the model's variables.
    # The columns that hold the same values in every layer say which cell a row is: an id, or a position together.
    alike = [i for i in codes if by_layer[i].min() >= 0.9 * distinct[i] > 1]
    if not alike:  # Nothing names the cells, so only equal layers, as many as the years or more, can tell.
        return len(levels) >= max(n_years, 3) and not np.ptp(np.bincount(layer)) and bool(distinct[contents].max() > 1)
    for keys in [*([i] for i in alike), alike]:
        cell = codes.groupby(keys).ngroup().to_numpy()
        is_filled = len(cell) >= 0.9 * len(levels) * (cell.max() + 1)
        if is_filled and not pd.Index(cell * len(levels) + layer).has_duplicates:
            return bool(codes[list(contents)].groupby(cell).nunique().max(axis=None) > 1)
    return False
