"""On simulated truth: how often a trend is called clear, and how often the depletion's interval covers. In percent.

python tests/validation/trends_and_depletion.py [trends] [power] [coverage] [correlated_records] [empty_years]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import linalg

import cpue_helpers as cpue
from cpue_helpers import simulate
from cpue_helpers.core.log_index import LogIndex
from cpue_helpers.core.trend import Trend
from cpue_helpers.methods.interpretation import errors
from cpue_helpers.methods.interpretation.draws import normal
from cpue_helpers.methods.interpretation.series import Series

NOISE = normal(np.random.default_rng(1))[:20_000]


def simulated_trends(years, sd, autocorrelation, runs, slope=0.0, se=0.05):
    """Of log indices with autoregressive scatter about a line, and sampling error."""
    time, rng = np.arange(years), np.random.default_rng([years, runs])
    root = np.linalg.cholesky(linalg.toeplitz(autocorrelation**time))
    logs = slope * time + sd * rng.normal(size=(runs, years)) @ root.T + rng.normal(0, se, (runs, years))
    return [Trend(LogIndex(2000 + time, each, se**2 * np.eye(years))) for each in logs]


def claims(trends):
    """The share whose sentences claim a trend, a peak or a low, or a recent level that is unqualified."""
    sentences = [(each.sentence, each.recent_sentence) for each in trends]
    return {
        "clear slope": np.mean([each.slope.is_clear for each in trends]),
        "rose or fell": np.mean(["rose from" in text or "fell from" in text for text, _ in sentences]),
        "peak or low": np.mean(["and then" in text for text, _ in sentences]),
        "recent level": np.mean(["within" not in text and "level with" not in text for _, text in sentences]),
    }


def trends(runs=500):
    """Of a stock without a trend."""
    cases = [(years, *each) for years in (10, 20, 35) for each in ((0, 0.0), (0.2, 0.0), (0.2, 0.5))]
    rows = {case: claims(simulated_trends(*case, runs)) for case in cases}
    return 100 * pd.DataFrame(rows).T.rename_axis(["years", "sd", "autocorrelation"])


def power(runs=300):
    """Clear falls in 20 years, with a scatter of 0.2."""

    def share(autocorrelation, rate):
        return np.mean(
            [each.slope.upper < 0 for each in simulated_trends(20, 0.2, autocorrelation, runs, np.log1p(rate))]
        )

    return 100 * pd.DataFrame({rate: {rho: share(rho, rate) for rho in (0.0, 0.5)} for rate in (-0.02, -0.03, -0.05)})


def covers(index, covariance, stock, upper=np.nan, extra_cv=None):
    """Whether the proportional reading, or a survey's, includes the truth. It skips the reading of a table."""
    years, width = pd.RangeIndex(len(index)), int(np.clip(len(index) // 3, 1, 3))
    table = pd.DataFrame({"index": np.asarray(index), "upper": upper}, years)
    series, first, last = Series("index", table, covariance, years, [], extra_cv), years[:width], years[-width:]
    truth = np.log(stock[last]).mean() - np.log(stock[first]).mean()
    if table["index"].all():
        weights = (1.0 * years.isin(last) - years.isin(first)) / width
        margin = series.scatter.margin(weights, years.to_numpy(), covariance)
        return abs(np.log(series.ratio(first, last)) - truth) < margin
    return 0.025 < np.mean(series.change(first, last, NOISE) < truth) < 0.975


def coverage(runs=1000):
    """By years and the SD of log catchability, for a sampling error of 0.1 and a stock that halves steadily.

    In the last rows, catchability has an autocorrelation of 0.5; or the stock is the example's, with its own swings.
    """
    rng = np.random.default_rng(1)

    def share(years, sd, autocorrelation=0.0, swings=False):
        root, found = np.linalg.cholesky(linalg.toeplitz(autocorrelation ** np.arange(years))), []
        for run in range(runs):
            stock = simulate.abundance(run).to_numpy() if swings else np.geomspace(1, 0.5, years)
            index = stock * np.exp(sd * root @ rng.normal(size=years) + rng.normal(0, 0.1, years))
            found.append(covers(index, 0.01 * np.eye(years), stock))
        return np.mean(found)

    cases = {str(years): (years, 0.0, False) for years in (3, 4, 6, 10, 20, 35)}
    cases |= {"20, autocorrelated": (20, 0.5, False), "30, swings": (30, 0.0, True)}
    rows = {name: {sd: share(n, sd, *rest) for sd in (0, 0.1, 0.2)} for name, (n, *rest) in cases.items()}
    return 100 * pd.DataFrame(rows).T


def trips(seed, sd, years=15):
    """A logbook of 20 trips a year, whose eight sets are correlated, and its stock."""
    rng, stock = np.random.default_rng(seed), np.geomspace(1, 0.5, years)
    year, trip = np.repeat(np.arange(years), 160), np.repeat(np.arange(20 * years), 8)
    rate = (stock * rng.lognormal(0, sd, years))[year] * rng.lognormal(0, 0.4, 20 * years)[trip]
    catch = rate * rng.gamma(4, 1, len(year))
    return pd.DataFrame({"year": 2001 + year, "trip": [f"T{i}" for i in trip], "catch": catch, "effort": 1.0}), stock


def correlated_records(runs=200):
    """Through a standardization, by the SD of log catchability."""
    rows = []
    for sd in (0, 0.2):
        for seed in range(runs):
            frame, stock = trips(seed, sd)
            fit = cpue.standardize(frame, [], "gamma", refits=False, quiet=True)
            whole, alone = (errors.covariance_of(fit.index, each) for each in (fit.covariance, None))
            index = fit.index["index"]
            found = covers(index, whole, stock), covers(index, alone, stock), covers(index, whole, stock, extra_cv=0)
            rows.append((sd, *found))
    return 100 * pd.DataFrame(rows, columns=["sd", "with covariance", "index alone", "extra_cv 0"]).groupby("sd").mean()


def empty_years(runs=400):
    """Poisson counts that fall from 60 a year to a few over 15 years. The share of runs with an empty year too."""
    rng, rows = np.random.default_rng(1), []
    for last in (0.1, 0.5, 2):
        stock = np.geomspace(60, last, 15)
        for counts in rng.poisson(stock, (runs, 15)):
            covariance = np.diag(np.where(counts > 0, 1 / np.maximum(counts, 1), 0))
            rows.append((last, covers(1.0 * counts, covariance, stock, -np.log(0.025)), not counts.all()))
    return 100 * pd.DataFrame(rows, columns=["last", "coverage", "with an empty year"]).groupby("last").mean()


if __name__ == "__main__":
    warnings.simplefilter("ignore", cpue.CpueWarning)
    for study in (trends, power, coverage, correlated_records, empty_years):
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(f"\n{study.__name__}\n{study().round(1).to_string()}", flush=True)
