"""Converting between a survey's ships."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from validation.tables import AREAS, two_ships

import cpue_helpers as cpue
from cpue_helpers import InputError

HAULS = two_ships(1)
IS_NEW = HAULS["vessel"] == "Tern"


def survey(hauls=HAULS, **conversion):
    return cpue.survey_index(hauls, AREAS, conversion=conversion or None, quiet=True)


def test_a_given_factor_divides_the_catches_and_adds_its_error_by_the_delta_method():
    result = survey(factors={"Tern": {"factor": 2, "cv": 0.1}})
    plain = survey(HAULS.assign(catch=HAULS["catch"] / (1 + IS_NEW)))
    new = survey(HAULS.assign(catch=HAULS["catch"] / 2 * IS_NEW)).index["total"]
    assert_allclose(result.index["total"], plain.index["total"])
    assert_allclose(result.index["variance"], plain.index["variance"] + new**2 * np.log(1.01))
    assert_allclose(result.covariance.loc[2019, 2020], np.log(1.01))
    assert result.covariance.loc[2011, 2020] == 0 and plain.covariance is None
    assert_allclose(np.diag(result.covariance), result.index["se_log"] ** 2)


def test_an_estimated_factor_is_that_of_a_poisson_regression_and_the_standard_is_the_latest_ship():
    cells = HAULS.assign(cell=HAULS["year"].astype(str) + HAULS["stratum"], density=HAULS["catch"] / HAULS["effort"])
    fit = smf.glm("density ~ cell + vessel", cells, family=sm.families.Poisson()).fit()
    factors = survey(by="vessel").conversion.factors.set_index("vessel")["factor"]
    assert_allclose(factors[["Skua", "Tern"]], [np.exp(-fit.params["vessel[T.Tern]"]), 1], rtol=1e-6)
    ratio = survey(standard="skua").index["total"] / survey(by="vessel").index["total"]
    assert_allclose(ratio, factors["Skua"])


def test_the_flags_fix_converts_and_a_report_hides_the_ships():
    (flag,) = survey().flags
    result = survey().update(**flag.fix, quiet=True)
    assert flag.name == "catchability changed" and not result.flags
    assert result.index["total"].iloc[-3:].mean() / result.index["total"].iloc[:3].mean() == pytest.approx(1, abs=0.3)
    shown = result.update(conversion={"standard": "Tern"}).presentation.published
    files = b"".join(text for each in shown.exhibits("index")[1:] for text in each.contents().values())
    assert b"factor" in files and b"Tern" not in files and b"Skua" not in files
    assert "Tern" not in str(shown.disclosure.settings({"conversion": {"factors": {"Tern": 2}}}))


def test_ships_that_never_met_are_flagged_and_need_given_factors():
    apart = HAULS.assign(vessel=np.where(HAULS["year"] < 2016, "Skua", "Tern"))
    assert "nothing links" in survey(apart).flags[0].evidence
    with pytest.raises(InputError, match="`factors` from a calibration"):
        survey(apart, by="vessel")
    assert "too narrow" in " ".join(survey(apart, factors={"Tern": 2}).warnings)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"factors": {"Turn": 2}}, "Did you mean 'Tern'"),
        ({"factors": {"Tern": 0}}, "factor"),
        ({"factors": {"Tern": 2}, "standard": "Tern"}, "none for that one"),
        ({"by": "net"}, "no column for 'net'"),
        ({"by": "year"}, "cannot be by year"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        survey(**keys)


def test_any_label_will_do_under_its_header():
    nets = HAULS.rename(columns={"vessel": "Net type"}).replace({"Skua": 36, "Tern": 47})
    pd.testing.assert_series_equal(
        survey(nets, by="net type", standard=47).index["variance"], survey(by="vessel").index["variance"]
    )
