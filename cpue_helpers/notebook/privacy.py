"""Anonymous labels for vessels and people."""

import re
from collections.abc import Collection

import pandas as pd

from ..limits import MIN_VESSELS
from ..preparing import labels
from ..reading import Table

VESSEL_HEADERS = ("vessel_id", "vessel_name", "boat", "cfv", "ship")
_IDENTIFYING = re.compile(
    r"(vessel|boat|ship|skipper|captain|master|owner|fisher|licen[cs]e|permit|call.?sign|cfv|cfr|imo|mmsi|navire|bateau|buque"
    r"|barco|navio|schiff|schip|fart[øo]y)s?.?(id|key|name|no|nr|num|number|code)?",
    re.IGNORECASE,
)


def anonymized(table: Table, also: Collection[str] = ()) -> pd.DataFrame:
    """The frame with identifying labels replaced by numbers that follow first year and catch, and never the names."""
    frame, asked = table.frame, {name.casefold() for name in also}
    private = {
        header
        for name, header in table.headers.items()
        if any(_IDENTIFYING.fullmatch(word) or word.casefold() in asked for word in (name, header))
    }
    for name in [name for name, header in table.headers.items() if header in private]:
        if isinstance(frame[name].dtype, pd.CategoricalDtype):
            traits = {
                column: how for column, how in (("year", "min"), ("catch", "sum"), ("effort", "sum")) if column in frame
            }
            ranked = frame.groupby(name, observed=True).agg(traits).sort_values(list(traits)).index
            names = [f"{name} {i:0{len(str(len(ranked)))}d}" for i in range(1, len(ranked) + 1)]
            frame = frame.assign(**{name: frame[name].cat.set_categories(list(ranked)).cat.rename_categories(names)})
    return frame


def shareable(strata: pd.DataFrame, records: pd.DataFrame) -> pd.DataFrame:
    """A table by year, zone and season with its figures blanked where under three vessels fished."""
    if "vessel" not in records:
        return strata
    names = [name for name in ("year", "zone", "season") if name in records]
    theirs, ours = (table[names].astype(object).map(labels.key) for table in (records, strata))
    vessels = theirs.assign(vessel=records["vessel"]).groupby(names, as_index=False)["vessel"].nunique()
    few = ~(ours.merge(vessels, how="left")["vessel"] >= MIN_VESSELS).to_numpy()
    return strata.assign(**{name: strata[name].mask(few) for name in ("catch", "effort", "estimate")})
