"""Correlation among the records of a cluster, such as one vessel in one year: a test for it, and its size.

Each group's predictor gains a random shift. With U the groups' summed scores and K their correlations, U'KU has a known
mean without such shifts, and grows in proportion to their variance. Equating it to what is seen, for all the groupings
at once, gives those variances. They are pooled over the years, so ten groups a year are enough.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
import scipy
from scipy import sparse, special

from cpue_helpers.core import tally

from .context import Classes
from .score_tests import Working

SIDE = 10  # Positions are sorted into this many cells each way.
REACHES = (3.0, 1.0, 2.0, 4.5, 6.5)  # of a patch, in cells; the first is the one that is tested


@dataclass(frozen=True, eq=False)
class Groups:
    """The group of each record, and each group's year and class. `near` has the correlations of groups in space."""

    codes: np.ndarray
    year: np.ndarray
    member: np.ndarray
    has_term: bool
    near: sparse.csr_array | None = None

    @classmethod
    def of(cls, classes: Classes, has_term: bool) -> "Groups":
        if classes.year.n_slots * classes.n > 5_000_000:
            cells, codes = np.unique(classes.cell(), return_inverse=True)
            return cls(codes, *np.divmod(cells, classes.n), has_term)
        filled = classes.counts.ravel() > 0
        numbers = np.cumsum(filled, dtype=np.int32) - 1
        return cls(classes.spread(numbers), *np.divmod(np.flatnonzero(filled), classes.n), has_term)

    def __len__(self) -> int:
        return len(self.year)

    def in_patches(self, reach: float) -> "Groups":
        """Of classes by position: correlated as far as some number of cells, by the spherical model."""
        points = np.column_stack(np.divmod(np.arange(SIDE**2 + 1), SIDE)).astype(float)
        points[-1] = -SIDE  # the records without a position
        far = np.minimum(np.linalg.norm(points[:, None] - points, axis=2) / reach, 1)
        correlations = 1 - 1.5 * far + 0.5 * far**3
        by_year = np.split(self.member, np.flatnonzero(np.diff(self.year)) + 1)
        blocks = [sparse.coo_array(correlations[np.ix_(each, each)]) for each in by_year]
        return replace(self, near=sparse.csr_array(sparse.block_diag(blocks)))

    def smoothed(self, values: np.ndarray | sparse.sparray) -> np.ndarray:
        """K times some values, which have a row for each group."""
        return values if self.near is None else self.near @ values

    def total(self, by_record: np.ndarray) -> np.ndarray:
        return tally.total(self.codes, by_record, len(self))


class Sums:
    """One part's scores summed by group, after the effects of years and of classes are removed."""

    weight: np.ndarray
    score: np.ndarray
    kept: float

    def __init__(self, groups: Groups, working: Working, like: "Sums | None" = None) -> None:
        self.groups, self.working = groups, working
        self.weight, self.score, self.kept = (like.weight, like.score, like.kept) if like else self._swept()

    def _swept(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The weights, the scores, and the share of their variance that the classes' own levels leave."""
        year, member = self.groups.year, self.groups.member
        weight, score = self.groups.total(self.working.weights), self.groups.total(self.working.score)
        is_lasting = self.groups.has_term | (np.bincount(member, weight > 0) > 1)[member]
        of_year, of_class = (weight / np.maximum(np.bincount(by, weight), 1e-300)[by] for by in (year, member))
        for _ in range(8):
            score = score - is_lasting * of_class * np.bincount(member, score)[member]
            score = score - of_year * np.bincount(year, score)[year]
        free = weight * (1 - of_year)
        return weight, score, float(free @ (1 - is_lasting * of_class) / max(free.sum(), 1e-300))

    @cached_property
    def shares(self) -> sparse.csr_array:
        """Groups by years. Times its transpose, it is what the year effects take from the scores' covariance."""
        year, rows = self.groups.year, np.arange(len(self.groups))
        values = self.weight / np.sqrt(np.maximum(np.bincount(year, self.weight), 1e-300))[year]
        return sparse.csr_array((values, (rows, year)))

    @cached_property
    def null(self) -> float:
        """The mean of U'KU for independent records of dispersion one."""
        return self.kept * float(self.weight.sum() - (self.shares * self.groups.smoothed(self.shares)).sum())

    def crossed(self, other: Groups) -> sparse.csr_array:
        """The weight that each of its groups shares with each of some others."""
        if other.codes is self.groups.codes:
            return sparse.diags_array(self.weight, format="csr")
        return sparse.csr_array(
            (self.working.weights, (self.groups.codes, other.codes)), (len(self.groups), len(other))
        )

    def seen(self, other: "Sums") -> float:
        return float(self.score @ self.groups.smoothed(other.score))

    @cached_property
    def df(self) -> float:
        is_told = self.null > 1e-6 * self.weight.sum() and len(self.groups.codes) > len(self.groups) + 1
        return self.null**2 / _growth((self, self), (self, self)) if is_told else 0.0

    @property
    def ratio(self) -> float:
        """How much more the groups' sums vary than if their records were independent: the design effect."""
        return self.seen(self) / (self.working.scatter * self.null)

    @property
    def p(self) -> float:
        return float(special.chdtrc(self.df, self.ratio * self.df)) if self.df >= 1 else 1.0


def _growth(seen: tuple[Sums, Sums], cause: tuple[Sums, Sums]) -> float:
    """What one grouping's U'KU gains from a unit of variance in another's shifts. Each comes for the same two parts."""
    ours, theirs = seen[0].groups, cause[0].groups
    shared = [each.crossed(theirs) for each in seen]
    total = (ours.smoothed(shared[0]) * theirs.smoothed(shared[1].T).T).sum()
    for i, j in ((0, 1), (1, 0)):
        total -= (ours.smoothed(seen[i].shares) * (shared[j] @ theirs.smoothed(cause[i].shares))).sum()
    by_year = [(a.shares * a.groups.smoothed(b.shares)).sum(axis=0) for a, b in (seen, cause)]
    return float((total + by_year[0] @ by_year[1]) * np.sqrt(seen[0].kept * seen[1].kept))


def best_reach(parts: Mapping[str, Sums]) -> dict[str, Sums]:
    """The sums by position, under the size of patch for which there is most evidence."""

    def under(reach: float) -> dict[str, Sums]:
        groups = next(iter(parts.values())).groups.in_patches(reach)
        return {name: Sums(groups, each.working, each) for name, each in parts.items()}

    def evidence(found: Mapping[str, Sums]) -> float:
        return sum(max(each.ratio - 1, 0) ** 2 * each.df for each in found.values() if each.df >= 1)

    return max([dict(parts), *map(under, REACHES[1:])], key=evidence)


def _variances(sums: Sequence[Sums]) -> np.ndarray:
    """The variance of one part's random shifts in each grouping, allowing for their part in the residual variance."""
    working, told = sums[0].working, [i for i, each in enumerate(sums) if each.df >= 1]
    found, some = np.zeros(len(sums)), [sums[i] for i in told]
    if some:
        growth = np.array(
            [[_growth((a, a), (b, b)) - a.null * _added_residual_variance(b) for b in some] for a in some]
        )
        excess = np.array([each.seen(each) - working.scatter * each.null for each in some])
        unit = np.sqrt(np.abs(np.diag(growth))) + 1e-300
        found[told] = scipy.optimize.nnls(growth / np.outer(unit, unit), excess / unit)[0] / unit
    return found


def _added_residual_variance(sums: Sums) -> float:
    """What a unit of variance in the shifts adds to the residual variance of single records."""
    weights = sums.working.weights
    return float(sums.null * (weights @ weights) / weights.sum() ** 2)


@dataclass(frozen=True, eq=False)
class Shifts:
    """The random shifts of one grouping.

    `covariances` is by pair of parts, since a vessel may do well in both parts of a delta model. `held` is the share of
    each part's variance for independent records that the shifts account for, and that must not be counted twice.
    """

    groups: Groups
    covariances: dict[tuple[str, str], float]
    held: dict[str, float]


def estimate(correlated: Sequence[Mapping[str, Sums]]) -> list[Shifts]:
    """The shifts of several groupings, each given as its sums by part, estimated together."""
    names = list(correlated[0])
    found = {(name, name): _variances([each[name] for each in correlated]) for name in names}
    for a, b in combinations(names, 2):
        pairs = [(each[a], each[b]) for each in correlated]
        growth = np.array([[_growth(seen, cause) for cause in pairs] for seen in pairs])
        both = np.linalg.lstsq(growth, [one.seen(other) for one, other in pairs], rcond=1e-9)[0]
        most = np.sqrt(found[a, a] * found[b, b])
        found[a, b] = found[b, a] = both.clip(-most, most)
    shifts = []
    for i, parts in enumerate(correlated):
        held = {
            name: min(found[name, name][i] * _added_residual_variance(sums) / sums.working.scatter, 1)
            for name, sums in parts.items()
        }
        shifts.append(Shifts(parts[names[0]].groups, {pair: each[i] for pair, each in found.items()}, held))
    return shifts
