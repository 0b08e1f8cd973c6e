"""The verb `meta_analysis`: the two-stage pool of separate estimates, beside the joint model of their series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core import limits, tables
from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError, count, listing
from cpue_helpers.core.labels import natural
from cpue_helpers.data.preparing.recipe import Held, table_keys
from cpue_helpers.data.reading import Column
from cpue_helpers.data.tuning import read_tuning
from cpue_helpers.methods.common.call import Call, run
from cpue_helpers.methods.common.result import Result

from . import checks
from .joint import JointFit, joint_model
from .pooling import COLUMNS, FEW, METHODS, in_words, mass_below, random_effects
from .settings import MetaKeys

AGREEMENT = Check("methods disagree", "The two methods agree on mean β.")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MetaAnalysis(Result):
    """The fitted `priors`, and the `estimates` that went into them with their `group`.

    If the series were given too, `joint` is their model, and has a row of the priors once it has converged.
    """

    priors: pd.DataFrame
    estimates: pd.DataFrame
    joint: JointFit | None = None
    title, _table = "Meta-analysis", "priors"
    _figure_at, _paper_at = "plots.forest", "paper.write"
    _columns = tuple(name for name in COLUMNS if name != "predictive_sd")

    @property
    def description(self) -> str:
        return self.remarks["estimates"]

    @property
    def estimates_shown(self) -> pd.DataFrame:
        return self.priors[self.priors["group"] == "all"]

    @property
    def remarks(self) -> dict[str, str]:
        return {
            "estimates": f"The two-stage method pools the accepted rows, of which there are {len(self.estimates):,}."
        }

    @property
    def finding(self) -> str:
        pooled = self.priors.query("group == 'all' and parameter == 'beta' and method == 'ML'")
        text = (
            in_words(pooled.iloc[0], "Pooling the accepted fits ({})")
            if len(pooled)
            else "There is no accepted estimate of β to pool."
        )
        return f"{text} {self.joint.finding}" if self.joint else text

    def members(self, group: str, parameter: str) -> tuple[np.ndarray, np.ndarray]:
        """The estimates and errors behind one row of `priors`."""
        return _members(self.estimates, group, parameter)


def with_joint(priors: pd.DataFrame, joint: JointFit | None) -> pd.DataFrame:
    """With a row for the joint model, if it converged."""
    rows = priors.to_dict("records") + (joint.prior.to_dict("records") if joint and joint.converged else [])
    return pd.DataFrame(rows, columns=COLUMNS)


def agreement(priors: pd.DataFrame) -> list[Check]:
    """Whether either method's mean beta lies outside the other's limits, if there are both."""
    both = priors.query("group == 'all' and parameter == 'beta' and method in ('ML', 'joint')")
    if len(both) < 2:
        return []
    if both["mu"].between(both["mu_lower"].max(), both["mu_upper"].min()).all():
        return [AGREEMENT.passed("Each method's mean β lies within the other's limits.")]
    evidence = (
        "The two methods disagree on mean β. The joint model uses every series, but assumes that fleets share "
        "no errors."
    )
    return [AGREEMENT.noted(evidence)]


def _members(frame: pd.DataFrame, group: str, parameter: str) -> tuple[np.ndarray, np.ndarray]:
    y, se = (tables.numeric(frame[name]).to_numpy() for name in (parameter, f"se_{parameter}"))
    chosen = ((frame["group"] == group).to_numpy() | (group == "all")) & ~np.isnan(y) & (se > 0)
    return y[chosen], se[chosen]


def _accepted(frame: pd.DataFrame) -> pd.DataFrame:
    if "accepted" not in frame:
        return frame
    words = frame["accepted"].astype(str).str.lower()
    if len(other := words[~words.isin(["true", "false", "1", "0", "yes", "no", "t", "f"])].unique()):
        raise InputError(f"The column `accepted` must hold True or False; found {listing(other)}. Correct it.")
    return frame[words.isin(["true", "1", "yes", "t"])]


def meta_analysis(frame: Any, by: Sequence[str] | str = (), **keys: Any) -> MetaAnalysis:
    """Pool the accepted estimates of beta, and of log sigma, into a prior for another fishery.

    Parameters
    ----------
    frame : a structural regression, or a table with columns beta and se_beta, or log_sigma and se_log_sigma, or both.
    by : the columns that define groups, each of which gets a prior of its own.
    **keys : `series`, for the joint model as well, with its `draws` and `seed`; any other key of a study's section;
        and `quiet`, to raise no warning.

    Examples
    --------
    >>> pooled = cpue.meta_analysis("simulated_estimates", by="group", quiet=True)
    >>> bool(0.5 < pooled.priors["mu"].iloc[0] < 1)
    True
    """
    return run(_meta_analysis, MetaKeys, locals())


def _meta_analysis(call: Call[MetaKeys]) -> MetaAnalysis:
    keys, result = call.settings, _two_stages(call)
    if not (keys.joint and keys.has("series")):
        return result
    series = dict(table_keys(keys, "series"))
    data = series.pop("data")
    records = data if isinstance(data, Held | pd.DataFrame) else read_tuning(data, **series)
    try:
        joint = joint_model(records, draws=keys.draws, seed=keys.seed, quiet=True, **series)
    except InputError as error:
        return replace(result, notes=(*result.notes, f"The joint model was not fitted. {error}"))
    call.used["series"], priors = joint.used["data"], with_joint(result.priors, joint)
    review = (*(_beside(check, joint) for check in result.review), *joint.review, *agreement(priors))
    return replace(result, joint=joint, priors=priors, review=review, notes=(*result.notes, *joint.notes))


def _beside(check: Check, joint: JointFit) -> Check:
    """A fault whose remedy is the joint model is mended once that gives the prior. The two-stage rows keep its flag."""
    if check.outcome != "flagged" or check.name not in checks.OF_TWO_STAGES or not joint.converged:
        return check
    mended = "The joint model is free of this, and its prior is the one that a depletion takes."
    return replace(check, remedy="").noted([*check.said, mended], change=check.change)


def columns(by: Sequence[str]) -> list[Column]:
    numbers = [Column(name, need="optional", gaps=True) for name in ("beta", "se_beta", "log_sigma", "se_log_sigma")]
    names = [Column(name, "label", "extra") for name in ("accepted", "stock", "fleet", "age", "flag")]
    return [*numbers, *(Column(name, "label", gaps=True) for name in by), *names]


def _two_stages(call: Call[MetaKeys]) -> MetaAnalysis:
    by = call.settings.by
    frame = call.select(*columns(by)).frame
    parameters = [name for name in ("beta", "log_sigma") if name in frame and f"se_{name}" in frame]
    if not parameters:
        raise InputError(
            "The estimates need columns beta and se_beta, or log_sigma and se_log_sigma. Name them under `columns`."
        )
    tables.require(frame, by, "estimates")
    frame, rows, warnings = _accepted(frame), [], list[str]()
    limits.at_most(len(frame), 4 * limits.SERIES, "estimates", "Split the study.")
    names = frame[by].astype(object).fillna("unlabelled").astype(str)
    frame = frame.assign(group=[" / ".join(row) or "all" for row in names.to_numpy()])
    limits.at_most(frame["group"].nunique(), 200, "groups", "Group by a label that many series share.")
    for name in parameters if len(frame) else ():
        warnings += map(str, tables.leave_out(frame, [name, f"se_{name}"], [f"se_{name}"])[1])
        for group in dict.fromkeys(["all", *sorted(set(frame["group"]), key=natural)]):
            y, se = _members(frame, group, name)
            for method in METHODS if len(y) else ():
                fit = random_effects(y, se, method)
                fit["predictive_sd"] = np.sqrt(fit["tau2"] + fit["se_mu"] ** 2)
                fit["p_below_1"] = mass_below(1, fit["mu"], fit["tau2"]) if name == "beta" else np.nan
                rows.append({"group": group, "parameter": name, "method": method, **fit})
    priors = pd.DataFrame(rows, columns=COLUMNS)
    main = priors[(priors["method"] == "ML") & (priors["parameter"] == parameters[0])]
    if main.empty:
        warnings.append("There is no accepted estimate to pool, so the two-stage method gives no prior.")
    review, flags = _too_little(main, parameters[0]), pd.Series("", priors.index, dtype=str)
    for check, groups in review:
        flags[priors["group"].isin(groups) & (priors["parameter"] == parameters[0])] += f"; {check.name}"
    found = [check for check, _ in review]
    if len(main):
        pooled = frame[frame[parameters[0]].notna() & (frame[f"se_{parameters[0]}"] > 0)]
        for check in checks.review(pooled, parameters[0], main.iloc[0]):
            found.append(check)
            if check.outcome == "flagged":
                flags[priors["parameter"] == parameters[0]] += f"; {check.name}"
    priors["flag"] = flags.str.removeprefix("; ")
    return MetaAnalysis(call=call, priors=priors, estimates=frame, review=tuple(found), notes=tuple(warnings))


def _too_little(fits: pd.DataFrame, name: str) -> list[tuple[Check, pd.Series]]:
    """Flags for the groups whose estimates cannot show how much series differ, with those groups."""
    found, assumption = [], "The estimates show how much series differ."
    if len(few := fits[fits["k"] < FEW]):
        described = listing(f"{group} ({count(k, 'estimate')})" for group, k in zip(few["group"], few["k"]))
        evidence = f"Too few estimates to measure the variance between series in group {described}."
        found.append(
            (Check("few estimates", assumption, "Do not use such a prior alone.").flagged(evidence), few["group"])
        )
    if len(flat := fits[(fits["tau2"] == 0) & (fits["k"] > 1)]):
        check = Check(
            "no spread", assumption, "That prior has no width and overstates what is known; widen it before use."
        )
        evidence = f"The variance of {name} between series is estimated as zero in group {listing(flat['group'])}."
        found.append((check.flagged(evidence), flat["group"]))
    return found
