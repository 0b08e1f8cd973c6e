"""What a stock size index shows, topic by topic."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from cpue_helpers.core.exhibits import Figure, Grouping, Shown, Table, drawn_with
from cpue_helpers.methods.common import doubts, exports

from . import plots

if TYPE_CHECKING:
    from .gears import FishingPower
    from .index import StockSizeIndex


def by_gear(_: object = None) -> Grouping:
    return Grouping(["gear"])


def years(result: "StockSizeIndex") -> Grouping:
    """The index itself stays whole, as the exports and the depletion need it."""
    return Grouping(["year"], ["index_pooled", "effective_intensity", "concentration"], result.sets)


def _strata(result: "StockSizeIndex") -> Grouping:
    """The yearly values are totals of the strata that have a share, or of all."""
    kept = result.used["data"].kept
    rows = kept if "season" in kept else kept.assign(season="all")
    totals = ["year", result.strata["p"].notna()]
    return Grouping(["year", "zone", "season"], ["catch", "effort", "estimate"], rows, totals)


def _powers(gears: "FishingPower") -> Table:
    caption = (
        "Fishing power relative to the standard gear, with 95% confidence intervals. An index's standard errors "
        "include this uncertainty."
    )
    return Table("fishing_power", gears.power, caption, grouping=by_gear())


def gears(result: "StockSizeIndex") -> Shown:
    yield _powers(result.gears) if result.gears else "Effort is used as it is, with no conversion between gears."


def index(result: "StockSizeIndex") -> Shown:
    caption = (
        "The stock size index with its 95% confidence interval, and its pooled form, which weights strata by their "
        "effort."
    )
    data = Table("", result.index, grouping=years(result))
    yield Figure("index", caption, drawn_with(plots.index, result, "index"), data=data)
    caption = "The standard errors allow for variation among strata, correlated records and any fishing powers."
    if result.settings.estimator == "mean":
        caption = "The CV is from equation 5. The SE also allows for correlated records and any fishing powers."
    caption += " The file's weight is 1 / variance."
    yield Table("index", result.index, caption, result._columns, grouping=years(result))
    yield Table("covariance", result.covariance.reset_index())
    yield Table("shares", result.shares, grouping=Grouping(["zone", "season"]))
    yield Table("strata", result.strata, grouping=_strata(result))


def coverage(result: "StockSizeIndex") -> Shown:
    yield Figure("coverage", "Which strata were fished in each year.", partial(plots.coverage, result))
    yield result.remarks["coverage"]


def intensity(result: "StockSizeIndex") -> Shown:
    caption = "Effective fishing intensity and the concentration of effort."
    data = Table("", result.index, grouping=years(result))
    yield Figure("intensity", caption, drawn_with(plots.intensity, result, "index"), (1, 2), 2.8, data=data)


def assumptions(result: "StockSizeIndex") -> Shown:
    caption = "Mean CPUE over the region under each assumption about unfished strata."
    amounts = list(result.assumptions.columns.drop("year"))
    table = Table("assumptions", result.assumptions, grouping=Grouping(["year"], amounts))
    yield Figure("assumptions", caption, drawn_with(plots.assumptions, result, "assumptions"), data=table)
    yield table
    yield result.remarks["assumptions"]


def power(gears: "FishingPower") -> Shown:
    table = _powers(gears)
    yield Figure(
        "power",
        "Each gear's fishing power, with its 95% confidence interval.",
        drawn_with(plots.power, gears, "power"),
        data=table,
    )
    yield table


TOPICS: dict[str, Callable[..., Shown]] = {
    each.__name__: each for each in (gears, index, coverage, intensity, assumptions)
}
TOPICS["refits"] = lambda result: doubts.exhibits(result, result.yearly)
TOPICS["exports"] = lambda result, disclosure: exports.exhibits(result, disclosure, result.index)
OF_GEARS = {"power": power}
