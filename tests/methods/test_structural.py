import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import SAME_CRITERION, r, said

import cpue_helpers as cpue
from cpue_helpers import InputError, simulate, structural_regression
from cpue_helpers.methods.structural import factor_model

LAVAAN = """
t(sapply(split(d, d$age), function(sample) suppressWarnings({{
  fit <- sem("n =~ {model}", sample, likelihood = "wishart", information = "observed")
  est <- lavInspect(fit, "est"); se <- lavInspect(fit, "se"); error <- est$theta["u0", "u0"]
  c(accepted = fit@optim$converged & min(diag(est$theta)) > 0 & est$psi[1] >= 0.06,
    beta = est$lambda["u0", 1], se_beta = se$lambda["u0", 1], phi = est$psi[1],
    log_sigma = log(sqrt(error)), se_log_sigma = se$theta["u0", "u0"] / (2 * error))
}})))"""


def series(surveys, fleets, years=10, ages=40, seed=1):
    rng, names = np.random.default_rng(seed), [f"o{i}" for i in range(surveys)] + [f"u{i}" for i in range(fleets)]
    logs = rng.normal(0, 0.6, (ages * years, 1)) * ([1] * surveys + [0.75] * fleets) + rng.normal(
        0, 0.45, (ages * years, len(names))
    )
    wide = pd.DataFrame(logs, columns=names).assign(
        age=np.arange(ages).repeat(years), year=np.tile(np.arange(years), ages)
    )
    long = wide.melt(["age", "year"], var_name="fleet", value_name="index").assign(index=lambda d: np.exp(d["index"]))
    return wide, long, names[:surveys], names[surveys:]


@pytest.mark.slow
@pytest.mark.parametrize(("n_surveys", "n_fleets"), [(1, 2), (1, 4), (2, 1), (3, 1)])
def test_fits_and_rejections_equal_lavaan(n_surveys, n_fleets):
    wide, long, surveys, fleets = series(n_surveys, n_fleets)
    expected = r(LAVAAN.format(model=" + ".join([f"1*{name}" for name in surveys] + fleets)), ["lavaan"], d=wide)
    found = structural_regression(long, surveys, fleets).estimates.query("fleet == 'u0'").reset_index()
    assert found["accepted"].tolist() == (expected["accepted"] == 1).tolist()
    assert 0 < found["accepted"].sum() < len(found)
    assert_allclose(
        found.query("accepted")[expected.columns[1:]], expected.query("accepted == 1").iloc[:, 1:], SAME_CRITERION, 1e-4
    )


@pytest.mark.slow
def test_a_known_survey_variance_has_a_closed_form_and_lavaans_error():
    wide, long, surveys, fleets = series(1, 1, 30, 1)
    s, found = (
        wide[["o0", "u0"]].cov().to_numpy(),
        structural_regression(long, surveys, fleets, survey_variance=0.2).estimates,
    )
    assert found["beta"][0] == pytest.approx(s[0, 1] / (s[0, 0] - 0.2))
    assert found["beta_plain"][0] == pytest.approx(np.polyfit(wide["o0"], wide["u0"], 1)[0])
    assert found["se_beta"][0] == pytest.approx(
        r(LAVAAN.format(model="1*o0 + u0; o0 ~~ 0.2*o0"), ["lavaan"], d=wide)["se_beta"][0], SAME_CRITERION
    )


def test_order_units_and_names_do_not_matter():
    frame = simulate.tuning(2, stocks=4)[0]
    other = frame.sample(frac=1, random_state=1).assign(
        index=lambda d: d["index"] * d["fleet"].str.len(), fleet=lambda d: d["fleet"].replace("survey 1", "z")
    )
    first, second = (structural_regression(table).estimates for table in (frame, other))
    pd.testing.assert_frame_equal(first.drop(columns="reason"), second.drop(columns="reason"), rtol=1e-4)


@pytest.mark.parametrize(
    ("shape", "change", "reason"),
    [
        ((1, 1), lambda d: d, "not identified"),
        ((2, 1), lambda d: d.query("year < 8"), "too few years: 8 shared"),
        (
            (2, 1),
            lambda d: d.assign(index=d["index"].mask((d["fleet"] == "o1") & (d["year"] > 4), -1)),
            "too few years: 5 shared",
        ),
        ((2, 1), lambda d: d.assign(index=d["index"].mask(d["fleet"] == "u0", 3.0)), "did not converge"),
        ((2, 1), lambda d: d.assign(index=d["index"] ** 0.1), "too little contrast"),
    ],
)
def test_a_rejected_fit_stays_in_the_table_with_its_reason(shape, change, reason):
    _, long, surveys, fleets = series(*shape, 200, 1)
    result = structural_regression(change(long), surveys, fleets)
    assert result.estimates["reason"][0].startswith(reason)
    assert said(result, "No fit was accepted", reason.partition(":")[0])


def test_bad_input():
    _, long, surveys, fleets = series(2, 1, ages=1)
    for arguments, message in [
        ((long, surveys, ["u00"]), "Did you mean 'u0'"),
        ((long, surveys, ["o0"]), "twice"),
        ((pd.concat([long] * 2), surveys, fleets), "repeat"),
    ]:
        with pytest.raises(InputError, match=message):
            structural_regression(*arguments)


@pytest.mark.slow
def test_where_the_likelihood_has_several_peaks_ours_is_never_the_lower():
    """lavaan climbs from one start. With one survey, three fleets and few years it may stop at a lesser peak."""
    wide = series(1, 3, 10, 200, seed=5)[0].query("age < 75")
    script = """data.frame(value = sapply(split(d, d$age), function(x) {
      end <- suppressWarnings(cfa("n =~ o0 + u0 + u1 + u2", x, likelihood = "wishart", se = "none"))@optim
      if (end$converged) 2 * end$fx else NA}), age = unique(d$age))"""
    samples = np.array([rows.iloc[:, :4].cov() for _, rows in wide.groupby("age")])
    fit = factor_model.fit(samples, np.full(75, 10), 1)
    theta, kept = np.column_stack([fit.phi, fit.beta, fit.variance])[fit.converged], samples[fit.converged]
    gain = r(script, ["lavaan"], d=wide)["value"][fit.converged] - (
        factor_model._discrepancy(theta, kept) - np.linalg.slogdet(kept)[1] - 4
    )
    assert gain.min() > -1e-6 and 0 < (gain > 1e-3).mean() < 0.1


def test_a_fleet_without_ages_meets_the_sum_of_a_surveys_ages():
    rng, years = np.random.default_rng(1), np.arange(1990, 2015)
    stock = rng.lognormal(0, 0.6, len(years))

    def series(name, age, values):
        return pd.DataFrame({"fleet": name, "age": age, "year": years, "index": values * rng.lognormal(0, 0.1, 25)})

    surveys = pd.concat([series(name, age, stock / age) for name in "AB" for age in (1, 2, 3, 4)], ignore_index=True)
    surveys.loc[(surveys["age"] == 3) & (surveys["year"] == 2000), "index"] = [0, np.nan]  # A zero counts.
    fleet, named = series("fleet", None, stock**0.6), {"name": "s", "surveys": ["A", "B"], "fleets": ["fleet"]}
    frame = pd.concat([surveys, fleet], ignore_index=True)
    assert "sum_ages" in cpue.structural_regression(frame, stocks=[named]).estimates["reason"][0]
    found = cpue.structural_regression(frame, stocks=[named | {"sum_ages": "2-4"}])
    sums = surveys.query("age > 1").groupby(["fleet", "year"], as_index=False)["index"].sum(min_count=3)
    by_hand = cpue.structural_regression(pd.concat([sums, fleet], ignore_index=True), ["A", "B"], ["fleet"]).estimates
    assert found.estimates["beta"][0] == pytest.approx(by_hand["beta"][0]) == pytest.approx(0.6, abs=0.1)
    assert found.estimates["n_years"][0] == 24 and (found.series["age"] == "").sum() == 25 + 25 + 24
    with pytest.raises(cpue.InputError, match="age 5, which A lacks"):
        cpue.structural_regression(frame, stocks=[named | {"sum_ages": [4, 5]}])
    mistyped = frame.assign(age=frame["age"].mask((frame["age"] == 4) & (frame["year"] == 1995), 2))
    with pytest.raises(cpue.InputError, match="has age 2 twice in 1995"):
        cpue.read_tuning(mistyped, stocks=[named | {"sum_ages": "2-4"}])


def test_a_last_age_that_meets_a_true_age_may_be_a_plus_group():
    rows = pd.MultiIndex.from_product([["S1", "S2", "F"], [1, 2, 3], range(2000, 2015)], names=["fleet", "age", "year"])
    frame = rows.to_frame(index=False).assign(index=np.random.default_rng(1).lognormal(size=len(rows)))

    def warned(series):
        return [text for text in structural_regression(series, ["S1", "S2"], ["F"]).warnings if "plus group" in text]

    assert not warned(frame)
    assert "2 of S2" in warned(frame.query("fleet != 'S2' or age < 3"))[0]
