import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from cpue_helpers import InputError, fishing_power, simulate
from cpue_helpers.simulate.fishery import CIRCLE_HOOK_POWER


def test_a_chain_of_gears_equals_a_poisson_model_with_an_effect_for_each_pair():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(
        {
            "pair": np.arange(60) // 2,
            "gear": [*"ab" * 15, *"bc" * 15],
            "effort": rng.uniform(1, 3, 60),
            "catch": rng.gamma(2, 20, 60),
        }
    )
    fit = smf.glm("catch ~ gear + C(pair)", frame, family=sm.families.Poisson(), offset=np.log(frame["effort"]))
    fit = fit.fit(cov_type="cluster", cov_kwds={"groups": frame["pair"], "use_correction": False})
    result, names = fishing_power(frame, "A"), ["gear[T.b]", "gear[T.c]"]
    assert_allclose(result.power["power"][1:], np.exp(fit.params[names]), 1e-6)
    assert_allclose(result.power["se_log"][1:], fit.bse[names] * np.sqrt([30 / 29, 15 / 14]), 1e-5)
    assert_allclose(result.effective_effort(frame)[:2], frame["effort"][:2] * result.power["power"][:2])


def test_intervals_cover():
    rows = [
        fishing_power(simulate.paired_fishing(seed), "J hook").power.set_index("gear").loc["circle hook"]
        for seed in range(150)
    ]
    assert 0.88 <= np.mean([row["lower"] < CIRCLE_HOOK_POWER < row["upper"] for row in rows]) <= 0.99


def test_gears_that_never_met_are_refused():
    with pytest.raises(InputError, match="c never caught fish beside a"):
        fishing_power(pd.DataFrame({"pair": [1, 1, 2], "gear": [*"abc"], "catch": 1.0, "effort": 1.0}), "a")
