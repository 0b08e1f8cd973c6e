import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, special, stats
from support import real, said

from cpue_helpers import InputError, joint_model, meta_analysis, read_tuning, simulate, structural_regression
from cpue_helpers.core.labels import tidy
from cpue_helpers.methods.meta import joint
from cpue_helpers.methods.meta import joint_sampler as model
from cpue_helpers.methods.meta.analysis import with_joint
from cpue_helpers.simulate.tuning import MEAN_BETA


def errors_in_beta(truth, **methods):
    """Each method's root mean squared error in beta, over the series that all of them estimate."""
    keys = ["stock", "fleet", "age"]
    betas = {
        name: table.assign(**{key: table[key].map(tidy) for key in keys}).set_index(keys)["beta"]
        for name, table in {"truth": truth, **methods}.items()
    }
    table = pd.DataFrame(betas).dropna()
    return np.sqrt((table[list(methods)].sub(table["truth"], axis="index") ** 2).mean())


@pytest.mark.slow
@pytest.mark.parametrize("stocks", [1, 2])
def test_the_posterior_equals_importance_sampling_from_the_stated_priors(stocks):
    """Two ages, a survey and a fleet, and a gap. The reference integrates abundance and levels out exactly."""
    frame = simulate.tuning(4, stocks=1, ages=2, years=(6, 6), gaps=0)[0].query("fleet != 'otter trawl'").iloc[1:]
    if stocks == 2:  # Each age is a stock, and one fleet opposes its survey, so that flips of sign matter.
        opposed = (frame["role"] == "fleet") & (frame["age"] == frame["age"].max())
        frame = frame.assign(stock=frame["age"], index=frame["index"] ** np.where(opposed, -2, 1))
    rng, n = np.random.default_rng(1), 400_000
    mu, tau = rng.normal(*model.MU_PRIOR, n), np.abs(rng.normal(0, model.TAU_PRIOR, (2, n)))
    beta = rng.normal(rng.normal(mu, tau[0], (stocks, n)), tau[1], (2, n))
    means = rng.normal(*model.LOG_SD_PRIOR, (3, n))
    fleet, survey, phi = np.exp(2 * rng.normal(means, rng.gamma(*model.SPREAD_PRIOR, (3, n)), (2, 3, n))).swapaxes(0, 1)
    log_weight = np.zeros(n)
    for a, (_, rows) in enumerate(frame.groupby("age")):
        # A year that one series lacks needs the general form, in contrasts that remove the levels.
        is_fleet, y = (rows["role"] == "fleet").to_numpy(), np.log(rows["index"].to_numpy())
        contrasts = np.linalg.svd(np.array([is_fleet, ~is_fleet], float))[2][2:]
        same_year, y = np.equal.outer(*[rows["year"].to_numpy()] * 2), contrasts @ y
        pieces = [
            same_year * np.outer(~is_fleet, ~is_fleet),
            same_year * np.not_equal.outer(is_fleet, is_fleet),
            same_year * np.outer(is_fleet, is_fleet),
            np.diag(is_fleet),
            np.diag(~is_fleet),
        ]
        weights = np.column_stack([phi[a], phi[a] * beta[a], phi[a] * beta[a] ** 2, fleet[a], survey[a]])
        for chunk in np.array_split(np.arange(n), 20):
            covariance = np.tensordot(weights[chunk], [contrasts @ piece @ contrasts.T for piece in pieces], 1)
            log_weight[chunk] -= (np.linalg.slogdet(covariance)[1] + np.linalg.solve(covariance, y) @ y) / 2
    expected = np.vstack([mu, tau, means, beta]) @ special.softmax(log_weight)
    fit = joint_model(frame, draws=5000)
    assert_allclose([*fit.summary["mean"][:6], *fit.betas["beta"]], expected, atol=0.05)
    assert fit.summary["sd"][0] == pytest.approx(np.sqrt((mu - expected[0]) ** 2 @ special.softmax(log_weight)), 0.07)


@pytest.mark.slow
def test_it_recovers_the_truth_uses_every_series_and_beats_separate_fits():
    frame, truth = simulate.tuning(1, stocks=10, ages=5, years=(9, 16), gaps=0.1)
    fit, separate = joint_model(frame), structural_regression(frame).estimates.query("accepted")
    prior, errors = fit.prior.iloc[0], errors_in_beta(truth, joint=fit.betas, separate=separate)
    assert fit.converged and prior["k"] == 100 > len(separate)
    assert fit.betas["n_years"].sum() == (frame["role"] == "fleet").sum()
    assert prior["mu_lower"] < MEAN_BETA < prior["mu_upper"]
    assert errors["joint"] < errors["separate"] / 2


@pytest.mark.slow
def test_ages_of_one_fleet_count_for_less_than_separate_fleets():
    frame = simulate.tuning(3, stocks=1, ages=12, years=(30, 30))[0]
    shared, apart = (
        joint_model(table, draws=300).prior["se_mu"][0] for table in (frame, frame.assign(stock=frame["age"]))
    )
    assert shared > 1.5 * apart


def test_row_order_and_units_change_nothing_under_one_seed():
    frame = simulate.tuning(1, stocks=2, ages=2)[0]
    other = frame.sample(frac=1, random_state=1).assign(index=lambda d: d["index"] * 1000)
    assert_allclose(*(joint_model(table, draws=100).betas["beta"] for table in (frame, other)), 1e-4)


def test_convergence_measures():
    noise = np.random.default_rng(1).standard_normal((20_000, 4))
    r_hat, effective = joint.convergence(signal.lfilter([1], [1, -0.8], noise, axis=0))
    assert r_hat < 1.01 and effective == pytest.approx(noise.size * 0.2 / 1.8, 0.15)
    assert joint.convergence(noise + stats.norm.ppf([0.1, 0.4, 0.6, 0.9]))[0] > 1.2


def test_an_unconverged_fit_offers_no_prior(monkeypatch):
    monkeypatch.setattr(joint, "MIN_EFFECTIVE", 10**6)
    frame = simulate.tuning(1, stocks=2, ages=2)[0]
    fit = joint_model(frame, draws=20)
    assert said(fit, "did not converge")
    assert "joint" not in set(with_joint(meta_analysis(structural_regression(frame).estimates).priors, fit)["method"])
    with pytest.raises(InputError, match="No fleet shares"):
        joint_model(frame.assign(year=frame["year"] + 100 * (frame["role"] == "fleet")))


@pytest.mark.slow
def test_real_files_including_the_one_where_every_separate_fit_fails():
    stocks = [
        ("turbot_north_sea.txt", ["SNS", "BTS-ISIS"], ["NL_LPUE_age"]),
        ("hake_south.low", ["SP-GFS", "P-GFS-oct"], ["SP-SANTR", "SP-VIMATR", "P-Tr-95", "SP-CORUTR8c-94"]),
        ("plaice_irish_sea.csv", ["UK_BT_SURVEY"], ["UK_TRAWL", "UK_BEAM", "IR_OT"]),
    ]
    turbot, hake, plaice = (
        read_tuning(real(name), stocks=[{"name": name, "surveys": surveys, "fleets": fleets}]).frame
        for name, surveys, fleets in stocks
    )
    assert joint_model(pd.concat([turbot, hake])).converged
    assert joint_model(pd.concat([turbot, hake, plaice])).converged
    assert not structural_regression(plaice).estimates["accepted"].any()
    assert said(joint_model(plaice, draws=2000), "cannot show whether CPUE rises")
