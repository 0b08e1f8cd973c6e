"""The assumptions of pooling: estimates that are independent, sound, and equally precise whatever their size."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.core.check_titles import titles
from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import count, listing
from cpue_helpers.core.log_index import EVIDENCE, two_sided

FEWEST = 8  # estimates, to test anything of them
SHARED = Check(
    "estimates not independent",
    "The estimates are independent of each other.",
    "Prefer the joint model, in which the ages of a fleet share an effect.",
    affects="interval",
)
PRECISION = Check(
    "precise estimates differ",
    "An estimate's standard error does not depend on its size.",
    "Prefer the joint model, which needs no weights.",
)
FLAGGED = Check("estimates flagged", "The pooled estimates are sound.", "Leave them out: `where: {flag: ''}`.")
OF_TWO_STAGES = (SHARED.name, PRECISION.name)
OUTLIER = Check("one estimate dominates", "No single estimate decides the mean.", "Check it, and pool without it.")


def review(frame: pd.DataFrame, name: str, fit: pd.Series) -> Iterator[Check]:
    """The checks of one parameter's pool. `frame` has its estimates, and `fit` is their row of the priors."""
    y, se = frame[name].to_numpy(float), frame[f"se_{name}"].to_numpy(float)
    weight = 1 / (se**2 + fit["tau2"])
    influence = weight * (y - fit["mu"]) / weight.sum()  # of each estimate on the mean
    if "flag" in frame and (marked := frame["flag"].astype(object).fillna("") != "").any():
        yield _flagged(frame["flag"][marked], y, weight, marked.to_numpy(), fit)
    if (
        (twice := frame.duplicated([name, f"se_{name}"])).any()
        and frame[name].nunique() > len(frame) / 3
        and (y.round(2) != y).any()
    ):
        yield Check("estimates repeated", SHARED.assumption, "Keep one of each.", affects="interval").flagged(
            f"{count(int(twice.sum()), 'estimate')} repeat another exactly, with the same standard error, so the "
            "confidence intervals are too narrow."
        )
    if len(y) < FEWEST:
        why = f"There are fewer than {FEWEST} estimates."
        yield from (check.not_made(why) for check in (SHARED, PRECISION))
    else:
        yield _shared(frame, influence)
        yield _precision(y, se, weight, fit)
    if len(y) > 3:
        yield _outlier(y, se, fit)


def _flagged(flags: pd.Series, y: np.ndarray, weight: np.ndarray, marked: np.ndarray, fit: pd.Series) -> Check:
    evidence = f"{marked.sum()} of the {len(y)} estimates are flagged ({listing(map(titles, flags.unique()))})."
    if marked.all():
        return FLAGGED.flagged(evidence)
    rest = np.average(y[~marked], weights=weight[~marked])
    judge = FLAGGED.flagged if abs(rest - fit["mu"]) > fit["se_mu"] / 2 else FLAGGED.noted
    return judge(
        f"{evidence} Without them the mean is about {rest:.2f}, against {fit['mu']:.2f}.", change=rest / fit["mu"] - 1
    )


def _shared(frame: pd.DataFrame, influence: np.ndarray) -> Check:
    """The check that a fleet's estimates are independent. It compares the variance of the mean, clustered by fleet,
    with the variance for independent estimates."""
    if not (names := [name for name in ("stock", "fleet") if name in frame]):
        return SHARED.not_made("With no column stock or fleet, estimates that share their data cannot be identified.")
    fleet = frame.groupby(names, observed=True, dropna=False).ngroup().to_numpy()
    if (n := fleet.max() + 1) == len(influence):
        return SHARED.passed("Each estimate is from a different fleet.")
    if n < 5:
        return SHARED.flagged(
            f"The {len(influence)} estimates come from only {count(int(n), 'fleet')}, whose errors are correlated "
            "between ages."
        )
    squares = np.bincount(fleet, influence**2)
    ratio, df = (
        np.sum(np.bincount(fleet, influence) ** 2) / squares.sum() * n / (n - 1),
        squares.sum() ** 2 / (squares @ squares),
    )
    if ratio > 1.25 and special.chdtrc(df, ratio * df) < EVIDENCE:
        return SHARED.flagged(
            "The estimates of one fleet are correlated, so the two-stage confidence intervals may be "
            f"{np.sqrt(ratio):.1f} times too narrow."
        )
    most = np.sqrt(max(ratio * df / special.chdtri(df, 0.95), 1))
    return SHARED.passed(
        f"The estimates of one fleet are not clearly correlated. Intervals {most:.1f} times too narrow could have "
        "been missed."
    )


def _precision(y: np.ndarray, se: np.ndarray, weight: np.ndarray, fit: pd.Series) -> Check:
    """The check for a small-study effect: the weighted slope of the estimates on their standard errors."""
    x = se - np.average(se, weights=weight)
    if weight @ x**2 < 1e-12:
        return PRECISION.passed("All the estimates have the same standard error, so none is favoured.")
    z, middle = weight @ (x * y) / np.sqrt(weight @ x**2), float(np.median(y))
    compared = f"The estimates' median is {middle:.2f}, and their weighted mean {fit['mu']:.2f}."
    if two_sided(z) >= EVIDENCE:
        return PRECISION.passed(f"The estimates show no clear relation to their standard errors. {compared}")
    judge = PRECISION.flagged if abs(middle - fit["mu"]) > fit["se_mu"] / 2 else PRECISION.noted
    evidence = (
        f"The more precise estimates are the {'lower' if z > 0 else 'higher'}, and the two-stage weights favour them."
    )
    return judge(f"{evidence} {compared}", change=middle / fit["mu"] - 1)


def _outlier(y: np.ndarray, se: np.ndarray, fit: pd.Series) -> Check:
    """The check of the estimate that lies furthest from the median, relative to the variation among the others."""
    spread = max((1.4826 * np.median(np.abs(y - np.median(y)))) ** 2 - np.median(se**2), 0)
    z = np.abs(y - np.median(y)) / np.sqrt(se**2 + spread + np.median(se**2) / len(y))
    others = np.arange(len(y)) != z.argmax()
    rest = np.average(y[others], weights=1 / (se[others] ** 2 + spread))
    evidence = (
        f"Without the most outlying estimate, {y[z.argmax()]:.3g}, the mean is about {rest:.2f}, against "
        f"{fit['mu']:.2f}."
    )
    if z.max() > 6 and abs(rest - fit["mu"]) > fit["se_mu"] / 2:
        return OUTLIER.flagged(evidence, change=rest / fit["mu"] - 1)
    return OUTLIER.passed(evidence)
