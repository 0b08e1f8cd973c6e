"""Each species' nominal CPUE beside that of their sum."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core import limits
from cpue_helpers.core.checks import Check, flag_column, flag_names, qualification
from cpue_helpers.core.errors import InputError, listing, percent, spans
from cpue_helpers.data.auditing.table import Scope
from cpue_helpers.data.reading import Column
from cpue_helpers.methods.common import clusters, nominal
from cpue_helpers.methods.common.call import CATCH, EFFORT, YEAR, Call, run
from cpue_helpers.methods.common.rates import Units, ratio_of_sums
from cpue_helpers.methods.common.result import Result

from .settings import SpeciesKeys

ALL = "all species"
RECORDED = Check(
    "species not always recorded",
    "Every species was recorded in every year.",
    "If it was caught but not recorded then, keep to the other years with `where`, or leave it out.",
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SpeciesCpue(Result):
    """Nominal CPUE by year for each species and for their `aggregate`, and the `change` from first to last years.

    `intervals` has a row for each year and species, and for all species, with its errors by `cluster`, if any.
    """

    cpue: pd.DataFrame
    aggregate: pd.Series
    change: pd.DataFrame
    intervals: pd.DataFrame
    cluster: str
    window: int
    title, _table, has_records = "Each species' CPUE and their sum", "change", True

    @property
    def audit_scope(self) -> Scope:
        is_settled = self.cluster or self.settings.cluster
        return Scope(frozenset({"stations"} if is_settled else ()), sums_species=True)

    @property
    def yearly(self) -> pd.DataFrame:
        rows = self.intervals[self.intervals["species"] == ALL]
        return rows.drop(columns="species").rename(columns={"estimate": "index"}).reset_index(drop=True)

    @property
    def remarks(self) -> dict[str, str]:
        top = self.change.iloc[:-1].nlargest(1, "share_first").iloc[0]
        return {
            "weights": f"In the sum, {top['species']} weighs most, with {top['share_first']:.0%} of the early catch.",
            "errors": clusters.sentence(self.cluster)
            if self.intervals["se"].notna().any()
            else "No year has two records that can be told apart, so the rates have no errors.",
        }

    @property
    def finding(self) -> str:
        each, total = self.change["ratio"].iloc[:-1], self.change["ratio"].iloc[-1]
        ends = [*self.cpue.index[: self.window], *self.cpue.index[-self.window :]]
        return (
            f"The summed CPUE in the data ends at {percent(total)} of its start, and single species end between "
            f"{percent(each.min())} and {percent(each.max())}.{qualification(self.review, ends)}"
        )


def _long_to_wide(frame: pd.DataFrame, ids: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame, np.ndarray]:
    """The haul of each row, and the hauls' catches by species and their efforts.

    Rows are of one haul if they share their year, their effort and all their `ids`.
    """
    limits.at_most(frame["species"].nunique(), limits.SPECIES, "species", "Merge rare ones.")
    sums = frame.groupby(["year", "species"], observed=True)[["effort"]].sum().unstack()
    if (
        uneven := ~(sums["effort"].min(axis="columns", skipna=False) >= 0.999 * sums["effort"].max(axis="columns"))
    ).any():
        raise InputError(
            f"The species have different total effort in {spans(sums.index[uneven])}, so rows of zero catch "
            "are probably "
            "missing. Add them, or give each species a column and list these under `catches`."
        )
    keys = ids.assign(year=frame["year"], effort=frame["effort"])
    haul = keys.groupby(list(keys), observed=True, dropna=False, sort=False).ngroup().to_numpy()
    catch = frame["catch"].groupby([haul, frame["species"]], observed=True).sum().unstack(fill_value=0.0)
    return haul, catch.rename(columns=str), np.bincount(haul, frame["effort"]) / catch.shape[1]


def _intervals(catch: pd.DataFrame, effort: np.ndarray, years: pd.Index, units: Units) -> pd.DataFrame:
    """A row for each year and each column of catch."""
    rates = {name: ratio_of_sums(column.to_numpy(), effort, units).set_axis(years) for name, column in catch.items()}
    table = pd.concat(rates, names=["species", "year"]).swaplevel().reset_index()
    table = table.assign(n=np.tile(np.bincount(units.group[units.of_record]), len(rates)))
    columns = ["year", "species", "estimate", "se", "lower", "upper", "n"]
    columns += ["upper_50"] if table["upper_50"].notna().any() else []
    return table[columns].sort_values("year", kind="stable", ignore_index=True)


def species_cpue(frame: Any = None, catches: Sequence[str] = (), **keys: Any) -> SpeciesCpue:
    """Each species' nominal CPUE beside that of their sum, with 95% intervals.

    Parameters
    ----------
    frame : records, a DataFrame or a file, with columns year and effort.
    catches : the column of each species. Without them, give columns species and catch.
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
    catches = call.settings.catches
    columns = [Column(name, "amount", catch=True) for name in catches] or [Column("species", "label"), CATCH]
    records = call.select(YEAR, EFFORT, *columns)
    given = records.frame
    if catches:
        used = records.usable(given, ["year"], ["effort", *catches], ["effort"])
        ids = clusters.identifiers(call, used.index).assign(year=used["year"])
        haul, catch, effort = np.arange(len(used)), used[list(catches)], used["effort"].to_numpy()
    else:
        used = records.usable(given, ["year", "species"], ["catch", "effort"], ["effort"])
        ids = clusters.identifiers(call, used.index).assign(year=used["year"])
        haul, catch, effort = _long_to_wide(used, ids)
        ids = ids[~pd.Index(haul).duplicated()]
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
    first, last = both.head(window).mean(), both.tail(window).mean()
    change = pd.DataFrame({"first": first, "last": last, "ratio": last / first.where(first > 0)})
    change = change.assign(share_first=first / first.iloc[-1], share_last=last / last.iloc[-1]).rename_axis("species")
    if catches:
        used, given = (
            table.assign(catch=table[list(catches)].sum(axis="columns", skipna=False)) for table in (used, given)
        )
    cluster = haul if sampled.codes is None else sampled.codes[haul]
    of_recording = nominal.review(used, given, catches or ["catch"], cluster)
    review = (*records.checks, *of_recording, *_recorded(cpue, window), sampled.check)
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
    """A species that leaps from nothing to a fair share of the catch, or back, was probably not recorded."""
    share = cpue.div(cpue.sum(axis="columns").where(lambda total: total > 0), axis="index").fillna(0)
    absent = share == 0
    leaps = (absent != absent.shift(fill_value=False)).iloc[1:] & (np.abs(share.diff()).iloc[1:] > 0.05)
    if not len(names := cpue.columns[leaps.any() & (absent.head(window).any() | absent.tail(window).any())]):
        yield RECORDED.passed("No species leaps between none and over 5% of the catch at either end of the series.")
        return
    years = cpue.index[absent[names].any(axis="columns")]
    yield RECORDED.flagged(
        f"{listing(names)} has no catch in {spans(years)}, but over 5% of it in the year beside.", years
    )
