"""The sentence with which each diagnostic ends."""

from collections.abc import Iterable
from dataclasses import dataclass

from ..checks import Check


@dataclass(frozen=True)
class Verdict:
    """What a diagnostic found and what to try next.

    One that is not `fine` joins the report's warnings. One that could not be `made` is never shown as a pass.
    """

    text: str
    fine: bool = True
    made: bool = True
    repeats: tuple[str, ...] = ()  # the result's own warnings, if it only says them again

    @classmethod
    def of(cls, checks: Iterable[Check]) -> "Verdict":
        """What some checks say: the faults among them, or else the passes, or else why they were not made."""
        checks = list(checks)
        faults, passes = [c for c in checks if c.is_warning], [c for c in checks if c.outcome == "passed"]
        messages = tuple(check.message for check in faults or passes or checks)
        return cls(" ".join(messages), not faults, bool(faults or passes), messages)
