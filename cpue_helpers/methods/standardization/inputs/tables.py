"""The columns that a standardization asks of its records and of its second tables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from cpue_helpers.core import tables
from cpue_helpers.core.errors import InputError
from cpue_helpers.data import geometry, roles
from cpue_helpers.data.loading import read_like
from cpue_helpers.data.reading import Column
from cpue_helpers.data.selection import Selection
from cpue_helpers.methods.common.call import CATCH, EFFORT, YEAR, Call
from cpue_helpers.methods.common.composition import modelled
from cpue_helpers.methods.comparison import comparison

from ..engine.blocks import most_levels
from ..engine.model import WEIGHT, Model
from ..settings import StandardizationKeys
from ..terms import Term, variables
from . import cleaning, competition, squares

SERIES = ("name", "series", "source", "fleet", "survey", "run", "file")


def _variables(terms: Sequence[Term]) -> list[Column]:
    columns = []
    for name, kind in variables(terms).items():
        if name == "month" or (kind == "number" and name in ("lon", "lat")):
            columns.append(Column(name, roles.ROLES[name][0]))
        else:
            most = min(most_levels(term) for term in terms if name in term.variables)
            columns.append(Column(name, kind, levels=most))  # type: ignore[arg-type]
    return columns


def logbook(call: Call[StandardizationKeys], terms: Sequence[Term]) -> Selection:
    keys, columns = call.settings, [YEAR, CATCH, replace(EFFORT, need="optional"), *_variables(terms)]
    if keys.weights:
        columns.append(Column(keys.weights, "amount"))
    if keys.area_weights and keys.area_weights not in variables(terms):
        columns.append(Column(keys.area_weights, "label"))
    if keys.step != "year":
        columns += [Column(keys.step, roles.ROLES[keys.step][0], "extra"), Column("month", "month", "extra")]
    own = {column.name for column in columns}
    columns += [each for each in modelled.columns(keys) if each.name not in own]
    if keys.cell_size:
        columns += [each for each in squares.POSITION if each.name not in variables(terms)]
        if keys.regions and not keys.has("grid") and keys.areas is None:
            columns.append(Column(keys.regions, "label"))
        placed = call.look_at(squares.POSITION)
        call.used.setdefault("data", Selection(squares.with_cells(placed, keys.cell_size), placed.origin, columns))
        return call.used["data"]
    return call.select(*columns)


def cells(call: Call[StandardizationKeys], name: str, terms: Sequence[Term]) -> Selection | None:
    """An areas table or grid, with every column that may hold its sizes. It may use the logbook's headers."""
    if not call.settings.has(name):
        return None
    header = call.used["data"].header
    columns = [replace(each, aliases=(header(each.name),)) for each in _variables(terms)] + [YEAR, Column("size")]
    optional = [replace(each, need="optional", gaps=True, by_role=False) for each in columns]
    if (regions := call.settings.regions) and regions not in variables(terms):
        optional.append(Column(regions, "label", "optional", gaps=True, by_role=False))
    return call.table(name, optional, roles.size_columns)


def outside_indices(call: Call[StandardizationKeys]) -> None:
    """Read the tables under `compare`, with any column that could tell several series apart."""
    given = call.settings.compare
    for which in range(len(given) if isinstance(given, dict) else call.settings.has("compare")):
        call.table("compare", comparison.COLUMNS, lambda headers: [h for h in headers if h.casefold() in SERIES], which)


def knots(call: Call[StandardizationKeys], names: Sequence[str]) -> pd.DataFrame:
    """Its columns have the names of the field's east and north, their headers in the logbook, or x and y."""
    logbook, columns = call.used["data"], []
    for name, letter in zip(names, "xy"):
        usual = roles.ROLES[role][1] if (role := logbook.roles.role_of(name)) else ()
        columns.append(Column(name, "degrees", aliases=(logbook.header(name), *usual, letter)))
    return call.table("knots", columns).frame


def new_rows(fitted_to: Selection, new: Any, model: Model, keys: StandardizationKeys) -> tuple[pd.DataFrame, pd.Series]:
    """Rows to predict, under the model's names or the logbook's headers; and which of them are complete."""
    if not isinstance(new, pd.DataFrame):
        raise InputError("`predict` takes a DataFrame, such as the records that cpue.read_table gives.")
    given = read_like(new, fitted_to)
    rows = given.frame if "effort" in fitted_to.frame else given.frame.assign(effort=1.0)
    if keys.cell_size and squares.CELL in variables(model.terms) and squares.CELL not in rows:
        tables.require(rows, ["lat", "lon"], "new rows")
        rows = rows.assign(**{squares.CELL: geometry.cell_zones(rows, keys.cell_size)[0]})
    start = 1 if keys.step == "year" else fitted_to.year_start
    season = cleaning.season_column(rows, keys.step, model.terms, start)
    if lacking := [name for name in variables(model.terms) if name in fitted_to.origin.made and name not in rows]:
        raise InputError(
            f"The new rows have no {lacking[0]}. It was made from all the fitted records, and new rows would give "
            "other tactics. Give them that column, or call `predict()` for the fitted rows."
        )
    tables.require(rows, names := ["year", "effort", *season, *variables(model.terms)], "new rows")
    known = rows[names].notna().all(axis="columns") & (tables.numeric(rows["effort"]) > 0)
    for name in [name for name, kind in variables(model.terms).items() if kind == "number"]:
        tables.numeric(rows[name])
    if season:
        rows = rows.assign(year=cleaning.timed(rows[known], keys.step, season[0], start)["year"])
    if keys.competition:
        rows = competition.corrected(rows, given.roles)
        known &= rows["effort"].notna()
    if keys.weights in rows and not keys.area_weights:  # on the scale of the fit's own
        rows = rows.assign(**{WEIGHT: rows[keys.weights] * model.frame[WEIGHT].sum() / model.frame[keys.weights].sum()})
    return rows, known
