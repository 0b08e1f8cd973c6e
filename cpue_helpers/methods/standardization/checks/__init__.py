"""The assumptions of a standardized index, each put to the test by one step from the fit."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check
from cpue_helpers.core.yardstick import Yardstick
from cpue_helpers.methods.common import recording, seasons

from ..engine.model import Model
from ..prediction import Prediction
from . import dependence, fit, omitted, shapes, space, spread, weights
from .context import classify, on_cells
from .relaxing import Relaxer, Trial, settled

SIDE_BY_SIDE = range(100_000, 5_000_000)  # records: fewer gain nothing from a second core, and more need the memory


def review(
    model: Model,
    cells: pd.DataFrame | None,
    prediction: Prediction,
    index: Yardstick,
    context: pd.DataFrame,
    left_out: pd.DataFrame,
) -> list[Check]:
    """Every check of a fitted model. `context` has all the columns of its records, in the model or not."""
    catch, effort = (model.frame[name].to_numpy() for name in ("catch", "effort"))
    records = recording.Records(index.years, model.year.codes, catch, effort, left_out, fit.zeros_due(model))
    relaxer, classes = Relaxer(model, cells, prediction, index), on_cells(classify(model, context), model, cells)
    reviews: list[Iterator[Check | Trial]] = [
        space.review(relaxer, classes),
        shapes.review(relaxer),
        omitted.review(relaxer, classes),
        dependence.review(relaxer, classes),
        spread.review(relaxer, classes),
        weights.review(relaxer),
        _recording(records, index),
        fit.review(model, records, index, classes),
    ]
    with ThreadPoolExecutor(2 if len(catch) in SIDE_BY_SIDE else 1) as pool:
        return settled([each for found in pool.map(_made, reviews) for each in found], index)


def _recording(records: recording.Records, index: Yardstick) -> Iterator[Check]:
    """Seasons differ by nature, so a change in recording is looked for between whole years."""
    if not (index.years % 1).any():
        yield from recording.review(records, index)
        return
    year, season = np.divmod(index.years, 1)
    if annual := seasons.annual(year.astype(int), season.round(3), index.logs, index.covariance):
        at = pd.Index(annual.years).get_indexer(year)[records.year]
        rows = at >= 0
        yearly = recording.Records(annual.years, at[rows], records.catch[rows], records.effort[rows], records.left_out)
        yield from recording.review(yearly, annual)
    else:
        yield recording.CATCH_STEP.not_made("No two years share their seasons, so changes in recording cannot be seen.")


def _made(review: Iterator[Check | Trial]) -> list[Check | Trial]:
    with np.errstate(all="ignore"):  # Degenerate records give a statistic of NaN, which never counts as a pass.
        return list(review)
