"""Numbers that are codes for a missing value, such as -9 or 999, among numbers that are measurements."""

import re

import numpy as np

from cpue_helpers.core.checks import Check
from cpue_helpers.core.fixes import Fix

_CODE = re.compile(r"-1|0|-?(9+|8{2,})(\.9+)?")
_FEWEST = 5  # distinct values beside the code, to show what a measurement looks like


def check_for(name: str, code: float) -> Check:
    return Check(
        f"code in {name}",
        f"Every value of {name} is a measurement.",
        f"If {code:g} means unknown, list it under `read: {{missing: [{code:g}]}}`.",
        affects="year",
        fixes=(Fix(add={"read": {"missing": [f"{code:.10g}"]}}, assumes="That setting applies to every column."),),
    )


def suspects(values: np.ndarray, zero_is_real: bool = False) -> list[float]:
    """The lowest or highest value, if it repeats and stands apart from the rest as a code does."""
    sample, found = np.unique(values[:: len(values) // 20_000 + 1], return_counts=True), []
    for code, inward in ((values.min(), 1), (values.max(), -1)):
        others, counts = (each[sample[0] != code][::inward] for each in sample)
        if len(others) < _FEWEST or (code == 0 and zero_is_real):
            continue
        gap, spacing = abs(others[0] - code), np.abs(np.diff(others[: 2 * _FEWEST])).mean()
        repeats, extent = np.count_nonzero(values == code), np.ptp(others)
        share, share_beside = repeats / len(values), counts[:_FEWEST].mean() / counts.sum()
        if _CODE.fullmatch(f"{code:.10g}"):
            spike = repeats >= 5 and share > 5 * share_beside and gap > 3 * spacing
            if spike or (gap > extent / 2 and repeats > 1):
                found.append(float(code))
        elif gap > 3 * extent and repeats >= 3:
            found.append(float(code))
    return found


def evidence(name: str, code: float, repeats: int) -> str:
    return (
        f"{name} is exactly {code:g} in {repeats:,} records, far from all its other values, as a missing-value code "
        "would be."
    )
