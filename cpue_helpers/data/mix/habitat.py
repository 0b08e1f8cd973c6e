"""The records in which the target could have been caught, by the other species there (Stephens and MacCall 2004)."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError, spans
from cpue_helpers.core.tables import LeftOut
from cpue_helpers.data.preparing.origin import Origin
from cpue_helpers.data.preparing.path import Path
from cpue_helpers.data.selection import Selection

from . import species

RARE = 0.01  # A species in a smaller share of the records is not used.
UNEVEN = 2.0  # the factor by which the share that is kept may change from the first years to the last
SKILL = 0.1  # the least gap, between records kept and dropped, in the share that have the target
CHECK = Check(
    "habitat filter",
    "The other species indicate the target's habitat, in the same way in all years.",
    "Compare with a run without `habitat`, or with other species.",
)


def kept(frame: pd.DataFrame, origin: Origin) -> tuple[pd.DataFrame, Origin]:
    """The records inside the target's habitat, and their origin; or all records, if `habitat` is not set."""
    if not origin.recipe.habitat:
        return frame, origin
    records = Selection(frame.copy(deep=False), origin, [])
    catches = species.catches(records, origin.recipe.habitat.species, "habitat")
    if own := species.of_target(records, catches):
        raise InputError(f"`habitat` names {own[0]!r}, the target itself, which would drop every zero. Remove it.")
    catch = species.column(records, "catch", "habitat").to_numpy(float)
    present, found = catches > 0, catch > 0
    used = list(present.columns[(present.mean() >= RARE) & ~present.all()])
    if not used:
        raise InputError(
            f"No species under `habitat` is in at least {RARE:.0%} of the records and absent from some. Name others."
        )
    if not 0 < found.sum() < np.isfinite(catch).sum():
        raise InputError(
            "`habitat` needs records with the target and records without it. Restore the zeros, or remove it."
        )
    effects, chance = _logit(present[used], found, np.isfinite(catch))
    keep = chance >= np.sort(chance[np.isfinite(catch)])[-found.sum()]
    table = pd.DataFrame({"species": list(present), "records": present.sum().to_numpy()})
    path, rows = Path(origin.steps), records.by_role()
    path.start("", rows)
    path.steps.pop()
    path.drop(f"in the habitat that {len(used)} other species indicate", rows.index[~keep])
    origin.history.warnings += species.blanks(catches, records, "habitat")
    by_year = pd.Series(keep, rows.index).groupby(rows.get("year", np.zeros(len(rows)))).agg(["sum", "size"])
    origin.history.checks.append(_review(keep, found, by_year))
    return frame[keep], replace(
        origin,
        core=None,
        steps=tuple(path.steps),
        left_out=(
            *origin.left_out,
            LeftOut("its other species indicate that it is outside the habitat", frame.index[~keep], True),
        ),
        habitat=(
            table.assign(log_odds=table["species"].map(dict(zip(used, effects)))),
            by_year["sum"] / by_year["size"],
        ),
    )


def _logit(present: pd.DataFrame, found: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each species' effect on the log odds of the target, and each record's encounter probability."""
    from statsmodels.genmod.families import Binomial  # Here, as statsmodels takes a second to load.
    from statsmodels.genmod.generalized_linear_model import GLM

    pattern = present.groupby(list(present)).ngroup().to_numpy()
    design = np.column_stack([np.ones(pattern.max() + 1), present.groupby(pattern).first().to_numpy(float)])
    with_target, n = np.bincount(pattern, found), np.bincount(pattern, known)
    with warnings.catch_warnings(action="ignore"):  # A species that always comes with the target has no finite effect.
        fit = GLM((with_target / n)[n > 0], design[n > 0], Binomial(), var_weights=n[n > 0]).fit(tol=1e-12)
        return fit.params[1:], fit.predict(design).round(10)[pattern]


def _review(keep: np.ndarray, found: np.ndarray, by_year: pd.DataFrame) -> Check:
    inside, outside = found[keep].mean(), found[~keep].sum() / max((~keep).sum(), 1)
    evidence = (
        f"`habitat` keeps {keep.mean():.0%} of the records, and {keep[found].mean():.0%} of those with the target. "
        f"The target is in {inside:.0%} of those kept" + (f" and {outside:.0%} of the rest." if not keep.all() else ".")
    )
    if len(lost := by_year.index[by_year["sum"] == 0]):
        return CHECK.flagged([evidence, f"It keeps no record of {spans(lost)}."])
    third = max(len(by_year) // 3, 1)
    early, late = by_year.iloc[:third].sum(), by_year.iloc[-third:].sum()
    shares = [each["sum"] / each["size"] for each in (early, late)]
    evidence += (
        f" It keeps {shares[0]:.0%} of the first years' records, and {shares[1]:.0%} of the last years' records."
    )
    if abs(np.log(shares[1] / shares[0])) > max(np.log(UNEVEN), 3 * np.sqrt(1 / early["sum"] + 1 / late["sum"])):
        return CHECK.noted(f"{evidence} Either the fleet moved, or the other species' own stocks changed.")
    if keep.all() or inside - outside < SKILL:
        return CHECK.noted(f"{evidence} These species are poor predictors of where the target is.")
    return CHECK.passed(evidence)
