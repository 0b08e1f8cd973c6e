"""As the notebooks of earlier releases import it."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cpue_helpers.core import style
from cpue_helpers.core.labels import natural
from cpue_helpers.core.style import GREY, ORANGE, SYMBOLS
from cpue_helpers.methods.introduction import power_curves
from cpue_helpers.methods.structural.plots import attenuation, scaled_scatter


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
