"""What a method asks of a table, and what a user may say about a file."""

import codecs
from dataclasses import dataclass
from typing import Literal

from pydantic import Field, field_validator

from cpue_helpers.core import limits
from cpue_helpers.core.settings import Settings, Texts

from . import clocks

Kind = Literal["number", "amount", "label", "key", "year", "month", "degrees", "auto"]
TIMES: dict[str, Kind] = {"year": "year", "month": "month"}


@dataclass(frozen=True)
class Column:
    """A column by its role. An `amount` is a number that is never negative; `auto` is a number or a label.
    A `key` is a label that is only ever matched, such as a haul's id, of which there may be millions.

    A row that lacks the value is left out, unless `gaps` allows it. An `extra` column only serves diagnostics:
    it is read if it can be, and never costs a row.
    """

    name: str
    kind: Kind = "number"
    need: Literal["required", "optional", "extra"] = "required"
    positive: bool = False
    gaps: bool = False
    aliases: tuple[str, ...] = ()
    levels: int = limits.ROWS  # the most distinct labels that make sense
    catch: bool = False  # a catch under another name, such as that of a species
    by_role: bool = True  # whether a column that is only guessed to have this role will do

    @property
    def is_label(self) -> bool:
        """Whether it may hold labels."""
        return self.kind in ("label", "key", "auto")

    @property
    def is_catch(self) -> bool:
        """Whether `blank_catch` applies."""
        return self.catch or self.name == "catch"


class ReadOptions(Settings):
    """Each option settles something that the reader otherwise works out, or asks about."""

    sheet: str | None = None
    object: str | None = None
    encoding: str | None = None
    delimiter: Literal[",", ";", "|", "tab", "space"] | None = None
    header_row: int | None = Field(default=None, ge=1)
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    date_origin: Literal["excel", "excel1904", "r", "sas"] | None = None
    earliest_year: int | None = Field(default=None, ge=1600, le=2100)
    time_zone: str | None = None
    year_start_month: int = Field(default=1, ge=1, le=12)
    missing: Texts = []
    not_missing: Texts = []
    blank_catch: Literal["missing", "zero"] = "missing"
    merged_numbers: Literal["once", "each"] | None = None
    duplicates: Literal["warn", "keep", "drop"] = "warn"

    @field_validator("encoding")
    @classmethod
    def _known(cls, name: str | None) -> str | None:
        try:
            b"".decode(codecs.lookup(name or "ascii").name)
        except LookupError:
            raise ValueError(f"{name!r} is not an encoding; try utf-8, cp1252, cp1251 or shift_jis") from None
        return name

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None and not clocks.is_zone(name):
            raise ValueError(f"{name!r} is not a time zone; try UTC, Europe/Oslo or Pacific/Auckland")
        return name
