"""A study's indices on one scale: whether their trends differ, and what was computed of the reason."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from statistics import NormalDist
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
CAPTION = (
    "The study's indices with their 95% confidence intervals, each scaled to the first over the years that the "
    "two share."
)
PANELS = "Each index with its 95% confidence interval, on a relative scale."
BEHIND = " The grey line is {}, to which the others are scaled over the years that they share."
OVERLAID = 4  # indices in one panel; more get a panel each


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Stored(Result):
    """An index as a section's paper.json has it, with its `facts`. One from outside the study has none."""

    name: str
    section: str
    facts: Mapping[str, Any]
    upper: pd.Series  # by year, where nothing was caught
    tag: str = ""  # its section's label, if that has one
    species: str = ""  # if `each` ran over species. Only indices of the same one are compared
    title = "Index"

    @classmethod
    def of(cls, section: str, entry: Mapping[str, Any], tag: str = "", species: str = "") -> "Stored":
        n = len(entry["years"])
        logs = np.array([-np.inf if each is None else each for each in entry["logs"]])
        whole = LogIndex(np.array(entry["years"]), logs, np.reshape(entry["covariance"], (n, n)))
        upper = pd.Series(entry.get("upper", np.nan), whole.years, float)
        name = entry["name"] if entry["name"].startswith("“") else f"the {entry['name']}"
        facts, name = entry if "records" in entry else {}, f"{name} ({tag})" if tag else name
        return cls(name=name, section=section, facts=facts, upper=upper, log_index=whole, tag=tag, species=species)

    @property
    def yearly(self) -> pd.DataFrame:
        assert self.log_index
        index, se = np.exp(self.log_index.logs), np.where(self.log_index.se > 0, self.log_index.se, np.nan)
        margin = np.exp(np.minimum(1.96 * se, 300))
        own = pd.DataFrame(self.facts.get("limit_factors"), columns=["lower", "upper"], dtype=float)
        own = own.reindex(range(len(index))).fillna(pd.DataFrame({"lower": 1 / margin, "upper": margin}))
        lower = np.where(index > 0, index * own["lower"], 0)
        upper = np.where(index > 0, index * own["upper"], self.upper[self.log_index.years])
        return pd.DataFrame(
            {"year": self.log_index.years, "index": index, "se_log": se, "lower": lower, "upper": upper}
        )

    @property
    def label(self) -> str:
        return sentence_case(re.sub("[“”]", "", self.name.removeprefix("the ")))


@dataclass(frozen=True, eq=False)
class Reconciled:
    """`table` is indices.csv, and `trends` has a row for each index. Each other index has a verdict and reasons.

    `conflicts` are the verdicts on trends that differ, and `course` says how many indices rose and fell.
    """

    table: pd.DataFrame
    trends: pd.DataFrame
    verdicts: list[str]
    reasons: list[str]
    figure: Figure
    conflicts: list[str]
    course: str


def reconcile(indices: Sequence[Stored], simulated: bool) -> Reconciled | None:
    """The indices on one scale, each compared with the first; or None if fewer than two have a trend."""
    if len(indices := [each for each in indices if each.trend]) < 2:
        return None
    base, verdicts, reasons, tables = indices[0], list[str](), list[str](), list[pd.DataFrame]()
    anchor = base.yearly.set_index("year")["index"]
    anchor /= np.exp(np.log(anchor[anchor > 0]).mean())
    standing, conflicts = dict.fromkeys(indices, ""), list[str]()
    for each in indices:
        table = each.yearly.set_index("year")
        scale = np.exp(-np.log(table["index"][table["index"] > 0]).mean())
        if each is not base and each.species == base.species:
            try:
                scale = comparison.scale(table["index"], anchor)
            except InputError:
                text = f"{each.name} shares fewer than two years with {base.name}, so it is scaled separately."
                verdicts.append(sentence_case(text))
                reasons.append("")
            else:
                if gap := _gap(base, each):
                    verdicts.append(_verdict(base, each, gap))
                    reasons.append(" ".join([*_ends(base, each, gap), *_differences(base, each)]))
                    conflicts += verdicts[-1:] if gap.slope.is_clear else []
                    standing[each] = "differs" if gap.slope.is_clear else "" if np.isnan(gap.slope.lower) else "agrees"
        table[["index", "lower", "upper"]] *= scale
        tables.append(table.reset_index().assign(name=each.label, section=each.section))
    conflicts += _other_conflicts([each for each in indices[1:] if standing[each] != "differs"])
    table = pd.concat(tables, ignore_index=True)[["name", "section", "year", "index", "se_log", "lower", "upper"]]
    names = _short_names(indices)
    trends = pd.DataFrame(
        [
            (name, spans(t.series.years), t.rate, t.smooth_cv, t.sampling_cv, standing[each] or None)
            for name, each in zip(names, indices)
            if (t := each.trend)
        ],
        columns=["Index", "Years", "Trend", "smooth_cv", "sampling_cv", "Against the first"],
    )
    figure = _figure(dict(zip(names, tables)), base if all(e.species == base.species for e in indices) else None)
    return Reconciled(
        table, trends, verdicts, reasons, replace(figure, simulated=simulated), conflicts, _course(indices)
    )


def _short_names(indices: Sequence[Stored]) -> list[str]:
    """A section's label alone, where no other index has it. All are different."""
    tags = [each.tag for each in indices if each.facts]
    names = [each.tag if each.tag and each.facts and tags.count(each.tag) == 1 else each.label for each in indices]
    return [f"{name} ({names[:i].count(name) + 1})" if name in names[:i] else name for i, name in enumerate(names)]


def _course(indices: Sequence[Stored]) -> str:
    slopes = [each.trend.slope for each in indices if each.trend and len(each.trend) > 2]
    fell, rose = sum(each.upper < 0 for each in slopes), sum(each.lower > 0 for each in slopes)
    counts = {"fell": fell, "rose": rose, "had no clear trend": len(indices) - fell - rose}
    text = f"Of the {len(indices)} indices, {in_prose(f'{n} {what}' for what, n in counts.items() if n)}."
    if len(indices) in counts.values():
        text = (
            f"{'Both' if len(indices) == 2 else f'All {len(indices)}'} indices {max(counts, key=counts.__getitem__)}."
        )
    if len(slopes) < 2:
        return text
    low, high = (signed(np.expm1(end(each.value for each in slopes))) for end in (min, max))
    return f"{text} Their trends, each over its own years, run from {low} to {high} a year."


def _gap(base: Stored, other: Stored) -> Trend | None:
    return comparison.compare({"base": base, "other": other}).gap("other")


def _other_conflicts(indices: Sequence[Stored]) -> Iterator[str]:
    """Two indices may differ from each other, though neither does from a short or imprecise main one.

    There may be many pairs, so the 5% level is divided among them (Bonferroni).
    """
    pairs = [(one, other) for one, other in combinations(indices, 2) if one.species == other.species]
    for one, other in pairs:
        with suppress(InputError):  # They share too few years.
            if gap := _gap(one, other):
                widening = NormalDist().inv_cdf(1 - 0.025 / len(pairs)) / NormalDist().inv_cdf(0.975)
                if abs(gap.slope.value) > widening * (gap.slope.upper - gap.slope.value):
                    yield _verdict(one, other, gap)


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
        return f"{text} Neither has standard errors, so the difference cannot be tested."
    growth = np.exp(shared[0].slope.value)
    limits = " to ".join(f"{100 * growth * np.expm1(min(each, 30)):+z.1f}" for each in gap.slope[1:])
    verdict = "differ by more than their uncertainty" if gap.slope.is_clear else "agree within their uncertainty"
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
        f"Relative to {years[0]}, {other.name} is at {percent(np.exp(theirs.ends.value))} in {years[-1]} and "
        f"{base.name} at {percent(np.exp(ours.ends.value))}"
    )
    is_known = np.isfinite(gap.ends.lower)
    yield (
        f"{text}, a difference that is {'beyond' if gap.ends.is_clear else 'within'} their uncertainty."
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
    """Sentences on how the data behind two indices differ. None of these is shown to be the cause."""
    for one, rest in ((other, base), (base, other)):
        if only := set(one.yearly["year"]) - set(rest.yearly["year"]):
            yield f"Only {one.name} covers {spans(only)}."
    ours, theirs = base.facts, other.facts
    if not (ours and theirs):
        outside = base if theirs else other
        yield f"Nothing is known here of the records behind {outside.name}."
        if not outside.log_index.se.any():  # type: ignore[union-attr]
            yield "It has no standard errors."
        return
    if not (is_same_file := bool(set(ours["source"]) & set(theirs["source"]))):
        files = [in_prose(each["files"]) or "a table" for each in (theirs, ours)]
        yield (
            f"They are based on different records: {theirs['records']:,} in {files[0]} for {other.name}, and "
            f"{ours['records']:,} in {files[1]} for {base.name}."
        )
    elif ours["rows"] == theirs["rows"]:
        yield f"Both are based on the same {ours['records']:,} records, so any difference lies in the methods."
    else:
        yield (
            f"Both come from the same file, but {other.name} uses {theirs['records']:,} of the records, and "
            f"{base.name} {ours['records']:,}."
        )
        for one, rest in ((other, base), (base, other)):
            if own := [step for step in one.facts["selections"] if step not in rest.facts["selections"]]:
                yield f"Only {one.name} is restricted to records {in_prose(own)}."
    if "depths" in ours and "depths" in theirs and not np.allclose(ours["depths"], theirs["depths"], rtol=0.1):
        depths = [" to ".join(f"{depth:,g}" for depth in each["depths"]) for each in (theirs, ours)]
        yield f"Nine in ten records lie at depths of {depths[0]} for {other.name}, and of {depths[1]} for {base.name}."
    if is_same_file and not (base.tag and other.tag):
        yield (
            "Their sampling errors were treated as independent, though they share records, so a real difference "
            "could be missed."
        )
    elif is_same_file:
        yield (
            "Their sampling errors were treated as independent, which could hide a real difference if they share "
            "records."
        )


def _figure(tables: dict[str, pd.DataFrame], base: Stored | None) -> Figure:
    """Indices of different species have no `base`, and a panel each."""
    if base and len(tables) <= OVERLAID:
        return Figure("indices", CAPTION, partial(_draw, tables))
    columns = min(len(tables), 3 if len(tables) < 10 else 4)
    rows = -(-len(tables) // columns)
    caption = PANELS + (BEHIND.format(base.name) if base else "")
    draw = partial(_draw_panels, tables, bool(base), columns)
    return Figure("indices", caption, draw, (rows, columns), 0.8 + 1.35 * rows, {"sharex": True, "sharey": bool(base)})


def _draw_panels(tables: dict[str, pd.DataFrame], has_base: bool, columns: int, axes: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    from cpue_helpers.core import style

    first = next(iter(tables.values()))
    for i, (ax, (name, table)) in enumerate(zip(axes, tables.items())):
        if has_base and i:
            ax.plot(first["year"], first["index"], color=style.GREY, lw=1, alpha=0.6)
        table = table.set_index("year").reindex(range(table["year"].min(), table["year"].max() + 1))
        style.band(ax, table.index, table, "index", marker=".")
        ax.set_title(style.short(name, 100 // columns), fontsize=9)
        ax.xaxis.set_major_locator(MaxNLocator(3, integer=True, steps=[1, 2, 5, 10]))
        ax.tick_params(labelsize=8, labelbottom=i + columns >= len(tables))
    for ax in axes:
        ax.set_ylim(bottom=0)
    axes[0].figure.supylabel("Relative index", fontsize=9.5)


def _draw(tables: dict[str, pd.DataFrame], ax: Any) -> None:
    from cpue_helpers.core import style

    top = 1.6 * max(table["index"].max() for table in tables.values())
    for i, (name, table) in enumerate(tables.items()):
        look = {"marker": style.MARKERS[i % len(style.MARKERS)], "lw": 1.2 if i else 2, "zorder": 2 if i else 3}
        (line,) = ax.plot(table["year"], table["index"], label=style.short(name, 60), **look)
        ax.fill_between(
            table["year"], table["lower"], table["upper"].clip(upper=top), color=line.get_color(), alpha=0.13, lw=0
        )
    style.by_year(ax, "Index, on one scale")
