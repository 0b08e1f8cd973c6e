"""A model has every record that it can use, and its tables and counts describe those records."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import said

import cpue_helpers as cpue
from cpue_helpers import standardize


def decline(n=900):
    """Simulated tows. Depth affects their catches, and temperature does not."""
    rng = np.random.default_rng(2)
    frame = pd.DataFrame({"year": rng.integers(2008, 2018, n), "vessel": rng.choice(list("abcde"), n)})
    frame = frame.assign(effort=rng.uniform(1, 6, n), depth=rng.uniform(50, 300, n), sst=rng.normal(12, 1, n))
    mean = frame["effort"] * np.exp(frame["depth"] / 150 - 0.12 * (frame["year"] - 2008))
    return frame.assign(catch=mean * rng.gamma(3, 1 / 3, n))


@pytest.mark.parametrize("family", ["gamma", "delta-gamma"])
def test_a_rejected_candidate_costs_no_rows(family):
    frame = decline()
    frame["catch"] *= (np.arange(len(frame)) % 5 > 0) if family != "gamma" else 1
    frame["sst"] = frame["sst"].where(frame["year"] < 2012)
    result = standardize(frame, [], family, select={"candidates": ["depth", "sst"]}, refits=False)
    plain = standardize(frame, ["depth"], family, encounter_terms=[], refits=False)
    assert result.n == len(frame) and not said(result, "left out") and not said(result, "sst is")
    assert_allclose(result.index[["index", "se_log"]], plain.index[["index", "se_log"]], 1e-6)
    assert f"the {frame['sst'].count():,} records that have them all" in result.exhibits("selection")[-1].text()


def test_the_data_by_year_and_the_counts_are_of_the_fitted_rows(tmp_path):
    frame = decline()
    frame.loc[(frame["year"] == 2010) & (frame["vessel"] != "a"), "effort"] = np.nan
    frame.loc[frame.index[:50], "depth"] = np.nan
    result = standardize(frame, ["depth"], "gamma", refits=False, confidential=False)
    cpue.publish(result, tmp_path)
    table, fitted = pd.read_csv(tmp_path / "data_by_year.csv"), frame.dropna().groupby("year")
    assert_allclose(table[["catch", "effort"]], fitted[["catch", "effort"]].sum())
    assert list(table["records"]) == list(result.index["n"]) and list(table["vessels"]) == list(fitted.vessel.nunique())
    assert f"{result.n:,} records" in result.by_year[1].evidence
    assert result.turnover[0].sum(axis=None) == result.n
