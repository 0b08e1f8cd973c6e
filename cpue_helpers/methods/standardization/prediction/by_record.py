"""What a fitted model says of single records: their expected catches, their residuals, and draws of new catches."""

import warnings

import numpy as np
import pandas as pd
from scipy import sparse, special

from cpue_helpers.core import labels, limits, tally
from cpue_helpers.core.errors import CpueWarning, InputError, count, listing, spans, suggest
from cpue_helpers.methods.common.settings import Keys

from ..engine.blocks import EVERY, Factor, Slope, Spline, level_name
from ..engine.model import WEIGHT, Effect, Model, Part

_ROWS_AT_ONCE = 200_000  # to bound the memory


def expected_catch(model: Model) -> np.ndarray:
    """Each fitted record's mean catch."""
    mean = model.catch.family_at(EVERY).mean(model.catch.eta)
    return mean * special.expit(model.encounter.eta) if model.encounter else mean


def predict(model: Model, rows: pd.DataFrame) -> pd.DataFrame:
    """Columns mean and se_log, for complete rows. The error is by the delta method, with the dispersion as known."""
    eta, design = _linear(model.catch, rows)
    family = model.catch.family.weighted(rows[WEIGHT].to_numpy(float) if WEIGHT in rows else None)
    mean, variance = family.mean(eta + np.log(rows["effort"].to_numpy(float))), variances(model.catch, design)
    if model.encounter:
        logit, design = _linear(model.encounter, rows)
        mean, variance = (
            mean * special.expit(logit),
            variance + special.expit(-logit) ** 2 * variances(model.encounter, design),
        )
    return pd.DataFrame({"mean": mean, "se_log": np.where(mean > 0, np.sqrt(variance), np.nan)}, rows.index)


def warn_past_smooths(model: Model, rows: pd.DataFrame) -> None:
    smoothed = [name for term in model.formula.all_terms if term.function == "s" for name in term.measured]
    for name in dict.fromkeys(smoothed):
        low, high = model.frame[name].min(), model.frame[name].max()
        if n := int((~rows[name].between(low, high)).sum()):
            text = (
                f"`{name}` was fitted on {low:g} to {high:g}. Its smooth is held constant in {count(n, 'row')} "
                "outside that range."
            )
            warnings.warn(text, CpueWarning, stacklevel=3)


def _linear(part: Part, rows: pd.DataFrame) -> tuple[np.ndarray, sparse.csr_array]:
    """The predictor without its offset, and the rows of the model matrix."""
    eta, design = np.zeros(len(rows)), sparse.csr_array((len(rows), len(part.coefficients)))
    for effect in part.effects:
        _refuse_new_levels(effect, rows)
        values, features = effect.at(rows, part.coefficients)
        eta, design = eta + values, design + features @ effect.columns
    return eta, design


def _refuse_new_levels(effect: Effect, rows: pd.DataFrame) -> None:
    block, term = effect.block, effect.block.term
    if not isinstance(block, Factor | Slope | Spline) or block.levels is None or term.function == "re":
        return
    known = {term.variables[-1] if isinstance(block, Factor) else level_name(term): block.levels}
    if isinstance(block, Factor) and block.outer is not None:
        known["year" if term.by_year else term.variables[0]] = block.outer
    for name, levels in known.items():
        if len(new := rows[name][labels.positions(rows[name], levels) < 0].unique()):
            hint = (
                f"It covers {spans(levels)}."
                if name == "year"
                else f"{suggest(labels.tidy(new[0]), levels)} To predict for an average level, fit re({name})."
            )
            raise InputError(
                f"The model has no {name} {spans(new) if name == 'year' else listing(map(labels.tidy, new))}. {hint}"
            )
    if isinstance(block, Factor) and (unseen := np.diff(block.at(rows).indptr) == 0).any():
        pairs = rows[list(known)[::-1]][unseen].drop_duplicates().map(labels.tidy).agg(":".join, axis="columns")
        raise InputError(
            f"`{term}` has no combination {listing(pairs)}, as none was fished. Fit re({term}) to predict it."
        )


def variances(part: Part, design: sparse.csr_array) -> np.ndarray:
    """The variance of each row's linear predictor."""
    total, fit = np.zeros(design.shape[0]), part.fit
    if fit is None:
        return total
    for rows in tally.pieces(len(total), _ROWS_AT_ONCE):
        total[rows] = fit.scale * fit.inverse.quadratic(design[rows])
    return total.clip(0) + (((design @ fit.nuisance_root) ** 2).sum(axis=1) if fit.nuisance_root is not None else 0)


def in_fixed_order(model: Model, rows: np.ndarray) -> np.ndarray:
    """The rows sorted so that each record gets the same random numbers, whatever the order of the table."""
    keys = [part.eta[rows].round(6) for part in model.parts]
    return rows[np.lexsort([*keys, model.frame["catch"].to_numpy()[rows]])]


def drawn_predictor(part: Part, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A fitted field follows its own records' noise, so each record gets a draw from its predictor's posterior."""
    if not (part.fit and part.fit.posterior):
        return part.eta[rows]
    fitted, posterior = np.cumsum(part.rows)[rows] - 1, part.fit.posterior
    drawn = rng.normal(posterior.means[fitted], np.sqrt(posterior.variances[fitted].clip(0)))
    return np.where(part.rows[rows], drawn, part.eta[rows])


def jump(model: Model, part: Part, rows: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One part's distribution function just below some records' catches, and at them."""
    y = model.frame["catch"].to_numpy()[rows]
    if part is model.encounter:
        return np.where(y > 0, special.expit(-eta), 0), np.where(y > 0, 1, special.expit(-eta))
    family = part.family_at(rows, eta)
    high = family.cdf(y, eta)
    low = (y > 0) * (family.cdf(np.maximum(y - 1, 0), eta) if family.counts else high)
    return low, high if part.censored is None else np.where(part.censored[rows], 1, high)


def normal_scores(low: np.ndarray, high: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return special.ndtri(np.clip(low + rng.random(len(low)) * (high - low), 1e-12, 1 - 1e-12))


def _generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(Keys.checked({"seed": seed}).seed)


def residuals(model: Model, seed: int) -> np.ndarray:
    """Each catch's place in its whole fitted distribution, at random within a jump (Dunn and Smyth 1996)."""
    rng, rows = _generator(seed), in_fixed_order(model, np.arange(len(model.frame)))
    if model.encounter is None:
        low, high = jump(model, model.catch, rows, drawn_predictor(model.catch, rows, rng))
    else:
        low, high = jump(model, model.encounter, rows, drawn_predictor(model.encounter, rows, rng))
        caught = model.frame["catch"].to_numpy()[rows] > 0
        within = jump(model, model.catch, rows[caught], drawn_predictor(model.catch, rows[caught], rng))
        low[caught], high[caught] = low[caught] + (1 - low[caught]) * np.array(within)
    return normal_scores(low, high, rng)[np.argsort(rows)]


def simulate(model: Model, n: int, seed: int) -> np.ndarray:
    """Records by draws. Every effect keeps its fitted value, the random ones and any field too."""
    if isinstance(n, bool) or not isinstance(n, int | np.integer) or n < 1:
        raise InputError(f"`n` is the number of draws, a whole number of at least 1; found {n!r}.")
    limits.at_most(int(n) * len(model.frame), limits.SIMULATED_VALUES, "simulated catches", "Lower `n`.")
    rng, rows = _generator(seed), in_fixed_order(model, np.arange(len(model.frame)))
    catches = model.catch.family_at(rows).draw(np.tile(model.catch.eta[rows], (n, 1)), rng)
    if model.encounter:
        catches = catches * (rng.random(catches.shape) < special.expit(model.encounter.eta[rows]))
    return catches.T[np.argsort(rows)]
