"""What ratio estimates show, topic by topic."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from cpue_helpers.core.exhibits import Figure, Grouping, Shown, Table, drawn_with
from cpue_helpers.data.privacy import Disclosure
from cpue_helpers.methods.common import exports

from . import plots
from .estimators import ESTIMATORS, RatioEstimates
from .subsampling import enough


def groups(result: RatioEstimates) -> Grouping:
    amounts = [
        "index",
        "estimate",
        "adjusted_catch",
        "catch",
        "effort",
        "rate",
        "se",
        "se_log",
        "lower",
        "upper",
        "upper_50",
    ]
    return Grouping(result.by, [name for name in (*amounts, *ESTIMATORS) if name not in result.by])


def rates_caption(result: RatioEstimates) -> str:
    """The caption of the figure and the table of catch rates."""
    how = "at the mean effort, by the analysis of covariance" if result.estimator == "ancova" else f"by {result.best}"
    return f"The {'' if result.strata is None else 'stratified '}catch rate {how}, with 95% confidence intervals."


def index(result: RatioEstimates, disclosure: Disclosure) -> Shown:
    """The figure and tables of the rates. They are in the records' units, so one from too few vessels is withheld."""
    shown = Table("", result.rates, rates_caption(result), grouping=groups(result))
    yield Figure("index", shown.caption, partial(plots.rates, result), data=shown)
    yield Table("index" if result.is_index else "rates", result.index, grouping=groups(result))
    if (covariance := result.covariance) is not None:
        kept = ~_withheld(result, disclosure)
        yield Table("covariance", covariance.loc[kept, kept].reset_index())


def _withheld(result: RatioEstimates, disclosure: Disclosure) -> np.ndarray:
    return result.is_thin & disclosure.confidential


def totals(result: RatioEstimates) -> Shown:
    if result.totals is None or result.strata is None:
        yield "No table of the fishery's effort was given as `totals`, so there is no total catch."
        return
    table = Table("totals", result.totals, "The total catch, with 95% confidence intervals.", grouping=groups(result))
    yield Figure("totals", table.caption, partial(plots.rates, result, value="catch"), data=table)
    yield table
    names = list(result.strata.columns[: result.strata.columns.get_loc("effort")])
    summed_by = list(result.by) or [pd.Series(0, result.strata.index)]
    grouping = Grouping(names, ["effort", "se_effort", "rate", "se_rate", "catch"], totals=summed_by)
    yield Table("strata", result.strata, "Each stratum's counted effort, catch rate and catch.", grouping=grouping)


def for_assessments(result: RatioEstimates, disclosure: Disclosure) -> Shown:
    if not result.is_index:
        yield "Only rates by year are exported for assessments."
        return
    table, withheld = result.yearly, _withheld(result, disclosure)
    for each in exports.exhibits(result, disclosure, table[~withheld], note=exports.withheld_note(table[withheld])):
        if not (isinstance(each, Table) and withheld.any()):  # The exact trend would give a withheld rate away.
            yield each


def estimates(result: RatioEstimates) -> Shown:
    table = Table("estimates", result.estimates, grouping=groups(result))
    caption = "Five estimates of CPUE in each group, with 95% confidence intervals."
    caption += "" if result.strata is None else " They pool the records, and are not weighted by the counted effort."
    yield Figure("estimates", caption, drawn_with(plots.estimates, result, "estimates"), data=table)
    yield table
    caption = f"{result.caption} estimates.csv has all five ratios."
    yield Table("", result.estimates_shown, caption, grouping=groups(result))


def proportionality(result: RatioEstimates) -> Shown:
    if len(spread := result.spread) > 1:
        effort, limits = result.used["data"].kept["effort"], np.append(spread["up_to"], np.nan)
        classes = effort.to_frame().assign(up_to=limits[np.searchsorted(spread["up_to"], effort)])
        table = Table(
            "", spread, grouping=Grouping(["up_to"], ["effort", "catch", "se", "variance"], classes, named=True)
        )
        caption = "Mean catch and its variance in classes of effort."
        yield Figure(
            "proportionality", caption, drawn_with(plots.proportionality, result, "spread"), (1, 2), data=table
        )
    caption = (
        "The intercept of catch against effort, the power of effort by which variance grows, and the ANCOVA's tests."
    )
    yield Table("checks", result.checks, caption, grouping=Grouping([], ["value"]))
    yield result.reason


def ancova(result: RatioEstimates) -> Shown:
    table = Table("ancova", result.ancova, grouping=groups(result))
    yield table
    if result.ancova["adjusted_catch"].notna().any():
        caption = "Each group's catch at the mean effort, with 95% confidence intervals."
        yield Figure("ancova", caption, drawn_with(plots.adjusted, result, "ancova"), height=3, data=table)
    yield result.remarks["slopes"]


def concentration(result: RatioEstimates) -> Shown:
    table = Table("concentration", result.concentration, grouping=Grouping(result.by))
    yield table
    draw = drawn_with(plots.concentration, result, "concentration")
    yield Figure("concentration", "The concentration index in each group.", draw, height=2.8, data=table)
    yield result.remarks["concentration"]


def collectors_curve(result: RatioEstimates) -> Shown:
    curve, remark = enough(result)
    if len(curve):
        caption = "Mean deviation in 50 random subsamples of each size (Petrere et al.'s Figure 6)."
        yield Figure("collectors_curve", caption, partial(plots.collectors_curve, curve, unit=result.cluster))
    yield remark


TOPICS: dict[str, Callable[..., Shown]] = {
    each.__name__: each for each in (index, totals, estimates, proportionality, ancova, concentration, collectors_curve)
}
TOPICS["exports"] = for_assessments
