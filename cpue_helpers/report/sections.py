"""Running one section or lab, and writing its page."""

import json
import os
import shutil
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import nbformat
import yaml
from papermill.exceptions import PapermillExecutionError

from cpue_helpers.core.errors import listing
from cpue_helpers.core.resources import notebook_path
from cpue_helpers.core.section import Record
from cpue_helpers.data import privacy

from . import own_notebooks
from .jobs import Job, Outcome
from .kernels import Kernels
from .study import Section


def _explain(error: Exception, job: Job) -> str:
    if not isinstance(error, PapermillExecutionError):
        return f"The notebook's kernel stopped ({error}). The computer may have run out of memory; try `--jobs 1`."
    text = error.evalue.replace(f"{job.study.path.parent}{os.sep}", "")
    if error.ename == "InputError":
        return text
    if job.section.own and not job.lab:
        return (
            f"Cell {error.exec_count} of {job.section.own.path.name} failed with {error.ename}: {text}. Run it in "
            "JupyterLab to see where."
        )
    if error.ename in ("OSError", "PermissionError", "MemoryError"):
        return f"{text or 'Out of memory'}. Check the free disk space, memory and permissions, and run again."
    return (
        f"Unexpected {error.ename}: {text}. This is a fault in cpue-helpers; "
        "run the notebook in JupyterLab to see where, and report it."
    )


def typeset(job: Job) -> None:
    """Load the typesetter and prepare a notebook's equations while its kernel starts."""
    from . import pages

    pages.typeset(nbformat.read(job.lab, 4) if job.lab else own_notebooks.read(job.section.notebook))


def run(job: Job, kernels: Kernels) -> Outcome:
    start = time.monotonic()
    outcome = _lab(job, job.lab, kernels) if job.lab else _section(job, kernels)
    return replace(outcome, seconds=time.monotonic() - start)


def _lab(job: Job, path: Path, kernels: Kernels) -> Outcome:
    try:
        notebook = kernels.run_aside(path, {"seed": job.section.settings.seed})
    except (PapermillExecutionError, RuntimeError) as error:
        return Outcome(job.name, _explain(error, job))
    from . import pages

    return Outcome(job.name, question=pages.question(notebook), page=pages.lab_page(notebook, job.study.title))


def _section(job: Job, kernels: Kernels) -> Outcome:
    section = job.section
    job.folder.mkdir(parents=True)
    try:
        notebook = kernels.run(
            section.notebook, job.study.parameters(section, job.folder), job.folder, bool(section.own)
        )
    except (PapermillExecutionError, RuntimeError) as error:
        return _failed(job, _explain(error, job), kernels.secrets(job.folder))
    secrets, record = kernels.secrets(job.folder), Record.load(job.folder)
    if not record.finding:
        return _failed(
            job, f"{section.notebook.path.name} published nothing. End it with `cpue.publish(result, output_dir)`.", {}
        )
    from . import pages

    record.warnings += [*section.notes, *own_notebooks.screen_outputs(notebook, secrets)]
    settings = _settings(section, record)
    (job.folder / f"{section.name}.html").write_bytes(pages.section_page(notebook, job.study.title, settings, record))
    (job.folder / f"{section.name}.ipynb").write_text(nbformat.writes(notebook), encoding="utf-8")
    keeping = _keeping(section, notebook, record, secrets)
    return Outcome(section.name, question=pages.question(notebook), record=record, keeping=keeping)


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
