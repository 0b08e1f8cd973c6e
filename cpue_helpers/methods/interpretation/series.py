"""An index or a survey by year, with the standard errors of its logs, and the change between two of its periods."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.core import scatter, tables
from cpue_helpers.core.check_titles import title
from cpue_helpers.core.checks import Check, flag_names
from cpue_helpers.core.errors import InputError, listing, spans
from cpue_helpers.core.scatter import Scatter
from cpue_helpers.data.reading import Column
from cpue_helpers.data.selection import Selection
from cpue_helpers.methods.common import index_tables, seasons
from cpue_helpers.methods.common.call import YEAR
from cpue_helpers.methods.survey.checks import UNSAMPLED

from . import errors

COLUMNS = [YEAR, Column("index", "amount", gaps=True, aliases=("total",)), Column("flag", "label", "extra")]
COLUMNS += [Column(name, "amount", "optional", gaps=True) for name in (*errors.NAMES[:5], "creep_factor")]
COLUMNS += [Column(name, need="extra") for name in (*errors.NAMES[5:], "se_log_robust", "lower", "upper", "time")]
COLUMNS += [Column("season", "label", "extra"), *index_tables.SURVEY_COLUMNS]


@dataclass(frozen=True, eq=False)
class Series:
    """`table` has columns index, upper and flag, by year, and `covariance` is that of its logs.

    A year without a catch has an index of zero and no error. The values are comparable with those of the years
    that are `compared`. A number for `extra_cv` replaces the estimated extra CV.
    """

    what: str
    table: pd.DataFrame
    covariance: np.ndarray
    compared: pd.Index
    checks: list[Check]
    extra_cv: float | None

    @property
    def years(self) -> pd.Index:
        return self.table.index

    @property
    def caught(self) -> pd.Series:
        """The index in the years with a catch."""
        return self.table["index"][self.table["index"] > 0]

    @cached_property
    def scatter(self) -> Scatter:
        """The yearly variation in catchability."""
        return self.scatter_by(scatter.about_curve)

    def scatter_by(self, estimator: Callable[[np.ndarray, np.ndarray, np.ndarray], Scatter]) -> Scatter:
        """The extra variation that was given, or else an estimate from the years with a catch."""
        if self.extra_cv is not None:
            return Scatter(np.log1p(self.extra_cv**2))
        at = self.years.isin(self.caught.index)
        return estimator(self.years[at].to_numpy(), np.log(self.caught.to_numpy()), self.covariance[np.ix_(at, at)])

    def is_empty(self, period: pd.Index) -> bool:
        return not self.table["index"][period].any()

    def _level(self, period: pd.Index, z: np.ndarray | None) -> tuple[np.ndarray | float, np.ndarray]:
        """A period's log level, and each year's weight in its error.

        It is the geometric mean, or the arithmetic mean if a year has no catch. In the upper half of the draws `z`,
        the empty years hold as much as could have been missed with that probability, all in the least sampled one.
        """
        within = self.years.isin(period)
        values = self.table["index"].to_numpy() * within
        if values[within].all():
            return np.log(values[within]).mean(), within / len(period)
        limit = self.table["upper"][within & (values == 0)].max()
        missed = 0.0 if z is None else limit * (z > 0) * special.log_ndtr(-z) / np.log(0.025)
        with np.errstate(divide="ignore"):
            level = np.log((values.sum() + missed) / len(period))
        return level, values / values.sum() if values.any() else within / len(period)

    def ratio(self, reference: pd.Index, recent: pd.Index) -> float:
        """The index in the recent period over that in the reference period, uncorrected."""
        return float(np.exp(self._level(recent, None)[0] - self._level(reference, None)[0]))

    def change(self, reference: pd.Index, recent: pd.Index, noise: np.ndarray, missed: bool = True) -> np.ndarray:
        """Draws of the log of one period over another, from standard normal `noise` in random order.

        Unless fish may have been `missed`, a year without a catch is exactly zero.
        """
        before, early = self._level(reference, np.roll(noise, 1) if missed else None)
        after, late = self._level(recent, np.roll(noise, 2) if missed else None)
        return after - before + self.scatter.margin(late - early, self.years.to_numpy(), self.covariance, noise)

    def doubts(self) -> list[Check]:
        """The checks of the series and of its extra CV, and any flags on the years that are compared."""
        found = [*self.checks, self._catchability()]
        flags = self.table["flag"][self.years.isin(self.compared) & (self.table["flag"] != "")]
        if flags.empty:
            return found
        names = listing(flag_names(flags))
        check = Check(self._named(names), f"The {self.what} is sound.")
        evidence = (
            f"The {self.what} is flagged in {spans(flags.index)} ({title(names)}), so the depletion may be unreliable "
            "too."
        )
        return [*found, check.flagged(evidence)]

    def _named(self, name: str) -> str:
        return name if self.what == "index" else f"{self.what}: {name}"

    @property
    def extra_cv_source(self) -> str:
        if self.extra_cv is not None:
            return "as given"
        if len(self.caught) < 3:
            return "too few years to estimate it"
        curve = "a smooth curve" if len(self.caught) >= scatter.FEWEST else "a straight line"
        return f"from the variation about {curve}"

    def _catchability(self) -> Check:
        key = "extra_cv" if self.what == "index" else f"{self.what}_extra_cv"
        check = Check(
            self._named("extra CV unknown"),
            f"The intervals allow for yearly changes in the {self.what}'s catchability.",
            f"Set `{key}`; 0.2 is a common choice.",
            affects="interval",
        )
        evidence = f"The {self.what} has a CV of {self.scatter.cv:.0%} beyond sampling error ({self.extra_cv_source})."
        if self.extra_cv is None and len(self.caught) < 3:
            return check.flagged(
                f"The {self.what} has fewer than three years with a catch, which cannot show how much its catchability "
                "varies. The intervals allow for sampling error alone."
            )
        return check.passed(evidence)


@dataclass(frozen=True, eq=False)
class IndexSeries:
    """The rows of an index.csv of notebook 01, 06 or 07, or of any table like it, with their `se_log` settled."""

    what: str
    rows: pd.DataFrame
    covariance: pd.DataFrame | None
    checks: list[Check]
    extra_cv: float | None

    @classmethod
    def read(
        cls,
        given: Selection,
        what: str,
        extra_cv: float | None,
        covariance: pd.DataFrame | None = None,
        rows: pd.DataFrame | None = None,
    ) -> "IndexSeries":
        """The series of the whole table that is `given`, or of some of its `rows`."""
        rows = given.frame if rows is None else rows
        tables.require(given.frame, ["year", "index"], what)
        rows = rows.loc[given.usable(rows, ["year"], []).index].astype({"year": int})
        if not rows["year"].duplicated().any():
            rows = rows.drop(columns="season", errors="ignore")
        if (twice := rows.duplicated(["year", "season"] if "season" in rows else "year")).any():
            raise InputError(
                f"The {what} has several rows for {spans(rows['year'][twice])}. "
                "Keep one a year, or one for each year and `season`."
            )
        se_log, checks = errors.of_log(rows, what, given)
        flag = rows["flag"].astype(object).fillna("").astype(str) if "flag" in rows else ""
        rows = rows.assign(se_log=se_log, flag=flag).sort_values("year", kind="stable")
        if (rows["index"] >= 0).sum() < 2:
            raise InputError(
                f"The {what} needs two years with a value. Add the others; or, if the table has several series, check "
                "that each one's name is always spelt alike."
            )
        if not ((rows["index"] > 0) & (rows["se_log"] >= 0)).any():
            raise InputError(
                f"The {what} needs a positive value with a standard error. Add a column se_log or cv. Case 1 of the "
                "stock size index has none, so use another case."
            )
        return cls(what, rows, covariance, checks, extra_cv)

    @property
    def years(self) -> pd.Index:
        """The years that have a value, including zero."""
        return pd.Index(self.rows["year"][self.rows["index"] >= 0].unique(), name="year")

    def series(self, compared: pd.Index) -> Series:
        """The series by year, with values that are comparable with those of the years that are `compared`."""
        what, rows, checks = self.what, index_tables.over_same_strata(self.rows, self.what, compared), list(self.checks)
        is_common = index_tables.strata_differ(self.rows, compared)
        if is_common:
            flags = ["; ".join(name for name in flag_names([cell]) if name != UNSAMPLED.name) for cell in rows["flag"]]
            rows = rows.assign(flag=flags)
            checks.append(
                Check(UNSAMPLED.name, f"The {what} covers the same strata in the years compared.").noted(
                    f"The {what}'s strata differ among {spans(compared)}, so only those sampled in every year are "
                    f"compared. They cover {rows['common_share'].iloc[0]:.0%} of its area."
                )
            )
        index_tables.refuse_placeholders(rows, compared, what, ", or set `reference_years` and `recent_years`")
        if not (usable := (rows["index"] >= 0) & ~index_tables.unbounded(rows)).all():
            checks.append(_left_out(what, rows["year"][~usable], rows["year"][usable]))
        rows = rows[usable].reindex(columns=rows.columns.union(["upper"], sort=False))
        covariance, of_errors = _covariance(what, rows, None if is_common else self.covariance)
        series = Series(what, rows.set_index("year"), covariance, compared, [*checks, *of_errors], self.extra_cv)
        series = _annual(series) if "season" in rows else series
        if len(lost := compared.difference(series.years)):
            raise InputError(
                f"The {what} has no comparable value for {spans(lost)}. Set `reference_years` and `recent_years` among "
                f"{spans(series.years)}."
            )
        return series


def _left_out(what: str, lost: pd.Series, kept: pd.Series) -> Check:
    check = Check(f"{spans(lost)} of the {what} unusable", f"Every row of the {what} has a value.")
    evidence = f"The {what} has a blank, or a zero with no upper limit, in {spans(lost)}. That is taken as no data."
    return check.flagged(evidence) if lost.max() > kept.max() else check.noted(evidence)


def _covariance(what: str, rows: pd.DataFrame, given: pd.DataFrame | None) -> tuple[np.ndarray, list[Check]]:
    """The covariance of the logs, and its checks. A row with a catch and no standard error takes the largest."""
    caught = (rows["index"] > 0).to_numpy()
    known, checks = caught & (rows["se_log"] >= 0).to_numpy(), []
    covariance = np.zeros((len(rows), len(rows)))
    covariance[np.ix_(known, known)] = errors.covariance_of(rows[known], given)
    if (lacking := caught & ~known).any():
        covariance += np.diag(lacking * covariance.diagonal().max())
        check = Check("errors missing", f"Every year of the {what} has a standard error.")
        checks.append(
            check.noted(
                f"The {what} has no standard error in {spans(rows['year'][lacking])}, so its largest one is used there."
            )
        )
    if "se_log_robust" in rows and not np.allclose(rows["se_log_robust"][known], rows["se_log"][known], rtol=1e-3):
        check = Check("errors shared by records", f"The {what}'s standard errors allow for correlated records.")
        checks.append(check.passed(f"The {what}'s standard errors are taken from its column se_log_robust."))
    return covariance, checks


def _annual(series: Series) -> Series:
    """A quarterly or monthly index by year, so that the same seasons are compared."""
    what, table = series.what, series.table.reset_index()
    if not (found := seasons.annual_table(table, series.covariance)):
        raise InputError(f"The {what}'s years cannot be compared, as too few share a season. Fit it with `step: year`.")
    annual = found[0].set_index("year").reindex(columns=["index", "upper", "seasons", "flag"])
    check = Check("seasons missing", f"Every year of the {what} has all its seasons.")
    evidence = f"Each year of the {what} is the geometric mean of its seasons."
    if (table["index"] == 0).any():
        evidence += " Where a season has no catch, the mean is arithmetic."
    if len(short := annual.index[annual["seasons"] < table["season"].nunique()]):
        lacking = (
            f"Some seasons are missing in {spans(short)}. Their ratio to the other seasons is taken to be the same as "
            "in other years."
        )
        check = check.noted(f"{evidence} {lacking}")
    else:
        check = check.passed(evidence)
    return replace(series, table=annual, covariance=np.nan_to_num(found[1].to_numpy()), checks=[*series.checks, check])
