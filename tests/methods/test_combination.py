"""Combining and smoothing indices: against metafor and a Kalman smoother, on awkward tables, and in a study."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import check_of, cpue, r, shown

from cpue_helpers import InputError, combine, depletion, publish, read_table, simulate, standardize, survey_index
from cpue_helpers.report import study

pytestmark = pytest.mark.filterwarnings("ignore::cpue_helpers.CpueWarning")
TABLE = simulate.indices(1)
SURVEY = TABLE.query("name == 'survey'").drop(columns="name")
PAIR = TABLE.query("name in ['trawl', 'gillnet']")


def flags(result):
    return [flag.name for flag in result.flags]


@pytest.mark.parametrize("table, structure", [(TABLE, "DIAG"), (simulate.indices(2), "DIAG"), (PAIR, "ID")])
def test_free_equals_metafor(table, structure):
    script = f"""
        d$name <- factor(d$name, unique(as.character(d$name))); d$row <- seq_len(nrow(d))
        fit <- rma.mv(log(index), se_log^2, mods = ~ 0 + factor(year) + name, random = ~ name | row,
                      struct = "{structure}", data = d)
        sds <- rep_len(sqrt(fit$tau2), nlevels(d$name))
        data.frame(value = c(coef(fit), sds), se = c(fit$se, 0 * sds))
    """
    theirs, ours = r(script, ["metafor"], d=table), combine(table)
    n, k = len(ours.index), len(ours.series)
    np.testing.assert_allclose(
        [*ours.index["index"], *ours.series["catchability"][1:]], np.exp(theirs["value"][:-k]), 1e-3
    )
    np.testing.assert_allclose(ours.series["extra_sd"], theirs["value"][-k:], atol=2e-3)
    assert 1 < (ours.index["se_log"] / theirs["se"][:n]).mean() < 1.5, "the SDs' own error widens the intervals"


def test_a_walk_equals_a_kalman_smoother_at_its_own_maximum():
    ours = combine(SURVEY, "walk", through=2028)
    every = SURVEY.set_index("year").reindex(range(1997, 2029))

    def smoothed(sd):
        model = sm.tsa.statespace.MLEModel(np.log(every["index"].to_numpy()), 1, initialization="diffuse")
        for name, value in {"design": 1, "transition": 1, "selection": 1, "state_cov": sd**2}.items():
            model[name] = [[value]]
        model["obs_cov"] = every["se_log"].fillna(1).to_numpy()[None, None] ** 2
        return model.smooth([])

    low, best, high = (smoothed(ours.walk_sd * factor) for factor in (0.995, 1, 1.005))
    assert low.llf < best.llf > high.llf and ours.series["extra_sd"].tolist() == [0]
    np.testing.assert_allclose(np.log(ours.index["index"]), best.smoothed_state[0], atol=1e-8)
    assert 1 < np.mean(ours.index["se_log"] / np.sqrt(best.smoothed_state_cov[0, 0])) < 1.2
    assert "2026-2028" in check_of(ours, "years projected").evidence and "not exported" in str(ours.exhibits("exports"))


@pytest.mark.parametrize("process", ["free", "walk"])
def test_units_and_the_order_of_rows_change_only_the_scale(process):
    other = TABLE.assign(index=TABLE["index"] * np.where(TABLE["name"] == "trawl", 1e6, 1)).sample(
        frac=1, random_state=3
    )
    ours, theirs = combine(TABLE, process), combine(other, process)
    assert np.ptp(np.log(ours.index["index"] / theirs.index["index"])) < 1e-5
    np.testing.assert_allclose(*(each.series.sort_values("name")["extra_sd"] for each in (ours, theirs)), atol=1e-4)


def test_the_exported_errors_do_not_depend_on_which_series_is_first():
    def errors(table):
        files = {name: text for each in combine(table).exhibits("exports") for name, text in each.contents().items()}
        return pd.read_csv(io.BytesIO(files["exports/jabba_se.csv"])).iloc[:, 1]

    np.testing.assert_allclose(errors(TABLE), errors(TABLE[::-1]), rtol=0.05)


def test_strata_are_summed_and_shared():
    parts = [
        SURVEY.assign(stratum=name, index=SURVEY["index"] * size) for name, size in {"E": 3, "W": 1, "N": 0}.items()
    ]
    whole, alone = combine(pd.concat(parts), "walk"), combine(SURVEY, "walk")
    np.testing.assert_allclose(whole.index["index"], 4 * alone.index["index"], rtol=1e-5)
    np.testing.assert_allclose(whole.shares.query("stratum == 'E'")["share"], 0.75, rtol=1e-6)
    np.testing.assert_allclose(whole.index["se_log"], alone.index["se_log"] * np.hypot(0.75, 0.25), rtol=0.1)
    assert "(index in N)" in check_of(whole, "zeros left out").evidence and whole.figure("shares").png
    survey = survey_index("simulated_survey", "simulated_strata")
    summed = combine(survey.strata)
    np.testing.assert_allclose(summed.index["index"], survey.index["total"])
    np.testing.assert_allclose(summed.index["se_log"], survey.index["se_log"], rtol=0.05)


def test_a_smoothed_total_that_is_too_low_is_flagged():
    rng = np.random.default_rng(1)
    noisy = [SURVEY.assign(stratum=i, index=rng.lognormal(0, 0.8, len(SURVEY)), se_log=0.8) for i in range(8)]
    assert "strata too noisy" in flags(combine(pd.concat(noisy), "walk"))
    hauls = read_table("simulated_survey")
    survey = survey_index(hauls.query("year != 2011 or stratum != 'North Bank'"), "simulated_strata")
    assert "those strata alone" in combine(survey, "walk").flags[0].evidence
    assert not flags(combine(survey.strata, "walk"))


def test_a_zero_is_left_out_and_flagged_unless_it_has_limits():
    table = SURVEY.assign(index=SURVEY["index"].mask(SURVEY["year"] == 2025, 0))
    found = combine(table, "walk")
    assert found.index.query("flag != ''")["year"].tolist() == [2025] and "zeros left out" in found.finding
    np.testing.assert_allclose(found.index["index"], combine(SURVEY[:-1], "walk", through=2025).index["index"])
    limits = pd.DataFrame({"upper": 5000.0, "upper_50": 900.0}, table.index[-1:])
    bounded = combine({"a": table.join(limits), "b": PAIR.query("name == 'trawl'")})
    assert bounded.index["index"].iloc[-1] == pytest.approx(900) and not flags(bounded)


def test_conflicting_series_are_flagged_and_told_apart():
    assert not flags(combine(TABLE)) and "share one extra SD" in check_of(combine(PAIR), "extra SDs in doubt").evidence
    for table, process in ((TABLE, "free"), (PAIR, "free"), (TABLE, "walk")):
        gain = np.where(table["name"] == "gillnet", 1.06 ** (table["year"] - 2004), 1)
        found = combine(table.assign(index=table["index"] * gain), process)
        assert flags(found) == ["conflicting trends"] and "disagree: gillnet changes by +" in found.flags[0].evidence
        assert found.finding.startswith("The series conflict") and (found.index["flag"] != "").all()


def test_unlinked_series_are_refused_or_flagged():
    apart = PAIR[(PAIR["name"] == "trawl") == (PAIR["year"] < 2010)]
    with pytest.raises(InputError, match=r"No year links gillnet \(2010-2025\) to trawl \(1996-2009\)"):
        combine(apart)
    assert flags(combine(apart, "walk")) == ["unlinked series"]
    assert not flags(combine(PAIR[(PAIR["name"] == "trawl") == (PAIR["year"] % 2 == 0)], "walk"))
    barely = PAIR[((PAIR["name"] == "trawl") == (PAIR["year"] < 2010)) | (PAIR["year"] == 2010)]
    assert flags(combine(barely)) == ["extra SDs in doubt"]


def test_the_series_bring_their_flags_and_robust_errors():
    is_marked = (TABLE["name"] == "trawl") & (TABLE["year"] == 2000)
    found = combine(TABLE.assign(flag=np.where(is_marked, "few records", ""), se_log_robust=2 * TABLE["se_log"]))
    assert found.index.query("flag == 'few records'")["year"].tolist() == [2000]
    np.testing.assert_allclose(found.index["index"], combine(TABLE.assign(se_log=2 * TABLE["se_log"])).index["index"])


@pytest.mark.slow
def test_indices_of_the_same_records_are_refused(tmp_path):
    tows = read_table("simulated_logbook", where={"year": "2014-2025"})
    keys, is_bank = {"family": "delta-gamma", "refits": False}, tows["area"].str.endswith("Bank")
    fits = {name: standardize(rows, **keys) for name, rows in {"all": tows, "banks": tows[is_bank]}.items()}
    rest = standardize(tows[~is_bank].reset_index(drop=True), **keys)  # Other records, under the same row numbers.
    with pytest.raises(InputError, match="all and banks are made from some of the same records"):
        combine(fits)
    assert "No two are made from the same rows" in check_of(combine([fits["banks"], rest]), "shared records").evidence
    again = fits["all"].update(family="tweedie")
    assert "shared records" in flags(combine({"a": fits["all"].index, "b": again.index}))


@pytest.mark.slow
def test_a_hidden_value_of_each_stays_hidden(tmp_path):
    tows = simulate.logbook(1, 1500, years=8)[0]
    fits = standardize(
        tows.assign(vessel=np.array(["Kestrel", "Osprey"])[tows.index % 2]), each="vessel", zeros="drop", refits=False
    )
    publish(combine(fits), tmp_path)
    files = [file for file in tmp_path.rglob("*.*") if file.suffix != ".png"]
    assert len(pd.read_csv(tmp_path / "series.csv")) == 2 and not any(b"Kestrel" in file.read_bytes() for file in files)


def test_a_combination_feeds_a_depletion_with_its_covariance():
    found = combine(TABLE)
    fall = depletion(found, "cod", extra_cv=0)
    logs = np.log(found.index["index"])
    assert fall.depletion["depletion"][0] == pytest.approx(np.exp(logs[-3:].mean() - logs[:3].mean()), rel=0.01)
    np.testing.assert_allclose(fall.index_series.covariance, found.covariance)


@pytest.mark.parametrize(
    "table, keys, words",
    [
        (TABLE.drop(columns="se_log"), {}, "survey: The index has no standard errors"),
        (
            TABLE.assign(se_log=TABLE["se_log"].mask(TABLE["name"] == "trawl")),
            {},
            "trawl: The index has no standard errors",
        ),
        (
            TABLE.assign(se_log=TABLE["se_log"].mask(TABLE["name"] == "trawl", 0)),
            {},
            "trawl: Its standard errors are all zero",
        ),
        (TABLE.rename(columns={"name": "kind"}), {}, "several rows for .* `columns: {name: gear}`"),
        (TABLE.assign(name=TABLE["name"].mask(TABLE.index == 3)), {}, "name is missing"),
        (TABLE, {"through": 2030}, "`through` needs `process: walk`"),
        (SURVEY, {"process": "walk", "through": 2020}, "the data go on to 2025"),
        (SURVEY, {"process": "walk", "through": 9000}, "Too many years"),
        (SURVEY[:2], {"process": "walk"}, "at least three years"),
        (TABLE, {"process": "wlak"}, "walk"),
        ({"a": SURVEY, "b": SURVEY.assign(stratum="E")}, {}, "Give all of them strata"),
        ([TABLE, PAIR], {}, "Two tables have a series named 'trawl'"),
        (PAIR.assign(stratum=PAIR["name"]), {}, "Put first a series that covers every stratum"),
    ],
)
def test_bad_input_is_refused(table, keys, words):
    with pytest.raises(InputError, match=words):
        combine(table, **keys)


def test_a_table_as_it_is_saved_gives_the_same_index(tmp_path):
    typed = TABLE.assign(
        se_log=np.sqrt(np.expm1(TABLE["se_log"] ** 2)), name=TABLE["name"].mask(TABLE.index == 20, "TRAWL ")
    )
    text = typed.set_axis(["Fleet", "Year", "Index", "CV"], axis="columns").to_csv(sep=";", decimal=",", index=False)
    (tmp_path / "indices.csv").write_text(f"Our indices\n\n{text};;;\n")
    pd.testing.assert_frame_equal(combine(tmp_path / "indices.csv").index, combine(TABLE).index, rtol=1e-5)


FLEETS = "standardization: {data: log.csv, each: %s, family: delta-gamma, public: [fleet], refits: false}\n"


@pytest.mark.parametrize(
    "text, words",
    [
        ("combination:", "no standardization section"),
        (FLEETS % "fleet" + "combination: {data: [east, wets]}", "'wets', which is neither"),
        (FLEETS % "fleet" + "combination: {data: [east, survey_index]}", "survey_index"),
        (FLEETS % "species" + "combination:", "cod, ling are different species"),
    ],
)
def test_a_study_names_indices_that_it_has(tmp_path, text, words):
    write_logbook(tmp_path)
    (tmp_path / "study.yml").write_text(text)
    with pytest.raises(InputError, match=words):
        study.load(tmp_path / "study.yml")


def write_logbook(folder):
    tows = simulate.logbook(1, 2000, years=10)[0]
    labels = {"fleet": np.array(["east", "west"])[tows.index % 2], "species": np.array(["cod", "ling"])[tows.index % 2]}
    tows.assign(**labels).to_csv(folder / "log.csv", index=False)


def test_a_study_combines_its_indices_and_a_file_and_interprets_them(tmp_path):
    write_logbook(tmp_path)
    SURVEY.to_csv(tmp_path / "outside.csv", index=False)
    more = "combination: {data: [outside.csv, east, west]}\ninterpretation: {data: combination, prior: cod}\n"
    (tmp_path / "study.yml").write_text(FLEETS % "fleet" + more)
    cpue("report", "study.yml", "-o", "out", cwd=tmp_path)
    out = tmp_path / "out"
    assert pd.read_csv(out / "combination/series.csv")["name"].tolist() == ["outside", "east", "west"]
    assert list(pd.read_csv(out / "exports/jabba_cpue.csv")) == ["Year", "east", "west"]
    assert (out / "combination/exports/ss3_index.txt").exists() and "Conn (2010)" in shown(out / "paper.html")
    assert "combination/covariance.csv" in json.dumps(json.loads((out / "interpretation/section.json").read_text()))
    assert not re.search(r"\bnan\b", shown(out / "combination/combination.html") + shown(out / "paper.html"))

    before = pd.read_csv(out / "combination/index.csv")["index"]
    SURVEY.assign(index=SURVEY["index"] * 2).to_csv(tmp_path / "outside.csv", index=False)
    cpue("report", "study.yml", "-o", "out", cwd=tmp_path)
    np.testing.assert_allclose(pd.read_csv(out / "combination/index.csv")["index"], 2 * before, rtol=1e-5)
    publish(standardize(tmp_path / "log.csv", family="delta-gamma", refits=False), tmp_path / "whole")
    with pytest.raises(InputError, match="whole and east are made from some of the same records"):
        combine([tmp_path / "whole/index.csv", out / "standardization-east/index.csv"])


def test_creep_cannot_be_taken_out_twice_through_a_combination():
    fits = [
        standardize(simulate.logbook(seed, 600, years=8)[0], ["factor(vessel)"], "tweedie", creep=seed)
        for seed in (0, 2)
    ]
    combined, prior = combine({"plain": fits[0], "corrected": fits[1]}), {"mean": 1, "sd": 0}
    assert 1 < combined.index["creep_factor"].iloc[-1] / combined.index["creep_factor"].iloc[0] < 1.02**7
    with pytest.raises(InputError, match="already corrected"):
        depletion(combined, prior, creep=2)
    assert "creep_factor" not in combine(TABLE).index
