"""The working paper, the runs and the front page, through the command line."""

import io
import json
import os
import re
import zipfile

import docx
import numpy as np
import pandas as pd
import pytest
import yaml
from support import ROOT, cpue, in_word, real, shown, thin_logbook, values
from validation.faults import fishery

from cpue_helpers import InputError, publish, simulate, standardize
from cpue_helpers.core.words import change_in_words
from cpue_helpers.report import pandoc, references, study
from cpue_helpers.report.building import build
from cpue_helpers.report.fork_server import ForkServer

AWKWARD = '<b>&amp; $x^2$ *a* _b_ `c` \\alpha {year} {{7*7}} [@harley] # ![i](/etc/hostname) </w:t> "Ø"'
TERMS = ["factor(area)", "s(depth)", "factor(vessel)"]


def together(test):
    """These share the one whole report of the quick set."""
    return pytest.mark.quick(pytest.mark.xdist_group("paper")(test))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("paper")
    thin_logbook().to_csv(home / "log.csv", index=False)
    earlier = standardize(thin_logbook().query("year < 2002"), TERMS, "delta-gamma").index
    earlier.assign(index=7 * earlier["index"]).to_csv(home / "last_year.csv", index=False)
    runs = {
        AWKWARD: {"family": "tweedie"},
        "positives": {"family": "gamma", "zeros": "drop"},
        "later": {"where": {"year": ["2000-2003"], "vessel": {"not": ["SIM-09"]}}},
        "broken": {"terms": ["s(nothing)"]},
        "refused": {"family": "gamma"},
        "misspelt": {"where": {"vessel": "SIM-099"}},
        "quarters": {"step": "quarter"},
    }
    section = {"data": "log.csv", "terms": TERMS, "family": "delta-gamma", "units": {"catch": "kg"}}
    content = {"title": AWKWARD, "stock": f"Cod {AWKWARD}", "author": ["A. One", "B. Two"], "date": "2027-03-01"}
    content |= {"standardization": section | {"runs": runs, "compare": "last_year.csv"}}
    content |= {"ratio_estimators": {"data": "log.csv", "by": "year"}, "interpretation": {"prior": "cod"}}
    (home / "s.yml").write_text(yaml.safe_dump(content, sort_keys=False), encoding="utf-8")
    (home / "said.txt").write_text(cpue("report", "s.yml", cwd=home).stderr, encoding="utf-8")
    return home / "report"


@together
def test_both_files_have_every_part_and_the_same_words(folder):
    page, document = shown(folder / "paper.html"), docx.Document(folder / "paper.docx")
    headings = [each.text for each in document.paragraphs if each.style.name == "Heading 1"]
    assert headings == re.findall(r"<h2[^>]*>(.*?)</h2>", (folder / "paper.html").read_text(encoding="utf-8"))
    assert [re.sub(r"^\d ", "", each) for each in headings] == [
        *("Summary", "Data", "Methods", "Results", "Checks", "Sensitivity"),
        *("References", "Index table", "Appendix: diagnostics"),
    ]
    assert "Author: A. One, B. Two" in page and "Date: 2027-03-01" in page
    cells = [cell.text for table in document.tables for row in table.rows for cell in row.cells]
    assert len(cells) > 300 and all(cell in page for cell in cells)
    assert not re.search(r"\.csv\b(?<!log.csv)(?<!year.csv)|import |se_log|_of_|\bnan\b|notebook", page)


@together
def test_figures_and_tables_are_numbered_and_cited_and_so_is_every_reference(folder):
    page = (folder / "paper.html").read_text(encoding="utf-8")
    for kind in ("figure", "table"):
        numbers = re.findall(rf'id="{kind}_(\d+)"', page)
        assert numbers == [str(i) for i in range(1, len(numbers) + 1)] and len(numbers) > 2
    assert set(re.findall(r'id="((?:figure|table)_\w+)"', page)) == set(
        re.findall(r'href="#((?:figure|table)_\w+)"', page)
    )
    text = shown(folder / "paper.html")
    for short, year, authors, _ in references.WORKS.values():
        assert (f"{authors} {year}." in text) == bool(re.search(rf"{re.escape(short)} \(?{year}", text)), short
    assert "Wood 2011" in text and "Lindgren" not in text


@together
def test_word_has_native_equations_and_its_own_captions(folder):
    body, document = (
        zipfile.ZipFile(folder / "paper.docx").read("word/document.xml").decode(),
        docx.Document(folder / "paper.docx"),
    )
    captions = [each for each in document.paragraphs if each.style.name == "Caption"]
    assert len(captions) == len(document.tables) + len(document.inline_shapes) == body.count(" SEQ ")
    assert body.count("<m:oMathPara>") >= 4 and "\\mu" not in body and "base64" not in body
    assert set(re.findall(r" REF (\w+)", body)) <= set(re.findall(r'w:name="(\w+)"', body))


@together
def test_users_text_stays_text(folder):
    for text in (shown(folder / "paper.html"), in_word(folder / "paper.docx"), shown(folder / "index.html")):
        assert text.count(AWKWARD) >= 2
    assert in_word(folder / "paper.docx").count(AWKWARD) >= 4  # also the run, in its two tables


@together
def test_a_year_of_two_vessels_keeps_its_index_and_loses_its_catch_and_rate(folder):
    index = pd.read_csv(folder / "standardization/index.csv").set_index("year")
    rows = [
        [cell.text for cell in row.cells] for table in docx.Document(folder / "paper.docx").tables for row in table.rows
    ]
    thin = [row for row in rows if row[0] == "1999"]
    assert [row.count("—") for row in thin] == [2, 0, 4, 5] and thin[1][1] == f"{index['index'][1999]:#.3g}"
    assert any(row[:2] == ["2000", f"{index['index'][2000]:#.3g}"] for row in rows) and index["index"][1999] > 0
    for text in (shown(folder / "paper.html"), in_word(folder / "paper.docx")):
        assert "SIM-" not in text and not re.search(r"vessel \d", text)
    figures = [
        block["file"]
        for blocks in json.loads((folder / "standardization/paper.json").read_text(encoding="utf-8"))["parts"].values()
        for block in blocks
        if "file" in block
    ]
    assert "figures/paper_effects.png" in figures and "figures/effects.png" not in figures
    assert "SIM-0" not in shown(folder / "index.html")


@together
def test_runs_are_what_a_study_of_their_own_gives_and_failures_are_reported(folder):
    runs = pd.read_csv(folder / "standardization/runs.csv")
    alone = standardize(thin_logbook(), TERMS, "gamma", zeros="drop").index
    np.testing.assert_allclose(runs.query("run == 'positives'")[["index", "se_log"]], alone[["index", "se_log"]], 1e-6)
    assert list(runs["run"].unique()) == ["base", AWKWARD, "positives", "later", "quarters"]
    table = pd.read_csv(folder / "standardization/runs_summary.csv").set_index("run")
    assert list(table.index[table["aic_above_base"].notna()]) == ["base", AWKWARD, "quarters"]
    assert table["trend"]["positives"] == pytest.approx(
        np.expm1(np.polyfit(alone["year"], np.log(alone["index"]), 1)[0])
    )
    assert "The comparison covers 2000-2003" in table["note"]["later"] and "nothing" in table["note"]["broken"]
    said = (folder.parent / "said.txt").read_text(encoding="utf-8")
    assert (
        "“broken” failed" in said and "“refused” failed" in said and str(folder.parent) not in table["note"]["broken"]
    )
    assert "3 runs failed: broken, refused, misspelt" in shown(folder / "paper.html")


@together
def test_an_earlier_index_is_scaled_over_the_shared_years(folder):
    table = pd.read_csv(folder / "standardization/compare.csv").dropna()
    assert list(table["year"]) == list(range(1996, 2002))
    assert np.log(table["earlier"] / table["index"]).mean() == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(table["earlier"], table["index"], rtol=0.1)


@together
def test_the_front_page_opens_with_the_stock_the_figure_and_the_answer(folder):
    page, index = (folder / "index.html").read_text(encoding="utf-8"), pd.read_csv(folder / "standardization/index.csv")
    trend = np.expm1(np.polyfit(index["year"], np.log(index["index"]), 1)[0])
    places = [
        page.index(each) for each in ("Cod &lt;b&gt;", "<img", f"from 1996 to 2003 ({trend:+.1%} a year", 'id="flags"')
    ]
    assert places == sorted(places)
    section = shown(folder / "standardization/standardization.html")
    assert "Largest change in the index (%)" in section and not re.search(
        r"<th[^>]*>[^<]*_", (folder / "standardization/standardization.html").read_text(encoding="utf-8")
    )


@together
@pytest.mark.slow
def test_the_same_study_gives_the_same_paper(folder):
    cpue("report", "s.yml", "-o", "again", "--jobs", 1, cwd=folder.parent, env=os.environ | {"TZ": "Pacific/Fiji"})
    for name in ("paper.html", "paper.docx"):
        assert (folder / name).read_bytes() == (folder.parent / "again" / name).read_bytes()


def test_a_section_that_cannot_count_vessels_does_not_show_what_another_suppressed(tmp_path):
    thin_logbook().rename(columns={"vessel": "hull"}).to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "s.yml").write_text(
        "standardization: {data: log.csv, columns: {vessel: hull}, family: tweedie}\n"
        "ratio_estimators: {data: log.csv, by: year}"
    )
    cpue("report", "s.yml", cwd=tmp_path)
    assert "gives the estimates" not in (text := shown(tmp_path / "report/paper.html")) and "| — | — |" in text


def test_a_thin_first_year_takes_nothing_from_the_checks_or_the_depletion(tmp_path):
    frame = thin_logbook().query("year >= 1999").copy()
    frame["catch"] *= np.where(frame["year"] == 1999, 40, 1)
    frame.to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "s.yml").write_text("standardization: {data: log.csv, family: tweedie}\ninterpretation: {prior: cod}")
    assert "-fold in 2000" in cpue("report", "s.yml", cwd=tmp_path).stderr
    text = shown(tmp_path / "report/paper.html")
    assert "-fold in 2000" in text and "gives the depletion" in text and "evidence is withheld" not in text


@together
def test_the_indices_compared_are_whole(folder):
    table = pd.read_csv(folder / "indices.csv")
    assert set(table["name"]) == {"Standardized catch rate", "Earlier index"} and 1999 in set(table["year"])


@pytest.mark.slow
def test_without_the_word_extra_the_rest_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(pandoc, "find_spec", lambda _: None)
    (tmp_path / "s.yml").write_text(
        "survey_index: {data: simulated_survey, strata: simulated_strata, units: {catch: kg}}"
    )
    built = build([study.load(tmp_path / "s.yml")], tmp_path / "out", 1, lambda *_: None, ForkServer())
    assert not built.failures and "pip install pypandoc-binary" in built.notes[0]
    assert not list(tmp_path.glob("out/*.docx")) and 'paper.docx"' not in built.page.read_text(encoding="utf-8")
    text = shown(tmp_path / "out/paper.html")
    assert "simulated, and describe no real stock" in text and "Total (t)" in text and "Author: not given" in text


def test_a_quarterly_field_in_degrees_goes_through_the_exports_and_notebook_08(tmp_path):
    frame = simulate.shifting_stock(1, 2400, "delta-gamma", years=12)[0]
    step = frame["year"] - frame["year"].min()
    frame = frame.assign(year=2001 + step // 4, month=step % 4 * 3 + 2, tows=1 + step % 2)
    frame = frame.assign(lon=(177.5 + frame["x"] / 68 + 180) % 360 - 180, lat=51 + frame["y"] / 111).drop(
        columns=["x", "y"]
    )
    frame.to_csv(tmp_path / "simulated_log.csv", index=False)
    (tmp_path / "s.yml").write_text(
        "standardization: {data: simulated_log.csv, step: quarter, family: delta-gamma, knots: 40, weights: tows,\n"
        "  terms: ['field(lon, lat, time=ar1)'], encounter_terms: ['field(lon, lat, time=none)']}\n"
        "interpretation: {prior: {mean: 1, sd: 0.001}}"
    )
    cpue("report", "s.yml", cwd=tmp_path)
    out = tmp_path / "report/standardization"
    index, annual = pd.read_csv(out / "index.csv"), pd.read_csv(out / "annual.csv")
    assert list(index["season"]) == [1, 2, 3, 4] * 3 and len(pd.read_csv(out / "distribution.csv")) == 12
    np.testing.assert_allclose(annual["index"], np.exp(np.log(index["index"]).groupby(index["year"]).mean()))
    rows = pd.read_csv(
        io.StringIO((out / "exports/ss3_index.txt").read_text()), sep=" ", comment="#", header=None, usecols=range(5)
    )
    assert list(rows[1][:5]) == [1002.5, 1005.5, 1008.5, 1011.5, 1002.5]
    assert list(pd.read_csv(out / "exports/spict.csv")["timeI"][:2]) == [2001.125, 2001.375]
    np.testing.assert_allclose(
        pd.read_csv(out / "exports/jabba_cpue.csv")["index"], annual["index"] / annual["index"].mean()
    )
    found = pd.read_csv(tmp_path / "report/interpretation/depletion.csv").iloc[0]
    assert found["depletion"] == pytest.approx(annual["index"][2] / annual["index"][0], rel=1e-3)
    text = shown(tmp_path / "report/paper.html")
    for words in (
        "quarterly spatio-temporal",
        "40 knots",
        "Lambert",
        "prior weights given by tows",
        "ever fished",
        "Lindgren",
    ):
        assert words in text


def test_the_real_stock(tmp_path):
    """With fewer knots and one run, for speed."""
    content = yaml.safe_load((ROOT / "data/lingcod.yml").read_text(encoding="utf-8"))
    section = content["standardization"]
    section |= {"knots": 60, "family": section["family"][0], "runs": dict([*section["runs"].items()][:1])}
    content |= {key: str(ROOT / "data" / content[key]) for key in ("text", "bibliography")}
    (tmp_path / "s.yml").write_text(yaml.safe_dump(content), encoding="utf-8")
    cpue("report", "s.yml", cwd=tmp_path, env=os.environ | {"CPUE_DATA_DIR": str(real("nwfsc_lingcod.rda").parent)})
    model, design = (
        pd.read_csv(tmp_path / "report" / name / "index.csv") for name in ("standardization", "survey_index")
    )
    assert np.corrcoef(np.log(model["index"]), np.log(design["total"]))[0, 1] > 0.5
    text = in_word(tmp_path / "report/paper.docx")
    assert "Northwest Fisheries Science Center" in text and "Simulated" not in text
    # What the example's own text claims
    assert text.count("shows no clear trend from 2003 to 2019") == 3 and "The two trends agree" in text
    assert "not available" not in text and "Keller, A. A., Wallace, J. R. and Methot, R. D. 2017." in text
    cvs = [
        values(pd.read_csv(tmp_path / "report" / name / "trend.csv")) for name in ("standardization", "survey_index")
    ]
    assert cvs[0]["sampling_cv"] < min(cvs[0]["smooth_cv"], cvs[1]["sampling_cv"])
    assert len(study.load(ROOT / "data/lingcod.yml").sections["standardization"].settings.runs) > 3


@pytest.mark.parametrize(
    ("runs", "message"),
    [
        ("{base: {family: gamma}}", "another name"),
        ("{a: {famly: gamma}}", "runs: a: 'famly' is not a known key"),
        ("{a: {confidential: false}}", "whole section"),
        ("{a: {knots: 3}}", "whole number from 20"),
    ],
)
def test_a_mistyped_run_is_refused_before_any_work(tmp_path, runs, message):
    (tmp_path / "s.yml").write_text(f"standardization: {{data: simulated_logbook, runs: {runs}}}")
    with pytest.raises(InputError, match=message):
        study.load(tmp_path / "s.yml")


@pytest.mark.parametrize(
    ("numbers", "words"),
    [((0.6, 0.5, 0.72), "fell by 40%"), ((1.5, 1.2, 1.9), "rose by 50%"), ((0.8, 0.6, 1.1), "no clear change")],
)
def test_the_plain_answer_claims_only_what_the_interval_allows(numbers, words):
    assert words in change_in_words("It", 2001, 2009, *numbers)


@together
def test_advice_stays_out_of_the_paper_but_reaches_the_page(folder):
    checks = pd.read_csv(folder / "standardization/checks.csv").dropna(subset="remedy")
    paper, page = (shown(folder / name) for name in ("paper.html", "standardization/standardization.html"))
    assert len(checks)
    for remedy in checks["remedy"].str.replace("`", ""):
        assert remedy not in paper
    assert any(remedy in page for remedy in checks["remedy"].str.replace("`", ""))


@pytest.mark.slow
def test_the_paper_says_what_a_flags_refit_changed_and_quotes_its_table(tmp_path):
    made = fishery(1, "gamma")
    made.columns["mesh"] = np.where(made.rng.random(made.n) < 0.1 + 0.8 * made.time, "fine", "coarse")
    made.extra += 0.7 * (made.columns["mesh"] == "fine")
    fit = standardize(made.frame(), made.terms, "gamma", runs={"logs": {"family": "lognormal"}})
    publish(fit, tmp_path)
    text = (tmp_path / "paper.json").read_text(encoding="utf-8")
    assert "The refit for “no term for mesh” adds factor(mesh)." in text
    largest = abs(pd.read_csv(tmp_path / "runs_summary.csv")["largest_change"][1])
    assert f"The largest difference in any one year is {largest:.0%}." in text
