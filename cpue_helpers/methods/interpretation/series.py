"""An index as a table of years, values and the errors of their logs, however its errors were given."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_helpers.core import tables
from cpue_helpers.core.checks import Check, flag_names
from cpue_helpers.core.errors import InputError, listing, spans
from cpue_helpers.data.reading import Column
from cpue_helpers.data.selection import Selection
from cpue_helpers.methods.common import seasons
from cpue_helpers.methods.common.call import YEAR

COLUMNS = [YEAR, Column("index", "amount", gaps=True, aliases=("total",)), Column("flag", "label", "extra")]
COLUMNS += [Column(name, "amount", "optional", gaps=True) for name in ("se_log", "cv", "creep_factor")]
COLUMNS += [Column(name, need="extra") for name in ("se_log_robust", "se", "lower", "upper", "share_of_area", "time")]
COLUMNS += [
    Column("season", "label", "extra"),
    *(Column(f"common_{n}", need="extra") for n in ("total", "se_log", "share")),
]
APART = 1.5  # Two readings of an error that differ by less than this factor need no choosing between.


@dataclass(frozen=True, eq=False)
class Series:
    """`table` has columns index, se_log and flag, by year."""

    what: str
    table: pd.DataFrame
    checks: list[Check]
    covariance: pd.DataFrame | None = None  # of the logs

    def inherited(self, years: pd.Index) -> list[Check]:
        """The flags that the years in a comparison carry."""
        flags = self.table["flag"][self.table.index.isin(years) & (self.table["flag"] != "")]
        if flags.empty:
            return []
        names = listing(flag_names(flags))
        check = Check(names if self.what == "index" else f"{self.what}: {names}", f"The {self.what} is sound.")
        return [
            check.flagged(
                f"The {self.what} is flagged in {spans(flags.index)} ({names}), and the depletion inherits that doubt."
            )
        ]


def read(given: Selection, what: str, covariance: pd.DataFrame | None = None) -> Series:
    """From the index.csv of notebook 01, 06 or 07, or any table like it."""
    tables.require(given.frame, ["year", "index"], what)
    table = given.frame.loc[given.usable(given.frame, ["year"], []).index]
    is_seasonal = "season" in table and bool(table["year"].duplicated().any())
    if (twice := table.duplicated(["year", "season"] if is_seasonal else "year")).any():
        raise InputError(
            f"The {what} has several rows for {spans(table['year'][twice])}. "
            "Keep one a year, or one for each year and `season`."
        )
    se_log, checks = _errors(table, what, given.header("se_log"))
    if "se_log_robust" in table and (wider := (table["se_log_robust"] / se_log).fillna(1).clip(lower=1)).max() > 1.001:
        se_log, covariance = se_log * wider, None if covariance is None else _widened(covariance, wider, table)
        check = Check("errors shared by records", f"The {what}'s errors allow for luck that records share.")
        checks.append(check.passed(f"The {what}'s errors are taken from its column se_log_robust."))
    flag = table["flag"].astype(object).fillna("").astype(str) if "flag" in table else ""
    table = table.assign(se_log=se_log, flag=flag)
    usable = (table["index"] > 0) & (table["se_log"] >= 0)
    if usable.sum() < 2:
        raise InputError(
            f"The {what} needs two years with a positive value and an error (se_log or cv). "
            "Case 1 of notebook 06 has no error."
        )
    if not usable.all():
        lost, kept = table["year"][~usable], table["year"][usable]
        check = Check(
            f"{spans(lost)} of the {what} unusable", f"Every year of the {what} is positive and has an error."
        )
        evidence = (
            f"The {what} is zero or has no error in {'seasons of ' if is_seasonal else ''}{spans(lost)}, which "
            "cannot be used. "
            "A zero may be the worst year of all."
        )
        checks.append(check.flagged(evidence) if lost.max() > kept.max() else check.noted(evidence))
    table = table[usable].astype({"year": int})
    if is_seasonal:
        table, covariance, check = _annual(table, what, covariance)
        checks.append(check)
    return Series(what, table.set_index("year").sort_index(), checks, covariance)


def _widened(covariance: pd.DataFrame, wider: pd.Series, table: pd.DataFrame) -> pd.DataFrame:
    """With each year's error so many times wider, and their correlations as they were."""
    factors = wider.set_axis(table["time" if "time" in table else "year"].astype(float))
    factors = factors.reindex(covariance.index.astype(float)).fillna(1).to_numpy()
    return covariance * np.outer(factors, factors) if covariance.shape == (len(factors),) * 2 else covariance


def _annual(
    table: pd.DataFrame, what: str, covariance: pd.DataFrame | None
) -> tuple[pd.DataFrame, pd.DataFrame, Check]:
    """A quarterly or monthly index by year, so that like seasons are compared."""
    errors = np.diag(table["se_log"] ** 2)
    if covariance is not None:
        errors = covering(covariance, table["time"] if "time" in table else table["year"])
    if not (found := seasons.annual_table(table, errors)):
        raise InputError(f"The {what}'s years cannot be compared, as too few share a season. Fit it with `step: year`.")
    annual = found[0]
    if "creep_factor" in table:
        annual["creep_factor"] = annual["year"].map(table.groupby("year")["creep_factor"].mean())
    check = Check("seasons missing", f"Every year of the {what} has all its seasons.")
    evidence = f"Each year of the {what} is the geometric mean of its seasons."
    if len(short := annual["year"][annual["seasons"] < table["season"].nunique()]):
        lacking = (
            f"Some seasons are lacking in {spans(short)}, and are taken to compare with the rest as in other years."
        )
        return *found, check.noted(f"{evidence} {lacking}")
    return *found, check.passed(evidence)


def covering(covariance: pd.DataFrame, times: pd.Series | pd.Index) -> np.ndarray:
    """The rows and columns of a covariance table for some years, quarters or months."""
    own = np.asarray(times, float)
    errors = covariance.rename(index=float, columns=float).reindex(index=own, columns=own).to_numpy(float)
    if np.isnan(errors).any():
        raise InputError(
            "The covariance table does not cover the index's years. Give the one written beside the index."
        )
    return errors


def _errors(table: pd.DataFrame, what: str, mapped: str) -> tuple[pd.Series, list[Check]]:
    """A column called se may be of the index or of its log. Any limits settle that, and so may its size.

    `mapped` is the header that was given as se_log.
    """
    index = tables.numeric(table["index"]).where(table["index"] > 0)
    if "se_log" in table and "log" in mapped.casefold():
        return tables.numeric(table["se_log"]), []
    if "cv" in table and "se_log" not in table:
        cv = tables.numeric(table["cv"])
        if cv.median() > 3:
            check = Check("errors in doubt", "The CV is a fraction.")
            return np.sqrt(np.log1p((cv / 100) ** 2)), [check.noted(f"The {what}'s CVs were taken as percentages.")]
        return np.sqrt(np.log1p(cv**2)), []
    limits = None
    if "lower" in table and "upper" in table:
        lower, upper = (tables.numeric(table[name]) for name in ("lower", "upper"))
        limits = (np.log(upper / lower.where(lower > 0)) / 2).fillna((upper - index) / index) / 1.959964
    if not (name := next((name for name in ("se_log", "se") if name in table), None)):
        if limits is None:
            raise InputError(f"The {what} has no errors. Give it a column se_log, cv or se, or lower and upper.")
        return limits, [Check("errors in doubt", "").noted(f"The {what}'s errors come from its limits, taken as 95%.")]
    given = tables.numeric(table[name])
    readings = {"its log": given, "the index itself": given / index}
    check = Check(
        "errors in doubt",
        f"The {what}'s errors are on a known scale.",
        "Give a column named se_log, the error of the log, or cv.",
    )
    if limits is not None:
        scale = min(readings, key=lambda scale: abs(np.log(readings[scale].median() / limits.median() + 1e-300)))
        return readings[scale], [check.passed(f"The {what}'s limits show that its errors are those of {scale}.")]
    plausible = [scale for scale, values in readings.items() if 0.005 < values.median() < 3] or list(readings)
    steadiest = min(plausible, key=lambda scale: readings[scale].std() / max(readings[scale].mean(), 1e-300))
    scale = "its log" if name == "se_log" and "its log" in plausible else steadiest
    evidence = f"The {what}'s column {mapped if name == 'se_log' else name!r} is taken as the error of {scale}"
    unsure = len(plausible) > 1 and not 1 / APART < index.median() < APART and (name == "se" or scale != steadiest)
    if unsure:
        return readings[scale], [
            check.flagged(
                f"{evidence}. If it is not, the errors are {max(index.median(), 1 / index.median()):.2g} times out."
            )
        ]
    return readings[scale], [check.passed(f"{evidence}.")]
