"""The verb `standardize`, and its result."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..checks import Check, Yardstick, flag_column, qualification, recording
from ..errors import InputError, count, listing, percent, spans, suggest
from ..preparing import records
from ..preparing.naming import by_role
from ..result import Result, named_values
from . import cells as cell_tables
from . import checks, effects, places
from . import terms as term_language
from .checks import weighting
from .checks.fit import FEW_CATCHES
from .engine.blocks import Factor, Spline
from .engine.families import FAMILIES, takes_zeros
from .engine.fitting import fit_model, one_blas_thread
from .engine.model import Model
from .prediction import predict


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Standardization(Result):
    """A standardized index with a geometric mean of one, and the covariance of its logs.

    `fitted` and `cells` serve the diagnostics, and are not part of the stable interface.
    """

    index: pd.DataFrame
    covariance: pd.DataFrame
    model: pd.DataFrame
    fitted: Model
    cells: pd.DataFrame | None
    _table, _figure = "index", "standardization.index"

    def ratio(self, year: int, to: int) -> tuple[float, float, float]:
        """One year's index over another's, and its 95% limits."""
        index, v = self.index.set_index("year")["index"], self.covariance
        ratio, margin = (
            index[year] / index[to],
            np.exp(min(1.96 * np.sqrt(abs(v[year][year] + v[to][to] - 2 * v[year][to])), 300)),
        )
        return ratio, ratio / margin, ratio * margin

    @property
    def remarks(self) -> dict[str, str]:
        effects = self.effects.query("part != 'encounter' and effect > 0").groupby("term", sort=False)["effect"]
        spreads = [
            f"The multipliers of `{term}` run from {each.min():.2g} to {each.max():.2g}." for term, each in effects
        ]
        return {"effects": " ".join(spreads)}

    @property
    def finding(self) -> str:
        caught = self.index[self.index["index"] > 0]
        solid = caught[~caught["flag"].str.contains("few catches|barely estimable")]
        first, last = (solid if len(solid) > 1 else caught).iloc[[0, -1]].to_dict("records")
        ratio, lower, upper = self.ratio(last["year"], first["year"])
        text = (
            f"By a {self.fitted.family} model, the index in {last['year']} is {percent(ratio)} of that in "
            f"{first['year']} (95% interval {percent(lower)} to {percent(upper)}). "
            f"Nominal CPUE puts it at {percent(last['nominal'] / first['nominal'])}."
        )
        if creep := self.model.set_index("name")["value"]["creep"]:
            text += f" The index allows for effort creep of {creep:g}% a year."
        return text + qualification(self.review, [first["year"], last["year"]])

    @cached_property
    def effects(self) -> pd.DataFrame:
        """Each term's multiplier of the catch rate (or of the odds of a catch), relative to the average record."""
        return effects.effects(self.fitted)

    @cached_property
    def influence(self) -> pd.DataFrame:
        """By how much each term's distribution raised each year's unstandardized catch rate (Bentley et al. 2012)."""
        return effects.influence(self.fitted)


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
) -> Standardization:
    """The year effect of a model of catch, with log(effort) as an offset.

    `frame` has columns year (or date), catch, effort and the terms' variables. `creep` is the percentage by which
    fishing power grew each year beyond what the terms explain. `of_place` names the variables to average within
    `areas`, and not over all records; by default these are position, depth and any factor nested in the areas.
    """
    for name, value, choices in (
        ("family", family, list(FAMILIES)),
        ("zeros", zeros, ["refuse", "drop"]),
        ("empty_cells", empty_cells, ["fill", "refuse"]),
    ):
        if value not in choices:
            raise InputError(f"{value!r} is not a choice for `{name}`. {suggest(str(value), choices)}")
    if not -50 <= creep <= 100:
        raise InputError(f"`creep` is a percentage a year, between -50 and 100; found {creep}.")
    parsed = term_language.parse(terms)
    names = ["year", *term_language.variables(parsed)]
    frame = by_role(frame, ["date", "catch", "effort", *names])
    areas, grid = (None if table is None else by_role(table, [*names, "size"]) for table in (areas, grid))
    used, context, left_out, found, notes = _clean(frame, parsed, family, zeros)
    cells = cell_tables.prepare(used, parsed, areas, grid)
    named = [of_place] if isinstance(of_place, str) else of_place
    of_place, unclear = places.sort_out(used, parsed, cells.table, named)
    with one_blas_thread():
        model = fit_model(used, parsed, family, () if cells.table is None else list(cells.table), of_place)
        if empty_cells == "refuse":
            _refuse_empty_cells(model)
        summed = weighting.summed(model, cells.table, of_place)
        prediction = predict(model, summed)
        years = model.year.levels.to_numpy()
        thin = model.year.count(model.frame["catch"].to_numpy() > 0) < FEW_CATCHES
        yardstick = Yardstick(years, prediction.log_index, prediction.covariance, thin)
        found += checks.review(model, summed, prediction, yardstick, context, left_out)
        found += weighting.review(model, cells, unclear, named is not None, yardstick)
    return Standardization(
        index=_index_table(model, yardstick, creep).assign(flag=flag_column(found, years)),
        covariance=pd.DataFrame(prediction.covariance, pd.Index(years, name="year"), years),
        model=_model_table(model, creep),
        review=tuple(found),
        warnings=tuple(notes),
        fitted=model,
        cells=summed,
    )


class _Cleaned(NamedTuple):
    used: pd.DataFrame  # the columns that the model needs
    context: pd.DataFrame  # all columns of the same rows
    left_out: pd.DataFrame
    found: list[Check]
    notes: list[str]


def _clean(frame: pd.DataFrame, terms: list[term_language.Term], family: str, zeros: str) -> _Cleaned:
    frame, found = (
        records.dated(frame if frame.index.is_unique else frame.reset_index(drop=True)),
        recording.inherited(frame),
    )
    if "effort" not in frame or recording.is_made_up(frame):
        found.append(recording.no_effort(frame))
        frame = frame.assign(effort=1.0)
    kinds = term_language.variables(terms)
    numbers = [
        name
        for name, kind in kinds.items()
        if kind == "number" or (kind == "auto" and name in frame and frame[name].dtype.kind in "fiu")
    ]
    used, notes = records.usable(frame, ["year", *kinds], ["catch", "effort", *numbers], ["effort"])
    left_out, empty = recording.left_out(frame, used), used["catch"].to_numpy() == 0
    if empty.all():
        raise InputError("Every catch is zero, so there is no index. Check the column given as catch.")
    if empty.any() and not takes_zeros(family):
        found += _drop_zeros(used["year"], empty, family, zeros)
        used = used[~empty]
    if used["year"].min() == used["year"].max():
        raise InputError(f"All usable records are from {used['year'].iloc[0]}. An index needs at least two years.")
    return _Cleaned(used, frame if len(frame) == len(used) else frame.loc[used.index], left_out, found, notes)


def _drop_zeros(years: pd.Series, empty: np.ndarray, family: str, zeros: str) -> Iterator[Check]:
    share = f"{count(int(empty.sum()), 'record')} ({empty.mean():.0%})"
    if zeros == "refuse":
        raise InputError(
            f"The catch is zero in {share}, which the {family} family cannot fit. Use delta-{family} or tweedie, "
            "or set `zeros: drop` for an index of positive catches alone."
        )
    caught = pd.Series(~empty, years.to_numpy()).groupby(level=0).mean()
    yield Check("zeros dropped", "The share of zeros does not change.", f"Use delta-{family}.").flagged(
        f"{share} with a zero catch were left out. "
        "The index describes positive catches alone, and misses any change in how often fish are found.",
        change=caught[caught > 0].iloc[-1] / caught[caught > 0].iloc[0] - 1,
    )
    if len(lost := caught.index[caught == 0]):
        yield Check("no catch", "Something was caught in every year.").noted(
            f"Nothing was caught in {spans(lost)}, which therefore has no index.", lost
        )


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


def _model_table(model: Model, creep: float) -> pd.DataFrame:
    values: dict[str, object] = {"family": model.family, "terms": " + ".join(["year", *map(str, model.terms)])}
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
    return named_values(values)
