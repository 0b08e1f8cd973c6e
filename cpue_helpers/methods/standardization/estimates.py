"""The tables of a standardization that are in the records' own units, with robust errors."""

import numpy as np
import pandas as pd

from cpue_helpers.core.exhibits import Grouping
from cpue_helpers.core.log_index import LogIndex
from cpue_helpers.methods.common import seasons

from .checks.robust import RobustErrors
from .engine.model import Model
from .fitted import FittedIndex
from .prediction import absolute
from .prediction.summation import Prediction, quantile, totals_over


def columns(
    model: Model, prediction: Prediction, errors: RobustErrors, index: LogIndex, power: pd.Series, is_summed: bool
) -> dict[str, np.ndarray]:
    """`estimate` and `estimate_se_log`. The estimate is divided by the fishing `power`, as the `index` is."""
    rate = absolute.catch_rate(model, prediction.totals, is_summed)
    variances = errors.variances(rate.gradients, rate.variances(model))
    if errors.trends:  # They add to the errors of the index alone, and are carried over from those.
        variances += (index.se**2 - errors.variances(prediction.gradients, np.diag(prediction.covariance))).clip(0)
    se = np.where(rate.values > 0, np.sqrt(variances), np.nan)
    return {"estimate": rate.values / power.to_numpy(), "estimate_se_log": se}


def parts(model: Model, cells: pd.DataFrame | None, errors: RobustErrors, index: pd.DataFrame) -> pd.DataFrame:
    """A delta model's encounter probability and mean positive catch rate, by year."""
    totals = totals_over(model, cells)
    chance = absolute.encounter(model, totals)
    positive = absolute.catch_rate(model, totals, is_summed=False).over(chance)
    of_chance, of_positive = (np.sqrt(errors.variances(e.gradients, e.variances(model))) for e in (chance, positive))
    limits = absolute.chance_limits(chance.values, 1.96 * of_chance, model.year.counts)
    mean, margin = positive.values / index["creep_factor"], np.exp(np.minimum(quantile(model) * of_positive, 300))
    table = index[["year"]].assign(encounter=chance.values, **limits.add_prefix("encounter_"))
    return table.assign(positive=mean, positive_lower=mean / margin, positive_upper=mean * margin)


def in_units(fit: FittedIndex) -> Grouping:
    """The columns of the index and of its parts that are catch rates in the records' units, by year or season."""
    times = seasons.with_season(fit.fitted.frame[["year"]]).filter(["year", "season"])
    return Grouping(list(times), ["estimate", "positive", "positive_lower", "positive_upper"], times, named=True)
