"""What a survey index shows, topic by topic."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cpue_helpers.core.exhibits import Figure, Grouping, Shown, Table, drawn_with
from cpue_helpers.data.privacy import Disclosure
from cpue_helpers.methods.common import doubts, exports
from cpue_helpers.methods.common.composition.exhibits import sampling

from . import composition_exports, composition_plots, plots
from .composition import Numbers

if TYPE_CHECKING:
    from .index import SurveyIndex

_BY_STRATUM = Grouping(["stratum"])  # A survey is research, so no amount is withheld.


def index(result: "SurveyIndex") -> Shown:
    amount = "mean" if result.per else "total"
    caption = f"The stratified {amount} in each survey, with 95% confidence intervals. {result.comparable.note}".strip()
    yield Figure("index", caption, result._draw)
    yield Table("index", result.index)
    caption = (
        f"{amount.capitalize()}s with 95% confidence intervals, and the share of the area that was sampled; index.csv "
        "has more."
    )
    yield Table("", result.estimates_shown, caption, result._columns)
    if result.comparable.note:
        yield f"The trend and the exports compare years only over the same strata. {result.comparable.note}"
        yield Table("comparable_index", result.yearly)
    yield result.remarks["correction"]
    if conversion := result.conversion:
        caption = (
            f"Each {conversion.by}'s catch rate relative to the standard's. Its densities were divided by this factor."
        )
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
    caption = (
        "Hauls by stratum in the last survey, and under Neyman allocation, which minimizes the variance of the total."
    )
    table = Table("allocation", result.allocation, grouping=_BY_STRATUM)
    yield Figure("allocation", caption, drawn_with(plots.allocation, result, "allocation"), height=3.2, data=table)
    yield table
    yield result.remarks["design"]


def _tables(name: str, numbers: Numbers) -> Shown:
    yield Table(f"at_{name}", numbers.table)
    if numbers.by_sex is not None:
        yield Table(f"at_{name}_by_sex", numbers.by_sex)


def lengths(result: "SurveyIndex") -> Shown:
    if (fish := result.composition) is None:
        yield "There are no numbers at length or at age, as no table of `lengths` was given."
        return
    yield fish.description
    yield sampling(fish.sampling)
    height = float(np.clip(0.22 * fish.numbers["length"].table["year"].nunique() + 1.5, 3, 8))
    caption = f"Each year's proportions at length, in classes of width {fish.step}. All years have the same scale."
    yield Figure("lengths", caption, partial(composition_plots.lengths, fish), height=height)
    yield from _tables("length", fish.numbers["length"])


def ages(result: "SurveyIndex") -> Shown:
    if (fish := result.composition) is None or fish.key is None:
        return
    year = int(fish.key["year"].max())
    caption = (
        f"The aged fish of {year}, with circles whose area shows their number, and the age-length key that they give. "
        "A triangle marks a length with no aged fish, whose shares come from a model. If there are several keys, the "
        "one with most fish is shown."
    )
    yield Figure("ages_key", caption, partial(composition_plots.key, fish, year), (2, 1), layout={"sharex": True})
    labelled = [name for name in result.settings.key_columns if name in fish.key]
    yield Table("age_length_key", fish.key, grouping=Grouping(labelled))
    caption = (
        "Proportions at age, as the areas of the circles. A cohort moves up and to the right, along the grey lines, "
        "which mark every fifth cohort."
    )
    if (oldest := composition_plots.oldest_shown(fish)) < fish.numbers["age"].table["age"].max():
        caption += f" The few fish older than {oldest} are not drawn."
    yield Figure("ages", caption, partial(composition_plots.bubbles, fish), height=4.6)
    yield from _tables("age", fish.numbers["age"])
    caption = f"Numbers at age in {year}, with 95% confidence intervals; at_age.csv has every year. {fish.last_age}"
    last = fish.numbers["age"].table.query("year == @year and total > 0")
    columns = ["age", "total", "cv", "lower", "upper", "proportion"]
    yield Table("", last, caption, columns, 25, units={"total": result.unit_of_numbers})
    if fish.consistency is None or fish.consistency.empty:
        return
    rows = -(-len(composition_plots.common_ages(fish)) // 3)
    caption = "Internal consistency: each cohort's log number at one age, against its log number in the next survey."
    yield Figure("ages_consistency", caption, partial(composition_plots.consistency, fish), (rows, 3), 2.3 * rows)
    yield Table("consistency", fish.consistency)
    caption = (
        "Catch curves. Each line follows one cohort; at ages that the gear fully selects, its downward slope is the "
        "total mortality."
    )
    yield Figure("ages_catch_curves", caption, partial(composition_plots.catch_curves, fish))


def for_assessments(result: "SurveyIndex", disclosure: Disclosure) -> Shown:
    yield from exports.exhibits(result, disclosure, result.yearly, note=result.comparable.note)
    if result.composition:
        yield from composition_exports.files(result, result.composition, disclosure)


TOPICS: dict[str, Callable[..., Shown]] = {each.__name__: each for each in (index, strata, allocation, lengths, ages)}
TOPICS["refits"] = lambda result: doubts.exhibits(result, result.yearly)
TOPICS["exports"] = for_assessments
