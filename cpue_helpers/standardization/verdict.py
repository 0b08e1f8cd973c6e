"""The sentence with which each diagnostic ends."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Verdict:
    """What a diagnostic found and what to try next. One that is not `fine` joins the report's warnings."""

    text: str
    fine: bool = True
