"""The index in the records' own units, and the two parts of a delta model, with errors by the delta method.

Unlike the relative index, these are not centred, so their errors include that of the level which all years share.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import expit

from ..engine.binning import Bins
from ..engine.families import Lognormal, PoissonLinkLognormal
from ..engine.gradients import Gradient
from ..engine.model import Model, Part
from .summation import Sides, Totals


@dataclass(frozen=True, eq=False)
class Yearly:
    """A value for each year, and what the error of its log is made of.

    `gradients` are years by coefficients, for each part by name. `other` is the variance from any other source.
    """

    values: np.ndarray
    gradients: dict[str, Gradient]
    other: np.ndarray

    def variances(self, model: Model) -> np.ndarray:
        """The variances of the logs, if the model is right."""
        fits = {part.name: part.fit for part in model.parts}
        own = [np.diag(fit.covariance(each)) for name, each in self.gradients.items() if (fit := fits[name])]
        return np.abs(sum(own, self.other))

    def over(self, divisor: Self) -> "Yearly":
        gradients = {name: each - divisor.gradients.get(name, 0) for name, each in self.gradients.items()}
        with np.errstate(invalid="ignore", divide="ignore"):
            return Yearly(self.values / divisor.values, gradients, self.other)


def catch_rate(model: Model, totals: Totals, is_summed: bool) -> Yearly:
    """The mean catch per unit of effort over the records, summed over the cells by size; or else their mean."""
    summation, sides = totals.summation, totals.sides
    gradients = {side.part.name: side.gradient() for side in sides}
    if summation.is_delta:
        of_records = summation.rate_unit / len(model.frame)
    else:  # The totals lack the records' share, which is the same in every year.
        rates = np.exp(sides[0].records())
        of_records = rates.mean()
        for effect in sides[0].on_records:
            gradients[model.catch.name] += effect.gradient(rates / rates.sum())
    to_mean, its_variance = _retransformation(model, sides[0])
    values = totals.at_mode * (1 + totals.corrections) * of_records * np.exp(to_mean) / summation.effort_unit
    filled = np.sum([side.filled_variance for side in sides], axis=0)
    sizes = 1 if is_summed else np.array([summation.sizes_in(year).sum() for year in summation.years])
    return Yearly(values / sizes, gradients, filled + its_variance)


def _retransformation(model: Model, side: Sides) -> tuple[float, float]:
    """What normal errors on the log scale add to the log of a mean (half their variance), and its variance.

    The errors are those of lognormal catches, and of any yearly random effects that the index leaves out as noise.
    """
    part, predicted = model.catch, {effect.block for effect in (*side.on_cells, *side.on_records)}
    scatters = [
        (effect.sd**2, max(effect.edf, 1))
        for each in part.predictors
        for effect in each.effects[1:]
        if effect.sd and effect.block not in predicted
    ]
    if isinstance(part.family, Lognormal | PoissonLinkLognormal):
        caught = model.frame["catch"].to_numpy() > 0
        weights = np.ones(caught.sum()) if part.prior is None else part.prior[caught]
        df = weights.sum() ** 2 / (weights @ weights) * (1 - part.df / len(weights))
        scatters.append((part.family.dispersion / weights.mean(), max(df, 1)))
    return sum(variance / 2 for variance, _ in scatters), sum(variance**2 / (2 * df) for variance, df in scatters)


def encounter(model: Model, totals: Totals) -> Yearly:
    """The encounter probability at the standard effort, as a mean over the records and over the cells by size."""
    summation, part, n_years = totals.summation, model.encounter or model.catch.halves[1], model.year.n_slots
    side = Sides(part, summation.cells, n_years, {}, summation.efforts)
    records = Bins(side.records() + (0 if model.encounter else np.mean(part.offset)))
    shares = np.full(len(model.frame), 1 / len(model.frame))
    of_nodes = records.collect(shares)
    values, by_node = np.zeros(n_years), np.zeros((len(records.at), n_years))
    for i, year in enumerate(summation.years):
        cells, sizes = Bins(side.cells(summation.cells_in(year), i, year)), summation.sizes_in(year)
        sizes = sizes / sizes.sum()
        kernels = _chance(part, np.add.outer(cells.at, records.at))
        chance, slope, bend = (sizes * cells.spread(kernel @ of_nodes) for kernel in kernels)
        if (total := chance.sum()) > 0:
            side.add_cells(i, slope / total)
            by_node[:, i] = cells.collect(sizes) @ kernels[1] / total
            values[i] = total + (local.correction(slope, bend) if (local := side.local(i)) else 0)
    side.add_records(records, shares, by_node)
    gradient = side.gradient()
    return Yearly(values.round(12).clip(0, 1), {model.parts[-1].name: gradient}, side.filled_variance)


def _chance(part: Part, predictor: np.ndarray) -> list[np.ndarray]:
    """The encounter probability and its first two derivatives. A Poisson-link predictor is the log of the groups."""
    if part.side:
        groups = np.exp(predictor.clip(max=300))
        return [-np.expm1(-groups), slope := groups * np.exp(-groups), slope * (1 - groups)]
    return [p := expit(predictor), slope := p * (1 - p), slope * (1 - 2 * p)]


def chance_limits(chance: np.ndarray, reach: np.ndarray, n: np.ndarray) -> pd.DataFrame:
    """Columns lower and upper, on the logit scale, given the `reach` of the log of each chance.

    Where all of a year's `n` records have a catch, or none has, the limit is the exact binomial one.
    """
    with np.errstate(all="ignore"):
        logit, margin, exact = np.log(chance / (1 - chance)), reach / (1 - chance), 0.025 ** (1 / n)
        certain = [chance == 0, chance == 1]
        lower = np.select(certain, [0, exact], expit(logit - margin))
        return pd.DataFrame({"lower": lower, "upper": np.select(certain, [1 - exact, 1], expit(logit + margin))})
