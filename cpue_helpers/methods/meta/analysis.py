"""The verb `meta_analysis`: the two-stage pool of separate estimates, beside the joint model of their series."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core import limits, tables
from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError, count, listing
from cpue_helpers.core.labels import natural
from cpue_helpers.data.records import Records
from cpue_helpers.methods.common.call import Call, run
from cpue_helpers.methods.common.result import Result

from . import checks, estimates, matching
from .joint import FEW_FLEETS, OF_JOINT, JointFit, joint_model
from .pooling import COLUMNS, FEW, METHODS, TWO_STAGE, in_words, mass_below, random_effects
from .settings import MetaKeys

AGREEMENT = Check("methods disagree", "The two methods agree on mean β.")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MetaAnalysis(Result):
    """A meta-analysis: the fitted `priors`, and the `estimates` that went into them with their `group`.

    If the series were given too, `joint` is their model, and has a row of the priors once it has converged.
    Each group with enough fleets also has a row from its own joint model.
    """

    priors: pd.DataFrame
    estimates: pd.DataFrame
    joint: JointFit | None = None
    title, _table = "Meta-analysis", "priors"
    _columns = tuple(name for name in COLUMNS if name != "predictive_sd")

    @property
    def description(self) -> str:
        """A sentence on how many estimates were pooled."""
        return self.remarks["estimates"]

    @property
    def estimates_shown(self) -> pd.DataFrame:
        """The summary's table: the rows of `priors` for all groups together."""
        return self.priors[self.priors["group"] == "all"]

    @property
    def remarks(self) -> dict[str, str]:
        """A sentence on how many estimates were pooled, under the topic "estimates"."""
        return {
            "estimates": f"The two-stage method pools the accepted rows, of which there are {len(self.estimates):,}."
        }

    @property
    def finding(self) -> str:
        """The mean β and the share of hyperstable fisheries, in words. The joint model comes first if it converged."""
        pooled = self.priors.query("group == 'all' and parameter == 'beta' and method == 'ML'")
        if self.joint and self.joint.converged:
            beside = "".join(
                f" Pooling only the accepted fits ({k}) gives {mu:.2f}." for k, mu in zip(pooled.k, pooled.mu)
            )
            return in_words(self.priors.query("group == 'all' and method == 'joint'").iloc[0], OF_JOINT) + beside
        text = "There is no accepted estimate of β to pool."
        if len(pooled):
            text = f"{in_words(pooled.iloc[0], 'Pooling the accepted fits ({})')} {TWO_STAGE}"
        return f"{text} {self.joint.finding}" if self.joint else text

    def members(self, group: str, parameter: str) -> tuple[np.ndarray, np.ndarray]:
        """The estimates and standard errors behind one row of `priors`."""
        return _members(self.estimates, group, parameter)


def with_joint(priors: pd.DataFrame, joint: JointFit | None) -> pd.DataFrame:
    """The priors, with a row added for the joint model, if it converged."""
    rows = priors.to_dict("records") + (joint.prior.to_dict("records") if joint and joint.converged else [])
    return pd.DataFrame(rows, columns=COLUMNS)


def agreement(priors: pd.DataFrame) -> list[Check]:
    """Whether either method's mean beta lies outside the other's 95% interval, if there are both."""
    both = priors.query("group == 'all' and parameter == 'beta' and method in ('ML', 'joint')")
    if len(both) < 2:
        return []
    if both["mu"].between(both["mu_lower"].max(), both["mu_upper"].min()).all():
        return [AGREEMENT.passed("Each method's mean β lies within the other's 95% interval.")]
    evidence = (
        "The two methods disagree on mean β. The joint model uses every series, but assumes that the errors of "
        "different fleets are independent."
    )
    return [AGREEMENT.noted(evidence)]


def _members(frame: pd.DataFrame, group: str, parameter: str) -> tuple[np.ndarray, np.ndarray]:
    y, se = (tables.numeric(frame[name]).to_numpy() for name in (parameter, f"se_{parameter}"))
    chosen = ((frame["group"] == group).to_numpy() | (group == "all")) & ~np.isnan(y) & (se > 0)
    return y[chosen], se[chosen]


def meta_analysis(frame: Any = None, by: Sequence[str] | str = (), **keys: Any) -> MetaAnalysis:
    """Pool the accepted estimates of beta, and of log sigma, into a prior for another fishery.

    The result has `.priors`, with the mean and between-series variance for each group and method, and any `.joint`.

    Parameters
    ----------
    frame : a structural regression, or a table with columns beta and se_beta, or log_sigma and se_log_sigma, or both.
        Variances may be given in place of the standard errors, as var_beta and var_log_sigma.
    by : the columns that define groups, each of which gets a prior of its own.
    **keys : `series`, for the joint model as well, with its `draws` and `seed`. A structural regression brings its own,
        unless `joint` is False. Any other key of a study's section; and `quiet`, to raise no warning.

    Examples
    --------
    >>> pooled = cpue.meta_analysis("simulated_estimates", by="group", quiet=True)
    >>> bool(0.5 < pooled.priors["mu"].iloc[0] < 1)
    True
    """
    return run(_meta_analysis, MetaKeys, locals())


def _meta_analysis(call: Call[MetaKeys]) -> MetaAnalysis:
    keys, given = call.settings, estimates.read(call)
    result = _two_stages(call, given)
    if not keys.joint or (series := matching.series_of(call, given)) is None:
        return result
    fitted = partial(joint_model, draws=keys.draws, seed=keys.seed, quiet=True)
    try:
        joint = fitted(series)
    except InputError as error:
        return replace(result, notes=(*result.notes, f"The joint model was not fitted. {error}"))
    call.used["series"] = joint.used["data"]
    by_group, notes = _joint_by_group(matching.groups(series, given, keys.by), fitted)
    priors = pd.DataFrame([*with_joint(result.priors, joint).to_dict("records"), *by_group], columns=COLUMNS)
    if any(check.name == checks.FLAGGED.name for check in result.flags):  # Their series are in the joint model too.
        is_joint = priors["method"] == "joint"
        priors.loc[is_joint, "flag"] = (priors["flag"][is_joint] + f"; {checks.FLAGGED.name}").str.removeprefix("; ")
    review = (*(_beside(check, joint) for check in result.review), *joint.review, *agreement(priors))
    return replace(result, joint=joint, priors=priors, review=review, notes=(*result.notes, *joint.notes, *notes))


def _joint_by_group(
    groups: Mapping[str, Records], fitted: Callable[[Records], JointFit]
) -> tuple[list[dict[str, Any]], list[str]]:
    """A row of the priors for each group whose series give a joint model; and a note of those that give none."""
    rows, lacking = [], defaultdict(list)
    for group, series in groups.items():
        if matching.n_fleets(series) < FEW_FLEETS:
            lacking[f"it has fewer than {FEW_FLEETS} fleets"].append(group)
            continue
        try:
            fit = fitted(series)
        except InputError:
            lacking["its series cannot be fitted"].append(group)
            continue
        if fit.converged:
            rows.append(fit.prior.iloc[0].to_dict() | {"group": group})
        else:
            lacking["its chains did not converge"].append(group)
    return rows, [f"There is no joint model for group {listing(names)}, as {why}." for why, names in lacking.items()]


def _beside(check: Check, joint: JointFit) -> Check:
    """The check, lowered to a note if the joint model solves its problem and gives the prior. The two-stage rows keep
    its flag."""
    if check.outcome != "flagged" or check.name not in checks.OF_TWO_STAGES or not joint.converged:
        return check
    solved = "The joint model does not have this problem, and a depletion uses the joint model's prior."
    return replace(check, remedy="").noted([*check.said, solved], change=check.change)


def _two_stages(call: Call[MetaKeys], given: pd.DataFrame) -> MetaAnalysis:
    parameters, frame, rows, warnings = estimates.parameters(given), estimates.accepted(given), [], list[str]()
    limits.at_most(len(frame), 4 * limits.SERIES, "estimates", "Split the study.")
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
        found.append((Check("few estimates", assumption, "Pool more series.").flagged(evidence), few["group"]))
    if len(flat := fits[(fits["tau2"] == 0) & (fits["k"] > 1)]):
        check = Check(
            "no spread", assumption, "A row with zero variance cannot be used as a prior. Prefer the joint model."
        )
        evidence = f"The variance of {name} between series is estimated as zero in group {listing(flat['group'])}."
        found.append((check.flagged(evidence), flat["group"]))
    return found
