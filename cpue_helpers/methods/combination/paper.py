"""A combination's part of the paper."""

from typing import TYPE_CHECKING, cast

from cpue_helpers.methods.common import names
from cpue_helpers.methods.common.draft import Draft

from . import exhibits

if TYPE_CHECKING:
    from .combining import Combination


def _methods(draft: Draft, result: "Combination") -> None:
    is_one = len(result.names) == 1
    if is_one:
        draft.say("methods", r"The log of the index $I_t$ in year $t$, with sampling error $s_t$, was modelled as")
        draft.equation("methods", r"\log I_t = x_t + e_t, \quad e_t \sim N(0, s_t^2)")
    else:
        text = r"The series were combined by a hierarchical model with the structure of @conn. Series $i$ has "
        draft.say(
            "methods",
            text + r"catchability $q_i$, sampling error $s_{it}$ in year $t$, and process error (extra SD) $\tau_i$:",
        )
        draft.equation("methods", r"\log I_{it} = \log q_i + x_t + e_{it}, \quad e_{it} \sim N(0, s_{it}^2 + \tau_i^2)")
    sentences = [r"The index is $\exp(x_t)$, on {scale}."]
    if result.walk_sd is not None:
        sentences.append(r"$x_t$ is a random walk with normal steps, which also gives the years without data.")
    elif len(result.names) == 2:
        sentences.append(r"The two series share one $\tau$, as their differences cannot show which is the noisier.")
    if result.shares is not None:
        sentences.append("Each stratum was fitted separately, with the same variances, and the strata were summed.")
    if result.walk_sd is not None or not is_one:
        sentences.append(
            "The variances were estimated by restricted maximum likelihood. The confidence intervals allow for their "
            "uncertainty, by averaging the squared error of the index over their plausible values."
        )
    draft.say("methods", " ".join(sentences), scale=result.scale)


def write(draft: Draft) -> None:
    result = cast("Combination", draft.result)
    draft.state("data", result.description)
    _methods(draft, result)
    trend = result.trend
    assert trend
    answer = " ".join(filter(None, [result.apart, trend.sentence, trend.recent_sentence]))
    draft.conclude(result.ends_in_words, answer)
    draft.summary = [answer]
    draft.values |= names.of_index(trend, result.index) | {"change": result.ends_in_words, "summary": answer}
    draft.figure("lead", "index", "# shows the index over the values that it is made from.")
    if result.names[1:]:
        table = result.series.rename(columns={"name": "series"})
        draft.table("results", "series", "# describes the series.", exhibits.OF_SERIES, table, most=40)
    draft.figure("results" if result.apart else "appendix", "series", "# shows each series separately.")
    if result.shares is not None:
        draft.figure("results", "shares", "# shows each stratum's share.")
        last = exhibits.last_shares(result.shares)
        draft.table("results", "shares", "# gives the last year's shares.", "The strata's shares.", last, most=40)
    draft.review()
    draft.figure("appendix", "residuals", "# shows the residuals of the series.")
    caption = f"The index, on {result.scale}, with the standard error (SE) of its log."
    draft.table("index", "index", "# gives the combined index.", caption, result.index)
