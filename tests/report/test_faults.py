"""Failures, interruptions and full disks leave the previous report whole, no kernel behind, and nobody's files lost."""

import errno
import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import psutil
import pytest
from support import COMMAND, cpue, snapshot

from cpue_helpers import InputError
from cpue_helpers.report import publishing

QUICK = "aggregate_cpue: {years: 5}\n"
BROKEN = "structural_regression: {data: absent.csv}\nmeta_analysis: {}\n"
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    (folder / "s.yml").write_text(QUICK)
    cpue("report", "s.yml", "-o", "out", cwd=folder)
    return folder


@pytest.fixture
def work(earlier, tmp_path):
    """A folder with a study s.yml, and its complete report in out."""
    return shutil.copytree(earlier, tmp_path / "work")


def test_independent_sections_finish_and_the_page_and_status_say_so(tmp_path):
    (tmp_path / "s.yml").write_text(QUICK + BROKEN)
    run = cpue("report", "s.yml", cwd=tmp_path, status=1)
    page = (tmp_path / "report/index.html").read_text(encoding="utf-8")
    for text in (page, run.stderr):
        assert "no file or data set absent.csv" in text and "it needs structural_regression" in text
    assert "Incomplete report" in page and str(tmp_path) not in page
    assert sorted(path.name for path in (tmp_path / "report").iterdir()) == [
        "aggregate_cpue",
        "index.html",
        "paper.docx",
        "paper.html",
        "provenance.json",
    ]


def test_a_failed_run_leaves_the_previous_report_and_a_later_one_leaves_nothing_stale(work):
    before = snapshot(work / "out")
    (work / "s.yml").write_text(BROKEN)
    cpue("report", "s.yml", "-o", "out", cwd=work, status=1)
    assert snapshot(work / "out") == before
    (work / "s.yml").write_text("aggregate_cpue: {years: 9}\n" + BROKEN)
    cpue("report", "s.yml", "-o", "out", cwd=work, status=1)
    after = snapshot(work / "out")
    assert "incomplete/aggregate_cpue/summary.csv" in after
    assert {name: content for name, content in after.items() if not name.startswith("incomplete/")} == before

    (work / "out/aggregate_cpue/mine.txt").write_text("notes")
    (work / "out/aggregate_cpue/summary.csv").write_text("edited")
    (work / "s.yml").write_text("introduction: {}")
    cpue("report", "s.yml", "-o", "out", cwd=work)
    left = {
        name: content
        for name, content in snapshot(work / "out").items()
        if not name.startswith(("introduction/", "index.html", "paper.", "provenance"))
    }
    assert left == {"aggregate_cpue/mine.txt": b"notes", "aggregate_cpue/summary.kept-1.csv": b"edited"}
    assert not (work / "out/incomplete").exists()


def start(work):
    """A run of a slow study, once its kernel is at work."""
    (work / "s.yml").write_text("structural_regression: {data: simulated_tuning, lessons: true}")
    process = subprocess.Popen(
        [*COMMAND, "report", "s.yml", "-o", "out"],
        cwd=work,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    deadline = time.monotonic() + 120
    while not list(work.glob("out/.cpue-staging-*/new/*/section.json")):
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.05)
    kernels = psutil.Process(process.pid).children(recursive=True)
    assert kernels
    return process, kernels


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_an_interrupted_run(work, name):
    before = snapshot(work / "out")
    process, kernels = start(work)
    process.send_signal(getattr(signal, name))
    assert "Traceback" not in process.communicate(timeout=60)[1] and process.returncode
    deadline = time.monotonic() + 20
    while any(map(alive, kernels)):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    if name == "SIGKILL":  # The next run clears what this one could not.
        with publishing.staging_area(work / "out"):
            pass
    assert snapshot(work / "out") == before


@posix
def test_a_kernel_that_dies_is_a_failed_section(work):
    before = snapshot(work / "out")
    process, kernels = start(work)
    kernels[0].kill()
    assert "kernel stopped" in (said := process.communicate(timeout=60)[1]) and "Traceback" not in said
    assert process.returncode == 1 and snapshot(work / "out") == before


@posix
@pytest.mark.parametrize("size", [10_000, 200_000], ids=["in a notebook", "in the page"])
def test_a_write_that_fails_as_on_a_full_disk(work, size):
    import resource

    before = snapshot(work / "out")
    (work / "s.yml").write_text("aggregate_cpue: {lessons: true}")
    run = cpue(
        "report",
        "s.yml",
        "-o",
        "out",
        cwd=work,
        status=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)),
    )
    assert "disk space" in run.stderr
    assert snapshot(work / "out") == before


def test_a_failure_at_any_rename_is_undone(work, monkeypatch):
    before, rename = snapshot(work / "out"), Path.rename
    for fatal in range(1, len(before) + 4):
        calls = iter(range(1, 1000))

        def failing(source, target, calls=calls, fatal=fatal):
            if next(calls) == fatal:
                raise OSError(errno.ENOSPC, "No space left on device")
            return rename(source, target)

        monkeypatch.setattr(Path, "rename", failing)
        with pytest.raises(OSError, match="No space"), publishing.staging_area(work / "out") as built:
            for name in ("index.html", "provenance.json"):
                (built / name).write_text("new")
            publishing.publish(built, work / "out", set())
        assert snapshot(work / "out") == before


def test_an_input_is_never_overwritten_or_cleared(work):
    table = work / "out/aggregate_cpue/summary.csv"
    with pytest.raises(InputError, match="would overwrite"), publishing.staging_area(work / "out") as built:
        shutil.copytree(table.parent, built / "aggregate_cpue")
        publishing.publish(built, work / "out", {table.resolve()})
    with publishing.staging_area(work / "out") as built:
        publishing.publish(built, work / "out", {table.resolve()})
    assert list(snapshot(work / "out")) == ["aggregate_cpue/summary.csv"]


def test_someone_elses_index_page_is_refused(work):
    (work / "index.html").write_text("my site")
    assert "not part of an earlier report" in cpue("report", "s.yml", "-o", ".", cwd=work, status=2).stderr
    assert (work / "index.html").read_text() == "my site"


def test_provenance_cannot_claim_files_outside_its_folder(work):
    record = json.loads((work / "out/provenance.json").read_text(encoding="utf-8"))
    record["files"]["../s.yml"] = publishing.sha256(work / "s.yml")
    (work / "out/provenance.json").write_text(json.dumps(record))
    with publishing.staging_area(work / "out") as built:
        publishing.publish(built, work / "out", set())
    assert (work / "s.yml").read_text() == QUICK
