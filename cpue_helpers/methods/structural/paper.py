"""Structural regression's part of the paper."""

from typing import TYPE_CHECKING, cast

from cpue_helpers.methods.common.draft import MOST_ROWS, Draft

if TYPE_CHECKING:
    from .regression import StructuralFits


def write(draft: Draft) -> None:
    result = cast("StructuralFits", draft.result)
    draft.state("data", result.description)
    draft.say(
        "methods",
        r"The power $\beta$ that relates CPUE to abundance was estimated by structural regression [@harley]. A "
        r"survey's log index $o_t$ and a fleet's $u_t$ both measure log abundance $n_t$ with independent errors:",
    )
    draft.equation("methods", r"o_t = a + n_t + \zeta_t", r"u_t = \log q + \beta n_t + \varepsilon_t")
    draft.say(
        "methods",
        "Each age was fitted by maximum likelihood, on at least {years} shared years. A fit was accepted if it "
        "converged, every variance was positive, and the variance of log abundance was at least {phi}.",
        years=result.settings.min_years,
        phi=f"{result.settings.min_phi:g}",
    )
    draft.conclude(result.finding)
    accepted = result.estimates[result.estimates["accepted"]]
    accepted = accepted[["stock", "fleet", "age", "n_years", "beta", "se_beta", "beta_plain"]]
    draft.table(
        "appendix",
        "fits",
        "# lists the accepted fits.",
        "The accepted structural regressions.",
        accepted,
        most=MOST_ROWS,
    )
    sentence = "# compares the estimates with those of ordinary regression. {text}"
    draft.figure("results", "attenuation", sentence, text=result.remarks["attenuation"])
    draft.review()
