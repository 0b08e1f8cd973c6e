"""The Gibbs sampler of the joint model. Every array has the chains along its first axis.

log index[j, t] = a[j] + beta[j] x n[unit of j, t] + error,   a unit being one age of one stock
beta = 1 for a survey; mu + fleet effect + age effect for a fleet
log SD of fleet errors, of survey errors and of n each come from a normal distribution of their own,
except for surveys whose variance is known
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

MU_PRIOR = (1.0, 1.0)  # mean and SD of a normal, centred on proportionality
TAU_PRIOR = 0.3  # SD of the half-normals for the SDs of fleet and age effects
LOG_SD_PRIOR = (np.log(0.5), 1.0)  # mean and SD of a normal, for the mean of each family of log SDs
SPREAD_PRIOR = (2.0, 0.2)  # shape and scale of a gamma, for the SD of each family of log SDs
_MOST_DENSE = 20_000  # elements, beyond which a sparse product is faster


@dataclass(frozen=True, eq=False)
class Data:
    """Series by years, sorted by unit. `y` is centred on each series' mean, and zero where not `seen`."""

    y: np.ndarray
    seen: np.ndarray
    unit: np.ndarray
    is_fleet: np.ndarray
    fleet: np.ndarray  # for each fleet series, which stock and fleet it belongs to
    stock: np.ndarray
    known_log_sd: np.ndarray  # of a survey's errors; NaN for any series whose SD is to be estimated


class _Sparse:
    """A sparse matrix for `values @ matrix`, which scipy would transpose again for every product."""

    __array_ufunc__ = None  # So numpy leaves the product to this class.

    def __init__(self, matrix: sparse.coo_array) -> None:
        self.transposed = matrix.T.tocsr()

    def __rmatmul__(self, values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray((self.transposed @ values.T).T)


def _matrix(rows: np.ndarray, columns: np.ndarray, values: np.ndarray, shape: tuple[int, int]) -> Any:
    matrix = sparse.coo_array((values, (rows, columns)), shape)
    return matrix.toarray() if shape[0] * shape[1] <= _MOST_DENSE else _Sparse(matrix)


def _summing(classes: np.ndarray, n: int) -> Any:
    """The matrix by which `values @ matrix` sums the values of each of n classes."""
    return _matrix(np.arange(len(classes)), classes, np.ones(len(classes)), (len(classes), n))


def _integrate(
    precision: np.ndarray, shift: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pass exp(shift x - precision x^2 / 2) through a normal of this variance; the last result is the log constant."""
    shrink = 1 / (1 + precision * variance)
    return precision * shrink, shift * shrink, (np.log(shrink) + shift**2 * variance * shrink).sum(axis=-1) / 2


def _mu_prior(mu: np.ndarray) -> np.ndarray:
    return -(((mu - MU_PRIOR[0]) / MU_PRIOR[1]) ** 2) / 2


def _tau_prior(log_tau: np.ndarray) -> np.ndarray:
    return (log_tau - np.exp(2 * log_tau) / (2 * TAU_PRIOR**2)).sum(axis=-1)


def _hyper_prior(mean: np.ndarray, log_spread: np.ndarray) -> np.ndarray:
    return (
        -(((mean - LOG_SD_PRIOR[0]) / LOG_SD_PRIOR[1]) ** 2) / 2
        + SPREAD_PRIOR[0] * log_spread
        - np.exp(log_spread) / SPREAD_PRIOR[1]
    )


class Sampler:
    """Chains from scattered starts. Call `step`, and read `mu`, `log_tau`, `beta`, `log_sd` and `log_sd_mean`."""

    def __init__(self, data: Data, chains: int, rng: np.random.Generator) -> None:
        self.data, self.rng = data, rng
        self.n_series, self.first = len(data.unit), np.flatnonzero(np.diff(data.unit, prepend=-1))
        self.years = data.seen.sum(axis=1)
        self.active = (np.add.reduceat(data.seen, self.first) > 0).astype(float)
        self.active_years = self.active.sum(axis=1)
        self.squares = (data.y**2).sum(axis=1)
        _, first_ages, self.ages = np.unique(data.fleet, return_index=True, return_counts=True)
        n_stocks = data.stock.max() + 1
        self.in_fleet, self.in_stock = _summing(data.fleet, len(self.ages)), _summing(data.stock, n_stocks)
        self.fleet_in_stock = _summing(data.stock[data.is_fleet][first_ages], n_stocks)
        # From the series to each year of each unit, and back: over the values that were seen, and weighted by them.
        series, year = np.nonzero(data.seen)
        cell, shape = data.unit[series] * data.y.shape[1] + year, (self.n_series, self.active.size)
        weights = np.ones(len(cell)), data.y[series, year]
        self.seen_to_cells, self.y_to_cells = (_matrix(series, cell, each, shape) for each in weights)
        self.seen_to_series, self.y_to_series = (_matrix(cell, series, each, shape[::-1]) for each in weights)
        # Families of log SDs: 0 for fleets, 1 for surveys, 2 for abundance.
        self.family = np.concatenate([~data.is_fleet, np.full(len(self.first), 2)])
        known = np.append(data.known_log_sd, np.full(len(self.first), np.nan))
        self.is_free = np.isnan(known)
        self.in_family = np.eye(3)[self.family] * self.is_free[:, None]
        self.df = np.maximum(np.concatenate([self.years, self.active_years]) - 1, 0)
        self.mu = rng.uniform(0.3, 1.4, chains)
        self.log_tau = np.log(rng.uniform(0.05, 0.4, (chains, 2)))
        self.log_sd_mean, self.log_spread = np.log(rng.uniform(0.25, 0.8, (chains, 3))), np.full((chains, 3), -1.2)
        self.log_sd = self.log_sd_mean[:, self.family] + 0.3 * rng.standard_normal((chains, len(self.family)))
        self.log_sd = np.where(self.is_free, self.log_sd, known)
        self.beta = np.where(data.is_fleet, self.mu[:, None], 1.0)
        self.level = np.zeros_like(self.beta)

    def step(self) -> None:
        precision = np.exp(-2 * self.log_sd[:, : self.n_series])
        mean, xx, xy, spread = self._abundance(precision)
        self._betas((xx * precision)[:, self.data.is_fleet], (xy * precision)[:, self.data.is_fleet])
        stretch = self._rescale(xx, xy, precision)
        c = stretch * self._reflect(stretch * xy * precision)
        c *= self._reflect_with_mean(c * xy * precision)
        errors = self.squares - 2 * self.beta * xy * c + (self.beta * c) ** 2 * xx
        self._scales(np.hstack([errors, spread * stretch**2]))
        noise = np.exp(self.log_sd[:, : self.n_series]) / np.sqrt(np.maximum(self.years, 1))
        self.level = -self.beta * mean * c + noise * self._normal(noise)
        # Abundance's mean trades freely against the levels, so it is drawn afresh from its prior.
        centre = np.exp(self.log_sd[:, self.n_series :]) / np.sqrt(np.maximum(self.active_years, 1))
        self.level -= self.beta * (centre * self._normal(centre))[:, self.data.unit]

    def _normal(self, like: np.ndarray) -> np.ndarray:
        return self.rng.standard_normal(like.shape)

    def _accept(self, log_ratio: np.ndarray) -> np.ndarray:
        return -self.rng.standard_exponential(log_ratio.shape) < log_ratio

    def _abundance(self, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Draw n and centre it. Returns its mean, sum of squares and products by series, and its squares by unit."""
        weight, shape = self.beta * precision, (len(precision), *self.active.shape)
        total = (weight * self.beta @ self.seen_to_cells).reshape(shape)
        total += np.exp(-2 * self.log_sd[:, self.n_series :, None])
        pull = (weight @ self.y_to_cells - weight * self.level @ self.seen_to_cells).reshape(shape)
        n = (pull + self._normal(total) * np.sqrt(total)) / total * self.active
        n = (n - (np.einsum("cut->cu", n) / np.maximum(self.active_years, 1))[..., None]) * self.active
        flat = np.asfortranarray(n.reshape(len(n), -1))
        mean = flat @ self.seen_to_series / np.maximum(self.years, 1)
        xx = flat**2 @ self.seen_to_series - self.years * mean**2
        return mean, np.maximum(xx, 0), flat @ self.y_to_series, np.einsum("cut,cut->cu", n, n)

    def _betas(self, precision: np.ndarray, shift: np.ndarray) -> None:
        """The two SDs with all effects integrated out, then mu, the fleets' means and each beta in turn."""

        def upward(log_tau: np.ndarray) -> tuple[np.ndarray, ...]:
            variance = np.exp(2 * log_tau)
            p, h, by_age = _integrate(precision, shift, variance[:, 1:])
            fleet_p, fleet_h = p @ self.in_fleet, h @ self.in_fleet
            p, h, by_fleet = _integrate(fleet_p, fleet_h, variance[:, :1])
            p, h = p.sum(axis=1) + MU_PRIOR[1] ** -2, h.sum(axis=1) + MU_PRIOR[0] / MU_PRIOR[1] ** 2
            return by_age + by_fleet + (h**2 / p - np.log(p)) / 2 + _tau_prior(log_tau), p, h, fleet_p, fleet_h

        now = upward(self.log_tau)[0]
        for which in np.eye(2):
            trial = self.log_tau + which * self._normal(self.log_tau) * self.rng.choice([0.3, 1.2])
            take = self._accept((value := upward(trial)[0]) - now)
            self.log_tau, now = np.where(take[:, None], trial, self.log_tau), np.where(take, value, now)
        _, p, h, fleet_p, fleet_h = upward(self.log_tau)
        prior = np.exp(-2 * self.log_tau)
        self.mu = self._posterior(p, h)
        means = self._posterior(fleet_p + prior[:, :1], fleet_h + prior[:, :1] * self.mu[:, None])
        self.beta[:, self.data.is_fleet] = self._posterior(
            precision + prior[:, 1:], shift + prior[:, 1:] * means[:, self.data.fleet]
        )

    def _posterior(self, precision: np.ndarray, shift: np.ndarray) -> np.ndarray:
        return shift / precision + self._normal(shift) / np.sqrt(precision)

    def _rescale(self, xx: np.ndarray, xy: np.ndarray, precision: np.ndarray) -> np.ndarray:
        """Stretch all abundances by c and shrink all betas by c, a ridge along which Gibbs steps alone would crawl."""
        survey = ~self.data.is_fleet
        curve, slope = (xx * precision)[:, survey].sum(axis=1), (xy * precision)[:, survey].sum(axis=1)
        log_c = self._normal(curve) * min(0.5, 2 / np.sqrt(self.years[survey].sum()))

        def density(log_c: np.ndarray) -> np.ndarray:
            c = np.exp(log_c)
            priors = _tau_prior(self.log_tau - log_c[:, None]) + _hyper_prior(
                self.log_sd_mean[:, 2] + log_c, self.log_spread[:, 2]
            )
            return slope * c - curve * c**2 / 2 + _mu_prior(self.mu / c) - log_c + priors

        log_c = (log_c * self._accept(density(log_c) - density(0 * log_c)))[:, None]
        self.mu = self.mu / np.exp(log_c[:, 0])
        self.log_tau = self.log_tau - log_c
        self.beta[:, self.data.is_fleet] /= np.exp(log_c)
        self.log_sd[:, self.n_series :] += log_c
        self.log_sd_mean[:, 2:] += log_c
        return np.exp(log_c)

    def _beta_prior(self, betas: np.ndarray, mu: np.ndarray, log_tau: np.ndarray) -> np.ndarray:
        """By stock, the log density of the betas with the fleet effects integrated out, at a fixed SD of ages."""
        gap, ages, (by_fleet, by_age) = betas - mu[:, None], self.ages, np.exp(2 * log_tau).T[..., None]
        squares = gap**2 @ self.in_fleet - (gap @ self.in_fleet) ** 2 / (by_age / by_fleet + ages)
        return -(squares / by_age + np.log(by_age + ages * by_fleet)) / 2 @ self.fleet_in_stock

    def _flip(self, flip: np.ndarray) -> np.ndarray:
        self.beta = np.where(flip & self.data.is_fleet, -self.beta, self.beta)
        return np.where(flip, -1.0, 1.0)

    def _reflect(self, agreement: np.ndarray) -> np.ndarray:
        """Flip the sign of abundance and of the betas together, in some units of a stock. Returns each series' sign.

        Fleets that agree with each other but hardly with the survey leave that sign in doubt, and Gibbs steps cannot
        cross from one to the other.
        """
        data, beta = self.data, self.beta[:, self.data.is_fleet]
        flip = (self.rng.random((len(self.mu), len(self.first))) < self.rng.choice([0.25, 1.0]))[:, data.unit]
        gain = self._beta_prior(np.where(flip[:, data.is_fleet], -beta, beta), self.mu, self.log_tau)
        gain -= self._beta_prior(beta, self.mu, self.log_tau) + 2 * (agreement * flip * ~data.is_fleet) @ self.in_stock
        return self._flip(flip & self._accept(gain)[:, data.stock])

    def _reflect_with_mean(self, agreement: np.ndarray) -> np.ndarray:
        """Flip one whole stock, or all. With few stocks, this succeeds only if mu and the fleets' SD follow.

        Both shift by the change in a summary of the betas, so the move is its own inverse and keeps volume.
        """
        data, beta = self.data, self.beta[:, self.data.is_fleet]
        # Stocks whose surveys say least are tried most. A flip leaves that measure as it was.
        evidence = np.abs((agreement * ~data.is_fleet) @ self.in_stock)
        chosen = (self.rng.gumbel(size=evidence.shape) - 2 * np.log1p(evidence)).argmax(axis=1, keepdims=True)
        flip = (chosen == data.stock) | (self.rng.random(chosen.shape) < 0.1)
        trial = np.where(flip[:, data.is_fleet], -beta, beta)
        now, then = (betas @ self.in_fleet / self.ages for betas in (beta, trial))
        mu, log_tau = self.mu + (then - now).mean(axis=1), self.log_tau.copy()
        # The half-normal prior holds a large SD nearer to the square root of the fleets' spread than to the spread.
        log_tau[:, 0] += np.log((then.var(axis=1) + TAU_PRIOR**2) / (now.var(axis=1) + TAU_PRIOR**2)) / 3

        def density(betas: np.ndarray, mu: np.ndarray, log_tau: np.ndarray) -> np.ndarray:
            return _tau_prior(log_tau) + _mu_prior(mu) + self._beta_prior(betas, mu, log_tau).sum(axis=1)

        gain = density(trial, mu, log_tau) - density(beta, self.mu, self.log_tau)
        take = self._accept(gain - 2 * (agreement * flip * ~data.is_fleet).sum(axis=1))
        self.mu, self.log_tau = np.where(take, mu, self.mu), np.where(take[:, None], log_tau, self.log_tau)
        return self._flip(flip & take[:, None])

    def _scales(self, squares: np.ndarray) -> None:
        """Metropolis steps for each log SD, and for their families both with the members fixed and moving along."""

        def likelihood(log_sd: np.ndarray) -> np.ndarray:
            return -self.df * log_sd - squares * np.exp(-2 * log_sd) / 2

        mean, spread = self.log_sd_mean[:, self.family], np.exp(self.log_spread)[:, self.family]
        trial = self.log_sd + 2.4 * self._normal(mean) / np.sqrt(2 * self.df + spread**-2)
        gain = (
            likelihood(trial)
            - likelihood(self.log_sd)
            + ((self.log_sd - mean) ** 2 - (trial - mean) ** 2) / (2 * spread**2)
        )
        self.log_sd = np.where(self._accept(gain) & self.is_free, trial, self.log_sd)

        size, precision = self.in_family.sum(axis=0), np.exp(-2 * self.log_spread)
        self.log_sd_mean = self._posterior(
            size * precision + LOG_SD_PRIOR[1] ** -2,
            self.log_sd @ self.in_family * precision + LOG_SD_PRIOR[0] / LOG_SD_PRIOR[1] ** 2,
        )
        deviation = self.log_sd - self.log_sd_mean[:, self.family]
        before = _hyper_prior(self.log_sd_mean, self.log_spread)
        change = self._normal(precision) * 1.7 / np.sqrt(size + 1)
        gain = _hyper_prior(self.log_sd_mean, self.log_spread + change) - before - size * change
        gain -= deviation**2 @ self.in_family * precision * np.expm1(-2 * change) / 2
        self.log_spread = self.log_spread + change * self._accept(gain)

        width = 1 / np.sqrt(2 * self.df @ self.in_family + 1)
        move, change = 1.5 * width * self._normal(precision), np.minimum(6 * width, 0.7) * self._normal(precision)
        trial = (self.log_sd_mean + move)[:, self.family] + deviation * np.exp(change)[:, self.family]
        gain = (likelihood(trial) - likelihood(self.log_sd)) @ self.in_family
        take = self._accept(
            gain
            + _hyper_prior(self.log_sd_mean + move, self.log_spread + change)
            - _hyper_prior(self.log_sd_mean, self.log_spread)
        )
        self.log_sd = np.where(take[:, self.family] & self.is_free, trial, self.log_sd)
        self.log_sd_mean, self.log_spread = self.log_sd_mean + move * take, self.log_spread + change * take
