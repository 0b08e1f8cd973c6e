"""Design-based numbers at length and at age. Each class is a survey index of its own, with bootstrap standard
errors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import count, percent
from cpue_helpers.methods.common.composition import checks
from cpue_helpers.methods.common.composition.catches import RaisedCatches, YearOfCatches

from . import cohorts
from .conversion import Conversion
from .totals import Comparable, common_strata

AT_ONCE = 2_000_000  # replicates times hauls or classes, which bounds the memory


@dataclass(frozen=True, eq=False)
class Numbers:
    """By year and class, `length` or `age`: the `table` of totals, and the same `by_sex` if the fish were sexed.

    `sample_size` is each year's input sample size. `covariance` is the covariance among the logs of each year's ages.
    """

    table: pd.DataFrame
    by_sex: pd.DataFrame | None
    sample_size: pd.Series
    covariance: pd.DataFrame | None = None

    def without(self, years: tuple[int, ...]) -> "Numbers":
        def kept(table: pd.DataFrame | None) -> pd.DataFrame | None:
            return None if table is None else table[~table["year"].isin(years)]

        table = self.table[~self.table["year"].isin(years)]
        return replace(self, table=table, by_sex=kept(self.by_sex), covariance=kept(self.covariance))


@dataclass(frozen=True, eq=False)
class Composition:
    """A survey's `numbers` by "length" and any by "age"; and the same as they are `comparable` between years."""

    numbers: dict[str, Numbers]
    comparable: dict[str, Numbers]
    sampling: pd.DataFrame
    key: pd.DataFrame | None
    consistency: pd.DataFrame | None
    review: list[Check]
    unit: str
    step: str
    sexes: dict[str, str]
    plus_group: int | None
    note: str  # on the years or strata that the comparable numbers lack

    @property
    def description(self) -> str:
        sums = self.sampling.sum()
        text = (
            f"{sums['measured']:,.0f} fish were measured in {count(int(sums['hauls_measured']), 'haul')}, and raised "
            f"to the {sums['raised']:,.0f} that those hauls caught."
        )
        if sums["borrowed"]:
            share = percent(sums["borrowed"] / (sums["borrowed"] + sums["raised"]))
            text += f" Another {sums['borrowed']:,.0f} ({share}) were in hauls without lengths."
        text += f" {sums['aged']:,.0f} fish were aged." if "aged" in sums else ""
        lost = [
            f"{sums[key]:,.0f} in the table of {key.split('_')[0]}"
            for key in sums.filter(like="left_out").index
            if sums[key]
        ]
        return f"{text} Fish that were left out: {' and '.join(lost)}." if lost else text

    @property
    def last_age(self) -> str:
        last = self.numbers["age"].table["age"].max()
        if self.plus_group is None:
            return f"The last age, {last}, is not a plus group: it is the oldest that was read."
        return f"The last age, {last}, is a plus group: it holds all older fish too."


@dataclass(frozen=True, eq=False)
class SurveyDesign:
    """For each haul: its stratum's row of strata.csv, its `weight` in the total, and any `level` of a conversion."""

    hauls: pd.DataFrame
    conversion: Conversion | None

    @classmethod
    def of(cls, used: pd.DataFrame, strata: pd.DataFrame, conversion: Conversion | None) -> "SurveyDesign":
        strata = strata.assign(is_common=strata.index.isin(common_strata(strata).index), code=range(len(strata)))
        hauls = used[["year", "stratum", "effort"]].merge(strata, how="left")
        hauls["weight"] = hauls["area"] / hauls["n"] / hauls["effort"]
        return cls(hauls.assign(level=conversion.level(used) if conversion else 0), conversion)

    def replicates(self, rows: np.ndarray, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """For n replicates of some hauls, the factor on each one's weight, and how often it is in the sample.

        n - 1 hauls are drawn from a stratum's n. A single haul varies as its stratum's variance says.
        """
        hauls = self.hauls.iloc[rows]
        order = np.argsort(hauls["code"].to_numpy(), kind="stable")
        _, first, sizes = np.unique(hauls["code"].to_numpy()[order], return_index=True, return_counts=True)
        picks = np.repeat(first, sizes - 1) + (rng.random((n, (sizes - 1).sum())) * np.repeat(sizes, sizes - 1)).astype(
            int
        )
        places = order[picks] + len(rows) * np.arange(n)[:, None]
        times, size = np.bincount(places.ravel(), minlength=n * len(rows)).reshape(n, -1), hauls["n"].to_numpy()
        drawn = np.where(size > 1, times * size / np.maximum(size - 1, 1), 1)
        finite = np.sqrt(1 - (hauls["n"] / hauls["units"]).fillna(0).to_numpy())
        drawn = drawn if (finite == 1).all() else 1 + finite * (drawn - 1)
        factor = drawn.copy()
        single = np.flatnonzero((size == 1) & (hauls["mean_density"] > 0) & (hauls["variance"] != 0))
        squared_cv = (hauls["variance"] / hauls["total"] ** 2).to_numpy()[single]
        factor[:, single] = rng.gamma(1 / squared_cv, squared_cv, (n, len(single)))
        if self.conversion:
            errors = rng.multivariate_normal(np.zeros(len(self.conversion.factors)), self.conversion.covariance, n)
            factor *= np.exp(errors - np.diag(self.conversion.covariance) / 2)[:, hauls["level"]]
        return factor, drawn


def estimate(
    catches: RaisedCatches, design: SurveyDesign, index: pd.DataFrame, series: Comparable, replicates: int, seed: int
) -> Composition:
    """The numbers at length and at age. `index` has the survey's totals, and `series` the ones that can be compared."""
    years, weights = list(catches.years()), design.hauls["weight"].to_numpy()
    sampling = checks.account(catches, years, weights)
    review = list(checks.review(catches, sampling))

    def numbers_for(weights: np.ndarray, totals: pd.DataFrame) -> dict[str, Numbers]:
        found: dict[str, dict[int, dict[str, np.ndarray]]] = {"length": {}, "age": {}}
        for year in years:
            rng = np.random.default_rng([seed, year.year])  # So a year's errors stay as they are when one is added.
            for name, values in _replicated(year, design, weights[year.rows], replicates, rng).items():
                found[name][year.year] = _summary(values, name == "age")
        by_year, fish = totals.set_index("year"), sampling.set_index("year")
        return {
            name: _numbers(name, own, catches, by_year, fish["measured" if name == "length" else "aged"])
            for name, own in found.items()
            if own
        }

    numbers = numbers_for(weights, index)
    if series.is_common:
        comparable = numbers_for(weights * design.hauls["is_common"].to_numpy(), series.table)
    else:
        comparable = {name: each.without(series.short) for name, each in numbers.items()}
    for name, each in numbers.items():
        sampling[f"sample_size_{name}s"] = sampling["year"].map(each.sample_size)
    key = consistency = None
    if "age" in numbers:
        key = pd.concat([table for year in years for table in _keys(year)], ignore_index=True)
        consistency = cohorts.consistency(comparable["age"].table, catches.plus_group)
        review.append(cohorts.review(consistency))
    classes = catches.classes
    described = classes.unit, classes.in_words(classes.step), catches.sexes, catches.plus_group
    return Composition(numbers, comparable, sampling, key, consistency, review, *described, series.note)


def _totals(
    year: YearOfCatches, weights: np.ndarray, drawn: np.ndarray, aged: np.ndarray | None
) -> dict[str, np.ndarray]:
    """Numbers by replicate, sex and class, given the replicates' weights of hauls and counts of `aged` fish."""
    catches, shape = year.catches, (len(weights), len(year.catches.sexes))
    at_length, at_age = np.zeros((*shape, catches.classes.n)), np.zeros((*shape, len(catches.ages)))
    for group, numbers in year.at_length(weights, drawn):
        at_length += numbers
        for sex in np.flatnonzero(numbers.any(axis=(0, 2))):
            if year.key and aged is not None:
                at_age[:, sex] += year.key.applied(year.key_of(group, int(sex)), catches.for_key(numbers[:, sex]), aged)
    return {"length": at_length} | ({"age": at_age} if year.has_ages else {})


def _replicated(
    year: YearOfCatches, design: SurveyDesign, weights: np.ndarray, replicates: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The estimate, followed by its replicates."""
    key = year.key
    parts = [_totals(year, weights[None], np.ones((1, len(weights))), key.cells["count"][None] if key else None)]
    most = max(AT_ONCE // max(len(weights), len(key.cells["count"]) if key else 0), 1)
    of_hauls, of_ages = rng.spawn(2)  # The errors at length do not depend on whether ages are given.
    for done in range(0, replicates, most):
        factor, drawn = design.replicates(year.rows, min(most, replicates - done), of_hauls)
        parts.append(_totals(year, weights * factor, drawn, key.resampled(drawn, year.rows, of_ages) if key else None))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _summary(values: np.ndarray, with_covariance: bool) -> dict[str, np.ndarray]:
    """The totals, CVs and input sample size, from an estimate and its replicates by sex and class. The first row of
    `total` and `cv` is for all sexes."""
    whole = values.sum(axis=1)
    values = np.concatenate([whole[:, None], values], axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        found = {"total": values[0], "cv": np.where(values[0] > 0, values[1:].std(axis=0, ddof=1) / values[0], np.nan)}
        shares = whole / whole.sum(axis=1, keepdims=True)
        errors = ((shares[1:] - shares[0]) ** 2).sum(axis=1)[whole[1:].any(axis=1)]
        found["sample_size"] = shares[0] @ (1 - shares[0]) * len(errors) / errors.sum()  # the harmonic mean
        if with_covariance:
            se = np.sqrt(np.log1p(found["cv"][0] ** 2))
            found["covariance"] = np.nan_to_num(np.corrcoef(whole[1:].T)) * np.outer(se, se)
    return found


def _numbers(
    name: str, years: dict[int, dict[str, np.ndarray]], catches: RaisedCatches, totals: pd.DataFrame, fish: pd.Series
) -> Numbers:
    classes, sexes = catches.classes.bounds if name == "length" else catches.ages, list(catches.sexes.values())
    total, cv = (np.array([each[part] for each in years.values()]) for part in ("total", "cv"))
    se = np.sqrt(np.log1p(cv**2))
    t = special.stdtrit(totals["df"][list(years)].clip(lower=2).to_numpy(), 0.975)[:, None, None]
    with np.errstate(invalid="ignore"):
        proportion = total / total[:, :1].sum(axis=2, keepdims=True)
    # A sample that misses the few large hauls gets both a low total and a low CV, so the upper limit reaches further.
    columns = {"total": total, "cv": cv, "lower": total * np.exp(-t * se), "upper": total * np.exp(t * se + se**2)}
    columns |= {"proportion": proportion, "se_log": se}
    rows = pd.MultiIndex.from_product([list(years), range(len(sexes) + 1), classes], names=["year", "sex", name])
    both = pd.DataFrame({key: values.ravel() for key, values in columns.items()}, rows).reset_index()
    by_sex = both[(both["sex"] > 0) & (both.groupby("sex")["total"].transform("sum") > 0)].reset_index(drop=True)
    by_sex["sex"] = np.array(sexes)[by_sex["sex"] - 1]
    size = pd.Series({year: float(each["sample_size"]) for year, each in years.items()})
    covariance = None
    if name == "age":
        rows = pd.MultiIndex.from_product([list(years), classes], names=["year", "age"])
        covariance = pd.DataFrame(np.vstack([each["covariance"] for each in years.values()]), rows, classes)
        covariance = covariance.reset_index()
    table = both[both["sex"] == 0].drop(columns="sex").reset_index(drop=True)
    return Numbers(table, by_sex if sexes[1:] else None, np.fmin(size, fish[size.index]), covariance)


def _keys(year: YearOfCatches) -> Iterator[pd.DataFrame]:
    """The shares of each key that was used, for the lengths that it was used on, with the fish `aged` behind them."""
    catches, key = year.catches, year.key
    ones = np.ones((1, len(year.rows)))
    for group, numbers in year.at_length(ones, ones):
        for sex, caught in enumerate(catches.for_key(numbers[0])):
            if key is None or not caught.any():
                continue
            own = year.key_of(group, sex)
            aged = key.counts(own.cells)
            length, age = np.nonzero((own.shares > 1e-6) & ((caught > 0) | aged.any(axis=1))[:, None])
            labels = {name: column.get(group) for name, column in catches.groups.items()}
            labels |= {"sex": list(catches.sexes.values())[sex]} if len(catches.sexes) > 1 else {}
            values = {"length": key.lengths[length], "age": catches.ages[age], "share": own.shares[length, age]}
            yield pd.DataFrame({"year": year.year, **labels, **values, "aged": aged[length, age]})
