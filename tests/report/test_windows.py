"""What Windows does differently, simulated: files that are open, narrow code pages, and cmd.exe's quoting."""

import errno
import io
import os
import re
import sys
from pathlib import Path

import pytest
from support import ROOT, cpue, snapshot

from cpue_helpers.core import display
from cpue_helpers.report import publishing

# The command, while another program holds the file that OPEN names. Windows then refuses to rename it.
WITH_A_FILE_OPEN = """
import os, pathlib, sys
from cpue_helpers.cli import app
rename = pathlib.Path.rename
def refused(source, target):
    if source == pathlib.Path(os.environ["OPEN"]).absolute():
        raise PermissionError(13, "The process cannot access the file", str(source), 32, str(target))
    return rename(source, target)
pathlib.Path.rename = refused
app()
"""


def test_a_run_outlives_an_open_table_and_a_console_that_lacks_the_folders_letters(tmp_path):
    report, command = tmp_path / "Łódź", [sys.executable, "-c", WITH_A_FILE_OPEN]

    def run(years, held, status):
        (tmp_path / "s.yml").write_text(f"aggregate_cpue: {{years: {years}}}")
        environment = os.environ | {"OPEN": f"Łódź/{held}", "PYTHONIOENCODING": "cp1252"}
        options = {"cwd": tmp_path, "env": environment, "command": command, "errors": "backslashreplace"}
        return cpue("report", "s.yml", "-o", "Łódź", status=status, **options)

    assert r"\u0141\xf3d\u017a" in run(5, "none", 0).stdout
    before = snapshot(report)
    held = run(6, "aggregate_cpue/summary.csv", 1)
    assert re.search("summary.csv is open in another program.* Close it", held.stderr) and "disk" not in held.stderr
    assert "waiting-1" in held.stdout and before.items() <= snapshot(report).items()
    table = (report / "waiting-1/aggregate_cpue/summary.csv").read_bytes()
    assert "aggregate_cpue reused" in run(6, "none", 0).stderr and set(snapshot(report)) == set(before)
    assert (report / "aggregate_cpue/summary.csv").read_bytes() == table != before["aggregate_cpue/summary.csv"]


def deliver(folder, table, is_complete=True):
    with publishing.staging_area(folder) as built:
        (built / "part").mkdir()
        for name, text in {"index.html": table, "part/same.csv": "same", "part/table.csv": table}.items():
            (built / name).write_text(text)
        files = str(publishing.hashes(built)).replace("'", '"')
        (built / "provenance.json").write_text(
            f'{{"made_by": "cpue_helpers", "complete": {int(is_complete)}, "files": {files}}}'
        )
        return publishing.deliver(built, folder, set(), is_complete)


@pytest.fixture(params=["rename", "open"], ids=["it can be read", "it cannot be read"])
def held(request, monkeypatch):
    """The files that another program has open."""
    files = set()

    def refusing(call):
        def refused(path, *arguments, **options):
            if path in files:
                raise PermissionError(errno.EACCES, "Permission denied", str(path))
            return call(path, *arguments, **options)

        return refused

    for name in {"rename", request.param}:
        monkeypatch.setattr(Path, name, refusing(getattr(Path, name)))
    return files


@pytest.mark.parametrize("held", ["rename"], indirect=True)
def test_an_open_file_that_does_not_change_is_no_obstacle(tmp_path, held):
    deliver(tmp_path, "first")
    held.add(tmp_path / "part/same.csv")
    assert deliver(tmp_path, "second") == (tmp_path, []) and (tmp_path / "part/table.csv").read_text() == "second"


def test_every_finished_run_is_kept_until_one_takes_its_place(tmp_path, held):
    deliver(tmp_path, "first")
    (tmp_path / "index.html").write_text("my edit")
    before = snapshot(tmp_path)
    for i, name in enumerate(["part/table.csv", "waiting-1/part/table.csv"], 1):
        held.clear()
        held.add(tmp_path / name)
        place, notes = deliver(tmp_path, f"run {i}")
        assert place == tmp_path / f"waiting-{i}" and "table.csv is open" in notes[0]
    held.clear()
    assert before.items() <= snapshot(tmp_path).items()
    assert deliver(tmp_path, "failed", is_complete=False)[0] == tmp_path / "incomplete"
    assert [(each / "index.html").read_text() for each in publishing.waiting(tmp_path)] == ["run 1", "run 2"]
    assert deliver(tmp_path, "last")[0] == tmp_path
    assert set(snapshot(tmp_path)) == {*before, "index.kept-1.html"}
    assert (tmp_path / "index.kept-1.html").read_text() == "my edit"


def test_a_result_prints_on_a_console_that_lacks_its_letters(monkeypatch):
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    display.show("", "β of Tromsø")
    assert console.buffer.getvalue().strip() == b"\\u03b2 of Troms\xf8"


def test_no_command_has_single_quotes_which_cmd_would_pass_on():
    files = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("cpue_helpers/**/*.py")]
    command = re.compile(r"\b(?:pip install|cpue (?:report|init|mark)|papermill \S+\.ipynb)(?: [\w./-]+)* '.*")
    assert [found for file in files for found in command.findall(file.read_text(encoding="utf-8"))] == []
