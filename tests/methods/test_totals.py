"""Ratio estimates as an index, and the total catch from interviews and counts of effort."""

import json

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose
from support import ROOT, cpue, r
from validation import creel

import cpue_helpers as helpers
from cpue_helpers import InputError
from cpue_helpers.report import study

INTERVIEWS, COUNTS = creel.survey()
STRATA = ["year", "day_type"]


def rates(frame=INTERVIEWS, by="year", **keys):
    return helpers.ratio_estimators(frame, by, quiet=True, refits=False, **keys)


def test_totals_agree_with_svyratio():
    script = """parts <- do.call(rbind, lapply(split(d, d[c("year", "day_type")]), function(p) {
      fit <- svyratio(~catch, ~effort, svydesign(~date, weights = ~1, data = droplevels(p)))
      R <- unname(coef(fit)); v <- unname(SE(fit))^2; E <- p$effort_all[1]; s <- p$se[1]
      data.frame(year = p$year[1], catch = R * E, variance = E^2 * v + R^2 * s^2 - v * s^2) }))
    aggregate(. ~ year, parts, sum)"""
    expected = r(script, ["survey"], d=INTERVIEWS.merge(COUNTS, on=STRATA, suffixes=("", "_all")))
    found = rates(totals=COUNTS)
    assert found.cluster == "day"
    assert_allclose(found.totals[["catch", "se"]], np.c_[expected["catch"], expected["variance"] ** 0.5], 1e-9)
    assert_allclose(found.index["index"], expected["catch"] / COUNTS.groupby("year")["effort"].sum().to_numpy())


@pytest.mark.parametrize("strata", [1, 2, 8])
def test_intervals_cover_with_five_days_a_stratum(strata):
    assert all(92 <= each <= 97 for each in creel.coverage(3000, strata, 5, 0.5, 0.1))


def test_order_and_spelling_do_not_matter_and_one_stratums_count_does_not_blur_its_rate():
    typed = COUNTS[::-1].assign(day_type=COUNTS["day_type"].str.upper() + " ").rename(columns={"day_type": "Day Type"})
    assert_allclose(rates(INTERVIEWS.sample(frac=1, random_state=1), totals=typed).totals, rates(totals=COUNTS).totals)
    alone, plain = rates(by=STRATA, totals=COUNTS), rates(by=STRATA, estimator="cpue2", cluster="day")
    assert_allclose(alone.rates[["estimate", "se"]], plain.rates[["estimate", "se"]])


def test_the_mean_of_ratios_leaves_out_short_trips_and_no_counts():
    found = rates(totals=COUNTS, estimator="cpue1", where={"effort": {"min": 2, "max": 9}})
    means = INTERVIEWS.query("2 <= effort <= 9").eval("rate = catch / effort").groupby(STRATA)["rate"].mean()
    assert_allclose(found.totals["catch"], (means * COUNTS.set_index(STRATA)["effort"]).groupby("year").sum())
    assert "min: 30" in " ".join(rates(estimator="cpue1", units={"effort": "min"}).warnings)


@pytest.mark.parametrize(
    ("records", "counts", "message"),
    [
        (INTERVIEWS.query("year > 2021 or day_type == 'weekday'"), COUNTS, "year 2021, day_type weekend, but.*Pool"),
        (INTERVIEWS, COUNTS[1:], "year 2021, day_type weekday, which `totals` lacks"),
        (INTERVIEWS.drop(columns="day_type"), COUNTS, "several rows for year 2021.*no column day_type"),
        (INTERVIEWS, COUNTS.assign(effort=COUNTS["effort"].shift()), "effort is blank"),
        (INTERVIEWS, COUNTS.drop(columns="year"), "year"),
    ],
)
def test_strata_that_do_not_match_are_refused(records, counts, message):
    with pytest.raises(InputError, match=message):
        rates(records, totals=counts)


def test_a_lone_day_borrows_its_error_and_an_empty_year_has_a_limit():
    frame = INTERVIEWS.query("year > 2021 or day_type == 'weekend' or date == date.iloc[0]")
    found = rates(frame.assign(catch=frame["catch"].where(frame["year"] < 2024, 0)), totals=COUNTS)
    assert "strata without an error" in found.index["flag"][0] and found.strata["se_rate"][0] > 0
    assert (
        found.totals["catch"][3]
        == found.totals["lower"][3]
        == 0
        < found.totals["upper"][3]
        < found.totals["catch"][:3].min()
    )


def test_with_no_catch_at_all_one_stratum_has_the_limit_of_a_plain_rate():
    frame = INTERVIEWS.assign(catch=0)
    found, plain = rates(frame, STRATA, totals=COUNTS), rates(frame, STRATA, cluster="day")
    assert_allclose(found.totals["upper"], plain.rates["upper"] * COUNTS["effort"])


def test_a_depletion_and_a_comparison_take_the_index():
    found = rates(totals=COUNTS)
    by_table = helpers.depletion(found.index[["year", "index", "se_log"]], "cod", quiet=True)
    assert_allclose(
        helpers.depletion(found, "cod", quiet=True).estimates_shown["depletion"],
        by_table.estimates_shown["depletion"],
        0.01,
    )
    assert_allclose(helpers.compare({"own": found, "pooled": rates()}).overlay["own"], found.index["index"])


@pytest.mark.slow
def test_the_rate_of_a_year_of_one_vessel_is_in_no_file(tmp_path):
    vessel = np.where(INTERVIEWS["year"] == 2024, 0, INTERVIEWS.index % 5)
    found = rates(INTERVIEWS.assign(vessel=vessel), totals=COUNTS)
    helpers.publish(found, tmp_path)
    rate, total = found.index["index"][3], found.totals["catch"][3]
    text = " ".join(file.read_text("utf-8") for file in tmp_path.rglob("*.*") if file.suffix != ".png")
    assert not [each for each in (rate, np.log(rate), total) if str(each)[:7] in text]
    assert str(found.index["index"][2])[:7] in text and "in 2023 (95%" in found.finding
    assert "index.2024" not in json.loads((tmp_path / "paper.json").read_text("utf-8"))["values"]


def test_which_index_feeds_a_study(tmp_path):
    def links(text):
        (tmp_path / "s.yml").write_text(text)
        return list(study.load(tmp_path / "s.yml").sections.values())[-1].needs

    ratios, model = "ratio_estimators: {data: a.csv, by: year}\n", "standardization: {data: a.csv}\n"
    assert links(ratios + "interpretation: {prior: cod}") == {"ratio_estimators"}
    assert links(ratios + model + "interpretation: {prior: cod}") == {"standardization"}
    assert links(ratios + model + "interpretation: {data: ratio_estimators, prior: cod}") == {"ratio_estimators"}
    assert links(ratios + model + "combination: {}") == {"standardization"}
    assert len(links(ratios + model.replace("a.csv", "b.csv") + "combination: {}")) == 2
    with pytest.raises(InputError, match="only with `by: year`"):
        links(ratios.replace("year", "area") + "interpretation: {data: ratio_estimators, prior: cod}")


def test_the_recipe_runs_and_feeds_a_depletion(tmp_path):
    recipe = (ROOT / "docs/recipes.md").read_text("utf-8").split("## A creel survey")[1].split("```")[1][4:]
    for name, table in {"interviews": INTERVIEWS, "counts": COUNTS}.items():
        table.rename(columns={"catch": "fish", "effort": "hours"}).to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "s.yml").write_text(yaml.safe_dump(yaml.safe_load(recipe) | {"interpretation": {"prior": "cod"}}))
    cpue("report", "s.yml", cwd=tmp_path)
    expected = rates(INTERVIEWS.query("effort >= 0.5"), totals=COUNTS, estimator="cpue1").totals
    assert_allclose(pd.read_csv(tmp_path / "report/ratio_estimators/totals.csv"), expected, 1e-5)
    for page in ("index.html", "paper.html"):
        text = (tmp_path / "report" / page).read_text("utf-8")
        assert text.index("fish per h in 2024") < text.index("The total catch was") < text.index("The estimator is")
    assert (tmp_path / "report/exports/ss3_index.txt").exists()


def test_other_groups_lead_with_a_table_and_hidden_labels_with_a_hint(tmp_path):
    INTERVIEWS.to_csv(tmp_path / "d.csv", index=False)
    (tmp_path / "s.yml").write_text("ratio_estimators: {data: d.csv, by: day_type}")
    said = " ".join(cpue("report", "s.yml", cwd=tmp_path).stderr.split())
    top = (tmp_path / "report/index.html").read_text("utf-8").split('class="contents"')[0]
    assert "public: [day_type]" in said and "public: [day_type]" in top
    assert "<figure" in top and ">day_type 1</td>" in top and "weekend" not in top
