"""Species that were not recorded, or not told apart, in every year."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue_helpers.core import labels
from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import InputError, spans
from cpue_helpers.core.fixes import Fix
from cpue_helpers.data.mix import species as mixes

from .table import SYMPTOMS, AuditedTable

NOT_RECORDED = Check(
    "species not always recorded",
    "Every species was recorded in every year.",
    explains=("step in catch", "tactics follow the stock", "tactics blurred", "shift of target", "habitat filter"),
)
NOT_IDENTIFIED = Check(
    "species not always identified",
    "The target species had the same name in all years.",
    "If that is the same fish, add it to `target`. If that name includes other species, use only the years "
    "in which they were recorded separately.",
    explains=(*SYMPTOMS, "step in zeros", "no catch", "few catches", NOT_RECORDED.name),
)
EXPECTED = 10  # catches, of which seeing none is beyond chance
_VAGUE = r"(sp|spp|species|unid\w*|indet\w*|unsp\w*|nei|uns|undet\w*)"


def caught(table: AuditedTable) -> pd.DataFrame | None:
    """The species and catch of each row behind the records, by its record's label; if there was a row for each."""
    if (by_species := table.records.origin.extras.species) is None or not table.records.given.index.is_unique:
        return None
    with suppress(InputError):  # Only the target's catches need be numbers.
        rows = by_species.caught
        return rows[rows.index.isin(table.frame.index)]
    return None


def among(rows: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    return rows[labels.positions(rows["species"], names) >= 0]


def not_recorded(table: AuditedTable) -> Iterator[Check]:
    """A target, or a species behind `tactics` or `habitat`, that is common in one year and missing from the next."""
    recipe = table.records.origin.recipe
    if recipe.target and (absent := _absences(table, pd.DataFrame({"The target": table.catch > 0}))):
        (years, evidence), remedy = (
            absent["The target"],
            "If it was not recorded then, leave those years out with `where`.",
        )
        check = replace(NOT_RECORDED, remedy=remedy, explains=("step in zeros", "few catches"))
        yield check.flagged(f"{evidence} Its missing rows were taken as zeros.", years if table.is_yearly else ())
    for key, keys in (("tactics", recipe.tactics), ("habitat", recipe.habitat)):
        if keys is None:
            continue
        with suppress(InputError):  # Their rows may have been lost to a change in Python.
            present = mixes.catches(table.records, keys.species, key).reindex(table.frame.index) > 0
            if absent := _absences(table, present):
                kept = [name for name in keys.species if name not in absent]
                remedy = (
                    f"If it was caught but not recorded then, leave it out of `{key}`, or use only the other years."
                )
                fixes = [Fix({key: {"species": kept}})] if len(kept) >= (2 if key == "tactics" else 1) else []
                said = [evidence for _, evidence in absent.values()][:4]
                check = replace(NOT_RECORDED, remedy=remedy).fixed_by(*fixes)
                yield check.flagged([*said, f"So `{key}` treats the years differently."])


def _absences(table: AuditedTable, present: pd.DataFrame) -> dict[str, tuple[np.ndarray, str]]:
    """For each column that vanishes from one year to the next: the years without it, and a sentence."""
    by_year = present[table.year >= 0].groupby(table.year[table.year >= 0])
    share, n = by_year.mean(), by_year.size()
    beside = np.fmax(share.shift(1), share.shift(-1))
    is_abrupt = (share <= 0.03 * beside) & (beside > 0.15) & (beside.mul(n, axis="index") > EXPECTED)
    found = {}
    for name in share.columns[is_abrupt.any()]:
        years = table.years[share.index[share[name] <= 0.03 * share[name].max()]]
        usual = f"but is in {beside[name][is_abrupt[name]].max():.0%} of the records of a neighbouring year"
        found[name] = years, f"{name} has almost no catch in {spans(years)}, {usual}."
    return found


def not_identified(table: AuditedTable) -> Iterator[Check]:
    """Another name that takes the target's place: seldom in the same haul, and common when the target is not."""
    target = table.records.origin.recipe.target
    if not target or len(table.years) < 2 or (rows := caught(table)) is None:
        return
    rows = rows[labels.positions(rows["species"], target) < 0]
    at = table.frame.index.get_indexer(rows.index)
    rows, at = rows[table.usable[at]], at[table.usable[at]]
    own, cell = table.usable & (table.catch > 0), table.cells()
    chance = np.bincount(cell, own) / np.bincount(cell, table.usable)
    n = np.bincount(table.year[table.usable], minlength=len(table.years))
    of_target = np.bincount(table.year[own], minlength=len(n))
    for name, members in rows.groupby("species", observed=True).indices.items():
        if len(hauls := np.unique(at[members])) < EXPECTED:
            continue
        of_other = np.bincount(table.year[hauls], minlength=len(n))
        either = of_target + np.bincount(table.year[hauls[~own[hauls]]], minlength=len(n))
        if not _takes_its_place(of_target, either, n):
            continue
        together, expected = own[hauls].sum(), chance[cell[hauls]].sum()
        is_exclusive = expected > EXPECTED and together < 0.15 * expected
        is_renamed = np.minimum(of_target, of_other).sum() < 0.1 * len(hauls) and _is_swap(of_target / n, of_other / n)
        if _is_vaguer(str(name), target) or ((is_exclusive or is_renamed) and _is_steadier(either, of_target, n)):
            share = pd.Series(1 - of_target / either, table.years).dropna()
            said = [
                Quote(
                    "Another name takes the target's place, as if the fish were not always identified in the same way."
                ),
                Quote(
                    f"Of the hauls with either name, {name} alone is in {share.max():.0%} in "
                    f"{spans([share.idxmax()])} and "
                    f"in {share.min():.0%} in {spans([share.idxmin()])}; {together:,} hauls have both.",
                    ("species",),
                ),
            ]
            added = np.bincount(at[members], rows["catch"].to_numpy()[members], len(table))
            yield table.judged(NOT_IDENTIFIED, said, catch=table.catch + added)
            return


def _takes_its_place(of_target: np.ndarray, either: np.ndarray, n: np.ndarray) -> bool:
    """Whether the target's share of the hauls with either name differs among the years, by much and beyond chance."""
    some = either >= 5
    if some.sum() < 2:
        return False
    share, mean = of_target[some] / either[some], of_target[some].sum() / either[some].sum()
    statistic = either[some] @ (share - mean) ** 2 / (mean * (1 - mean))
    return bool(np.ptp(share) > 0.2 and statistic > some.sum() + 5 * np.sqrt(2 * some.sum()))


def _is_steadier(either: np.ndarray, of_target: np.ndarray, n: np.ndarray) -> bool:
    """Whether the two names together are much steadier over the years than the target alone."""
    return bool(np.std((either / n)[n > 0]) < 0.7 * np.std((of_target / n)[n > 0]))


def _is_swap(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether one share falls to nothing in the very step in which the other rises from nothing, or within two."""
    lead = np.nan_to_num((first - second) / (first + second))
    steps = np.abs(np.concatenate([lead[1:] - lead[:-1], lead[2:] - lead[:-2]]))
    return bool((steps > 1.9).any())


def _is_vaguer(name: str, target: Sequence[str]) -> bool:
    """Whether a name is the target's genus or group, as 'Sebastes sp.' or 'skate, unidentified' is."""
    words = pd.Series(name.casefold().replace(".", " ").replace(",", " ").replace("(", " ").replace(")", " ").split())
    group = set(words[~words.str.fullmatch(_VAGUE)].str.rstrip("s")) if len(words) else set()
    return bool(group) and any(group < {word.rstrip("s") for word in each.casefold().split()} for each in target)
