"""The verb `standardize`: from records to a fitted, summed and checked index."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
from scipy import special

from .. import times
from ..checks import Yardstick, flag_column
from ..errors import InputError, count, listing, suggest
from ..preparing.naming import by_role
from ..result import named_values
from . import cells as cell_tables
from . import checks, cleaning, grounds, places, seasons
from . import terms as term_language
from .checks import field as field_checks
from .checks import weighting
from .checks.fit import FEW_CATCHES
from .engine.blocks import Factor, Spline
from .engine.families import FAMILIES
from .engine.fitting import fit_model, one_blas_thread
from .engine.model import Formula, Model
from .prediction import predict
from .result import Standardization


def standardize(
    frame: pd.DataFrame,
    terms: Iterable[str] | str = (),
    family: str = "lognormal",
    *,
    zeros: str = "refuse",
    areas: pd.DataFrame | None = None,
    grid: pd.DataFrame | None = None,
    empty_cells: str = "fill",
    creep: float = 0.0,
    of_place: Sequence[str] | str | None = None,
    step: str = "year",
    weights: str | None = None,
    encounter_terms: Iterable[str] | str | None = None,
    knots: int | pd.DataFrame | None = None,
    mesh_check: bool = True,
    seed: int = 1,
) -> Standardization:
    """The year effect of a model of catch, with log(effort) as an offset.

    `frame` has columns year (or date), catch, effort and the terms' variables. `creep` is the percentage by which
    fishing power grew each year beyond what the terms explain. `of_place` names the variables to average within
    `areas`, and not over all records; by default these are position, depth and any factor nested in the areas.
    `step` may be quarter or month. `weights` names a column of prior weights. A delta model's chance of a catch has
    `encounter_terms`, by default the `terms`. A field has `knots`, a number to place from `seed` or a table of
    positions, and is fitted again on a finer mesh unless `mesh_check` is off.
    """
    for name, value, choices in (
        ("family", family, list(FAMILIES)),
        ("zeros", zeros, ["refuse", "drop"]),
        ("empty_cells", empty_cells, ["fill", "refuse"]),
        ("step", step, list(times.SEASONS)),
    ):
        if value not in choices:
            raise InputError(f"{value!r} is not a choice for `{name}`. {suggest(str(value), choices)}")
    if not -50 <= creep <= 100:
        raise InputError(f"`creep` is a percentage a year, between -50 and 100; found {creep}.")
    parsed = term_language.parse(terms)
    formula = Formula(family, parsed, parsed if encounter_terms is None else term_language.parse(encounter_terms))
    has_field = any(term.is_field for term in formula.all_terms)
    names = ["year", *term_language.variables(formula.all_terms)]
    others = ([weights] if weights else []) + ([] if step == "year" else [step, "month"])
    frame = by_role(frame, ["date", "catch", "effort", *names, *others])
    areas, grid = (None if table is None else by_role(table, [*names, "size"]) for table in (areas, grid))
    used, context, left_out, found, notes = cleaning.clean(frame, formula.all_terms, family, zeros, step, weights)
    formula = _completed(formula, used)
    if encounter_terms is not None and not formula.is_delta:
        notes.append(f"`encounter_terms` is not used, as the {family} family has no separate chance of a catch.")
    if knots is not None and not has_field:
        notes.append("`knots` is not used, as no term is a field. To add one, write field(lon, lat).")
    named = [of_place] if isinstance(of_place, str) else of_place
    if has_field:
        plane, cells = grounds.prepare(used, formula.all_terms, areas, grid, named)
        formula = replace(formula, mesh=grounds.mesh_for(used, cast(pd.DataFrame, cells.table), plane, knots, seed))
    else:
        cells = cell_tables.prepare(used, formula.all_terms, areas, grid)
    of_place, unclear = places.sort_out(used, formula.all_terms, cells.table, named)
    formula = replace(formula, predicted=() if cells.table is None else tuple(cells.table), of_place=tuple(of_place))
    with one_blas_thread():
        model = fit_model(used, formula)
        if empty_cells == "refuse":
            _refuse_empty_cells(model)
        summed = weighting.summed(model, cells.table, of_place)
        prediction = predict(model, summed)
        years = model.year.levels.to_numpy()
        thin = model.year.count(model.frame["catch"].to_numpy() > 0) < FEW_CATCHES
        yardstick = Yardstick(years, prediction.log_index, prediction.covariance, thin)
        index = _index_table(model, yardstick, creep)
        found += checks.review(model, summed, prediction, yardstick, context, left_out)
        found += weighting.review(model, cells, unclear, named is not None, yardstick)
        if model.fields and summed is not None:
            of_field, index["share_far"] = field_checks.review(model, summed, yardstick, seed, mesh_check)
            index["index_at_mode"] = np.exp(prediction.log_at_mode) / index["creep_factor"]
            found += of_field
    return Standardization(
        index=seasons.with_season(index.assign(flag=flag_column(found, years))),
        covariance=pd.DataFrame(
            prediction.covariance, pd.Index(years, name="year" if step == "year" else "time"), years
        ),
        model=_model_table(model, creep, step, weights),
        review=tuple(found),
        warnings=tuple(notes),
        fitted=model,
        cells=summed,
        seed=seed,
        area_unit=cells.unit,
    )


def _completed(formula: Formula, frame: pd.DataFrame) -> Formula:
    """With the main effects that its crossings bring, now that the records show which variables are labels."""
    kinds = term_language.variables(formula.all_terms)
    labels = [name for name in kinds if kinds[name] == "label" or not pd.api.types.is_numeric_dtype(frame[name])]
    terms, encounter_terms = (
        term_language.completed(each, labels) for each in (formula.terms, formula.encounter_terms)
    )
    return replace(formula, terms=terms, encounter_terms=encounter_terms)


def _refuse_empty_cells(model: Model) -> None:
    block = model.catch.effects[0].block
    if isinstance(block, Factor) and len(empty := np.flatnonzero(block.counts == 0)):
        raise InputError(
            f"Nobody fished in {count(len(empty), 'cell')} of `{block.term}`: {listing(block.names(empty))}. "
            f"Merge areas, use `re({block.term})`, or set `empty_cells: fill`."
        )


def _index_table(model: Model, logs: Yardstick, creep: float) -> pd.DataFrame:
    year, years = model.year, logs.years
    power = (1 + creep / 100) ** (years - years[np.isfinite(logs.logs)].mean())
    index = np.exp(logs.logs) / power
    df = max(model.catch.rows.sum() - model.catch.df + 1, 1) if model.catch.family.has_dispersion else np.inf
    margin = np.exp(np.minimum(special.stdtrit(df, 0.975) * logs.se, 300))
    rate = year.collect(model.frame["catch"].to_numpy()) / year.collect(model.frame["effort"].to_numpy())
    return pd.DataFrame(
        {
            "year": years,
            "index": index,
            "se_log": logs.se,
            "lower": index / margin,
            "upper": index * margin,
            "nominal": rate / np.exp(np.log(rate[rate > 0]).mean()),
            "n": year.counts,
            "creep_factor": power,
        }
    )


def _model_table(model: Model, creep: float, step: str, weights: str | None) -> pd.DataFrame:
    formula, first = model.formula, "year" if step == "year" else f"year and {step}"
    values: dict[str, object] = {"family": model.family, "terms": " + ".join([first, *map(str, formula.terms)])}
    if formula.is_delta and formula.encounter_terms != formula.terms:
        values["encounter_terms"] = " + ".join([first, *map(str, formula.encounter_terms)])
    values |= {"weights": weights} if weights else {}
    values |= {"n": len(model.frame), "df": model.df, "deviance": model.deviance}
    values |= {"log_likelihood": model.log_likelihood, "aic": model.aic, "creep": creep}
    values |= {"dispersion": model.catch.fit.scale if model.catch.fit else np.nan, **model.catch.family.values()}
    for part in model.parts:
        suffix = "_encounter" * (part is model.encounter)
        for effect in part.effects:
            term = effect.block.term
            name = "_".join(["year"] * term.by_year + list(term.variables))
            if effect.sd is not None:
                values[f"sd_{name}{suffix}"] = effect.sd
            if isinstance(effect.block, Spline):
                values[f"edf_{name}{suffix}"] = effect.edf
                values |= {f"period_{name}": effect.block.smooth.period} if effect.block.smooth.period else {}
        if part.fit and part.fit.posterior:
            values |= {f"field_{name}{suffix}": value for name, value in part.fit.posterior.field.items()}
    return named_values(values | ({"knots": len(formula.mesh)} if formula.mesh else {}))
