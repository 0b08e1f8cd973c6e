"""Which columns contain the catch? A total, a value or a size class would seem to explain it, and flatten an index."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd

SAMPLE = 20_000  # records
FEW_VALUES = 12  # A number with no more is taken as a label.
FEWEST = 20  # catches that a test needs
_FIRST_LOOK = 300  # records, which are enough to rule out a close correlation
UNITS = (1.0, 1e3, 1e-3)  # in which a total may be, for each unit of the catch


class Catches:
    """The catch and the effort of some records, and what is computed from them once for all the other columns."""

    def __init__(self, catch: pd.Series, effort: pd.Series) -> None:
        self.catch, self.effort = catch.to_numpy(float), effort.to_numpy(float)
        self.rate, self.caught = self.catch / self.effort, self.catch > 0
        with np.errstate(divide="ignore"):
            self.log_catch, self.log_rate, self.log_effort = np.log([self.catch, self.rate, self.effort])

    @cached_property
    def ranks(self) -> list[np.ndarray]:
        """Each record's place among the distinct catches, and among the distinct rates."""
        return [pd.factorize(each, sort=True)[0] for each in (self.catch, self.rate)]


class Compared:
    """A column beside the catches of the same records. `numbers` is empty unless it holds numbers."""

    def __init__(self, values: pd.Series, catches: Catches) -> None:
        self.values, self.catches, self.is_numeric = values, catches, values.dtype.kind in "fiu"
        self.numbers = values.to_numpy(float, na_value=np.nan) if self.is_numeric else np.zeros(0)

    @cached_property
    def ordered(self) -> np.ndarray:
        """The numbers that are not missing, in increasing order."""
        return np.sort(self.numbers)[: np.count_nonzero(self.numbers == self.numbers)]

    @cached_property
    def codes(self) -> np.ndarray:
        """A number for each distinct value, and -1 for a gap."""
        return pd.factorize(self.values)[0]

    @cached_property
    def n_distinct(self) -> int:
        if self.values.dtype.kind != "f":
            return self.values.nunique()
        return int(np.count_nonzero(self.ordered[1:] != self.ordered[:-1])) + bool(len(self.ordered))

    @property
    def is_quantity(self) -> bool:
        return self.is_numeric and self.n_distinct > FEW_VALUES

    @cached_property
    def _both(self) -> np.ndarray:
        """The positions at which it and the catch are both above zero. There are none if it is ever negative."""
        is_amount = len(self.ordered) and self.ordered[0] >= 0
        return np.flatnonzero(self.catches.caught & (self.numbers > 0)) if is_amount else np.zeros(0, int)

    @cached_property
    def _logs(self) -> np.ndarray:
        return np.log(self.numbers[self._both])

    def holds_catch(self) -> bool:
        if self.marks_catches() or self.sorts_catches():
            return True
        return self.is_quantity and (self.bounds_catch() or self.scales_with_catch(correlation=0.8))

    def marks_catches(self) -> bool:
        """Whether the column has one value (zero, blank) wherever nothing was caught, and seldom elsewhere."""
        empty = self.catches.catch == 0
        if min(n := np.count_nonzero(empty), len(empty) - n) < 10:
            return False
        codes = self.codes + 1
        usual = codes == np.bincount(codes[empty]).argmax()
        value = self.values.iloc[usual.argmax()]
        is_nothing = pd.isna(value) or (self.n_distinct > 2 and value == 0)
        return bool(usual[empty].mean() > 0.98 and usual[~empty].mean() < (0.7 if is_nothing else 0.1))

    def sorts_catches(self) -> bool:
        """Whether the column puts the catches in order, as a size class or a logarithm does."""
        some = np.flatnonzero(self.catches.caught & pd.notna(self.values.array))
        if len(some) <= FEWEST:
            return False
        if not self.is_quantity:
            codes = pd.factorize(self.codes[some])[0]
            return any(_are_in_order(codes, ranks[some]) for ranks in self.catches.ranks)
        looks = (some[:: len(some) // _FIRST_LOOK + 1], 0.5), (some, 0.95)
        return any(
            all(abs(rank_correlation(self.numbers[rows], amount[rows])) > least for rows, least in looks)
            for amount in (self.catches.catch, self.catches.rate)
        )

    def scales_with_catch(self, correlation: float = 0.5) -> bool:
        """Whether the column is proportional to the catch or its rate, as its value or a count of the fish is."""
        amounts = self.catches.log_catch, self.catches.log_rate
        return any(_is_proportional(self._logs, each[self._both], correlation) for each in amounts)

    def scales_with_rate(self) -> bool:
        """Whether the column, or its own rate, is proportional to the catch rate. Effort cannot cause that."""
        rate, effort = self.catches.log_rate[self._both], self.catches.log_effort[self._both]
        return any(_is_proportional(logs, rate, 0.5) for logs in (self._logs - effort, self._logs))

    def bounds_catch(self) -> bool:
        """Whether the column is a total: never less than the catch, though it often would be in shuffled rows.

        In any other unit, such as money, the floor is taken from the records, and must be far clearer.
        """
        if len(self._both) < FEWEST:
            return False
        total, part = self.numbers[self._both], self.catches.catch[self._both]
        totals, parts = np.sort(total), np.sort(part)
        if np.count_nonzero(np.diff(totals)) + 1 < len(total) / 50:
            return False

        def by_chance(unit: float) -> float:
            """The share of records in which it would be less, were the two paired at random."""
            return np.searchsorted(totals, unit * parts * (1 - 1e-6)).mean() / len(total)

        for unit in UNITS:
            due = by_chance(unit) * len(total)
            if due > 10 and np.count_nonzero(total < unit * part * (1 - 1e-6)) < due / 30:
                return True
        return len(total) > 200 and by_chance(np.quantile(total / part, 0.005)) > 0.15


def containing(frame: pd.DataFrame, names: Iterable[str], catch: pd.Series, effort: pd.Series) -> list[str]:
    """The names of the columns whose values clearly contain the catch, or were computed from it."""
    rows = slice(None, None, len(frame) // SAMPLE + 1)
    frame, catch, effort = frame.iloc[rows], catch.iloc[rows], effort.iloc[rows]
    catches = Catches(catch, effort)
    columns = {name: Compared(frame[name], catches) for name in names}
    computed = computed_from_catch(frame, catch, effort) if any(each.is_quantity for each in columns.values()) else []
    return [name for name, each in columns.items() if name in computed or each.holds_catch()]


def regression(y: np.ndarray, x: np.ndarray) -> tuple[float, float]:
    """The slope of y on x, and their correlation. Both are NaN if either is constant."""
    if x.min() == x.max() or y.min() == y.max():
        return np.nan, np.nan
    x, y = x - x.sum() / len(x), y - y.sum() / len(y)
    xx, xy, yy = (np.einsum("i,i", *pair) for pair in ((x, x), (x, y), (y, y)))
    return xy / xx, xy / np.sqrt(xx * yy)


def rank_correlation(a: np.ndarray, b: np.ndarray) -> float:
    """Spearman's rank correlation of two arrays with no missing values."""
    ranks = []
    for values in (a, b):
        ordered = np.sort(values)
        ranks.append(np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right"))
    return regression(*ranks)[1]


def _are_in_order(codes: np.ndarray, ranks: np.ndarray) -> bool:
    """Whether some labels change far less often than by chance, when their records are sorted by an amount's ranks."""
    shares = np.bincount(codes) / len(codes)
    ranks, in_order = np.divmod(np.sort(ranks * len(shares) + codes), len(shares))
    by_chance = float(len(codes) * (1 - shares @ shares))
    allowed = min(len(shares) + 1, by_chance / 10) + by_chance / 100 * (np.count_nonzero(np.diff(ranks)) >= 200)
    return bool(by_chance > 30 and np.count_nonzero(np.diff(in_order)) < allowed)


def _is_proportional(log_y: np.ndarray, log_x: np.ndarray, correlation: float) -> bool:
    slope, found = regression(log_y, log_x) if len(log_y) >= FEWEST else (0, 0)
    return bool(slope > 0.6 and found > correlation)


def computed_from_catch(frame: pd.DataFrame, catch: pd.Series, effort: pd.Series) -> list[str]:
    """The columns that the catch and one other give exactly, as a price or a concentration does with its total."""
    numbers, caught = frame.select_dtypes("number"), catch.to_numpy() > 0
    is_usual = [
        ((each.to_numpy(float, na_value=np.nan) > 0) & caught).sum() > 0.9 * caught.sum() for _, each in numbers.items()
    ]
    numbers = numbers.loc[:, is_usual].loc[caught].astype(float)
    numbers = numbers.loc[:, numbers.nunique() > FEW_VALUES].head(2_000)
    logs = np.log(numbers.where(numbers > 0)).drop(columns=["catch", "effort"], errors="ignore")
    logs = logs.assign(**{"(catch)": np.log(catch[catch > 0].head(2_000)).to_numpy()}).dropna()
    if len(logs) < FEWEST or logs.shape[1] < 3:
        return []
    covariance = logs.cov().to_numpy()
    own, with_catch, of_catch = np.diag(covariance)[:-1], covariance[-1, :-1], covariance[-1, -1]
    # The variance of log(a) - log(b) - log(catch), for each pair of columns a and b.
    left = own[:, None] + own - 2 * covariance[:-1, :-1] + of_catch - 2 * (with_catch[:, None] - with_catch)
    exact = left < 0.01 * np.minimum(of_catch, np.minimum.outer(own, own))
    is_effort = (numbers[logs.columns[:-1]].corrwith(effort[catch > 0].head(2_000)) > 0.999).to_numpy()
    return list(logs.columns[:-1][(exact.any(axis=0) | exact.any(axis=1)) & ~is_effort])
