"""A meta-analysis's part of the paper."""

from typing import TYPE_CHECKING, cast

from cpue_helpers.methods.common.draft import MOST_ROWS, Draft

if TYPE_CHECKING:
    from .analysis import MetaAnalysis


def write(draft: Draft) -> None:
    result = cast("MetaAnalysis", draft.result)
    draft.say("methods", r"The accepted estimates of $\beta$, with error variances $v_i$, were pooled as in @harley:")
    draft.equation("methods", r"\hat{\beta}_i \sim N(\mu, \tau^2 + v_i)")
    draft.say(
        "methods",
        r"The variance $\tau^2$ was estimated by maximum likelihood (ML) with profile-likelihood confidence intervals "
        r"[@hardy], by restricted maximum likelihood (REML), and by the method of moments (DL) as in @dersimonian.",
    )
    if result.joint:
        draft.say(
            "methods",
            r"A joint model was also fitted to all the series by Gibbs sampling, in four chains of at least {draws} "
            r"draws. In "
            r"it $\beta$ is the sum of a mean, a normal effect of the fleet and a normal effect of the age. The mean "
            r"had a normal prior with mean 1 and SD 1, and the effects' SDs had half-normal priors with SD 0.3. A "
            r"survey's error variance was held at its value wherever that was given.",
            draws=f"{result.joint.settings.draws:,}",
        )
    draft.conclude(result.finding)
    table = result.priors.query("parameter == 'beta'")[
        ["group", "method", "k", "mu", "mu_lower", "mu_upper", "tau2", "p_below_1"]
    ]
    caption = "The distribution of β among series."
    draft.table("results", "priors", "# gives the fitted distributions.", caption, table, most=MOST_ROWS)
    draft.figure("appendix", "forest", "# shows the estimates that were pooled.")
    draft.review()
