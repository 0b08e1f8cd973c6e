"""Fishing power of gears, from their catches when they fished side by side."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.sparse.csgraph import connected_components

from cpue_helpers.core import labels, limits, retyping
from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import InputError, count, listing, suggest
from cpue_helpers.core.log_index import EVIDENCE, two_sided
from cpue_helpers.data.auditing.table import Scope
from cpue_helpers.data.preparing import reaching, targeting
from cpue_helpers.data.preparing.recipe import TableKeys
from cpue_helpers.data.reading import Column
from cpue_helpers.data.reading.columns import headers_of
from cpue_helpers.data.reading.options import TIMES
from cpue_helpers.data.selection import Selection
from cpue_helpers.methods.common.call import CATCH, EFFORT, Call, run
from cpue_helpers.methods.common.result import Result

from .settings import GearKeys

ENOUGH = 10  # comparisons of a gear with others


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FishingPower(Result):
    """Each gear's catch rate relative to the standard gear's, and the covariance of the logs of those ratios."""

    power: pd.DataFrame
    covariance: pd.DataFrame
    title, _table, has_records = "Fishing power of gears", "power", True

    @property
    def audit_scope(self) -> Scope:
        """The audit's checks to skip. The rows of a pair are similar by design, and often have the same effort."""
        return Scope(frozenset({"stations", "repeated_effort", "catchability", "new_year", "power of effort"}))

    @property
    def clearly_differ(self) -> bool:
        """Whether some gear's power differs significantly from the standard gear's, with enough comparisons of each."""
        table = self.power
        z = (np.log(table["power"]) / table["se_log"].clip(lower=1e-9)).abs().max()
        return bool(two_sided(z) * (len(table) - 1) < EVIDENCE and table["comparisons"].min() >= ENOUGH)

    def effective_effort(self, frame: pd.DataFrame) -> pd.Series:
        """Each record's effort in units of the standard gear. Give `stock_size_index` the powers, not this."""
        at = labels.positions(frame["gear"], self.power["gear"])
        if (unknown := (at < 0) & frame["gear"].notna()).any():
            raise InputError(
                f"Gear {listing(frame['gear'][unknown].unique())} has no fishing power. "
                "Add pairs for it, or leave it out with `where`."
            )
        return frame["effort"] * np.append(self.power["power"], np.nan)[at]


def _jackknife(catch: np.ndarray, share: np.ndarray, base: int) -> np.ndarray:
    """The covariance of the log powers, from one Newton step towards the fit without each pair in turn."""
    others, total = np.arange(catch.shape[1]) != base, catch.sum(axis=1)
    expected, inverse = share * total[:, None], np.zeros((catch.shape[1],) * 2)
    information = np.diag(expected.sum(axis=0)) - expected.T @ share
    inverse[np.ix_(others, others)] = np.linalg.inv(information[np.ix_(others, others)])
    # A few rich pairs hold most of the catch. The fit follows them, so their residuals understate their variance.
    leverage = total * (share @ np.diag(inverse) - np.einsum("pg,pg->p", share @ inverse, share))
    rest = 1 - leverage / ((share > 0).sum(axis=1) - 1)
    steps = (catch - expected) @ inverse / np.maximum(rest, 1e-6)[:, None]
    return steps.T @ steps * (1 - 1 / max(len(steps), 1))


def fishing_power(
    frame: Any = None, standard: str | None = None, within: Sequence[str] | str = "pair", **keys: Any
) -> FishingPower:
    """Each gear's catch rate relative to a standard gear's, where they fished side by side.

    Expected catch is power x effort x the pair's own density. With two gears and equal efforts the estimate is the
    ratio of their total catches. Standard errors treat pairs as independent, and assume no distribution. The result has
    `.power`, with a row for each gear, and `.covariance`.

    Parameters
    ----------
    frame : records, a DataFrame or a file, with columns gear, catch and effort.
    standard : the gear whose power is one.
    within : the columns that make a pair or stratum. Gears are compared only within one.
    **keys : any other key of a study's section, such as `where` or `target`; and `quiet`, to raise no warning.

    Examples
    --------
    >>> gears = cpue.fishing_power("simulated_pairs", standard="J hook")
    >>> float(gears.power.set_index("gear")["power"]["J hook"])
    1.0
    """
    if keys.get("target") and within == "pair":
        keys["columns"] = _with_haul(frame, keys)
    return run(_fishing_power, GearKeys, locals())


def _with_haul(frame: Any, keys: dict[str, Any]) -> dict[str, Any]:
    """The `columns` of a trial, in which a haul is one gear of one pair unless the table has a column for it."""
    table = TableKeys.checked({"data": frame} | {name: keys[name] for name in ("columns", "read") if name in keys})
    source = reaching.opened(table, [])
    if any(map(source.has, ["haul", *targeting.HAUL.aliases])):
        return dict(table.columns)
    return table.columns | {"haul": [each for name in ("pair", "gear") for each in headers_of(source.columns, name)]}


def refuse_mixed_species(trials: Selection, remedy: str) -> None:
    """Refuse trials of several species. A gear's power differs between species, and their rows would each count the
    haul's effort again."""
    if not trials.origin.zeros_restored:
        for name in trials.roles.having("species"):
            if name not in trials.wanted and trials.frame[name].nunique() > 1:
                raise InputError(f"The paired trials have rows for several values of {name!r}. {remedy}")


def _lone_gears(effort: np.ndarray, catch: np.ndarray) -> Iterator[Check]:
    """The check for pairs with only one gear. If its other gear caught nothing, leaving it out biases the power."""
    lone = int(((effort > 0).sum(axis=1) == 1).sum())
    if lone and (catch[effort > 0] > 0).all():
        check = Check(
            "pairs incomplete",
            "A gear that caught nothing in a pair has a row.",
            "If such rows are missing, add them, or pick the species with `target` and not with `where`.",
        )
        yield check.flagged(f"In {count(lone, 'pair')} only one gear has a row, and no row has a zero catch.")


def _fishing_power(call: Call[GearKeys]) -> FishingPower:
    standard, within = call.settings.standard, call.settings.within
    records = call.select(*(Column(name, TIMES.get(name, "label")) for name in ["gear", *within]), CATCH, EFFORT)
    is_trial = list(within) == ["pair"]
    if is_trial:
        refuse_mixed_species(records, "Pick one or more with `target`.")
    frame = records.usable(records.frame, ["gear", *within], ["catch", "effort"], ["effort"])
    limits.at_most(frame["gear"].nunique(), 100, "gears", "Is the column a gear type?")
    sums = frame.groupby([*within, "gear"], observed=True)[["catch", "effort"]].sum().unstack(fill_value=0)
    gears = sums["catch"].columns
    retyping.refuse_rivals("the standard gear", [standard], gears)
    if (base := labels.positions(pd.Series([standard]), gears)[0]) < 0:
        raise InputError(f"The standard gear {standard!r} is not in the data. {suggest(str(standard), gears)}")
    catch, effort = sums["catch"].to_numpy(float), sums["effort"].to_numpy(float)
    lone = list(_lone_gears(effort, catch)) if is_trial else []
    compared = ((effort > 0).sum(axis=1) > 1) & (catch.sum(axis=1) > 0)
    catch, effort = catch[compared], effort[compared]
    linked = connected_components(catch.T @ effort > 0, connection="strong")[1]
    if (adrift := linked != linked[base]).any():
        raise InputError(
            f"Gear {listing(gears[adrift])} never caught fish beside {standard}, or beside a gear that is linked to "
            "it, so its power is unknown. Give `paired` fishing data, or leave it out with `where`."
        )
    power = np.ones(len(gears))
    for _ in range(10_000):
        share = effort * power / (effort @ power)[:, None]
        expected = share * catch.sum(axis=1, keepdims=True)
        if np.allclose(expected.sum(axis=0), catch.sum(axis=0), rtol=1e-11, atol=0):
            break
        power *= catch.sum(axis=0) / expected.sum(axis=0)
    else:
        raise InputError("The fishing powers did not converge, as the gears barely overlap. Give more paired fishing.")
    others, pairs = np.arange(len(gears)) != base, (effort > 0).sum(axis=0)
    covariance, spare = _jackknife(catch, share, base), np.where(pairs > 1, pairs - 1, np.nan)
    se = np.where(others & (pairs < 2), np.nan, np.sqrt(np.diag(covariance)))
    power, margin = power / power[base], np.exp(np.nan_to_num(special.stdtrit(spare, 0.975)) * se)
    table = pd.DataFrame(
        {
            "gear": gears,
            "power": power,
            "se_log": se,
            "lower": power / margin,
            "upper": power * margin,
            "comparisons": pairs,
        }
    )
    check = Check(
        "few comparisons of gears",
        "Each gear's power is based on at least ten comparisons.",
        "Add paired fishing, or leave the gear out with `where`.",
    )
    if (few := others & (pairs < ENOUGH)).any():
        which = Quote(f"The power of {listing(gears[few])} is based on fewer than {ENOUGH} comparisons.", ("gear",))
        check = check.flagged(
            [which, "Its standard error is poorly known, so an index's confidence intervals may be too narrow."]
        )
    else:
        check = check.passed(
            f"Every gear's power is based on at least {ENOUGH} comparisons, and is taken as the same in all years."
        )
    covariances = pd.DataFrame(covariance, gears, gears)
    return FishingPower(power=table, covariance=covariances, review=(check, *lone), call=call)
