"""The gate of disclosure control. Every exhibit passes it on its way to a page, a file or the paper."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core.errors import count
from cpue_helpers.core.exhibits import Exhibit, Figure, File, Group, Paragraph, Table
from cpue_helpers.core.limits import ENOUGH_VESSELS
from cpue_helpers.core.masking import Mask

from .privacy import Disclosure

# A table with one of these columns must say what it groups by.
AMOUNTS = ("catch", "effort", "estimate", "rate", "cpue", "adjusted_catch", "effective_intensity")


def passed(exhibit: Exhibit, disclosure: Disclosure) -> Iterator[Exhibit]:
    """The exhibit as it may be published, and a note on whatever was blanked or withheld."""
    mask = disclosure.mask
    if not (disclosure.confidential or mask):
        yield exhibit
    elif isinstance(exhibit, Group):
        yield Group(
            [each for member in exhibit.members for each in passed(member, disclosure)], mask.text(exhibit.title)
        )
    elif isinstance(exhibit, Paragraph):
        yield replace(exhibit, words=mask.text(exhibit.words), title=mask.text(exhibit.title))
    elif isinstance(exhibit, File):
        yield File(mask.text(exhibit.name), mask.text(exhibit.content.decode()).encode())
    elif isinstance(exhibit, Table):
        yield from _table(exhibit, disclosure)
    elif isinstance(exhibit, Figure):
        yield from _figure(exhibit, disclosure)
    else:
        raise TypeError(f"Disclosure control does not know a {type(exhibit).__name__}.")


def cells(table: Table, disclosure: Disclosure) -> tuple[pd.DataFrame | None, int]:
    """A table's frame as it may be published, or None if it may not be; and the number of rows that were blanked."""
    frame, grouping = table.frame, table.grouping
    if grouping is None:
        is_undeclared = disclosure.vessel is not None and any(name in AMOUNTS for name in frame)
        return None if is_undeclared else _masked(frame, disclosure.mask), 0
    amounts = [name for name in grouping.amounts if name in frame]
    if (blank := disclosure.blanks(frame, replace(grouping, amounts=amounts))) is None:
        return None, 0
    if blank.any():
        frame = frame.assign(**{name: frame[name].mask(blank) for name in amounts})
    frame = frame if grouping.named else disclosure.table(frame, grouping.by)
    return _masked(frame, disclosure.mask), int(blank.sum())


def why_blank(table: Table, rows: int) -> str:
    assert table.grouping
    total = ", or a total would reveal such a row" if table.grouping.totals else ""
    return f"Values are withheld in {count(rows, 'row')}, where fewer than {ENOUGH_VESSELS} fished{total}."


def _withheld(what: str) -> Paragraph:
    return Paragraph.warning(f"{what} is withheld, as the vessels behind its values cannot be counted.")


def _table(table: Table, disclosure: Disclosure) -> Iterator[Exhibit]:
    frame, blanked = cells(table, disclosure)
    if frame is None:
        yield _withheld(f"The table {table.name}.csv" if table.name else "A table")
        return
    note = why_blank(table, blanked) if blanked else ""
    caption = f"{table.caption} {note}".strip() if table.caption else ""
    yield replace(table, frame=frame, caption=disclosure.mask.text(caption))
    if note and not caption:
        yield Paragraph(f"{table.name}.csv has blanks. {note}")


def _figure(figure: Figure, disclosure: Disclosure) -> Iterator[Exhibit]:
    mask, caption, data = disclosure.mask, figure.caption, figure.data
    if data is not None:
        frame, blanked = cells(data, disclosure)
        if frame is None or 0 < blanked == len(frame):
            why = (
                f"The figure `{figure.name}` is withheld, as each of its values comes from fewer than {ENOUGH_VESSELS}."
            )
            yield _withheld(f"The figure `{figure.name}`") if frame is None else Paragraph(why)
            return
        caption += f" Values from fewer than {ENOUGH_VESSELS} are left out." if blanked else ""
        data = replace(data, frame=frame)

    def draw(*given: Any) -> None:
        from cpue_helpers.core import style  # Here, so that a fit need not load matplotlib.

        figure.draw(*given)
        style.reword(given[-1], mask.text)

    yield replace(figure, caption=mask.text(caption), data=data, draw=draw if mask else figure.draw)


def _masked(frame: pd.DataFrame, mask: Mask) -> pd.DataFrame:
    """The frame with hidden labels masked in its headers and text. Labels that differed still differ."""
    if not mask:
        return frame
    if (headers := mask.distinct(frame.columns)) != list(frame.columns):
        frame = frame.set_axis(headers, axis="columns")
    for i in (i for i, dtype in enumerate(frame.dtypes) if dtype.kind not in "fiubM"):
        codes, found = pd.factorize(frame.iloc[:, i], use_na_sentinel=False)
        if any(isinstance(each, str) and mask.text(each) != each for each in found):
            frame = frame.copy(deep=False)
            frame.isetitem(i, np.array(mask.distinct(found), object)[codes])
    return frame
