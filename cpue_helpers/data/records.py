"""Records: a frame, with what reading it found out. `read_table` makes them, and every method takes them."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial, wraps
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core import checks, relay
from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import InputError
from cpue_helpers.core.exhibits import Exhibit, Group
from cpue_helpers.core.section import Record
from cpue_helpers.core.tables import LeftOut

from . import account, privacy
from .mix import habitat, tactics
from .preparing import reaching, selecting, sql
from .preparing.origin import Origin
from .preparing.path import Step, by_year, overall
from .preparing.preparation import Picker, Preparation
from .preparing.recipe import Held, Privacy, Query, Recipe, TableKeys, table_keys
from .reading import Column, ReadOptions
from .roles import refuse_other_measures
from .selection import Selection

_TAG = "cpue_helpers"
_OF_THE_SAME_ROWS = {*Privacy.model_fields, "units", "tactics"}  # keys that change without reading again
_VERBS = {"query", "assign", "merge", "join", "drop", "dropna", "drop_duplicates", "fillna", "replace", "astype"}
_VERBS |= {"sort_values", "reset_index", "sample", "copy", "pipe"}


class _Tag(str):
    """In a frame's `attrs`, so that the bare frame of some records, or a part of it, can be taken for records again."""

    origin: Origin

    def __deepcopy__(self, _: Any) -> "_Tag":
        return self


class Records(Held, Exhibit):
    """The rows of a table in `frame`, with each column's role and unit, an account of the rows, and checks.

    Filter or extend them as a DataFrame, with `query`, `assign`, `merge` or a mask. What comes back is records again.
    """

    def __init__(self, frame: pd.DataFrame, origin: Origin) -> None:
        tag = _Tag(origin.name)
        tag.origin = self.origin = origin
        self.frame = frame.copy(deep=False)
        self.frame.attrs = {_TAG: tag}

    @classmethod
    def of(cls, given: Any) -> "Records":
        """Records, a DataFrame or a result's table as they are now. Later changes to them do not reach these."""
        if isinstance(given, Held):
            return given.as_records()
        if isinstance(tag := given.attrs.get(_TAG), _Tag):
            return cls(given, tag.origin)
        plain = given.copy(deep=False)
        origin = Origin(plain, Recipe(data=plain), reader=prepared)
        origin.history.simulated = bool(given.attrs.get("simulated"))
        return cls(plain, origin)

    def as_records(self) -> "Records":
        return Records(self.frame, self.origin)

    def update(self, **keys: Any) -> "Records":
        """The records that some other keys of `read_table` would give."""
        recipe = self.origin.recipe
        changed = recipe.checked(dict(recipe) | keys)
        keys = {key: getattr(changed, key) for key in keys if key == "data" or _differ(changed, recipe, key)}
        if keys.keys() <= _OF_THE_SAME_ROWS:
            same = self.frame, replace(self.origin, recipe=changed)
            return Records(*(tactics.added(*same) if "tactics" in keys else same))
        assert self.origin.reader
        if "data" in keys:
            return _with_other_data(self.origin.reader, changed, set(keys))
        if self.select([]).is_edited:
            further = {key: _beyond(key, value, recipe) for key, value in keys.items() if key not in _OF_THE_SAME_ROWS}
            changed = recipe.checked(changed.model_dump(include=_OF_THE_SAME_ROWS) | further | {"data": self})
        found = self.origin.reader(changed)
        if self.origin.result is None:
            return found
        return Records(found.frame, replace(found.origin, name=self.origin.name, result=self.origin.result))

    def only(self, rows: np.ndarray, step: str) -> "Records":
        """The rows that are marked. Their account names the `step` by which a method left out the others."""
        if rows.all():
            return self
        frame, lost = self.frame[rows], LeftOut(step, self.frame.index[~rows], asked=True)
        frame.attrs = {}
        steps = (*self.select([]).steps, Step(Quote(f"left out: {step}"), len(frame)))
        return Records(frame, replace(self.origin, frame=frame, steps=steps, left_out=(*self.origin.left_out, lost)))

    def selected_by(self) -> list[reaching.Selector]:
        """Each condition of `where` and each `target` that made these records, or the records that they came from."""
        recipe = self.origin.recipe
        found = reaching.selectors(recipe)
        if _is_prepared(recipe.data):
            found = [*Records.of(recipe.data).selected_by(), *found]
        is_edited = bool(found) and self.select([]).is_edited
        return [each for each in found if not is_edited or self._still_meets(each)]

    def _still_meets(self, selector: reaching.Selector) -> bool:
        """Rows that were added or relabelled in Python can undo a selection."""
        name = next((name for name in selector.names if name in self.frame), None)
        try:
            return name is None or bool(selecting.matches(self.frame[name], name, selector.condition).all())
        except (ValueError, TypeError):  # Its numbers have become labels.
            return False

    def select(self, wanted: Sequence[Column]) -> Selection:
        """The columns that an analysis wants, under its names for them."""
        return Selection(self.frame.copy(deep=False), self.origin, wanted)

    @property
    def roles(self) -> dict[str, str]:
        """The column that has each role."""
        return dict(self.select([]).roles.columns)

    @property
    def units(self) -> dict[str, str]:
        """The unit of each role or column that has one."""
        return self.select([]).units

    @property
    def account(self) -> pd.DataFrame:
        """How many rows were read, left out for each cause, and kept."""
        return account.of_rows(self.select([]))

    @property
    def steps(self) -> pd.DataFrame:
        """The records, vessels and share of the catch that are left after each step."""
        return overall(self.select([]).steps)

    @property
    def steps_by_year(self) -> pd.DataFrame:
        return by_year(self.select([]).steps)

    @property
    def review(self) -> tuple[Check, ...]:
        return checks.ranked(self.origin.history.checks)

    @property
    def checks(self) -> pd.DataFrame:
        """The checks of preparation, which every result of these records inherits."""
        return checks.table(self.review)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(map(str, self.select([]).notes))

    @property
    def warnings(self) -> tuple[str, ...]:
        doubts = [check.message for check in self.review if check.is_warning]
        return (*map(str, self.select([]).warnings), *doubts)

    @property
    def left_out(self) -> tuple[LeftOut, ...]:
        return self.origin.left_out

    @property
    def path(self) -> Path | None:
        return next(iter(self.files), None)

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(self.origin.history.files)

    def __getattr__(self, name: str) -> Any:
        """Facts of the origin, such as `name` and `headers`; and whatever else a DataFrame has."""
        if name.startswith("_") or name in ("frame", "origin"):
            raise AttributeError(name)
        if name in ("name", "format", "headers", "all_headers"):
            return getattr(self.origin, name)
        found = getattr(self.frame, name)
        return wraps(found)(lambda *given, **keys: self._kept(found(*given, **keys))) if name in _VERBS else found

    def _kept(self, found: Any) -> Any:
        return Records(found, self.origin) if isinstance(found, pd.DataFrame) else found

    def __getitem__(self, key: Any) -> Any:
        return self._kept(self.frame[key])

    def __setitem__(self, name: str, values: Any) -> None:
        self.frame[name] = values

    def __iter__(self) -> Any:
        return iter(self.frame)

    def __len__(self) -> int:
        return len(self.frame)

    def _shown(self) -> Group:
        selection = self.select([])
        screen = privacy.Screen(selection) if relay.is_report() else privacy.OPEN
        return Group(account.overview(selection, screen))

    def html(self) -> str:
        return self._shown().html()

    def text(self) -> str:
        return self._shown().text()


def _is_prepared(table: Any) -> bool:
    """Whether a table is records, their bare frame, or a result."""
    return isinstance(table, Held) or (isinstance(table, pd.DataFrame) and _TAG in table.attrs)


def _differ(one: Recipe, other: Recipe, key: str) -> bool:
    ours, theirs = getattr(one, key), getattr(other, key)
    return ours is not theirs and (key == "hauls" or ours != theirs)


def _beyond(key: str, value: Any, recipe: Recipe) -> Any:
    """What a key asks beyond what was already done. Records that were changed in Python cannot be read again."""
    done = getattr(recipe, key)
    if isinstance(done, dict) and all(value.get(name) == each for name, each in done.items()):
        return {name: each for name, each in value.items() if name not in done}
    if key != "read" and not done:
        return value
    raise InputError(
        f"These records were changed in Python after they were read, so their `{key}` can be added to but not "
        "replaced. Make that change with `where` or `derive`, or give other `data`."
    )


def _with_other_data(reader: Callable[[Recipe], Records], recipe: Recipe, changed: set[str]) -> Records:
    """A file or a raw frame is prepared as the earlier table was. Records have been prepared already."""
    data = recipe.data
    if _is_prepared(data):
        kept = (changed | {*Privacy.model_fields}) - {"data"}
        return Records.of(data).update(**{key: getattr(recipe, key) for key in kept})
    if not isinstance(data, pd.DataFrame):
        return reader(recipe)
    if again := [name for name in recipe.derive if name in data and "derive" not in changed]:
        raise InputError(
            f"The new `data` has a column {again[0]}, which `derive` would compute again. Give `derive` too: the same "
            "if the frame is raw, and {} if it is not. Or give cpue.read_table(frame)."
        )
    columns = {name: header for name, header in recipe.columns.items() if name not in data or header in list(data)}
    keys = {key: value for key, value in recipe if key != "data"} | {"columns": columns}
    return Records.of(data).update(**keys)


def prepared(
    recipe: Recipe, columns: Sequence[Column] | None = None, also: Picker | None = None, needs: Sequence[str] = ()
) -> Records:
    """Follow a recipe. A table in memory keeps its row labels, and what is known of it."""
    own = table_keys(recipe, "data")
    if own.data is None:
        raise InputError("`data` is required. Give a path, the name of a data set, or a DataFrame.")
    refuse_other_measures(own.columns)
    parent = Records.of(own.data) if isinstance(own.data, pd.DataFrame | Held) else None
    keys = dict(own) | ({"data": parent.frame} if parent is not None else {})
    keys["where"] = reaching.stated(own.where)
    if recipe.hauls is not None:
        keys |= {"hauls": _haul_list(recipe, parent), "hauls_where": {}}
    with sql.standing_by() if isinstance(own.data, Query) or recipe.derive else nullcontext():
        origin = Preparation(recipe.model_copy(update=keys), columns, also, needs).origin()
    origin = replace(origin, recipe=recipe.model_copy(update=dict(own)), reader=partial(prepared, needs=needs))
    origin = habitat.kept(origin if parent is None else _descended(origin, parent))
    return finished(tactics.added(origin.frame, origin)[1])


def _haul_list(recipe: Recipe, parent: Records | None) -> TableKeys:
    """The haul list, selected as the catches are. A haul that stayed without its catches would count as empty."""
    hauls = table_keys(recipe, "hauls")
    earlier = [] if parent is None else parent.selected_by()
    own = reaching.selectors(recipe.model_copy(update={"hauls": None, "hauls_where": {}}))
    by_header = [each for each in own if len(each.names) > 1 and each.names[0] not in recipe.columns]
    selectors, found = [each for each in (*earlier, *by_header) if not {"species", "catch"} & set(each.names)], {}
    if selectors:
        source = reaching.opened(hauls, selectors)
        # `Preparation` applies those of the recipe's own conditions that the list has under the same name.
        selectors = [each for each in selectors if each in earlier or not source.has(each.names[0])]
        found = reaching.inherited(selectors, source, hauls.where)
    return hauls.model_copy(update={"where": reaching.stated(hauls.where) | found})


def finished(origin: Origin) -> Records:
    """A table that another section wrote is simulated if that section's data were."""
    for file in origin.history.files:
        upstream = Record.load(file.parent)
        origin.history.simulated |= upstream.simulated and file.name in upstream.files
    return Records(origin.frame, origin)


def told_to_report(records: Records) -> Records:
    """A report learns their hidden labels at once, as an error or a user's cell may show them before any result."""
    if relay.is_report():
        privacy.Screen(records.select([])).tell_report()
    return records


def _descended(origin: Origin, parent: Records) -> Origin:
    before, frame, labels = parent.origin, origin.frame, parent.frame.index
    if not origin.zeros_restored and not (labels.dtype.kind == "i" and labels.is_unique):
        frame = frame.set_axis(labels[frame.index - 1].set_names([None] * labels.nlevels))
        origin = replace(origin, frame=frame, reread=None)
    origin.history.simulated |= before.history.simulated
    origin = replace(origin, made=before.made)
    if not before.steps:
        return origin
    selection = parent.select([])
    origin.history.absorb(before.history)
    origin.history.lineage = before.history.lineage | origin.history.lineage
    inherited = {
        key: getattr(before.recipe, key) for key in Privacy.model_fields if key not in origin.recipe.model_fields_set
    }
    inherited["tactics"] = origin.recipe.tactics or before.recipe.tactics
    return replace(
        origin,
        recipe=origin.recipe.model_copy(update=inherited | {"units": before.recipe.units | origin.recipe.units}),
        name=before.name,
        format=before.format,
        hashes=dict(before.hashes),
        headers={name: before.headers.get(header, header) for name, header in origin.headers.items()},
        steps=(*selection.steps, *origin.steps[not origin.zeros_restored :]),
        left_out=(*before.left_out, *origin.left_out),
        unmatched=(*before.unmatched, *origin.unmatched),
        remarks=origin.remarks | before.remarks,
        zeros_restored=origin.zeros_restored or before.zeros_restored,
        species=origin.species or (before.species if selection.is_aligned else None),
        habitat=before.habitat,
        result=before.result,
    )


def read_table(
    source: Any,
    *,
    columns: Mapping[str, Any] | None = None,
    where: Mapping[str, Any] | None = None,
    read: Mapping[str, Any] | ReadOptions | None = None,
    roles: Sequence[Column] | None = None,
    needs: Sequence[str] = (),
    **keys: Any,
) -> Records:
    """Records from a file, a data set, several files, a query or a DataFrame.

    Every column is read, and rows with gaps are kept: each method leaves out and reports those that it cannot use.

    Parameters
    ----------
    source : a path, a data set's name, a pattern, a list of those, `{"tables": ..., "sql": ...}`, or a DataFrame.
    columns : the header of each role or name, such as `{"catch": "kg", "vessel": "boat"}`. None says there is none.
    where : the rows to keep, such as `{"gear": "trawl", "depth": {"min": 50}}`.
    read : how to read an ambiguous file, such as `{"date_order": "dmy"}`.
    roles : only these columns are read, and rows that lack one are left out.
    needs : the columns that matter. They pick the table among several, and a fault in any other is only noted.
    **keys : `derive`, `target`, `hauls`, `units`, `core`, `habitat` and `tactics`, which prepare the records; and
        `confidential`, `anonymize` and `public`, which say what may be published. All mean what they do in a study.

    Examples
    --------
    >>> tows = cpue.read_table("simulated_logbook", where={"year": "2016-2025"})
    >>> tows.roles["vessel"], len(tows.query("depth > 100")) < len(tows)
    ('vessel', True)
    """
    recipe = Recipe.checked({"data": source, "columns": columns, "where": where, "read": read, **keys})
    return told_to_report(prepared(recipe, roles, needs=needs))
