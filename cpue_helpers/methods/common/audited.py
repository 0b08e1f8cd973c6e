"""A result with the audit of its tables among its checks."""

from collections.abc import Mapping

from cpue_helpers.core.checks import Check
from cpue_helpers.data.auditing.questions import QUESTIONS, audit
from cpue_helpers.data.selection import Selection

from .result import Refit, Result


def audited(result: Result | Refit, tables: Mapping[str, Selection], found: list[Check]) -> Result | Refit:
    """Audits the tables, unless something is `found` already, and keeps the findings in that list.

    Where the method has a check of the same name, it is kept if flagged, as it uses the fit, and else replaced.
    """
    if isinstance(result, Refit):
        return Refit(result.log_index, lambda: _with_audit(result.result, tables, found))
    return _with_audit(result, tables, found)


def _with_audit(result: Result, tables: Mapping[str, Selection], found: list[Check]) -> Result:
    found += [] if found else audit(tables, result.audit_scope)
    if not found:
        return result
    flagged = {check.name for check in result.flags}
    added = [check for check in found if check.name not in flagged]
    replaced = {*QUESTIONS, *(check.name for check in added)}
    return result.with_checks([check for check in result.review if check.name not in replaced], added)
