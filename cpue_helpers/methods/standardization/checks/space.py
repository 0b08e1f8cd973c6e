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

from ..engine import mesh as meshes
from ..engine.model import Model
from ..inputs.cells import SIZE
from ..settings import EQUAL
from ..terms import adding, spelt
from .context import PLACES, SAMPLE, Classes, in_model
from .score_tests import Columns, Extension, ScoreTests, Trial

UNFISHED = 0.25  # the share of the grounds that a year may leave unfished unflagged
UNEVEN = 0.1  # Records are even if no more than this share of them, beyond chance, would have to move to be so.
FAVOURED = 1.15  # Nor may the root of the catch rate be this many times as high at the records as over the grounds.
EXPECTED = 7  # Where so many records were due, none is no accident.
MOST_TRENDS, FEWEST_RECORDS = 40, 30  # Smaller places are joined into one.
RICH = 10  # catches in every year of every area, for each to have an effect of its own
EQUAL_SIZES = "The areas' sizes were not given, so this assumes that they are equally large."
DEPTHS = "There is no `grid`, so this assumes that the depths fished over all years represent the stock's area."
FISHED = "There is no `grid`, so this sums over the cells that were ever fished."
KNOTS = 100  # in a field that a fix brings. It is quick, and has its own check of the mesh.
SCREEN = 2  # A one-step estimate of this change may be so many times too small.


def name_for(role: str) -> str:
    return f"trends differ by {role}"


def review(tests: ScoreTests, classes: dict[str, Classes]) -> Iterator[Check | Trial]:
    model, places = tests.model, {role: classes[role] for role in PLACES if role in classes}
    if not places:
        why = (
            "No column is known to be the area, position or depth, so a shift of the stock or the fleet cannot be seen."
        )
        yield _trend_check("area").not_made(why, "Name one under `columns`.")
    is_even = "position" in places and not model.fields and _is_even(tests, places["position"])
    for role, place in places.items():
        summed = place.columns[0] in model.predicted and in_model(model, place, crossed=True)
        own_trends = any(term.is_interaction and term.variables == place.columns for term in model.terms)
        has_footprint = role != "depth" and not own_trends and not model.fields  # A field has its own check of this.
        footprint = _footprint(tests, role, place, summed) if has_footprint else None
        if model.fields and role == "position" and in_model(model, place, crossed=True):
            yield _trend_check(role, True).passed("The field lets the stock shift from year to year.")
        elif summed and role != "position":
            yield _trend_check(role).passed(
                f"Each {role} has its own effect in each year, and is weighted by its size."
            )
        else:
            fixes = [replace(fix, is_elaborate=True) for fix in _fixes(tests, role, places)]
            is_left = role == "area" and footprint is not None and footprint.outcome == "flagged"
            yield _trends(
                tests, role, place, _advised(_trend_check(role, bool(model.fields)), fixes, is_even, is_left), is_even
            )
        if footprint:
            yield footprint


def _is_even(tests: ScoreTests, position: Classes) -> bool:
    """Whether every year's records cover the grounds about evenly, as a survey's do. Their mean is then unbiased."""
    rows = slice(None, None, len(position.codes) // SAMPLE + 1)
    points = tests.context[list(position.columns)].iloc[rows].to_numpy(float, na_value=np.nan)
    known = np.isfinite(points).all(axis=1)
    if known.mean() < 0.9 or not np.ptp(points[known], axis=0).all():
        return False
    points, codes = points[known] / np.ptp(points[known], axis=0), position.codes[rows][known]
    square = meshes.occupied(points, 1 / np.clip(np.sqrt(len(points) / 6), 4, 30))[0]
    # Each class's share of the squares that were ever fished.
    grounds = np.bincount(codes, 1 / np.bincount(square)[square], position.n) / (square.max() + 1)
    counts = position.counts[position.counts.any(axis=1)]
    due = counts.sum(axis=1, keepdims=True) * grounds
    by_chance = np.sqrt(2 / np.pi * due).sum(axis=1)
    excess = (np.abs(counts - due).sum(axis=1) - by_chance) / counts.sum(axis=1) / 2
    rate = (tests.model.frame["catch"] / tests.model.frame["effort"]).to_numpy()[rows][known]
    rate = np.sqrt(rate / np.exp(np.fmax(tests.index.logs, -30))[tests.model.year.codes[rows][known]])
    favour = rate.mean() / np.mean(np.bincount(square, rate) / np.bincount(square))
    return bool(excess.mean() < UNEVEN and excess.max() < 2.5 * UNEVEN and favour < FAVOURED)


def _advised(check: Check, fixes: list[Fix], is_even: bool, is_left: bool) -> Check:
    """The check with its remedy and fixes. There is no fix if the records are even, or some areas went unfished."""
    if is_even:
        return replace(
            check, remedy="The records cover the area evenly, so compare with their plain mean, or with a field."
        )
    if is_left:
        return replace(check, remedy="Some areas went unfished, so these data cannot show which trend is right.")
    terms = in_prose(f"`{term}`" for term in fixes[0].add["terms"]) if fixes else ""
    return replace(
        check, remedy=f"Add {terms}." if fixes else "Give a `grid` that has this variable.", fixes=tuple(fixes)
    )


def _trend_check(role: str, has_field: bool = False) -> Check:
    assumption = f"The stock rises and falls alike at every {role}"
    assumption += ", beyond what the field shows" if has_field else ""
    return Check(name_for(role), f"{assumption}.")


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
    """The fix that adds a field, in place of any other term of position."""
    old = [term for term in model.terms if term.is_surface or set(term.variables) <= set(place.columns)]
    field = f"field({', '.join(map(spelt, place.columns))}, time=ar1)"
    knots = {"knots": KNOTS} if len(model.frame) > 10 * KNOTS and not model.fields else {}
    return adding(field, instead=old, assumes="" if model.predicted else FISHED, **knots)


def _by_area(model: Model, place: Classes, name: str) -> list[Fix]:
    sizes: dict[str, Any] = {} if model.predicted else {"areas": EQUAL, "assumes": EQUAL_SIZES}
    fixed = adding(f"year:{name}", instead=[f"re(year:{name})"], **sizes)
    random = adding(f"factor({name})", f"re(year:{name})", instead=[name, f"re({name})"], **sizes)
    if any(term.is_interaction for term in model.terms):  # A model can have only one.
        return [random]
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


def _trends(tests: ScoreTests, role: str, place: Classes, check: Check, is_even: bool) -> Check | Trial:
    """Test a separate trend for each place, which is weighted by its share of the stock, not by its records."""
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
    extension = tests.extended_by(Columns(joined.codes, contrasts, joined.spread(since)), direct=direct)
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
                    f"Relative to the other places, {labels.tidy(order[-1])} gains most and {labels.tidy(order[0])} "
                    "loses most.",
                    place.columns,
                )
            )
        if is_even and not _departs_from_mean(tests):
            return replace(check, remedy="").noted(
                [*said, "The records cover the area evenly, so this does not affect the index."]
            )
        # Trends by area are simpler than a field, and are tried first.
        return replace(
            tests.index.fault(check, said, SCREEN * (extension.log_change + fanning)), guess=1.0 * (role == "area")
        )

    fine = f"A trend for each of {joined.n} classes of {role} shows no clear difference."
    return Trial(extension, failed, tests.index.no_fault(check, fine, extension.log_change, extension.covariance))


def _departs_from_mean(tests: ScoreTests) -> bool:
    """Whether the index differs from the records' mean catch rate by more than its standard errors."""
    index, model = tests.index, tests.model
    rate = model.year.collect((model.frame["catch"] / model.frame["effort"]).to_numpy()) / model.year.counts
    log_change = np.nan_to_num(np.log(rate) - index.logs, posinf=0, neginf=0)
    return index.matters(log_change) and index.exceeds_chance(log_change, np.nan_to_num(index.covariance) / 4)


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
    """Each place's trend relative to the stock's, shrunk by the share of their variance that is sampling error."""
    slopes = np.zeros(len(stock))
    for name, step in extension.steps.items():
        real = np.sqrt(max(1 - step.rank / max(step.statistic, 1e-9), 0))
        own = step.columns.basis @ step.coefficients
        slopes += real * response[name] * (own - stock @ own)
    return slopes - stock @ slopes


def _footprint(tests: ScoreTests, role: str, place: Classes, summed: bool) -> Check:
    """The check of unfished grounds: no model can know what happened where nobody fished."""
    check = Check(
        "grounds unfished",
        f"The fleet covers the same fishing grounds, by {role}, in every year.",
        "Use `where` to keep only the places that were fished in all years, and compare.",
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
    whole = "usual fishing grounds" if sizes is None else "total size"
    if not missed.any():
        return check.passed(f"By {role}, every year has fishing wherever some was expected.")
    if not (short := missed > UNFISHED).any():
        return check.passed(
            f"By {role}, no year leaves over {np.ceil(100 * missed.max()):.0f}% of the {whole} unfished."
        )
    names = [] if place.levels is None else place.levels[unfished[short].any(axis=0)[: len(place.levels)]]
    said: list[str | Quote] = [
        f"In {spans(years[short])}, up to {missed.max():.0%} of the {whole} had almost no fishing, by {role}."
    ]
    if len(names):
        said.append(Quote(f"That was in {place.columns[0]} {listing(map(labels.tidy, names))}.", place.columns))
    assumed = "The index assumes that the stock there changed as it did elsewhere, which the records cannot show."
    return check.flagged([*said, Quote(assumed)], years[short])
