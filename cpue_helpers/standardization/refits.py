"""Diagnostics that fit the model again: step by step, without its last years, and under other families."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from ..errors import InputError
from .engine.blocks import EVERY, Factor
from .engine.families import FAMILIES, Family, takes_zeros
from .engine.fitting import Like, fit_model, one_blas_thread
from .engine.model import WEIGHT, Model, Part
from .prediction import predict
from .result import Standardization
from .verdict import Verdict

PEELS = 5
FOLDS = 5
CV_RECORDS = 100_000


def _refit(
    result: Standardization, rows: np.ndarray | slice = EVERY, n_terms: int | None = None, family: str | None = None
) -> Model:
    """The model on some of its records, with its first terms or under another family, started from the full fit."""
    model = result.fitted
    formula = replace(model.formula.keeping(model.terms[:n_terms]), family=family or model.family)
    for_aic = rows is EVERY  # AIC moves with a field's parameters far more than an index does.
    return fit_model(model.frame.iloc[rows], formula, Like(model, rows, 0.002 if for_aic else 0.5))


def _index(result: Standardization, model: Model) -> pd.Series:
    """A refitted model's index, under the result's cells and effort creep."""
    power = result.series.set_index("year")["creep_factor"]
    return np.exp(predict(model, result.cells, errors=False).log_index) / power[model.year.levels]


def side_by_side(work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Each item's result, or the InputError that it met, on two cores."""

    def attempt(item: Any) -> Any:
        try:
            return work(item)
        except InputError as error:
            return error

    with one_blas_thread(), ThreadPoolExecutor(2) as pool:
        return list(pool.map(attempt, items))


@dataclass(frozen=True, eq=False)
class Steps:
    """The model built up one term at a time: fit statistics, and a column of `indices` for each step."""

    table: pd.DataFrame
    indices: pd.DataFrame
    verdict: Verdict


def steps(result: Standardization) -> Steps:
    """Add the terms in the user's order."""
    final, rows, indices = result.fitted, list[tuple](), {}

    def step(n: int) -> tuple[tuple[float, ...], pd.Series]:
        if n == len(final.terms):
            return (final.df, final.deviance, final.aic), result.series.set_index("year")["index"]
        model = _refit(result, n_terms=n)
        return (model.df, model.deviance, model.aic), _index(result, model)

    names = ["year", *(f"+ {term}" for term in final.terms)]
    for name, found in zip(names, side_by_side(step, range(len(names))[::-1])[::-1]):
        if isinstance(found, InputError):
            rows.append((name, np.nan, np.nan, np.nan))
        else:
            rows.append((name, *found[0]))
            indices[name] = found[1]
    table, wide = pd.DataFrame(rows, columns=["step", "df", "deviance", "aic"]), pd.DataFrame(indices)
    table["aic_change"] = table["aic"].diff()
    change = np.expm1(np.log(wide.where(wide > 0)).diff(axis="columns").abs().max())
    table["largest_index_change"] = table["step"].map(change)
    if change.isna().all():
        return Steps(
            table,
            wide,
            Verdict("Year is the only step, so nothing is standardized. Add terms such as re(vessel).", made=False),
        )
    idle = [f"`{step[2:]}`" for step in table["step"][table["aic_change"] > 0]]
    text = f"Adding `{str(change.idxmax())[2:]}` moves the index most, by up to {change.max():.0%}. "
    if idle:
        text += f"AIC rises when {', '.join(idle)} is added at its place in this order; compare the model without."
    elif table["aic"].notna().all():
        text += "Each term lowers AIC when it is added."
    return Steps(table, wide, Verdict(text))


@dataclass(frozen=True, eq=False)
class Retrospective:
    """A column of `indices` for each last year, scaled to the full index over the years that they share."""

    indices: pd.DataFrame
    verdict: Verdict


def retrospective(result: Standardization) -> Retrospective:
    """Refit without the last one to five years. Mohn's rho is the mean relative revision of the final year."""
    years, full = result.fitted.frame["year"].to_numpy(), result.series.set_index("year")["index"]
    ends = full.index.to_series().groupby(full.index // 1).max()  # A seasonal index is peeled by whole years too.
    lasts = ends[ends >= full.index[min(2, len(full) - 1)]].iloc[:-1][::-1].iloc[:PEELS].tolist()
    peels = side_by_side(lambda last: _index(result, _refit(result, years <= last)), lasts)
    indices, ratios = {full.index[-1]: full}, []  # of the shorter series' final year to its present value
    for last, peel in zip(lasts, peels):
        if not isinstance(peel, InputError):
            indices[last] = peel * np.exp(np.log((full / peel)[(full > 0) & (peel.reindex(full.index) > 0)]).mean())
            ratios += [indices[last][last] / full[last]] if full[last] > 0 and peel[last] > 0 else []
    table = pd.DataFrame(indices).rename_axis("year")
    if not ratios:
        why = "None of the shorter series could be fitted" if len(lasts) else "There are too few years"
        return Retrospective(table, Verdict(f"{why}, so there is no retrospective.", made=False))
    return Retrospective(table, _revisions(np.array(ratios), len(lasts) + 1 - len(indices)))


def _revisions(ratios: np.ndarray, failed: int) -> Verdict:
    """A positive Mohn's rho means that the final years were too high, so that later data revised them down."""
    rho, revisions = ratios.mean() - 1, 1 / ratios - 1
    text = (
        f"Later data revised the final year {'down' if revisions.mean() < 0 else 'up'} by {abs(revisions.mean()):.1%} "
        f"on average, and by {np.abs(revisions).max():.1%} at most (Mohn's rho is {rho:+.3f})."
    )
    if failed:
        text += f" {failed} of the shorter series could not be fitted."
    if abs(rho) < 0.1 and np.abs(ratios - 1).max() < 0.2:
        return Verdict(f"{text} A bias that all the refits share would not show here.")
    advice = "Expect the latest value to be revised too. Look for vessels or areas that appear only in recent years."
    return Verdict(f"{text} {advice}", False)


def in_background(result: Standardization) -> tuple[Future[Steps], Future[Retrospective]]:
    """Start both sets of refits, so that they run while figures are drawn."""
    pool = ThreadPoolExecutor(1)
    started = pool.submit(steps, result), pool.submit(retrospective, result)
    pool.shutdown(wait=False)
    return started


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


def compare_families(result: Standardization, families: Sequence[str], seed: int) -> tuple[pd.DataFrame, Verdict]:
    """AIC and five-fold cross-validation of several families, on the same records and the scale of the catch."""
    if len(families) < 2:
        advice = "To compare several, list them: `family: [delta-gamma, delta-lognormal, tweedie]`."
        return pd.DataFrame(), Verdict(f"One family was given. {advice}", made=False)
    fitted, rng = result.fitted, np.random.default_rng(seed)
    frame, catch = fitted.frame, fitted.frame["catch"]
    notes = {name: "cannot fit zero catches" for name in families if not takes_zeros(name) and (catch == 0).any()}
    if (catch % 1 != 0).any():
        notes |= {name: "needs whole numbers" for name in families if FAMILIES[name].counts}
    as_counts = any(FAMILIES[name].counts for name in families if name not in notes)
    in_order = frame.reset_index(drop=True).sort_values(list(frame.columns))
    sample = in_order.sample(min(len(frame), CV_RECORDS), random_state=rng)
    fold = sample.groupby("year").cumcount().to_numpy() % FOLDS

    def compared(name: str) -> tuple[float, np.ndarray]:
        model, held_out = fitted if name == fitted.family else _refit(result, family=name), []
        for k in range(FOLDS):
            trained, test = _refit(result, sample.index[fold != k].to_numpy(), family=name), sample[fold == k]
            held_out.append(np.where(_predictable(trained, test), _score(trained, test, as_counts), np.nan))
        return 2 * model.df - 2 * _score(model, frame, True).sum() if as_counts else model.aic, np.concatenate(held_out)

    aic, scores, names = {}, {}, [name for name in families if name not in notes]
    for name, found in zip(names, side_by_side(compared, names)):
        if isinstance(found, InputError):
            notes[name] = str(found)
        else:
            aic[name], scores[name] = found
    table = pd.DataFrame({"family": list(families)})
    held = pd.DataFrame(scores).dropna()
    table["aic"] = table["family"].map(aic).astype(float)
    table["aic_above_best"] = table["aic"] - table["aic"].min()
    if len(scores) < 2 or held.empty:
        return table.assign(note=table["family"].map(notes)), Verdict(
            "Fewer than two families could be compared on these records.", made=False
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
        text += f"The index uses {fitted.family}, and none of those compared predicts clearly better."
    else:
        text += (
            f"The index uses {fitted.family}, which predicts worse. "
            f"Put {best} first in `family`, and compare the indices."
        )
    return table, Verdict(text, bool(fine))
