"""Limits for the index of a year without a catch, which is an observation of a small stock and not a gap."""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy
from scipy import special

from ..engine.model import WEIGHT, Model
from .summation import Summation, Year

CHANCES = {"upper": 0.025, "upper_50": 0.5}  # that all the year's records are empty
NEIGHBOURS = 5  # years with a catch that lend the empty year their pattern in space, and their size of a catch
_REACH = 40.0  # of the search, on the scale of the predictor


def limits(model: Model, cells: pd.DataFrame | None, index: np.ndarray, rows: np.ndarray | bool = True) -> pd.DataFrame:
    """A row for each year, blank unless it is empty: the index at which its records would all be empty by each chance.

    Its records are moved to a near year with a catch, whose abundance is lowered until they would be. The median over
    several such years is taken. There is no limit if nothing could ever be caught where and how the year was fished.
    For a region, `cells` and `index` are its own, and `rows` marks its records.
    """
    times, lenders = model.year.levels.to_numpy(float), np.flatnonzero(index > 0)
    distances = np.abs(np.subtract.outer(times, times[lenders]))
    nearest = lenders[np.argsort(distances, axis=1, kind="stable")[:, :NEIGHBOURS]]
    records = {i: model.frame[(model.year.codes == i) & rows] for i in np.flatnonzero(index == 0).tolist()}
    trials: dict[int, list[np.ndarray]] = {i: [] for i in records if len(records[i])}
    summation = Summation(model, cells)
    for year in summation:
        for i in [i for i in trials if year.position in nearest[i]]:
            shifts = _shifts(model, records[i].assign(year=model.year.levels[year.position]))
            if shifts:
                trials[i].append(index[year.position] * np.array([_ratio(summation, year, each) for each in shifts]))
    found = {i: np.median(each, axis=0) for i, each in trials.items() if each}
    return pd.DataFrame.from_dict(found, "index", float, list(CHANCES)).reindex(range(len(times)))


def _shifts(model: Model, records: pd.DataFrame) -> list[float]:
    """For each chance, the shift in the predictor of zeros that leaves some records all empty so often; if any does."""
    part = model.encounter or model.catch.predictors[-1]
    eta = np.sum([effect.at(records, part.coefficients)[0] for effect in part.effects], axis=0)
    eta += 0 if model.encounter else np.log(records["effort"].to_numpy())
    family = part.family.weighted(records[WEIGHT].to_numpy() if WEIGHT in records else None)

    def log_chance_beyond(shift: float, chance: float) -> float:
        if model.encounter:
            logs = special.log_expit(-eta - shift)
        elif model.catch.halves:
            logs = -np.exp(eta + shift)
        else:
            logs = np.log(family.cdf(np.zeros(len(eta)), eta + shift).clip(1e-300))
        return float(logs.sum() - np.log(chance))

    low, high = -_REACH - max(eta.max(), 0), _REACH
    if log_chance_beyond(high, min(CHANCES.values())) > 0:
        return []
    return [scipy.optimize.brentq(log_chance_beyond, low, high, (chance,)) for chance in CHANCES.values()]


def with_limits(table: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
    """An index's table with those `limits` in its empty years."""
    is_empty = table["index"].to_numpy() == 0
    upper = np.where(is_empty, found["upper"], table["upper"])
    return table.assign(lower=table["lower"].mask(is_empty, 0.0), upper=upper, upper_50=found["upper_50"].to_numpy())


def _ratio(summation: Summation, year: Year, shift: float) -> float:
    """The factor by which that shift changes a year's index."""
    if not summation.is_delta:
        return float(np.exp(shift))
    return float(summation.expected(replace(year, logits=year.logits + shift)).sum() / summation.expected(year).sum())
