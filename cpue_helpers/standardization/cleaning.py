"""The records that a model can use, and what it costs to leave the others out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..checks import Check, recording
from ..errors import InputError, count, spans
from ..preparing import records
from ..times import when
from . import seasons
from .engine.families import takes_zeros
from .engine.model import WEIGHT
from .terms import Term, variables


class Cleaned(NamedTuple):
    used: pd.DataFrame  # the columns that the model needs
    context: pd.DataFrame  # all columns of the same rows
    left_out: pd.DataFrame
    found: list[Check]
    notes: list[str]


def clean(frame: pd.DataFrame, terms: list[Term], family: str, zeros: str, step: str, weights: str | None) -> Cleaned:
    found = recording.inherited(frame)
    frame = records.dated(frame if frame.index.is_unique else frame.reset_index(drop=True))
    if "effort" not in frame or recording.is_made_up(frame):
        found.append(recording.no_effort(frame))
        frame = frame.assign(effort=1.0)
    kinds, season, weight = variables(terms), seasons.source(frame, step, terms), [weights] if weights else []
    numbers = [
        name
        for name, kind in kinds.items()
        if kind == "number" or (kind == "auto" and name in frame and frame[name].dtype.kind in "fiu")
    ]
    if weights:
        records.require(frame, weight)
        records.refuse_negative(records.numeric(frame[weights]))
    used, notes = records.usable(
        frame, ["year", *season, *kinds], ["catch", "effort", *numbers, *weight], ["effort", *weight]
    )
    left_out, empty = recording.left_out(frame, used), used["catch"].to_numpy() == 0
    if empty.all():
        raise InputError("Every catch is zero, so there is no index. Check the column given as catch.")
    used = seasons.timed(used, step, season[0]) if season else used
    used = used.assign(**{WEIGHT: used[weights]}) if weights else used
    if empty.any() and not takes_zeros(family):
        found += _drop_zeros(used["year"], empty, family, zeros)
        used = used[~empty]
    if used["year"].min() == used["year"].max():
        raise InputError(
            f"All usable records are from {when(used['year'].iloc[0])}. An index needs at least two {step}s."
        )
    return Cleaned(used, frame if len(frame) == len(used) else frame.loc[used.index], left_out, found, notes)


def _drop_zeros(years: pd.Series, empty: np.ndarray, family: str, zeros: str) -> Iterator[Check]:
    share = f"{count(int(empty.sum()), 'record')} ({empty.mean():.0%})"
    if zeros == "refuse":
        raise InputError(
            f"The catch is zero in {share}, which the {family} family cannot fit. Use delta-{family} or tweedie, "
            "or set `zeros: drop` for an index of positive catches alone."
        )
    caught = pd.Series(~empty, years.to_numpy()).groupby(level=0).mean()
    yield Check("zeros dropped", "The share of zeros does not change.", f"Use delta-{family}.").flagged(
        f"{share} with a zero catch were left out. "
        "The index describes positive catches alone, and misses any change in how often fish are found.",
        change=caught[caught > 0].iloc[-1] / caught[caught > 0].iloc[0] - 1,
    )
    if len(lost := caught.index[caught == 0]):
        yield Check("no catch", "Something was caught in every year.").noted(
            f"Nothing was caught in {spans(lost)}, which therefore has no index.", lost
        )
