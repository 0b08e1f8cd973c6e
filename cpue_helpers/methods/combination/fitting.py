"""From the rows of the series to the model's strata, and from its fit back to tables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from cpue_helpers.core.scatter import Z95

from .model import Restricted, Stratum, Summed

FEWEST_SHARED = 3  # years in which a series must overlap others, for its trend to be tested


class Drift(NamedTuple):
    """The slope of a series' log against the others' over the `years` that they share, with its standard error."""

    name: str
    stratum: str
    years: np.ndarray
    slope: float
    se: float


@dataclass(frozen=True, eq=False)
class FittedSeries:
    """`rows` has columns name, stratum, year, index and se_log. Each stratum's x is for its own `years`."""

    rows: pd.DataFrame
    years: dict[str, np.ndarray]
    likelihood: Restricted
    variances: np.ndarray

    @classmethod
    def of(cls, rows: pd.DataFrame, walk: np.ndarray | None) -> "FittedSeries":
        """The fit to these rows. `walk` has the years of a random walk, or is None. The first series of the rows sets
        the scale."""
        codes, names = pd.factorize(rows["name"])
        is_shared = len(names) == 2 and walk is None
        rows = rows.assign(series=codes, extra=0 if is_shared else codes)
        years, strata = {}, []
        for stratum, own in rows.groupby("stratum", sort=False):
            years[str(stratum)] = x = np.unique(own["year"]) if walk is None else walk
            series = own["series"].to_numpy()
            design = np.hstack([np.equal.outer(own["year"].to_numpy(), x), series[:, None] == np.unique(series)[1:]])
            logs, sampling = np.log(own["index"].to_numpy()), own["se_log"].to_numpy() ** 2
            extra = own["extra"].to_numpy()
            strata.append(Stratum(logs, sampling, design.astype(float), extra, len(x), walk is not None))
        has_extra = len(names) > 1 and _spare_rows(strata) > 0
        likelihood = Restricted(strata, int(rows["extra"].max()) + 1, has_extra)
        return cls(rows, years, likelihood, likelihood.maximum())

    @property
    def df(self) -> int:
        """The degrees of freedom that are left to estimate the variances."""
        return _spare_rows(self.likelihood.strata)

    @property
    def walk_sd(self) -> float | None:
        return float(np.sqrt(self.variances[-1])) if self.likelihood.strata[0].is_walk else None

    def _each(self) -> list[tuple[pd.DataFrame, Stratum]]:
        return [(own, each) for (_, own), each in zip(self.rows.groupby("stratum", sort=False), self.likelihood.strata)]

    def by_row(self) -> pd.DataFrame:
        """The rows with their `catchability`, `extra_sd`, `fitted` x, share of the year's weight and residuals."""
        found = []
        for own, stratum in self._each():
            solved, n = stratum.solve(self.variances), stratum.n_years
            residuals, expected = stratum.residuals(solved)
            weights = pd.Series(solved.weights, own.index)
            columns = {
                "catchability": np.exp(stratum.design[:, n:] @ solved.coefficients[n:]),
                "extra_sd": np.sqrt(self.variances[stratum.extra]),
                "fitted": np.exp(stratum.design[:, :n] @ solved.coefficients[:n]),
                "share_of_weight": weights / weights.groupby(own["year"]).transform("sum"),
                "residual": residuals / np.sqrt(np.where(expected * solved.weights > 1e-7, expected, np.nan)),
            }
            found.append(own.assign(**columns))
        return pd.concat(found).sort_values(["series", "stratum", "year"], key=_in_order, ignore_index=True)

    def drifts(self) -> list[Drift]:
        """Each series' own trend, from a refit that allows it one. With two series, only the second is tested."""
        found = []
        for own, stratum in self._each():
            names, years = own["name"].unique(), own["year"].to_numpy()
            for name in names[1:] if len(names) < 3 else names:
                is_own = (own["name"] == name).to_numpy()
                others = years[~is_own]
                beside = np.arange(others.min(), others.max() + 1) if stratum.is_walk else others
                shared = np.intersect1d(years[is_own], beside)
                design = np.column_stack([stratum.design, is_own * (years - years[is_own].mean())])
                if len(shared) < FEWEST_SHARED or not (stratum.is_walk or _has_full_rank(design)):
                    continue
                wider = replace(stratum, design=design)
                solved = wider.solve(replace(self.likelihood, strata=[wider]).maximum([self.variances]))
                slope, se = solved.coefficients[-1], np.sqrt(solved.covariance[-1, -1])
                found.append(Drift(name, own["stratum"].iloc[0], shared, slope, se))
        return found


def _in_order(column: pd.Series) -> pd.Series:
    return pd.Series(pd.factorize(column)[0]) if column.name == "stratum" else column


def _has_full_rank(design: np.ndarray) -> bool:
    return bool(np.linalg.matrix_rank(design) == design.shape[1])


def _spare_rows(strata: Sequence[Stratum]) -> int:
    """The rows less the free coefficients. Of a walk's x, only the level is free."""
    return sum(len(each.logs) - each.design.shape[1] + each.is_walk * (each.n_years - 1) for each in strata)


def index_table(years: np.ndarray, total: Summed) -> pd.DataFrame:
    se = np.sqrt(np.diag(total.covariance))
    index, margin = np.exp(total.logs), np.exp(Z95 * se)
    return pd.DataFrame({"year": years, "index": index, "se_log": se, "lower": index / margin, "upper": index * margin})


def shares_table(years: np.ndarray, strata: list[str], total: Summed) -> pd.DataFrame:
    """Each stratum's index and share of the sum, whose limits are on the logit scale."""
    shares = np.exp(total.log_shares).clip(max=1 - 1e-15)
    reach = Z95 * np.sqrt(total.share_variances) / (1 - shares)
    columns = {"index": shares * np.exp(total.logs), "share": shares}
    columns |= {"share_lower": expit(logit(shares) - reach), "share_upper": expit(logit(shares) + reach)}
    keys = pd.MultiIndex.from_product([strata, years], names=["stratum", "year"])
    return pd.DataFrame({name: each.ravel() for name, each in columns.items()}, keys).reset_index()
