"""Figures that test a standardization."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cpue_helpers.core import style
from cpue_helpers.core.style import BLUE, GREY, ORANGE
from cpue_helpers.core.times import when


def steps(indices: pd.DataFrame, axes: Any) -> None:
    """A panel for each step, with the step before it dashed."""
    for i, (ax, name) in enumerate(zip(axes, indices)):
        if i:
            ax.plot(indices.index, indices.iloc[:, i - 1], "--", color=ORANGE, label="Step before")
        ax.plot(indices.index, indices[name], color=BLUE, ls="-", label="This step" if i else None)
        style.by_year(ax, "Index")
        ax.set(title=style.short(name, 40), ylim=(0, 1.1 * indices.max(axis=None)))


def cdi(coefficients: pd.Series, shares: pd.DataFrame, influence: pd.DataFrame, axes: Any) -> None:
    """Bentley et al.'s (2012) plot on four axes: coefficients above, distribution below, influence beside it."""
    top, _, bubbles, side = axes
    top.plot(range(len(coefficients)), coefficients, "o", color=BLUE)
    top.axhline(1, color=GREY, lw=0.7)
    top.set(
        ylabel="Multiplier",
        xticks=[],
        xlim=(-0.6, len(coefficients) - 0.4),
        title=style.short(influence["term"].iloc[0], 60),
    )
    style.log_axis(top)
    column, year = np.meshgrid(range(shares.shape[1]), shares.index)
    bubbles.scatter(
        column,
        year,
        shares / shares.max(axis=None) * min(250, 60_000 / len(shares) ** 2 + 20),
        color=BLUE,
        alpha=0.6,
        lw=0,
    )
    style.categories(bubbles, list(shares.columns))
    bubbles.set(xlabel="Class (a bubble's area is its share of the year's records)", ylabel="Year", xlim=top.get_xlim())
    bubbles.locator_params(axis="y", integer=True)
    side.plot(influence["influence"], influence["year"], "o-", color=ORANGE)
    side.axvline(1, color=GREY, lw=0.7)
    side.set(xlabel="Influence", ylim=bubbles.get_ylim(), yticks=[])


def qq(table: pd.DataFrame, ax: Axes) -> None:
    ax.plot(table["normal"], table["residual"], "o", color=BLUE, ms=3)
    ax.axline((0, 0), slope=1, color=GREY, lw=0.8)
    ax.set(xlabel="Normal quantile", ylabel="Residual quantile")


def pattern(table: pd.DataFrame, ax: Axes) -> None:
    """Residuals' mean and quartiles by class, against those of a standard normal."""
    ax.vlines(range(len(table)), table["q25"], table["q75"], color=BLUE, lw=1)
    ax.plot(range(len(table)), table["mean"], "o", color=BLUE)
    for level, line in ((0, "-"), (-0.674, ":"), (0.674, ":")):
        ax.axhline(level, color=GREY, lw=0.7, ls=line)
    style.categories(ax, table["class"].tolist(), most=12)
    ax.set(xlabel=style.short(table["against"].iloc[0], 52), ylabel="Residual (SD)")


def implied(table: pd.DataFrame, index: pd.DataFrame, ax: Axes) -> None:
    """Each area's implied trend, against the index."""
    for name, rows in table.groupby("area", observed=True):
        ax.plot(rows["year"], rows["implied"], marker=".", lw=0.9, label=style.short(name))
    ax.plot(index["year"], index["index"], color="black", lw=2.2, ls="-", label="Index")
    style.by_year(ax, "Implied index")


def retrospective(indices: pd.DataFrame, ax: Axes) -> None:
    """Each shorter series, with a dot at its end."""
    for last, values in indices.items():
        (line,) = ax.plot(values.dropna(), lw=1.1, label=f"Data to {when(float(str(last)))}")
        ax.plot(last, values[last], "o", color=line.get_color())
    style.by_year(ax, "Index")


def spread(table: pd.DataFrame, ax: Axes) -> None:
    """One part's residual SD by year, within the range that chance allows."""
    ax.fill_between(table["year"], table["lower"], table["upper"], color=GREY, alpha=0.2, lw=0)
    ax.axhline(1, color=GREY, lw=0.7)
    ax.plot(table["year"], table["sd"], "o-", color=BLUE)
    style.by_year(ax, "SD of the residuals", from_zero=False)
    ax.set_title(table["part"].iloc[0].capitalize())


def earlier(table: pd.DataFrame, ax: Axes) -> None:
    ours = table.dropna(subset="index")
    style.band(ax, ours["year"], ours, "index", "This index, with 95% confidence interval")
    for i, (name, values) in enumerate(table.set_index("year").iloc[:, 3:].items()):
        label = "Earlier index, scaled over shared years" if name == "earlier" else style.short(name)
        ax.plot(values.dropna(), "s--", color=style.COLOURS[1 + i % (len(style.COLOURS) - 1)], label=label)
    style.by_year(ax, "Index")


def influence(table: pd.DataFrame, ax: Axes) -> None:
    """A line for each term."""
    ax.axhline(1, color=GREY, lw=0.7)
    for term, rows in table.groupby("term", sort=False):
        ax.plot(rows["year"], rows["influence"], marker=".", label=style.short(term))
    style.by_year(ax, "Influence on the catch rate (×)", from_zero=False)
