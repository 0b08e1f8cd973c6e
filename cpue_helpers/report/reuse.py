"""Taking a section or a lab from the last report, when running it again could only give the same.

A fingerprint is one hash of all that a job depends on. It is kept in provenance.json.
"""

import hashlib
import json
import platform
import sys
from collections.abc import Callable
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import cpue_helpers
from cpue_helpers.core.resources import DATA, notebook_path
from cpue_helpers.core.section import RECORD, Record
from cpue_helpers.data.reading import registry
from cpue_helpers.data.reading.pinned import expanded

from . import last_scan, own_notebooks, publishing, rendering
from .jobs import Job, Outcome


def _digest(*facts: Any) -> str:
    return hashlib.sha256(json.dumps(facts, default=str).encode()).hexdigest()


@cache
def software() -> str:
    """Our own files, as a version does not change with an edit; and the release of everything that is installed."""
    package = Path(cpue_helpers.__file__).parent
    ours = [file for file in sorted(package.rglob("*.*")) if file.is_file() and "__pycache__" not in file.parts]
    theirs = [
        file
        for folder in filter(None, sys.path)
        for pattern in ("*.dist-info/METADATA", "*.egg-info/PKG-INFO")
        for file in Path(folder).glob(pattern)
    ]
    return _digest(
        [(file.name, registry.sha256(file)) for file in [*ours, *sorted(DATA.glob("*.csv"))]],
        sorted(set(map(registry.sha256, theirs))),
        sorted(file.name for file in Path(sys.prefix, "conda-meta").glob("*.json")),
        sys.version,
        platform.machine(),
        date.today().year,  # It gives a two-digit year its century.
    )


def _inputs(job: Job, sha256: Callable[[Path], str]) -> list[tuple[str, str]]:
    """Every file that a section is expected to read, with its hash. A table of another report brings its record."""
    section, found, files = job.section, [], list[Path]()
    for text in section.sources:
        source = job.study.source(text)
        found += [(source, registry.REGISTRY[source].sha256)] if source in registry.REGISTRY else []
        files += [registry.examples().get(each, Path(each)) for each in expanded(source)]
        if section.own:  # A path that was typed in a notebook starts from that notebook's folder.
            files += map(Path, expanded(str(section.own.path.parent / text)))
    files += [file.parent / RECORD for file in files]
    found += [(str(file), sha256(file)) for file in dict.fromkeys(files) if file.is_file()]
    for name in sorted(section.needs):
        upstream = job.folder.parent / name
        tables = [file for file in Record.load(upstream).files if file.endswith(".csv")]
        found += [(f"{name}/{file}", registry.sha256(upstream / file)) for file in [*tables, RECORD]]
    return found


class Reuse:
    """Make it before a job runs, and after those that feed it. An empty `fingerprint` means that it must always run."""

    def __init__(self, job: Job, sha256: Callable[[Path], str] = registry.sha256) -> None:
        self.job, self._before, self._hashes, section = job, "", set[str](), job.section
        if job.lab:
            self._before = _digest(software(), registry.sha256(job.lab), section.settings.seed)
        elif not (section.own and own_notebooks.has_own_code(section.own, notebook_path(section.method))):
            try:
                inputs = _inputs(job, sha256)
            except OSError:  # The run will say which file cannot be read.
                return
            self._hashes = {each for _, each in inputs}
            parameters, notebook = job.study.parameters(section, Path()), section.notebook.sha256
            own = section.own.path if section.own else None
            self._before = _digest(software(), notebook, own, parameters, section.label, section.notes, inputs)

    @property
    def fingerprint(self) -> str:
        """A lab skips the public data that it cannot get, and may itself fetch them."""
        if not self.job.lab:
            return self._before
        text = self.job.lab.read_text(encoding="utf-8")
        return _digest(self._before, [name for name in registry.REGISTRY if name in text and registry.is_at_hand(name)])

    def restored(self) -> Outcome | None:
        """The job's outcome from an earlier report, with a section's files copied into its folder."""
        for home in self.job.earlier if self.fingerprint else ():
            try:
                if found := self._from(home, publishing.provenance(home)):
                    return found
            except (KeyError, TypeError):  # That report lacks the job, or is from a release that kept no fingerprints.
                continue
        return None

    def _from(self, home: Path, provenance: dict[str, Any]) -> Outcome | None:
        job, section = self.job, provenance["sections"][self.job.section.name]
        kept = section["reuse"]["labs"][job.name] if job.lab else section["reuse"]
        if kept["fingerprint"] != self.fingerprint:
            return None
        stem = job.name if job.lab else job.section.method
        page, folder = f"{stem}.html", home / job.section.name
        names = [page] if job.lab else [page, f"{stem}.ipynb", RECORD, *Record.load(folder).files]
        if (files := _intact(folder, names, provenance["files"])) is None:
            return None
        files[page] = rendering.retitled(files[page], provenance["title"], job.study.title)
        facts: dict[str, Any] = {"question": kept["question"], "fingerprint": self.fingerprint, "reused": True}
        if job.lab:
            return Outcome(job.name, page=files[page], **facts)
        record = Record(**json.loads(files[RECORD]) | {"warnings": section["warnings"]})
        if not {entry["sha256"] for entry in record.inputs} <= self._hashes:  # It read what the fingerprint lacks.
            return None
        if (told := last_scan.kept(self.fingerprint) if kept["has_labels"] else ()) is None:
            return None
        outcome = Outcome(job.name, record=record, told=told, **facts)
        for name, content in files.items():
            (job.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (job.folder / name).write_bytes(content)
        return outcome


def _intact(folder: Path, names: list[str], hashes: dict[str, str]) -> dict[str, bytes] | None:
    """Some files of a section, if all are as its report left them."""
    if any(Path(name).is_absolute() or ".." in Path(name).parts for name in names):
        return None
    try:
        files = {name: (folder / name).read_bytes() for name in names}
    except OSError:
        return None
    same = all(hashlib.sha256(files[name]).hexdigest() == hashes[f"{folder.name}/{name}"] for name in files)
    return files if same else None


def entry(outcome: Outcome) -> dict[str, Any]:
    """What provenance.json keeps of a section for the next run. Its hidden labels go to the user's cache."""
    if outcome.told and outcome.fingerprint:
        last_scan.keep(outcome.fingerprint, outcome.told)
    labs = {
        lab.name: {"fingerprint": lab.fingerprint, "question": lab.question, "reused": lab.reused}
        for lab in outcome.labs
    }
    return {
        "fingerprint": outcome.fingerprint,
        "question": outcome.question,
        "has_labels": bool(outcome.told),
        "labs": labs,
    }
