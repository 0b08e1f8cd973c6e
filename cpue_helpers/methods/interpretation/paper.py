"""A depletion's part of the paper."""

from typing import cast

from cpue_helpers.core.errors import spans
from cpue_helpers.data import account
from cpue_helpers.methods.common.draft import Draft

from . import plots
from .readings import Depletion, in_words

_INDICES = {"standardization": "the standardized index", "stock_size_index": "the stock size index"}


def write(draft: Draft) -> None:
    result = cast("Depletion", draft.result)
    settings, sections = result.settings, map(account.section_of, result.used["data"].origin.hashes)
    index = _INDICES.get(next(sections, ""), "the index")
    draft.say(
        "methods",
        r"CPUE may fall more slowly than abundance $N$, as $N^{\beta}$ with $\beta < 1$ [@harley], and fishing power "
        r"may grow by a fraction $c$ a year. A ratio $R$ of recent to early values of {index}, $T$ years apart, then "
        r"implies a depletion of",
        index=index,
    )
    draft.equation("methods", r"D = \left(\frac{R}{(1 + c)^T}\right)^{1/\beta}")
    creep = f"{settings.creep:g}% a year" + (f" with SD {settings.creep_sd:g}" if settings.creep_sd else "")
    draft.say(
        "methods",
        r"The ratio was that of the geometric means in {recent} and {early}, and was drawn from its sampling "
        r"distribution{extra}. The prior for $\beta$ was normal with mean {mean} and SD {sd}, kept above zero; it "
        r"was {source}. Creep was taken as {creep}. Depletion is relative to the early years, which need not have "
        r"been unfished.",
        recent=spans(result.recent_years, 99),
        early=spans(result.reference_years, 99),
        mean=f"{result.prior.mean:.2f}",
        sd=f"{result.prior.sd:.2f}",
        source=result.prior.source,
        creep=creep,
        extra=(f" with a further CV of {settings.extra_cv:g} in each year" if settings.extra_cv else ""),
    )
    draft.conclude(f"For {index}: {result.finding[:1].lower()}{result.finding[1:]}")
    draft.values["depletion"] = in_words(result.depletion)["corrected"]
    draft.years_used = [int(year) for year in (*result.reference_years, *result.recent_years)]
    draft.state("summary", *result.prior.cautions)
    table = result.depletion.assign(reading=result.depletion["reading"].map(plots.READINGS))
    sentence, caption = (
        "# gives the depletion under each reading of the index.",
        "Recent abundance as a fraction of that in the early years.",
    )
    draft.table(
        "results", "depletion", sentence, caption, table[["reading", "depletion", "lower", "upper", "p_below_half"]]
    )
    draft.figure("results", "trajectory", "# makes the same correction in every year.")
    draft.review()
