"""A section is taken from the last report only if running it again could give nothing else."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import nbformat
import pytest
from support import COMMAND, ROOT, cpue, snapshot

import cpue_helpers
from cpue_helpers import simulate
from cpue_helpers.data.reading.decoding import Snapshot
from cpue_helpers.report import jobs, reuse, study
from cpue_helpers.report.fork_server import ForkServer
from cpue_helpers.report.kernels import Kernels

pytestmark = pytest.mark.xdist_group("reuse")
STUDY = """title: The <first> title
standardization: {data: log*.csv, terms: [factor(boat)], columns: {vessel: boat}, family: delta-gamma}
interpretation: {prior: cod, creep: 1}
introduction: {lessons: true}
"""
EVERY = {"standardization", "interpretation", "introduction", "lab_00_introduction"}
FED = {"standardization", "interpretation"}


def provenance(folder):
    return json.loads((folder / "provenance.json").read_text(encoding="utf-8"))


def reused(folder):
    sections = provenance(folder)["sections"]
    labs = {name: lab for each in sections.values() for name, lab in each["reuse"]["labs"].items()}
    return {name for name, each in (sections | labs).items() if each["reused"]}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A study, its records, and its report in `first`. Tests put back whatever they change."""
    folder = tmp_path_factory.mktemp("reuse")
    frame = simulate.logbook(1, 600, years=8, vessels=6)[0][["year", "catch", "effort", "vessel"]]
    frame.assign(vessel="Secret " + frame["vessel"].astype(str)).rename(columns={"vessel": "boat"}).to_csv(
        folder / "log.csv", index=False
    )
    (folder / "s.yml").write_text(STUDY)
    cpue("report", "s.yml", "-o", "first", cwd=folder)
    assert reused(folder / "first") == set()
    return folder


@pytest.fixture
def out(home, tmp_path):
    return shutil.copytree(home / "first", tmp_path / "out")


@contextmanager
def edited(path, old, new):
    before = path.read_bytes()
    assert old.encode() in before
    path.write_bytes(before.replace(old.encode(), new.encode(), 1))
    try:
        yield
    finally:
        path.write_bytes(before)


def stale(home, out):
    """The jobs that a run would not reuse, and those that they feed."""
    found, built = set(), out.with_name("built")
    shutil.rmtree(built, ignore_errors=True)
    for job in jobs.of_study(study.load(home / "s.yml"), built, (out,)):
        if job.section.needs & found or not reuse.Reuse(job).restored():
            found.add(job.name)
    return found


def test_a_new_title_runs_nothing_and_gives_the_report_of_a_fresh_run(home, out):
    with edited(home / "s.yml", "title: The <first> title", "title: Another & better\nauthor: An author"):
        run = cpue("report", "s.yml", "-o", out, cwd=home)
        assert reused(out) == EVERY and run.stderr.count(" reused\n") == 4
        again = snapshot(out)
        cpue("report", "s.yml", "-o", out, "--fresh", cwd=home)
    fresh = snapshot(out)
    assert reused(out) == set() and again.keys() == fresh.keys()
    differing = {name for name in fresh if fresh[name] != again[name] and not name.endswith(".ipynb")}
    assert differing == {"index.html", "provenance.json"}
    assert b"Reused from the last report" in again["index.html"] and b"Reused from" not in fresh["index.html"]
    records = [json.loads(each["provenance.json"])["sections"] for each in (again, fresh)]
    for name in records[0]:
        assert all(records[0][name][key] == records[1][name][key] for key in ("warnings", "flags", "inputs"))
    assert not any(b"Secret" in content or b"&lt;first&gt;" in content for content in again.values())
    assert str(home).encode() not in again["provenance.json"]


def test_changed_records_reach_what_they_feed_and_nothing_else(home, out):
    with edited(home / "log.csv", "\n1996,", "\n1997,"):
        cpue("report", "s.yml", "-o", out, cwd=home)
    assert reused(out) == EVERY - FED
    for name in ("standardization/index.csv", "interpretation/depletion.csv"):
        assert (out / name).read_bytes() != (home / "first" / name).read_bytes()


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("title: The", "note: A note\nstock: A stock\ntitle: A", set()),
        ("delta-gamma", "tweedie", FED),
        ("creep: 1", "creep: 2", {"interpretation"}),
        ("title:", "seed: 2\ntitle:", EVERY),
        ("title:", "confidential: false\ntitle:", FED),
    ],
)
def test_settings(home, out, old, new, expected):
    with edited(home / "s.yml", old, new):
        assert stale(home, out) == expected


def test_an_input_goes_by_its_content_and_a_pattern_by_the_files_that_fit(home, out):
    before = (home / "log.csv").stat()
    with edited(home / "log.csv", "\n1996,", "\n1997,"):
        os.utime(home / "log.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
        assert stale(home, out) == FED
    assert stale(home, out) == set()
    more = shutil.copy(home / "log.csv", home / "log2.csv")
    assert stale(home, out) == FED
    more.unlink()


def test_a_file_that_was_read_and_not_foreseen_forbids_reuse(home, out, monkeypatch):
    (job, *_) = (job for job in jobs.of_study(study.load(home / "s.yml"), out / "x", (out,)) if job.name in FED)
    monkeypatch.setattr(reuse, "_inputs", lambda *_: [])
    record = provenance(out)
    record["sections"][job.name]["reuse"]["fingerprint"] = reuse.Reuse(job).fingerprint
    (out / "provenance.json").write_text(json.dumps(record))
    assert reuse.Reuse(job).restored() is None


def test_an_upstream_table(home, out):
    assert stale(home, out) == set()
    built = out.with_name("built")
    (*_, job) = jobs.of_study(study.load(home / "s.yml"), built, (out,))
    for table in ("index.csv", "covariance.csv"):
        with edited(built / "standardization" / table, "0.", "1."):
            assert job.name == "interpretation" and reuse.Reuse(job).restored() is None


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("standardization/index.csv", FED),
        ("standardization/figures/index.png", FED),
        ("standardization/section.json", FED),
        ("interpretation/interpretation.html", {"interpretation"}),
        ("interpretation/interpretation.ipynb", {"interpretation"}),
        ("introduction/lab_00_introduction.html", {"lab_00_introduction"}),
        ("provenance.json", EVERY),
    ],
)
def test_a_file_that_was_changed_or_lost(home, out, name, expected):
    (out / name).write_bytes((out / name).read_bytes() + b"x")
    assert stale(home, out) == expected
    (out / name).unlink()
    assert stale(home, out) == expected


def test_a_report_of_an_earlier_release(home, out):
    record = provenance(out)
    for section in record["sections"].values():
        del section["reuse"], section["reused"]
    (out / "provenance.json").write_text(json.dumps(record))
    assert stale(home, out) == EVERY


def test_a_new_version_of_a_library(home, out, tmp_path, monkeypatch):
    (tmp_path / "numpy-99.dist-info").mkdir()
    (tmp_path / "numpy-99.dist-info/METADATA").write_text("Name: numpy\nVersion: 99\n")
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    monkeypatch.setattr(reuse, "software", reuse.software.__wrapped__)
    assert stale(home, out) == EVERY


def test_an_edited_package_in_a_development_install(home, out, tmp_path, monkeypatch):
    copy = shutil.copytree(Path(cpue_helpers.__file__).parent, tmp_path / "cpue_helpers")
    monkeypatch.setattr(cpue_helpers, "__file__", str(copy / "__init__.py"))
    monkeypatch.setattr(reuse, "software", reuse.software.__wrapped__)
    assert stale(home, out) == set()
    for name, old, new in (("core/log_index.py", "0.2", "0.3"), ("report/templates/base.html", "16px", "17px")):
        with edited(copy / name, old, new):
            assert stale(home, out) == EVERY


def test_a_notebook_and_a_lab(home, out, tmp_path):
    def fingerprint(job, **changes):
        return reuse.Reuse(replace(job, **changes)).fingerprint

    section, lab, *_ = jobs.of_study(study.load(home / "s.yml"), out, ())
    copy = Path(shutil.copy(lab.lab, tmp_path))
    with edited(copy, "stock", "stack"):
        assert fingerprint(lab, lab=copy) != fingerprint(lab)
    assert fingerprint(lab, lab=copy) == fingerprint(lab)

    own = Path(shutil.copy(ROOT / "notebooks/00_introduction.ipynb", tmp_path))

    def of_mine():
        return fingerprint(section, section=replace(section.section, own=Snapshot.of(own)))

    plain = of_mine()
    assert plain
    for old, new in (("stock", "stack"), ("seed = 1", "seed = 2")):
        with edited(own, old, new):
            assert of_mine() not in (plain, "")
    with edited(own, "seed = 1", "seed = int(open('seed.txt').read())"):
        assert of_mine() == ""
    notebook = nbformat.read(own, 4)
    notebook.cells.append(nbformat.v4.new_code_cell("print(open('prices.csv').read())"))
    nbformat.write(notebook, own)
    assert of_mine() == ""


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_run_that_is_killed_leaves_nothing_to_be_reused(home, out):
    with edited(home / "s.yml", "delta-gamma", "tweedie"):
        process = subprocess.Popen([*COMMAND, "report", "s.yml", "-o", out], cwd=home, stderr=subprocess.DEVNULL)
        while not list(out.glob(".cpue-staging-*/new/standardization/index.csv")):
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(signal.SIGKILL)
        process.wait()
        assert stale(home, out) == FED
    cpue("report", "s.yml", "-o", out, cwd=home)
    assert reused(out) == EVERY and not list(out.glob(".cpue*"))
    assert (out / "standardization/index.csv").read_bytes() == (home / "first/standardization/index.csv").read_bytes()


def test_what_finished_in_a_failed_run_is_not_run_again(home, out):
    with edited(home / "s.yml", "creep: 1}", "creep: 2}\nratio_estimators: {data: absent.csv}"):
        cpue("report", "s.yml", "-o", out, cwd=home, status=1)
    with edited(home / "s.yml", "creep: 1", "creep: 2"):
        cpue("report", "s.yml", "-o", out, cwd=home)
    assert reused(out) == EVERY and provenance(out)["sections"]["interpretation"]["parameters"]["creep"] == 2


def test_printed_text_is_one_output_however_slowly_it_comes(tmp_path):
    """Otherwise a page would depend on how busy the machine was."""
    cell = "print('a', flush=True); print('b', flush=True); display(1); print('c', end='', flush=True); print('d')"
    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell)]), tmp_path / "printing.ipynb")
    with closing(Kernels(ForkServer())) as kernels:
        outputs = kernels.run_aside(tmp_path / "printing.ipynb", {}).cells[-1].outputs
    assert [output.get("text") for output in outputs] == ["a\nb\n", None, "cd\n"]
