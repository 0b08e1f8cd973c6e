"""What each term does: its effects (fishing power), and its influence on the index (Bentley et al. 2012)."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

from cpue_helpers.core import labels
from cpue_helpers.data.privacy import OPEN, Disclosure

from ..checks.robust import RobustErrors
from ..engine.binning import Bins
from ..engine.blocks import EVERY, Factor, level_name
from ..engine.model import Effect, Model, Part
from ..prediction.summation import quantile
from ..terms import Term

_CURVE_POINTS = 40
_MOST_ROBUST = 60  # effects of one term whose robust errors are computed one by one
EFFECT_COLUMNS = ["part", "term", "level", "x", "effect", "lower", "upper", "n"]


def standardizing(model: Model, part: Part) -> list[Effect]:
    """The effects of the user's terms, except those crossed with year."""
    return [e for term in model.terms for e in part.effects if e.block.term == term and not term.by_year]


def effects(model: Model, errors: RobustErrors, disclosure: Disclosure = OPEN) -> pd.DataFrame:
    """A row for each level of a factor, and for 40 points along each curve, with limits from the robust `errors`."""
    tables = [
        _effect(model, part, effect, errors, disclosure).assign(part=part.name, term=str(effect.block.term))
        for term in model.terms
        for part in model.parts
        for effect in standardizing(model, part)
        if part.fit and effect.block.term == term and len(term.measured) < 2
    ]
    return (pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()).reindex(columns=EFFECT_COLUMNS)


def in_words(table: pd.DataFrame) -> str:
    """A sentence on the range of each term's multipliers, from the table of effects."""
    terms = table.query("part != 'encounter' and effect > 0").groupby("term", sort=False)["effect"]
    return " ".join(
        f"The multipliers of `{term}` range from {own.min():.2g} to {own.max():.2g}." for term, own in terms
    )


def influence_in_words(summary: pd.DataFrame) -> str:
    """A sentence on the term with most influence, from the table of overall influence and trend."""
    if summary.dropna().empty:
        return "Influence needs a term other than year, and two years with a catch."
    top = summary.loc[summary["overall"].idxmax()]
    return (
        f"`{top['term']}` has most influence, {top['overall']:.0%} overall, and that influence "
        f"{'rises' if top['trend'] > 0 else 'falls'} by {abs(top['trend']):.1%} a year. That is not the effect of "
        "dropping the term, as other terms would take up part of it."
    )


def _levels(block: Factor, disclosure: Disclosure) -> tuple[np.ndarray, list[str]]:
    """A factor's slots in the order in which to show them, and their names. Hidden ones must not keep their order."""
    slots, names = np.arange(block.n_slots), block.term.variables
    if not any(map(disclosure.hides, names)):
        return slots, block.names(slots)
    outer = block.outer if len(names) < 2 else pd.Index(disclosure.names(names[0], block.outer))  # type: ignore[arg-type]
    shown = replace(block, levels=pd.Index(disclosure.names(names[-1], block.levels)), outer=outer).names(slots)
    order = np.argsort(labels.encode(pd.Series(shown))[0])
    return order, [shown[slot] for slot in order]


def _effect(model: Model, part: Part, effect: Effect, errors: RobustErrors, disclosure: Disclosure) -> pd.DataFrame:
    assert part.fit
    block, inverse = effect.block, part.fit.inverse
    average = effect.gradient(part.rows / part.rows.sum())
    if isinstance(block, Factor):
        slots, names = _levels(block, disclosure)
        table = pd.DataFrame({"level": names, "n": block.counts[slots]})
        rows, infinite = effect.columns[slots], effect.infinite[slots]
        variance = rows @ inverse.diagonal
    else:
        table = _curve_points(model.frame, block.term, disclosure)
        if table.empty:
            return table
        named = table.rename(columns={"x": block.term.measured[0], "level": level_name(block.term)})
        rows, infinite = sparse.csr_array(block.at(named) @ effect.columns), np.zeros(len(table))
        variance = np.einsum("ij,ji->i", rows.toarray(), inverse.times(rows.T.toarray()))
    towards = inverse.times(average)
    variance = np.abs(part.fit.scale * (variance - 2 * rows @ towards + average @ towards))
    se = np.sqrt(_robust(variance, errors, part, rows, average))
    se, log_effect = np.where(infinite == 0, se, np.nan), rows @ part.coefficients - average @ part.coefficients
    log_effect = np.where(infinite == 0, log_effect, np.copysign(np.inf, infinite))
    margin = se * (1.96 if part is model.encounter else quantile(model))
    with np.errstate(over="ignore"):
        limits = {"lower": np.exp(log_effect - margin), "upper": np.exp(log_effect + margin)}
        table = table.assign(effect=np.exp(log_effect), **limits)
    if isinstance(block, Factor) or not block.term.is_crossing:
        return table
    by = level_name(block.term)
    return disclosure.table(table.rename(columns={"level": by}), [by]).rename(columns={by: "level"})


def _robust(
    variances: np.ndarray, errors: RobustErrors, part: Part, rows: sparse.csr_array, average: np.ndarray
) -> np.ndarray:
    """The robust variances of some effects, from the model's. With very many, most are interpolated."""
    if not errors:
        return variances
    order = np.argsort(variances, kind="stable")
    some = order[np.unique(np.linspace(0, len(order) - 1, _MOST_ROBUST).round().astype(int))]
    robust = errors.variances({part.name: rows[some].toarray() - average}, variances[some])
    found = variances * np.interp(variances, variances[some], robust / np.maximum(variances[some], 1e-300))
    found[some] = robust
    return found


def _curve_points(frame: pd.DataFrame, term: Term, disclosure: Disclosure) -> pd.DataFrame:
    """Evenly spaced points over the range of a term's variable, for each level if the term has levels.

    A coordinate's extremes are one vessel's position, so its curve is published only as far as several fished.
    """
    values = frame[term.measured[0]]

    def steps(own: pd.Series) -> pd.DataFrame:
        ends = (
            disclosure.span(own) if disclosure.is_position(term.measured[0]) else own.quantile([0.001, 0.999]).tolist()
        )
        return pd.DataFrame({"x": np.linspace(ends[0], ends[1], _CURVE_POINTS) if ends else np.zeros(0)})

    if not term.is_crossing:
        return steps(values)
    codes, levels = labels.encode(frame[level_name(term)])
    curves = [steps(own).assign(level=labels.tidy(levels[code])) for code, own in values.groupby(codes)]
    return pd.concat(curves, ignore_index=True)


def surfaces(model: Model) -> list[tuple[Term, np.ndarray]]:
    """Each smooth of two variables, with its log multiplier of the catch rate at every record."""
    smooths = [effect for effect in standardizing(model, model.catch) if effect.block.term.is_surface]
    return [(effect.block.term, effect.block.spread(effect.finite)) for effect in smooths]


def _multipliers(model: Model, effect: Effect, codes: np.ndarray, classes: int) -> np.ndarray:
    """In each class of the fitted records, exp of the mean of a term's centred contribution."""
    rows, contribution = model.catch.rows, effect.block.spread(effect.finite)
    n, total = (np.bincount(codes, w, classes) for w in (rows, rows * (contribution - contribution[rows].mean())))
    return np.exp(total / np.where(n, n, np.nan))


def influence(model: Model) -> pd.DataFrame:
    """A table of term, year and influence. In a delta model it is the product of the two parts' influences."""
    tables = []
    by_term = [{effect.block.term: effect for effect in standardizing(model, part)} for part in model.parts]
    for term in [term for term in model.terms if any(term in part for part in by_term)]:
        effect, twin = by_term[0].get(term), by_term[-1].get(term)
        by_year = _multipliers(model, effect, model.year.codes, model.year.n_slots) if effect else 1.0
        table = pd.DataFrame({"term": str(term), "year": model.year.levels, "influence": by_year})
        if model.encounter:
            table["influence_positive"] = table["influence"]
            table["influence_encounter"] = _on_encounters(model, model.encounter, twin) if twin else 1.0
            table["influence"] *= table["influence_encounter"]
        tables.append(table)
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=["term", "year", "influence"])


def _on_encounters(model: Model, part: Part, effect: Effect) -> np.ndarray:
    """A year's mean probability, over what it would be with the term's values drawn from all years' records."""
    contribution = effect.block.spread(effect.by_slot)
    own, others = Bins(contribution), Bins(part.eta - contribution)
    mixed = expit(np.add.outer(others.at, own.at)) @ own.collect(np.full(len(contribution), 1 / len(contribution)))
    expected = model.year.collect(others.spread(mixed))
    return model.year.collect(expit(part.eta)) / np.where(expected > 0, expected, np.nan)


def influence_summary(influence: pd.DataFrame) -> pd.DataFrame:
    """Each term's overall influence, and its trend a year, as fractions."""
    rows = []
    for term, table in influence.dropna(subset="influence").groupby("term", sort=False):
        logs = np.log(table["influence"].to_numpy(float))
        slope = np.polyfit(table["year"] - table["year"].mean(), logs, 1)[0] if len(logs) > 1 else np.nan
        rows.append((term, np.expm1(np.abs(logs).mean()), np.expm1(slope)))
    return pd.DataFrame(rows, columns=["term", "overall", "trend"])


def classes(
    model: Model, effect: Effect, disclosure: Disclosure, most: int = 15, rows: np.ndarray | slice = EVERY
) -> tuple[np.ndarray, list[str]]:
    """Some records sorted into a few classes of a term: its levels, ranges of its variable, or ranks of its effect."""
    block = effect.block
    if isinstance(block, Factor) and block.n_slots <= most:
        slots, names = _levels(block, disclosure)
        return np.argsort(slots)[block.codes[rows]], names
    ranked = isinstance(block, Factor) or len(block.term.measured) > 1
    values = block.spread(effect.by_slot, rows) if ranked else model.frame[block.term.measured[0]].to_numpy(float)[rows]
    codes, names = ranges(values, 0 if ranked else most)
    is_unnamed = ranked or disclosure.is_position(
        block.term.measured[0]
    )  # Its limits would be single records' positions.
    return codes, [f"rank {i + 1}" for i in range(len(names))] if is_unnamed else names


def ranges(values: np.ndarray, most: int = 15) -> tuple[np.ndarray, list[str]]:
    """Numbers as classes, with their names: each value if there are few, or else tenths."""
    sample = values[:: len(values) // 50_000 + 1]
    if len(distinct := np.unique(sample)) <= max(most, 1):
        return np.searchsorted(distinct[:-1], values), [f"{value:g}" for value in distinct]
    edges = np.unique(np.quantile(sample, np.linspace(0, 1, 11), method="lower"))
    return np.searchsorted(edges[1:-1], values), [f"{a:.4g} to {b:.4g}" for a, b in zip(edges, edges[1:])]


def coefficient_distributions(model: Model, disclosure: Disclosure = OPEN) -> list[tuple[str, pd.Series, pd.DataFrame]]:
    """For each term's CDI plot: its name, each class's multiplier, and each year's share of records by class."""
    return [
        (str(effect.block.term), *_distribution(model, effect, disclosure))
        for effect in standardizing(model, model.catch)
    ]


def _distribution(model: Model, effect: Effect, disclosure: Disclosure) -> tuple[pd.Series, pd.DataFrame]:
    codes, names = classes(model, effect, disclosure)
    multipliers = pd.Series(_multipliers(model, effect, codes, len(names)), names)
    counts = np.bincount(model.year.codes * len(names) + codes, minlength=model.year.n_slots * len(names))
    shares = pd.DataFrame(counts.reshape(-1, len(names)), model.year.levels, names)
    return multipliers, shares.div(shares.sum(axis="columns"), axis="index")
