"""Running a report's jobs side by side, each as soon as those that feed it have finished."""

import shutil
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from typing import Any

from cpue_helpers.data.reading.registry import sha256
from cpue_helpers.methods import registry

from . import fork_server
from .jobs import Job, Outcome
from .reuse import Reuse

Tell = Callable[[Job, Outcome | str], None]  # is given "" as a job starts, any lines of progress, and then its outcome


class _Schedule:
    def __init__(
        self, jobs: Sequence[Job], workers: int, tell: Tell, source: fork_server.ForkServer, stack: ExitStack
    ) -> None:
        # Sections that feed others go first. The first labs are the briefest, so they fill the cores at the end.
        self.waiting = sorted((job for job in jobs if not job.lab), key=lambda job: not _feeds(job))
        self.waiting += [job for job in jobs[::-1] if job.lab]
        self.workers, self.tell, self.source, self.stack = workers, tell, source, stack
        self.outcomes: dict[Job, Outcome] = {}
        self.running: dict[Future[Outcome], Job] = {}
        self.stale: dict[Job, Reuse] = {}  # the jobs that must run
        self.sha256 = cache(sha256)  # Many sections may read one large file.
        self.kernels: Any = None
        self.pool = ThreadPoolExecutor(workers)

    def _end(self, job: Job, outcome: Outcome) -> None:
        self.outcomes[job] = outcome
        self.tell(job, outcome)

    def _is_due(self, job: Job) -> bool:
        """Whether it can run now. One that need not or cannot be run is ended instead."""
        done = {other.name: outcome for other, outcome in self.outcomes.items() if other.study is job.study}
        needs = {job.section.name} if job.lab else job.section.needs
        if failed := [name for name in sorted(needs) if name in done and done[name].error]:
            self._end(job, Outcome(job.name, f"It was not run, because it needs {failed[0]}."))
        elif job not in self.stale and (job.lab or needs <= set(done)):
            reuse = Reuse(job, self.sha256)
            if outcome := reuse.restored():
                self._end(job, outcome)
            else:
                self.stale[job] = reuse
        return job in self.stale and job not in self.outcomes

    def _prepare(self, due: Sequence[Job]) -> None:
        """Only when something must run, as a report that is all reused need not load papermill."""
        self.source.load(module for job in due for module in registry.modules(job.section.method))
        self.source.load(fork_server.FOR_LABS if sum(bool(job.lab) for job in due) > 1 else ())
        from .kernels import Kernels

        self.kernels = Kernels(self.source)
        self.stack.callback(self.kernels.close)
        self.stack.callback(self.pool.shutdown, cancel_futures=True)
        self.stack.callback(self.kernels.stop)  # The last is called first.

    def _start(self, job: Job) -> None:
        from . import sections

        if job.section.label:
            self.kernels.share(job.folder, job.study.opened)
        self.running[self.pool.submit(sections.run, job, self.kernels)] = job
        self.tell(job, "")
        sections.typeset(job)

    def run(self) -> None:
        while self.waiting or self.running:
            due = [job for job in self.waiting if self._is_due(job)]
            if due and self.kernels is None:
                self._prepare(due)
            for job in due[: self.workers - len(self.running)]:
                self._start(job)
            self.waiting = [job for job in self.waiting if job not in {*self.outcomes, *self.running.values()}]
            for future in wait(self.running, 0.5, FIRST_COMPLETED).done:
                job = self.running.pop(future)
                self._end(job, replace(future.result(), fingerprint=self.stale[job].fingerprint))
            for job in (job for job in self.running.values() if not job.lab):
                for line in self.kernels.progress(job.folder):
                    self.tell(job, line)


def _feeds(job: Job) -> bool:
    return any(job.name in other.needs for other in job.study.sections.values())


def _with_labs(job: Job, outcomes: dict[Job, Outcome]) -> Outcome:
    """A section's outcome with those of its labs. It fails if any of them does."""
    labs = {other.name: outcome for other, outcome in outcomes.items() if other.lab and other.section is job.section}
    if failed := next((each for each in (outcomes[job], *labs.values()) if each.error), None):
        shutil.rmtree(job.folder, ignore_errors=True)
        return replace(failed, name=job.name, told=outcomes[job].told)  # The author's text may name those labels.
    for name, lab in labs.items():
        (job.folder / f"{name}.html").write_bytes(lab.page)
    return replace(outcomes[job], labs=tuple(labs[name] for name in sorted(labs)))


def run_all(jobs: Sequence[Job], workers: int, tell: Tell, source: fork_server.ForkServer) -> dict[Job, Outcome]:
    """The outcome of every section. An interruption kills the kernels, and is raised again."""
    with ExitStack() as stack:
        schedule = _Schedule(jobs, workers, tell, source, stack)
        schedule.run()
    return {job: _with_labs(job, schedule.outcomes) for job in jobs if not job.lab}
