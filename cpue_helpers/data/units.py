"""Units of length, area, time and speed: as a study gives them, or else as a header shows them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from cpue_helpers.core.errors import InputError
from cpue_helpers.core.tables import numeric

KM_PER_NAUTICAL_MILE = 1.852


@dataclass(frozen=True)
class Unit:
    """`size` is in kilometres, square kilometres, hours or knots."""

    name: str
    measures: str
    size: float


_LENGTHS = {
    "km|kilomet(er|re)s?": ("km", 1.0),
    "m|met(er|re)s?": ("m", 1e-3),
    "dm|decimet(er|re)s?": ("dm", 1e-4),
    "cm|centimet(er|re)s?": ("cm", 1e-5),
    "mm|millimet(er|re)s?": ("mm", 1e-6),
    "inch(es)?": ("inch", 2.54e-5),
    "nmi?|nmiles?|nauticalmiles?": ("nmi", KM_PER_NAUTICAL_MILE),
    "ft|feet|foot": ("ft", 0.3048e-3),
    "fm|fathoms?": ("fathom", 1.8288e-3),
}
_SPELLINGS = {spelling: Unit(name, "length", size) for spelling, (name, size) in _LENGTHS.items()}
_SPELLINGS |= {
    rf"({spelling})(\^?2|²|sq|squared)|(sq|square)({spelling})": Unit(f"{name}²", "area", size**2)
    for spelling, (name, size) in _LENGTHS.items()
}
_SPELLINGS |= {
    "ha|hectares?": Unit("ha", "area", 0.01),
    "acres?": Unit("acre", "area", 0.0040468564224),
    "h|hrs?|hours?": Unit("h", "time", 1.0),
    "mins?|minutes?": Unit("min", "time", 1 / 60),
    "s|secs?|seconds?": Unit("s", "time", 1 / 3600),
    "d|days?": Unit("day", "time", 24.0),
    "kn|kts?|knots?": Unit("kn", "speed", 1.0),
    "km/h|kph": Unit("km/h", "speed", 1 / KM_PER_NAUTICAL_MILE),
    "m/s|mps": Unit("m/s", "speed", 3.6 / KM_PER_NAUTICAL_MILE),
}
_WEIGHTS = re.compile(r"kg|g|t|mt|tonnes?|lbs?", re.IGNORECASE)


def parse(text: str) -> Unit | None:
    """The unit that some text spells, if it is one that can be converted."""
    plain = re.sub(r"[\s._]+", "", text.casefold())
    return next((unit for spelling, unit in _SPELLINGS.items() if re.fullmatch(spelling, plain)), None)


def in_header(header: str) -> str:
    """What stands in a header's last brackets; or its last words, as in swept_ha and R's Effort..km2., if a unit."""
    if bracketed := re.search(r"[(\[]([^()\[\]]+)[)\]]\s*$", header):
        return bracketed[1].strip()
    words = re.findall(r"[^\s._]+", header)
    endings = (" ".join(words[-n:]) for n in (2, 1) if len(words) > n or (n == 1 and len(header) > 3))
    return next((ending for ending in endings if parse(ending) or _WEIGHTS.fullmatch(ending)), "")


def converted(frame: pd.DataFrame, units: Mapping[str, str], role: str, to: str) -> pd.Series:
    """A column in the unit that a formula needs, which is also what it is taken to be in if nothing says otherwise."""
    written, wanted = units.get(role, ""), parse(to)
    unit = parse(written) if written else wanted
    assert wanted
    if unit is None or unit.measures != wanted.measures:
        raise InputError(
            f"The unit of {role} is given as {written!r}, which is not a known unit of {wanted.measures}. "
            f"Give it with `units: {{{role}: {to}}}`, after converting it with `derive` if need be."
        )
    return numeric(frame[role]) * (unit.size / wanted.size)
