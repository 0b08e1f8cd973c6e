"""section.json: a section's files, finding and warnings, for the report and for the sections that it feeds."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

RECORD = "section.json"
FORMAT = 1


@dataclass
class Record:
    """What a notebook tells the report."""

    format: int = FORMAT
    finding: str = ""
    warnings: list[str] = field(default_factory=list)
    simulated: bool = False
    inputs: list[dict[str, str]] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    flags: list[dict[str, Any]] = field(default_factory=list)  # check, message, change, affects and fix
    confidential: bool | None = None  # None if the section takes no records
    hidden: list[str] = field(default_factory=list)  # the columns whose labels are not shown
    hint: str = ""  # how to show those of them that may name no one
    method: str = ""  # the class of the result
    hashes: dict[str, str] = field(default_factory=dict)  # of the files, as they were written

    @property
    def minor(self) -> list[str]:
        """The warnings that are not flags."""
        return [text for text in self.warnings if text not in [flag["message"] for flag in self.flags]]

    @classmethod
    def load(cls, folder: Path) -> "Record":
        """The record in a folder, or an empty one."""
        try:
            return cls(**json.loads((folder / RECORD).read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError):
            return cls()
