"""Files that have been opened once, for the several indices that are made from them.

In Python they are held in memory while a call lasts. A report's kernels pass them on in its private temporary folder.
"""

import hashlib
import os
import pickle
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

FOLDER = "CPUE_OPENED_TABLES"  # set in the environment of the kernels of named sections alone
T = TypeVar("T")
_holders: list[dict[str, bytes]] = []


@contextmanager
def held() -> Iterator[dict[str, bytes]]:
    """Whatever is opened inside this is kept, in the mapping that it gives."""
    _holders.append(tables := dict[str, bytes]())
    try:
        yield tables
    finally:
        _holders.pop()


def once(facts: Callable[[], Any], opening: Callable[[], T]) -> T:
    """A copy of what an earlier opening gave, if that had the same `facts`: all that it depends on."""
    if not _holders and FOLDER not in os.environ:
        return opening()
    key = hashlib.sha256(repr(facts()).encode()).hexdigest()
    if _holders:
        if key not in _holders[0]:
            _holders[0][key] = pickle.dumps(opening(), pickle.HIGHEST_PROTOCOL)
        return pickle.loads(_holders[0][key])
    file = Path(os.environ[FOLDER], key)
    if file.exists():
        with file.open("rb") as stream:
            return pickle.load(stream)
    opened = opening()
    with suppress(OSError):  # The next kernel then opens it again.
        (draft := file.with_name(uuid.uuid4().hex)).write_bytes(pickle.dumps(opened, pickle.HIGHEST_PROTOCOL))
        draft.replace(file)
    return opened
