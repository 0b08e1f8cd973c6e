"""Do prior weights say how precise each record is, or only how much it should count?"""

from collections.abc import Collection, Iterator

import numpy as np

from cpue_helpers.core.checks import Check
from cpue_helpers.core.fixes import Fix, quoted

from .dependence import INFLATED
from .score_tests import PART_NAMES, ScoreTests

HEAVY = 2.0  # the mean weight from which it matters whether a weight counts records


def _scaled(name: str, mean: float, derived: Collection[str]) -> Fix:
    new = f"{name}_scaled" if name in derived else name
    return Fix(
        {"derive": {new: f"{quoted(name)} / {mean:.4g}"}, "weights": new},
        label="scaling the weights to a mean of one",
    )


def review(tests: ScoreTests, column: str | None, derived: Collection[str]) -> Iterator[Check]:
    """The variance of the summed scores, as the records show it, against the variance that the weights imply.

    The robust errors allow for any difference. But where a weight counts records, its scale also sets how far penalized
    terms are shrunk, and how much a Poisson-link model uses its zeros. The data cannot show whether large weights are
    such counts.
    """
    for name, working in tests.parts.items():
        if working.part.prior is None or working.fit.pearson < 1e-12:
            continue
        what, counts_records = PART_NAMES[name], not working.family.has_dispersion or bool(working.part.halves)
        assumption = f"Among the {what}, a record of weight w is as precise as the mean of w records."
        check, mean = Check("weights are not precisions", assumption), float(working.part.prior.mean())
        # Pearson's dispersion takes up any misfit of the family itself, for which the weights are not to blame.
        ratio = working.scatter / (working.fit.scale if counts_records else working.fit.pearson)
        evidence = f"The weighted {what} vary {ratio:.3g} times as much as their weights imply."
        if abs(np.log(ratio)) < np.log(INFLATED):
            yield check.passed(evidence)
        elif (
            column
            and counts_records
            and ratio > 1
            and mean > HEAVY
            and (working.fit.smoothing.size or working.part.halves)
        ):
            check = Check(
                check.name,
                assumption,
                "If the weights are relative, and are not numbers of records, scale them to a mean of one.",
            )
            yield check.fixed_by(_scaled(column, mean, derived)).flagged(
                f"{evidence} The index depends on whether a row stands for that many records."
            )
        else:
            yield check.noted(f"{evidence} The confidence intervals allow for that, but `se_log` does not.")
