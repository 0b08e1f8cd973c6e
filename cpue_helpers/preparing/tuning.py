"""Tuning series, from a Lowestoft file, FLR's indices or a long table."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..reading import decoding, flr, formats, lowestoft, r_objects, registry
from ..reading.columns import naming
from ..reading.options import Column, ReadOptions
from . import selecting, sources
from .recipe import Recipe
from .records import LeftOut, leave_out
from .table import Table, read_table

_ROLES = [Column("fleet", "label"), Column("year", "year"), Column("age", "label", "optional", gaps=True)]
_ROLES += [Column("index", gaps=True)]


def read_tuning(
    source: Any,
    *,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, Any] | None = None,
    read: Mapping[str, Any] | ReadOptions | None = None,
    roles: Sequence[Column] = (),
) -> Table:
    """Columns fleet, year, age and index, with only the positive values. A long table also gives its `roles`."""
    options, table = ReadOptions.checked(read, "read"), None
    if isinstance(source, str | os.PathLike) and not sources.is_pattern(source):
        path = registry.locate(source)
        with naming(path.name):
            content = decoding.load(path)
            text, inferred = ("", []) if formats.is_binary(content) else decoding.decode(content, options.encoding)
            table = _lowestoft(path, text, inferred, where or {}) if lowestoft.looks_like(text) else None
            if roles and r_objects.recognizes(content) and _holds_flr(content, columns or {}, roles, options):
                roles = ()  # Like a Lowestoft file, they have no further columns.
    if table is None:
        # A negative index marks a gap in tuning data, so its codes need no declaring.
        options = options.model_copy(update={"not_missing": [*options.not_missing, "-99", "-999", "-9999", "-99999"]})
        table = read_table(path, columns=columns, where=where, read=options, roles=[*_ROLES, *roles])
    frame, gaps = leave_out(table.frame, ["index"], ["index"])
    left_out = (*table.left_out, *(LeftOut(gap.cause, gap.rows, asked=True) for gap in gaps))
    return replace(table, frame=frame, left_out=left_out)


def _holds_flr(content: bytes, columns: Mapping[str, str], roles: Sequence[Column], options: ReadOptions) -> bool:
    wanted = [columns.get(role.name, role.name) for role in (*_ROLES, *roles)]
    return formats.open_sheet(content, wanted, [], options).format.startswith(flr.FORMAT)


def _lowestoft(path: Path, text: str, inferred: list[str], where: Mapping[str, Any]) -> Table:
    frame, warnings = lowestoft.parse(text)
    frame["age"] = frame["age"].astype("Int64")
    left_out = []
    for name, condition in Recipe.checked({"where": where}).where.items():
        if name not in frame:
            raise InputError(f"`where` names {name!r}, but a Lowestoft file has only fleet, year and age.")
        chosen = selecting.matches(frame[name], name, condition)
        left_out.append(LeftOut(f"another {name} is selected", frame.index[~chosen], asked=True))
        frame = frame[chosen]
    cautions = tuple(f"{path.name}: {warning}" for warning in inferred + warnings)
    described = "Lowestoft tuning file; a row is one fleet, year and age"
    return Table(frame, path, described, {}, (), tuple(left_out), (), cautions, name=path.name, files=(path,))
