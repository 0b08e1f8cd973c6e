"""`publish`, which ends every notebook, loses nothing: in any sequence of use, and wherever it is stopped."""

import errno
import json
import os
import shutil
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, papermill, snapshot

import cpue_helpers as cpue
from cpue_helpers import InputError
from cpue_helpers.core.section import Record
from cpue_helpers.report import folder, staging

OLD = {"index.csv": b"old index", "gone.csv": b"old table", "figures/a.png": b"old figure"}
NEW = {"index.csv": b"new index", "added.csv": b"new table", "figures/a.png": b"new figure", "exports/x.txt": b"new"}


def write(out, contents, method="Standardization", inputs=()):
    return folder.write(out, contents, Record(method=method), inputs)


def visible(out):
    return {name: content for name, content in snapshot(out).items() if not name.startswith(".cpue")}


def tables(out):
    return {name: content for name, content in snapshot(out).items() if name != "section.json"}


def as_an_older_release(out):
    record = json.loads((out / "section.json").read_text())
    (out / "section.json").write_text(json.dumps({key: record[key] for key in ("format", "finding", "files")}))


@pytest.fixture
def out(tmp_path):
    write(tmp_path / "out", OLD)
    return tmp_path / "out"


def test_running_again_leaves_just_the_new_files_and_the_users_own(out):
    (out / "figures/mine.png").write_bytes(b"mine")
    assert write(out, NEW) == write(out, NEW) == []
    assert tables(out) == NEW | {"figures/mine.png": b"mine"}


def test_each_edit_is_kept_and_named(out):
    for n in (1, 2):
        (out / "index.csv").write_text(f"edit {n}")
        (note,) = write(out, NEW)
        assert note.endswith(f"kept as index.kept-{n}.csv.")
    assert tables(out) == NEW | {"index.kept-1.csv": b"edit 1", "index.kept-2.csv": b"edit 2"}


def test_what_is_in_the_way_is_refused_before_anything_changes(out):
    (out / "added.csv").write_text("mine")
    before = snapshot(out)
    for keys, words in [
        ({"contents": OLD, "method": "SurveyIndex"}, r"another method \(Standardization\).*output_dir"),
        ({"contents": OLD, "inputs": [out / "index.csv"]}, "would overwrite .*index.csv"),
        ({"contents": NEW}, "added.csv exists, and `publish` did not write it"),
    ]:
        with pytest.raises(InputError, match=words):
            write(out, **keys)
        assert snapshot(out) == before
    with pytest.raises(InputError, match="is a file"):
        write(out / "index.csv", NEW)


def test_someone_elses_section_json_is_refused(tmp_path):
    (tmp_path / "section.json").write_text('{"mine": 1}')
    with pytest.raises(InputError, match="section.json exists"):
        write(tmp_path, NEW)


def test_an_input_among_the_earlier_files_stays(out):
    write(out, NEW, inputs=[out / "gone.csv"])
    assert tables(out) == NEW | {"gone.csv": OLD["gone.csv"]}


def test_a_manifest_cannot_claim_files_outside_its_folder(out):
    (out.parent / "mine.csv").write_text("mine")
    claimed = ["../mine.csv", str(out.parent / "mine.csv"), "..", "figures/..", *OLD]
    (out / "section.json").write_text(json.dumps({"format": 1, "finding": "", "files": claimed}))
    write(out, NEW)
    assert (out.parent / "mine.csv").read_text() == "mine"


def test_an_older_releases_result_is_kept_whole_once(out):
    as_an_older_release(out)
    before = snapshot(out)
    assert "kept-1" in write(out, NEW)[0] and write(out, NEW) == []
    assert tables(out) == NEW | {f"kept-1/{name}": content for name, content in before.items()}


def test_the_record_of_an_older_releases_failed_notebook_is_replaced(tmp_path):
    (tmp_path / "section.json").write_text(json.dumps({"format": 1, "finding": "", "files": []}, indent=1))
    assert write(tmp_path, NEW) == [] and tables(tmp_path) == NEW


class Faults:
    """Raises an error at one change to the disk, or at all from then on, as when the process is killed there."""

    def __init__(self, patch, at, error, lasting=False):
        self.calls, self.at, self.error, self.lasting, self.struck = count(), at, error, lasting, False
        for owner, name in [(Path, "write_bytes"), (Path, "write_text"), (Path, "rename"), (Path, "mkdir")]:
            patch.setattr(owner, name, self._failing(getattr(owner, name)))
        for owner, name in [(Path, "unlink"), (Path, "rmdir"), (shutil, "rmtree")]:
            patch.setattr(owner, name, self._failing(getattr(owner, name)))

    def _failing(self, change):
        def failing(*given, **keys):
            if next(self.calls) == self.at or (self.struck and self.lasting):
                self.struck = True
                raise self.error
            return change(*given, **keys)

        return failing


def stopped(out, contents, at, error=KeyboardInterrupt, lasting=False):
    """Write, with a fault at one step. Returns whether there was such a step."""
    with pytest.MonkeyPatch.context() as patch:
        faults = Faults(patch, at, error, lasting)
        try:
            write(out, contents)
        except (KeyboardInterrupt, InputError):
            assert faults.struck
    return faults.struck


@pytest.mark.parametrize("is_older", [False, True])
@pytest.mark.parametrize("lasting", [False, True], ids=["interrupted", "killed"])
def test_stopped_at_every_step(out, tmp_path, is_older, lasting):
    (out / "gone.csv").write_text("edited")
    if is_older:
        as_an_older_release(out)
    write(whole := shutil.copytree(out, tmp_path / "whole"), NEW)
    before, after = snapshot(out), snapshot(whole)
    for step in count():
        copy = shutil.copytree(out, tmp_path / str(step))
        if not stopped(copy, NEW, step, lasting=lasting):
            break
        assert visible(copy) in (before, after) or (lasting and not (copy / "section.json").exists())
        with staging.area(copy):  # as the next run begins
            pass
        assert snapshot(copy) in (before, after)
        write(copy, NEW)
        assert snapshot(copy) == after
    assert step > 20


def test_no_sequence_of_runs_edits_and_kills_loses_an_edit(tmp_path):
    rng = np.random.default_rng(1)
    for trial in range(12):
        out, edits = tmp_path / str(trial), {}
        write(out, OLD)
        for turn in range(8):
            stopped(out, [OLD, NEW][rng.integers(2)], rng.integers(45), lasting=True)
            for name in ("index.csv", "figures/a.png"):
                if (out / name).exists() and (out / name).read_bytes() not in edits and rng.random() < 0.5:
                    (out / name).write_bytes(edit := f"edit {turn} of {name}".encode())
                    edits[edit] = name
        write(out, NEW)
        assert set(edits) <= set(visible(out).values()) and NEW.items() <= snapshot(out).items()


@pytest.mark.parametrize(
    "error",
    [
        PermissionError(errno.EACCES, "Access is denied"),
        OSError(errno.EROFS, "Read-only file system"),
        OSError(errno.ENOSPC, "No space left on device"),
        OSError(errno.EINVAL, "The filename, directory name, or volume label syntax is incorrect"),
    ],
)
@pytest.mark.parametrize("step", [0, 4])
def test_a_folder_that_cannot_be_written(out, monkeypatch, error, step):
    before = snapshot(out)
    Faults(monkeypatch, step, error)
    with pytest.raises(InputError, match=f"out cannot be written \\({error.strerror}\\).*permissions.*disk space"):
        write(out, NEW)
    assert snapshot(out) == before


def test_a_file_that_excel_holds_open_on_windows(out, monkeypatch):
    before, rename = snapshot(out), Path.rename

    def locked(source, target):
        if source == out / "index.csv":
            raise PermissionError(errno.EACCES, "It is being used by another process", str(source))
        assert not target.exists(), "Windows renames nothing onto a file"
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", locked)
    with pytest.raises(InputError, match=r"index.csv is open in another program.* Close it"):
        write(out, NEW)
    assert snapshot(out) == before


@pytest.mark.parametrize("is_owner", [True, False], ids=["its owner lives", "another process has its number"])
def test_a_journal_of_another_process(out, is_owner):
    other = out / f".cpue-staging-{os.getppid()}-0"
    other.mkdir()
    (other / "journal.json").write_text("[]")
    if is_owner:
        with pytest.raises(InputError, match="Another run"):
            write(out, NEW)
    else:
        os.utime(other, (1e9, 1e9))
        write(out, NEW)
        assert tables(out) == NEW


@pytest.mark.slow
def test_results_in_one_folder(tmp_path):
    ratios = cpue.ratio_estimators("simulated_logbook", where={"year": 2020})
    cpue.publish(ratios, tmp_path)
    first = snapshot(tmp_path)
    (tmp_path / "estimates.csv").write_text("mine")
    assert "estimates.kept-1.csv" in str(cpue.publish(ratios, tmp_path))
    with pytest.raises(InputError, match="another method"):
        cpue.publish(cpue.aggregate_cpue(), tmp_path)
    assert snapshot(tmp_path) == first | {"estimates.kept-1.csv": b"mine"}


def test_a_notebook_run_twice_by_papermill(tmp_path):
    notebook = ROOT / "notebooks/05_aggregate_cpue.ipynb"
    papermill(notebook, tmp_path, output_dir="out")
    first = snapshot(tmp_path / "out")
    (tmp_path / "out/summary.csv").write_text("mine")
    papermill(notebook, tmp_path, output_dir="out")
    assert snapshot(tmp_path / "out") == first | {"summary.kept-1.csv": b"mine"}
