"""Heteroscedasticity-consistent (sandwich) errors: each record counts by its own residual.

They replace the model's errors under prior weights, overdispersion, and a variance that differs by year or area.
"""

import numpy as np
from scipy import sparse, special

from cpue_helpers.core import tally

from ..engine.blocks import Block
from ..engine.fields import Field, rows_of
from ..engine.gradients import Gradient, batches
from .score_tests import Working

INFLATED = 1.1  # the least excess of variance over the family's that is worth allowing for
POOLED_RECORDS = 10  # The pooled variance counts as so many records of each year, which steadies a year with few.


def is_needed(working: Working) -> bool:
    """Whether there are weights; or amounts in a family for counts; or clearly more variance than the family has."""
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


def _at_slots(block: Block, rows: slice) -> sparse.csr_array:
    """Some records by the block's slots, or by a field's knots."""
    if isinstance(block, Field):
        return block.features[rows]
    return rows_of(block.codes[rows, None], block.spread(np.ones(block.n_slots), rows)[:, None], block.n_slots)


class Sandwich:
    """One part's records, each with two estimates of its score's variance: its `own`, and one `pooled` over all."""

    def __init__(self, working: Working) -> None:
        self.working, leverages, squares = working, _leverages(working), working.score**2
        shape = working.weights if working.part.prior is None else working.weights * working.part.prior
        self.pooled = shape * squares.sum() / max(shape @ (1 - leverages), 1e-300)
        self.own = squares + leverages * self.pooled  # The fit hides that share of a residual.

    def _design(self) -> tuple[sparse.csr_array, list[tuple[slice, sparse.csr_array]]]:
        """The model matrix as a product: slots by coefficients, and for some records at a time, records by slots."""
        effects = self.working.part.effects
        # A field has a slot for each record, so its knots stand in for them.
        to_slots = [e.columns if isinstance(e.block, Field) else e.block.features @ e.columns for e in effects]
        pieces = [
            (rows, sparse.hstack([_at_slots(effect.block, rows) for effect in effects], format="csr"))
            for rows in tally.pieces(len(self.own))
        ]
        return sparse.vstack(to_slots, format="csr"), pieces

    def covariance(self, gradients: Gradient) -> np.ndarray:
        """The sandwich covariance of some functions of the coefficients, from a row of derivatives for each.

        It is widened as Student's t would be, where few records estimate the variance.
        """
        fit, inverse, k, (to_slots, pieces) = self.working.fit, self.working.inverse, gradients.shape[0], self._design()
        (own, penalized), (pooled, pooled_squares, own_squares) = np.zeros((2, k, k)), np.zeros((3, k))
        for some in batches(k, max(*to_slots.shape, pieces[0][1].shape[0])):
            by_coefficient = inverse.times(gradients[some].T)
            by_slot = to_slots @ by_coefficient
            scores = np.zeros(by_slot.shape)
            for rows, at_slots in pieces:
                responses = at_slots @ by_slot  # the change in each estimate for a unit of each record's score
                scores += at_slots.T @ (self.own[rows, None] * responses)
                responses *= responses
                pooled[some] += self.pooled[rows] @ responses
                responses *= responses
                pooled_squares[some] += self.pooled[rows] ** 2 @ responses
                own_squares[some] += self.own[rows] ** 2 @ responses
            own[:, some] = gradients @ inverse.times(to_slots.T @ scores)
            penalized[:, some] = gradients @ inverse.times(fit.penalty @ by_coefficient)
        variances = np.maximum(np.diag(own), 1e-150)
        records = pooled**2 / np.maximum(pooled_squares, 1e-300)
        steadied = (records * variances + POOLED_RECORDS * pooled) / (records + POOLED_RECORDS)
        df = 2 * variances**2 / np.maximum(own_squares, 1e-300) + POOLED_RECORDS  # Satterthwaite's
        factors = np.sqrt(steadied / variances) * special.stdtrit(df, 0.975) / special.ndtri(0.975)
        # What penalties and estimated variances add stays as in the model.
        return own * np.outer(factors, factors) + fit.scale * penalized + fit.owed_to_parameters(gradients)
