"""One year's age-length key: the share of each age among the fish of a length."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy
from scipy import special

ENOUGH_AGED = 20  # fish of a sex or group, for it to have a logit of its own
_RIDGE = 1e-3  # keeps the slopes finite where the lengths of two ages do not overlap


def continuation_ratio(counts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Shares by length and age, from a logit on length of being each age among fish of that age or older.

    `counts` has the aged fish by length and age (Berg and Kristensen 2012).
    """
    present = np.flatnonzero(counts.sum(axis=0))
    own, weights = counts[:, present], counts.sum(axis=1)
    older = own[:, ::-1].cumsum(axis=1)[:, ::-1][:, :-1]
    centred = lengths - np.average(lengths, weights=weights)
    x = centred / (np.sqrt(np.average(centred**2, weights=weights)) or np.inf)
    design = np.column_stack([np.ones(len(x)), x])
    products, beta = (design[:, :, None] * design[:, None, :]).reshape(-1, 4), np.zeros((len(present) - 1, 2))
    for _ in range(100):
        p = special.expit(design @ beta.T)
        score = (own[:, :-1] - older * p).T @ design - _RIDGE * beta
        information = ((older * p * (1 - p)).T @ products).reshape(-1, 2, 2) + _RIDGE * np.eye(2)
        step = np.linalg.solve(information, score[:, :, None])[:, :, 0]
        beta += step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / 5, 1)
        if np.abs(step).max(initial=0) < 1e-6:
            break
    chance = np.column_stack([special.expit(design @ beta.T), np.ones(len(x))])
    shares = np.zeros(counts.shape)
    shares[:, present] = chance * np.column_stack([np.ones(len(x)), np.cumprod(1 - chance[:, :-1], axis=1)])
    return shares


def summed(values: np.ndarray, into: np.ndarray, n: int) -> np.ndarray:
    """The columns of some values, added into n columns."""
    return values @ scipy.sparse.csr_array((np.ones(len(into)), (np.arange(len(into)), into)), (len(into), n))


@dataclass(frozen=True, eq=False)
class SexKey:
    """That of one sex in one group: its `shares` by length and age, and the `cells` of aged fish behind them."""

    shares: np.ndarray
    cells: np.ndarray
    is_aged: np.ndarray  # by length: whether the shares are those of its own group's fish


@dataclass(frozen=True, eq=False)
class AgeLengthKey:
    """`fish` are a year's aged fish, by `count`, whose haul, group, sex, length and age are positions.

    `unsexed` is the position of that sex. A haul or group that is not known is -1.
    """

    fish: pd.DataFrame
    lengths: np.ndarray
    n_ages: int
    unsexed: int

    @cached_property
    def _cell(self) -> np.ndarray:
        return self.fish.groupby(["group", "sex", "length", "age"]).ngroup().to_numpy()

    @cached_property
    def cells(self) -> dict[str, np.ndarray]:
        """The distinct combinations of group, sex, length and age, with the `count` of each."""
        first = np.unique(self._cell, return_index=True)[1]
        found = {name: self.fish[name].to_numpy()[first] for name in ("group", "sex", "length", "age")}
        return found | {"count": np.bincount(self._cell, self.fish["count"])}

    def counts(self, chosen: np.ndarray) -> np.ndarray:
        """The aged fish of some cells, by length and age."""
        counts = np.zeros((len(self.lengths), self.n_ages))
        np.add.at(counts, (self.cells["length"][chosen], self.cells["age"][chosen]), self.cells["count"][chosen])
        return counts

    def of(self, group: int, sex: int) -> SexKey:
        """Unsexed fish take both sexes' ages. A sex or group with too few aged fish turns to those of all."""
        cells = self.cells
        in_group, of_sex = (cells["group"] == group) | (group < 0), (cells["sex"] == sex) | (sex == self.unsexed)
        choices = [in_group & of_sex, in_group, of_sex, np.ones(len(in_group), bool)]
        own = next(each for each in choices if each.any())
        wider = next((each for each in choices if cells["count"][each].sum() >= ENOUGH_AGED), choices[-1])
        shares = continuation_ratio(self.counts(wider), self.lengths)
        for counts in map(self.counts, (wider, own)):
            aged = counts.sum(axis=1, keepdims=True)
            np.divide(counts, aged, out=shares, where=aged > 0)
        return SexKey(shares, np.flatnonzero(own), (aged[:, 0] > 0) & in_group.any())

    def resampled(self, drawn: np.ndarray, hauls: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Each replicate's count in each cell, given how often it has `drawn` each of some `hauls`, in their order.

        Fish without a haul are resampled within their length: n - 1 of n.
        """
        haul, count, n = self.fish["haul"].to_numpy(), self.fish["count"].to_numpy(), len(self.cells["count"])
        known = haul >= 0
        places = np.searchsorted(hauls, haul[known]), self._cell[known]
        counts = drawn @ scipy.sparse.csr_array((count[known], places), (len(hauls), n))
        loose = np.bincount(self._cell[~known], count[~known], n)
        cells = np.flatnonzero(loose)
        changes = sum(np.diff(self.cells[name][cells]) != 0 for name in ("group", "sex", "length"))
        for own in np.split(cells, np.flatnonzero(changes) + 1):
            total = loose[own].sum()
            if len(own) > 1 and (draws := round(total) - 1) > 0:
                counts[:, own] += rng.multinomial(draws, loose[own] / total, len(drawn)) * total / draws
            else:
                counts[:, own] += loose[own]
        return counts

    def applied(self, key: SexKey, numbers: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Each replicate's numbers at age, from its `numbers` at length and its `counts` of aged fish.

        A length of which it has no aged fish keeps the shares of the whole sample.
        """
        length, counts = self.cells["length"][key.cells], counts[:, key.cells]
        aged = summed(counts, length, len(self.lengths))
        per_fish = np.divide(numbers, aged, out=np.zeros(aged.shape), where=aged > 0)
        direct = summed(counts * per_fish[:, length], self.cells["age"][key.cells], self.n_ages)
        return direct + (numbers * (aged == 0)) @ key.shares
