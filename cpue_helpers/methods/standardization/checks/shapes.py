"""Do the terms have the right shape? Effort's power, numbers that are codes, and guessed periods."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cpue_helpers.core.checks import Check
from cpue_helpers.methods.common import codes

from ..engine.blocks import Block, Slope, Spline
from ..engine.model import UNCORRECTED
from ..terms import LOG_EFFORT, adding, variables
from . import context
from .score_tests import PART_NAMES, Columns, ScoreTests, Trial

EFFORT = Check(
    "catch not proportional to effort",
    "Catch is proportional to effort.",
    "Add the term `log(effort)`, which estimates the power of effort. If some records use another unit of effort, "
    "convert them.",
    fixes=(adding(str(LOG_EFFORT)),),
)
ENCOUNTER_EFFORT = Check(
    "shape of effort",
    "The log odds of an encounter are a straight line in log effort.",
    "Add the term `s(effort)`.",
    fixes=(adding("s(effort)", instead=[LOG_EFFORT]),),
)
MANY_CODED = 0.2  # the share of a year's records that may hold a code unflagged


def review(tests: ScoreTests) -> Iterator[Check | Trial]:
    model = tests.model
    if UNCORRECTED in model.frame:
        yield EFFORT.not_made("The effort is corrected for competition, and estimating its power would undo that.")
    elif "effort" not in variables(model.formula.terms):
        yield from _effort(tests)
    blocks = [block for block in model.blocks if block.term in model.terms]
    for block in blocks:
        if isinstance(block, Spline) and block.smooth.guessed:
            yield _period(tests, block)
        elif isinstance(block, Slope | Spline) and len(block.term.measured) == 1:
            yield _shape(tests, block)
    measured = [name for block in blocks if isinstance(block, Slope | Spline) for name in block.term.measured]
    for name in dict.fromkeys(["catch", "effort", *measured]):
        yield from _codes(tests, name)


def _effort(tests: ScoreTests) -> Iterator[Check | Trial]:
    """Test for a power of effort other than one, which only differences within years can estimate."""
    name, logs = tests.model.catch.name, np.asarray(tests.model.catch.offset)
    if not np.ptp(logs):
        yield EFFORT.passed("Effort is the same in every record, so its power cannot matter.")
        return
    centred = logs - logs.mean()
    extension = tests.extended_by(Columns(values=centred), [name])
    if not extension.steps:
        yield EFFORT.not_made("Effort varies only with the year or the terms, so its power cannot be estimated.")
        return
    step, what = extension.steps[name], PART_NAMES[name]
    se = np.sqrt(step.covariance[0, 0])

    def fault(_: np.ndarray) -> str:
        if abs(step.coefficients[0]) < 0.01:  # Very many records can show so small a step, which needs no following.
            return f"Within years, {what} grow as effort to the power {1 + step.coefficients[0]:.4f}, and not 1."
        power = 1 + step.followed[1][0]
        return f"Within years, {what} grow as effort to the power {power:.2f} (standard error {se:.2g}), and not 1."

    fine = f"Within years, {what} grow as effort to the power {1 + step.coefficients[0]:.2f} (standard error {se:.2g})."
    yield tests.trial(EFFORT, extension, fault, fine)
    if (bent := tests.extended_by(Columns(values=centred**2), ["encounter"])).steps:
        yield tests.trial(
            ENCOUNTER_EFFORT,
            bent,
            lambda _: f"The effect of log effort on {bent.where} is not linear.",
            "The effect of log effort on encounters shows no clear curvature.",
        )


def _shape(tests: ScoreTests, block: Block) -> Check | Trial:
    """Test the shape of a term, with an effect for each value of repeated whole numbers, or else for each decile."""
    term, model = block.term, tests.model
    name, values = term.measured[0], model.frame[term.measured[0]]
    sample = values.iloc[:: len(values) // context.SAMPLE + 1]
    is_measure = model.formula.roles.role_of(name) in ("depth", "lon", "lat", "x", "y", "effort")
    coded = not is_measure and not (sample % 1).any() and sample.nunique() <= len(sample) / 4
    classes = context.by_label(name, values, model.year).few() if coded else None
    classes = classes or context.by_quantile(name, values.to_numpy(), model.year)
    form = "straight line" if isinstance(block, Slope) else "smooth curve"
    check = Check(f"shape of {name}", f"{name} is a quantity, and `{term}` describes its effect.")
    columns = Columns.of_classes(classes.codes, classes.n)
    if tests.cells is not None and name in tests.cells and name != "effort":
        known, first = np.unique(sample, return_index=True)  # A cell takes the class of the nearest value.
        nearest = np.searchsorted((known[1:] + known[:-1]) / 2, tests.cells[name])
        columns = replace(columns, cell_codes=classes.codes[:: len(values) // context.SAMPLE + 1][first[nearest]])
    extension = tests.extended_by(columns, tests.having(block))
    if not extension.steps:
        return check.not_made(f"{name} has no values beyond those that `{term}` and the other terms already fit.")
    kind = "value" if coded else "decile"
    is_rough = coded
    if coded and sample.nunique() > 5:
        tenths = context.by_quantile(name, values.to_numpy(), model.year)
        is_rough = (
            extension.gain > tests.extended_by(Columns.of_classes(tenths.codes, tenths.n), tests.having(block)).gain
        )
    check = _reshaped(check, block, coded, is_rough)
    return tests.trial(
        check,
        extension,
        lambda _: (
            f"`{term}` fits {name} as a {form}, but the {extension.where} depart from it in some {kind}s of {name}."
        ),
        f"An effect for each {kind} of {name} shows no clear departure from the {form} of `{term}`.",
    )


def _reshaped(check: Check, block: Block, is_coded: bool, is_rough: bool) -> Check:
    """The check with its fixes for a term of the wrong shape. A factor comes first if the effect `is_rough`."""
    term, name = block.term, block.term.measured[0]
    is_smooth = isinstance(block, Spline)
    bendier = replace(term, k=min(2 * (term.k or 10), 200)) if is_smooth else f"s({name})"
    remedy = (
        f"If its values are codes, use `factor({name})`; if not, try `{bendier}`." if is_coded else f"Try `{bendier}`."
    )
    if term.is_crossing or term.by_year:
        return replace(check, remedy=remedy)
    forms = [str(bendier), f"factor({name})"][: 1 + is_coded][:: -1 if is_rough else 1]
    return replace(check, remedy=remedy, fixes=tuple(adding(new, instead=[term]) for new in forms))


def _period(tests: ScoreTests, block: Spline) -> Check | Trial:
    """Test a guessed period, by letting the two ends of the smooth differ in level, slope and curvature."""
    name, points = block.term.variables[0], block.smooth.points[:, 0]
    low, high, period = points.min(), points.max(), block.smooth.period
    check = Check(
        "guessed period",
        f"{name} repeats with a period of {period:g}.",
        f"Use `s({name})`, or give the true period, as in `cyclic({name}, period=366)`.",
        fixes=(adding(str(replace(block.term, function="s")), instead=[block.term]),),
    )
    powers = (2 * (points - low) / (high - low) - 1)[:, None] ** np.arange(1, 4)
    extension = tests.extended_by(Columns(block.codes, powers), tests.having(block))
    guess = f"`{block.term}` has no period, so {period:g} was guessed, which joins {high:g} to {low:g}."
    if not extension.steps:
        return check.not_made(f"{guess} The records cannot test that.")
    return tests.trial(
        check,
        extension,
        lambda _: f"{guess} The {extension.where} differ between those ends.",
        f"{guess} The two ends show no clear difference.",
    )


def _codes(tests: ScoreTests, name: str) -> Iterator[Check]:
    """Check each suspected missing-value code, by giving its records an effect of their own."""
    model = tests.model
    values = model.frame[name].to_numpy()
    for code in codes.suspects(values, zero_is_real=name == "catch"):
        held, check = (values == code).astype(float), codes.check_for(name, code)
        evidence, extension = codes.evidence(name, code, int(held.sum())), tests.extended_by(Columns(values=held))
        found = tests.index.fault(check, evidence, tests.followed(extension))
        many = model.year.levels[model.year.collect(held) > MANY_CODED * model.year.counts]
        if len(many) and found.outcome != "flagged":
            found = replace(check, fixes=()).flagged(
                f"{evidence} They make up over {MANY_CODED:.0%} of some years' records.", many
            )
        yield found
