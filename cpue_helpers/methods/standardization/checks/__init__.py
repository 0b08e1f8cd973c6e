"""Checks of the assumptions of a standardized index. Most are score tests, which need no refit."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpue_helpers.core import tally
from cpue_helpers.core.checks import Check
from cpue_helpers.core.log_index import LogIndex
from cpue_helpers.core.progress import Progress
from cpue_helpers.core.threads import map_parallel
from cpue_helpers.methods.common import recording, seasons

from ..engine.families import takes_zeros
from ..engine.model import CENSORED, Model
from ..inputs import censoring
from ..inputs.cleaning import Cleaned
from ..prediction.summation import Prediction
from ..settings import StandardizationKeys
from . import (
    candidates,
    circular,
    dependence,
    fit,
    hooks,
    omitted,
    random_effects,
    shapes,
    space,
    spread,
    targeting,
    weights,
)
from .context import classify, on_cells, other_factors
from .robust import RobustErrors
from .score_tests import ScoreTests, Trial, settled


class Review(NamedTuple):
    checks: list[Check]
    log_index: LogIndex  # with the robust covariance
    errors: RobustErrors
    untried: list[str]  # columns


@Progress("Checking the assumptions")
def review(
    model: Model,
    cells: pd.DataFrame | None,
    prediction: Prediction,
    index: LogIndex,
    cleaned: Cleaned,
    keys: StandardizationKeys,
) -> Review:
    """Make every check of a fitted model. Robust standard errors come first, as they decide which changes matter."""
    context, origin = cleaned.context, cleaned.records.origin
    catch, effort = model.frame["catch"].to_numpy(), model.recorded_effort
    tests, classes = (
        ScoreTests(model, cells, prediction, index, context),
        on_cells(classify(model, context), model, cells),
    )
    with np.errstate(all="ignore"):
        known = [*(name for each in classes.values() for name in each.columns), keys.weights or ""]
        known += [censoring.column_of(cleaned.records, keys.censored) or "", *origin.made]
        others = candidates.sort_out(model, context, known, cleaned.candidates)
        spreads = spread.measure(tests, classes)
        uneven = [model.catch.name] if any(each.is_uneven for each in spreads.values()) else []
        shared = dependence.review(tests, classes, other_factors(model, classes) | others.groups, uneven)
    tests.index = index = replace(index, covariance=shared.covariance)
    censored = model.frame[CENSORED].to_numpy() if CENSORED in model.frame else np.zeros(len(catch), bool)
    due, vessel = fit.zeros_due(model), context.get(model.formula.roles.columns.get("vessel"))
    records = recording.RecordsByYear(
        index.years, model.year.codes, catch, effort, cleaned.left_out, due, censored, vessel
    )
    reviews: list[Iterable[Check | Trial]] = [
        space.review(tests, classes),
        shapes.review(tests),
        omitted.review(tests, classes, others),
        others.review(),
        shared.checks,
        spread.review(tests, classes, spreads),
        weights.review(tests, keys.weights, origin.recipe.derive),
        circular.review(model.terms, cleaned),
        _recording(records, index),
        hooks.review(tests, others.species, keys.competition),
        targeting.review(tests, cleaned.records, others.species),
        fit.review(model, records, index, classes),
    ]
    made = map_parallel(_made, reviews, len(catch) >= tally.MANY)
    found = settled([each for found in made for each in found], index)
    with np.errstate(all="ignore"):
        turnover = random_effects.review(tests, keys.creep)
    found, index, errors = found + turnover.checks, turnover.index, replace(shared.errors, trends=turnover.terms)
    return Review([_for_family(check, model) for check in found], index, errors, list(others.untried))


def _for_family(check: Check, model: Model) -> Check:
    """The check, with a change of family added to its fixes if they bring zeros or censoring that need one."""
    if check.name == recording.BLANKS.name and not takes_zeros(model.family):
        family = f"delta-{model.family}"
    elif model.family == "tweedie" and any("censored" in fix.keys for fix in check.fixes):
        family = "delta-gamma"
    else:
        return check
    return check.fixed_by(*(replace(fix, keys={**fix.keys, "family": family}) for fix in check.fixes))


def _recording(records: recording.RecordsByYear, index: LogIndex) -> Iterator[Check]:
    """Seasons differ by nature, so a change in recording is looked for between whole years."""
    if not (index.years % 1).any():
        yield from recording.review(records, index)
        return
    year, season = np.divmod(index.years, 1)
    if annual := seasons.annual(year.astype(int), season.round(3), index.logs, index.covariance):
        at = pd.Index(annual.years).get_indexer(year)[records.year]
        rows = at >= 0
        yearly = recording.RecordsByYear(
            annual.years, at[rows], records.catch[rows], records.effort[rows], records.left_out
        )
        yearly = yearly if records.censored is None else replace(yearly, censored=records.censored[rows])
        yearly = yearly if records.vessel is None else replace(yearly, vessel=records.vessel[rows])
        yield from recording.review(yearly, annual)
    else:
        yield recording.CATCH_STEP.not_made(
            "No two years have the same seasons, so changes in recording cannot be seen."
        )


def _made(review: Iterable[Check | Trial]) -> list[Check | Trial]:
    with np.errstate(all="ignore"):  # Degenerate records give a statistic of NaN, which never counts as a pass.
        return list(review)
