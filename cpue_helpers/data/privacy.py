"""What may be published of some records. Decided here alone, from the data and the roles, and closed by default."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core import labels, limits, report_context
from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import listing
from cpue_helpers.core.exhibits import Grouping
from cpue_helpers.core.limits import MIN_VESSELS
from cpue_helpers.core.masking import Mask, is_ordinary, spelling

from . import roles
from .preparing import path, selecting, sql
from .preparing.origin import Origin
from .reading import headers, registry
from .selection import Selection

MISSING = "read.missing"  # stands for the column of the labels that the reader was told to take for gaps
_MADE_KEYS = ("stratum", "zone", "area", "season", "gear")  # A query may make these from a table that also has vessels.
_LITERAL = r"'(?:[^']|'')*'"
_COMPARED = rf"\s*(?:=|<>|!=|when|(?:not\s+)?(?:in|i?like))[\s(]*((?:{_LITERAL}[\s,]*)+)"
_COUNTS = ("records", "vessels", "losing")
_CODE = r"\W*|-.*|0|9+(\.9+)?|8{2,}"  # for a missing number


class Disclosure:
    """Which labels and which rows are hidden. Without a selection, or of one that is not confidential, none is.

    `keys` are the columns that a second table lists. The vessels of a `survey` are not counted, as it is research.
    """

    def __init__(self, selection: Selection | None = None, keys: Collection[str] = (), survey: bool = False) -> None:
        self.confidential = selection is not None and selection.origin.recipe.confidential
        self._selection, self.keys, self.survey = selection, keys, survey
        self._hides: dict[tuple[str, bool], bool] = {}

    @property
    def selection(self) -> Selection:
        assert self._selection
        return self._selection

    # The rule of three vessels

    @cached_property
    def vessel(self) -> pd.Series | None:
        """A number for the vessel of each record that was used, if vessels are to be counted and can be."""
        name = self.selection.roles.columns.get("vessel") if self.confidential and not self.survey else None
        if not name or (values := self.selection.kept[name]).isna().all():
            return None
        return pd.Series(path.vessels_of(values)[0], values.index).where(lambda number: number >= 0)

    def enough(self, rows: pd.Index, groups: Any) -> pd.Series:
        """Whether each group of some records has enough vessels. `groups` is as for pandas' groupby."""
        assert self.vessel is not None
        return self.vessel.reindex(rows).groupby(groups, observed=True).nunique() >= MIN_VESSELS

    def too_few(self, rows: pd.DataFrame, by: Sequence[str]) -> pd.Index:
        """The groups of some of the records in which too few vessels fished. None is known without a vessel column."""
        if self.vessel is None:
            return pd.Index([])
        enough = self.enough(rows.index, [rows[name] for name in by])
        return enough.index[~enough]

    def blanks(self, table: pd.DataFrame, grouping: Grouping) -> np.ndarray | None:
        """The rows whose amounts may not be published; or None, if their vessels cannot be counted.

        They are the rows with too few vessels, and enough of the smallest other rows that no total reveals them.
        """
        if self.vessel is None or not grouping.amounts:
            return np.zeros(len(table), bool)
        rows, by = self.selection.kept if grouping.rows is None else grouping.rows, list(grouping.by)
        if not set(by) <= set(rows):
            return None
        pairs = rows[by].assign(**{"(vessel)": self.vessel.reindex(rows.index)}).dropna().drop_duplicates()
        known: dict[tuple[str, ...], set[float]] = {}
        for group, vessel in zip(_groups(pairs, by), pairs["(vessel)"]):
            known.setdefault(group, set()).add(vessel)
        fleets = [known.get(group, set()) for group in _groups(table, by)]
        is_fished = (table["n"] != 0).to_numpy() if "n" in table else np.ones(len(table), bool)
        blank = is_fished & np.array([len(fleet) < MIN_VESSELS for fleet in fleets], bool)
        for members in table.groupby(grouping.totals).indices.values() if grouping.totals else ():
            for row in sorted(members[is_fished[members] & ~blank[members]], key=lambda row: len(fleets[row])):
                hidden = [fleets[each] for each in members[blank[members]]]
                if not hidden or (len(hidden) > 1 and len(set().union(*hidden)) >= MIN_VESSELS):
                    break
                blank[row] = True
        return blank

    def shares(self, steps: Sequence[path.Step]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """What each step kept, in all and by year, without the shares that would give a few vessels' catch away."""
        overall, yearly = path.overall(steps), path.by_year(steps)
        if self.vessel is None or yearly.empty:
            return overall, yearly
        blank = _is_telling(*(np.array([[getattr(each, name)] for each in steps]) for name in _COUNTS))[:, 0]
        years = [each.by_year for each in steps if each.by_year is not None]
        every = yearly["year"].unique()
        if len(yearly) != len(years) * len(every):  # Years were added in Python.
            return overall.assign(catch_share=np.nan), yearly.assign(catch_share=np.nan)
        counts = [np.array([each[name].reindex(every, fill_value=0) for each in years]) for name in _COUNTS]
        by_year, has_lost = _is_telling(*counts), counts[0] != counts[0][0]
        for own, lost in zip(by_year, has_lost):  # The overall share is a total of the years'.
            if own.any():
                own[np.flatnonzero(lost & ~own)[: max(MIN_VESSELS - own.sum(), 0)]] = True
        overall["catch_share"] = overall["catch_share"].mask(blank & (overall["catch_share"] != 1))
        yearly["catch_share"] = yearly["catch_share"].mask(by_year.ravel() & (yearly["catch_share"] != 1))
        return overall, yearly

    def is_position(self, name: str) -> bool:
        """Whether a column's extreme values would tell where a single vessel fished."""
        if self.vessel is None:
            return False
        behind = {name, *self.selection.origin.history.lineage.get(name, ((), True))[0]}
        found = self.selection.roles.traits.get(name, frozenset()).union(*map(roles.traits_of, behind))
        return bool(found & {"position", "longitude", "latitude"})

    def span(self, values: pd.Series) -> tuple[float, float] | None:
        """Round limits of a coordinate, with enough vessels at or beyond each; or None, if there are no such limits."""
        by_vessel = values.groupby(self.vessel.reindex(values.index))  # type: ignore[union-attr]
        low, high = by_vessel.min().nsmallest(MIN_VESSELS).max(), by_vessel.max().nlargest(MIN_VESSELS).min()
        if by_vessel.ngroups < MIN_VESSELS or not low < high:
            return None
        step = 10 ** np.floor(np.log10((high - low) / 4))
        return round(np.ceil(low / step) * step, 12), round(np.floor(high / step) * step, 12)

    # Labels

    def beside(self, table: Selection) -> "Disclosure":
        """The disclosure control of a second table, which also hides what is hidden in the records."""
        return of_second_table(table, self.hidden) if self.confidential else self

    def column(self, word: str) -> str | None:
        """The column that a name or a header stands for."""
        names = [name for name in self.selection.frame if isinstance(name, str)]
        for forms in (
            names,
            [self.selection.sources.get(name, name) for name in names],
            list(map(self.selection.header, names)),
        ):
            if found := headers.matches(word, forms):
                return names[found[0]]
        return None

    def identifies(self, word: str) -> bool:
        """Whether a column is of vessels or people, or listed under `anonymize`, or made from one that is."""
        return self._is_declared(word) or (self.column(word) or word) in self._copies

    def _is_public(self, name: str) -> bool:
        return any(
            headers.matches(each, [name, self.selection.header(name)]) for each in self.selection.origin.recipe.public
        )

    @cached_property
    def _copies(self) -> list[str]:
        """The columns whose labels spell those of an identifying column in the same rows, however they were made."""
        frame = self.selection.frame
        sample = frame.iloc[:: len(frame) // 2_000 + 1]
        names = [name for name in frame if isinstance(name, str)]
        sources = [name for name in names if self._is_declared(name)]
        others = [name for name in names if name not in sources and frame[name].dtype.kind not in "fMb"]
        return [
            name
            for name in others
            if not self._is_public(name) and any(_is_copy(sample[name], sample[source]) for source in sources)
        ]

    def _is_declared(self, word: str) -> bool:
        selection, name = self.selection, self.column(word) or word
        recipe, lineage = selection.origin.recipe, selection.origin.history.lineage
        words = {word, name, selection.sources.get(name, name), *selection.header(name).split(" + ")}
        for behind, certain in [lineage[each] for each in words if each in lineage]:
            words |= behind if certain or name not in _MADE_KEYS else set()
        declared = recipe.columns | recipe.hauls_columns
        tied = {
            key for key, given in declared.items() if words & set([given] if isinstance(given, str) else given or ())
        }
        asked, shown = (
            any(headers.matches(each, list(among)) for each in listed)
            for listed, among in (
                (recipe.anonymize, words | tied),
                (recipe.public, [word, name, selection.header(name)]),
            )
        )
        is_person = selection.roles.has(name, "person") or any(
            "person" in roles.traits_of(each) for each in words | tied
        )
        return asked or (is_person and not shown)

    def hides(self, word: str, as_labels: bool = True) -> bool:
        """Whether a column's labels are hidden. Numbers are labels only if they are used `as_labels`."""
        if self.confidential and (word, as_labels) not in self._hides:
            self._hides[word, as_labels] = self.identifies(word) or self._is_closed(word, as_labels)
        return self.confidential and self._hides[word, as_labels]

    def _is_closed(self, word: str, as_labels: bool) -> bool:
        selection, name = self.selection, self.column(word)
        known = [word] if name is None else [word, name, selection.header(name)]
        if any(
            headers.matches(each, known)
            for each in (*selection.origin.recipe.public, *self.keys, *selection.origin.made)
        ):
            return False
        if name is None:
            return as_labels and "open" not in roles.traits_of(word)
        is_label = as_labels or not pd.api.types.is_numeric_dtype(selection.frame[name])
        if "open" in selection.roles.traits.get(name, roles.traits_of(name)) or not is_label:
            return False
        return self.vessel is None or len(self.too_few(selection.kept, [name])) > 0

    def allows(self, quote: Quote) -> bool:
        return not any(self.hides(name) for name in quote.columns)

    def check(self, check: Check) -> Check:
        """The check without the sentences that name hidden labels, and without a fix that names any."""
        if not self.confidential:
            return check
        if check.fix and self.mask.values(self.settings(check.fix)) != check.fix:
            remedy = "Its fix is withheld, as it names hidden labels. It is in `.checks`."
            check = replace(check, fix=None, remedy=remedy)
        hidden = dict.fromkeys(name for quote in check.said for name in quote.columns if self.hides(name))
        withheld = [Quote(f"Text that names labels of {listing(hidden)} is withheld.")] if hidden else []
        return replace(check, said=(*filter(self.allows, check.said), *withheld))

    def settings(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Plain settings, without the hidden labels by which they select."""
        return masked_settings(settings, self.mask) if self.confidential else dict(settings)

    def sql(self, text: str) -> str:
        return masked(text, self.mask.labels) if self.confidential else text

    def remarks(self, quotes: Iterable[Quote]) -> list[str]:
        """The text of each remark. One that may name hidden labels is replaced by a note that it is withheld."""
        found = []
        for quote in quotes:
            hidden = [name for name in quote.columns if self.hides(name, as_labels=not self._is_number(name))]
            withheld = f"A remark on {', '.join(hidden)} is withheld, as it may name its labels. It is in `.warnings`."
            found.append(withheld if hidden else quote.text)
        return list(dict.fromkeys(found))

    def _is_number(self, word: str) -> bool:
        name = self.column(word) if self.confidential else None
        return name is not None and pd.api.types.is_numeric_dtype(self.selection.frame[name])

    def aliases(self, name: str) -> dict[str, str]:
        """Numbers in place of a column's labels. They follow first year and catch, and never the labels themselves."""
        frame, known = self.selection.frame, self.selection.aliases
        if name not in known:
            ranked = in_order_of_entry(frame, frame[self.column(name) or name])
            width = len(str(len(ranked)))
            known[name] = {labels.key(label): f"{name} {i:0{width}d}" for i, label in enumerate(ranked, 1)}
        return known[name]

    def names(self, name: str, values: Any) -> list[str]:
        """Some labels of a column, as they may be published."""
        aliases = self.aliases(name) if self.hides(name) else None
        codes, distinct = pd.factorize(pd.Series(values), use_na_sentinel=False)
        shown = [labels.tidy(v) if aliases is None else aliases.get(labels.key(v), f"another {name}") for v in distinct]
        return [shown[code] for code in codes]

    def table(self, table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
        """The table with aliases for its hidden labels, sorted again, since the order could reveal names."""
        names = [name for name in names if name in table and name != "year"]
        if not (hidden := [name for name in names if self.hides(name)]):
            return table
        table = table.assign(**{name: self.names(name, table[name]) for name in hidden})
        keys = [name for name in ("year", *names) if name in table]
        ranks = pd.DataFrame({name: labels.encode(table[name])[0] for name in dict.fromkeys(keys)})
        return table.iloc[ranks.sort_values(list(ranks), kind="stable").index].reset_index(drop=True)

    @cached_property
    def hidden(self) -> list[str]:
        """Every name, of a column or in the recipe, whose labels are hidden."""
        if not self.confidential:
            return []
        selection, recipe = self.selection, self.selection.origin.recipe
        as_labels = [
            name
            for name, column in selection.wanted.items()
            if column.kind in ("label", "key") and name in selection.frame
        ]
        as_labels += [name for name, each in (recipe.where | recipe.hauls_where).items() if selecting.values_of(each)]
        as_labels += [name for _, _, names in selection.origin.history.sql for name in names]
        found = [name for name in selection.frame if isinstance(name, str) and self.hides(name, name in as_labels)]
        found += [*map(selection.header, found), *filter(self.hides, as_labels)]
        return list(dict.fromkeys([*found, *recipe.anonymize]))

    def _labels(self, name: str) -> list[str]:
        """The labels of a hidden column, including any that the preparation left out or named."""
        origin, frame = self.selection.origin, self.selection.frame
        is_term = name in self.selection.wanted and self.selection.wanted[name].kind == "label"
        most = limits.RANDOM_LEVELS if is_term else 10 * limits.LEVELS
        values = list(frame[name].dropna().unique()[:most]) if name in frame else []
        values += selecting.values_of((origin.recipe.where | origin.recipe.hauls_where).get(name, []))
        for text in [text for _, text, names in origin.history.sql if name in names]:
            compared = re.findall(rf'(?i){re.escape(name)}"?{_COMPARED}', text)
            quoting = text if self.identifies(name) else " ".join(compared)
            values += [literal[1:-1].replace("''", "'") for literal in re.findall(_LITERAL, quoting)]
        return list(dict.fromkeys(map(labels.tidy, values)))

    def _shown(self, hidden: set[str]) -> set[str]:
        """Which of some spellings are published in any case: as headers, or as open labels of enough vessels."""
        frame = self.selection.frame
        names = [name for name in frame if isinstance(name, str)]
        found = {spelling(each) for name in names for each in (name, self.selection.header(name))}
        for name in (name for name in names if frame[name].dtype.kind not in "fiuMb"):
            if name not in self.hidden or (self.selection.roles.has(name, "species") and not self.identifies(name)):
                same = [each for each in frame[name].unique()[: limits.LEVELS] if spelling(str(each)) in hidden]
                few = self.too_few(self.selection.kept, [name]) if same else ()
                found |= {spelling(str(each)) for each in same if each not in few}
        return found & hidden

    @cached_property
    def mask(self) -> Mask:
        """All the hidden labels. Those of other tables and of runs are added to it as they are met."""
        mask = Mask()
        if not self.confidential:
            return mask
        selection, origin = self.selection, self.selection.origin
        people = [name for name in self.hidden if self.identifies(name)]
        is_research = self.survey or registry_only(origin)
        found = {name: self._labels(name) if name in people or not is_research else [] for name in self.hidden}
        if self.hides(vessel := selection.roles.columns.get("vessel", "vessel")):
            found[vessel] = [*found.get(vessel, ()), *(label for step in origin.steps for label in step.fleet)]
            people.append(vessel)
        shown = self._shown({spelling(each) for own in found.values() for each in own})
        for name in found.keys() - people:  # One that is the same throughout, as a stock's name is, tells nothing.
            is_constant = len(found[name]) < 2 and name not in origin.recipe.where
            found[name] = [] if is_constant else [each for each in found[name] if spelling(each) not in shown]
        if any(found.values()):
            gaps = [each for each in origin.recipe.read.missing if not re.fullmatch(_CODE, each)]
            found[MISSING] = [each for each in gaps if not (each.isalpha() and is_ordinary(each))]
        used = [*selection.wanted, *origin.recipe.where, *(n for _, _, names in origin.history.sql for n in names)]
        closed = [name for name in used if name in found and name not in ("haul", "trip")]
        shown |= {spelling(each) for name, own in found.items() for each in own if _is_like_alias(each, name)}
        mask.add(found, scanned=[*people, *closed, MISSING], shown=shown)
        mask.hide_files(file.name for file in origin.hashes)
        return mask

    def include(self, other: "Disclosure") -> None:
        """Hide what another does, too."""
        if other is not self:
            self.mask.add(**other.mask.told)
        if other.confidential:
            self.mask.hide_files(file.name for file in other.selection.origin.hashes)

    def include_keys(self, settings: Mapping[str, Any]) -> None:
        """Hide the labels by which some other keys, such as a run's, select."""
        for name, values in named_values(settings).items():
            if self.hides(name):
                self.mask.add({name: values}, scanned=[name])

    def tell_report(self) -> None:
        """Send the hidden labels to the report, for its last scan and its messages."""
        if report_context.is_report() and self.mask.labels:
            report_context.send("hidden", self.mask.told)


OPEN = Disclosure()


def of_second_table(table: Selection, hidden: Collection[str] = ()) -> Disclosure:
    """The disclosure control of a second table, which hides only what identifies vessels or people."""
    names = [*map(str, table.frame), *table.origin.recipe.where]
    return Disclosure(table, [name for name in names if name not in hidden])


def in_order_of_entry(frame: pd.DataFrame, values: pd.Series) -> pd.Index:
    """Some labels by their first year, then their catch and effort."""
    traits = {name: how for name, how in (("year", "min"), ("catch", "sum"), ("effort", "sum")) if name in frame}
    numbers = frame[list(traits)].apply(pd.to_numeric, errors="coerce")
    return numbers.groupby(values, observed=True).agg(traits).sort_values(list(traits)).index


def registry_only(origin: Origin) -> bool:
    """Whether all the files of some records are public data sets."""
    hashes = set(origin.hashes.values())
    return bool(hashes) and hashes <= {each.sha256 for each in registry.REGISTRY.values()}


def _is_telling(records: np.ndarray, vessels: np.ndarray, losing: np.ndarray) -> np.ndarray:
    """By step and year: whether too few vessels are left, or have lost records since the last share that is shown."""
    telling, waiting = np.zeros(records.shape, bool), np.zeros(records.shape[1])
    for i in (i for i in range(1, len(records)) if not np.isnan(vessels[i - 1]).all()):
        at_least = np.fmax(np.fmax(losing[i], vessels[i - 1] - vessels[i]), records[i] != records[i - 1])
        waiting = np.fmax(waiting, at_least)
        telling[i] = ((waiting > 0) & (waiting < MIN_VESSELS)) | ((records[i] > 0) & (vessels[i] < MIN_VESSELS))
        waiting *= telling[i]
    return telling


def _groups(table: pd.DataFrame, by: Sequence[str]) -> list[tuple[str, ...]]:
    """Each row's labels, in the form in which they are compared."""
    columns = [pd.factorize(table[name], use_na_sentinel=False) for name in by]
    keys = [np.array([labels.key(each) for each in found], object)[codes] for codes, found in columns]
    return list(zip(*keys)) if by else [()] * len(table)


def _is_copy(values: pd.Series, source: pd.Series) -> bool:
    """Whether most labels hold the `source` label of their own row, or are its start, and those of no other row."""
    pairs = pd.DataFrame({"own": values, "source": source}).dropna().drop_duplicates().head(100)
    own, theirs = ([labels.key(each) for each in pairs[name]] for name in pairs)

    def spells(label: str, name: str) -> bool:
        is_start = len(label) > 2 and not label.isdigit() and name.startswith(label)
        return is_start or (name in label and bool(re.search(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", label)))

    return len(set(own)) > 1 and len(set(theirs)) > 1 and sum(map(spells, own, theirs)) > 0.9 * len(own)


def _is_like_alias(label: str, column: str) -> bool:
    return label[-1:].isdigit() and spelling(label).rstrip("0123456789") in ("vessel", spelling(column))


def named_values(settings: Mapping[str, Any]) -> dict[str, list[str]]:
    """By column, the values that plain settings name under `where`, to keep or to leave out."""
    found: dict[str, list[str]] = {}
    for name, condition in {**(settings.get("where") or {}), **(settings.get("hauls_where") or {})}.items():
        values = condition.get("not", condition.get("not_")) if isinstance(condition, Mapping) else condition
        if values is not None and values != []:
            found[name] = list(map(labels.tidy, values if isinstance(values, list | tuple) else [values]))
    return found


def is_hidden(word: str, hidden: Collection[str]) -> bool:
    """Whether a word of a study names a column of people, or one that is `hidden`."""
    return "person" in roles.traits_of(word) or bool(headers.matches(word, list(hidden)))


def masked(text: str, hidden: Collection[str]) -> str:
    """SQL that speaks of hidden columns, without the text in quotes or the numbers that it compares them with."""
    private = [re.escape(word) for word in sql.words(text) if is_hidden(word, hidden)]
    if not private:
        return text
    text = re.sub(
        rf"{_LITERAL}|--[^\n]*|/\*.*?\*/", lambda found: "'…'" if found[0][0] == "'" else "", text, flags=re.DOTALL
    )
    compared = rf'(?i)((?:{"|".join(private)})"?\s*(?:=|<>|!=|when|(?:not\s+)?in)\s*)'
    return re.sub(compared + r"(\([\d\s,]+\)|\d+(?:\s+then\s+\S+\s+when\s+\d+)*)", r"\1…", text)


def masked_settings(settings: Mapping[str, Any], mask: Mask) -> dict[str, Any]:
    """Plain settings without the hidden labels by which they select, however short those are."""
    shown, hidden = dict(settings), mask.labels
    for key, value in ((key, value) for key, value in settings.items() if value):
        if key == "missing":
            value = ["…" if each in hidden.get(MISSING, ()) else each for each in value]
        elif key.endswith("where"):
            value = {name: "…" if is_hidden(name, hidden) else each for name, each in value.items()}
        elif key == "derive":
            value = {name: masked(each, hidden) for name, each in value.items()}
        elif key in ("sql", "censored"):
            value = masked(value, hidden)
        elif key == "standard_gear" and is_hidden("gear", hidden):
            value = "…"
        elif key == "conversion" and is_hidden(value.get("by", "vessel"), hidden):
            value = {name: each if name == "by" or not each else "…" for name, each in value.items()}
        elif key == "runs":
            value = dict(zip(run_names(value, mask), (masked_settings(each, mask) for each in value.values())))
        elif key == "compare" and isinstance(value, dict) and not value.keys() & {"data", "sql"}:
            value = dict(zip(mask.given_names(value, value), masked_settings(value, mask).values()))
        elif isinstance(value, dict) and not key.endswith("columns"):
            value = masked_settings(value, mask)
        shown[key] = value
    return shown


def run_names(runs: Mapping[str, Mapping[str, Any]], mask: Mask) -> list[str]:
    """The runs' names for publication. A run that selects by hidden labels is assumed to be named after one."""
    return mask.given_names(runs, [name for name, changes in runs.items() if masked_settings(changes, mask) != changes])
