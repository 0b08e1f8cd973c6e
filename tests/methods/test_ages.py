"""Numbers at length and at age: against sums by hand, NOAA's tables and mgcv, and from tables as agencies keep them."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from support import ROOT, r, real
from support import cpue as command

import cpue_helpers as cpue
from cpue_helpers import InputError, simulate
from cpue_helpers.methods.common.composition.key import continuation_ratio

HAULS, LENGTHS, AGES, STRATA, _ = simulate.aged_survey(3, years=3, hauls=30, aged=0.8)
FLEET = simulate.aged_fleet(3, years=5, hauls=30)
QUICK = {"replicates": 30, "refits": False, "quiet": True}


def survey(hauls=HAULS, lengths=LENGTHS, ages=AGES, **keys):
    return cpue.survey_index(hauls, STRATA, lengths=lengths, ages=ages, **{"units": {"catch": "fish"}} | QUICK | keys)


@pytest.fixture(scope="module")
def base():
    return survey()


def totals(table, *by):
    return table.groupby(["year", *by])["total"].sum().loc[lambda total: total > 0]


def same(one, other):
    assert_allclose(totals(one.at_length, "length"), totals(other.at_length, "length"))
    assert_allclose(totals(one.at_age, "age"), totals(other.at_age, "age"))


def outcome(result, name):
    return result.checks.set_index("check")["outcome"][name]


def by_hand(hauls, lengths):
    """Each row of lengths with the fish that it stands for in its haul, and in the survey."""
    hauls = hauls.merge(STRATA).assign(n=lambda rows: rows.groupby(["year", "stratum"])["haul"].transform("size"))
    rows = lengths.merge(hauls, on=["year", "haul"])
    fish = rows["count"] * rows["catch"] / rows.groupby(["year", "haul"])["count"].transform("sum")
    return rows.assign(fish=fish, total=fish / rows["effort"] * rows["area"] / rows["n"])


def test_sound_tables_give_the_sums_by_hand_and_no_warning(base):
    rows = by_hand(HAULS, LENGTHS)
    assert_allclose(totals(base.at_length, "length"), totals(rows, "length"))
    assert not [check for check in base.composition.review if check.is_warning]
    assert not any("duplicate" in text or "left out" in text for text in base.warnings)


def test_a_tiny_survey_with_borrowing_sexes_and_a_plus_group():
    hauls = pd.DataFrame({"haul": range(5), "stratum": list("aaabb"), "catch": [100, 10, 20, 8, 0]}).assign(year=2020)
    lengths = pd.DataFrame({"haul": [0, 0, 1], "length": [10, 20, 20], "count": [3, 1, 5], "sex": ["U", "F", "M"]})
    ages = pd.DataFrame({"length": [10, 10, 20, 20, 20], "age": [1, 2, 2, 7, 9], "sex": list("mffmm")}).assign(
        year=2020
    )
    strata = pd.DataFrame({"stratum": ["a", "b"], "area": [3, 2]})
    found = cpue.survey_index(hauls, strata, lengths=lengths, ages=ages, plus_group=3, units={"catch": "n"}, **QUICK)
    # The 28 fish without lengths take the mean of two hauls' shares: 3/8 small, 1/8 large females and 1/2 large males.
    assert totals(found.at_length_by_sex, "sex")[2020].to_dict() == pytest.approx({"U": 85.5, "F": 28.5, "M": 24})
    assert_allclose(found.at_age["total"], [42.75, 42.75 + 28.5, 24])
    account = found.sampling.iloc[0]
    assert account[["measured", "raised", "borrowed", "aged"]].tolist() == [9, 110, 28, 5]
    assert outcome(found, "lengths borrowed") == "flagged"


@pytest.mark.parametrize("seed", range(6))
def test_no_fish_is_lost(seed):
    rng = np.random.default_rng(seed)
    lengths = LENGTHS[LENGTHS["haul"].isin(rng.choice(30, rng.integers(3, 30)))]
    lengths = lengths.assign(
        sex=rng.choice([1, 2, 3, -9], len(lengths)), length=lengths["length"].mask(rng.random(len(lengths)) < 0.02, -9)
    )
    ages = AGES.sample(rng.integers(30, 400), random_state=seed)
    ages = ages.assign(sex=rng.choice([1, 2], len(ages)), haul=ages["haul"] + 5)
    found = survey(
        lengths=lengths, ages=ages, length_step=rng.choice([2, 6]), key_by=["stratum"] * (seed % 2), plus_group=5
    )
    for table in (found.at_length, found.at_age, found.at_length_by_sex, found.at_age_by_sex):
        assert_allclose(totals(table), found.index["total"])
    account = found.sampling.sum()
    assert account["measured"] + account["lengths_left_out"] == lengths["count"].sum()
    assert account["raised"] + account["borrowed"] == HAULS["catch"].sum()


@pytest.mark.parametrize(
    "keys", [{}, {"single_haul": "zero"}, {"conversion": {"by": "ship", "factors": {"b": {"factor": 2, "cv": 0.3}}}}]
)
def test_the_bootstrap_of_one_class_gives_the_totals_own_variance(keys):
    hauls = HAULS[(HAULS["stratum"] != "South Bank") | (HAULS["haul"] == HAULS["haul"].max())]
    hauls = hauls.assign(ship=np.where(hauls["haul"] % 2, "a", "b"))
    strata, keys = STRATA.assign(units=12), keys | {"units": {"catch": "fish"}}
    found = cpue.survey_index(hauls, strata, lengths=LENGTHS, length_step=200, **QUICK | {"replicates": 4000} | keys)
    assert_allclose(found.at_length["total"], found.index["total"])
    assert_allclose(found.at_length["cv"], found.index["cv"], rtol=0.08)


def test_the_logit_equals_separate_glms():
    aged = AGES.query("year == 2025 and 3 <= age <= 5")
    counts = pd.crosstab(aged["length"], aged["age"])
    found, left = continuation_ratio(counts.to_numpy(float), counts.index.to_numpy(float)), 1
    for i, age in enumerate([3, 4]):
        rows = aged[aged["age"] >= age]
        fit = sm.Logit(rows["age"] == age, sm.add_constant(rows["length"])).fit(disp=0)
        chance = fit.predict(sm.add_constant(counts.index.to_numpy()))
        assert_allclose(found[:, i], left * chance, atol=2e-3)
        left = left * (1 - chance)


def one_row_a_fish():
    return LENGTHS.loc[LENGTHS.index.repeat(LENGTHS["count"])].drop(columns="count").reset_index(drop=True)


def in_subsamples():
    """The small fish of each haul are written with half the count and twice the factor."""
    rows = by_hand(HAULS, LENGTHS)
    count = rows["count"] * np.where(rows["length"] < 30, 0.5, 1)
    return rows[["year", "haul", "length"]].assign(count=count, raising=rows["fish"] / count)


def with_another_species(table):
    other = table.assign(
        species="haddock", **{name: table[name] // 2 + 1 for name in table.filter(["length", "catch", "number"])}
    )
    return pd.concat([table.assign(species="cod"), other], ignore_index=True)


def two_ships(table):
    return table.assign(ship=np.where(table["haul"] % 2, "Tern", "Skua"), haul=table["haul"] // 2)


IN_MM = LENGTHS["haul"] % 2 == 0
WEIGHED = HAULS.assign(number=HAULS["catch"], catch=HAULS["catch"] * 0.37)
FORMS = {
    "a row a fish": {"lengths": one_row_a_fish()},
    "subsamples": {"lengths": in_subsamples(), "hauls": WEIGHED.drop(columns="number"), "units": {}},
    "a number beside the weight": {"hauls": WEIGHED, "units": {"catch": "kg"}},
    **{
        f"uncounted catches written as {code}": {
            "hauls": WEIGHED.assign(number=WEIGHED["number"].mask(WEIGHED["haul"] % 3 == 0, code)),
            "units": {"catch": "kg"},
        }
        for code in (0, np.nan)
    },
    "a catch that is plainly a count": {"units": {}},
    "NOAA's headers": {"lengths": LENGTHS.set_axis(["YEAR", "HAULJOIN", "LENGTH", "FREQUENCY"], axis=1)},
    "units in the headers": {
        "lengths": LENGTHS.rename(columns={"length": "Length (cm)"}),
        "ages": AGES.assign(length_mm=AGES["length"] * 10 + AGES.index % 20).drop(columns="length"),
    },
    "units inside the table's keys": {
        "units": {"catch": "fish", "length": "cm"},
        "ages": {"data": AGES.assign(length=AGES["length"] * 10), "units": {"length": "mm"}},
    },
    "units by row": {
        "lengths": LENGTHS.assign(length=LENGTHS["length"] * np.where(IN_MM, 10, 1), units=np.where(IN_MM, "mm", "cm"))
    },
    "metres in single precision": {
        "lengths": LENGTHS.assign(length=(LENGTHS["length"] * 0.01).astype("float32")),
        "ages": AGES.assign(length=AGES["length"] / 100),
        "length_step": 0.02,
    },
    "midpoints": {"lengths": LENGTHS.assign(length=LENGTHS["length"] + 1), "length_step": 2},
    "unread ages": {
        "ages": pd.concat([AGES, AGES[:9].assign(age=-9), AGES[:9].assign(age=np.nan), AGES[:2].assign(age=-999)])
    },
    "a count of aged fish": {"ages": AGES.groupby(["year", "length", "age"]).size().reset_index(name="count")},
    "a target among species": {
        "hauls": with_another_species(WEIGHED),
        "lengths": with_another_species(LENGTHS),
        "ages": with_another_species(AGES),
        "target": "cod",
        "units": {"catch": "kg"},
    },
    "numbers restart by ship": {"hauls": two_ships(HAULS), "lengths": two_ships(LENGTHS), "ages": two_ships(AGES)},
    "the fish of a ship that is not listed": {
        "hauls": HAULS.assign(ship="Tern"),
        "lengths": pd.concat([LENGTHS.assign(ship="Tern"), LENGTHS.assign(ship="Skua", length=20)], ignore_index=True),
    },
    "an id of two columns": {
        "hauls": two_ships(HAULS),
        "lengths": two_ships(LENGTHS),
        "ages": two_ships(AGES),
        "columns": {"haul": ["ship", "haul"]},
    },
    "a row for each sex in the hauls": {
        "hauls": pd.concat([WEIGHED.assign(sex=sex, number=WEIGHED["number"] / 2) for sex in "FM"], ignore_index=True),
        "units": {"catch": "kg"},
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_the_tables_gives_the_same(base, form):
    found = survey(**FORMS[form])
    same(found, base)
    assert not any("duplicate" in text for text in found.warnings)


def test_files_and_records_give_the_same_and_a_result_outlives_them(base, tmp_path):
    files = {name: tmp_path / f"{name}.csv" for name in ("hauls", "lengths", "ages")}
    for file, table in zip(files.values(), (WEIGHED, one_row_a_fish(), AGES)):
        with_another_species(table).to_csv(file, index=False)
    hauls = cpue.read_table(files["hauls"], target="cod")
    found = survey(hauls, cpue.read_table(files["lengths"]), files["ages"], units={})
    same(found, base)
    assert not any("duplicate" in text for text in found.warnings)
    found = survey(**files, target="cod", units={})
    for file in files.values():
        file.unlink()
    again = pickle.loads(pickle.dumps(found)).update(plus_group=3, quiet=True)
    assert_allclose(
        totals(again.at_age, "age"), totals(base.at_age.assign(age=base.at_age["age"].clip(upper=3)), "age")
    )


def test_a_written_plus_group_and_wider_classes_of_aged_fish(base):
    ages = AGES.assign(age=AGES["age"].map(lambda age: str(age) if age < 4 else "4+"), length=AGES["length"] // 4 * 4)
    found = survey(ages=ages)
    assert_allclose(found.at_age["total"], survey(plus_group=4, length_step=4).at_age["total"])
    assert_allclose(found.at_length["total"], base.at_length["total"])
    assert outcome(found, "length classes differ") == "noted" and "is a plus group" in found.composition.last_age


def test_keys_by_a_column_equal_separate_surveys():
    hauls = HAULS.assign(side=np.where(HAULS["stratum"].str.contains("Bay"), "in", "out"))
    apart = [
        survey(
            hauls[hauls["side"] == side], ages=AGES.merge(hauls.query("side == @side")[["year", "haul"]]), length_step=2
        )
        for side in ("in", "out")
    ]
    together = survey(hauls, key_by="side")
    assert_allclose(
        totals(together.at_age, "age"), totals(pd.concat(each.at_age for each in apart), "age"), rtol=1e-3, atol=1
    )


REFUSED = {
    "ages_units: mm": {"ages": AGES.assign(length=AGES["length"] * 10)},
    "2024 are many times": {
        "lengths": LENGTHS.assign(length=LENGTHS["length"] * np.where(LENGTHS["year"] == 2024, 10, 1))
    },
    "millimetres beside": {"lengths": LENGTHS.assign(length=LENGTHS["length"] * np.where(IN_MM, 10, 1))},
    "factor is missing or not positive in row 7": {
        "lengths": in_subsamples().assign(raising=lambda t: t["raising"].mask(t.index == 7))
    },
    "infinite in.* row": {"lengths": in_subsamples().assign(raising=lambda t: t["raising"].mask(t.index == 7, np.inf))},
    "several species": {"lengths": with_another_species(LENGTHS)},
    "units: {catch: fish}": {"hauls": WEIGHED.drop(columns="number"), "units": {}},
    "may be a weight": {"hauls": HAULS.assign(catch=HAULS["catch"] / 30)},
    "a class of fish": {"lengths": LENGTHS.rename(columns={"count": "how_many"})},
    "may be the number of fish": {"lengths": LENGTHS.rename(columns={"count": "n"})},
    "Several hauls have the same": {"hauls": two_ships(HAULS), "lengths": two_ships(LENGTHS).drop(columns="ship")},
    "ids alike": {"lengths": LENGTHS.assign(haul=LENGTHS["haul"] + 100)},
    "Sex is written as": {"lengths": LENGTHS.assign(sex=1), "ages": AGES.assign(sex="F")},
    "raised to the whole catch": {"lengths_where": {"length": {"min": 30}}},
    "would split": {"length_step": 3},
    "do not fit the classes": {"lengths": LENGTHS.assign(length=LENGTHS["length"] + 1)},
    "age is 99": {"ages": AGES.assign(age=AGES["age"].mask(AGES.index == 3, 99))},
    "Too many classes of length": {"lengths": LENGTHS.assign(length=LENGTHS["length"] + LENGTHS.index / 1000)},
    "needs the table `lengths`": {"lengths": None},
    "no column of the hauls": {"key_by": "quarter"},
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_be_right_is_refused(words):
    with pytest.raises(InputError, match=words):
        survey(**REFUSED[words])


FLAGGED = {
    "more measured than caught": {
        "hauls": HAULS.assign(catch=HAULS["catch"].mask(HAULS.index == HAULS["catch"].idxmax(), 3))
    },
    "raised fish differ from the catch": {"lengths": in_subsamples().eval("raising = raising * 2")},
    "lengths borrowed": {"lengths": LENGTHS[IN_MM]},
    "lengths unaged": {"ages": AGES.query("length > 28")},
    "ages impossible for their length": {
        "ages": AGES.assign(age=AGES["age"].mask((AGES["age"] == 1) & (AGES.index % 5 == 0), 7))
    },
}


@pytest.mark.parametrize("name", FLAGGED)
def test_each_fault_is_flagged(name):
    found = survey(**FLAGGED[name])
    assert found.index["flag"].str.contains(name).any()


def test_cohorts_that_do_not_track_are_flagged():
    hauls, lengths, ages, *_ = simulate.aged_survey(2, years=20)
    name, order = "cohorts do not track", dict(zip(range(2006, 2026), np.random.default_rng(0).permutation(20) + 2006))
    sound = survey(hauls, lengths, ages)
    logs = np.log(sound.at_age.pivot(index="year", columns="age", values="total")[[2, 3]])
    assert sound.consistency.set_index("age")["correlation"][2] == pytest.approx(logs[2].corr(logs[3].shift(-1)))
    shuffled = survey(*(table.assign(year=table["year"].map(order)) for table in (hauls, lengths, ages)))
    assert (outcome(sound, name), outcome(shuffled, name)) == ("passed", "flagged")


def exported(result):
    files = {name: text for each in result.exhibits("exports") for name, text in each.contents().items()}
    return {name.removeprefix("exports/"): text.decode() for name, text in files.items()}


def test_exports_keep_to_the_rules_and_are_read_back(tmp_path):
    lengths = LENGTHS.assign(length=LENGTHS["length"] * 10, sex=np.array(list("FMU"))[LENGTHS.index % 3])
    ages = AGES.query("year != 2024").eval("length = length * 10")
    found = survey(
        lengths=lengths,
        ages=ages,
        plus_group=6,
        units={"catch": "fish", "length": "mm"},
        exports={"name": "3Ñ #1", "fleet": 2},
    )
    assert set(found.at_age["year"]) == {2023, 2025} and outcome(found, "year without ages") == "noted"
    files = exported(found)
    lines = files["lowestoft.dat"].splitlines()
    assert lines[1:6] == ["101", "I_3N_1", "2023 2025", "1 1 0.500 0.500", "1 6"] and lines[7] == "1" + " NA" * 6
    (tmp_path / "tuning.dat").write_text(files["lowestoft.dat"])
    assert_allclose(
        cpue.read_tuning(tmp_path / "tuning.dat").sort_values(["year", "age"])["index"], found.at_age["total"]
    )
    covariance = np.array([line.split(",")[2:] for line in files["lowestoft_covariance.csv"].splitlines()[1:7]], float)
    assert_allclose(np.diag(covariance), found.at_age["se_log"][:6] ** 2)
    assert np.linalg.eigvalsh(covariance).min() > 0
    for name, fields, sexes in (("lengths", 6, 1), ("lengths_by_sex", 6, 2), ("ages", 9, 1), ("ages_by_sex", 9, 2)):
        (n,), bins, *rows, end = (
            words for line in files[f"ss3_{name}.txt"].splitlines() if (words := line.split("#")[0].split())
        )
        rows = np.array(rows, float)
        assert len(bins) == int(n) and rows.shape[1] == len(end) == fields + sexes * int(n) and float(bins[-1]) < 100
        assert_allclose(rows[:, fields:].sum(axis=1), 1, rtol=1e-4)
        assert (rows[:, 2] == 2).all() and (rows[:, fields - 1] > 20).all()


def test_the_input_sample_size_of_independent_fish_is_their_number():
    rng = np.random.default_rng(1)
    lengths = pd.DataFrame({"haul": np.repeat(range(200), 5), "length": rng.integers(10, 30, 1000)})
    hauls = pd.DataFrame({"year": 2020, "haul": range(200), "stratum": "Inner Bay", "catch": 50})
    sizes = [
        survey(hauls, own, None, replicates=500).sampling["sample_size_lengths"][0]
        for own in (lengths, pd.concat([lengths] * 4))
    ]
    assert_allclose(sizes, 1000, rtol=0.06)


def test_the_exports_hold_the_strata_that_all_years_share():
    found = survey(HAULS.query("year == 2023 or stratum != 'North Bank'"))
    assert_allclose(found.series_at_age.groupby("year")["index"].sum(), found.index["common_total"])
    assert_allclose(totals(found.at_age), found.index["total"])


def fleet(hauls=FLEET.hauls, **keys):
    given = {"lengths": FLEET.lengths, "units": {"catch": "fish"}, "refits": False, "quiet": True}
    return cpue.standardize(hauls, ["factor(vessel)"], **{"family": "tweedie"} | given | keys)


def hauls_at_age(age, plus_group):
    """With classes so wide that every one has aged fish."""
    lengths, ages = (table.assign(length=table["length"] // 44) for table in (FLEET.lengths, FLEET.ages))
    rows = lengths.merge(FLEET.hauls).merge(
        (ages["age"].clip(upper=plus_group) == age).groupby([ages["year"], ages["length"]]).mean().reset_index()
    )
    fish = rows["age"] * rows["count"] * rows["catch"] / rows.groupby("haul")["count"].transform("sum")
    return FLEET.hauls.assign(catch=FLEET.hauls["haul"].map(fish.groupby(rows["haul"]).sum()).fillna(0))


def test_a_model_at_age_equals_mgcv_on_the_same_numbers():
    fits = fleet(ages=FLEET.ages, each="age", plus_group=4, length_step=44)
    assert list(fits) == ["1", "2", "3", "4"]
    for age in (2, 4):
        script = """
        fit <- gam(catch ~ factor(year) + vessel + offset(log(effort)), family = tw(), data = d, method = "ML")
        a <- c(0, coef(fit)[2:5]); data.frame(index = exp(a - mean(a)))"""
        assert_allclose(fits[age].index["index"], r(script, ["mgcv"], d=hauls_at_age(age, 4))["index"], rtol=2e-3)


def test_a_model_at_length_updates_pickles_and_takes_no_total_as_a_term():
    hauls = FLEET.hauls.assign(
        number=FLEET.hauls["catch"], kg=FLEET.hauls["catch"] * 0.4, catch=FLEET.hauls["catch"] * 0.4
    )
    fits = fleet(hauls, each="length", length_step=44, units={"catch": "kg"})
    assert_allclose(sum(fit.used["data"].frame["catch"] for fit in fits.values()), FLEET.hauls["catch"])
    assert fits[0].units["catch"] == "fish" and not {"number", "kg"} & set(fits[0].used["data"].frame)
    again = pickle.loads(pickle.dumps(fits))[0].update(length=44, quiet=True)
    assert_allclose(again.index["index"], fits[44].index["index"])


@pytest.mark.slow
def test_a_model_at_age_has_its_diagnostics_and_no_year_without_ages(tmp_path):
    fits = fleet(ages=FLEET.ages.query("year != 2023"), each="age", plus_group=2, family="delta-gamma")
    assert 2023 not in set(fits.index["year"])
    cpue.publish(fits, tmp_path / "fleet")
    series = cpue.read_tuning(tmp_path / "fleet-ages/lowestoft.dat").sort_values(["age", "year"])
    assert_allclose(series["index"], fits.index["index"], rtol=1e-6)
    with pytest.raises(InputError, match="each: age"):
        fleet()


def test_a_study_goes_from_raw_tables_to_beta_and_hides_its_vessels(tmp_path):
    hauls, lengths, ages, *_ = simulate.aged_fleet(1)
    hauls["vessel"] = hauls["vessel"].str.replace("F0", "Kittiwake")
    lengths = lengths[(lengths["year"] != 2020) | lengths["haul"].isin(hauls["haul"][hauls["vessel"] < "Kittiwake3"])]
    for name, table in (("hauls", hauls), ("lengths", lengths.merge(hauls[["haul", "vessel"]])), ("ages", ages)):
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "study.yml").write_text("""
survey_index: {data: simulated_aged_survey_hauls, strata: simulated_strata, lengths: simulated_aged_survey_lengths,
  ages: simulated_aged_survey_ages, plus_group: 2, units: {catch: fish}}
standardization: {name: trawl, data: hauls.csv, lengths: lengths.csv, ages: ages.csv, each: age, plus_group: 2,
  terms: [vessel], family: tweedie, units: {catch: fish}}
structural_regression: {}
""")
    command("report", "study.yml", "-o", "out", cwd=tmp_path)
    out = tmp_path / "out"
    beta = pd.read_csv(out / "structural_regression/estimates.csv").set_index("age").loc["1"]
    assert beta["fleet"] == "trawl" and abs(beta["beta"] - 0.7) < 2.5 * beta["se_beta"] < 0.5
    assert set(cpue.read_tuning(out / "exports/lowestoft.dat")["fleet"]) == {"trawl", "survey_index"}
    assert list(pd.read_csv(out / "exports/jabba_cpue.csv")) == ["Year", "survey_index"]
    assert not [file for file in out.rglob("*.*") if b"Kittiwake" in file.read_bytes()]
    account = pd.read_csv(out / "standardization-trawl_1/sampling.csv").set_index("year")
    assert account.index[account["raised"].isna()].tolist() == [2020]
    ages.query("year > 2011").to_csv(tmp_path / "ages.csv", index=False)
    again = command("report", "study.yml", "-o", "out", cwd=tmp_path).stderr
    assert pd.read_csv(out / "structural_regression/estimates.csv")["n_years"].tolist() == [14, 14]
    assert len([line for line in again.splitlines() if "done in" in line]) == 3


@pytest.mark.slow
def test_the_python_of_the_docs_runs():
    names = {"cpue": cpue, "pd": pd}
    exec((ROOT / "docs/ages.md").read_text("utf-8").split("```python")[1].split("```")[0], names)
    assert names["beta"].estimates["age"].tolist() == ["1", "2", "3", "4+"]


def perch():
    keys = {
        "strata_columns": {"area": "Area (km2)"},
        "strata_where": {"Survey": "GOA"},
        "lengths": real("goa_pop_lengths.csv"),
    }
    columns = {"haul": "Haul.Join.ID", "catch": "Weight..kg.", "effort": "Effort..km2."}
    return cpue.survey_index(real("goa_pop_hauls.csv"), real("goa_strata.csv"), columns=columns, **keys, **QUICK)


def test_noaas_numbers_at_length():
    official = pd.read_csv(real("goa_pop_official_lengths.csv")).rename(columns=str.lower)
    both = official.merge(perch().at_length, on=["year", "length"], suffixes=("", "_ours"))
    both = both[(both["year"] >= 1996) & (both["year"] != 2005)]
    assert len(both) > 400
    assert_allclose(both["total_ours"], both["total"], rtol=1e-4)


def noaas_ages():
    """Ours from NOAA's own numbers at length by sex, beside its numbers at age; and the fish that it leaves unaged."""
    sexes = {"MALES": 1, "FEMALES": 2, "UNSEXED": 3}
    lengths = pd.read_csv(real("goa_pop_official_lengths.csv")).rename(columns=sexes)
    lengths = lengths.melt(["YEAR", "LENGTH"], [1, 2, 3], "sex", "count").assign(haul="all", raising=1)
    hauls = lengths.groupby("YEAR")["count"].sum().reset_index(name="catch").assign(haul="all", stratum="all")
    strata = pd.DataFrame({"stratum": ["all"], "area": 1})
    found = cpue.survey_index(
        hauls, strata, lengths=lengths, ages=real("goa_pop_ages.csv"), single_haul="zero", **QUICK
    )
    official = pd.read_csv(real("goa_pop_official_ages.csv")).rename(columns={"SURVEY_YEAR": "year"})
    official = official.rename(columns=str.lower).set_index(["year", "sex", "age"])["agepop"]
    ours = found.at_age_by_sex.astype({"sex": int}).set_index(["year", "sex", "age"])["total"]
    return pd.DataFrame({"ours": ours, "noaa": official}).fillna(0).reset_index()


def test_noaas_numbers_at_age_by_sex_but_for_its_unaged_lengths():
    both = noaas_ages().query("year in (2007, 2009, 2011, 2015, 2017)")
    for _, own in both.groupby(["year", "sex"]):
        aged, unaged = own[own["age"] >= 0], own["noaa"][own["age"] < 0].sum()
        added = aged["ours"] - aged["noaa"]
        assert added.min() > -5 and added.sum() == pytest.approx(unaged, abs=100)
