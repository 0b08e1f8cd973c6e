"""One figure of what each doubt would do: the index, and the refit behind each of its flags."""

from functools import partial
from typing import Any

import pandas as pd

from cpue_helpers.core.checks import Check
from cpue_helpers.core.exhibits import Figure, Shown, Table

from . import seasons
from .result import Result


def exhibits(result: Result, index: pd.DataFrame) -> Shown:
    """`index` has columns year, index, lower and upper."""
    refitted = [c for c in result.review if c.refit is not None and (c.outcome == "flagged" or c.symptom_of)]
    if not refitted or result.log_index is None:
        yield "No flag has a refit to draw." if result.flags else "Nothing is flagged, so nothing was refitted."
        return
    caption = "What each doubt would do: the index with its 95% interval, and the refit behind each flag."
    yield Figure("refits", caption, partial(_draw, index, refitted), height=4.2)
    table = pd.concat({check.name: check.refit for check in refitted}, names=["check", "year"])
    yield Table("refits", seasons.with_season(table.rename("index").reset_index()))


def _draw(index: pd.DataFrame, refitted: list[Check], ax: Any) -> None:
    from cpue_helpers.core import style

    style.band(ax, index["year"], index, "index", "The index as it stands")
    for i, check in enumerate(refitted, 1):
        assert check.refit is not None
        label = f"{style.short(check.name, 36)} ({check.change:+z.0%})"
        look = {"color": style.COLOURS[1 + (i - 1) % 7], "marker": style.MARKERS[i % 8], "ms": 3, "lw": 1.3}
        ax.plot(check.refit.reindex(index["year"]), ls=":" if check.symptom_of else "--", label=label, **look)
    style.by_year(ax, "Index")
    title = "Mended, with the change in the last year over the first:"
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, title=title, title_fontsize=8.5)
