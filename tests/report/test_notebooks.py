"""The notebooks as files, alone under papermill, and as students get them."""

import ast
import json
import re
import shutil

import docx
import nbformat
import numpy as np
import pandas as pd
import pytest
from support import ROOT, cpue, papermill, snapshot
from validation.faults import fishery

from cpue_helpers import read_table, simulate, standardize
from cpue_helpers.core.resources import notebook_path
from cpue_helpers.report import study
from cpue_helpers.report.options import SECTIONS


@pytest.mark.parametrize("section", SECTIONS)
def test_form(section):
    cells = nbformat.read(notebook_path(section), 4).cells
    code = [cell for cell in cells if cell.cell_type == "code"]
    assert cells[0].source.splitlines()[0].endswith("?")
    assert not any(cell.outputs or cell.execution_count for cell in code)
    defaults = {}
    exec(code[0].source, {}, defaults)
    assert code[0].metadata.tags == ["parameters"] and set(defaults) <= set(SECTIONS[section].model_fields)
    assert len(defaults) <= 10 and sum(bool(line.strip()) for cell in code for line in cell.source.splitlines()) <= 50
    nodes = [node for cell in code for node in ast.walk(ast.parse(cell.source))]
    assert [ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)] == [
        "import cpue_helpers as cpue"
    ]
    assert not any(isinstance(node, ast.JoinedStr) for node in nodes), "results build the sentences"


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    cpue("init", folder := tmp_path_factory.mktemp("lab"), "--student", "--seed", 42)
    return folder


@pytest.mark.parametrize("section", SECTIONS)
def test_a_copy_runs_alone_from_top_to_bottom(lab, section):
    notebook = lab / notebook_path(section).name
    run, shown = papermill(notebook, lab)
    assert run.returncode == 0, run.stderr
    assert "with seed 42" in shown and "Simulated data." in shown
    figures = [
        path.stem for path in (lab / "output" / section).glob("figures/*.png") if not path.stem.startswith("paper_")
    ]
    assert figures and all(f"Figure `{name}`" in shown for name in figures), "a notebook shows all that it publishes"
    for entry in json.loads((lab / "output" / section / "section.json").read_text())["inputs"]:
        assert (lab / "data" / entry["file"]).exists()


@pytest.mark.xdist_group("lab")
def test_init_gives_own_data_and_never_overwrites(lab, tmp_path):
    for folder, seed in (("a", 42), ("b", 43)):
        cpue("init", tmp_path / folder, "--seed", seed)
    ours, same, other = (
        (folder / "data/simulated_logbook.csv").read_bytes() for folder in (lab, tmp_path / "a", tmp_path / "b")
    )
    assert ours == same != other
    (tmp_path / "a/study.yml").write_text("my work")
    before = snapshot(tmp_path / "a")
    (tmp_path / "a/00_introduction.ipynb").unlink()
    assert "study.yml" in cpue("init", tmp_path / "a", "--seed", 42).stderr
    assert snapshot(tmp_path / "a") == before
    (tmp_path / "a/data/simulated_truth.csv").unlink()
    assert "another seed" in cpue("init", tmp_path / "a", "--seed", 43, status=2).stderr


def test_the_template_is_valid_with_every_section_switched_on(tmp_path):
    text = (ROOT / "data/template.yml").read_text().split("\n", 2)[2]
    (tmp_path / "s.yml").write_text(re.sub(r"(?m)^( *)# ", r"\1", text))
    shutil.copy(ROOT / "data/template.md", tmp_path / "paper.md")
    shutil.copy(ROOT / "data/lingcod.bib", tmp_path / "references.bib")
    docx.Document().save(tmp_path / "agency.docx")
    loaded = study.load(tmp_path / "s.yml")
    assert len(loaded.sections) == 7 and set(loaded.papers) == {"text", "bibliography", "template"}


def test_papermill_strings_are_validated(tmp_path):
    simulate.logbook(1, 500, "gamma", years=4)[0].to_csv(tmp_path / "mine.csv", index=False)
    notebook = notebook_path("ratio_estimators")
    run, shown = papermill(
        notebook,
        tmp_path,
        data="mine.csv",
        by="[year,area]",
        where="{year: [1996,1997]}",
        lessons="false",
        output_dir="out",
    )
    assert run.returncode == 0, run.stderr
    assert len(pd.read_csv(tmp_path / "out/estimates.csv")) == 2 * 6 * 5 and "Simulated" not in shown
    run, _ = papermill(notebook, tmp_path, lessons="perhaps")
    assert run.returncode and "lessons: the value should be a valid boolean" in run.stderr
    run, _ = papermill(notebook, tmp_path, wher="{year: 1996}")
    assert run.returncode and "'wher' is not a known key. Did you mean 'where'" in run.stderr


def edited(section, changes, added=()):
    """A notebook with some text replaced, and with cells added before its last."""
    notebook = nbformat.read(notebook_path(section), 4)
    for old, new in changes.items():
        (cell,) = [cell for cell in notebook.cells if cell.cell_type == "code" and old in cell.source]
        cell.source = cell.source.replace(old, new)
    notebook.cells[-2:-2] = added
    return notebook


def test_a_changed_model_and_a_pandas_filter_reach_the_runs_the_tables_and_the_paper(tmp_path):
    changes = {
        "runs = {}": 'runs = {"tweedie": {"family": "tweedie"}}',
        "**options.reading)\n": '**options.reading).query("year > 2019")\n',
        "(tows, options.terms,": '(tows, ["factor(area)"],',
    }
    added = [
        nbformat.v4.new_code_cell(
            "import warnings\n\nwith warnings.catch_warnings(record=True) as w:\n    fit.update(terms=[])\nassert w"
        )
    ]
    nbformat.write(edited("standardization", changes, added), tmp_path / "mine.ipynb")
    run, shown = papermill("mine.ipynb", tmp_path, step="year", exports="{fleet: 4}")
    assert run.returncode == 0, run.stderr
    folder, late = tmp_path / "output/standardization", read_table("simulated_logbook").frame.query("year > 2019")
    base, other = (standardize(late, ["factor(area)"], family) for family in ("delta-gamma", "tweedie"))
    np.testing.assert_allclose(pd.read_csv(folder / "runs.csv")["index"], [*base.index["index"], *other.index["index"]])
    assert pd.read_csv(folder / "runs_summary.csv")["aic_above_base"][1] == pytest.approx(other.aic - base.aic)
    fitted_to = f"{len(late):,} records from {late['vessel'].nunique()} vessels, covering 2020-2025"
    assert fitted_to in (folder / "paper.json").read_text(encoding="utf-8")
    assert (
        re.search(r"\n2020 100[67][.\d]* 4 ", (folder / "exports/ss3_index.txt").read_text("utf-8")) and "SIM-" in shown
    )


def test_a_report_runs_the_users_own_notebooks_and_shows_what_they_added(tmp_path):
    frame = simulate.logbook(1, 900, years=4, vessels=8)[0]
    frame.assign(vessel=frame["vessel"].astype(str).str.replace("SIM-", "Zephyrine")).to_csv(
        tmp_path / "log.csv", index=False
    )
    code, text = nbformat.v4.new_code_cell, nbformat.v4.new_markdown_cell
    added = [
        text("## My own thoughts\n\nOn $x^2$ and $\\frac{$."),
        code('# Lesson learned\nprint("my own words", open("log.csv").readline()[:4])'),
        code('landings.frame.groupby("area")[["depth"]].mean()'),
        code('import matplotlib.pyplot as plt\n\nplt.plot([1, 2])\nplt.title("my own figure");'),
        code("ratios.plot();"),
        code("landings.frame.head()"),
        code('landings.frame.groupby("vessel")["catch"].sum().plot.bar();'),
        code('print(landings["vessel"].iloc[0])'),
    ]
    changes = {"where = {}": 'where = {"year": [1997, 1998]}', "by = None": 'by = ["area"]'}
    nbformat.write(edited("ratio_estimators", changes, added), tmp_path / "02_ratio_estimators.ipynb")
    (tmp_path / "s.yml").write_text(
        "notebooks: .\nratio_estimators: {data: log.csv, by: [year, vessel]}\nintroduction: {}"
    )
    said = cpue("report", "s.yml", cwd=tmp_path).stderr
    assert "runs code" in said and "The study sets `by`" in said and "no 00_introduction.ipynb" in said
    out = tmp_path / "report"
    assert set(pd.read_csv(out / "ratio_estimators/estimates.csv")["year"]) == {1997, 1998}
    page = (out / "ratio_estimators/ratio_estimators.html").read_text(encoding="utf-8")
    assert all(
        words in page
        for words in ("My own thoughts</h2>", "my own words date", "<th>Inner Bay</th>", "| my own figure")
    )
    assert page.count('alt="Figure:') == 2 and page.count("added cell is withheld") == 2
    assert "No row is shown, as the records are confidential" in page
    assert not [name for name, content in snapshot(out).items() if b"Zephyrine" in content]
    assert "This study runs code" in (out / "index.html").read_text(encoding="utf-8")
    section = json.loads((out / "provenance.json").read_text())["sections"]["ratio_estimators"]
    assert section["parameters"]["where"] == {"year": ["1997", "1998"]} and section["notebook"]["sha256"]


def test_unedited_copies_give_what_the_bundled_notebooks_give(lab, tmp_path):
    sections = (
        "seed: 1\nstock_size_index: {data: simulated_longline, areas: simulated_zones}\ninterpretation: "
        "{prior: {mean: 1, sd: 0.1}}"
    )
    for name, top in (("own", f"notebooks: '{lab}'\n"), ("bundled", "")):
        (tmp_path / f"{name}.yml").write_text(top + sections)
    cpue("report", "own.yml", "bundled.yml", cwd=tmp_path)
    own, bundled = (
        {k: v for k, v in snapshot(tmp_path / "report" / name).items() if k.endswith(".csv")}
        for name in ("own", "bundled")
    )
    assert own == bundled and "stock_size_index/index.csv" in own
    provenance = json.loads((tmp_path / "report/own/provenance.json").read_text(encoding="utf-8"))
    assert provenance["sections"]["stock_size_index"]["parameters"].get("standard_gear") is None


@pytest.mark.parametrize(
    ("changes", "status", "message"),
    [
        ({"cpue.publish(stock, options.output_dir)": "pass"}, 1, "published nothing"),
        ({"stock.summary()": "1 / 0"}, 1, "of 00_introduction.ipynb failed with ZeroDivisionError"),
        ({"seed = 1": "seed = = 1"}, 2, "is not Python"),
        ({"seed = 1": "seed = -1"}, 2, "seed: the value should be greater"),
    ],
)
def test_a_broken_copy_is_explained(tmp_path, changes, status, message):
    nbformat.write(edited("introduction", changes), tmp_path / "00_introduction.ipynb")
    (tmp_path / "s.yml").write_text("notebooks: .\nintroduction: {}")
    assert message in cpue("report", "s.yml", cwd=tmp_path, status=status).stderr


def test_a_report_tries_the_files_other_columns_as_terms(tmp_path):
    made = fishery(1, "gamma")
    made.columns["Mesh (mm)"] = mesh = 80 + 5 * made.rng.integers(0, 6, made.n) + 3 * made.year
    made.extra -= 0.02 * (mesh - 100)
    made.frame().rename(columns={"vessel": "skipper"}).to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "s.yml").write_text(
        "standardization: {data: log.csv, columns: {vessel: skipper}, terms: [vessel, area], family: gamma}"
    )
    cpue("report", "s.yml", cwd=tmp_path)
    checks = pd.read_csv(tmp_path / "report/standardization/checks.csv").set_index("check")["outcome"]
    assert checks.filter(like="no term").to_dict() == {"no term for Mesh (mm)": "flagged"}


def test_example_defaults_are_never_mixed_with_a_users_data(tmp_path):
    simulate.survey(1)[0].to_csv(tmp_path / "mine.csv", index=False)
    run, _ = papermill(notebook_path("survey_index"), tmp_path, data="mine.csv")
    assert run.returncode and "`strata` is still set as for the simulated example" in run.stderr
