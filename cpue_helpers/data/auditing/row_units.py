"""What does one row stand for? Several may share one catch, one effort or one station."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import count, listing, spans
from cpue_helpers.core.words import in_prose
from cpue_helpers.data.preparing.merging import IS_DUPLICATE, RECORD, first_rows, groups_of

from .table import SYMPTOMS, AuditedTable, Grouped, elasticity, setting

CATCH_REPEATED = Check(
    "catch repeated",
    "Each catch is recorded in only one row.",
    explains=(*SYMPTOMS, "hauls repeated", "hauls added together"),
)
EFFORT_REPEATED = Check("effort repeated", "Each row has its own effort.", explains=SYMPTOMS)
EFFORT_ON_ONE_ROW = Check(
    "effort on one row",
    "A row without effort does not share the effort of another row.",
    explains=(*SYMPTOMS, "rows lost"),
)
STATIONS = Check("rows not independent", "Each row is an independent sample.", affects="interval")
NEARLY_ALL = 0.9
MOST_PARTS = 12  # sexes or categories of size
FEWEST = 5  # groups
BY_CHANCE = 1e-6  # Many columns are tried, so the evidence must be strong.


def _equal(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Whether each group has several rows, all with one value above zero."""
    first = values[first_rows(group)]
    return (np.bincount(group) > 1) & (first > 0) & (np.bincount(group, values != first[group]) == 0)


def _repeating(values: np.ndarray, group: np.ndarray, year: np.ndarray, block: np.ndarray) -> np.ndarray:
    """The groups that repeat a value, in the years in which nearly all do, if that is beyond chance; else none.

    The chance is that with which two groups of one `block` share a value, as they do if efforts are round.
    """
    first = first_rows(group)
    equal, year = _equal(values, group), year[first] + 1
    several = (np.bincount(group) > 1) & (np.bincount(group, values > 0) > 0)
    if equal.sum() < NEARLY_ALL * several.sum():
        n = np.bincount(year, several)
        equal &= ((n >= FEWEST) & (np.bincount(year, equal) >= NEARLY_ALL * n))[year]
    if equal.sum() < FEWEST:
        return np.zeros_like(equal)
    known = first[(values[first] > 0) & np.isin(year, year[equal])]
    alike, pairs = (np.bincount(groups_of(each)) for each in ([block[known], values[known]], [block[known]]))
    chance = (alike @ (alike - 1) + 2) / (pairs @ (pairs - 1) + 2)
    return equal & (chance < 0.5 and chance ** equal.sum() < BY_CHANCE)


def _repeats(table: AuditedTable, values: np.ndarray, each: Grouped) -> np.ndarray:
    """The groups of one grouping that repeat a value; none if its column is only another measure of that value."""
    own, year = values[each.rows], table.year[each.rows]
    block = year
    if table.vessel and table.vessel != each.by[0]:
        block = year + len(table.years) * pd.factorize(table.frame[table.vessel].array[each.rows])[0]
    found = _repeating(own, each.group, year, block)
    return found & (not found.any() or not _follows(table, each, own))


def _follows(table: AuditedTable, each: Grouped, values: np.ndarray) -> bool:
    """Whether the column that makes some groups rises or falls with some values."""
    if not table.is_number(each.by[0]):
        return False
    ranks = pd.DataFrame({"key": table.numbers(each.by[0])[each.rows], "value": values}).dropna().rank()
    return bool(abs(ranks["key"].corr(ranks["value"])) > 0.7)


def _best(table: AuditedTable, values: np.ndarray) -> list[tuple[Grouped, np.ndarray]]:
    """The groupings that repeat a value, with those groups. First come those that cover most rows, then labels."""
    found = [(each, equal) for each in table.groupings if (equal := _repeats(table, values, each)).any()]

    def rank(one: tuple[Grouped, np.ndarray]) -> tuple[Any, ...]:
        each, equal = one
        surplus = (np.bincount(each.group) - 1) @ equal / len(each.rows)
        return -round(surplus, 2), *_preference(table, each)

    return sorted(found, key=rank)


def _preference(table: AuditedTable, each: Grouped) -> tuple[Any, ...]:
    """Among columns that make the same groups: a haul's or trip's id, then another label, then the most levels."""
    name = each.by[0]
    role = table.roles.role_of(name)
    return role not in ("haul", "trip"), bool(role) or table.is_measured(name), len(each.by), -table.levels(name), name


def _unit(table: AuditedTable, by: list[str]) -> str:
    return in_prose(table.named(name) for name in by if name != table.vessel or len(by) == 1)


def _merging(table: AuditedTable, by: list[str], once: list[str]) -> dict[str, Any]:
    keys = {"by": [table.key(name) for name in by], "once": once, "sum": [c for c in table.catches if c != "catch"]}
    return {"merge_rows": {key: names for key, names in keys.items() if names}}


def _when(table: AuditedTable, rows: np.ndarray) -> str:
    """The years of some rows, if they are not all."""
    years = np.unique(table.year[rows])
    return f" in {spans(table.years[years])}" if len(years) < len(table.years) else ""


def _growth(table: AuditedTable, values: np.ndarray, each: Grouped) -> tuple[float, float]:
    """The power of a group's count of rows to which the mean of its `values` is proportional, and its error."""
    first, size = each.rows[first_rows(each.group)], np.bincount(each.group)
    mean = np.bincount(each.group, values[each.rows]) / size
    if (known := np.isfinite(mean) & (mean >= 0)).sum() < 2 * FEWEST:
        return np.nan, np.inf
    mean = np.minimum(mean, np.quantile(mean[known & (mean > 0)], 0.98) if mean[known].any() else 0)
    within = elasticity(mean[known], size[known], table.cells(first[known]))
    if within[1] < 0.35:
        return within
    return elasticity(mean[known], size[known], table.cells(first[known], by_year=False))


def repeated_catch(table: AuditedTable) -> Iterator[Check]:
    """A haul's catch on each of its length rows, or a trip's on each of its hauls."""
    yield from _in_summed_rows(table)
    for each, _ in _best(table, table.catch)[:1]:
        whole = table.grouped(each.by)
        equal, size = _equal(table.catch, whole.group), np.bincount(whole.group)
        has_one_effort = _equal(table.effort, whole.group)[equal].mean() >= NEARLY_ALL
        once = [*table.catches, *(["effort"] if has_one_effort and "effort" in table.frame else [])]
        keys, rows = _merging(table, each.by, once), equal[whole.group]
        keys["merge_rows"].pop("sum", None)
        evidence = _evidence(table, whole, equal, in_prose(map(table.named, table.catches)))
        check = replace(CATCH_REPEATED, remedy=f"If it is the total of those rows, count it once with {setting(keys)}.")
        share = np.where(rows, 1 / size[whole.group], 1)
        if has_one_effort:
            yield table.judged(check.fixed_by(*table.unless_merged(keys)), evidence, weight=share)
        elif (growth := _growth(table, table.catch / table.effort, each))[0] - 2 * growth[1] > 0:
            yield table.judged(check.fixed_by(*table.unless_merged(keys)), evidence, catch=table.catch * share)
        else:
            shared = f" If it was divided equally among them, set {setting(_merging(table, each.by, []))}."
            yield table.judged(replace(check, remedy=check.remedy + shared), evidence, catch=table.catch * share)


def _evidence(table: AuditedTable, whole: Grouped, equal: np.ndarray, name: str) -> str:
    differing = listing(map(table.named, table.differing(whole)), 3)
    return (
        f"Rows that share their {_unit(table, whole.by)} repeat the same {name}: {equal[whole.group].sum():,} rows in "
        f"{count(int(equal.sum()), 'group')}{_when(table, equal[whole.group])}."
    ) + (f" They differ in {differing}." if differing else "")


def _in_summed_rows(table: AuditedTable) -> Iterator[Check]:
    """Among the rows that were added up to give each haul's catch. Each sex or size may have a weight of its own."""
    if (rows := table.records.summed) is None or table.records.origin.recipe.merge_rows:
        return
    rows = rows[rows[RECORD].isin(table.frame.index)]
    if rows.empty or rows[IS_DUPLICATE].mean() > 0.3:
        return
    at, catch = table.frame.index.get_indexer(rows[RECORD]), rows["catch"].to_numpy(float)
    parts = [name for name in rows if name not in (RECORD, IS_DUPLICATE, "catch", "species")]
    parts = sorted(
        (name for name in parts if rows[name].nunique() <= MOST_PARTS), key=lambda name: rows[name].nunique()
    )
    for by in [[], *([name] for name in parts)]:
        part = groups_of([np.zeros(len(at)), *map(rows.get, by)])
        group = groups_of([at, *(rows[name] for name in (*by, *rows.filter(["species"])))])
        if (equal := _repeating(catch, group, table.year[at], part)).any():
            break
    else:
        return
    size = np.bincount(group)
    surplus = np.bincount(at, np.where(equal[group], catch * (1 - 1 / size[group]), 0), len(table))
    hauls = ["haul", *map(table.key, by)]
    if not table.records.origin.zeros_restored:  # A survey sums them, and takes their effort once.
        hauls += [table.key(name) for name in (table.vessel, table.area) if name]
    once = ["catch"] if table.records.origin.zeros_restored else ["catch", *table.records.frame.filter(["effort"])]
    keys = {"merge_rows": {"by": hauls, "once": once}}
    evidence = (
        f"The rows of a haul repeat the same {table.named('catch')}, which was added up: "
        f"{equal[group].sum():,} rows in {count(len(set(at[equal[group]])), 'haul')}{_when(table, surplus > 0)}."
    )
    check = replace(CATCH_REPEATED, remedy=f"If it is the haul's total, count it once with {setting(keys)}.")
    is_of_all = (equal | (size == 1) | (np.bincount(group, catch) == 0)).all()
    fixes = table.unless_merged(keys) if is_of_all else ()
    yield table.judged(check.fixed_by(*fixes), evidence, catch=np.maximum(table.catch - surplus, 0))


def repeated_effort(table: AuditedTable) -> Iterator[Check]:
    """A trip's effort repeated on each of its sales. The more rows a trip then has, the lower their catch rates."""
    doubts = []
    for each, equal in _best(table, table.effort) if table.is_number("effort") else ():
        if _equal(table.catch[each.rows], each.group)[equal].mean() >= NEARLY_ALL:
            continue
        power, se = _growth(table, table.catch / table.effort, each)
        is_one_haul = each.by[0] == table.haul or any(
            table.roles.has(name, "part of a haul") for name in table.differing(each)
        )
        is_one_haul &= table.haul not in table.differing(each)
        is_shared = power < -0.5 and power + 3.5 * se < 0
        is_unclear = not se < 0.35 and table.roles.role_of(each.by[0]) == "trip" and not table.haul
        if not (is_one_haul or is_shared or is_unclear):
            continue
        whole, keys = table.grouped(each.by), _merging(table, each.by, ["effort"])
        equal = _equal(table.effort, whole.group)
        evidence = _evidence(table, whole, equal, table.named("effort"))
        check = replace(
            EFFORT_REPEATED, remedy=f"If it is the total of those rows, count it once with {setting(keys)}."
        )
        if not (is_one_haul or is_shared):
            doubts.append(
                check.noted(f"{evidence} The catches cannot show whether that is each row's effort or their total.")
            )
            continue
        evidence += " The more rows there are, the less each has caught." if is_shared else ""
        effort = table.effort / np.where(equal, np.bincount(whole.group), 1)[whole.group]
        yield table.judged(check.fixed_by(*table.unless_merged(keys)), evidence, effort=effort)
        return
    yield from doubts[:1]


def effort_on_one_row(table: AuditedTable) -> Iterator[Check]:
    """A trip's effort in its first row alone, so that the catches in its other rows are left out."""
    lost = (table.catch > 0) & (np.isnan(table.effort) | (table.effort == 0))
    if lost.sum() < FEWEST:
        return
    for each in sorted(table.groupings, key=lambda each: _preference(table, each)):
        several = np.bincount(each.group) > 1
        one = several & (np.bincount(each.group, table.effort[each.rows] > 0) == 1)
        is_covered = one[each.group][lost[each.rows]].mean() >= NEARLY_ALL
        if one.sum() >= max(2 * FEWEST, NEARLY_ALL * several.sum()) and is_covered:
            group, keys = table.grouped(each.by).group, _merging(table, each.by, ["effort"])
            evidence = (
                f"Of the rows that share their {_unit(table, each.by)}, only one has {table.named('effort')}. The "
                f"other {count(int(lost.sum()), 'row')} have catches, which are left out."
            )
            check = replace(EFFORT_ON_ONE_ROW, remedy=f"If it is the total effort of those rows, set {setting(keys)}.")
            catch = np.bincount(group, np.nan_to_num(table.catch))[group]
            yield table.judged(check.fixed_by(*table.unless_merged(keys)), evidence, catch=catch)
            return


def stations(table: AuditedTable) -> Iterator[Check]:
    """Several nets or drags of one station: small groups within an area, whose catch rates are alike."""
    found = []
    groupings = [each for each in table.groupings if not table.area or table.area in each.by]
    if table.is_number("effort") and table is table.sample:  # Where no column names the stations, their effort may.
        groupings.append(table.grouped(list(filter(None, ["effort", table.area]))))
    for each in groupings:
        rows = each.rows[table.usable[each.rows]]
        each = Grouped(each.by, rows, pd.factorize(each.group[table.usable[each.rows]])[0])
        if len(rows) and _is_like_stations(table, each) and not _follows(table, each, table.catch[rows]):
            correlation, effect, p = _correlation(table, each)
            if correlation > 0.3 and effect > 1.25 and p < 100 * BY_CHANCE and not _is_covariate(table, each):
                found.append((effect, correlation, each))
    if not found:
        return
    found = [one for one in found if one[0] > 0.8 * max(one[0] for one in found)]
    effect, correlation, each = min(found, key=lambda one: (one[2].by[0] == "effort", _preference(table, one[2])))
    keys, size = _merging(table, each.by, []), np.bincount(each.group)
    evidence = (
        f"Rows that share their {_unit(table, each.by)} come in groups of about {np.median(size[size > 1]):.0f}, like "
        f"the nets of one station, and their catch rates are correlated ({correlation:.2f}). If treated as "
        "independent, "
        f"they give standard errors that are {1 - effect**-0.5:.0%} too small."
    )
    check = replace(STATIONS, remedy=f"Sum each station's catches and efforts with {setting(keys)}.")
    yield check.fixed_by(*(table.unless_merged(keys) if each.by[0] != "effort" else ())).flagged(evidence)


def _is_like_stations(table: AuditedTable, each: Grouped) -> bool:
    """Whether groups are by design: of one size, of one effort, or named by an id. Equal depths meet by chance."""
    name, size = each.by[0], np.bincount(each.group)
    role = table.roles.role_of(name)
    if (size > 1).sum() < 2 * FEWEST or np.mean(size[each.group] > 1) < 0.3 or size.mean() > 12:
        return False
    if role in ("vessel", "trip", "month", "quarter", "season") or table.levels(name) < 4 or name in table.apart:
        return False
    if name != "effort" and _repeats(table, table.effort, each).any():
        return True
    if name == "date":
        return False
    if np.bincount(size)[2:].max() >= 0.7 * len(size):
        return True
    values = table.frame[name].iloc[each.rows]
    by_year = values.groupby(table.year[each.rows])
    is_serial = not table.is_number(name) or (by_year.nunique() / (by_year.max() - by_year.min() + 1)).median() > 0.9
    in_one_area = by_year.nunique().sum() >= NEARLY_ALL * len(size)
    return bool(not table.is_measured(name) and is_serial and in_one_area and by_year.nunique().median() >= 10)


def _is_covariate(table: AuditedTable, each: Grouped) -> bool:
    """Whether rows with nearly the same number are as alike as those with the same, as with a depth or an hour."""
    if not table.is_number(each.by[0]) or table.is_measured(each.by[0]):
        return False
    correlation, _, p = _correlation(table, each, table.numbers(each.by[0])[each.rows] // 3)
    return p < 1 and correlation < 0.15


def _correlation(table: AuditedTable, each: Grouped, band: np.ndarray | None = None) -> tuple[float, float, float]:
    """The correlation of rates within a group, the design effect and its p value, by an analysis of variance."""
    cell, size = table.cells(each.rows, [table.vessel]), np.bincount(each.group)
    cell = cell if band is None else groups_of([cell, band])
    rate = (table.catch / table.effort)[each.rows]
    mean = (np.bincount(cell, rate) / np.bincount(cell))[cell]
    root, caught = np.sqrt(np.nan_to_num(rate / mean)), mean > 0
    root -= (np.bincount(cell, root) / np.bincount(cell))[cell]
    n, groups, cells = caught.sum(), len(set(each.group[caught])), len(set(cell[caught]))
    if min(groups - cells, n - groups) < FEWEST:
        return 0.0, 1.0, 1.0
    squares = np.bincount(each.group, root) ** 2 @ (1 / size)
    between, within = squares / (groups - cells), max((root @ root - squares) / (n - groups), 1e-12)
    component = (
        (between - within) * (groups - cells) / (n - np.sum((size[each.group] / np.bincount(cell)[cell])[caught]))
    )
    correlation = component / (component + within)
    effect = 1 + (size[each.group].mean() - 1) * correlation
    return correlation, effect, float(special.fdtrc(groups - cells, n - groups, between / within))
