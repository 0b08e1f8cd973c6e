"""Meta-analyses, and Harley et al.'s (2001) Figures 5-7."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cpue_helpers.core import style
from cpue_helpers.core.style import BLUE, COLOURS, GREEN, GREY, ORANGE, SKY, SYMBOLS

if TYPE_CHECKING:
    from .analysis import MetaAnalysis
    from .joint import JointFit

_NAMED_ROWS = 45


def _rows(table: pd.DataFrame, ax: Axes) -> None:
    parts = [
        (("age " if name == "age" else "") + table[name].astype(object).astype(str)).where(
            table[name].notna() & (table[name] != ""), ""
        )
        for name in ("stock", "fleet", "age")
        if name in table
    ]
    if parts and len(table) <= _NAMED_ROWS:
        style.categories(ax, [", ".join(filter(None, row)) for row in zip(*parts)], "y", _NAMED_ROWS)
    else:
        ax.set(yticks=[], ylabel=f"{len(table)} series, ranked")


def forest(result: "MetaAnalysis", ax: Axes) -> None:
    """Each estimate with its 95% interval, over the pooled mean and its profile limits."""
    if result.estimates.empty or result.priors.empty:
        ax.set_title("No estimate was accepted")
        return
    pooled = result.priors.iloc[0]
    name = pooled["parameter"]
    rows = result.estimates.dropna(subset=[name, f"se_{name}"]).sort_values(name)
    margin = 1.96 * rows[f"se_{name}"]
    style.whiskers(
        ax,
        range(len(rows)),
        rows.assign(lower=rows[name] - margin, upper=rows[name] + margin),
        name,
        True,
        ms=3,
        lw=0.7,
    )
    ax.axvspan(
        pooled["mu_lower"],
        pooled["mu_upper"],
        color=ORANGE,
        alpha=0.35,
        lw=0,
        label="Pooled mean, 95% confidence interval",
    )
    if name == "beta":
        ax.axvline(1, color=GREY, lw=0.8, ls="--", label="Proportional")
    ax.set(xlabel=SYMBOLS[name], xlim=(rows[name].min() - margin.median(), rows[name].max() + margin.median()))
    _rows(rows, ax)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2)


def region(grids: Mapping[str, tuple[np.ndarray, ...]], best: pd.DataFrame, parameter: str, ax: Axes) -> None:
    """Figure 5: each group's 95% joint confidence region for the mean and variance."""
    for colour, (group, (mu, tau2, drop)) in zip(COLOURS, grids.items()):
        ax.contour(mu, tau2, drop, [2.996], colors=colour, linewidths=1.2)
        row = best[best["group"] == group]
        ax.plot(row["mu"], row["tau2"], "o-", color=colour, label=style.short(group), clip_on=False)
    ax.set(xlabel=f"Mean of {SYMBOLS[parameter]}", ylabel=f"Variance of {SYMBOLS[parameter]} between series")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, columnspacing=0.8)


def _normal(mean: float, variance: float, x: np.ndarray) -> np.ndarray:
    return np.exp(-((x - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def prior(values: np.ndarray, fit: Mapping[str, Any], ax: Axes) -> None:
    """Figures 6 and 7: the estimates, and the fitted distribution of the true values."""
    heights = ax.hist(values, bins=int(np.clip(2 * np.sqrt(len(values)), 5, 25)), density=True, color=SKY, ec="white")[
        0
    ]
    reach = 3.5 * np.sqrt(fit["tau2"])
    if fit["tau2"] > 0:
        x = np.linspace(min(values.min(), fit["mu"] - reach), max(values.max(), fit["mu"] + reach), 400)
        ax.plot(x, _normal(fit["mu"], fit["tau2"], x), color=ORANGE, ls="-")
        ax.set_ylim(top=min(ax.get_ylim()[1], 4 * np.max(heights)))
    else:
        ax.axvline(fit["mu"], color=ORANGE)
    ax.locator_params(axis="x", nbins=6)
    title = f"{style.short(fit['group'], 18)}: N({fit['mu']:.2f}, {fit['tau2']:.3f})"
    ax.set(xlabel=SYMBOLS[fit["parameter"]], ylabel="Density", title=title)


def shrunken(result: "JointFit", ax: Axes, separate: pd.DataFrame | None = None) -> None:
    """Every series' beta under the joint model, beside its separate estimate where that was accepted."""
    rows = result.betas.sort_values("beta")
    style.whiskers(
        ax, range(len(rows)), rows, "beta", True, ms=3, lw=0.7, ecolor=SKY, label="Joint model, 95% credible interval"
    )
    keys = ["stock", "fleet", "age"]
    if separate is not None and set(keys) <= set(separate):
        own = separate[keys].astype(object).fillna("").astype(str).assign(own=separate["beta"]).drop_duplicates(keys)
        ax.plot(
            rows[keys].merge(own, how="left")["own"],
            range(len(rows)),
            "x",
            color=ORANGE,
            label="Fitted alone, if accepted",
        )
    ax.axvline(1, color=GREY, lw=0.8, ls="--")
    ax.set_xlabel("β")
    _rows(rows, ax)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2)


def predictive(result: "JointFit", two_stage: pd.DataFrame, ax: Axes) -> None:
    """The beta of a new series under the joint model, and under the two-stage fit."""
    span = np.quantile(result.predictive, [0.002, 0.998])
    ax.hist(result.predictive, 50, range=(span[0], span[1]), density=True, color=BLUE, alpha=0.5, label="Joint model")
    for row in two_stage.head(1).itertuples():
        x = np.linspace(*ax.get_xlim(), 300)
        ax.plot(x, _normal(row.mu, row.predictive_sd**2, x), color=GREEN, ls="-", label=f"Two-stage ({row.method})")
    ax.axvline(1, color=GREY, lw=0.8, ls="--")
    ax.set(xlabel="β of a new series", ylabel="Density")
    ax.legend()
