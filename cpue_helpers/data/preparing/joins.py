"""What a query's joins did to its rows, in words."""

from collections.abc import Mapping
from typing import Any

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import count

from .hints import NO_ZEROS

MULTIPLIED = Check(
    "join multiplies rows",
    "No join repeats rows of both its tables.",
    "Join on the whole key, or group one table first.",
)
LOST = Check(
    "join loses rows",
    "Every row has a matching row in the other table.",
    "Check the keys' spelling, or use a left join.",
)
UNDONE = Check(
    "condition loses hauls",
    "A haul is kept whatever it caught.",
    "Use a left join, and move the condition into its ON clause; or use `target` with `hauls`.",
    explains=NO_ZEROS,
)
MANY = 0.1  # the share of its rows that a join may lose unflagged


def review(join: Mapping[str, Any]) -> Check:
    """A flag for a join that repeats both sides or loses much; a note for one that repeats or loses; else a pass."""
    left, right, kind = join["left"], join["right"], join["kind"]
    opening = f"Joining {left} to {right}"
    if kind == "UNCOUNTED":
        return LOST.not_made(f"{opening} could not be counted, as one depends on the other.")
    if kind == "CROSS":
        pairs = f"{opening} pairs each of {count(join['n_left'], 'row')} with each of {join['n_right']:,}"
        if min(join["n_left"], join["n_right"]) <= 1:
            return MULTIPLIED.passed(f"{pairs}.")
        return MULTIPLIED.noted(f"{pairs}, before any WHERE. Only JOIN ... ON can be checked for lost rows.")
    lone = {side: join[f"n_{side}"] - join[f"matched_{side}"] for side in ("left", "right")}
    repeated = {side: join["pairs"] > join[f"matched_{side}"] and kind not in ("SEMI", "ANTI") for side in lone}
    kept = {"left": kind in ("LEFT", "FULL", "OUTER"), "right": kind in ("RIGHT", "FULL", "OUTER")}
    facts = [f"{opening}: {join['n_left']:,} and {join['n_right']:,} rows give {count(join['pairs'], 'pair')}."]
    for side in lone:
        if lone[side]:
            fate = "are kept with blanks" if kept[side] else "are not used"
            facts.append(f"{count(lone[side], 'row')} of {join[side]} have no match, and {fate}.")
    evidence = " ".join(facts)
    if all(repeated.values()):
        return MULTIPLIED.flagged(f"{evidence} Rows of both tables are repeated, so catches may count twice.")
    if undone := _undone(join, kept, repeated):
        return undone
    if kind in ("SEMI", "ANTI"):
        return LOST.passed(evidence)
    if lone["left"] and not kept["left"]:
        return (LOST.flagged if lone["left"] > MANY * join["n_left"] else LOST.noted)(evidence)
    if repeated["left"]:
        return Check(MULTIPLIED.name, MULTIPLIED.assumption).noted(f"{evidence} Some rows of {left} are repeated.")
    # Unused rows of a small table of names are usual. Those of a table that is one to one with the records are not.
    is_unselected = join.get("keyed_right") == join["n_right"]  # Their keys fit, and the condition leaves them out.
    if lone["right"] and not kept["right"] and not repeated["right"] and not is_unselected:
        return Check(LOST.name, LOST.assumption, "Check the keys' spelling.").noted(evidence)
    return LOST.passed(evidence)


def _undone(join: Mapping[str, Any], kept: Mapping[str, bool], repeated: Mapping[str, bool]) -> Check | None:
    """A condition on the catches drops each haul that has no row to meet it. One on a table of names is meant to."""
    for hauls, catches in (("left", "right"), ("right", "left")):
        has_parts = repeated[hauls] or (kept[hauls] and not repeated[catches])
        if not has_parts or (alone := join.get(f"without_{catches}")) is None:
            continue
        due = alone or join[f"n_{hauls}" if kept[hauls] else f"matched_{hauls}"]
        if (lost := due - join["rows"]) > 0 or (not alone and kept[hauls] and join[f"matched_{hauls}"] < due):
            how_many = f"The {lost:,}" if alone else "All"
            return UNDONE.flagged(
                f"A condition on {join[catches]} is applied after its join to {join[hauls]}. {how_many} rows of "
                f"{join[hauls]} with no match that meets it are lost. Hauls with zero catch are lost in this way."
            )
    return None
