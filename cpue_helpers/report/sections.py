"""Running one section or lab, and writing its page."""

import json
import os
import shutil
import time
from dataclasses import replace
from pathlib import Path

import nbformat
import yaml
from papermill.exceptions import PapermillExecutionError
from papermill.translators import PythonTranslator

from cpue_helpers.core.errors import listing
from cpue_helpers.core.masking import Mask
from cpue_helpers.core.section import Record

from . import last_scan, own_notebooks
from .entries import Section
from .jobs import Job, Outcome
from .kernels import Kernels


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
        return _failed(job, _explain(error, job), kernels.told(job.folder))
    told, record = kernels.told(job.folder), Record.load(job.folder)
    if not record.finding:
        return _failed(
            job,
            f"{section.notebook.path.name} published nothing. End it with `cpue.publish(result, output_dir)`.",
            told,
        )
    from . import pages

    mask = last_scan.mask_of(job.study, section, told)
    record.warnings += [*section.notes, *own_notebooks.screen_outputs(notebook, mask)]
    _mask_parameters(notebook, section, mask)
    settings = _settings(section, mask)
    (job.folder / f"{section.method}.html").write_bytes(
        pages.section_page(notebook, job.study.title, settings, record, section.label)
    )
    (job.folder / f"{section.method}.ipynb").write_text(nbformat.writes(notebook), encoding="utf-8")
    return Outcome(section.name, question=pages.question(notebook), record=record, told=told)


def _failed(job: Job, error: str, told: last_scan.Told) -> Outcome:
    shutil.rmtree(job.folder, ignore_errors=True)
    mask = last_scan.mask_of(job.study, job.section, told)
    if columns := mask.columns_in_error(error):
        withheld = (
            f"The reason names labels of {listing(columns)}, so it is shown only in the terminal that ran the report."
        )
        return Outcome(job.section.name, withheld, private_error=error, told=told)
    return Outcome(job.section.name, mask.text(error), private_error=error, told=told)


def _settings(section: Section, mask: Mask) -> str:
    """The settings that the study changed, for the page: without folders, and without hidden labels."""
    changed = section.settings.dumped(lambda path: Path(path).name, exclude_defaults=True)
    settings = mask.values(last_scan.settings(section, changed, mask))
    text = yaml.safe_dump(settings, sort_keys=False, allow_unicode=True, default_flow_style=None)
    return text if settings else "All at their defaults."


def _mask_parameters(notebook: nbformat.NotebookNode, section: Section, mask: Mask) -> None:
    """Write an executed notebook's parameters again, if they select by hidden labels. It can then not be rerun."""
    given = json.loads(json.dumps(notebook.metadata.papermill["parameters"]))
    edits = section.settings.model_dump(mode="json", include=set(section.edits))
    for tag, values in (("injected-parameters", given), ("parameters", edits)):
        if (shown := mask.values(last_scan.settings(section, values, mask))) != values:
            for cell in (cell for cell in notebook.cells if tag in cell.metadata.tags):
                cell.source = PythonTranslator.codify(shown, "Parameters, with hidden labels masked")
            notebook.metadata.papermill["parameters"] |= shown if values is given else {}
