"""Tactics: clusters of the records' mixes of species (He et al. 1997), or their components (Winker et al. 2013)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError, listing
from cpue_helpers.data.preparing.origin import Origin
from cpue_helpers.data.preparing.recipe import Tactics
from cpue_helpers.data.selection import Selection

from . import species, ward

BLANKS = Check(
    "blanks among the species",
    "Every catch behind the tactics is known.",
    "Enter the catch wherever a blank does not mean zero.",
)


@dataclass(frozen=True, eq=False)
class Mix:
    """The records' `catches`, with a column for each species; and the unit, such as a trip, of each record."""

    keys: Tactics
    catches: pd.DataFrame
    unit: np.ndarray | None = None

    @classmethod
    def of(cls, records: Selection, keys: Tactics) -> "Mix":
        catches = species.catches(records, keys.species, "tactics")
        if not keys.by:
            return cls(keys, catches)
        by = [species.column(records, name, "tactics: by") for name in keys.by]
        unit = catches.groupby(by, observed=True).ngroup().to_numpy(float)
        alone = -1 - np.arange(len(unit))  # A record with a gap in `by` is a unit by itself.
        return cls(keys, catches, pd.factorize(np.where(np.isnan(unit), alone, unit))[0])

    def on(self, rows: pd.Index) -> "Mix":
        """The mix of species in some of the records."""
        if self.catches.index.equals(rows):
            return self
        at = self.catches.index.get_indexer(rows)
        return Mix(self.keys, self.catches.iloc[at], None if self.unit is None else pd.factorize(self.unit[at])[0])

    def without(self, names: list[str]) -> "Mix":
        kept = [name for name in self.catches if name not in names]
        return Mix(Tactics.checked(dict(self.keys) | {"species": kept}), self.catches[kept], self.unit)

    @cached_property
    def shares(self) -> np.ndarray:
        """Units by species. A unit that caught nothing has zeros."""
        amounts = np.nan_to_num(self.catches.to_numpy(float))
        if self.unit is not None:
            amounts = np.column_stack([np.bincount(self.unit, each) for each in amounts.T])
        return amounts / np.maximum(amounts @ np.ones(amounts.shape[1]), 1e-300)[:, None]

    @cached_property
    def _caught(self) -> np.ndarray:
        caught = self.shares @ np.ones(self.shares.shape[1]) > 0
        if caught.sum() < 2 or not any(np.ptp(each[caught]) > 1e-9 for each in self.shares.T):
            raise InputError(
                f"The mix of {listing(self.catches)} is the same wherever any was caught, so there are no tactics to "
                "tell apart. Name more species under `tactics`."
            )
        return caught

    def by_record(self, values: np.ndarray) -> np.ndarray:
        return values if self.unit is None else values[self.unit]

    def clusters(self, exact: int = ward.EXACT) -> np.ndarray:
        """Each record's tactic, counted from zero by falling count of records."""
        shares = self.shares if self._caught.all() else self.shares[self._caught]
        mean, sd = shares.mean(axis=0), shares.std(axis=0)
        order = [i for i in np.argsort(mean.round(9), kind="stable") if sd[i] > 1e-9]  # whatever the study's order
        found = np.full(len(self.shares), self.keys.number)
        found[self._caught] = ward.clusters((shares[:, order] - mean[order]) / sd[order], self.keys.number, exact)
        found = self.by_record(found)
        return np.argsort(np.argsort(-np.bincount(found), kind="stable"))[found]

    @cached_property
    def _axes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The centre of the fourth roots, the loadings of each component, and its share of their variance."""
        roots = self.shares[self._caught] ** 0.25
        variances, axes = (each[..., ::-1] for each in np.linalg.eigh(np.cov(roots.T)))
        axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(len(axes))])
        return roots.mean(axis=0), axes[:, : self.keys.number], variances[: self.keys.number] / variances.sum()

    def columns(self) -> pd.DataFrame:
        """The columns that are added to the records: the tactic, or the scores of the principal components."""
        if self.keys.method == "pca":
            centre, axes, _ = self._axes
            scores = self.by_record((self.shares**0.25 - centre) @ axes)
            return pd.DataFrame(scores, self.catches.index, self.keys.columns)
        codes = self.clusters()
        tactic = pd.Categorical.from_codes(codes, np.arange(codes.max() + 1) + 1)
        return pd.DataFrame({"tactic": tactic}, self.catches.index)

    def table(self, records: pd.DataFrame) -> pd.DataFrame:
        """Each tactic's count of records and mean shares; or each component's share of the variance and loadings."""
        if self.keys.method == "pca":
            first = {"tactic": self.keys.columns, "records": len(records), "share_of_variance": self._axes[2]}
            return pd.concat([pd.DataFrame(first), pd.DataFrame(self._axes[1].T, columns=self.keys.species)], axis=1)
        shares = pd.DataFrame(self.by_record(self.shares), columns=self.keys.species)
        grouped = shares.groupby(records["tactic"].to_numpy())
        first = pd.DataFrame({"tactic": grouped.size().index, "records": grouped.size().to_numpy()})
        return pd.concat([first, grouped.mean().reset_index(drop=True)], axis="columns")


def added(frame: pd.DataFrame, origin: Origin) -> tuple[pd.DataFrame, Origin]:
    """Some records with the tactics that their recipe asks for, in place of any earlier ones."""
    if not (keys := origin.recipe.tactics) and not origin.made:
        return frame, origin
    frame = frame.drop(columns=list(origin.made), errors="ignore")
    checks = [check for check in origin.history.checks if check.name != BLANKS.name]
    origin = replace(origin, made=(), history=replace(origin.history, checks=checks))
    if not keys:
        return frame, origin
    if taken := [name for name in keys.columns if name in frame]:
        raise InputError(f"`tactics` adds a column {taken[0]}, and the records have one already. Rename that one.")
    records = Selection(frame.copy(deep=False), origin, [])
    mix = Mix.of(records, keys)
    checks += map(BLANKS.noted, species.blanks(mix.catches, records, "tactics"))
    frame = frame.assign(**{name: values.array for name, values in mix.columns().items()})
    return frame, replace(origin, made=tuple(keys.columns))
