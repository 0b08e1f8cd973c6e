"""The finding of the ratio estimators. It quotes no amount that comes from too few vessels, and no group's label."""

from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import qualification
from cpue_helpers.core.errors import count, percent
from cpue_helpers.core.limits import ENOUGH_VESSELS
from cpue_helpers.core.words import in_prose, significant

Estimates = Any  # a RatioEstimates, whose module imports this one

_NAMES = {
    "cpue1": "the mean of the ratios",
    "cpue2": "the ratio of the sums",
    "cpue3": "the slope through the origin",
    "jackknife2": "the jackknifed ratio of the sums",
    "jackknife3": "the jackknifed slope through the origin",
}


def finding(result: Estimates) -> str:
    trend = f"{result.trend.sentence} {result.trend.recent_sentence}" if result.trend and len(result.trend) > 2 else ""
    said = [amounts(result), trend, choice(result), _agreement(result)]
    return " ".join(filter(None, said)) + qualification(result.review)


def _quoted(result: Estimates, table: pd.DataFrame, value: str, unit: str) -> str:
    """The only group, or the last year, with its interval; or else the range of the groups."""
    if len(result.rates) > 1 and not result.is_index:
        groups = f"{count(len(table), 'group')} by {in_prose(result.by)}"
        return f"ranges from {significant(table[value].min())} to {significant(table[value].max())}{unit} in {groups}"
    last = table.iloc[-1]
    text = f"was {significant(last[value])}{unit}" + (f" in {last['year']:.0f}" if result.is_index else "")
    if np.isfinite(last["upper"]):
        text += f" (95% interval {significant(last['lower'])} to {significant(last['upper'])})"
    if len(table) > 1:
        text += f", against {significant(table[value].iloc[0])} in {table['year'].iloc[0]}"
    return text


def amounts(result: Estimates) -> str:
    """The rates and any total catch, in the records' units."""
    if result.is_thin.all():
        return f"No catch rate is quoted, as each comes from fewer than {ENOUGH_VESSELS}."
    units, shown = result.units, ~result.is_thin
    unit = f" {units.get('catch', '')} per {units.get('effort', 'unit of effort')}".replace("  ", " ")
    rate = "catch rate" if result.totals is None else "stratified catch rate"
    text = f"The {rate} {_quoted(result, result.rates[shown], 'estimate', unit)}."
    if result.totals is not None:
        unit = f" {units.get('catch', '')}".rstrip()
        text += f" The total catch {_quoted(result, result.totals[shown], 'catch', unit)}."
    return text


def ends(result: Estimates) -> str:
    """The last year against the first, if both may be quoted."""
    table = result.yearly[~result.is_thin]
    if len(table) < 2 or not table["index"].iloc[0] > 0:
        return ""
    (first, last), (before, now) = table["year"].iloc[[0, -1]], table["index"].iloc[[0, -1]]
    return f"The catch rate in {last} is {percent(now / before)} of that in {first}."


def choice(result: Estimates) -> str:
    """Which estimator gave the rates, and why."""
    if result.estimator == "ancova":
        return (
            "Catch is not proportional to effort, so the rates come from an analysis of covariance (ANCOVA) at the "
            "mean effort, and not from a ratio."
        )
    text = f"The estimator is {result.estimator}, {_NAMES[result.estimator]}"
    if result.settings.estimator:
        is_other = result.recommended != result.estimator and result.totals is None
        return f"{text}, as requested." + (f" The tests alone would favour {result.recommended}." if is_other else "")
    if result.totals is not None:
        return f"{text}, in each stratum: for completed trips, this rate times the effort estimates the catch."
    return f"{text}. {result.reason}"


def side_by_side(result: Estimates) -> pd.DataFrame:
    """A row for each group, and a column for each estimator."""
    return pd.DataFrame(result.estimates["estimate"].to_numpy().reshape(-1, len(_NAMES)), columns=list(_NAMES))


def _agreement(result: Estimates) -> str:
    wide = side_by_side(result)
    lowest, highest = wide.min(axis="columns"), wide.max(axis="columns")
    spread = (highest / lowest - 1)[lowest > 0]
    return f"In a typical group the highest estimator is {spread.median():.0%} above the lowest." if len(spread) else ""
