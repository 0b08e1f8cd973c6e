"""Fitting random effects that have about one record to a level.

Their variance then trades off with the family's dispersion. Updating the two in turn crawls or circles, and the
likelihood can have a peak at either end. So the Laplace approximation is maximized over all its parameters at once,
from both ends.

Encounters are the exception. One catch or none says nothing of its level's variance, and the approximation has a false
peak at an SD of about 30, where every record is certain. So their SD starts small, and has a limit.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from .families import Family
from .fit import Fit, NotConverged
from .irls import AnyGram, AnyInverse, Engine

FEW_RECORDS = 3  # to a level, on average
ENCOUNTER_SD = 1.5  # the limit, for each record to a level
_TIE = 0.01  # the log likelihood by which the peak with the larger effects must be the higher
_FLAT = 0.1  # a gradient that is as good as none, in the units of the search
_H = 1e-4  # for differences in the parameters


def records_per_level(unit: AnyGram, groups: np.ndarray, random: np.ndarray, n: int) -> np.ndarray:
    """For each group of penalized coefficients, of `n` records in all. It is infinite for a smooth."""
    levels = np.bincount(groups[random & (unit.diagonal > 0)], minlength=groups.max() + 1)
    return np.divide(n, levels, out=np.full(len(levels), np.inf), where=levels > 0)


class MarginalFit(NamedTuple):
    """Minus the log likelihood under some parameters, and the fit there."""

    value: float
    parameters: np.ndarray
    coefficients: np.ndarray
    tilt: np.ndarray
    gradient: np.ndarray


class Marginal(Engine):
    """The parameters are the log of each group's variance, the log of a typical catch's dispersion, and the shape.

    As in glmmTMB, the free coefficients are maximized over too. A linear model integrates them out, which is REML.
    """

    def fit_from_both_ends(self, intercept: np.ndarray, records: np.ndarray, of_encounters: np.ndarray) -> Fit:
        """The fit at the higher peak, given each group's `records` to a level and whether it is `of_encounters`."""
        self.is_smoothed, self.is_sparse = False, not self.is_linear
        self.typical = self.data.log_catch.mean() if self.family.has_dispersion else 0.0
        few = records < FEW_RECORDS
        try:
            with np.errstate(all="ignore"):  # A trial step may overflow; it is then shortened.
                start = self._small_effects(intercept, few)
                self.bounds = self._bounds(start, np.where(few & of_encounters, ENCOUNTER_SD * records, np.inf))
                best = self._climb(start)
                if (self.family.has_dispersion or self.family.shape_bounds) and (few & ~of_encounters).any():
                    other = self._climb(self._large_effects(best, np.flatnonzero(few & ~of_encounters)))
                    best = other if other.value < best.value - _TIE else best
                self._evaluate(best.parameters, best)
                fit = self._summary(self._is_peak(best))
        except np.linalg.LinAlgError:
            raise NotConverged from None
        n, maximized = len(self.data), np.count_nonzero(self.groups < 0) if self.is_sparse else 0
        return replace(fit, widening=n / max(n - maximized, 1), pearson=self._pearson(fit))

    def _pearson(self, fit: Fit) -> float:
        """The nearer to the dispersion of two estimates, or the dispersion if it lies between them.

        Large effects can inflate either in a right model: a mean of ratios through the levels with the lowest effects,
        and a ratio of sums through those with the highest.
        """
        if self.data.is_paired or not (self.family.shape_bounds and isinstance(fit.stepping, AnyInverse)):
            return fit.pearson
        score, left = fit.score - fit.due, 1 - fit.information * self.design.leverage(fit.stepping.selected)
        return float(np.median([fit.pearson, score @ score / (fit.information @ left), fit.family.dispersion]))

    def _family(self, parameters: np.ndarray) -> tuple[Family, np.ndarray]:
        """The family and the log smoothing parameters."""
        family = replace(self.family, shape=parameters[-1])
        if family.has_dispersion:
            family = replace(family, dispersion=float(np.exp(parameters[-2] + (2 - family.power) * self.typical)))
        return family, np.log(family.dispersion) - parameters[:-2]

    def _small_effects(self, intercept: np.ndarray, few: np.ndarray) -> np.ndarray:
        """Parameters under which the dispersion holds nearly all of the scatter."""
        self._start(intercept, None)
        self.log_smoothing[few] += 4
        self._newton()
        dispersion = self.family.dispersion
        if self.family.has_dispersion and not self.data.is_tied:
            dispersion = max(2 * self.loss / len(self.data), 1e-12)
        typical = np.log(dispersion) - (2 - self.family.power) * self.typical
        return np.append(np.log(dispersion) - self.log_smoothing, [typical, self.family.shape])

    def _large_effects(self, low: MarginalFit, traded: np.ndarray) -> np.ndarray:
        """Parameters under which the effects hold most of the scatter that the dispersion had at `low`."""
        parameters, family = low.parameters.copy(), self._family(low.parameters)[0]
        if family.has_dispersion:
            scatter = np.exp(parameters[-2]) / self.data.weighted(np.ones(len(self.data))).mean()
            parameters[-2] -= 2.5
        else:
            scatter = np.exp(-family.shape)
            parameters[-1] += 2.5
        parameters[traded] = np.log(np.exp(parameters[traded]) + min(scatter, 4) / len(traded))
        return parameters

    def _bounds(self, start: np.ndarray, largest_sd: np.ndarray) -> np.ndarray:
        """Lower and upper. They hold still what the family lacks."""
        reach = np.append(np.full(len(self.ranks), 16.0), [8.0 * self.family.has_dispersion, 0])
        bounds = np.array([start - reach, start + reach])
        bounds[:, -1] = self.family.shape_bounds or self.family.shape
        bounds[1, :-2] = np.minimum(bounds[1, :-2], 2 * np.log(largest_sd))
        return bounds

    @property
    def _units(self) -> np.ndarray:
        """Roughly each parameter's standard error, so that the search meets about the same curvature in each."""
        n = len(self.data)
        return 1 / np.sqrt(np.append(self.ranks / 16 + 0.5, [n / 4, n * (4 if self.family.has_dispersion else 0.25)]))

    def _evaluate(self, parameters: np.ndarray, near: MarginalFit | None) -> MarginalFit:
        """Refit under some parameters. The gradient is exact, as it allows for the move of the mode."""
        old = self.family.dispersion if near is None else self._family(near.parameters)[0].dispersion
        self.family, self.log_smoothing = self._family(parameters)
        self.tilt = (self.tilt if near is None else near.tilt) * self.family.dispersion / old
        self._move_to(self.coefficients if near is None else near.coefficients)
        self._newton()
        for _ in range(3 if self.is_sparse else 0):  # Each pass leaves a hundredth of what there was to gain.
            if self._settle_tilt() < 1e-3:
                break
        design, mode, penalty = self.design, self.coefficients, self._penalty(self.log_smoothing)
        if not self.is_linear:
            self.gram = design.gram(self.weights)
        inverse = self._integrated(penalty) if self.is_sparse else self.inverse
        leverage = design.leverage(inverse.selected)
        shift = inverse.times(design.transposed_times(self.data.bend(self.family, self.eta, self.weights, leverage)))
        drift, n_free = design.times(shift), 0 if self.is_sparse else np.count_nonzero(self.groups < 0)

        def cost(at: np.ndarray) -> np.ndarray:
            """Minus the log likelihood but for the determinant; then what changes as that does, to first order."""
            family, log_smoothing = self._family(at)
            loss, score, weights = self.loss, self.score, self.weights
            if family.shape != self.family.shape or (self.data.is_tied and family != self.family):
                loss, score, weights = self.data.working(family, self.eta)
            own = self._penalty(log_smoothing)
            prior = own @ mode**2 / family.dispersion - self.ranks @ log_smoothing - n_free * np.log(family.dispersion)
            change = np.vdot(leverage, weights) + np.vdot(drift, score) + own @ (inverse.diagonal - shift * mode)
            return np.array([prior / 2 - self.data.log_likelihood(family, loss), change / 2])

        gradient = np.zeros(len(parameters))
        for i in np.flatnonzero(self.bounds[0] < self.bounds[1]):
            step = _H * (np.arange(len(parameters)) == i)
            gradient[i] = (cost(parameters + step) - cost(parameters - step)).sum() / (2 * _H)
        value = cost(parameters)[0] + inverse.log_determinant / 2
        if not np.isfinite([value, *gradient]).all():
            raise NotConverged
        return MarginalFit(value, parameters, mode, self.tilt, gradient)

    def _climb(self, start: np.ndarray) -> MarginalFit:
        """The peak that some parameters lead to."""
        start = start.clip(*self.bounds)
        units, found = self._units, [self._evaluate(start, None)]

        def cost(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            best = min(found, key=lambda point: point.value)
            try:
                point = self._evaluate(start + units * scaled, best) if scaled.any() else found[0]
            except (NotConverged, np.linalg.LinAlgError):
                return 10.0, np.zeros(len(scaled))  # worse than the start
            found.append(point)
            return point.value - found[0].value, point.gradient * units

        bounds, options = ((self.bounds - start) / units).T, {"gtol": 2e-3, "ftol": 1e-7, "maxfun": 150, "maxls": 8}
        scipy.optimize.minimize(cost, 0 * start, jac=True, bounds=bounds, options=options, method="L-BFGS-B")
        return min(found, key=lambda point: point.value)

    def _is_peak(self, point: MarginalFit) -> bool:
        step = (point.parameters - point.gradient * self._units**2).clip(*self.bounds) - point.parameters
        return bool(np.abs(step / self._units).max() < _FLAT)
