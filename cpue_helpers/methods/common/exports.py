"""An index in the forms that Stock Synthesis, JABBA and SPiCT read. Each takes columns year, index and se_log."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.core.errors import spans
from cpue_helpers.core.exhibits import File, Shown, Table
from cpue_helpers.core.formats import csv_bytes
from cpue_helpers.core.times import seasons_in_year
from cpue_helpers.data.privacy import Disclosure

from .result import Result
from .seasons import time_column


def usable(index: pd.DataFrame) -> pd.DataFrame:
    """The years that a lognormal likelihood can take."""
    return index[(index["index"] > 0) & (index["se_log"] > 0)]


def _months(index: pd.DataFrame, month: float) -> pd.Series:
    """The month of each value, in which 7 is the first of July. A quarter or month stands at its middle."""
    if "season" not in index:
        return pd.Series(month, index.index)
    return 1 + 12 * (index["season"] - 0.5) / seasons_in_year(index["time"].iloc[0])


def stock_synthesis(index: pd.DataFrame, fleet: int = 1, month: float = 7, note: str = "") -> str:
    """The block of index observations in a 3.30 data file. A year's flag follows it as a comment."""
    lines = ([f"# {note}"] if note else []) + ["#_year month fleet obs se"]
    for row in usable(index.assign(month=_months(index, month))).to_dict("records"):
        comment = f" # {row['flag']}" if row.get("flag") else ""
        lines.append(f"{row['year']:.0f} {row['month']:g} {fleet} {row['index']:.8g} {row['se_log']:.8g}{comment}")
    return "\n".join([*lines, "-9999 0 0 0 0", ""])


def flags(index: pd.DataFrame, messages: Sequence[str]) -> str:
    """A note to stand beside the formats that have no comments; or nothing, if no year is flagged."""
    flagged = index[index["flag"] != ""] if "flag" in index else index.iloc[:0]
    if flagged.empty:
        return ""
    lines = ["The index in this folder is flagged. JABBA's and SPiCT's files cannot say so themselves.", ""]
    lines += [f"{spans(time_column(rows), 999)}: {flag}" for flag, rows in flagged.groupby("flag", sort=False)]
    return "\n".join([*lines, "", *(f"{message}\n" for message in messages)])


def jabba(index: pd.DataFrame, name: str, catch_years: Sequence[int] = ()) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The index and its log-scale errors as two tables of one shape, with a row for every year."""
    years = [*catch_years, *index["year"]]
    full = usable(index).set_index("year").reindex(pd.RangeIndex(min(years), max(years) + 1, name="Year"))
    header = re.sub(r"^(?![^\W\d_])|^(?=Year$)", "I_", re.sub(r"\W+", "_", name))  # a name that R leaves alone
    return full["index"].rename(header).reset_index(), full["se_log"].rename(header).reset_index()


def spict(index: pd.DataFrame, month: float = 7) -> pd.DataFrame:
    """Observations, their times (month 7 is mid-year), and errors scaled to a mean of one."""
    rows = usable(index)
    return pd.DataFrame(
        {
            "obsI": rows["index"],
            "timeI": rows["year"] + (_months(rows, month) - 1) / 12,
            "stdevfacI": rows["se_log"] / rows["se_log"].mean(),
        }
    )


def prepared(index: pd.DataFrame, errors: str) -> pd.DataFrame:
    """The index with the chosen errors, and with a positive value in each year without a catch that has limits.

    That value is the index at which the year's records would all be empty half the time. Its error reaches the upper
    limit.
    """
    if errors == "robust" and "se_log_robust" in index:
        index = index.assign(se_log=index["se_log_robust"])
    if "upper_50" not in index:
        return index
    is_empty = (index["index"] == 0) & (index["upper_50"] > 0)
    error = np.log(index["upper"] / index["upper_50"]) / special.ndtri(0.975)
    return index.assign(
        index=index["index"].mask(is_empty, index["upper_50"]), se_log=index["se_log"].mask(is_empty, error)
    )


def _notes(result: Result, index: pd.DataFrame, note: str) -> list[str]:
    """What a reader of the files must know about their values."""
    rows = prepared(index, result.settings.exports.errors)
    is_written = rows.index.isin(usable(rows).index)
    notes = [note] if note else []
    if len(empty := index[is_written & (index["index"] == 0)]):
        notes.append(
            f"Nothing was caught in {spans(time_column(empty), 999)}. Assessment models need a positive value, so the "
            "files have the index at which that would happen half the time, with an error that reaches its upper limit."
        )
    if not is_written.all():
        notes.append(
            f"The files leave out {spans(time_column(index[~is_written]), 999)}, for lack of a positive value or of an "
            "error."
        )
    return notes


def files(
    result: Result,
    disclosure: Disclosure,
    index: pd.DataFrame,
    annual: pd.DataFrame | None = None,
    part: str = "",
    note: str = "",
) -> dict[str, bytes]:
    """By name, for an index or for a named `part` of one; or none, if no year can be exported.

    JABBA has no seasons, so it gets any `annual` form. A `note` on the values is written beside them.
    """
    options, notes = result.settings.exports, _notes(result, index, note)
    index, annual = prepared(index, options.errors), None if annual is None else prepared(annual, options.errors)
    if usable(index).empty:
        return {}
    comment = "\n# ".join((["Simulated data"] if result.simulated else []) + notes)
    found = {"ss3_index.txt": stock_synthesis(index, options.fleet, options.month, comment).encode()}
    if (yearly := annual if "season" in index else index) is not None:
        values, errors = jabba(yearly, f"{options.name} {part}" if part else options.name, options.catch_years)
        found |= {"jabba_cpue.csv": csv_bytes(values), "jabba_se.csv": csv_bytes(errors)}
    found["spict.csv"] = csv_bytes(spict(index, options.month))
    texts = {"README.txt": "".join(f"{each}\n" for each in notes)}
    texts["FLAGS.txt"] = flags(index, [disclosure.check(flag).message for flag in result.flags])
    return found | {name: text.encode() for name, text in texts.items() if text}


def exhibits(
    result: Result, disclosure: Disclosure, index: pd.DataFrame, annual: pd.DataFrame | None = None, note: str = ""
) -> Shown:
    """Each export, and what to tell the reader."""
    if not (found := files(result, disclosure, index, annual, note=note)):
        yield "No year has both a positive index and an error, so there is nothing to export."
        return
    remarks = [
        "Once published, the folder `exports` holds `ss3_index.txt` for Stock Synthesis, `jabba_cpue.csv` and "
        "`jabba_se.csv` for JABBA, and `spict.csv` for SPiCT. Their errors are sampling errors only: an assessment "
        "should add variance for yearly changes in catchability."
    ]
    if "se_log_robust" in index and not np.allclose(index["se_log_robust"], index["se_log"], equal_nan=True):
        if result.settings.exports.errors == "robust":
            remarks.append("They are the robust errors, as in the intervals.")
        else:
            remarks.append("As `exports: {errors: model}` asks, they are the model's errors, and not the robust ones.")
    if "season" in index:
        for_jabba = (
            "gets each year's geometric mean" if annual is not None else "gets no files, as the years share too few"
        )
        remarks.append(
            f"Each season is timed at its middle. JABBA has no seasons, and {for_jabba}. The others will read "
            "seasonal catchability as abundance, unless each season is made a fleet of its own."
        )
    remarks += _notes(result, index, note)
    if "FLAGS.txt" in found:
        remarks.append("The index is flagged, which `FLAGS.txt` explains: keep it with these files.")
    yield from (File(f"exports/{name}", content) for name, content in found.items())
    yield " ".join(remarks)
    if result.trend:
        yield Table("trend", result.trend.table)
        if scatter := result.trend.cv_sentence:
            yield f"{scatter} The larger is a guide to the whole error that an assessment should allow (Francis 2011)."
