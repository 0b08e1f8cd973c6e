"""Structural regressions, and Harley et al.'s (2001) Figures 1-4."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..preparing.labels import natural
from . import style
from .style import BLUE, GREY, ORANGE, SKY, SYMBOLS

if TYPE_CHECKING:
    from ..structural.regression import StructuralFits


def power_curves(betas: list[float], ax: Axes) -> None:
    """Figure 1: CPUE against abundance for several betas."""
    abundance = np.linspace(0, 1, 200)
    for beta in betas:
        name = "hyperstable" if beta < 1 else "hyperdepleted" if beta > 1 else "proportional"
        ax.plot(abundance, abundance**beta, label=f"β = {beta:g}, {name}")
    ax.set(xlabel="Abundance (fraction of its highest)", ylabel="CPUE (fraction of its highest)")
    ax.legend()


def attenuation(result: "StructuralFits", ax: Axes) -> None:
    """Each accepted beta against the slope of a plain regression on the survey."""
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
    ax.set(xlabel="Slope of plain regression", ylabel="β by structural regression")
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
        age = f", age {fit['age']}" * bool(fit["age"])
        ax.set_title(f"{style.short(fit['stock'])}\n{style.short(fit['fleet'], 16)}{age}: {outcome}", fontsize=8, y=1)
    axes[0].figure.supxlabel("Survey index (fraction of its highest)", fontsize=9.5)
    axes[0].figure.supylabel("CPUE (fraction of its highest)", fontsize=9.5)


def boxes(estimates: pd.DataFrame, value: str, by: str, ax: Axes) -> None:
    """Figures 3 and 4: notched boxplots whose widths follow the square root of their counts."""
    groups = sorted(estimates.groupby(by, observed=True)[value], key=lambda group: natural(group[0]))
    widths = np.sqrt([len(values) for _, values in groups])
    ax.boxplot(
        [values for _, values in groups],
        positions=range(len(groups)),
        notch=True,
        widths=0.7 * widths / widths.max(),
        medianprops={"color": ORANGE},
        flierprops={"ms": 3},
    )
    style.categories(ax, [name for name, _ in groups])
    ax.set(xlabel=by, ylabel=SYMBOLS[value])
    if value == "beta":
        ax.axhline(1, color=GREY, lw=0.7)


def power(table: pd.DataFrame, ax: Axes) -> None:
    """The chance of detecting hyperstability, by series length and contrast."""
    for marker, (phi, rows) in zip(style.MARKERS, table.groupby("phi")):
        ax.plot(rows["years"], 100 * rows["power"], marker=marker, label=f"φ = {phi:g}")
    ax.set(xlabel="Years in the series", ylabel="Hyperstability detected (%)", ylim=(0, 100))
    ax.legend(title="Variance of log abundance")
