"""The index in the records' units, and a delta model's parts: against closed forms, predictions and the truth."""

import io

import numpy as np
import pandas as pd
import pytest

from cpue_helpers import standardize

KEYS = {"refits": False, "quiet": True}
YEARS, SIZES = np.arange(2010, 2016), pd.DataFrame({"area": list("ABC"), "size": [1200.0, 300.0, 4500.0]})
FAMILIES = ["delta-gamma", "delta-lognormal", "poisson-link-gamma", "poisson-link-lognormal", "tweedie"]


def logbook(seed=1, n=900):
    rng = np.random.default_rng(seed)
    tows = pd.DataFrame({"year": rng.choice(YEARS, n), "area": rng.choice(list("ABC"), n), "boat": rng.choice(6, n)})
    tows = tows.assign(effort=rng.uniform(1, 4, n), vessel="V" + tows["boat"].astype(str))
    mean = 10 * tows["effort"] * np.exp(0.2 * tows["boat"] - 0.1 * (tows["year"] - 2010) + 0.5 * (tows["area"] == "A"))
    return tows.assign(catch=rng.gamma(3, mean / 3) * (rng.random(n) < 0.55 + 0.05 * tows.pop("boat")))


def test_a_model_of_year_alone_gives_each_years_means_and_their_textbook_errors():
    tows = logbook().drop(columns="effort")
    fit = standardize(tows[["year", "catch"]], [], "delta-gamma", **KEYS)
    caught, positive = (tows["catch"] > 0).groupby(tows["year"]), tows.query("catch > 0").groupby("year")["catch"]
    np.testing.assert_allclose(fit.index["estimate"], tows.groupby("year")["catch"].mean(), rtol=1e-6)
    np.testing.assert_allclose(fit.parts[["encounter", "positive"]].T, [caught.mean(), positive.mean()], rtol=1e-6)
    p, n = caught.mean(), caught.size()
    odds = p / (1 - p) * np.exp(1.96 / np.sqrt(n * p * (1 - p)))
    np.testing.assert_allclose(fit.parts["encounter_upper"], odds / (1 + odds), rtol=5e-3)
    errors = tows.groupby("year")["catch"].sem() / tows.groupby("year")["catch"].mean()
    np.testing.assert_allclose(fit.index["estimate_se_log"], errors, rtol=0.15)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_estimate_is_the_mean_prediction_summed_by_size(family):
    tows = logbook()
    fit = standardize(tows, ["year:area", "factor(vessel)"], family, areas=SIZES, **KEYS)
    rows = tows[["vessel"]].merge(SIZES, how="cross").merge(pd.DataFrame({"year": YEARS}), how="cross")
    effort = np.exp(np.log(tows["effort"]).mean())
    rates = fit.predict(rows.drop(columns="size").assign(effort=effort))["mean"] / effort
    expected = (rates * rows["size"]).groupby(rows["year"]).sum() / len(tows)
    np.testing.assert_allclose(fit.index["estimate"], expected, rtol=1e-4)
    assert np.ptp(np.log(fit.index["estimate"] / fit.index["index"])) < 1e-9
    if family != "tweedie":
        product = fit.parts["encounter"] * fit.parts["positive"] * SIZES["size"].sum()
        np.testing.assert_allclose(product, expected, rtol=1e-4)
        assert fit.parts["encounter"].mean() == pytest.approx((tows["catch"] > 0).mean(), abs=0.04)
    assert (fit.parts is None) == (family == "tweedie")


def test_areas_without_sizes_give_a_mean_and_creep_divides_it():
    tows = logbook().drop(columns="effort")
    equal = standardize(tows, ["year:area"], "delta-gamma", areas="equal", creep=2, **KEYS)
    rates = tows["catch"].groupby([tows["year"], tows["area"]]).mean().unstack()
    np.testing.assert_allclose(equal.index["estimate"] * equal.index["creep_factor"], rates.mean(axis=1), rtol=1e-5)
    np.testing.assert_allclose(equal.parts["encounter"] * equal.parts["positive"], equal.index["estimate"])


def test_years_in_which_all_or_none_caught_have_exact_limits():
    tows = logbook()[["year", "catch"]]
    tows["catch"] = (tows["catch"] + (tows["year"] == 2011)) * (tows["year"] != 2013)
    fit = standardize(tows, [], "delta-gamma", **KEYS)
    parts, index = fit.parts.set_index("year"), fit.index.set_index("year")
    assert parts["encounter_lower"][2011] ** index["n"][2011] == pytest.approx(0.025)
    assert (1 - parts["encounter_upper"][2013]) ** index["n"][2013] == pytest.approx(0.025)
    assert index["estimate"][2013] == 0 and np.isnan([index["estimate_se_log"][2013], parts["positive"][2013]]).all()


@pytest.mark.parametrize("step", ["year", "quarter"])
def test_rates_that_one_vessel_fills_are_not_published(step):
    tows = logbook(n=2400).assign(month=lambda table: table.index % 12 + 1)
    thin = (tows["year"] == 2012) & ((tows["month"] <= 3) | (step == "year"))
    fit = standardize(tows.assign(vessel=tows["vessel"].mask(thin, "V1")), [], "delta-gamma", step=step, **KEYS)
    shown = fit.presentation.published
    files = {k: v for topic in ("index", "parts") for each in shown.exhibits(topic) for k, v in each.contents().items()}
    index, parts = (pd.read_csv(io.BytesIO(files[f"{name}.csv"])) for name in ("index", "parts"))
    assert index["year"][index["estimate"].isna()].tolist() == [2012] and index["index"].notna().all()
    assert parts["year"][parts["positive_upper"].isna()].tolist() == [2012] and "figures/parts.png" in files
    assert fit.index["estimate"].notna().all() and "withheld, as" not in str(shown.summary())
