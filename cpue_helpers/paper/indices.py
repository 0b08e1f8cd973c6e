"""The paper's parts from notebooks 06, 07 and 08: the other two indices, and what an index implies."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..checks import recording
from ..errors import count, spans
from .draft import Draft
from .words import change_in_words, trend_in_words

if TYPE_CHECKING:
    from ..interpretation.readings import Depletion
    from ..notebook.page import Page
    from ..stock_size.gears import FishingPower
    from ..stock_size.index import StockSizeIndex
    from ..survey.index import SurveyIndex

_TOO_FEW = "Too few years have three vessels for the index to be shown."


def _change(subject: str, years: pd.Series, values: pd.Series, variance: float) -> str:
    """From the first and last of some values, and the variance of the log of their ratio."""
    ratio, margin = values.iloc[-1] / values.iloc[0], np.exp(1.96 * np.sqrt(variance))
    return change_in_words(subject, years.iloc[0], years.iloc[-1], ratio, ratio / margin, ratio * margin)


def stock_size(page: "Page", result: "StockSizeIndex", records: pd.DataFrame, gears: "FishingPower | None") -> None:
    from ..plots import stock_size as plots

    used, settings = records[(records["effort"] > 0) & records["catch"].notna()], page.settings
    draft = Draft(page, "Stock size index", used)
    hidden = result.index["year"].isin(draft.thin).to_numpy()
    draft.say(
        "data",
        "There were {n} with effort, from {years}, in {strata}.",
        n=count(len(used), "record"),
        years=spans(result.index["year"], 99),
        strata=count(len(result.coverage), "stratum", "strata"),
    )
    draft.say(
        "methods",
        "The index is that of @wetherall. A stratum $j$ is one zone in one season, with catch $C$, effort $f$ and "
        "area $A$. If it holds a share $p$ of the stock, each of a year's $m$ fished strata gives an estimate of the "
        "whole, and the index is their mean:",
    )
    draft.equation("methods", r"\hat{u} = \frac{1}{m}\sum_j \frac{C_j A_j}{f_j p_j}")
    text = "The shares were each year's own, which leaves no estimate of error."
    if settings.case == 2:
        text = (
            "The shares were averaged over the standard years, {years}, and the stock was assumed to keep that "
            "distribution."
        )
        text += (
            " Errors come from a bootstrap of {n} replicates, which estimates the shares again each time."
            if settings.bootstrap
            else " Errors treat the shares as known."
        )
    draft.say("methods", text, years=spans(result.standard_years, 99), n=f"{settings.bootstrap:,}")
    if gears:
        sentence = "Effort was converted to that of {gear} by the fishing powers in #."
        draft.table(
            "methods",
            "power",
            sentence,
            "Fishing power relative to the standard gear.",
            gears.power.filter(["gear", "power", "lower", "upper"]),
            gear=settings.standard_gear,
        )
    if (result.index["index"][~hidden] > 0).sum() < 2:
        draft.conclude(_TOO_FEW)
    else:
        with recording.quietly():
            shown = replace(result, index=result.index[~hidden])
        ends = shown.ends
        errors = result.covariance.reindex(index=ends["year"], columns=ends["year"]).to_numpy(float)
        answer = _change("The stock size index", ends["year"], ends["index"], abs(errors.trace() - 2 * errors[0, 1]))
        draft.conclude(shown.finding, answer, trend_in_words(shown.index["year"], shown.index["index"]))
        caption = (
            "The stock size index with its 95% interval, and its pooled form, which weights strata by their effort."
        )
        draft.figure("lead", "index", "# shows the stock size index.", caption, True, lambda ax: plots.index(shown, ax))
        draft.state("results", shown.remarks["coverage"])
        sentence = "The index depends on what is assumed of unfished strata (#). {text}"
        draft.figure(
            "sensitivity",
            "assumptions",
            sentence,
            "Mean CPUE over the region under each assumption about unfished strata.",
            True,
            text=shown.remarks["assumptions"],
        )
    draft.review(result, gears)
    columns = ["year", "index", "se_log", "lower", "upper", "n_strata", "flag"]
    draft.table(
        "index",
        "index",
        "# gives the stock size index.",
        "The stock size index, in CPUE times area.",
        result.index[columns],
        hidden,
    )
    draft.save()


def survey(page: "Page", result: "SurveyIndex", hauls: pd.DataFrame) -> None:
    from ..plots import survey as plots

    draft = Draft(page, "Survey index", hauls)
    hidden = result.index["year"].isin(draft.thin).to_numpy()
    draft.say(
        "data",
        "There were {n} from {years}, in {strata}.",
        n=count(int(result.index["n"].sum()), "haul"),
        years=spans(result.index["year"], 99),
        strata=count(result.strata["stratum"].nunique(), "stratum", "strata"),
    )
    draft.say(
        "methods",
        r"The total was estimated from the survey's stratified random design. Stratum $h$ has area $A_h$ and $n_h$ "
        r"hauls, whose catches per area swept have mean $d_h$ and variance $s_h^2$:",
    )
    finite = r"\left(1 - \frac{n_h}{N_h}\right)" if result.strata["units"].notna().any() else ""
    draft.equation(
        "methods",
        r"\hat{T} = \sum_h A_h d_h",
        r"\text{Var}(\hat{T}) = \sum_h A_h^2 \frac{s_h^2}{n_h}" + finite,
    )
    text = (
        "Here $N_h$ is the number of possible hauls. " if finite else ""
    ) + "Intervals are lognormal, with Satterthwaite's degrees of freedom."
    if (result.strata["n"] == 1).any():
        single = (
            "added no variance"
            if page.settings.single_haul == "zero"
            else "borrowed that year's pooled coefficient of variation"
        )
        text += f" A stratum with one haul {single}."
    draft.say("methods", text + " The total is absolute only if the gear catches everything in its path.")
    if hidden.all():
        draft.conclude(_TOO_FEW)
    else:
        with recording.quietly():
            shown = replace(result, index=result.index[~hidden])
        ends = shown.index.iloc[[0, -1]]
        own = "" if np.ptp(ends["share_of_area"]) < 1e-9 else "common_"
        subject = "The survey's total" + (" over the strata that every year sampled" if own else "")
        comparable = len(shown.index) > 1 and (ends[f"{own}total"] > 0).all()
        answer = (
            _change(subject, ends["year"], ends[f"{own}total"], (ends[f"{own}se_log"] ** 2).sum(skipna=False))
            if comparable
            else ""
        )
        draft.conclude(shown.finding, answer, trend_in_words(shown.index["year"], shown.index[f"{own}total"]))
        draft.figure(
            "lead",
            "index",
            "# shows the survey's totals.",
            "The stratified total in each survey, with 95% intervals.",
            True,
            lambda ax: plots.index(shown, ax),
        )
        draft.state(
            "results",
            shown.remarks["design"]
            and f"{shown.remarks['design']} That is the variance over that of a simple random sample of the same size.",
        )
    draft.review(result)
    table, unit = result.readable
    columns = ["year", "total", "cv", "lower", "upper", "n", "share_of_area", "flag"]
    caption = "The survey's totals, with their coefficients of variation (CV)."
    draft.table(
        "index",
        "index",
        "# gives the survey's totals.",
        caption,
        table[columns].rename(columns={"n": "hauls"}),
        hidden,
        units={"total": unit},
    )
    draft.save()


def interpretation(page: "Page", result: "Depletion") -> None:
    draft, settings = Draft(page, "Depletion"), page.settings
    source = {"standardization": "the standardized index", "stock_size_index": "the stock size index"}
    index = next((words for name, words in source.items() if f"{name}/" in next(iter(page.sources))[1]), "the index")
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
        source=result.prior.source.replace("by the user", "by the study"),
        creep=creep,
        extra=(f" with a further CV of {settings.extra_cv:g} in each year" if settings.extra_cv else ""),
    )
    draft.conclude(f"For {index}: {result.finding[:1].lower()}{result.finding[1:]}")
    draft.years_used = [int(year) for year in (*result.reference_years, *result.recent_years)]
    draft.state("summary", *result.prior.cautions)
    from ..plots.interpretation import READINGS

    table = result.depletion.assign(reading=result.depletion["reading"].map(READINGS))[
        ["reading", "depletion", "lower", "upper", "p_below_half"]
    ]
    draft.table(
        "results",
        "depletion",
        "# gives the depletion under each reading of the index.",
        "Recent abundance as a fraction of that in the early years.",
        table,
    )
    draft.figure(
        "results",
        "trajectory",
        "# makes the same correction in every year.",
        "The index read at face value, and corrected, with a 95% interval.",
        True,
    )
    draft.review(result)
    draft.save()
