"""A stock size index's part of the paper."""

from typing import TYPE_CHECKING, cast

from cpue_helpers.core.errors import spans
from cpue_helpers.methods.common.draft import TOO_FEW, Draft

if TYPE_CHECKING:
    from .index import StockSizeIndex


def write(draft: Draft) -> None:
    result, shown = cast("StockSizeIndex", draft.result), cast("StockSizeIndex", draft.shown)
    settings = result.settings
    draft.state("data", result.description)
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
    if result.gears:
        sentence, caption = (
            "Effort was converted to that of the standard gear by the fishing powers in #.",
            "Fishing power relative to the standard gear.",
        )
        draft.table(
            "methods", "power", sentence, caption, result.gears.power.filter(["gear", "power", "lower", "upper"])
        )
    if (shown.index["index"] > 0).sum() < 2:
        draft.conclude(TOO_FEW)
    else:
        draft.conclude_index(shown.ends_in_words)
        draft.figure("lead", "index", "# shows the stock size index.", again=bool(draft.thin))
        draft.state("results", shown.remarks["coverage"])
        sentence = "The index depends on what is assumed of unfished strata (#). {text}"
        draft.figure("sensitivity", "assumptions", sentence, text=shown.remarks["assumptions"])
    draft.review()
    table, caption = (
        result.index[["year", "index", "se_log", "lower", "upper", "n_strata", "flag"]],
        "The stock size index, in CPUE times area.",
    )
    draft.table(
        "index", "index", "# gives the stock size index.", caption, table, table["year"].isin(draft.thin).to_numpy()
    )
