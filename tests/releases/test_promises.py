"""What the last release wrote and documented is a user's program. It must still run, and give the tables that it gave.

The reference is the release's own code, run on this machine. Its output is kept in pytest's cache, as it cannot change.
"""

import ast
import json
import re
import subprocess
import sys
from fnmatch import fnmatchcase

import griffe
import nbformat
import pytest
from changes import CHANGED_NAMES, assert_same_tables, lost
from released import COMMITS, stored
from support import ROOT, cpue, papermill

from cpue_helpers.report.options import SECTIONS

NOTEBOOKS = ["00", "01", "02", "03", "04", "05", "06", "07", "08"]
LABS = ["00", "01a", "01b", "01c", "01d", "02", "03", "04", "05", "06", "06b", "07", "08"]

# Follows the examples of python.md. It saves every table of every result that they leave, in the folder of its section.
SAVE_TABLES = """
import pandas, pathlib
for name, found in list(globals().items()):
    for attribute in [each for each in dir(found) if not each.startswith("_")] if hasattr(found, "warnings") else []:
        if attribute in DOCUMENTED and isinstance(table := getattr(found, attribute), pandas.DataFrame):
            section = next((each for each in SECTIONS if f"methods.{each[:4]}" in type(found).__module__), "other")
            pathlib.Path(section).mkdir(exist_ok=True)
            table.to_csv(f"{section}/{attribute}.{name}.csv", index=False)
"""


def code_of(notebook):
    cells = [cell for cell in nbformat.read(notebook, 4).cells if cell.cell_type == "code"]
    return "\n".join(cell.source for cell in cells if "interactive" not in cell.metadata.get("tags", ()))


def python(script, folder, environment=None):
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def files(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*.*")}


@pytest.mark.parametrize("number", NOTEBOOKS)
def test_a_notebook_gives_its_tables_and_figures(release, number, tmp_path):
    (notebook,) = release.working_folder(tmp_path).glob(f"{number}_*.ipynb")
    then = release.made(number, lambda at: python(code_of(notebook), release.working_folder(at), release.environment))
    run, shown = papermill(notebook.name, tmp_path)
    assert run.returncode == 0, run.stderr
    assert "Finding." in shown and "Correct." not in shown
    assert assert_same_tables(then / "output", tmp_path / "output") or number == "00"
    assert files(then / "output") - files(tmp_path / "output") == set()


@pytest.mark.parametrize("number", LABS)
def test_a_lab_still_marks_its_solutions_right(release, number, tmp_path):
    """One whose code is still today's is run in the example's report, and need not be run twice."""
    (lab,) = release.source.glob(f"notebooks/labs/{number}_*.ipynb")
    current, code = ROOT / "notebooks/labs" / lab.name, code_of(lab)
    if not current.exists() or code_of(current) != code or number == "00":
        run, shown = papermill(lab, tmp_path)
        assert run.returncode == 0, run.stderr
        assert shown.count("Correct.") == code.count("lab.check(") > 0 and "Not yet." not in shown
    imports = re.findall(r"(?m)^(?:from|import) cpue_helpers.*", code)
    assert imports
    exec("\n".join(imports), {})


def test_the_documented_python_gives_its_tables(release, tmp_path):
    page = (release.source / "docs/python.md").read_text(encoding="utf-8")
    examples = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    documented = sorted(set(re.findall(r"[.]([a-z_]+)", examples)))
    script = f"{examples}\nDOCUMENTED, SECTIONS = {documented}, {list(SECTIONS)}\n{SAVE_TABLES}"
    python(script, tmp_path)
    assert assert_same_tables(release.made("python", lambda at: python(script, at, release.environment)), tmp_path) > 25


def test_the_example_study_gives_its_tables_and_figures(release, tmp_path):
    """And all that the example of any release gave is still there."""
    then = release.made("study", lambda at: release.cpue("report", release.example_study(at), cwd=at)) / "report"
    cpue("report", release.example_study(tmp_path), cwd=tmp_path)
    now = tmp_path / "report"
    assert assert_same_tables(then, now) > 35
    for version in COMMITS:
        report = stored(version, tmp_path / version) / "report"
        assert set(json.loads((report / "provenance.json").read_bytes())["files"]) - files(now) == set(), version
        assert lost(report, now) == [], version


def test_its_lessons_can_still_be_switched_off_and_a_flag_reaches_its_finding(release, tmp_path):
    rows = "".join(
        f"{2000 + i % 6},{(2 + i % 7) * (60 if i % 6 > 3 else 1)},{(2 + i % 7) * (5 + i % 11)},{i % 5 or ''}\n"
        for i in range(600)
    )
    (tmp_path / "mine.csv").write_text("year,effort,catch,depth\n" + rows)
    notebook = release.source / "notebooks/01_standardization.ipynb"
    run, shown = papermill(notebook, tmp_path, data="mine.csv", terms="[depth]", family="gamma", lessons="false")
    assert run.returncode == 0, run.stderr
    assert "Correct." not in shown and "flagged: step change in effort" in shown


def public_names(source):
    """As a module of their own, since where a name lives inside the package is no promise."""
    package = griffe.load("cpue_helpers", search_paths=[source], try_relative_path=False, allow_inspection=False)
    public = griffe.Module("public")
    listing = "import cpue_helpers as c; print({name: getattr(c, name).__module__ for name in c.__all__})"
    homes = subprocess.run([sys.executable, "-c", listing], cwd=source, capture_output=True, text=True, check=True)
    for name, home in ast.literal_eval(homes.stdout).items():
        found = package[f"{home}.{name}".removeprefix("cpue_helpers.")]
        public.members[name] = found.final_target if found.is_alias else found
    return public


def broken(then, now):
    """No caller can tell what the `**` parameter is named."""
    changes = griffe.find_breaking_changes(then, now)
    var_keyword = griffe.ParameterKind.var_keyword
    renamed = lambda c: getattr(c.old_value, "kind", None) == var_keyword == list(c.obj.parameters)[-1].kind  # noqa: E731
    return [change.explain() for change in changes if not renamed(change)]


@pytest.mark.parametrize("release", COMMITS, indirect=True)
def test_no_public_name_is_broken(release):
    found = broken(public_names(release.source), public_names(ROOT))
    assert [each for each in found if not any(fnmatchcase(each, known) for known in CHANGED_NAMES)] == []


def test_a_lost_name_or_parameter_is_reported():
    then, now = public_names(ROOT), public_names(ROOT)
    del now.members["compare"], now["standardize"].parameters["family"]
    assert len(found := broken(then, now)) >= 2 and "compare" in str(found) and "family" in str(found)
