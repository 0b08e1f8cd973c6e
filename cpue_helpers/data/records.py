"""Records: a DataFrame that also knows its columns' roles and units, the account of its rows, and what may be shown."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import pandas as pd

from cpue_helpers.core import checks, report_context
from cpue_helpers.core.exhibits import Exhibit, Group, Paragraph

from . import account, privacy, roles
from .auditing.questions import audit
from .auditing.shown import AuditTable
from .preparing import origin as origins
from .preparing.origin import Origin
from .preparing.path import Path, overall
from .reading import Column
from .selection import Selection


class _unless_column(property):
    """A property that gives way to a column of the same name."""

    def __set_name__(self, _: type, name: str) -> None:
        self.name = name

    def __get__(self, records: Any, owner: type | None = None) -> Any:
        if records is not None and self.name in records.columns:
            return records[self.name]
        return super().__get__(records, owner)

    def __set__(self, records: Any, values: Any) -> None:
        if self.name not in records.columns:
            raise AttributeError(f"`{self.name}` cannot be set. To add such a column, write records[{self.name!r}].")
        records[self.name] = values


class Records(pd.DataFrame):
    """What `read_table` returns. Whatever pandas does to a DataFrame works on it, and a method sees the outcome.

    What it knows of its origin follows it through pandas, and is checked against its rows when a method is called.
    """

    _metadata = ["_origin"]
    _origin: Origin | None = None

    @property
    def _constructor(self) -> Callable[..., "Records"]:
        def with_origin(*given: Any, **keys: Any) -> Records:
            records = Records(*given, **keys)
            records._origin = self._origin
            return records

        return with_origin

    def __finalize__(self, other: Any, method: str | None = None, **keys: Any) -> Self:
        origin = self._origin  # The constructor has passed it on, and a renaming may have changed it since.
        super().__finalize__(other, method, **keys)
        if method in ("concat", "merge"):
            known = [each._origin for each in other.input_objs if isinstance(each, Records) and each._origin]
            origin = origins.joined(known, stacked=method == "concat") if known else origin
        elif origin and method in ("groupby", "describe"):
            origin = replace(origin, is_summary=True)
        self._origin = origin or self._origin
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        before = list(self.columns) if name == "columns" else []
        super().__setattr__(name, value)
        if before and self._origin:
            pairs = [(old, new) for old, new in zip(before, self.columns) if isinstance(old, str) and old != new]
            self._origin = self._origin.after_renaming({old: new for old, new in pairs if isinstance(new, str)})

    def __getstate__(self) -> dict[str, Any]:
        """What went by the rows is kept only for the rows that are still here."""
        state = super().__getstate__()
        if origin := self._origin:
            plain = pd.DataFrame(self)
            state["_origin"] = replace(origin, extras=origin.extras.fitting(plain).marked(plain))
        return state

    @_unless_column
    def frame(self) -> "Records":
        """The records themselves, since they are a DataFrame."""
        return self

    @_unless_column
    def roles(self) -> dict[str, str]:
        """A dictionary from each role, such as vessel, to the name of its column."""
        now = {old: name for name, old in restored(self).items()}
        return {role: now.get(name, name) for role, name in selection(self).roles.columns.items()}

    @_unless_column
    def units(self) -> dict[str, str]:
        """A dictionary from each role or column that has a unit to that unit."""
        return selection(self).units

    @_unless_column
    def account(self) -> pd.DataFrame:
        """A table of how many rows were read, left out for each cause, and kept."""
        return account.of_rows(selection(self))

    @_unless_column
    def steps(self) -> pd.DataFrame:
        """A table of the records, vessels and share of the catch that are left after each step."""
        return overall(selection(self).steps)

    @_unless_column
    def checks(self) -> pd.DataFrame:
        """A table of the checks made during preparation, which every result of these records inherits."""
        return checks.table(checks.ranked(origin_of(self).history.checks))

    @_unless_column
    def audit(self) -> pd.DataFrame:
        """A table of the audit's checks, which need no model: what a row is, duplicates, codes, units and changes.

        It has the columns of `checks`, and displays as sentences.
        """
        return AuditTable.of(audit_of(self))

    @_unless_column
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning from reading and preparing the records."""
        doubts = [check.message for check in checks.ranked(origin_of(self).history.checks) if check.is_warning]
        return (*map(str, selection(self).warnings), *doubts)

    def __repr__(self) -> str:
        shown = _shown(self)
        return shown.text() if shown else super().__repr__()

    def _repr_html_(self) -> str | None:
        shown = _shown(self)
        return shown.html() if shown else super()._repr_html_()

    def _repr_mimebundle_(self, **keys: Any) -> Any:
        shown = _shown(self)
        return shown._repr_mimebundle_(**keys) if shown else {}


def made(frame: pd.DataFrame, origin: Origin) -> Records:
    """Records that are as their origin describes them."""
    records = Records(frame)
    records._origin = replace(origin, checksum=origins.checksum(frame), extras=origin.extras.marked(frame))
    return records


def origin_of(records: pd.DataFrame) -> Origin:
    return getattr(records, "_origin", None) or Origin()


def is_as_read(table: Any) -> bool:
    """Whether a table is records that nothing has changed since they left the reader."""
    origin = table._origin if isinstance(table, Records) else None
    return origin is not None and not origin.clash and origin.checksum == origins.checksum(table)


def restored(records: pd.DataFrame) -> dict[str, str]:
    """By its name now, the role of each column that was renamed in Python, unless another has taken its name."""
    renamed, known = origin_of(records).renamed, {*roles.ROLES, "date"}
    return {
        name: old
        for name, old in renamed.items()
        if name in records and old in known and old not in records and name not in known
    }


def standing(records: pd.DataFrame, as_read: bool) -> tuple[pd.DataFrame, Origin]:
    """The rows as a plain frame, with an origin that accounts for any changes in Python since they were read."""
    frame, origin = pd.DataFrame(records).copy(deep=False), origin_of(records)
    if as_read:
        return frame, origin
    back = restored(records)
    others = {name: old for name, old in origin.renamed.items() if name in frame and name not in back}
    frame, units = frame.rename(columns=back), origin.units()
    lineage = origin.history.lineage | {
        name: ({old, origin.headers.get(old, old), *origin.history.lineage.get(old, ((), True))[0]}, True)
        for name, old in others.items()
    }
    units = {old: units[old] for old in back.values() if old in units}
    units |= {name: origin.units()[old] for name, old in others.items() if old in origin.units()}
    origin = replace(
        origin,
        recipe=origin.recipe.model_copy(update={"data": None, "units": units | origin.recipe.units}),
        history=replace(origin.history, in_memory=True, lineage=lineage),
        headers=origin.headers | {old: name for name, old in back.items()},
        extras=origin.extras.fitting(frame),
        core=None,
        renamed={},
    )
    path = Path(origin.steps)
    path.start("changed in Python", roles.by_role(frame, origin.headers))
    return frame, replace(origin, steps=tuple(path.steps))


def selection(records: pd.DataFrame, wanted: Sequence[Column] = ()) -> Selection:
    """Some records as they stand, with the columns that an analysis wants under its names for them."""
    return Selection(*standing(records, is_as_read(records)), wanted)


def audit_of(records: pd.DataFrame) -> list[checks.Check]:
    """The audit of some records as they stand, with the doubts of their preparation. A report hides labels in it."""
    frame, origin = standing(records, as_read := is_as_read(records))
    seen = Selection(frame, origin if as_read else replace(origin, duplicates=None), [])
    found = list(dict.fromkeys([*audit({"data": seen}), *(check for check in seen.checks if check.is_warning)]))
    return list(map(privacy.Disclosure(seen).check, found)) if report_context.is_report() else found


def _shown(records: Records) -> Exhibit | None:
    """What records show in place of pandas' own display: their overview if they are as read, and in a report no row."""
    if is_as_read(records):
        seen = Selection(*standing(records, True), [])
        return Group(account.overview(seen, privacy.Disclosure(seen) if report_context.is_report() else privacy.OPEN))
    origin = origin_of(records)
    if (
        report_context.is_report()
        and origin.recipe.confidential
        and not (origin.is_summary or account.is_public(origin))
    ):
        return Paragraph(f"A table of {len(records):,} rows. No row is shown, as the records are confidential.")
    return None
