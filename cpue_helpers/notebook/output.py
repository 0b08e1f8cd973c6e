"""A section's folder: its files, and section.json, which lists them with the section's finding and warnings."""

import json
import re
from dataclasses import asdict, dataclass, field
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError

RECORD = "section.json"
FORMAT = 1
WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"


@dataclass
class Record:
    """What a notebook tells the report."""

    format: int = FORMAT
    finding: str = ""
    warnings: list[str] = field(default_factory=list)
    simulated: bool = False
    inputs: list[dict[str, str]] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    flags: list[dict[str, Any]] = field(default_factory=list)  # the warnings that are flags: check, message, change

    @property
    def lesser(self) -> list[str]:
        """The warnings that are not flags."""
        return [text for text in self.warnings if text not in [flag["message"] for flag in self.flags]]

    @classmethod
    def load(cls, folder: Path) -> "Record":
        """The record in a folder, or an empty one."""
        try:
            return cls(**json.loads((folder / RECORD).read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError):
            return cls()


def prose(text: str) -> str:
    """Text as HTML, with `backquoted` words as code."""
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text))


def _guard(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(value, str) and re.match(r"[=+@\t\r-]", value) and not re.fullmatch(r"[-+]?\d+(\.\d+)?", value)
    return f"'{value}" if risky else value


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """Full precision. Only a file with letters beyond ASCII gets the byte-order mark that Excel needs for them."""
    guarded = frame.rename(columns=_guard)
    for i, dtype in enumerate(guarded.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            guarded.isetitem(i, pd.Series([_guard(value) for value in guarded.iloc[:, i]], guarded.index, object))
    text = guarded.to_csv(index=False, lineterminator="\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


class Folder:
    """Writes a section's files, and never over an input or a file that an earlier run did not write."""

    def __init__(self, path: Path, inputs: list[Path]) -> None:
        self.path, self.record = path, Record()
        self.protected = {file.resolve() for file in inputs}
        # An earlier run's tables go now, so that a run which fails leaves none to be taken for its own.
        for name in Record.load(path).files:
            if (file := (path / name).resolve()).is_relative_to(path.resolve()) and file not in self.protected:
                file.unlink(missing_ok=True)
        self.save()

    def write(self, name: str, content: bytes) -> None:
        file = self.path / name
        if file.exists() and name not in self.record.files:
            raise InputError(
                f"{file} exists, and this notebook did not write it or is reading it. Choose another `output_dir`."
            )
        file.parent.mkdir(parents=True, exist_ok=True)
        self.record.files += [name] * (name not in self.record.files)
        self.save()
        file.write_bytes(content)

    def return_to(self, earlier: Record) -> None:
        """Remove the files, and forget the words, that came after an earlier state of the record."""
        for name in set(self.record.files) - set(earlier.files):
            (self.path / name).unlink(missing_ok=True)
        vars(self.record).update(asdict(earlier))
        self.save()

    def save(self) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        (self.path / RECORD).write_text(json.dumps(asdict(self.record), indent=1), encoding="utf-8")
