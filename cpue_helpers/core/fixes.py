"""A fix: a change to a study's keys that may mend a fault."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .words import in_prose

_SLIPS = 2  # So few wild records may be mistyped. More speak against the model.
_OF_READING = {"read", "columns", "units"}


@dataclass(frozen=True, eq=False)
class Fix:
    """It sets some `keys`, and may `add` to or `drop` from lists. A mapping, such as `read`, keeps its other entries.

    `assumes` says what it takes for granted. One that goes `without` some rows only shows what they do, and is not
    offered: whether they are wrong is for the user to find out. One that `is_partial` leaves some of the fault, so a
    refit that moves little does not show the fault to be small.
    """

    keys: Mapping[str, Any] = field(default_factory=dict)
    add: Mapping[str, Any] = field(default_factory=dict)
    drop: Mapping[str, Sequence[str]] = field(default_factory=dict)
    assumes: str = ""
    without: Sequence[Any] = ()
    is_partial: bool = False

    @property
    def is_of_data(self) -> bool:
        """Whether it mends the records, which no change of model should be taken to do."""
        return bool(0 < len(self.without) <= _SLIPS or _OF_READING & {*self.keys, *self.add})

    def applied(self, changed: Mapping[str, Any], current: Callable[[str], Any]) -> dict[str, Any]:
        """Some keys that were `changed` already, with this change too. `current` gives any other key's value."""
        found = dict(changed)
        for key, value in self.keys.items():
            found[key] = (found.get(key, current(key)) or {}) | value if isinstance(value, dict) else value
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
