"""As the notebooks of earlier releases import it."""

from typing import Any

import pandas as pd

from cpue_helpers.core import style
from cpue_helpers.core.style import COLOURS, GREY, MARKERS
from cpue_helpers.methods.ratios.plots import adjusted, collectors_curve, concentration, estimates, proportionality

MEASURES = {"coverage": "Coverage (%)", "deviation": "Relative deviation (%)", "cv": "CV (%)"}


def design(table: pd.DataFrame, measure: str, axes: Any) -> None:
    """Figures 1-3: a measure by distribution, in panels by variance magnitude (rows) and structure (columns)."""
    for ax, ((a, b), panel) in zip(axes, table[table["intercept"] == 0].groupby(["a", "b"])):
        for marker, (name, rows) in zip(MARKERS, panel.groupby("estimator", sort=False)):
            ax.plot(range(len(rows)), rows[measure], marker=marker, ms=3, lw=0.7, label=name)
        ax.set_title(f"a = {a}, variance " + ("constant", "∝ effort", "∝ effort²")[b], y=1)
        if measure == "coverage":
            ax.axhline(95, color=GREY, lw=0.7)
    for ax in axes[-3:]:
        style.categories(ax, rows["distribution"].tolist())
    axes[3].set_ylabel(MEASURES[measure])
    axes[0].figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)


def by_intercept(table: pd.DataFrame, axes: Any) -> None:
    """Figure 4: each measure's mean and range over the 54 error structures."""
    for ax, (measure, label) in zip(axes, MEASURES.items()):
        for i, (name, rows) in enumerate(table.groupby("estimator", sort=False)):
            summary = rows.groupby("intercept")[measure].agg(middle="mean", lower="min", upper="max")
            style.whiskers(
                ax, summary.index + 0.03 * (i - 2), summary, "middle", fmt=MARKERS[i], color=COLOURS[i], label=name
            )
        ax.set(ylabel=label, xticks=summary.index)
    axes[-1].set_xlabel("Intercept")
    axes[0].figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
