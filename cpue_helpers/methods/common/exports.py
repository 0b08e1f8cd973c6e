"""An index in the forms that Stock Synthesis, JABBA and SPiCT read. Each takes columns year, index and se_log."""

import re
from collections.abc import Sequence

import pandas as pd

from cpue_helpers.core.errors import spans
from cpue_helpers.core.exhibits import File, Shown, Table
from cpue_helpers.core.formats import csv_bytes
from cpue_helpers.core.times import seasons_in_year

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


def _robust(index: pd.DataFrame) -> pd.DataFrame:
    return index.assign(se_log=index.get("se_log_robust", index["se_log"]))


def files(result: Result, index: pd.DataFrame, annual: pd.DataFrame | None = None, part: str = "") -> dict[str, bytes]:
    """By name, for an index or for a named `part` of one. JABBA has no seasons, so it gets any `annual` form."""
    options = result.settings.exports
    if options.errors == "robust":
        index, annual = _robust(index), None if annual is None else _robust(annual)
    note = "Simulated data" if result.simulated else ""
    found = {"ss3_index.txt": stock_synthesis(index, options.fleet, options.month, note).encode()}
    if (yearly := annual if "season" in index else index) is not None:
        values, errors = jabba(yearly, f"{options.name} {part}" if part else options.name, options.catch_years)
        found |= {"jabba_cpue.csv": csv_bytes(values), "jabba_se.csv": csv_bytes(errors)}
    found["spict.csv"] = csv_bytes(spict(index, options.month))
    flagged = flags(index, [flag.message for flag in result.flags])
    return found | ({"FLAGS.txt": flagged.encode()} if flagged else {})


def exhibits(result: Result, index: pd.DataFrame, annual: pd.DataFrame | None = None) -> Shown:
    """Each export, and what to tell the reader."""
    if (left := len(index) - len(usable(index))) == len(index):
        yield "No year has both a positive index and an error, so there is nothing to export."
        return
    options, is_seasonal = result.settings.exports, "season" in index
    found = files(result, index, annual)
    remark = (
        "Once published, the folder `exports` holds `ss3_index.txt` for Stock Synthesis, `jabba_cpue.csv` "
        "and `jabba_se.csv` for "
        "JABBA, and `spict.csv` for SPiCT. Their errors are sampling errors only: an assessment should add variance "
        "for yearly changes in catchability."
    )
    if options.errors == "robust":
        remark += " They allow for any luck that records share."
    if is_seasonal:
        for_jabba = (
            "gets each year's geometric mean" if annual is not None else "gets no files, as the years share too few"
        )
        remark += (
            f" Each season is timed at its middle. JABBA has no seasons, and {for_jabba}. The others will read "
            "seasonal catchability as abundance, unless each season is made a fleet of its own."
        )
    if left:
        remark += f" Years without a positive index and an error are left out ({left})."
    if "FLAGS.txt" in found:
        remark += " The index is flagged, which `FLAGS.txt` explains: keep it with these files."
    yield from (File(f"exports/{name}", content) for name, content in found.items())
    yield remark
    if result.trend:
        yield Table("trend", result.trend.table)
        if scatter := result.trend.cv_sentence:
            yield f"{scatter} The larger is a guide to the whole error that an assessment should allow (Francis 2011)."
