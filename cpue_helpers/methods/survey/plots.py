"""Design-based survey results."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from cpue_helpers.core import style
from cpue_helpers.core.style import BLUE, GREY, ORANGE

if TYPE_CHECKING:
    from .index import SurveyIndex


def index(result: "SurveyIndex", ax: Axes) -> None:
    """The totals that can be compared, with intervals. Flagged years are ringed, and totals that are left out grey."""
    whole, series, measure = result.estimates_shown, result.comparable, result.measure.capitalize()
    value, unit = ("mean", result.mean_unit) if result.per else ("total", result.readable[1])
    scaled = result.as_means if result.per else result.in_readable_unit
    table = scaled(result.yearly.rename(columns={"index": "total"}))
    label = "Over the strata that every year sampled" if series.is_common else measure
    style.whiskers(ax, table["year"], table, value, label=f"{label}, with 95% confidence interval", capsize=2)
    if series.short:
        others = whole if series.is_common else whole[whole["year"].isin(series.short)]
        ax.plot(others["year"], others[value], "x", color=GREY, label="Over that year's strata; not comparable")
    style.flagged(ax, table, value)
    style.by_year(ax, f"{measure} ({unit})" if unit else measure)


def strata(result: "SurveyIndex", ax: Axes) -> None:
    """Each stratum's share of each survey's total."""
    totals = result.strata.pivot(index="stratum", columns="year", values="total")
    shares = 100 * totals / totals.sum().where(totals.sum() > 0)
    shares = shares.loc[shares.mean(axis="columns").sort_values().index]
    ax.figure.colorbar(
        ax.imshow(shares, aspect="auto", origin="lower", interpolation="nearest"), label="Share of the total (%)"
    )
    style.categories(ax, list(shares.columns), most=17)
    style.categories(ax, list(shares.index), "y", 30)
    ax.set(xlabel="Survey year (white: not sampled)", ylabel="Stratum")


def allocation(result: "SurveyIndex", ax: Axes) -> None:
    table, at = result.allocation, np.arange(len(result.allocation))
    ax.bar(at - 0.2, table["last_hauls"], 0.4, color=ORANGE, label="Last survey")
    ax.bar(at + 0.2, table["next_hauls"], 0.4, color=BLUE, label="Neyman allocation")
    style.categories(ax, table["stratum"].tolist(), most=30)
    ax.set(xlabel="Stratum", ylabel="Hauls")
    ax.legend()
