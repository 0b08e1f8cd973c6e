"""A study's indices on one scale: whether their trends differ, and what was computed of the reason."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core.errors import InputError, percent, spans
from cpue_helpers.core.exhibits import Figure
from cpue_helpers.core.log_index import LogIndex
from cpue_helpers.core.trend import Trend, signed
from cpue_helpers.core.words import in_prose, sentence_case
from cpue_helpers.methods.common.result import Result
from cpue_helpers.methods.comparison import comparison

FILE, PICTURE = "indices.csv", "figures/indices.png"
CAPTION = "The study's indices with their 95% intervals, each scaled to the first over the years that the two share."


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Stored(Result):
    """An index as a section's paper.json has it, with its `facts`. One from outside the study has none."""

    name: str
    section: str
    facts: Mapping[str, Any]
    upper: pd.Series  # by year, where nothing was caught
    title = "Index"

    @classmethod
    def of(cls, section: str, entry: Mapping[str, Any]) -> "Stored":
        n = len(entry["years"])
        logs = np.array([-np.inf if each is None else each for each in entry["logs"]])
        whole = LogIndex(np.array(entry["years"]), logs, np.reshape(entry["covariance"], (n, n)))
        upper = pd.Series(entry.get("upper", np.nan), whole.years, float)
        name = entry["name"] if entry["name"].startswith("“") else f"the {entry['name']}"
        return cls(name=name, section=section, facts=entry if "records" in entry else {}, upper=upper, log_index=whole)

    @property
    def yearly(self) -> pd.DataFrame:
        assert self.log_index
        index, se = np.exp(self.log_index.logs), np.where(self.log_index.se > 0, self.log_index.se, np.nan)
        margin = np.exp(np.minimum(1.96 * se, 300))
        lower = np.where(index > 0, index / margin, 0)
        upper = np.where(index > 0, index * margin, self.upper[self.log_index.years])
        return pd.DataFrame(
            {"year": self.log_index.years, "index": index, "se_log": se, "lower": lower, "upper": upper}
        )

    @property
    def label(self) -> str:
        return sentence_case(self.name.removeprefix("the ").strip("“”"))


@dataclass(frozen=True, eq=False)
class Reconciled:
    """`table` is indices.csv, and `trends` has a row for each index. Each other index has a verdict and reasons."""

    table: pd.DataFrame
    trends: pd.DataFrame
    verdicts: list[str]
    reasons: list[str]
    figure: Figure


def reconcile(indices: Sequence[Stored], simulated: bool) -> Reconciled | None:
    """The first is the main one."""
    if len(indices := [each for each in indices if each.trend]) < 2:
        return None
    base, verdicts, reasons, tables = indices[0], list[str](), list[str](), list[pd.DataFrame]()
    anchor = base.yearly.set_index("year")["index"]
    anchor /= np.exp(np.log(anchor[anchor > 0]).mean())
    for each in indices:
        table = each.yearly.set_index("year")
        try:
            scale = comparison.scale(table["index"], anchor)
        except InputError:
            scale = np.exp(-np.log(table["index"][table["index"] > 0]).mean())
            verdicts.append(
                sentence_case(f"{each.name} shares under two years with {base.name}, and has a scale of its own.")
            )
            reasons.append("")
        else:
            if each is not base and (gap := comparison.compare({"base": base, "other": each}).gap("other")):
                verdicts.append(_verdict(base, each, gap))
                reasons.append(" ".join([*_ends(base, each, gap), *_differences(base, each)]))
        table[["index", "lower", "upper"]] *= scale
        tables.append(table.reset_index().assign(name=each.label, section=each.section))
    table = pd.concat(tables, ignore_index=True)[["name", "section", "year", "index", "se_log", "lower", "upper"]]
    trends = pd.DataFrame(
        [
            (each.label, spans(t.series.years), t.rate, t.smooth_cv, t.sampling_cv)
            for each in indices
            if (t := each.trend)
        ],
        columns=["Index", "Years", "Trend", "smooth_cv", "sampling_cv"],
    )
    return Reconciled(
        table, trends, verdicts, reasons, Figure("indices", CAPTION, partial(_draw, tables), simulated=simulated)
    )


def _shared(base: Stored, other: Stored) -> tuple[Trend, Trend]:
    """Both indices over the years that both have."""
    assert base.trend and other.trend
    years = np.intersect1d(base.trend.series.years, other.trend.series.years)
    return base.trend.of_years(years), other.trend.of_years(years)


def _verdict(base: Stored, other: Stored, gap: Trend) -> str:
    shared = _shared(base, other)
    ours, theirs = (signed(np.expm1(each.slope.value)) for each in shared)
    text = (
        f"{sentence_case(shared[0].period)}, {other.name} changes by {theirs} a year, against {ours} for {base.name}."
    )
    for index, each in zip((base, other), shared):
        if each.empty.any():
            text += f" {sentence_case(index.name)} has no catch in {spans(each.series.years[each.empty])}."
    if np.isnan(gap.slope.lower):
        return f"{text} Neither has errors by which to judge that."
    growth = np.exp(shared[0].slope.value)
    limits = " to ".join(f"{100 * growth * np.expm1(min(each, 30)):+z.1f}" for each in gap.slope[1:])
    verdict = "differ by more than their errors allow" if gap.slope.is_clear else "agree within their errors"
    if len(gap) < len(shared[0]):
        return f"{text} The two trends {verdict}. {comparison.BOTH_EMPTY}"
    return f"{text} The two trends {verdict} (95% interval of the difference {limits} percentage points)."


def _ends(base: Stored, other: Stored, gap: Trend) -> Iterator[str]:
    """Of the years in which both have a catch: the last over the first, and the one that differs most."""
    ours, theirs = _shared(base, other)
    caught = ours.series.years[~(ours.empty | theirs.empty)]
    ours, theirs, gap = (each.of_years(caught) for each in (ours, theirs, gap))
    if len(gap) < 3:
        return
    years, gaps = gap.series.years, gap.series.logs - gap.series.logs.mean()
    text = (
        f"Relative to {years[0]}, {other.name} stands at {percent(np.exp(theirs.ends.value))} in {years[-1]} and "
        f"{base.name} at {percent(np.exp(ours.ends.value))}"
    )
    is_known = np.isfinite(gap.ends.lower)
    yield (
        f"{text}, a difference that is {'beyond' if gap.ends.is_clear else 'within'} their errors."
        if is_known
        else f"{text}."
    )
    if abs(gaps[at := np.abs(gaps).argmax()]) < 0.05:
        return
    text = (
        f"They are furthest apart in {years[at]}, when {other.name} is {abs(np.expm1(gaps[at])):.0%} "
        f"{'higher' if gaps[at] > 0 else 'lower'}"
    )
    error = theirs.series.se[at]
    yield f"{text} and has a CV of {percent(np.sqrt(np.expm1(min(error**2, 30))))}." if error else f"{text}."
    for each in (other, base):
        if flag := each.facts.get("flags", {}).get(str(years[at])):
            yield f"That year of {each.name} is flagged ({flag})."


def _differences(base: Stored, other: Stored) -> Iterator[str]:
    """In what the two are made from. None of these is shown to be the cause."""
    assert base.log_index and other.log_index
    for one, rest in ((other, base), (base, other)):
        if only := set(one.yearly["year"]) - set(rest.yearly["year"]):
            yield f"Only {one.name} covers {spans(only)}."
    ours, theirs = base.facts, other.facts
    if not theirs:
        yield f"Nothing is known here of the records behind {other.name}."
        if not other.log_index.se.any():
            yield "It has no errors."
        return
    if not (is_same_file := bool(set(ours["source"]) & set(theirs["source"]))):
        files = [in_prose(each["files"]) or "a table" for each in (theirs, ours)]
        yield (
            f"They rest on different records: {other.name} on {theirs['records']:,} from {files[0]}, and {base.name} "
            f"on {ours['records']:,} from {files[1]}."
        )
    elif ours["rows"] == theirs["rows"]:
        yield f"Both rest on the same {ours['records']:,} records, so any difference lies in the methods."
    else:
        yield (
            f"Both come from the same file, but {other.name} uses {theirs['records']:,} of the records, and "
            f"{base.name} {ours['records']:,}."
        )
        for one, rest in ((other, base), (base, other)):
            if own := [step for step in one.facts["selections"] if step not in rest.facts["selections"]]:
                yield f"Only {one.name} keeps to records {in_prose(own)}."
    if "depths" in ours and "depths" in theirs and not np.allclose(ours["depths"], theirs["depths"], rtol=0.1):
        depths = [" to ".join(f"{depth:,g}" for depth in each["depths"]) for each in (theirs, ours)]
        yield f"Nine in ten records lie at depths of {depths[0]} for {other.name}, and of {depths[1]} for {base.name}."
    if is_same_file:
        yield "Their errors were taken as independent, though they share records, so a real difference could be missed."


def _draw(tables: list[pd.DataFrame], ax: Any) -> None:
    from cpue_helpers.core import style

    top = 1.6 * max(table["index"].max() for table in tables)
    for i, table in enumerate(tables):
        look = {"marker": style.MARKERS[i % len(style.MARKERS)], "lw": 1.2 if i else 2, "zorder": 2 if i else 3}
        (line,) = ax.plot(table["year"], table["index"], label=style.short(table["name"].iloc[0], 60), **look)
        ax.fill_between(
            table["year"], table["lower"], table["upper"].clip(upper=top), color=line.get_color(), alpha=0.13, lw=0
        )
    style.by_year(ax, "Index, on one scale")
