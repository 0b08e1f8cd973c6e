"""The keys of a structural regression and of a meta-analysis reach all their parts. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import said

import cpue_helpers as cpue
from cpue_helpers import InputError, simulate
from cpue_helpers.methods.meta import joint

INDEX = pd.DataFrame({"year": range(2000, 2010), "index": 0.9 ** np.arange(10), "se_log": 0.1})
OTHER_WAYS = ["result", "read with the key", "label of the estimates alone"]
FIGURES = ["k", "mu", "se_mu", "tau2"]


@pytest.fixture
def short_chains(monkeypatch):
    """These tests compare chains of one seed, which need not have converged."""
    monkeypatch.setattr(joint, "MAX_R_HAT", 9)
    monkeypatch.setattr(joint, "MIN_EFFECTIVE", 0)


@pytest.fixture(scope="module")
def series():
    frame = simulate.tuning(1, stocks=6, ages=2)[0]
    return frame.assign(sea=np.where(frame["species"].isin(["cod", "plaice"]), "north", "south"))


@pytest.fixture(scope="module")
def fits(series):
    return cpue.structural_regression(series, quiet=True)


def pooled(estimates, **keys):
    return cpue.meta_analysis(estimates, draws=10, quiet=True, **keys)


def joint_row(result, group="all"):
    return result.priors.query("method == 'joint' and group == @group")[FIGURES].to_numpy(float)[0]


def alone(frame):
    return cpue.joint_model(frame, draws=10, quiet=True).prior[FIGURES].to_numpy(float)[0]


@pytest.mark.parametrize("way", ["files", *(pytest.param(way, marks=pytest.mark.slow) for way in OTHER_WAYS)])
def test_where_reaches_the_joint_model(way, series, fits, short_chains, tmp_path):
    data, keys = fits, {"where": {"sea": "north"}}
    if way == "files":
        fits.estimates.query("accepted").to_csv(data := tmp_path / "estimates.csv", index=False)
        series.to_csv(tmp_path / "series.csv", index=False)
        keys["series"] = tmp_path / "series.csv"
    elif way == "read with the key":
        data, keys = cpue.read_table(fits.estimates, **keys), {"series": series}
    elif way != "result":
        data, keys["series"] = fits.estimates, series.drop(columns="sea")
    result = pooled(data, **keys)
    assert_allclose(joint_row(result), alone(series.query("sea == 'north'")))
    assert "its estimate is not selected" in str(result.used["series"].steps[-1].name)


@pytest.mark.slow
def test_a_choice_of_fleets_keeps_their_surveys_and_one_of_accepted_fits_keeps_every_series(series, fits, short_chains):
    with_seine = series["stock"].isin(series.query("gear == 'seine'")["stock"])
    expected = alone(series[with_seine & series["gear"].isin(["seine", "survey"])])
    assert_allclose(joint_row(pooled(fits, where={"gear": "seine"})), expected)
    assert_allclose(joint_row(pooled(fits, where={"accepted": True})), alone(series))


def test_a_selection_that_cannot_be_matched_to_the_series_is_refused(series, fits, short_chains):
    bare, keys = fits.estimates[["beta", "se_beta", "n_years"]], {"series": series, "where": {"n_years": {"min": 14}}}
    with pytest.raises(InputError, match=r"series_where: \{n_years: null\}"):
        pooled(bare, **keys)
    assert_allclose(joint_row(pooled(bare, **keys, series_where={"n_years": None})), alone(series))


def test_by_reaches_the_joint_model_of_each_group_that_has_enough_fleets(series, fits, short_chains):
    result = pooled(fits, by="sea")
    assert_allclose(joint_row(result, "north"), alone(series.query("sea == 'north'")))
    assert cpue.depletion(INDEX, result, prior_group="north", quiet=True).prior.mean == joint_row(result, "north")[1]
    assert said(result, "no joint model for group south, as it has fewer than 5 fleets")
    assert result.finding.startswith(f"The joint model of 24 series gives a mean β of {joint_row(result)[1]:.2f}")


def estimates():
    rng = np.random.default_rng(1)
    se = rng.uniform(0.05, 0.3, 20)
    return pd.DataFrame({"beta": rng.normal(0.75, np.hypot(0.2, se)), "se_beta": se})


@pytest.mark.parametrize("name", ["all", "All"])
def test_a_group_named_all_has_a_prior_of_its_own(name, tmp_path):
    estimates().assign(gear=[name, "seine"] * 10).to_csv(tmp_path / "e.csv", index=False)
    priors = pooled(tmp_path / "e.csv", by="gear").priors.query("method == 'REML'").set_index("group")
    assert priors["k"].to_dict() == {"all": 20, f"{name} (gear)": 10, "seine": 10}
    assert priors["mu"][f"{name} (gear)"] == pytest.approx(pooled(estimates()[::2]).priors["mu"][1])


def test_a_depletion_takes_a_two_stage_prior_only_if_its_row_is_chosen():
    result = pooled(estimates())
    with pytest.raises(InputError, match="no joint model.*`series`.*method: REML"):
        cpue.depletion(INDEX, result)
    fall = cpue.depletion(INDEX, {"data": result.priors, "where": {"method": "REML"}}, quiet=True)
    assert (fall.prior.mean, fall.prior.sd) == pytest.approx(tuple(result.priors.loc[1, ["mu", "predictive_sd"]]))
    assert "two-stage pool" in fall.finding
    with pytest.raises(InputError, match="several rows of one method"):
        cpue.depletion(INDEX, pd.concat([result.priors[:1], result.priors[:1]]))


@pytest.mark.parametrize("parameter", ["beta", "log_sigma"])
@pytest.mark.parametrize("header", ["var_{}", "{} variance", "sampling_variance", "vi", "spread"])
def test_variances_give_the_pool_that_their_roots_do(parameter, header):
    table = estimates().set_axis([parameter, f"se_{parameter}"], axis="columns")
    given = table[[parameter]].assign(**{header.format(parameter): table[f"se_{parameter}"] ** 2})
    keys = {"columns": {f"var_{parameter}": header}} if header == "spread" else {}
    assert_allclose(pooled(given, **keys).priors[FIGURES], pooled(table).priors[FIGURES], 1e-6)


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("se_beta", "sampling_variance"),
        ("se_beta", "Var(beta)"),
        ("se_beta", "SE^2"),
        ("se_beta", "CV"),
        ("se_log_sigma", "varLogSigma"),
        ("var_beta", "Std. Error"),
        ("survey_variance", "survey_cv"),
        ("survey_variance", "SD"),
    ],
)
def test_one_measure_of_error_is_not_taken_for_another(name, header):
    with pytest.raises(InputError, match=f"{name} is a .*, but the header"):
        cpue.read_table(estimates().rename(columns={"se_beta": header}), columns={name: header})


@pytest.mark.parametrize("header", ["Std. Error", "sd", "sqrt(var)", "various"])
def test_other_headers_may_hold_a_standard_error(header):
    found = pooled(estimates().rename(columns={"se_beta": header}), columns={"se_beta": header})
    assert_allclose(found.priors[FIGURES], pooled(estimates()).priors[FIGURES])


def test_a_variance_and_an_error_that_disagree_are_refused():
    with pytest.raises(InputError, match="not the square"):
        pooled(estimates().assign(var_beta=lambda d: d["se_beta"]))


def one_pair(variances, years=30, stocks=1, beta=0.7):
    """One survey and one fleet. The survey's error has a variance for each age, which is given on its rows alone."""
    rng, tables = np.random.default_rng(3), []
    for stock, (age, variance) in ((s, each) for s in range(stocks) for each in enumerate(variances)):
        truth, known = rng.normal(0, 0.7, years), variance * np.linspace(0.5, 1.5, years)
        own = {"stock": f"s{stock}", "age": age, "year": 1990 + np.arange(years)}
        survey, fleet = rng.normal(truth, np.sqrt(known)), rng.normal(beta * truth, 0.3)
        tables.append(
            pd.DataFrame(own | {"fleet": "S", "role": "survey", "index": np.exp(survey), "survey_variance": known})
        )
        tables.append(pd.DataFrame(own | {"fleet": "F", "role": "fleet", "index": np.exp(fleet)})[5:])
    return pd.concat(tables, ignore_index=True)


def test_each_age_is_fitted_with_its_own_survey_variance_over_the_fitted_years():
    frame = one_pair([0.02, 0.1, 0.2])
    found = cpue.structural_regression(frame, quiet=True).estimates
    for age, rows in frame.query("year >= 1995").groupby("age"):
        logs, known = np.log(rows.pivot(index="year", columns="fleet", values="index")), rows["survey_variance"].mean()
        assert found["beta"][age] == pytest.approx(logs.cov().loc["S", "F"] / (logs["S"].var() - known), 1e-5)
        assert found["survey_variance"][age] == pytest.approx(known)


def test_an_age_borrows_no_other_ages_variance_unless_the_survey_has_but_one():
    frame = one_pair([0.02, 0.1, 0.2])
    lacking = frame.assign(survey_variance=frame["survey_variance"].where(frame["age"] < 2))
    assert "not identified" in cpue.structural_regression(lacking, quiet=True).estimates["reason"][2]
    once = frame.assign(survey_variance=np.where(frame.index == 0, 0.1, np.nan))
    expected = cpue.structural_regression(frame, survey_variance=0.1, quiet=True).estimates["beta"]
    assert_allclose(cpue.structural_regression(once, quiet=True).estimates["beta"], expected)


def test_a_label_that_differs_by_age_stays_with_its_age(series):
    found = cpue.structural_regression(series.assign(stage=np.where(series["age"] > 2, "old", "young")), quiet=True)
    assert found.estimates.astype({"stage": str}).groupby("age")["stage"].agg(set).to_dict() == {
        "2": {"young"},
        "3": {"old"},
    }


@pytest.mark.slow
@pytest.mark.parametrize("variance", [0.02, 0.4])
def test_the_joint_model_holds_a_survey_to_its_known_variance(variance):
    """One survey and one fleet cannot tell beta without it."""
    prior = cpue.joint_model(one_pair([variance] * 3, stocks=12), draws=300, quiet=True).prior.iloc[0]
    assert prior["mu"] == pytest.approx(0.7, abs=0.06) and prior["se_mu"] < 0.05
