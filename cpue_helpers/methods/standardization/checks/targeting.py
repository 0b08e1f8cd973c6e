"""Did the fleet change what it fishes for? And do tactics that were made from the target absorb its own trend?"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError, listing
from cpue_helpers.core.fixes import Fix
from cpue_helpers.data.mix import species
from cpue_helpers.data.mix.tactics import Mix
from cpue_helpers.data.preparing.recipe import Tactics
from cpue_helpers.data.selection import Selection

from ..engine.blocks import EVERY
from ..engine.fitting import fit_model
from ..engine.model import Formula, Model
from ..engine.parts import Like
from ..prediction.summation import Prediction, predict
from ..terms import adding, variables
from . import omitted
from .score_tests import Columns, ScoreTests, Trial

MOST_SPECIES = 12
COMMON = 0.05  # the share of the records in which another species must be to count
DRIFT = 0.05  # the least change in a species' mean share between years that could be a change of target
QUICK = 1000  # distinct mixes that are clustered exactly for a first look
SHIFT = Check(
    "shift of target",
    "The fleet fishes for the same mix of species in all years.",
    "Add `tactics` from the other species, and the term `factor(tactic)`.",
)
ABSORBED = Check(
    "tactics follow the stock",
    "The tactics show how the fleet fished, and not how much of the target there was.",
    "Make the tactics without the target.",
)
PARTIAL = Check(
    "tactics blurred",
    "A single record's mix of species shows its tactic as well as its whole trip's does.",
    "Sum the catches by trip before making the tactics.",
)
STEADY = (
    "This assumes that the mix of the other species shows how the fleet fished, and not how their own stocks "
    "changed. If the mix shows that poorly, only part of a change in targeting is removed."
)


def review(tests: ScoreTests, records: Selection, others: list[str]) -> Iterator[Check | Trial]:
    """`others` are the columns that look like the catches of other species."""
    keys = records.origin.recipe.tactics
    try:
        if keys and set(keys.columns) & set(variables(tests.model.terms)):
            mix = Mix.of(records, keys)
            own = species.of_target(records, mix.catches)
            yield _absorbed(tests, records, mix, own)
            if not own and not keys.by and "trip" in records.roles.columns:
                yield _blurred(tests, records, mix)
        elif len(names := _other_species(tests, records, keys, others)) > 1:
            yield _shift(tests, records, names, keys)
    except InputError as error:
        yield (ABSORBED if keys else SHIFT).not_made(f"Tactics could not be compared. {error}")
    if keys and not set(keys.columns) & set(variables(tests.model.terms)):
        term = "factor(tactic)" if keys.method == "clusters" else "s(pc1, k=3)"
        check = Check("tactics not used", "The model has a term for its tactics.", f"Add one, such as `{term}`.")
        yield check.noted("`tactics` is given, but no term uses it.")


def _other_species(tests: ScoreTests, records: Selection, keys: Tactics | None, columns: list[str]) -> list[str]:
    """The commonest other species. If they are given both by number and by weight, the catch's kind is used."""
    by_species = records.origin.extras.species
    is_long = by_species is not None and bool(records.origin.recipe.target)
    names = keys.species if keys else by_species.names[: MOST_SPECIES + 1] if is_long else columns
    if len(names) < 2:
        return []
    catches = species.catches(records, names, "tactics") if keys or is_long else tests.context[names]
    sample, catch = catches.iloc[:: len(catches) // 20_000 + 1], tests.model.frame["catch"].iloc[:20_000]
    amounts = {name: values.to_numpy(float, na_value=np.nan) for name, values in sample.items()}
    present = pd.Series({name: np.count_nonzero(values > 0) / len(values) for name, values in amounts.items()})
    present = present.sort_values(ascending=False, kind="stable")
    is_counted = _is_whole(catch.to_numpy())
    is_alike = pd.Series({name: _is_whole(amounts[name]) == is_counted for name in present.index})
    # Only those that could be among the commonest are compared with the target.
    leading = present.groupby(is_alike).head(2 * MOST_SPECIES).index
    own = species.of_target(records, catches[leading])
    present, is_alike = present[leading].drop(own), is_alike[leading].drop(own)
    present = present[is_alike] if is_alike.sum() > 1 and not (keys or is_long) else present
    return [name for name in present.index[:MOST_SPECIES] if present[name] >= COMMON]


def _is_whole(amounts: np.ndarray) -> bool:
    return not (amounts > np.floor(amounts)).any()


def _also_by_trip(tests: ScoreTests, records: Selection, mix: Mix) -> list[Mix]:
    """The species mix by record and, if there are trips, by trip, which shows the target better than one set does."""
    roles = records.roles.columns
    if mix.keys.by or "trip" not in roles:
        return [mix]
    keys = mix.keys.model_copy(update={"by": [roles[role] for role in ("year", "vessel", "trip") if role in roles]})
    return [mix, Mix.of(records, keys).on(tests.model.frame.index)]


def _shift(tests: ScoreTests, records: Selection, names: list[str], given: Tactics | None) -> Check | Trial:
    model = tests.model
    mix = Mix.of(records, Tactics(species=names)).on(model.frame.index)
    by_year = np.array([model.year.collect(each) for each in mix.shares.T])
    by_year /= np.maximum(by_year.sum(axis=0), 1e-300)
    most = np.ptp(by_year, axis=1).argmax()
    drift = (
        f"Among the other species, {names[most]} makes up {by_year[most].min():.0%} of the catch in one year and "
        f"{by_year[most].max():.0%} in another"
    )
    if np.ptp(by_year[most]) < DRIFT:
        return SHIFT.passed(
            f"{drift}, and none changes more. A change in targeting that does not alter their mix would not be "
            "detected."
        )
    tried = {each: each.clusters(QUICK) for each in _also_by_trip(tests, records, mix)}
    extensions = {each: tests.extended_by(Columns.of_classes(codes, codes.max() + 1)) for each, codes in tried.items()}
    mix, extension = max(extensions.items(), key=lambda item: item[1].gain)
    if not extension.steps:
        return SHIFT.not_made(f"{drift}. But their mix cannot be separated from the year effects and the other terms.")
    keys = mix.keys.model_dump(exclude_defaults=not given) | ({"k": mix.keys.number} if given else {})
    sampled = np.nan_to_num(tests.index.covariance - tests.prediction.covariance)  # A year's trips are a sample too.
    trial = tests.trial(
        SHIFT.fixed_by(adding("factor(tactic)", assumes=STEADY, tactics=keys)),
        omitted.with_chance_variation(tests, replace(extension, covariance=extension.covariance + sampled)),
        lambda _: f"{drift}, and within years the {extension.where} differ by that mix.",
        f"Tactics from {listing(names, 4)} move the index no more than chance would.",
        aimed=True,
    )
    # A change of grounds or gear changes the mix too, and is the plainer cause. So its fix is tried first.
    return replace(trial, failed=lambda: replace(trial.failed(), guess=0.02))


def _refit(tests: ScoreTests, frame: pd.DataFrame, formula: Formula) -> Model:
    return fit_model(frame, formula, Like(tests.model, EVERY, 0.5))


def _against(tests: ScoreTests, refit: Model) -> tuple[Prediction, np.ndarray]:
    """A refit's prediction, and its log index minus the model's."""
    found = predict(refit, tests.cells)
    with np.errstate(invalid="ignore"):
        return found, np.nan_to_num(found.log_index - tests.index.logs, posinf=0, neginf=0)


def _differs(tests: ScoreTests, other: Prediction, log_change: np.ndarray, share: float) -> bool:
    """Whether the change matters and exceeds chance, taken as a `share` of the less precise index's variance."""
    ours = tests.prediction.covariance
    wider = np.nan_to_num(max(ours, other.covariance, key=lambda each: np.nansum(np.diag(each))))
    return tests.index.exceeds_chance(log_change, share * wider) and tests.index.matters(log_change)


def _blurred(tests: ScoreTests, records: Selection, mix: Mix) -> Check:
    """Check whether tactics by trip fit better. Single sets are often misclassified, which hides part of a change."""
    model, by_trip = tests.model, _also_by_trip(tests, records, mix)[1]
    refit = _refit(tests, model.frame.assign(**by_trip.columns()), model.formula)
    if refit.aic >= model.aic:
        return PARTIAL.passed("Tactics made by trip fit no better.")
    other, log_change = _against(tests, refit)
    if not _differs(tests, other, log_change, 1):  # The aims that single sets mistake are noise in one index alone.
        return PARTIAL.passed("Tactics made by trip fit better, but move the index no more than chance would.")
    check = PARTIAL.fixed_by(
        Fix({"tactics": {"by": by_trip.keys.by}}, assumes="This assumes that each trip has one target.")
    )
    return tests.index.fault(check, f"Tactics made by trip lower AIC by {model.aic - refit.aic:,.0f}.", log_change)


def _absorbed(tests: ScoreTests, records: Selection, mix: Mix, own: list[str]) -> Check:
    """Check whether the tactics absorb the stock's trend. `own` names the target among the species."""
    model, index, keys = tests.model, tests.index, mix.keys
    plain = [term for term in model.terms if not set(term.variables) & set(keys.columns)]
    other, log_change = _against(tests, _refit(tests, model.frame, model.formula.keeping(plain)))
    said = [index.describe(log_change, "Leaving the tactics out would")]
    if not own:
        return ABSORBED.passed(["The tactics were made without the target.", *said])
    if len(keys.species) - len(own) < max(2, keys.number * (keys.method == "pca")):
        check = replace(ABSORBED, remedy="Name more species under `tactics`, or use what the skippers declared.")
        opening = "The tactics depend on the target's own share, and too few other species are named to test them."
    else:
        mixes = _also_by_trip(tests, records, mix.without(own))
        refits = {each: _refit(tests, model.frame.assign(**each.columns()), model.formula) for each in mixes}
        best = min(refits, key=lambda each: refits[each].aic)
        other, log_change = _against(tests, refits[best])
        fix = {"species": best.keys.species} | ({"by": best.keys.by} if best.keys.by else {})
        check = ABSORBED.fixed_by(Fix({"tactics": fix}, assumes=STEADY))
        opening = "The tactics depend on the target's own share of the catch, which changes with its abundance."
        said.insert(0, index.describe(log_change, "Tactics made without the target would"))
    if _differs(tests, other, log_change, 1 / 4):
        return index.fault(check, [opening, said[-1]], log_change)
    return ABSORBED.passed([said[0], "That could be due to chance, or is too small to matter.", *said[1:]])
