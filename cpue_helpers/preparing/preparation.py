"""The steps from tables to records, in their order: open, derive, target, select, read, and keep the core."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, count, listing, suggest
from ..reading import layout
from ..reading.columns import headers_of, naming
from ..reading.options import Column, Kind, ReadOptions
from . import deriving, hints, selecting, sql, targeting
from .path import Path
from .recipe import Recipe
from .records import LeftOut, leave_out
from .sources import Source, open_source
from .table import Roles, Table

USUAL_KINDS: dict[str, Kind] = {"year": "year", "month": "month", "catch": "amount", "effort": "number"}
USUAL_KINDS |= dict.fromkeys(("vessel", "zone", "stratum", "gear", "fleet"), "label")
_USUAL = [Column(name, kind, "optional", gaps=True) for name, kind in USUAL_KINDS.items()]
_CATCH = Column("catch", "amount", gaps=True)


class Preparation:
    """`rows` is the table that has the records' columns: the haul list if there is one, and else the only table."""

    def __init__(
        self, table: Any, recipe: Recipe, roles: Roles | None, adapt: Callable[..., Roles] | None = None
    ) -> None:
        self.recipe, self.given = recipe, roles is not None
        self.by_haul = bool(recipe.target) or recipe.hauls is not None
        wanted = list(_USUAL if roles is None else roles)
        own = [targeting.HAUL, targeting.SPECIES, _CATCH] if self.by_haul else []
        self.catches = self.rows = self._open(
            table, recipe.columns, recipe.where, recipe.read, own if recipe.hauls is not None else [*wanted, *own]
        )
        if recipe.hauls is not None:
            roles_of_hauls = [targeting.HAUL, *(role for role in wanted if role.name != "catch")]
            self.rows = self._open(
                recipe.hauls, recipe.hauls_columns, recipe.hauls_where, recipe.hauls_read, roles_of_hauls
            )
            self._share_names()
        self.sources = list(dict.fromkeys([self.catches, self.rows]))
        deriving.add(recipe.derive, self.sources)
        for source, key in zip(self.sources, ("columns", "hauls_columns")):
            self._check_names(source, key)
        self.roles = (
            self._every_column() if roles is None else adapt(self.rows.has, self.rows.names) if adapt else roles
        )
        self.linked: targeting.Link | None = None  # set when hauls are made from the table's own rows
        self.catch: pd.Series | None = None  # by haul
        self.picked: list[str] = []
        self.duplicates = 0  # rows kept that may have been entered twice

    def _open(self, table: Any, columns: dict, where: dict, options: ReadOptions, roles: Roles) -> Source:
        selected = [*self.recipe.target, *(value for each in where.values() for value in selecting.values_of(each))]
        return open_source(
            table, dict(columns), options, roles, selected, [*where, *sql.words("\n".join(self.recipe.derive.values()))]
        )

    def _share_names(self) -> None:
        """What `columns` names need not be named again for the haul list, if that has the same headers."""
        for name, header in self.recipe.columns.items():
            wanted = headers_of(self.recipe.columns, name)
            if name in (*self.rows.columns, "catch", "species") or (len(wanted) < 2 and self.rows.has(name)):
                continue
            if all(self.rows.found(each, as_header=True) for each in wanted):
                self.rows.columns[name] = header
                if not all(self.catches.found(each, as_header=True) for each in wanted):
                    del self.catches.columns[name]

    def _check_names(self, source: Source, key: str) -> None:
        for name in source.columns:
            if missing := [
                header for header in headers_of(source.columns, name) if not source.found(header, as_header=True)
            ]:
                raise InputError(
                    f"{source.name}: `{key}` gives {missing[0]!r} for {name}, but no header fits. "
                    + suggest(missing[0], source.names)
                )

    def _every_column(self) -> list[Column]:
        source = self.rows
        names = [name for name in dict.fromkeys([*source.columns, *USUAL_KINDS]) if name != "date" and source.has(name)]
        names = [name for name in names if not (self.by_haul and name in ("catch", "species", "haul"))]
        roles = [Column(name, USUAL_KINDS.get(name, "auto"), "optional", gaps=True) for name in names]
        roles += [_CATCH, targeting.HAUL] if self.by_haul else []
        taken = {
            header
            for name in (*(role.name for role in roles), "date", *["species"] * self.by_haul)
            for header in source.found(name)
            if len(headers_of(source.columns, name)) == 1
        }
        others = [name for name in source.names if name and name not in taken and name not in names]
        return roles + [Column(name, "auto", "extra") for name in others]

    def table(self) -> Table:
        history, read = self.catches.history, f"read {self.catches.name}"
        earlier = [(f"read {name}", n) for source in self.sources for name, n in source.history.inputs]
        self.path = Path(
            [*earlier, *((f"read {source.name}", len(source.index)) for source in self.sources if self.by_haul)]
        )
        where = self._to_hauls() if self.by_haul else [(self.rows, *item) for item in self.recipe.where.items()]
        target = f"one record for each haul, with its catch of {listing(self.recipe.target) or 'all species'}"
        self.first_step = target if self.by_haul else read
        self.started = bool(where) or self.recipe.read.duplicates == "drop"
        if self.started:
            self.path.start(self.first_step, self._look_ahead())
        self.left_out = list(self.rows.left_out) if not self.linked else []
        for source, name, condition in where:
            self._select(source, name, condition)
        if not self.by_haul:
            self._handle_duplicates(self.rows)
        frame, incomplete = self._records()
        if self.given:
            history.checks += hints.review(frame, self.rows, self.recipe, self.picked)
        return self._finished(frame, incomplete)

    def _to_hauls(self) -> list[tuple[Source, str, Any]]:
        """Sum the target's catch by haul. Returns the conditions of `where` that are about hauls, and so remain."""
        catches, hauls = self.catches, None if self.rows is self.catches else self.rows
        self._handle_duplicates(catches)
        linked, wanted = targeting.link(catches, hauls), targeting.of_target(catches, self.recipe.target)
        remaining = [(self.rows, *item) for item in self.recipe.hauls_where.items()]
        for name, condition in self.recipe.where.items():
            if name == "catch" or (hauls and hauls.has(name)):
                remaining.append((self.rows, name, condition))
                if hauls and name != "catch" and catches.has(name):  # Its unlisted hauls are then not missed.
                    wanted &= (linked.haul >= 0) | selecting.select(catches, name, condition)[0]
            elif not hauls and targeting.is_of_hauls(keep := selecting.select(catches, name, condition)[0], linked):
                remaining.append((catches, name, condition))
            else:
                wanted &= selecting.select(catches, name, condition)[0] if hauls else keep
        targeting.unlisted(catches, linked, wanted, hauls is not None)
        wanted &= linked.haul >= 0
        amounts = targeting.required(catches.only(wanted), _CATCH)
        if not hauls:
            self.linked, index = linked, catches.index[np.unique(linked.haul, return_index=True)[1][-linked.n :]]
        self.catch = pd.Series(np.bincount(linked.haul[wanted], amounts, linked.n), hauls.index if hauls else index)
        self.kept = np.ones(linked.n, bool)
        empty = linked.n - len(pd.unique(linked.haul[wanted]))
        catches.history.notes.append(
            f"{count(empty, 'haul')} of {linked.n:,} have no row for the target, and were given a catch of zero."
        )
        return remaining

    @property
    def index(self) -> pd.Index:
        return self.rows.index if self.catch is None else self.catch.index[self.kept]

    def _values(self, role: Column, month_matters: bool = False, aside: list[str] | None = None) -> pd.Series | None:
        """A role's value for each record that is still in play."""
        if role.name == "catch" and self.catch is not None:
            return self.catch[self.kept]
        values = self.rows.read(role, month_matters, aside)
        if values is None or self.linked is None:
            return values
        return targeting.per_haul(values, self.linked, role, self.rows.name)[self.kept].set_axis(self.index)

    def _look_ahead(self) -> pd.DataFrame:
        """Year, catch and vessel before any row is dropped, as far as they can be read without complaint."""
        frame = pd.DataFrame(index=self.index)
        for role in [role for role in self.roles if role.name in ("year", "catch", "vessel")]:
            with suppress(InputError):
                if (values := self._values(replace(role, need="extra"), aside=[])) is not None:
                    frame[role.name] = values
        return frame

    def _drop(self, rows: np.ndarray, cause: str) -> pd.Index:
        """Set aside, as asked, some of the records that are in play."""
        dropped = self.index[rows]
        if rows.any():
            self.left_out.append(LeftOut(cause, dropped, asked=True))
            if self.catch is not None:
                self.kept[np.flatnonzero(self.kept)[rows]] = False
            if self.linked is None:
                self.rows.keep(~rows)
            else:
                stay = np.append(self.kept, False)[self.linked.haul]
                self.rows.keep(stay)
                self.linked = replace(self.linked, haul=self.linked.haul[stay])
        return dropped

    def _select(self, source: Source, name: str, condition: Any) -> None:
        if name == "catch" and self.catch is not None:
            keep = selecting.matches(self.catch[self.kept], name, condition)
            gap = self.catch[self.kept].isna().to_numpy()
        else:
            keep, gap = selecting.select(source, name, condition)
            if (linked := self.linked) is not None:
                keep, gap = (
                    np.bincount(linked.haul + 1, each, linked.n + 1)[1:][self.kept] > 0 for each in (keep, gap)
                )
        dropped = self._drop(gap & ~keep, f"{name} is missing, so it is not selected")
        dropped = dropped.append(self._drop(~keep[~gap | keep], f"another {name} is selected"))
        self.picked += [name] if len(dropped) else []
        self.path.drop(f"where {selecting.described(name, condition)}", dropped)

    def _handle_duplicates(self, source: Source) -> None:
        if (rule := self.recipe.read.duplicates) == "keep" or not (twice := source.duplicated()).any():
            return
        if rule == "warn":
            self.duplicates = int(twice.sum())
            source.history.warnings.append(f"{source.name}: {layout.duplicate_warning(source.index[twice])}")
        elif self.by_haul:
            source.left_out.append(LeftOut("a duplicate of an earlier row", source.index[twice], asked=True))
            source.keep(~twice)
        else:
            self.path.drop("without duplicates", self._drop(twice, "a duplicate of an earlier row"))

    def _column(self, role: Column) -> pd.Series | None:
        month_matters = any(other.name == "month" and other.need == "required" for other in self.roles)
        try:
            values = self._values(role, month_matters)
        except InputError as error:
            if role.need != "extra":
                raise
            self.rows.history.notes.append(
                f"{role.name} was not read. {str(error).removeprefix(f'{self.rows.name}: ')}"
            )
            return None
        if values is None and role.need == "required":
            or_date = " (nor a date that shows it)" if role.name in ("year", "month") else ""
            key = "columns" if self.rows is self.catches else "hauls_columns"
            raise InputError(
                f"{self.rows.name}: There is no column for {role.name!r}{or_date}. "
                f"{suggest(role.name, self.rows.names)} "
                f"Name its header with `{key}: {{{role.name}: ...}}`.{hints.for_missing(role, self.rows.names)}"
            )
        return values

    def _records(self) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """The complete records, and those with a gap."""
        found = {role.name: self._column(role) for role in self.roles}
        frame = pd.DataFrame({name: values.array for name, values in found.items() if values is not None}, self.index)
        present = [role for role in self.roles if role.name in frame]
        self._mention_overlooked(
            [role.name for role in self.roles if role.need == "optional" and role.name not in frame]
        )
        lost = []
        if not self.by_haul and layout.is_sum_row(frame.filter(["catch", "effort"])):
            lost, frame = [LeftOut("a totals row", frame.index[-1:])], frame.iloc[:-1]
        if not self.started:
            self.path.start(self.first_step, frame)
        needed = [role for role in present if role.need != "extra" and not role.gaps]
        complete, gaps = leave_out(frame, [r.name for r in needed], [r.name for r in needed if r.positive])
        for entry in [*lost * self.started, *gaps]:
            self.path.drop(f"left out: {entry.cause}", entry.rows)
        self.left_out += [*lost, *gaps]
        incomplete = frame.drop(complete.index) if gaps else None
        with naming(self.rows.name):
            if not len(complete):
                raise InputError(
                    f"It has no usable rows. {' '.join(map(str, self.left_out))} Check `columns` and `where`."
                )
            if core := self.recipe.core:
                vessels = selecting.core_vessels(complete, core)
                others = complete.index[~complete["vessel"].isin(vessels)]
                self.left_out.append(LeftOut("the vessel is not of the core", others, asked=True))
                self.path.drop(f"core vessels: {core.min_records} records in each of {core.min_years} years", others)
                complete = complete.drop(others)
                incomplete = None if incomplete is None else incomplete[incomplete["vessel"].isin(vessels)]
        whole = [r.name for r in present if r.kind in ("year", "month") and complete[r.name].notna().all()]
        return complete.astype(dict.fromkeys(whole, int)), incomplete

    def _mention_overlooked(self, absent: list[str]) -> None:
        """An analysis runs without an optional column, so a header such as effort_hours must not pass unnoticed."""
        absent = [name for name in absent if self.rows.columns.get(name, name) is not None]
        used = [*self.rows.origins.values(), *sql.mentioned("\n".join(self.recipe.derive.values()), self.rows.headers)]
        for header in [header for header in self.rows.headers if header not in used]:
            for name in set(absent) & set(re.split(r"[\W_]+", header.casefold())):
                message = f"{header!r} was not used. If it is the {name}, name it under `columns`."
                self.rows.history.warnings.append(f"{self.rows.name}: {message}")

    def _finished(self, frame: pd.DataFrame, incomplete: pd.DataFrame | None) -> Table:
        rows, history = self.rows, self.catches.history
        remarks = [source.remarks() for source in self.sources]
        if rows is not self.catches:
            history.absorb(rows.history)
            history.rows_from = rows.name
            history.lineage |= rows.history.lineage
        unmatched = [(self.catches.name, entry) for entry in self.catches.left_out if self.by_haul]
        lost = [*unmatched, *((rows.name, entry) for entry in self.left_out)]
        notes = [note for own, _ in remarks for note in own] + [c.message for c in history.checks if not c.is_warning]
        warnings = [text for _, own in remarks for text in own] + [
            check.message for check in history.checks if check.is_warning
        ]
        warnings += [f"{name}: {entry}" for name, entry in lost if not entry.asked]
        origins = {name: header for name, header in (self.catches.origins | rows.origins).items() if name in frame}
        frame.attrs = {
            "origins": origins,
            "headers": [name for name in rows.names if not self.by_haul or rows is not self.catches],
            "units": rows.history.units | history.units | self.recipe.units,
            "duplicates": self.duplicates,
            "zeros_restored": self.by_haul,
            "simulated": history.simulated,
            "no_effort": rows.columns.get("effort", "") is None,
            "doubts": [
                {k: v for k, v in asdict(c).items() if isinstance(v, str)}
                for c in history.checks
                if c.outcome == "flagged"
            ],
        }
        if incomplete is not None:
            incomplete.attrs = frame.attrs
        return Table(
            frame,
            history.files[0] if history.files else None,
            self.catches.format,
            origins,
            tuple(rows.headers),
            tuple(self.left_out),
            tuple(dict.fromkeys(notes)),
            tuple(dict.fromkeys(warnings)),
            self.catches.name,
            tuple(history.files),
            incomplete,
            tuple(unmatched),
            *self.path.tables(),
            history,
        )
