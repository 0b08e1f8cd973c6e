"""Is a field's range one that its knots can show, is its variance real, and how much of the index is far from data?"""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial import KDTree
from statsmodels.genmod.families import Poisson
from statsmodels.genmod.generalized_linear_model import GLM

from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import InputError, spans
from cpue_helpers.core.fixes import Fix
from cpue_helpers.core.yardstick import EVIDENCE, YEAR_FLOOR, Yardstick

from ..cells import SIZE
from ..engine import mesh as meshes
from ..engine.blocks import EVERY
from ..engine.fitting import Like, fit_model
from ..engine.mesh import Mesh
from ..engine.model import Model, Part
from ..prediction import Summation, predict
from .relaxing import PART_NAMES

SHORT, LONG = 2.0, 1.5  # a range, in sides of a triangle and in diameters of the grounds
NO_VARIANCE = 0.02  # an SD of the log catch rate that is as good as none
CHANCE = 8.0  # a likelihood ratio statistic that a field's parameters seldom reach where there is no pattern
FAR = 1 / 3  # the share of a year's index that may lie far from its records unflagged
MORE_KNOTS = 200  # The finer mesh has twice the knots, but no more than this many more.
CHECKED_KNOTS = 400  # the most in a fix, since testing that takes a finer mesh still
KEENER = 0.4  # the least change that is flagged in the power of density to which effort is proportional
BLOCKS = 30  # across the grounds, in which that power is estimated
FOLLOWS = 1.25  # the density at the records over that of the grounds, from which a fleet is said to follow the fish

MESH = Check(
    "mesh too coarse", "The index does not depend on the mesh.", "Raise `knots` until the index settles.", cause="mesh"
)


def review(
    model: Model, cells: pd.DataFrame, index: Yardstick, seed: int, refit: bool
) -> tuple[list[Check], np.ndarray]:
    """All the checks of a field, and the share of each year's index that is far from its records."""
    table, mesh = _coverage(model, cells), _finer_mesh(model, cells, index, seed, refit)
    found = [*_sampling(model, table), mesh, *_parameters(model, mesh.outcome != "passed")]
    return found, table["share_far"].to_numpy()


def _fitted(model: Model) -> list[tuple[Part, dict[str, float]]]:
    return [(part, part.fit.posterior.field) for part in model.parts if part.fit and part.fit.posterior]


def _is_flat(values: dict[str, float]) -> bool:
    return max(values["sd_space"], values.get("sd_year", 0)) < NO_VARIANCE


def _strength(part: Part) -> float:
    """About twice the log likelihood that a field gains, if its range is so short that its knots are independent.

    A layer of k such effects, of which the fit keeps a share w, gains k w^2 / 2; and k w is its penalty at the optimum.
    """
    assert part.fit and part.spatial
    penalties = (part.fit.coefficients * (part.fit.penalty @ part.fit.coefficients) / part.fit.scale)[
        -len(part.spatial.penalized) :
    ]
    layers = np.split(penalties, [len(part.spatial.mesh)])  # lasting, and yearly
    return sum(each.sum() ** 2 / (2 * len(each)) for each in layers if len(each))


def _finer_mesh(model: Model, cells: pd.DataFrame, index: Yardstick, seed: int, wanted: bool) -> Check:
    """Refit on more knots, from the present fit."""
    mesh = model.fields[0].mesh
    if not wanted:
        return MESH.not_made("The model was not refitted on a finer mesh, as `mesh_check` is off.")
    asked = len(mesh) + min(len(mesh), MORE_KNOTS)
    knots = meshes.place(mesh.plane(model.frame), mesh.plane(cells), asked, seed)
    if len(knots) <= 1.2 * len(mesh):
        return MESH.passed("There are about as many knots as positions fished, so a finer mesh would add nothing.")
    try:
        formula = replace(model.formula, mesh=Mesh(knots, mesh.plane, mesh.diameter))
        finer = predict(fit_model(model.frame, formula, Like(model, EVERY, 2.0)), cells, errors=False).log_index
    except InputError:
        return MESH.not_made(f"The model could not be refitted on {len(knots):,} knots.")
    move = np.subtract(finer, index.logs, out=np.zeros(len(finer)), where=np.isfinite(finer + index.logs))
    opening = f"A mesh of {len(knots):,} knots in place of {len(mesh):,} would"
    size = index.describe(move, opening)
    # Any two meshes differ by some of the sampling error, so only a move beyond that error counts.
    if len(moved := index.years[np.abs(move) > np.fmax(index.se, YEAR_FLOOR)]):
        evidence = Quote(f"A finer mesh moves {spans(moved)} by over one standard error.", years=tuple(moved))
        years = moved if len(moved) <= len(index.years) / 4 else ()
        if asked > CHECKED_KNOTS:
            return MESH.flagged([evidence, size], years, index.change(move))
        return MESH.fixed_by(Fix({"knots": asked})).flagged(evidence, years)
    return MESH.passed([size, f"No year moves by over one standard error and {YEAR_FLOOR:.0%}."])


def _parameters(model: Model, mesh_matters: bool) -> Iterator[Check]:
    """A short range is only noted if a finer mesh was shown to leave the index alone."""
    for part, values in _fitted(model):
        assert part.spatial
        what, mesh, spacing = PART_NAMES[part.name], part.spatial.mesh, part.spatial.spacing
        yield _variances(values, what)
        check = Check("range of the field", f"The knots and the grounds suit the range of the field of {what}.")
        evidence = f"The range of the field of {what} is {mesh.plane.length(values['range'])}"
        sides = f"knots about {mesh.plane.length(spacing)} apart"
        if _is_flat(values):
            yield check.not_made(f"The field of {what} has no variance, and so no range.")
        elif values["range"] < SHORT * spacing and _strength(part) < CHANCE:
            yield check.not_made(f"{evidence}, but that field is too faint to have a clear range on this mesh.")
        elif values["range"] < SHORT * spacing:
            check = replace(check, name="range too short", remedy="Raise `knots`.")
            evidence += f", which is too short for {sides}: the mesh cannot show the stock's patches."
            yield check.flagged(evidence) if mesh_matters else check.noted(evidence)
        elif values["range"] > LONG * mesh.diameter:
            yield replace(check, name="range too long", remedy="Compare with a smooth of position.").noted(
                f"{evidence}, which is too long for grounds {mesh.plane.length(mesh.diameter)} across. The field is "
                "little more than a slope, and its range and SDs are poorly determined."
            )
        else:
            yield check.passed(f"{evidence}, with {sides} and grounds {mesh.plane.length(mesh.diameter)} across.")


def _variances(values: dict[str, float], what: str) -> Check:
    check = Check("variance at zero", f"The field of {what} varies.")
    sds = {words: values[name] for name, words in (("sd_space", "lasting"), ("sd_year", "yearly")) if name in values}
    if not (none := [words for words, sd in sds.items() if sd < NO_VARIANCE]):
        return check.passed(
            f"The field of {what} has an SD of {' and '.join(f'{sd:.2g} ({words})' for words, sd in sds.items())}."
        )
    remedies = {"lasting": "The yearly field holds all of the pattern.", "yearly": "Compare with time=none."}
    return replace(check, remedy="Compare without the field." if _is_flat(values) else remedies[none[0]]).noted(
        f"The variance of the {' and the '.join(none)} field of {what} is at zero: the records show no such pattern."
    )


def reach(model: Model) -> float:
    """The distance beyond which a record says little: half the range, at which the correlation is 0.44."""
    field, ranges = model.fields[0], [values["range"] for _, values in _fitted(model) if not _is_flat(values)]
    return max(min(max(ranges, default=np.inf) / 2, field.mesh.diameter / 5), field.spacing)


def _coverage(model: Model, cells: pd.DataFrame) -> pd.DataFrame:
    """By year: the share of the index that is far from the year's records, and how the fleet favoured dense cells."""
    plane, distance, summation = model.fields[0].mesh.plane, reach(model), Summation(model, cells)
    codes, places = meshes.occupied(plane(model.frame), model.fields[0].mesh.diameter / 200)
    fished = np.bincount(model.year.codes * np.intp(len(places)) + codes, minlength=model.year.n_slots * len(places))
    table, nearest = np.full((model.year.n_slots, 3), np.nan), None
    for year, counts in zip(summation, fished.reshape(-1, len(places))):
        amounts, points, sizes = summation.expected(year), plane(year.cells), year.cells[SIZE].to_numpy()
        if nearest is None or "year" in cells:
            nearest = KDTree(points).query(places)[1]
            block, middles = meshes.occupied(points, meshes.diameter(points) / BLOCKS or 1.0)
        if (total := amounts.sum()) > 0:
            far = KDTree(places[counts > 0]).query(points, distance_upper_bound=distance)[0] > distance
            met = np.average((amounts / sizes)[nearest], weights=counts)
            in_blocks = (
                np.bincount(block[nearest], counts, len(middles)),
                np.bincount(block, amounts),
                np.bincount(block, sizes),
            )
            table[year.position] = (
                amounts[far].sum() / total,
                met / (total / sizes.sum()),
                _keenness(middles, *in_blocks),
            )
    return pd.DataFrame(table, model.year.levels, ["share_far", "concentration", "keenness"])


def _keenness(middles: np.ndarray, records: np.ndarray, fish: np.ndarray, size: np.ndarray) -> float:
    """The power of density to which a year's records are proportional, beyond a smooth drift of the whole fleet.

    A fleet that only keeps to one side of the grounds meets more fish in some years and fewer in others, by luck.
    """
    x, y = ((middles - middles.mean(axis=0)) / (middles.std() or 1))[some := fish > 0].T
    density = np.log(fish[some] / size[some])
    design = np.column_stack([density - density.mean(), np.ones(len(x)), x, y, x * x, x * y, y * y])
    if len(x) < 3 * design.shape[1]:
        return np.nan
    with warnings.catch_warnings(action="ignore"), suppress(ValueError, np.linalg.LinAlgError):
        return float(
            GLM(records[some], design, Poisson(), offset=np.log(size[some])).fit(maxiter=25, tol=1e-3).params[0]
        )
    return np.nan


def _sampling(model: Model, table: pd.DataFrame) -> Iterator[Check]:
    """From the table of `_coverage`."""
    far, distance = table["share_far"], model.fields[0].mesh.plane.length(reach(model))
    check = Check(
        "far from the records",
        "Most of each year's index lies near that year's records.",
        "Trim the `grid` to the grounds fished throughout, and compare.",
        affects="year",
    )
    if len(years := far.index[far > FAR]):
        yield check.flagged(
            f"In {spans(years)}, up to {far.max():.0%} of the index lies over {distance} from any record of that year. "
            "That part is the model's guess, and not an observation.",
            years,
        )
    else:
        yield check.passed(f"At most {far.max():.0%} of a year's index lies over {distance} from that year's records.")
    yield _following(table["concentration"].dropna(), table["keenness"].dropna())


def _following(concentration: pd.Series, keenness: pd.Series) -> Check:
    """A field takes unfished places to be like those around them. Those that skippers avoid are not."""
    check = Check(
        "fleet follows the fish",
        "Within a year, where the fleet fishes says nothing of the fish that it did not meet.",
        "Compare with a survey.",
    )
    third = max(len(concentration) // 3, 1)
    early, late = (
        float(np.exp(np.log(part).mean())) for part in (concentration.iloc[:third], concentration.iloc[-third:])
    )
    evidence = (
        f"The density where the fleet fished is {early:.2f} times that of the whole grounds in the first years, and "
        f"{late:.2f} times in the last."
    )
    if max(early, late) < FOLLOWS:
        return check.passed(
            f"{evidence} Neither exceeds {FOLLOWS}. A preference for patches smaller than the mesh would not show."
        )
    if len(keenness) < 4:
        return check.not_made(f"{evidence} There are too few years or cells to tell a preference from luck.")
    line = stats.linregress(np.linspace(0, 1, len(keenness)), keenness)
    is_clear = abs(line.slope) > KEENER and line.pvalue < EVIDENCE
    if is_clear and np.log(late / early) * np.sign(line.slope) > np.log(FOLLOWS) / 2:
        return check.flagged(
            f"{evidence} Effort goes as density to a power that runs from {line.intercept:.1f} to "
            f"{line.intercept + line.slope:.1f}. A field overrates the places that such a fleet avoids, so the "
            f"{'last' if late > early else 'first'} years may be too high."
        )
    if keenness.mean() < KEENER:
        return check.passed(
            f"{evidence} That comes of where the fleet keeps to, as it does not clearly seek the patches."
        )
    return check.noted(
        f"{evidence} A field overrates the places that such a fleet avoids. As the preference shows no clear change, "
        "that mostly cancels from the trend."
    )
