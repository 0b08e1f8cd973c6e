"""What ratio estimates show, topic by topic."""

from functools import partial

from cpue_helpers.core.exhibits import Figure, Shown, Table

from . import plots
from .estimators import RatioEstimates
from .subsampling import enough


def estimates(result: RatioEstimates) -> Shown:
    yield Figure("estimates", "Five estimates of CPUE in each group, with 95% intervals.", result._draw, yearly=True)
    yield Table("estimates", result.estimates)
    yield Table("", result.estimates_shown, f"{result.caption} estimates.csv has all five ratios.")


def proportionality(result: RatioEstimates) -> Shown:
    if len(result.spread) > 1:
        caption = "Mean catch and its variance in classes of effort."
        yield Figure("proportionality", caption, partial(plots.proportionality, result), (1, 2))
    yield Table("checks", result.checks, "The intercept, the variance's power, and the ANCOVA's tests.")
    yield result.reason


def ancova(result: RatioEstimates) -> Shown:
    yield Table("ancova", result.ancova)
    if result.ancova["adjusted_catch"].notna().any():
        caption = "Each group's catch at the mean effort, with 95% intervals."
        yield Figure("ancova", caption, partial(plots.adjusted, result), height=3, yearly=True)
    yield result.remarks["slopes"]


def concentration(result: RatioEstimates) -> Shown:
    yield Table("concentration", result.concentration)
    yield Figure(
        "concentration",
        "The concentration index in each group.",
        partial(plots.concentration, result),
        height=2.8,
        yearly=True,
    )
    yield result.remarks["concentration"]


def collectors_curve(result: RatioEstimates) -> Shown:
    curve, remark = enough(result)
    if len(curve):
        caption = "Mean deviation in 50 random subsamples of each size (Petrere et al.'s Figure 6)."
        yield Figure("collectors_curve", caption, partial(plots.collectors_curve, curve, unit=result.cluster))
    yield remark


TOPICS = {each.__name__: each for each in (estimates, proportionality, ancova, concentration, collectors_curve)}
