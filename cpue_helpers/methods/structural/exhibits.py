"""What structural regressions show, topic by topic."""

from functools import partial
from typing import TYPE_CHECKING

from cpue_helpers.core.exhibits import Figure, Shown, Table

from . import plots

if TYPE_CHECKING:
    from .regression import StructuralFits


def fits(result: "StructuralFits") -> Shown:
    table, names = result.estimates, ["stock", "fleet", "age", "n_years"]
    yield Table("", result.outcomes, "The outcome of the fit for each fleet and age.")
    yield Table("estimates", table)
    yield Table("series", result.series)
    if table["accepted"].any():
        columns = [*names, "beta", "se_beta", "beta_plain", "log_sigma", "se_log_sigma", "phi", "flag"]
        caption = "Accepted fits; estimates.csv has every fit. σ is about the CV of the CPUE."
        yield Table("", table[table["accepted"]], caption, columns, 20)
    if not table["accepted"].all():
        yield Table(
            "", table[~table["accepted"]], "The fits that were not accepted, with the reasons.", [*names, "reason"], 20
        )


def scatter(result: "StructuralFits") -> Shown:
    if len(fitted := result.estimates[result.estimates["fitted"]]):
        chosen = fitted.sample(min(9, len(fitted)), random_state=result.settings.seed % 2**32).sort_index()
        rows, draw = (len(chosen) + 2) // 3, partial(plots.scaled_scatter, result, chosen)
        caption = (
            "Randomly chosen series (Harley et al.'s Figure 2). Points above the dashed line suggest hyperstability."
        )
        yield Figure("scatter", caption, draw, (rows, 3), 0.4 + 2.1 * rows, {"sharex": True, "sharey": True})


def attenuation(result: "StructuralFits") -> Shown:
    yield Table("survey_errors", result.survey_errors)
    if result.estimates["accepted"].any():
        caption = (
            "β by structural regression against the slope of ordinary regression. Error in the survey biases the "
            "ordinary slope towards zero (attenuation)."
        )
        yield Figure("attenuation", caption, result._draw)
    yield result.remarks["attenuation"]


TOPICS = {each.__name__: each for each in (fits, scatter, attenuation)}
