"""Tables stacked in one text file, whose headers all begin with the same name, as in a DATRAS exchange file."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from . import headers


@dataclass(frozen=True)
class HeadedLines:
    """A header and the lines under it."""

    line: int  # the header's number
    body: str


@dataclass
class Stacked:
    """A table, which may come in several blocks if files were joined end to end."""

    header: list[str]
    blocks: list[HeadedLines] = field(default_factory=list)


def tables(text: str, line: int, model: list[str], fields: Callable[[str], list[str]]) -> dict[str, Stacked]:
    """The tables of a text that starts at a line, and whose headers start as the header `model` does.

    They are named by their record type if each has its own, and else numbered. `fields` splits a line.
    """
    starts = _header_lines(text, model[0], fields) if model[0].strip() and headers.is_words(model) else []
    found: list[Stacked] = []
    done = 0
    for (start, end, header), following in zip(starts, [*(start for start, _, _ in starts[1:]), len(text)]):
        line, done = line + text.count("\n", done, start), start
        if (body := text[end + 1 : following]).strip():
            if (table := next((table for table in found if _same(table.header, header)), None)) is None:
                found.append(table := Stacked(header))
            table.blocks.append(HeadedLines(line, body))
    types = [_record_type(table, fields) for table in found]
    names = types if all(types) and len(set(types)) == len(types) else [str(i + 1) for i in range(len(found))]
    return dict(zip(names, found))


def _header_lines(text: str, first: str, fields: Callable[[str], list[str]]) -> list[tuple[int, int, list[str]]]:
    """Where each new header starts and ends, and its cells; nothing if there is only one."""
    opening = rf'"?(?i:{"[ _]?".join(re.escape(letter) for letter in first if letter not in " _")}).*'
    lines = [match.span(1) for match in re.finditer(rf"\n({opening})", text)]
    if at_top := re.match(opening, text):
        lines.insert(0, at_top.span())
    found: list[tuple[int, int, list[str]]] = []
    for start, end in lines:
        cells = fields(text[start:end])
        is_header = headers.matches(first, cells[:1]) and headers.is_words(cells)
        if is_header and not (found and _same(found[-1][2], cells)):
            found.append((start, end, cells))
    return found if len(found) > 1 else []


def _same(header: Sequence[str], other: Sequence[str]) -> bool:
    """Whether two headers are one, as when it is printed on every page. A long one may have a name retyped."""
    header, other = ([cell for cell in cells if cell.strip()] for cells in (header, other))
    differing = sum(not headers.matches(a, [b]) for a, b in zip(header, other))
    return len(header) == len(other) and differing <= (len(header) > 3)


def _record_type(table: Stacked, fields: Callable[[str], list[str]]) -> str:
    """The word that opens the table's first and last records; empty if there is none."""
    lines = (table.blocks[0].body.lstrip().partition("\n")[0], table.blocks[-1].body.rstrip().rpartition("\n")[2])
    first, last = ("".join(fields(line)[:1]).strip() for line in lines)
    return first if first == last and re.fullmatch("[A-Z]{1,4}", first) else ""
