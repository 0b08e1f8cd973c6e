"""Finding a plain frame's columns by role, as a study finds a file's."""

from collections.abc import Iterable

import pandas as pd

from ..reading import headers


def by_role(frame: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """The frame with each name that it lacks taken from a header that differs in case, spacing or a unit."""
    names = list(dict.fromkeys(names))
    spare = [column for column in frame.columns if column not in names]
    found = {name: headers.find(name, list(map(str, spare))) for name in names if name not in frame}
    origins = {name: spare[at] for name, at in found.items() if at is not None}
    if not origins:
        return frame
    named = frame.drop(columns=list(origins.values())).assign(**{name: frame[old] for name, old in origins.items()})
    known = frame.attrs.get("origins", {})
    named.attrs = {**frame.attrs, "origins": known | {name: known.get(old, str(old)) for name, old in origins.items()}}
    return named
