"""A stock size index's part of the paper."""

from typing import TYPE_CHECKING, cast

from cpue_helpers.core.errors import spans
from cpue_helpers.methods.common.draft import TOO_FEW, Draft

from .exhibits import by_gear

if TYPE_CHECKING:
    from .index import StockSizeIndex

FORMS = {
    "weighted": (
        "their mean weighted by the shares, in place of his plain mean",
        r"\hat{u} = \frac{\sum_j C_j A_j / f_j}{\sum_j p_j}",
    ),
    "mean": ("their plain mean", r"\hat{u} = \frac{1}{m}\sum_j \frac{C_j A_j}{f_j p_j}"),
    "pooled": ("their pooled form", r"\hat{u} = \frac{\sum_j C_j}{\sum_j f_j p_j / A_j}"),
}


def write(draft: Draft) -> None:
    result = cast("StockSizeIndex", draft.result)
    settings = result.settings
    form, equation = FORMS[settings.estimator]
    draft.state("data", result.description)
    draft.say(
        "methods",
        "The index follows @wetherall. A stratum $j$ is one zone in one season, with catch $C$, effort $f$ and "
        "area $A$. If it holds a share $p$ of the stock, each of a year's $m$ fished strata gives an estimate of the "
        "whole, $CA/(fp)$. The index is {form}:",
        form=form,
    )
    draft.equation("methods", equation)
    text = "The shares were each year's own, which leaves no estimate of variance."
    if settings.case == 2:
        text = (
            "The shares were averaged over the standard years, {years}, and the stock was assumed to keep that "
            "distribution."
        )
        text += (
            " Standard errors come from a bootstrap of {n} replicates, which estimates the shares again each time."
            if settings.bootstrap
            else " Standard errors treat the shares as known."
        )
        clusters = [role for role in ("trip", "vessel") if role in result.used["data"].frame]
        if clusters:
            text += f" They allow for records that are correlated within a {' or '.join(clusters)}."
    if (result.index["index"] == 0).any():
        text += (
            " In a year without a catch, the upper confidence limit is the index at which all records would be empty "
            "with probability 0.025."
        )
    draft.say("methods", text, years=spans(result.standard_years, 99), n=f"{settings.bootstrap:,}")
    if result.gears:
        sentence, caption = (
            "Effort was converted to that of the standard gear by the fishing powers in #.",
            "Fishing power relative to the standard gear.",
        )
        draft.table(
            "methods",
            "power",
            sentence,
            caption,
            result.gears.power.filter(["gear", "power", "lower", "upper"]),
            by_gear(),
        )
    if result.index["index"].count() < 2 or not result.index["index"].any():
        draft.conclude(TOO_FEW)
    else:
        draft.conclude_index(result.ends_in_words)
        draft.figure("lead", "index", "# shows the stock size index.")
        draft.state("results", result.remarks["coverage"])
        sentence = "The index depends on what is assumed of unfished strata (#). {text}"
        draft.figure("sensitivity", "assumptions", sentence, text=result.remarks["assumptions"])
    draft.review()
    table, caption = (
        result.index[["year", "index", "se_log", "lower", "upper", "n_strata", "flag"]],
        "The stock size index, in CPUE times area.",
    )
    draft.table("index", "index", "# gives the stock size index.", caption, table)
