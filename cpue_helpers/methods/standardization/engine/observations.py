"""The catches that one part fits, with their offset, prior weights and censoring: the likelihood, record by record."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from cpue_helpers.core import tally

from .binning import Bins
from .families import Encounter, Family

_STEP = 0.04  # between the nodes of a sum over records


class Observations:
    """As in R's glm, a `prior` weight divides a record's dispersion; in a family without one, it repeats the record.

    A `censored` catch is a lower bound. The likelihood then `is_tied` to the dispersion, which cannot factor out.
    """

    is_paired = False

    def __init__(
        self,
        family: Family,
        catch: np.ndarray,
        offset: np.ndarray | float,
        prior: np.ndarray | None,
        censored: np.ndarray | None = None,
    ) -> None:
        self.catch, self.offset, self.prior = catch, offset, prior
        self.censored = censored if censored is not None and censored.any() else None
        self.is_tied = self.censored is not None
        self.response, self.takes_zeros = family.response, family.takes_zeros

    def exact(self) -> "Observations":
        """With the true second derivatives for weights, if these are a convex stand-in."""
        return self

    @cached_property
    def y(self) -> np.ndarray:
        return self.response(self.catch)

    def __len__(self) -> int:
        return len(self.catch)

    def weighted(self, values: np.ndarray) -> np.ndarray:
        return values if self.prior is None else values * self.prior

    def guess(self, family: Family) -> np.ndarray:
        """A rough predictor, less the offset, to start from."""
        if isinstance(family, Encounter):
            return 4 * self.y - 2
        if not family.takes_zeros:
            return self.y - self.offset
        rate = self.catch * np.exp(-self.offset)
        return np.log(rate + rate.mean() / 10)

    def _pieces(self, family: Family, eta: np.ndarray) -> Iterator[tuple[slice, float, np.ndarray, np.ndarray]]:
        for rows in tally.pieces(len(self)):
            arrays = family.working(self.y[rows], eta[rows])
            if self.censored is not None:
                at = rows.start + np.flatnonzero(self.censored[rows])
                own = family.weighted(None if self.prior is None else self.prior[at])
                for whole, bounded in zip(arrays, own.censored(self.catch[at], eta[at])):
                    whole[at - rows.start] = bounded
            deviances, score, weights = arrays if self.prior is None else (each * self.prior[rows] for each in arrays)
            yield rows, float(deviances.sum()), score, weights

    def working(
        self, family: Family, eta: np.ndarray, out: tuple[np.ndarray, np.ndarray] | None = None
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """Half the deviance, the scores and the observed weights. Those two may overwrite the arrays in `out`."""
        loss, (scores, weights) = 0.0, out or (np.empty(len(self)), np.empty(len(self)))
        for rows, own, score, weight in self._pieces(family, eta):
            loss, scores[rows], weights[rows] = loss + own, score, weight
        return loss, scores, weights

    def loss_and_score(self, family: Family, eta: np.ndarray) -> tuple[float, np.ndarray]:
        """Half the deviance, and the scores, which overwrite `eta`."""
        loss = 0.0
        for rows, own, score, _ in self._pieces(family, eta):
            loss, eta[rows] = loss + own, score
        return loss, eta

    def information(self, family: Family, eta: np.ndarray) -> np.ndarray:
        """The expected weights; or the observed ones under censoring, as other records' limits are not known."""
        return self.working(family, eta)[2] if self.is_tied else self.weighted(family.information(eta))

    def bend(self, family: Family, eta: np.ndarray, weights: np.ndarray, leverage: np.ndarray) -> np.ndarray:
        """The derivative by the predictor of the observed `weights` times their `leverage`."""
        return leverage * (self.working(family, eta + 1e-6)[2] - weights) / 1e-6

    def curved(self, weights: np.ndarray, move: np.ndarray) -> np.ndarray:
        """What a move of the predictor takes from the scores."""
        return weights * move

    def by_record(self, family: Family, eta: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Scores or expected weights, as those of each record's log mean."""
        return values

    def pearson(self, score: np.ndarray, information: np.ndarray, edf: float) -> float:
        df = max(len(self) - edf, 1)
        if self.censored is not None:  # Observed weights match squared scores only in the sum.
            return float(score @ score / information.mean() / df)
        ratio = np.maximum(information, 1e-300)
        return float(score @ np.divide(score, ratio, out=ratio) / df)

    @property
    def _is_measured(self) -> np.ndarray:
        return self.catch > 0 if self.censored is None else (self.catch > 0) & ~self.censored

    @cached_property
    def log_catch(self) -> np.ndarray:
        """Of the positive catches that are known exactly."""
        return np.log(self.catch[self._is_measured]) if self.takes_zeros or self.is_tied else self.y

    @cached_property
    def _positive_prior(self) -> np.ndarray:
        return self.weighted(np.ones(len(self)))[self._is_measured]

    @cached_property
    def _nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Nodes and weights for sums over log catch. Without a shape the summand is linear, and one node will do."""
        if not self.takes_zeros:
            return self.log_catch.mean(keepdims=True), np.array([len(self.log_catch)])
        nodes = Bins(self.log_catch, _STEP)
        return nodes.at, nodes.collect(self._positive_prior)

    @cached_property
    def _precisions(self) -> dict[float, tuple[np.ndarray, np.ndarray]]:
        return {}

    def _saturated_with_weights(self, family: Family) -> float:
        """A catch y of weight w has the density of a catch of one, with weight w y^(2 - power), divided by y."""
        if family.power not in self._precisions:
            nodes = Bins((2 - family.power) * self.log_catch + np.log(self._positive_prior), _STEP / 4)
            self._precisions[family.power] = nodes.at, nodes.collect(np.ones(len(self.log_catch)))
        at, mass = self._precisions[family.power]
        densities = replace(family, dispersion=family.dispersion * np.exp(-at)).saturated(np.zeros(len(at)))
        return float(mass @ densities - self.log_catch.sum())

    def log_likelihood(self, family: Family, loss: float) -> float:
        """From half the deviance."""
        if isinstance(family, Encounter):
            return -loss
        if self.prior is not None and family.has_dispersion:
            return -loss / family.dispersion + self._saturated_with_weights(family)
        return float(-loss / family.dispersion + self._nodes[1] @ family.saturated(self._nodes[0]))
