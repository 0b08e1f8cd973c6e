"""Depletion under each assumption about catchability."""

from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from cpue_helpers.core import style
from cpue_helpers.core.style import GREEN, GREY, ORANGE

if TYPE_CHECKING:
    from .readings import Depletion

READINGS = {
    "proportional": "CPUE proportional",
    "hyperstability": "Allowing for β",
    "corrected": "Allowing for β and creep",
    "survey": "Survey",
}


def readings(result: "Depletion", ax: Axes) -> None:
    table = result.depletion[::-1]
    style.whiskers(ax, range(len(table)), table, "depletion", True, ms=7, lw=2)
    years = table["recent_years"] + " against " + table["reference_years"]
    names = table["reading"].map(READINGS)
    ax.set_yticks(
        range(len(table)),
        names if years.nunique() == 1 else names + "\n" + years.map(lambda text: style.short(text, 40)),
        fontsize=8.5,
    )
    ax.axvline(1, color=GREY, lw=0.8)
    right = min(max(1.0, table["upper"].max()), 3 * max(1.0, table["depletion"].max()))
    ax.set(
        xlabel="Recent abundance relative to the reference years (95% interval)",
        xlim=(0, 1.05 * right),
        ylim=(-0.6, len(table) - 0.4),
    )


def trajectory(result: "Depletion", ax: Axes) -> None:
    table = result.trajectory
    style.band(ax, table["year"], table, "corrected", "Corrected, with 95% uncertainty interval", marker="")
    ax.plot(table["year"], table["proportional"], "--", color=ORANGE, label="If CPUE is proportional")
    if "survey" in table:
        ax.plot(table["year"], table["survey"], "s", color=GREEN, label="Survey")
    style.flagged(ax, table, "corrected")
    style.by_year(ax, "Abundance (reference years = 1)")
