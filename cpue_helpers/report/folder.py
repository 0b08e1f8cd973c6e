"""The folder of one result. Its manifest is section.json."""

import hashlib
import json
import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict, replace
from pathlib import Path

from cpue_helpers.core.errors import InputError
from cpue_helpers.core.section import RECORD, Record

from . import staging

_ELSEWHERE = "Choose another folder, which in a notebook is `output_dir`"


def write(folder: Path, contents: Mapping[str, bytes], record: Record, inputs: Collection[Path]) -> list[str]:
    """Replace an earlier result of the same method, wholly or not at all. Returns notes on what was set aside."""
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}
    manifest = json.dumps(asdict(replace(record, files=list(contents), hashes=hashes)), indent=1)
    files = {**contents, RECORD: manifest.encode()}
    try:
        with staging.area(folder) as built:
            earlier = _earlier(folder, record.method, files)
            for name, content in files.items():
                (built / name).parent.mkdir(parents=True, exist_ok=True)
                (built / name).write_bytes(content)
            return staging.put_in_place(built, folder, RECORD, earlier, {file.resolve() for file in inputs})
    except OSError as error:
        where = f": {Path(error.filename).name}" if error.filename and ".cpue-" not in str(error.filename) else ""
        raise InputError(
            f"The folder {folder.resolve().name} cannot be written ({error.strerror or error}{where}). Check its "
            "permissions and the free disk space. Nothing in it was lost."
        ) from error


def _earlier(folder: Path, method: str, names: Iterable[str]) -> dict[Path, str]:
    """The files of the result that is there, with their hashes. Refuses if anything else is in the way."""
    before = Record.load(folder)
    if before.method not in ("", method) and any((folder / name).exists() for name in before.files):
        raise InputError(
            f"{folder} holds the results of another method ({before.method}), whose files would be replaced by this "
            f"one's ({method}). {_ELSEWHERE}, or delete that one."
        )
    hashes = {name: before.hashes.get(name, staging.UNKNOWN) for name in before.files}
    earlier = staging.listed(folder, RECORD, hashes) if _has_record(folder) else {}
    for name in names:
        if os.path.lexists(folder / name) and folder / name not in earlier:
            raise InputError(f"{folder / name} exists, and `publish` did not write it. {_ELSEWHERE}, or move it.")
    return earlier


def _has_record(folder: Path) -> bool:
    """Whether the folder has a section.json that the suite wrote."""
    try:
        return {"format", "finding", "files"} <= set(json.loads((folder / RECORD).read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return False
