"""From a fitted model to a relative index, with its covariance by the delta method.

A year's value is a sum over cells (the rows of an areas table or grid; else one cell) and a mean over records. Terms
whose variables the cells supply take the cells' values, and all other terms take each record's own.

With a field, the sum is corrected to its posterior mean, to second order (Thorson and Kristensen 2016).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit, stdtrit

from cpue_helpers.core.errors import InputError
from cpue_helpers.core.threads import stop_if_cancelled

from ..engine.binning import Bins
from ..engine.block_cholesky import Chain
from ..engine.gradients import Gradient, product
from ..engine.model import Effect, Model, Part
from ..inputs.cells import SIZE
from ..terms import YEAR
from . import standard_effort
from .standard_effort import EffortByLevel


@dataclass(frozen=True, eq=False)
class Prediction:
    """Logs of the index, centred on zero, with -inf for a year without catch; and their covariance."""

    log_index: np.ndarray
    covariance: np.ndarray
    gradients: dict[str, Gradient]  # for each part by name: years by coefficients
    log_at_mode: np.ndarray  # the same index without a field's correction
    totals: "Totals"


@dataclass(frozen=True, eq=False)
class Local:
    """One year's cells under a field, in just the coefficients that bear on that year.

    A cell's row of the model matrix is its own of `rows`, plus `common`: the year, and the average record.
    """

    rows: sparse.csr_array
    common: np.ndarray
    covariance: np.ndarray
    shift: np.ndarray  # the mode less the posterior mean

    def correction(self, slopes: np.ndarray, bends: np.ndarray) -> float:
        """The posterior mean of a sum less its value at the mode, given two derivatives by each cell's predictor."""
        pairs, towards = (self.rows.T @ (sparse.diags_array(bends) @ self.rows)).tocoo(), self.covariance @ self.common
        variances = pairs.data @ self.covariance[pairs.row, pairs.col]
        variances += bends @ (2 * self.rows @ towards + self.common @ towards)
        return float(variances / 2 - slopes @ (self.rows @ self.shift + self.common @ self.shift))


def centred(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Each year's row less the mean row of the years marked in `among`, and zero for the other years."""
    return ((values - values[among].mean(axis=0)).T * among).T


def added_to_cells(part: str) -> str:
    """The name of a column that the cells may have, of something to add to one part's predictor."""
    return f"(added to {part})"


class Sides:
    """One part's linear predictor as a cell's share plus a record's, with the gradients of both.

    With `efforts`, each record has the standard effort of its own level, in place of the cells' effort.
    """

    def __init__(
        self,
        part: Part,
        cells: pd.DataFrame,
        n_years: int,
        added: Mapping[str, np.ndarray],
        efforts: EffortByLevel | None,
    ) -> None:
        self.added = added.get(part.name, 0.0)
        self.part, self.on_cells, self.on_records = part, list[Effect](), list[Effect]()
        self.year = part.effects[0] if part.effects[0].block.term == YEAR else None
        for effect in part.effects[bool(self.year) :]:
            term = effect.block.term
            supplied = [name in cells for name in term.variables]
            if term.is_crossing and all(name == "effort" or name not in cells for name in term.variables):
                supplied = [False]  # Effort that is crossed with the fishing keeps each record's own value.
            if any(supplied) and not all(supplied):
                raise InputError(f"The grid has only one of the variables of {term}. Add the other.")
            if efforts and term.variables == ("effort",):
                self.on_records.append(efforts.restated(effect, part.coefficients))
            elif all(supplied):
                self.on_cells.append(effect)
            elif not term.by_year:  # Any other re(year:x) is noise, and is predicted at zero.
                self.on_records.append(effect)
        # The gradient through the cells, as the year, coefficient and value of each entry; and through the records.
        self._of_cells = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
        self._of_records: list[tuple[np.ndarray, sparse.csr_array]] = []
        self.by_year, self.filled_variance = np.zeros((2, n_years))  # the derivative by each year's own effect
        self.known: dict[Effect, tuple] = {}

    def records(self) -> np.ndarray:
        return self.part.add_to(np.full(len(self.part.rows), self.added, float), self.on_records)

    def cells(self, cells: pd.DataFrame, i: int, year: float) -> np.ndarray:
        for effect in self.on_cells:
            if effect.block.term.by_year:
                self.known[effect] = effect.at(cells.assign(year=year), self.part.coefficients)
            elif i == 0 or "year" in cells:
                self.known[effect] = effect.at(cells, self.part.coefficients)
        level = np.full(len(cells), self.year.by_slot[i] if self.year else 0.0)
        level += np.asarray(cells.get(added_to_cells(self.part.name), 0.0))
        return sum((values for values, _ in self.known.values()), level)

    @cached_property
    def _average_record(self) -> np.ndarray:
        shares = self.part.rows / self.part.rows.sum()
        return sum((effect.gradient(shares) for effect in self.on_records), np.zeros(len(self.part.coefficients)))

    def local(self, year: int) -> Local | None:
        """For the cells that were last given, if the part has a field."""
        field, fit = self.part.spatial, self.part.fit
        if not (field and fit and fit.posterior and isinstance(fit.inverse, Chain)):
            return None
        own, inverse = fit.inverse.around(year * field.term.by_year)
        rows = [features @ effect.columns for effect, (_, features) in self.known.items()]
        common = self._average_record + (self.year.columns[[year]].toarray()[0] if self.year else 0)
        return Local(sum(rows[1:], rows[0])[:, own], common[own], fit.scale * inverse, fit.posterior.shift[own])

    def add_cells(self, year: int, derivative: np.ndarray) -> None:
        self.by_year[year] = derivative.sum()
        for effect, (_, features) in self.known.items():
            by_feature = features.T @ derivative
            by_coefficient = effect.columns.T @ by_feature
            at = np.flatnonzero(by_coefficient)
            self._of_cells.append((np.full(len(at), year), at, by_coefficient[at]))
            if effect.added_variance is not None and effect.block.term.by_year:
                self.filled_variance[year] += effect.added_variance @ by_feature**2

    def add_records(self, logits: Bins, rates: np.ndarray, derivatives: np.ndarray) -> None:
        """A record's derivative in a year is its rate times that year's column of `derivatives`, at its logit."""
        for effect in self.on_records:
            block = effect.block
            by_slot = logits.by_class(block.scaled(rates), block.codes, block.n_slots)
            to_coefficients = block.features @ effect.columns
            if sparse.issparse(by_slot) and block.n_slots * derivatives.shape[1] > by_slot.size:
                self._of_records.append((derivatives.T, sparse.csr_array(by_slot.T @ to_coefficients)))
            else:  # The product is smaller than its factors.
                by_year = sparse.csr_array((by_slot @ derivatives).T) @ to_coefficients
                self._of_records.append((np.eye(len(self.by_year)), by_year))

    def gradient(self, among: np.ndarray | None = None) -> Gradient:
        """The gradient of each year's log sum, as years by coefficients. It is centred `among` any given years."""
        years, coefficients, values = map(np.concatenate, zip(*self._of_cells))
        own = sparse.csr_array((values, (years, coefficients)), (len(self.by_year), len(self.part.coefficients)))
        if self.year:
            own += sparse.diags_array(self.by_year) @ self.year.columns
        left = np.hstack([np.eye(len(self.by_year)), *(each[0] for each in self._of_records)])
        right = sparse.vstack([own, *(each[1] for each in self._of_records)], format="csr")
        return product(left if among is None else centred(left, among), right)


@dataclass(frozen=True, eq=False)
class Year:
    """One year's cells. `amounts` are their sizes times their rates, before any encounter probability (`logits`)."""

    position: int
    cells: pd.DataFrame
    amounts: np.ndarray
    logits: np.ndarray


class Summation:
    """A model over some cells, which have a column SIZE. `added` is for each record's predictor, by part."""

    def __init__(self, model: Model, cells: pd.DataFrame | None, added: Mapping[str, np.ndarray] | None = None) -> None:
        self.years = model.year.levels
        cells = pd.DataFrame({SIZE: [1.0]}) if cells is None else cells
        efforts, log_effort = standard_effort.by_level(model), float(np.mean(model.catch.offset))
        self.cells = cells.assign(effort=np.exp(log_effort))
        self._given = cells[SIZE].to_numpy()
        self.effort_unit = 1.0  # the mean of the standard efforts by which the sum is multiplied, if they differ
        if efforts and efforts.name in cells:
            logs = efforts.at(cells, log_effort)
            self.cells["effort"] = np.exp(logs)
            if efforts.name not in (*model.predicted, *model.of_place):  # Places count by their density.
                self.cells[SIZE] = cells[SIZE] * np.exp(logs - log_effort)
                self.effort_unit = self.cells[SIZE].sum() / cells[SIZE].sum()
            efforts = None
        self.efforts = efforts
        self.sides = [Sides(part, self.cells, len(self.years), added or {}, efforts) for part in model.parts]
        self.is_delta = model.encounter is not None
        if self.is_delta:  # Otherwise the records' share is the same factor in every year.
            log_rates, self.logits = self.sides[0].records(), Bins(self.sides[1].records())
            if efforts:
                log_rates += efforts.logs[efforts.codes]
                self.effort_unit = np.exp(efforts.logs)[efforts.codes].mean()
            self.rates, self.rate_unit = np.exp(log_rates - log_rates.max()), np.exp(log_rates.max())
            self.node_rates = self.logits.collect(self.rates)

    def cells_in(self, year: float) -> pd.DataFrame:
        here = self.cells[self.cells["year"] == year // 1] if "year" in self.cells else self.cells
        if here.empty:
            raise InputError(
                f"The grid has a year column, but no rows for {year // 1:.0f}. Add them, or remove the column."
            )
        return here

    def sizes_in(self, year: float) -> np.ndarray:
        """The sizes of a year's cells as they were given, without any factor for their standard efforts."""
        return self._given[self.cells["year"] == year // 1] if "year" in self.cells else self._given

    def __iter__(self) -> Iterator[Year]:
        for i, year in enumerate(self.years):
            stop_if_cancelled()
            here = self.cells_in(year)
            predictors = [side.cells(here, i, year) for side in self.sides]
            yield Year(i, here, here[SIZE].to_numpy() * np.exp(predictors[0]), predictors[-1])

    def chance(self, logits: np.ndarray) -> np.ndarray:
        """The encounter probability in cells with these logits, over all records weighted by their catch rates."""
        nodes = Bins(logits.ravel().clip(-1e4, 1e4), 0.05)
        return nodes.spread(expit(np.add.outer(nodes.at, self.logits.at)) @ self.node_rates).reshape(logits.shape)

    def derivatives(self, year: Year) -> tuple[list[tuple[np.ndarray, np.ndarray]], np.ndarray]:
        """For each part, the first and second derivatives of the year's sum by each cell's predictor.

        Then, in a delta model, those of its log by the predictor of a record of unit rate at each node of `logits`.
        """
        if not self.is_delta:
            return [(year.amounts, year.amounts)], np.zeros((2, 0))
        nodes = Bins(year.logits)
        p = expit(np.add.outer(nodes.at, self.logits.at))
        kernels = [p, spread := p * (1 - p), spread * (1 - 2 * p)]
        mean, slope, bend = (year.amounts * nodes.spread(kernel @ self.node_rates) for kernel in kernels)
        return [(mean, mean), (slope, bend)], nodes.collect(year.amounts) @ np.array(kernels[:2]) / (mean.sum() or 1)

    def expected(self, year: Year) -> np.ndarray:
        """What each cell adds to the year's sum, at the mode."""
        return year.amounts * self.chance(year.logits) if self.is_delta else year.amounts


class Totals(NamedTuple):
    """Each year's sum at the mode, the fraction that a field's correction adds, and the gradients of its log."""

    at_mode: np.ndarray
    corrections: np.ndarray
    sides: list[Sides]
    summation: Summation


def totals_over(
    model: Model, cells: pd.DataFrame | None, errors: bool = True, added: Mapping[str, np.ndarray] | None = None
) -> Totals:
    """On a scale that is the same for any cells."""
    summation, n_years = Summation(model, cells, added), model.year.n_slots
    totals, corrections = np.zeros((2, n_years))
    by_logit = np.zeros((2, len(summation.logits.at) if summation.is_delta else 0, n_years))
    for year in summation:
        i, (derivatives, at_logits) = year.position, summation.derivatives(year)
        by_logit[:, :, i] = at_logits
        totals[i] = derivatives[0][0].sum()
        for side, (slopes, bends) in zip(summation.sides, derivatives) if 0 < totals[i] < np.inf else ():
            if errors:
                side.add_cells(i, slopes / totals[i])
            if local := side.local(i):
                corrections[i] += local.correction(slopes, bends) / totals[i]
    for side, own in zip(summation.sides, by_logit) if summation.is_delta and errors else ():
        side.add_records(summation.logits, summation.rates, own)
    return Totals(totals, corrections, summation.sides if errors else [], summation)


def quantile(model: Model) -> float:
    """The multiple of a standard error that gives 95% limits: Student's t, if the dispersion was estimated."""
    df = max(model.catch.rows.sum() - model.catch.df + 1, 1) if model.catch.family.has_dispersion else np.inf
    return float(stdtrit(df, 0.975))


def predict(
    model: Model, cells: pd.DataFrame | None = None, errors: bool = True, added: Mapping[str, np.ndarray] | None = None
) -> Prediction:
    """The index over `cells`. Without `errors` the covariance is left as NaN."""
    found = totals_over(model, cells, errors, added)
    totals, corrections, sides, _ = found
    positive = totals > 0
    if not positive.any() or not np.isfinite(totals).all() or not (corrections > -1).all():
        raise InputError("The model predicts no catch, or no finite catch, over these areas. Check the grid and terms.")
    gradients = {side.part.name: side.gradient(positive) for side in sides}
    at_mode = np.where(positive, centred(np.log(np.where(positive, totals, 1)), positive), -np.inf)
    covariance = centred(
        centred(np.diag(sum((side.filled_variance for side in sides), 0 * totals)), positive).T, positive
    )
    for part in model.parts if errors else ():
        covariance += part.fit.covariance(gradients[part.name]) if part.fit else 0
    return Prediction(
        at_mode + centred(np.log1p(corrections), positive),
        np.where(np.outer(positive, positive) & errors, covariance, np.nan),
        gradients,
        at_mode,
        found,
    )
