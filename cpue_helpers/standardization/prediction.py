"""From a fitted model to a relative index, with its covariance by the delta method.

A year's value is a sum over cells (the rows of an areas table or grid; else one cell) and a mean over records. Terms
whose variables the cells supply take the cells' values, and all other terms take each record's own.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from ..errors import InputError
from .cells import SIZE
from .engine.blocks import Slope
from .engine.model import Effect, Model, Part
from .engine.nodes import Nodes
from .terms import YEAR


@dataclass(frozen=True, eq=False)
class Prediction:
    """Logs of the index, centred on zero, with -inf for a year without catch; and their covariance."""

    log_index: np.ndarray
    covariance: np.ndarray
    gradients: dict[str, np.ndarray]  # for each part by name: years by coefficients


class _Sides:
    """One part's linear predictor as a cell's share plus a record's, with the gradients of both."""

    def __init__(self, part: Part, cells: pd.DataFrame, n_years: int, added: Mapping[str, np.ndarray]) -> None:
        self.added = added.get(part.name, 0.0)
        self.part, self.on_cells, self.on_records = part, list[Effect](), list[Effect]()
        self.year = part.effects[0] if part.effects[0].block.term == YEAR else None
        for effect in part.effects[bool(self.year) :]:
            supplied = [name in cells for name in effect.block.term.variables]
            if any(supplied) and not all(supplied):
                raise InputError(f"The grid has only one of the variables of {effect.block.term}. Add the other.")
            if all(supplied):
                self.on_cells.append(effect)
            elif not effect.block.term.by_year:  # Any other re(year:x) is noise, and is predicted at zero.
                self.on_records.append(effect)
        self.gradient = np.zeros((len(part.coefficients), n_years))
        self.by_year, self.filled_variance = np.zeros((2, n_years))  # the derivative by each year's own effect
        self.known: dict[Effect, tuple] = {}

    def records(self) -> np.ndarray:
        return sum((e.block.spread(e.by_slot) for e in self.on_records), np.zeros(len(self.part.rows)) + self.added)

    def cells(self, cells: pd.DataFrame, i: int, year: int) -> np.ndarray:
        for effect in self.on_cells:
            if effect.block.term.by_year:
                self.known[effect] = effect.at(cells.assign(year=year), self.part.coefficients)
            elif i == 0 or "year" in cells:
                self.known[effect] = effect.at(cells, self.part.coefficients)
        level = self.year.by_slot[i] if self.year else 0.0
        return sum((values for values, _ in self.known.values()), np.full(len(cells), level))

    def add_cells(self, year: int, derivative: np.ndarray) -> None:
        self.by_year[year] = derivative.sum()
        for effect, (_, features) in self.known.items():
            by_feature = features.T @ derivative
            self.gradient[:, year] += effect.columns.T @ by_feature
            if effect.added_variance is not None:
                self.filled_variance[year] += effect.added_variance @ by_feature**2

    def add_records(self, logits: Nodes, rates: np.ndarray, derivatives: np.ndarray) -> None:
        """A record's derivative in a year is its rate times that year's column of `derivatives`, at its logit."""
        for effect in self.on_records:
            block = effect.block
            by_slot = logits.by_class(
                rates * block.values if isinstance(block, Slope) else rates, block.codes, block.n_slots
            )
            self.gradient += effect.columns.T @ (block.features.T @ (by_slot @ derivatives))

    def centred_gradient(self, centring: np.ndarray) -> np.ndarray:
        """That of the centred log index: years by coefficients."""
        own = self.year.columns.toarray() * self.by_year[:, None] if self.year else 0
        return centring @ (self.gradient.T + own)

    def covariance(self, centring: np.ndarray) -> np.ndarray:
        fit, gradient = self.part.fit, self.centred_gradient(centring)
        filled = centring * self.filled_variance @ centring.T
        return filled + fit.scale * gradient @ fit.inverse.times(gradient.T) if fit else filled


def predict(
    model: Model, cells: pd.DataFrame | None = None, errors: bool = True, added: Mapping[str, np.ndarray] | None = None
) -> Prediction:
    """The index over `cells`, which have a column SIZE. Without `errors` the covariance is left as NaN.

    `added` gives, for a part by name, something to add to each record's linear predictor.
    """
    years = model.year.levels
    cells = pd.DataFrame({SIZE: [1.0]}) if cells is None else cells
    cells = cells.assign(effort=np.exp(np.mean(model.catch.offset)))
    catch = _Sides(model.catch, cells, len(years), added or {})
    encounter = _Sides(model.encounter, cells, len(years), added or {}) if model.encounter else None
    if encounter:
        log_rates, logits = catch.records(), Nodes(encounter.records())
        rates = np.exp(log_rates - log_rates.max())
        node_rates = logits.collect(rates)
        derivatives = {side: np.zeros((len(logits.at), len(years))) for side in (catch, encounter)}
    totals = np.zeros(len(years))
    for i, year in enumerate(years):
        here = cells[cells["year"] == year] if "year" in cells else cells
        if here.empty:
            raise InputError(f"The grid has a year column, but no rows for {year}. Add them, or remove the column.")
        amounts = here[SIZE].to_numpy() * np.exp(catch.cells(here, i, year))
        if not encounter:  # The records' share is then the same factor in every year.
            totals[i] = amounts.sum()
            if errors:
                catch.add_cells(i, amounts / (totals[i] or 1))
            continue
        cell_logits = Nodes(encounter.cells(here, i, year))
        p, node_amounts = expit(np.add.outer(cell_logits.at, logits.at)), cell_logits.collect(amounts)
        totals[i] = node_amounts @ p @ node_rates
        if errors and totals[i] > 0:
            for side, kernel in ((catch, p / totals[i]), (encounter, p * (1 - p) / totals[i])):
                side.add_cells(i, amounts * cell_logits.spread(kernel @ node_rates))
                derivatives[side][:, i] = node_amounts @ kernel
    for side in derivatives if encounter and errors else ():
        side.add_records(logits, rates, derivatives[side])

    positive = totals > 0
    if not positive.any() or not np.isfinite(totals).all():
        raise InputError("The model predicts no catch, or no finite catch, over these areas. Check the grid and terms.")
    centring = (np.eye(len(years)) - positive / positive.sum()) * positive[:, None]
    log_index = np.where(positive, centring @ np.log(np.where(positive, totals, 1)), -np.inf)
    sides = [side for side in (catch, encounter) if side and errors]
    covariance = sum(side.covariance(centring) for side in sides)
    gradients = {side.part.name: side.centred_gradient(centring) for side in sides}
    return Prediction(log_index, np.where(np.outer(positive, positive) & errors, covariance, np.nan), gradients)
