"""What each release wrote and documented is a user's program. It must still run, and give the tables that it gave.

The reference is the release's own code, taken from git. Its output is kept in pytest's cache, as it cannot change.
"""

import ast
import io
import os
import re
import shutil
import subprocess
import sys
import tarfile

import griffe
import numpy as np
import pandas as pd
import pytest
from support import COMMAND, ROOT, cpue, missing, papermill

RELEASES = {"1.0.0": "fd2a6f9", "1.1.0": "4f2005f"}
NOTEBOOKS = [path.name for path in sorted((ROOT / "notebooks").glob("*.ipynb"))]
LABS = ["00", "01a", "01b", "01c", "02", "03", "04", "05", "06", "06b", "07", "08"]
SENTENCES = {"evidence", "remedy", "note", "assumption", "step"}  # Wording is no promise.
# Release 1.0.0 named years that the survey did not have, and scaled the survey as if it had them.
CORRECTED = {"reference_years", "recent_years", "survey"}
ONLY_NOTED = {"precise estimates differ", "catchability drifts"}  # These flags of the examples moved nothing.
each_release = pytest.mark.parametrize("release", RELEASES, indirect=True)

# Runs the examples of python.md, and saves every table of every result that they leave.
SAVE_TABLES = """
import pandas
for name, found in list(globals().items()):
    for attribute in [each for each in dir(found) if not each.startswith("_")] if hasattr(found, "warnings") else []:
        if attribute in DOCUMENTED and isinstance(table := getattr(found, attribute), pandas.DataFrame):
            table.to_csv(f"{name}.{attribute}.csv", index=False)
"""


class Release:
    def __init__(self, commit, home):
        self.commit, self.home = commit, home
        self.source = self.made("source", self._unpack)
        self.environment = os.environ | {"PYTHONPATH": str(self.source)}

    def made(self, name, make):
        """A folder that is filled once. It appears whole or not at all, as tests run side by side."""
        if not (folder := self.home / name).exists():
            (draft := self.home / f"{name}-{os.getpid()}").mkdir()
            make(draft)
            if not folder.exists():
                draft.rename(folder)
        return folder

    def _unpack(self, folder):
        found = shutil.which("git") and subprocess.run(["git", "archive", self.commit], cwd=ROOT, capture_output=True)
        if not found or found.returncode:
            missing(f"git, and commit {self.commit}")
        with tarfile.open(fileobj=io.BytesIO(found.stdout)) as archive:
            archive.extractall(folder)

    def cpue(self, *arguments, cwd):
        subprocess.run([*COMMAND, *map(str, arguments)], cwd=cwd, env=self.environment, check=True, capture_output=True)

    def working_folder(self, target):
        """A copy of what its `cpue init` wrote."""
        shutil.copytree(self.made("init", lambda at: self.cpue("init", ".", cwd=at)), target, dirs_exist_ok=True)
        return target


@pytest.fixture(scope="module")
def release(request):
    return Release(RELEASES[request.param], request.config.cache.mkdir(RELEASES[request.param]))


def comparable_checks(old, new):
    """A size now comes from a refit, which a check that passes lacks. A doubt about the trend is of all years."""
    is_refitted, is_sized = new["fix"].notna(), new["change"].notna() | (old["outcome"] == "flagged")
    assert ((new["change"] - old["change"])[is_refitted].abs() < 0.05).all()
    old = old.assign(
        change=old["change"].where(is_sized).mask(is_refitted, new["change"]),
        years=old["years"].astype(object).mask((new["outcome"] == "flagged") & (new["affects"] == "trend"), "all"),
    )
    is_kept = ~(old["check"].isin(ONLY_NOTED) & (new["outcome"] == "noted"))
    return old[is_kept], new[is_kept]


def assert_same_tables(then, now):
    """Every table, column and value is still there. There may be further columns, and further checks."""
    tables = sorted(then.rglob("*.csv"))
    corrected = CORRECTED if RELEASES["1.0.0"] in then.parts else set()
    for path in tables:
        name = path.relative_to(then)
        old, new = (pd.read_csv(folder / name) for folder in (then, now))
        assert set(old) <= set(new), name
        for key in {"check", "name"} & set(old):
            new = old[[key]].merge(new.drop_duplicates(key), how="left")
        assert len(old) == len(new), name
        if "check" in old:
            old, new = comparable_checks(old, new)
        if "flag" in old:  # A doubt about the trend now stands in every year.
            for was, is_now in zip(*(each["flag"].astype("str").fillna("") for each in (old, new))):
                assert set(filter(None, was.split("; "))) <= set(is_now.split("; ")), name
            assert old["flag"].notna().any() == new["flag"].notna().any(), name
        for column in set(old) - SENTENCES - corrected - {"flag"}:
            numbers = [pd.to_numeric(each[column], errors="coerce").astype(float) for each in (old, new)]
            np.testing.assert_allclose(numbers[1], numbers[0], rtol=1e-4, atol=1e-7, err_msg=f"{name}: {column}")
            words = numbers[0].isna() & old[column].notna()
            assert list(new[column][words]) == list(old[column][words]), f"{name}: {column}"
    return len(tables)


@each_release
@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_gives_its_tables_and_figures(release, name, tmp_path):
    def reference(folder):
        run, _ = papermill(name, release.working_folder(folder), env=release.environment, lessons="false")
        assert run.returncode == 0, run.stderr

    then = release.made(name, reference) / "output"
    run, shown = papermill(name, release.working_folder(tmp_path))
    assert run.returncode == 0, run.stderr
    assert "Finding." in shown and shown.count("Correct.") == (3 if release.commit == RELEASES["1.0.0"] else 0)
    assert assert_same_tables(then, tmp_path / "output") or name.startswith("00")
    for path in then.rglob("*.*"):
        assert (tmp_path / "output" / path.relative_to(then)).exists(), path.name


@pytest.mark.parametrize("release", ["1.1.0"], indirect=True)
@pytest.mark.parametrize("number", LABS)
def test_a_lab_still_marks_its_solutions_right(release, number, tmp_path):
    """A lab that has not changed since is run by the tests of the labs, and need not be run twice."""
    (lab,) = release.source.glob(f"notebooks/labs/{number}_*.ipynb")
    current = ROOT / "notebooks/labs" / lab.name
    if not current.exists() or current.read_bytes() != lab.read_bytes() or number == "02":
        run, shown = papermill(lab, tmp_path)
        assert run.returncode == 0, run.stderr
        assert "Correct." in shown and "Not yet." not in shown
    imports = re.findall(r'"((?:from|import) cpue_helpers[\w., ]*)', lab.read_text(encoding="utf-8"))
    assert imports
    exec("\n".join(imports), {})


@each_release
def test_the_documented_python_gives_its_tables(release, tmp_path):
    page = (release.source / "docs/python.md").read_text(encoding="utf-8")
    examples = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    script = f"{examples}\nDOCUMENTED = {sorted(set(re.findall(r'[.]([a-z_]+)', examples)))}\n{SAVE_TABLES}"

    def run(folder, environment=None):
        done = subprocess.run([sys.executable, "-c", script], cwd=folder, env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()

    run(tmp_path)
    assert assert_same_tables(release.made("python", lambda at: run(at, release.environment)), tmp_path) > 25


@each_release
def test_the_example_study_gives_its_tables_and_figures(release, tmp_path):
    def with_study(folder):
        study = release.working_folder(folder) / "data/simulated.yml"
        study.write_text(study.read_text(encoding="utf-8").replace("lessons: true", ""), encoding="utf-8")
        return folder

    then = release.made("study", lambda at: release.cpue("report", "data/simulated.yml", cwd=with_study(at))) / "report"
    cpue("report", "data/simulated.yml", cwd=with_study(tmp_path))
    assert assert_same_tables(then, tmp_path / "report") > 35
    for path in then.rglob("*.*"):
        assert (tmp_path / "report" / path.relative_to(then)).exists(), path.name


@pytest.mark.parametrize("release", ["1.0.0"], indirect=True)
def test_its_lessons_can_still_be_switched_off_and_a_flag_reaches_its_finding(release, tmp_path):
    rows = "".join(
        f"{2000 + i % 6},{(2 + i % 7) * (60 if i % 6 > 3 else 1)},{(2 + i % 7) * (5 + i % 11)},{i % 5 or ''}\n"
        for i in range(600)
    )
    (tmp_path / "mine.csv").write_text("year,effort,catch,depth\n" + rows)
    notebook = release.source / "notebooks/01_standardization.ipynb"
    run, shown = papermill(notebook, tmp_path, data="mine.csv", terms="[depth]", family="gamma", lessons="false")
    assert run.returncode == 0, run.stderr
    assert "Correct." not in shown and "flagged: step in effort" in shown


def public_names(source):
    """As a module of their own, since where a name lives inside the package is no promise."""
    package = griffe.load("cpue_helpers", search_paths=[source], try_relative_path=False, allow_inspection=False)
    public = griffe.Module("public")
    homes = ast.literal_eval(str(package["_HOMES"].value))
    for name, home in (homes | {"CpueWarning": "", "InputError": ""}).items():
        found = package[f"{home}.{name}".lstrip(".")]
        public.members[name] = found.final_target if found.is_alias else found
    return public


def broken(then, now):
    """No caller can tell what the `**` parameter is named."""
    changes = griffe.find_breaking_changes(then, now)
    var_keyword = griffe.ParameterKind.var_keyword
    renamed = lambda c: getattr(c.old_value, "kind", None) == var_keyword == list(c.obj.parameters)[-1].kind  # noqa: E731
    return [change.explain() for change in changes if not renamed(change)]


@each_release
def test_no_public_name_is_broken(release):
    assert broken(public_names(release.source), public_names(ROOT)) == []


def test_a_lost_name_or_parameter_is_reported():
    then, now = public_names(ROOT), public_names(ROOT)
    del now.members["compare"], now["standardize"].parameters["family"]
    assert len(found := broken(then, now)) >= 2 and "compare" in str(found) and "family" in str(found)
