"""Is an index table what it is taken for? Its `index` may be no estimate, or two series, or have the wrong errors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import listing, spans
from cpue_helpers.core.log_index import by_how_much
from cpue_helpers.core.scatter import Z95
from cpue_helpers.data import roles
from cpue_helpers.data.selection import Selection

from .table import setting

NO_ESTIMATE = Check("index is no estimate", "The column taken as the index holds estimates.")
PLACEHOLDERS = Check("placeholder years", "Every year's value is an estimate.")
MIXED = Check("series mixed", "The table holds one series.")
ERRORS = Check("errors disagree", "The standard errors and the confidence limits belong to the index.")
OF_ERRORS = ("se_log", "cv", "se", "se_index", "variance", "variance_log", "variance_index")
APART = 1.5  # the factor by which an error may differ from that of the limits, which need not be at 95%


def suits(table: Selection) -> bool:
    """Whether it is a table of an index by year that this suite did not make itself."""
    frame = table.frame
    is_index = all(name in frame and frame[name].dtype.kind in "fiu" for name in ("year", "index"))
    return is_index and not {"fleet", "age"} & set(table.wanted) and table.origin.result is None


def review(table: Selection, what: str) -> Iterator[Check]:
    """`what` is "index" or "survey". The keys of the second begin with its name."""
    rows = table.frame[(table.frame["index"] > 0) & table.frame["year"].notna()].sort_values("year", kind="stable")
    if len(rows) < 3 or (rows["year"].duplicated().any() and "season" not in rows):
        return
    prefix = "" if what == "index" else f"{what}_"
    found = list(_no_estimate(table, rows, what, prefix))
    found = found or [*_placeholders(rows, what, prefix), *_mixed(table, rows, what, prefix)]
    for check in [*found, *_errors(table, rows, what)]:
        yield check if what == "index" else replace(check, name=f"{what}: {check.name}")


def _errors_of(rows: pd.DataFrame) -> list[str]:
    return [name for name in OF_ERRORS if name in rows and rows[name].dtype.kind in "fiu" and rows[name].notna().any()]


def _no_estimate(table: Selection, rows: pd.DataFrame, what: str, prefix: str) -> Iterator[Check]:
    """A fleet's number, or that of the row, beside a column that varies as an estimate does."""
    values = rows["index"].to_numpy(float)
    known = ("year", "index", "lower", "upper", *OF_ERRORS)
    numbers = rows.drop(columns=list(known), errors="ignore").select_dtypes("number")
    rivals = list(numbers.columns[(numbers.nunique() > 0.7 * len(rows)) & (numbers.min() >= 0)])
    is_whole, steps = not (values % 1).any(), np.diff(values)
    if not steps.any():
        cause = "is constant"
    elif is_whole and np.count_nonzero(steps) <= len(rows) / 5 and values.max() < 100:
        cause = "holds a few whole numbers that seldom change"
    elif is_whole and (steps == 1).all() and len(rows) > 3:
        cause = "only counts the rows"
    else:
        return
    evidence = f"The {what}'s column {table.header('index')!r} {cause}, as if it were the number of a fleet or row."
    example = setting({f"{prefix}columns": {"index": table.header(rivals[0]) if rivals else "..."}})
    check = replace(NO_ESTIMATE, remedy=f"Name the column of estimates, as in {example}.")
    if rivals or not steps.any():
        yield check.flagged(evidence) if rivals else check.noted(evidence)


def _placeholders(rows: pd.DataFrame, what: str, prefix: str) -> Iterator[Check]:
    """Values far from all the rest that repeat or are round; or rows that repeat, among values that never do."""
    values, errors = rows["index"], _errors_of(rows)
    usual = values.drop_duplicates().median()
    digits = values.map(lambda value: len(f"{value:.10g}".replace(".", "").split("e")[0].strip("0")))
    is_round = values.map(lambda value: set(f"{value:.10g}".split("e")[0]) - {"0", "."} in ({"1"}, {"9"}))
    is_round &= (digits == 1) | values.astype(str).str.contains("999")
    repeats = rows.duplicated(["index", *errors], keep=False)
    suspect = is_round | repeats
    rest = values[~suspect]
    if len(rest) < 3 or not suspect.any():
        return
    is_far = suspect & ((values < rest.min() / 10) | (values > 10 * rest.max()))
    if errors:  # A year is often switched off by a vast error.
        is_far |= is_round & (rows[errors[0]] > 3 * rows[errors[0]][~suspect].max()) & (digits[~suspect].median() > 2)
    is_copy = repeats & (digits[~suspect].median() > 3 or (digits[~suspect].median() > 2 and repeats.sum() > 3))
    is_copy &= repeats.mean() < 0.5 and (not errors or rows[errors[0]][~suspect].nunique() > 1)
    if not (found := is_far | is_copy).any():
        return
    years = [int(year) for year in rows["year"][found].unique()]
    cause = (
        f"far from its usual {usual:.3g}" if is_far.any() else "a repeated value among values that otherwise all differ"
    )
    held = listing(f"{value:g}" for value in values[found].unique())
    evidence = f"The {what} is {held} in {spans(years)}, {cause}. It may be a placeholder for a missing estimate."
    without = setting({f"{prefix}where": {"year": {"not": years if is_far.any() else years[1:]}}})
    yield replace(PLACEHOLDERS, remedy=f"Leave out the years without an estimate, as with {without}.").flagged(evidence)


def _mixed(table: Selection, rows: pd.DataFrame, what: str, prefix: str) -> Iterator[Check]:
    """A label whose levels each have years of their own: if it names series, or if the index jumps with it."""
    if "flag" in rows and "n" in rows:  # One of this suite's own tables
        return
    changes = np.diff(np.log(rows["index"].to_numpy(float)))
    told_apart = {"name", "stratum"} & set(table.wanted)  # by a method that takes several series
    for name in rows.columns.difference(["year", "index", "season", "flag", "lower", "upper", *OF_ERRORS, *told_apart]):
        codes, levels = pd.factorize(rows[name])
        is_label = rows[name].dtype.kind not in "f" or not (rows[name] % 1).any()
        if not is_label or codes.min() < 0 or not 1 < len(levels) <= len(rows) / 3:
            continue
        switches = np.diff(codes) != 0
        usual = np.median(np.abs(changes[~switches])) if (~switches).sum() > 2 else np.log(1.5)
        step = changes[switches][np.abs(changes[switches]).argmax()]
        jumps = np.abs(changes[switches]).mean() > max(np.log(1.5), 5 * usual)
        if jumps or "series" in roles.traits_of(str(name)):
            evidence = (
                f"The {what} has {len(levels)} values of {table.header(name)!r}, each in different years, as if it "
                f"joined several series. Where the value changes, the {what} becomes {by_how_much(step)}."
            )
            remedy = f"Keep one with `{prefix}where: {{{name}: ...}}`, because each series has its own catchability."
            yield replace(MIXED, remedy=remedy).flagged(evidence)
            return


def _errors(table: Selection, rows: pd.DataFrame, what: str) -> Iterator[Check]:
    """An error that is a copy of the index, or is unlike that of the limits; or limits that miss the index."""
    index = rows["index"].astype(float)
    limits = rows.reindex(columns=["lower", "upper"]).apply(pd.to_numeric, errors="coerce").astype(float)
    implied = np.log(limits["upper"] / limits["lower"].where(limits["lower"] > 0)) / (2 * Z95)
    if (outside := (limits["lower"] > 1.01 * index) | (limits["upper"] < 0.99 * index)).any():
        evidence = (
            f"The {what} and its confidence limits disagree: it lies outside them in {spans(rows['year'][outside])}."
        )
        yield replace(ERRORS, remedy="Check that they are of the same series, and in the same unit.").flagged(evidence)
        return
    for name in _errors_of(rows)[:1]:
        column, values = f"The {what}'s column {table.header(name)!r}", rows[name].astype(float)
        if "se_log_robust" in rows and name == "se_log":
            values = pd.to_numeric(rows["se_log_robust"], errors="coerce")
        remedy = (
            f"Correct it, or set `{'' if what == 'index' else what + '_'}columns: {{{name}: null}}` to use the "
            "confidence limits, if there are any."
        )
        if np.isclose(values, index, rtol=1e-3).mean() > 0.5 and index.nunique() > 2:
            yield replace(ERRORS, remedy=remedy).flagged(f"{column} is equal to the index, as if it were a copy.")
        elif name in ("se_log", "cv") and "n" not in rows and (implied > 0).sum() > 2:
            own = np.sqrt(np.log1p((values / (100 if values.median() > 3 else 1)) ** 2)) if name == "cv" else values
            if (factor := np.exp(abs(np.log(own / implied).median()))) > APART:
                evidence = (
                    f"{column} and the 95% confidence limits disagree: their standard errors differ by a factor "
                    f"of {factor:.2g}."
                )
                yield replace(ERRORS, remedy=remedy).flagged(evidence)
