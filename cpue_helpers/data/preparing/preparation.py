"""The steps from tables to records, in their order: open, derive, target, select, read, merge, keep the core."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from cpue_helpers.core import limits
from cpue_helpers.core.checks import Quote
from cpue_helpers.core.errors import InputError, count, listing, suggest
from cpue_helpers.core.progress import counted
from cpue_helpers.core.tables import LeftOut, leave_out
from cpue_helpers.data import roles
from cpue_helpers.data.reading import dates, headers, layout
from cpue_helpers.data.reading.columns import headers_of, naming
from cpue_helpers.data.reading.options import Column, Kind, ReadOptions

from . import deriving, hints, joins, merging, restarts, selecting, sql, targeting
from .origin import MONTHS, Extras, History, Origin, Remarks
from .path import Path, Step
from .recipe import Recipe, table_keys
from .sources import Source, open_source

# The columns that are read as these kinds whatever they hold. One that cannot be read is refused at once if it is a
# year, a catch or an effort, and otherwise only by an analysis that needs it.
_USUAL = [Column(name, roles.ROLES[name][0], "optional", gaps=True) for name in ("year", "catch", "effort")]
_USUAL[1:1] = [Column("month", "month", "extra")]
_USUAL += [Column(name, "label", "extra") for name in ("vessel", "zone", "stratum", "gear", "fleet")]
# These names mark the row of headers, and the table that is meant among several. X and Y could as well be values.
_SIGNS_OF_HEADERS = [
    *(Column(role, "auto", "extra", aliases=others) for role, (_, others) in roles.ROLES.items() if len(role) > 1),
    *(Column(name, "auto", "extra") for name in ("index", "se_log", "beta", "se_beta", "log_sigma", "size", "pair")),
]
Picker = Callable[[list[str]], list[str]]
_CATCH = targeting.CATCH


def _describes_a_haul(name: str) -> bool:
    """Whether a column says when, where or how a haul was made, and not what was in it."""
    traits = roles.traits_of(name)
    return name == "year" or bool(traits & {"fishing", "place"} and not traits & {"species", "part of a haul"})


def _as_dates(values: pd.Series) -> pd.Series:
    """Labels as dates, if they are all written year first. Any others stay as they were written."""
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return values
    written = values.cat.categories.astype("str")
    if not written.str.fullmatch(r"\d{4}-\d\d-\d\d([ T][\d:.]+)?").all():
        return values.astype("str")
    days = pd.to_datetime(written, format="ISO8601", errors="coerce")
    return pd.Series(days.take(values.cat.codes, allow_fill=True, fill_value=pd.NaT), values.index, name=values.name)


class Preparation:
    """`rows` is the table that has the records' columns: the haul list if there is one, and else the only table.

    With a list of `columns`, only those are read, and rows that lack one are left out. `also` picks more headers,
    and `rest` adds the others. Without a list, all are read, and `needs` may name those that matter.
    """

    def __init__(
        self,
        recipe: Recipe,
        columns: Sequence[Column] | None = None,
        also: Picker | None = None,
        needs: Sequence[str] = (),
        rest: bool = False,
        by_haul: bool = False,
    ) -> None:
        self.recipe, self.needs, table = recipe, needs, recipe.data
        self.by_haul = by_haul or bool(recipe.target) or recipe.hauls is not None
        known = {role.name: role for role in (*_USUAL, targeting.SPECIES)}
        signs = [known.get(name, Column(name)) for name in needs] or [*_USUAL, *_SIGNS_OF_HEADERS]
        wanted = signs if columns is None else list(columns)
        own = [targeting.HAUL, targeting.SPECIES, _CATCH] if self.by_haul else []
        self.catches = self.rows = self._open(
            table, recipe.columns, recipe.where, recipe.read, own if recipe.hauls is not None else [*wanted, *own]
        )
        if recipe.hauls is not None:
            roles_of_hauls = [targeting.HAUL, *(role for role in wanted if role.name != "catch")]
            hauls = table_keys(recipe, "hauls")
            self.recipe = recipe = recipe.model_copy(update={"hauls_where": hauls.where})
            self.rows = self._open(hauls.data, hauls.columns, hauls.where, hauls.read, roles_of_hauls)
            self._share_names()
        self.sources = list(dict.fromkeys([self.catches, self.rows]))
        if columns is None:
            self._name_by_role()
        deriving.add(recipe.derive, self.sources)
        for source, key in zip(self.sources, ("columns", "hauls_columns")):
            self._check_names(source, key)
        self.roles = self._every_column() if columns is None else [*columns, *self._others(columns, also, "optional")]
        self.roles += self._others(self.roles, list, "extra") if rest and columns is not None else []
        self.vessel = next(iter(roles.candidates("vessel", [role.name for role in self.roles])), "vessel")
        self.trip = next(iter(roles.candidates("trip", [role.name for role in self.roles])), "trip")
        self.remarks: dict[str, Remarks] = {}
        self.faults: dict[str, str] = {}
        self.species: targeting.BySpecies | None = None
        self.linked: targeting.Link | None = None  # set when hauls are made from the table's own rows
        self.catch: pd.Series | None = None  # by haul
        self.restart_advice = ""
        self.picked: list[str] = []
        self.duplicates = 0  # rows kept that may have been entered twice
        self.is_duplicate = np.zeros(len(self.catches.index), bool)  # of each row of the catches
        self.summed: pd.DataFrame | None = None

    def _open(self, table: Any, columns: dict, where: dict, options: ReadOptions, wanted: Sequence[Column]) -> Source:
        selected = [*self.recipe.target, *(value for each in where.values() for value in selecting.values_of(each))]
        return open_source(
            table,
            dict(columns),
            options,
            wanted,
            selected,
            [*where, *sql.possible_headers("\n".join(self.recipe.derive.values()))],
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

    def _name_by_role(self) -> None:
        """Read a column whose header is another name for a role under the role's own."""
        source = self.rows
        mapped = [header for name in source.columns for header in (name, *headers_of(source.columns, name))]
        free = [header for header in source.headers if not headers.matches(header, mapped)]
        for role in roles.NAMING:
            is_settled = role in (*source.columns, *self.recipe.derive) or (self.by_haul and role == "haul")
            if not is_settled and not source.has(role) and (found := roles.candidates(role, free)):
                source.columns[role] = found[0]

    def _check_names(self, source: Source, key: str) -> None:
        for name in source.columns:
            if missing := [
                header for header in headers_of(source.columns, name) if not source.found(header, as_header=True)
            ]:
                raise InputError(
                    f"{source.name}: `{key}` gives {missing[0]!r} for {name}, but no header matches. "
                    + suggest(missing[0], source.names)
                )

    def _every_column(self) -> list[Column]:
        spare = [role.name for role in _USUAL if self.needs and role.name not in self.needs]
        usual = {role.name: replace(role, need="extra") if role.name in spare else role for role in _USUAL}
        spelt = [role for role in (*roles.NAMING, "area", "date") if len(self.rows.found(role)) == 1]
        names = [name for name in dict.fromkeys([*self.rows.columns, *usual, *spelt]) if self.rows.has(name)]
        names = [name for name in names if name != "date" or name in spelt]
        names = [name for name in names if not (self.by_haul and name in ("catch", "species", "haul"))]
        found = [usual.get(name, Column(name, "auto", "extra")) for name in names]
        found += [_CATCH, targeting.HAUL] if self.by_haul else []
        return found + self._others(found, list, "extra")

    def _others(self, found: Sequence[Column], pick: Picker | None, need: Literal["optional", "extra"]) -> list[Column]:
        """Of the headers from which none of some columns is read."""
        source, names = self.rows, [*(role.name for role in found), "date", *(["species"] if self.by_haul else [])]
        taken = {
            header for name in names for header in source.found(name) if len(headers_of(source.columns, name)) == 1
        }
        taken |= {
            header
            for role in found
            if need != "extra"
            for alias in role.aliases
            for header in source.found(alias, True)
        }
        others = [name for name in source.names if name and name not in taken and name not in names]
        return [Column(name, "auto", need, gaps=True) for name in (pick(others) if pick else ())]

    def records(self) -> tuple[pd.DataFrame, Origin]:
        """The rows, and what was found out about them."""
        history, read = self.catches.history, f"read {self.catches.name}"
        earlier = [(name, n) for source in self.sources for name, n in source.history.inputs]
        earlier += [(source.name, len(source.index)) for source in self.sources if self.by_haul]
        self.path = Path([Step(Quote(f"read {name}"), n) for name, n in earlier])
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
        notes, warnings = self._take_remarks()
        frame = self._records()
        history.notes, history.warnings = [*notes, *history.notes], warnings
        if not self.by_haul:
            history.checks += hints.picked(frame, self.recipe, self.picked)
        return frame, self._origin(frame)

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
                continue
            keep = selecting.select(catches, name, condition)[0]
            is_species = headers.matches(name, ["species", *catches.found("species")])
            is_of_hauls = not is_species and targeting.is_of_hauls(keep, linked)
            if is_of_hauls and not hauls:
                remaining.append((catches, name, condition))
            elif is_of_hauls and not keep.all() and _describes_a_haul(name):
                raise InputError(
                    f"`where` chooses whole hauls by {name}, which the haul list lacks, so the other hauls would count "
                    "as empty. Add that column to the list, or name it under `hauls_columns`."
                )
            else:
                wanted &= keep
        targeting.unlisted(catches, linked, wanted, hauls is not None)
        wanted &= linked.haul >= 0
        self._look_for_restarts(linked, hauls)
        amounts, repeats = self._taken_once(targeting.required(catches.only(wanted), _CATCH), linked, wanted)
        if not hauls:
            self.linked, index = linked, catches.index[linked.first]
        self.catch = pd.Series(np.bincount(linked.haul[wanted], amounts, linked.n), hauls.index if hauls else index)
        self.kept = np.ones(linked.n, bool)
        if catches.has("species"):
            self.species = targeting.BySpecies(catches, linked, self.catch.index, repeats, wanted)
        if (repeats == 1).all():
            self._keep_summed(amounts, linked, wanted, self.catch.index)
        empty = linked.n - int(np.count_nonzero(np.bincount(linked.haul[wanted])))
        catches.history.notes.append(
            f"{count(empty, 'haul')} of {linked.n:,} have no row for the target, and were given a catch of zero."
        )
        return remaining

    def _taken_once(self, amounts: pd.Series, linked: targeting.Link, wanted: np.ndarray) -> tuple[Any, np.ndarray]:
        """The `wanted` rows' catches, each shared among the rows that repeat it; and how many those are, by row."""
        keys = self.recipe.merge_rows
        if not keys or not any(headers.matches(name, ["catch", *self.catches.found("catch")]) for name in keys.once):
            return amounts, np.ones(len(wanted), np.int8)
        columns: list[Any] = []
        for name in [*keys.by, *(name for name in ("year", "species") if any(s.has(name) for s in self.sources))]:
            source = next((each for each in self.sources if each.has(name)), self.catches)
            role = targeting.HAUL if name == "haul" else Column(name, "year" if name == "year" else "key")
            if (values := source.read(role, aside=[])) is None:
                raise InputError(f"`merge_rows` names {name!r}, which is not a column. {suggest(name, source.names)}")
            columns.append(values.array if source is self.catches else values.array.take(linked.haul, allow_fill=True))
        group = merging.groups_of(columns)
        repeats = np.bincount(group)[group]
        return merging.one_value(amounts, group[wanted]) / np.bincount(group[wanted])[group[wanted]], repeats

    def _keep_summed(self, amounts: pd.Series, linked: targeting.Link, wanted: np.ndarray, hauls: pd.Index) -> None:
        """Keep, for the audit, the target's rows in the hauls that have several, if any of those repeat a catch."""
        several = wanted & (np.bincount(linked.haul[wanted], minlength=linked.n)[linked.haul] > 1)
        own = pd.DataFrame({"haul": linked.haul[several], "catch": amounts.to_numpy()[several[wanted]]})
        if own[own["catch"] > 0].duplicated().any():
            rows = self.catches.only(several).aside()
            taken = [header for name in ("catch", "species") for header in rows.found(name)]
            table = rows.typed([name for name in rows.headers if name and name not in taken], strict=False)[0]
            if (species := rows.read(targeting.SPECIES, aside=[])) is not None:
                table["species"] = species
            table["catch"] = own["catch"].to_numpy()
            self.summed = merging.summed_rows(hauls[linked.haul[several]], table, self.is_duplicate[several])

    def _look_for_restarts(self, linked: targeting.Link, hauls: Source | None) -> None:
        catches, known = self.catches, linked.haul >= 0
        checks = catches.history.checks
        if hauls:  # The list restores any hauls that a query lost.
            checks[:] = [check for check in checks if check.name != joins.UNDONE.name]
        species = catches.read(targeting.SPECIES, aside=[])
        kind = np.zeros(len(known), np.intp) if species is None else species.cat.codes.to_numpy(np.intp) + 1
        if not pd.Index((linked.haul * (kind.max() + 1) + kind)[known]).has_duplicates or (
            species is None and not hauls
        ):
            return
        taken = {header for name in ("haul", "species", "catch", "year", "effort") for header in catches.found(name)}
        taken.add(catches.origins.get("haul", ""))
        names = [
            name for name in catches.headers if name and name not in taken and (not hauls or hauls.found(name, True))
        ]
        others = catches.aside().typed(names, strict=False)[0][known]
        effort = None if hauls else catches.read(Column("effort", "auto", "extra"), aside=[])
        columns = {"haul": catches.origins.get("haul", "haul")} | catches.columns
        found = restarts.review(
            linked.haul[known], kind[known], others, effort if effort is None else effort[known], columns, bool(hauls)
        )
        checks += [found] if found else []
        self.restart_advice = found.remedy if found and found.fixes else ""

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
        return targeting.per_haul(values, self.linked, role, self.rows.name, self.restart_advice)[self.kept].set_axis(
            self.index
        )

    def _look_ahead(self) -> pd.DataFrame:
        """Year, catch and vessel before any row is dropped, as far as they can be read without complaint."""
        frame = pd.DataFrame(index=self.index)
        for role in [role for role in self.roles if role.name in ("year", "catch", self.vessel)]:
            with suppress(InputError):
                if (values := self._values(replace(role, need="extra"), aside=[])) is not None:
                    frame[role.name] = values
        return self._by_role(frame)

    def _by_role(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame.rename(columns={self.vessel: "vessel", self.trip: "trip"})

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
        quoted = (name,) if selecting.values_of(condition) else ()
        self.path.drop(Quote(f"where {selecting.described(name, condition)}", quoted), dropped, f"where {name} …")

    def _handle_duplicates(self, source: Source) -> None:
        if (rule := self.recipe.read.duplicates) == "keep" or not (twice := source.duplicated()).any():
            return
        if rule == "warn":
            self.duplicates, self.is_duplicate = int(twice.sum()), twice
            source.history.of_duplicates = (f"{source.name}: {layout.duplicate_warning(source.index[twice])}",)
            source.history.warnings += source.history.of_duplicates
        elif self.by_haul:
            source.left_out.append(LeftOut("a duplicate of an earlier row", source.index[twice], asked=True))
            source.keep(~twice)
            self.is_duplicate = self.is_duplicate[~twice]
        else:
            self.path.drop("without duplicates", self._drop(twice, "a duplicate of an earlier row"))

    def _take_remarks(self) -> Remarks:
        found = [source.take_remarks() for source in self.sources]
        return [each for notes, _ in found for each in notes], [each for _, own in found for each in own]

    def _column(self, role: Column) -> pd.Series | None:
        """A column of the records. An `extra` one that cannot be read as numbers is kept as labels, if it can be."""
        try:
            values = self._values(role, role.name == "month" and role.need == "required")
        except InputError as error:
            if role.need != "extra":
                raise
            self.rows.history.notes.append(f"{role.name} was not read{' as numbers' * (role.kind == 'auto')}. {error}")
            self.faults[role.name] = str(error)
            with suppress(InputError):
                return self._values(replace(role, kind="label"), aside=[]) if role.kind == "auto" else None
            return None
        if values is None and role.need == "required":
            key = "columns" if self.rows is self.catches else "hauls_columns"
            others = [each.name for each in self.roles if each.name != role.name and self._is_lacking(each)]
            text = hints.no_column(role, self.rows.names, key)
            text += f" Do the same for {listing(map(repr, others))}." if others else ""
            text += f" The file was read as {self.rows.format}." if "sheet" in self.rows.format else ""
            raise InputError(f"{self.rows.name}: {text}")
        return _as_dates(values) if role.name == "date" and values is not None else values

    def _is_lacking(self, role: Column) -> bool:
        """Whether a column is required, and the table has nothing that could be it."""
        with suppress(InputError):
            return role.need == "required" and self._values(role) is None
        return False

    def _try_months(self) -> None:
        """Note what would have to be said of the months, should an analysis depend on them."""
        try:
            self._values(Column("month", "month"), True)
        except InputError as error:
            self.faults["month"] = str(error)
        self.remarks[MONTHS] = self._take_remarks()

    def _extras(self, found: dict[str, pd.Series | None]) -> Extras:
        """What the file says of the columns that were read as numbers, beyond those numbers."""
        spellings, unknown, blanks_are_zeros = {}, {}, self.recipe.read.blank_catch == "zero"
        for role in self.roles:
            values = found[role.name]
            if role.kind != "auto" or values is None or values.dtype.kind != "f":
                continue
            if self.rows.is_oddly_spelt(role.name):
                kind: Kind = "label" if values.nunique() <= 2 * limits.LEVELS else "key"
                spellings[role.name] = self._values(replace(role, kind=kind), aside=[])
            if blanks_are_zeros and values.hasnans:
                as_catch = self._values(replace(role, catch=True), aside=[])
                unknown[role.name] = self.index[np.asarray(pd.isna(as_catch))]
        known = {name: each.set_axis(self.index) for name, each in spellings.items() if each is not None}
        return Extras(known, unknown, self.species, self.summed)

    def _records(self) -> pd.DataFrame:
        found = {}
        for role in counted(self.roles, "column"):
            found[role.name], self.remarks[role.name] = self._column(role), self._take_remarks()
        if "month" in found and self.rows.origins.get("month") in self.rows.found("date"):
            self._try_months()
        index = self.index
        self.extras = self._extras(found)
        columns = {name: values.set_axis(index) for name, values in found.items() if values is not None}
        frame = pd.DataFrame(columns, index, copy=False)
        lost = []
        if not self.by_haul and layout.is_sum_row(frame.filter(["catch", "effort"])):
            lost, frame = [LeftOut("a totals row", frame.index[-1:])], frame.iloc[:-1]
        if not self.started:
            self.path.start(self.first_step, self._by_role(frame))
        for entry in lost * self.started:
            self.path.drop(f"left out: {entry.cause}", entry.rows)
        frame = self._merged(frame)
        present = [role for role in self.roles if role.name in frame]
        needed = [role for role in present if role.need != "extra" and not role.gaps]
        if self.recipe.core:  # A row without a vessel is lost, and not set aside as asked.
            needed += [role for role in present if role.name == self.vessel]
        complete, gaps = leave_out(frame, [r.name for r in needed], [r.name for r in needed if r.positive])
        for entry in gaps:
            self.path.drop(f"left out: {entry.cause}", entry.rows)
        self.left_out += [*lost, *gaps]
        with naming(self.rows.name):
            if not len(complete):
                raise InputError(
                    f"It has no usable rows. {' '.join(map(str, self.left_out))} Check `columns` and `where`."
                )
            if core := self.recipe.core:
                entry = selecting.outside_core(self._by_role(complete), core)
                self.left_out.append(entry)
                self.path.drop(selecting.core_step(core), entry.rows)
                complete = complete.drop(entry.rows)
        whole = [r.name for r in present if r.kind in ("year", "month") and complete[r.name].notna().all()]
        return complete.assign(**{name: complete[name].astype(int) for name in whole})

    def _merged(self, frame: pd.DataFrame) -> pd.DataFrame:
        """With one record for the rows that `merge_rows` names, or for those under one merged catch or effort."""
        origins = self.catches.origins | self.rows.origins
        if keys := self.recipe.merge_rows:
            by = [name for name in keys.by if not self.by_haul or self.rows.has(name) or not self.catches.has(name)]
            by, once, summed = (merging.column_names(each, frame, origins) for each in (by, keys.once, keys.sum))
            once = [name for name in once if name != "catch" or not self.by_haul]  # `target` has taken it once.
            name, unit = listing(by), merging.groups_of([frame[each] for each in (*by, *frame.filter(["year"]))])
        elif self.recipe.read.merged_numbers == "once" and not self.by_haul:
            below = {each: self.rows.merged_down(each) for each in frame.filter(["catch", "effort"])}
            if not (once := [each for each, rows in below.items() if len(rows)]):
                return frame
            name, summed, unit = f"merged {once[-1]}", [], merging.under_one_cell(frame.index, below[once[-1]])
            once = [each for each in once if each == once[-1] or below[each].equals(below[once[-1]])]
            frame = frame.assign(**{each: frame[each].mask(frame.index.isin(below[each]), 0) for each in below})
        else:
            return frame
        with naming(self.rows.name):
            found = merging.merged(frame, unit, once, summed, origins)
        if self.species:
            self.species.merge(frame.index, frame.index[found.into])
        if (rows := self.summed) is not None:
            records = rows[merging.RECORD].map(pd.Series(frame.index[found.into], frame.index))
            self.extras = replace(self.extras, summed=rows.assign(**{merging.RECORD: records}))
        self.faults |= found.faults
        self.catches.history.notes.append(merging.remark(found, name))
        if len(gone := frame.index.difference(found.frame.index, sort=False)):
            self.left_out.append(LeftOut(f"merged with another row of its {name}", gone, asked=True))
        self.path.start(f"one record for each {name}", self._by_role(found.frame))
        return found.frame

    def _origin(self, frame: pd.DataFrame) -> Origin:
        rows, history = self.rows, self.catches.history
        self.catches.history = History()  # Remarks on the other species, if they are read, are not the table's.
        years = rows.parts[0].text_of("year") if len(rows.found("year")) == 1 else None
        history.has_fishing_years = years is not None and dates.are_fishing_years(years)
        history.year_start = self.recipe.read.year_start_month
        if rows is not self.catches:
            history.year_start = max(history.year_start, rows.parts[0].options.year_start_month)
            history.absorb(rows.history)
            history.rows_from = rows.name
            history.lineage |= rows.history.lineage
        return Origin(
            self.recipe,
            self.catches.name,
            self.catches.format,
            history,
            headers={name: header for name, header in (self.catches.origins | rows.origins).items() if name in frame},
            all_headers=tuple(rows.headers),
            steps=tuple(self.path.steps),
            left_out=tuple(self.left_out),
            unmatched=tuple(self.catches.left_out) if self.by_haul else (),
            remarks=self.remarks,
            duplicates=self.duplicates,
            zeros_restored=self.by_haul,
            n_read=len(frame) + sum(len(entry.rows) for entry in self.left_out),
            faults=self.faults,
            core=self.recipe.core,
            extras=self.extras,
        )
