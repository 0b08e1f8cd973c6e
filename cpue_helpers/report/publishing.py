"""A report's folder. Its manifest is provenance.json."""

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cpue_helpers.core.errors import InputError
from cpue_helpers.data.reading.registry import sha256

from . import staging

PROVENANCE = "provenance.json"
INCOMPLETE = "incomplete"  # the subfolder of a run with failures
_WAITING = "waiting-{}"  # that of a run which could not replace the report


def provenance(folder: Path) -> dict[str, Any]:
    """The provenance of the report in a folder; empty if there is none."""
    try:
        found = json.loads((folder / PROVENANCE).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return found if isinstance(found, dict) and found.get("made_by") == "cpue_helpers" and "files" in found else {}


def hashes(folder: Path) -> dict[str, str]:
    return {file.relative_to(folder).as_posix(): sha256(file) for file in sorted(folder.rglob("*")) if file.is_file()}


@contextmanager
def staging_area(folder: Path) -> Iterator[Path]:
    """An empty folder in which to build a report. Refuses, before any work, to replace someone else's index page."""
    with staging.area(folder) as built:
        for name in ("index.html", PROVENANCE):
            if (folder / name).exists() and not provenance(folder):
                raise InputError(
                    f"{folder / name} exists and is not part of an earlier report. Move it, or give another folder "
                    "to -o."
                )
        yield built


def publish(built: Path, folder: Path, inputs: Collection[Path], also_clear: Collection[Path] = ()) -> list[str]:
    """Replace the report in `folder`, and remove those in `also_clear`. Returns a note for each file set aside."""
    earlier: dict[Path, str] = {}
    for place in (folder, *also_clear):
        if found := provenance(place):
            earlier |= staging.listed(place, PROVENANCE, found["files"])
    return staging.put_in_place(built, folder, PROVENANCE, earlier, inputs)


def waiting(folder: Path) -> list[Path]:
    """The runs that could not replace a report."""
    return [place for place in sorted(folder.glob(_WAITING.format("*"))) if provenance(place)]


def deliver(built: Path, folder: Path, inputs: Collection[Path], is_complete: bool) -> tuple[Path, list[str]]:
    """Put a run in a report's folder, or else in a subfolder from which the next run can reuse it. Returns where it is.

    A run with failures never replaces a complete report, and no run can while a file that must change is open.
    """
    is_lesser = not is_complete and provenance(folder).get("complete")
    place = folder / INCOMPLETE if is_lesser else folder
    outdated = [] if is_lesser else [folder / INCOMPLETE, *(waiting(folder) if is_complete else ())]
    try:
        notes = publish(built, place, inputs, outdated)
    except staging.InUse as error:
        place = staging.free(folder / PROVENANCE, _WAITING)
        notes = [*publish(built, place, inputs), f"{error} This run is kept in {place}, and the next will reuse it."]
    return place, notes + ([] if place == folder else [f"The previous report in {folder} is untouched."])
