"""The audit's questions, and the one function that asks them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from cpue_helpers.core.checks import Check
from cpue_helpers.core.progress import Progress
from cpue_helpers.data.preparing.sources import SHORT_ROWS
from cpue_helpers.data.selection import Selection

from . import drift, grids, indices, meaning, row_units, species, twice
from .table import AuditedTable, Scope


@dataclass(frozen=True)
class AuditQuestion:
    """One question of the audit. If none of its `tests` finds anything, its `check` passes with the text `clear`."""

    check: Check
    clear: str
    tests: tuple[Callable[[AuditedTable], Iterable[Check]], ...]


OF_RECORDS = (
    AuditQuestion(
        Check("what a row stands for", "Each row is one sample, with a catch and an effort of its own."),
        "No groups of rows were found that repeat one catch or one effort.",
        (row_units.repeated_catch, row_units.repeated_effort, row_units.effort_on_one_row, row_units.stations),
    ),
    AuditQuestion(
        Check("anything twice", "Nothing is in the table twice."),
        "Rows repeat no more than by chance, no year copies another, and no label is the sum of others.",
        (twice.repeated_rows, twice.copied_years, twice.subtotals),
    ),
    AuditQuestion(
        Check("what a column means", "Each column means one thing throughout."),
        "No placeholder, impossible value or second unit was found. Two catch units that differ by a "
        "factor under 30 can be mistaken for a difference in catchability.",
        (
            meaning.placeholders,
            meaning.false_zeros,
            meaning.negative_effort,
            meaning.positions,
            meaning.units,
            meaning.raised_catch,
        ),
    ),
    AuditQuestion(
        Check("what changes with the years", "Fishing and recording were alike in all years."),
        "No change over the years was found in the columns that were tested. A change that no column records "
        "cannot be seen.",
        (drift.catchability, drift.new_year, species.not_recorded, species.not_identified),
    ),
)
OF_AN_INDEX = Check("what an index table holds", "The table holds one series of estimates, with their standard errors.")
OF_A_GRID = Check("what a grid holds", "The grid lists each part of the area once.")
QUESTIONS = tuple(question.check.name for question in OF_RECORDS)
_BY_COLUMNS_IN_USE = (twice.subtotals, meaning.positions, meaning.units, drift.catchability, row_units.stations)
# The findings of rows that repeat each other, each before those that it would cause.
_OF_REPEATS = tuple(
    check.name
    for check in (twice.REPEATED, row_units.CATCH_REPEATED, twice.ALIKE, row_units.EFFORT_REPEATED, row_units.STATIONS)
)
_INDICES = {"data": "index", "survey": "survey"}  # by the key of a table, what a sentence calls it


@Progress("Auditing the table")
def audit(tables: Mapping[str, Selection], scope: Scope = Scope()) -> list[Check]:  # noqa: B008
    """The audit of the tables that an analysis uses, by their keys. The main one is "data"."""
    found: list[Check] = []
    for key, table in tables.items():
        found += [check for check in table.origin.history.checks if check.name == SHORT_ROWS.name]
        with np.errstate(all="ignore"):  # A statistic of degenerate records is NaN, which finds nothing.
            if key == "data" and AuditedTable.suits(table):
                found += _of_records(table, scope)
            elif key in _INDICES and indices.suits(table):
                own = list(indices.review(table, _INDICES[key]))
                found += own or [
                    OF_AN_INDEX.passed(f"The {_INDICES[key]} varies, with no placeholder or second series.")
                ]
            elif key.startswith("data_") and indices.suits(table):  # one more of several indices
                found += indices.review(table, _INDICES["data"])
            elif key == "grid" and grids.position(table):
                own = list(grids.review(table, tables["data"]))
                found += own or [OF_A_GRID.passed("No cell is listed twice, and the cells are evenly spread.")]
    return found


def _of_records(records: Selection, scope: Scope) -> list[Check]:
    """Each test is run once for some records, and kept with them. Few depend on the terms that a refit may change."""
    table, kept, found = AuditedTable(records, scope), records.origin.audits, []
    for question in OF_RECORDS:
        own = []
        for test in [test for test in question.tests if test.__name__ not in scope.answered]:
            key = test.__name__, table.reading, table.columns_in_use if test in _BY_COLUMNS_IN_USE else ()
            if key not in kept:
                kept[key] = list(test(table)) if table.usable.any() else []
            own += kept[key]
        found += own or [question.check.passed(question.clear)]
    return _without_echoes(found)


def _without_echoes(found: list[Check]) -> list[Check]:
    """The findings without those that repeated rows cause, since the later tests assume independent rows."""
    outcomes = {check.name: check.outcome for check in found}
    if not (causes := [name for name in _OF_REPEATS if name in outcomes]):
        return found
    is_flagged = "flagged" in map(outcomes.get, causes)
    first = next(
        name for name in causes if outcomes[name] == "flagged" or name == twice.REPEATED.name or not is_flagged
    )
    echoes = {*causes, *([drift.CATCHABILITY.name] if outcomes[first] == "flagged" else [])} - {first}
    echoes |= {twice.SUBTOTAL.name} if first == row_units.CATCH_REPEATED.name else set()
    return [check for check in found if check.name not in echoes]
