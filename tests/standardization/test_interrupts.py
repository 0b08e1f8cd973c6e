"""Ctrl-C returns without waiting for other threads, and those threads then stop. Events order the steps, not clocks."""

import _thread
import signal
import threading
from concurrent.futures import CancelledError

import pytest
from observers import monthly_tows

from cpue_helpers import standardize
from cpue_helpers.core.threads import map_parallel, stop_if_cancelled
from cpue_helpers.methods.standardization.engine.parts import PartFitter

PATIENCE = 120  # seconds, which only a failing test waits


@pytest.fixture(autouse=True)
def _with_pythons_own_handler():
    """A shell starts a background job with interrupts ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


class Interrupter:
    """Interrupts once two threads are at work, and holds them until the caller has returned."""

    def __init__(self):
        self.started = threading.Barrier(2, _thread.interrupt_main, PATIENCE)
        self.returned, self.ended, self.outcomes = threading.Event(), threading.Semaphore(0), []

    def held(self, work):
        def run(*arguments):
            self.started.wait()
            try:
                assert self.returned.wait(PATIENCE)
                self.outcomes.append(work(*arguments))
            except Exception as error:
                self.outcomes.append(type(error))
            finally:
                self.ended.release()

        return run

    def outcomes_of(self, call):
        with pytest.raises(KeyboardInterrupt):
            call()
        self.returned.set()
        assert all(self.ended.acquire(timeout=PATIENCE) for _ in range(2))
        return self.outcomes


def test_an_interrupt_stops_both_parts_of_a_delta_model_with_a_field(monkeypatch):
    (frame, grid), interrupter = monthly_tows(500, 3, "delta-gamma"), Interrupter()
    monkeypatch.setattr(PartFitter, "fit", interrupter.held(PartFitter.fit))
    outcomes = interrupter.outcomes_of(lambda: standardize(frame, "field(x, y)", "delta-gamma", grid=grid, knots=20))
    assert outcomes == [CancelledError] * 2


def test_an_interrupt_reaches_threads_within_threads():
    interrupter = Interrupter()
    inner = interrupter.held(lambda _: stop_if_cancelled())
    outcomes = interrupter.outcomes_of(lambda: map_parallel(lambda item: map_parallel(inner, [item]), [1, 2]))
    assert outcomes == [CancelledError] * 2
    assert map_parallel(lambda x: stop_if_cancelled() or -x, range(5)) == [0, -1, -2, -3, -4]
