"""The series behind some estimates, so that `where` and `by` reach the joint model.

They choose among the fleets' series. A survey stays for as long as a fleet of its stock and age does.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from cpue_helpers.core import labels
from cpue_helpers.core.errors import InputError
from cpue_helpers.data.loading import only, selected_by
from cpue_helpers.data.preparing import selecting
from cpue_helpers.data.preparing.recipe import table_keys
from cpue_helpers.data.reading import headers
from cpue_helpers.data.records import Records, origin_of
from cpue_helpers.data.tuning import read_tuning
from cpue_helpers.methods.common.call import Call
from cpue_helpers.methods.common.second_tables import Main
from cpue_helpers.methods.structural.regression import StructuralFits
from cpue_helpers.methods.structural.series import KEY

from .estimates import group_names
from .settings import MetaKeys

# The joint model exists to use the rejected fits too, so a selection of the accepted ones does not reach it.
OF_ACCEPTANCE = ("accepted", "fitted", "reason")


def series_of(call: Call[MetaKeys], estimates: pd.DataFrame) -> Records | None:
    """The `series`, or else those of the structural regression that was given, selected as the estimates were."""
    assert call.records is not None
    selectors = Main(call.records, call.used["data"]).selectors([])
    series = _read(call, [*call.settings.by, *(name for each in selectors for name in each.names)])
    if series is None:
        return None
    own = [*table_keys(call.settings, "series").where, *(name for each in selected_by(series) for name in each.names)]
    frame, chosen = series, np.ones(len(series), bool)
    for each in selectors:
        if any(headers.matches(name, each.names) for name in (*own, *OF_ACCEPTANCE)):
            continue
        if name := _column(frame, each.names):
            chosen &= selecting.matches(frame[name], name, each.condition)
        elif (estimated := _is_among(frame, estimates)) is not None:
            chosen &= estimated
        else:
            raise InputError(
                f"`where` selects the estimates by {each.names[0]}, which the series lack, and no column stock or "
                "fleet links the two tables. Add such a column, or keep all series with `series_where: "
                f"{{{each.names[0]}: null}}`."
            )
    return _with_surveys(series, chosen, "its estimate is not selected")


def groups(series: Records, estimates: pd.DataFrame, by: Sequence[str]) -> dict[str, Records]:
    """Each group's series: by their own labels if they have them, and otherwise by those of their estimates."""
    frame, found = series, {}
    names = [_column(frame, [name]) for name in by]
    own = pd.Series(group_names(frame[names].set_axis(by, axis="columns"))) if all(names) else None
    for group in sorted(set(estimates["group"]), key=labels.natural) if by else ():
        if own is None:
            chosen = _is_among(frame, estimates[estimates["group"] == group])
        else:
            chosen = labels.positions(own, [group]) == 0
        if chosen is not None:
            found[group] = _with_surveys(series, chosen, "it is of another group")
    return found


def n_fleets(series: Records) -> int:
    frame = series[_is_fleet(series)]
    return len(frame.filter(["stock", "fleet"]).drop_duplicates())


def _read(call: Call[MetaKeys], wanted: Sequence[str]) -> Records | None:
    """The series, with any of some `wanted` labels that their table has."""
    assert call.records is not None
    keys, fits = dict(table_keys(call.settings, "series")), origin_of(call.records).result
    data = keys.pop("data")
    if data is None and isinstance(fits, StructuralFits):
        data = fits.series
    elif not call.settings.has("series"):
        return None
    series = read_tuning(data, **keys)
    unread = [name for name in wanted if name not in series and headers.matches(name, origin_of(series).all_headers)]
    return read_tuning(data, **keys | {"columns": dict(zip(unread, unread)) | keys["columns"]}) if unread else series


def _column(frame: pd.DataFrame, names: Iterable[str]) -> str | None:
    """The first column that one of some names fits."""
    own = list(map(str, frame))
    return next((own[at] for name in names for at in headers.matches(name, own)), None)


def _keys(frame: pd.DataFrame, names: Sequence[str]) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(frame[names].astype(object).fillna("").map(labels.key))


def _is_among(frame: pd.DataFrame, estimates: pd.DataFrame) -> np.ndarray | None:
    """Which rows belong to a series that is among the `estimates`; or None, if the tables cannot be matched."""
    names = [name for name in KEY if name in frame and name in estimates]
    return _keys(frame, names).isin(_keys(estimates, names)) if set(names) - {"age"} else None


def _is_fleet(frame: pd.DataFrame) -> np.ndarray:
    return labels.positions(frame["role"], ["survey"]) < 0 if "role" in frame else np.ones(len(frame), bool)


def _with_surveys(series: Records, chosen: np.ndarray, step: str) -> Records:
    """The fleets' rows that are chosen, and the surveys of the stocks and ages that still have a fleet."""
    frame, is_fleet = series.assign(whole=""), _is_fleet(series)
    if chosen[is_fleet].all():
        return series
    unit = _keys(frame, [name for name in ("whole", "stock", "age") if name in frame])
    return only(series, np.where(is_fleet, chosen, unit.isin(unit[is_fleet & chosen])), step)
