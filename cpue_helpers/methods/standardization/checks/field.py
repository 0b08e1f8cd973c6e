"""Checks of a random field: is the mesh fine enough for its range, and is its variance above zero?"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import InputError, spans
from cpue_helpers.core.fixes import Fix
from cpue_helpers.core.log_index import YEAR_FLOOR, LogIndex

from ..engine import mesh as meshes
from ..engine.blocks import EVERY
from ..engine.fitting import fit_model
from ..engine.mesh import Mesh
from ..engine.model import Model, Part
from ..engine.parts import Like
from ..engine.priors import MOST_STRETCH
from ..prediction.summation import predict
from ..settings import StandardizationKeys
from . import sampling
from .score_tests import PART_NAMES

SHORT, LONG = 2.0, 1.5  # a range, in sides of a triangle and in diameters of the grounds
NO_VARIANCE = 0.02  # an SD of the log catch rate that is as good as none
CHANCE = 8.0  # a likelihood ratio statistic that a field's parameters seldom reach where there is no pattern
MORE_KNOTS = 200  # The finer mesh has twice the knots, but no more than this many more.
CHECKED_KNOTS = 400  # the most in a fix, since testing that takes a finer mesh still
MESH = Check(
    "mesh too coarse", "The index does not depend on the mesh.", "Raise `knots` until the index stops changing."
)


def review(
    model: Model, cells: pd.DataFrame, index: LogIndex, keys: StandardizationKeys
) -> tuple[list[Check], np.ndarray]:
    """All the checks of a field, and the share of each year's index that is far from its records."""
    ranges = [values.get("range_year", values["range"]) for _, values in _fitted(model) if not _is_flat(values)]
    (of_sampling, share_far), mesh = (
        sampling.review(model, cells, max(ranges, default=np.inf)),
        _finer_mesh(model, cells, index, keys),
    )
    found = [*of_sampling, mesh, *_parameters(model, mesh.outcome != "passed")]
    return found, share_far


def _fitted(model: Model) -> list[tuple[Part, dict[str, float]]]:
    return [(part, part.field_values) for part in model.predictors if part.spatial]


def _is_flat(values: dict[str, float]) -> bool:
    return max(values["sd_space"], values.get("sd_year", 0)) < NO_VARIANCE


def _strength(part: Part) -> float:
    """About twice the log likelihood that a field gains, if its range is so short that its knots are independent.

    A layer of k such effects, of which the fit keeps a share w, gains k w^2 / 2; and k w is its penalty at the optimum.
    """
    assert part.fit and part.spatial
    penalties = part.effects[-1].columns @ (part.coefficients * (part.fit.penalty @ part.coefficients) / part.fit.scale)
    layers = np.split(penalties, [len(part.spatial.mesh)])  # spatial, and spatio-temporal
    return sum(each.sum() ** 2 / (2 * len(each)) for each in layers if len(each))


def _finer_mesh(model: Model, cells: pd.DataFrame, index: LogIndex, keys: StandardizationKeys) -> Check:
    """The check of the mesh, from a refit on more knots."""
    mesh = model.fields[0].mesh
    if not keys.mesh_check:
        return MESH.not_made("The model was not refitted on a finer mesh, as `mesh_check` is off.")
    asked = len(mesh) + min(len(mesh), MORE_KNOTS)
    knots = meshes.place(mesh.plane(model.frame), mesh.plane(cells), asked, keys.seed)
    if len(knots) <= 1.2 * len(mesh):
        return MESH.passed("There are about as many knots as positions fished, so a finer mesh would add nothing.")
    try:
        formula = replace(model.formula, mesh=Mesh(knots, mesh.plane, mesh.diameter))
        finer = predict(fit_model(model.frame, formula, Like(model, EVERY, 2.0)), cells, errors=False).log_index
    except InputError:
        return MESH.not_made(f"The model could not be refitted on {len(knots):,} knots.")
    log_change = np.subtract(finer, index.logs, out=np.zeros(len(finer)), where=np.isfinite(finer + index.logs))
    opening = f"A mesh of {len(knots):,} knots in place of {len(mesh):,} would"
    size = index.describe(log_change, opening)
    # Any two meshes differ by some of the sampling error, so only a change beyond that error counts.
    if len(moved := index.years[np.abs(log_change) > np.fmax(index.se, YEAR_FLOOR)]):
        evidence = Quote(f"A finer mesh moves {spans(moved)} by over one standard error.")
        years = moved if len(moved) <= len(index.years) / 4 else ()
        if asked > CHECKED_KNOTS or keys.refits != "all":
            return replace(MESH, remedy=f"Set `knots: {asked}`, and raise it until the index stops changing.").flagged(
                [evidence, size], years, index.change(log_change)
            )
        return MESH.fixed_by(Fix({"knots": asked})).flagged(evidence, years)
    return MESH.passed([size, f"No year moves by over one standard error and {YEAR_FLOOR:.0%}."])


def _parameters(model: Model, mesh_matters: bool) -> Iterator[Check]:
    """The checks of each field's parameters. A short range is only noted if a finer mesh gave the same index."""
    for part, values in _fitted(model):
        assert part.spatial
        what, mesh, spacing = PART_NAMES[part.name], part.spatial.mesh, part.spatial.spacing
        yield _variances(values, what)
        if "angle" in values and not _is_flat(values):
            yield _anisotropy(part, values, what)
        check = Check(
            "range of the field", f"The range of the field of {what} suits the mesh and the size of the study area."
        )
        shortest, longest = _extremes(values)
        lengths = dict.fromkeys(map(mesh.plane.length, (shortest, longest)))
        evidence = f"The range of the field of {what} is {' to '.join(lengths)}"
        sides = f"knots about {mesh.plane.length(spacing)} apart"
        if _is_flat(values):
            yield check.not_made(f"The field of {what} has no variance, and so no range.")
        elif shortest < SHORT * spacing and _strength(part) < CHANCE:
            yield check.not_made(f"{evidence}, but that field is too weak to have a clear range on this mesh.")
        elif shortest < SHORT * spacing:
            check = replace(check, name="range too short", remedy="Raise `knots`.")
            evidence += f", which is too short for {sides}: the mesh cannot show patches so small."
            yield check.flagged(evidence) if mesh_matters else check.noted(evidence)
        elif longest > LONG * mesh.diameter:
            yield replace(check, name="range too long", remedy="Compare with a smooth of position.").noted(
                f"{evidence}, which is too long for a study area {mesh.plane.length(mesh.diameter)} across. The field "
                "is little more than a slope, and its range and SDs are poorly determined."
            )
        else:
            yield check.passed(f"{evidence}, with {sides} and a study area {mesh.plane.length(mesh.diameter)} across.")


def _extremes(values: dict[str, float]) -> tuple[float, float]:
    """The shortest range of a field that varies, in any direction; and the longest, on average over directions."""
    sds = {"range": values["sd_space"], "range_year": values.get("sd_year", 0)}
    ranges = [values.get(name, values["range"]) for name in sds if sds[name] >= NO_VARIANCE] or [values["range"]]
    return min(ranges) * values.get("range_minor", values["range"]) / values["range"], max(ranges)


def _anisotropy(part: Part, values: dict[str, float], what: str) -> Check:
    assert part.fit and part.fit.posterior
    posterior = part.fit.posterior
    check = Check(
        "anisotropy in doubt",
        f"The field of {what} has a range that depends on direction.",
        "Compare without `anisotropy`.",
    )
    keys, ratio = [(part.side, name) for name in ("stretch", "skew")], values["range_major"] / values["range_minor"]
    evidence = (
        f"The range of the field of {what} is {ratio:.1f} times as long at {values['angle']:.0f} degrees "
        "anticlockwise from east as at right angles to that"
    )
    if max(abs(posterior.parameters[key]) for key in keys) > 0.99 * MOST_STRETCH:
        return check.noted(f"{evidence}, which is the most that is allowed. The field is little more than stripes.")
    if special.chdtrc(2, sum((posterior.parameters[key] / posterior.errors[key]) ** 2 for key in keys)) > 0.05:
        return check.noted(f"{evidence}, which could be due to chance.")
    return check.passed(f"{evidence}.")


def _variances(values: dict[str, float], what: str) -> Check:
    check = Check("variance at zero", f"The field of {what} varies.")
    sds = {
        words: values[name]
        for name, words in (("sd_space", "spatial"), ("sd_year", "spatio-temporal"))
        if name in values
    }
    if not (none := [words for words, sd in sds.items() if sd < NO_VARIANCE]):
        return check.passed(
            f"The field of {what} has an SD of {' and '.join(f'{sd:.2g} ({words})' for words, sd in sds.items())}."
        )
    remedies = {
        "spatial": "The spatio-temporal field holds all of the pattern.",
        "spatio-temporal": "Compare with time=none.",
    }
    return replace(check, remedy="Compare without the field." if _is_flat(values) else remedies[none[0]]).noted(
        f"The variance of the {' and the '.join(none)} field of {what} is at zero: the records show no such pattern."
    )
