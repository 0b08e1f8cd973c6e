"""What a meta-analysis shows, topic by topic."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cpue_helpers.core.exhibits import Figure, Shown, Table

from . import plots
from .pooling import confidence_region

if TYPE_CHECKING:
    from .analysis import MetaAnalysis
    from .joint import JointFit


def forest(result: "MetaAnalysis") -> Shown:
    caption = "The fitted distributions. The share below one is the share of fisheries that are hyperstable."
    yield Table("priors", result.priors, caption, result._columns)
    if (result.priors["method"] == "ML").any():
        height = float(np.clip(1.2 + 0.15 * len(result.estimates), 2.5, 6))
        yield Figure("forest", "Each accepted estimate with its 95% confidence interval.", result._draw, height=height)


def _well_fitted(result: "MetaAnalysis") -> pd.DataFrame:
    return result.priors.query("method == 'ML' and k > 2").groupby("parameter").head(8)


def regions(result: "MetaAnalysis") -> Shown:
    fits = _well_fitted(result)

    def draw(axes: Any) -> None:
        for ax, (name, best) in zip(np.atleast_1d(axes), fits.groupby("parameter")):
            grids = {group: confidence_region(*result.members(group, str(name))) for group in best["group"]}
            plots.region(grids, best, str(name), ax)

    if len(fits):
        caption = (
            "95% joint confidence regions (Harley et al.'s Figure 5). If a region reaches the axis, the variance "
            "between series may be zero."
        )
        yield Figure("regions", caption, draw, (1, fits["parameter"].nunique()))


def priors(result: "MetaAnalysis") -> Shown:
    def draw(fit: dict[str, Any], ax: Any) -> None:
        plots.prior(result.members(fit["group"], fit["parameter"])[0], fit, ax)

    if fits := _well_fitted(result).to_dict("records"):
        caption = (
            "Estimates with the fitted N(mean, variance), which is narrower as it omits their sampling errors "
            "(Figures 6 and 7)."
        )
        yield Figure.of_panels("priors", caption, fits, draw)


def _shrunken(joint: "JointFit", separate: pd.DataFrame | None = None) -> Shown:
    caption = "Posterior means and 95% credible intervals. Convergence needs R-hat under 1.05 and 100 effective draws."
    yield Table("joint_summary", joint.posterior, caption)
    yield Table("joint_betas", joint.betas)
    caption = "Each series' β, shrunk towards its fleet's mean and the overall mean."
    yield Figure("shrunken", caption, lambda ax: plots.shrunken(joint, ax, separate), height=6)


def shrunken(result: "MetaAnalysis") -> Shown:
    if result.joint:
        return _shrunken(result.joint, result.estimates)
    return ["The joint model was not run. It needs the series themselves: `series.csv` from notebook 03."]


def predictive(result: "MetaAnalysis") -> Shown:
    if result.joint:
        two_stage = result.priors.query("group == 'all' and parameter == 'beta' and method == 'REML'")
        caption = "The β to expect of a new series, by both methods."
        yield Figure("predictive", caption, partial(plots.predictive, result.joint, two_stage), height=3)


TOPICS = {each.__name__: each for each in (forest, regions, priors, shrunken, predictive)}
OF_JOINT = {"shrunken": _shrunken}
