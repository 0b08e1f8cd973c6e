"""A prior for beta: from this suite's meta-analysis, from Harley et al. (2001), or the user's own."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_helpers.core import labels, retyping, tables
from cpue_helpers.core.errors import InputError, count, suggest

from .joint import FEW_FLEETS
from .pooling import TWO_STAGE, mass_below

# Figures 6 and 7 of Harley et al. (2001). The flatfish mean is that of the text; Figure 6 has 0.65.
PUBLISHED = pd.DataFrame(
    [
        ("cod", 38, 0.75, 0.13, -0.67, 0.18),
        ("flatfish", 98, 0.64, 0.11, -0.86, 0.0),
        ("gadiformes", 111, 0.73, 0.10, -0.65, 0.11),
    ],
    columns=["group", "k", "beta_mean", "beta_variance", "log_sigma_mean", "log_sigma_variance"],
)
PUBLISHED["p_below_1"] = [mass_below(1, *row) for row in PUBLISHED[["beta_mean", "beta_variance"]].to_numpy()]
CAVEAT = (
    "Harley et al. (2001) derived their priors from age-specific trawl indices in the ICES area. "
    "They advise lowering the "
    "mean by 10% and widening the variance, and warn against applying the priors directly to CPUE summed over ages."
)
OTHER_PRIORS = "set `prior` to cod, flatfish, gadiformes or {mean: ..., sd: ...}"
REDUCTION, WIDENING = 0.9, 1.5  # The paper gives no factor for the variance; 1.5 is this suite's choice.


@dataclass(frozen=True)
class Prior:
    """A normal distribution for beta, with where it came from and any cautions and flags."""

    mean: float
    sd: float
    source: str
    cautions: tuple[str, ...] = ()
    flag: str = ""


def resolve(prior: str | Mapping[str, float] | pd.DataFrame, group: str = "all") -> Prior:
    """The prior for beta, from a published group's name, a mapping with mean and sd, or a priors table."""
    if isinstance(prior, pd.DataFrame):
        return _from_table(prior, group)
    if isinstance(prior, Mapping):
        if set(prior) != {"mean", "sd"} or not prior["sd"] >= 0 or not prior["mean"] > 0:
            raise InputError(
                "A prior of your own needs a positive mean and an sd, such as `prior: {mean: 0.75, sd: 0.2}`."
            )
        return Prior(prior["mean"], prior["sd"], "given for this analysis")
    if prior not in set(PUBLISHED["group"]):
        raise InputError(f"{prior!r} is not a published prior. {suggest(prior, PUBLISHED['group'])}")
    row = PUBLISHED.set_index("group").loc[prior]
    source = f"Harley et al. (2001) for {prior}, with the mean lowered by 10% and the variance raised by half"
    return Prior(REDUCTION * row["beta_mean"], np.sqrt(WIDENING * row["beta_variance"]), source, (CAVEAT,))


def _from_table(table: pd.DataFrame, group: str) -> Prior:
    """The joint model's prediction for a new series. A two-stage row is taken only if it is the one row given."""
    tables.require(table, ["group", "parameter", "method", "k", "mu", "se_mu", "tau2"], "priors table")
    betas = table[table["parameter"] == "beta"]
    retyping.refuse_rivals("`prior_group`", [group], betas["group"])
    rows = betas[labels.positions(betas["group"], [group]) == 0]
    if rows.empty:
        raise InputError(
            f"The priors table has no beta for the group {group!r}. {suggest(group, betas['group'])} "
            f"Set `prior_group`, or {OTHER_PRIORS}."
        )
    if rows["method"].duplicated().any():
        raise InputError(
            f"The priors table has several rows of one method for the group {group!r}. Keep one, with "
            "`prior: {data: ..., where: ...}`."
        )
    joint = rows[rows["method"] == "joint"]
    if joint.empty and len(rows) > 1:
        raise InputError(
            f"The priors table has no joint model for the group {group!r}, and its two-stage rows are not used by "
            f"default. {TWO_STAGE} Give the meta-analysis its `series` (and more `draws` if it did not converge, or "
            f"`where` in place of `by` for a group of fewer than {FEW_FLEETS} fleets); or {OTHER_PRIORS}. To use a "
            "two-stage row anyway, choose it: `prior: {data: priors.csv, where: {method: REML}}`."
        )
    row = (rows if joint.empty else joint).iloc[0]
    cautions = [
        "The prior for beta comes from other series. It applies only if this fishery is like them, and betas by age "
        "may not hold for CPUE summed over ages.",
        *([TWO_STAGE] if joint.empty else []),
    ]
    source = (
        f"the {row['method']} fit to {count(int(row['k']), 'series', 'series')} (group {group}), predicted for a new "
        "series"
    )
    flags = [row["flag"] if isinstance(row.get("flag"), str) else "", "two-stage pool" if joint.empty else ""]
    sd = float(np.sqrt(row["tau2"] + row["se_mu"] ** 2))
    return Prior(float(row["mu"]), sd, source, tuple(cautions), "; ".join(filter(None, flags)))
