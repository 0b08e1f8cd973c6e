"""A whole run: sections, index pages, provenance, and where the result goes."""

import json
import platform
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from cpue_helpers.core.checks import size_of
from cpue_helpers.core.masking import Mask
from cpue_helpers.core.version import __version__
from cpue_helpers.data.reading.decoding import Snapshot

from . import assessment, condensing, fork_server, jobs, last_scan, pandoc, publishing, reuse, word
from . import paper as papers
from .entries import Section
from .jobs import Outcome
from .publishing import INCOMPLETE
from .rendering import render
from .schedule import Tell, run_all
from .study import Study

FORMAT = 1
_PACKAGES = ("numpy", "pandas", "scipy", "statsmodels", "tabmat", "matplotlib", "pyarrow", "papermill")


@dataclass(frozen=True)
class Built:
    """`page` is the new index page, or None if nothing replaced the previous report."""

    page: Path | None
    failures: int
    notes: list[str]
    is_in_place: bool = False


def _folders(studies: Sequence[Study]) -> list[str]:
    """A safe name for each of several studies, from its file's name and never from its title."""
    if len(studies) == 1:
        return [""]
    names: list[str] = []
    for study in studies:
        stem = study.path.parent.name if study.path.stem == "study" else study.path.stem
        name = re.sub(r"[^a-z0-9]+", "_", stem.lower()).strip("_")[:60] or "study"
        while name in (*names, INCOMPLETE) or re.fullmatch(r"con|prn|aux|nul|com\d|lpt\d", name):
            name += f"_{len(names) + 1}"
        names.append(name)
    return names


def _write_provenance(folder: Path, complete: bool, mask: Mask, **facts: Any) -> None:
    versions = {"cpue_helpers": __version__, "python": platform.python_version()} | {
        name: version(name) for name in _PACKAGES
    }
    content = {
        "made_by": "cpue_helpers",
        "format": FORMAT,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "complete": complete,
    }
    content |= mask.values(facts) | {"versions": versions, "files": publishing.hashes(folder)}
    (folder / publishing.PROVENANCE).write_text(json.dumps(content, indent=1, ensure_ascii=False), encoding="utf-8")


def _named(file: Snapshot) -> dict[str, str]:
    return {"file": file.path.name, "sha256": file.sha256}


def _parameters(section: Section, mask: Mask) -> dict[str, Any]:
    return last_scan.settings(section, section.settings.model_dump(mode="json", exclude={"output_dir"}), mask)


def _ranked_flags(outcomes: list[Outcome], main: str) -> list[dict[str, Any]]:
    """The main index's flags and then the others, each by how much they would change their results."""
    flags = [flag | {"section": outcome.name} for outcome in outcomes for flag in outcome.record.flags]
    return sorted(flags, key=lambda flag: (flag["section"] != main, -size_of(flag["change"])))


def _write_paper(paper: papers.Paper, folder: Path, template: Snapshot | None) -> str:
    """Write both files. Returns why there is no Word file, if there is none."""
    with ThreadPoolExecutor(1) as pool:
        document = pool.submit(word.document, paper, template)
        (folder / "paper.html").write_bytes(render("paper.html", title=paper.title, paper=paper))
        try:
            (folder / "paper.docx").write_bytes(document.result())
        except pandoc.Unavailable as error:
            return f"paper.docx was not written, as {error}"
    return ""


def _write_study(study: Study, outcomes: list[Outcome], folder: Path, nested: bool) -> dict[str, Any]:
    """Write a study's paper, index page and provenance, and return what the page of all studies shows of it."""
    own = {each.name: last_scan.mask_of(study, study.sections[each.name], each.told) for each in outcomes}
    mask, withheld = last_scan.together(own.values()), list[str]()
    last_scan.refuse_telling_names(study, mask)
    for outcome in (outcome for outcome in outcomes if outcome.record.confidential is not False):
        labs = [folder / outcome.name / f"{lab.name}.html" for lab in outcome.labs]  # They read no data of the study.
        withheld += last_scan.scan(set((folder / outcome.name).rglob("*")) - set(labs), folder, mask)
    findings = {o.name: study.sections[o.name].saying(o.record.finding) for o in outcomes if o.record.finding}
    passed_on = {"/".join(link) for section in study.sections.values() for link in section.feeds}
    inputs = {entry["sha256"]: entry for o in outcomes for entry in o.record.inputs if entry["file"] not in passed_on}
    view: dict[str, Any] = {
        "title": study.title,
        "outcomes": outcomes,
        "headline": next(
            (
                findings[name]
                for name in study.giving("depletion", "combined", "cpue", "survey", "nominal")
                if name in findings
            ),
            None,
        ),
        "depletion": next((findings[name] for name in study.giving("depletion") if name in findings), None),
        "sections": study.sections,
        "many": [name for name in study.sections if condensing.is_one_of_many(study, name)],
        "simulated": [outcome.name for outcome in outcomes if outcome.record.simulated],
        "exposed": [outcome.name for outcome in outcomes if outcome.record.confidential is False],
        "withheld": withheld,
        "reused": [outcome.name for outcome in outcomes if outcome.reused],
        "own": [section.own.path.name for section in study.sections.values() if section.own],
    }
    folder.mkdir(exist_ok=True)
    paper = papers.assemble(study, outcomes, folder, mask)
    view |= {
        "flags": _ranked_flags(outcomes, paper.main),
        "top": study.top,
        "assessment": assessment.write(study, folder, mask),
        "paper": paper,
        "no_word": _write_paper(paper, folder, study.papers.get("template")),
    }
    (folder / "index.html").write_bytes(render("study.html", inputs=list(inputs.values()), nested=nested, **view))
    last_scan.scan([*folder.glob("*.html"), *folder.glob("*.csv"), *folder.glob("exports/*")], folder, mask)
    sections = {
        outcome.name: {
            "status": "failed" if outcome.error else "done",
            "error": outcome.error,
            "parameters": _parameters(study.sections[outcome.name], own[outcome.name]),
            "inputs": outcome.record.inputs,
            "simulated": outcome.record.simulated,
            "warnings": outcome.record.warnings,
            "flags": outcome.record.flags,
            "reused": outcome.reused,
            "reuse": reuse.entry(outcome),
        }
        | ({"notebook": _named(file)} if (file := study.sections[outcome.name].own) else {})
        for outcome in outcomes
    }
    facts = {
        "title": study.title,
        **study.top.model_dump(include={"author", "stock", "date", "note"}, exclude_none=True),
        "study": _named(study.file),
        **{key: _named(file) for key, file in study.papers.items()},
        "seed": study.seed,
        "sections": sections,
    }
    _write_provenance(folder, not any(outcome.error for outcome in outcomes), mask, **facts)
    return view | {
        "folder": folder.name,
        "mask": mask,
        "summary": view["headline"] or next((text for name, text in findings.items() if name != "introduction"), ""),
    }


def _write_studies(views: list[dict[str, Any]], folder: Path, complete: bool) -> None:
    """The page and the provenance of several studies. The folder of one that is named after a label gets a number."""
    mask = last_scan.together(view["mask"] for view in views)
    for i, view in enumerate(views, 1):
        if mask.text(view["folder"]) != view["folder"]:
            view["folder"] = (folder / view["folder"]).rename(folder / f"study-{i}").name
    page = render("studies.html", title=f"CPUE reports for {len(views)} studies", studies=views)
    (folder / "index.html").write_text(mask.html(page.decode()), encoding="utf-8", newline="")
    _write_provenance(folder, complete, mask, studies=[view["folder"] for view in views])


def build(
    studies: Sequence[Study],
    folder: Path,
    workers: int,
    tell: Tell,
    source: fork_server.ForkServer,
    fresh: bool = False,
) -> Built:
    """Run the studies into `folder`. Unless the run is `fresh`, what has not changed is taken from earlier runs."""
    inputs = {path for study in studies for path in study.inputs}
    with publishing.staging_area(folder) as built:
        homes, wanted = [built / name for name in _folders(studies)], list[jobs.Job]()
        earlier = [] if fresh else [*publishing.waiting(folder)[::-1], folder, folder / INCOMPLETE]
        for study, name in zip(studies, _folders(studies)):
            wanted += jobs.of_study(study, built / name, tuple(place / name for place in earlier))
        outcomes = run_all(wanted, workers, tell, source)
        source.close()
        views = [
            _write_study(study, [outcomes[job] for job in outcomes if job.study is study], home, len(studies) > 1)
            for study, home in zip(studies, homes)
        ]
        failures = sum(bool(outcome.error) for outcome in outcomes.values())
        if len(studies) > 1:
            _write_studies(views, built, not failures)
        said = list(dict.fromkeys(view["no_word"] for view in views if view["no_word"]))
        said += [note for view in views for note in view["paper"].notes]
        said += [note for view in views for note in (*view["withheld"], *view["assessment"].refusals)]
        if publishing.provenance(folder) and failures == len(outcomes):
            return Built(None, failures, [f"The previous report in {folder} is untouched."])
        place, notes = publishing.deliver(built, folder, inputs, not failures)
        return Built(place / "index.html", failures, said + notes, place == folder)
