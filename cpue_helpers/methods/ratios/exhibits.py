"""What ratio estimates show, topic by topic."""

from functools import partial

import numpy as np

from cpue_helpers.core.exhibits import Figure, Grouping, Shown, Table, drawn_with

from . import plots
from .estimators import RatioEstimates
from .subsampling import enough


def groups(result: RatioEstimates) -> Grouping:
    return Grouping(result.by, ["estimate", "adjusted_catch", "se", "lower", "upper", "upper_50"])


def estimates(result: RatioEstimates) -> Shown:
    table = Table("estimates", result.estimates, grouping=groups(result))
    caption = "Five estimates of CPUE in each group, with 95% intervals."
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
    caption = "The intercept, the variance's power, and the ANCOVA's tests."
    yield Table("checks", result.checks, caption, grouping=Grouping([], ["value"]))
    yield result.reason


def ancova(result: RatioEstimates) -> Shown:
    table = Table("ancova", result.ancova, grouping=groups(result))
    yield table
    if result.ancova["adjusted_catch"].notna().any():
        caption = "Each group's catch at the mean effort, with 95% intervals."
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


TOPICS = {each.__name__: each for each in (estimates, proportionality, ancova, concentration, collectors_curve)}
