"""Score tests: one step from the fit tests some new columns, and estimates the change that they make to the index.

With H the fit's information, C = X'WZ and u the records' scores, the new columns Z have information
I = Z'WZ - C'H^-1 C. One step gives them the coefficients g = I^-1 Z'u, and moves the others by -H^-1 C g.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.core import tally
from cpue_helpers.core.checks import Check
from cpue_helpers.core.log_index import EVIDENCE, STRONG, LogIndex
from cpue_helpers.core.threads import stop_if_cancelled

from ..engine.blocks import Block
from ..engine.families import Encounter
from ..engine.model import Model, Part
from ..engine.observations import Observations
from ..prediction.summation import Prediction, Summation, added_to_cells, predict

FALSE_ALARMS = 0.045  # the share of clean data sets that the weak tests may flag between them
MOST_STEPS = 30  # in following a clear fault to its end
PART_NAMES = {"catch": "catches", "positive": "positive catches", "encounter": "encounters"}


@dataclass(frozen=True, eq=False)
class Columns:
    """New columns. A record's row is its value times the row of `basis` for its class; both default to one.

    Spatial classes have `cell_codes`, the class of each cell over which the index is summed.
    """

    codes: np.ndarray | None = None
    basis: np.ndarray | None = None
    values: np.ndarray | None = None
    cell_codes: np.ndarray | None = None

    @classmethod
    def of_classes(cls, codes: np.ndarray, n: int, values: np.ndarray | None = None) -> "Columns":
        return cls(codes, np.eye(n), values)

    def _scaled(self, by_record: np.ndarray) -> np.ndarray:
        return by_record if self.values is None else by_record * self.values

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        return self._scaled(coefficients[0] if self.basis is None else (self.basis @ coefficients).take(self.codes))

    def transposed_times(self, by_record: np.ndarray) -> np.ndarray:
        if self.codes is None or self.basis is None:
            return np.array([self.values @ by_record])
        return self.basis.T @ tally.total(self.codes, self._scaled(by_record), len(self.basis))

    def excess(self, by_record: np.ndarray) -> np.ndarray:
        """What the variance of a slope's score gains if the records that weigh most in it also vary most."""
        weighted = by_record * self.values
        weighted *= self.values
        if self.codes is None or self.basis is None:
            return np.array([[max(weighted.sum(), 0)]])
        return self.basis.T * tally.total(self.codes, weighted, len(self.basis)).clip(0) @ self.basis

    def products(self, part: Part, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """X'WZ and Z'WZ."""
        weighted = self._scaled(weights)
        if self.codes is None or self.basis is None:
            return _gradient(part, weighted)[:, None], self.transposed_times(weighted)[:, None]
        n, cross = len(self.basis), np.zeros((len(part.coefficients), len(self.basis)))
        codes = self.codes.astype(np.int32, copy=False)
        for effect in part.effects:
            cross += effect.columns.T @ effect.block.crossed(weighted, codes, n)
        if self.values is not None:
            weighted *= self.values
        return cross @ self.basis, self.basis.T * tally.total(codes, weighted, n) @ self.basis


def _gradient(part: Part, by_record: np.ndarray) -> np.ndarray:
    """X' times a vector over all records."""
    return np.sum([effect.gradient(by_record) for effect in part.effects], axis=0)


class Working:
    """One part's scores and expected weights. They are zero for the records that it does not fit."""

    def __init__(self, part: Part, catch: np.ndarray) -> None:
        assert part.fit
        self.part, self.fit, self.family = part, part.fit, part.family
        self.take = slice(None) if part.rows.all() else part.rows
        self.catch, self.weights = catch, self._whole(self.fit.information)
        self.score = self._whole(self.fit.score - self.fit.due if np.ndim(self.fit.due) else self.fit.score)
        # The weights in the fit's own Hessian, which a step must share.
        self.curvature = self._whole(self.fit.posterior.observed) if self.fit.posterior else self.weights
        self.inverse = self.fit.stepping or self.fit.inverse
        # Pearson's scale keeps the tests honest when the family understates the variance. Prior weights may not be
        # precisions, which it takes them for.
        is_pearson = part.prior is None and not isinstance(self.family, Encounter)
        self.scale = max(self.fit.pearson, 1e-12) if is_pearson else self.scatter

    @cached_property
    def scatter(self) -> float:
        """The variance of the records' summed scores, for each unit of their summed weights."""
        if isinstance(self.family, Encounter) and self.part.prior is None:
            return 1.0
        n = self.part.rows.sum()
        return max(float(self.score @ self.score / self.weights.sum() * n / max(n - self.fit.edf.sum(), 1)), 1e-12)

    @cached_property
    def data(self) -> Observations:
        return self.part.observations(self.catch)

    @cached_property
    def excess(self) -> np.ndarray:
        """Each record's squared score, beyond what the model expects."""
        excess = self.score**2
        for rows in tally.pieces(len(excess)):
            excess[rows] -= self.scale * self.weights[rows]
        return excess

    def _whole(self, values: np.ndarray) -> np.ndarray:
        if isinstance(self.take, slice):
            return values
        whole = np.zeros(len(self.part.rows))
        whole[self.take] = values
        return whole

    def at(self, eta: np.ndarray) -> tuple[float, np.ndarray]:
        """Half the deviance, and the scores, under some linear predictor, which is overwritten."""
        with np.errstate(all="ignore"):
            tilt = self.fit.due @ (eta - self.part.eta)[self.take] if np.ndim(self.fit.due) else 0.0
            loss, score = self.data.loss_and_score(self.family, eta[self.take])
        score -= self.fit.due
        return loss + tilt, self._whole(score)


class OneStepEstimate:
    """The new columns' coefficients in one part, with their covariance and the p value of their all being zero."""

    def __init__(self, working: Working, columns: Columns) -> None:
        stop_if_cancelled()
        self.working, self.columns = working, columns
        cross, own = columns.products(working.part, working.curvature)
        self.shift = working.inverse.times(cross)
        unit = np.sqrt(np.maximum(np.diag(own), 1e-300))
        values, vectors = np.linalg.eigh((own - cross.T @ self.shift) / np.outer(unit, unit))
        new = values > 1e-6  # The other directions repeat what the model has.
        root = vectors[:, new] / np.where(unit > 1e-100, unit, np.inf)[:, None] / np.sqrt(values[new])
        self.rank, self.solver = int(new.sum()), root @ root.T
        score = root.T @ columns.transposed_times(working.score)
        variance = working.scale * np.eye(self.rank) + (
            0 if columns.values is None else root.T @ columns.excess(working.excess) @ root
        )
        self.coefficients, self.covariance = root @ score, root @ variance @ root.T
        self.statistic = float(score @ np.linalg.solve(variance, score))
        self.p = float(special.chdtrc(self.rank, self.statistic)) if self.rank else 1.0

    def _predictor(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        part = self.working.part.moved_to(old)
        eta = self.columns.times(new)
        eta += part.offset
        return part.add_to(eta, part.effects)

    @cached_property
    def followed(self) -> tuple[np.ndarray, np.ndarray]:
        """The old and new coefficients after further steps with the same information, which a large fault needs."""
        working, part, penalty = self.working, self.working.part, self.working.fit.penalty
        old, new, score = part.coefficients, np.zeros(len(self.coefficients)), working.score
        if part.halves:  # The columns stand for a blend of two predictors that holds only near the fit.
            return old - self.shift @ self.coefficients, self.coefficients
        cost = working.fit.deviance / 2 + old @ (penalty @ old) / 2
        for _ in range(MOST_STEPS):
            gradient = _gradient(part, score) - penalty @ old
            new_step = self.solver @ (self.columns.transposed_times(score) - self.shift.T @ gradient)
            old_step = working.inverse.times(gradient) - self.shift @ new_step
            for length in 0.5 ** np.arange(12):
                trial_old, trial_new = old + length * old_step, new + length * new_step
                del score  # At ten million records each such array is 80 MB.
                loss, score = working.at(self._predictor(trial_old, trial_new))
                if (gain := cost - loss - trial_old @ (penalty @ trial_old) / 2) > 0:
                    break
            else:
                break
            old, new, cost = trial_old, trial_new, cost - gain
            if gain < 1e-3 * working.scale * max(self.statistic, 1) / 4:
                break
        return old, new


@dataclass(frozen=True, eq=False)
class Extension:
    """The one-step estimates by part; the change in the log index (`log_change`); and its covariance under the null."""

    steps: dict[str, OneStepEstimate]
    log_change: np.ndarray
    covariance: np.ndarray

    @property
    def rejected(self) -> bool:
        """Whether the new columns together explain more than chance in some part, whatever the index does."""
        return any(step.p * len(self.steps) < STRONG for step in self.steps.values())

    @property
    def gain(self) -> float:
        """What the new columns explain, less the charge that AIC makes for them."""
        return sum(step.statistic - 2 * step.rank for step in self.steps.values())

    @property
    def where(self) -> str:
        """The parts with most evidence, and that evidence: 'positive catches (p = 0.002)'."""
        least = min(step.p for step in self.steps.values())
        named = [PART_NAMES[name] for name, step in self.steps.items() if step.p <= max(least, STRONG)]
        return " and ".join(named) + (f" ({p_value(least)})" if least < 0.05 else "")


def p_value(p: float) -> str:
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.1g}"


class ScoreTests:
    """Tries new columns on a fitted model, and turns what it finds into a check."""

    def __init__(
        self, model: Model, cells: pd.DataFrame | None, prediction: Prediction, index: LogIndex, context: pd.DataFrame
    ) -> None:
        self.context = context  # all the columns of the model's records
        self.model, self.cells, self.prediction, self.index = model, cells, prediction, index
        catch = model.frame["catch"].to_numpy()
        self.parts = {part.name: Working(part, catch) for part in model.parts if part.fit}

    def extended_by(
        self, columns: Columns, parts: Sequence[str] = (), direct: Mapping[str, np.ndarray] | None = None
    ) -> Extension:
        """Add the columns to each part, or to those named. `direct` is their own effect on each year's log index."""
        steps = {
            name: OneStepEstimate(each, columns) for name, each in self.parts.items() if not parts or name in parts
        }
        steps = {name: step for name, step in steps.items() if step.rank}
        n = len(self.index.years)
        direct = direct if columns.cell_codes is None else self._through_cells(columns)
        log_change, covariance = np.zeros(n), np.zeros((n, n))
        for name, step in steps.items():
            slopes = (direct[name] if direct else 0) - self.prediction.gradients[name] @ step.shift
            log_change += slopes @ step.coefficients
            covariance += slopes @ step.covariance @ slopes.T
        return Extension(steps, log_change, covariance)

    def _through_cells(self, columns: Columns) -> dict[str, np.ndarray]:
        """By part, the derivative of each year's log index by the coefficient of each class of its cells."""
        assert self.cells is not None and columns.basis is not None
        summation = Summation(self.model, self.cells.assign(**{"(class)": columns.cell_codes}))
        found = np.zeros((len(self.model.parts), len(self.index.years), len(columns.basis)))
        for year in summation:
            derivatives = summation.derivatives(year)[0]
            for own, (slopes, _) in zip(found, derivatives):
                own[year.position] = tally.total(year.cells["(class)"], slopes, len(own.T)) / (
                    derivatives[0][0].sum() or 1
                )
        found -= found[:, np.isfinite(self.index.logs)].mean(axis=1, keepdims=True)
        return {part.name: own @ columns.basis for part, own in zip(self.model.parts, found)}

    def having(self, block: Block) -> list[str]:
        """The parts in which a block is."""
        return [part.name for part in self.model.parts if any(effect.block is block for effect in part.effects)]

    def covariance(self, part: str) -> np.ndarray:
        """One part's share of the log index's covariance."""
        return self.parts[part].fit.covariance(self.prediction.gradients[part])

    def change_to(self, model: Model, cells: pd.DataFrame | None, added: Mapping[str, np.ndarray]) -> np.ndarray:
        """The log index of another model, or over other cells, minus the present log index."""
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(predict(model, cells, False, added).log_index - self.prediction.log_index)

    def followed(self, extension: Extension) -> np.ndarray:
        """The change in the log index when the one-step estimates are iterated to convergence."""
        parts, added = {part.name: part for part in self.model.parts}, {}
        cells = self.cells
        for name, step in extension.steps.items():
            columns, (old, new) = step.columns, step.followed
            parts[name] = parts[name].moved_to(old)
            if columns.cell_codes is None or cells is None:
                added[name] = columns.times(new)
            else:
                cells = cells.assign(**{added_to_cells(name): (columns.basis @ new)[columns.cell_codes]})
        moved = replace(self.model, catch=parts[self.model.catch.name], encounter=parts.get("encounter"))
        return self.change_to(moved, cells, added)

    def trial(
        self, check: Check, extension: Extension, fault: Callable[[np.ndarray], str], fine: str, aimed: bool = False
    ) -> "Trial":
        """The test, to be decided later. `fault` words a failure, given the change in the index, and `fine` a pass."""

        def failed() -> Check:
            # A change that is far too small to matter need not be known exactly.
            log_change = (
                self.followed(extension) if self.index.matters(3 * extension.log_change) else extension.log_change
            )
            return self.index.fault(check, fault(log_change), log_change)

        return Trial(
            extension, failed, self.index.no_fault(check, fine, extension.log_change, extension.covariance), aimed
        )


@dataclass(frozen=True, eq=False)
class Trial:
    """A score test that is not yet decided, with the checks for its failing and its passing.

    An `aimed` one asks only whether the index moves by more than chance, and not whether the columns matter.
    """

    extension: Extension
    failed: Callable[[], Check]
    passed: Check
    aimed: bool = False


def settled(found: Sequence[Check | Trial], index: LogIndex) -> list[Check]:
    """The checks, with every test decided. The tests of low power share one rate of false alarms."""
    weak = [each for each in found if isinstance(each, Trial) and index.is_weak(each.extension.covariance)]

    def decided(trial: Trial) -> Check:
        extension, level = trial.extension, max(FALSE_ALARMS / len(weak), EVIDENCE / 2) if trial in weak else EVIDENCE
        fails = index.exceeds_chance(extension.log_change, extension.covariance, level) or (
            extension.rejected and not trial.aimed
        )
        return trial.failed() if fails else trial.passed

    return [decided(each) if isinstance(each, Trial) else each for each in found]
