"""The one fitting engine: penalized IRLS, with smoothing, dispersion and shape chosen by Laplace REML.

Penalties are diagonal: each coefficient belongs to one smoothing parameter, or is free. A plain GLM has none.
Between IRLS runs the smoothing parameters are optimized on the current quadratic approximation, which costs nothing
per record. A term for the weights' dependence on the coefficients makes the fixed point that of Wood (2011).

That joint mode is biased where random effects have few counts to a level. Such a fit goes on, as glmmTMB and lme4 do,
to maximize the Laplace approximation over the free coefficients too. Its determinant enters IRLS as a linear `tilt`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy
from scipy import sparse

from .elimination import SparseGram, SparseInverse
from .families import Encounter, Family, Gamma, Lognormal
from .fit import Fit, NotConverged, Start
from .linear import HELD, Design, Gram, Inverse
from .observations import Observations
from .pairing import PairedDesign
from .sparse_design import SparseDesign

AnyDesign = Design | SparseDesign | PairedDesign
AnyGram = Gram | SparseGram
AnyInverse = Inverse | SparseInverse

MAX_STEPS = 200
MAX_ROUNDS = 60
MANY_RECORDS = 50_000  # With so many, X'WX changes little from step to step, and is worth using again.
_STEP_TOLERANCE = 1e-6  # the last Newton step, in squared standard errors
_REFIT_TOLERANCE = 1.0  # the same for a refit of many records, whose last step then errs by a few hundredths of one
_SPARSE = 0.015  # the bias of the joint mode from which a fit counts as sparse
_TILTS, _TILT_REACH = 20, 0.5  # steps in a round, and the most that one may move a predictor
_CURVED_VALUES = 2_000_000  # the most records x free coefficients for which a sparse fit has exact errors
_ROUND_TOLERANCE = 1e-4  # the last round's gain, in units of twice the log likelihood


def _minimize(cost: Callable[[float], float], x: float, bounds: tuple[float, float]) -> tuple[float, float]:
    """A scalar minimum and its value: by parabolas from a good start, and by Brent's search from any other."""
    h = 1e-4
    for _ in range(5):
        below, here, above = cost(x - h), cost(x), cost(x + h)
        slope, curve = (above - below) / (2 * h), (above - 2 * here + below) / h**2
        if not abs(slope) < 0.3 * curve or not bounds[0] < (x := x - slope / curve) < bounds[1]:
            break
        if abs(slope) < 1e-3 * curve:
            return x, here - slope**2 / curve / 2
    found = scipy.optimize.minimize_scalar(cost, bounds=bounds, options={"xatol": 1e-6})
    return found.x, found.fun


class Engine:
    """One model being fitted. `groups` gives each coefficient's smoothing parameter, or -1."""

    def __init__(
        self,
        design: AnyDesign,
        unit: AnyGram,
        groups: np.ndarray,
        family: Family,
        data: Observations,
        random: np.ndarray,
    ) -> None:
        """`unit` is X'WX with the prior weights alone, and `random` marks the random effects among the coefficients."""
        self.random, self.is_sparse, self.tilt = random, False, np.zeros(len(groups))
        self.design: Any = design  # Each kind of design takes back its own kind of Gram matrix.
        self.unit, self.groups, self.family, self.data = unit, groups, family, data
        self.y, self.offset = data.y, data.offset
        self.score, self.weights = np.empty(len(data)), np.empty(len(data))
        self.ranks = np.bincount(groups[groups >= 0])
        self.gram, self.separated, self.rough = unit, False, False
        self.is_unit = family.unit_information and not data.is_tied  # so that `unit` is the expected X'WX
        self.is_linear = self.is_unit and isinstance(family, Lognormal)  # and the observed one too
        self.excess = 0.0  # the last log ratio of dispersion to mean deviance, which starts the next search
        self.log_smoothing = np.zeros(len(self.ranks))

    def fit(self, intercept: np.ndarray, start: Start | None = None) -> Fit:
        """`intercept` marks the coefficients that together shift every record.

        A refit from a known `start` is wanted for its index alone. With many records it stops early, and its errors
        come from the last X'WX that was formed. If it only lacks a few of them, it keeps the smoothing of the whole.
        """
        self.rough = start is not None and len(self.y) > MANY_RECORDS
        is_rich = start is not None and self.rough and start.is_rich
        self.is_smoothed = not len(self.ranks) or bool(is_rich and start and start.is_same)
        try:
            with np.errstate(all="ignore"):  # A trial step may overflow; it is then halved.
                self._start(intercept, start)
                self._newton()
                settled = (len(self.ranks) > 0 and self.is_smoothed) or any(self._round() for _ in range(MAX_ROUNDS))
                if self.random.any() and self.family.takes_zeros and not is_rich and self._bias() > _SPARSE:
                    self.is_sparse = True
                    self._settle_tilt()
                    settled = any(self._round() for _ in range(MAX_ROUNDS))
                return self._summary(settled)
        except np.linalg.LinAlgError:
            raise NotConverged from None

    def _penalty(self, log_smoothing: np.ndarray) -> np.ndarray:
        return np.append(np.exp(log_smoothing), 0)[self.groups]

    def _by_group(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.groups + 1, values, len(self.ranks) + 1)[1:]

    def _move_to(self, coefficients: np.ndarray) -> None:
        self.coefficients, self.eta = coefficients, self.design.times(coefficients)
        self.eta += self.offset
        self.loss, self.score, self.weights = self.data.working(self.family, self.eta, (self.score, self.weights))

    def _start(self, intercept: np.ndarray, known: Start | None) -> None:
        """Least squares on a like model's predictor, or else on a transformed response, with moderate smoothing."""
        target, catch = known.eta if known else self.data.guess(self.family), self.data.catch
        information = self.unit.diagonal
        self.log_smoothing = self._by_group(np.log(np.maximum(information, 1e-3))) / self.ranks - 2
        target = self.design.transposed_times(self.data.weighted(target))
        start = self.unit.inverse(self._penalty(self.log_smoothing)).times(target)
        if not isinstance(self.family, Encounter | Lognormal) and not self.data.is_paired:
            fitted = np.exp(self.design.times(start) + self.offset)
            start += intercept * np.log(
                catch.sum() / fitted.sum() if self.family.takes_zeros else np.mean(catch / fitted)
            )
        self._move_to(start)
        self.log_smoothing += np.log(self.weights.mean() / (1 if self.data.prior is None else self.data.prior.mean()))
        if known:
            self.log_smoothing = np.where(np.isnan(known.smoothing), self.log_smoothing, np.log(known.smoothing))

    def _cost(self, penalty: np.ndarray) -> float:
        """Half the penalized deviance, tilted."""
        return self.loss + penalty @ self.coefficients**2 / 2 + self.tilt @ self.coefficients

    def _newton(self) -> None:
        """Minimize the cost, halving any step that fails to lower it."""
        penalty = self._penalty(self.log_smoothing)
        # Choosing the smoothing needs the exact X'WX. Otherwise an earlier one serves while it converges fast.
        frugal = len(self.y) > MANY_RECORDS and self.is_smoothed
        reuse, last = frugal and self.is_unit, np.inf
        tolerance = _REFIT_TOLERANCE if self.rough else _STEP_TOLERANCE
        for _ in range(MAX_STEPS):
            if not self.is_linear and not reuse:
                self.gram = self.design.gram(self.weights)
            self.inverse = self.gram.inverse(penalty)
            start, before, eta = self.coefficients, self._cost(penalty), self.eta
            gradient = self.design.transposed_times(self.score) - penalty * start - self.tilt
            step = self.inverse.times(gradient)
            mass = self.weights.sum()
            noise = np.vdot(self.score, self.score) / mass if self.family.has_dispersion else 1.0
            if (decrement := step @ gradient) <= tolerance * noise + 1e-18 * mass:
                self._move_to(start + step)
                # A step that gains nothing, yet moves predictions far, is heading for infinity.
                eta -= self.eta
                self.separated = bool(max(eta.max(), -eta.min()) > 0.3)
                return
            near = decrement < 1e-3 * noise * mass
            reuse, last = frugal and near and decrement < last / 50, decrement
            for length in 0.5 ** np.arange(60):
                self._move_to(start + length * step)
                if self._cost(penalty) <= before + 1e-12 * abs(before) - 0.1 * length * decrement:
                    break
            else:
                raise NotConverged
            if self.rough and self.is_smoothed and near and length == 1:
                return  # So near the end, a whole step leaves little of what there was to gain.
        raise NotConverged

    def _round(self) -> bool:
        """Update dispersion, shape and smoothing once, and refit. True when none of them gained anything."""
        old = self.family
        leverage, pull = None, np.zeros(len(self.groups))
        if len(self.ranks) and not self.is_linear:
            integrated = self._integrated(self._penalty(self.log_smoothing)) if self.is_sparse else self.inverse
            leverage = self.design.leverage(integrated.selected)
            bend = self.data.bend(old, self.eta, self.weights, leverage)
            pull = self.design.transposed_times(bend)  # d log|X'WX + S| / d coefficients
            pull -= 2 * self.tilt / old.dispersion
        gain = self._update_family(leverage, pull)
        moves_mode = bool(old.shape_bounds) or self.data.is_tied
        if not len(self.ranks) and not moves_mode:
            return True
        if len(self.ranks):
            # Optimize under the dispersion that the weights were formed with, then keep the prior variances.
            dispersion = old.dispersion if self.data.is_tied else self.family.dispersion
            if old.shape_bounds and old.has_dispersion:  # A new power rescales the weights.
                dispersion *= self.weights.sum() / self.data.working(self.family, self.eta)[2].sum()
            gain += self._update_smoothing(self.log_smoothing, dispersion, pull)
            self.log_smoothing += np.log(self.family.dispersion / dispersion)
        if moves_mode:
            self._move_to(self.coefficients)
        self._newton()
        if self.is_sparse:
            gain += self._settle_tilt()
        return gain < (_REFIT_TOLERANCE if self.rough else _ROUND_TOLERANCE)

    def _integrated(self, penalty: np.ndarray) -> AnyInverse:
        """The inverse over the penalized coefficients alone, which are all that a sparse fit integrates out."""
        return self.gram.inverse(np.where(self.groups >= 0, penalty, HELD))

    def _due(self) -> np.ndarray:
        """By record, the gradient of half their log determinant, as they keep to their mode."""
        design, inverse = self.design, self._integrated(self._penalty(self.log_smoothing))
        direct = self.data.bend(self.family, self.eta, self.weights, design.leverage(inverse.selected))
        through_mode = self.data.curved(self.weights, design.times(inverse.times(design.transposed_times(direct))))
        return self.family.dispersion / 2 * (direct - through_mode)

    def _wanted_tilt(self) -> np.ndarray:
        return np.where(self.groups >= 0, 0, self.design.transposed_times(self._due()))

    def _bias(self) -> float:
        """Of the joint mode, in the predictor of the free coefficients: its root mean square over the records."""
        move = np.where(self.groups >= 0, 0, self.inverse.times(self._wanted_tilt()))
        return float(np.sqrt(np.mean(self.design.times(move) ** 2)))

    def _settle_tilt(self) -> float:
        """Refit until the tilt is the one that its own fit wants. Returns the gain of the first step.

        Sparse counts make whole steps overshoot, so each takes its length from the last two (Aitken's rule).
        """
        gains, length, last = [], 1.0, None
        for _ in range(_TILTS):
            gap = self._wanted_tilt() - self.tilt
            move = self.inverse.times(gap)
            gains.append(float(gap @ move) / self.family.dispersion)
            if gains[-1] < max(_ROUND_TOLERANCE / 10, gains[0] / 100):
                break
            if last is not None:
                turn = self.inverse.times(gap - last)
                length = float(np.clip(-length * (last @ turn) / ((gap - last) @ turn), 0.05, 1))
            length = min(length, _TILT_REACH / np.abs(self.design.times(move)).max())
            self.tilt, last = self.tilt + length * gap, gap
            self._newton()
        return gains[0]

    def _edf(self, inverse: AnyInverse) -> np.ndarray:
        penalty = self._penalty(self.log_smoothing)
        return 1 - penalty * inverse.diagonal if len(self.ranks) else np.ones(len(penalty))

    def _update_family(self, leverage: np.ndarray | None, pull: np.ndarray) -> float:
        """Dispersion and shape by likelihood, restricted if the model has penalties. Returns the gain."""
        old = self.family
        edf = self._edf(self.inverse).sum() if len(self.ranks) else 0.0
        if self.is_sparse:
            penalty = self._penalty(self.log_smoothing)
            edf = self.ranks.sum() - penalty @ self._integrated(penalty).diagonal
        drift = None if leverage is None else self.design.times(self.inverse.times(pull)) * old.dispersion

        def sums(family: Family) -> tuple[float, float, float]:
            loss, score, weights = self.loss, self.score, self.weights
            if family != old:
                loss, score, weights = self.data.working(family, self.eta)
            if leverage is None or drift is None:
                return loss, 1.0, 0.0
            return loss, np.vdot(leverage, weights), np.vdot(drift, score)

        def best(shape: float, refit: bool = True) -> tuple[float, Family]:
            own = sums(family := replace(old, shape=shape))

            def cost(log_dispersion: float) -> float:
                trial = replace(family, dispersion=float(np.exp(log_dispersion)))
                loss, mass, shift = sums(trial) if self.data.is_tied and old.has_dispersion else own
                restriction = edf * (np.log(mass) - log_dispersion) + shift / trial.dispersion
                return restriction - 2 * self.data.log_likelihood(trial, loss)

            if not (old.has_dispersion and refit):
                return cost(np.log(old.dispersion)), family
            guess = np.log(old.dispersion if self.data.is_tied else max(2 * own[0] / len(self.y), 1e-12))
            excess, value = _minimize(lambda d: cost(guess + d), self.excess, (-5, 5))
            self.excess = 0.0 if self.data.is_tied else excess
            return value, replace(family, dispersion=float(np.exp(guess + excess)))

        shape = _minimize(lambda s: best(s)[0], old.shape, old.shape_bounds)[0] if old.shape_bounds else old.shape
        after, self.family = best(shape)
        return best(old.shape, refit=False)[0] - after

    def _update_smoothing(self, start: np.ndarray, dispersion: float, pull: np.ndarray) -> float:
        """Minimize the REML criterion of the working model, within a trust region. Returns the gain."""
        data_gradient, now = self.design.transposed_times(self.score) - self.tilt, self.coefficients

        def criterion(log_smoothing: np.ndarray) -> tuple[float, np.ndarray]:
            penalty = self._penalty(log_smoothing)
            inverse, gradient = self.gram.inverse(penalty), data_gradient - penalty * now
            step = inverse.times(gradient)
            value = (penalty @ now**2 - step @ gradient) / dispersion + pull @ step
            new = now + step
            integrated = self._integrated(penalty) if self.is_sparse else inverse
            slope = self._by_group(penalty * (new**2 / dispersion + integrated.diagonal - inverse.times(pull) * new))
            return value + integrated.log_determinant - self.ranks @ log_smoothing, slope - self.ranks

        before, first_slope = criterion(start)

        def centred(log_smoothing: np.ndarray) -> tuple[float, np.ndarray]:
            value, slope = (before, first_slope) if (log_smoothing == start).all() else criterion(log_smoothing)
            return value - before, slope

        bounds = scipy.optimize.Bounds(start - 4, start + 4)
        found = scipy.optimize.minimize(centred, start, jac=True, bounds=bounds, options={"gtol": 1e-5, "ftol": 1e-8})
        self.log_smoothing = found.x
        return -found.fun

    def _observed_inverse(self, penalty: np.ndarray) -> AnyInverse | None:
        try:
            gram = self.design.gram(self.data.exact().working(self.family, self.eta)[2])
            return (self._with_determinant(gram) if self.is_sparse else gram).inverse(penalty)
        except np.linalg.LinAlgError:
            return None

    def _with_determinant(self, gram: AnyGram) -> AnyGram:
        """X'WX plus the curvature of a sparse fit's determinant in the free coefficients, by differences of the tilt.

        Without it, the errors of rare counts are too large. They stay so where it would cost too much, or where the
        largest factor, whose coefficients come first, is fixed.
        """
        free = np.flatnonzero(self.groups < 0)
        if self.groups[0] < 0 or len(free) * len(self.y) > _CURVED_VALUES or self.data.is_paired:
            return gram
        mode, own, self.gram = self.coefficients, self.gram, gram
        moves = gram.inverse(self._penalty(self.log_smoothing)).times(np.equal.outer(range(len(mode)), free) * 1.0)
        moves *= 1e-4 / np.abs(moves).max(axis=0)  # The penalized coefficients keep to their mode along these.
        tilt, changes = self._wanted_tilt(), []
        for move in moves.T:
            self._move_to(mode + move)
            self.gram = self.design.gram(self.weights)
            changes.append((self._wanted_tilt() - tilt)[free])
        self._move_to(mode)
        self.gram, curvature = own, np.linalg.solve(moves[free].T, changes)
        return gram.plus(free, (curvature + curvature.T) / 2)

    def _nuisance_root(self, inverse: AnyInverse) -> np.ndarray | None:
        """Where the dispersion or shape is tied to the coefficients: their move for one standard error of it."""
        if self.rough or not self.data.is_tied or not (self.family.has_dispersion or self.family.shape_bounds):
            return None
        h, heights, gradients = 1e-3, [], []
        for family in map(self.family.nudged, (-h, 0, h)):
            loss, score, _ = self.data.working(family, self.eta)
            heights.append(self.data.log_likelihood(family, loss))
            gradients.append(self.design.transposed_times(score) / family.dispersion)
        force = (gradients[2] - gradients[0]) / (2 * h)
        drift = self.family.dispersion * inverse.times(force)
        return drift[:, None] / np.sqrt(max(-np.diff(heights, 2)[0] / h**2 - force @ drift, 0.25))

    def _summary(self, settled: bool) -> Fit:
        family, data, penalty = self.family, self.data, self._penalty(self.log_smoothing)
        expected = data.information(family, self.eta)
        gram = self.unit if self.is_unit else self.gram if self.rough else self.design.gram(expected)
        inverse, stepping = gram.inverse(penalty), None
        edf = self._edf(inverse)
        if (data.is_paired or self.is_sparse) and not self.rough:
            inverse, stepping = self._observed_inverse(penalty) or inverse, inverse
        score, expected = (data.by_record(family, self.eta, each) for each in (self.score, expected))
        pearson = data.pearson(score, expected, edf.sum())
        if not np.isfinite([*self.coefficients, pearson]).all():
            raise NotConverged
        is_pearsons = isinstance(family, Gamma | Lognormal) and not data.is_tied and not self.is_sparse
        return Fit(
            family,
            self.coefficients,
            inverse,
            pearson if is_pearsons else family.dispersion,
            np.exp(self.log_smoothing),
            sparse.diags_array(penalty, format="csr"),
            score,
            expected,
            edf,
            2 * self.loss,
            data.log_likelihood(family, self.loss),
            pearson,
            self.separated,
            settled,
            due=data.by_record(family, self.eta, self._due()) if self.is_sparse else 0.0,
            nuisance_root=self._nuisance_root(inverse),
            stepping=stepping,
        )
