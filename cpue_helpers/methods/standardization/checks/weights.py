"""Do prior weights say how precise each record is? If they only say how much it should count, the errors are wrong."""

from collections.abc import Collection, Iterator

import numpy as np

from cpue_helpers.core.checks import Check
from cpue_helpers.core.fixes import Fix, quoted

from .dependence import INFLATED
from .relaxing import PART_NAMES, Relaxer


def _fixes(name: str, mean: float, derived: Collection[str]) -> tuple[Fix, Fix]:
    """To scale them, and to drop them."""
    new = f"{name}_scaled" if name in derived else name
    scaled = Fix(
        {"derive": {new: f"{quoted(name)} / {mean:.4g}"}, "weights": new},
        assumes="That takes the weights to be relative, and no counts of records.",
    )
    return scaled, Fix({"weights": None})


def review(relaxer: Relaxer, column: str | None, derived: Collection[str]) -> Iterator[Check]:
    """The variance of the summed scores, as the records show it, against what the model makes of the weights."""
    for name, working in relaxer.parts.items():
        if working.part.prior is None or working.fit.pearson < 1e-12:
            continue
        what, repeats = PART_NAMES[name], not working.family.has_dispersion or bool(working.part.halves)
        scaled, dropped = _fixes(str(column), float(working.part.prior.mean()), derived)
        check = Check(
            "weights are not precisions",
            f"Among the {what}, a record of weight w is as precise as the mean of w records.",
            "Scale the weights to a mean of one." if repeats else "Drop `weights`, and compare.",
            affects="interval",
            fixes=(scaled, dropped) if repeats else (dropped,),
        )
        # Pearson's dispersion takes up any misfit of the family itself, for which the weights are not to blame.
        scale = working.fit.scale if repeats else working.fit.pearson
        squares, claimed = working.score**2, scale * working.weights.sum()
        n = working.part.rows.sum()
        ratio = squares.sum() / claimed * n / max(n - working.fit.edf.sum(), 1)
        noise = np.sqrt(np.sum((squares - working.weights * squares.sum() / working.weights.sum()) ** 2)) / claimed
        evidence = f"The weighted {what} vary {ratio:.3g} times as much as their weights imply"
        if ratio > max(INFLATED, 1 + 2.5 * noise):
            yield check.flagged(
                f"{evidence}, so their share of the intervals is {np.sqrt(ratio):.1f} times too narrow."
            )
        elif ratio < min(1 / INFLATED**2, 1 - 2.5 * noise):
            judge = check.flagged if repeats else check.noted
            yield judge(f"{evidence}, so their share of the intervals is {ratio**-0.5:.1f} times too wide.")
        elif ratio > INFLATED:
            yield check.not_made(f"{evidence}, but so few records carry that figure that it may be chance.")
        else:
            yield check.passed(f"{evidence}.")
