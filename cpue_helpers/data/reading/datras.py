"""ICES DATRAS tables, in which -9 stands for a missing value."""

import re

import numpy as np
import pandas as pd

from cpue_helpers.core.errors import count

from . import headers
from .options import ReadOptions
from .sheet import Sheet

_FIRST_HEADERS, _RECORD_TYPES = ("recordtype", "recordheader"), ("HH", "HL", "CA")


def _is_code(values: pd.Series) -> np.ndarray:
    return values.astype("str").str.fullmatch(r"\s*-9([.,]0*)?\s*").to_numpy(bool)


def clear_codes(sheet: Sheet, options: ReadOptions) -> None:
    """Empty the cells that hold -9, if the sheet is a DATRAS table."""
    cells, names = sheet.cells, [re.sub("[ _]", "", str(header)).casefold() for header in sheet.cells.columns]
    if cells.empty or names[0] not in _FIRST_HEADERS or "-9" in options.not_missing:
        return
    if not cells.iloc[:100, 0].astype("str").str.strip().isin(_RECORD_TYPES).any():
        return
    coded = [_is_code(values) for _, values in cells.items()]
    for i, name in enumerate(names):
        # Ships do fish at 9 degrees west, so a longitude is missing only together with its latitude.
        latitude = name.replace("longitude", "latitude").replace("long", "lat")
        if latitude != name and latitude in names:
            coded[i] = coded[i] & coded[names.index(latitude)]
        if coded[i].any():
            values = cells.iloc[:, i]
            cells.isetitem(i, values.mask(coded[i], "" if isinstance(values.dtype, pd.StringDtype) else None))
            sheet.traits(cells.columns[i]).unknown = cells.index[coded[i]]
    if total := int(np.sum(coded)):
        sheet.notes.append(f"It is a DATRAS table, so -9 was read as missing in {count(total, 'cell')}.")


def length_units(frame: pd.DataFrame, header: str) -> pd.Series | None:
    """Each row's unit, if a table's lengths are from DATRAS's column with that `header`, and it has their codes.

    The codes 1, 2 and 5 are for centimetres. Those for millimetres are 0 and a full stop, which is read as a gap.
    """
    names = list(map(str, frame))
    codes = headers.matches("LngtCode", names) or headers.matches("LengthCode", names)
    if not codes or not headers.matches(header, ["LngtClass", "LngtClas", "LengthClass"]):
        return None
    is_cm = pd.to_numeric(frame.iloc[:, codes[0]].astype(object), errors="coerce") >= 1
    return is_cm.map({True: "cm", False: "mm"})
