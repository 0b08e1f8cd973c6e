"""The methods of a standardization, written for the model that was really fitted."""

import pandas as pd

from .. import times
from ..standardization.engine.blocks import Block, Factor, Slope, Spline, level_name
from ..standardization.engine.model import WEIGHT, Model, Part
from ..standardization.index import Standardization
from ..standardization.terms import LOG_EFFORT, YEAR, variables
from .draft import Draft, in_prose

_FAMILIES = {
    "lognormal": "The log of the catch was taken to be normal, with a constant variance.",
    "gamma": r"The catch was taken to follow a gamma distribution with variance $\phi\mu^2$.",
    "poisson": "The catch was taken to follow a Poisson distribution.",
    "negative-binomial": (
        r"The catch was taken to follow a negative binomial distribution with variance $\mu + \mu^2/\theta$."
    ),
    "tweedie": (
        r"The catch was taken to follow a Tweedie distribution, which allows zeros, with variance $\phi\mu^p$ and an "
        r"estimated power."
    ),
}
_TIMES = {
    "iid": "The yearly fields were independent of one another.",
    "ar1": r"Successive yearly fields had correlation $\rho$, as a first-order autoregression.",
    "rw": "The yearly fields followed a random walk.",
    "none": "There was no yearly field, so the pattern was the same throughout.",
}


def step_of(model: Model) -> str:
    """'year', 'quarter' or 'month'."""
    return next(name for name, n in times.SEASONS.items() if n == times.seasons_in_year(model.year.levels[0]))


def _own_blocks(part: Part) -> list[Block]:
    """Those that have a symbol f."""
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


def _right_side(part: Part, numbers: dict[Block, int], mark: str) -> str:
    first = part.effects[0].block
    pieces = [f"a{mark}_{{t(i)}}" if first.term == YEAR else f"a{mark}_{{t(i),z(i)}}"]
    own = [numbers[block] for block in _own_blocks(part)]
    pieces += [rf"\sum_k f{mark}_k(i)"] if len(own) > 4 else [f"f{mark}_{{{k}}}(i)" for k in own]
    if field := part.spatial:
        pieces += [rf"\omega{mark}(s_i)", *[rf"\varepsilon{mark}_{{t(i)}}(s_i)"] * field.term.by_year]
    return " + ".join(pieces)


def write(draft: Draft, result: Standardization) -> None:
    model, step = result.fitted, step_of(result.fitted)
    blocks = list(dict.fromkeys(block for part in model.parts for block in _own_blocks(part)))
    numbers = {block: k for k, block in enumerate(blocks, 1)}
    smooth, random = (
        any(isinstance(b, Spline) for b in blocks),
        any(b.term.function == "re" for b in blocks) or bool(model.fields),
    )
    kind = f"generalized {'additive' if smooth else 'linear'}{' mixed' * random} model"
    logged, has_effort = model.family.endswith("lognormal"), bool((model.frame["effort"] != 1).any())
    opening = "Catch rates were standardized with a {kind} [@maunder]"
    if model.encounter:
        opening += " in two parts, one for the chance of any catch and one for the size of positive catches"
    family = _FAMILIES[model.family.removeprefix("delta-")]
    draft.say(
        "methods",
        f"{opening}. {family.replace('he catch', 'he positive catch') if model.encounter else family}",
        kind=kind,
    )
    left = r"\mathrm{E}(\log C_i)" if logged else r"\log \mu_i"
    offset = r"\log E_i + " if has_effort else ""
    draft.equation("methods", f"{left} = {offset}{_right_side(model.catch, numbers, '')}")
    if model.encounter:
        draft.equation("methods", rf"\mathrm{{logit}}(p_i) = {_right_side(model.encounter, numbers, '^{*}')}")
    symbols = [
        "$C_i$ is the catch of record $i$"
        if logged
        else r"$\mu_i$ is the expected " + "positive " * bool(model.encounter) + "catch of record $i$"
    ]
    symbols += ["$E_i$ is its effort"] * has_effort + ["$p_i$ is its chance of a catch"] * bool(model.encounter)
    first = model.catch.effects[0].block.term
    symbols += ["$a$ is the effect of its {step} $t$" + (" in its {area} $z$" if first.is_interaction else "")]
    text = f"Here {in_prose(symbols)}." + " A star marks the second part's own coefficients." * bool(model.encounter)
    text += "" if has_effort else " The records had no effort, so the catch was taken as a rate."
    draft.say("methods", text, step=step if step == "year" else f"year and {step}", area=first.variables[0])
    _terms(draft, model, numbers)
    _field(draft, model, step)
    _fitting(draft, result, blocks)
    _index(draft, result, step)


def _terms(draft: Draft, model: Model, numbers: dict[Block, int]) -> None:
    rows = []
    for block, k in numbers.items():
        term, inside = block.term, [part for part in model.parts if block in _own_blocks(part)]
        where = (
            "Both" if len(inside) == 2 else "Chance of a catch" if inside[0] is model.encounter else "Positive catches"
        )
        names = ["year"] * (term.by_year and isinstance(block, Factor)) + list(term.measured or term.variables)
        rows.append(
            {"Term, k": k, "Variables": in_prose(names), "Form": _form(block), "Part": where if model.encounter else ""}
        )
    draft.table("methods", "terms", "# defines the other terms $f_k$.", "The terms of the model.", pd.DataFrame(rows))


def _field(draft: Draft, model: Model, step: str) -> None:
    if not model.fields:
        return
    mesh, kinds = model.fields[0].mesh, dict.fromkeys(field.term.time for field in model.fields)
    yearly = any(field.term.by_year for field in model.fields)
    text = r"The lasting field $\omega$" + (
        r" and the yearly field $\varepsilon$ were Gaussian random fields" if yearly else " was a Gaussian random field"
    )
    text += " over position $s$, with Matérn correlation" + " and a shared range" * yearly
    text += ", approximated on the triangles between {n} knots [@lindgren]. "
    text += (
        "The knots were given."
        if mesh.is_given
        else "The knots were placed by k-means among the places fished, with a ring outside."
    )
    text += " Positions were projected to kilometres by Lambert's azimuthal equal-area projection." * bool(
        mesh.plane.centre
    )
    text += " Each part had its own fields and range." * (len(model.fields) == 2)
    labels = ["For positive catches: ", "For the chance of a catch: "] if len(kinds) == 2 else [""]
    text += "".join(
        f" {label}{_TIMES[kind]}".replace(": The", ": the").replace(": Succ", ": succ")
        for label, kind in zip(labels, kinds)
    )
    draft.say("methods", text.replace("yearly", f"{step}ly"), n=f"{len(mesh):,}")


def _fitting(draft: Draft, result: Standardization, blocks: list[Block]) -> None:
    model = result.fitted
    if model.fields:
        text = (
            "The variances and other parameters maximized the Laplace approximation to the likelihood, with all "
            "coefficients integrated out."
        )
    elif any(block.penalized.any() for block in blocks):
        text = "The smoothing parameters and variances were estimated by restricted maximum likelihood [@reml]."
    else:
        text = "The coefficients were estimated by maximum likelihood."
    if any(isinstance(block, Spline) and not block.smooth.period for block in blocks):
        text += " The thin plate splines are those of @splines."
    if WEIGHT in model.frame:
        text += " Records had prior weights given by {weights}."
    if LOG_EFFORT in model.formula.terms:
        text += " The term in log effort lets the catch depart from proportion to effort."
    draft.say("methods", text, weights=result.model.set_index("name")["value"].get("weights"))


def _index(draft: Draft, result: Standardization, step: str) -> None:
    model, cells = result.fitted, result.cells
    own = [
        name for name in variables(model.terms) if name != "effort" and (cells is None or name not in model.predicted)
    ]
    fishing, place = ([name for name in own if (name in model.of_place) == is_place] for is_place in (False, True))
    if cells is None and not model.encounter:
        text = "The index is the exponential of the effect of each {step}."
    else:
        text = "The index in each {step} is the predicted catch" + " at the geometric mean effort" * bool(
            model.encounter
        )
        text += ", as the product of the two parts" * bool(model.encounter)
        text += ", summed over {n} in proportion to their sizes" * (cells is not None)
        text += ", and averaged over the {fishing} of all records" * bool(fishing) + "."
        text += " Within each area, {place} took the values of that area's records." * bool(place)
    if model.fields:
        text += " The sum was corrected to second order for the bias of transforming random effects [@correction]."
    text += (
        " It is scaled to a geometric mean of one. Its standard errors follow from the delta method, and describe "
        "sampling error alone."
    )
    if step != "year":
        text += (
            " A year's value is the geometric mean over its {step}s, in which a missing one is taken to compare with "
            "the rest as in other years."
        )
    if creep := result.model.set_index("name")["value"]["creep"]:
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
    )
