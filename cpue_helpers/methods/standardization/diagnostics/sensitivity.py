"""How far the index depends on the analyst's choices: named runs, and earlier or outside indices."""

from dataclasses import dataclass, replace

import pandas as pd

from cpue_helpers.core.errors import InputError, percent, spans
from cpue_helpers.data import privacy
from cpue_helpers.data.privacy import OPEN, Disclosure
from cpue_helpers.methods.common import index_tables
from cpue_helpers.methods.comparison import comparison
from cpue_helpers.methods.comparison.comparison import Comparison

from ..fitted import FittedIndex
from ..inputs.tables import SERIES
from ..settings import BASE
from .refits import side_by_side

EARLIER = "earlier"  # the name of a lone index under `compare`
_OF_RECORDS = {"data", "hauls", "columns", "derive", "read"}  # the keys by which a run may meet other labels


def fit_runs(base: FittedIndex) -> Comparison:
    """The runs beside their base. One that fails does not stop the others."""
    names = list(base.settings.runs)
    fits = dict(zip(names, side_by_side(lambda name: base.update(**base.settings.changes(name), quiet=True), names)))
    made = {name: each for name, each in fits.items() if not isinstance(each, InputError)}
    failures = {name: str(each) for name, each in fits.items() if isinstance(each, InputError)}
    return Comparison(members={BASE: base} | made, failures=failures, runs=(BASE, *fits))


def published_runs(base: FittedIndex, found: Comparison, disclosure: Disclosure) -> Comparison:
    """The runs that were `found`, without hidden labels in their names or in the reasons why they failed."""
    runs = base.settings.runs
    if not disclosure.confidential:
        return found
    for name, each in found.members.items():
        if isinstance(each, FittedIndex) and name != BASE and runs[name].keys() & _OF_RECORDS:
            disclosure.include(each.presentation.published.disclosure)
    names = {BASE: BASE} | dict(zip(runs, privacy.run_names(runs, disclosure.mask)))
    failures = {}
    for name, why in found.failures.items():
        is_telling = disclosure.settings(runs[name]) != runs[name] or disclosure.mask.columns_in_error(why)
        withheld = "The reason may name vessels. Check their spelling, or set `confidential: false` to see it."
        failures[names[name]] = withheld if is_telling else why
    members = {names[name]: each for name, each in found.members.items()}
    return replace(found, members=members, failures=failures, runs=tuple(names.values()))


def indices(runs: Comparison) -> pd.DataFrame:
    """Every run's own index, with a geometric mean of one, as in runs.csv."""
    columns = ["year", "season", "index", "se_log", "lower", "upper", "flag", "se_log_robust"]
    tables = {name: each.index.filter(columns) for name, each in runs.members.items()}  # type: ignore[union-attr]
    table = pd.concat(tables, names=["run", None]).reset_index("run").filter(["run", *columns])
    return table.astype({"season": "Int64"} if "season" in table else {}).reset_index(drop=True)


@dataclass(frozen=True, eq=False)
class Earlier:
    """`table` has year, index, lower and upper, and a column for each other index, scaled over the shared years."""

    table: pd.DataFrame
    finding: str


def outside(result: FittedIndex, disclosure: Disclosure = OPEN) -> dict[str, pd.DataFrame]:
    """By name, the indices under `compare`. One table may hold several."""
    given, found = result.settings.compare, dict[str, pd.DataFrame]()
    tables = [table.frame for key, table in result.used.items() if key.startswith("compare")]
    for name, table in zip(given if isinstance(given, dict) else [""], tables):
        times = [each for each in ("year", "season") if each in table]
        parts = [
            each for each in table if str(each).casefold() in SERIES and not table.duplicated([*times, each]).any()
        ]
        if parts and table.duplicated(times).any():
            found |= {f"{name} {own}".strip(): rows for own, rows in table.groupby(parts[0], observed=True, sort=False)}
        else:
            found[name or EARLIER] = table
    return dict(zip(disclosure.mask.given_names(found, found.keys() - {EARLIER}), found.values()))


def beside_earlier(result: FittedIndex, others: pd.DataFrame | dict[str, pd.DataFrame]) -> Earlier:
    """The index beside some others, which have columns year and index, and perhaps season."""
    ours, sentences = comparison.by_year(result.yearly, "index"), []
    table = ours
    for name, other in (others if isinstance(others, dict) else {EARLIER: others}).items():
        index_tables.refuse_placeholders(other, ours.index, "`compare` table")
        theirs = comparison.by_year(other, "`compare` table", "Choose one series with `compare_where`.")
        words = "the earlier one" if name == EARLIER else f"“{name}”"
        try:
            theirs = theirs * comparison.scale(theirs["index"], ours["index"])
        except InputError as error:
            raise InputError(f"The `compare` table cannot be scaled to this index, for {words}. {error}") from None
        table = table.join(theirs["index"].rename(f"{name} (other)" if name in ("year", *table) else name), how="outer")
        shared, change = ours.assign(theirs=theirs["index"]).dropna(), comparison.against(ours, theirs)
        beyond = int((~shared["theirs"].between(shared["lower"], shared["upper"])).sum())
        sentences.append(
            f"Over the shared years, {spans(shared.index)}, this index changes by {change['trend']:+.1%} a year and "
            f"{words} by {change['trend'] - change['trend_change']:+.1%}. Where they differ most, this one is "
            f"{percent(abs(change['largest_change']))} {'above' if change['largest_change'] > 0 else 'below'} "
            "the other, "
            f"which lies outside this one's confidence interval in {beyond} of {len(shared)} years."
        )
    return Earlier(table.rename_axis("year").reset_index(), " ".join(sentences))
