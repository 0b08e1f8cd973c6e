"""The audit as a notebook and the form show it."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from cpue_helpers.core import checks
from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import count
from cpue_helpers.core.exhibits import Exhibit, Group, Paragraph, Table


def exhibit(found: Sequence[Check]) -> Group:
    """Each finding in full, and then the questions that found nothing."""
    if not found:
        return Group([Paragraph("There is nothing to audit yet. Name the catch, or the index, under `columns`.")])
    doubts = [check for check in checks.ranked(found) if check.is_warning]
    opening = f"The audit of the table has {count(len(doubts), 'finding') if doubts else 'no finding'}."
    shown: list[Exhibit] = [Paragraph(opening), *map(Paragraph.of, doubts)]
    if passed := [check for check in found if not check.is_warning]:
        table = checks.table(passed)[["assumption", "evidence"]]
        shown.append(
            Group([Table("", table, "What was tested.")], f"{count(len(passed), 'question')} found no problem")
        )
    return Group(shown)


class AuditTable(pd.DataFrame):
    """A table of checks that displays as sentences, which pandas would cut short. Any part of it is a plain table."""

    _metadata = ["shown"]

    @classmethod
    def of(cls, found: Sequence[Check]) -> "AuditTable":
        table = cls(checks.table(checks.ranked(found)))
        table.shown = exhibit(found)
        return table

    def __repr__(self) -> str:
        return self.shown.text()

    def _repr_html_(self) -> str:
        return self.shown.html()

    def _repr_mimebundle_(self, **keys: Any) -> Any:
        return self.shown._repr_mimebundle_(**keys)
