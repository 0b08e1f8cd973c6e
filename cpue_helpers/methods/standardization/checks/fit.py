"""What the fit itself shows: years or levels with no catch, missing zeros, a wrong family, or no convergence."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import count, listing, spans
from cpue_helpers.core.fixes import Fix
from cpue_helpers.core.log_index import LogIndex
from cpue_helpers.data.roles import Roles
from cpue_helpers.methods.common import recording
from cpue_helpers.methods.common.recording import EXPECTED_ZEROS, RecordsByYear

from ..engine import estimability
from ..engine.blocks import Factor, Slope, Spline
from ..engine.families import Poisson, Tweedie
from ..engine.model import Effect, Model, Part
from ..terms import spelt, variables
from . import context, omitted
from .context import Classes

FEW_CATCHES = 5
UNSTEADY = ("few catches", "barely estimable")  # the flags of a year that should anchor no comparison
CODED = ("vessel", "month", "area", "gear")  # the roles whose numbers are seldom quantities
OVERDISPERSED = {"poisson": 1.25, "negative-binomial": 1.5, "tweedie": 1.5}  # The last two have heavy tails.


def review(model: Model, records: RecordsByYear, index: LogIndex, classes: dict[str, Classes]) -> Iterator[Check]:
    yield from _years(records, index)
    yield from _zeros(model, records, index)
    if "month" in classes and not (index.years % 1).any():
        yield from _incomplete(model, classes["month"])
    for effect in model.catch.effects:
        yield from _numbers(effect, model.formula.roles)
        if isinstance(effect.block, Factor) and effect.block is not model.year:
            yield from _levels(model, effect, effect.block)
    yield from _distribution(model)
    for part in model.parts:
        yield from _fitting(model, part)


def _years(records: RecordsByYear, index: LogIndex) -> Iterator[Check]:
    years, catches = records.years, records.n - records.zeros
    if len(none := years[catches == 0]):
        yield Check("no catch", "Something was caught in every year.").flagged(
            f"Nothing was caught in {spans(none)}, so the index there is zero, with an upper confidence limit. Make "
            "sure that the species was recorded and could be kept then.",
            none,
        )
    check = Check(
        "few catches",
        "Every year has enough catches for a confidence interval.",
        "Rely on the trend more than on the value of such a year.",
        affects="year",
    )
    if len(few := years[(catches > 0) & (catches < FEW_CATCHES)]):
        yield check.flagged(
            f"Fewer than {FEW_CATCHES} records have a catch in {spans(few)}, so the confidence interval is unreliable.",
            few,
        )
    else:
        yield check.passed(f"Every year with a catch has at least {catches[catches > 0].min():,} of them.")
    if len(vague := years[index.se > 2]):
        check = Check(
            "barely estimable",
            "Every year's index can be estimated.",
            "Look for terms that are nearly confounded with year.",
        )
        yield check.flagged(
            f"The index for {spans(vague)} is barely determined: its confidence interval spans a factor of over 2,000.",
            vague,
        )


def zeros_due(model: Model) -> np.ndarray | None:
    """The share of zeros that the family expects in each year, unless it leaves them to a part of their own."""
    if not model.catch.family.takes_zeros:
        return None
    rows = slice(None, None, len(model.frame) // recording.SAMPLE + 1)
    year, eta = model.year.codes[rows], model.catch.eta[rows]
    chances = model.catch.family_at(rows).cdf(np.zeros(len(eta)), eta)
    return np.bincount(year, chances, model.year.n_slots) / np.bincount(year, minlength=model.year.n_slots).clip(1)


def _zeros(model: Model, records: RecordsByYear, index: LogIndex) -> Iterator[Check]:
    """Years without zeros, where the family or the neighbouring years lead one to expect some."""
    full, family = records.zeros == 0, model.catch.family
    if truncated := recording.truncated(records.catch):
        yield truncated
    elif records.due is not None and full.any():
        # A family may expect too many zeros of a fleet that keeps to rich grounds. The years around then have few too.
        known = pd.Series(records.zeros / records.n).mask(full)
        share = np.fmin(records.due, np.fmin(known.ffill(), known.bfill()).to_numpy()) * full
        due = share * records.n
        if (short := due > EXPECTED_ZEROS).any() or (full.all() and due.sum() > EXPECTED_ZEROS):
            short = full if full.all() else short
            verdict = (
                recording.NO_ZEROS.flagged
                if full.all() or index.matters(np.log1p(-share))
                else recording.NO_ZEROS.noted
            )
            yield verdict(
                f"No record in {spans(records.years[short])} has a zero catch, though the {model.family} model "
                f"expects about {due[short].sum():,.0f}. If zero catches were left out, the index falls less than the "
                "stock does.",
                records.years[short],
            )
        elif full.all() and isinstance(family, Tweedie):
            yield recording.NO_ZEROS.flagged("The tweedie family is for catches with zeros, but no record has one.")
    if model.encounter and full.any():
        yield _certain_encounters(records)


def _certain_encounters(records: RecordsByYear) -> Check:
    full, share = records.zeros == 0, records.zeros / records.n
    check = Check("no zeros", "A delta model has zeros in every year.", "Compare with tweedie.")
    evidence = (
        f"No record in {spans(records.years[full])} has a zero catch. "
        "The encounter probability is taken as exactly one there, and adds nothing to the standard error."
    )
    # Where zeros are rare in the nearest other year too, their absence is chance, and costs little.
    distance = np.abs(np.subtract.outer(records.years, records.years)) + np.where(full, np.inf, 0)
    due = records.n * share[distance.argmin(axis=1)]
    if len(years := records.years[full & (full.all() | (due > EXPECTED_ZEROS) | (due > 0.15 * records.n))]):
        return check.flagged(evidence, years)
    return check.noted(evidence, records.years[full])


def _has_season(model: Model, month: Classes) -> bool:
    """Whether some term's variable, such as a survey's pass or the day of the year, tells most of a record's month."""
    rows = slice(None, None, len(month.codes) // context.SAMPLE + 1)
    dial = pd.Series(np.exp(2j * np.pi * month.codes[rows] / 12))
    for name in variables(model.terms):
        values = model.frame[name].iloc[rows]
        by = (
            pd.qcut(values.rank(method="dense"), 12, duplicates="drop")
            if values.nunique() > 12 and values.dtype.kind in "fiu"
            else values
        ).to_numpy()
        if (n := len(set(by))) < len(by) / 20 and n <= 60:
            left = sum(
                (part - part.groupby(by).transform("mean")).var() for part in (dial.map(np.real), dial.map(np.imag))
            )
            if left < 0.5 * np.var(dial.to_numpy()):
                return True
    return False


def _incomplete(model: Model, month: Classes) -> Iterator[Check]:
    check = Check(
        "incomplete year",
        "Every year covers the usual season.",
        f"Add the term `factor({spelt(month.columns[0])})`.",
        affects="year",
        fixes=omitted.fixes_for(month, omitted.drifts(month)),
    )
    counts = month.counts[:, : len(month.levels if month.levels is not None else ())]
    season = (counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)).mean(axis=0)
    missed = (counts == 0) @ season
    # With few records, months are empty by chance.
    if len(short := month.year.levels[(missed > 0.3) & ((1 - missed) ** counts.sum(axis=1) < 1e-5)]):
        evidence = f"The records of {spans(short)} miss months that usually hold over 30% of the fishing."
        if _has_season(model, month):
            allowed = "The model allows for the season, assuming that the seasonal pattern was as usual."
            yield replace(check, remedy="").noted(f"{evidence} {allowed}", short)
        else:
            yield check.flagged(evidence, short)
    else:
        yield check.passed("No year clearly misses months that hold over 30% of the usual fishing.")


def _numbers(effect: Effect, roles: Roles) -> Iterator[Check]:
    block, term = effect.block, effect.block.term
    plain = [each.variables[0] for each in term.operands or [term] if not each.function]
    for name in [name for name in plain if isinstance(block, Slope) and roles.role_of(name) in CODED]:
        check = Check(f"{name} as a slope", f"{name} is a quantity.", f"If its values are codes, use factor({name}).")
        yield check.noted(f"`{name}` holds numbers, so it was fitted as {'a' if term.wrappers else 'one'} slope.")
    if isinstance(block, Spline) and np.ptp(np.log(block.smooth.points.std(axis=0))) > np.log(20):
        yield Check("unlike scales", f"The variables of `{term}` share a unit.", "Rescale one of them.").noted(
            f"`{term}` treats its variables as distances in one unit, but their standard deviations differ over "
            "20-fold."
        )


def _which(block: Factor, slots: np.ndarray, most: int = 4) -> Quote:
    return Quote(
        f"{'They are' if len(slots) > 1 else 'It is'} {listing(block.names(slots), most)}.", block.term.variables
    )


def _levels(model: Model, effect: Effect, block: Factor) -> Iterator[Check]:
    term, name = block.term, block.term.variables[0]
    if term.is_interaction and len(empty := np.flatnonzero(block.counts == 0)):
        yield Check(
            "filled cells", f"Every {name} was fished in every year.", undermines="rests on cells that were not fished"
        ).flagged(
            [
                f"{count(len(empty), 'cell')} of `{term}` had no fishing. Each was imputed as the effect of year plus "
                f"the effect of {name}, from the fished cells. The variation among those cells was added to its "
                "standard error.",
                _which(block, empty, 8),
            ],
            np.unique(block.slot_years[empty]),
        )
    elif block.is_fixed and len(empty := np.flatnonzero(block.counts == 0)):
        yield Check("filled cells", f"Every combination in `{term}` was fished.").noted(
            [
                f"{count(len(empty), 'combination')} of `{term}` had no fishing, so only the main effects apply there.",
                _which(block, empty, 8),
            ]
        )
    if block.is_fixed and len(never := np.flatnonzero((effect.infinite < 0) & (block.counts > 0))):
        yield Check("idle levels", f"Every level of `{term}` caught something.").noted(
            [
                f"{count(len(never), 'level')} of `{term}` never caught anything. Such a level contributes "
                "zero to the index.",
                _which(block, never),
            ]
        )
    years = model.year
    if (
        not block.is_fixed
        and block.cells is None
        and not Classes(term.variables, block.codes, block.n_slots, years).keeps_to_years
    ):
        linked = estimability.periods(years.codes, block.codes, years.n_slots, block.n_slots)[: years.n_slots]
        if len(set(linked)) > 1:
            periods = " | ".join([spans(years.levels[linked == group]) for group in np.unique(linked)][:8])
            yield Check(
                "unlinked periods",
                f"Some {name} links every year to the others.",
                undermines="has no records that link its periods",
            ).flagged(
                f"No {name} links the periods {periods}. "
                f"The index relies on the assumption that the levels of `{term}` were alike on average in each period."
            )


def _distribution(model: Model) -> Iterator[Check]:
    family, fit = model.catch.family, model.catch.fit
    if fit is None:
        return
    if family.counts and (model.frame["catch"] % 1 != 0).any():
        better = "gamma" if model.frame["catch"].all() else "tweedie"
        check = Check("not counts", "The catches are counts.", f"Use {better}.", affects="interval")
        yield check.fixed_by(Fix({"family": better})).flagged(
            f"The {model.family} family is for counts, but the catches are not whole numbers, "
            "so `se_log` and AIC depend on the unit of catch."
        )
    if model.family in OVERDISPERSED:
        # In a family for counts the weights' scale is in Pearson's statistic too.
        unit = model.catch.prior.mean() if family.counts and model.catch.prior is not None else family.dispersion
        yield _dispersion(model, fit.pearson / unit)
    if family.shape_bounds and min(abs(family.shape - bound) for bound in family.shape_bounds) < 2e-3:
        simpler = "gamma" if isinstance(family, Tweedie) and family.shape > 1.5 else "poisson"
        check = Check(
            "shape at its bound", "The family's shape is estimable.", f"The {simpler} family would do as well."
        )
        yield check.noted(f"The estimate of {next(iter(family.values()))} is at its bound.")
    if family.has_dispersion and fit.pearson < 1e-12:
        yield Check(
            "exact fit",
            "The records vary about the fitted values.",
            "Check whether the catch was computed from a term.",
            affects="interval",
        ).flagged("The model fits every record exactly, so its standard errors have no meaning.")


def _dispersion(model: Model, ratio: float) -> Check:
    """The check of overdispersion. Only a Poisson model is flagged: for the others, no change of family helps."""
    check = Check("overdispersed", "The catches vary as much as the family allows.", affects="interval")
    if ratio <= max(OVERDISPERSED[model.family], min(1 + 4 * np.sqrt(2 / len(model.frame)), 1.5)):
        return check.passed(f"The catches vary {ratio:.2f} times as much as the {model.family} model allows.")
    evidence = f"The catches are overdispersed: they vary {ratio:.1f} times as much as the {model.family} model allows"
    if not isinstance(model.catch.family, Poisson):
        check = replace(check, remedy="Look for a missing term, or compare another family under `runs`.")
        return check.noted(f"{evidence}. The confidence intervals allow for that, but `se_log` and AIC do not.")
    check = replace(check, remedy="Use negative-binomial.", fixes=(Fix({"family": "negative-binomial"}),))
    return check.flagged(f"{evidence}, so `se_log` is too small, and the model gives large catches too much weight.")


def _fitting(model: Model, part: Part) -> Iterator[Check]:
    if part.aliased:
        yield _aliasing(model, part)
    if part.fit and part.fit.separated:
        check = Check(
            "separation",
            "Every effect is finite.",
            "Merge sparse levels, use re(x), or remove a term.",
            affects="interval",
            undermines="has infinite effects",
        )
        yield check.flagged(
            f"The {part.name} model shows separation: some terms together predict zero catches perfectly, "
            "and the standard errors of the index cannot be trusted."
        )
    if part.fit and not part.fit.settled:
        check = Check(
            "not converged",
            "The fit converged.",
            "Try fewer smooths or random effects, or another family.",
            undermines="does not converge",
        )
        yield check.flagged(f"The smoothing, field or shape parameters of the {part.name} model did not converge.")
    for effect in part.effects[1:] if part.name == "encounter" else ():
        if isinstance(effect.block, Factor) and len(always := np.flatnonzero(effect.infinite > 0)):
            yield Check("levels without zeros", f"Every level of `{effect.block.term}` has zeros.").noted(
                [
                    f"{count(len(always), 'level')} of `{effect.block.term}` had no zero catch that could be fitted. "
                    "This is separation; their encounter probability is taken as one.",
                    _which(effect.block, always),
                ]
            )


def _aliasing(model: Model, part: Part) -> Check:
    """The check of aliasing, which is harmless unless a catchability covariate is confounded with an area's density."""
    check = Check("aliasing", "No term repeats another.")
    evidence = (
        f"In the {part.name} model, some terms repeat information (aliasing): "
        f"{listing(f'`{term}`' for term in part.aliased)}. The redundant coefficients were set to zero."
    )
    names = {term.variables[0] for term in part.aliased}
    areas, fishing = names & set(model.predicted), names - {*model.predicted, *model.of_place}
    if fishing and any(term.by_year and term.variables[0] in areas for term in model.terms):
        return replace(
            check, remedy="Remove the term, or name it under `of_place` if it is a density covariate."
        ).flagged(
            f"{evidence} The effect of {listing(sorted(fishing))} is therefore counted as density, and changes the "
            "areas' weights."
        )
    return check.noted(
        f"{evidence} The year effects are not affected, but these terms' effects cannot be interpreted separately."
    )
