"""A survey beside the CPUE: over the same years, and over the same strata in each of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_helpers.core import scatter
from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError, percent, spans
from cpue_helpers.core.log_index import EVIDENCE
from cpue_helpers.methods.common import index_tables
from cpue_helpers.methods.meta.priors import Prior
from cpue_helpers.methods.structural.regression import structural_regression

from .draws import Draws, described, summary
from .series import IndexSeries, Series

WINDOW = 3  # years at each end
AGREEMENT = Check(
    "survey disagrees",
    "The corrected CPUE and the survey show the same change.",
    "Find out why before using either.",
)
OWN_BETA = Check("survey conflicts with the prior", "The prior for beta suits this fleet.", "Reconsider the prior.")


@dataclass(frozen=True, eq=False)
class SurveyComparison:
    """`table` has the depletions of both series over the same years. `reaches` says whether those years are the index's
    reference and recent years."""

    table: pd.DataFrame | None
    reaches: bool
    path: pd.Series | None  # the survey, scaled to the corrected CPUE in the earlier years
    checks: list[Check]
    survey: Series | None = None  # as it was compared


def _nearest(shared: pd.Index, window: pd.Index) -> pd.Index:
    """The shared years within a window, or, if there are none, those within a year of it."""
    distance = np.abs(np.subtract.outer(shared.to_numpy(), window.to_numpy())).min(axis=1)
    return shared[distance <= min(distance.min(), 1)]


def _none(source: IndexSeries, why: str) -> SurveyComparison:
    check = Check(AGREEMENT.name, AGREEMENT.assumption).noted(f"{why}, so it gives no depletion.")
    return SurveyComparison(None, False, None, [*source.checks, check])


def compare(
    draws: Draws, source: IndexSeries, reference: pd.Index, recent: pd.Index, noise: np.ndarray
) -> SurveyComparison:
    """The survey's own depletion, and that of the CPUE over the same years."""
    shared, checks = draws.series.years.intersection(source.years), []
    if len(shared) < 2:
        return _none(source, f"The survey ({spans(source.years)}) shares fewer than two years with the index")
    early, late = _nearest(shared, reference), _nearest(shared, recent)
    if not (reaches := len(early) > 0 and len(late) > 0 and early.max() < late.min()):
        width = int(np.clip(len(shared) // 3, 1, WINDOW))
        early, late = shared[:width], shared[-width:]
        checks.append(
            Check(
                "short survey", "The survey spans the index.", "Set `reference_years` to years that it covers."
            ).noted(
                f"The survey ({spans(source.years)}) does not reach both ends of the index, so it gives no "
                f"depletion. The two are compared between {spans(early)} and {spans(late)}."
            )
        )
    both = early.union(late)
    if index_tables.strata_differ(source.rows, both) and not index_tables.has_common_strata(source.rows):
        return _none(source, f"The survey's strata differ among {spans(both)}, and none with a catch is in every year")
    survey = source.series(both)
    if survey.is_empty(early) or draws.series.is_empty(early):
        return _none(source, f"The survey can be compared from {spans(early)}, when it or the index has no catch")
    drawn, seen = (survey.change(early, late, noise, missed) for missed in (True, False))
    row = summary("survey", drawn, seen) | described(survey, early, late)
    rows = pd.concat([draws.table(early, late), pd.DataFrame([row])], ignore_index=True)
    level = np.exp(np.median(draws.readings(reference, early, len(noise) // 10, missed=False)["corrected"]))
    path = pd.Series({year: level * survey.ratio(early, pd.Index([year])) for year in survey.years})
    checks += [*survey.doubts(), _agreement(drawn, draws.readings(early, late)["corrected"], rows)]
    return SurveyComparison(rows, reaches, path, checks, survey)


def _agreement(survey: np.ndarray, corrected: np.ndarray, rows: pd.DataFrame) -> Check:
    """The check that the survey and the corrected CPUE agree, from draws of their log depletions. Where both are zero
    they agree."""
    gap, value = survey.clip(-800, 800) - corrected.clip(-800, 800), rows.set_index("reading")["depletion"]
    both = (
        f"From {rows['reference_years'][0]} to {rows['recent_years'][0]}, the corrected CPUE goes to "
        f"{percent(value['corrected'])} and the survey to {percent(value['survey'])}"
    )
    if 2 * min(np.mean(gap <= 0), np.mean(gap >= 0)) < EVIDENCE and abs(np.median(gap)) > 0.02:
        change = value["survey"] / value["corrected"] - 1 if value["corrected"] else np.nan
        return AGREEMENT.flagged(f"{both}. They disagree by more than their uncertainty allows.", change=change)
    reach = np.abs(np.quantile(gap, [0.025, 0.975])).max()
    if reach > np.log(5):
        return AGREEMENT.not_made(f"{both}, but they are too uncertain to rule out a fivefold difference.")
    return AGREEMENT.passed(
        f"{both}, which agree within their uncertainty. A {np.exp(reach):.1f}-fold difference could have been missed."
    )


def own_beta(cpue: pd.Series, source: IndexSeries, prior: Prior) -> tuple[pd.DataFrame | None, Check]:
    """This fleet's own beta, by structural regression on the survey, in the years when both have a catch.

    The survey's error variance is that of sampling plus its extra variation from year to year. Slower changes are taken
    to be changes in the stock.
    """
    lacking = OWN_BETA.not_made(
        "This needs a survey with standard errors that shares nine comparable years with the index."
    )
    if len(shared := cpue.index.intersection(source.rows["year"][source.rows["index"] > 0])) < 9:
        return None, lacking
    try:
        survey = source.series(shared)
    except InputError:
        return None, lacking
    used = survey.years.isin(shared.intersection(survey.caught.index))
    sampling, extra = survey.covariance.diagonal()[used], survey.scatter_by(scatter.about_neighbours).variance
    if used.sum() < 9 or not sampling.any():
        return None, lacking
    long = pd.concat({"cpue": cpue, "survey": survey.caught}, names=["fleet", "year"]).reset_index(name="index")
    # Beside a precise fleet, an estimate that is a little too high leaves the fleet a negative variance.
    for variance in dict.fromkeys(sampling.mean() + extra * np.linspace(1, 0, 5)):
        fit = structural_regression(long, ["survey"], ["cpue"], survey_variance=float(variance), quiet=True).estimates
        if fit["accepted"].iloc[0]:
            break
    fit, own = fit[["n_years", "accepted", "reason", "beta", "se_beta", "beta_plain", "phi"]], fit.iloc[0]
    if not own["accepted"]:
        return fit, OWN_BETA.not_made(
            f"The fit to the survey was rejected ({own['reason']}), so it cannot check the prior."
        )
    evidence, sd = f"This fleet's own β is {own['beta']:.2f} ± {own['se_beta']:.2f}", np.hypot(own["se_beta"], prior.sd)
    if abs(own["beta"] - prior.mean) > 2.58 * sd:
        return fit, OWN_BETA.flagged(
            f"{evidence}, which conflicts with the prior of {prior.mean:.2f} ± {prior.sd:.2f}."
        )
    return fit, OWN_BETA.passed(
        f"{evidence}. It would have had to differ from the prior's mean by {2.58 * sd:.2f} to conflict."
    )
