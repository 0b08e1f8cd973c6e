"""Which catches are only lower bounds, and the records that such bounds leave without a finite estimate."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from cpue_helpers.core import labels, tables
from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError, count, listing, spans, suggest
from cpue_helpers.core.tables import LeftOut
from cpue_helpers.data.preparing import sql
from cpue_helpers.data.reading import headers
from cpue_helpers.data.selection import Selection

from ..engine.families import FAMILIES
from ..engine.model import CENSORED
from ..terms import Term

MOST = 0.6  # the share of a year's catches that may be censored unflagged
HIDDEN = 0.1  # the most by which, unflagged, censored zeros could change one year's encounters against another's
_WORDS = dict.fromkeys(("true", "t", "yes", "y", "1"), 1.0) | dict.fromkeys(("false", "f", "no", "n", "0"), 0.0)
HEAVY = Check(
    "mostly censored",
    "Every year has enough catches that are known exactly.",
    "Compare another family under `runs`.",
    affects="year",
    undermines="depends mostly on censored catches",
)


def column_of(records: Selection, given: str | None) -> str | None:
    """The column that `censored` names, if it names one."""
    names = [each for each in records.frame if isinstance(each, str)]
    for forms in (names, list(map(records.header, names))) if given else ():
        if given in forms or (not _is_sql(str(given)) and headers.matches(str(given), forms)):
            return names[headers.find(str(given), forms) or 0]
    return None


def _is_sql(text: str) -> bool:
    return bool(re.search(r"[<>=]|\b(between|in|is|not|and|or|like)\b", text, re.IGNORECASE))


def marks(records: Selection, frame: pd.DataFrame, given: str, family: str) -> pd.Series:
    """One where the catch is a lower bound, zero where it is not, and NaN where that is not known."""
    if family == "tweedie":
        raise InputError("`censored` cannot be used with tweedie, whose tail has no closed form. Use delta-gamma.")
    names = [each for each in frame if isinstance(each, str)]
    if name := column_of(records, given):
        values = frame[name]
    elif _is_sql(given):
        columns = {records.header(name): name for name in names[::-1]} | {name: name for name in names}
        names = list(columns)
        used = pd.DataFrame({word: frame[columns[word]] for word in sql.mentioned(given, names)}, frame.index)
        values = sql.derive({"(is censored)": given}, used, lambda _: None, names, (), "censored").iloc[:, 0]
    else:
        raise InputError(f"`censored` names {given!r}, which is not a column. {suggest(given, names)}")
    codes, found = pd.factorize(values)
    read = np.array([*(_WORDS.get(labels.key(value), -1.0) for value in found), np.nan])[codes]
    if (wrong := read < 0).any():
        raise InputError(
            f"`censored` must be true or false, or 1 or 0, and is neither in {tables.row_numbers(frame.index[wrong])}. "
            "For a limit, give a condition, as in `censored: catch >= 15`."
        )
    return pd.Series(read, frame.index)


def bounded(
    records: Selection, used: pd.DataFrame, terms: Sequence[Term], family: str, is_summed: bool
) -> pd.DataFrame:
    """The records without the levels whose every catch is censored, as their effects would be infinite."""
    is_count = FAMILIES[family].counts
    used = used.assign(**{CENSORED: (used[CENSORED] > 0) & (is_count | (used["catch"] > 0))})
    factors = [
        [*(["year"] if term.by_year else []), *term.variables]
        for term in terms
        if term.function in ("", "factor")
        and all(kind == "label" or used[name].dtype.kind not in "fiu" for name, kind in zip(term.variables, term.kinds))
    ]
    while True:
        is_exact, n = ~used[CENSORED] & (is_count | (used["catch"] > 0)), len(used)
        for names in [["year"], *factors]:
            by = [used[name] for name in names]
            has_exact, has_bound = (
                each.groupby(by, observed=True).transform("any") for each in (is_exact, used[CENSORED])
            )
            if not (endless := has_bound & ~has_exact).any():
                continue
            if "year" in names:
                where = "".join(f" of some {name}" for name in names[1:])
                raise InputError(
                    f"Every catch{where} in {spans(used['year'][endless])} is censored, so the index has no upper "
                    "limit there. Leave such years out with `where`, or check that `censored` is true at the limit."
                )
            if is_summed and not all(records.roles.has(name, "fishing", "person") for name in names):
                raise InputError(
                    f"Every catch of some {listing(names)} is censored ({tables.row_numbers(used.index[endless])}), so "
                    f"its share of the sum has no upper limit. Merge levels, or use re({':'.join(names)})."
                )
            records.lost.append(LeftOut(f"every catch of its {listing(names)} is censored", used.index[endless]))
            used = used[~endless]
            break
        if len(used) == n:
            return used


def by_year(frame: pd.DataFrame) -> pd.DataFrame:
    grouped = frame.groupby("year")[CENSORED]
    return grouped.agg(n="size", n_censored="sum", share_censored="mean").reset_index()


def review(used: pd.DataFrame, marked: pd.Series, family: str) -> Iterator[Check]:
    """The checks of censoring. `marked` is what the study said, and may include zeros that cannot be bounds."""
    fitted = used if FAMILIES[family].counts else used[used["catch"] > 0]
    shares = by_year(fitted).set_index("year")["share_censored"]
    if not used[CENSORED].any():
        yield HEAVY.noted("`censored` is true for no catch, so it changes nothing.")
    elif len(years := shares.index[shares > MOST]):
        yield HEAVY.flagged(
            f"In {spans(years)}, up to {shares.max():.0%} of the catches are censored. The index there depends on the "
            f"tail of the {family} distribution, which no record shows.",
            years,
        )
    else:
        yield HEAVY.passed(f"At most {shares.max():.0%} of a year's catches are censored.")
    if (zeros := ~used[CENSORED] & (marked > 0)).any():
        yield _censored_zeros(zeros.groupby(used["year"]).sum(), (used["catch"] > 0).groupby(used["year"]).sum())


def _censored_zeros(zeros: pd.Series, catches: pd.Series) -> Check:
    """From the counts of each year. The records cannot tell whether such a set would have caught anything."""
    check = Check("censored zeros", "No record without a catch is censored.", "For counts, use negative-binomial.")
    evidence = f"`censored` is true for {count(int(zeros.sum()), 'record')} without a catch. They count as true zeros."
    if np.ptp(np.log1p(zeros / catches.clip(lower=1))) < np.log1p(HIDDEN):
        return check.noted(evidence)
    return check.flagged(f"{evidence} Their share changes, so the years that have most of them may be too low.")
