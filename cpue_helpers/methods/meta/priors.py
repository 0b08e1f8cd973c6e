"""A prior for beta: from this suite's meta-analysis, from Harley et al. (2001), or the user's own."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_helpers.core import tables
from cpue_helpers.core.errors import InputError, count, suggest

from .pooling import FEW, mass_below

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
REDUCTION, WIDENING = 0.9, 1.5  # The paper gives no factor for the variance; 1.5 is this suite's choice.


@dataclass(frozen=True)
class Prior:
    """A normal distribution for beta, with where it came from and what to beware of."""

    mean: float
    sd: float
    source: str
    cautions: tuple[str, ...] = ()
    flag: str = ""


def resolve(prior: str | Mapping[str, float] | pd.DataFrame, group: str = "all") -> Prior:
    """From a published group's name, a mapping with mean and sd, or a priors table."""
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
    """The joint model's prediction for a new series if there is one, else that of the two-stage method."""
    tables.require(table, ["group", "parameter", "method", "k", "mu", "se_mu", "tau2"], "priors table")
    betas = table[table["parameter"] == "beta"]
    rows = betas[betas["group"].astype(str) == group].set_index("method")
    method = next((name for name in ("joint", "REML", "ML", "DL") if name in rows.index), None)
    if method is None:
        raise InputError(
            f"The priors table has no beta for the group {group!r}. {suggest(group, betas['group'])} "
            "Set `prior_group`, or set `prior` to cod, flatfish, gadiformes or {mean: ..., sd: ...}."
        )
    row = rows.loc[[method]].iloc[0]
    cautions = [
        "The prior for beta comes from other series. It applies only if this fishery is like them, and betas by age "
        "may not hold for CPUE summed over ages."
    ]
    if method != "joint":
        cautions.append("A two-stage prior from short series is biased, and its limits are too narrow.")
    if row["k"] < FEW or row["tau2"] == 0:
        cautions.append(
            "The prior rests on very few series or has no variance between them, so the corrected interval "
            "is too narrow."
        )
    source = (
        f"the {method} fit to {count(int(row['k']), 'series', 'series')} (group {group}), predicted for a new series"
    )
    flag = row["flag"] if isinstance(row.get("flag"), str) else ""
    return Prior(float(row["mu"]), float(np.sqrt(row["tau2"] + row["se_mu"] ** 2)), source, tuple(cautions), flag)
