"""The ratio estimators' part of the paper."""

from typing import TYPE_CHECKING, cast

from cpue_helpers.core.checks import qualification
from cpue_helpers.core.words import in_prose
from cpue_helpers.methods.common import clusters
from cpue_helpers.methods.common.draft import MOST_ROWS, Draft

from .exhibits import groups

if TYPE_CHECKING:
    from .estimators import RatioEstimates


def write(draft: Draft) -> None:
    result = cast("RatioEstimates", draft.result)
    by = list(result.by)
    draft.say(
        "methods",
        "For the $n$ landings{by}, each with catch $C$ and effort $f$, nominal CPUE was estimated in the ways "
        "compared by @petrere:",
        by=(f" of each {in_prose(by)}" if by else ""),
    )
    draft.equation(
        "methods",
        r"\text{cpue}_1 = \frac{1}{n}\sum_i \frac{C_i}{f_i}",
        r"\text{cpue}_2 = \frac{\sum_i C_i}{\sum_i f_i}",
        r"\text{cpue}_3 = \frac{\sum_i C_i f_i}{\sum_i f_i^2}",
    )
    draft.say(
        "methods",
        "The second and third were also jackknifed. The choice among them rests on a test for an intercept in catch "
        "against effort, and on how the variance of catch grows with effort. {errors} The 95% limits rest on the "
        "jackknife's error and allow for skewed catches.",
        errors=clusters.sentence(result.cluster),
    )
    if result.recommended == "ancova":
        draft.say(
            "methods",
            "As catch was not proportional to effort, it was predicted at the mean effort by a quasi-Poisson analysis "
            "of covariance, with a log link and a quadratic in log effort.",
        )
    best = result.estimates_shown.drop(columns=["estimator", "upper_50"], errors="ignore")
    favoured = "an analysis of covariance over any ratio" if result.recommended == "ancova" else result.recommended
    draft.conclude(f"For nominal CPUE, the tests favour {favoured}. {result.reason}{qualification(result.review)}")
    draft.table("appendix", "estimates", "# gives the estimates.", result.caption, best, groups(result), most=MOST_ROWS)
    if result.recommended == "ancova":
        draft.state("results", result.remarks["slopes"])
    draft.review()
