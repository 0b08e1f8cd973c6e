"""Putting files in place: all of them or none, and without losing anything that the suite did not write.

They are made in a hidden folder inside their destination, then moved in by renames that a journal can undo.
A manifest among them lists their hashes, which is how the next run knows its own.
"""

import json
import os
import secrets
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import psutil

from cpue_helpers.core.errors import InputError
from cpue_helpers.data.reading.registry import sha256

UNKNOWN = ""  # the hash of a file that its manifest only names
_PREFIX, _JOURNAL = ".cpue-staging-", "journal.json"
_CLOCK_SLACK = 60  # seconds
_in_use: set[str] = set()  # this process's staging folders. A notebook's kernel outlives a run that failed.


class InUse(InputError):
    """A file cannot be replaced. On Windows, that is so of any file that Excel or Word has open."""

    def __init__(self, file: Path) -> None:
        super().__init__(
            f"{Path(*file.parts[-2:])} is open in another program, such as Excel or Word, or you may not change it. "
            "Close it, and run again."
        )


@contextmanager
def _naming_a_file_in_use(staging: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError as error:
        if error.filename and staging not in (file := Path(error.filename)).parents and file.is_file():
            raise InUse(file) from error
        raise


def listed(folder: Path, manifest: str, hashes: Mapping[str, str]) -> dict[Path, str]:
    """The files that a manifest claims, with their hashes, and itself. It cannot claim any outside its folder."""
    files = {
        folder / name: digest
        for name, digest in hashes.items()
        if folder.resolve() in (folder / name).resolve().parents and not (folder / name).is_dir()
    }
    return files | {folder / manifest: UNKNOWN if UNKNOWN in hashes.values() else sha256(folder / manifest)}


def _is_as_written(file: Path, digest: str) -> bool:
    return file.is_file() and not file.is_symlink() and sha256(file) == digest


def _prune(folder: Path, gone: list[Path]) -> None:
    """Remove the subfolders that were emptied when some files left."""
    for emptied in sorted({each for file in gone for each in file.parents if folder in each.parents}, reverse=True):
        with suppress(OSError):
            emptied.rmdir()


def _undo(staging: Path) -> None:
    """Reverse whichever of the journal's renames were made. A new file that was edited since stays where it is."""
    if not (staging / _JOURNAL).exists():
        return
    entries = json.loads((staging / _JOURNAL).read_text(encoding="utf-8"))
    for old, new, *digest in reversed(entries):
        source, target = staging.parent / old, staging.parent / new
        was_moved = os.path.lexists(target) and not os.path.lexists(source)
        if was_moved and all(_is_as_written(target, each) for each in digest):
            target.rename(source)
    _prune(staging.parent, [staging.parent / new for _, new, *_ in entries])
    (staging / _JOURNAL).unlink()


def _is_abandoned(staging: Path) -> bool:
    owner = staging.name.removeprefix(_PREFIX).partition("-")[0]
    if not owner.isdigit():
        return False
    if int(owner) == os.getpid():
        return staging.name not in _in_use
    try:  # A process that is younger than the folder only has its owner's number.
        return psutil.Process(int(owner)).create_time() > staging.stat().st_mtime + _CLOCK_SLACK
    except psutil.NoSuchProcess:
        return True
    except (psutil.AccessDenied, FileNotFoundError):
        return False


@contextmanager
def area(folder: Path) -> Iterator[Path]:
    """An empty folder in which to make the files. What a killed run left behind is undone and removed first."""
    existed = folder.exists()
    if existed and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder to write in, new or existing.")
    for old in filter(_is_abandoned, list(folder.glob(f"{_PREFIX}*"))):
        _undo(old)
        shutil.rmtree(old, ignore_errors=True)
    # Not mkdtemp: on Windows, files keep the owner-only access of its folder after they are moved out.
    staging = folder / f"{_PREFIX}{os.getpid()}-{secrets.token_hex(4)}"
    try:
        _in_use.add(staging.name)
        (staging / "new").mkdir(parents=True)
        yield staging / "new"
    finally:
        _in_use.discard(staging.name)
        _undo(staging)
        shutil.rmtree(staging, ignore_errors=True)
        if not existed:
            with suppress(OSError):
                folder.rmdir()


def free(path: Path, name: str) -> Path:
    """The first path beside this one whose name, with a number for its braces, is not taken."""
    before, _, after = name.rpartition("{}")
    paths = (path.with_name(f"{before}{n}{after}") for n in count(1))
    return next(each for each in paths if not os.path.lexists(each))


def put_in_place(
    built: Path, folder: Path, manifest: str, earlier: Mapping[Path, str], inputs: Collection[Path]
) -> list[str]:
    """Replace the `earlier` files by those that were `built`, sparing `inputs`. Returns notes on what was set aside.

    A file that would not change is left alone, so it may be open. Any other that is raises InUse, and nothing is moved.
    """
    staging = built.parent
    # The manifest goes first and comes last, so that a folder which is caught in between claims nothing.
    new = sorted((file for file in built.rglob("*") if file.is_file()), key=lambda file: file == built / manifest)
    targets = [folder / file.relative_to(built) for file in new]
    if clash := [target for target in targets if target.resolve() in inputs]:
        raise InputError(f"That would overwrite {clash[0]}, which the analysis reads. Write to another folder.")
    if any(staging.parent.glob(f"{_PREFIX}*/{_JOURNAL}")):
        raise InputError(f"Another run is moving its files into {folder}. Let it end, or close it, and run again.")
    with _naming_a_file_in_use(staging):
        same = {
            target
            for file, target in zip(new, targets)
            if file != built / manifest
            and earlier.get(target) == sha256(file)
            and _is_as_written(target, earlier[target])
        }
        present = [f for f in {*earlier, *targets} - same if os.path.lexists(f) and f.resolve() not in inputs]
        outgoing, notes = _ways_out(present, staging, folder, manifest, earlier)
        _move(staging, outgoing, [(file, target) for file, target in zip(new, targets) if target not in same])
    _prune(folder, present)
    return notes


def _ways_out(
    present: list[Path], staging: Path, folder: Path, manifest: str, earlier: Mapping[Path, str]
) -> tuple[list[tuple[Path, Path]], list[str]]:
    """Where each file that is in the way goes, and notes on those that are kept."""
    moves, notes, older = list[tuple[Path, Path]](), [], free(folder / manifest, "kept-{}")
    for i, file in enumerate(sorted(present, key=lambda file: (file != folder / manifest, file))):
        if earlier.get(file) == UNKNOWN:
            moves.append((file, older / file.relative_to(folder)))
            notes.append(f"An older release did not record whether its files were edited, so they are kept in {older}.")
        elif file in earlier and _is_as_written(file, earlier[file]):
            moves.append((file, staging / f"old-{i}"))
        else:
            moves.append((file, free(file, f"{file.stem}.kept-{{}}{file.suffix}")))
            notes.append(f"{file} was changed after the last run, so it is kept as {moves[-1][1].name}.")
    return moves, list(dict.fromkeys(notes))


def _move(staging: Path, outgoing: list[tuple[Path, Path]], incoming: list[tuple[Path, Path]]) -> None:
    """Make the renames. They count as made only once their journal is gone."""

    def entry(move: tuple[Path, Path]) -> list[str]:
        return [os.path.relpath(path, staging.parent) for path in move]

    entries = [*map(entry, outgoing), *([*entry(move), sha256(move[0])] for move in incoming)]
    (staging / "journal.draft").write_text(json.dumps(entries), encoding="utf-8")
    (staging / "journal.draft").rename(staging / _JOURNAL)
    try:
        for source, target in [*outgoing, *incoming]:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.rename(target)
    except PermissionError:  # The files that were built may yet be put elsewhere.
        _undo(staging)
        raise
    (staging / _JOURNAL).unlink()
