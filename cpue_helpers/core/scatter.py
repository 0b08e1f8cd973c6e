"""Process error: the variation of a log index about a curve beyond its sampling error, and its effect on intervals."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from scipy import special

Z95 = float(special.ndtri(0.975))
FEWEST = 6  # years that show a bend, a recent level or a smooth curve
SPAN = 2 / 3  # the share of the years behind each point of that curve
# The autocorrelations that are tried. A higher one cannot be told from a change in the stock.
AUTOCORRELATIONS = np.linspace(0, 0.6, 7)


@dataclass(frozen=True)
class Scatter:
    """Process error: its `variance` on the log scale, its degrees of freedom, and its lag-one autocorrelation."""

    variance: float = 0.0
    df: float = np.inf
    autocorrelation: float = 0.0

    @property
    def cv(self) -> float:
        return float(np.sqrt(np.expm1(min(self.variance, 30))))

    def margin(self, weights: np.ndarray, years: np.ndarray, covariance: np.ndarray, z: Any = Z95) -> Any:
        """A quantile of the error in a weighted sum of the logs, or several, for the standard normal quantile `z`.

        Sampling error is normal, and estimated process error follows Student's t. Their margins add in quadrature.
        """
        sampling = abs(weights @ covariance @ weights)
        extra = self.variance * (weights @ _correlations(years, self.autocorrelation) @ weights)
        return np.sign(z) * np.sqrt(z**2 * sampling + _student(z, self.df) ** 2 * extra)


def _student(z: Any, df: float) -> Any:
    """The quantiles of Student's t that match some normal ones. Many are interpolated, as each is costly."""
    if np.isinf(df):
        return z
    if not np.ndim(z):
        return special.stdtrit(df, special.ndtr(z))
    grid = np.linspace(0.01, 5, 250)
    return z * np.interp(np.abs(z), grid, special.stdtrit(df, special.ndtr(grid)) / grid)


def _correlations(years: np.ndarray, autocorrelation: float) -> np.ndarray:
    return autocorrelation ** np.abs(np.subtract.outer(years, years))


def polynomial(years: np.ndarray, degree: int) -> np.ndarray:
    """The design matrix, with the highest power first."""
    return np.vander(years - years.mean(), degree + 1)


def smoother(years: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """The matrix that gives the smooth curve: lowess without its steps for outliers, or a line if years are few."""
    apart = np.subtract.outer(years, years).T.astype(float)
    roots = np.sqrt(weights) * np.ones(apart.shape)
    if len(years) >= FEWEST:
        reach = np.sort(np.abs(apart), axis=1)[:, max(int(SPAN * len(years) + 1e-9), 4) - 1]
        roots *= np.clip(1 - (np.abs(apart) / reach[:, None]) ** 3, 0, None) ** 1.5
    return np.linalg.pinv(np.stack([roots, roots * apart], axis=2))[:, 0] * roots


def _excess(squares: np.ndarray, sampling: np.ndarray, shares: np.ndarray) -> tuple[float, np.ndarray]:
    """The variance v for which squared residuals have a mean of shares x (sampling + v), and the weight of each.

    A residual weighs the inverse square of its variance, so that one imprecise year does not decide the result.
    """
    variance, weights = squares.sum() / shares.sum(), np.ones(len(squares))
    for _ in range(25):
        weights = (sampling + variance + 1e-20) ** -2.0
        estimate = max(weights @ (squares - shares * sampling) / (weights @ shares), 0)
        variance = (variance + estimate) / 2
    return float(estimate if estimate > 1e-20 else 0), weights / weights.max()


def about_curve(years: np.ndarray, logs: np.ndarray, covariance: np.ndarray) -> Scatter:
    """Independent process error about the smooth curve, by the method of moments. Two years show none.

    The curve is fitted a second time with less weight on the imprecise years.
    """
    if len(years) < 3:
        return Scatter()
    total = np.abs(np.diag(covariance)) + _about(smoother(years), logs, covariance).variance
    precision = 1 / np.maximum(total / np.median(total), 1) if np.median(total) else 1.0
    return _about(smoother(years, precision), logs, covariance)


def about_neighbours(years: np.ndarray, logs: np.ndarray, covariance: np.ndarray) -> Scatter:
    """Process error about the line between each year's two neighbours, which ignores swings of several years."""
    curve = np.eye(len(years))
    for i in range(1, len(years) - 1):
        share = (years[i] - years[i - 1]) / (years[i + 1] - years[i - 1])
        curve[i, i - 1 : i + 2] = 1 - share, 0, share
    return _about(curve, logs, covariance) if len(years) > 2 else Scatter()


def _about(curve: np.ndarray, logs: np.ndarray, covariance: np.ndarray) -> Scatter:
    left = np.eye(len(logs)) - curve
    left = left[np.sum(left**2, axis=1) > 1e-9]  # A year that the curve must pass through shows nothing.
    shares = np.sum(left**2, axis=1)
    variance, weights = _excess((left @ logs) ** 2, np.abs(np.diag(left @ covariance @ left.T)) / shares, shares)
    form = (left.T * weights) @ left
    return Scatter(variance, float(np.trace(form) ** 2 / np.sum(form**2)))


def about_regression(design: np.ndarray, years: np.ndarray, logs: np.ndarray, covariance: np.ndarray) -> Scatter:
    """First-order autoregressive process error about a regression, by restricted maximum likelihood."""
    contrasts = scipy.linalg.null_space(design.T)
    if not (df := contrasts.shape[1]):
        return Scatter()
    fits = []
    for autocorrelation in AUTOCORRELATIONS if len(years) >= FEWEST else [0.0]:
        correlations = contrasts.T @ _correlations(years, autocorrelation) @ contrasts
        sampling, axes = scipy.linalg.eigh(contrasts.T @ covariance @ contrasts, correlations)
        sampling, squares = sampling.clip(min=0), (logs @ contrasts @ axes) ** 2
        variance = _excess(squares, sampling, np.ones(df))[0]
        total = sampling + variance + 1e-20
        deviance = np.linalg.slogdet(correlations)[1] + np.sum(np.log(total) + squares / total)
        fits.append((deviance, Scatter(variance, df, float(autocorrelation))))
    return min(fits, key=lambda fit: fit[0])[1]
