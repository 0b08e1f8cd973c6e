"""Which columns contain the catch? A total, a value or a size class would seem to explain it, and flatten an index."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

SAMPLE = 20_000  # records
FEW_VALUES = 12  # A number with no more is taken as a label.
FEWEST = 20  # catches from which anything is told
UNITS = (1.0, 1e3, 1e-3)  # in which a total may be, for each unit of the catch


def containing(frame: pd.DataFrame, names: Iterable[str], catch: pd.Series, effort: pd.Series) -> list[str]:
    """Those of some columns whose values clearly hold the catch, or were computed from it."""
    rows = slice(None, None, len(frame) // SAMPLE + 1)
    frame, catch, effort = frame.iloc[rows], catch.iloc[rows], effort.iloc[rows]
    names = list(names)
    computed = computed_from_catch(frame, catch, effort) if any(_is_quantity(frame[name]) for name in names) else []
    return [name for name in names if name in computed or holds_catch(frame[name], catch, effort)]


def holds_catch(values: pd.Series, catch: pd.Series, effort: pd.Series) -> bool:
    if marks_catches(values, catch) or sorts_catches(values, catch, effort):
        return True
    if not _is_quantity(values):
        return False
    numbers = values.astype(float)
    return bounds_catch(numbers, catch) or scales_with(numbers, catch, effort, correlation=0.8)


def _is_quantity(values: pd.Series) -> bool:
    return values.dtype.kind in "fiu" and values.nunique() > FEW_VALUES


def marks_catches(values: pd.Series, catch: pd.Series) -> bool:
    """It has one value, such as zero or a blank, wherever nothing was caught, and mostly others elsewhere."""
    codes, empty = pd.factorize(values)[0] + 1, catch.to_numpy() == 0
    if min(empty.sum(), (~empty).sum()) < 10:
        return False
    usual = codes == np.bincount(codes[empty]).argmax()
    value = values[usual].iloc[0]
    is_nothing = pd.isna(value) or (values.nunique() > 2 and value == 0)
    return bool(usual[empty].mean() > 0.98 and usual[~empty].mean() < (0.7 if is_nothing else 0.1))


def sorts_catches(values: pd.Series, catch: pd.Series, effort: pd.Series) -> bool:
    """It puts the catches in order, as a size class or a logarithm does."""
    some = (catch > 0) & values.notna()
    for amount in (catch[some], (catch / effort)[some]) if some.sum() > FEWEST else ():
        if _is_quantity(values):
            if abs(values[some].rank().corr(amount.rank())) > 0.95:
                return True
            continue
        codes = pd.factorize(values[some])[0]
        in_order, shares = codes[np.lexsort([codes, amount])], np.bincount(codes) / len(codes)
        by_chance = len(codes) * (1 - shares @ shares)
        changes = np.count_nonzero(np.diff(in_order))
        if by_chance > 30 and changes < min(len(shares) + 1, by_chance / 10) + by_chance / 100 * (
            amount.nunique() > 200
        ):
            return True
    return False


def scales_with(numbers: pd.Series, catch: pd.Series, effort: pd.Series, correlation: float = 0.5) -> bool:
    """It grows in proportion to the catch or its rate, as its value does, or a count of the same fish."""
    some = (catch > 0) & (numbers > 0)
    if some.sum() < FEWEST or numbers.min() < 0:
        return False
    logs = np.log(numbers[some])
    for amount in (np.log(catch[some]), np.log((catch / effort)[some])):
        if amount.var() > 0 and logs.cov(amount) / amount.var() > 0.6 and logs.corr(amount) > correlation:
            return True
    return False


def bounds_catch(numbers: pd.Series, catch: pd.Series) -> bool:
    """It is never less than the catch, though it often would be beside another record's: so it is a total.

    In any other unit, such as money, the floor is taken from the records, and must be far clearer.
    """
    some = (catch > 0) & (numbers > 0)
    if some.sum() < FEWEST or numbers.min() < 0 or numbers[some].nunique() < some.sum() / 50:
        return False
    total, part = numbers[some].to_numpy(), catch[some].to_numpy()

    def by_chance(unit: float) -> float:
        """The share of records in which it would be less, were the two paired at random."""
        return np.searchsorted(np.sort(total), unit * part * (1 - 1e-6)).mean() / len(total)

    for unit in UNITS:
        due = by_chance(unit) * len(total)
        if due > 10 and np.count_nonzero(total < unit * part * (1 - 1e-6)) < due / 30:
            return True
    return len(total) > 200 and by_chance(np.quantile(total / part, 0.005)) > 0.15


def computed_from_catch(frame: pd.DataFrame, catch: pd.Series, effort: pd.Series) -> list[str]:
    """The columns that the catch and one other give exactly, as a price or a concentration does with its total."""
    numbers = frame.select_dtypes("number").astype(float)[catch > 0]
    numbers = numbers.loc[:, ((numbers > 0).mean() > 0.9) & (numbers.nunique() > FEW_VALUES)].head(2_000)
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
