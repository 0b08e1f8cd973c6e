"""Density covariates, such as depth, which are averaged within each area and not over all records."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from cpue_helpers.core import labels
from cpue_helpers.core.errors import InputError, suggest
from cpue_helpers.data.roles import Roles

from ..terms import Term, variables
from .cells import SIZE

MOST_POINTS = 50_000  # that stand for the records' places


def of_place(terms: Sequence[Term], roles: Roles) -> list[str]:
    """The variables that are known to be density covariates."""
    return [name for name in variables(terms) if roles.has(name, "place") and not roles.has(name, "fishing")]


def areas_of(frame: pd.DataFrame, terms: Sequence[Term], cells: pd.DataFrame | None) -> list[str]:
    """The labels by which the index is summed."""
    kinds = variables(terms)
    names = [name for name in kinds if cells is not None and name in cells]
    return [name for name in names if kinds[name] == "label" or not pd.api.types.is_numeric_dtype(frame[name])]


def sort_out(
    frame: pd.DataFrame, terms: Sequence[Term], roles: Roles, cells: pd.DataFrame | None, given: Collection[str] | None
) -> tuple[list[str], list[str]]:
    """Among the variables that the cells lack: the density covariates, and the variables that may be."""
    for name in given or ():
        if name not in variables(terms):
            raise InputError(f"`of_place` names {name!r}, which no term uses. {suggest(name, variables(terms))}")
    areas = areas_of(frame, terms, cells)
    if cells is None or not (areas or any(term.is_field for term in terms)):
        return [], []
    place, unclear = list[str](), list[str]()
    for names in map(list, together(terms)):
        if any(name in cells or name == "effort" for name in names):
            continue
        if given is not None:
            place += names if set(names) & set(given) else []
        elif any(roles.has(name, "fishing") for name in names):
            unclear += names if all(roles.has(name, "place") for name in names) else []
        elif all(roles.has(name, "place") for name in names) or (areas and _is_nested(frame, names, areas)):
            place += names
        else:
            unclear += names
    return list(dict.fromkeys(place)), [name for name in dict.fromkeys(unclear) if name not in place]


def together(terms: Sequence[Term]) -> list[tuple[str, ...]]:
    """The sets of variables that must be averaged alike: the two of a surface, and any other alone."""
    surfaces = [term.measured for term in terms if term.is_surface]
    return list(
        dict.fromkeys([*surfaces, *((name,) for name in variables(terms) if not any(name in s for s in surfaces))])
    )


def _is_nested(frame: pd.DataFrame, names: list[str], areas: list[str]) -> bool:
    """Whether each value repeats and keeps to one area."""
    distinct = frame[[*names, *areas]].drop_duplicates()
    return len(distinct) <= len(frame) / 4 and not distinct.duplicated(names).any()


def within_areas(frame: pd.DataFrame, cells: pd.DataFrame, areas: list[str], names: list[str]) -> pd.DataFrame:
    """The cells, each divided among the values of `names` that its area's records have."""
    points = frame.groupby([*areas, *names], observed=True).size().reset_index(name="(records)")
    key = [f"({name})" for name in areas]
    for name in areas:
        points[f"({name})"], levels = labels.encode(points.pop(name))
        cells = cells.assign(**{f"({name})": labels.positions(cells[name], levels)})
    most = max(MOST_POINTS // len(cells), 50)
    points = pd.concat([_thinned(rows, most) for _, rows in points.groupby(key)])
    points["(share)"] = points.pop("(records)") / points.pop("(total)")
    divided = cells.merge(points, on=key)
    # A cell whose labels no record combines has no places of its own, and takes those of all the records.
    if len(bare := cells[~cells.set_index(key).index.isin(points.set_index(key).index)]):
        divided = pd.concat([divided, bare.merge(_everywhere(frame, names, most), how="cross")], ignore_index=True)
    return _shared_out(divided.drop(columns=key))


def over_all_records(frame: pd.DataFrame, cells: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The cells, each divided among the values of `names` that all the records have."""
    return _shared_out(cells.merge(_everywhere(frame, names, max(MOST_POINTS // len(cells), 12)), how="cross"))


def _everywhere(frame: pd.DataFrame, names: list[str], most: int) -> pd.DataFrame:
    points = _thinned(frame.groupby(names, observed=True).size().reset_index(name="(records)"), most)
    return points[names].assign(**{"(share)": points["(records)"] / points["(total)"]})


def _shared_out(divided: pd.DataFrame) -> pd.DataFrame:
    return divided.assign(**{SIZE: divided[SIZE] * divided["(share)"]}).drop(columns="(share)")


def _thinned(points: pd.DataFrame, most: int) -> pd.DataFrame:
    """At most so many of an area's sorted points, evenly spread over its records."""
    if len(points) > most:
        passed = points["(records)"].cumsum().to_numpy()
        chosen = np.searchsorted(passed, (np.arange(most) + 0.5) * passed[-1] / most)
        points = points.iloc[chosen].assign(**{"(records)": 1})
    return points.assign(**{"(total)": points["(records)"].sum()})
