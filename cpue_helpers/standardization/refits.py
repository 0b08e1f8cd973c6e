"""Diagnostics that fit the model again: step by step, without its last years, and under other families."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from ..errors import InputError
from .engine.blocks import Factor
from .engine.families import FAMILIES, takes_zeros
from .engine.model import Model, Part, fit_model
from .index import Standardization
from .prediction import predict
from .verdict import Verdict

PEELS = 5
FOLDS = 5
CV_RECORDS = 100_000


def _refit(
    result: Standardization, frame: pd.DataFrame, n_terms: int | None = None, family: str | None = None
) -> Model:
    model = result.fitted
    return fit_model(
        frame, model.terms[:n_terms], family or model.family, () if result.cells is None else list(result.cells)
    )


def _index(result: Standardization, model: Model) -> pd.Series:
    """A refitted model's index, under the result's cells and effort creep."""
    power = result.index.set_index("year")["creep_factor"]
    return np.exp(predict(model, result.cells, errors=False).log_index) / power[model.year.levels]


@dataclass(frozen=True, eq=False)
class Steps:
    """The model built up one term at a time: fit statistics, and a column of `indices` for each step."""

    table: pd.DataFrame
    indices: pd.DataFrame
    verdict: Verdict


def steps(result: Standardization) -> Steps:
    """Add the terms in the user's order."""
    final, rows, indices = result.fitted, [], {}
    for n, name in enumerate(["year", *(f"+ {term}" for term in final.terms)]):
        try:
            model = final if n == len(final.terms) else _refit(result, final.frame, n)
        except InputError:
            rows.append((name, np.nan, np.nan, np.nan))
            continue
        rows.append((name, model.df, model.deviance, model.aic))
        indices[name] = _index(result, model)
    table, wide = pd.DataFrame(rows, columns=["step", "df", "deviance", "aic"]), pd.DataFrame(indices)
    table["aic_change"] = table["aic"].diff()
    change = np.expm1(np.log(wide.where(wide > 0)).diff(axis="columns").abs().max())
    table["largest_index_change"] = table["step"].map(change)
    if change.isna().all():
        return Steps(
            table, wide, Verdict("Year is the only step, so nothing is standardized. Add terms such as re(vessel).")
        )
    idle = [f"`{step[2:]}`" for step in table["step"][table["aic_change"] > 0]]
    text = f"Adding `{str(change.idxmax())[2:]}` moves the index most, by up to {change.max():.0%}. "
    text += (
        f"AIC does not support {', '.join(idle)}; try the model without."
        if idle
        else "Every term lowers AIC, so keep them all."
    )
    return Steps(table, wide, Verdict(text))


@dataclass(frozen=True, eq=False)
class Retrospective:
    """A column of `indices` for each last year, scaled to the full index over the years that they share."""

    indices: pd.DataFrame
    verdict: Verdict


def retrospective(result: Standardization) -> Retrospective:
    """Refit without the last one to five years. Mohn's rho is the mean relative revision of the final year."""
    frame, full = result.fitted.frame, result.index.set_index("year")["index"]
    indices, revisions, failed = {full.index[-1]: full}, [], 0
    for last in full.index[2:-1][::-1][:PEELS]:
        try:
            peel = _index(result, _refit(result, frame[frame["year"] <= last]))
        except InputError:
            failed += 1
            continue
        indices[last] = peel * np.exp(np.log((full / peel)[(full > 0) & (peel.reindex(full.index) > 0)]).mean())
        revisions += [indices[last][last] / full[last] - 1] if full[last] > 0 else []
    table = pd.DataFrame(indices).rename_axis("year")
    if not revisions:
        return Retrospective(
            table, Verdict("There are too few years for a retrospective. Repeat it as the series grows.")
        )
    rho, worst = float(np.mean(revisions)), float(np.abs(revisions).max())
    text = f"Later data revised the final year by {rho:+.1%} on average (Mohn's rho), and by {worst:.1%} at most. "
    text += f"{failed} of the shorter series could not be fitted. " * bool(failed)
    if stable := abs(rho) < 0.1 and worst < 0.2:
        text += "The index is stable as years are added."
    else:
        text += "Expect the latest value to be revised too. Look for vessels or areas that appear only in recent years."
    return Retrospective(table, Verdict(text, stable))


def _predictor(part: Part, frame: pd.DataFrame) -> np.ndarray:
    return np.sum([effect.at(frame, part.coefficients)[0] for effect in part.effects], axis=0)


def _score(model: Model, frame: pd.DataFrame, as_counts: bool) -> np.ndarray:
    """Each record's log predictive density. `as_counts` gives a continuous model's probability of the rounded catch."""
    catch, family = frame["catch"].to_numpy(), model.catch.family
    eta = np.maximum(_predictor(model.catch, frame) + np.log(frame["effort"].to_numpy()), -300)
    scored = (catch > 0) | family.takes_zeros
    score = np.zeros(len(frame))
    score[scored] = family.log_density(catch[scored], eta[scored])
    if as_counts and not family.counts:
        y, at = catch[catch > 0], eta[catch > 0]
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


def compare_families(result: Standardization, families: Sequence[str], seed: int) -> tuple[pd.DataFrame, Verdict]:
    """AIC and five-fold cross-validation of several families, on the same records and the scale of the catch."""
    fitted, rng = result.fitted, np.random.default_rng(seed)
    frame, catch = fitted.frame, fitted.frame["catch"]
    notes = {name: "cannot fit zero catches" for name in families if not takes_zeros(name) and (catch == 0).any()}
    if (catch % 1 != 0).any():
        notes |= {name: "needs whole numbers" for name in families if FAMILIES[name].counts}
    as_counts = any(FAMILIES[name].counts for name in families if name not in notes)
    sample = frame.sort_values(list(frame.columns)).sample(min(len(frame), CV_RECORDS), random_state=rng)
    fold = sample.groupby("year").cumcount().to_numpy() % FOLDS
    aic, scores = {}, {}
    for name in [name for name in families if name not in notes]:
        try:
            model = fitted if name == fitted.family else _refit(result, frame, family=name)
            held_out = []
            for k in range(FOLDS):
                trained, test = _refit(result, sample[fold != k], family=name), sample[fold == k]
                held_out.append(np.where(_predictable(trained, test), _score(trained, test, as_counts), np.nan))
        except InputError as error:
            notes[name] = str(error)
            continue
        aic[name] = 2 * model.df - 2 * _score(model, frame, True).sum() if as_counts else model.aic
        scores[name] = np.concatenate(held_out)
    table = pd.DataFrame({"family": list(families)})
    held = pd.DataFrame(scores).dropna()
    table["aic"] = table["family"].map(aic).astype(float)
    table["aic_above_best"] = table["aic"] - table["aic"].min()
    if len(scores) < 2 or held.empty:
        return table.assign(note=table["family"].map(notes)), Verdict(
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
    if fine := fitted.family in held and gap.mean() <= 2 * gap.sem():
        text += f"The index uses {fitted.family}, which predicts as well as any."
    else:
        text += (
            f"The index uses {fitted.family}, which predicts worse. "
            f"Put {best} first in `family`, and compare the indices."
        )
    return table, Verdict(text, bool(fine))
