"""Outliers that a field hides: it bends to fit a mistyped catch, so only a fit without that record shows it."""

import numpy as np

from cpue_helpers.core.errors import InputError

from ..engine.fitting import fit_model
from ..engine.model import Model
from ..engine.parts import Like
from ..prediction.summation import predict
from .score_tests import ScoreTests

MOST_SUSPECTS = 5
FAR_OUT = 1.8  # times the distance from the median log catch to its 97.5th percentile, both without the field
WEIGHTY = 0.05  # the share of its year's catch rates that a suspect makes up


def _suspects(model: Model) -> np.ndarray:
    part, catch = model.catch, model.frame["catch"].to_numpy()
    rows = np.flatnonzero(part.rows & (catch > 0))
    excess = np.log(catch[rows]) - (part.eta - part.effects[-1].finite)[rows]
    median, high = np.quantile(excess[:: len(rows) // 50_000 + 1], [0.5, 0.975])
    year, ratio = model.year.codes[rows], np.exp(excess - median)
    suspect = (excess > median + FAR_OUT * (high - median)) & (ratio > WEIGHTY * np.bincount(year, ratio)[year])
    suspect &= np.bincount(year)[year] > MOST_SUSPECTS  # The year must have records left without them.
    return np.sort(rows[suspect][np.argsort(-ratio[suspect], kind="stable")[:MOST_SUSPECTS]])


def hidden_outliers(tests: ScoreTests) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The records that a fit without them rules out, the change in the log index, and its standard errors; or None."""
    model = tests.model
    if not model.catch.spatial or model.family.endswith("lognormal") or not len(rows := _suspects(model)):
        return None
    kept = np.delete(np.arange(len(model.frame)), rows)
    try:
        without = fit_model(model.frame.iloc[kept], model.formula, Like(model, kept, 0.5))
        prediction = predict(without, tests.cells)
    except InputError:
        return None
    part, suspects = without.catch, model.frame.iloc[rows]
    assert part.fit and part.fit.posterior
    eta = np.log(suspects["effort"].to_numpy()) + sum(e.at(suspects, part.coefficients)[0] for e in part.effects)
    eta += np.sqrt(np.quantile(part.fit.posterior.variances, 0.9))  # allowing for the uncertainty of the field
    family = part.family.weighted(None if model.catch.prior is None else model.catch.prior[rows])
    if part.halves:
        groups = sum(e.at(suspects, part.coefficients)[0] for e in part.halves[1].effects)
        family = part.with_groups(family, np.log(suspects["effort"].to_numpy()) + groups, 0.0)
    wild = (1 - family.cdf(suspects["catch"].to_numpy() - family.counts, eta)) * len(kept) < 1e-3
    log_change = np.nan_to_num(prediction.log_index - tests.index.logs)
    return (
        (rows[wild], log_change - np.median(log_change), np.sqrt(np.diag(prediction.covariance)))
        if wild.any()
        else None
    )
