"""Aggregate CPUE, and Kleiber and Maunder's (2008) figures."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm

from cpue_helpers.core import style
from cpue_helpers.core.style import BLUE, GREY, ORANGE

from .observed import ALL, SpeciesCpue

if TYPE_CHECKING:
    from .model import AggregateBias

_MOST_SPECIES = 16


def paths(result: "AggregateBias", ax: Axes) -> None:
    """Figure 2: summed abundance and summed CPUE after effort changes."""
    ax.plot(result.paths["time"], result.paths["abundance"], "-", color=BLUE, label="Summed abundance")
    ax.plot(result.paths["time"], result.paths["cpue"], "--", color=ORANGE, label="Summed CPUE")
    ax.set(xlabel="Years since effort changed", ylabel="Fraction of the start")
    ax.legend()


def species(result: "AggregateBias", ax: Axes) -> None:
    style.lines(result.species.iloc[:, :_MOST_SPECIES], ax, "Abundance (fraction of its start)")
    ax.set_xlabel("Years since effort changed")


def pairs(table: pd.DataFrame, ax: Axes) -> None:
    """Figure 3, seen from above."""
    dots = ax.scatter(
        table["q_ratio"],
        table["r_ratio"],
        6,
        np.log(table["beta"]),
        cmap="RdBu_r",
        norm=CenteredNorm(0, 0.15),
        lw=0.15,
        edgecolors="#999999",
    )
    ax.plot([1, 4], [1, 4], "--", color=GREY, lw=0.9, label="r ratio = q ratio")
    ax.set(xlabel="Ratio of catchabilities, q", ylabel="Ratio of growth rates, r")
    style.log_axis(ax, "x")
    style.log_axis(ax, "y")
    ax.figure.colorbar(dots, label="log β (above 0: CPUE exaggerates)", extend="max")
    ax.legend(loc="lower right")


def observed(result: SpeciesCpue, ax: Axes) -> None:
    """Each of the main species' CPUE and that of their sum, relative to their own means."""
    main = result.cpue.loc[:, result.cpue.any()]
    main = main[main.sum().nlargest(_MOST_SPECIES).index]
    for name, column in (main / main.mean()).items():
        ax.plot(column.where(column > 0), lw=1, label=style.short(name))
    total = result.intervals[result.intervals["species"] == ALL].set_index("year")
    total = total[["estimate", "lower", "upper"]] / result.aggregate.mean()
    ax.plot(total["estimate"], color="black", lw=2.4, ls="-", label="All species")
    band = total[["lower", "upper"]].clip(upper=10 * total["estimate"].max())  # Two or three units give a vast one.
    ax.fill_between(band.index, band["lower"], band["upper"], color="black", alpha=0.12, lw=0)
    style.by_year(ax, "CPUE relative to its mean", from_zero=False)
    style.log_axis(ax)
    ax.set_ylim(bottom=max(ax.get_ylim()[0], 0.03))
