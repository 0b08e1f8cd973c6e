"""A path that always gives the same files, with the same content."""

import glob
import os
from functools import cached_property
from pathlib import Path

from cpue_helpers.core import labels, limits
from cpue_helpers.core.errors import InputError

from . import decoding, registry
from .decoding import Snapshot


def is_pattern(source: str | os.PathLike[str]) -> bool:
    return bool({"*", "?"} & set(os.fspath(source))) and not Path(source).is_file()


def expanded(source: str) -> list[str]:
    """The files that a pattern with * or ? stands for, in natural order. A spreadsheet's lock files are not data."""
    if not is_pattern(source):
        return [source]
    found = glob.glob(os.path.expanduser(source).replace("[", "[[]"))  # noqa: PTH207, PTH111
    return sorted(
        (name for name in found if Path(name).is_file() and not Path(name).name.startswith("~$")), key=labels.natural
    )


class Pinned(str):
    """A path, a pattern or a data set's name, which keeps the bytes of its files from their first reading.

    So a result can be updated whatever has become of its files. Records do not need the bytes, and `release` them.
    """

    def __init__(self, _: str) -> None:
        self._held: dict[Path, Snapshot] = {}
        self._hashes: dict[Path, str] = {}

    @cached_property
    def is_pattern(self) -> bool:
        return is_pattern(self)

    @cached_property
    def paths(self) -> list[Path]:
        if not (found := expanded(str(self))):
            raise InputError(f"No file fits the pattern {self}. Paths start from the study file's folder.")
        limits.at_most(len(found), limits.FILES, "files in one table", "Join some of them first.")
        return [registry.locate(each).absolute() for each in found]

    def load(self, path: Path) -> tuple[bytes, str]:
        """One of its files' content, unpacked; and the SHA-256 of the file."""
        if path not in self._held:
            file = decoding.opened(path)
            sha256 = file.sha256
            if self._hashes.setdefault(path, sha256) != sha256:
                raise InputError("It has changed since the records were read from it. Read it again.")
            self._held[path] = file
        return decoding.unpacked(self._held[path].content), self._hashes[path]

    def release(self) -> None:
        """Keep only the files' hashes. A file is then opened again if it is needed, and refused if it has changed."""
        self._held = {}
