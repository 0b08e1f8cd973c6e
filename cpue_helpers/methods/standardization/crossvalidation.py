"""Families compared on the same records, by AIC and by how well they predict held-out ones."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import expit

from cpue_helpers.core import labels
from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError
from cpue_helpers.data.privacy import in_order_of_entry

from .engine.blocks import Factor
from .engine.families import FAMILIES, Family, takes_zeros
from .engine.model import WEIGHT, Model, Part
from .refits import refit, side_by_side
from .terms import variables

if TYPE_CHECKING:
    from .result import Standardization

FOLDS = 5
CV_RECORDS = 100_000
CHECK = Check("another family is better", "No other family that was listed predicts better.")


def _predictor(part: Part, frame: pd.DataFrame) -> np.ndarray:
    return np.sum([effect.at(frame, part.coefficients)[0] for effect in part.effects], axis=0)


def _score(model: Model, frame: pd.DataFrame, as_counts: bool) -> np.ndarray:
    """Each record's log predictive density. `as_counts` gives a continuous model's probability of the rounded catch."""
    catch, family = frame["catch"].to_numpy(), model.catch.family
    prior = frame[WEIGHT].to_numpy() if WEIGHT in frame else None

    def of(rows: np.ndarray) -> Family:
        return family.weighted(None if prior is None else prior[rows])

    eta = np.maximum(_predictor(model.catch, frame) + np.log(frame["effort"].to_numpy()), -300)
    scored = (catch > 0) | family.takes_zeros
    score = np.zeros(len(frame))
    score[scored] = of(scored).log_density(catch[scored], eta[scored])
    if as_counts and not family.counts:
        y, at, family = catch[catch > 0], eta[catch > 0], of(catch > 0)
        below = np.where(y > 1, family.cdf(y - 0.5, at), family.cdf(0 * y, at) if family.takes_zeros else 0)
        mass = family.cdf(y + 0.5, at) - below
        score[catch > 0] = np.where(mass > 1e-6, np.log(np.maximum(mass, 1e-6)), score[catch > 0])
    if model.encounter:
        p = expit(_predictor(model.encounter, frame))
        score += np.log(np.maximum(np.where(catch > 0, p, 1 - p), 0.5 / len(model.frame)))
    return score


def _predictable(model: Model, frame: pd.DataFrame) -> np.ndarray:
    """Held-out records whose fixed levels had a catch in training. No family can predict the others."""
    known = np.ones(len(frame), bool)
    for effect in model.catch.effects:
        if isinstance(effect.block, Factor) and effect.block.is_fixed:
            known &= effect.block.at(frame) @ (effect.infinite == 0) > 0
    return known


def _by_content(result: "Standardization") -> pd.DataFrame:
    """The fitted records, numbered by position, in an order that depends on no row's place and no vessel's name."""
    records, frame = result.used["data"], result.fitted.frame.reset_index(drop=True)
    kinds = variables(result.fitted.terms)
    people = [name for name in frame if records.roles.has(name, "person") and kinds.get(name) != "number"]
    ranks = {
        name: labels.positions(frame[name], in_order_of_entry(records.frame, records.frame[name])) for name in people
    }
    return frame.loc[frame.assign(**ranks).sort_values(list(frame.columns)).index]


def compare_families(result: "Standardization", families: Sequence[str], seed: int) -> tuple[pd.DataFrame, Check]:
    """AIC and five-fold cross-validation of several families, on the same records and the scale of the catch."""
    if len(families) < 2:
        advice = "To compare several, list them: `family: [delta-gamma, delta-lognormal, tweedie]`."
        return pd.DataFrame(), CHECK.not_made("One family was given.", advice)
    fitted, rng = result.fitted, np.random.default_rng(seed)
    frame, catch = fitted.frame, fitted.frame["catch"]
    notes = {name: "cannot fit zero catches" for name in families if not takes_zeros(name) and (catch == 0).any()}
    if (catch % 1 != 0).any():
        notes |= {name: "needs whole numbers" for name in families if FAMILIES[name].counts}
    as_counts = any(FAMILIES[name].counts for name in families if name not in notes)
    in_order = _by_content(result)
    sample = in_order.sample(min(len(frame), CV_RECORDS), random_state=rng)
    fold = sample.groupby("year").cumcount().to_numpy() % FOLDS

    def compared(name: str) -> tuple[float, np.ndarray]:
        model, held_out = fitted if name == fitted.family else refit(result, family=name), []
        for k in range(FOLDS):
            trained, test = refit(result, sample.index[fold != k].to_numpy(), family=name), sample[fold == k]
            held_out.append(np.where(_predictable(trained, test), _score(trained, test, as_counts), np.nan))
        return 2 * model.df - 2 * _score(model, frame, True).sum() if as_counts else model.aic, np.concatenate(held_out)

    aic, scores, names = {}, {}, [name for name in families if name not in notes]
    for name, found in zip(names, side_by_side(compared, names)):
        if isinstance(found, InputError):
            notes[name] = "could not be fitted"
        else:
            aic[name], scores[name] = found
    table = pd.DataFrame({"family": list(families)})
    held = pd.DataFrame(scores).dropna()
    table["aic"] = table["family"].map(aic).astype(float)
    table["aic_above_best"] = table["aic"] - table["aic"].min()
    if len(scores) < 2 or held.empty:
        return table.assign(note=table["family"].map(notes)), CHECK.not_made(
            "Fewer than two families could be compared on these records."
        )
    best = str(held.mean().idxmax())
    table["cv_log_score"] = table["family"].map(held.mean())
    table["cv_se_of_gap"] = table["family"].map(held.sub(held[best], axis="index").sem())
    table["note"] = table["family"].map(notes)
    text = (
        f"AIC prefers {min(aic, key=aic.__getitem__)}, and cross-validation on {len(held):,} held-out records "
        f"prefers {best}. "
    )
    gap = held[best] - held.get(fitted.family, -np.inf)
    if fitted.family in held and gap.mean() <= 2 * gap.sem():
        return table, CHECK.passed(
            f"{text}The index uses {fitted.family}, and none of those compared predicts clearly better."
        )
    check = replace(CHECK, remedy=f"Put {best} first in `family`, and compare the indices.")
    return table, check.noted(f"{text}The index uses {fitted.family}, which predicts worse.")
