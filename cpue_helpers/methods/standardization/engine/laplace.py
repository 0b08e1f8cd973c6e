"""Fitting a model with a field: its parameters maximize the Laplace approximation, all coefficients integrated out.

The gradient is exact. The curvature is the average information (Gilmour, Thompson and Cullis 1995), corrected by the
last step, so a fit takes few evaluations. In each, Newton's method finds the mode with the last Hessian that was
factored, for as long as that converges fast.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import scipy

from .block_cholesky import Chain
from .families import Family
from .fit import Fit, NotConverged, Posterior, Start
from .observations import Observations
from .priors import FieldPriors, PriorPrecision
from .spatial import SpatialDesign

MAX_ROUNDS, MAX_STEPS = 60, 100
EXACT = 1e-4  # the log likelihood that a further round may still gain
_H = 1e-3  # for differences in the family's parameters


@dataclass(frozen=True, eq=False)
class Point:
    """The mode under some parameters, and minus their log likelihood with its derivatives."""

    parameters: np.ndarray
    coefficients: np.ndarray
    value: float
    gradient: np.ndarray
    information: np.ndarray
    shift: np.ndarray  # from the posterior mean to the mode
    drift: np.ndarray  # the mode's derivative by each parameter
    leverage: np.ndarray


class Laplace:
    """One model being fitted. `groups` gives each plain coefficient's smoothing parameter, or -1.

    The parameters are the field's, the log of each group's SD, that of the dispersion, and the family's shape.
    A group's number names its SD. As elsewhere in the engine, the Hessian and penalty are times the dispersion.
    """

    def __init__(
        self, design: SpatialDesign, field: FieldPriors, groups: np.ndarray, family: Family, data: Observations
    ) -> None:
        self.design, self.field, self.groups, self.family = design, field, groups, family
        self.data, self.convex = data.exact(), data
        self.names: list[Hashable] = [*field.names, *range(groups.max() + 1)]
        self.n_prior = len(self.names)
        self.names += (["dispersion"] if family.has_dispersion else []) + (["shape"] if family.shape_bounds else [])
        self.typical = data.log_catch.mean() if family.has_dispersion else 0.0
        self.chain: Chain

    def _family(self, parameters: np.ndarray) -> Family:
        """The dispersion is given for a typical catch, which frees it from Tweedie's power and the unit of catch."""
        given = dict(zip(self.names, parameters))
        family = replace(self.family, shape=given.get("shape", self.family.shape))
        if not family.has_dispersion:
            return family
        return replace(family, dispersion=float(np.exp(given["dispersion"] + (2 - family.power) * self.typical)))

    def _precisions(self, parameters: np.ndarray) -> np.ndarray:
        return np.exp(-2 * parameters[[isinstance(name, int) for name in self.names]])

    def _prior(self, parameters: np.ndarray) -> PriorPrecision:
        plain = np.append(self._precisions(parameters), 0)[self.groups]
        return PriorPrecision(plain, self.field.pieces(dict(zip(self.names, parameters))), self.field.shape)

    def _prior_derivatives(self, parameters: np.ndarray, prior: PriorPrecision) -> Iterator[PriorPrecision]:
        for name in self.field.names:
            yield PriorPrecision(
                0 * prior.plain, self.field.derivative(dict(zip(self.names, parameters)), name), prior.shape
            )
        for group in range(self.groups.max() + 1):
            yield PriorPrecision(-2 * prior.plain * (self.groups == group), [], prior.shape)

    def _start(self, like: Start, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parameters to start from, and their lower and upper bounds."""
        family = self.family
        dispersion = np.log(family.dispersion) - (2 - family.power) * self.typical
        rows: dict[Hashable, tuple] = {
            "dispersion": (dispersion, dispersion - 12, dispersion + 12),
            "shape": (family.shape, *(family.shape_bounds or ())),
        }
        rows |= self.field.start(like.field).items()
        information = self.design.plain.gram(weights).diagonal / family.dispersion
        for group, value in enumerate(np.log(family.dispersion / like.smoothing) / 2):
            # A smooth that the model without a field had flattened could otherwise not recover.
            least = -np.log(max(information[self.groups == group].mean(), 1e-300)) / 2
            rows[group] = (value if like.field else max(value, least), least - 8, least + 14)
        start, lower, upper = np.array([rows[name] for name in self.names]).T
        return start.clip(lower, upper), np.array([lower, upper])

    def _move_to(self, coefficients: np.ndarray, family: Family, penalty: PriorPrecision) -> float:
        """Returns half the penalized deviance."""
        self.coefficients, self.eta = coefficients, self.design.times(coefficients) + self.data.offset
        self.loss, self.score, self.weights = self.data.working(family, self.eta)
        self.pull = penalty.times(coefficients)
        return self.loss + self.pull @ coefficients / 2

    def _factor(self, weights: np.ndarray, penalty: PriorPrecision) -> None:
        self.__dict__.pop("chain", None)  # Freed first, as it may be most of the memory in use.
        self.chain = self.design.hessian(weights, penalty)

    def _factor_here(self, family: Family, penalty: PriorPrecision) -> None:
        """Away from the mode, two predictors' exact weights may leave the Hessian without a minimum."""
        try:
            self._factor(self.weights, penalty)
        except np.linalg.LinAlgError:
            if self.convex is self.data:
                raise
            self._factor(self.convex.working(family, self.eta)[2], penalty)

    def _find_mode(
        self, starts: list[np.ndarray], family: Family, penalty: PriorPrecision, tolerance: float
    ) -> np.ndarray:
        """From the first start at which the cost is finite. Leaves the Hessian there, and returns the last gradient."""
        cost = next((cost for each in starts if np.isfinite(cost := self._move_to(each, family, penalty))), np.nan)
        fresh, last = False, np.inf
        direction = earlier = np.zeros(len(self.coefficients))
        for _ in range(MAX_STEPS):
            gradient = self.design.transposed_times(self.score) - self.pull
            step = self.chain.times(gradient)
            done = (decrement := step @ gradient) < tolerance * family.dispersion
            if not fresh and (done or not decrement < last / 2):
                self._factor_here(family, penalty)
                fresh, last = True, np.inf
                continue
            if done:
                return gradient
            # Conjugate directions make up for the age of the Hessian (Polak and Ribière).
            direction = step + max(step @ (gradient - earlier) / last, 0) * direction
            direction = direction if direction @ gradient > 0 else step
            along, start, rise = self.design.times(direction), self.coefficients, direction @ gradient
            curve = np.vdot(along, self.data.curved(self.weights, along)) + direction @ penalty.times(direction)
            length = min(rise / abs(curve), 5 / np.abs(along).max())
            for fraction in 0.5 ** np.arange(40):
                trial = self._move_to(start + fraction * length * direction, family, penalty)
                if trial <= cost * (1 + 1e-12) - 0.05 * fraction * length * rise:
                    break
            else:
                raise NotConverged
            cost, fresh, last, earlier = trial, False, decrement, gradient
        raise NotConverged

    def _evaluate(self, parameters: np.ndarray, starts: list[np.ndarray], tolerance: float) -> Point:
        family, prior = self._family(parameters), self._prior(parameters)
        scale = family.dispersion
        unsolved = self._find_mode(starts, family, prior.scaled(scale), tolerance)
        mode, chain = self.coefficients, self.chain
        leverage = self.design.leverage(chain.selected)
        bend = self.data.bend(family, self.eta, self.weights, leverage)
        shift = scale * chain.times(self.design.transposed_times(bend)) / 2

        covariance, log_prior = prior.inverse()
        log_hessian = chain.log_determinant - len(mode) * np.log(scale)
        value = -self.data.log_likelihood(family, self.loss) + (self.pull @ mode / scale + log_hessian - log_prior) / 2
        value += (shift - chain.times(unsolved) / 2) @ unsolved / scale  # what the last Newton step would change

        variances = chain.diagonal[: len(prior.plain)]
        gradient, forces = [], []  # A force is the derivative of the coefficients' gradient by one parameter.
        for change in self._prior_derivatives(parameters, prior):
            posterior = change.plain @ variances + sum(self.design.trace(chain.selected, p) for p in change.pieces)
            own = change.trace(covariance)
            forces.append(change.times(mode))
            gradient.append((scale * posterior - own) / 2 + (mode / 2 - shift) @ forces[-1])
        information = np.zeros((len(parameters), len(parameters)))
        information[: self.n_prior, : self.n_prior] = np.inner([covariance.times(each) for each in forces], forces) / 2
        if len(parameters) > self.n_prior:
            slopes, own_forces, curvature = self._family_derivatives(parameters, scale * leverage, shift)
            gradient, forces = [*gradient, *slopes], [*forces, *own_forces]
            information[self.n_prior :, self.n_prior :] = curvature
        drift = -scale * chain.times(np.transpose(forces))
        information += np.array(forces) @ drift / 2
        mode = mode + chain.times(unsolved)
        return Point(parameters, mode, value, np.array(gradient), information, shift, drift, leverage)

    def _family_derivatives(
        self, parameters: np.ndarray, leverage: np.ndarray, shift: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The gradient, forces and curvature of the dispersion and shape, by differences at the present predictor."""
        n, sums = len(parameters) - self.n_prior, dict[object, tuple]()
        fit, restriction, scores = np.zeros((3,) * n), np.zeros((3,) * n), np.zeros((3,) * n + shift.shape)
        for at in product(range(3), repeat=n):
            family = self._family(parameters + np.append(np.zeros(self.n_prior), _H * (np.array(at) - 1)))
            if (key := family if self.data.is_tied else family.shape) not in sums:
                loss, score, weights = (
                    self.data.working(family, self.eta)
                    if family.shape_bounds or self.data.is_tied
                    else (self.loss, self.score, self.weights)
                )
                sums[key] = loss, np.vdot(leverage, weights) / 2, self.design.transposed_times(score)
            loss, mass, score = sums[key]
            fit[at], scores[at] = -self.data.log_likelihood(family, loss), score / family.dispersion
            restriction[at] = mass / family.dispersion + shift @ scores[at]
        middle, axes = (1,) * n, range(n)
        slopes = [np.gradient(fit + restriction, _H, axis=i)[middle] for i in axes]
        forces = [-np.gradient(scores, _H, axis=i)[middle] for i in axes]
        curvature = [
            [np.gradient(np.gradient(fit, _H, axis=i, edge_order=2), _H, axis=j)[middle] for j in axes] for i in axes
        ]
        return np.array(slopes), np.array(forces), np.array(curvature)

    def _step(self, point: Point, before: Point | None, bounds: np.ndarray) -> tuple[np.ndarray, float]:
        """The best step within a box, and what it should gain."""
        curvature = _positive(point.information)
        if before:  # The BFGS update, unless the last step was long or its outcome wild.
            moved, change = point.parameters - before.parameters, point.gradient - before.gradient
            expected = curvature @ moved
            foreseen, met = moved @ expected, moved @ change
            if 0.2 < met / foreseen < 5 and foreseen < 25:
                curvature += np.outer(change, change) / met - np.outer(expected, expected) / foreseen
        reach = np.array([0.15 if name == "shape" and self.family.has_dispersion else 1.0 for name in self.names])
        box = np.maximum(bounds[0] - point.parameters, -reach), np.minimum(bounds[1] - point.parameters, reach)
        root = np.linalg.cholesky(_positive(curvature))
        step = scipy.optimize.lsq_linear(root.T, -np.linalg.solve(root, point.gradient), box, method="bvls").x
        return step, float(-step @ (point.gradient + curvature @ step / 2))

    def fit(self, start: Start, tolerance: float, progress: Callable[[str], None]) -> Fit:
        """Stops when the log likelihood has less than `tolerance` to gain."""
        try:
            with np.errstate(all="ignore"):  # A trial step may overflow; it is then shortened.
                return self._summary(*self._search(start, tolerance, progress))
        except np.linalg.LinAlgError:
            raise NotConverged from None

    def _search(self, like: Start, tolerance: float, progress: Callable[[str], None]) -> tuple[Point, bool]:
        """The best point, which is also the last that was evaluated, and whether the search converged."""
        weights, inner = self.data.information(self.family, like.eta + self.data.offset), min(tolerance, 0.02)
        parameters, bounds = self._start(like, weights)
        self._factor(weights, self._prior(parameters).scaled(self.family.dispersion))
        start = self.chain.times(self.design.transposed_times(self.data.curved(weights, like.eta)))
        point, before = self._evaluate(parameters, [start], inner), None
        for done in range(1, MAX_ROUNDS + 1):
            step, gain = self._step(point, before, bounds)
            if gain < tolerance:
                return point, True
            progress(f"round {done}, with about {gain:.2g} of log likelihood still to gain")
            for length in (1, 0.3, 0.05):
                starts = [point.coefficients + point.drift @ (length * step), point.coefficients]
                trial = self._attempt(point.parameters + length * step, starts, inner)
                if trial and trial.value < point.value + inner / 10:
                    point, before = trial, point
                    break
            else:
                return self._evaluate(point.parameters, [point.coefficients], inner), gain < 0.1 + tolerance
        return point, False

    def _attempt(self, parameters: np.ndarray, starts: list[np.ndarray], tolerance: float) -> Point | None:
        try:
            if not hasattr(self, "chain"):
                family = self._family(parameters)
                penalty = self._prior(parameters).scaled(family.dispersion)
                self._move_to(starts[-1], family, penalty)
                self._factor_here(family, penalty)
            return self._evaluate(parameters, starts, tolerance)
        except (NotConverged, np.linalg.LinAlgError):
            return None

    def _summary(self, point: Point, settled: bool) -> Fit:
        family = self._family(point.parameters)
        penalty, observed = self._prior(point.parameters).scaled(family.dispersion), self.weights
        self._move_to(point.coefficients, family, penalty)
        plain_edf = 1 - penalty.plain * self.chain.diagonal[: len(penalty.plain)]
        edf = float(np.vdot(point.leverage, observed))
        n_field = len(point.coefficients) - len(plain_edf)
        information = self.data.information(family, self.eta)
        stepping = self.design.hessian(information, penalty) if self.data.is_paired else None
        score, information = (self.data.by_record(family, self.eta, each) for each in (self.score, information))
        # A parameter that the data say nothing of is given an error of two, and not an infinite one.
        errors = np.linalg.inv(np.linalg.cholesky(_positive(point.information) + np.eye(len(self.names)) / 4)).T
        return Fit(
            family=family,
            coefficients=point.coefficients,
            inverse=self.chain,
            scale=family.dispersion,
            smoothing=family.dispersion * self._precisions(point.parameters),
            penalty=penalty.matrix(),
            score=score,
            information=information,
            edf=np.append(plain_edf, np.full(n_field, (edf - plain_edf.sum()) / n_field)),
            deviance=2 * self.loss,
            log_likelihood=self.data.log_likelihood(family, self.loss),
            pearson=self.data.pearson(score, information, edf),
            separated=False,
            settled=settled,
            posterior=Posterior(
                dict(zip(self.field.names, point.parameters)),
                dict(zip(self.field.names, np.linalg.norm(errors, axis=1))),
                information if self.data.is_paired else observed,
                np.atleast_2d(self.eta - self.design.times(point.shift)).sum(axis=0),
                family.dispersion * np.atleast_2d(point.leverage).sum(axis=0),
                point.shift,
            ),
            nuisance_root=point.drift @ errors,
            stepping=stepping,
        )


def _positive(matrix: np.ndarray) -> np.ndarray:
    """The nearest curvature that has a minimum."""
    unit = np.sqrt(np.abs(np.diag(matrix)) + 1e-8)
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2 / np.outer(unit, unit))
    return vectors * np.maximum(np.abs(values), 1e-4) @ vectors.T * np.outer(unit, unit)
