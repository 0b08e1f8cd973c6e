"""The paper's parts from notebooks 02 to 05, which ask what CPUE can show."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..checks import qualification
from ..errors import count
from .draft import Draft, too_few
from .words import in_prose

if TYPE_CHECKING:
    from ..aggregate.model import AggregateBias
    from ..aggregate.observed import SpeciesCpue
    from ..meta.joint import JointFit
    from ..meta.pooling import MetaAnalysis
    from ..notebook.page import Page
    from ..ratios.estimators import RatioEstimates
    from ..structural.regression import StructuralFits

MOST_ROWS = 80  # of a table that is not an index


def _first_rows(table: pd.DataFrame) -> str:
    return f" The first {MOST_ROWS} of {len(table):,} rows are shown." if len(table) > MOST_ROWS else ""


def ratios(page: "Page", result: "RatioEstimates", landings: pd.DataFrame) -> None:
    used, by = landings[(landings["effort"] > 0) & landings["catch"].notna()], list(result.by)
    draft = Draft(page, "Ratio estimators", used if "year" in by else used.drop(columns="year", errors="ignore"))
    draft.say(
        "methods",
        "For the $n$ landings{by}, each with catch $C$ and effort $f$, nominal CPUE was estimated in the ways "
        "compared by @petrere:",
        by=(f" of each {in_prose(by)}" if by else ""),
    )
    draft.equation(
        "methods",
        r"\text{cpue}_1 = \frac{1}{n}\sum_i \frac{C_i}{f_i}",
        r"\text{cpue}_2 = \frac{\sum_i C_i}{\sum_i f_i}",
        r"\text{cpue}_3 = \frac{\sum_i C_i f_i}{\sum_i f_i^2}",
    )
    draft.say(
        "methods",
        "The second and third were also jackknifed. The choice among them rests on a test for an intercept in catch "
        "against effort, and on how the variance of catch grows with effort.",
    )
    best, few = result.estimates[result.estimates["estimator"] == result.best].drop(columns="estimator"), False
    if draft.screens:
        keyed = [table.assign(**{"(all)": 0}).astype(dict.fromkeys(by, str)) for table in (used, best)]
        few = keyed[1].set_index(["(all)", *by]).index.isin(too_few(keyed[0], ["(all)", *by]))
    favoured = "an analysis of covariance over any ratio" if result.recommended == "ancova" else result.recommended
    draft.conclude(f"For nominal CPUE, the tests favour {favoured}. {result.reason}{qualification(result.review)}")
    caption = f"Nominal CPUE by {result.best}.{_first_rows(best)}"
    hidden = np.broadcast_to(few, len(best))[:MOST_ROWS]
    draft.table("appendix", "estimates", "# gives the nominal CPUE.", caption, best.head(MOST_ROWS), hidden, by)
    draft.state("results", result.remarks["slopes"])
    draft.review(result)
    draft.save()


def structural(page: "Page", result: "StructuralFits") -> None:
    draft, series = Draft(page, "Proportionality of CPUE"), result.series
    named = series.drop_duplicates(["stock", "fleet"])["role"].value_counts()
    draft.say(
        "data",
        "The series were those of {surveys} and {fleets}, on {stocks}.",
        surveys=count(named.get("survey", 0), "survey"),
        fleets=count(named.get("fleet", 0), "fleet"),
        stocks=count(series["stock"].nunique(), "stock"),
    )
    draft.say(
        "methods",
        r"The power $\beta$ that relates CPUE to abundance was estimated by structural regression [@harley]. A "
        r"survey's log index $o_t$ and a fleet's $u_t$ both see log abundance $n_t$ with independent errors:",
    )
    draft.equation("methods", r"o_t = a + n_t + \zeta_t", r"u_t = \log q + \beta n_t + \varepsilon_t")
    draft.say(
        "methods",
        "Each age was fitted by maximum likelihood, on at least {years} shared years. A fit was accepted if it "
        "converged, every variance was positive, and the variance of log abundance was at least {phi}.",
        years=page.settings.min_years,
        phi=f"{page.settings.min_phi:g}",
    )
    draft.conclude(result.finding.replace("that could be fitted", "that structural regression could fit", 1))
    accepted = result.estimates[result.estimates["accepted"]][
        ["stock", "fleet", "age", "n_years", "beta", "se_beta", "beta_plain"]
    ]
    draft.table(
        "appendix",
        "fits",
        "# lists the accepted fits.",
        f"The accepted structural regressions.{_first_rows(accepted)}",
        accepted.head(MOST_ROWS),
    )
    draft.figure(
        "results",
        "attenuation",
        "# compares the estimates with those of plain regression. {text}",
        "Structural against plain estimates of β.",
        text=result.remarks["attenuation"],
    )
    draft.review(result)
    draft.save()


def meta(page: "Page", result: "MetaAnalysis", joint: "JointFit | None") -> None:
    draft = Draft(page, "Meta-analysis")
    draft.say("methods", r"The accepted estimates of $\beta$, with error variances $v_i$, were pooled as in @harley:")
    draft.equation("methods", r"\hat{\beta}_i \sim N(\mu, \tau^2 + v_i)")
    draft.say(
        "methods",
        r"The variance $\tau^2$ was estimated by maximum likelihood (ML) with profile limits [@hardy], by restricted "
        r"likelihood (REML), and by moments (DL) as in @dersimonian.",
    )
    if joint:
        draft.say(
            "methods",
            r"A joint model was also fitted to all the series by Gibbs sampling, in four chains of at least {draws} "
            r"draws. In "
            r"it $\beta$ is the sum of a mean, a normal effect of the fleet and a normal effect of the age. The mean "
            r"had a normal prior with mean 1 and SD 1, and the effects' SDs had half-normal priors with SD 0.3.",
            draws=f"{page.settings.draws:,}",
        )
    draft.conclude(" ".join(each.finding for each in (result, joint) if each))
    table = result.with_joint(joint).query("parameter == 'beta'")[
        ["group", "method", "k", "mu", "mu_lower", "mu_upper", "tau2", "p_below_1"]
    ]
    draft.table(
        "results",
        "priors",
        "# gives the fitted distributions.",
        f"The distribution of β among series.{_first_rows(table)}",
        table.head(MOST_ROWS),
    )
    draft.figure(
        "appendix",
        "forest",
        "# shows the estimates that were pooled.",
        "Each accepted estimate of β, with its 95% interval.",
    )
    draft.review(result, joint)
    draft.save()


def aggregate(page: "Page", result: "AggregateBias", observed: "SpeciesCpue | None") -> None:
    draft = Draft(page, "CPUE summed over species")
    species = (
        "The species' parameters were those of the study" if page.settings.species else "The species were invented"
    )
    draft.say(
        "methods",
        "Summed CPUE counts the most catchable species most [@kleiber]. To show by how much, a community was "
        "simulated in which each species $i$ has growth rate $r$, unfished abundance $K$ and catchability $q$, under "
        "one effort $E$:",
    )
    shaped = any(each.shape != 1 for each in page.settings.species)
    growth = "g_i(N_i)" if shaped else r"r_i N_i \left(1 - \frac{N_i}{K_i}\right)"
    draft.equation("methods", rf"\frac{{dN_i}}{{dt}} = {growth} - q_i E N_i")
    draft.say(
        "methods",
        ("Growth $g$ had the Pella-Tomlinson form. " if shaped else "") + f"{species}, and were not fitted to data.",
    )
    draft.conclude(" ".join(each.finding for each in (observed, result) if each))
    if observed:
        draft.figure(
            "results",
            "observed",
            "# shows the observed catch rates. {text}",
            "Nominal CPUE of each species and of their sum, on a log scale.",
            text=observed.remarks["weights"],
        )
    draft.figure(
        "results",
        "paths",
        "# shows the simulated community.",
        "Simulated sums of CPUE and of abundance, and the species behind them.",
    )
    draft.review(observed, result)
    draft.save()
