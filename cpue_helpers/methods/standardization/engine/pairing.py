"""Two predictors that share one likelihood, as in a Poisson-link model, dressed as one for the fitters.

Predictors and scores have two rows: the log weight of a group of fish, and the log number of groups. Weights and
leverages have three: one for each predictor, and one for their cross term.
"""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from .families import Family
from .fields import Field
from .linear import Design, Gram
from .observations import Observations
from .spatial import SpatialDesign, StepEffects, Tables

_FLOOR = 1e-9  # of the weight of the groups. Where every record has a catch, their number has no upper limit.


class PairedObservations(Observations):
    """The weights lack a term whose mean is zero, and which could make them negative, unless they are `exact`."""

    is_paired = True

    def __init__(
        self, family: Any, catch: np.ndarray, offset: Any, prior: np.ndarray | None, censored: np.ndarray | None = None
    ) -> None:
        super().__init__(family, catch, np.outer([0, 1], offset), prior)
        self.is_tied, self.is_exact, self.caught = True, False, np.flatnonzero(catch > 0)
        own_prior, own_censored = (None if each is None else each[self.caught] for each in (prior, censored))
        self.positives = Observations(family.of_catches, catch[self.caught], 0.0, own_prior, own_censored)

    def exact(self) -> "PairedObservations":
        found = copy(self)
        found.is_exact = True
        return found

    def guess(self, family: Family) -> np.ndarray:
        chance, log_effort = len(self.caught) / (len(self) + 1), np.asarray(self.offset)[1]
        groups = -np.log1p(-chance)
        weight = np.full(len(self), np.log(self.positives.catch.mean() * chance / groups))
        return np.array([weight, np.full(len(self), np.log(groups) - log_effort.mean())])

    def working(self, family: Any, eta: np.ndarray, out: Any = None) -> tuple[float, np.ndarray, np.ndarray]:
        """The encounter probability has no dispersion, so its terms are multiplied by the catches' dispersion."""
        at, groups = self.caught, np.exp(eta[1])
        repeats = self.weighted(np.full(len(self), family.dispersion))
        chance, slope = _chance(groups[at])
        loss, score, weight = self.positives.working(family.of_catches, eta[0, at] + eta[1, at] - np.log(chance))
        losses, scores, weights = repeats * groups, np.zeros((2, len(self))), np.zeros((3, len(self)))
        scores[1], weights[1] = -losses, losses  # Those of an empty record are all alike.
        losses[at] = -repeats[at] * np.log(chance)
        scores[:, at] = score, repeats[at] * slope + score * (1 - slope)
        bend = slope * (groups[at] / chance - 1) * (repeats[at] - score * self.is_exact)
        weights[:, at] = weight, weight * (1 - slope) ** 2 + bend + _FLOOR * repeats[at], weight * (1 - slope)
        return loss + float(losses.sum()), scores, weights

    def information(self, family: Family, eta: np.ndarray) -> np.ndarray:
        chance, slope = _chance(groups := np.exp(eta[1]))
        of_groups = family.dispersion * (slope * groups + _FLOOR) + chance * (1 - slope) ** 2
        return self.weighted(np.array([chance, of_groups, chance * (1 - slope)]))

    def bend(self, family: Family, eta: np.ndarray, weights: np.ndarray, leverage: np.ndarray) -> np.ndarray:
        moved = (self.working(family, eta + step[:, None])[2] for step in 1e-6 * np.eye(2))
        return np.array([(leverage * (each - weights)).sum(axis=0) / 1e-6 for each in moved])

    def curved(self, weights: np.ndarray, move: np.ndarray) -> np.ndarray:
        return weights[:2] * move + weights[2] * move[::-1]

    def by_record(self, family: Any, eta: np.ndarray, values: np.ndarray) -> np.ndarray:
        """A move in this direction pulls on both predictors alike, so the checks can work on their sum alone."""
        share = replace(family, log_groups=eta[1]).share_of_groups
        return (1 - share) * values[0] + share * values[-1]

    def log_likelihood(self, family: Any, loss: float) -> float:
        return self.positives.log_likelihood(family.of_catches, loss)


def _chance(groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The encounter probability, and the derivative of its log by the log of the groups."""
    chance = -np.expm1(-groups)
    return chance, groups * np.exp(-groups) / chance


def _joined(tables: list[np.ndarray], rows: list[np.ndarray], columns: list[np.ndarray]) -> np.ndarray:
    """One matrix, or a stack of them, from those of the three weights. Each predictor keeps some rows and columns."""
    return np.block([[tables[i if i == j else 2][..., rows[i], :][..., columns[j]] for j in (0, 1)] for i in (0, 1)])


def _split(matrix: np.ndarray, rows: list[np.ndarray], columns: list[np.ndarray]) -> list[np.ndarray]:
    """The transpose of `_joined`."""
    found = np.zeros((3, *matrix.shape[:-2], len(rows[0]), len(columns[0])))
    for i, band in enumerate(np.split(matrix, [rows[0].sum()], axis=-2)):
        for j, piece in enumerate(np.split(band, [columns[0].sum()], axis=-1)):
            found[i if i == j else 2][(..., *np.ix_(rows[i], columns[j]))] += piece
    return list(found)


class PairedDesign:
    """Each predictor `has` some of the columns of one design. The first one's coefficients come first."""

    def __init__(self, design: Design, has: list[np.ndarray]) -> None:
        self.design, self.has, self.corner = design, has, len(design.estimated[0])

    def halves(self, coefficients: np.ndarray) -> np.ndarray:
        found = np.zeros(np.shape(self.has))
        found[np.array(self.has)] = coefficients
        return found

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        return np.array([self.design.times(half) for half in self.halves(coefficients)])

    def transposed_times(self, by_record: np.ndarray) -> np.ndarray:
        return np.concatenate([self.design.transposed_times(each)[own] for each, own in zip(by_record, self.has)])

    def gram(self, weights: np.ndarray) -> Gram:
        whole = _joined([self.design.gram(each).whole() for each in weights], self.has, self.has)
        return Gram.of(whole, self.has[0][: self.corner].sum())

    def leverage(self, inverse: Gram) -> np.ndarray:
        parts = _split(inverse.whole(), self.has, self.has)
        return np.array([self.design.leverage(Gram.of(each, self.corner)) for each in parts])


class PairedSpatialDesign(SpatialDesign):
    """Each layer of the field holds the first predictor's knots, and then the second's."""

    def __init__(self, paired: PairedDesign, field: Field, rows: np.ndarray | slice, steps: StepEffects | None) -> None:
        super().__init__(paired, paired.design, field, rows, steps)
        self.has, self.has_in_border = paired.has, [own[self.in_border] for own in paired.has]
        self.all_knots = [np.ones(len(field.mesh), bool)] * 2

    def _at_records(self, layers: np.ndarray) -> np.ndarray:
        return np.array([self.at_knots @ half.ravel() for half in np.split(layers, 2, axis=1)])

    def _at_knots(self, by_record: np.ndarray) -> np.ndarray:
        return np.hstack([SpatialDesign._at_knots(self, each) for each in by_record])

    def _tables(self, weights: np.ndarray) -> Tables:
        border, sides, blocks = map(list, zip(*(SpatialDesign._tables(self, each) for each in weights)))
        has, knots = self.has, self.all_knots
        return _joined(border, has, has), _joined(sides, knots, self.has_in_border), _joined(blocks, knots, knots)

    def _leverage(self, plain: np.ndarray, sides: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        has, knots = self.has, self.all_knots
        parts = zip(_split(plain, has, has), _split(sides, knots, self.has_in_border), _split(blocks, knots, knots))
        return np.array([SpatialDesign._leverage(self, *each) for each in parts])
