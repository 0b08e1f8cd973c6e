"""The one place where a column's meaning is guessed from its name. All other code asks for a role or a trait.

A role, such as vessel or depth, belongs to one column. A trait, such as describing place, may belong to many.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pandas as pd

from cpue_helpers.core.errors import InputError

from .reading import headers
from .reading.options import Kind

# Each role's kind, and its other names, the likeliest first.
ROLES: dict[str, tuple[Kind, tuple[str, ...]]] = {
    "year": ("year", ()),
    "month": ("month", ()),
    "quarter": ("auto", ("qtr",)),
    "season": ("label", ()),
    "catch": ("amount", ()),
    "effort": ("number", ()),
    "baited": ("number", ("baited_hooks", "hooks_baited", "hooks_with_bait", "baits_remaining", "bait_remaining")),
    "vessel": ("label", ("vessel_id", "vessel_name", "boat", "cfv", "ship")),
    "gear": ("label", ()),
    "species": ("label", ()),
    "haul": ("key", ("haul_id", "hauljoin", "haul_join_id", "haul_no", "haul_number", "tow", "tow_id")),
    "trip": ("key", ("trip_id", "trip_no", "trip_number", "trip_key", "trip_identifier")),
    "area": ("label", ("zone", "stratum", "region", "subarea", "ground", "rectangle")),
    "depth": ("number", ()),
    "lon": ("degrees", ("longitude", "long")),
    "lat": ("degrees", ("latitude",)),
    "x": ("number", ()),
    "y": ("number", ()),
}
# A column with one of these roles is read under the role's name. The other names of `area` each mean something more.
NAMING = ("quarter", "season", "baited", "vessel", "gear", "species", "haul", "trip", "depth", "lon", "lat")
# The other names of the columns of measured and aged fish, and of a haul's number of fish.
_LENGTHS = ("length", "fork_length", "total_length", "length_class", "len", "LngtClass", "LngtClas", "lngt")
OF_FISH = {
    "length": tuple(f"{name}{unit}" for name in _LENGTHS for unit in ("", "_cm", "_mm"))[1:],
    "age": ("age_years", "AgeRings"),
    "count": ("frequency", "freq", "n_fish", "number_at_length", "HLNoAtLngt", "CANoAtLngt", "NoAtALK"),
    "sex": ("sex_code", "SpeciesSex"),
    "raising": ("raising_factor", "SubFactor", "subsampling_factor", "subsample_factor", "expansion_factor"),
    "units": ("unit", "length_unit", "length_units"),
    "number": ("number_of_fish", "number_fish", "catch_number", "catch_numbers", "total_catch_numbers", "total_number"),
}
_PRIVATE_ROLES = ("vessel", "haul", "trip")
PERIODS = {"month": 12, "quarter": 4, "hour": 24, "doy": 366, "day_of_year": 366, "week": 53}

_POSITION = "lon|long|longitude|lat|latitude|x|y|easting|northing"
_AXIS = r"(.*([\W_]|start|end|shoot|haul|mid|dec))?({})(([\W_\d]|d?d).*)?"
_WORD = r"(.*[_ .])?({})([_ .].*)?"
# Matched against the whole name.
_TRAITS = {
    "position": _WORD.format(_POSITION),
    "longitude": _AXIS.format("lon|long|longitude|lng"),
    "latitude": _AXIS.format("lat|latitude"),
    "place": _WORD.format(
        f"{_POSITION}|.?dep(th)?|bathymetry|substrate|sediment|habitat|(sub)?area|zone|stratum|region|ground|rectangle"
        "|square|cell|block|station|site"
    ),
    "fishing": _WORD.format(
        "vessel|boat|ship|cfv|skipper|captain|crew|fleet|flag|gear|mesh|hooks?|bait|net|target|power|tonnage|effort"
        "|duration|speed|month|season|quarter|week|day|doy|julian|hour|time|moon"
    ),
    "person": r"(vessel|boat|ship|skipper|captain|master|owner|fisher|licen[cs]e|permit|call.?sign|cfv|cfr|imo|mmsi"
    r"|navire|bateau|buque|barco|navio|schiff|schip|fart[øo]y)s?.?(id|key|name|no|nr|num|number|code)?",
    "effort": r"(.*[^a-z])?(effort|eff|hours|hrs|duration|h?hooks|skates|pots|traps|swept)([^a-z].*)?",
    "rate": r".*(pue|(?<!b)rate|densit|(?<![a-z])per(?![a-z])|/).*",
    "series": r"(fleet|series|survey|source|name|gear|index)s?.?(id|no|name|number|code)?",
    "species": r"(?!.*target)(.*(species|spec.?code|spp|taxon|common.?name|scientific|latin|aphia|genus|esp[eè]ce"
    r"|especie).*|sp|art|fao)",
    "part of a haul": "(catch.?)?sex|species|length|age|stage|maturity|category",
}
_OF_HEADER = {"person", "longitude", "latitude", "rate"}  # A column keeps these when it is given another name.
_AREA_UNITS = re.compile(r"km2|km²|km\^2|sq.?km|km.?sq|nm2|nmi2|m2|ha|hectares?")
_SIZE_WORDS = re.compile(r"(cell)?(size|area|surface|extent|weight|wt)")
# The measures of an estimate's error, each with the words of a header that name it.
_MEASURES = {
    "variance": re.compile(r"\b(var|vi|varian(ce|z|za|cia|tie)s?|(se|sd|cv|sigma)(2|²| 2| ?sq|r? ?squared))\b"),
    "standard error": re.compile(r"\b(sei?|sd|std ?(err(or)?|dev)?|s [ed]|standard (error|deviation)|sqrt)\b"),
    "CV": re.compile(r"\b(cv|rse|pse|coefficient of variation)\b"),
}
_ERRORS = ("se_beta", "var_beta", "se_log_sigma", "var_log_sigma", "survey_variance")
_VARIANCES = ("var", "variance", "sampling_variance", "sampling_var", "error_variance", "vi")


@lru_cache(maxsize=10_000)
def traits_of(name: str) -> frozenset[str]:
    found = {trait for trait, pattern in _TRAITS.items() if re.fullmatch(pattern, name, re.IGNORECASE)}
    open_names = [each for role, (_, others) in ROLES.items() if role not in _PRIVATE_ROLES for each in (role, *others)]
    is_open = any(headers.matches(each, [name]) for each in ["date", *open_names])
    return frozenset(found | {"open"} if is_open else found)


@dataclass(frozen=True)
class Roles:
    """The column that has each role, and each column's traits. One that is `open` tells of no vessel or person."""

    columns: Mapping[str, str] = field(default_factory=dict)
    traits: Mapping[str, frozenset[str]] = field(default_factory=dict)

    def has(self, name: str, *traits: str) -> bool:
        """Whether a column has any of these traits."""
        return bool(self.traits.get(name, frozenset()) & set(traits))

    def having(self, *traits: str) -> list[str]:
        return [name for name in self.traits if self.has(name, *traits)]

    def role_of(self, name: str) -> str:
        return next((role for role, column in self.columns.items() if column == name), "")

    @property
    def position(self) -> tuple[str, ...]:
        """The columns of east and north, or none."""
        pairs = [pair for pair in (("lon", "lat"), ("x", "y")) if set(pair) <= set(self.columns)]
        return tuple(self.columns[role] for role in pairs[0]) if pairs else ()

    def in_degrees(self, frame: pd.DataFrame, first: str, second: str) -> tuple[str, str] | None:
        """Two columns as longitude and latitude, if they are said to be and their values agree."""
        for lon, lat in ((first, second), (second, first)):
            if self.has(lon, "longitude") and self.has(lat, "latitude"):
                return (lon, lat) if could_be_degrees(frame[lon], frame[lat]) else None
        return None

    def renamed(self, sources: Mapping[str, str]) -> "Roles":
        """For a frame that has some of these columns under other names: new name, old name."""
        new = {old: name for name, old in reversed(list(sources.items()))}
        traits = {name: own for name, own in self.traits.items() if name not in new}
        traits |= {name: self.traits.get(old, frozenset()) for name, old in sources.items()}
        return Roles({role: new.get(old, old) for role, old in self.columns.items()}, traits)


def could_be_degrees(lon: pd.Series, lat: pd.Series) -> bool:
    return bool(lon.min() >= -360 and lon.max() <= 360 and lat.min() >= -90 and lat.max() <= 90)


def candidates(role: str, names: Iterable[object]) -> list[str]:
    """The names that could have a role, the likeliest first."""
    texts = [name for name in names if isinstance(name, str)]
    fitting = (headers.matches(each, texts) for each in (role, *ROLES[role][1]))
    return list(dict.fromkeys(texts[found[0]] for found in fitting if len(found) == 1))


def guess(
    frame: pd.DataFrame, origins: Mapping[str, str], none: Collection[str] = (), used: Collection[str] = ()
) -> Roles:
    """`origins` has the headers of renamed columns, and `none` the roles that the user says no column has.

    Of several columns that could have a role, one that an analysis has `used` comes first.
    """
    columns = {}
    for role in [role for role in ROLES if role not in none]:
        fitting = [name for name in candidates(role, frame) if role not in ("x", "y") or _is_position(frame[name])]
        if fitting:
            columns[role] = next((name for name in fitting if name in used), fitting[0])
    traits = {name: traits_of(name) for name in frame if isinstance(name, str)}
    for name in traits.keys() & origins.keys():
        traits[name] |= _OF_HEADER & set().union(*map(traits_of, origins[name].split(" + ")))
    for role, name in columns.items():
        traits[name] |= traits_of(role)
    return Roles(columns, traits)


def by_role(frame: pd.DataFrame, origins: Mapping[str, str]) -> pd.DataFrame:
    """The year, catch and vessel of a table, as far as it has them."""
    frame = frame.loc[:, ~frame.columns.duplicated()]
    found = guess(frame, origins).columns
    return pd.DataFrame(
        {role: frame[found[role]].array for role in ("year", "catch", "vessel") if role in found}, frame.index
    )


def _is_position(values: pd.Series) -> bool:
    """R's write.csv saves row numbers without a header, and read.csv then calls them X."""
    if not pd.api.types.is_numeric_dtype(values):
        return False
    found = values.iloc[:10_000].dropna().astype(float)
    if len(found) < 3 or not found.is_unique or (found % 1).any() or found.min() < 0:
        return True
    unbroken = np.ptp(found) == len(found) - 1
    return not ((unbroken and found.min() <= 1) or (len(found) >= 20 and (unbroken or found.is_monotonic_increasing)))


def size_columns(names: Iterable[str]) -> list[str]:
    """The headers that may hold sizes, the likeliest first: `size`, then one with a unit of area, then the rest."""

    def rank(header: str) -> int:
        words = _words(header)
        if words == ["size"]:
            return 0
        if any(_AREA_UNITS.fullmatch(word) for word in words):
            return 1
        is_code = bool({"code", "id", "no", "number", "name"} & set(words))
        return 2 if any(_SIZE_WORDS.fullmatch(word) for word in words) and not is_code else 3

    return sorted((header for header in names if rank(header) < 3), key=rank)


def _words(header: str) -> list[str]:
    return re.findall(r"[^\W_]+(?:\^2)?", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(header)).casefold())


def _measure(header: str) -> str:
    """Which measure of error a header names: a variance, a standard error or a CV; or nothing, if that is unclear."""
    text = " ".join(_words(header)).replace("^", "")
    if _MEASURES["variance"].search(text):
        rest = _MEASURES["variance"].sub("", text)
        return "" if _MEASURES["standard error"].search(rest) else "variance"
    return next((measure for measure, words in _MEASURES.items() if words.search(text)), "")


def refuse_other_measures(columns: Mapping[str, object], names: Iterable[str] = _ERRORS) -> None:
    """Refuse `columns` that take one measure of error for another. A CV may stand for the error of a log."""
    for name in names:
        header = columns.get(name)
        if not isinstance(header, str):
            continue
        meant, found = _measure(name), _measure(header)
        if found in ("", meant) or ("variance" not in (meant, found) and name != "se_beta"):
            continue
        estimate, advice = name.partition("_")[2], f"Convert it to a {meant} in a query"
        if estimate in ("beta", "log_sigma") and found != "CV":
            advice = f"Give it as `columns: {{{'var' if found == 'variance' else 'se'}_{estimate}: {header}}}`"
        raise InputError(
            f"{name} is a {meant}, but the header {header!r} says that it holds a {found}. {advice}; or, if the header "
            "is wrong, rename it."
        )


def variance_names(estimate: str, is_alone: bool) -> tuple[str, ...]:
    """The likely headers of an estimate's variance. A bare one will do if no other estimate could own it."""
    named = [name for word in _VARIANCES for name in (f"{word}_{estimate}", f"{estimate}_{word}")]
    return (*named, *(_VARIANCES if is_alone else ()))
