"""The notebooks that release 1.0.0 wrote are users' programs, and must still run, lessons and all."""

import shutil
import subprocess

import pytest
from support import ROOT, missing, papermill

from cpue_helpers.notebook.parameters import SECTIONS
from cpue_helpers.reading.resources import notebook_path

RELEASE = "fd2a6f9"


def released(section, folder):
    name = notebook_path(section).name
    found = shutil.which("git") and subprocess.run(
        ["git", "show", f"{RELEASE}:notebooks/{name}"], cwd=ROOT, capture_output=True
    )
    if not found or found.returncode:
        missing(f"git, and commit {RELEASE}")
    (folder / name).write_bytes(found.stdout)
    return name


@pytest.mark.parametrize("section", SECTIONS)
def test_a_released_notebook_runs(section, tmp_path):
    run, shown = papermill(released(section, tmp_path), tmp_path)
    assert run.returncode == 0, run.stderr
    assert shown.count("Correct.") == 3 and "Finding." in shown


def test_its_lessons_can_still_be_switched_off_and_a_flag_reaches_its_finding(tmp_path):
    rows = "".join(
        f"{2000 + i % 6},{(2 + i % 7) * (60 if i % 6 > 3 else 1)},{(2 + i % 7) * (5 + i % 11)},{i % 5 or ''}\n"
        for i in range(600)
    )
    (tmp_path / "mine.csv").write_text("year,effort,catch,depth\n" + rows)
    run, shown = papermill(
        released("standardization", tmp_path),
        tmp_path,
        data="mine.csv",
        terms="[depth]",
        family="gamma",
        lessons="false",
    )
    assert run.returncode == 0, run.stderr
    assert "Correct." not in shown and "flagged: step in effort" in shown
