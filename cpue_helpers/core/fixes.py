"""A fix: a change to a study's keys that may correct a problem."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .words import in_prose, sentence_case

_SLIPS = 2  # Up to this many outliers may be typing errors. More suggest that the model is wrong.
_OF_READING = {"read", "columns", "units", "merge_rows", "where", "derive"}


@dataclass(frozen=True, eq=False)
class Fix:
    """A change that sets some `keys`, and may `add` to or `drop` from lists. A mapping keeps its other entries.

    `assumes` states its assumption. A fix that `is_elaborate`, such as a field, is tried after any simpler one.
    Its refit is shown, but the fix is not offered, if it is `withheld` (for that reason), or if it fits `without`
    some rows, which the user must judge. If a flag has several refits, each has a `label`, such as "leaving x out".
    """

    keys: Mapping[str, Any] = field(default_factory=dict)
    add: Mapping[str, Any] = field(default_factory=dict)
    drop: Mapping[str, Sequence[str]] = field(default_factory=dict)
    assumes: str = ""
    without: Sequence[Any] = ()
    is_elaborate: bool = False
    withheld: str = ""
    label: str = ""

    @property
    def is_offered(self) -> bool:
        return not (self.withheld or len(self.without))

    @property
    def doing(self) -> str:
        """The subject of a sentence about its refit, such as "Allowing for this"."""
        return sentence_case(self.label) or (
            "A refit without such records" if len(self.without) else "Allowing for this"
        )

    @property
    def is_of_data(self) -> bool:
        """Whether it corrects the records, rather than changing the model."""
        return bool(0 < len(self.without) <= _SLIPS or _OF_READING & {*self.keys, *self.add})

    def applied(self, current: Callable[[str], Any]) -> dict[str, Any]:
        """The keys that it changes, with their new values. `current` gives a key's value now."""
        found: dict[str, Any] = {}
        for key, value in self.keys.items():
            found[key] = (current(key) or {}) | value if isinstance(value, dict) else value
        for key, more in self.add.items():
            if (old := found.get(key, current(key))) is not None:  # A list that is not set follows another.
                found[key] = _extended(old, more, self.drop.get(key, ()))
        return found


def _extended(old: Any, more: Any, dropped: Sequence[str] = ()) -> Any:
    if isinstance(more, dict):
        return old | {key: _extended(old.get(key, []), each) for key, each in more.items()}
    return list(dict.fromkeys([*(each for each in old if each not in dropped), *more]))


def quoted(column: object) -> str:
    """A column's name as a fix's SQL can hold it."""
    return '"{}"'.format(str(column).replace('"', '""'))


def as_yaml(keys: Mapping[str, Any]) -> str:
    """A line for each key, to paste into a study."""
    import yaml

    lines = (
        yaml.safe_dump([value], default_flow_style=True, allow_unicode=True, sort_keys=False, width=10**6)
        for value in keys.values()
    )
    return "\n".join(f"{key}: {line.strip()[1:-1]}" for key, line in zip(keys, lines))


def in_words(keys: Mapping[str, Any], terms: Sequence[str], subject: str = "The fix") -> str:
    """What some keys change in a model that has these terms."""
    new = keys.get("terms", terms)
    changes = {
        "adds": [term for term in new if term not in terms],
        "drops": [term for term in terms if term not in new],
        "sets": as_yaml({key: value for key, value in keys.items() if not key.endswith("terms")}).splitlines(),
    }
    phrases = [f"{verb} {in_prose(f'`{each}`' for each in some)}" for verb, some in changes.items() if some]
    return f"{subject} {', and '.join(phrases)}." if phrases else ""
