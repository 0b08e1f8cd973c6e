"""Each release's code, from git, and the folders that it wrote, which tests/releases/stored keeps.

As a script, it stores the folders of a release, once and for good: python tests/released.py VERSION
"""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

import nbformat
import pandas as pd
from support import COMMAND, ROOT, missing

COMMITS = {"1.0.0": "fd2a6f9", "1.1.0": "4f2005f", "1.2.0": "3b799c0"}
LAST = list(COMMITS)[-1]
STORED = ROOT / "tests/releases/stored"
MARKED_LAB = "02_ratio_estimators"
# These take megabytes. A report's provenance.json still lists them.
_BULKY = {".png", ".html", ".ipynb", ".docx"}
_KEPT_ANYWAY = ("marks/", "handed_in/", "report/index.html", "report/survey_index/figures/index.png")


class Release:
    """Its `source` and whatever else it makes are kept in `home`, as they cannot change."""

    def __init__(self, version, home):
        self.version, self.home = version, home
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
        commit = COMMITS[self.version]
        found = shutil.which("git") and subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
        if not found or found.returncode:
            missing(f"git, and commit {commit}")
        with tarfile.open(fileobj=io.BytesIO(found.stdout)) as archive:
            archive.extractall(folder)

    def cpue(self, *arguments, cwd):
        subprocess.run([*COMMAND, *map(str, arguments)], cwd=cwd, env=self.environment, check=True, capture_output=True)

    def working_folder(self, target):
        """A copy of what its `cpue init` wrote."""
        shutil.copytree(self.made("init", lambda at: self.cpue("init", ".", cwd=at)), target, dirs_exist_ok=True)
        return target

    def example_study(self, folder):
        """The path of a copy of its example study, without the lessons, beside its data."""
        study = shutil.copytree(self.source / "data", folder / "data") / "simulated.yml"
        study.write_text(study.read_text(encoding="utf-8").replace("lessons: true", ""), encoding="utf-8")
        return study


def stored(version, folder):
    """The folder, filled with the report that a release made of its simulated example, and any class that it marked."""
    with zipfile.ZipFile(STORED / f"{version}.zip") as archive:
        archive.extractall(folder)
    return folder


def _mark_a_class(release, folder):
    """Two invented students hand in a lab: one with the solutions, one untouched. A written answer then gets points."""
    (folder / "class.csv").write_text("student,seed,group\n007,5,a\nstudent_b,6,b\n", encoding="utf-8")
    release.cpue("init", "out", "--class", "class.csv", "--labs", "02", cwd=folder)
    worked = nbformat.read(release.source / f"notebooks/labs/{MARKED_LAB}.ipynb", 4)
    next(cell for cell in worked.cells if cell.id == f"{MARKED_LAB}-written").source = "The bias stays."
    nbformat.write(worked, folder / f"out/007/labs/{MARKED_LAB}.ipynb")
    for path in folder.glob(f"out/*/labs/{MARKED_LAB}.ipynb"):
        (target := folder / "handed_in" / path.relative_to(folder / "out")).parent.mkdir(parents=True)
        shutil.copy(path, target)
    shutil.rmtree(folder / "out")
    release.cpue("mark", "class.csv", "handed_in", "--labs", "02", cwd=folder)
    written = pd.read_csv(folder / "marks/written.csv", dtype=str, keep_default_na=False)
    written.loc[written["answer"].str.startswith("The bias stays."), ["points", "comment"]] = "1.5", "Good."
    written.to_csv(folder / "marks/written.csv", index=False)
    release.cpue("mark", "class.csv", "handed_in", "--labs", "02", cwd=folder)


def store(version):
    with tempfile.TemporaryDirectory() as scratch:
        release, folder = Release(version, Path(scratch)), Path(scratch) / "work"
        release.cpue("report", release.example_study(folder).relative_to(folder), cwd=folder)
        shutil.rmtree(folder / "data")
        if (release.source / "cpue_helpers/course").exists():
            _mark_a_class(release, folder)
        with zipfile.ZipFile(STORED / f"{version}.zip", "x", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
            for path in sorted(folder.rglob("*.*")):
                name = path.relative_to(folder).as_posix()
                if path.suffix not in _BULKY or name.startswith(_KEPT_ANYWAY):
                    assert Path(scratch).name.encode() not in path.read_bytes(), f"{name} names this machine's folders"
                    archive.write(path, name)


if __name__ == "__main__":
    store(sys.argv[1])
