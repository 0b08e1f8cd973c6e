"""The standard errors of a log index and their covariance, however a table gives them."""

import re

import numpy as np
import pandas as pd

from cpue_helpers.core import tables
from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError
from cpue_helpers.core.scatter import Z95
from cpue_helpers.data.selection import Selection

# The columns that may hold the errors, in order of preference. The last two may be of the index or of its log.
NAMES = ("variance_log", "variance_index", "se_index", "se_log", "cv", "se", "variance")
APART = 1.5  # If two interpretations of a column differ by less than this factor, either will do.
DOUBT = Check("errors in doubt", "It is known whether the standard errors are of the index or of its log.")
_VARIANCE = re.compile(r"variance|(?<![a-z])var(?![a-z])|^(log)?var(log)?$|sigma_?2|se_?2|²")


def of_log(table: pd.DataFrame, what: str, given: Selection) -> tuple[pd.Series, list[Check]]:
    """The standard error of each row's log, and a check that says how it was read. A doubtful column is refused."""
    index = tables.numeric(table["index"]).where(table["index"] > 0)
    limits = _from_limits(table, index)
    if not (name := next((name for name in NAMES if name in table and table[name].notna().any()), None)):
        if limits is None:
            raise InputError(
                f"The {what} has no standard errors. Give it a column se_log, cv or se, or lower and upper."
            )
        return limits, [
            DOUBT.noted(f"The {what}'s standard errors come from its limits, taken as a 95% confidence interval.")
        ]
    values, header = tables.numeric(table[name]), given.header(name)
    column, key = f"The {what}'s column {header!r}", "columns" if what == "index" else f"{what}_columns"
    kind = "variance" if name.startswith("variance") else "se"
    if kind == "se" and (_VARIANCE.search(header.casefold()) or _is_square(values, limits)):
        raise InputError(
            f"{column} holds variances, by its name or the limits beside it, and not standard errors. Set "
            f"`{key}: {{variance_log: {header}}}` if they are of the log, or `variance_index` if of the index itself."
        )
    if name == "cv":
        is_percent = values.median() > 3
        checks = [DOUBT.noted(f"The {what}'s CVs were taken as percentages.")] if is_percent else []
        return np.sqrt(np.log1p((values / (100 if is_percent else 1)) ** 2)), checks
    values = np.sqrt(values) if kind == "variance" else values
    readings = {"its log": values, "the index itself": values / index}
    if name.endswith("_index"):
        return readings["the index itself"], []
    if name.endswith("_log") and ("log" in header.casefold() or (limits is None and values.median() < 3)):
        return values, []
    settle = (
        f"Set `{key}: {{{kind}_log: {header}}}` if it describes the log, or `{kind}_index` if it describes the index."
    )
    scale = _by_size(readings, column, settle) if limits is None else _by_limits(readings, limits, column)
    return readings[scale], [DOUBT.passed(f"{column} is taken as the error of {scale}.")]


def _from_limits(table: pd.DataFrame, index: pd.Series) -> pd.Series | None:
    if "lower" not in table or "upper" not in table:
        return None
    lower, upper = (tables.numeric(table[name]).where(index > 0) for name in ("lower", "upper"))
    errors = (np.log(upper / lower.where(lower > 0)) / 2).fillna((upper - index) / index) / Z95
    return errors if (errors > 0).any() else None


def _is_square(values: pd.Series, limits: pd.Series | None) -> bool:
    """Whether a column is, in every year, the square of the error that the limits imply."""
    if limits is None:
        return False
    return bool((np.sqrt(values.abs()) / limits - 1).abs().max() < 0.1 and _factor(values / limits) > APART)


def _factor(ratios: pd.Series) -> float:
    """The typical factor, up or down, by which some ratios differ from one."""
    return float(np.exp(np.sqrt(np.mean(np.log(ratios[ratios.between(0, np.inf, "neither")]) ** 2))))


def _by_limits(readings: dict[str, pd.Series], limits: pd.Series, column: str) -> str:
    factors = {scale: _factor(values / limits) for scale, values in readings.items()}
    scale = min(factors, key=factors.__getitem__)
    if factors[scale] > APART:
        raise InputError(
            f"{column} and its columns lower and upper disagree: read as a standard error and as a 95% confidence "
            f"interval, they differ by a factor of {factors[scale]:.2g}. Correct or remove whichever is wrong."
        )
    return scale


def _by_size(readings: dict[str, pd.Series], column: str, settle: str) -> str:
    plausible = [scale for scale, values in readings.items() if 0.005 < values.median() < 3] or list(readings)
    if plausible[1:] and (factor := _factor(readings["its log"] / readings["the index itself"])) > APART:
        raise InputError(
            f"{column} may be the error of the index or of its log, and the two differ {factor:.2g}-fold. {settle}"
        )
    return min(plausible, key=lambda scale: readings[scale].std() / max(readings[scale].mean(), 1e-300))


def is_own(table: pd.DataFrame, covariance: pd.DataFrame) -> bool:
    """Whether a covariance table has the same standard errors as an index table."""
    if "se_log" not in table or covariance.shape[0] > covariance.shape[1]:
        return False
    known = table[table["se_log"] > 0]
    variances = pd.Series(pd.to_numeric(np.diag(covariance), errors="coerce"), covariance.index)
    own = variances[~variances.index.duplicated()].reindex(known["time" if "time" in known else "year"])
    errors = known.filter(["se_log", "se_log_robust"])
    return any(np.allclose(own, errors[name] ** 2, rtol=1e-3, atol=0) for name in errors)


def covariance_of(table: pd.DataFrame, given: pd.DataFrame | None) -> np.ndarray:
    """The covariance of the log index, for rows that have an `se_log`. It uses `se_log_robust` if the table has that.

    Without a `given` one, the rows are independent. A standardization's errors are those of logs centred on their
    mean, and that is allowed for.
    """
    se = table["se_log"].to_numpy(float)
    robust = table.get("se_log_robust", table["se_log"]).fillna(table["se_log"]).to_numpy(float)
    is_centred = "creep_factor" in table and abs(np.log(table["index"]).mean()) < 1e-6
    if given is None:
        return _independent(robust**2, is_centred)
    times = table["time" if "time" in table else "year"].to_numpy(float)
    covariance = given.rename(index=float, columns=float).reindex(index=times, columns=times).to_numpy(float)
    if np.isnan(covariance).any():
        raise InputError(
            "The covariance table does not cover the index's years. Give the one written beside the index."
        )
    if np.allclose(robust, se):
        return covariance
    # Narrower errors keep their correlations. What widens them comes from records correlated within a year.
    own = np.sqrt(np.abs(np.diag(covariance)))
    narrower = np.divide(robust, own, out=np.ones(len(own)), where=robust < own)
    return covariance * np.outer(narrower, narrower) + _independent((robust**2 - own**2).clip(min=0), is_centred)


def _independent(variances: np.ndarray, is_centred: bool) -> np.ndarray:
    """The covariance of independent logs that have these variances, after centring if they are centred."""
    if not is_centred or (n := len(variances)) < 2:
        return np.diag(variances)
    own = 2 * variances if n == 2 else (variances - variances.mean() / (n - 1)).clip(min=0) * n / (n - 2)
    centring = np.eye(n) - 1 / n
    return centring @ np.diag(own) @ centring
