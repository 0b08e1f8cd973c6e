"""A result with the audit of its tables among its checks."""

from collections.abc import Sequence
from typing import TypeVar

from cpue_helpers.core.checks import Check
from cpue_helpers.data.auditing.questions import QUESTIONS

from .result import Result

R = TypeVar("R", bound=Result)


def audited(result: R, found: Sequence[Check]) -> R:
    """Where the method has a check of the same name, its flag stands, as that knows the fit. Otherwise it gives way."""
    flagged = {check.name for check in result.flags}
    added = [check for check in found if check.name not in flagged]
    replaced = {*QUESTIONS, *(check.name for check in added)}
    return result.with_checks([check for check in result.review if check.name not in replaced], added) if found else result
