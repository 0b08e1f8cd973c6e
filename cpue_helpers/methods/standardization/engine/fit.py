"""What the two fitters start from, and what they return."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from .block_cholesky import Chain
from .elimination import SparseInverse
from .families import Family
from .gradients import Factored, Gradient, batches
from .linear import Inverse


class NotConverged(ArithmeticError):
    """The coefficients have no finite optimum that IRLS could find."""


@dataclass(frozen=True, eq=False)
class Posterior:
    """What a fit with a field knows beside its mode."""

    parameters: dict[tuple[int, str], float]  # of each predictor's field, on the scale of the search
    errors: dict[tuple[int, str], float]  # of the same
    observed: np.ndarray  # the weights of the fitted records that the checks' steps must use
    means: np.ndarray  # of their predictors
    variances: np.ndarray  # of the same
    shift: np.ndarray  # the mode less the posterior mean


@dataclass(frozen=True, eq=False)
class Fit:
    """Coefficients with covariance `scale` x `inverse`. `smoothing` has one value for each penalized term."""

    family: Family
    coefficients: np.ndarray
    inverse: Inverse | SparseInverse | Chain
    scale: float
    smoothing: np.ndarray
    penalty: sparse.csr_array
    score: np.ndarray  # by fitted record
    information: np.ndarray  # by fitted record
    edf: np.ndarray  # by coefficient
    deviance: float
    log_likelihood: float
    pearson: float
    separated: bool
    settled: bool
    posterior: Posterior | None = None
    due: np.ndarray | float = 0.0  # by fitted record, the score that shrunken random effects leave in a right model
    nuisance_root: np.ndarray | None = (
        None  # times its transpose, the covariance that is owed to errors of other parameters
    )
    stepping: Inverse | SparseInverse | Chain | None = (
        None  # the inverse that goes with `information`, if `inverse` does not
    )
    widening: float = 1.0  # of the covariance, where variances were estimated as if the free coefficients were known

    def covariance(self, gradients: Gradient) -> np.ndarray:
        """The covariance of some functions of the coefficients, from a row of derivatives for each."""
        known = gradients.covariances if isinstance(gradients, Factored) else {}
        if self not in known:
            own = [gradients @ self.inverse.times(gradients[some].T) for some in batches(*gradients.shape)]
            known[self] = self.scale * self.widening * np.hstack(own) + self.owed_to_parameters(gradients)
        return known[self]

    def owed_to_parameters(self, gradients: Gradient) -> np.ndarray | float:
        """The part of that covariance which comes from the errors of variances, ranges and shapes."""
        if self.nuisance_root is None:
            return 0.0
        of_nuisance = gradients @ self.nuisance_root
        return of_nuisance @ of_nuisance.T


@dataclass(frozen=True, eq=False)
class Start:
    """Where a like model ended: its predictor less the offset, and its smoothing parameters, NaN where it had none.

    `is_rich` says that its joint mode had no bias, and `is_same` that it is this very model on a few more records.
    """

    eta: np.ndarray
    smoothing: np.ndarray
    field: dict[tuple[int, str], float] = field(default_factory=dict)
    is_rich: bool = False
    is_same: bool = False
