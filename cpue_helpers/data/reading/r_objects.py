"""The objects in an .rda or .rds file, as rdata parses them. Only those that are asked for are converted."""

import re
import struct
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from cpue_helpers.core.errors import InputError

from .sheet import check_rows, parsing

_START = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0\0|A\r?\n[23]\r?\n|B\n[\2\3]\0\0\0")
_USUAL = re.compile(rb"(RDX[23]\n)?X\n")  # the start of the binary format that R writes by default
_LATIN1, _UTF8 = 1 << 2, 1 << 3  # how R marks a string
_REJECTIONS = (ValueError, EOFError, IndexError, AssertionError, struct.error)  # rdata has no error of its own.
_ONE_AT_A_TIME = threading.Lock()  # A query's tables are read side by side, and threads share the filters of warnings.


def recognizes(content: bytes) -> bool:
    """Whether the content is R data, once unpacked."""
    return _START.match(content) is not None


@dataclass
class Strings:
    """Decodes a file's strings, and remembers whether any was not in the encoding that it should be."""

    encoding: str
    guessed: bool = field(default=False, init=False)

    def decode(self, node: Any) -> str | None:
        if node.value is None:
            return None
        marks = node.info.gp
        try:
            return node.value.decode("utf-8" if marks & _UTF8 else "cp1252" if marks & _LATIN1 else self.encoding)
        except (UnicodeError, LookupError):
            self.guessed |= not node.value.isascii()
            return node.value.decode("cp1252", "replace")


class RValue:
    """An R object of any type."""

    def __init__(self, node: Any, strings: Strings) -> None:
        self.node, self.strings = node.referenced_object or node, strings
        self.type: str = self.node.info.type.name  # as R's C code has it: REAL, STR, VEC for a list, and so on
        self._attributes = self.node.attributes
        if self.type == "ALTREP":
            self._expand()

    def _expand(self) -> None:
        """R stores some vectors as a recipe. rdata's own expansion cuts 9:1 short, and loses as.character's gaps."""
        recipe, state, self._attributes = self.node.value
        name = self._child(recipe.value[0])._symbol()
        if name.startswith("compact_"):
            length, start, step = state.value
            check_rows(int(length))
            numbers = start + step * np.arange(int(length))
            self.type, self.vector = ("INT", numbers.astype(int)) if "int" in name else ("REAL", numbers)
        elif name == "deferred_string":
            numbers = self._child(state.value[0]).floats
            self.type = "STR"
            self.vector = np.array([None if np.isnan(number) else f"{number:.15g}" for number in numbers], object)
        elif name.startswith("wrap_"):
            inner = self._child(state.value[0])
            self.node, self.type, self.vector = inner.node, inner.type, inner.vector

    def _child(self, node: Any) -> "RValue":
        return RValue(node, self.strings)

    def _symbol(self) -> str:
        return self.strings.decode(self.node.value) or ""

    def _pairs(self, node: Any) -> Iterator[tuple[str, "RValue"]]:
        while node is not None and node.info.type.name == "LIST":
            yield self._child(node.tag)._symbol() if node.tag else "", self._child(node.value[0])
            node = node.value[1]

    @cached_property
    def attributes(self) -> dict[str, "RValue"]:
        """These include an S4 object's slots."""
        return dict(self._pairs(self._attributes))

    @cached_property
    def vector(self) -> Any:
        """An atomic vector's values: strings with None for NA, floats, or whole numbers that may be masked."""
        if self.type == "STR":
            distinct = {id(node): node for node in self.node.value}
            decoded = {key: self.strings.decode(node) for key, node in distinct.items()}
            return np.array([decoded[id(node)] for node in self.node.value], object)
        return self.node.value

    @property
    def floats(self) -> np.ndarray:
        """A numeric vector with NaN for NA. R's own NA is a NaN that makes arithmetic warn, so it is replaced."""
        values = np.ma.filled(np.ma.asarray(self.vector).astype(float), np.nan)
        return np.where(np.isnan(values), np.nan, values)

    @cached_property
    def items(self) -> list[tuple[str, "RValue"]]:
        """A list's elements with their names, which may be empty or repeat. Other objects have none."""
        if self.type != "VEC":
            return list(self._pairs(self.node))
        names = self.words("names") or [""] * len(self.node.value)
        return [(name, self._child(node)) for name, node in zip(names, self.node.value)]

    def words(self, attribute: str) -> list[str]:
        """An attribute that holds text; empty if there is none."""
        found = self.attributes.get(attribute)
        return [word or "" for word in found.vector] if found and found.type == "STR" else []

    def inherits(self, *classes: str) -> bool:
        """Whether it has one of these classes."""
        return not set(classes).isdisjoint(self.words("class"))


def parse(content: bytes, encoding: str | None) -> RValue:
    """A workspace as a list of its objects, or the one object of an .rds file."""
    import rdata

    from . import r_parser

    extension = ".rda" if content.startswith(b"RD") else ".rds"
    with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"), parsing("rdata", *_REJECTIONS):
        try:
            if start := _USUAL.match(content):
                parsed = r_parser.parse(content[start.end() :])
            else:
                parsed = rdata.parser.parse_data(content, expand_altrep=False, extension=extension)
        except (NotImplementedError, RecursionError, ValueError) as error:
            if isinstance(error, ValueError) and "RObjectType" not in str(error):
                raise
            parsed = _parse_again(content, error)
    return RValue(parsed.object, Strings(encoding or parsed.extra.encoding or "utf-8"))


def _parse_again(content: bytes, cause: Exception) -> Any:
    """A second try, past the types that rdata stops at."""
    from . import r_parser

    if start := _USUAL.match(content):
        try:
            return r_parser.parse(content[start.end() :], skipping=True)
        except (NotImplementedError, RecursionError, *_REJECTIONS) as error:
            cause = error
    reason = "too many objects, or too deeply nested" if isinstance(cause, RecursionError) else cause
    raise InputError(
        f"It seems to hold something that only R can read, such as a fitted model or a function ({reason}). "
        'In R, save the table alone: saveRDS(as.data.frame(my_table), "table.rds").'
    ) from None
