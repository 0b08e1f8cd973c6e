"""A year without a catch is an observation: its index is zero, with an upper limit, and it is exported."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cpue_helpers as cpue
from cpue_helpers import standardize

FAMILIES = ["poisson", "negative-binomial", "tweedie", "delta-gamma", "delta-lognormal", "poisson-link-gamma"]


def collapse(seed=1, rate=0.5, records=60):
    """Simulated counts in two zones, of a stock that is gone from 2018."""
    rng, year = np.random.default_rng(seed), np.repeat(np.arange(2010, 2021), records)
    frame = pd.DataFrame({"year": year, "vessel": rng.choice(list("abcd"), len(year))})
    frame = frame.assign(zone=rng.choice(["east", "west"], len(year)), effort=rng.uniform(1, 5, len(year)))
    return frame.assign(catch=1.0 * rng.poisson(rate * frame["effort"] * rng.gamma(4, 0.25, len(year))) * (year < 2018))


def fit(frame, terms=(), family="poisson", **keys):
    return standardize(frame, terms, family, refits=False, **keys)


def test_poisson_limits_are_the_exact_ones():
    """No count in an effort E has the chance exp(-rate x E)."""
    frame = collapse()
    totals = frame.groupby("year")[["catch", "effort"]].sum()
    scale = np.exp(np.log(totals["catch"][:8] / totals["effort"][:8]).mean())
    index = fit(frame).index.set_index("year")
    assert (index.loc[2018:, ["index", "lower"]] == 0).all(axis=None) and index["upper_50"][:8].isna().all()
    assert_allclose(index["upper"][8:], np.log(40) / totals["effort"][8:] / scale, 1e-6)
    assert_allclose(index["upper_50"][8:], np.log(2) / totals["effort"][8:] / scale, 1e-6)


@pytest.mark.parametrize("rate", [0.5, 50])
def test_a_delta_models_limit_is_the_exact_binomial_one(rate):
    """With equal efforts, n empty records have the chance (1 - p)^n. At the higher rate no other year has a zero."""
    frame = collapse(rate=rate).assign(effort=1.0)
    caught = frame[frame["year"] < 2018].groupby("year")["catch"]
    size = caught.agg(lambda catch: catch[catch > 0].mean())[-5:].median()
    upper = fit(frame, family="delta-gamma").index["upper"].iloc[-1]
    assert upper == pytest.approx((1 - 0.025 ** (1 / 60)) * size / np.exp(np.log(caught.mean()).mean()), 1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_limit_is_alike_in_every_family_and_depends_on_no_unit_or_order(family):
    frame = collapse()
    index = fit(frame, "factor(vessel)", family).index
    assert (index["upper"][8:] / fit(frame).index["upper"][8:]).between(0.9, 2.2).all()
    other = frame.assign(effort=frame["effort"] * 60, vessel=frame["vessel"].map(dict(zip("abcd", "zyxw"))))
    other = fit(other.sample(frac=1, random_state=1), "factor(vessel)", family).index
    assert_allclose(other[["upper", "upper_50"]], index[["upper", "upper_50"]], 1e-3)


def test_the_finding_and_the_exports_count_the_empty_years(tmp_path):
    result = fit(collapse(), creep=2)
    index, (ratio, lower, upper) = result.index, result.ratio(2020)
    assert ratio == lower == 0 and upper == pytest.approx(index["upper"][10] / index["index"][0], 0.03)
    assert "the index in 2020 is 0% of that in 2010 (nothing was caught; upper 95% limit" in result.finding
    cpue.publish(result, tmp_path)
    values, errors = (pd.read_csv(tmp_path / f"exports/jabba_{name}.csv")["index"] for name in ("cpue", "se"))
    positive = index["upper_50"].fillna(index["index"])
    assert_allclose(values, positive / positive.mean())
    assert_allclose((positive * np.exp(1.96 * errors))[8:], index["upper"][8:], 1e-3)
    assert len(pd.read_csv(tmp_path / "exports/spict.csv")) == 11
    for name in ("ss3_index.txt", "README.txt"):
        assert "Nothing was caught in 2018-2020" in (tmp_path / "exports" / name).read_text(encoding="utf-8")
    with pytest.raises(cpue.InputError, match="Nothing was caught in 2019"):
        result.ratio(2020, to=2019)


def test_a_region_that_caught_nothing_has_a_limit_from_its_own_records():
    frame = collapse().query("year < 2018")
    frame.loc[(frame["year"] == 2017) & (frame["zone"] == "east"), "catch"] = 0
    areas = pd.DataFrame({"zone": ["east", "west"], "size": [3.0, 1.0]})
    east = fit(frame, "year:zone", areas=areas, regions="zone").regions.query("region == 'east'").set_index("year")
    totals = frame.query("zone == 'east'").groupby("year")[["catch", "effort"]].sum()
    scale = east["index"][2010] * totals["effort"][2010] / totals["catch"][2010]
    assert east["index"][2017] == 0
    assert east["upper"][2017] == pytest.approx(np.log(40) / totals["effort"][2017] * scale, 1e-5)


def test_a_year_fished_only_by_vessels_that_never_catch_has_no_limit_and_is_not_exported(tmp_path):
    frame = collapse().query("year < 2019")
    result = fit(frame.assign(vessel=frame["vessel"].mask(frame["year"] == 2018, "new")), "factor(vessel)")
    assert np.isnan(result.index["upper"].iloc[-1])
    cpue.publish(result, tmp_path)
    assert "leave out 2018" in (tmp_path / "exports/README.txt").read_text(encoding="utf-8")
