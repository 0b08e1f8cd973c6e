"""Wetherall's index, its coverage, and fishing power."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from cpue_helpers.core import style
from cpue_helpers.core.style import BLUE, GREY, ORANGE, SKY

if TYPE_CHECKING:
    from .gears import FishingPower
    from .index import StockSizeIndex

_STATES = {"used": BLUE, "fished, left out": SKY, "reported as zero effort": ORANGE, "unfished": "#eeeeee"}
_ASSUMPTIONS = {
    "effort_weighted": "Weighted by effort",
    "ignored": "By area, unfished ignored",
    "carried": "By area, unfished carried forward",
    "honma": "By area, Honma",
}


def index(result: "StockSizeIndex", ax: Axes) -> None:
    table = result.index
    style.band(ax, table["year"], table, "index", f"Index ({result.settings.estimator}), with 95% confidence interval")
    ax.plot(table["year"], table["index_pooled"], "--", color=ORANGE, label="Pooled form")
    style.flagged(ax, table, "index")
    standard = table[table["standard"]]
    ax.plot(standard["year"], 0 * standard["year"], "^", color=GREY, label="Standard year", clip_on=False)
    style.by_year(ax, "Index (CPUE × area)")


def coverage(result: "StockSizeIndex", ax: Axes) -> None:
    """The state of each stratum in each year, with the strata in order of first fishing."""
    table = result.coverage.reindex(
        columns=range(result.coverage.columns.min(), result.coverage.columns.max() + 1), fill_value="unfished"
    )
    codes = sum(i * (table.to_numpy() == state) for i, state in enumerate(_STATES))
    fished = np.asarray(codes) < 2
    codes = np.asarray(codes)[
        np.argsort(np.where(fished.any(axis=1), fished.argmax(axis=1), fished.shape[1]), kind="stable")
    ]
    extent = (table.columns[0] - 0.5, table.columns[-1] + 0.5, 0.5, len(table) + 0.5)
    ax.imshow(
        codes,
        ListedColormap(list(_STATES.values())),
        vmin=-0.5,
        vmax=3.5,
        aspect="auto",
        origin="lower",
        extent=extent,
        interpolation="nearest",
    )
    style.by_year(ax, "Stratum, in order of first fishing", from_zero=False)
    present = [
        Patch(color=colour, label=state) for i, (state, colour) in enumerate(_STATES.items()) if (codes == i).any()
    ]
    ax.legend(handles=present, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4)


def intensity(result: "StockSizeIndex", axes: Any) -> None:
    for ax, name in zip(axes, ["effective_intensity", "concentration"]):
        ax.plot(result.index["year"], result.index[name], "o-")
        style.by_year(ax, name.replace("_", " ").capitalize())


def assumptions(result: "StockSizeIndex", ax: Axes) -> None:
    style.lines(result.assumptions.set_index("year").rename(columns=_ASSUMPTIONS), ax, "Mean CPUE over the region")


def power(result: "FishingPower", ax: Axes) -> None:
    style.whiskers(ax, range(len(result.power)), result.power, "power")
    style.categories(ax, result.power["gear"].tolist())
    ax.axhline(1, color=GREY, lw=0.7)
    ax.set(xlabel="Gear", ylabel="Fishing power (standard gear = 1)", xlim=(-0.5, len(result.power) - 0.5))
