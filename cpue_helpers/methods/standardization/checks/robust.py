"""Robust standard errors: the covariance of a fit's estimates under heteroscedasticity and correlated records."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from ..engine.gradients import Gradient, batches
from .clusters import Groups, Shifts
from .sandwich import Sandwich
from .score_tests import Working

Gradients = Mapping[str, Gradient]  # for some parts by name: estimates by coefficients


@dataclass(frozen=True, eq=False)
class RobustErrors:
    """`sandwiches` has the parts whose records contradict the family's variance, and `shifts` the correlated clusters.

    `widening` multiplies the covariance, since few clusters estimate their variance poorly. With neither sandwiches nor
    shifts, the errors are the model's.
    """

    parts: Mapping[str, Working] = field(default_factory=dict)
    sandwiches: Mapping[str, Sandwich] = field(default_factory=dict)
    shifts: Mapping[str, Shifts] = field(default_factory=dict)  # by the name of the grouping
    widening: float = 1.0
    trends: tuple[str, ...] = ()  # the random effects for a trend in whose levels the index's errors allow

    def __bool__(self) -> bool:
        return bool(self.sandwiches or self.shifts or self.trends)

    def components(self, gradients: Gradients, model: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The covariance if records were independent, given the `model`'s own; and what each grouping adds to it."""
        gradients = {name: each for name, each in gradients.items() if name in self.parts}
        by_part = {name: self.parts[name].fit.covariance(each) for name, each in gradients.items()}
        independent = model.copy()
        for name in [name for name in gradients if name in self.sandwiches]:
            independent -= by_part[name]
            by_part[name] = self.sandwiches[name].covariance(gradients[name])
            independent += by_part[name]
        added = {}
        for grouping, shifts in self.shifts.items():
            held = sum(shifts.held[name] * each for name, each in by_part.items())
            added[grouping] = np.nan_to_num(self._of_shifts(gradients, shifts, len(model)) - held)
        return independent, added

    def _of_shifts(self, gradients: Gradients, shifts: Shifts, k: int) -> np.ndarray:
        """The covariance that one grouping's shifts give to k estimates."""
        total, by_group = np.zeros((k, k)), {name: _by_group(self.parts[name], shifts.groups) for name in gradients}
        for some in batches(k, max((max(each.shape) for each in by_group.values()), default=1)):
            # The change in each estimate for a unit shift in each group's predictor, by part.
            responses = {b: by_group[b] @ self.parts[b].inverse.times(gradients[b][some].T) for b in gradients}
            for a in gradients:
                joint: Any = sum(shifts.covariances[a, b] * responses[b] for b in gradients)
                total[:, some] += gradients[a] @ self.parts[a].inverse.times(
                    by_group[a].T @ shifts.groups.smoothed(joint)
                )
        return total

    def combined(self, independent: np.ndarray, added: Mapping[str, np.ndarray]) -> np.ndarray:
        """The whole covariance from its components. Clusters never make a standard error smaller."""
        whole = (independent + sum(added.values())) * self.widening
        return whole + np.diag(np.nan_to_num(np.diag(independent) - np.diag(whole)).clip(0))

    def variances(self, gradients: Gradients, model: np.ndarray) -> np.ndarray:
        """The robust variances of some estimates, given the `model`'s own."""
        return np.abs(np.diag(self.combined(*self.components(gradients, np.diag(model))))) if self else model


def _by_group(working: Working, groups: Groups) -> sparse.csr_array:
    """Groups by coefficients: the change in one part's scores for a unit shift in each group's predictor."""
    found = sparse.csr_array((len(groups), len(working.part.coefficients)))
    for effect in working.part.effects:
        block = effect.block
        slots = sparse.csr_array(
            (block.scaled(working.curvature), (groups.codes, block.codes)), (len(groups), block.n_slots)
        )
        found += slots @ block.features @ effect.columns
    return found
