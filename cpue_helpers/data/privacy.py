"""What may be published of some records. Decided here alone, from the data and the roles, and closed by default."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from cpue_helpers.core import labels, limits, relay
from cpue_helpers.core.checks import Quote
from cpue_helpers.core.limits import MIN_VESSELS

from . import roles
from .preparing import selecting, sql
from .reading import headers
from .selection import Selection

_MADE_KEYS = ("stratum", "zone", "area", "season", "gear")  # A query may make these from a table that also has vessels.
_LITERAL = r"'(?:[^']|'')*'"
_COMPARED = rf"\s*(?:=|<>|!=|when|(?:not\s+)?(?:in|i?like))[\s(]*((?:{_LITERAL}[\s,]*)+)"
_SHORTEST = 3  # letters in a label that can be told from ordinary text; and two more if they are all digits


class Screen:
    """Without a selection, or of one that is not confidential, it hides nothing.

    `keys` are the columns that a second table lists. A strict screen also hides the `thin` years, which too
    few vessels fill.
    """

    def __init__(
        self, selection: Selection | None = None, keys: Collection[str] = (), thin: Sequence[float] | None = None
    ) -> None:
        self.confidential = selection is not None and selection.origin.recipe.confidential
        self._selection, self.keys = selection, keys
        self.is_strict, self.thin = self.confidential and thin is not None, list(thin or ())
        self._hides: dict[tuple[str, bool], bool] = {}

    @property
    def selection(self) -> Selection:
        assert self._selection
        return self._selection

    @cached_property
    def vessel(self) -> pd.Series | None:
        """Of each record that was used, if vessels are to be counted and can be."""
        name = self.selection.roles.columns.get("vessel") if self.confidential else None
        return vessel if name and (vessel := self.selection.kept[name]).notna().any() else None

    def too_few(self, rows: pd.DataFrame, by: Sequence[str]) -> pd.Index:
        """The groups of some of the records in which too few vessels fished. None is known without a vessel column."""
        if self.vessel is None:
            return pd.Index([])
        vessels = self.vessel.reindex(rows.index).groupby([rows[name] for name in by], observed=True).nunique()
        return vessels.index[vessels < MIN_VESSELS]

    def beside(self, table: Selection) -> "Screen":
        """That of a second table, which also hides what is hidden in the records."""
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
        if selection.roles.has(name, "open") or not is_label:
            return False
        return self.vessel is None or len(self.too_few(selection.kept, [name])) > 0

    def allows(self, quote: Quote) -> bool:
        is_thin = {time // 1 for time in quote.years} & {time // 1 for time in self.thin}
        return not is_thin and not any(self.hides(name) for name in quote.columns)

    def remarks(self, quotes: Iterable[Quote]) -> list[str]:
        """Those that may not be published still say that there is something to read."""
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
        """With those of its columns that are hidden renamed, and sorted anew, since an order tells of names too."""
        names = [name for name in names if name in table]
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

    @cached_property
    def secrets(self) -> dict[str, list[str]]:
        """The hidden labels by column, those of the rows that `where` left out among them."""
        found = {}
        for name in self.hidden:
            recipe, frame = self.selection.origin.recipe, self.selection.frame
            values = list(frame[name].dropna().unique()[: 10 * limits.LEVELS]) if name in frame else []
            values += selecting.values_of((recipe.where | recipe.hauls_where).get(name, []))
            for text in [text for _, text, names in self.selection.origin.history.sql if name in names]:
                compared = re.findall(rf'(?i){re.escape(name)}"?{_COMPARED}', text)
                quoting = text if self.identifies(name) else " ".join(compared)
                values += [literal[1:-1] for literal in re.findall(_LITERAL, quoting)]
            found[name] = list(dict.fromkeys(map(labels.tidy, values)))
        return found

    def tell_report(self) -> None:
        """So that it can keep these labels out of what a user's own cells show."""
        if relay.is_report():
            relay.send("hidden", self.secrets)


OPEN = Screen()


def of_second_table(table: Selection, hidden: Collection[str] = ()) -> Screen:
    """It is open, but for what identifies."""
    names = [*map(str, table.frame), *table.origin.recipe.where]
    return Screen(table, [name for name in names if name not in hidden])


def in_order_of_entry(frame: pd.DataFrame, values: pd.Series) -> pd.Index:
    """Some labels by their first year, then their catch and effort."""
    traits = {name: how for name, how in (("year", "min"), ("catch", "sum"), ("effort", "sum")) if name in frame}
    numbers = frame[list(traits)].apply(pd.to_numeric, errors="coerce")
    return numbers.groupby(values, observed=True).agg(traits).sort_values(list(traits)).index


def named_in(text: str, secrets: Mapping[str, Sequence[str]]) -> list[str]:
    """The columns of which some text, which is not ours, holds a label as a whole word."""
    text = text.casefold()
    words = set(re.findall(r"\w+", text))

    def is_there(label: str) -> bool:
        parts = re.findall(r"\w+", label)
        if len("".join(parts)) < _SHORTEST + 2 * "".join(parts).isdigit() or not words.issuperset(parts):
            return False
        return bool(re.search(rf"(?<![\w.]){re.escape(label)}(?!\w)", text))

    return [name for name, own in secrets.items() if any(is_there(label.casefold()) for label in own)]


def _is_hidden(word: str, hidden: Collection[str]) -> bool:
    return "person" in roles.traits_of(word) or bool(headers.matches(word, list(hidden)))


def masked(text: str, hidden: Collection[str]) -> str:
    """SQL that speaks of hidden columns, without the text in quotes or the numbers that it compares them with."""
    private = [re.escape(word) for word in sql.words(text) if _is_hidden(word, hidden)]
    if not private:
        return text
    text = re.sub(
        rf"{_LITERAL}|--[^\n]*|/\*.*?\*/", lambda found: "'…'" if found[0][0] == "'" else "", text, flags=re.DOTALL
    )
    compared = rf'(?i)((?:{"|".join(private)})"?\s*(?:=|<>|!=|when|(?:not\s+)?in)\s*)'
    return re.sub(compared + r"(\([\d\s,]+\)|\d+(?:\s+then\s+\S+\s+when\s+\d+)*)", r"\1…", text)


def masked_settings(settings: Mapping[str, Any], hidden: Collection[str]) -> dict[str, Any]:
    """Plain settings without the labels of hidden columns that they name."""
    shown = {}
    for key, value in settings.items():
        if key.endswith("where"):
            value = {name: "…" if _is_hidden(name, hidden) else each for name, each in value.items()}
        elif key == "derive":
            value = {name: masked(each, hidden) for name, each in value.items()}
        elif key in ("sql", "censored") and value:
            value = masked(value, hidden)
        elif key == "standard_gear" and _is_hidden("gear", hidden):
            value = "…"
        elif key == "runs":
            value = {name: masked_settings(changes, hidden) for name, changes in value.items()}
        elif isinstance(value, dict) and not key.endswith("columns"):
            value = masked_settings(value, hidden)
        shown[key] = value
    return shown
