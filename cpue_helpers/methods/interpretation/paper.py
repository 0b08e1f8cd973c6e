"""A depletion's part of the paper."""

from typing import cast

from cpue_helpers.core.errors import spans
from cpue_helpers.data import account
from cpue_helpers.methods import registry
from cpue_helpers.methods.common.draft import Draft

from . import plots
from .readings import Depletion, in_words

_INDICES = {name: method.index_name for name, method in registry.SECTIONS.items()}
_EMPTY = (
    "If a period had a year without a catch, its arithmetic mean was used, with that year as zero. The interval "
    "allowed for the fish that the records of that year could have missed. "
)


def _catchability(result: Depletion) -> str:
    both = [each for each in (result.index_series, result.survey_series) if each]
    text = " ".join(
        f"Each year of the {each.what} had an extra CV of {each.scatter.cv:.0%} for changes in catchability "
        f"({each.extra_cv_source})."
        for each in both
    )
    if any(each.scatter.variance and each.extra_cv is None for each in both):
        text += " The uncertainty of an estimated CV was allowed for by Student's t distribution."
    return text


def write(draft: Draft) -> None:
    result = cast("Depletion", draft.result)
    settings, sections = result.settings, map(account.section_of, result.used["data"].origin.hashes)
    method, _, label = next(sections, "").partition("-")
    index = _INDICES.get(method, "the index") + (f" ({label})" if label else "")
    draft.say(
        "methods",
        r"CPUE may fall more slowly than abundance $N$, as $N^{\beta}$ with $\beta < 1$ [@harley], and fishing power "
        r"may grow by a fraction $c$ a year. A ratio $R$ of recent to early values of {index}, $T$ years apart, then "
        r"implies a depletion of",
        index=index,
    )
    draft.equation("methods", r"D = \left(\frac{R}{(1 + c)^T}\right)^{1/\beta}")
    empty = result.index_series.compared.difference(result.index_series.caught.index)
    creep = f"{settings.creep:g}% a year" + (f" with SD {settings.creep_sd:g}" if settings.creep_sd else "")
    draft.say(
        "methods",
        r"The ratio compared the geometric means in {recent} and {early}, and was drawn from its sampling "
        r"distribution. {means}{extra} The prior for $\beta$ was normal with mean {mean} and SD {sd}, truncated at "
        r"zero; it was {source}. Effort creep was taken as {creep}. Depletion is relative to the early years, which "
        r"need not have been unfished.",
        recent=spans(result.recent_years, 99),
        early=spans(result.reference_years, 99),
        mean=f"{result.prior.mean:.2f}",
        sd=f"{result.prior.sd:.2f}",
        source=result.prior.source,
        creep=creep,
        means=_EMPTY if len(empty) else "",
        extra=_catchability(result),
    )
    draft.values["depletion"] = level = in_words(result.depletion)["corrected"]
    answer = (
        f"Assuming β = {result.prior.mean:.2f}{f' and creep of {result.creep:g}% a year' if result.creep else ''}, "
        f"{index} puts the stock in {spans(result.recent_years)} at {level} of its level in "
        f"{spans(result.reference_years)}."
    )
    draft.conclude(f"For {index}: {result.finding[:1].lower()}{result.finding[1:]}", answer)
    draft.state("summary", *result.prior.cautions)
    table = result.depletion.assign(reading=result.depletion["reading"].map(plots.READINGS))
    sentence, caption = (
        "# gives the depletion under each assumption about catchability.",
        "Recent abundance as a fraction of that in the early years.",
    )
    draft.table(
        "results",
        "depletion",
        sentence,
        caption,
        table[["reading", "depletion", "lower", "upper", "p_below_half", "extra_cv"]],
    )
    draft.figure("results", "trajectory", "# makes the same correction in every year.")
    draft.review()
