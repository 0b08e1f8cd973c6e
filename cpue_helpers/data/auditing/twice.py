"""Is anything there twice? A row, a year, or a subtotal beside its parts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy
from scipy import sparse, special

from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import count, listing, spans
from cpue_helpers.core.fixes import Fix
from cpue_helpers.core.tables import row_numbers
from cpue_helpers.core.words import in_prose
from cpue_helpers.data.preparing.merging import IS_DUPLICATE, RECORD, groups_of
from cpue_helpers.data.reading import layout

from . import species
from .table import SAMPLE, SYMPTOMS, AuditedTable, Grouped, scattered, setting

REPEATED = Check(
    "rows repeated",
    "No record was entered twice.",
    "If they were entered twice, set `read: {duplicates: drop}`; if they are separate records, set it to `keep`.",
    fixes=(Fix({"read": {"duplicates": "drop"}}),),
    explains=("step in catch", "hauls repeated", "hauls added together"),
)
ALIKE = Check(
    "records repeated",
    REPEATED.assumption,
    "If they were entered twice, leave one set out with `where`; if not, set `read: {duplicates: keep}`.",
    explains=REPEATED.explains,
)
COPIED = Check(
    "year copied", "No year's records are a copy of another year's.", affects="year", explains=("step in catch",)
)
SUBTOTAL = Check("subtotal", "No catch is also part of another.", explains=SYMPTOMS)
MOST_LEVELS = 200  # of a label that may hold a subtotal
_DROP = 1e-6  # the p value below which repeats are beyond chance


def repeated_rows(table: AuditedTable) -> Iterator[Check]:
    """Rows that are the same in every column; or in all that was measured, though their ids differ."""
    origin = table.records.origin
    if origin.recipe.read.duplicates == "keep":
        return
    yield from _among_summed_rows(table)
    may_repeat = origin.duplicates != 0 and not origin.zeros_restored
    twice = layout.duplicated(table.frame.drop(columns="file", errors="ignore")) if may_repeat else np.zeros(0, bool)
    if twice.any() and (_are_whole_hauls(table, twice) or _exceed_chance(table, ["effort", *table.others], twice)):
        evidence = f"{count(int(twice.sum()), 'row')} repeat an earlier one in every column, too often to be chance"
        yield table.judged(REPEATED, f"{evidence} ({row_numbers(table.frame.index[twice], 4)}).", weight=~twice)
    elif not twice.any() and _exceed_chance(table, _measured(table)):
        same = pd.factorize(scattered(_fingerprints(table, _measured(table)), table.year))[0]
        twice = pd.Index(same).duplicated() & (table.catch > 0)
        rows, alike = np.flatnonzero(np.isin(same, same[twice])), [*table.catches, *_measured(table)][:5]
        differing = listing(map(table.named, table.differing(Grouped([], rows, pd.factorize(same[rows])[0]))), 3)
        evidence = (
            f"{count(int(twice.sum()), 'row')} repeat the {in_prose(map(table.named, alike))} "
            f"of another in their year, too often to be chance ({row_numbers(table.frame.index[twice], 4)})."
        ) + (f" They differ in {differing}." if differing else "")
        yield table.judged(ALIKE, evidence, weight=~twice)


def _among_summed_rows(table: AuditedTable) -> Iterator[Check]:
    """Duplicates among the rows that were summed into hauls. Two fish may weigh the same; two catches seldom do."""
    if (rows := table.records.summed) is None or not rows[IS_DUPLICATE].any():
        return
    rows = rows[rows[RECORD].isin(table.frame.index) & (rows["catch"] > 0)]
    at, twice = table.frame.index.get_indexer(rows[RECORD]), rows[IS_DUPLICATE].to_numpy(bool)
    if not twice.any():
        return
    if len(rows.columns.difference([RECORD, IS_DUPLICATE, "catch", "species"])):  # The rows are parts of hauls.
        twice = twice & _doubled(groups_of([at, *map(rows.get, rows.filter(["species"]))]), twice)
    elif (rows["catch"] == 1).all():  # A row is one fish.
        return
    if twice.any():
        evidence = (
            f"{count(int(twice.sum()), 'row')} repeat another of the same haul exactly, and were added to its catch "
            f"({row_numbers(rows.index[twice], 4)})."
        )
        surplus = np.bincount(at[twice], rows["catch"][twice], len(table))
        yield table.judged(REPEATED, evidence, catch=np.maximum(table.catch - surplus, 0))


def _doubled(group: np.ndarray, twice: np.ndarray) -> np.ndarray:
    """The rows of groups that are there twice as a whole, if such groups hold most of the repeated rows."""
    distinct, repeats = np.bincount(group, ~twice), np.bincount(group, twice)
    whole = ((distinct > 0) & (repeats > 0) & (repeats % np.maximum(distinct, 1) == 0))[group]
    is_clear = (whole & twice & (distinct[group] > 2)).sum() > 0.6 * (twice & (distinct[group] > 2)).sum()
    return whole & (is_clear or (distinct.max() <= 2 and (whole & twice).sum() > 0.9 * twice.sum()))


def _are_whole_hauls(table: AuditedTable, twice: np.ndarray) -> bool:
    """Whether rows with the same haul's id are repeats of the haul, and not its fish."""
    if not table.haul or table.frame[table.haul][twice].isna().any():
        return False
    return bool(_doubled(table.grouped(list(filter(None, [table.haul, table.area]))).group, twice)[twice].mean() > 0.5)


def _measured(table: AuditedTable) -> list[str]:
    return [*table.frame.filter(["effort"]), *filter(table.is_measured, table.others)]


def _fingerprints(table: AuditedTable, names: list[str], rows: slice | np.ndarray = slice(None)) -> np.ndarray:
    """A hash of each row's catch and some other columns."""
    found = scattered(np.zeros(len(table.catch[rows]), np.uint64), table.catch[rows])
    for name in [name for name in names if name in table.frame]:
        found = scattered(found, table.comparable(name)[rows])
    return found


def _by_year(table: AuditedTable, names: list[str]) -> tuple[sparse.csr_array, np.ndarray]:
    """How many rows with a catch each year has of each fingerprint; and those rows, which may be a sample."""
    rows = table.caught_alike
    prints = pd.factorize(_fingerprints(table, names, rows))[0]
    shape = len(table.years), prints.max(initial=0) + 1
    return sparse.coo_array((np.ones(len(rows)), (table.year[rows], prints)), shape).tocsr(), rows


def _exceed_chance(table: AuditedTable, names: list[str], twice: np.ndarray | None = None) -> bool:
    """Whether rows of one year agree in their catch and some columns much more often than rows of two years do."""
    if twice is not None and table.haul and np.median(np.bincount(table.grouped([table.haul]).group, ~twice)) > 2:
        return False  # The rows are parts of hauls, such as single fish.
    counts, rows = _by_year(table, [name for name in names if twice is None or _recurs(table, name)])
    if len(rows) < 10:
        return False
    n, pairs = counts.sum(axis=1), (counts @ counts.T).toarray()
    repeats, within = n.sum() - counts.nnz, (pairs.trace() - n.sum()) / 2
    if len(n) > 1 and (possible := n[1:] @ n[:-1]):
        chance = (pairs.diagonal(1).sum() + 1) / possible
    else:
        shares = [np.bincount(pd.factorize(each[rows])[0]) / len(rows) for each in (table.catch, table.effort)]
        chance = 3 * np.prod([each @ each for each in shares])
    expected = chance * (n @ (n - 1)) / 2
    is_many = twice is not None or repeats > 0.02 * n.sum()
    return bool(is_many and within > 4 * expected and special.pdtrc(repeats - 1, 2 * expected) < _DROP)


def _recurs(table: AuditedTable, name: str) -> bool:
    """Whether a column's values can come again in another year, as a date or a serial number cannot."""
    sample = table.fished
    if name not in table.frame or table.is_measured(name):
        return True
    return len(table.years) < 2 or groups_of([sample.year, sample.codes(name)]).max() + 1 > 1.2 * table.levels(name)


def copied_years(table: AuditedTable) -> Iterator[Check]:
    """Two years that share far more of their catches and efforts than other years do."""
    if len(table.years) < 2:
        return
    fuller = ["effort", *(name for name in table.others if _recurs(table, name))]
    for names in (["effort"], fuller):
        present = (_by_year(table, names)[0] > 0).astype(float)
        n, shared = present.sum(axis=1), (present @ present.T).toarray()
        share = np.where(np.eye(len(n), dtype=bool), np.nan, shared / np.minimum.outer(n, n))
        is_high = np.triu(share > min(0.1 + 3 * np.quantile(np.nan_to_num(share), 0.25), 0.97)) & (shared > 2)
        pairs = [pair for pair in zip(*np.nonzero(is_high)) if _is_copy(share, shared, *pair)]
        if pairs or not np.nanmax(np.nan_to_num(share)) > 0.5:  # More columns help only if chance repeats are many.
            break
    if not pairs:
        return
    said = [
        f"{share[first, second]:.0%} of the catches and efforts of {spans(table.years[[second]])} are the same as "
        f"those of {spans(table.years[[first]])}, so one year may be a copy."
        for first, second in pairs[:4]
    ]
    years = table.years[np.unique(pairs)]
    without = setting({"where": {"year": {"not": [int(table.years[pairs[0][1]])]}}})
    check = replace(COPIED, remedy=f"Find out which year they belong to, and leave the other out, as with {without}.")
    yield check.flagged(said, years if table.is_yearly else ())


def _is_copy(share: np.ndarray, shared: np.ndarray, first: int, second: int) -> bool:
    """Whether two years share far more records than either shares with the other years."""
    others = np.setdiff1d(np.arange(len(share)), [first, second])
    own, usual = share[first, second], np.nan_to_num(share[np.ix_(np.array([first, second]), others)])
    usual = usual[:, (usual < 0.97).all(axis=0)]  # A third copy is no guide.
    if own > 0.97 and shared[first, second] >= (30 if usual.size < 2 or usual.max() > 0.2 else 4):
        return bool(usual.size < 2 or usual.max() < 0.75)
    chance = max(np.quantile(usual, 0.9), 0.01) if usual.size > 2 else 0.2
    expected = chance * shared[first, second] / own
    return bool(own > 0.1 + 3 * chance and special.pdtrc(shared[first, second] - 1, 2 * expected) < _DROP)


def subtotals(table: AuditedTable) -> Iterator[Check]:
    """A species, area or other label whose catch is the sum of some others', wherever they occur together."""
    if len(table.catches) > 1:
        catches = table.fished.frame[table.catches]
        for total, parts in _sums(catches.to_numpy(float)):
            keys = {"catches": [name for name in table.catches if name != table.catches[total]]}
            yield _subtotal("", catches.columns[total], list(catches.columns[parts]), keys)
    if len(target := table.records.origin.recipe.target) != 1 and (caught := species.caught(table)) is not None:
        summed = species.among(caught, target) if target else caught
        catches = summed.pivot_table("catch", summed.index, "species", "sum", 0, observed=True).head(SAMPLE)
        for total, parts in _sums(catches.to_numpy(float)) if 1 < catches.shape[1] <= MOST_LEVELS else ():
            keys = {"target": [str(name) for name in catches.columns.delete(total)]}
            yield _subtotal("species", catches.columns[total], list(catches.columns[parts]), keys)
    pooled = [name for name in table.others if name not in table.apart or table.scope.sums_species]
    for name in [name for name in pooled if not table.is_measured(name) and table.levels(name) <= MOST_LEVELS]:
        if name == table.species or (not table.is_number(name) and name != "date") or len(table) <= SAMPLE:
            yield from _of_label(table, name)


def _of_label(table: AuditedTable, name: str) -> Iterator[Check]:
    """By year; and by some other label too if that gives few sums, as long as the subtotal's rows have it."""
    codes, known = table.codes(name), table.usable & (table.codes(name) >= 0)
    finer = [each for each in (table.haul, table.area, table.species, "month") if each in table.others and each != name]
    for also in [[], *([each] for each in finer if len(table.years) < 2 * table.levels(name) and len(table) <= SAMPLE)]:
        cell = groups_of([table.year, *map(table.codes, also)]) if also else table.year
        size = codes.max() + 1
        if (cell.max() + 1) * size > 100 * SAMPLE:
            continue
        at, catch = (cell * size + codes)[known], table.catch[known]
        sums, squares = (np.bincount(at, each, (cell.max() + 1) * size).reshape(-1, size) for each in (catch, catch**2))
        for total, parts in _sums(sums, np.sqrt(squares)):
            if len(set(table.year[known & (codes == total)])) < min(3, len(table.years)):
                continue  # Among so many short-lived labels, such as trips, some sum will fit.
            (label,), column = table.label(name, codes == total), table.key(name)
            keys = {"where": {column: {"not": [label]}}}
            yield _subtotal(name, label, table.label(name, np.isin(codes, parts)), keys)
            return


def _sums(catches: np.ndarray, noise: np.ndarray | None = None) -> Iterator[tuple[int, np.ndarray]]:
    """The column that is the sum of some others, if any is, with those. `noise` is each value's sampling error."""
    noise = catches if noise is None else noise
    rounding = next((10.0**-digits for digits in range(4) if np.allclose(catches, catches.round(digits), 0, 1e-7)), 0)
    for total in np.argsort(-catches.sum(axis=0), kind="stable"):
        rows = catches[:, total] > 0
        whole, others = catches[rows, total], catches[rows]
        fitting = np.flatnonzero((others <= (whole * 1.002 + rounding)[:, None]).all(axis=0) & others.any(axis=0))
        if len(set(whole)) < 4 or not len(fitting := fitting[fitting != total]):
            continue
        if others[:, fitting].sum() < 0.99 * whole.sum():
            continue
        weights = scipy.optimize.nnls(others[:, fitting] / whole[:, None], np.ones(len(whole)), maxiter=10_000)[0]
        for parts in (fitting, fitting[weights > 0.5]):
            allowed = np.minimum(rounding * (len(parts) + 1) / 2 + 1e-9 * whole, 0.03 * noise[rows, total])
            is_near = np.abs(others[:, parts].sum(axis=1) - whole) <= allowed
            # Each sum that fits is evidence, less what it took to choose the parts.
            evidence = np.log(0.3 * noise[rows, total] / np.maximum(allowed, rounding))[is_near].clip(0).sum()
            if len(parts) and is_near.mean() >= 0.9 and evidence > 10 + len(fitting):
                yield int(total), parts
                return


def _subtotal(column: str, total: object, parts: list[str], keys: dict) -> Check:
    what = f"the sum of those of {listing(parts)}" if len(parts) > 1 else f"the same as that of {parts[0]}"
    said = [
        Quote(f"One {column or 'species'} is a subtotal or a copy of others, so their catch counts twice."),
        Quote(f"The catch of {total} is {what}.", (column,) if column else ()),
    ]
    return replace(SUBTOTAL, remedy=f"Leave it out with `{next(iter(keys))}`.").fixed_by(Fix(keys)).flagged(said)
