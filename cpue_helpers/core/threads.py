"""Work on two cores that Ctrl-C, or Jupyter's interrupt, can stop.

Python interrupts only its main thread. That thread therefore returns at once, and asks the others to stop. They do so
at their next call of `stop_if_cancelled`, which every long loop must make.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from contextvars import ContextVar, copy_context
from functools import cache
from threading import Event
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_POLL_SECONDS = 0.1  # On Windows, a wait without a time limit cannot be interrupted.
_cancelled: ContextVar[tuple[Event, ...]] = ContextVar("cancelled", default=())  # one for each enclosing `map_parallel`


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  It has a BLAS of its own, which must be loaded to be found.

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager:
    """Compute inside this. Between small matrix products, the idle threads of BLAS would spin and slow all else."""
    return _thread_pools().limit(limits=1, user_api="blas")


def stop_if_cancelled() -> None:
    """Raise CancelledError in a thread of `map_parallel` whose result is no longer wanted."""
    if any(event.is_set() for event in _cancelled.get()):
        raise CancelledError


def interruptibly(work: Callable[[], Outcome]) -> Outcome:
    """The result of one long call to a library, or of a wait for a process. An interrupt does not wait for it."""
    return map_parallel(lambda _: work(), [None])[0]


def map_parallel(work: Callable[[Item], Outcome], items: Iterable[Item], parallel: bool = True) -> list[Outcome]:
    """The result of `work` for each item, in order, from two threads if `parallel`.

    An interrupt, or the error of the first item that has one, is raised without waiting for the remaining work.
    """
    if not parallel:
        return [work(item) for item in items]
    cancelled, pool, context = Event(), ThreadPoolExecutor(2), copy_context()
    context.run(_cancelled.set, (*_cancelled.get(), cancelled))
    try:
        outcomes = []
        for future in [pool.submit(context.copy().run, work, item) for item in items]:
            while not wait([future], _POLL_SECONDS).done:
                stop_if_cancelled()
            outcomes.append(future.result())
        return outcomes
    finally:
        cancelled.set()
        pool.shutdown(wait=False, cancel_futures=True)
