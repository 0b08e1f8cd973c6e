"""The figure and tables of a comparison."""

from typing import Any

from cpue_helpers.core import style
from cpue_helpers.core.exhibits import Figure, Shown, Table

from .comparison import Comparison


def overlay(found: Comparison, ax: Any) -> None:
    base, first = found.base, next(iter(found.members))
    upper = base["upper"].clip(upper=3 * base["index"].max())
    ax.fill_between(base.index, base["lower"], upper, color="black", alpha=0.1, lw=0)
    for name, values in found.overlay.items():
        look = {"color": "black", "ls": "-", "lw": 2.2, "zorder": 3} if name == first else {"lw": 1.2, "marker": "."}
        has_band = name == first and upper.notna().any()
        ax.plot(values.dropna(), label=style.short(name) + (", with 95% interval" if has_band else ""), **look)
    style.by_year(ax, f"Index, scaled to {style.short(first)}")


def _exhibits(found: Comparison) -> Shown:
    yield Figure("comparison", "Each index, scaled to the first over the years that all share.", found._draw)
    yield Table("comparison", found.table.rename(columns={"name": "index"}), "The trend is the slope of the log index.")
    yield Table("indices", found.overlay.rename_axis("year").reset_index())


TOPICS = {"comparison": _exhibits}
