"""Distributions of catch, as functions of the linear predictor."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import special

from .binning import Bins

Arrays = tuple[np.ndarray, np.ndarray, np.ndarray]
_UNDERFLOW = -600.0  # the log of a probability


@dataclass(frozen=True)
class Family:
    """A distribution at given values of its dispersion and of its shape (Tweedie's power, or log theta)."""

    dispersion: Any = 1.0  # one value; or under prior weights, one for each record
    shape: float = 0.0
    shape_bounds: ClassVar[tuple[float, float] | None] = None
    has_dispersion: ClassVar[bool] = False
    takes_zeros: ClassVar[bool] = True
    counts: ClassVar[bool] = False
    unit_information: ClassVar[bool] = False  # whether every record has the same expected weight

    @property
    def power(self) -> float:
        """The power of the mean in the variance, for a family that has a dispersion."""
        return 2.0

    def weighted(self, prior: np.ndarray | None) -> "Family":
        """The distribution of records that have prior weights."""
        return replace(self, dispersion=self.dispersion / prior) if prior is not None and self.has_dispersion else self

    def working(self, y: np.ndarray, eta: np.ndarray) -> Arrays:
        """Half the unit deviance, and minus its first and plus its second derivative in eta."""
        raise NotImplementedError

    def cdf(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def draw(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A catch for each predictor. Any weighted dispersion runs along the last axis."""
        raise NotImplementedError

    def response(self, catch: np.ndarray) -> np.ndarray:
        """The `y` that `working` takes."""
        return catch if self.takes_zeros else np.log(catch)

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return np.exp(eta)

    def information(self, eta: np.ndarray) -> np.ndarray:
        """The expected weight, which is the observed one where y is at its mean."""
        return np.ones(len(eta)) if self.unit_information else self.working(self.mean(eta), eta)[2]

    def saturated(self, log_catch: np.ndarray) -> np.ndarray:
        """The log density of positive catches that equal their means."""
        raise NotImplementedError

    def log_density(self, catch: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """On the scale of the catch, so that families can be compared."""
        density, caught = -self.working(self.response(catch), eta)[0] / self.dispersion, catch > 0
        logs = np.log(catch[caught])
        if caught.any() and np.ndim(self.dispersion):  # Rescaling a catch to one only changes its dispersion.
            nodes = Bins(np.log(self.dispersion[caught]) - (2 - self.power) * logs)
            density[caught] += nodes.spread(replace(self, dispersion=np.exp(nodes.at)).saturated(0 * nodes.at)) - logs
        elif caught.any():
            nodes = Bins(logs)
            density[caught] += nodes.spread(self.saturated(nodes.at))
        return density

    def log_tail(self, catch: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """The log of the probability of a catch at least as large as each of these."""
        raise NotImplementedError

    def censored(self, catch: np.ndarray, eta: np.ndarray) -> Arrays:
        """`working` for catches that are only lower bounds.

        In each family that has a tail, its derivative by eta is the catch times the density at that catch.
        """
        with np.errstate(all="ignore"):
            (deviance, score, weight), logs = self.working(self.response(catch), eta), np.log(catch)
            log_slope = logs + self.saturated(logs) - deviance / self.dispersion
            tail = self.log_tail(catch, eta)
            far = tail < _UNDERFLOW  # So high a bound pulls as an exact catch would.
            tail = np.where(far, log_slope - np.log(score / self.dispersion), tail)
            hazard = np.exp(log_slope - tail)
            weight = np.where(far, weight, np.maximum(hazard * (self.dispersion * hazard - score), 0))
        loss, score, weight = np.where(catch > 0, [-self.dispersion * tail, self.dispersion * hazard, weight], 0)
        return loss, score, weight

    def nudged(self, step: float) -> "Family":
        """With a step in its shape, or else in the log of its dispersion."""
        if self.shape_bounds:
            return replace(self, shape=self.shape + step)
        return replace(self, dispersion=self.dispersion * np.exp(step))

    def values(self) -> dict[str, float]:
        """The estimated shape, by its usual name."""
        return {}


class Lognormal(Family):
    has_dispersion, takes_zeros, unit_information = True, False, True

    def working(self, y: np.ndarray, eta: np.ndarray) -> Arrays:
        residual = y - eta
        return residual * residual / 2, residual, np.ones(len(y))

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return np.exp(eta + self.dispersion / 2)

    def saturated(self, log_catch: np.ndarray) -> np.ndarray:
        return -np.log(2 * np.pi * self.dispersion) / 2 - log_catch  # The last term is the Jacobian.

    def cdf(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return special.ndtr((np.log(y) - eta) / np.sqrt(self.dispersion))

    def log_tail(self, catch: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return special.log_ndtr((eta - np.log(catch)) / np.sqrt(self.dispersion))

    def draw(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.lognormal(eta, np.sqrt(self.dispersion))


class Gamma(Family):
    has_dispersion, takes_zeros, unit_information = True, False, True

    def working(self, y: np.ndarray, eta: np.ndarray) -> Arrays:
        residual = y - eta
        ratio = np.exp(residual)
        score = ratio - 1
        return np.subtract(score, residual, out=residual), score, ratio

    def saturated(self, log_catch: np.ndarray) -> np.ndarray:
        shape = 1 / self.dispersion
        return shape * np.log(shape) - shape - special.gammaln(shape) - log_catch

    def cdf(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return special.gammainc(1 / self.dispersion, y * np.exp(-eta) / self.dispersion)

    def log_tail(self, catch: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return np.log(special.gammaincc(1 / self.dispersion, catch * np.exp(-eta) / self.dispersion))

    def draw(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.gamma(1 / self.dispersion, np.exp(eta) * self.dispersion)


class Poisson(Family):
    counts = True

    def working(self, y: np.ndarray, eta: np.ndarray) -> Arrays:
        mu = np.exp(eta)
        return special.xlogy(y, y) - y * eta - y + mu, y - mu, mu

    def saturated(self, log_catch: np.ndarray) -> np.ndarray:
        y = np.exp(log_catch)
        return y * log_catch - y - special.gammaln(y + 1)

    def cdf(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return special.gammaincc(np.floor(y) + 1, np.exp(eta))

    def log_tail(self, catch: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return np.log(special.gammainc(catch, np.exp(eta)))

    def draw(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.poisson(np.exp(eta))


class NegativeBinomial(Family):
    counts, shape_bounds = True, (-8.0, 12.0)

    def working(self, y: np.ndarray, eta: np.ndarray) -> Arrays:
        mu, theta = np.exp(eta), np.exp(self.shape)
        excess, share = (y - mu) / (mu + theta), theta / (mu + theta)
        deviance = special.xlogy(y, y) - y * eta - (y + theta) * np.log((y + theta) / (mu + theta))
        return deviance, theta * excess, (y + theta) * share * mu / (mu + theta)

    def saturated(self, log_catch: np.ndarray) -> np.ndarray:
        y, theta = np.exp(log_catch), np.exp(self.shape)
        ways = special.gammaln(y + theta) - special.gammaln(theta) - special.gammaln(y + 1)
        return ways - theta * np.log1p(y / theta) - y * np.log1p(theta / y)

    def cdf(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return special.betainc(np.exp(self.shape), np.floor(y) + 1, special.expit(self.shape - eta))

    def log_tail(self, catch: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return np.log(special.betainc(catch, np.exp(self.shape), special.expit(eta - self.shape)))

    def draw(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.negative_binomial(np.exp(self.shape), special.expit(self.shape - eta))

    def values(self) -> dict[str, float]:
        return {"theta": float(np.exp(self.shape))}


@dataclass(frozen=True)
class Tweedie(Family):
    shape: float = 1.5
    has_dispersion, shape_bounds = True, (1.02, 1.99)

    @property
    def power(self) -> float:
        return self.shape

    def working(self, y: np.ndarray, eta: np.ndarray) -> Arrays:
        p = self.shape
        a, b = y * np.exp((1 - p) * eta), np.exp((2 - p) * eta)
        return y ** (2 - p) / ((1 - p) * (2 - p)) + a / (p - 1) + b / (2 - p), a - b, (p - 1) * a + (2 - p) * b

    def saturated(self, log_catch: np.ndarray) -> np.ndarray:
        """By Wright's function, except where a catch is the sum of so many lumps that the saddlepoint is as good."""
        p = self.shape
        lumps = np.exp((2 - p) * log_catch) / ((2 - p) * self.dispersion)
        density = -(np.log(2 * np.pi * self.dispersion) + p * log_catch) / 2
        few = np.flatnonzero(lumps < 10_000)
        with np.errstate(all="ignore"):  # Dunn and Smyth (2005)
            shape, rate = (2 - p) / (p - 1), lumps[few]
            series = special.log_wright_bessel(shape, 0, rate * (shape * rate) ** shape)
            exact = series - rate / (p - 1) - log_catch[few]
        density[few] = np.where(np.isfinite(exact), exact, density[few])
        return density

    def cdf(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """A Poisson mixture of gamma distributions, summed in strides where the Poisson is wide."""
        p = self.shape
        rate = np.maximum(np.exp((2 - p) * eta) / ((2 - p) * self.dispersion), 1e-300)
        scaled = y * np.exp((1 - p) * np.maximum(eta, -300)) / ((p - 1) * self.dispersion)
        first, stride = np.maximum(1, np.floor(rate - 6 * np.sqrt(rate))), np.maximum(1, np.floor(np.sqrt(rate) / 3))
        total = np.exp(-rate)
        for step in range(72 if y.any() else 0):
            lumps = first + step * stride
            mass = stride * np.exp(lumps * np.log(rate) - rate - special.gammaln(lumps + 1))
            some = (mass > 1e-12) & (y > 0)
            total[some] += mass[some] * special.gammainc(lumps[some] * (2 - p) / (p - 1), scaled[some])
        return np.minimum(total, 1)

    def draw(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        p = self.shape
        lumps = rng.poisson(np.exp((2 - p) * eta) / ((2 - p) * self.dispersion))
        return rng.gamma(lumps * (2 - p) / (p - 1), (p - 1) * self.dispersion * np.exp((p - 1) * eta))

    def values(self) -> dict[str, float]:
        return {"power": self.shape}


class Encounter(Family):
    """Whether anything was caught: Bernoulli, with a logit link."""

    def response(self, catch: np.ndarray) -> np.ndarray:
        return (catch > 0).astype(float)

    def working(self, y: np.ndarray, eta: np.ndarray) -> Arrays:
        tail = np.exp(-np.abs(eta))
        larger = 1 / (1 + tail)
        p = 0.5 + np.copysign(larger - 0.5, eta)
        return np.maximum(eta, 0) - np.log(larger) - y * eta, y - p, tail * larger * larger

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return special.expit(eta)

    def information(self, eta: np.ndarray) -> np.ndarray:
        tail = np.exp(-np.abs(eta))
        return tail / (1 + tail) ** 2

    def saturated(self, log_catch: np.ndarray) -> np.ndarray:
        return np.zeros(len(log_catch))


@dataclass(frozen=True)
class PoissonLink(Family):
    """Thorson's (2018) delta model, given the log of each record's expected number of groups of fish.

    Its eta is the sum of that and of the log of a group's weight. `pairing` fits the two.
    """

    log_groups: Any = 0.0
    positive: ClassVar[type[Family]]
    has_dispersion = True

    @property
    def of_catches(self) -> Family:
        return self.positive(self.dispersion)

    @property
    def groups(self) -> np.ndarray:
        return np.exp(np.clip(self.log_groups, -300, 300))

    @property
    def chance(self) -> np.ndarray:
        return -np.expm1(-self.groups)

    @property
    def share_of_groups(self) -> np.ndarray:
        """How much of a change in eta falls on the groups, when it is made in the way that alters the records least."""
        return self.chance / self.groups / (self.dispersion + 1 - self.chance)

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return self.of_catches.mean(eta)

    def cdf(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return 1 - self.chance * np.where(y > 0, 1 - self.of_catches.cdf(y, eta - np.log(self.chance)), 1)

    def log_tail(self, catch: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return np.log(self.chance) + self.of_catches.log_tail(catch, eta - np.log(self.chance))

    def log_density(self, catch: np.ndarray, eta: np.ndarray) -> np.ndarray:
        size = self.of_catches.log_density(np.where(catch > 0, catch, 1), eta - np.log(self.chance))
        return np.where(catch > 0, np.log(self.chance) + size, -self.groups)

    def draw(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.of_catches.draw(eta - np.log(self.chance), rng) * (rng.random(eta.shape) < self.chance)


class PoissonLinkGamma(PoissonLink):
    positive = Gamma


class PoissonLinkLognormal(PoissonLink):
    positive = Lognormal


# The family of the catch, or of the positive catch in a delta model.
FAMILIES: dict[str, Family] = {
    "lognormal": Lognormal(),
    "gamma": Gamma(),
    "poisson": Poisson(),
    "negative-binomial": NegativeBinomial(),
    "tweedie": Tweedie(),
    "delta-lognormal": Lognormal(),
    "delta-gamma": Gamma(),
    "poisson-link-lognormal": PoissonLinkLognormal(),
    "poisson-link-gamma": PoissonLinkGamma(),
}


def takes_zeros(name: str) -> bool:
    """Whether the named model can be fitted to records without catch."""
    return name.startswith("delta") or FAMILIES[name].takes_zeros
