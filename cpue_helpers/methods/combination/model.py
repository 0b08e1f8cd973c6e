"""log I(s, t) = a(s) + x(t) + e, where e has variance se_log² + extra_sd(s)², fitted by REML.

The log index x and the log catchabilities a are integrated out, which given the variances is weighted least squares.
x is free in each year, or a random walk. Strata have their own x and a, and share the variances.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

LEAST_WALK_SD, LARGEST_SD = 1e-3, 5.0
WALK_SCALE = 0.05  # Smaller SDs of the walk than this are much alike, to the search and to the prior.
EXTRA_SCALE = 0.4  # And so are extra SDs under this share of their series' typical sampling error.
DRAWS = 400  # of the variances, if there are several


class Solved(NamedTuple):
    """The coefficients of a stratum, x first; their covariance; its rows' weights; and -2 log restricted likelihood."""

    coefficients: np.ndarray
    covariance: np.ndarray
    weights: np.ndarray
    deviance: float


@dataclass(frozen=True, eq=False)
class Stratum:
    """Rows of `logs` with their `sampling` variances. The `design` has `n_years` columns for x, and then those for a.

    `extra` gives each row's position among the extra variances. The walk's variance comes after all of those.
    """

    logs: np.ndarray
    sampling: np.ndarray
    design: np.ndarray
    extra: np.ndarray
    n_years: int
    is_walk: bool

    @cached_property
    def roughness(self) -> np.ndarray:
        """K, such that b'Kb is the sum of the squared yearly steps of x."""
        steps = np.diff(np.eye(self.n_years, self.design.shape[1]), axis=0)
        return steps.T @ steps

    def solve(self, variances: np.ndarray) -> Solved:
        weights = 1 / (self.sampling + variances[self.extra])
        penalty = self.roughness / variances[-1] if self.is_walk else 0 * self.roughness
        root = scipy.linalg.cho_factor(self.design.T * weights @ self.design + penalty, check_finite=False)
        covariance = scipy.linalg.cho_solve(root, np.eye(len(penalty)), check_finite=False)
        fitted = scipy.linalg.cho_solve(root, self.design.T @ (weights * self.logs), check_finite=False)
        deviance = weights @ (self.logs - self.design @ fitted) ** 2 - np.log(weights).sum()
        deviance += 2 * np.log(np.diag(root[0])).sum()
        if self.is_walk:
            steps = np.diff(fitted[: self.n_years])
            deviance += steps @ steps / variances[-1] + len(steps) * np.log(variances[-1])
        return Solved(fitted, covariance, weights, deviance)

    def residuals(self, solved: Solved) -> tuple[np.ndarray, np.ndarray]:
        """Each row's residual, and its variance. The variance is zero where the fit must pass through the row."""
        of_fit = np.sum(self.design @ solved.covariance * self.design, axis=1)
        return self.logs - self.design @ solved.coefficients, 1 / solved.weights - of_fit

    def gradient(self, solved: Solved, variances: np.ndarray) -> np.ndarray:
        """The derivative of the deviance with respect to each variance."""
        residuals, expected = self.residuals(solved)
        found = np.bincount(self.extra, solved.weights**2 * (expected - residuals**2), len(variances))
        if self.is_walk:
            steps = np.diff(solved.coefficients[: self.n_years])
            squares = steps @ steps + np.sum(solved.covariance * self.roughness)
            found[-1] = (len(steps) - squares / variances[-1]) / variances[-1]
        return found


@dataclass(frozen=True, eq=False)
class Restricted:
    """The restricted likelihood of `n_extra` extra variances and the walk's. Those that are not `estimated` are zero.

    Each is searched as u = log(variance + scale), where the scale is a variance too small to matter.
    """

    strata: Sequence[Stratum]
    n_extra: int
    has_extra: bool

    @cached_property
    def estimated(self) -> np.ndarray:
        return np.flatnonzero([*[self.has_extra] * self.n_extra, self.strata[0].is_walk])

    @cached_property
    def _scales(self) -> np.ndarray:
        sampling, extra = (np.concatenate([getattr(s, name) for s in self.strata]) for name in ("sampling", "extra"))
        typical = [np.median(sampling[extra == i]) if (extra == i).any() else 1 for i in range(self.n_extra)]
        return np.array([*np.maximum(typical, 1e-4) * EXTRA_SCALE**2, WALK_SCALE**2])[self.estimated]

    @cached_property
    def _least(self) -> np.ndarray:
        return np.append(np.zeros(self.n_extra), LEAST_WALK_SD**2)[self.estimated]

    @cached_property
    def _bounds(self) -> np.ndarray:
        return np.log(np.column_stack([self._least + self._scales, LARGEST_SD**2 + self._scales]))

    def _variances(self, u: np.ndarray) -> np.ndarray:
        found = np.zeros(self.n_extra + 1)
        found[self.estimated] = np.where(u > self._bounds[:, 0] + 1e-9, np.exp(u) - self._scales, self._least)
        return found

    def solve(self, variances: np.ndarray) -> list[Solved]:
        return [each.solve(variances) for each in self.strata]

    def _deviance(self, u: np.ndarray) -> float:
        return sum(each.deviance for each in self.solve(self._variances(u)))

    def _objective(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        solved = self.solve(variances := self._variances(u))
        gradient = np.sum([each.gradient(own, variances) for each, own in zip(self.strata, solved)], axis=0)
        return sum(each.deviance for each in solved), gradient[self.estimated] * np.exp(u)

    def maximum(self, starts: Sequence[np.ndarray] = ()) -> np.ndarray:
        """The variances. There may be several peaks, so by default the search starts with each in turn near zero."""
        if not (n := len(self.estimated)):
            return np.zeros(self.n_extra + 1)
        tried = [each[self.estimated] for each in starts] or [
            *np.outer([0.04, 0.5], np.ones(n)),
            *(0.1 - 0.099 * np.eye(n))[:12],
        ]
        options = {"ftol": 1e-13, "gtol": 1e-7}
        found = [
            scipy.optimize.minimize(
                self._objective, np.log(each + self._scales), jac=True, bounds=self._bounds, options=options
            )
            for each in tried
        ]
        best = min(each.fun for each in found)
        return self._variances(next(each.x for each in found if each.fun < best + 1e-6))

    def plausible(self, best: np.ndarray, seed: int) -> Iterator[tuple[float, list[Solved]]]:
        """Fits at other variances, each with the log of its weight in their posterior under a prior that is flat in u.

        One variance is integrated over a grid. Several are drawn from their own grids, by importance sampling.
        """
        if not (n := len(self.estimated)):
            yield 0.0, self.solve(best)
            return
        mode, rng = np.log(best[self.estimated] + self._scales), np.random.default_rng(seed)
        top, draws, log_weights = self._deviance(mode), [], np.zeros(DRAWS)
        for i, offsets in enumerate([0.5 * np.sinh(np.linspace(-3.2, 3.2, 33))] * n):
            grid = np.unique((mode[i] + offsets).clip(*self._bounds[i]))
            widths = np.diff([grid[0], *(grid[1:] + grid[:-1]) / 2, grid[-1]]) + 1e-12
            if n == 1:
                for u, width in zip(grid, widths):
                    solved = self.solve(self._variances(np.array([u])))
                    yield np.log(width) + (top - sum(each.deviance for each in solved)) / 2, solved
                return
            rises = np.array([self._deviance(np.where(np.arange(n) == i, u, mode)) - top for u in grid])
            # Few variances depend on each other, so each ranges further than it could with the others held.
            chances = widths * np.exp(-rises.clip(0, 500) / 2 * max(0.4, 1 - 1.5 / n))
            at = np.searchsorted(np.cumsum(chances) / chances.sum(), (rng.permutation(DRAWS) + 0.5) / DRAWS)
            draws.append(grid[at])
            log_weights += np.log(widths[at] / chances[at])
        for u, log_weight in zip(np.transpose(draws), log_weights - log_weights.min()):
            solved = self.solve(self._variances(u))
            yield log_weight + (top - sum(each.deviance for each in solved)) / 2, solved


class Summed(NamedTuple):
    """The log of the strata's sum by year, with its covariance; and the log of their shares, with its variances."""

    logs: np.ndarray
    covariance: np.ndarray
    log_shares: np.ndarray
    share_variances: np.ndarray


def _summed(solved: Sequence[Solved], at: Sequence[np.ndarray]) -> Summed:
    """The sum of the strata, with its covariance by the delta method. `at` has the positions of the years in each
    stratum's x."""
    logs = np.array([each.coefficients[own] for each, own in zip(solved, at)])
    covariances = np.array([each.covariance[own][:, own] for each, own in zip(solved, at)])
    total = np.logaddexp.reduce(logs, axis=0)
    shares = np.exp(logs - total)
    whole = np.einsum("ka,kab,kb->ab", shares, covariances, shares)
    return Summed(total, whole, logs - total, (1 - 2 * shares) * np.einsum("kaa->ka", covariances) + np.diag(whole))


def summed(likelihood: Restricted, best: np.ndarray, at: Sequence[np.ndarray], seed: int) -> Summed:
    """The sum of the strata at the `best` variances. Its covariance is the mean squared error over their posterior."""
    fit = _summed(likelihood.solve(best), at)
    covariance, of_shares, total = 0 * fit.covariance, 0 * fit.share_variances, -np.inf
    for log_weight, solved in likelihood.plausible(best, seed):
        other, total = _summed(solved, at), np.logaddexp(total, log_weight)
        part, move = np.exp(log_weight - total), other.logs - fit.logs
        covariance += part * (other.covariance + np.outer(move, move) - covariance)
        of_shares += part * (other.share_variances + (other.log_shares - fit.log_shares) ** 2 - of_shares)
    return fit._replace(covariance=covariance, share_variances=of_shares.clip(0))
