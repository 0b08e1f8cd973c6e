"""Turning text into validated settings, in one way for study files and for papermill's `-p` strings."""

import re
from collections.abc import Callable, Iterable, Mapping
from numbers import Number
from pathlib import PurePath
from typing import Annotated, Any, Self, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    WrapValidator,
    field_validator,
)
from pydantic import model_validator as whole_model

from .errors import InputError, suggest
from .retyping import Retyped


def _text(value: Any) -> Any:
    return str(value) if isinstance(value, PurePath | Number) else value


def _label(value: Any, as_str: Callable[[Any], str]) -> str:
    """Text that papermill retyped stays marked so, until it meets the labels of a column."""
    return value if isinstance(value, Retyped) else as_str(_text(value))


def listed(value: Any) -> Any:
    """One value stands for a list of one."""
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping | BaseModel):
        return list(value)
    return [] if value is None else [value]


def _years(value: Any) -> Any:
    years: list[Any] = []
    for item in listed(value):
        span = re.fullmatch(r"(\d{4}) *[-:] *(\d{4})", str(item))
        years += range(int(span[1]), int(span[2]) + 1) if span and span[1] <= span[2] else [item]
    return years


Text = Annotated[str, WrapValidator(_label)]
Texts = Annotated[list[Text], BeforeValidator(listed)]
Years = Annotated[list[int], BeforeValidator(_years)]


class Settings(BaseModel):
    """Settings that refuse unknown keys with a suggestion, and accept lists and mappings written as text."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, serialize_by_alias=True, defer_build=True
    )

    @whole_model(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return {} if given is None else given
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        for name in given if cls.model_config["extra"] == "forbid" else ():
            if name not in keys:
                raise ValueError(f"{name!r} is not a known key. {suggest(str(name), keys)}")
        return {name: value for name, value in given.items() if value is not None}

    @field_validator("*", mode="before")
    @classmethod
    def _from_text(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[str(info.field_name)].annotation
        plain = all(kind in (str, Text, type(None)) for kind in get_args(annotation) or [annotation])
        if plain and not str(annotation).startswith(("list", "dict")):
            return _text(value)
        if not (isinstance(value, str) and re.fullmatch(r"(?s)\s*[\[{].*[\]}]\s*", value)):
            return value
        from .plain_yaml import parse_yaml

        return parse_yaml(value)

    @classmethod
    def checked(cls, given: Any, where: str = "") -> Self:
        """The settings, or an InputError with a line for each fault."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise InputError("\n".join(_fault(where, fault) for fault in error.errors()[:10])) from None


def _fault(where: str, fault: Any) -> str:
    path = [f"item {part + 1}" if isinstance(part, int) else part for part in fault["loc"]]
    message = fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "missing":
        message = "this key is required. Add it."
    elif fault["type"] == "literal_error":
        choices = re.findall(r"'([^']*)'", fault["ctx"]["expected"])
        message = f"{fault['input']!r} is not a choice. {suggest(str(fault['input']), choices)}"
    elif fault["type"] == "too_short":
        message = f"give at least {fault['ctx']['min_length']}; found {fault['ctx']['actual_length'] or 'none'}."
    elif fault["type"] in ("model_type", "dict_type"):
        message = f"expected `key: value` entries, but found {str(fault['input'])[:60]!r}."
    elif fault["type"] != "value_error":
        message = f"{message.replace('Input', 'the value')}; found {str(fault['input'])[:60]!r}."
    return ": ".join([*filter(None, [where, *path]), message])
