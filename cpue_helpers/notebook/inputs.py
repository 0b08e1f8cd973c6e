"""The columns that each notebook asks the reader for."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from functools import partial
from typing import Any

import pandas as pd

from .. import limits
from ..errors import InputError, listing
from ..preparing import geometry, sql
from ..preparing.targeting import HAUL
from ..preparing.tuning import read_tuning
from ..reading import Column, headers
from ..reading.columns import headers_of
from ..reading.options import Kind
from ..standardization import terms
from ..structural import series
from .page import Page
from .privacy import VESSEL_HEADERS

YEAR, CATCH = Column("year", "year"), Column("catch", "amount")
EFFORT = Column("effort", positive=True)
_LAT, _LON = (
    Column("lat", "degrees", aliases=("latitude", "y")),
    Column("lon", "degrees", aliases=("longitude", "long", "x")),
)
_VESSEL = Column("vessel", "label", "extra", aliases=VESSEL_HEADERS)
_CONTEXT = [Column("month", "month", "extra"), _VESSEL, Column("area", "label", "extra", aliases=("zone", "stratum"))]
_CONTEXT += [replace(_LAT, need="extra"), replace(_LON, need="extra")]
_CONTEXT += [Column("gear", "label", "extra"), Column("depth", need="extra")]
_LABELS = ("group", "species", "gear")


def _variable(name: str, kind: str) -> Column:
    """A variable of the user's choice. The names that the suite knows keep their own kinds."""
    if name.casefold() in ("year", "month"):
        return Column(name.casefold(), "year" if name.casefold() == "year" else "month")
    if kind == "label" or (kind == "auto" and name == "vessel"):
        return Column(name, "label", levels=limits.LEVELS)
    if kind == "auto":
        return Column(name, "auto", levels=limits.LEVELS)
    return Column(name, "degrees" if name in ("lat", "lon") else "number")


def _unique(roles: list[Column]) -> list[Column]:
    return [role for i, role in enumerate(roles) if role.name not in [earlier.name for earlier in roles[:i]]]


def _with_effort(frame: pd.DataFrame) -> pd.DataFrame:
    """Effort of one where there is none, for the figures. The methods still know that it was not read."""
    return frame if "effort" in frame else frame.assign(effort=1.0)


def _check_names(page: Page, roles: list[Column], parameter: str) -> None:
    """A misspelt name under `columns` would otherwise be ignored without a word."""
    options, names = page.options(parameter), [role.name for role in roles]
    derived = sql.words(" ".join(getattr(page.settings, "derive", {}).values()))
    for name in set(options["columns"]) - {"date", "month", "haul", "species", *names, *options["where"], *derived}:
        if near := [meant for meant in names if meant not in options["columns"] and _is_slip(name, meant)]:
            key = "columns" if parameter == "data" else f"{parameter}_columns"
            raise InputError(f"`{key}` names {name!r}, which nothing uses. Did you mean {near[0]!r}?")


def _is_slip(typed: str, meant: str) -> bool:
    return SequenceMatcher(None, typed.casefold(), meant).ratio() > 0.8


def _read(page: Page, roles: list[Column], parameter: str = "data", gaps: bool = False, **more: Any) -> pd.DataFrame:
    _check_names(page, roles, parameter)
    return page.read(parameter, _unique(roles), gaps, **more)


def logbook(page: Page, model: Sequence[str] | None = None) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """Notebook 01's records, and its areas, grid or knots by name. A `model` with other columns has them read again."""
    settings = page.settings
    parsed = terms.parse(settings.terms if model is None else model) + terms.parse(settings.encounter_terms or ())
    variables = [_variable(*pair) for pair in terms.variables(parsed).items()]
    roles = [YEAR, CATCH, replace(EFFORT, need="optional"), *variables]
    roles += [Column(settings.weights, "amount", positive=True)] if settings.weights else []
    roles += [Column("quarter", "auto", "extra", aliases=("qtr",))] if settings.step == "quarter" else []
    reading = {
        name: value for name, value in settings if name not in ("terms", "family", "runs", *settings.model_options())
    }
    if page.logbook is None or page.logbook[0] != roles or not _is_same(page.logbook[1], reading):
        every = [*roles, *_CONTEXT]
        frame = _with_effort(_read(page, every, gaps=True, adapt=partial(_with_practices, every, settings.columns)))
        # Columns called x and y stand in for the position, but nothing says that they are degrees.
        frame.attrs["plain_axes"] = (
            frame.attrs["origins"].get("lon", "").casefold() == "x" and "lon" not in settings.columns
        )
        tables = {name: _cells(page, name, variables) for name in ("areas", "grid") if page.has(name)}
        tables |= {"knots": _knots(page, parsed)} if page.has("knots") else {}
        page.logbook = (roles, reading, frame, tables)
    return page.logbook[2:]


def _is_same(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """A run shares the base's own objects for the keys that it does not change."""
    plain = (str, int, float, list, dict, type(None))
    return one.keys() == other.keys() and all(
        one[name] is other[name]
        or (isinstance(one[name], plain) and isinstance(other[name], plain) and one[name] == other[name])
        for name in one
    )


def _knots(page: Page, model: list[terms.Term]) -> pd.DataFrame:
    """Its columns have the names of the field's variables, their headers in the logbook, or x and y."""
    names = next((term.variables for term in model if term.is_field), ("x", "y"))
    plain = "yx" if geometry.is_latitude(names[0]) else "xy"
    roles, known = [], {role.name: role.aliases for role in (_LON, _LAT)}
    for name, letter in zip(names, plain):
        aliases = (*headers_of(page.settings.columns, name)[:1], *known.get(name, ()), letter)
        roles.append(replace(_variable(name, "number"), aliases=aliases))
    return page.read("knots", roles)


def _with_practices(
    roles: list[Column], mapped: dict[str, Any], _: Callable[[str], bool], present: list[str]
) -> list[Column]:
    """Also the other columns that the checks can try as terms, such as skipper or mesh."""
    from ..standardization.checks.context import practices  # Here, so that other notebooks need not load the engine.

    used = [*(role.name for role in roles), *(header for name in mapped for header in headers_of(mapped, name))]
    others = [name for name in present if not any(headers.matches(each, [name]) for each in used)]
    return _unique([*roles, *(Column(name, "auto", "extra") for name in practices([*mapped, *others]))])


def _cells(page: Page, parameter: str, variables: list[Column]) -> pd.DataFrame:
    """An areas table or grid, with every column that may hold its sizes.

    It may use the logbook's headers for the variables, without their being named again.
    """
    from ..standardization.cells import size_columns  # Here, so that other notebooks need not load the engine.

    names = [role.name for role in variables]
    mapped = {
        name: header for name, header in page.settings.columns.items() if name in names and isinstance(header, str)
    }
    own = page.options(parameter)["columns"]

    def adapt(_: Callable[[str], bool], present: list[str]) -> list[Column]:
        taken = [present[i] for name in names for i in headers.matches((mapped | own).get(name) or name, present)]
        sizes = ["size"] if "size" in own else [header for header in size_columns(present) if header not in taken]
        roles = [replace(role, aliases=(mapped.get(role.name, role.name),)) for role in variables]
        roles += [YEAR, *(Column(header, "number" if header == "size" else "auto") for header in sizes)]
        return _unique([replace(role, need="optional", gaps=True) for role in roles])

    return page.read(parameter, adapt(bool, [*mapped.values(), "size", "area", "km2"]), adapt=adapt)


def trips(page: Page) -> tuple[pd.DataFrame, list[str]]:
    """Notebook 02's records, and the columns to group them by."""
    groups = [_variable(name, "label") for name in page.settings.by]
    return _with_effort(_read(page, [CATCH, replace(EFFORT, need="optional"), *groups, _VESSEL], gaps=True)), [
        role.name for role in groups
    ]


def _series_roles(labels: tuple[str, ...]) -> list[Column]:
    extra = [Column(name, "label", "extra") for name in dict.fromkeys(labels) if name not in series.COLUMNS]
    return [
        Column("stock", "label", "optional"),
        Column("role", "label"),
        Column("survey_variance", need="optional", gaps=True),
        *extra,
    ]


def long_series(page: Page, parameter: str) -> pd.DataFrame:
    """A table that gives each series' stock and role itself."""
    options = page.options(parameter)
    labels = tuple(name for name in (*_LABELS, *options["columns"]) if name != "survey_variance")
    table = read_tuning(getattr(page.settings, parameter), roles=_series_roles(labels), **options)
    if "role" not in table.frame:
        raise InputError(
            f"{table.name} holds the series {listing(table.frame['fleet'].unique(), 20)}. "
            "Say under `stocks` which are `surveys` and which are `fleets`."
        )
    page.account(table)
    return table.frame


def tuning(page: Page) -> pd.DataFrame:
    """Notebook 03's series: from each entry of `stocks`, or else from `data`."""
    settings, tables = page.settings, []
    for stock in settings.stocks:
        source = stock if stock.data else settings
        table = read_tuning(
            source.data, columns=source.columns | stock.columns, where=source.where | stock.where, read=source.read
        )
        page.account(table)
        known = {"survey_variance": stock.survey_variance} if stock.survey_variance else {}
        tables.append(
            series.assign_roles(table.frame, stock.name, stock.surveys, stock.fleets, stock.all_labels | known)
        )
        if unused := sorted(set(table.frame["fleet"].map(str.casefold)) - set(tables[-1]["fleet"].map(str.casefold))):
            spelt = {name.casefold(): name for name in table.frame["fleet"].unique()}
            page.say(
                f"Stock {stock.name} uses {len(tables[-1]):,} of these values. "
                f"Its entry does not list {listing((spelt[name] for name in unused), 20)}."
            )
    return (
        pd.concat([table.astype({"fleet": object}) for table in tables], ignore_index=True)
        if tables
        else long_series(page, "data")
    )


def estimates(page: Page) -> pd.DataFrame:
    """Notebook 04's table of separate estimates."""
    numbers = [Column(name, need="optional", gaps=True) for name in ("beta", "se_beta", "log_sigma", "se_log_sigma")]
    groups = [Column(name, "label", gaps=True) for name in page.settings.by]
    names = [Column(name, "label", "optional", gaps=True) for name in ("accepted", "stock", "fleet", "age", "flag")]
    return _read(page, [*numbers, *groups, *names])


def species_catches(page: Page) -> pd.DataFrame:
    """Notebook 05's catches: a column for each species, or a row."""
    catches = [Column(name, "amount", catch=True) for name in page.settings.catches]
    return _read(page, [YEAR, EFFORT, *(catches or [Column("species", "label"), CATCH])], gaps=True)


def zone_catches(page: Page) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Notebook 06's records and areas. Rows without effort are kept, as they may mark suppressed cells."""
    place = [_LAT, _LON] if page.settings.cell_size else [Column("zone", "label")]
    optional = [
        Column("season", "label", "optional"),
        Column("gear", "label", "optional", gaps=not page.settings.standard_gear),
        _VESSEL,
    ]
    frame = _read(page, [YEAR, CATCH, Column("effort"), *place, *optional], gaps=True)
    if not page.settings.cell_size:
        return frame, _read(page, [Column("zone", "label"), Column("area", gaps=True, aliases=("size",))], "areas")
    zone, areas = geometry.cell_zones(frame, page.settings.cell_size)
    areas = areas[areas["zone"].isin(zone[frame["effort"] > 0])]
    page.say(
        f"Fishing is recorded in {len(areas):,} cells of {page.settings.cell_size:g} degrees. "
        "Their areas are in square kilometres, land included."
    )
    return frame.assign(zone=zone), areas


def pairs(page: Page) -> pd.DataFrame:
    """Notebook 06's paired fishing."""
    return _read(page, [Column("pair", "label"), Column("gear", "label"), CATCH, EFFORT], "paired")


def _haul_roles(has: Callable[[str], bool], _: list[str]) -> list[Column]:
    """With effort, or else the columns of the first way to the area swept that the table has. No other is read."""
    ways = [("distance",), geometry.POSITIONS, ("hours", *geometry.MOTION[: 4 if has("current_speed") else 1])]
    names = ["effort"]
    if not has("effort"):
        names += ["width", *next((way for way in ways if all(map(has, way))), ways[-1])]
    kinds: dict[str, Kind] = {"effort": "number", **dict.fromkeys(geometry.POSITIONS, "degrees")}
    swept = [Column(name, kinds.get(name, "amount"), "optional", gaps=True) for name in names]
    return [CATCH, YEAR, Column("stratum", "label"), *swept, _VESSEL, replace(HAUL, need="extra")]


def survey(page: Page) -> tuple[pd.DataFrame, pd.DataFrame, None]:
    """Notebook 07's hauls and strata. Any haul list is already applied, so the third is always None."""
    every = _haul_roles(lambda name: name == "distance", []) + [Column(name, need="extra") for name in geometry.SWEPT]
    frame = _read(page, every, gaps=True, adapt=_haul_roles)
    strata = [
        Column("stratum", "label"),
        Column("area", gaps=True, aliases=("size",)),
        Column("units", need="optional", gaps=True),
    ]
    return frame, _read(page, strata, "strata"), None


def indices(page: Page) -> dict[str, object]:
    """Notebook 08's index, prior, and any survey and covariance, under the names that `depletion` takes."""
    roles = [YEAR, Column("index", "amount", gaps=True, aliases=("total",)), Column("flag", "label", "extra")]
    roles += [Column(name, "amount", "optional", gaps=True) for name in ("se_log", "cv", "creep_factor")]
    roles += [Column(name, need="extra") for name in ("se", "lower", "upper", "share_of_area")]
    roles += [Column(f"common_{name}", need="extra") for name in ("total", "se_log", "share")]
    roles += [Column("season", "label", "extra"), Column("time", need="extra")]
    found: dict[str, object] = {"index": _read(page, roles), "prior": page.settings.prior}
    if page.has("survey"):
        found["survey"] = _read(page, roles, "survey")
    if page.has("covariance"):
        found["covariance"] = (table := page.read("covariance")).set_index("time" if "time" in table else "year")
    if page.has("prior"):
        numbers = [Column(name) for name in ("k", "mu", "se_mu", "tau2")]
        found["prior"] = page.read(
            "prior",
            [
                *(Column(name, "label") for name in ("group", "parameter", "method")),
                *numbers,
                Column("flag", "label", "extra"),
            ],
        )
    if found["prior"] is None:
        raise InputError(
            "`prior` is required: cod, flatfish, gadiformes, {mean: ..., sd: ...}, or a priors.csv from notebook 04."
        )
    return found
