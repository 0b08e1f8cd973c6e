"""One figure of the index, with the refit for each of its flags."""

from functools import partial
from typing import Any

import pandas as pd

from cpue_helpers.core.checks import Alternative, Check
from cpue_helpers.core.exhibits import Figure, Shown, Table

from . import seasons
from .result import Result


def exhibits(result: Result, index: pd.DataFrame) -> Shown:
    """The figure and the table of the refits. `index` has columns year, index, lower and upper."""
    refits = [(check, each) for check in result.flags for each in check.alternatives]
    if not refits:
        yield "No flag has a refit to draw." if result.flags else "Nothing is flagged, so nothing was refitted."
        return
    caption = "The index with its 95% confidence interval, and the index from the refit for each flag."
    yield Figure("refits", caption, partial(_draw, index, refits), height=4.2)
    table = pd.concat(
        {(check.name, each.label): each.index for check, each in refits}, names=["check", "refit", "year"]
    )
    yield Table("refits", seasons.with_season(table.rename("index").reset_index()[["check", "year", "index", "refit"]]))


def _draw(index: pd.DataFrame, refits: list[tuple[Check, Alternative]], ax: Any) -> None:
    from cpue_helpers.core import style

    style.band(ax, index["year"], index, "index", "The present index")
    for i, (check, each) in enumerate(refits, 1):
        label = f"{style.short(each.label or check.title, 36)} ({each.change:+z.0%})"
        look = {"color": style.COLOURS[1 + (i - 1) % 7], "marker": style.MARKERS[i % 8], "ms": 3, "lw": 1.3}
        ax.plot(each.index.reindex(index["year"]), ls="--" if check.fix else ":", label=label, **look)
    style.by_year(ax, "Index")
    title = "Refits, dashed if offered as a fix, with the change in the last year relative to the first:"
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, title=title, title_fontsize=8.5)
