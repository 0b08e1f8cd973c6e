"""Columns computed from others by SQL expressions."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from cpue_helpers.core.errors import InputError
from cpue_helpers.data.reading.columns import SheetColumns, headers_of, naming
from cpue_helpers.data.reading.options import TIMES, Column
from cpue_helpers.data.roles import NAMING

from . import sql
from .sources import Source, sheet_of


def _on_offer(source: Source) -> list[str]:
    spelt = [role for role in NAMING if len(source.found(role)) == 1]
    roles = [name for name in dict.fromkeys([*source.columns, "year", "month", *spelt]) if source.has(name)]
    return [*roles, *(header for header in source.headers if header.casefold() not in map(str.casefold, roles))]


def add(expressions: Mapping[str, str], sources: Sequence[Source]) -> None:
    """Give each expression to the tables that have all the columns that it uses. There may be catches and hauls."""
    offered = [_on_offer(source) for source in sources]
    own: list[dict[str, str]] = [{} for _ in sources]
    for name, expression in expressions.items():
        used = {word.casefold() for names in offered for word in sql.mentioned(expression, names)}
        able = [i for i, names in enumerate(offered) if used <= set(map(str.casefold, names))]
        if not able:
            raise InputError(f"`derive: {name}` uses columns of both the catches and the hauls. Join them in a query.")
        for i in able:
            own[i][name] = expression
            offered[i] = [*offered[i], name]
    for source, assigned in zip(sources, own):
        if assigned:
            _derive(assigned, source)


def _derive(expressions: dict[str, str], source: Source) -> None:
    offered = _on_offer(source)
    used = sql.mentioned("\n".join(expressions.values()), offered)
    made = {name for name in used if name in ("year", "month") or len(headers_of(source.columns, name)) > 1}
    plain = {name: headers_of(source.columns, name)[0] for name in used if name not in made}
    typed, doubts = source.typed(dict.fromkeys(plain.values()))
    frame = typed[list(plain.values())].set_axis(list(plain), axis="columns")
    for name in made:
        frame[name] = source.read(Column(name, TIMES.get(name, "label")), name == "month")
    for name in {"lat", "lon"} & set(plain):  # Under these names, 10S and 170E are numbers.
        if frame[name].dtype.kind not in "fiu":
            with suppress(InputError):  # Degrees and minutes stay text, for the expression to take apart.
                frame[name] = source.read(Column(name, "degrees"), aside=[])
    if "catch" in plain and source.parts[0].options.blank_catch == "zero":
        frame["catch"] = source.read(Column("catch"))
    with naming(source.name):
        derived = sql.derive(expressions, frame, source.written, [*offered, *expressions], doubts)
    lineage = source.history.lineage
    for name, expression in expressions.items():
        source.history.sql.append((name, expression, sql.labelling(expression, frame)))
        words = sql.mentioned(expression, [*offered, *expressions])
        behind = {each for word in words for each in (word, *headers_of(source.columns, word))}
        known = [lineage[each] for each in behind if each in lineage]
        lineage[name] = behind.union(*(names for names, _ in known)), all(certain for _, certain in known)
    # A derived name stands for itself, even if `columns` gave it a header to start from.
    columns = {name: header for name, header in source.columns.items() if name not in expressions}
    source.derived = SheetColumns(source.name, sheet_of(derived, "SQL"), columns, source.parts[0].options)
    for part in source.parts:
        part.origins = {name: header for name, header in part.origins.items() if not source.derived.has(name)}
