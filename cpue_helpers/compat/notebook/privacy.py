"""Notebook 06's screening of its strata."""

import pandas as pd

from cpue_helpers.core import labels
from cpue_helpers.core.limits import MIN_VESSELS


def shareable(strata: pd.DataFrame, records: pd.DataFrame) -> pd.DataFrame:
    """A table by year, zone and season with its figures blanked where too few vessels fished."""
    if "vessel" not in records:
        return strata
    names = [name for name in ("year", "zone", "season") if name in records]
    theirs, ours = (table[names].astype(object).map(labels.key) for table in (records, strata))
    vessels = theirs.assign(vessel=records["vessel"]).groupby(names, as_index=False)["vessel"].nunique()
    few = ~(ours.merge(vessels, how="left")["vessel"] >= MIN_VESSELS).to_numpy()
    return strata.assign(**{name: strata[name].mask(few) for name in ("catch", "effort", "estimate")})
