"""Putting a finished report in place: all of it or none, and without losing anything that the suite did not write.

A report is built in a hidden folder inside its destination, then moved in by renames that a journal can undo.
provenance.json lists a report's files with their hashes, which is how the next run knows its own.
"""

import json
import os
import secrets
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import psutil

from cpue_helpers.core.errors import InputError
from cpue_helpers.data.reading.registry import sha256

PROVENANCE = "provenance.json"
_PREFIX = ".cpue-staging-"


def provenance(folder: Path) -> dict[str, Any]:
    """That of the report in a folder; empty if there is none."""
    try:
        found = json.loads((folder / PROVENANCE).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return found if isinstance(found, dict) and found.get("made_by") == "cpue_helpers" and "files" in found else {}


def hashes(folder: Path) -> dict[str, str]:
    return {file.relative_to(folder).as_posix(): sha256(file) for file in sorted(folder.rglob("*")) if file.is_file()}


def _ours(folder: Path) -> set[Path]:
    """The files that the last run wrote and nobody has changed since."""
    listed = provenance(folder).get("files")
    if listed is None:
        return set()
    inside = {
        folder / name: digest
        for name, digest in listed.items()
        if (folder / name).resolve().is_relative_to(folder.resolve())
    }
    return {file for file, digest in inside.items() if file.is_file() and sha256(file) == digest} | {
        folder / PROVENANCE
    }


def check_destination(folder: Path) -> None:
    """Refuse, before any work, a folder whose index page belongs to someone else."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder to -o.")
    for name in ("index.html", PROVENANCE):
        if (folder / name).exists() and not provenance(folder):
            raise InputError(
                f"{folder / name} exists and is not part of an earlier report. Move it, or give another folder to -o."
            )


def _undo(staging: Path) -> None:
    """Reverse whichever of the journal's renames were made."""
    if (journal := staging / "journal.json").exists():
        for source, target in reversed(json.loads(journal.read_text(encoding="utf-8"))):
            source, target = staging.parent / source, staging.parent / target
            if os.path.lexists(target) and not os.path.lexists(source):
                target.rename(source)
        journal.unlink()


@contextmanager
def staging_area(folder: Path) -> Iterator[Path]:
    """An empty folder in which to build a report. What a killed run left behind is undone and removed first."""
    existed = folder.exists()
    for old in folder.glob(f"{_PREFIX}*") if folder.is_dir() else ():
        if (owner := old.name.removeprefix(_PREFIX).partition("-")[0]).isdigit() and not psutil.pid_exists(int(owner)):
            _undo(old)
            shutil.rmtree(old, ignore_errors=True)
    check_destination(folder)
    folder.mkdir(parents=True, exist_ok=True)
    # Not mkdtemp: on Windows, files keep the owner-only access of its folder after they are moved out.
    staging = folder / f"{_PREFIX}{os.getpid()}-{secrets.token_hex(4)}"
    staging.mkdir()
    try:
        (staging / "new").mkdir()
        yield staging / "new"
    finally:
        _undo(staging)
        shutil.rmtree(staging, ignore_errors=True)
        if not existed:
            with suppress(OSError):
                folder.rmdir()


def publish(built: Path, folder: Path, inputs: Collection[Path], also_clear: Collection[Path] = ()) -> list[str]:
    """Replace the report in `folder`, and remove those in `also_clear`. Returns a note for each file set aside."""
    staging, new = built.parent, [file for file in sorted(built.rglob("*")) if file.is_file()]
    targets = [folder / file.relative_to(built) for file in new]
    if clash := [target for target in targets if target.resolve() in inputs]:
        raise InputError(f"The report would overwrite {clash[0]}, which the study reads. Give another folder to -o.")
    stale = sorted({file for place in (folder, *also_clear) for file in _ours(place) if file.resolve() not in inputs})
    moves, notes = [(file, staging / f"old-{i}") for i, file in enumerate(stale)], []
    edited = {
        folder / name
        for name in provenance(folder).get("files", ())
        if ".." not in Path(name).parts and not Path(name).is_absolute()
    }
    for file in sorted({*targets, *edited} - set(stale)):
        if os.path.lexists(file) and file.resolve() not in inputs:
            kept = next(
                name
                for n in count(1)
                if not os.path.lexists(name := file.with_name(f"{file.stem}.kept-{n}{file.suffix}"))
            )
            moves.append((file, kept))
            notes.append(f"{file} was not as the last report left it, so it is kept as {kept.name}.")
    moves += zip(new, targets)
    draft = staging / "journal.draft"
    draft.write_text(
        json.dumps([[os.path.relpath(path, staging.parent) for path in move] for move in moves]), encoding="utf-8"
    )
    journal = draft.rename(staging / "journal.json")
    for source, target in moves:
        target.parent.mkdir(parents=True, exist_ok=True)
        source.rename(target)
    journal.unlink()
    for emptied in sorted(
        {parent for file in stale for parent in file.parents if folder in parent.parents}, reverse=True
    ):
        with suppress(OSError):
            emptied.rmdir()
    return notes
