"""How many fish each haul caught, to which its measured fish are raised."""

import re
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core import tables
from cpue_helpers.core.errors import InputError
from cpue_helpers.data import roles
from cpue_helpers.data.loading import Wanted, prepared
from cpue_helpers.data.preparing import reaching
from cpue_helpers.data.preparing.recipe import Recipe, flattened, table_keys
from cpue_helpers.data.reading import Column, headers
from cpue_helpers.data.records import Records
from cpue_helpers.data.selection import Selection

NUMBER = Column("number", "amount", "extra", gaps=True, aliases=roles.OF_FISH["number"])
REMAINS = 0.01  # the share of a year's catch that hauls with a number of zero may hold
_OF_FISH = re.compile(
    r"(n|no|nos|num|numbers?|counts?)?\W*(of)?\W*(fish(es)?|ind(ividuals?)?|animals|pieces|pcs)?\W*", re.I
)


def with_numbers(call: Any, records: Selection) -> None:
    """Give the records the column `number`, if their table has one. It is summed over rows as the catch was."""
    if not (records.origin.zeros_restored or records.origin.recipe.merge_rows):
        if "number" in records.origin.faults:
            raise InputError(records.origin.faults["number"])
        return
    recipe = records.origin.recipe
    if recipe.data is None and not isinstance(call.settings.data, Records):
        recipe = Recipe.checked({name: each for name, each in call.keys.items() if name in Recipe.model_fields})
    recipe = flattened(recipe)
    if recipe.data is None:  # The rows are gone, and a haul's `number` may be that of another species.
        records.frame = records.frame.drop(columns=records.frame.filter(["number"]).columns)
        return
    names = reaching.opened(table_keys(recipe, "data"), [], [NUMBER]).names
    choices = [recipe.columns["number"]] if "number" in recipe.columns else ["number", *NUMBER.aliases]
    header = next((each for each in choices if each and headers.matches(each, names)), None)
    derive = {name: each for name, each in recipe.derive.items() if name != "catch"}
    if "number" in derive:
        keys: dict[str, Any] = {"derive": derive | {"catch": derive["number"]}}
    elif header:
        others = {name: each for name, each in recipe.columns.items() if name != "number"}
        keys = {"derive": derive, "columns": others | {"catch": header}}
    else:
        return
    keys |= {"where": {name: each for name, each in recipe.where.items() if name != "catch"}}
    counted = prepared(recipe.model_copy(update=keys | dict.fromkeys(["core", "habitat", "tactics"])), Wanted())
    records.frame = records.frame.assign(number=counted["catch"].reindex(records.frame.index))


def known(records: Selection, hauls: pd.DataFrame, measured: np.ndarray) -> np.ndarray | None:
    """Each haul's `number`, or its catch if that is in fish; or None. It may have gaps."""
    catch = hauls["catch"].to_numpy(float)
    if "number" in hauls:
        number = tables.numeric(hauls["number"]).to_numpy()
        # No fish beside a weight may be a few remains. If that is common, it marks a catch that was not counted.
        by_year = pd.DataFrame({"odd": catch * (number == 0), "all": catch}).groupby(hauls["year"].to_numpy())
        sums = by_year.transform("sum")
        is_common = (sums["odd"] > REMAINS * sums["all"]).to_numpy()
        is_uncounted = np.isnan(number) | ((number == 0) & (is_common | (measured > 0)))
        return np.where(is_uncounted, np.where(catch == 0, 0, np.nan), number)
    header, unit = records.header("catch"), records.units.get("catch", "")
    if unit:
        return catch if _OF_FISH.fullmatch(unit) else None
    # Small catches are measured whole, so the count of fish then equals the catch, as a weight would seldom do.
    is_measured = measured > 0
    is_whole = (measured == catch)[is_measured & (catch <= np.median(measured[is_measured]))]
    is_counted = is_whole.sum() >= 3 and is_whole.mean() >= 0.8 and (measured > catch)[is_measured].mean() < 0.02
    is_named = _OF_FISH.fullmatch(header) or any(headers.matches(each, [header]) for each in NUMBER.aliases)
    return catch if is_named or (is_counted and not (catch % 1).any()) else None


def from_weights(hauls: pd.DataFrame) -> pd.Series:
    """Each haul's catch times the fish per unit of catch in its stratum's counted hauls, or else in its year's."""
    counted = hauls[["number", "catch"]].where((hauls["number"] > 0) & (hauls["catch"] > 0), axis="index")
    sums = [counted.groupby(hauls[name]).transform("sum") for name in ("stratum", "year")]
    own, yearly = (each["number"] / each["catch"] for each in sums)
    return (hauls["catch"] * own.fillna(yearly)).mask(hauls["catch"] == 0, 0)
