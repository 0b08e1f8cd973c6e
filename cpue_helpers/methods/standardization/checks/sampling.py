"""Where a field's records lie: spatial extrapolation, and preferential sampling."""

import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import scipy

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import spans
from cpue_helpers.core.log_index import EVIDENCE

from ..engine import mesh as meshes
from ..engine.model import Model
from ..inputs.cells import SIZE
from ..prediction.summation import Summation

FAR = 1 / 3  # the share of a year's index that may lie far from its records unflagged
FOLLOWS = 1.25  # the density at the records over that of the grounds, from which a fleet may be following the fish
KEENER = 0.4  # the least change that is flagged in the power of density to which effort is proportional
BLOCKS = 30  # across the grounds, in which that power is estimated
FOLLOWING = Check(
    "fleet follows the fish",
    "Within a year, the fleet does not choose its positions by the density of fish.",
    "Compare with a survey.",
)


def review(model: Model, cells: pd.DataFrame, longest_range: float) -> tuple[list[Check], np.ndarray]:
    """The checks, and the share of each year's index that is far from its records.

    A record says little beyond half the range, at which the correlation is 0.44.
    """
    field = model.fields[0]
    distance = max(min(longest_range / 2, field.mesh.diameter / 5), field.spacing)
    table = _by_year(model, cells, distance)
    far = _far(table["share_far"], field.mesh.plane.length(distance))
    return [far, _following(table["concentration"].dropna(), table["keenness"].dropna())], table["share_far"].to_numpy()


def _by_year(model: Model, cells: pd.DataFrame, distance: float) -> pd.DataFrame:
    """The share of the index that is far from the year's records, and how the fleet favoured dense cells."""
    plane, summation = model.fields[0].mesh.plane, Summation(model, cells)
    codes, places = meshes.occupied(plane(model.frame), model.fields[0].mesh.diameter / 200)
    fished = np.bincount(model.year.codes * np.intp(len(places)) + codes, minlength=model.year.n_slots * len(places))
    table, nearest = np.full((model.year.n_slots, 3), np.nan), None
    for year, counts in zip(summation, fished.reshape(-1, len(places))):
        amounts, points, sizes = summation.expected(year), plane(year.cells), year.cells[SIZE].to_numpy()
        if nearest is None or "year" in cells:
            nearest = scipy.spatial.KDTree(points).query(places)[1]
            block, middles = meshes.occupied(points, meshes.diameter(points) / BLOCKS or 1.0)
        if (total := amounts.sum()) > 0:
            far = scipy.spatial.KDTree(places[counts > 0]).query(points, distance_upper_bound=distance)[0] > distance
            met = np.average((amounts / sizes)[nearest], weights=counts)
            logs = np.log(np.maximum(amounts / sizes, 1e-6 * total / sizes.sum()))
            patches, size = _patches(summation), np.bincount(block, sizes)
            means = [np.bincount(block, sizes * each) / size for each in (patches, logs - patches)]
            keenness = _keenness(middles, np.bincount(block[nearest], counts, len(size)), size, *means)
            table[year.position] = amounts[far].sum() / total, met / (total / sizes.sum()), keenness
    return pd.DataFrame(table, model.year.levels, ["share_far", "concentration", "keenness"])


def _patches(summation: Summation) -> np.ndarray:
    """What the fields add to the log density of the cells at hand. About half of a logit reaches it."""
    return sum(  # type: ignore[return-value]
        side.known[side.part.effects[-1]][0] * (0.5 if side.part.name == "encounter" else 1)
        for side in summation.sides
        if side.part.spatial
    )


def _keenness(
    middles: np.ndarray, records: np.ndarray, size: np.ndarray, patches: np.ndarray, terms: np.ndarray
) -> float:
    """The strength of preferential sampling: the power of the field's density to which records are proportional.

    A fleet that stays on one side of the area meets more fish in some years by chance, and the model allows for one
    that seeks what its other `terms` describe. So the regression controls for both.
    """
    from statsmodels.genmod.families import Poisson  # Here, as statsmodels takes a second to load.
    from statsmodels.genmod.generalized_linear_model import GLM

    x, y = ((middles - middles.mean(axis=0)) / (middles.std() or 1)).T
    design = np.column_stack([patches - patches.mean(), terms - terms.mean(), x**0, x, y, x * x, x * y, y * y])
    if len(x) >= 3 * design.shape[1]:
        with warnings.catch_warnings(action="ignore"), suppress(ValueError, np.linalg.LinAlgError):
            return float(
                GLM(records, design.round(9), Poisson(), offset=np.log(size)).fit(maxiter=25, tol=1e-3).params[0]
            )
    return np.nan


def _far(far: pd.Series, distance: str) -> Check:
    check = Check(
        "far from the records",
        "Most of each year's index lies near that year's records.",
        "Trim the `grid` to the area that was fished in all years, and compare.",
        affects="year",
        undermines="rests on extrapolation far from the records",
    )
    if len(years := far.index[far > FAR]):
        return check.flagged(
            f"In {spans(years)}, up to {far.max():.0%} of the index lies over {distance} from any record of that year. "
            "That part is extrapolated by the model, and was not observed.",
            years,
        )
    return check.passed(f"At most {far.max():.0%} of a year's index lies over {distance} from that year's records.")


def _following(concentration: pd.Series, keenness: pd.Series) -> Check:
    """The check of preferential sampling. A field overestimates the density in places that skippers avoid."""
    check, third = FOLLOWING, max(len(concentration) // 3, 1)
    early, late = (
        float(np.exp(np.log(part).mean())) for part in (concentration.iloc[:third], concentration.iloc[-third:])
    )
    evidence = (
        f"The density where the fleet fished is {early:.2f} times the mean density of the whole area in the first "
        f"years, and {late:.2f} times in the last."
    )
    if max(early, late) < FOLLOWS:
        return check.passed(
            f"{evidence} Neither exceeds {FOLLOWS}. A preference for patches smaller than the mesh would not show."
        )
    if len(keenness) < 4:
        return check.not_made(f"{evidence} There are too few years or cells to tell a preference from chance.")
    line = scipy.stats.linregress(np.linspace(0, 1, len(keenness)), keenness)
    is_clear = abs(line.slope) > KEENER and line.pvalue < EVIDENCE
    if is_clear and np.log(late / early) * np.sign(line.slope) > np.log(FOLLOWS) / 2:
        return check.flagged(
            f"{evidence} Effort is proportional to density raised to a power, which changes from {line.intercept:.1f} "
            f"to {line.intercept + line.slope:.1f}. With such preferential sampling a field overestimates the density "
            f"in unfished places, so the {'last' if late > early else 'first'} years may be too high."
        )
    if keenness.mean() < KEENER:
        return check.passed(
            f"{evidence} That is due to the part of the area in which the fleet works: it does not clearly seek dense "
            "patches."
        )
    return check.noted(
        f"{evidence} With such preferential sampling a field overestimates the density in unfished places. The "
        "preference shows no clear change, so it has little effect on the trend."
    )
