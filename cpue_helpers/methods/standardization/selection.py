"""Forward selection of terms, for each part of a model by itself, on one set of records."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError
from cpue_helpers.core.progress import counted
from cpue_helpers.core.words import in_prose

from . import terms as term_language
from .checks.score_tests import PART_NAMES
from .engine.blocks import EVERY, year_block
from .engine.families import Family
from .engine.fitting import fit_parts, part_names
from .engine.model import Formula, Model, Part
from .engine.parts import Like
from .terms import Term

COLUMNS = ["step", "term", "gain", "kept", "part", "aic_change", "note"]
_CONTAINS = "It contains the catch, so it was not tried."


@dataclass(frozen=True, eq=False)
class Selected:
    """`table` has each kept term, and then the others as they stood at the last step. `n` counts the records."""

    formula: Formula
    table: pd.DataFrame
    min_gain: float
    n: int

    @property
    def finding(self) -> str:
        sentences = []
        for part, rows in self.table.groupby("part", sort=False):
            kept, left = rows[rows["kept"]], rows[~rows["kept"]].dropna(subset="gain")
            gains = in_prose(f"`{term}` ({gain:.1%})" for term, gain in zip(kept["term"], kept["gain"]))
            sentences.append(f"For the {PART_NAMES[str(part)]}, selection kept {gains or 'no candidate'}.")
            if len(left):
                sentences.append(f"It stopped at `{left['term'].iloc[0]}` ({max(left['gain'].iloc[0], 0):.1%}).")
        return " ".join(sentences) or "Every candidate is among the terms already."

    @property
    def review(self) -> list[Check]:
        """A term that was left out may still matter. The checks for missing terms say so."""
        check = Check(
            "candidates not fitted",
            "Every candidate could be fitted.",
            "The column `note` of the selection table says why.",
        )
        is_barred = self.table["note"] == _CONTAINS
        failed, barred = (
            in_prose(f"`{term}`" for term in self.table["term"][rows].unique())
            for rows in (self.table["gain"].isna() & ~is_barred, is_barred)
        )
        found = [check.noted(f"Selection could not fit {failed}.")] if failed else []
        why = f"Selection left out {barred}. Such a column contains the catch, and would hide changes in the stock."
        return found + (
            [Check("candidate contains the catch", "No candidate contains the catch.").noted(why)] if barred else []
        )


def completed(formula: Formula, frame: pd.DataFrame) -> Formula:
    """The formula with the main effects that its interactions need, once the records show which are labels."""
    kinds = term_language.variables(formula.all_terms)
    labels = [name for name in kinds if kinds[name] == "label" or not pd.api.types.is_numeric_dtype(frame[name])]
    terms, encounter_terms = (
        term_language.completed(each, labels) for each in (formula.terms, formula.encounter_terms)
    )
    return replace(formula, terms=terms, encounter_terms=encounter_terms)


def extended(formula: Formula, more: list[Term], part: str = "catch") -> Formula:
    """With some more terms in one part of a delta model, or else in all."""
    terms = formula.terms + [term for term in more if part != "encounter" and term not in formula.terms]
    others = [term for term in more if part != "positive" and term not in formula.encounter_terms]
    return replace(formula, terms=terms, encounter_terms=formula.encounter_terms + others)


def forward(
    frame: pd.DataFrame, formula: Formula, candidates: list[Term], min_gain: float, barred: list[Term]
) -> Selected:
    """Each step takes the candidate with the lowest AIC, until one gains too little. The `barred` contain the catch."""
    rows, candidates = list[dict](), [term for term in candidates if term not in barred]
    for part in part_names(formula):
        formula, own = _of_part(frame, formula, part, candidates, min_gain)
        own += [{"step": 1, "term": str(term), "kept": False, "note": _CONTAINS} for term in barred]
        rows += [row | {"part": part} for row in own]
    table = pd.DataFrame(rows, columns=COLUMNS).astype({"kept": bool, "gain": float})
    return Selected(formula, table, min_gain, len(frame))


def _of_part(
    frame: pd.DataFrame, formula: Formula, name: str, candidates: list[Term], min_gain: float
) -> tuple[Formula, list[dict]]:
    year, catch, rows = year_block(frame), frame["catch"].to_numpy(), list[dict]()
    now = fit_parts(frame, completed(formula, frame), [name], year=year)[0]
    if now.fit is None:  # Every encounter is certain.
        return formula, rows
    alike = frame.assign(year=0, **({"effort": 1.0} if name == "encounter" else {}))
    null = fit_parts(alike, formula.keeping([]), [name])[0]

    def deviance(part: Part, family: Family) -> float:
        """Deviances compare only under one shape."""
        eta = np.array([each.eta[part.rows] for each in part.halves]) if part.halves else part.eta[part.rows]
        return 2 * part.observations(catch).working(family, eta)[0] if part.fit else 0.0

    def tried(term: Term) -> tuple[dict, Part | None]:
        row = {"step": len(rows) + 1, "term": str(term), "kept": False, "aic_change": np.inf}
        larger = completed(extended(formula, [term], name), frame)
        try:
            like = Like(Model(frame, formula, year, now, None), EVERY, 0.002)
            part = fit_parts(frame, larger, [name], like, year)[0]
        except InputError as error:
            return row | {"note": str(error)}, None
        gain = (deviance(now, part.family) - deviance(part, part.family)) / deviance(null, part.family)
        return row | {"gain": gain, "aic_change": _aic(part) - _aic(now)}, part

    while left := [term for term in candidates if term not in formula.terms_of(name)]:
        trials = sorted(
            ((*tried(term), term) for term in counted(left, f"selection step {len(rows) + 1}, term")),
            key=lambda trial: trial[0]["aic_change"],
        )
        row, part, term = trials[0]
        if part is None or row["gain"] < min_gain or row["aic_change"] > -1e-6:
            return formula, rows + [row if part else row | {"aic_change": np.nan} for row, part, _ in trials]
        rows.append(row | {"kept": True})
        formula, now = extended(formula, [term], name), part
        if now.fit is None:
            break
    return formula, rows


def _aic(part: Part) -> float:
    return 2 * part.df - 2 * (part.fit.log_likelihood if part.fit else 0.0)
