"""What a depletion shows, topic by topic."""

from functools import partial
from typing import TYPE_CHECKING

from cpue_helpers.core.exhibits import Figure, Shown, Table

from . import plots

if TYPE_CHECKING:
    from .readings import Depletion


def readings(result: "Depletion") -> Shown:
    yield Figure(
        "readings",
        "Depletion under each assumption, as medians with 95% uncertainty intervals.",
        result._draw,
        height=2.6,
    )
    yield Table(
        "depletion", result.depletion, "Recent abundance as a fraction of that in the reference years.", result._columns
    )


def trajectory(result: "Depletion") -> Shown:
    caption = "The index as given, and corrected for β and effort creep, with a 95% uncertainty interval."
    yield Figure("trajectory", caption, partial(plots.trajectory, result))
    yield Table("trajectory", result.trajectory)


def survey(result: "Depletion") -> Shown:
    if result.survey_comparison is not None:
        yield Table("survey_comparison", result.survey_comparison, "Both series over the same years.", result._columns)
    if result.survey_beta is not None:
        yield Table(
            "survey_beta",
            result.survey_beta,
            "Structural regression of this index, corrected for effort creep, on the survey.",
        )
    yield result.remarks["survey"]


def stock_synthesis(result: "Depletion") -> Shown:
    yield Table(
        "stock_synthesis",
        result.stock_synthesis,
        "The fleet's catchability (Q) settings for Stock Synthesis. Unless float is 0, the power is ignored.",
    )


TOPICS = {each.__name__: each for each in (readings, trajectory, survey, stock_synthesis)}
