"""The standardized index, its terms, and the logbook behind it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cpue_helpers.core import style
from cpue_helpers.core.style import BLUE, GREY, ORANGE

from .maps import cell_map

if TYPE_CHECKING:
    from ...result import Standardization

MOST_LEVELS = 2_000  # that are drawn, at evenly spaced ranks. A figure has fewer pixels than that.


def index(result: "Standardization", ax: Axes) -> None:
    """Nominal against standardized. Years that carry a flag are ringed."""
    table = result.series
    style.band(ax, table["year"], table, "index", "Standardized, with 95% interval")
    ax.plot(table["year"], table["nominal"], "s--", color=ORANGE, label="Nominal")
    style.flagged(ax, table, "index")
    style.by_year(ax, "Index (geometric mean = 1)")


def parts(unit: str, table: pd.DataFrame, axes: Any) -> None:
    """A delta model's chance of a catch, and its mean positive catch rate."""
    names = {"encounter": "Chance of a catch", "positive": "Mean positive catch rate" + (f"\n({unit})" if unit else "")}
    for ax, (name, label) in zip(axes, names.items()):
        limits = table.rename(columns={f"{name}_lower": "lower", f"{name}_upper": "upper"})
        style.band(ax, table.get("time", table["year"]), limits, name)
        style.by_year(ax, label)
    axes[0].set_ylim(0, 1.02)


def overview(table: pd.DataFrame, axes: Any) -> None:
    """Records, zeros and vessels by year."""
    panels = {"records": "Records", "share_zero": "Share with no catch", "vessels": "Vessels"}
    for ax, name in zip(axes, [name for name in panels if name in table]):
        ax.bar(table["year"], table[name], color=BLUE)
        style.by_year(ax, panels[name])


def turnover(counts: pd.DataFrame, ax: Axes) -> None:
    """A row for each vessel, with a dash in each year that it fished. Its number of records is confidential."""
    rows, columns = np.nonzero(counts.to_numpy())
    years = counts.columns.to_numpy(float)[columns]
    dashes = np.add.outer(years, [-0.35, 0.35, np.nan]).ravel()  # one line, broken at each NaN
    width = float(np.clip(150 / len(counts), 0.2, 6))
    ax.plot(dashes, np.repeat(rows + 1, 3), lw=width, color=BLUE, solid_capstyle="butt")
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    style.by_year(ax, "Vessel, in order of entry", from_zero=False)


def surface(cells: pd.DataFrame, variables: Sequence[str], ax: Axes) -> None:
    """A smooth of two variables, from map cells that hold its mean."""
    cell_map(cells, "value", "Log multiplier of the catch rate", ax)
    if not cells["degrees"].iloc[0]:
        ax.set(xlabel=variables[0], ylabel=variables[1])


def effect(table: pd.DataFrame, ax: Axes) -> None:
    """One term in one part: its levels, or its curve."""
    term, part = table["term"].iloc[0], table["part"].iloc[0]
    table = table[np.isfinite(table["effect"]) & (table["effect"] > 0)]
    table = table.assign(
        lower=table["lower"].clip(lower=table["effect"].min() / 3),
        upper=table["upper"].clip(upper=3 * table["effect"].max()),
    )
    if table["x"].notna().any() and table["level"].notna().any():
        for level, rows in table.groupby("level", sort=False):
            (line,) = ax.plot(rows["x"], rows["effect"], label=style.short(level, 14))
            ax.fill_between(rows["x"], rows["lower"], rows["upper"], color=line.get_color(), alpha=0.12, lw=0)
        style.legend(ax)
        ax.set_xlabel(style.short(term, 40))
    elif table["x"].notna().any():
        style.band(ax, table["x"], table, "effect", marker="")
        ax.set_xlabel(style.short(term, 40))
    elif len(table) > 15:
        ranks = np.unique(np.linspace(0, len(table) - 1, MOST_LEVELS).round().astype(int))
        style.whiskers(ax, ranks + 1, table.sort_values("effect").iloc[ranks], "effect", ms=2, lw=0.5)
        ax.set_xlabel(f"{style.short(term)}: levels, ranked")
    else:
        style.whiskers(ax, range(len(table)), table, "effect")
        style.categories(ax, table["level"].tolist())
        ax.set_xlim(-0.5, len(table) - 0.5)
        ax.set_xlabel(style.short(term, 40))
    ax.axhline(1, color=GREY, lw=0.7)
    ax.set_ylabel(
        {"encounter": "Odds of a catch (×)", "positive": "Positive catch rate (×)"}.get(part, "Catch rate (×)")
    )
    ax.update_datalim([(0, 0.9), (0, 1.1)], updatex=False)  # A negligible effect should look negligible.
    style.log_axis(ax)
