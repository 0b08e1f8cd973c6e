"""Whether a random effect's levels changed with time, as when newer vessels are stronger.

A random effect assumes that they did not, and passes part of any such trend to the year effects. The check is the score
test for one more covariate, each level's mean year (Mundlak's device), and needs no further fit.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..engine.blocks import Factor
from ..engine.model import Model, Part
from ..prediction import Prediction, predict
from ..terms import Term
from .cautions import Caution

EVIDENCE = 2.0  # the trend, in its standard errors
MATERIAL = 0.5  # the change in the index, in its standard errors; so much bias lowers 95% coverage to 92%


def allow_trend(part: Part, term: Term, years: np.ndarray) -> tuple[Part, float]:
    """The part after one Newton step that lets the term's levels trend with their mean year, and that trend's z."""
    fit, effect = part.fit, next(effect for effect in part.effects if effect.block.term == term)
    if fit is None or not effect.sd or not isinstance(effect.block, Factor):
        return part, 0.0
    trend = effect.columns.T @ (effect.block.collect(years - years.mean()) / np.maximum(effect.block.counts, 1))
    penalized = trend * fit.family.dispersion / effect.sd**2
    shift = fit.inverse.times(penalized)
    score, information = penalized @ fit.coefficients, penalized @ (trend - shift)
    if information <= 1e-6 * (penalized @ trend):  # The data cannot tell such a trend from the years'.
        return part, 0.0
    moved = fit.coefficients + shift * score / information
    effects = [replace(each, finite=each.block.features @ (each.columns @ moved)) for each in part.effects]
    return replace(part, fit=replace(fit, coefficients=moved), effects=effects), score / np.sqrt(
        fit.scale * information
    )


def review(model: Model, cells: pd.DataFrame | None, prediction: Prediction) -> Iterator[Caution]:
    """A caution for each random effect whose trend is clear, and would change the last year relative to the first."""
    first, last = ends = np.flatnonzero(np.isfinite(prediction.log_index))[[0, -1]]
    se = np.sqrt(abs(np.array([-1, 1]) @ prediction.covariance[np.ix_(ends, ends)] @ [-1, 1]))
    for term in (effect.block.term for effect in model.catch.effects):
        if term.function != "re" or term.by_year:
            continue
        parts, z = zip(*(allow_trend(part, term, model.frame["year"].to_numpy(float)) for part in model.parts))
        if np.abs(z).max() < EVIDENCE:
            continue
        other = replace(model, catch=parts[0], encounter=parts[1] if model.encounter else None)
        change = np.diff(predict(other, cells, errors=False).log_index[ends] - prediction.log_index[ends])[0]
        if abs(change) > max(MATERIAL * se, 0.02):
            years = model.year.levels
            yield Caution(
                f"The levels of `{term}` fished in later years have {'higher' if change < 0 else 'lower'} catch rates "
                "than the earlier ones. A random effect assumes no such trend, and credits part of it to the stock. "
                f"Allowing for it would put {years[last]} about {abs(np.expm1(change)):.0%} "
                f"{'lower' if change < 0 else 'higher'} relative to {years[first]}. "
                f"Compare with factor({term.variables[0]}).",
                "trend in random effect",
            )
