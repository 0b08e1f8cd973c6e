"""A section's folder, in which only our own files are ever replaced."""

import json
from dataclasses import asdict
from pathlib import Path

from cpue_helpers.core.errors import InputError
from cpue_helpers.core.section import RECORD, Record


class Folder:
    """Writes a section's files, and never over an input or a file that an earlier run did not write."""

    def __init__(self, path: Path, inputs: list[Path]) -> None:
        if path.is_file():
            raise InputError(f"{path.name} is a file. Give a folder to write in, new or existing.")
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
        if name not in self.record.files:
            self.record.files.append(name)
        self.save()
        file.write_bytes(content)

    def save(self) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        (self.path / RECORD).write_text(json.dumps(asdict(self.record), indent=1), encoding="utf-8")
