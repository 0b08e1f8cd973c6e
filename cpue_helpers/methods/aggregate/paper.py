"""The part of the paper on CPUE summed over species."""

from typing import TYPE_CHECKING, cast

from cpue_helpers.methods.common.draft import Draft

if TYPE_CHECKING:
    from .model import AggregateBias


def write(draft: Draft) -> None:
    result = cast("AggregateBias", draft.result)
    species = (
        "The species' parameters were those of the study" if result.settings.species else "The species were invented"
    )
    draft.say(
        "methods",
        "Summed CPUE counts the most catchable species most [@kleiber]. To show by how much, a community was "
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
    draft.conclude(result.finding)
    if result.observed:
        text = " ".join(result.observed.remarks.values())
        draft.figure("results", "observed", "# shows the observed catch rates. {text}", text=text)
    draft.figure("results", "paths", "# shows the simulated community.")
    draft.review()
