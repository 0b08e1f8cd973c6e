"""Whole reports, through the command line."""

import hashlib
import html
import json
import os
import re

import numpy as np
import pandas as pd
import pytest
import yaml
from support import ROOT, cpue, real, snapshot

from cpue_helpers import read_table, simulate
from cpue_helpers.core import style
from cpue_helpers.report.options import SECTIONS

example = pytest.mark.xdist_group("example")

# Released table formats. Columns may be added here, and never removed or renamed.
CONTRACT = {
    "standardization/index.csv": "year index se_log lower upper nominal n creep_factor flag",
    "standardization/model.csv": "name value",
    "standardization/influence.csv": "term year influence",
    "ratio_estimators/estimates.csv": "year estimator estimate se lower upper n",
    "structural_regression/estimates.csv": "stock fleet age n_years accepted reason beta se_beta log_sigma "
    "se_log_sigma phi",
    "structural_regression/series.csv": "stock fleet role age year index",
    "meta_analysis/priors.csv": "group parameter method k mu se_mu tau2 mu_lower mu_upper p_below_1",
    "aggregate_cpue/summary.csv": "name value",
    "stock_size_index/index.csv": "year index variance cv index_pooled effective_intensity concentration n_strata "
    "se_log lower "
    "upper weight",
    "survey_index/index.csv": "year total variance cv lower upper mean_density n se_log",
    "interpretation/depletion.csv": "reading depletion lower upper",
}


def page(path):
    return path.read_text(encoding="utf-8")


def visible(path):
    return html.unescape(
        re.sub(
            r"<details.*?</details>|<div class=.code.>.*?</pre>\s*</div>\s*</div>|<style>.*?</style>|<[^>]+>",
            "",
            page(path),
            flags=re.DOTALL,
        )
    )


@example
def test_the_example_writes_every_table_page_and_hash(example_report):
    for name, columns in CONTRACT.items():
        assert set(columns.split()) <= set(pd.read_csv(example_report / name)), name
    record = json.loads(page(example_report / "provenance.json"))
    assert (
        record["complete"]
        and list(record["sections"]) == list(SECTIONS)
        and record["versions"]["numpy"] == np.__version__
    )
    assert (
        record["sections"]["standardization"]["inputs"][0]["sha256"]
        == hashlib.sha256((ROOT / "data/simulated_logbook.csv").read_bytes()).hexdigest()
    )
    for name in SECTIONS:
        text = visible(example_report / name / f"{name}.html")
        assert "Simulated data." in text and list((example_report / name).glob("lab_*.html"))
        assert not re.search(r"\bnan\b|Warning:", text), name


@example
def test_the_headline_is_too_hopeful_if_naive_and_covers_the_truth_if_corrected(example_report):
    truth = np.log(pd.read_csv(ROOT / "data/simulated_truth.csv")["abundance"])
    left, found = (
        np.exp(truth[-3:].mean() - truth[:3].mean()),
        pd.read_csv(example_report / "interpretation/depletion.csv", index_col="reading"),
    )
    assert found["lower"]["corrected"] < left < found["upper"]["corrected"] and left < found["lower"]["proportional"]
    text = visible(example_report / "index.html")
    assert text.index(f"it is at {found['depletion']['corrected']:.0%}") < text.index("Sections")


@example
def test_tables_are_identical_again_without_lessons_and_whatever_kernel_is_installed(example_report, tmp_path):
    (spec := tmp_path / "kernels/python3/kernel.json").parent.mkdir(parents=True)
    spec.write_text(json.dumps({"argv": ["no-such-python"], "display_name": "Broken", "language": "python"}))
    study = re.sub(r"(simulated_\w+)\.csv", r"\1", page(ROOT / "data/simulated.yml")).replace("lessons: true", "")
    (tmp_path / "s.yml").write_text(study, encoding="utf-8")
    cpue("report", "s.yml", "--jobs", 3, cwd=tmp_path, env=os.environ | {"JUPYTER_PATH": str(tmp_path)})
    first, second = (
        {name: content for name, content in snapshot(folder).items() if name.endswith(".csv")}
        for folder in (example_report, tmp_path / "report")
    )
    assert first == second
    assert not list(tmp_path.rglob("lab_*.html"))


def test_the_real_study(tmp_path):
    run = cpue(
        "report",
        ROOT / "data/real.yml",
        "-o",
        tmp_path,
        env=os.environ | {"CPUE_DATA_DIR": str(real("bc_trawl.rda").parent)},
    )
    for words in ("30 rows left out: depth is missing", "2007 miss months", "suppressed", "single haul"):
        assert words in run.stderr and words in page(tmp_path / "index.html")
    assert "names vessels" not in run.stderr
    assert "it assesses nothing" in visible(tmp_path / "index.html").split("What could mislead")[0]
    assert "catch not proportional to effort" in visible(tmp_path / "index.html")
    assert pd.read_csv(tmp_path / "structural_regression/estimates.csv")["accepted"].sum() == 12
    assert len(pd.read_csv(tmp_path / "standardization/left_out.csv")) == 30
    assert "Fisheries and Oceans Canada" in page(tmp_path / "index.html") and "Simulated" not in visible(
        tmp_path / "index.html"
    )


def test_a_run_in_which_every_fit_is_rejected_explains_why(tmp_path):
    (tmp_path / "s.yml").write_text(
        "structural_regression: {data: simulated_tuning, where: {species: cod}, min_phi: 50}\n"
        "meta_analysis: {joint: false}"
    )
    cpue("report", "s.yml", cwd=tmp_path)
    assert "too little contrast" in page(tmp_path / "report/index.html")
    assert pd.read_csv(tmp_path / "report/meta_analysis/priors.csv").empty


AWKWARD = ["<script>alert(1)</script>", "$5 to $\\x", "=1+1", "{{7*7}} {x}", 'O\'Brien "II"', "@home", "../up"]


def test_users_text_stays_text_and_vessels_stay_anonymous(tmp_path):
    frame = simulate.logbook(1, 900, "gamma", years=4, vessels=8)[0].assign(
        gear=lambda d: np.array(AWKWARD)[d.index % 7]
    )
    frame.loc[0, "catch"] = 987.654321
    frame.rename(columns={"catch": AWKWARD[1], "vessel": "hull"}).to_csv(tmp_path / "{log}.csv", index=False)
    source = {"data": "{log}.csv", "columns": {"catch": AWKWARD[1], "vessel": "hull"}}
    study = {
        "title": " ".join(AWKWARD),
        "standardization": source | {"terms": ["factor(gear)", "factor(hull)"], "exports": {"name": AWKWARD[2]}},
        "ratio_estimators": source | {"by": ["gear", "vessel"]},
        "structural_regression": {
            "stocks": [
                {
                    "name": name,
                    "data": "simulated_tuning",
                    "where": {"stock": "simulated cod 1"},
                    "surveys": "survey 1",
                    "fleets": ["beam trawl", "otter trawl"],
                }
                for name in AWKWARD
            ]
        },
        "meta_analysis": {"by": "stock", "joint": False},
    }
    (tmp_path / "s.yml").write_text(yaml.safe_dump(study))
    run = cpue("report", "s.yml", "-o", out := tmp_path / "{out} $x", cwd=tmp_path)
    files = snapshot(out)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["s.yml", "{log}.csv", out.name]
    assert study["title"] in visible(out / "index.html")
    for name in AWKWARD:
        assert name in visible(out / "structural_regression/structural_regression.html")
    assert set(read_table(out / "meta_analysis/priors.csv").frame["group"]) == {"all", *AWKWARD}
    for name, content in files.items():
        assert b"SIM-0" not in content and b"987.654" not in content, name
        assert not (name.endswith(".html") and b"<script" in content), name
        assert not (name.endswith(".csv") and re.search(rb'(^|[,\n])"?[=@]', content)), name
    assert "SIM-0" not in run.stderr and b"vessel 1" in files["ratio_estimators/estimates.csv"]


def test_a_plot_label_is_not_typeset():
    with style.styled():
        figure, ax = style.new_figure()
        ax.plot([1, 2], label=style.short("_$\\x$"))
        style.categories(ax, AWKWARD)
        style.legend(ax)
        style.png(figure)
    assert ax.get_legend().get_texts()[0].get_text().strip() == "_$\\x$"
    assert not any(label.get_parse_math() for label in ax.get_xticklabels())


def test_optional_tables_and_many_studies_under_one_page(tmp_path):
    tows, strata, _ = simulate.survey(1, 40)
    tows.query("catch > 0")[["haul", "catch"]].to_csv(tmp_path / "catches.csv", index=False)
    tows.drop(columns="catch").to_excel(tmp_path / "hauls.xlsx", index=False)
    strata.to_csv(tmp_path / "strata.csv", sep=";", decimal=",", index=False)
    sets = simulate.longline(1)[0]
    pd.concat([sets.assign(vessel=name) for name in "abc"]).query("year > 2010 or vessel == 'a'").to_csv(
        tmp_path / "simulated_sets.csv", index=False
    )
    studies = {
        "a b.yml": "title: First\nsurvey_index: {data: catches.csv, hauls: hauls.xlsx, strata: strata.csv}",
        "a_b.yml": "title: Second\nstandardization: {data: simulated_logbook, terms: [year:area], areas: "
        "simulated_areas, family: [tweedie, delta-gamma], where: {year: [1996, 1997, 1998]}, creep: 1}\n"
        "stock_size_index: {data: simulated_sets.csv, areas: simulated_zones, paired: "
        "simulated_pairs, standard_gear: J hook}\ninterpretation: {prior: cod}",
    }
    for name, text in studies.items():
        (tmp_path / name).write_text(text)
    cpue("report", *studies, "--jobs", 2, cwd=tmp_path)
    out = tmp_path / "report"
    assert re.findall(r'<h2><a href="(.*?)">(\w+)', page(out / "index.html")) == [
        ("a_b/index.html", "First"),
        ("a_b_2/index.html", "Second"),
    ]
    assert pd.read_csv(out / "a_b/survey_index/index.csv")["n"].sum() == len(tows)
    assert len(pd.read_csv(out / "a_b_2/standardization/families.csv").dropna(subset="aic")) == 2
    shown = pd.read_csv(out / "a_b_2/stock_size_index/strata.csv")
    assert shown["catch"].notna().equals(shown["year"] > 2010)
