"""The labs as files, and with their solutions in a report."""

import re

import nbformat
import pytest

from cpue_helpers.core.resources import lab_paths
from cpue_helpers.lessons import Lab, marking
from cpue_helpers.report.options import SECTIONS

LABS = [path.stem for path in lab_paths()]


def cells_of(name):
    return nbformat.read(next(path for path in lab_paths() if path.stem == name), 4).cells


def test_every_lab_belongs_to_one_section():
    assert sorted(path for section in SECTIONS for path in lab_paths(section)) == lab_paths() and len(LABS) >= 13


@pytest.mark.parametrize("name", LABS)
def test_form(name):
    cells = cells_of(name)
    code = [cell for cell in cells if cell.cell_type == "code"]
    prose, source = (
        "\n".join(cell.source for cell in cells if cell.cell_type == kind) for kind in ("markdown", "code")
    )
    assert cells[0].source.splitlines()[0].endswith("?") and code[0].metadata.tags == ["parameters"]
    assert not any(cell.outputs or cell.execution_count for cell in code)
    headings = re.findall(r"(?m)^## (Explore|Real data|Summary|Exercises|References)", prose)
    assert headings == ["Explore", "Real data", "Summary", "Exercises", "References"]
    assert "Page" not in source and "lab.real(" in source and "Model answer." in prose
    assert set(re.findall(r"from cpue_helpers\.(\w+)", source)) <= {"lessons", "simulate"}
    assert sum("written" in cell.metadata.get("tags", ()) for cell in cells) == 2 and "On real data." in prose
    linked = re.findall(r"\]\((\w+)\.ipynb\)", prose)
    assert linked and set(linked) <= set(LABS) - {name}
    exercises = Lab(name)._exercises
    assert set(re.findall(r'lab\.check\(\s*"(\w+)"', source)) == set(exercises)
    assert {marking.Function, marking.Number} <= set(map(type, exercises.values()))


@pytest.mark.xdist_group("example")
@pytest.mark.parametrize("name", LABS)
def test_in_a_report_the_solutions_are_right(example_report, name):
    page = next(example_report.glob(f"*/lab_{name}.html")).read_text(encoding="utf-8")
    assert page.count("<b>Correct.</b>") == len(Lab(name)._exercises) and "Not yet." not in page
    assert f"lab_{name}.html" in (example_report / "index.html").read_text(encoding="utf-8")
