"""Anonymous labels for vessels and people."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ..limits import MIN_VESSELS
from ..preparing import labels, sql
from ..preparing.table import Table
from .parameters import Basic, Records

VESSEL_HEADERS = ("vessel_id", "vessel_name", "boat", "cfv", "ship")
_IDENTIFYING = re.compile(
    r"(vessel|boat|ship|skipper|captain|master|owner|fisher|licen[cs]e|permit|call.?sign|cfv|cfr|imo|mmsi|navire|bateau|buque"
    r"|barco|navio|schiff|schip|fart[øo]y)s?.?(id|key|name|no|nr|num|number|code)?",
    re.IGNORECASE,
)
_KEYS = ("stratum", "zone", "area", "season", "gear")  # Other tables and settings refer to these by their labels.
_LITERAL = r"'(?:[^']|'')*'"


def identifies(word: str, also: Collection[str]) -> bool:
    """Whether a name is that of a vessel or a person, or is `also` to be hidden."""
    return bool(_IDENTIFYING.fullmatch(word)) or word.casefold() in map(str.casefold, also)


def hidden_names(columns: Mapping[str, Any], anonymize: Collection[str]) -> list[str]:
    """The names to hide beyond those that identify by their wording: any that are tied to one under `columns`."""
    tied = [[name, *([given] if isinstance(given, str) else given or ())] for name, given in columns.items()]
    private = [
        words
        for words in tied
        if identifies(words[0], anonymize) or (len(words) == 2 and identifies(words[1], anonymize))
    ]
    return [*anonymize, *(word for words in private for word in words)]


def masked(text: str, also: Collection[str]) -> str:
    """SQL that speaks of vessels, without the text in quotes or the numbers that it compares them with."""
    private = [re.escape(word) for word in sql.words(text) if identifies(word, also)]
    if not private:
        return text
    text = re.sub(
        rf"{_LITERAL}|--[^\n]*|/\*.*?\*/", lambda found: "'…'" * found[0].startswith("'"), text, flags=re.DOTALL
    )
    compared = rf'(?i)((?:{"|".join(private)})"?\s*(?:=|<>|!=|when|(?:not\s+)?in)\s*)'
    return re.sub(compared + r"(\([\d\s,]+\)|\d+(?:\s+then\s+\S+\s+when\s+\d+)*)", r"\1…", text)


def masked_step(step: str, also: Collection[str]) -> str:
    """A step of the preparation, without the vessels that it selects."""
    selection = re.fullmatch(r"where (.+?) (is|not|from|up to) .*", step)
    return f"where {selection[1]} {selection[2]} …" if selection and identifies(selection[1], also) else step


def masked_settings(settings: Mapping[str, Any], also: Collection[str] = ()) -> dict[str, Any]:
    """A section's settings for its page, without the vessels that they name."""
    columns = {**settings.get("columns", {}), **settings.get("hauls_columns", {})}
    also, shown = [*also, *hidden_names(columns, settings.get("anonymize", ()))], {}
    for key, value in settings.items():
        if key == "runs":
            value = {name: masked_settings(changes, also) for name, changes in value.items()}
        elif key.endswith("where"):
            value = {name: "…" if identifies(name, also) else each for name, each in value.items()}
        elif key == "derive":
            value = {name: masked(each, also) for name, each in value.items()}
        elif key == "sql":
            value = masked(value, also)
        elif isinstance(value, dict) and not key.endswith("columns"):
            value = masked_settings(value, also)
        shown[key] = value
    return shown


def described_settings(settings: Basic, keys: set[str] | None = None) -> dict[str, Any]:
    """Some keys, or those that the study changed: without folders, and without vessels if they are confidential."""
    kept: dict[str, Any] = {"exclude_defaults": True} if keys is None else {"include": keys}
    values = settings.with_sources(
        settings.model_dump(mode="json", fallback=lambda _: "a table", **kept), lambda path: Path(path).name
    )
    if not isinstance(settings, Records) or not settings.confidential:
        return values
    return masked_settings(values, hidden_names(settings.columns | settings.hauls_columns, settings.anonymize))


def anonymized(table: Table, also: Collection[str] = ()) -> pd.DataFrame:
    """The frame with identifying labels replaced by numbers that follow first year and catch, and never the names.

    A label that is made from an identifying column is identifying too.
    """
    frame, lineage = table.frame, table.history.lineage
    own = [part for name, header in table.headers.items() if identifies(name, also) for part in header.split(" + ")]

    def is_private(name: str, header: str) -> bool:
        words = {name, header, *header.split(" + ")}
        for behind, certain in [lineage[word] for word in words if word in lineage]:
            words |= behind if certain or name not in _KEYS else set()
        return any(identifies(word, [*also, *own]) for word in words)

    for name in [name for name, header in table.headers.items() if is_private(name, header)]:
        if isinstance(frame[name].dtype, pd.CategoricalDtype):
            traits = {
                column: how for column, how in (("year", "min"), ("catch", "sum"), ("effort", "sum")) if column in frame
            }
            ranked = frame.groupby(name, observed=True).agg(traits).sort_values(list(traits)).index
            names = [f"{name} {i:0{len(str(len(ranked)))}d}" for i in range(1, len(ranked) + 1)]
            frame = frame.assign(**{name: frame[name].cat.set_categories(list(ranked)).cat.rename_categories(names)})
    return frame


def shareable(strata: pd.DataFrame, records: pd.DataFrame) -> pd.DataFrame:
    """A table by year, zone and season with its figures blanked where under three vessels fished."""
    if "vessel" not in records:
        return strata
    names = [name for name in ("year", "zone", "season") if name in records]
    theirs, ours = (table[names].astype(object).map(labels.key) for table in (records, strata))
    vessels = theirs.assign(vessel=records["vessel"]).groupby(names, as_index=False)["vessel"].nunique()
    few = ~(ours.merge(vessels, how="left")["vessel"] >= MIN_VESSELS).to_numpy()
    return strata.assign(**{name: strata[name].mask(few) for name in ("catch", "effort", "estimate")})


def described(frame: pd.DataFrame) -> pd.DataFrame:
    """Each column's gaps, distinct values and middle half, none of which gives away a record."""
    sample = frame.iloc[:: len(frame) // 100_000 + 1]
    numbers = sample.select_dtypes("number").drop(columns=["lat", "lon"], errors="ignore")
    quartiles = numbers.quantile([0.25, 0.5, 0.75]).set_axis(["lower_quartile", "median", "upper_quartile"]).T
    levels = frame.select_dtypes("category").nunique()
    return (
        pd.DataFrame({"gaps": frame.isna().sum(), "levels": levels})
        .join(quartiles)
        .loc[frame.columns]
        .reset_index(names="column")
    )
