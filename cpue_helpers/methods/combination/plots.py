"""A combined index over its series, each series by itself, their residuals, and the strata's shares."""

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cpue_helpers.core import style
from cpue_helpers.core.scatter import Z95

if TYPE_CHECKING:
    from .combining import Combination


def _title(rows: pd.DataFrame) -> str:
    return style.short(", ".join(rows.iloc[0].filter(["name", "stratum"])), 44)


def index(result: "Combination", ax: Axes) -> None:
    """The index over its series, on one scale. Series by stratum are summed in the years that have every stratum."""
    rows, n_strata = result.residuals, 1 if result.shares is None else result.shares["stratum"].nunique()
    looks = zip(cycle(style.COLOURS[1:]), cycle([*style.MARKERS[1:], "X"]))
    for (name, own), (colour, marker) in zip(rows.groupby("name", sort=False), looks):
        if len(values := own.groupby("year")["scaled"].sum(min_count=n_strata).dropna()):
            label = style.short(name) if result.names[1:] else "As given"
            ax.plot(values, marker=marker, color=colour, ls=":" if result.names[1:] else "", lw=0.8, label=label)
    label = f"{'Smoothed' if result.walk_sd else 'Combined'}, with 95% interval"
    style.band(ax, result.index["year"], result.index, "index", label, "")
    ax.lines[-1].set_linewidth(2.2)
    style.flagged(ax, result.index, "index")
    style.by_year(ax, f"Index, on {style.short(result.scale, 36)}")


def series(rows: pd.DataFrame, ax: Axes) -> None:
    margin = np.exp(Z95 * rows["se_log"])
    upper = (rows["scaled"] * margin).clip(upper=2 * rows["scaled"].max())
    limits = rows.assign(lower=rows["scaled"] / margin, upper=upper)
    style.whiskers(ax, rows["year"], limits, "scaled", color=style.ORANGE)
    ax.plot(rows["year"], rows["fitted"], color=style.BLUE, ls="-")
    ax.set_title(_title(rows))
    style.by_year(ax, "Index")


def residuals(rows: pd.DataFrame, ax: Axes) -> None:
    ax.bar(rows["year"], rows["residual"].fillna(0), color=style.BLUE)
    for level in (-Z95, 0, Z95):
        ax.axhline(level, color=style.GREY, ls=":" if level else "-", lw=0.8)
    ax.set_title(_title(rows))
    style.by_year(ax, "Residual (SD)", from_zero=False)


def shares(table: pd.DataFrame, ax: Axes) -> None:
    for stratum, own in table.groupby("stratum", sort=False):
        (line,) = ax.plot(own["year"], 100 * own["share"], label=style.short(stratum))
        limits = 100 * own["share_lower"], 100 * own["share_upper"]
        ax.fill_between(own["year"], *limits, color=line.get_color(), alpha=0.13, lw=0)
    style.by_year(ax, "Share of the whole (%)")
