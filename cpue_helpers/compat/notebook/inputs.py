"""The tables of each notebook, as plain frames in which hidden labels are already replaced."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from cpue_helpers.core.errors import InputError
from cpue_helpers.data.preparing.recipe import table_keys
from cpue_helpers.data.reading import Column
from cpue_helpers.data.reading.options import TIMES
from cpue_helpers.data.tuning import read_tuning
from cpue_helpers.methods.common import recording
from cpue_helpers.methods.common.call import CATCH, EFFORT, YEAR
from cpue_helpers.methods.interpretation import readings, series
from cpue_helpers.methods.meta import analysis
from cpue_helpers.methods.standardization import inputs, terms
from cpue_helpers.methods.stock_size import index as stock_size
from cpue_helpers.methods.survey import hauls

from .page import Page


def _with_effort(page: Page, records: Any, keys: Sequence[str] = ()) -> pd.DataFrame:
    """Those notebooks draw an effort of one where there is none."""
    if "effort" in records.frame:
        return page.main(records, keys)
    history = replace(records.origin.history, checks=[*records.origin.history.checks, recording.no_effort(records)])
    records.frame["effort"], records.origin = 1.0, replace(records.origin, history=history)
    return page.main(records, keys)


def logbook(page: Page, model: Sequence[str] | None = None) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    call, settings = page.call, page.settings
    parsed = terms.parse(settings.terms if model is None else model) + terms.parse(settings.encounter_terms or ())
    call.used.clear()
    records = inputs.logbook(call, parsed)
    for name in ("areas", "grid"):
        inputs.cells(call, name, parsed)
    if page.has("knots") and (field := next((term for term in parsed if term.is_field), None)):
        inputs.knots(call, records.roles.in_degrees(records.frame, *field.variables) or field.variables)
    tables = {name: table for name, table in call.used.items() if name != "data"}
    frame = _with_effort(page, records, [key for table in tables.values() for key in table.sources])
    return frame, {name: page.second(table) for name, table in tables.items()}


def trips(page: Page) -> tuple[pd.DataFrame, list[str]]:
    groups = [Column(name, TIMES.get(name, "label")) for name in page.settings.by]
    return _with_effort(page, page.call.select(CATCH, replace(EFFORT, need="optional"), *groups)), list(
        page.settings.by
    )


def long_series(page: Page, parameter: str) -> pd.DataFrame:
    keys = dict(table_keys(page.settings, parameter))
    return page.second(read_tuning(keys.pop("data"), **keys).select([]))


def tuning(page: Page) -> pd.DataFrame:
    return page.main(page.call.select())


def estimates(page: Page) -> pd.DataFrame:
    return page.main(page.call.select(*analysis.columns(page.settings.by)))


def species_catches(page: Page) -> pd.DataFrame:
    catches = [Column(name, "amount", catch=True) for name in page.settings.catches]
    return page.main(
        page.call.select(YEAR, EFFORT, *(catches or [Column("species", "label"), CATCH])),
        page.settings.catches,
    )


def zone_catches(page: Page) -> tuple[pd.DataFrame, pd.DataFrame]:
    records, area = stock_size.sets_and_areas(page.call)
    frame = page.main(records)
    if "areas" in page.call.used:
        return frame, page.second(page.call.used["areas"])
    return frame, area.rename_axis("zone").reset_index(name="area")


def pairs(page: Page) -> pd.DataFrame:
    return page.second(page.call.table("paired", [Column("pair", "label"), Column("gear", "label"), CATCH, EFFORT]))


def survey(page: Page) -> tuple[pd.DataFrame, pd.DataFrame, None]:
    records, strata = hauls.tables_of(page.call)
    return page.main(records), page.second(strata), None


def indices(page: Page) -> dict[str, object]:
    call = page.call
    index = call.select(*series.COLUMNS)
    found: dict[str, object] = {"index": page.main(index), "prior": page.settings.prior}
    if page.settings.prior is None:
        raise InputError("`prior` is required: cod, flatfish, gadiformes, {mean: ..., sd: ...}, or a priors.csv.")
    if page.has("survey"):
        found["survey"] = page.second(call.table("survey", series.COLUMNS))
    if page.has("covariance"):
        found["covariance"] = page.second(call.table("covariance", None))
    return found | ({"prior": page.second(call.table("prior", readings.PRIORS))} if page.has("prior") else {})
