"""A survey beside the CPUE: over the same years, and over the same strata in each of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check, flag_names
from cpue_helpers.core.errors import percent, spans
from cpue_helpers.core.yardstick import EVIDENCE
from cpue_helpers.methods.meta.priors import Prior
from cpue_helpers.methods.structural.regression import structural_regression
from cpue_helpers.methods.survey.checks import UNSAMPLED

from .draws import Draws, contrast, summary
from .series import Series

WINDOW = 3  # years at each end
AGREEMENT = Check(
    "survey disagrees",
    "The corrected CPUE and the survey show the same change.",
    "Find out why before using either.",
)
OWN_BETA = Check("survey conflicts with the prior", "The prior for beta suits this fleet.", "Reconsider the prior.")


@dataclass(frozen=True, eq=False)
class Comparison:
    """`table` has both series' readings over the same years. `reaches` says whether those are the index's ends."""

    table: pd.DataFrame | None
    reaches: bool
    path: pd.Series | None  # the survey, level with the corrected CPUE in the earlier years
    checks: list[Check]


def _nearest(shared: pd.Index, window: pd.Index) -> pd.Index:
    """The shared years within a window, or failing that those within a year of it."""
    distance = np.abs(np.subtract.outer(shared.to_numpy(), window.to_numpy())).min(axis=1)
    return shared[distance <= min(distance.min(), 1)]


def _same_strata(survey: pd.DataFrame, years: pd.Index) -> tuple[pd.DataFrame, bool]:
    """The survey, kept to the strata that all its years have if these years differ in theirs."""
    if "common_total" not in survey or not np.ptp(survey["share_of_area"][years]) > 1e-9:
        return survey, False
    common = survey.assign(index=survey["common_total"], se_log=survey["common_se_log"])
    if not ((common["index"] > 0) & (common["se_log"] >= 0))[years].all():
        return survey, False
    flags = ["; ".join(name for name in flag_names([cell]) if name != UNSAMPLED.name) for cell in common["flag"]]
    return common.assign(flag=flags)[common["index"] > 0], True


def compare(draws: Draws, survey: Series, reference: pd.Index, recent: pd.Index, noise: np.ndarray) -> Comparison:
    shared, checks = draws.logs.index.intersection(survey.table.index), list(survey.checks)
    if len(shared) < 2:
        why = (
            f"The survey ({spans(survey.table.index)}) shares fewer than two years with the index, so it gives no "
            "depletion."
        )
        return Comparison(None, False, None, [*checks, Check(AGREEMENT.name, AGREEMENT.assumption).noted(why)])
    early, late = _nearest(shared, reference), _nearest(shared, recent)
    if not (reaches := len(early) > 0 and len(late) > 0 and early.max() < late.min()):
        width = int(np.clip(len(shared) // 3, 1, WINDOW))
        early, late = shared[:width], shared[-width:]
        checks.append(
            Check(
                "short survey", "The survey spans the index.", "Set `reference_years` to years that it covers."
            ).noted(
                f"The survey ({spans(survey.table.index)}) does not reach both ends of the index, so it gives no "
                f"depletion. The two are compared between {spans(early)} and {spans(late)}."
            )
        )
    table, trimmed = _same_strata(survey.table, early.union(late))
    if trimmed:
        checks.append(
            Check("strata unsampled", "The survey covers the same strata in the years compared.").noted(
                f"The survey's strata differ among {spans(early.union(late))}, so only those sampled in every year are "
                f"compared. They cover {table['common_share'].iloc[0]:.0%} of its area."
            )
        )
    checks += Series("survey", table, []).inherited(early.union(late))
    logs, weights = np.log(table["index"].astype(float)), contrast(table.index, early, late)
    readings = draws.readings(early, late)
    readings["survey"] = weights @ logs + np.sqrt(weights**2 @ table["se_log"] ** 2) * noise
    rows = pd.DataFrame([summary(name, values) for name, values in readings.items()])
    rows = rows.assign(reference_years=spans(early, 99), recent_years=spans(late, 99))
    level = np.median(draws.readings(reference, early, len(noise) // 10)["corrected"])
    return Comparison(rows, reaches, np.exp(logs - logs[early].mean() + level), [*checks, _agreement(readings, rows)])


def _agreement(readings: dict[str, np.ndarray], rows: pd.DataFrame) -> Check:
    gap, value = readings["survey"] - readings["corrected"], rows.set_index("reading")["depletion"]
    both = (
        f"From {rows['reference_years'][0]} to {rows['recent_years'][0]}, the corrected CPUE goes to "
        f"{percent(value['corrected'])} and the survey to {percent(value['survey'])}"
    )
    if 2 * min(np.mean(gap < 0), np.mean(gap > 0)) < EVIDENCE and abs(np.median(gap)) > 0.02:
        return AGREEMENT.flagged(
            f"{both}. They disagree beyond their errors.", change=value["survey"] / value["corrected"] - 1
        )
    reach = np.abs(np.quantile(gap, [0.025, 0.975])).max()
    if reach > np.log(5):
        return AGREEMENT.not_made(f"{both}, but their errors are too wide for a fivefold difference to show.")
    return AGREEMENT.passed(
        f"{both}, within their errors. A {np.exp(reach):.1f}-fold difference could have been missed."
    )


def own_beta(cpue: pd.Series, survey: Series, prior: Prior) -> tuple[pd.DataFrame | None, Check]:
    """This fleet's own beta, by structural regression on the survey with its known sampling variance."""
    shared = cpue.index.intersection(survey.table.index)
    table = _same_strata(survey.table, shared)[0] if len(shared) else survey.table
    if not (variance := float(np.mean(table["se_log"][shared] ** 2)) if len(shared) >= 9 else 0):
        return None, OWN_BETA.not_made("This needs a survey with errors that shares nine years with the index.")
    long = pd.concat({"cpue": cpue, "survey": table["index"]}, names=["fleet", "year"]).reset_index(name="index")
    fit = structural_regression(long, ["survey"], ["cpue"], survey_variance=variance, quiet=True).estimates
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
