"""What a run says in a log, a terminal and a notebook; and what a first index need not load."""

import io
import re
import subprocess
import sys

import pytest
from rich.console import Console

from cpue_helpers.core.section import Record
from cpue_helpers.report import jobs, study, terminal

FLAG = {"check": "outlier", "message": "One record is far out.", "fix": "family: gamma"}


def said(tmp_path, **console):
    (tmp_path / "s.yml").write_text(
        "introduction: {lessons: true}\nstandardization: {data: simulated_logbook}\ninterpretation: {prior: cod}"
    )
    loaded, record = study.load(tmp_path / "s.yml"), Record(flags=[FLAG], warnings=[FLAG["message"], "Rows were lost."])
    with terminal.display(Console(file=(file := io.StringIO()), no_color=True, **console), [loaded]) as shown:
        for job in jobs.of_study(loaded, tmp_path, ()):
            if job.section.name == "introduction":
                shown(job, jobs.Outcome(job.name, reused=True))
                continue
            for news in ("", "still fitting", jobs.Outcome(job.name, record=record, seconds=3)):
                shown(job, news)
                if isinstance(shown, terminal.Bars):
                    shown.bars.refresh()
    during = file.getvalue()
    shown.conclude()
    end = re.sub(r"\x1b\[\d+m", "", file.getvalue().removeprefix(during))
    assert "far out" not in during and "Rows were lost" not in during
    assert end.splitlines() == [
        "standardization: Warning: Rows were lost.",
        "standardization: Warning, flagged for outlier: One record is far out.",
        "    family: gamma",
    ]
    return during


@pytest.fixture(autouse=True)
def plain_terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    for name in ("JPY_PARENT_PID", "FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)


def test_a_log_has_plain_lines(tmp_path, monkeypatch):
    assert "still fitting" not in said(tmp_path)
    monkeypatch.setattr(terminal, "LOG_SECONDS", 0)
    lines = said(tmp_path).splitlines()
    assert lines[:2] == ["Running 3 sections and 1 lab.", "[1/4] introduction reused"]
    assert lines[3:5] == ["  standardization: still fitting", "[3/4] standardization done in 3 s"]


def test_a_terminal_has_a_bar_for_the_run_and_one_for_each_running_job(tmp_path):
    text = re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", said(tmp_path, force_terminal=True, width=80, height=24))
    assert re.search(r"2/4 .* 2 reused *\nstandardization .* still fitting", text)
    assert "[3/4] standardization done in 3 s" in text
    assert re.fullmatch(r"4/4 ━{20} 0:00:\d\d 2 reused *\n", text.split("done in 3 s\n")[-1].split("\r")[-1])


def test_a_notebook_has_a_bar_and_never_moves_the_cursor(tmp_path, monkeypatch):
    monkeypatch.setenv("JPY_PARENT_PID", "1")
    text = said(tmp_path, force_terminal=True, width=120)
    assert text.count("\n") == 2 and not re.search(r"\x1b\[\d*A", text)
    bars = [bar.removeprefix("\x1b[2K").partition("\n")[0] for bar in text.split("\r")[1:]]
    assert len({len(bar) for bar in bars}) == 1, "each must cover the last"
    assert any(bar.startswith("2/4 " + "━" * 10 + " ") and "standardization" in bar for bar in bars)
    assert bars[-1].startswith("4/4 " + "━" * 20)


@pytest.mark.parametrize("place", ["log", "terminal", "notebook"])
def test_a_failure_is_told_at_once_and_whole(tmp_path, monkeypatch, place):
    if place == "notebook":
        monkeypatch.setenv("JPY_PARENT_PID", "1")
    (tmp_path / "s.yml").write_text("introduction: {}")
    loaded, error = study.load(tmp_path / "s.yml"), "No row has [bold] or :fish: in " + "this column, " * 9 + "here."
    plain = {"soft_wrap": True, "markup": False, "highlight": False, "emoji": False}
    console = Console(file=(file := io.StringIO()), force_terminal=place != "log", width=80, **plain)
    with terminal.display(console, [loaded]) as shown:
        shown(next(jobs.of_study(loaded, tmp_path, ())), jobs.Outcome("introduction", error))
        assert f"[1/1] introduction failed. Error: {error}" in file.getvalue()


def test_a_first_index_loads_no_library_that_it_does_not_use():
    script = """
import sys, cpue_helpers as cpue
cpue.standardize(cpue.read_table("simulated_logbook"), ["factor(area)"], "delta-gamma", refits=False, quiet=True).index
print(*sys.modules)"""
    loaded = set(
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    )
    assert "tabmat" in loaded and not loaded & {"statsmodels", "scipy.stats", "matplotlib", "duckdb", "IPython", "yaml"}
