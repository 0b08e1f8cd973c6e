"""The verb `standardize`, and its result."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from ..errors import InputError, count, listing, spans, suggest
from ..preparing import records
from ..result import Result, named_values
from . import cells as cell_tables
from . import effects
from . import terms as term_language
from .checks import cautions, turnover
from .checks.cautions import Caution
from .engine.blocks import Factor, Spline
from .engine.families import FAMILIES, takes_zeros
from .engine.model import Model, fit_model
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
            np.exp(min(1.96 * np.sqrt(abs(v[year][year] + v[to][to] - 2 * v[year][to])), 700)),
        )
        return ratio, ratio / margin, ratio * margin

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
) -> Standardization:
    """The year effect of a model of catch, with log(effort) as an offset.

    `frame` has columns year (or date), catch, effort and the terms' variables. `creep` is the percentage by which
    fishing power grew each year beyond what the terms explain.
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
    used, found = _clean(frame, parsed, family, zeros)
    cells, notes = cell_tables.prepare(used, parsed, areas, grid)
    model = fit_model(used, parsed, family, () if cells is None else list(cells.columns))
    if empty_cells == "refuse":
        _refuse_empty_cells(model)
    found += [*map(Caution, notes), *cautions.review(model)]
    index, covariance = _index_table(model, cells, creep, found)
    return Standardization(
        index=index,
        covariance=covariance,
        model=_model_table(model, creep),
        warnings=tuple(caution.message for caution in found),
        fitted=model,
        cells=cells,
    )


def _clean(
    frame: pd.DataFrame, terms: list[term_language.Term], family: str, zeros: str
) -> tuple[pd.DataFrame, list[Caution]]:
    notes = []
    if "effort" not in frame:
        frame = frame.assign(effort=1.0)
        notes.append(
            "There is no effort column, so catch is taken as a rate. If there is one, name it under `columns`."
        )
    kinds = term_language.variables(terms)
    numbers = [
        n
        for n, kind in kinds.items()
        if kind == "number" or (kind == "auto" and n in frame and frame[n].dtype.kind in "fiu")
    ]
    frame = frame if frame.index.is_unique else frame.reset_index(drop=True)
    used, left_out = records.usable(frame, ["year", *kinds], ["catch", "effort", *numbers], ["effort"])
    if "month" in frame and "month" not in used:
        used = used.assign(month=frame["month"])
    found = [Caution(note) for note in (*notes, *left_out)]
    empty = used["catch"].to_numpy() == 0
    if empty.all():
        raise InputError("Every catch is zero, so there is no index. Check the column given as catch.")
    if empty.any() and not takes_zeros(family):
        share = f"{count(int(empty.sum()), 'record')} ({empty.mean():.0%})"
        if zeros == "refuse":
            raise InputError(
                f"The catch is zero in {share}, which the {family} family cannot fit. Use delta-{family} or tweedie, "
                "or set `zeros: drop` for an index of positive catches alone."
            )
        years, used = set(used["year"].unique()), used[~empty]
        message = "The index describes positive catches alone, and misses any change in how often fish are found."
        found.append(Caution(f"{share} with a zero catch were left out. {message}", "zeros dropped"))
        if lost := years - set(used["year"].unique()):
            found.append(Caution(f"Nothing was caught in {spans(lost)}, which therefore has no index."))
    if used["year"].min() == used["year"].max():
        raise InputError(f"All usable records are from {used['year'].iloc[0]}. An index needs at least two years.")
    return used, found


def _refuse_empty_cells(model: Model) -> None:
    block = model.catch.effects[0].block
    if isinstance(block, Factor) and len(empty := np.flatnonzero(block.counts == 0)):
        raise InputError(
            f"Nobody fished in {count(len(empty), 'cell')} of `{block.term}`: {listing(block.names(empty))}. "
            f"Merge areas, use `re({block.term})`, or set `empty_cells: fill`."
        )


def _index_table(
    model: Model, cells: pd.DataFrame | None, creep: float, found: list[Caution]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    year, prediction = model.year, predict(model, cells)
    years, positive = year.levels.to_numpy(), np.isfinite(prediction.log_index)
    power = (1 + creep / 100) ** (years - years[positive].mean())
    index, se = np.exp(prediction.log_index) / power, np.sqrt(np.abs(np.diag(prediction.covariance)))
    df = max(model.catch.rows.sum() - model.catch.df + 1, 1) if model.catch.family.has_dispersion else np.inf
    margin = np.exp(np.minimum(special.stdtrit(df, 0.975) * se, 700))
    found += turnover.review(model, cells, prediction)
    if len(vague := years[se > 2]):
        message = f"The index for {spans(vague)} is barely determined: its interval spans a factor of over 2,000."
        found.append(
            Caution(f"{message} Look for terms that nearly coincide with year.", "barely estimable", tuple(vague))
        )
    rate = year.collect(model.frame["catch"].to_numpy()) / year.collect(model.frame["effort"].to_numpy())
    table = pd.DataFrame(
        {
            "year": years,
            "index": index,
            "se_log": se,
            "lower": index / margin,
            "upper": index * margin,
            "nominal": rate / np.exp(np.log(rate[rate > 0]).mean()),
            "n": year.counts,
            "creep_factor": power,
            "flag": [
                "; ".join(dict.fromkeys(c.flag for c in found if c.flag and y in (c.years or [y]))) for y in years
            ],
        }
    )
    return table, pd.DataFrame(prediction.covariance, pd.Index(years, name="year"), years)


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
