"""The ratio estimators' part of the paper."""

from typing import TYPE_CHECKING, Any, cast

from cpue_helpers.core.checks import qualification
from cpue_helpers.core.words import in_prose, plain
from cpue_helpers.methods.common import clusters
from cpue_helpers.methods.common.draft import MOST_ROWS, Draft

from . import sentences
from .exhibits import groups, rates_caption

if TYPE_CHECKING:
    from .estimators import RatioEstimates

MOST_LEADING = 30  # groups in a table that opens a report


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
        "The second and third were also jackknifed. {choice} {errors} The 95% confidence intervals use the jackknife "
        "standard error and allow for skewed catches.",
        choice=f"The rates were estimated by {result.estimator}."
        if result.settings.estimator or result.totals is not None
        else "The choice among them used a test for an intercept in catch against effort, and on how the variance "
        "of catch grows with effort.",
        errors=clusters.sentence(result.cluster),
    )
    if result.estimator == "ancova":
        draft.say(
            "methods",
            "As catch was not proportional to effort, it was predicted at the mean effort by a quasi-Poisson analysis "
            "of covariance, with a log link and a quadratic in log effort.",
        )
    if result.totals is not None:
        _method_of_totals(draft)
    _conclude(draft, result)
    _tabulate(draft, result)
    if result.estimator == "ancova":
        draft.state("results", result.remarks["slopes"])
    draft.review()


def _method_of_totals(draft: Draft) -> None:
    draft.say(
        "methods",
        "The total catch is the sum over strata of the catch rate $R$ times the counted effort $E$, whose errors were "
        "taken to be independent [@goodman]:",
    )
    draft.equation("methods", r"\text{Var}(RE) = E^2 \text{Var}(R) + R^2 \text{Var}(E) - \text{Var}(R) \text{Var}(E)")
    draft.say(
        "methods",
        "The stratified rate is that total divided by the summed effort. The confidence intervals of both allow for "
        "skewed catches, with Satterthwaite's degrees of freedom.",
    )


def _conclude(draft: Draft, result: "RatioEstimates") -> None:
    """The rates come first, then any trend, and then the estimator."""
    amounts, choice = plain(sentences.amounts(result)), plain(sentences.choice(result))
    rest: dict[str, Any]
    if not result.trend:
        draft.conclude(result.finding, f"{amounts} {choice}")
        rest = {"finding": choice, "answer": choice}
    else:
        draft.conclude_index(f"{sentences.ends(result)}{qualification(result.review)}".strip() or amounts)
        rest = {"answer": f"{draft.answer} {choice}", "summary": [*draft.summary, f" {choice}"]}
        draft.answer, draft.summary = f"{amounts} {rest['answer']}", [f"{amounts} ", *rest["summary"]]
        draft.values["summary"] = draft.answer
        draft.withhold(result.yearly["year"][result.is_thin])
    draft.without_amounts = rest if draft.cannot_count else {}


def _tabulate(draft: Draft, result: "RatioEstimates") -> None:
    rates, grouping = result.rates.drop(columns="upper_50", errors="ignore"), groups(result)
    is_leading = not result.is_index and len(rates) <= MOST_LEADING and draft.shown.figure("index")
    part = "index" if result.is_index else "lead" if is_leading else "results"
    units = {"estimate": result.units["rate"]} if "rate" in result.units else {}
    most = 0 if result.is_index else MOST_ROWS
    draft.table(part, "index", "# gives the catch rates.", rates_caption(result), rates, grouping, units, most)
    draft.figure("lead", "index", "# shows the catch rates.")
    if result.totals is not None:
        caption = "The total catch with its 95% confidence interval, the counted effort, and the stratified rate."
        draft.table("results", "totals", "# gives the total catch.", caption, result.totals, grouping, most=MOST_ROWS)
    caption, table = result.caption, result.estimates_shown.drop(columns="upper_50", errors="ignore")
    if result.estimator != "ancova":
        caption = "The five estimators, from each group's pooled records."
        table = rates[list(result.by)].join(sentences.side_by_side(result))
    draft.table("appendix", "estimates", "# gives the estimates.", caption, table, grouping, most=MOST_ROWS)
