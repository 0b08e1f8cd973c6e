"""Several indices side by side, over the years that they share. Quarterly and monthly ones are compared by year."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from cpue_helpers.core import tables
from cpue_helpers.core.errors import InputError, count, listing, spans
from cpue_helpers.core.log_index import LogIndex
from cpue_helpers.core.trend import Trend
from cpue_helpers.core.words import in_prose
from cpue_helpers.data.loading import Wanted, prepared
from cpue_helpers.data.preparing.recipe import Recipe
from cpue_helpers.data.reading import Column
from cpue_helpers.data.records import selection
from cpue_helpers.methods.common import index_tables, seasons
from cpue_helpers.methods.common.call import YEAR
from cpue_helpers.methods.common.result import Result

INDEX = Column("index", "amount", gaps=True, aliases=("total", "cpue", "est", "obs"))
COLUMNS = [YEAR, INDEX, Column("season", "label", "extra")]
COLUMNS += [Column(name, "number", "extra") for name in ("se_log", "se_log_robust", "cv", "lower", "upper")]
COLUMNS += index_tables.SURVEY_COLUMNS
BOTH_EMPTY = "That test leaves out the years in which neither has a catch."
_ROW = ["n", "trend", "trend_change", "ends", "ends_change", "largest_change", "aic_above_base", "flag", "note"]


def by_year(table: pd.DataFrame, what: str, advice: str = "Keep one series.") -> pd.DataFrame:
    """The index, lower and upper by year, from a table with columns year and index, and perhaps season and limits."""
    tables.require(table, ["year", "index"], what)
    table = index_tables.over_same_strata(table[tables.numeric(table["index"]) >= 0], what)
    if "season" in table and not table.duplicated(["year", "season"]).any() and table["year"].duplicated().any():
        found = seasons.annual_table(table.assign(flag=""), np.eye(len(table)))
        table = found[0] if found else table
    if (twice := table["year"].duplicated()).any():
        raise InputError(f"The {what} has several rows for {spans(table['year'][twice])}. {advice}")
    return table.set_index("year").sort_index().reindex(columns=["index", "lower", "upper"]).astype(float)


def series_of(member: Result | pd.DataFrame, what: str) -> Trend | None:
    """An index with its standard errors. Those of a table come from `se_log_robust`, `se_log`, its confidence limits or
    `cv`."""
    if isinstance(member, Result) and member.trend:
        return member.trend
    table = member.yearly if isinstance(member, Result) else member
    found = by_year(table, what)
    with np.errstate(all="ignore"):
        errors = np.log(found["upper"] / found["lower"]) / 3.92
    if table["year"].is_unique:
        given = index_tables.over_same_strata(table, what).set_index("year")
        given = given.reindex(found.index, columns=["se_log_robust", "se_log", "cv"]).astype(float)
        cv = given["cv"] / (100 if given["cv"].median() > 3 else 1)  # They are percentages.
        errors = given["se_log_robust"].fillna(given["se_log"]).fillna(errors).fillna(np.sqrt(np.log1p(cv**2)))
    return Trend.of(found.reset_index(), np.diag(errors.where(np.isfinite(errors), 0.0) ** 2))


def scale(values: pd.Series, base: pd.Series) -> float:
    """The factor that gives `values` the base's geometric mean, over the years in which both have a catch."""
    ratios = (base / values).dropna()
    if len(base.index.intersection(values.index)) < 2 or not (caught := ratios.between(0, np.inf, "neither")).any():
        raise InputError(f"It shares fewer than two years with the base, which covers {spans(base.index) or 'none'}.")
    return float(np.exp(np.log(ratios[caught]).mean()))


def against(own: pd.DataFrame | pd.Series, base: pd.DataFrame | pd.Series) -> dict[str, float]:
    """Over the shared years: the slope of the log, the last year over the first, and how each differs from the base's.

    Each is by year, with columns index and any upper. A ratio to a year without a catch is blank.
    """
    both = [pd.DataFrame(each).dropna(subset="index") for each in (own, base)]
    years = both[0].index.intersection(both[1].index).sort_values().rename("year")
    trends = [Trend.of(each.reindex(years).reset_index()) for each in both]
    trend, base_trend = (np.expm1(each.slope.value) if each else np.nan for each in trends)
    values, base_values = (each["index"][years] for each in both)
    ends, base_ends = (each.iloc[-1] / (each.iloc[0] or np.nan) for each in (values, base_values))
    ratios = (values / base_values.replace(0, np.nan)).dropna()
    with np.errstate(divide="ignore"):
        largest = ratios.iloc[np.abs(np.log(ratios)).argmax()] - 1
    found = {"trend": trend, "trend_change": trend - base_trend, "ends": ends}
    return found | {"ends_change": ends / (base_ends or np.nan) - 1, "largest_change": largest}


def _aic_above(one: Any, base: Any) -> tuple[float, str]:
    """The AIC of one model minus the base's; or NaN, and the reason why the two cannot be compared."""
    if not (hasattr(type(one), "aic") and hasattr(type(base), "aic")):
        return np.nan, ""
    why = one.why_no_aic(base)
    return np.nan if why else one.aic - base.aic, why


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison(Result):
    """Several indices, of which the first of the `members` is the base. `failures` says why any could not be made.

    If they are sensitivity `runs`, each is compared over the years that it shares with the base, and otherwise all
    are compared over the years that all share.
    """

    members: Mapping[str, Result | pd.DataFrame]
    failures: Mapping[str, str] = field(default_factory=dict)
    runs: tuple[str, ...] = ()
    held_out: str = ""  # what to hold out in scoring the members' predictions
    title, _table = "Comparison of indices", "table"

    @property
    def simulated(self) -> bool:
        """Whether any of the indices comes from simulated data."""
        return any(isinstance(each, Result) and each.simulated for each in self.members.values())

    @cached_property
    def _yearly(self) -> dict[str, pd.DataFrame | InputError]:
        found: dict[str, pd.DataFrame | InputError] = {}
        for name, each in self.members.items():
            try:
                found[name] = by_year(each.yearly if isinstance(each, Result) else each, f"index {name!r}")
            except InputError as error:
                if not self.runs:
                    raise
                found[name] = error
        return found

    @cached_property
    def base(self) -> pd.DataFrame:
        """The first index with its confidence limits, over the years that are compared."""
        base, *others = (
            each if isinstance(each, pd.DataFrame) else pd.DataFrame(columns=["index", "lower", "upper"])
            for each in self._yearly.values()
        )
        for other in [] if self.runs else others:
            base = base[base.index.isin(other.index)]
        return base

    @cached_property
    def _scaled(self) -> dict[str, pd.DataFrame | InputError]:
        found = dict(self._yearly)
        for name, table in self._yearly.items():
            try:
                if isinstance(table, pd.DataFrame):
                    found[name] = table * scale(table["index"], self.base["index"])
            except InputError as error:
                found[name] = error
        return found

    @property
    def overlay(self) -> pd.DataFrame:
        """A column for each index, scaled to the base over the years compared."""
        scaled = self._scaled.items()
        return pd.DataFrame({name: each["index"] for name, each in scaled if isinstance(each, pd.DataFrame)})

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each index. `trend` is its fitted change as a fraction a year, and `ends` is its last year over its
        first."""
        rows, base = list[dict](), next(iter(self.members.values()))
        for name in self.runs or self.members:
            if name in self.failures:
                rows.append({"name": name, "note": f"Failed. {self.failures[name]}"})
                continue
            each, values = self.members[name], self._scaled[name]
            gap, note = _aic_above(each, base)
            row: dict[str, Any] = {
                "name": name,
                "aic_above_base": gap,
                "n": getattr(each, "n", None) if isinstance(each, Result) else None,
            }
            row["flag"] = (
                "; ".join(dict.fromkeys(check.name for check in each.flags)) if isinstance(each, Result) else ""
            )
            if isinstance(values, pd.DataFrame):
                row |= against(values, self.base)
                shared = values.index.intersection(self.base.index)
                note += f" The comparison covers {spans(shared)}." if len(shared) < len(self.base) else ""
            else:
                note += f" {values}"
            rows.append(row | {"note": note.strip()})
        table = pd.DataFrame(rows, columns=["name", *_ROW]).astype({"n": "Int64"})
        if not self.runs:
            gaps = {name: self.gap(name) for name in list(self.members)[1:]}
            differ = {name: gap is not None and gap.slope.is_clear for name, gap in gaps.items()}
            table["trends_differ"] = table["name"].map(differ)
        table = table.join(self._scores[0], on="name") if self.held_out else table
        return table.rename(columns={"name": "run"}) if self.runs else table

    def gap(self, name: str) -> Trend | None:
        """The trend in the ratio of the named index to the base. Their errors are taken to be independent.

        A year in which neither has a catch says nothing of their ratio. If fewer than two years remain, this is None.
        """
        own, base = (series_of(self.members[each], f"index {each!r}") for each in (name, next(iter(self.members))))
        if own is None or base is None:
            return None
        years = self.base.index.intersection(own.series.years).intersection(base.series.years).to_numpy()
        own, base = own.of_years(years), base.of_years(years)
        if own.empty.all() or base.empty.all():
            return None
        ratio = LogIndex(years, own.filled.logs - base.filled.logs, own.filled.covariance + base.filled.covariance)
        told = years[~(own.empty & base.empty)]
        return Trend(ratio.of_years(told)) if len(told) > 1 else None

    @property
    def _scores(self) -> tuple[pd.DataFrame, str]:
        """The cross-validation score of each member, and a sentence about the scores."""
        for name, each in self.members.items():
            if not hasattr(type(each), "_scored_beside"):
                raise InputError(
                    f"`held_out` scores standardizations, and {name!r} is not one. Leave out either that index or "
                    "`held_out`."
                )
        members: dict[str, Any] = dict(self.members)
        return self.once("scores", lambda: next(iter(members.values()))._scored_beside(members, self.held_out))

    @property
    def estimates_shown(self) -> pd.DataFrame:
        """The summary's table: `table`, with the column `name` called `index`."""
        return self.table.rename(columns={"name": "index"})

    @property
    def description(self) -> str:
        """A sentence on how many indices are compared, and over which years."""
        return f"{count(len(self.members), 'index', 'indices')}, scaled to the first over {spans(self.base.index)}."

    @property
    def finding(self) -> str:
        """How the trends of the indices differ, in words."""
        table, text = self.table.set_index(self.table.columns[0]), ""
        noun, nouns, base = ("run", "runs", "base") if self.runs else ("index", "indices", f"“{table.index[0]}”")
        if len(others := table.iloc[1:].dropna(subset="trend")):
            most = others["trend_change"].abs().idxmax()
            trends = dict.fromkeys(f"{value:+z.1%}" for value in others["trend"].agg(["min", "max"]))
            opening = "The" if self.runs else f"Over {spans(self.base.index)}, the"
            text = f"{opening} {base} index changes by {table['trend'].iloc[0]:+z.1%} a year, and "
            if len(others) == 1:
                text += f"the {noun} “{most}” by {' to '.join(trends)}. "
            else:
                gap = abs(100 * others["trend_change"][most])
                text += f"{len(others)} other {nouns} by {' to '.join(trends)}. "
                text += f"The {noun} “{most}” differs most in trend, by {gap:.1f} percentage points a year. "
            text += f"The largest difference in any one year is {others['largest_change'].abs().max():.0%}."
            if (
                not self.runs and others["aic_above_base"].isna().all()
            ):  # Models of the same records share their errors.
                differ = in_prose(f"“{name}”" for name in others.index[others["trends_differ"].astype(bool)])
                text += f" The trend of {differ} differs" if differ else " No trend differs"
                text += " from the first's by more than their standard errors allow."
                if ((self.base["index"] == 0) & (self.overlay.iloc[:, 1:] == 0).any(axis="columns")).any():
                    text += f" {BOTH_EMPTY}"
        for name, values in self.overlay.items():
            if not self.runs and len(empty := self.base.index.intersection(values.index[values == 0])):
                text += f" Nothing was caught for “{name}” in {spans(empty)}."
        if self.held_out:
            text += f" {self._scores[1]}"
        if self.failures:
            text += f" {count(len(self.failures), 'run')} failed: {listing(self.failures, 30)}."
        if not self.runs and len(flagged := table.index[table["flag"] != ""]):
            text += f" Flagged: {listing(flagged, 30)}."
        return text.strip() or "No run could be compared with the base."

    def update(self, **keys: Any) -> Self:
        """The comparison of the same results, each with these keys changed."""
        members = {
            name: each.update(**keys) if isinstance(each, Result) else each for name, each in self.members.items()
        }
        return replace(self, members=members, memo={})


def compare(indices: Mapping[str, Any], held_out: str = "") -> Comparison:
    """Set several indices side by side, over the years that all of them share.

    The result has `.table`, with a row for each, `.plot()` and `.finding`. It gives AIC only between models of the
    same records, weights and kind of catch.

    Parameters
    ----------
    indices : by name, each a result of any method that gives an index, a table with columns year and index
        (and any se_log), or a Series by year. The first is the base.
    held_out : "space", "vessel", another column's name, or "records". Standardizations of the same records are then
        compared by five-fold cross-validation, in which whole blocks of that kind are held out.

    Examples
    --------
    >>> fit = cpue.standardize("simulated_logbook", ["factor(vessel)"], "tweedie", quiet=True)
    >>> both = cpue.compare({"vessels": fit, "year alone": fit.update(terms=[], quiet=True)})
    >>> bool(both.table["aic_above_base"].iloc[1] > 0)
    True
    """
    if not isinstance(indices, Mapping) or len(indices) < 2:
        raise InputError('`compare` takes two or more indices by name, as in {"base": fit, "other": other}.')
    found = Comparison(members={str(name): _member(name, each) for name, each in indices.items()}, held_out=held_out)
    if len(found.base) < 2:
        covered = "; ".join(
            f"{name} has {spans(each.index)}" for name, each in found._yearly.items() if isinstance(each, pd.DataFrame)
        )
        raise InputError(f"The indices share fewer than two years: {covered}. Leave out those that do not overlap.")
    for name, each in found.members.items():
        if isinstance(each, pd.DataFrame):
            index_tables.refuse_placeholders(each, found.base.index, f"index {name!r}")
    if held_out:
        found.table  # noqa: B018  Any fault shows now, and not when it is first displayed.
    return found


def _member(name: str, given: Any) -> Result | pd.DataFrame:
    if isinstance(given, pd.Series):
        return pd.DataFrame({"year": given.index, "index": given.to_numpy()})
    if isinstance(given, pd.DataFrame):
        return selection(prepared(Recipe.checked({"data": given}), Wanted(COLUMNS, rest=True)), COLUMNS).frame
    if not isinstance(given, Result):
        raise InputError(f"{name!r} is neither a result nor a table. Read a file with cpue.read_table first.")
    return given
