"""The one way in: a file, a query, a DataFrame and records all pass through the same reader, and become records."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core import report_context
from cpue_helpers.core.checks import Quote
from cpue_helpers.core.errors import InputError
from cpue_helpers.core.progress import Progress
from cpue_helpers.core.section import Record
from cpue_helpers.core.tables import LeftOut

from . import continuing, privacy
from .mix import habitat, tactics
from .preparing import reaching, selecting, sql
from .preparing.origin import Origin
from .preparing.path import Step
from .preparing.preparation import Picker, Preparation
from .preparing.recipe import Held, Query, Recipe, TableKeys, flattened, paths, table_keys
from .reading import Column, ReadOptions
from .records import Records, is_as_read, made, origin_of, standing
from .roles import refuse_other_measures
from .selection import Selection


@dataclass(frozen=True)
class Wanted:
    """Which columns to read. Without `columns` all are, and `needs` may name those that matter.

    With them, rows that lack one are left out. `also` picks more headers, and `rest` keeps the others if it can.
    `by_haul` makes one record of each haul's rows, as a `target` does, though none is named.
    """

    columns: Sequence[Column] | None = None
    also: Picker | None = None
    needs: Sequence[str] = ()
    rest: bool = False
    by_haul: bool = False


@Progress("Reading the table")
def prepared(recipe: Recipe, wanted: Wanted = Wanted()) -> Records:  # noqa: B008
    """Follow a recipe. If its table is records, its keys act on those as they stand, and never undo what made them."""
    recipe = flattened(recipe)
    if recipe.data is None:
        raise InputError("`data` is required. Give a path, the name of a data set, or a DataFrame.")
    refuse_other_measures(recipe.columns)
    data = recipe.data.as_records() if isinstance(recipe.data, Held) else recipe.data
    if not isinstance(data, Records) or data._origin is None:
        return finished(*_read(recipe, wanted))
    as_read, before = is_as_read(data), origin_of(data)
    if before.clash:
        raise InputError(before.clash)
    keys = continuing.new_keys(recipe, data, as_read)
    if again := continuing.recipe_again(keys, before, as_read):
        others = {key: value for key, value in keys.items() if key not in continuing.OF_THE_FILE}
        return prepared(Recipe.checked(others | {"data": released(prepared(again, wanted))}), wanted)
    frame, origin = standing(data, as_read)
    if not as_read or wanted.by_haul or keys.keys() - continuing.OF_THE_SAME_ROWS:
        own = continuing.recipe_for(frame, origin, keys)
        frame, later = _read(own, wanted, selected_by(data))
        origin = continuing.descended(frame, later, origin, keys)
    elif keys:
        origin = replace(origin, recipe=continuing.merged(origin.recipe, keys))
    else:
        records = Records(frame)
        records._origin = origin
        return records
    return made(*(tactics.added(frame, origin) if "tactics" in keys else (frame, origin)))


def _read(recipe: Recipe, wanted: Wanted, earlier: Sequence[reaching.Selector] = ()) -> tuple[pd.DataFrame, Origin]:
    """The rows that a recipe gives. A table in memory keeps its rows' labels."""
    keys: dict[str, Any] = {"where": reaching.stated(recipe.where)}
    if recipe.hauls is not None:
        keys |= {"hauls": _haul_list(recipe, earlier), "hauls_where": {}}
    with sql.standing_by() if isinstance(recipe.data, Query) or recipe.derive else nullcontext():
        stated = recipe.model_copy(update=keys)
        reading = Preparation(stated, wanted.columns, wanted.also, wanted.needs, wanted.rest, wanted.by_haul)
        frame, origin = reading.records()
    origin = replace(origin, recipe=recipe)
    if isinstance(recipe.data, pd.DataFrame) and not origin.zeros_restored:
        labels = recipe.data.index
        if not (labels.dtype.kind == "i" and labels.is_unique):
            frame = frame.set_axis(labels[frame.index - 1].set_names([None] * labels.nlevels))
            origin = replace(origin, extras=type(origin.extras)())
    return tactics.added(*habitat.kept(frame, origin))


def _haul_list(recipe: Recipe, earlier: Sequence[reaching.Selector]) -> TableKeys:
    """The haul list, selected as the catches are. A haul that stayed without its catches would count as empty."""
    hauls = table_keys(recipe, "hauls")
    own = reaching.selectors(recipe.model_copy(update={"hauls": None, "hauls_where": {}}))
    by_header = [each for each in own if len(each.names) > 1 and each.names[0] not in recipe.columns]
    selectors, found = [each for each in (*earlier, *by_header) if not {"species", "catch"} & set(each.names)], {}
    if selectors:
        source = reaching.opened(hauls, selectors)
        # `Preparation` applies those of the recipe's own conditions that the list has under the same name.
        selectors = [each for each in selectors if each in earlier or not source.has(each.names[0])]
        found = reaching.inherited(selectors, source, hauls.where)
    return hauls.model_copy(update={"where": reaching.stated(hauls.where) | found})


def finished(frame: pd.DataFrame, origin: Origin) -> Records:
    """Records that hold no table in memory. One that another section wrote is simulated if that section's data were."""
    for file in origin.history.files:
        upstream = Record.load(file.parent)
        origin.history.simulated |= upstream.simulated and file.name in upstream.files
    if origin.history.in_memory:
        origin = replace(origin, recipe=origin.recipe.model_copy(update={"data": None, "hauls": None, "stocks": []}))
    return made(frame, origin)


def of_result(table: pd.DataFrame, name: str, result: Any, simulated: bool) -> Records:
    """A result's table, for a method that takes it."""
    origin = Origin(name=name, steps=(Step(Quote(f"read {name}"), len(table)),), n_read=len(table), result=result)
    origin.history.simulated, origin.history.in_memory = simulated, True
    return made(table, origin)


def only(records: Records, rows: np.ndarray, step: str) -> Records:
    """The rows that are marked. Their account names the `step` by which a method left out the others."""
    if rows.all():
        return records
    frame, origin = standing(records, True)
    lost, steps = LeftOut(step, frame.index[~rows], asked=True), Step(Quote(f"left out: {step}"), int(rows.sum()))
    return made(frame[rows], replace(origin, steps=(*origin.steps, steps), left_out=(*origin.left_out, lost)))


def selected_by(records: pd.DataFrame) -> list[reaching.Selector]:
    """Each condition of `where` and each `target` that made some records, and that they still meet."""
    origin = origin_of(records)
    named = [(name, header) for name, header in origin.headers.items() if name not in ("year", "month")]
    found = [each.also_named(named) for each in reaching.selectors(origin.recipe)]
    if not origin.history.in_memory and (not found or is_as_read(records)):
        return found
    return [each for each in found if _still_meets(records, each)]


def _still_meets(records: pd.DataFrame, selector: reaching.Selector) -> bool:
    """Rows that were added or relabelled in Python can undo a selection."""
    name = next((name for name in selector.names if name in records), None)
    if name is None:
        return True
    values = origin_of(records).extras.fitting(pd.DataFrame(records)).spellings.get(name)
    values = records[name] if values is None or not selecting.values_of(selector.condition) else values
    try:
        return bool(selecting.matches(values, name, selector.condition).all())
    except (ValueError, TypeError):  # Its numbers have become labels.
        return False


def told_to_report(records: Records, is_second: bool = False) -> Records:
    """Return the records, after telling the report their hidden labels, which an error or a cell could show."""
    if report_context.is_report():
        table = Selection(*standing(records, True), [])
        (privacy.of_second_table(table) if is_second else privacy.Disclosure(table)).tell_report()
    return records


def released(records: Records, replaceable: bool = False) -> Records:
    """Records for the user to keep, which hold no file's bytes."""
    origin = origin_of(records)
    tables = [origin.recipe.data, origin.recipe.hauls, *getattr(origin.recipe, "stocks", ())]
    for path in (path for table in tables for path in paths(table)):
        path.release()
    records._origin = replace(origin, replaceable=replaceable)
    return records


def read_table(
    source: Any,
    *,
    columns: Mapping[str, Any] | None = None,
    where: Mapping[str, Any] | None = None,
    read: Mapping[str, Any] | ReadOptions | None = None,
    needs: Sequence[str] = (),
    replaceable: bool = False,
    **keys: Any,
) -> Records:
    """Records from a file, a data set, several files, a query, a DataFrame or other records.

    Every column is read, and one that has a role takes its name. Rows with gaps are kept: each method leaves out and
    reports those that it cannot use.

    Parameters
    ----------
    source : a path, a data set's name, a pattern, a list of those, `{"tables": ..., "sql": ...}`, or a DataFrame.
    columns : the header of each role or name, such as `{"catch": "kg", "vessel": "boat"}`. None says there is none.
    where : the rows to keep, such as `{"gear": "trawl", "depth": {"min": 50}}`.
    read : how to read an ambiguous file, such as `{"date_order": "dmy"}`.
    needs : the columns that matter. They pick the table among several, and a fault in any other is only noted.
    replaceable : whether a method takes these keys as its own, so that its `update` and `runs` replace them and read
        the file again. A notebook's `options.reading` sets it.
    **keys : `derive`, `target`, `hauls`, `merge_rows`, `units`, `core`, `habitat` and `tactics`, which prepare the
        records; and `confidential`, `anonymize` and `public`, which say what may be published. All mean what they do in
        a study.

    Examples
    --------
    >>> tows = cpue.read_table("simulated_logbook", where={"year": "2016-2025"})
    >>> tows.roles["vessel"], len(tows.query("depth > 100")) < len(tows)
    ('vessel', True)
    """
    recipe = Recipe.checked({"data": source, "columns": columns, "where": where, "read": read, **keys})
    return told_to_report(released(prepared(recipe, Wanted(needs=needs)), replaceable))


def columns_for(table: Any, columns: Mapping[str, Any]) -> dict[str, Any]:
    """An earlier table's `columns`, without the entries that a new DataFrame already has by name."""
    if not isinstance(table, pd.DataFrame):
        return dict(columns)
    return {name: header for name, header in columns.items() if name not in table or header in list(table)}


def in_place_of(earlier: Any, table: Any) -> Any:
    """A table that replaces some records. It hides what they did; and if it is raw, it is prepared as they were."""
    if not isinstance(earlier, Records) or isinstance(table, Held):
        return table
    done = origin_of(earlier).recipe
    if isinstance(table, Records):
        return prepared(Recipe.checked({"data": table, "anonymize": done.anonymize})) if done.anonymize else table
    if again := [name for name in done.derive if isinstance(table, pd.DataFrame) and name in table]:
        raise InputError(
            f"The new `data` has a column {again[0]}, which the earlier records' `derive` would compute again. Give "
            "cpue.read_table(frame), with that `derive` if the frame is raw."
        )
    return prepared(Recipe.checked(dict(done) | {"data": table, "columns": columns_for(table, done.columns)}))


def read_like(new: pd.DataFrame, fitted: Selection) -> Selection:
    """New rows under the names, and with the derived columns, of some records. They are numbered from zero."""
    rows = new.reset_index(drop=True)
    keys = continuing.keys_like(rows, fitted)
    frame, origin = standing(prepared(Recipe.checked(keys | {"data": rows}), Wanted(needs=["(none)"])), True)
    wanted = [replace(each, need="optional", aliases=(fitted.header(name),)) for name, each in fitted.wanted.items()]
    return Selection(frame.reindex(rows.index), origin, [each for each in wanted if each.name != "catch"])
