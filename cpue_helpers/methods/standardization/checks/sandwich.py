"""Heteroscedasticity-consistent (sandwich) errors: each record counts by its own residual.

They replace the model's errors under prior weights, overdispersion, and a scatter that differs by year or area.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse, special

from cpue_helpers.core import tally

from .score_tests import Working

INFLATED = 1.1  # the least excess of scatter over the family's that is worth allowing for
POOLED_RECORDS = 10  # The pooled scatter counts as so many records of each year, which steadies a year with few.


def is_needed(working: Working) -> bool:
    """Whether there are weights; or amounts in a family for counts; or clearly more scatter than the family has."""
    if working.fit.pearson < 1e-12:  # an exact fit
        return False
    if working.part.prior is not None or (working.family.counts and (working.catch % 1).any()):
        return True
    ratio = working.scatter / working.fit.scale
    if not ratio > INFLATED:
        return False
    excess = working.score**2 - working.scatter * working.weights
    return bool(1 - 1 / ratio > 2.5 * np.sqrt(excess @ excess) / (working.score @ working.score))


def _leverages(working: Working) -> np.ndarray:
    """Each record's leverage, roughly: every term's degrees of freedom are shared out by level, and then by weight."""
    leverages = np.zeros(len(working.weights))
    for effect in working.part.effects:
        totals = tally.total(effect.block.codes, working.weights, effect.block.n_slots)
        by_level = np.divide(effect.edf / np.count_nonzero(totals), totals, np.zeros(len(totals)), where=totals > 0)
        leverages += by_level.take(effect.block.codes)
    return np.minimum(leverages * working.weights, 1)


class Sandwich:
    """One part's records, each with two estimates of its score's variance: its `own`, and one `pooled` over all."""

    def __init__(self, working: Working) -> None:
        self.working, leverages, squares = working, _leverages(working), working.score**2
        shape = working.weights if working.part.prior is None else working.weights * working.part.prior
        self.pooled = shape * squares.sum() / max(shape @ (1 - leverages), 1e-300)
        self.own = squares + leverages * self.pooled  # The fit hides that share of a residual.

    def _responses(self, by_coefficient: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Some records at a time, with the change in each estimate for a unit of each one's score."""
        effects, n = self.working.part.effects, len(self.own)
        by_slot = np.vstack([effect.block.features @ (effect.columns @ by_coefficient) for effect in effects])
        starts = np.cumsum([0, *(effect.block.n_slots for effect in effects)])
        for rows in tally.pieces(n):
            slots = np.column_stack([effect.block.codes[rows] + start for effect, start in zip(effects, starts)])
            values = np.column_stack([effect.block.spread(np.ones(effect.block.n_slots), rows) for effect in effects])
            pointers = np.arange(0, slots.size + 1, len(effects))
            yield rows, sparse.csr_array((values.ravel(), slots.ravel(), pointers), (len(slots), starts[-1])) @ by_slot

    def covariance(self, gradients: np.ndarray) -> np.ndarray:
        """That of some functions of the coefficients, from a row of derivatives for each.

        It is widened as Student's t would be, where few records tell the variance.
        """
        fit, k = self.working.fit, len(gradients)
        by_coefficient = self.working.inverse.times(gradients.T)
        own, (pooled, pooled_squares, own_squares) = np.zeros((k, k)), np.zeros((3, k))
        for rows, responses in self._responses(by_coefficient):
            own += responses.T * self.own[rows] @ responses
            responses *= responses
            pooled += self.pooled[rows] @ responses
            responses *= responses
            pooled_squares += self.pooled[rows] ** 2 @ responses
            own_squares += self.own[rows] ** 2 @ responses
        variances = np.maximum(np.diag(own), 1e-150)
        records = pooled**2 / np.maximum(pooled_squares, 1e-300)
        steadied = (records * variances + POOLED_RECORDS * pooled) / (records + POOLED_RECORDS)
        df = 2 * variances**2 / np.maximum(own_squares, 1e-300) + POOLED_RECORDS  # Satterthwaite's
        factors = np.sqrt(steadied / variances) * special.stdtrit(df, 0.975) / special.ndtri(0.975)
        # What penalties and estimated variances add stays as in the model.
        rest = fit.scale * by_coefficient.T @ (fit.penalty @ by_coefficient)
        if fit.sway is not None:
            rest += (gradients @ fit.sway) @ (gradients @ fit.sway).T
        return own * np.outer(factors, factors) + rest
