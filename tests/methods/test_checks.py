"""The checks of notebooks 02 to 08: each fires on its fault, and is quiet without it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import check_of, flagged, mended, said, values

import cpue_helpers as cpue
from cpue_helpers import simulate
from cpue_helpers.core.check_titles import title

TOWS, STRATA, BIOMASS = simulate.survey(1)
TOWS = TOWS.assign(effort=TOWS["width"] * TOWS["distance"] / 1000)
PLAIN = TOWS.drop(columns=["width", "distance"])
SURVEY = cpue.survey_index(PLAIN, STRATA)
SETS, ZONES, TRUE_INDEX = simulate.longline(1, two_gears=False)
RICH = SETS["zone"].isin(["Z1", "Z2"])
DRIFTING = SETS.assign(catch=SETS["catch"] * np.where(RICH, 0.95 ** (SETS["year"] - 2025), 1))


def changed(frame, rows, **factors):
    return frame.assign(**{name: frame[name].mask(frame.eval(rows), frame[name] * by) for name, by in factors.items()})


@pytest.mark.slow
def test_clean_surveys_longlines_and_landings_are_seldom_flagged():
    found = [cpue.survey_index(*simulate.survey(seed)[:2]) for seed in range(12)]
    found += [cpue.stock_size_index(*simulate.longline(seed, two_gears=False)[:2], bootstrap=0) for seed in range(12)]
    found += [cpue.ratio_estimators(simulate.logbook(seed, 1500, "gamma", years=6)[0], "year") for seed in range(6)]
    assert np.mean([bool(flagged(result)) for result in found]) <= 0.1 and not flagged(SURVEY)


@pytest.mark.parametrize(
    ("hauls", "area"),
    [
        (PLAIN.assign(effort=PLAIN["effort"] * 100).rename(columns={"effort": "Effort (ha)"}), "area (km2)"),
        (PLAIN.assign(effort=PLAIN["effort"] * 1e6).rename(columns={"effort": "effort [m²]"}), "area (sq. km)"),
        (
            TOWS.drop(columns="effort")
            .assign(distance=TOWS["distance"] * 1000)
            .rename(columns={"distance": "distance (m)"}),
            "area",
        ),
        (TOWS.drop(columns="effort").assign(width=TOWS["width"] * 10).rename(columns={"width": "width (dm)"}), "area"),
        (
            PLAIN.assign(catch=PLAIN["catch"] / PLAIN.pipe(lambda d: d["effort"] * 100))
            .drop(columns="effort")
            .rename(columns={"catch": "catch (kg/ha)"}),
            "area (km2)",
        ),
        (
            TOWS.drop(columns=["effort", "distance"]).assign(
                **{"hours (min)": TOWS["distance"] / 1.852 / 3 * 60, "speed": 3}
            ),
            "area",
        ),
    ],
)
def test_units_in_headers_are_honoured(hauls, area):
    result = cpue.survey_index(hauls, STRATA.rename(columns={"area": area}))
    assert_allclose(result.index["total"], SURVEY.index["total"])
    assert not flagged(result)


def test_strata_in_another_unit_and_a_unit_that_is_unknown():
    miles = STRATA.assign(area=STRATA["area"] / 1.852**2).rename(columns={"area": "area (nm2)"})
    assert_allclose(cpue.survey_index(TOWS.drop(columns="effort"), miles).index["total"], SURVEY.index["total"])
    with pytest.raises(cpue.InputError, match="'cables', which is not a known unit of length"):
        cpue.survey_index(TOWS.drop(columns="effort").rename(columns={"distance": "distance (cables)"}), STRATA)


@pytest.mark.parametrize(
    ("hauls", "strata", "name", "words"),
    [
        (TOWS.drop(columns="effort").assign(width=TOWS["width"] * 10), STRATA, "units in doubt", "width: dm"),
        (PLAIN.rename(columns={"effort": "effort (ha)"}), STRATA, "units in doubt", "give no unit"),
        (
            PLAIN.assign(effort=PLAIN["effort"] * 100),
            STRATA.rename(columns={"area": "area (km2)"}),
            "units in doubt",
            "sweep",
        ),
        (PLAIN.assign(effort=PLAIN["effort"] * 1e6), STRATA, "units in doubt", "times the whole area"),
        (changed(PLAIN, "year > 2015", effort=100), STRATA, "step in effort", "100-fold in 2017"),
        (changed(PLAIN, "year > 2015", catch=0.001), STRATA, "step in catch", "in 2017"),
        (PLAIN.query("year > 2010 or catch > 0"), STRATA, "step in zeros", "in 2011"),
        (changed(PLAIN, "year > 2015 and catch == 0", catch=np.nan), STRATA, "blank catches", "blank_catch"),
        (changed(PLAIN, "year == 2025 and catch > 30", effort=np.nan), STRATA, "rows lost", "caught unlike"),
        (PLAIN.assign(catch=PLAIN["catch"].mask(PLAIN["haul"] % 400 == 0, 8888)), STRATA, "code in catch", "8888"),
        (changed(PLAIN, "haul == 1900", catch=2000), STRATA, "one haul dominates", "2025"),
        (PLAIN.drop(columns="haul").assign(sex=["F", "M"] * (len(PLAIN) // 2)), STRATA, "hauls repeated", "'sex'"),
        (pd.concat([PLAIN, PLAIN.query("year == 2025")]), STRATA, "rows repeated", "entered twice"),
        (
            PLAIN.assign(haul=PLAIN.groupby("stratum").ngroup() * 10 + PLAIN["haul"] % 10),
            STRATA,
            "hauls repeated",
            "[ship, haul]",
        ),
        (PLAIN.query("stratum != 'North Shelf'"), STRATA, "strata unsampled", "No year's total"),
        (PLAIN.drop_duplicates(["year", "stratum"]), STRATA, "single hauls", "borrows"),
    ],
)
def test_faults_of_a_survey(hauls, strata, name, words):
    result = cpue.survey_index(hauls, strata)
    assert any(c.name == name and c.outcome == "flagged" and words in c.message for c in result.review)
    assert result.index["flag"].str.contains(name).any() and "flagged" in result.finding


def test_doors_far_apart_are_possible_and_a_lone_slip_blames_no_unit():
    doors = TOWS.drop(columns="effort").assign(width=np.linspace(60, 129, len(TOWS)))
    assert not cpue.survey_index(doors.sample(frac=1, random_state=1).assign(width=doors["width"].array), STRATA).flags
    twin_rig = doors.assign(width=180.0)
    assert not cpue.survey_index(twin_rig, STRATA, units={"width": "m"}).flags
    slip = check_of(cpue.survey_index(changed(doors, "haul == 1900", width=10), STRATA), "impossible tows")
    assert slip.years == (2025,) and "unit" not in slip.remedy


@pytest.mark.parametrize(
    ("hauls", "name"),
    [
        (changed(PLAIN, "year > 2015 and catch == 0", catch=np.nan), "blank catches"),
        (PLAIN.assign(catch=PLAIN["catch"].mask(PLAIN["haul"] % 400 == 0, 8888)), "code in catch"),
    ],
)
def test_a_surveys_fix_runs_and_has_its_size(hauls, name):
    result = cpue.survey_index(hauls, STRATA)
    assert not mended(result, name).flags and "refits" in result.kinds
    ratios = cpue.ratio_estimators(hauls, by="year")
    assert name not in flagged(ratios.update(**check_of(ratios, name).fix))


def test_a_surveys_cruises_are_not_taken_for_the_sexes_of_one_haul():
    hauls = pd.concat([PLAIN.assign(effort=0.02, cruise=cruise) for cruise in "ab"], ignore_index=True)
    catch = hauls["catch"] * (1 + hauls.index / 1e4)
    hauls = pd.concat([hauls.assign(sex=sex, catch=catch * share) for sex, share in (("F", 0.4), ("M", 0.6))])
    refit = mended(cpue.survey_index(hauls.query("cruise == 'a' or year > 2015"), STRATA), "hauls added together")
    assert refit.index["n"].iloc[-1] == 2 * SURVEY.index["n"].iloc[-1]


def test_the_rows_of_a_haul_are_summed():
    late = PLAIN.query("year > 2010")
    parts = [late.assign(catch=late["catch"] * share, sex=sex) for sex, share in (("F", 0.3), ("M", 0.7))]
    result = cpue.survey_index(pd.concat([PLAIN.query("year <= 2010"), *parts]), STRATA)
    pd.testing.assert_frame_equal(result.index, SURVEY.index)
    assert said(result, "several rows", "summed")


def test_haul_numbers_that_restart_are_not_taken_for_one_haul():
    result = cpue.survey_index(PLAIN.assign(haul=PLAIN["haul"] % 10), STRATA)
    pd.testing.assert_frame_equal(result.index, SURVEY.index)


def test_hauls_without_effort_are_left_out_whatever_they_caught():
    gap = (PLAIN["year"] == 2025) & (PLAIN["haul"] % 3 == 0)
    result = cpue.survey_index(PLAIN.assign(effort=PLAIN["effort"].mask(gap)), STRATA)
    assert_allclose(result.index["total"], cpue.survey_index(PLAIN[~gap], STRATA).index["total"])
    assert said(result, "2025", "bias")


def test_a_year_that_misses_a_stratum_is_compared_over_the_same_strata():
    result = cpue.survey_index(PLAIN.query("year < 2025 or stratum != 'North Bank'"), STRATA)
    without = cpue.survey_index(PLAIN.query("stratum != 'North Bank'"), STRATA.query("stratum != 'North Bank'")).index
    check, share = (
        check_of(result, "strata unsampled"),
        2400 * 1.6 / (simulate.stock.AREAS.eval("size * density")).sum(),
    )
    assert check.years == (2025,) and int(check.evidence.split("hold ")[1][:2]) == pytest.approx(100 * share, rel=0.15)
    assert_allclose(result.index[["common_total", "common_se_log"]], without[["total", "se_log"]])
    ratio = without["total"].iloc[-1] / without["total"].iloc[0]
    assert f"both years sampled, it is {ratio:.0%}" in result.finding

    index = pd.DataFrame({"year": BIOMASS.index, "index": BIOMASS.to_numpy(), "se_log": 0.05})
    fall = cpue.depletion(index, {"mean": 1, "sd": 0}, survey=result.index, reference_years=[1996], recent_years=[2025])
    assert fall.depletion.set_index("reading")["depletion"]["survey"] == pytest.approx(ratio, 1e-3)
    assert said(fall, "strata differ") and not flagged(fall)


@pytest.mark.parametrize(
    ("sets", "name"),
    [
        (DRIFTING, "trends differ by zone"),
        (SETS.assign(effort=SETS["effort"] ** 2 * 1.05 ** (SETS["year"] - 1996)), "catch not proportional to effort"),
        (SETS.assign(gear=np.where(SETS["year"] > 2010, "new", "old")), "gears not converted"),
        (changed(SETS, "year > 2015", effort=1000), "step in effort"),
        (changed(SETS, "year < 1998", catch=np.nan), "1996-1997 lost"),
        (SETS.query("year < 2025 or zone in ['Z8', 'Z9', 'Z10', 'Z11', 'Z12']"), "grounds unfished"),
        (SETS.query("year < 2005 or zone != 'Z1'"), "strata left out"),
    ],
)
def test_faults_of_a_stock_size_index(sets, name):
    result = cpue.stock_size_index(sets, ZONES, bootstrap=0)
    assert name in flagged(result) and result.index["flag"].str.contains(name).any()
    assert not flagged(cpue.stock_size_index(SETS, ZONES, bootstrap=0))


def test_converting_gears_leads_to_the_truth_and_drifting_zones_get_no_guessed_size():
    result = cpue.stock_size_index(simulate.longline(1)[0], ZONES, bootstrap=0, standard_gear="none")
    error = np.diff(np.log(TRUE_INDEX.to_numpy() / result.index["index"]).iloc[[0, -1]])[0]
    assert np.log1p(check_of(result, "gears not converted").change) == pytest.approx(error, abs=0.12)
    assert abs(error) > 0.15 and not mended(result, "gears not converted").flags
    check = check_of(cpue.stock_size_index(DRIFTING, ZONES, bootstrap=0), "trends differ by zone")
    assert check.outcome == "flagged" and np.isnan(check.change) and "would" not in check.evidence


def test_a_doubt_about_fishing_power_reaches_the_index():
    sets, zones, _ = simulate.longline(1)
    for pairs, expected in ((5, {"few comparisons of gears"}), (40, set())):
        power = cpue.fishing_power(simulate.paired_fishing(1, pairs), "J hook")
        assert flagged(cpue.stock_size_index(sets, zones, power=power, bootstrap=0)) == expected


def test_faults_of_a_ratio():
    trips = simulate.logbook(1, 1500, "delta-gamma", years=6)[0]
    assert set(cpue.ratio_estimators(trips, "year").estimates["flag"]) == {""}
    shifted = cpue.ratio_estimators(trips.assign(catch=trips["catch"] + 300), "year")
    assert set(shifted.estimates["flag"]) == {"catch not proportional to effort"}
    thin = cpue.ratio_estimators(trips.query("year < 2001 or index % 40 == 0"), "year").estimates
    assert set(thin["year"][thin["flag"] == "few catches"]) == {2001}
    assert "step in effort" in flagged(cpue.ratio_estimators(changed(trips, "year > 1999", effort=60), "year"))
    assert "blank catches" in flagged(cpue.ratio_estimators(changed(trips, "catch == 0", catch=np.nan), "area"))


def tuning(drift=0.0, survey_drift=0.0, seed=1):
    rng, years = np.random.default_rng(seed), np.arange(25)
    stock = rng.normal(0, 0.7, (4, 25))
    logs = {"S1": stock, "S2": stock + survey_drift * years, "F": 0.7 * stock + drift * years}
    rows = [
        (name, age, 1990 + year, np.exp(value + rng.normal(0, 0.25)))
        for name, series in logs.items()
        for (age, year), value in np.ndenumerate(series)
    ]
    return pd.DataFrame(rows, columns=["fleet", "age", "year", "index"])


def test_faults_of_tuning_series():
    def fit(frame):
        return cpue.structural_regression(frame, ["S1", "S2"], ["F"])

    assert not flagged(fit(tuning())) and set(fit(tuning()).estimates["flag"]) == {""}
    crept = fit(tuning(drift=0.03))
    assert set(crept.estimates["flag"]) == {"catchability drifts"}
    assert float(check_of(crept, "catchability drifts").evidence.split("by ")[1].split("%")[0]) == pytest.approx(
        3, abs=0.8
    )
    assert "surveys drift apart" in flagged(fit(tuning(survey_drift=0.04)))
    frame = tuning()
    copy = frame.query("fleet == 'S1'").assign(fleet="S2", index=lambda d: d["index"] * 3)
    assert "series repeated" in flagged(fit(pd.concat([frame.query("fleet != 'S2'"), copy])))
    assert "estimates flagged" in flagged(cpue.meta_analysis(crept.estimates))


def test_at_each_age_the_series_that_have_it_are_fitted():
    frame = tuning()
    bait = frame.query("fleet == 'F' and age == 0").assign(fleet="bait", age=9)
    fits = cpue.structural_regression(pd.concat([frame, bait]), ["S1"], ["S2", "F", "bait"]).estimates
    alone = cpue.structural_regression(frame, ["S1"], ["S2", "F"]).estimates
    assert_allclose(fits.query("fitted")["beta"], alone["beta"])
    assert "no values at this age" in fits.query("fleet == 'bait'")["reason"].item()


def test_faults_of_pooling_reach_the_prior_and_the_depletion():
    rng = np.random.default_rng(1)
    se, fleet = rng.uniform(0.05, 0.25, 60), np.arange(60) // 6
    clean = pd.DataFrame({"fleet": fleet, "beta": rng.normal(0.75, np.hypot(se, 0.15)), "se_beta": se})
    assert not flagged(cpue.meta_analysis(clean))
    for name, frame in {
        "estimates not independent": clean.assign(beta=clean["beta"] + rng.normal(0, 0.3, 10)[fleet]),
        "precise estimates differ": clean.assign(beta=clean["beta"] + 30 * se**2),
        "one estimate dominates": clean.assign(beta=clean["beta"].mask(clean.index == 0, 75)),
        "estimates repeated": pd.concat([clean, clean]).drop(columns="fleet"),
        "few estimates": clean.iloc[::20],
    }.items():
        pooled = cpue.meta_analysis(frame)
        assert name in flagged(pooled) and pooled.priors["flag"].str.contains(name).all()
        assert title(name) in pooled.finding
    index = pd.DataFrame({"year": range(10), "index": 0.9 ** np.arange(10), "se_log": 0.1})
    assert "prior: few estimates" in cpue.depletion(index, pooled.priors[:1]).finding


def test_a_species_that_was_not_always_recorded():
    catches, names = simulate.species_catches(1), ["billfish", "tuna", "mackerel"]
    assert not flagged(cpue.species_cpue(catches, names))
    assert "species not always recorded" in cpue.species_cpue(changed(catches, "year < 2003", tuna=0), names).finding
    assert "1996-2002 lost" in cpue.species_cpue(changed(catches, "year < 2003", tuna=np.nan), names).finding


YEARS = np.arange(1990, 2021)
FALLING = pd.DataFrame({"year": YEARS, "index": np.exp(-0.12 * np.minimum(YEARS - 1990, 10)), "se_log": 0.03})
EXACT = {"mean": 1, "sd": 0}


@pytest.mark.parametrize("first", [1999, 2005])
def test_equal_series_agree_whatever_years_the_survey_has(first):
    result = cpue.depletion(FALLING, EXACT, survey=FALLING[first <= YEARS], reference_years=range(1990, 2000))
    both = result.survey_comparison.set_index("reading")
    assert both["depletion"]["survey"] == pytest.approx(both["depletion"]["corrected"], 1e-3) and not flagged(result)
    used = both["reference_years"]["survey"]
    assert used.startswith(str(first)) and f"2018-2020 with {used}" in result.finding
    assert result.depletion.query("reading == 'survey'")["reference_years"].tolist() == ["1999"] * (first == 1999)
    assert_allclose(*result.trajectory.dropna()[["survey", "corrected"]].T.to_numpy(), 0.01)


def test_a_survey_that_disagrees_and_flags_of_either_series_reach_the_finding():
    steeper = FALLING.assign(index=FALLING["index"] ** 1.5)
    assert "survey disagrees" in cpue.depletion(FALLING, EXACT, survey=steeper).finding
    marked = FALLING.assign(flag=np.where(YEARS == 2020, "step in effort", ""))
    result = cpue.depletion(marked, EXACT)
    assert "flagged: step change in effort" in result.finding and set(result.depletion["flag"]) == {"step in effort"}
    assert "survey: step change in effort" in cpue.depletion(FALLING, EXACT, survey=marked).finding
    assert not flagged(cpue.depletion(marked, EXACT, recent_years=[2018, 2019]))


def test_a_prior_that_the_survey_contradicts():
    noise = np.exp(np.random.default_rng(1).normal(0, 0.03, (2, 31)))
    index, survey = (
        FALLING.assign(index=FALLING["index"] ** 0.5 * noise[0]),
        FALLING.assign(index=FALLING["index"] * noise[1]),
    )
    for mean, expected in ((0.5, "passed"), (1.2, "flagged")):
        result = cpue.depletion(index, {"mean": mean, "sd": 0.1}, survey=survey)
        assert check_of(result, "survey conflicts with the prior").outcome == expected


@pytest.mark.parametrize(
    "errors",
    [
        lambda x: {"se": 0.2 * x, "lower": x / np.exp(0.392), "upper": x * np.exp(0.392)},
        lambda x: {"se": 0.2, "lower": x / np.exp(0.392), "upper": x * np.exp(0.392)},
        lambda x: {"lower": x / np.exp(0.392), "upper": x * np.exp(0.392)},
        lambda x: {"cv": 100 * np.sqrt(np.expm1(0.04))},
        lambda x: {"se_index": 0.2 * x},
    ],
)
def test_errors_are_read_on_their_own_scale(errors):
    given = FALLING.drop(columns="se_log").assign(**errors(FALLING["index"]))
    result, expected = (cpue.depletion(table, EXACT) for table in (given, FALLING.assign(se_log=0.2)))
    assert_allclose(result.depletion["lower"], expected.depletion["lower"], 1e-4)
    assert not flagged(result)


def test_stock_synthesis_is_told_that_float_must_be_zero():
    assert values(cpue.depletion(FALLING, "cod").stock_synthesis)["float"] == 0


def test_an_inherited_flag_keeps_its_name_in_tables_and_has_its_title_in_sentences():
    marked = FALLING.assign(flag=np.where(YEARS == 2020, "fleet follows the fish; changing spread", ""))
    result = cpue.depletion(marked, EXACT, survey=marked)
    names = "fleet follows the fish, changing spread"
    assert set(result.depletion["flag"]) == {f"{names}; survey: {names}"}
    assert "survey: preferential sampling, heteroscedasticity over the years" in result.finding
    assert "follows the fish" not in result.finding
