"""The studies, reports and marks that any release left on a user's disk still open."""

import json
import re

import nbformat
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from released import COMMITS, MARKED_LAB, stored
from support import cpue as command
from support import shown, snapshot

import cpue_helpers as cpue
from cpue_helpers.course.edition import editions
from cpue_helpers.course.submission import Submission
from cpue_helpers.report import study
from cpue_helpers.report.options import SECTIONS
from cpue_helpers.report.starter import copy_of

each_version = pytest.mark.parametrize("version", COMMITS)
SURVEY = "survey_index: {data: simulated_survey, strata: simulated_strata}"


@pytest.mark.parametrize("release", COMMITS, indirect=True)
def test_its_studies_load(release, tmp_path):
    studies = [release.working_folder(tmp_path) / "study.yml", *tmp_path.glob("data/*.yml")]
    assert len(studies) >= 3
    for path in studies:
        sections = set(re.findall(r"(?m)^(\w+):", path.read_text(encoding="utf-8"))) & set(SECTIONS)
        assert set(study.load(path).sections) == sections != set(), path.name


@each_version
def test_a_report_replaces_its_report_and_keeps_the_users_work(version, tmp_path):
    report = stored(version, tmp_path) / "report"
    (report / "standardization/notes.txt").write_bytes(b"my notes")
    (report / "survey_index/strata.csv").write_bytes(b"my edit")
    (tmp_path / "s.yml").write_text(SURVEY)
    assert "survey_index done" in command("report", "s.yml", cwd=tmp_path).stderr, (
        "nothing of another release is reused"
    )
    listed = {"provenance.json", *json.loads((report / "provenance.json").read_bytes())["files"]}
    assert {name: content for name, content in snapshot(report).items() if name not in listed} == {
        "standardization/notes.txt": b"my notes",
        "survey_index/strata.kept-1.csv": b"my edit",
    }
    assert "survey_index reused" in command("report", "s.yml", cwd=tmp_path).stderr


@each_version
def test_a_result_is_published_into_its_sections_folder(version, tmp_path):
    report = stored(version, tmp_path) / "report"
    (report / "survey_index/notes.txt").write_bytes(b"my notes")
    before = snapshot(report)
    late = cpue.survey_index("simulated_survey", "simulated_strata", where={"year": {"min": 2015}})
    cpue.publish(late, report / "survey_index")
    assert_allclose(pd.read_csv(report / "survey_index/index.csv")["total"], late.index["total"])
    others = {name: content for name, content in before.items() if "survey_index/" not in name or "notes" in name}
    assert others.items() <= snapshot(report).items()


@each_version
def test_its_tables_are_inputs(version, tmp_path):
    report = stored(version, tmp_path) / "report"
    indices = {name: report / name / "index.csv" for name in ("standardization", "stock_size_index", "survey_index")}
    _, longline, survey = indices.values()
    priors = report / "meta_analysis/priors.csv"
    fall = cpue.depletion(longline, priors, covariance=longline.with_name("covariance.csv"), survey=survey)
    found, given = (
        table.set_index("reading")["depletion"]
        for table in (fall.depletion, pd.read_csv(report / "interpretation/depletion.csv"))
    )
    assert fall.simulated and found["proportional"] == pytest.approx(given["proportional"], 0.01)
    assert found["corrected"] < found["proportional"]
    pooled = cpue.meta_analysis(report / "structural_regression/estimates.csv").priors
    assert pooled["k"][0] == pd.read_csv(priors)["k"][0]
    assert list(cpue.compare({name: pd.read_csv(path) for name, path in indices.items()}).table["name"]) == list(
        indices
    )


def test_a_class_is_marked_again_and_the_instructors_points_stay(tmp_path):
    marks = stored("1.2.0", tmp_path) / "marks"

    def tables():
        names = ("marks", "written", "gradebook")
        return [
            pd.read_csv(marks / f"{name}.csv", dtype=str).drop(columns="comment", errors="ignore") for name in names
        ]

    before = tables()
    assert list(before[2][MARKED_LAB]) == ["5.5", "0.0"]
    (marks / "gradebook.csv").unlink()
    command("mark", "class.csv", "handed_in", "--labs", "02", cwd=tmp_path)
    # The blank answer now counts, as 0 of 2, so that both are out of the same total.
    before[0].loc[len(before[0])] = ["student_b", MARKED_LAB, "written_5", "0", "2"]
    before[2].loc[1, [f"{MARKED_LAB} out_of", "out_of"]] = "6"
    for old, new in zip(before, tables()):
        pd.testing.assert_frame_equal(new[old.columns], old.replace(r"\.0$", "", regex=True))
    assert "Good." in shown(marks / "feedback/007.html")


def test_its_blank_labs_lack_no_exercise_and_have_no_written_answer(release, tmp_path):
    """Rewording a question would otherwise put it into every answer, and withdraw the points for them."""
    for lab in editions(None, []):
        if (path := release.source / f"notebooks/labs/{lab.name}.ipynb").exists():
            nbformat.write(copy_of(nbformat.read(path, 4), True, 5), tmp_path / path.name)
            copy = Submission(lab, tmp_path)
            assert not any(map(copy.lacks, lab.items)), lab.name
            assert [copy.written(item) for item in lab.items if item.kind == "written"] == ["", ""], lab.name
