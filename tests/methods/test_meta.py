import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import SAME_METHOD, r, said

from cpue_helpers import meta_analysis
from cpue_helpers.methods.meta import pooling as meta


def estimates(k=25, tau=0.3, seed=1):
    rng = np.random.default_rng(seed)
    se = rng.uniform(0.05, 0.5, k)
    return pd.DataFrame({"beta": rng.normal(0.75, np.hypot(tau, se)), "se_beta": se, "kind": np.arange(k) % 2})


@pytest.mark.slow
@pytest.mark.parametrize(("k", "tau"), [(25, 0.3), (4, 0.5), (12, 0)])
def test_three_methods_equal_metafor(k, tau):
    script = """t(sapply(c("ML", "REML", "DL"), function(how) {
      pooled <- rma.uni(beta, se_beta^2, data = d, method = how, control = list(tol = 1e-12, threshold = 1e-12))
      c(mu = unname(coef(pooled)), se_mu = sqrt(c(vcov(pooled))), tau2 = pooled$tau2)}))"""
    expected = r(script, ["metafor"], d=estimates(k, tau))
    assert_allclose(meta_analysis(estimates(k, tau)).priors[expected.columns], expected, SAME_METHOD, 1e-7)


def test_profile_limits_and_region_lie_at_their_likelihood_drops():
    table = estimates()
    y, se, fit = table["beta"].to_numpy(), table["se_beta"].to_numpy(), meta_analysis(table).priors.iloc[0]

    def log_likelihood(mu, tau2):
        return stats.norm.logpdf(y, mu, np.sqrt(tau2 + se**2)).sum()

    peak = log_likelihood(fit["mu"], fit["tau2"])
    for limit in fit[["mu_lower", "mu_upper"]]:
        best = optimize.minimize_scalar(
            lambda t, mu=limit: -log_likelihood(mu, t), bounds=(0, 5), options={"xatol": 1e-10}
        )
        assert peak + best.fun == pytest.approx(stats.chi2.ppf(0.95, 1) / 2)
    mu, tau2, drop = meta.confidence_region(y, se)
    assert drop[20, 30] == pytest.approx(peak - log_likelihood(mu[30], tau2[20]))
    assert min(drop[-1].min(), drop[:, [0, -1]].min()) > 2.996
    assert fit["p_below_1"] == pytest.approx(stats.norm.cdf(1, fit["mu"], np.sqrt(fit["tau2"])))


def test_groups_use_only_their_own_accepted_rows():
    table = estimates().assign(accepted=lambda d: d.index > 4)
    grouped = meta_analysis(table, "kind").priors.set_index(["group", "method"])
    assert grouped["mu"]["1", "REML"] == meta_analysis(table.query("accepted and kind == 1")).priors["mu"][1]
    assert grouped["k"]["all", "ML"] == 20


def test_degenerate_pools_are_flagged():
    alike = meta_analysis(estimates().assign(beta=0.7))
    assert alike.priors["tau2"].tolist() == [0, 0, 0] and said(alike, "estimated as zero")
    assert said(meta_analysis(estimates(1)), "Too few")
    none = meta_analysis(estimates().assign(accepted=False))
    assert none.priors.empty and said(none, "no accepted estimate")
