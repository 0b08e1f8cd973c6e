"""A survey's numbers at length and at age, as files for SAM, FLR and Stock Synthesis."""

import json
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue_helpers.core.exhibits import File, Shown
from cpue_helpers.core.formats import csv_bytes
from cpue_helpers.data import units
from cpue_helpers.data.privacy import Disclosure
from cpue_helpers.methods.common import age_files, exports
from cpue_helpers.methods.common.age_files import ExportedComposition
from cpue_helpers.methods.common.composition import exhibits
from cpue_helpers.methods.common.export_files import Exported, Row
from cpue_helpers.methods.common.result import Result

from .composition import Composition, Numbers

_UNNUMBERED = (
    "The survey is fleet 1 in this folder. In a study of several indices, take the files from the report's own "
    "`exports` folder, where each index has its own number."
)
CM = 1e-5  # in kilometres, the measure of `units`


def series(result: Result, fish: Composition, disclosure: Disclosure) -> list[Exported]:
    """A series to export for each age. A zero stays a zero."""
    whole, when = exports.series_of(result, disclosure, result.yearly), exports.timed(result)
    table = fish.comparable["age"].table
    errors = exports.prepared(table.rename(columns={"total": "index"}), result.settings.exports)["se_log"]
    notes = [fish.note, *exports.notes_on(result, when)]
    whole = replace(
        whole, unit=result.table_units["at_age"]["total"], comparable=True, notes=[text for text in notes if text]
    )
    found = []
    for age, own in table.assign(se_log=errors).groupby("age"):
        rows = [
            Row(int(year), when.month, total, se) for year, total, se in own[["year", "total", "se_log"]].to_numpy()
        ]
        found.append(replace(whole, rows=rows, yearly=rows, age=int(str(age)), is_plus=bool(age == fish.plus_group)))
    return found


def _covariance(numbers: Numbers, ages: list[Exported], mean_cv: float | None) -> pd.DataFrame:
    """The covariance among ages, with the standard errors that the exports have. An extra CV adds to the diagonal, and
    a mean CV scales the whole."""
    assert numbers.covariance is not None
    table = numbers.covariance.set_index(["year", "age"])
    errors = np.array([[row.se for row in each.yearly] for each in ages]).T
    values = table.to_numpy().reshape(len(errors), len(ages), len(ages)).copy()
    values *= (mean_cv / numbers.table["se_log"].where(lambda se: se > 0).mean()) ** 2 if mean_cv else 1
    at = np.arange(len(ages))
    values[:, at, at] = errors**2
    return pd.DataFrame(values.reshape(table.shape), table.index, table.columns).reset_index()


def _females_and_males(fish: Composition, by_sex: pd.DataFrame, name: str) -> pd.DataFrame:
    """Totals by year, sex and class. Other fish are divided as the sexed fish of their year and class, or equally."""
    totals = {str(sex): own.pivot(index="year", columns=name, values="total") for sex, own in by_sex.groupby("sex")}
    whole = pd.concat(totals.values()).groupby("year").sum()
    female, male = (totals.get(fish.sexes[sex], whole * 0) for sex in ("female", "male"))
    share = (female / (female + male)).fillna(0.5)
    return pd.concat({"female": whole * share, "male": whole * (1 - share)}, axis="columns")


def _compositions(result: Result, fish: Composition, name: str, numbers: Numbers) -> Iterator[ExportedComposition]:
    notes = ["Simulated data" if result.simulated else "", fish.note]
    notes.append(f"Proportions at {name}. Nsamp is the input sample size from the bootstrap.")
    scale = 1.0
    if name == "age":
        notes.append(f"{fish.last_age} Set `ageerr` to your model's definition of ageing error.")
    elif (unit := units.parse(fish.unit)) and unit.measures == "length":
        scale = unit.size / CM
        notes.append("The bins are in centimetres.")
    else:
        notes.append("The bins are in the table's own unit of length. Stock Synthesis expects centimetres.")
    whole = pd.concat({"both": numbers.table.pivot(index="year", columns=name, values="total")}, axis="columns")
    combined = "The sexes are combined. A model with two sexes needs a zero for each bin added at the end of each row."
    forms = [(False, whole, combined)]
    if numbers.by_sex is not None and {"female", "male"} <= set(fish.sexes):
        divided = "Unsexed fish are divided by the sex ratio of their year and bin, or else equally."
        forms.append((True, _females_and_males(fish, numbers.by_sex, name), divided))
    for is_by_sex, totals, note in forms:
        shares = totals.div(totals.sum(axis="columns"), axis="index").dropna()
        rows = np.column_stack([shares.index, numbers.sample_size[shares.index], shares]).tolist()
        bins = (shares.columns.unique(-1) * scale).tolist()
        yield ExportedComposition(name, is_by_sex, bins, rows, exports.timed(result).month, [*notes, note])


def files(result: Result, fish: Composition, disclosure: Disclosure) -> Shown:
    """The files for assessments, over the strata and years that can be compared, as the index's own exports are."""
    kept = {name: numbers for name, numbers in fish.comparable.items() if len(numbers.table)}
    compositions = [each for name, numbers in kept.items() for each in _compositions(result, fish, name, numbers)]
    fleet = result.settings.exports.fleet
    for each in compositions:
        yield File(f"exports/{each.stem}.txt", each.stock_synthesis(fleet or 1, "" if fleet else _UNNUMBERED))
    if kept:
        yield File(age_files.SAVED_COMPOSITIONS, json.dumps(compositions, ensure_ascii=False).encode())
        names = " and ".join(f"`ss3_{name}s.txt`" for name in kept)
        yield f"The compositions for Stock Synthesis, with their input sample sizes, are in {names}."
    if "age" in kept:
        ages = series(result, fish, disclosure)
        yield from exhibits.at_age(ages, "survey")
        yield File(
            "exports/lowestoft_covariance.csv",
            csv_bytes(_covariance(kept["age"], ages, result.settings.exports.mean_cv)),
        )
        yield (
            "`lowestoft.dat` has the indices at age for SAM and FLR, and `lowestoft_covariance.csv` each year's "
            f"covariance among their logs. {fish.last_age}"
        )
