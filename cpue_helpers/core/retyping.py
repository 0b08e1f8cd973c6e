"""Values that papermill retyped before a notebook saw them: it makes 4.1 of 4.10, 8 of 010, and False of NO."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import pandas as pd

from . import labels
from .errors import InputError

_READ_BY_YAML = re.compile(r"(?i)yes|no|on|off|true|false|[-+]?(0[\dxb][\da-f_]*|\d+(:\d\d?)+(\.\d*)?)")


class Retyped(str):
    """A number, True or False as text. How the user spelt it is lost."""

    __slots__ = ()


def marked(value: Any) -> Any:
    """A number, True or False as `Retyped` text, which settings take as they take a study's. Else the value itself."""
    import yaml

    yaml.SafeDumper.add_representer(Retyped, lambda dumper, text: dumper.represent_str(str(text)))
    return Retyped(value) if isinstance(value, int | float) else value


def _retypings(label: str) -> set[str]:
    """What papermill's -p, -y and -f may make of a label, in the form in which labels are compared."""
    import yaml

    found = set()
    with suppress(ValueError):
        found.add(labels.key(int(label) if label.isdigit() else float(label)))
    if _READ_BY_YAML.fullmatch(label):
        with suppress(ValueError):
            found.add(labels.key(yaml.safe_load(label)))
    return found


def refuse_rivals(name: str, wanted: Iterable[Any], present: Any) -> None:
    """Refuse a retyped value among those `wanted`, if it could have been another of the labels `present`."""
    doubtful = {labels.key(value): value for value in wanted if isinstance(value, Retyped)}
    for label in map(labels.tidy, pd.Series(present).dropna().unique()) if doubtful else ():
        for key in (_retypings(label) - {labels.key(label)}) & doubtful.keys():
            raise InputError(
                f"papermill passed {doubtful[key]} for {name}. The data have the label {label!r}, which papermill "
                f"turns into that same value. Quote the label that you mean, as in '{label}'."
            )
