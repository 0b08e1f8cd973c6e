"""Does the stock keep its distribution, and does the fleet keep sampling all of it?"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from cpue_helpers.core import labels, tally
from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import listing, spans
from cpue_helpers.core.fixes import Fix
from cpue_helpers.core.words import in_prose

from ..engine.model import Model
from ..inputs.cells import SIZE
from ..settings import EQUAL
from ..terms import adding, spelt
from .context import PLACES, Classes, in_model
from .score_tests import Columns, Extension, ScoreTests, Trial

UNFISHED = 0.25  # the share of the grounds that a year may leave unfished unflagged
EXPECTED = 7  # Where so many records were due, none is no accident.
MOST_TRENDS, FEWEST_RECORDS = 40, 30  # Smaller places are joined into one.
RICH = 10  # catches in every year of every area, for each to have an effect of its own
EQUAL_SIZES = "For want of their sizes, that takes the areas to be equally large."
DEPTHS = "For want of a `grid`, that takes the depths fished in all years to stand for the grounds."
FISHED = "For want of a `grid`, that sums over the cells that were ever fished."
KNOTS = 100  # in a field that a fix brings. It is quick, and has its own check of the mesh.
SCREEN = 2  # A first estimate of this move may be so many times too small.


def name_for(role: str) -> str:
    return f"trends differ by {role}"


def review(tests: ScoreTests, classes: dict[str, Classes]) -> Iterator[Check | Trial]:
    model, places = tests.model, {role: classes[role] for role in PLACES if role in classes}
    if not places:
        why = "There is no area, position or depth, so a shift of the stock or the fleet cannot be seen."
        yield _trend_check("area").not_made(why, "Name one under `columns`.")
    for role, place in places.items():
        summed = place.columns[0] in model.predicted and in_model(model, place, crossed=True)
        if model.fields and role == "position" and in_model(model, place, crossed=True):
            yield _trend_check(role, True).passed("The field lets the stock shift from year to year.")
        elif summed and role != "position":
            yield _trend_check(role).passed(
                f"Each {role} has its own effect in each year, and is weighted by its size."
            )
        else:
            yield _trends(tests, role, place, _fixes(tests, role, places))
        own_trends = any(term.is_interaction and term.variables == place.columns for term in model.terms)
        if role != "depth" and not own_trends and not model.fields:  # A field has its own check of this.
            yield _footprint(tests, role, place, summed)


def _trend_check(role: str, has_field: bool = False) -> Check:
    assumption = f"The stock rises and falls alike at every {role}"
    assumption += ", beyond what the field shows" if has_field else ""
    return Check(name_for(role), f"{assumption}.", cause="shifting stock")


def _fixes(tests: ScoreTests, role: str, places: dict[str, Classes]) -> list[Fix]:
    """Ways to give each place its own course through the years, and to sum over them."""
    model, place, name = tests.model, places[role], spelt(places[role].columns[0])
    by_field = [_field(model, places["position"])] if "position" in places else []
    if role == "position":
        return by_field
    if role == "area":
        return [*_by_area(model, place, name), *by_field]
    curves = [term for term in model.terms if term.variables == place.columns]
    if model.fields or place.columns[0] in model.predicted:
        return [adding(f"s({name}, by=year)", instead=curves)]
    if model.predicted or by_field:
        return by_field
    depths = _tenths(tests.context[place.columns[0]])
    grid = {"sql": f'select unnest([{", ".join(f"{depth:.3g}" for depth in depths)}]) as "{name}"'}
    return [adding(f"s({name}, by=year)", instead=curves, grid=grid, assumes=DEPTHS)]


def _tenths(values: pd.Series) -> np.ndarray:
    """The middle of each tenth. Sorting all is far quicker than numpy's partial sort around many places."""
    ordered = np.sort(values.to_numpy(float, na_value=np.nan))[: values.count()]  # Gaps sort last.
    below, share = np.divmod(np.linspace(0.05, 0.95, 10) * (len(ordered) - 1), 1)
    return (1 - share) * ordered[below.astype(int)] + share * ordered[np.ceil(below + share).astype(int)]


def _field(model: Model, place: Classes) -> Fix:
    """It takes over from any other term of position, and from yearly effects of summed areas."""
    old = [term for term in model.terms if term.is_surface or set(term.variables) <= set(place.columns)]
    field = f"field({', '.join(map(spelt, place.columns))}, time=ar1)"
    knots = {"knots": KNOTS} if len(model.frame) > 10 * KNOTS and not model.fields else {}
    return adding(field, instead=old, assumes="" if model.predicted else FISHED, **knots)


def _by_area(model: Model, place: Classes, name: str) -> list[Fix]:
    sizes: dict[str, Any] = {} if model.predicted else {"areas": EQUAL, "assumes": EQUAL_SIZES}
    fixed = adding(f"year:{name}", instead=[f"re(year:{name})"], **sizes)
    random = adding(f"factor({name})", f"re(year:{name})", instead=[name, f"re({name})"], **sizes)
    is_rich = place.by_year(model.frame["catch"].to_numpy() > 0).min() >= RICH
    return [fixed, random] if is_rich else [random, fixed]


def _sizes(tests: ScoreTests, place: Classes) -> np.ndarray | None:
    """Each class's size, if the index is summed over them."""
    if tests.cells is not None and place.cell_codes is not None:
        return np.bincount(place.cell_codes, tests.cells[SIZE], place.n)
    if tests.cells is None or place.levels is None or place.columns[0] not in tests.cells:
        return None
    at = labels.positions(tests.cells[place.columns[0]], place.levels)
    return np.bincount(at[at >= 0], tests.cells[SIZE][at >= 0], place.n)


def _trends(tests: ScoreTests, role: str, place: Classes, fixes: list[Fix]) -> Check | Trial:
    """Each place gets a trend of its own, and counts by the fish that it holds, not by its records."""
    advice = (
        f"Add {in_prose(f'`{term}`' for term in fixes[0].add['terms'])}." if fixes else "Give a `grid` that has it."
    )
    check = replace(_trend_check(role, bool(tests.model.fields)), remedy=advice, fixes=tuple(fixes))
    sizes, records = _sizes(tests, place), place.counts.sum(axis=0)
    own = records >= max(FEWEST_RECORDS, np.sort(records)[-MOST_TRENDS:][0], records.sum() / 10 / place.n)
    group = np.unique(np.where(own, np.arange(place.n), -1), return_inverse=True)[1]
    joined = place if own.all() else place.regrouped(group)
    size = np.bincount(group, np.minimum(records / max(records[own].min(initial=records.max()), 1), 1))
    size = size if sizes is None else np.bincount(group, sizes)

    if joined.n < 2:
        return check.not_made(f"Fewer than two classes of {role} have {FEWEST_RECORDS} records.")
    years = tests.index.years - tests.index.years.mean()
    since = years[:, None] - joined.mean_year  # by year and place
    stock, response = _stock(tests, joined, size)
    contrasts = linalg.null_space(joined.counts.sum(axis=0, keepdims=True))  # Their common trend is the years'.
    direct = {name: (since * stock * each) @ contrasts for name, each in response.items()}
    extension = tests.relax(Columns(joined.codes, contrasts, joined.spread(since)), direct=direct)
    if not extension.steps:
        return check.not_made(f"Too few {role}s were fished in several years for their trends to be compared.")

    def failed() -> Check:
        slopes = _slopes(extension, response, stock)
        # The sum of places that drift apart exceeds what their mean trend gives.
        fanning = special.logsumexp(since * slopes, b=stock, axis=1) - (since * slopes) @ stock
        evidence = f"The trends of the {extension.where} differ by {role}"
        evidence += f", with an SD of {np.sqrt(stock @ slopes**2):.1%} a year." if np.ptp(slopes) else "."
        said = [Quote(evidence)]
        if place.levels is not None and np.ptp(slopes) and len(named := np.flatnonzero(own[: len(place.levels)])) > 1:
            order = place.levels[named[np.argsort(slopes[group[named]])]]
            said.append(
                Quote(
                    f"Against the rest, {labels.tidy(order[-1])} gains most and {labels.tidy(order[0])} loses most.",
                    place.columns,
                )
            )
        # This is often a symptom, and a field is slow. So other faults' fixes are tried first, and then the areas'.
        return replace(
            tests.index.fault(check, said, SCREEN * (extension.move + fanning)), guess=0.01 * (role == "area")
        )

    fine = f"A trend for each of {joined.n} classes of {role} shows no clear difference."
    return Trial(extension, failed, tests.index.no_fault(check, fine, extension.move, extension.covariance))


def _stock(tests: ScoreTests, place: Classes, size: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Each place's share of the stock; and by part, how its log catch rate responds to the linear predictor."""
    frame, level = tests.model.frame, np.exp(tests.index.logs)
    catch, effort = frame["catch"].to_numpy(), frame["effort"].to_numpy()
    density = tally.total(place.codes, catch, place.n) / np.maximum(level @ place.by_year(effort), 1e-300)
    response = {name: np.ones(place.n) for name in tests.parts}
    if "encounter" in response:
        response["encounter"] = tally.total(place.codes, catch == 0, place.n) / place.counts.sum(axis=0).clip(1)
    return size * density / max(size @ density, 1e-300), response


def _slopes(extension: Extension, response: dict[str, np.ndarray], stock: np.ndarray) -> np.ndarray:
    """Each place's trend against the stock's, less the share of their scatter that is noise."""
    slopes = np.zeros(len(stock))
    for name, step in extension.steps.items():
        real = np.sqrt(max(1 - step.rank / max(step.statistic, 1e-9), 0))
        own = step.columns.basis @ step.coefficients
        slopes += real * response[name] * (own - stock @ own)
    return slopes - stock @ slopes


def _footprint(tests: ScoreTests, role: str, place: Classes, summed: bool) -> Check:
    """No model can know what happened where nobody fished."""
    check = Check(
        "grounds unfished",
        f"The fleet covers the same grounds, by {role}, in every year.",
        "Keep to the grounds fished throughout with `where`, and compare.",
        affects="year",
    )
    counts, sizes, years = place.counts, _sizes(tests, place), tests.index.years
    shares = counts / counts.sum(axis=1, keepdims=True)
    usual = shares.sum(axis=0) / np.maximum((shares > 0).sum(axis=0), 1)
    usual = np.minimum(usual, 2 * shares.mean(axis=0))  # A place fished in few years is not usual.
    usual /= usual.sum()
    due = counts.sum(axis=1, keepdims=True) * usual
    unfished = (counts == 0) if summed else (counts <= due / 20) & (due >= EXPECTED)
    missed = unfished @ (usual if sizes is None else sizes / sizes.sum())
    whole = "usual grounds" if sizes is None else "total size"
    if not missed.any():
        return check.passed(f"By {role}, every year has fishing wherever some was due.")
    if not (short := missed > UNFISHED).any():
        return check.passed(
            f"By {role}, no year leaves over {np.ceil(100 * missed.max()):.0f}% of the {whole} unfished."
        )
    names = [] if place.levels is None else place.levels[unfished[short].any(axis=0)[: len(place.levels)]]
    said: list[str | Quote] = [
        f"In {spans(years[short])}, up to {missed.max():.0%} of the {whole} went all but unfished, by {role}."
    ]
    if len(names):
        said.append(Quote(f"That was in {place.columns[0]} {listing(map(labels.tidy, names))}.", place.columns))
    assumed = "The index assumes that the stock there changed as it did elsewhere, which the records cannot show."
    return check.flagged([*said, Quote(assumed)], years[short])
