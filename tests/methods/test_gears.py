import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from support import ends, flagged, said
from validation import design_based

from cpue_helpers import InputError, fishing_power, simulate, stock_size_index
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

    def log_powers(rows):
        model = smf.glm("catch ~ gear + C(pair)", rows, family=sm.families.Poisson(), offset=np.log(rows["effort"]))
        return model.fit().params[["gear[T.b]", "gear[T.c]"]].to_numpy()

    result, whole = fishing_power(frame, "A"), log_powers(frame)
    steps = np.array([log_powers(frame[frame["pair"] != pair]) - whole for pair in range(30)])
    assert_allclose(result.power["power"][1:], np.exp(whole), 1e-6)
    assert_allclose(result.covariance.iloc[1:, 1:], steps.T @ steps * 29 / 30, 0.02)
    assert_allclose(result.power["se_log"], np.sqrt(np.diag(result.covariance)))
    assert_allclose(result.effective_effort(frame)[:2], frame["effort"][:2] * result.power["power"][:2])


@pytest.mark.slow
def test_intervals_cover():
    rows = [
        fishing_power(simulate.paired_fishing(seed), "J hook").power.set_index("gear").loc["circle hook"]
        for seed in range(500)
    ]
    assert 0.9 <= np.mean([row["lower"] < CIRCLE_HOOK_POWER < row["upper"] for row in rows]) <= 0.99


def test_a_complete_change_of_gear_passes_the_whole_error_of_its_power_to_later_years():
    pairs = simulate.paired_fishing(1, 12)
    power = fishing_power(pairs, "J hook")
    new = power.power.set_index("gear").loc["circle hook"]
    sets = pd.DataFrame({"year": np.arange(6).repeat(2), "zone": [*"ab"] * 6, "catch": [2.0, 5] * 6, "effort": 1.0})
    sets["gear"] = np.where(sets["year"] < 3, "J hook", "circle hook")
    areas, late = pd.DataFrame({"zone": [*"ab"], "area": 1.0}), np.arange(6) >= 3
    result = stock_size_index(sets, areas, power=power, bootstrap=0)
    assert_allclose(result.index["index"], 7 / np.where(late, new["power"], 1))
    assert_allclose(result.covariance, np.outer(late, late) * new["se_log"] ** 2, 1e-4, 1e-12)
    assert_allclose(
        result.index["upper"][late], 7 / new["power"] * np.exp(stats.t.ppf(0.975, 11) * new["se_log"]), 1e-5
    )


def test_the_standard_gear_changes_neither_the_trend_nor_its_error():
    sets, zones, _ = simulate.longline(1)
    contrast = np.eye(30)[-1] - np.eye(30)[0]

    def trend(standard):
        result = stock_size_index(sets, zones, power=fishing_power(simulate.paired_fishing(1), standard), bootstrap=0)
        return contrast @ np.log(result.index["index"]), contrast @ result.covariance @ contrast

    assert_allclose(trend("J hook"), trend("circle hook"), 1e-4)


@pytest.mark.slow
def test_index_intervals_cover_after_a_change_of_gear_only_if_they_carry_its_error():
    coverage = design_based.two_gears(20).loc[["10 pairs", "40 pairs"]].mean()
    assert coverage["carried"] > 87 and coverage["ignored"] < 70


def test_one_gear_or_one_comparison_still_gives_an_index():
    sets, zones, _ = simulate.longline(1, two_gears=False)
    alone = stock_size_index(sets, zones, power=fishing_power(sets, "J hook", ["year", "zone"]), bootstrap=0)
    pd.testing.assert_frame_equal(alone.index, stock_size_index(sets, zones, bootstrap=0).index)
    power = fishing_power(simulate.paired_fishing(1, 1), "J hook")
    assert said(power, "may be too narrow") and power.power["se_log"].isna().sum() == 1
    assert stock_size_index(*simulate.longline(1)[:2], power=power, bootstrap=0).index["se_log"].between(0, 0.5).all()


def test_gears_that_never_met_are_refused():
    with pytest.raises(InputError, match="c never caught fish beside a"):
        fishing_power(pd.DataFrame({"pair": [1, 1, 2], "gear": [*"abc"], "catch": 1.0, "effort": 1.0}), "a")


def test_gears_that_clearly_differ_are_converted_unasked():
    sets, zones, truth = simulate.longline(1)
    default, named, never = (
        stock_size_index(sets, zones, bootstrap=0, **keys)
        for keys in ({}, {"standard_gear": "circle hook"}, {"standard_gear": "none"})
    )
    pd.testing.assert_frame_equal(default.index, named.index)
    assert said(default, "converted to that of circle hook") and not default.flags
    errors = [abs(np.log(ends(each) * truth.iloc[0] / truth.iloc[-1])) for each in (default, never)]
    assert errors[0] < errors[1] - 0.15 and flagged(never) == {"gears not converted"}


def test_gears_of_equal_power_and_records_without_a_gear_are_left_as_they_are():
    sets, zones, _ = simulate.longline(1)
    equal = sets.assign(catch=sets["catch"] / np.where(sets["gear"] == "J hook", 1, CIRCLE_HOOK_POWER))
    assert stock_size_index(equal, zones, bootstrap=0).gears is None
    gaps = stock_size_index(sets.assign(gear=sets["gear"].mask(sets.index % 9 == 0)), zones, bootstrap=0)
    assert len(gaps.sets) == len(sets) and "gears not converted" in flagged(gaps)


def test_paired_trials_that_cannot_be_applied_are_refused():
    (sets, zones, _), trials = simulate.longline(1), simulate.paired_fishing(1)
    with pytest.raises(InputError, match="no gear to convert"):
        stock_size_index(sets.drop(columns="gear"), zones, standard_gear="J hook", paired=trials)
    with pytest.raises(InputError, match="needs `standard_gear`"):
        stock_size_index(sets, zones, paired=trials)


def by_species():
    """Simulated trials with a row for each species that was caught, and the same with a column for each."""
    rng, wide = np.random.default_rng(1), simulate.paired_fishing(1, 30)
    is_circle = wide["gear"] == "circle hook"
    wide = wide.assign(swordfish=rng.poisson(np.where(is_circle, 3, 1)), shark=wide.pop("catch") / (1 + is_circle))
    return wide.melt(["pair", "gear", "effort"], var_name="species", value_name="catch").query("catch > 0"), wide


def power_of(result):
    return result.power.set_index("gear").loc["circle hook"].astype(float)


@pytest.mark.parametrize("target", [["swordfish"], ["swordfish", "shark"]])
def test_target_sums_the_species_of_a_trial_and_restores_its_zeros(target):
    trials, wide = by_species()
    expected = power_of(fishing_power(wide.assign(catch=wide[target].sum(axis=1)), "J hook"))
    assert_allclose(power_of(fishing_power(trials, "J hook", target=target)), expected)
    renamed = trials.rename(columns={"pair": "Trial"})
    assert_allclose(power_of(fishing_power(renamed, "J hook", target=target, columns={"pair": "Trial"})), expected)
    sets, zones, _ = simulate.longline(1)
    sets = pd.concat([sets.assign(haul=sets.index, species=name) for name in ("swordfish", "shark")])
    stock = stock_size_index(sets, zones, target=target, paired=trials, standard_gear="J hook", bootstrap=0)
    assert_allclose(power_of(stock.gears), expected)


def test_trials_of_several_species_are_refused_and_their_lost_zeros_flagged():
    (sets, zones, _), trials = simulate.longline(1), by_species()[0]
    with pytest.raises(InputError, match="several values of 'species'.*`target`"):
        fishing_power(trials, "J hook")
    keys = {"paired": trials, "standard_gear": "J hook", "bootstrap": 0}
    with pytest.raises(InputError, match="several values of 'species'.*`paired_where`"):
        stock_size_index(sets, zones, **keys)
    assert "pairs incomplete" in flagged(stock_size_index(sets, zones, paired_where={"species": "swordfish"}, **keys))
