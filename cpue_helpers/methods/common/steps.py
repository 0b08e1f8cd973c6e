"""Finding an abrupt step in a yearly series, which is the mark of a change in recording and not in the stock."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from cpue_helpers.core.log_index import EVIDENCE

FEWEST_YEARS = 5  # to tell a step from the series' own ups and downs


@dataclass(frozen=True, eq=False)
class ChangePoints:
    """The positions at which a series steps, and each step's size net of the trend."""

    at: np.ndarray
    sizes: np.ndarray
    smallest: float  # that would have been found

    def log_change(self, n: int) -> np.ndarray:
        """What the steps add to each of n years."""
        return np.cumsum(np.bincount(self.at, self.sizes, n))


def jumps(years: np.ndarray, values: np.ndarray, variances: np.ndarray, least: float, certain: float) -> ChangePoints:
    """Changes between successive years that exceed `least` and stand out from all others, or exceed `certain`."""
    gaps, changes, noise = np.diff(years), np.diff(values), np.sqrt(variances[1:] + variances[:-1])
    if len(years) < FEWEST_YEARS:
        found = np.abs(changes) > np.fmax(certain, 4 * noise)
        return ChangePoints(np.flatnonzero(found) + 1, changes[found], certain)
    net = changes - np.median(changes / gaps) * gaps
    # The two largest changes are judged against the rest, so that a step up cannot hide a step down.
    ordinary = np.sort(np.abs(net))[: -2 if len(net) > 5 else -1]
    scatter = np.fmax((1 + 3.5 / len(net)) * np.sqrt(np.mean(ordinary**2)), noise)  # The factor makes up for those two.
    # At either end a step cannot be seen to last, and may be one good or bad year.
    errors = np.where(np.isin(np.arange(len(net)), [0, len(net) - 1]), 5.0, 3.5)
    limit = np.fmax(np.fmin(np.fmax(least, errors * scatter), certain), errors * noise)
    found = (np.abs(net) > limit) & (np.abs(changes) > limit / 2)
    return ChangePoints(np.flatnonzero(found) + 1, net[found], float(np.median(limit)))


def level_shift(years: np.ndarray, values: np.ndarray, variances: np.ndarray, least: float) -> ChangePoints:
    """The one permanent shift beside a straight trend that best fits a noisy series, if it is more than chance."""
    none = ChangePoints(np.zeros(0, int), np.zeros(0), np.inf)
    if len(years) < FEWEST_YEARS:
        return none
    root, spare = variances**-0.5, len(years) - 3
    trend = np.linalg.qr(np.column_stack([root, root * (years - years.mean())]))[0]
    shapes = root[:, None] * (np.arange(len(years))[:, None] >= np.arange(1, len(years)))
    shapes, left = (each - trend @ (trend.T @ each) for each in (shapes, root * values))
    information = (shapes**2).sum(axis=0)
    sizes = left @ shapes / information
    best = int(np.argmax(sizes**2 * information))
    # Years differ by more than sampling error. Their scatter is pooled with it, as if that were worth six years.
    scatter = max((left @ left - sizes[best] ** 2 * information[best] + 6) / (spare + 6), 1)
    smallest = special.stdtrit(spare + 30, 1 - 0.7 * EVIDENCE / len(sizes)) * np.sqrt(scatter / information)
    # A curve fits a shift too. A true one shows between the two years themselves, and not beside them.
    changes = np.diff(values) * np.sign(sizes[best])
    beside = np.concatenate([changes[max(best - 1, 0) : best], changes[best + 1 : best + 2]])
    abrupt = changes[best] > abs(sizes[best]) / 2 and changes[best] > 2.5 * beside.mean()
    smallest = np.maximum(smallest, least)
    if abs(sizes[best]) > smallest[best] and abrupt:
        return ChangePoints(np.array([best + 1]), sizes[[best]], float(smallest[best]))
    return ChangePoints(none.at, none.sizes, float(np.median(smallest)))
