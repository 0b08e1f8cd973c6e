"""Each species' nominal CPUE beside that of their sum."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check, flag_column, flag_names, qualification
from cpue_helpers.core.errors import InputError, count, listing, percent, spans
from cpue_helpers.core.words import in_prose
from cpue_helpers.data.auditing.table import Scope
from cpue_helpers.methods.common import clusters, nominal
from cpue_helpers.methods.common.call import Call, run
from cpue_helpers.methods.common.rates import Units, ratio_of_sums
from cpue_helpers.methods.common.result import Result

from . import change as changes
from . import landings
from .settings import SpeciesKeys

ALL = "all species"
MOST_NAMED = 5  # species, in a finding
RECORDED = Check(
    "species not always recorded",
    "Every species was recorded in every year.",
    "If the species was caught but not recorded in those years, select the other years with `where`, or leave the "
    "species out.",
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SpeciesCpue(Result):
    """Nominal CPUE by year for each species and for their `aggregate`, and the `change` from first to last years.

    `intervals` has a row for each year and species, and for all species, with standard errors that are clustered by
    `cluster`, if there is one.
    """

    cpue: pd.DataFrame
    aggregate: pd.Series
    change: pd.DataFrame
    intervals: pd.DataFrame
    cluster: str
    window: int
    title, _table, has_records = "Each species' CPUE and their sum", "change", True

    @property
    def _columns(self) -> list[str]:  # type: ignore[override]
        """The columns of `change` to show, without the confidence limits if there are none."""
        limits = ["ratio_lower", "ratio_upper"] if self.change["ratio_upper"].notna().any() else []
        return ["species", "first", "last", "ratio", *limits, "share_first", "share_last", "contribution", "flag"]

    @property
    def audit_scope(self) -> Scope:
        is_settled = self.cluster or self.settings.cluster
        return Scope(frozenset({"stations"} if is_settled else ()), sums_species=True)

    @property
    def yearly(self) -> pd.DataFrame:
        """The summed CPUE by year, in a column `index`, with its standard error and 95% confidence interval."""
        rows = self.intervals[self.intervals["species"] == ALL]
        return rows.drop(columns="species").rename(columns={"estimate": "index"}).reset_index(drop=True)

    @property
    def remarks(self) -> dict[str, str]:
        """Sentences on the species that weighs most in the sum, and on the standard errors, by topic."""
        top = self.change.iloc[:-1].nlargest(1, "share_first").iloc[0]
        return {
            "weights": f"In the sum, {top['species']} weighs most, with {top['share_first']:.0%} of the early catch.",
            "errors": clusters.sentence(self.cluster)
            if self.intervals["se"].notna().any()
            else "No year has two separate sampling units, so the rates have no standard errors.",
        }

    @property
    def finding(self) -> str:
        """The change in the summed CPUE and in single species, in words."""
        each, total = self.change.iloc[:-1], self.change.iloc[-1]
        early, late = self.cpue.index[: self.window], self.cpue.index[-self.window :]
        names = in_prose(each["species"]) if len(each) <= MOST_NAMED else count(len(each), "species", "species")
        flags = qualification(self.review, [*early, *late])
        if np.isnan(total["ratio"]):
            return f"None of {names} was caught in {spans(early)}, so no change can be given.{flags}"
        limits = f" (95% interval {percent(total['ratio_lower'])} to {percent(total['ratio_upper'])})"
        top = each.loc[each["contribution"].abs().idxmax()]
        return (
            f"The summed CPUE of {names} in {spans(late)} is {percent(total['ratio'])} of that in {spans(early)}"
            f"{limits if np.isfinite(total['ratio_upper']) else ''}. Single species end between "
            f"{percent(each['ratio'].min())} and {percent(each['ratio'].max())} of their start. Of the sum's change of "
            f"{total['contribution']:+.0%}, {top['species']} contributes {100 * top['contribution']:+.0f} percentage "
            f"points, the largest part.{flags}"
        )


def _intervals(catch: pd.DataFrame, effort: np.ndarray, years: pd.Index, units: Units) -> pd.DataFrame:
    """A row for each year and each column of catch."""
    rates = {name: ratio_of_sums(column.to_numpy(), effort, units).set_axis(years) for name, column in catch.items()}
    table = pd.concat(rates, names=["species", "year"]).swaplevel().reset_index()
    table = table.assign(n=np.tile(np.bincount(units.group[units.of_record]), len(rates)))
    columns = ["year", "species", "estimate", "se", "lower", "upper", "n"]
    columns += ["upper_50"] if table["upper_50"].notna().any() else []
    return table[columns].sort_values("year", kind="stable", ignore_index=True)


def species_cpue(frame: Any = None, catches: Sequence[str] = (), **keys: Any) -> SpeciesCpue:
    """Each species' nominal CPUE beside that of their sum, with 95% confidence intervals.

    The result has `.cpue` and `.intervals` by year, and `.change`, from the first years to the last.

    Parameters
    ----------
    frame : records, a DataFrame or a file, with columns year and effort.
    catches : the column of each species. Without them, give columns species and catch. If only the species that
        were caught have rows, a column `haul` or a list of `hauls` restores the zeros.
    **keys : `cluster`, as for `ratio_estimators`; any other key of a study's section, such as `where`;
        and `quiet`, to raise no warning.

    Examples
    --------
    >>> observed = cpue.species_cpue("simulated_species", ["billfish", "tuna", "mackerel"])
    >>> list(observed.change["species"])
    ['billfish', 'tuna', 'mackerel', 'all species']
    """
    return run(compare_species, SpeciesKeys, locals())


def compare_species(call: Call[Any]) -> SpeciesCpue:
    call = landings.with_zeros(call)
    found = landings.read(call)
    catch, effort, ids = found.catch, found.effort, found.ids
    year, years = pd.factorize(ids["year"], sort=True)
    if len(years) < 2 or catch.shape[1] < 2 or (catch < 0).any(axis=None) or not catch.any(axis=None):
        raise InputError(
            "The comparison needs two years and two species, with catches that are not negative or all zero."
        )
    if ALL in catch:
        raise InputError(f"{ALL!r} is the name of the sum, which would count it twice. Leave it out of the species.")
    catch = catch.assign(**{ALL: catch.sum(axis="columns")})
    sampled = clusters.choose(call.settings.cluster, ids, catch.to_numpy().T, effort, year)
    intervals = _intervals(catch, effort, years, Units.of(year, sampled.codes))
    both = intervals.pivot(index="year", columns="species", values="estimate")[catch.columns]
    both = both.rename_axis(columns=catch.columns.name)
    cpue, window = both.drop(columns=ALL), int(np.clip(len(years) // 4, 1, 5))
    cluster = np.arange(len(catch)) if sampled.codes is None else sampled.codes
    change = changes.table(catch, effort, year, cluster, both, window)
    gone = (change["ratio"] == 0) & change["contribution_upper"].notna()  # a species with no late catch
    highest = intervals[intervals["year"].isin(years[-window:])].groupby("species")["upper"].mean()
    change["ratio_lower"] = change["ratio_lower"].mask(gone, 0.0)
    change["ratio_upper"] = change["ratio_upper"].mask(gone, highest / change["first"])
    of_recording = nominal.review(found.used, found.given, call.settings.catches or ["catch"], cluster[found.haul])
    review = (*call.used["data"].checks, *found.checks, *of_recording, *_recorded(cpue, window), sampled.check)
    flags = flag_column(review, [*cpue.index[:window], *cpue.index[-window:]])
    change["flag"] = "; ".join(flag_names(flags))
    return SpeciesCpue(
        cpue=cpue,
        aggregate=both.iloc[:, -1],
        change=change.reset_index(),
        intervals=intervals,
        cluster=sampled.name,
        window=window,
        review=review,
        call=call,
    )


def _recorded(cpue: pd.DataFrame, window: int) -> Iterator[Check]:
    """The check for a species that jumps between none and over 5% of the catch, and so was probably not recorded."""
    share = cpue.div(cpue.sum(axis="columns").where(lambda total: total > 0), axis="index").fillna(0)
    absent = share == 0
    leaps = (absent != absent.shift(fill_value=False)).iloc[1:] & (np.abs(share.diff()).iloc[1:] > 0.05)
    if not len(names := cpue.columns[leaps.any() & (absent.head(window).any() | absent.tail(window).any())]):
        yield RECORDED.passed("No species jumps between none and over 5% of the catch at either end of the series.")
        return
    years = cpue.index[absent[names].any(axis="columns")]
    yield RECORDED.flagged(
        f"{listing(names)} has no catch in {spans(years)}, but over 5% of the total catch in a neighbouring year.",
        years,
    )
