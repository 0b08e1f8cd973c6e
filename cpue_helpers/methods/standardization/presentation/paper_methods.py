"""The methods of a standardization, written for the model that was really fitted."""

from typing import TYPE_CHECKING

import pandas as pd

from cpue_helpers.core import times
from cpue_helpers.core.words import in_prose, sentence_case
from cpue_helpers.methods.common.draft import Draft

from ..engine.blocks import Block, Factor, Slope, Spline, level_name
from ..engine.model import Model, Part
from ..prediction import standard_effort
from ..terms import LOG_EFFORT, YEAR, variables

if TYPE_CHECKING:
    from ..result import Standardization

_FAMILIES = {
    "lognormal": "The log of the {catch} was taken to be normal, with a constant variance.",
    "gamma": r"The {catch} was taken to follow a gamma distribution with variance $\phi\mu^2$.",
    "poisson": "The catch was taken to follow a Poisson distribution.",
    "negative-binomial": (
        r"The catch was taken to follow a negative binomial distribution with variance $\mu + \mu^2/\theta$."
    ),
    "tweedie": (
        r"The catch was taken to follow a Tweedie distribution, which allows zeros, with variance $\phi\mu^p$ and an "
        r"estimated power."
    ),
}
# Of each part: the year effect, the other terms, and the spatial and spatio-temporal fields.
_SYMBOLS = {"catch": ("a", "f", r"\omega", r"\varepsilon"), "encounter": ("b", "g", r"\psi", r"\delta")}
_TIMES = {
    "iid": "the {stepwise} fields were independent of one another",
    "ar1": "successive {stepwise} fields were correlated as a first-order autoregression",
    "rw": "the {stepwise} fields followed a random walk",
    "none": "the pattern did not change over time",
}


def step_of(model: Model) -> str:
    """'year', 'quarter' or 'month'."""
    return next(name for name, n in times.SEASONS.items() if n == times.seasons_in_year(model.year.levels[0]))


def _own_blocks(part: Part) -> list[Block]:
    """The blocks of the terms that the equation writes as f: all but the year, fields and interactions with year."""
    return [
        e.block
        for e in part.effects
        if e.block.term != YEAR and not e.block.term.is_field and not e.block.term.is_interaction
    ]


def _form(block: Block) -> str:
    term = block.term
    if isinstance(block, Factor):
        kind = "Fixed effects" if block.is_fixed else "Normal random effects"
        return f"{kind} for {block.n_slots:,} {'levels' if block.cells is None else 'combinations'}"
    assert isinstance(block, Slope | Spline)
    by = "" if block.levels is None else f", for each of {len(block.levels)} levels of {level_name(term)}"
    if isinstance(block, Spline):
        kind = (
            f"Cyclic cubic spline of period {block.smooth.period:g}"
            if block.smooth.period
            else "Thin plate regression spline"
        )
        return f"{kind} with {len(block.smooth.penalized)} coefficients{by}"
    numbers = [
        ("log " if each.function == "log" else "") + each.variables[0]
        for each in term.operands or [term]
        if each.measured
    ]
    return f"Linear in {' times '.join(numbers)}{by}"


def _right_side(part: Part, numbers: dict[Block, int]) -> str:
    year, term, persistent, yearly = _SYMBOLS["encounter" if part.name == "encounter" else "catch"]
    pieces = [f"{year}_{{t(i)}}" if part.effects[0].block.term == YEAR else f"{year}_{{t(i),z(i)}}"]
    own = [numbers[block] for block in _own_blocks(part)]
    pieces += [rf"\sum_k {term}_k(i)"] if len(own) > 4 else [f"{term}_{{{k}}}(i)" for k in own]
    if part.spatial:
        pieces.append(f"{persistent}(s_i)")
    if part.spatial and part.spatial.term.by_year:
        pieces.append(f"{yearly}_{{t(i)}}(s_i)")
    return " + ".join(pieces)


def _opening(draft: Draft, model: Model, blocks: list[Block]) -> None:
    kind = "generalized additive" if any(isinstance(block, Spline) for block in blocks) else "generalized linear"
    if model.fields or any(block.term.function == "re" for block in blocks):
        kind += " mixed"
    text, family = (
        "Catch rates were standardized with a {kind} model [@maunder]",
        _FAMILIES[model.family.removeprefix("delta-").removeprefix("poisson-link-")],
    )
    if model.encounter:
        text += (
            " in two parts (a delta or hurdle model), one for the encounter probability and one for the size of "
            "positive catches"
        )
    if model.catch.halves:
        text += ", as a Poisson-link delta model [@poissonlink] whose two predictors were fitted together"
    catch = "positive catch" if model.formula.has_encounter_terms else "catch"
    draft.say("methods", f"{text}. {family}", kind=kind, catch=catch)


def _equations(draft: Draft, model: Model, numbers: dict[Block, int], step: str) -> None:
    has_effort, first = (model.frame["effort"] != 1).any(), model.catch.effects[0].block.term
    right = (r"\log E_i + " if has_effort else "") + _right_side(model.catch, numbers)
    if model.family.endswith("lognormal"):
        draft.equation("methods", rf"\log C_i = {right} + e_i")
        symbols = ["$C_i$ is the {catch} of record $i$", "$e_i$ is its normal error"]
    else:
        draft.equation("methods", rf"\log \mu_i = {right}")
        symbols = [r"$\mu_i$ is the expected {catch} of record $i$"]
    if has_effort:
        symbols.append("$E_i$ is its effort")
    symbols.append("$a$ is the effect of its {step} $t$" + (" in its {area} $z$" if first.is_interaction else ""))
    text = f"Here {in_prose(symbols)}."
    if not has_effort:
        text += " The records had no effort, so the catch was taken as a rate."
    if model.encounter:
        text += " The encounter probability $p_i$ has effects of its own:"
    words = {
        "step": step if step == "year" else f"year and {step}",
        "catch": "positive catch" if model.encounter else "catch",
    }
    draft.say("methods", text, area=first.variables[0], **words)
    if model.encounter:
        draft.equation("methods", rf"\log \frac{{p_i}}{{1 - p_i}} = {_right_side(model.encounter, numbers)}")


def _paired_equations(draft: Draft, model: Model, numbers: dict[Block, int], step: str) -> None:
    weights, groups = (_right_side(half, numbers) for half in model.catch.halves)
    has_effort, first = (model.frame["effort"] != 1).any(), model.catch.effects[0].block.term
    draft.equation(
        "methods", r"\log n_i = " + (r"\log E_i + " if has_effort else "") + groups, rf"\log w_i = {weights}"
    )
    text = (
        "Here $n_i$ is the expected number of groups of fish that record $i$ met"
        + (" with its effort $E_i$" if has_effort else "")
        + ", $w_i$ is proportional to the weight of a group, and $a$ and $b$ are effects of its {step} $t$"
        + (" in its {area} $z$" if first.is_interaction else "")
        + r". The encounter probability is $p_i = 1 - \exp(-n_i)$, and the mean positive catch is proportional to "
        + "$n_i w_i / p_i$."
    )
    draft.say("methods", text, area=first.variables[0], step=step if step == "year" else f"year and {step}")


def write(draft: Draft, result: "Standardization") -> None:
    model, step = result.fitted, step_of(result.fitted)
    blocks = list(dict.fromkeys(block for part in model.predictors for block in _own_blocks(part)))
    numbers = {block: k for k, block in enumerate(blocks, 1)}
    _opening(draft, model, blocks)
    (_paired_equations if model.catch.halves else _equations)(draft, model, numbers, step)
    _terms(draft, model, numbers)
    _field(draft, model, step)
    _fitting(draft, result, blocks)
    _index(draft, result, step)


def _terms(draft: Draft, model: Model, numbers: dict[Block, int]) -> None:
    rows = []
    for block, k in numbers.items():
        term, inside = block.term, [part for part in model.predictors if block in _own_blocks(part)]
        where = (
            "Both"
            if len(inside) == 2
            else "Encounter probability"
            if inside[0].name == "encounter"
            else "Positive catches"
        )
        names = (["year"] if term.by_year and isinstance(block, Factor) else []) + list(term.measured or term.variables)
        rows.append(
            {
                "Term, k": k,
                "Variables": in_prose(names),
                "Form": _form(block),
                "Part": where if len(model.predictors) > 1 else "",
            }
        )
    draft.table(
        "methods",
        "terms",
        "# defines the other terms, by their number $k$.",
        "The terms of the model.",
        pd.DataFrame(rows),
    )


def _field(draft: Draft, model: Model, step: str) -> None:
    if not model.fields:
        return
    mesh, fields = model.fields[0].mesh, {part.name: part.spatial for part in model.predictors if part.spatial}
    symbols = [_SYMBOLS["encounter" if name == "encounter" else "catch"][2:] for name in fields]
    named = [
        f"a persistent spatial field ${persistent}$"
        + (f" plus a {{stepwise}} spatio-temporal one ${yearly}$" if field.term.by_year else "")
        for field, (persistent, yearly) in zip(fields.values(), symbols)
    ]
    parts = {"catch": "", "positive": " for positive catches", "encounter": " for the encounter probability"}
    openings = [f"{parts[name].strip().capitalize()}, it" if parts[name] else "It" for name in fields]
    sentences = ["The effect of position $s$ was modelled with random fields."]
    sentences += [f"{opening} was {words}." for opening, words in zip(openings, named)]
    sentences.append(
        "Each field was Gaussian with Matérn correlation, and was approximated by the SPDE method on a triangular "
        "mesh of {n} knots [@lindgren]."
    )
    yearly = {name: field.term.separate_ranges for name, field in fields.items() if field.term.by_year}
    for name, is_separate in list(yearly.items())[: len(set(yearly.values()))]:
        ranges = "had separate ranges" if is_separate else "shared a range"
        sentences.append(
            f"The persistent and {{stepwise}} fields {ranges}{parts[name] * (len(set(yearly.values())) > 1)}."
        )
    if directed := [name for name, field in fields.items() if field.term.anisotropy]:
        where = parts[directed[0]] if len(directed) < len(fields) else ""
        sentences.append(f"The range{where} depended on direction (geometric anisotropy).")
    kinds = {field.term.time for field in fields.values()}
    for name, field in list(fields.items())[: len(kinds)]:
        sentences.append(sentence_case(f"{_TIMES[field.term.time]}{parts[name] if len(kinds) > 1 else ''}."))
    sentences.append(
        "The knots were given."
        if mesh.is_given
        else "The knots were placed by k-means clustering of the positions fished, with an outer ring around them."
    )
    if mesh.plane.centre:
        sentences.append("Positions were projected to kilometres by Lambert's azimuthal equal-area projection.")
    draft.say("methods", " ".join(sentences), n=f"{len(mesh):,}", stepwise=f"{step}ly")


def _fitting(draft: Draft, result: "Standardization", blocks: list[Block]) -> None:
    model = result.fitted
    if model.fields:
        text = (
            "Variance parameters were estimated by maximizing the Laplace approximation to the likelihood, with all "
            "coefficients integrated out."
        )
    elif any(block.penalized.any() for block in blocks):
        text = "The smoothing parameters and variances were estimated by restricted maximum likelihood [@reml]."
    else:
        text = "The coefficients were estimated by maximum likelihood."
    if any(isinstance(block, Spline) and not block.smooth.period for block in blocks):
        text += " The thin plate splines are those of @splines."
    if result.settings.weights:
        text += " Records had prior weights given by {weights}."
    if result.settings.area_weights:
        text += (
            " Each record was weighted by 1/n, where n is the number of records in its {area} and time step, so "
            "that each such cell has equal weight."
        )
    if result.settings.competition:
        text += (
            " To correct for hook competition, effort was divided by -ln(b) / (1 - b), where b is the share of hooks "
            "still baited."
        )
    if LOG_EFFORT in model.formula.terms:
        text += " The term in log effort allows for a catch that is not proportional to effort."
    draft.say("methods", text, weights=result.settings.weights, area=result.settings.area_weights)


def _index(draft: Draft, result: "Standardization", step: str) -> None:
    model, cells = result.fitted, result.cells
    own = [
        name for name in variables(model.terms) if name != "effort" and (cells is None or name not in model.predicted)
    ]
    fishing, place = ([name for name in own if (name in model.of_place) == is_place] for is_place in (False, True))
    efforts = standard_effort.by_level(model)
    if cells is None and not model.encounter:
        effect = "sum of the two effects" if model.catch.halves else "effect"
        text = f"The index is the exponential of the {effect} of each {{step}}."
    else:
        text = "The index in each {step} is the predicted catch"
        text += " summed over {n}, each weighted by its size." if cells is not None else " of a standard record."
        if model.encounter:
            text += " Predictions were the product of the two parts, at the geometric mean effort"
            text += " of each {gear}." if efforts else "."
        if fishing:
            text += (
                " They" if model.encounter else " Predictions"
            ) + " were averaged over the observed values of {fishing}."
        text += " Within each area, {place} took the values of that area's records." if place else ""
    if model.fields:
        text += " The sum was corrected to second order for the bias of transforming random effects [@correction]."
    text += (
        " The index is scaled to a geometric mean of one. Its standard errors follow from the delta method, "
        "and describe sampling error alone."
    )
    if result.errors.sandwiches:
        text += " Confidence intervals use sandwich standard errors, which are robust to heteroscedasticity."
    if result.errors.shifts:
        text += " The confidence intervals are cluster-robust: they allow for correlation within a year by {clusters}."
    if result.errors.trends:
        text += (
            " Where the levels of a random effect change over the years, the confidence intervals allow for a trend "
            "among them."
        )
    if (result.index["index"] == 0).any():
        text += (
            " A {step} without a catch has an index of zero, and is left out of that mean. Its upper confidence "
            "limit is the index at which all its records would have no catch with probability 0.025."
        )
    if step != "year":
        text += (
            " A year's value is the geometric mean over its {step}s, in which a missing {step} is assumed to "
            "have the same ratio to the rest as in other years."
        )
    if creep := result.settings.creep:
        text += " The index was divided by an assumed gain in fishing power of {creep}% a year."
    supplied = [name for name in variables(model.terms) if name in model.predicted]
    n = 0 if cells is None else len(cells.drop_duplicates(supplied))
    noun = "cells" if any(term.measured and set(term.measured) <= set(supplied) for term in model.terms) else "areas"
    draft.say(
        "methods",
        text,
        step=step,
        n=f"{n:,} {noun}",
        fishing=in_prose(fishing),
        place=in_prose(place),
        creep=f"{creep:g}",
        gear=efforts.name if efforts else "",
        clusters=in_prose(result.errors.shifts),
    )
