"""The notebooks as files, alone under papermill, and as students get them."""

import json
import re

import nbformat
import pandas as pd
import pytest
import yaml
from support import ROOT, cpue, papermill, snapshot
from validation.faults import fishery

from cpue_helpers import simulate
from cpue_helpers.compat import exercises
from cpue_helpers.core.resources import notebook_path
from cpue_helpers.report import study
from cpue_helpers.report.form import StudyChooser
from cpue_helpers.report.options import SECTIONS


@pytest.mark.parametrize("section", SECTIONS)
def test_form(section):
    cells = nbformat.read(notebook_path(section), 4).cells
    code = [cell for cell in cells if cell.cell_type == "code"]
    assert cells[0].source.splitlines()[0].endswith("?")
    assert not any(cell.outputs or cell.execution_count for cell in code)
    defaults = {}
    exec(code[0].source, {}, defaults)
    assert code[0].metadata.tags == ["parameters"] and set(defaults) == set(SECTIONS[section].model_fields)
    assert not any(re.search(r'page\.(say|finding)\(\s*f"', cell.source) for cell in code), (
        "results build the sentences"
    )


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
    assert len(study.load(tmp_path / "s.yml").sections) == 7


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


def test_a_dataframe_is_a_table_and_a_changed_model_can_be_run_again_from_its_cell(tmp_path):
    notebook = nbformat.read(notebook_path("standardization"), 4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    mine = """
from cpue_helpers import simulate
data = simulate.logbook(1, 900, "gamma", years=4)[0].drop(columns=["lon", "lat"])
data["soak"] = data["depth"] ** 0.5
terms, family = ["factor(month)", "factor(area)"], "gamma"
"""
    cells[0].source += mine
    at = next(i for i, cell in enumerate(cells) if "page.from_here()" in cell.source)
    again = [nbformat.v4.new_code_cell(cell.source) for cell in cells[at:-2]]
    again[0].source = again[0].source.replace("s.terms,", '["vessel", "area", "s(soak)"],')
    first = [cell for cell in cells[at:] if "page.review" in cell.source]
    notebook.cells = [*cells[: at + 1], *first, *again]
    nbformat.write(notebook, tmp_path / "mine.ipynb")
    run, shown = papermill("mine.ipynb", tmp_path)
    assert run.returncode == 0, run.stderr
    folder = tmp_path / "output/standardization"
    record = json.loads((folder / "section.json").read_text())
    assert "s(soak)" in (folder / "model.csv").read_text() and record["inputs"][0]["file"] == "a DataFrame"
    assert "no term for vessel" in shown and "no term for vessel" not in str(record)
    assert "No row is shown" in shown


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
    assert run.returncode and "strata: this key is required" in run.stderr


@pytest.mark.parametrize(
    ("answer", "title"),
    [
        (0.36, "Correct."),
        (0.3605, "Correct."),
        (0.6**0.5, "Not yet."),
        (float("nan"), "Not yet."),
        ([1, 2], "Not yet."),
        (None, "Not answered yet."),
    ],
)
def test_the_self_check_tells_wrong_from_right(answer, title, monkeypatch):
    monkeypatch.setattr(exercises, "box", lambda kind, title, text: title)
    assert exercises.check("hyperstability", answer) == title


def test_the_chooser_saves_a_study_that_loads(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulate.logbook(1, 300, years=3)[0].rename(columns={"catch": "kg", "vessel": "hull"}).to_csv(
        "mine.csv", index=False
    )
    chooser = StudyChooser("simulated_logbook")
    chooser.file.value = "mine.csv"
    chooser.button.click()
    assert "Choose the columns" in chooser.message.value
    chooser.roles["catch"].value, chooser.roles["vessel"].value = "kg", "hull"
    chooser.terms.value = ["re(vessel)", "s(depth)"]
    chooser.button.click()
    settings = study.load(tmp_path / "my_study.yml").sections["standardization"].settings
    assert (settings.data, settings.columns["catch"], settings.terms) == ("mine.csv", "kg", ["re(vessel)", "s(depth)"])
    chooser.family.value = "tweedie"
    chooser.button.click()
    assert yaml.safe_load((tmp_path / "my_study.yml").read_text())["standardization"]["family"] == "delta-gamma"
