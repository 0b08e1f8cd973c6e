"""The series to combine, as one table of rows, from a table, from files or from other methods' results."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from cpue_helpers.core import labels, limits, tables
from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError, listing, spans
from cpue_helpers.core.scatter import Z95
from cpue_helpers.data import account
from cpue_helpers.data.reading import Column
from cpue_helpers.data.selection import Selection
from cpue_helpers.methods.common import draft, overlap
from cpue_helpers.methods.common.call import Call
from cpue_helpers.methods.interpretation import series as index_series
from cpue_helpers.methods.interpretation.series import IndexSeries

from .settings import CombinationKeys

ALONE = "index"  # the name of a table's only series
COLUMNS = [
    *index_series.COLUMNS,
    Column("name", "label", "optional", gaps=True, aliases=("series", "fleet"), by_role=False),
    Column("stratum", "label", "optional", gaps=True, by_role=False),
    Column("upper_50", need="extra"),
]


@dataclass(frozen=True, eq=False)
class Inputs:
    """`rows` are those to fit, and `zeros` those without a catch, of which some may be `fitted` by their limits.

    Both have columns name, stratum and year. `traced` names the series whose records are known to differ.
    """

    rows: pd.DataFrame
    zeros: pd.DataFrame
    checks: list[Check]
    traced: list[str]


def read(call: Call[CombinationKeys]) -> Inputs:
    given = call.settings.data
    if isinstance(given, dict):
        selections = {name: call.table("data", COLUMNS, which=i) for i, name in enumerate(given)}
    else:
        selections = {ALONE: call.select(*COLUMNS)}
    samples = {name: sample for name, each in selections.items() if (sample := _sample_of(each))}
    for one, other in combinations(samples, 2):
        if overlap.is_shared(samples[one], samples[other]):
            raise InputError(
                f"{one} and {other} are made from some of the same records, so they are not independent, and their "
                "combination would look more precise than it is. Keep one of them: list the indices to combine under "
                "`data`."
            )
    groups = [group for name, each in selections.items() for group in _groups(name, each)]
    _refuse_mixed([(name, stratum) for name, stratum, _, _ in groups])
    rows, zeros, checks = [], [], list[Check]()
    for name, stratum, frame, selection in groups:
        where = ", ".join(filter(None, [name if name != ALONE else "", stratum]))
        try:
            own, found = _yearly(selection, frame, has_strata=bool(stratum))
        except InputError as error:
            raise InputError(f"{where}: {error}" if where else str(error)) from None
        own = _with_zeros_bounded(own) if call.settings.process == "free" else own.assign(is_zero=own["index"] == 0)
        own = own.assign(name=name, stratum=stratum)
        rows.append(own[own["index"] > 0].drop(columns=["upper", "upper_50", "is_zero"]))
        zeros.append(own.assign(fitted=own["index"] > 0)[own["is_zero"]])
        checks += [each.noted(f"{where}: {each.evidence}") if where else each for each in found]
    if not sum(map(len, rows)):
        raise InputError("No series has a positive value, so there is nothing to combine. Check the column `index`.")
    whole = pd.concat([each for each in rows if len(each)], ignore_index=True)
    return Inputs(whole, pd.concat(zeros, ignore_index=True), _merged(checks), list(samples))


def _sample_of(table: Selection) -> str:
    """The fingerprint of the records behind a result's table, or behind an index.csv that a section wrote; or
    nothing."""
    if (result := table.origin.result) is not None:
        return overlap.sample(result.used["data"].kept) if result.has_records else ""
    papers = [file.with_name(draft.FILE) for file in table.origin.hashes if account.section_of(file)]
    indices = json.loads(papers[0].read_bytes()).get("indices") if len(papers) == 1 and papers[0].is_file() else None
    return indices[0].get("sample", "") if indices else ""


def _groups(name: str, table: Selection) -> Iterator[tuple[str, str, pd.DataFrame, Selection]]:
    """The rows of each series in each stratum, in order. A table without a column `name` is one series."""
    tables.require(table.frame, ["year", "index"], "index")
    frame = table.frame[table.frame[["year", "index"]].notna().any(axis="columns")]
    keys = {"name": pd.Series(name, frame.index), "stratum": pd.Series("", frame.index)}
    for column in [column for column in keys if column in frame and frame[column].notna().any()]:
        if (gaps := frame[column].isna()).any():
            raise InputError(f"{column} is missing in {tables.row_numbers(frame.index[gaps])}. Fill it in.")
        text = frame[column].astype(object).map(labels.tidy)
        keys[column] = text.groupby(text.map(labels.key)).transform("first")
    for (own, stratum), rows in frame.groupby(list(keys.values()), sort=False):
        yield str(own), str(stratum), rows, table


def _refuse_mixed(keys: list[tuple[str, str]]) -> None:
    names, strata = ({each[i]: None for each in keys} for i in (0, 1))
    limits.at_most(len(names), limits.COMBINED, "series", "Check that `name` tells the series apart, and nothing else.")
    limits.at_most(len(strata), limits.SMOOTHED_STRATA, "strata", "Sum them into regions first.")
    if twice := [name for i, (name, stratum) in enumerate(keys) if (name, stratum) in keys[:i]]:
        raise InputError(f"Two tables have a series named {twice[0]!r}. Give each series its own name.")
    if "" in strata and len(strata) > 1:
        whole = listing(name for name, stratum in keys if not stratum)
        raise InputError(f"Some series are by `stratum`, and {whole} is not. Give all of them strata, or none.")


def _yearly(table: Selection, frame: pd.DataFrame, has_strata: bool) -> tuple[pd.DataFrame, list[Check]]:
    """Columns year, index, se_log, upper, upper_50, flag and creep_factor; and the checks of their reading."""
    columns = ["year", "index", "se_log", "upper", "upper_50", "flag", "creep_factor"]
    if has_strata and (frame["index"].dropna() == 0).all():  # It adds nothing to the sum.
        return frame.dropna(subset=["year", "index"]).reindex(columns=columns).astype({"year": int}), []
    if "season" not in frame and (twice := frame["year"].dropna().duplicated()).any():
        raise InputError(
            f"There are several rows for {spans(frame['year'].dropna()[twice])}. If they are of several series or "
            "strata, name the column that tells them apart, as in `columns: {name: gear}` or `{stratum: region}`."
        )
    source = IndexSeries.read(table, "index", None, rows=frame)
    rows = source.rows.assign(se_log=source.rows["se_log"].where(source.rows["se_log"] > 0))
    if not (caught := rows["index"] > 0)[rows["se_log"] > 0].any():
        raise InputError(
            "Its standard errors are all zero. Give each value's standard error, in a column se_log or cv."
        )
    found = replace(source, rows=rows).series(pd.Index(rows["year"][caught].unique()))
    own = found.table.assign(se_log=np.sqrt(np.diag(found.covariance))).reset_index().reindex(columns=columns)
    if "creep_factor" in rows:
        own["creep_factor"] = own["year"].map(rows.groupby("year")["creep_factor"].mean())
    empty = rows[(rows["index"] == 0) & ~rows["year"].isin(own["year"])].drop_duplicates("year")
    own = pd.concat([own, empty.reindex(columns=columns)]) if len(empty) else own
    return own.reset_index(drop=True), [c for c in found.checks if c.outcome == "noted" and "unusable" not in c.name]


def _with_zeros_bounded(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows, with each zero that has limits replaced by `upper_50`. Its se_log makes its interval end at `upper`."""
    is_zero = rows["index"] == 0
    bounded = is_zero & (rows["upper_50"] > 0) & (rows["upper"] > rows["upper_50"])
    errors = np.log((rows["upper"] / rows["upper_50"]).where(bounded).astype(float)) / Z95
    index = rows["index"].mask(bounded, rows["upper_50"])
    return rows.assign(is_zero=is_zero, index=index, se_log=rows["se_log"].mask(bounded, errors))


def _merged(checks: list[Check]) -> list[Check]:
    """One of each name, with the evidence of the first few."""
    by_name: dict[str, list[Check]] = {}
    for check in checks:
        by_name.setdefault(check.name, []).append(check)
    return [
        same[0].noted(
            [*(each.evidence for each in same[:3]), f"The same is true of {len(same) - 3} more." if same[3:] else ""]
        )
        for same in by_name.values()
    ]
