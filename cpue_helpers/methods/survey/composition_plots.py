"""Figures of a survey's numbers at length and at age."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes

from cpue_helpers.core import style
from cpue_helpers.core.style import BLUE, GREY, ORANGE

from . import cohorts
from .composition import Composition

MOST_PANELS, MOST_AGES = 9, 20


def _whole_numbers(*axes: object) -> None:
    for axis in axes:
        axis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))  # type: ignore[attr-defined]


def _length(fish: Composition) -> str:
    return f"Length ({fish.unit})" if fish.unit else "Length"


def _ages(fish: Composition) -> str:
    return "Age" if fish.plus_group is None else f"Age ({fish.plus_group} is a plus group)"


def oldest_shown(fish: Composition) -> int:
    """The last age of a figure. In a long-lived stock, it leaves out the oldest 2% of the fish."""
    shares = fish.numbers["age"].table.groupby("age")["proportion"].mean().cumsum()
    return int(max((shares >= 0.98).idxmax(), shares.index[:MOST_AGES].max()))


def lengths(fish: Composition, ax: Axes) -> None:
    """Each year's proportions at length, as a ridge on a line of its own."""
    shares = fish.numbers["length"].table.pivot(index="year", columns="length", values="proportion").fillna(0)
    bounds = shares.columns.to_numpy(float)
    edges = np.append(bounds, bounds[-1] + (bounds[1] - bounds[0] if len(bounds) > 1 else 1))
    scale = 1.3 / (shares.max(axis="columns").quantile(0.9) or 1)
    for i, row in reversed(list(enumerate(shares.to_numpy()))):
        ax.stairs(i + scale * row, edges, baseline=i, fill=True, color=BLUE, alpha=0.55)
    style.categories(ax, list(shares.index), "y", 30)
    ax.set(xlabel=_length(fish), ylabel="Year")


def bubbles(fish: Composition, ax: Axes) -> None:
    """Proportions by year and age, with a line along every fifth cohort."""
    table = fish.numbers["age"].table.query("total > 0")
    table = table[table["age"] <= oldest_shown(fish)]
    ages, years = (table[name].agg(["min", "max"]).to_numpy() for name in ("age", "year"))
    for born in range((years[0] - ages[1]) // 5 * 5, years[1] + 1, 5):
        ax.axline((born + ages[0], ages[0]), slope=1, color=GREY, lw=0.6, alpha=0.6, zorder=1)
    widest = np.clip(min(430 / (np.ptp(years) + 1), 260 / (np.ptp(ages) + 1)) * 1.1, 14, 30)
    is_above = table["proportion"] > table.groupby("age")["proportion"].transform("mean")
    area = widest**2 * table["proportion"] / table["proportion"].max()
    for rows, colour, label in ((is_above, ORANGE, "Above that age's mean"), (~is_above, BLUE, "Below it")):
        ax.scatter(table["year"][rows], table["age"][rows], area[rows], colour, alpha=0.75, lw=0)
        ax.plot([], [], "o", color=colour, label=label)
    _whole_numbers(ax.xaxis, ax.yaxis)
    ax.set(xlabel="Year", ylabel=_ages(fish), xlim=years + [-1, 1], ylim=ages + [-0.7, 0.7])
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)


def key(fish: Composition, year: int, axes: Sequence[Axes]) -> None:
    """The aged fish of a year, and the shares of the key that has most of them."""
    assert fish.key is not None
    rows = fish.key[fish.key["year"] == year]
    if by := list(rows.columns[1 : rows.columns.get_loc("length")]):
        which = rows.groupby(by, dropna=False).ngroup()
        rows = rows[which == rows["aged"].groupby(which).sum().idxmax()]
    aged = rows[rows["aged"] > 0]
    axes[0].scatter(aged["length"], aged["age"], 6 + 90 * aged["aged"] / aged["aged"].max(), BLUE, alpha=0.6, lw=0)
    axes[0].set(ylabel=_ages(fish), title=f"Aged fish of {year}")
    shares = rows.pivot(index="length", columns="age", values="share").fillna(0)
    width = np.diff(shares.index).min() if len(shares) > 1 else 1
    below, colours = np.zeros(len(shares)), colormaps["viridis"].resampled(max(np.ptp(shares.columns) + 1, 2))
    for age, share in shares.items():
        is_there = (share > 0).to_numpy()
        colour = colours(int(str(age)) - shares.columns[0])
        axes[1].bar(shares.index[is_there], share[is_there], width, below[is_there], color=colour, lw=0)
        below = below + share.to_numpy()
    if len(modelled := shares.index.difference(aged["length"])):
        axes[1].plot(modelled, np.full(len(modelled), 1.04), "v", color="black", ms=4)
    scale = axes[1].scatter([], [], c=[], cmap=colours, vmin=shares.columns[0] - 0.5, vmax=shares.columns[-1] + 0.5)
    bar = axes[1].figure.colorbar(scale, ax=axes[1], label="Age")
    _whole_numbers(axes[0].yaxis, bar.ax.yaxis)
    axes[1].set(xlabel=_length(fish), ylabel="Share of each age", ylim=(0, 1.09), title="The key")


def common_ages(fish: Composition) -> list[int]:
    """The ages whose internal consistency is drawn."""
    assert fish.consistency is not None
    return sorted(fish.consistency.nlargest(MOST_PANELS, "proportion")["age"])


def consistency(fish: Composition, axes: Sequence[Axes]) -> None:
    """A panel for each age: its totals against those of the same cohorts in the next survey."""
    shown = common_ages(fish)
    found = [each for each in cohorts.pairs(fish.comparable["age"].table, fish.plus_group) if each[0] in shown]
    for ax, (age, later, both) in zip(axes, found):
        x, y = np.log(both["total"]), np.log(both["total_later"])
        ax.plot(x, y, "o", color=BLUE, ms=4)
        ends = np.array([x.min(), x.max()])
        ax.plot(ends, np.polyval(np.polyfit(x - x.mean(), y, 1), ends - x.mean()), color=GREY, lw=1)
        ax.set(xlabel=f"Log number at age {age}", ylabel=f"At age {later}", title=f"r = {x.corr(y):.2f}")
    style.hide_empty(axes)


def catch_curves(fish: Composition, ax: Axes) -> None:
    """A line for each cohort, through its totals at each age, on a log scale."""
    table: pd.DataFrame = fish.comparable["age"].table
    table = table[(table["total"] > 0) & (table["age"] <= oldest_shown(fish)) & (table["age"] != fish.plus_group)]
    born = table["year"] - table["age"]
    colours = colormaps["viridis"]
    points = ax.scatter(table["age"], np.log(table["total"]), 9, born, cmap=colours, lw=0)
    for year, own in table.groupby(born):
        ax.plot(own["age"], np.log(own["total"]), "-", color=colours(points.norm(year)), lw=1, marker="")
    ax.set(xlabel="Age", ylabel="Log number of fish")
    _whole_numbers(ax.xaxis, ax.figure.colorbar(points, ax=ax, label="Cohort (year of birth)").ax.yaxis)
