"""What a query's joins did to its rows, in words."""

from collections.abc import Mapping
from typing import Any

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import count

MULTIPLIED = Check(
    "join multiplies rows",
    "No join repeats rows of both its tables.",
    "Join on the whole key, or group one table first.",
)
LOST = Check("join loses rows", "Every row finds its partner.", "Check the keys' spelling, or use a left join.")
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
            facts.append(f"{count(lone[side], 'row')} of {join[side]} have no partner, and {fate}.")
    evidence = " ".join(facts)
    if all(repeated.values()):
        return MULTIPLIED.flagged(f"{evidence} Rows of both tables are repeated, so catches may count twice.")
    if kind in ("SEMI", "ANTI"):
        return LOST.passed(evidence)
    if lone["left"] and not kept["left"]:
        return (LOST.flagged if lone["left"] > MANY * join["n_left"] else LOST.noted)(evidence)
    if repeated["left"]:
        return Check(MULTIPLIED.name, MULTIPLIED.assumption).noted(f"{evidence} Some rows of {left} are repeated.")
    # Unused rows of a small table of names are usual. Those of a table that is one to one with the records are not.
    if lone["right"] and not kept["right"] and not repeated["right"]:
        return Check(LOST.name, LOST.assumption, "Check the keys' spelling.").noted(evidence)
    return LOST.passed(evidence)
