"""The part of the paper on CPUE summed over species."""

from dataclasses import replace
from typing import TYPE_CHECKING, cast

from cpue_helpers.methods.common.draft import MOST_ROWS, Draft

from . import exhibits

if TYPE_CHECKING:
    from .model import AggregateBias
    from .observed import SpeciesCpue


def write(draft: Draft) -> None:
    result = cast("AggregateBias", draft.result)
    draft.conclude(result.finding)
    if result.observed:
        _observed(draft, result.observed)
    if not result.is_illustration:
        _model(draft, result)
    draft.review()


def _observed(draft: Draft, found: "SpeciesCpue") -> None:
    draft.say(
        "methods",
        "Each species' CPUE was its catch in a year divided by all of that year's effort. A species' contribution to "
        "the change of their sum is its own change in CPUE, as a share of the sum's early CPUE. The sum gives most "
        "weight to the most catchable species, so it need not follow their total abundance [@kleiber].",
    )
    text = " ".join(found.remarks.values())
    draft.figure("results", "observed", "# shows the observed catch rates. {text}", text=text)
    caption, grouping = exhibits.change_caption(found), exhibits.ends(found, draft.disclosure)
    largest_first = found.change["contribution"][:-1].abs().sort_values(ascending=False).index
    table = found.change.loc[[found.change.index[-1], *largest_first], found._columns]
    grouping = replace(grouping, amounts=[name for name in grouping.amounts if name in table])
    draft.table("results", "change", "# gives each species' change.", caption, table, grouping, most=MOST_ROWS)


def _model(draft: Draft, result: "AggregateBias") -> None:
    species = (
        "The species' parameters were set in the study" if result.settings.species else "The species were invented"
    )
    draft.say(
        "methods",
        "To show how far summed CPUE can differ from summed abundance [@kleiber], a community was "
        "simulated in which each species $i$ has growth rate $r$, unfished abundance $K$ and catchability $q$, under "
        "one effort $E$:",
    )
    shaped = any(each.shape != 1 for each in result.settings.species)
    growth = "g_i(N_i)" if shaped else r"r_i N_i \left(1 - \frac{N_i}{K_i}\right)"
    draft.equation("methods", rf"\frac{{dN_i}}{{dt}} = {growth} - q_i E N_i")
    draft.say(
        "methods",
        ("Growth $g$ had the Pella-Tomlinson form. " if shaped else "") + f"{species}, and were not fitted to data.",
    )
    draft.figure("results", "paths", "# shows the simulated community.")
