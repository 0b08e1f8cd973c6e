"""Reading the tables of measured and aged fish, and finding each fish's haul."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core import labels, limits
from cpue_helpers.core.errors import InputError, listing
from cpue_helpers.core.tables import LeftOut, row_numbers
from cpue_helpers.data import roles
from cpue_helpers.data.preparing.recipe import table_keys
from cpue_helpers.data.reading import Column, headers
from cpue_helpers.data.selection import Selection

HAUL = Column("haul", "key", "extra")
_MISSING_CODES = (99, 999, 9999, 99999)
_MAYBE_COUNT = re.compile(r"n|nb|no|nos|nr|num|numbers?|qty|quantity|measured|antall?|anzahl|nombre|n[uú]mero", re.I)
_SEXES = {
    "female": ("f", "female", "females", "femelle", "hembra", "♀"),
    "male": ("m", "male", "males", "mâle", "macho", "♂"),
}
_UNSEXED = re.compile(r"|-?\d+|[uinjx]|n\W?[dsa]\W?|(un|ind|not|juv|imm|comb|both|mixed|all).*")
UNSEXED = "unsexed"


def read(call: Any, parameter: str, records: Selection) -> Selection:
    """The table `lengths` or `ages` of a call. Its year and haul may have the headers that the `records` have."""

    def optional(name: str, kind: Any, *others: str) -> Column:
        aliases = (*others, *roles.OF_FISH.get(name, ()))
        return Column(name, kind, "optional", gaps=True, aliases=aliases, by_role=False)

    columns = [
        optional("year", "year", records.header("year")),
        optional("haul", "key", records.header("haul"), *roles.ROLES["haul"][1]),
        Column("length", gaps=True, aliases=roles.OF_FISH["length"]),
        optional("count", "number"),
        optional("sex", "label"),
        optional("units", "label"),
        optional("raising", "number")
        if parameter == "lengths"
        else Column("age", "label", gaps=True, aliases=roles.OF_FISH["age"]),
        *(optional(name, "label", records.header(name)) for name in call.settings.key_columns),
    ]
    table: Selection = call.table(parameter, columns)
    _refuse_several_species(table, parameter)
    likely = [name for name in table.frame if _MAYBE_COUNT.fullmatch(str(name))]
    if likely and "count" not in table.frame and "count" not in table.origin.recipe.columns:
        raise InputError(
            f"{table.origin.name} has a column {likely[0]!r}, which may be the number of fish in each row. If so, "
            f"set `{parameter}_columns: {{count: {likely[0]}}}`. If each row is one fish, set `count: null` there."
        )
    if parameter == "lengths" and "raising" not in table.frame:
        _refuse_part_of_sample(table, table_keys(call.settings, parameter).where)
    return table


def _refuse_several_species(table: Selection, parameter: str) -> None:
    names = table.roles.having("species")
    spellings = [*names, *map(table.header, names)]
    if not any(headers.matches(key, spellings) for key in table.origin.recipe.where):
        for name in (name for name in names if table.frame[name].nunique() > 1):
            found = list(map(labels.tidy, table.frame[name].dropna().unique()))
            raise InputError(
                f"{table.origin.name} holds several species: {listing(found)}. Choose that of the catch, as in "
                f"`{parameter}_where: {{{table.header(name)}: {found[0]}}}`."
            )


def _refuse_part_of_sample(table: Selection, where: dict[str, Any]) -> None:
    """The fish that `where` kept would be raised to the whole catch."""
    own = [spelling for name in ("sex", "length") for spelling in (name, table.header(name))]
    for key in (key for key in where if headers.matches(key, own)):
        if any(entry.cause == f"another {key} is selected" for entry in table.origin.left_out):
            raise InputError(
                f"`lengths_where` selects fish by {key}, so those that remain would be raised to the whole catch. "
                "Remove that condition: the results give each sex and length. List any code for a missing value "
                "under `lengths_read: {missing: [...]}`."
            )


def haul_positions(table: Selection, records: Selection, hauls: pd.DataFrame, parameter: str) -> np.ndarray:
    """Each row's position among the `hauls`, or -1. Ids may restart each year, and by vessel or stratum."""
    fish = table.frame
    if "haul" not in fish or "haul" not in hauls:
        if parameter == "ages" and "year" in fish:
            return np.full(len(fish), -1)
        name, key = (table.origin.name, f"{parameter}_columns") if "haul" in hauls else (records.origin.name, "columns")
        raise InputError(
            f"{name} has no column `haul`, so the fish cannot be matched with their hauls. Name its header, as in "
            f"`{key}: {{haul: ...}}`."
        )
    pairs = [(name, name) for name in ("year", "haul") if name in fish]
    further = [(records.roles.columns.get("vessel"), table.roles.columns.get("vessel"))]
    further += [(name, next(iter(roles.candidates("area", fish)), None)) for name in hauls.filter(["stratum"])]
    further = [(own, other) for own, other in further if own in hauls and other in fish]
    for own, other in further[:1] if records.roles.columns.get("vessel") in hauls else ():
        (of_hauls, of_fish), _ = shared_codes([hauls[own], fish[other]])
        if min(of_hauls.min(), of_fish.min()) >= 0 and np.isin(of_hauls, of_fish).mean() > 0.5:
            pairs.append(further.pop(0))  # type: ignore[arg-type]  # Another ship's haul may have the same number.
    # A haul that was left out still has its id, so its fish must not pass to another with that id.
    listed = pd.concat([hauls, records.frame.drop(hauls.index).loc[lambda rows: rows.index.isin(_lost(records))]])
    while True:
        ids, wanted = _ids(listed, fish, pairs)
        is_repeated = pd.Index(ids).duplicated(keep=False) & (ids >= 0)
        if not (is_repeated[: len(hauls)] & np.isin(ids[: len(hauls)], wanted)).any():
            break
        if not further:
            raise InputError(
                f"Several hauls have the same {' and '.join(own for own, _ in pairs)} "
                f"({row_numbers(records.labels_of(listed.index[is_repeated]))} of {records.origin.name}), so the fish "
                f"of {table.origin.name} cannot be matched with them. Give both tables a year and a whole id, as in "
                "`columns: {haul: [ship, haul]}`."
            )
        pairs.append(further.pop(0))  # type: ignore[arg-type]
    usable = np.flatnonzero((ids >= 0)[: len(hauls)] & ~is_repeated[: len(hauls)])
    return np.append(usable, -1)[pd.Index(ids[usable]).get_indexer(pd.Index(wanted))]


def _lost(records: Selection) -> list[Any]:
    return [row for entry in records.lost for row in entry.rows]


def _ids(hauls: pd.DataFrame, fish: pd.DataFrame, pairs: Sequence[tuple[str, str]]) -> tuple[np.ndarray, np.ndarray]:
    """A number for each haul and each fish that is the same where their labels are; or -1, for a missing label."""
    ids, is_missing = np.zeros(len(hauls) + len(fish), np.int64), np.zeros(len(hauls) + len(fish), bool)
    for own, other in pairs:
        codes, levels = shared_codes([hauls[own], fish[other]])
        code = np.concatenate(codes)
        ids, is_missing = ids * len(levels) + code, is_missing | (code < 0)
    ids[is_missing] = -1
    return ids[: len(hauls)], ids[len(hauls) :]


def shared_codes(columns: Sequence[pd.Series]) -> tuple[list[np.ndarray], list[str]]:
    """Codes that are the same for one label in any of some columns, or -1 for none; and the labels as first written."""
    known: dict[str, tuple[int, str]] = {}
    found = []
    for column in columns:
        codes, levels = pd.factorize(column)
        texts = list(map(str, levels.tolist()))
        keys = (text if text.isascii() and text.lstrip("-").isdigit() else labels.key(text) for text in texts)
        at = [known.setdefault(key, (len(known), text))[0] for key, text in zip(keys, texts)]
        found.append(np.array([*at, -1], np.int32)[codes])
    return found, [label for _, label in known.values()]


def usable(
    table: Selection, haul: np.ndarray, years: np.ndarray, parameter: str, is_selected: bool
) -> tuple[pd.DataFrame, pd.Series]:
    """The rows that can be used, with their `haul`; and the number of fish in the others, by year.

    `years` are those of the hauls. If that table `is_selected` by `where`, the fish of other hauls are no surprise.
    A negative length or age is a code for a missing one.
    """
    given = table.frame
    frame = given.filter(["length", "count", "raising"]).assign(haul=haul)
    frame["year"] = given["year"] if "year" in given else np.append(years, np.nan)[haul]
    frame["count"] = frame.get("count", 1.0)
    faults = [("its year has no hauls", frame["year"].notna() & ~frame["year"].isin(np.unique(years)), True)]
    if parameter == "lengths":
        faults.append(("its haul is not among those that were used", frame["haul"] < 0, is_selected))
    else:
        frame["age"], frame["is_plus"] = _ages(table)
        faults += [("year is missing", frame["year"].isna(), False), ("age is missing", frame["age"].isna(), True)]
    faults.append(("length is missing", ~_is_length(frame["length"]), False))
    kept = np.ones(len(frame), bool)
    for cause, faulty, is_usual in faults:
        if (rows := faulty.to_numpy() & kept).any():
            table.lost.append(LeftOut(cause, frame.index[rows], is_usual))
            kept &= ~rows
    lost, frame = frame[~kept], frame[kept] if not kept.all() else frame
    _refuse(table, frame, ~(frame["count"] >= 0), "The count is missing or negative", "Give the number of fish.")
    frame = frame[frame["count"] > 0] if (frame["count"] == 0).any() else frame
    if frame.empty:
        raise InputError(
            f"No fish of {table.origin.name} can be used. {' '.join(map(str, table.lost))} Check "
            f"`{parameter}_columns`, and that both tables spell the hauls' ids alike."
        )
    if "raising" in frame:
        advice = "Give the factor, which is 1 where the whole catch was measured."
        _refuse(table, frame, ~(frame["raising"] > 0), "The raising factor is missing or not positive", advice)
    for name in frame.filter(["length", "age"]):
        is_code = frame[name].isin(_MISSING_CODES)
        is_code &= frame[name] > 1.5 * frame[name][~is_code].max()
        advice = f"If it is a code for a missing value, list it under `{parameter}_read: {{missing: [...]}}`."
        _refuse(table, frame, is_code, f"The {name} is {frame[name].max():g}, far above all others,", advice)
    return frame.astype({"year": int}), lost["count"].clip(lower=0).groupby(lost["year"]).sum()


def _refuse(table: Selection, frame: pd.DataFrame, faulty: pd.Series, fault: str, advice: str) -> None:
    if faulty.any():
        rows = row_numbers(table.labels_of(frame.index[faulty]))
        raise InputError(f"{table.origin.name}: {fault} in {rows}. {advice}")


def _is_length(length: pd.Series) -> pd.Series:
    """Zero is a class only if the next one follows it without a gap."""
    smallest = np.sort(length[length > 0].unique())[:2] if (length == 0).any() else np.zeros(0)
    return length >= 0 if len(smallest) == 2 and np.isclose(smallest[1], 2 * smallest[0]) else length > 0


def _ages(table: Selection) -> tuple[np.ndarray, np.ndarray]:
    """Each age, and whether it is written as a plus group, such as 10+."""
    codes, levels = pd.factorize(table.frame["age"])
    text = pd.Series([*map(labels.tidy, levels), "-1"])
    age = pd.to_numeric(text.str.strip("+ "), errors="coerce")
    advice = "Give whole years, and list any code for an unread age under `ages_read: {missing: [...]}`."
    is_wrong = pd.Series((age % 1 != 0).to_numpy()[codes], table.frame.index)
    _refuse(table, table.frame, is_wrong, "The age is not a whole number", advice)
    return age.where(age >= 0).to_numpy()[codes], text.str.contains("+", regex=False).to_numpy()[codes]


def sexes(measured: pd.Series, aged: pd.Series) -> tuple[np.ndarray, np.ndarray, dict[str, str]]:
    """The sex of each measured and each aged fish, as a position among some sexes, of which the last is unsexed.

    The sexes come with their labels in the table of lengths. Agencies differ on 1 and 2, so those stay as they are.
    """
    (own, other), written = shared_codes([measured, aged])
    keys = list(map(labels.key, written))
    numbered = ("0", "1") if "2" not in keys and {"0", "1"} <= set(keys) else ("1", "2")
    named = {spelling: name for name, spellings in _SEXES.items() for spelling in spellings}
    meant = np.array(
        [named.get(key, UNSEXED if key not in numbered and _UNSEXED.fullmatch(key) else key) for key in keys]
        + [UNSEXED]
    )
    found: dict[str, str] = {}
    for code in np.unique(own[own >= 0]):
        found.setdefault(str(meant[code]), labels.tidy(written[code]))
    unsexed = found.pop(UNSEXED, UNSEXED)
    limits.at_most(len(found), limits.SEXES, "codes of sex", "Check the column given as sex.")
    of_aged = set(meant[np.unique(other)]) - {UNSEXED}
    if found and of_aged and not of_aged & set(found):
        raise InputError(
            f"Sex is written as {listing(found.values())} among the lengths, and as {listing(sorted(of_aged))} among "
            "the ages. Recode one table in a query; or, for one key for both sexes, set `ages_columns: {sex: null}`."
        )
    found = dict(sorted(found.items())) | {UNSEXED: unsexed}
    at = np.array([list(found).index(each if each in found else UNSEXED) for each in meant], np.int8)
    return at[own], at[other], found
