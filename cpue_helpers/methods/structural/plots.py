"""Structural regressions, and Harley et al.'s (2001) Figures 1-4."""

from typing import TYPE_CHECKING, Any

import pandas as pd
from matplotlib.axes import Axes

from cpue_helpers.core import style
from cpue_helpers.core.style import BLUE, GREY, ORANGE, SKY

if TYPE_CHECKING:
    from .regression import StructuralFits


def attenuation(result: "StructuralFits", ax: Axes) -> None:
    """Each accepted beta against the slope of an ordinary regression on the survey."""
    rows = result.estimates[result.estimates["accepted"]]
    ax.errorbar(
        rows["beta_plain"],
        rows["beta"],
        rows["se_beta"],
        fmt="o",
        ls="",
        color=BLUE,
        ecolor=SKY,
        lw=0.7,
        label="Accepted fit ± 1 SE",
    )
    ax.axline((0, 0), slope=1, color=GREY, lw=0.8, label="No attenuation")
    ax.axhline(1, color=ORANGE, lw=0.8, ls="--", label="Proportional CPUE")
    if len(rows):
        ax.set_ylim(min(0, rows["beta"].min() - 0.2), max(1.2, rows["beta"].max() + 0.4))
    ax.set(xlabel="Slope of ordinary regression", ylabel="β by structural regression")
    ax.legend()


def scaled_scatter(result: "StructuralFits", chosen: pd.DataFrame, axes: Any) -> None:
    """Figure 2: CPUE against the first survey, both scaled to a maximum of one."""
    for ax, fit in zip(axes, chosen.to_dict("records")):
        unit = result.series[(result.series["stock"] == fit["stock"]) & (result.series["age"] == fit["age"])]
        wide = unit.pivot(index="year", columns="fleet", values="index")
        pair = wide[[unit["fleet"][unit["role"] == "survey"].iloc[0], fit["fleet"]]].dropna()
        ax.plot(*(pair / pair.max()).to_numpy().T, "o", color=BLUE, ms=3)
        ax.plot([0, 1], [0, 1], "--", color=GREY, lw=0.8)
        outcome = f"β = {fit['beta']:.2f}" if fit["accepted"] else "rejected"
        age = f", age {fit['age']}" if fit["age"] else ""
        ax.set_title(f"{style.short(fit['stock'])}\n{style.short(fit['fleet'], 16)}{age}: {outcome}", fontsize=8, y=1)
    axes[0].figure.supxlabel("Survey index (fraction of its highest)", fontsize=9.5)
    axes[0].figure.supylabel("CPUE (fraction of its highest)", fontsize=9.5)
