"""Models of the same records compared by how well they predict held-out ones: families, or any that a user gives."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.core import labels
from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError, suggest
from cpue_helpers.core.progress import counted
from cpue_helpers.core.words import in_prose
from cpue_helpers.data.privacy import in_order_of_entry

from ..engine import mesh as meshes
from ..engine.families import FAMILIES, takes_zeros
from ..engine.model import CENSORED, WEIGHT
from ..engine.plane import Plane
from ..fitted import FittedIndex
from ..terms import variables
from .refits import refit, side_by_side
from .scoring import predictable, score

FOLDS = 5
CV_RECORDS = 100_000
BLOCKS_ACROSS = 6  # the grounds
CHECK = Check("another family is better", "No other family that was listed predicts better.")


def by_content(result: FittedIndex) -> pd.DataFrame:
    """The fitted records, numbered by position, in an order that depends on no row's place and no vessel's name."""
    records, frame = result.used["data"], result.fitted.frame.reset_index(drop=True)
    kinds = variables(result.fitted.terms)
    people = [name for name in frame if records.roles.has(name, "person") and kinds.get(name) != "number"]
    ranks = {
        name: labels.positions(frame[name], in_order_of_entry(records.frame, records.frame[name])) for name in people
    }
    return frame.loc[frame.assign(**ranks).sort_values(list(frame.columns)).index]


def compare_families(result: FittedIndex, families: Sequence[str], seed: int) -> tuple[pd.DataFrame, Check]:
    """AIC and five-fold cross-validation of several families, on the same records and the scale of the catch."""
    if len(families) < 2:
        advice = "To compare several, list them: `family: [delta-gamma, delta-lognormal, tweedie]`."
        return pd.DataFrame(), CHECK.not_made("One family was given.", advice)
    fitted, rng = result.fitted, np.random.default_rng(seed)
    frame, catch = fitted.frame, fitted.frame["catch"]
    notes = {name: "cannot fit zero catches" for name in families if not takes_zeros(name) and (catch == 0).any()}
    if (catch % 1 != 0).any():
        notes |= {name: "needs whole numbers" for name in families if FAMILIES[name].counts}
    notes |= {"tweedie": "cannot take censored catches"} if CENSORED in frame else {}
    if (catch > 0).all():
        notes |= {name: "needs zero catches" for name in families if name.startswith("poisson-link")}
    as_counts = any(FAMILIES[name].counts for name in families if name not in notes)
    in_order = by_content(result)
    sample = in_order.sample(min(len(frame), CV_RECORDS), random_state=rng)
    fold = sample.groupby("year").cumcount().to_numpy() % FOLDS

    def compared(name: str) -> tuple[float, np.ndarray]:
        model, held_out = fitted if name == fitted.family else refit(result, family=name), []
        for k in counted(range(FOLDS), "fold"):
            trained, test = refit(result, sample.index[fold != k].to_numpy(), family=name), sample[fold == k]
            held_out.append(np.where(predictable(trained, test), score(trained, test, as_counts), np.nan))
        return 2 * model.df - 2 * score(model, frame, True).sum() if as_counts else model.aic, np.concatenate(held_out)

    aic, scores, names = {}, {}, [name for name in families if name not in notes]
    for name, found in zip(names, side_by_side(compared, names)):
        if isinstance(found, InputError):
            notes[name] = "could not be fitted"
        else:
            aic[name], scores[name] = found
    table = pd.DataFrame({"family": list(families)})
    held = pd.DataFrame(scores).dropna()
    table["aic"] = table["family"].map(aic).astype(float)
    table["aic_above_best"] = table["aic"] - table["aic"].min()
    if len(scores) < 2 or held.empty:
        return table.assign(note=table["family"].map(notes)), CHECK.not_made(
            "Fewer than two families could be compared on these records."
        )
    best = str(held.mean().idxmax())
    table["cv_log_score"] = table["family"].map(held.mean())
    table["cv_se_of_gap"] = table["family"].map(held.sub(held[best], axis="index").sem())
    table["note"] = table["family"].map(notes)
    lowest, validation = min(aic, key=aic.__getitem__), f"cross-validation on {len(held):,} held-out records"
    text = f"AIC prefers {lowest}, " + (
        f"as does {validation}. " if lowest == best else f"but {validation} prefers {best}. "
    )
    gap = held[best] - held.get(fitted.family, -np.inf)
    if fitted.family in held and gap.mean() <= 2 * gap.sem():
        if best == fitted.family:
            return table, CHECK.passed(text.strip())
        return table, CHECK.passed(f"{text}No family predicts clearly better than the {fitted.family} that was used.")
    check = replace(CHECK, remedy=f"Put {best} first in `family`, and compare the indices.")
    return table, check.noted(f"{text}The index uses {fitted.family}, which predicts worse.")


def _blocks(result: FittedIndex, by: str) -> tuple[pd.Series, str]:
    """Each fitted record's block, and what such blocks are called."""
    records, model = result.used["data"], result.fitted
    frame = records.frame.loc[model.frame.index]
    if by == "records":
        return pd.Series(np.arange(len(frame))), "records"
    position = model.fields[0].term.variables if model.fields else records.roles.position
    if by == "space" and position and (known := frame[list(position)].notna().all(axis="columns").to_numpy()).any():
        points = Plane.of(frame[known], position[0], position[1], records.roles)(frame[known])
        codes = np.full(len(frame), -1)
        codes[known] = meshes.occupied(points, meshes.diameter(points) / BLOCKS_ACROSS or 1.0)[0]
        return pd.Series(codes), "blocks of space"
    role = "area" if by == "space" else by
    by_header = {records.header(each): each for each in frame}
    if (name := records.roles.columns.get(role, by_header.get(role, role))) not in frame or name == "year":
        choices = ["space", "records", *(each for each in frame if each not in ("year", "catch", "effort"))]
        why = "Name `lon` and `lat`, or `area`, under `columns`." if by == "space" else suggest(by, choices)
        raise InputError(f"The records cannot be held out by {by!r}. {why}")
    return pd.Series(pd.factorize(frame[name])[0]), f"levels of {role}"


def compare_held_out(members: Mapping[str, FittedIndex], by: str) -> tuple[pd.DataFrame, str]:
    """A table of held-out log scores, and a sentence on it. Whole blocks of records are held out in turn."""
    (first, base), rng = next(iter(members.items())), np.random.default_rng(next(iter(members.values())).settings.seed)
    compared = ["catch", "effort", WEIGHT, CENSORED]
    for name, each in members.items():
        if not each.fitted.frame.filter(compared).equals(base.fitted.frame.filter(compared)):
            raise InputError(
                f"{name!r} and {first!r} differ in their records, weights or censoring, so their scores cannot be "
                "compared. Fit both to the same rows."
            )
    block, what = _blocks(base, by)
    rows = by_content(base).sample(min(len(block), CV_RECORDS), random_state=rng).index.to_numpy()
    codes = pd.factorize(block.to_numpy()[rows])[0]  # in a random order, which no name decides
    if codes.max() < 1:
        raise InputError(f"The records have only one of those {what}, so none can be held out. Choose another column.")
    kinds = {each.fitted.catch.family.counts for each in members.values()}

    def scores(name: str, held: np.ndarray) -> pd.Series:
        trained, test = refit(members[name], rows[~held]), members[name].fitted.frame.iloc[rows[held]]
        own = score(trained, test, len(kinds) > 1, with_uncertainty=True)
        return pd.Series(np.where(predictable(trained, test, new_levels=True), own, np.nan), codes[held])

    folds, why = [], f"A model with an effect for each year and area cannot predict new {what}."
    for fold in counted(range(min(FOLDS, codes.max() + 1)), "fold"):
        found = dict(zip(members, side_by_side(partial(scores, held=codes % FOLDS == fold), list(members))))
        if failed := [name for name in found if isinstance(found[name], InputError)]:  # No model is scored on it.
            why = f"{failed[0]!r} could not be refitted without some {what}. {found[failed[0]]}"
        else:
            folds.append(pd.DataFrame(found).dropna())
    if not sum(map(len, folds)):
        raise InputError(f"{why} Hold out something else.")
    held = pd.concat(folds)
    best = held.mean().idxmax()
    gaps = held.sub(held[best], axis="index")
    sums = (gaps - gaps.mean()).groupby(level=0).sum()  # The records of one block err together.
    table = pd.DataFrame({"cv_log_score": held.mean(), "cv_se_of_gap": sums.std() * np.sqrt(len(sums)) / len(held)})
    worse = -gaps.mean() > special.stdtrit(max(len(sums) - 1, 1), 0.975) * table["cv_se_of_gap"]
    text = f"With {len(sums):,} of {codes.max() + 1:,} {what} held out in turn, “{best}” predicts best"
    if worse.any():
        return table, f"{text}, and clearly better than {in_prose(f'“{name}”' for name in worse.index[worse])}."
    return table, f"{text}, but not clearly."
