"""The records that a model can use, and what it costs to leave the others out."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpue_helpers.core import tables, times
from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError, count, spans, suggest
from cpue_helpers.core.fixes import Fix
from cpue_helpers.core.times import when
from cpue_helpers.data.reading import headers
from cpue_helpers.data.selection import Selection
from cpue_helpers.methods.common import recording
from cpue_helpers.methods.common.composition.modelled import ClassOfFish

from ..engine.families import FAMILIES, takes_zeros
from ..engine.model import CENSORED, WEIGHT
from ..settings import StandardizationKeys
from ..terms import Term, variables
from . import censoring, competition


class Cleaned(NamedTuple):
    used: pd.DataFrame  # the columns that the model needs
    context: pd.DataFrame  # all columns of the same rows
    left_out: pd.DataFrame
    found: list[Check]
    candidates: list[str] | None  # the columns that the study names as such
    records: Selection
    fish: ClassOfFish | None = None  # if the catch is that of one age or length


def clean(records: Selection, terms: list[Term], keys: StandardizationKeys) -> Cleaned:
    frame, found = records.frame, records.checks
    family, step, weights = keys.family[0], keys.step, keys.weights
    start = 1 if step == "year" else records.year_start
    if "effort" not in frame:
        found.append(recording.no_effort(records))
        frame = frame.assign(effort=1.0)
    kinds, season, weight = variables(terms), season_column(frame, step, terms, start), [weights] if weights else []
    numbers = [
        name
        for name, kind in kinds.items()
        if kind == "number" or (kind == "auto" and name in frame and frame[name].dtype.kind in "fiu")
    ]
    if weights:
        tables.require(frame, weight)
        tables.refuse_negative(tables.numeric(frame[weights]))
    if keys.censored:
        frame = frame.assign(**{CENSORED: censoring.marks(records, frame, keys.censored, family)})
        numbers.append(CENSORED)
    if keys.competition:
        numbers.append(competition.column(records.roles))
    by_area = [keys.area_weights] if keys.area_weights and keys.area_weights not in kinds else []
    used = records.usable(
        frame, ["year", *season, *kinds, *by_area], ["catch", "effort", *numbers, *weight], ["effort", *weight]
    )
    left_out, empty = recording.left_out(frame, used), used["catch"].to_numpy() == 0
    if empty.all():
        raise InputError("Every catch is zero, so there is no index. Check the column given as catch.")
    used = timed(used, step, season[0], start) if season else used
    used = competition.corrected(used, records.roles) if keys.competition else used
    if empty.any() and not takes_zeros(family):
        found += _drop_zeros(used["year"], empty, family, keys.zeros)
        used = used[~empty]
    if not empty.any() and family.startswith("poisson-link"):
        simpler = family.removeprefix("poisson-link-")
        raise InputError(
            f"No catch is zero, so {family} cannot tell the number of groups from their weight. Use {simpler}."
        )
    if keys.censored:
        marked, used = (
            used[CENSORED],
            censoring.bounded(
                records, used, terms, family, keys.has("grid") or keys.areas is not None or bool(keys.cell_size)
            ),
        )
        found += censoring.review(used, marked[used.index], family)
    if used["year"].min() == used["year"].max():
        raise InputError(
            f"All usable records are from {when(used['year'].iloc[0])}. An index needs at least two {step}s."
        )
    used = used.assign(**{WEIGHT: _prior_weights(used, keys, terms)}) if weights or keys.area_weights else used
    context = frame if len(frame) == len(used) else frame.loc[used.index]
    named = None if keys.candidates is None else [_candidate(records, name) for name in keys.candidates]
    return Cleaned(used, context, left_out, found, named, records)


def _prior_weights(used: pd.DataFrame, keys: StandardizationKeys, terms: list[Term]) -> pd.Series:
    """Any `weights`, times 1/n for any `area_weights`; scaled to a mean of one, if smaller ones would move the index.

    A count family and the chance of a catch have no dispersion to take up the weights' scale. Small weights would then
    shrink the penalized terms away, and make a Poisson-link model ignore its zeros.
    """
    family, weights = keys.family[0], used[keys.weights] if keys.weights else pd.Series(1.0, used.index)
    if keys.area_weights:
        weights = weights / used.groupby(["year", keys.area_weights], observed=True)["catch"].transform("size")
    counts_records = FAMILIES[family].counts or family.startswith("delta")
    is_penalized = any(term.function in ("re", "s", "cyclic") or term.is_field for term in terms)
    scale_matters = (counts_records and is_penalized) or family.startswith("poisson-link")
    return weights / min(weights.mean(), 1) if scale_matters else weights


def _candidate(records: Selection, name: str) -> str:
    """By its name, or by the header that it was read from."""
    names = [each for each in records.frame if isinstance(each, str)]
    for forms in (names, list(map(records.header, names))):
        if (at := headers.find(name, forms)) is not None:
            return names[at]
    raise InputError(f"`candidates` names {name!r}, which is no column. {suggest(name, names)}")


def season_column(frame: pd.DataFrame, step: str, terms: Sequence[Term], start: int) -> list[str]:
    """The column that gives each record's season, if the step needs one. The years begin in the month `start`."""
    if step == "year":
        return []
    for term in terms:
        if term.variables in (("month",), (step,)) and term.function == "factor":
            raise InputError(
                f"With `step: {step}` the index holds the seasons, so `{term}` would repeat it. Remove it."
            )
    if not (name := next((name for name in (step if start == 1 else "month", "month") if name in frame), None)):
        raise InputError(f"`step: {step}` needs a date, or a column {step}. Name one under `columns`.")
    return [name]


def timed(frame: pd.DataFrame, step: str, name: str, start: int) -> pd.DataFrame:
    """The records with their times in place of their years."""
    most, season = times.SEASONS[name], pd.to_numeric(frame[name].astype(object), errors="coerce")
    if (wrong := ~season.isin(range(1, most + 1))).any():
        raise InputError(
            f"{name} must be a whole number from 1 to {most}, and is not in {tables.row_numbers(frame.index[wrong])}. "
            "Correct it, or compute it with `derive`."
        )
    season = (season - start) % most * times.SEASONS[step] // most + 1
    return frame.assign(year=times.time_of(frame["year"], season, times.SEASONS[step], start == 1))


def _drop_zeros(years: pd.Series, empty: np.ndarray, family: str, zeros: str) -> Iterator[Check]:
    share = f"{count(int(empty.sum()), 'record')} ({empty.mean():.0%})"
    if zeros == "refuse":
        raise InputError(
            f"The catch is zero in {share}, which the {family} family cannot fit. Use delta-{family} or tweedie, "
            "or set `zeros: drop` for an index of positive catches alone."
        )
    caught = pd.Series(~empty, years.to_numpy()).groupby(level=0).mean()
    check = Check("zeros dropped", "The share of zeros does not change.", f"Use delta-{family}.")
    yield check.fixed_by(Fix({"family": f"delta-{family}"})).flagged(
        f"{share} with a zero catch were left out. "
        "The index describes positive catches alone, and misses any change in how often fish are found."
    )
    if len(lost := caught.index[caught == 0]):
        yield Check("no catch", "Something was caught in every year.").noted(
            f"Nothing was caught in {spans(lost)}, which therefore has no index.", lost
        )
