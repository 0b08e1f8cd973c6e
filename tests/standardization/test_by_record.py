"""predict, residuals and simulate: against statsmodels, mgcv and closed forms, on a filtered and shuffled frame."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats
from support import SAME_METHOD, r, values
from validation.simulations import FAMILIES

from cpue_helpers import CpueWarning, InputError, read_table, simulate, standardize

TERMS, FORMULA = ["factor(area)", "log(depth)"], "C(year) + C(area) + np.log(depth)"
TRUE_TERMS = ["factor(area)", "factor(month)", "s(depth)", "factor(vessel)"]


def logbook(family, n=1500, seed=1):
    frame = simulate.logbook(seed, n, family, years=5, vessels=10)[0].drop(columns="date")
    frame = frame.query("depth > 45").sample(frac=1, random_state=seed)
    return frame.set_axis([f"tow {i}" for i in frame.index])


def by_statsmodels(frame, new, family, fit):
    """The log of the mean at new rows, and its variance."""
    model, logs = values(fit.model), np.log(frame["effort"])
    if family == "lognormal":
        found = smf.ols(f"np.log(catch / effort) ~ {FORMULA}", frame).fit()
        shift = found.ssr / len(frame) / 2
    else:
        kinds = {
            "gamma": lambda: sm.families.Gamma(sm.families.links.Log()),
            "poisson": sm.families.Poisson,
            "negative-binomial": lambda: sm.families.NegativeBinomial(alpha=1 / model["theta"]),
            "tweedie": lambda: sm.families.Tweedie(var_power=model["power"]),
        }
        scale = model["dispersion"] if family == "tweedie" else None
        found, shift = (
            smf.glm(f"catch ~ {FORMULA}", frame, family=kinds[family](), offset=logs).fit(tol=1e-12, scale=scale),
            0,
        )
    rows = np.asarray(smf.ols(f"effort ~ {FORMULA}", pd.concat([frame, new])).exog)[len(frame) :]
    return rows @ found.params + np.log(new["effort"]) + shift, np.einsum("ij,jk,ik->i", rows, found.cov_params(), rows)


@pytest.mark.parametrize("family", FAMILIES)
def test_predictions_are_those_of_statsmodels(family):
    frame = logbook(family)
    fit, new = (
        standardize(frame, TERMS, family),
        frame.iloc[::7].assign(effort=lambda d: 1.5 * d["effort"], depth=120.0),
    )
    positive = frame.query("catch > 0") if family.startswith("delta") else frame
    logs, variance = by_statsmodels(positive, new, family.removeprefix("delta-"), fit)
    if family.startswith("delta"):
        logit = smf.logit(f"I(1 * (catch > 0)) ~ {FORMULA} + np.log(effort)", frame).fit(disp=0).get_prediction(new)
        logs, variance = logs + np.log(logit.predicted), variance + (logit.se / logit.predicted) ** 2
    found = fit.predict(new)
    assert found.index.equals(new.index) and list(found) == ["mean", "se_log"]
    np.testing.assert_allclose(found["mean"], np.exp(logs), 2e-3 if "lognormal" in family else SAME_METHOD)
    np.testing.assert_allclose(found["se_log"], np.sqrt(variance), 1e-4)
    pd.testing.assert_frame_equal(fit.predict(), fit.predict(frame))


@pytest.mark.parametrize(
    ("terms", "formula"),
    [
        (["s(depth)", "re(vessel)"], 's(depth) + s(vessel, bs = "re")'),
        (["s(lon, lat)", "cyclic(month)"], 's(lon, lat, k = 30) + s(month, bs = "cc", k = 11)'),
        (["s(depth, by=half)"], "half + s(depth, by = half)"),
        (["log(depth):factor(half)", "half:area"], "half * area + half:log(depth)"),
        (["re(year:area)", "depth"], 'depth + s(year, area, bs = "re")'),
    ],
)
def test_predictions_of_each_kind_of_term_are_those_of_mgcv(terms, formula):
    frame = logbook("gamma", 2500).assign(half=lambda d: np.where(d["month"] % 2, "odd", "even"))
    script = f"""
        d$year <- factor(d$year)
        m <- gam(catch ~ year + {formula} + offset(log(effort)), Gamma(log), d, method = "REML",
                 knots = list(month = seq(1, 13, length = 11)))
        predict(m, d, se.fit = TRUE)"""
    theirs, ours = r(script, ["mgcv"], d=frame), standardize(frame, terms, "gamma").predict(frame)
    assert np.abs(np.log(ours["mean"].to_numpy()) - theirs["fit"]).max() < 0.25 * theirs["se.fit"].median()
    np.testing.assert_allclose(ours["se_log"], theirs["se.fit"], 0.05)


@pytest.mark.parametrize("family", ["gamma", "tweedie", "delta-gamma"])
def test_a_fields_predictions_sum_to_its_index_and_have_its_errors(family):
    frame, grid, _ = simulate.shifting_stock(1, 1500, family, years=4)
    frame = frame.sample(frac=0.9, random_state=1)
    fit = standardize(frame, ["field(x, y, time=ar1)"], family, grid=grid, knots=40, mesh_check=False)
    effort = np.exp(np.log(frame["effort"]).mean())
    totals = np.array([fit.predict(grid.assign(year=year, effort=effort))["mean"].sum() for year in fit.index["year"]])
    np.testing.assert_allclose(totals / stats.gmean(totals), fit.index["index_at_mode"], 1e-4)
    if not family.startswith("delta"):  # The selected inverse is another way to the same variances.
        posterior = fit.fitted.catch.fit.posterior
        assert (fit.predict()["se_log"] ** 2 >= 0.9 * posterior.variances).all()
        assert np.median(fit.predict()["se_log"] ** 2 / posterior.variances) == pytest.approx(1, abs=0.15)
    assert stats.kstest(fit.residuals(), "norm").statistic < 0.04
    assert fit.simulate(200).mean(axis=1).sum() == pytest.approx(fit.predict()["mean"].sum(), 0.02)


def test_a_new_level_is_refused_for_a_factor_and_average_for_a_random_effect():
    frame = logbook("gamma")
    new = frame.head(3).assign(vessel="Newcomer")
    with pytest.raises(InputError, match=r"no vessel Newcomer.*re\(vessel\)"):
        standardize(frame, ["factor(vessel)"], "gamma").predict(new)
    fit = standardize(frame, ["re(vessel)"], "gamma")
    every = pd.concat([fit.predict(new.assign(vessel=name))["mean"] for name in frame["vessel"].unique()], axis=1)
    np.testing.assert_allclose(fit.predict(new)["mean"], stats.gmean(every, axis=1), 1e-6)
    for change, message in (
        ({"year": 2030}, "no year 2030. It covers 1996-2000"),
        ({"effort": "long"}, "not a number"),
    ):
        with pytest.raises(InputError, match=message):
            fit.predict(new.assign(**change))
    with pytest.raises(InputError, match="no column 'effort' in the new rows"):
        fit.predict(new.drop(columns="effort"))


def test_rows_keep_their_labels_through_gaps_repeats_headers_and_seasons():
    frame = logbook("delta-gamma").rename(columns={"effort": "hours", "depth": "Tiefe"})
    frame = frame.assign(Tiefe=frame["Tiefe"].mask(np.arange(len(frame)) % 50 == 0)).set_axis(
        np.arange(len(frame)) // 2
    )
    known = frame["Tiefe"].notna().to_numpy()
    fit = standardize(
        read_table(frame, columns={"effort": "hours", "depth": "Tiefe"}), TERMS, "delta-gamma", step="quarter"
    )
    for found in (fit.predict(), fit.residuals(), fit.simulate(2)):
        assert found.index.equals(frame.index[known])
    again = fit.predict(frame)
    assert again.index.equals(frame.index) and again["mean"].notna().to_numpy().tolist() == known.tolist()
    np.testing.assert_allclose(again["mean"][known], fit.predict()["mean"])


def distribution(fit, mean):
    """Of the catch, or of the positive catch, given its mean."""
    model, family = values(fit.model), fit.fitted.family.removeprefix("delta-")
    spread = fit.fitted.catch.family.dispersion
    return {
        "lognormal": lambda: stats.lognorm(np.sqrt(spread), scale=mean * np.exp(-spread / 2)),
        "gamma": lambda: stats.gamma(1 / spread, scale=mean * spread),
        "poisson": lambda: stats.poisson(mean),
        "negative-binomial": lambda: stats.nbinom(model["theta"], model["theta"] / (model["theta"] + mean)),
    }[family]()


@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "tweedie"])
def test_each_residual_lies_in_its_catchs_jump_of_the_distribution(family):
    frame = logbook(family)
    fit, catch = standardize(frame, TERMS, family), frame["catch"]
    p = 1.0
    if family.startswith("delta"):
        p = smf.logit(f"I(1 * (catch > 0)) ~ {FORMULA} + np.log(effort)", frame).fit(disp=0).predict(frame)
    own = distribution(fit, fit.predict()["mean"] / p)
    high = 1 - p + p * own.cdf(catch)
    low = np.where(catch > 0, 1 - p + p * own.cdf(catch - 1) if fit.fitted.catch.family.counts else high, 0)
    place = special.ndtr(fit.residuals())
    assert place.index.equals(frame.index) and ((low - 1e-5 < place) & (place < high + 1e-5)).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_residuals_are_normal_under_the_true_model_and_draws_have_its_moments(family):
    frame = logbook(family, 4000)
    fit = standardize(frame, TRUE_TERMS, family)
    assert stats.kstest(fit.residuals(), "norm").pvalue > 0.01
    draws, mean = fit.simulate(300), fit.predict()["mean"]
    assert draws.shape == (len(frame), 300) and draws.index.equals(frame.index)
    assert (draws.mean(axis=1) / mean).mean() == pytest.approx(1, abs=0.01)
    assert (draws == 0).mean(axis=None) == pytest.approx((frame["catch"] == 0).mean(), abs=0.015)
    own = fit.fitted.catch.family
    if family == "tweedie":
        variance = own.dispersion * mean**own.power
    else:
        p = (draws > 0).mean(axis=1) if family.startswith("delta") else 1.0
        variance = p * distribution(fit, mean / p).moment(2) - mean**2
    assert (draws.var(axis=1) / variance).mean() == pytest.approx(1, abs=0.04)


def test_seeds_repeat_and_the_order_of_rows_does_not_matter():
    frame = logbook("delta-gamma")
    fit, other = (standardize(each, ["s(depth)", "area"], "delta-gamma") for each in (frame, frame.sort_index()))
    np.testing.assert_allclose(other.residuals(3)[frame.index], fit.residuals(3), atol=1e-4)
    np.testing.assert_allclose(other.simulate(2, 3).loc[frame.index], fit.simulate(2, 3), 1e-4)
    assert not fit.residuals(3).equals(fit.residuals(4)) and not fit.simulate(2, 3).equals(fit.simulate(2, 4))
    with pytest.raises(InputError, match="at least 1"):
        fit.simulate(0)


def test_a_weighted_record_varies_less():
    frame = logbook("gamma").assign(tows=lambda d: 1 + 8 * (d["month"] % 2))
    draws = standardize(frame, TERMS, "gamma", weights="tows").simulate(400)
    spread = (draws.var(axis=1) / draws.mean(axis=1) ** 2).groupby(frame["tows"]).mean()
    assert spread[1] / spread[9] == pytest.approx(9, 0.05)


def test_new_rows_may_be_as_raw_as_the_logbook_was():
    raw = simulate.logbook(1, 600, years=3)[0].drop(columns=["year", "month"]).rename(columns={"date": "päivä"})
    raw["päivä"] = raw["päivä"].astype(str)
    fit = standardize(raw, ["s(depth)", "factor(month)"], "tweedie", columns={"date": "päivä"})
    some = raw.sample(5, random_state=1)
    pd.testing.assert_frame_equal(fit.predict(some), fit.predict().loc[some.index])
    with pytest.warns(CpueWarning, match="is held constant in 5 rows"):
        beyond = fit.predict(some.assign(depth=9000))
    pd.testing.assert_frame_equal(beyond, fit.predict(some.assign(depth=raw["depth"].max())))
    with pytest.raises(InputError, match="takes a DataFrame"):
        fit.predict("new.csv")
    with pytest.raises(InputError, match="seed"):
        fit.residuals(seed=-1)
