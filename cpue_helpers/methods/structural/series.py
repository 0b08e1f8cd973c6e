"""The long table of survey and fleet series that the structural and joint models share."""

import numpy as np
import pandas as pd

from cpue_helpers.core import labels, limits, tables
from cpue_helpers.core.errors import InputError, count, listing
from cpue_helpers.data.tuning import COLUMNS

KEY = ["stock", "fleet", "age"]  # the columns that name one series


def prepare(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Checked, sorted series with only their positive values. A series without ages has the age ''."""
    frame = frame.reset_index(drop=True).assign(**{name: "" for name in ("stock", "age") if name not in frame})
    if "role" not in frame and "fleet" in frame:
        raise InputError(
            f"The table holds the series {listing(frame['fleet'].unique(), 20)}. "
            "Say under `stocks` which are `surveys` and which are `fleets`."
        )
    tables.require(frame, COLUMNS, "series")
    frame["age"] = frame["age"].astype(object).fillna("").map(labels.tidy)
    frame["index"] = tables.numeric(frame["index"])
    zeros, frame = int((frame["index"] == 0).sum()), frame[frame["index"] > 0]
    usable, lost = tables.usable(frame, COLUMNS[:5], ["index"])
    warnings = [str(entry) for entry in lost]
    if zeros:
        warnings.append(
            f"{count(zeros, 'value')} of zero have no log, and were left out. They may be the lowest years."
        )
    frame = frame.loc[usable.index].assign(year=usable["year"], role=usable["role"].astype(str).str.lower())
    frame = frame.astype({"stock": str, "fleet": str, "age": str})
    if other := sorted(set(frame["role"]) - {"survey", "fleet"}):
        raise InputError(f"A series' role must be survey or fleet; found {listing(other)}. Correct the column `role`.")
    if (twice := frame.duplicated(["stock", "fleet", "age", "year"])).any():
        first = frame[twice].iloc[0]
        raise InputError(
            f"{count(int(twice.sum()), 'row')} repeat a fleet, age and year, first {first['fleet']} in "
            f"{first['year']}. "
            "Keep one value for each; use `where` if the file holds several stocks or seasons."
        )
    roles = frame.drop_duplicates(["stock", "fleet", "role"])
    if (both := roles.duplicated(["stock", "fleet"])).any():
        raise InputError(f"{listing(roles['fleet'][both])} is both a survey and a fleet. Give each series one role.")
    if len(lacking := (kinds := roles.groupby("stock")["role"].nunique()).index[kinds < 2]):
        raise InputError(f"Stock {listing(map(repr, lacking))} needs at least one survey and one fleet. Name both.")
    limits.at_most(len(frame.drop_duplicates(["stock", "fleet", "age"])), limits.SERIES, "series", "Split the study.")
    limits.at_most(frame["year"].nunique(), limits.YEARS, "years", "Check the column given as year.")
    order = np.lexsort([frame["year"], *(labels.encode(frame[name])[0] for name in ("fleet", "age", "stock"))])
    return frame.iloc[order][COLUMNS + label_columns(frame)].reset_index(drop=True), warnings + _plus_groups(frame)


def _plus_groups(frame: pd.DataFrame) -> list[str]:
    """A warning for each stock in which one series' last age is paired with the same age of a series that goes on."""
    ages = frame.assign(age=pd.to_numeric(frame["age"], errors="coerce")).dropna(subset="age").drop_duplicates(KEY)
    own = ages.groupby(["stock", "fleet"])["age"].agg(first="min", last="max").reset_index()
    pairs = own.merge(own, on="stock", suffixes=("", "_other"))
    is_paired = (pairs["first_other"] <= pairs["last"]) & (pairs["last_other"] > pairs["last"])
    found = []
    for stock, rows in pairs[is_paired & (pairs["last"] > pairs["first"])].groupby("stock"):
        named = listing(dict.fromkeys(f"{age:g} of {fleet}" for fleet, age in zip(rows["fleet"], rows["last"])))
        found.append(
            f"{f'In {stock}, a' if stock else 'A'} last age is paired with a true age of another series: {named}. "
            "If it is a plus group, which also holds older fish, leave that age out with `where`."
        )
    return found


def label_columns(frame: pd.DataFrame) -> list[str]:
    """The columns beyond the standard ones."""
    return [name for name in frame if name not in COLUMNS]


def survey_variances(frame: pd.DataFrame) -> pd.Series:
    """The error variance of each survey's value, where it is known. One figure for a survey need be given once."""
    if "survey_variance" not in frame:
        return pd.Series(np.nan, frame.index)
    given = tables.numeric(frame["survey_variance"]).where(frame["role"] == "survey")
    if (given <= 0).any():
        raise InputError(f"`survey_variance` must be positive. Correct it for {frame['stock'][given <= 0].iloc[0]!r}.")
    of_survey = given.groupby([frame["stock"], frame["fleet"]])
    of_age = given.groupby([frame["stock"], frame["fleet"], frame["age"]])
    throughout = of_survey.transform("first").where(of_survey.transform("nunique") == 1)
    return given.fillna(of_age.transform("mean")).fillna(throughout)
