"""A file's hash is of the bytes that were read, whatever happens to the file a moment later."""

import gzip
import hashlib
import json
from pathlib import Path

import pytest
from support import ROOT

import cpue_helpers as cpue
from cpue_helpers.data import tuning
from cpue_helpers.data.records import origin_of
from cpue_helpers.report import building, study
from cpue_helpers.report.jobs import Outcome

CATCHES = b"year,haul,species,catch\n2001,1,cod,5\n2002,2,cod,6\n"
FILES = {
    "a.csv": CATCHES,
    "b.csv.gz": gzip.compress(CATCHES.replace(b"200", b"201"), mtime=0),
    "hauls.csv": b"year,haul,effort\n2001,1,2\n2002,2,3\n",
    "fleet.txt": b"Title\n101\nSurvey\n2001 2002\n1 1 0 1\n1 1\n1 5\n1 6\n",
}


def sha256(content):
    return hashlib.sha256(content).hexdigest()


@pytest.fixture
def changing(tmp_path, monkeypatch):
    """A folder in which another program adds a line to each file as soon as it has been read."""
    read = Path.read_bytes

    def read_then_change(path):
        content = read(path)
        if path.name in FILES:
            path.write_bytes(content + b"\n")
        return content

    for name, content in FILES.items():
        (tmp_path / name).write_bytes(content)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Path, "read_bytes", read_then_change)


@pytest.mark.parametrize(
    ("read", "names"),
    [
        (lambda: cpue.read_table("a.csv"), ["a.csv"]),
        (lambda: cpue.read_table(["a.csv", "b.csv.gz"]), ["a.csv", "b.csv.gz"]),
        (lambda: cpue.read_table("a.csv", hauls="hauls.csv"), ["a.csv", "hauls.csv"]),
        (
            lambda: cpue.read_table(cpue.read_table("a.csv").query("catch > 0"), hauls="hauls.csv"),
            ["a.csv", "hauls.csv"],
        ),
        (lambda: cpue.read_table({"tables": {"a": "a.csv"}, "sql": "select * from a"}), ["a.csv"]),
        (lambda: tuning.read_tuning("fleet.txt"), ["fleet.txt"]),
    ],
    ids=["file", "files", "hauls", "records", "query", "tuning"],
)
def test_tables(changing, read, names):
    assert {path.name: found for path, found in origin_of(read()).hashes.items()} == {
        n: sha256(FILES[n]) for n in names
    }


def test_a_file_that_changes_between_two_readings_is_refused(changing):
    with pytest.raises(cpue.InputError, match="a.csv is read twice, and changed"):
        cpue.read_table("a.csv", hauls="a.csv")


def test_the_study_and_the_authors_files(tmp_path):
    notebook = "00_introduction.ipynb"
    files = {
        "s.yml": b"text: a.md\nbibliography: a.bib\nnotebooks: .\nintroduction: {}\n",
        "a.md": b"# Summary\n\nAs it was read.\n",
        "a.bib": b"",
        notebook: (ROOT / "notebooks" / notebook).read_bytes(),
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    loaded = study.load(tmp_path / "s.yml")
    for name in files:
        (tmp_path / name).write_text("edited while the report ran")
    building._write_study(loaded, [Outcome("introduction", "It failed.")], tmp_path / "out", nested=False)
    found = json.loads((tmp_path / "out/provenance.json").read_text(encoding="utf-8"))
    entries = [found["study"], found["text"], found["bibliography"], found["sections"]["introduction"]["notebook"]]
    assert {each["file"]: each["sha256"] for each in entries} == {name: sha256(files[name]) for name in files}
    assert loaded.sections["introduction"].notebook.content == files[notebook]
