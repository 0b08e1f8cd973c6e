"""What a stock size index shows, topic by topic."""

from functools import partial
from typing import TYPE_CHECKING

from cpue_helpers.core.exhibits import Figure, Shown, Table
from cpue_helpers.methods.common import doubts, exports

from . import plots

if TYPE_CHECKING:
    from .gears import FishingPower
    from .index import StockSizeIndex


def _powers(gears: "FishingPower") -> Table:
    caption = "Power relative to the standard gear's, with 95% intervals. Their errors enter those of an index."
    return Table("fishing_power", gears.power, caption)


def gears(result: "StockSizeIndex") -> Shown:
    yield _powers(result.gears) if result.gears else "Effort is used as it is, with no conversion between gears."


def index(result: "StockSizeIndex") -> Shown:
    caption = "The stock size index with its 95% interval, and its pooled form, which weights strata by their effort."
    yield Figure("index", caption, result._draw, yearly=True)
    caption = "The errors allow for the scatter of the strata, correlated records and any fishing powers."
    if result.settings.estimator == "mean":
        caption = "The CV is from equation 5. The SE also allows for correlated records and any fishing powers."
    caption += " The file's weight is 1 / variance."
    yield Table("index", result.index, caption, result._columns)
    yield Table("covariance", result.covariance.reset_index())
    yield Table("shares", result.shares)
    yield Table("strata", result.strata)


def coverage(result: "StockSizeIndex") -> Shown:
    yield Figure("coverage", "Which strata were fished in each year.", partial(plots.coverage, result), yearly=True)
    yield result.remarks["coverage"]


def intensity(result: "StockSizeIndex") -> Shown:
    caption = "Effective fishing intensity and the concentration of effort."
    yield Figure("intensity", caption, partial(plots.intensity, result), (1, 2), 2.8, yearly=True)


def assumptions(result: "StockSizeIndex") -> Shown:
    caption = "Mean CPUE over the region under each assumption about unfished strata."
    yield Figure("assumptions", caption, partial(plots.assumptions, result), yearly=True)
    yield Table("assumptions", result.assumptions)
    yield result.remarks["assumptions"]


TOPICS = {each.__name__: each for each in (gears, index, coverage, intensity, assumptions)}
TOPICS["refits"] = lambda result: doubts.exhibits(result, result.yearly)
TOPICS["exports"] = lambda result: exports.exhibits(result, result.index)
OF_GEARS = {
    "power": lambda gears: [Figure("power", "Each gear's power, with its 95% interval.", gears._draw), _powers(gears)]
}
