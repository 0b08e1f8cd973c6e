"""What a survey index shows, topic by topic."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cpue_helpers.core.exhibits import Figure, Shown, Table
from cpue_helpers.methods.common import doubts, exports

from . import plots

if TYPE_CHECKING:
    from .index import SurveyIndex


def index(result: "SurveyIndex") -> Shown:
    caption = f"The stratified total in each survey, with 95% intervals. {result.comparable.note}".strip()
    yield Figure("index", caption, result._draw, yearly=True)
    yield Table("index", result.index)
    caption = "Totals with 95% intervals, and the share of the area that was sampled; index.csv has more."
    yield Table("", result.estimates_shown, caption, result._columns)
    if result.comparable.note:
        yield f"The trend and the exports compare years only over the same strata. {result.comparable.note}"
        yield Table("comparable_index", result.yearly)
    yield result.remarks["correction"]


def strata(result: "SurveyIndex") -> Shown:
    height = float(np.clip(0.1 * len(result.allocation) + 2, 3, 6))
    yield Figure(
        "strata", "Where each survey found the stock.", partial(plots.strata, result), height=height, yearly=True
    )
    yield Table("strata", result.strata)
    latest = result.strata.query("year == year.max()").sort_values("total", ascending=False)
    latest = latest.assign(share_of_total=latest["total"] / latest["total"].sum())
    caption = "The last survey's strata, largest first; strata.csv has every year."
    yield Table("", latest, caption, ["stratum", "area", "n", "mean_density", "share_of_total"], 12)


def allocation(result: "SurveyIndex") -> Shown:
    caption = "Hauls by stratum in the last survey, and as Neyman would allocate them."
    yield Figure("allocation", caption, partial(plots.allocation, result), height=3.2)
    yield Table("allocation", result.allocation)
    yield result.remarks["design"]


TOPICS = {each.__name__: each for each in (index, strata, allocation)}
TOPICS["refits"] = lambda result: doubts.exhibits(result, result.yearly)
TOPICS["exports"] = lambda result: exports.exhibits(result, result.yearly, note=result.comparable.note)
