"""What a survey index shows, topic by topic."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from cpue_helpers.core.exhibits import Figure, Grouping, Shown, Table, drawn_with
from cpue_helpers.methods.common import doubts, exports

from . import plots

if TYPE_CHECKING:
    from .index import SurveyIndex

_BY_STRATUM = Grouping(["stratum"])  # A survey is research, so no amount is withheld.


def index(result: "SurveyIndex") -> Shown:
    amount = "mean" if result.per else "total"
    caption = f"The stratified {amount} in each survey, with 95% intervals. {result.comparable.note}".strip()
    yield Figure("index", caption, result._draw)
    yield Table("index", result.index)
    caption = (
        f"{amount.capitalize()}s with 95% intervals, and the share of the area that was sampled; index.csv has more."
    )
    yield Table("", result.estimates_shown, caption, result._columns)
    if result.comparable.note:
        yield f"The trend and the exports compare years only over the same strata. {result.comparable.note}"
        yield Table("comparable_index", result.yearly)
    yield result.remarks["correction"]
    if conversion := result.conversion:
        caption = f"Each {conversion.by}'s catch rate over the standard's, by which its densities were divided."
        yield Table("conversion", conversion.factors, caption, grouping=Grouping([conversion.by]))
    if result.covariance is not None:
        yield Table("covariance", result.covariance.reset_index())


def strata(result: "SurveyIndex") -> Shown:
    height = float(np.clip(0.1 * len(result.allocation) + 2, 3, 6))
    table = Table("strata", result.strata, grouping=_BY_STRATUM)
    draw = drawn_with(plots.strata, result, "strata")
    yield Figure("strata", "Where each survey found the stock.", draw, height=height, data=table)
    yield table
    latest = result.strata.query("year == year.max()").sort_values("total", ascending=False)
    latest = latest.assign(share_of_total=latest["total"] / latest["total"].sum())
    caption = "The last survey's strata, largest first; strata.csv has every year."
    columns = ["stratum", "area", "n", "mean_density", "share_of_total"]
    yield Table("", latest, caption, columns, 12, grouping=_BY_STRATUM)


def allocation(result: "SurveyIndex") -> Shown:
    caption = "Hauls by stratum in the last survey, and as Neyman would allocate them."
    table = Table("allocation", result.allocation, grouping=_BY_STRATUM)
    yield Figure("allocation", caption, drawn_with(plots.allocation, result, "allocation"), height=3.2, data=table)
    yield table
    yield result.remarks["design"]


TOPICS: dict[str, Callable[..., Shown]] = {each.__name__: each for each in (index, strata, allocation)}
TOPICS["refits"] = lambda result: doubts.exhibits(result, result.yearly)
TOPICS["exports"] = lambda result, disclosure: exports.exhibits(
    result, disclosure, result.yearly, note=result.comparable.note
)
