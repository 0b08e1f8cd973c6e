"""How well a model predicts some records that it may not have seen: each one's log predictive density."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse, special

from ..engine.blocks import Factor
from ..engine.families import Family
from ..engine.model import CENSORED, WEIGHT, Model, Part
from ..prediction import by_record

_NODES = np.linspace(-4.5, 4.5, 61)  # in standard deviations of a predictor


def _predictor(part: Part, frame: pd.DataFrame, with_uncertainty: bool) -> tuple[np.ndarray, np.ndarray | None]:
    """Without its offset; and its SD, if wanted. A new level is an average one, and may differ as the known ones do."""
    (eta, variance), design = np.zeros((2, len(frame))), sparse.csr_array((len(frame), len(part.coefficients)))
    for effect in part.effects:
        (values, features), block = effect.at(frame, part.coefficients), effect.block
        eta, design = eta + values, design + features @ effect.columns
        if isinstance(block, Factor) and (new := np.diff(features.indptr) == 0).any():
            known = effect.finite[(effect.infinite == 0) & (block.counts > 0)]
            eta[new] += known.mean() if block.is_fixed and len(known) else 0.0
            variance[new] += known.var() if block.is_fixed and len(known) else _random_variance(part, block)
    return eta, np.sqrt(variance + by_record.variances(part, design)) if with_uncertainty else None


def _random_variance(part: Part, block: Factor) -> float:
    return sum((effect.sd or 0) ** 2 for each in part.predictors for effect in each.effects if effect.block is block)


def _averaged(log_density: Callable[[np.ndarray | float], np.ndarray], sd: np.ndarray | None) -> np.ndarray:
    """The log of a density averaged over normal errors in the predictor."""
    if sd is None:
        return log_density(0.0)
    weights = special.softmax(-(_NODES**2) / 2)[:, None]
    return special.logsumexp([log_density(node * sd.clip(max=5)) for node in _NODES], axis=0, b=weights)


def score(model: Model, frame: pd.DataFrame, as_counts: bool, with_uncertainty: bool = False) -> np.ndarray:
    """Each record's log predictive density.

    `as_counts` gives a continuous model's probability of the rounded catch. `with_uncertainty` allows for the
    standard errors of the predictors.
    """
    part, catch, log_effort = model.catch, frame["catch"].to_numpy(), np.log(frame["effort"].to_numpy())
    prior = frame[WEIGHT].to_numpy() if WEIGHT in frame else None
    censored = frame[CENSORED].to_numpy() if CENSORED in frame else np.zeros(len(frame), bool)
    fitted, sd = _predictor(part, frame, with_uncertainty)
    log_groups = _predictor(part.halves[1], frame, False)[0] + log_effort if part.halves else None
    is_rounded = as_counts and not part.family.counts

    def of_catches(move: np.ndarray | float) -> np.ndarray:
        eta, found = np.maximum(fitted + log_effort + move, -300), np.zeros(len(frame))

        def of(rows: np.ndarray) -> Family:
            family = part.family.weighted(None if prior is None else prior[rows])
            moves = np.broadcast_to(move, len(frame))[rows]
            return family if log_groups is None else part.with_groups(family, log_groups[rows], moves)

        rows = ((catch > 0) | part.family.takes_zeros) & ~censored
        found[rows] = of(rows).log_density(catch[rows], eta[rows])
        if is_rounded:
            y, at, family = catch[rows := (catch > 0) & ~censored], eta[rows], of(rows)
            below = np.where(y > 1, family.cdf(y - 0.5, at), family.cdf(0 * y, at) if family.takes_zeros else 0)
            mass = family.cdf(y + 0.5, at) - below
            found[rows] = np.where(mass > 1e-6, np.log(np.maximum(mass, 1e-6)), found[rows])
        if (rows := censored & (catch > 0)).any():
            with np.errstate(divide="ignore"):
                found[rows] = np.maximum(of(rows).log_tail(catch[rows] - 0.5 * is_rounded, eta[rows]), -700)
        return found

    found = _averaged(of_catches, sd)
    if model.encounter:
        logit, sd = _predictor(model.encounter, frame, with_uncertainty)
        chance = _averaged(lambda move: special.log_expit(np.where(catch > 0, 1, -1) * (logit + move)), sd)
        found += np.maximum(chance, np.log(0.5 / len(model.frame)))
    return found


def predictable(model: Model, frame: pd.DataFrame, new_levels: bool = False) -> np.ndarray:
    """Whether each held-out record's fixed levels had a catch in training. `new_levels` allows any but the year."""
    known = np.ones(len(frame), bool)
    for i, effect in enumerate(model.catch.effects):
        if isinstance(effect.block, Factor) and effect.block.is_fixed:
            features = effect.block.at(frame)
            known &= (
                features @ (effect.infinite != 0) == 0 if new_levels and i else features @ (effect.infinite == 0) > 0
            )
    return known
