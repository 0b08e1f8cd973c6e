"""Figures of what only some models have: tactics, a habitat, censoring, selection, groups, regions and anisotropy."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from cpue_helpers.core import style
from cpue_helpers.core.style import BLUE, COLOURS, GREY, ORANGE

_HATCHES = ("", "//", "..", "xx")


def _stacked(ax: Axes, shares: pd.DataFrame, at: Any, title: str) -> None:
    """A bar for each row, divided among the columns."""
    below, width = np.zeros(len(shares)), 0.8 * np.diff(at).min(initial=1)
    for i, (name, values) in enumerate(shares.items()):
        look: dict[str, Any] = {
            "color": COLOURS[i % len(COLOURS)],
            "hatch": _HATCHES[i // len(COLOURS) % len(_HATCHES)],
        }
        ax.bar(at, values, width, bottom=below, label=style.short(name, 18), **look)
        below = below + values.to_numpy()
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    ax.legend(title=title, loc="upper left", bbox_to_anchor=(1, 1), reverse=True, ncols=shares.shape[1] // 14 + 1)


def clusters(mixes: pd.DataFrame, effort: pd.DataFrame, axes: Any) -> None:
    """Each tactic's mean shares of the species, and its share of each year's effort."""
    if mixes.shape[1] > len(COLOURS):
        main = mixes.max().nlargest(len(COLOURS) - 1).index
        mixes = mixes[main].assign(**{"all others": mixes.drop(columns=main).sum(axis="columns")})
    _stacked(axes[0], mixes, np.arange(len(mixes)), "Species")
    style.categories(axes[0], list(mixes.index))
    axes[0].set(xlabel="Tactic", ylabel="Mean share of the catch")
    style.by_year(axes[1], "Share of the effort", from_zero=False)
    _stacked(axes[1], effort, effort.index, "Tactic")


def components(loadings: pd.DataFrame, scores: pd.DataFrame, axes: Any) -> None:
    """Each component's loadings on the species, and its mean score in each year."""
    loadings = loadings[loadings.abs().max().nlargest(15).index]
    for i, (name, values) in enumerate(loadings.iterrows()):
        at = np.arange(len(values)) + 0.8 * ((i + 0.5) / len(loadings) - 0.5)
        axes[0].barh(at, values, 0.8 / len(loadings), color=COLOURS[i % len(COLOURS)], label=name)
    style.categories(axes[0], list(loadings), "y")
    axes[0].axvline(0, color=GREY, lw=0.7)
    axes[0].set(xlabel="Loading")
    axes[1].plot(scores, marker=".", label=list(scores) if scores.shape[1] > 1 else scores.columns[0])
    style.by_year(axes[1], "Mean score, weighted by effort", from_zero=False)


def habitat(effects: pd.DataFrame, kept: pd.Series, axes: Any) -> None:
    """What each species says of the target, and the share of each year's records that was kept."""
    effects = effects.dropna(subset="log_odds").sort_values("log_odds")
    axes[0].barh(range(len(effects)), effects["log_odds"].clip(-5, 5), color=BLUE)
    style.categories(axes[0], [style.short(name, 24) for name in effects["species"]], "y", most=30)
    axes[0].axvline(0, color=GREY, lw=0.7)
    axes[0].set(xlabel="Effect on the log odds of the target")
    shares(kept, "Records kept", axes[1])


def shares(values: pd.Series, label: str, ax: Axes) -> None:
    ax.bar(values.index, values, 0.8 * np.diff(values.index).min(initial=1), color=BLUE)
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    style.by_year(ax, label)


def selection(table: pd.DataFrame, min_gain: float, ax: Axes) -> None:
    """The gain of each candidate, in the order of their steps."""
    table = table.dropna(subset="gain")[::-1].reset_index()
    for kept, colour, label in ((True, BLUE, "Kept"), (False, ORANGE, "Left out")):
        if len(rows := table[table["kept"] == kept]):
            ax.barh(rows.index, rows["gain"], color=colour, label=label)
    ax.axvline(min_gain, color=GREY, ls="--", lw=1, label="Minimum gain to be kept")
    names = table["term"] + (", " + table["part"] if table["part"].nunique() > 1 else "")
    style.categories(ax, names.tolist(), "y", most=60)
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    ax.set(xlabel="Gain in the share of the deviance that is explained")
    style.legend(ax)


def regions(table: pd.DataFrame, axes: Any) -> None:
    """Each region's index, and its share of the whole."""
    for ax, name, prefix, label in zip(axes, ("index", "share"), ("", "share_"), ("Index", "Share of the whole")):
        for region, rows in table.groupby("region", sort=False):
            (line,) = ax.plot(rows["year"], rows[name], marker=".", label=style.short(region) if prefix else None)
            upper = rows[f"{prefix}upper"].clip(upper=3 * table[name].max())
            ax.fill_between(rows["year"], rows[f"{prefix}lower"], upper, color=line.get_color(), alpha=0.15, lw=0)
        style.by_year(ax, label)
    axes[1].yaxis.set_major_formatter(ticker.PercentFormatter(1))


def ellipses(fields: dict[str, tuple[float, float, float]], unit: str, ax: Axes) -> None:
    """By name, each field's longest range, its shortest, and the direction of the longest in degrees."""
    circle = np.linspace(0, 2 * np.pi, 200)
    for name, (major, minor, angle) in fields.items():
        points = (major * np.cos(circle) + 1j * minor * np.sin(circle)) * np.exp(1j * np.radians(angle))
        ax.plot(points.real, points.imag, label=name)
    ax.plot(0, 0, "+", color=GREY)
    ax.set(aspect="equal", xlabel=f"Distance east{unit}", ylabel=f"Distance north{unit}")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
