"""The last scan of a report for hidden labels: its settings, its notebooks, and every file and name in its folder.

The notebooks' kernels tell of the labels. They are kept in the user's cache for sections that are reused, and never in
the report.
"""

import csv
import io
import json
import time
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs

from cpue_helpers.core.errors import InputError
from cpue_helpers.core.masking import Mask
from cpue_helpers.data import privacy
from cpue_helpers.data.reading.pinned import expanded
from cpue_helpers.data.roles import traits_of

from .entries import Section, telling_name
from .study import Study

Told = Sequence[Mapping[str, Any]]  # what a section's kernel told of its hidden labels
_KEPT_DAYS = 90


def is_confidential(section: Section) -> bool:
    """Whether it takes records, and must hide what they hold."""
    return hasattr(section.settings, "anonymize") and getattr(section.settings, "confidential", False)


def mask_of(study: Study, section: Section, told: Told) -> Mask:
    """The labels that a section met, and those that its keys and the names of its files may hold.

    If it failed before it knew them, any value of a closed column is taken for one, as are stacked files' names.
    """
    mask = Mask()
    for each in told:
        mask.add(**each)
    if not is_confidential(section):
        return mask
    mask.add(dict.fromkeys(section.settings.anonymize, ()))  # type: ignore[attr-defined]
    settings = section.settings.model_dump(mode="json", exclude_defaults=True)
    for keys in (settings, *settings.get("runs", {}).values()):
        for name, values in privacy.named_values(keys).items():
            is_open = "open" in traits_of(name) or name in settings.get("public", ())
            if privacy.is_hidden(name, mask.labels) or not (told or is_open):
                mask.add({name: values}, scanned=[name])
    for source in section.sources:
        files = [Path(file).name for file in expanded(study.source(source))]
        mask.hide_files([source])
        mask.hide_files(files)
        mask.names.update(files if files[1:] and not told else ())
    return mask


def refuse_telling_names(study: Study, mask: Mask) -> None:
    """A section's name is that of its folder and its index, so it cannot be masked."""
    for section in study.sections.values():
        if any(mask.text(text) != text for text in (section.name, section.label) if section.label):
            raise InputError(f"{study.path.name}: {telling_name(section.label, mask.columns_in(section.name))}")


def together(masks: Iterable[Mask]) -> Mask:
    found = Mask()
    for mask in masks:
        found.add(**mask.told)
    return found


def settings(section: Section, values: Mapping[str, Any], mask: Mask) -> dict[str, Any]:
    """Some of a section's keys, without the labels by which they select."""
    return privacy.masked_settings(values, mask) if is_confidential(section) else dict(values)


def _cached(fingerprint: str) -> Path:
    return platformdirs.user_cache_path("cpue_helpers") / "labels" / f"{fingerprint}.json"


def keep(fingerprint: str, told: Told) -> None:
    """If that fails, the section is run again the next time."""
    with suppress(OSError):
        (file := _cached(fingerprint)).parent.mkdir(0o700, parents=True, exist_ok=True)
        file.write_text(json.dumps(told), encoding="utf-8")
        for old in file.parent.glob("*.json"):
            if time.time() - old.stat().st_mtime > _KEPT_DAYS * 24 * 3600:
                old.unlink()


def kept(fingerprint: str) -> Told | None:
    try:
        return json.loads(_cached(fingerprint).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None


def scan(files: Iterable[Path], home: Path, mask: Mask) -> list[str]:
    """Mask some files in a report's `home`, and their names. Returns a note on each that had to be withheld instead."""
    notes = []
    for file in sorted(file for file in files if mask and file.is_file()):
        name = "/".join(map(mask.text, file.relative_to(home).parts))
        content = file.read_bytes()
        if (masked := content if file.suffix == ".png" else _masked(content, file.suffix, mask)) is None:
            notes.append(f"{name} is withheld, as it holds a hidden label that cannot be masked.")
        if masked != content or home / name != file:
            file.unlink()
            with suppress(OSError):
                for emptied in file.relative_to(home).parents[:-1]:
                    (home / emptied).rmdir()
            while (home / name).exists():  # Another name has been masked to the same.
                name = Path(name).with_stem(f"{Path(name).stem}_").as_posix()
            if masked is not None:
                (home / name).parent.mkdir(parents=True, exist_ok=True)
                (home / name).write_bytes(masked)
    return notes


def _masked(content: bytes, suffix: str, mask: Mask) -> bytes | None:
    """None if it holds a label, and is not text."""
    try:
        text = content.decode()
    except UnicodeDecodeError:
        return None if mask.columns_in(_unpacked(content).decode(errors="replace")) else content
    if suffix == ".html":
        return mask.html(text).encode()
    if suffix in (".json", ".ipynb"):
        with suppress(ValueError):
            masked = mask.values(values := json.loads(text))
            return content if masked == values else json.dumps(masked, indent=1, ensure_ascii=False).encode()
    if suffix == ".csv":
        with suppress(csv.Error):
            rows = list(csv.reader(io.StringIO(text, newline="")))
            cells = [
                cell for cell in dict.fromkeys(cell for row in rows for cell in row) if cell.strip("0123456789.e+-")
            ]
            if (shown := mask.distinct(cells)) == cells:
                return content
            renamed = dict(zip(cells, shown))
            writer = csv.writer(written := io.StringIO(), lineterminator="\n")
            writer.writerows([renamed.get(cell, cell) for cell in row] for row in rows)
            return written.getvalue().encode()
    return mask.text(text).encode()


def _unpacked(content: bytes) -> bytes:
    """A workbook or a Word file is an archive."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return b"\n".join(archive.read(name) for name in archive.namelist() if name.endswith((".xml", ".csv", ".txt")))
