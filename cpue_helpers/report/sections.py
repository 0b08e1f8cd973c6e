"""Running sections side by side, each as soon as those that feed it have finished."""

import os
import shutil
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from pathlib import Path

import nbformat
import yaml
from papermill.exceptions import PapermillExecutionError

from ..notebook import privacy
from ..notebook.output import Record
from ..reading.resources import lab_paths, notebook_path
from .kernels import Kernels
from .study import Section, Study


@dataclass(frozen=True, eq=False)
class Job:
    study: Study
    section: Section
    folder: Path


@dataclass(frozen=True, eq=False)
class Outcome:
    """What became of a section. One that failed leaves no file."""

    name: str
    error: str = ""
    question: str = ""
    record: Record = field(default_factory=Record)
    seconds: float = 0.0
    labs: dict[str, str] = field(default_factory=dict)  # each lab's question, by its page


def _explain(error: Exception, study: Study) -> str:
    if not isinstance(error, PapermillExecutionError):
        return f"The notebook's kernel stopped ({error}). The computer may have run out of memory; try `--jobs 1`."
    text = error.evalue.replace(f"{study.path.parent}{os.sep}", "")
    if error.ename == "InputError":
        return text
    if error.ename in ("OSError", "PermissionError", "MemoryError"):
        return f"{text or 'Out of memory'}. Check the free disk space, memory and permissions, and run again."
    return (
        f"Unexpected {error.ename}: {text}. This is a fault in cpue-helpers; "
        "run the notebook in JupyterLab to see where, and report it."
    )


def _typeset(job: Job) -> None:
    """Load the typesetter and prepare a section's equations while its kernel starts."""
    from . import pages

    pages.typeset(nbformat.read(notebook_path(job.section.name), 4))


def _run(job: Job, kernels: Kernels) -> Outcome:
    name, start = job.section.name, time.monotonic()
    job.folder.mkdir(parents=True)
    try:
        notebook = kernels.run(notebook_path(name), job.study.parameters(job.section), job.folder)
        wanted = lab_paths(name) if job.section.settings.lessons else []
        labs = {
            f"lab_{path.stem}": kernels.run(path, {"seed": job.section.settings.seed}, job.folder) for path in wanted
        }
    except (PapermillExecutionError, RuntimeError) as error:
        shutil.rmtree(job.folder, ignore_errors=True)
        return Outcome(name, _explain(error, job.study))
    from . import pages

    (job.folder / f"{name}.html").write_bytes(pages.section_page(notebook, job.study.title, _settings(job.section)))
    for stem, lab in labs.items():
        (job.folder / f"{stem}.html").write_bytes(pages.lab_page(lab, job.study.title))
    (job.folder / f"{name}.ipynb").write_text(nbformat.writes(notebook), encoding="utf-8")
    questions = {f"{stem}.html": pages.question(lab) for stem, lab in labs.items()}
    return Outcome(name, "", pages.question(notebook), Record.load(job.folder), time.monotonic() - start, questions)


def _settings(section: Section) -> str:
    """Those that the study changed, for the page: without folders, and without vessels if they are confidential."""
    settings = privacy.described_settings(section.settings)
    text = yaml.safe_dump(settings, sort_keys=False, allow_unicode=True, default_flow_style=None)
    return text if settings else "All at their defaults."


def run_all(jobs: Sequence[Job], workers: int, tell: Callable[[Job, Outcome | str], None]) -> dict[Job, Outcome]:
    """Run every job. An interruption kills the kernels, and is raised again."""
    # Sections that feed others go first.
    waiting = sorted(
        jobs, key=lambda job: not any(job.section.name in other.needs for other in job.study.sections.values())
    )
    outcomes, running = dict[Job, Outcome](), dict[Future[Outcome], Job]()
    kernels, pool = Kernels(), ThreadPoolExecutor(workers)
    try:
        while waiting or running:
            for job in list(waiting):
                done = {other.section.name: outcome for other, outcome in outcomes.items() if other.study is job.study}
                if failed := [name for name in sorted(job.section.needs) if name in done and done[name].error]:
                    outcomes[job] = Outcome(job.section.name, f"It was not run, because it needs {failed[0]}.")
                    tell(job, outcomes[job])
                elif job.section.needs <= set(done) and len(running) < workers:
                    running[pool.submit(_run, job, kernels)] = job
                    _typeset(job)
                else:
                    continue
                waiting.remove(job)
            for future in wait(running, 0.5, FIRST_COMPLETED).done:
                job = running.pop(future)
                outcomes[job] = future.result()
                tell(job, outcomes[job])
            for job in running.values():
                for line in kernels.progress(job.folder):
                    tell(job, line)
    finally:
        kernels.stop()
        pool.shutdown(cancel_futures=True)
        kernels.close()
    return outcomes
