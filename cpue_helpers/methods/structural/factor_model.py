"""Maximum likelihood for Harley et al.'s (2001) covariance model, on a whole stack of samples at once.

The model is Sigma = phi x loadings loadings' + diag(error variances), in which surveys come first and load one.
Parameters are ordered as phi, the fleets' betas, then every series' error variance. Nothing is bounded.
"""

from dataclasses import dataclass

import numpy as np

MAX_ITERATIONS = 80


@dataclass(frozen=True, eq=False)
class FactorFit:
    """Arrays with one row for each sample."""

    phi: np.ndarray
    beta: np.ndarray
    variance: np.ndarray
    se_beta: np.ndarray
    se_variance: np.ndarray
    converged: np.ndarray

    def accepted(self, min_phi: float) -> np.ndarray:
        return self.converged & (self.variance > 0).all(axis=1) & (self.phi > 0) & (self.phi >= min_phi)


def _unpack(theta: np.ndarray, d: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """phi, loadings and the implied covariance."""
    phi, beta = theta[:, 0], theta[:, 1:-d]
    loadings = np.hstack([np.ones((len(theta), d - beta.shape[1])), beta])
    return (
        phi,
        loadings,
        phi[:, None, None] * loadings[:, :, None] * loadings[:, None, :] + theta[:, -d:, None] * np.eye(d),
    )


def _positive_definite(matrices: np.ndarray) -> np.ndarray:
    scale = np.sqrt(np.abs(np.einsum("bii->bi", matrices))) + 1e-150
    return np.linalg.eigvalsh(matrices / scale[:, :, None] / scale[:, None, :])[:, 0] > 1e-11


def _discrepancy(theta: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """Equation 4 without its constants; infinite where Sigma is no covariance matrix."""
    sigma = _unpack(theta, sample.shape[1])[2]
    valid = _positive_definite(sigma)
    value = np.full(len(theta), np.inf)
    value[valid] = np.linalg.slogdet(sigma[valid])[1] + np.einsum(
        "bii->b", np.linalg.solve(sigma[valid], sample[valid])
    )
    return value


def _derivatives(theta: np.ndarray, sample: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The discrepancy's gradient, and its observed and expected Hessians, in the free parameters."""
    d = sample.shape[1]
    phi, loadings, sigma = _unpack(theta, d)
    fleets, unit = np.arange(2 * d + 1 - theta.shape[1], d), np.eye(d)
    half = phi[:, None, None, None] * unit[fleets, :, None] * loadings[:, None, None, :]
    own = np.broadcast_to(unit[:, :, None] * unit[:, None, :], (len(theta), d, d, d))
    slopes = np.concatenate(
        [loadings[:, None, :, None] * loadings[:, None, None, :], half + half.swapaxes(2, 3), own], axis=1
    )
    inverse = np.linalg.inv(sigma)
    fitted = inverse @ sample @ inverse
    misfit, left = inverse - fitted, inverse[:, None] @ slopes
    expected = np.einsum("bkij,blji->bkl", left, left)
    observed = 2 * np.einsum("bkij,blji->bkl", left, fitted[:, None] @ slopes) - expected
    betas, mixed = slice(1, 1 + len(fleets)), 2 * np.einsum("bij,bj->bi", misfit[:, fleets], loadings)
    observed[:, 0, betas] += mixed
    observed[:, betas, 0] += mixed
    observed[:, betas, betas] += 2 * phi[:, None, None] * misfit[:, fleets][:, :, fleets]
    return (
        np.einsum("bkij,bij->bk", slopes, misfit)[:, free],
        observed[:, free][:, :, free],
        expected[:, free][:, :, free],
    )


def _descend(theta: np.ndarray, sample: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Newton's method, or scoring where the Hessian is indefinite. Returns the end, its value, and which fits
    converged."""
    value, converged = _discrepancy(theta, sample), np.zeros(len(theta), bool)
    active = np.flatnonzero(np.isfinite(value))
    for _ in range(MAX_ITERATIONS):
        if not len(active):
            break
        gradient, observed, expected = _derivatives(theta[active], sample[active], free)
        convex, identity = _positive_definite(observed), np.eye(free.sum())
        curvature = np.where(convex[:, None, None], observed, expected * (1 + 1e-9 * identity) + 1e-30 * identity)
        step = np.zeros((len(active), len(free)))
        step[:, free] = -np.linalg.solve(curvature, gradient[..., None])[..., 0]
        done = convex & (np.abs(step) <= 1e-6 * (0.01 + np.abs(theta[active]))).all(axis=1)
        converged[active[done]] = True
        waiting, before = np.ones(len(active), bool), value[active]
        for length in 0.4 ** np.arange(20):
            rows = active[waiting]
            trial = theta[rows] + length * step[waiting]
            trial_value = _discrepancy(trial, sample[rows])
            better = trial_value <= value[rows] + 1e-13
            theta[rows[better]], value[rows[better]] = trial[better], trial_value[better]
            waiting[waiting] = ~better & ~done[waiting]
            if not waiting.any():
                break
        # A path that creeps along a ridge, or runs off to infinity, has no peak to reach.
        creeping = (before - value[active] < 1e-7) & ~(convex & (np.abs(step).max(axis=1) < 0.01))
        active = active[~done & ~waiting & ~creeping & (np.abs(theta[active]).max(axis=1) < 300)]
    return theta, value, converged


def _starts(sample: np.ndarray, n_surveys: int, known: np.ndarray | None) -> list[np.ndarray]:
    """A moment estimate, exact when the model is just identified, then cautious ones with phi of either sign."""
    d, spread = sample.shape[1], np.einsum("bii->bi", sample)
    with_survey = sample[:, :n_surveys, n_surveys:].mean(axis=1)
    if known is not None:
        phi = spread[:, 0] - known
    elif n_surveys > 1:
        phi = sample[:, *np.triu_indices(n_surveys, 1)].mean(axis=1)
    else:
        i, j = np.triu_indices(d - 1, 1)
        between = sample[:, i + 1, j + 1]
        phi = (with_survey[:, i] * with_survey[:, j] * between).sum(axis=1) / np.maximum(
            (between**2).sum(axis=1), 1e-300
        )
    phi = np.where(np.abs(phi) < 1e-8, 1e-8, phi)[:, None]
    beta = with_survey / phi
    starts = [np.hstack([phi, beta, spread - phi * np.hstack([np.ones((len(phi), n_surveys)), beta**2])])]
    if known is None and (n_surveys, d) != (1, 3):
        least = spread[:, :n_surveys].min(axis=1, keepdims=True)
        direction = np.where(with_survey < 0, -1, 1) * np.sqrt(spread[:, n_surveys:] / least)
        starts += [np.hstack([least / 2, direction, spread / 2]), np.hstack([-least / (2 * d), -direction, spread])]
    for k in range(d) if d > 3 else ():  # With four series or more, there can be a peak near each one's being exact.
        slopes = 0.9 * sample[:, :, k] / np.sqrt(spread[:, [k]])
        scale = slopes[:, :n_surveys].mean(axis=1, keepdims=True)
        scale = np.where(np.abs(scale) < 0.01, 0.01, scale)
        starts.append(np.hstack([scale**2, slopes[:, n_surveys:] / scale, spread - slopes**2]))
    return starts


def fit(sample: np.ndarray, n_years: np.ndarray, n_surveys: int, known: np.ndarray | None = None) -> FactorFit:
    """Fit a stack of covariance matrices (divisor n - 1). `known` fixes the error variance of a single survey.

    The likelihood can have several peaks. The highest that any start converges to is taken.
    """
    size, d = sample.shape[:2]
    free = np.ones(1 + 2 * d - n_surveys, bool)
    free[-d] = known is None
    regular = _positive_definite(sample) & (np.einsum("bii->bi", sample).min(axis=1) > 1e-20)
    sample = np.where(regular[:, None, None], sample, np.eye(d) + 1)
    starts = _starts(sample, n_surveys, known)
    theta, value, converged = _descend(np.vstack(starts), np.tile(sample, (len(starts), 1, 1)), free)
    best = np.where(converged, value, np.inf).reshape(-1, size).argmin(axis=0) * size + np.arange(size)
    theta, converged = theta[best], converged[best] & regular
    se = np.full(theta.shape, np.nan)
    inverse = np.linalg.inv(_derivatives(theta[converged], sample[converged], free)[1])
    se[np.ix_(converged, free)] = np.sqrt(np.abs(np.einsum("bii->bi", inverse)) * 2 / (n_years[converged, None] - 1))
    theta[~converged] = np.nan
    return FactorFit(theta[:, 0], theta[:, 1:-d], theta[:, -d:], se[:, 1:-d], se[:, -d:], converged)
