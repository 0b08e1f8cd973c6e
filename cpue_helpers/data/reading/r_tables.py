"""Finding the table among an R file's objects."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from cpue_helpers.core.errors import InputError, listing

from . import flr, headers, r_columns, r_objects
from .options import ReadOptions
from .r_objects import RValue
from .sheet import Sheet, fittest, named, typed_sheet

_AT_TOP, _IN_LIST, _IN_MODEL = range(3)
_DEEPEST = 10  # lists within lists


@dataclass(frozen=True)
class _Found:
    value: RValue
    place: int

    @property
    def headers(self) -> Sequence[str]:
        return flr.HEADERS if flr.recognizes(self.value) else self.value.words("names")

    @property
    def has_records(self) -> bool:
        return flr.recognizes(self.value) or r_columns.row_count(self.value) > 0


def open_sheet(content: bytes, wanted: Sequence[str], options: ReadOptions) -> Sheet:
    """The data frame or FLR indices that are named, or else those that have most of the wanted headers."""
    root = r_objects.parse(content, options.encoding)
    tables = dict(_search(root, "", _AT_TOP, 0))
    if not tables:
        held = listing(name for name, _ in root.items if name) or listing(root.words("class"))
        raise InputError(
            f"It has no object that is a data frame{f', only {held}' if held else ''}. "
            'In R, save one: saveRDS(as.data.frame(my_table), "table.rds").'
        )
    name = _choose(tables, wanted) if options.object is None else named(options.object, list(tables), "object")
    value, label = tables[name].value, f", object {name!r}" if name else ""
    if flr.recognizes(value):
        sheet = flr.as_sheet(value, name, label)
    else:
        sheet = typed_sheet(r_columns.of_frame(value, options.time_zone), f"R data{label}")
    if root.strings.guessed:
        sheet.warnings.append("Some text was read as cp1252. If names look wrong, set `read: {encoding: ...}`.")
    return sheet


def _search(value: RValue, path: str, place: int, depth: int) -> Iterator[tuple[str, _Found]]:
    """Every table in an object, under the name that R would reach it by."""
    if value.inherits("data.frame") or flr.recognizes(value):
        yield path, _Found(value, place)
    elif depth < _DEEPEST:
        inside = max(place, _IN_MODEL if value.words("class") else _IN_LIST if depth else _AT_TOP)
        names = [name for name, _ in value.items]
        for i, (name, item) in enumerate(value.items):
            if item.type in ("VEC", "LIST", "S4"):
                step = f"${name}" if name and names.count(name) == 1 else f"[[{i + 1}]]"
                yield from _search(item, path + step if path else step.removeprefix("$"), inside, depth + 1)


def _choose(tables: dict[str, _Found], wanted: Sequence[str]) -> str:
    """A model keeps copies of its data, so tables further in count only if none further out looks usable."""
    tables = {name: table for name, table in tables.items() if table.has_records}
    scores = {name: headers.score(table.headers, wanted) for name, table in tables.items()}
    usable = [name for name in tables if scores[name] >= min(2, max(scores.values()))]
    outermost = min((tables[name].place for name in usable), default=_AT_TOP)
    return fittest({name: tables[name].headers for name in usable if tables[name].place == outermost}, wanted, "object")
