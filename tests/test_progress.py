"""Long calls show their progress, and an interrupt ends them."""

import _thread
import io
import sys
import threading
import time

import psutil
import pytest

import cpue_helpers as cpue
from cpue_helpers.core import display, progress, report_context
from cpue_helpers.core.progress import Progress, counted
from cpue_helpers.core.threads import map_parallel
from cpue_helpers.data.preparing import sources


@pytest.fixture
def at_once(monkeypatch):
    for name in ("QUIET_SECONDS", "EVERY_SECONDS", "LOG_SECONDS"):
        monkeypatch.setattr(progress, name, 0.002)


def until(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def test_a_brief_call_shows_nothing_and_leaves_no_thread(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 60)
    before = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError), Progress("Fitting"):
        assert list(counted("ab", "fold")) == ["a", "b"]
        raise ZeroDivisionError
    assert capsys.readouterr().err == "" and set(threading.enumerate()) <= before


def test_one_line_has_the_tasks_of_all_threads_and_is_erased(at_once, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)

    @Progress("Fitting")
    def fit(_):
        for k in counted(range(1, 3), "fold"):
            until(lambda k=k: f"s: Comparing; Fitting; fold {k} of 2" in terminal.getvalue())

    with Progress("Comparing"):
        map_parallel(fit, [0])
    assert "\n" not in terminal.getvalue() and terminal.getvalue().split("\r")[-2].isspace()


def test_jupyter_has_one_bar_that_goes_at_the_end(at_once, monkeypatch):
    shown = []

    class Handle:
        def update(self, forms, **_):
            shown.append(("update", forms["text/html"]))

    monkeypatch.setattr(
        "IPython.display.display", lambda forms, **_: shown.append(("new", forms["text/html"])) or Handle()
    )
    monkeypatch.setattr(display, "in_ipython", lambda: True)
    with Progress("Fitting") as task:
        task.tell("<round 1>")
        until(lambda: len(shown) > 1 and "&lt;round 1&gt;" in shown[-1][1])
    assert [how for how, _ in shown].count("new") == 1 and "<progress>" in shown[0][1] and shown[-1] == ("update", "")


def test_a_report_gets_the_lines_and_its_page_none(at_once, monkeypatch, tmp_path, capsys):
    (relay := tmp_path / "relay").touch()
    monkeypatch.setenv(report_context.FILE, str(relay))
    with Progress("Fitting"):
        until(lambda: report_context.received(relay, "progress"))
    assert capsys.readouterr() == ("", "")


def test_methods_count_their_steps(monkeypatch):
    """The line shows a task only if it is open at that moment, so the tasks are taken as they open."""
    said, start = [], progress._Line.start

    class Tasks(dict):
        def __setitem__(self, key, task):
            said.append(task)
            super().__setitem__(key, task)

    monkeypatch.setattr(progress._Line, "start", lambda line: (setattr(line, "tasks", Tasks(line.tasks)), start(line)))
    cpue.joint_model("simulated_tuning", where={"species": "cod"}, draws=20, quiet=True)
    assert "warm-up draw" in " ".join(said)
    fit = cpue.standardize("simulated_logbook", [], ["delta-gamma", "delta-lognormal"], refits=False, quiet=True)
    assert len(fit.checks) and "retrospective" in " ".join(said) and "fold 5 of 5" in said


def seconds_to_stop(work, is_busy):
    """Interrupts as Jupyter does on Windows, which breaks no wait and no call to a library."""
    sent = []
    threading.Thread(target=lambda: (until(is_busy), sent.append(time.monotonic()), _thread.interrupt_main())).start()
    with pytest.raises(KeyboardInterrupt):
        work()
    return time.monotonic() - sent[0]


def test_an_interrupt_does_not_wait_for_a_library_to_open_a_file(monkeypatch):
    started, released = threading.Event(), threading.Event()
    monkeypatch.setattr(sources, "open_sheet", lambda *_: (started.set(), released.wait(20)))
    assert seconds_to_stop(lambda: cpue.read_table("simulated_logbook"), started.is_set) < 2
    released.set()


@pytest.mark.slow
def test_an_interrupt_ends_a_query_and_its_process():
    def workers():
        return [each for each in psutil.Process().children() if "sql_worker" in " ".join(each.cmdline())]

    query = {"tables": {"a": "simulated_logbook"}, "sql": "select sum(x.catch * y.effort * z.depth) from a x, a y, a z"}
    assert seconds_to_stop(lambda: cpue.read_table(query), lambda: any(w.cpu_times().user > 1 for w in workers())) < 2
    assert not workers()
