"""Running sections side by side, each as soon as those that feed it have finished."""

import json
import os
import shutil
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import nbformat
import yaml
from papermill.exceptions import PapermillExecutionError

from cpue_helpers.core.errors import listing
from cpue_helpers.core.resources import lab_paths, notebook_path
from cpue_helpers.core.section import Record
from cpue_helpers.data import privacy

from . import own_notebooks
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
    private_error: str = ""  # for the terminal alone, if the error names hidden labels
    keeping: list[str] = field(default_factory=list)  # the files that keep labels which the study itself names


def _explain(error: Exception, job: Job) -> str:
    if not isinstance(error, PapermillExecutionError):
        return f"The notebook's kernel stopped ({error}). The computer may have run out of memory; try `--jobs 1`."
    text = error.evalue.replace(f"{job.study.path.parent}{os.sep}", "")
    if error.ename == "InputError":
        return text
    if job.section.own:
        return (
            f"Cell {error.exec_count} of {job.section.own.name} failed with {error.ename}: {text}. Run it in "
            "JupyterLab to see where."
        )
    if error.ename in ("OSError", "PermissionError", "MemoryError"):
        return f"{text or 'Out of memory'}. Check the free disk space, memory and permissions, and run again."
    return (
        f"Unexpected {error.ename}: {text}. This is a fault in cpue-helpers; "
        "run the notebook in JupyterLab to see where, and report it."
    )


def _typeset(job: Job) -> None:
    """Load the typesetter and prepare a section's equations while its kernel starts."""
    from . import pages

    pages.typeset(nbformat.read(job.section.notebook, 4))


def _run(job: Job, kernels: Kernels) -> Outcome:
    section, start = job.section, time.monotonic()
    job.folder.mkdir(parents=True)
    try:
        notebook = kernels.run(
            section.notebook, job.study.parameters(section, job.folder), job.folder, bool(section.own)
        )
        secrets, record = kernels.secrets(job.folder), Record.load(job.folder)
        wanted = lab_paths(section.name) if section.settings.lessons else []
        labs = {
            f"lab_{path.stem}.html": kernels.run(path, {"seed": section.settings.seed}, job.folder) for path in wanted
        }
    except (PapermillExecutionError, RuntimeError) as error:
        return _failed(job, _explain(error, job), kernels.secrets(job.folder))
    if not record.finding:
        return _failed(
            job, f"{section.notebook.name} published nothing. End it with `cpue.publish(result, output_dir)`.", {}
        )
    from . import pages

    record.warnings += [*section.notes, *own_notebooks.screen_outputs(notebook, secrets)]
    settings = _settings(section, record)
    (job.folder / f"{section.name}.html").write_bytes(pages.section_page(notebook, job.study.title, settings, record))
    (job.folder / f"{section.name}.ipynb").write_text(nbformat.writes(notebook), encoding="utf-8")
    for file, lab in labs.items():
        (job.folder / file).write_bytes(pages.lab_page(lab, job.study.title))
    questions, keeping = (
        {file: pages.question(lab) for file, lab in labs.items()},
        _keeping(section, notebook, record, secrets),
    )
    return Outcome(
        section.name, "", pages.question(notebook), record, time.monotonic() - start, questions, keeping=keeping
    )


def _failed(job: Job, error: str, secrets: dict[str, list[str]]) -> Outcome:
    shutil.rmtree(job.folder, ignore_errors=True)
    if columns := privacy.named_in(error, secrets):
        withheld = f"The reason names labels of {listing(columns)}, so only the terminal that ran the report has it."
        return Outcome(job.section.name, withheld, private_error=error)
    return Outcome(job.section.name, error)


def _changed(section: Section) -> dict[str, Any]:
    return section.settings.dumped(lambda path: Path(path).name, exclude_defaults=True)


def _settings(section: Section, record: Record) -> str:
    """Those that the study changed, for the page: without folders, and without hidden labels."""
    settings = privacy.masked_settings(_changed(section), record.hidden) if record.confidential else _changed(section)
    text = yaml.safe_dump(settings, sort_keys=False, allow_unicode=True, default_flow_style=None)
    return text if settings else "All at their defaults."


def _keeping(
    section: Section, notebook: nbformat.NotebookNode, record: Record, secrets: dict[str, list[str]]
) -> list[str]:
    """The files that hold the study or the notebook's code whole, if those name a vessel or another hidden label."""
    files, settings = [], _changed(section)
    stem = f"{section.name}/{section.name}"
    names_people = (
        record.confidential
        and privacy.masked_settings(settings, getattr(section.settings, "anonymize", ())) != settings
    )
    if names_people or privacy.named_in(json.dumps(_selections(settings), ensure_ascii=False), secrets):
        files += ["provenance.json", f"{stem}.ipynb"]
    if section.own and privacy.named_in(own_notebooks.added_text(notebook, notebook_path(section.name)), secrets):
        files += [f"{stem}.html", f"{stem}.ipynb"]
    return list(dict.fromkeys(files))


def _selections(settings: dict[str, Any]) -> list[Any]:
    """Each `where`, `derive` and query among some settings."""
    own = [value for key, value in settings.items() if key.endswith(("where", "derive", "sql"))]
    return own + [each for value in settings.values() if isinstance(value, dict) for each in _selections(value)]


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
