"""The verb `standardize`: from records to a fitted, summed and checked index."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check, flag_column
from cpue_helpers.core.errors import InputError, count, listing
from cpue_helpers.core.formats import named_values
from cpue_helpers.core.log_index import LogIndex
from cpue_helpers.methods.common import seasons
from cpue_helpers.methods.common.call import Call, run
from cpue_helpers.methods.common.composition import modelled
from cpue_helpers.methods.common.result import Refit

from . import checks, estimates, selection
from . import regions as by_region
from . import terms as term_language
from .checks import circular, weighting
from .checks import field as field_checks
from .checks.fit import FEW_CATCHES
from .engine.blocks import Factor, Spline
from .engine.fitting import fit_model
from .engine.model import CENSORED, WEIGHT, Formula, Model
from .inputs import cells as cell_tables
from .inputs import cleaning, domain, layers, places, squares
from .inputs import tables as inputs
from .prediction import empty_years
from .prediction.summation import Prediction, predict, quantile
from .result import Standardization
from .settings import StandardizationKeys


def standardize(
    frame: Any = None,
    terms: Iterable[str] | str = (),
    family: str | Sequence[str] = "lognormal",
    *,
    zeros: str = "refuse",
    areas: Any = None,
    grid: Any = None,
    cell_size: float | None = None,
    empty_cells: str = "fill",
    creep: float = 0.0,
    of_place: Sequence[str] | str | None = None,
    step: str = "year",
    weights: str | None = None,
    area_weights: str | None = None,
    competition: str | None = None,
    encounter_terms: Iterable[str] | str | None = None,
    knots: Any = None,
    mesh_check: bool = True,
    candidates: Sequence[str] | str | None = None,
    censored: str | None = None,
    select: Mapping[str, Any] | None = None,
    regions: str | None = None,
    refits: bool | str = True,
    seed: int = 1,
    **keys: Any,
) -> Standardization:
    """A standardized index of abundance: the year effect of a model of catch, with log(effort) as an offset.

    Parameters
    ----------
    frame : records, a DataFrame or a file, with year (or date), catch, effort and the terms' variables.
    terms : the terms other than year, such as `factor(vessel)`, `s(depth)`, `re(year:vessel)` and `field(lon, lat)`.
    family : lognormal, gamma, poisson, negative-binomial, tweedie, delta-lognormal, delta-gamma,
        poisson-link-lognormal or poisson-link-gamma. Delta models are also called hurdle models. If a list is given,
        the first gives the index, and the others are compared with it.
    zeros : "drop" lets lognormal and gamma fit the positive catches alone.
    areas, grid : a table of each area's size, or of cells, over which the index is summed. `areas` may be "equal".
    cell_size : the side in degrees of cells of `lat` and `lon`. It makes the column `cell`; and, unless `areas` or
        `grid` is given, a grid of the cells that were fished, with their areas.
    empty_cells : "fill" or "refuse" the unfished cells of `year:area`.
    creep : the percentage by which fishing power grew each year beyond what the terms explain.
    of_place : the density covariates, to average within areas; by default position, depth and nested factors.
    step : "year", "quarter" or "month".
    weights : the name of a column of prior weights.
    area_weights : a column whose levels have equal weight in each year or season, however many records they have.
    competition : "classical" divides the effort by the classical factor for hook competition. It needs `baited`.
    encounter_terms : a delta model's own terms for the encounter probability.
    knots : a field's number of knots, or a table of their positions.
    mesh_check : whether to fit a field again on a finer mesh.
    candidates : the columns without a role to try as missing terms; by default all that do not depend on the catch.
    censored : a column, or a condition such as "catch >= 15", that is true where the catch is only a lower bound.
    select : `{"candidates": [...], "min_gain": 0.01}`, to add terms by forward selection.
    regions : a column of `areas` or `grid`, for each of whose values there is an index and a share.
    refits : whether to try the flags' fixes, within the cost of a few fits; "all" tries the costly ones too.
    seed : for the knots, the residuals and cross-validation.
    **keys : any other key of a study's section, such as `where`, `tactics`, `runs`, or `lengths` and `ages` with
        `each="age"`; and `quiet`, to raise no warning.

    Returns
    -------
    The fit. Its `.index` has the index with its 95% confidence interval, and `.flags` the failed checks.

    Examples
    --------
    >>> tows = cpue.read_table("simulated_logbook")
    >>> fit = cpue.standardize(tows, ["factor(area)", "s(depth)", "factor(vessel)"], "delta-gamma")
    >>> ratio, lower, upper = fit.ratio(2025, to=1996)
    >>> bool(lower < ratio < upper < 1)
    True
    """
    return run(_standardize, StandardizationKeys, locals())


@dataclass(frozen=True, eq=False)
class _Fitted:
    """A model and its index before any check of them. `found` has the checks that its inputs gave on the way."""

    call: Call[StandardizationKeys]
    model: Model
    cleaned: cleaning.Cleaned
    cells: cell_tables.Cells
    summed: pd.DataFrame | None
    prediction: Prediction
    unclear: list[str]  # the terms that may be density or catchability covariates
    selected: selection.Selected | None
    found: list[Check]

    @property
    def log_index(self) -> LogIndex:
        """The log index with the model's own covariance, before any robust correction."""
        year, thin = self.model.year, self.model.year.count(self.model.frame["catch"].to_numpy() > 0) < FEW_CATCHES
        return LogIndex(year.levels.to_numpy(), self.prediction.log_index, self.prediction.covariance, thin)


def _standardize(call: Call[StandardizationKeys]) -> Standardization | Refit:
    fitted = _fit(call)
    return Refit(fitted.log_index, partial(_checked, fitted)) if call.is_trial else _checked(fitted)


def _fit(call: Call[StandardizationKeys]) -> _Fitted:
    keys, parsed = call.settings, term_language.parse(call.settings.terms)
    encounter_terms = parsed if keys.encounter_terms is None else term_language.parse(keys.encounter_terms)
    formula = Formula(keys.family[0], parsed, encounter_terms)
    # The search has an account of rows of its own, so a candidate that it rejects costs the chosen model none.
    selected = _selected(replace(call, used={}), formula) if keys.select else None
    formula = selected.formula if selected else formula
    term_language.parse(map(str, formula.terms))  # It refuses what cannot stand together.
    cleaned, areas, grid = _inputs(call, formula)
    records, used, found = cleaned.records, cleaned.used, cleaned.found + (selected.review if selected else [])
    inputs.outside_indices(call)
    formula = replace(formula, roles=records.roles)
    if keys.has_equal_areas:
        areas, of_areas = cell_tables.equal_areas(used, formula.all_terms, records.roles)
        found.append(of_areas)
    if keys.regions and grid is not None:
        grid = by_region.marked(grid, keys.regions, call.used.get("grid"))
    elif keys.regions:
        areas = by_region.marked(areas, keys.regions, call.used.get("areas"))
    formula, cells = _laid_out(call, used, selection.completed(formula, used), areas, grid)
    of_place, unclear = places.sort_out(used, formula.all_terms, records.roles, cells.table, keys.of_place)
    formula = replace(formula, predicted=() if cells.table is None else tuple(cells.table), of_place=tuple(of_place))
    model = fit_model(used, formula)
    if keys.empty_cells == "refuse":
        _refuse_empty_cells(model)
    summed = weighting.summed(model, cells.table, of_place)
    return _Fitted(call, model, cleaned, cells, summed, predict(model, summed), unclear, selected, found)


def _checked(fitted: _Fitted) -> Standardization:
    keys, model, summed, prediction = fitted.call.settings, fitted.model, fitted.summed, fitted.prediction
    of_model, log_index, errors, untried = checks.review(
        model, summed, prediction, fitted.log_index, fitted.cleaned, keys
    )
    index = _index_table(model, summed, prediction, log_index, keys.creep)
    has_sizes = bool(fitted.cells.size) and fitted.cells.unit != "cells"
    is_summed = has_sizes and (keys.has("areas") or keys.has("grid") or bool(keys.cell_size and not keys.areas))
    in_units = estimates.columns(model, prediction, errors, log_index, index["creep_factor"], is_summed)
    found = fitted.found + of_model
    found += weighting.review(model, fitted.cells, fitted.unclear, keys.of_place is not None, log_index)
    found += by_region.review(model, summed, keys.regions) if keys.regions and summed is not None else []
    if model.fields and summed is not None:
        # A mesh that is too coarse makes the scatter unequal, and must not hide behind the errors for that.
        scale = log_index if errors.shifts or WEIGHT in model.frame else fitted.log_index
        of_field, index["share_far"] = field_checks.review(model, summed, scale, keys)
        index["index_at_mode"] = np.exp(prediction.log_at_mode) / index["creep_factor"]
        found += of_field
    years = pd.Index(log_index.years, name="year" if keys.step == "year" else "time")
    return Standardization(
        index=seasons.with_season(index.assign(flag=flag_column(found, years), se_log_robust=log_index.se, **in_units)),
        is_summed=is_summed,
        covariance=pd.DataFrame(prediction.covariance, years, log_index.years),
        model=_model_table(model, keys),
        review=tuple(found),
        notes=tuple(_unused(keys, model.formula)),
        selected=fitted.selected,
        fish=fitted.cleaned.fish,
        call=fitted.call,
        log_index=log_index,
        errors=errors,
        untried=tuple(untried),
        fitted=model,
        cells=summed,
    )


def _inputs(
    call: Call[StandardizationKeys], formula: Formula
) -> tuple[cleaning.Cleaned, pd.DataFrame | None, pd.DataFrame | None]:
    """The records that a formula can use, and any table of areas and any grid."""
    records = inputs.logbook(call, formula.all_terms)
    given = {name: inputs.cells(call, name, formula.all_terms) for name in ("areas", "grid")}
    fish = modelled.take_class(call, records) if call.settings.is_of_one_class else None
    cleaned = cleaning.clean(records, formula.all_terms, call.settings)._replace(fish=fish)
    cleaned.found.extend(fish.review if fish else ())
    tables = {name: layers.unlayered(table, name, cleaned.used["year"]) for name, table in given.items() if table}
    cleaned.found.extend(check for _, own in tables.values() for check in own)
    areas, grid = (tables[name][0] if name in tables else None for name in given)
    keys = call.settings
    if keys.cell_size and grid is None and keys.areas is None:
        grid, found = squares.grid(cleaned.context, formula.all_terms, keys.cell_size, keys.regions)
        cleaned.found.extend(found)
    return cleaned, areas, grid


def _selected(call: Call[StandardizationKeys], formula: Formula) -> selection.Selected:
    """Forward selection, on the records that have every candidate."""
    select = call.settings.select
    assert select
    candidates = term_language.parse(select.candidates)
    widest = selection.extended(formula, candidates)
    term_language.parse(map(str, widest.terms))
    cleaned, areas, grid = _inputs(call, widest)
    barred = circular.terms_with_catch(candidates, cleaned)
    formula, widest = (replace(each, roles=cleaned.records.roles) for each in (formula, widest))
    mesh = _laid_out(call, cleaned.used, widest, areas, grid)[0].mesh if widest.has_field else None
    found = selection.forward(cleaned.used, replace(formula, mesh=mesh), candidates, select.min_gain, barred)
    return replace(found, formula=replace(found.formula, mesh=None))


def _laid_out(
    call: Call[StandardizationKeys],
    used: pd.DataFrame,
    formula: Formula,
    areas: pd.DataFrame | None,
    grid: pd.DataFrame | None,
) -> tuple[Formula, cell_tables.Cells]:
    """The formula with any mesh, and the cells to sum over."""
    keys = call.settings
    if not formula.has_field:
        return formula, cell_tables.prepare(used, formula.all_terms, areas, grid)
    plane, cells = domain.prepare(used, formula, areas, grid, keys.of_place)
    knots = inputs.knots(call, plane.names) if keys.has("knots") else keys.knots
    steps = used["year"].nunique() if any(term.is_field and term.by_year for term in formula.all_terms) else 1
    mesh = domain.mesh_for(used, cast(pd.DataFrame, cells.table), plane, knots, keys.seed, steps)
    return replace(formula, mesh=mesh), cells


def _unused(keys: StandardizationKeys, formula: Formula) -> Iterable[str]:
    if keys.encounter_terms is not None and not formula.has_encounter_terms:
        yield f"`encounter_terms` is not used, as the {formula.family} family has no separate encounter probability."
    if keys.knots is not None and not formula.has_field:
        yield "`knots` is not used, as no term is a field. To add one, write field(lon, lat)."


def _refuse_empty_cells(model: Model) -> None:
    block = model.catch.effects[0].block
    if isinstance(block, Factor) and len(empty := np.flatnonzero(block.counts == 0)):
        raise InputError(
            f"Nobody fished in {count(len(empty), 'cell')} of `{block.term}`: {listing(block.names(empty))}. "
            f"Merge areas, use `re({block.term})`, or set `empty_cells: fill`."
        )


def _index_table(
    model: Model, cells: pd.DataFrame | None, prediction: Prediction, logs: LogIndex, creep: float
) -> pd.DataFrame:
    """The table of the index. `se_log` is the model's own; the limits use the robust standard errors of `logs`."""
    year, years = model.year, logs.years
    power = (1 + creep / 100) ** (years - years[np.isfinite(logs.logs)].mean())
    index = np.exp(logs.logs) / power
    margin = np.exp(np.minimum(quantile(model) * logs.se, 300))
    rate = year.collect(model.frame["catch"].to_numpy()) / year.collect(model.recorded_effort)
    table = pd.DataFrame(
        {
            "year": years,
            "index": index,
            "se_log": np.sqrt(np.abs(np.diag(prediction.covariance))),
            "lower": index / margin,
            "upper": index * margin,
            "nominal": rate / np.exp(np.log(rate[rate > 0]).mean()),
            "n": year.counts,
            "creep_factor": power,
        }
    )
    if (index > 0).all():
        return table
    limits = empty_years.limits(model, cells, np.exp(logs.logs))
    return empty_years.with_limits(table, limits.div(power, axis="index"))


def _model_table(model: Model, keys: StandardizationKeys) -> pd.DataFrame:
    formula, first = model.formula, "year" if keys.step == "year" else f"year and {keys.step}"
    values: dict[str, object] = {"family": model.family, "terms": " + ".join([first, *map(str, formula.terms)])}
    if formula.has_encounter_terms and formula.encounter_terms != formula.terms:
        values["encounter_terms"] = " + ".join([first, *map(str, formula.encounter_terms)])
    values |= {key: value for key in ("weights", "area_weights", "competition") if (value := getattr(keys, key))}
    values |= {"n": len(model.frame), "df": model.df, "deviance": model.deviance}
    values |= {"n_censored": int(model.frame[CENSORED].sum())} if CENSORED in model.frame else {}
    values |= {"log_likelihood": model.log_likelihood, "aic": model.aic, "creep": keys.creep}
    values |= {"dispersion": model.catch.fit.scale if model.catch.fit else np.nan, **model.catch.family.values()}
    for part in model.predictors:
        suffix = "_encounter" if part.name == "encounter" else ""
        for effect in part.effects:
            term = effect.block.term
            name = "_".join((["year"] if term.by_year else []) + list(term.variables))
            if effect.sd is not None:
                values[f"sd_{name}{suffix}"] = effect.sd
            if isinstance(effect.block, Spline):
                values[f"edf_{name}{suffix}"] = effect.edf
                values |= {f"period_{name}": effect.block.smooth.period} if effect.block.smooth.period else {}
        values |= {f"field_{name}{suffix}": value for name, value in part.field_values.items()}
    return named_values(values | ({"knots": len(formula.mesh)} if formula.mesh else {}))
