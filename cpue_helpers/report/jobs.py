"""A notebook that a report must run, and what became of it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cpue_helpers.core.section import Record

from .entries import Section
from .study import Study


@dataclass(frozen=True, eq=False)
class Job:
    """A section, or one `lab` of it. `earlier` are the folders in which its study's last reports may lie."""

    study: Study
    section: Section
    folder: Path
    earlier: tuple[Path, ...] = ()
    lab: Path | None = None

    @property
    def name(self) -> str:
        return f"lab_{self.lab.stem}" if self.lab else self.section.name


@dataclass(frozen=True, eq=False)
class Outcome:
    """What became of a job. A section that failed leaves no file."""

    name: str
    error: str = ""
    question: str = ""
    record: Record = field(default_factory=Record)
    seconds: float = 0.0
    labs: tuple["Outcome", ...] = ()
    page: bytes = b""  # of a lab
    private_error: str = ""  # for the terminal alone, if the error names hidden labels
    told: Sequence[Mapping[str, Any]] = ()  # of its hidden labels, for the last scan
    fingerprint: str = ""  # of all that it depends on, if that is known
    reused: bool = False


def of_study(study: Study, home: Path, earlier: tuple[Path, ...]) -> Iterator[Job]:
    for name, section in study.sections.items():
        yield Job(study, section, home / name, earlier)
        for lab in study.labs(section):
            yield Job(study, section, home / name, earlier, lab)
