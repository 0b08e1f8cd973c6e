"""Ratio estimates, and Petrere et al.'s (2010) figures."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cpue_helpers.core import style
from cpue_helpers.core.style import BLUE, COLOURS, GREY, MARKERS

if TYPE_CHECKING:
    from .estimators import RatioEstimates

_MOST_GROUPS = 80


def _groups(result: "RatioEstimates", table: pd.DataFrame, ax: Axes) -> None:
    names = [" / ".join(map(str, row)) or "all records" for row in table[list(result.by)].astype(object).to_numpy()]
    style.categories(ax, names, most=16)
    only = f" (first {_MOST_GROUPS} groups)" if len(result.ancova) > _MOST_GROUPS else ""
    ax.set_xlabel(", ".join(result.by) + only)


def _fit_height(values: pd.Series, ax: Axes) -> None:
    """The upper limit of a group of two or three units can be so high that it would flatten all the rest."""
    ax.set_ylim(0, min(ax.get_ylim()[1], 3 * values.max()) if values.any() else None)


def index(result: "RatioEstimates", ax: Axes) -> None:
    rates(result, result.rates, ax)


def rates(result: "RatioEstimates", table: pd.DataFrame, ax: Axes, value: str = "estimate") -> None:
    """Each group's catch rate, or its total catch, with its interval."""
    name, unit = ("Total catch", "catch") if value == "catch" else ("Catch per unit effort", "rate")
    label = f"{name} ({result.units[unit]})" if unit in result.units else name
    if result.is_index:
        style.whiskers(ax, table["year"], table, value, capsize=2, label="Estimate, with 95% confidence interval")
        style.flagged(ax, table, value)
        style.by_year(ax, label)
    else:
        table = table.head(_MOST_GROUPS)
        style.whiskers(ax, range(len(table)), table, value, capsize=2)
        _groups(result, table, ax)
        ax.set(ylabel=label, xlim=(-0.5, len(table) - 0.5))
    _fit_height(table[value], ax)


def estimates(result: "RatioEstimates", ax: Axes) -> None:
    """The five estimators side by side in each group."""
    for i, (name, rows) in enumerate(result.estimates.groupby("estimator", sort=False)):
        rows = rows.head(_MOST_GROUPS)
        style.whiskers(
            ax,
            np.arange(len(rows)) + 0.14 * (i - 2),
            rows,
            "estimate",
            fmt=MARKERS[i],
            color=COLOURS[i],
            ms=3,
            lw=0.7,
            label=name,
        )
    _groups(result, rows, ax)
    ax.set_ylabel("Catch per unit effort")
    _fit_height(result.estimates["estimate"], ax)
    style.legend(ax)


def concentration(result: "RatioEstimates", ax: Axes) -> None:
    rows = result.concentration.head(_MOST_GROUPS)
    ax.plot(range(len(rows)), rows["concentration"], "o", color=BLUE)
    ax.axhline(1, color=GREY, lw=0.7)
    _groups(result, rows, ax)
    ax.set_ylabel("Concentration (cpue2 / cpue1)")


def adjusted(result: "RatioEstimates", ax: Axes) -> None:
    rows = result.ancova.head(_MOST_GROUPS)
    style.whiskers(ax, range(len(rows)), rows, "adjusted_catch")
    _groups(result, rows, ax)
    ax.set_ylabel("Catch at the mean effort")
    _fit_height(rows["adjusted_catch"], ax)


def proportionality(result: "RatioEstimates", axes: Any) -> None:
    """Mean catch and residual variance by class of effort."""
    table, (left, right) = result.spread.dropna(subset="catch"), axes
    left.errorbar(
        table["effort"], table["catch"], 2 * table["se"], fmt="o", ls="", color=BLUE, label="Class mean ± 2 SE"
    )
    left.axline(
        (0, 0),
        slope=(table["catch"] @ table["n"]) / (table["effort"] @ table["n"]),
        color=GREY,
        lw=0.8,
        label="Proportional",
    )
    left.set(xlabel="Effort", ylabel="Catch", xlim=(0, None), ylim=(0, None))
    left.legend()
    right.plot(table["effort"], table["variance"], "o", color=BLUE)
    centre = np.exp(np.log(table[["effort", "variance"]].clip(lower=1e-300)).mean())
    for power, line in enumerate((":", "--", "-")):
        right.plot(
            table["effort"],
            centre["variance"] * (table["effort"] / centre["effort"]) ** power,
            line,
            color=GREY,
            lw=0.8,
            label=f"Power {power}",
        )
    right.set(xlabel="Effort", ylabel="Residual variance of catch")
    style.log_axis(right, "x")
    style.log_axis(right, "y")
    right.legend()


def collectors_curve(curve: pd.DataFrame, ax: Axes, unit: str = "") -> None:
    for marker, (name, column) in zip(MARKERS, curve.items()):
        ax.plot(column, marker=marker, ms=3, lw=0.9, label=name)
    ax.set(
        xlabel=f"{(unit or 'record').capitalize()}s in the subsample",
        ylabel="Deviation from the full sample (%)",
        ylim=(0, None),
    )
    style.legend(ax)
