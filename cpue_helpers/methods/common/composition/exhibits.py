"""What any result that rests on measured fish shows of them."""

from collections.abc import Sequence

import pandas as pd

from cpue_helpers.core.exhibits import File, Grouping, Shown, Table
from cpue_helpers.methods.common import age_files, export_files
from cpue_helpers.methods.common.export_files import Exported

_OF_CATCH = ("measured", "raised", "borrowed", "aged", "lengths_left_out", "ages_left_out")


def sampling(table: pd.DataFrame, measured: pd.DataFrame | None = None) -> Table:
    """The account of the fish. Its numbers are catches, and are screened by the vessels of the `measured` hauls."""
    caption = (
        "The fish of each year. Raised: all that the measured hauls caught. Borrowed: those of hauls without lengths. "
        "The shares are of the year's total."
    )
    shown = ["year", "hauls_measured", *_OF_CATCH, "share_borrowed", "share_unaged"]
    return Table("sampling", table, caption, shown, grouping=Grouping(["year"], _OF_CATCH, measured))


def at_age(series: Sequence[Exported], role: str) -> Shown:
    """The files of some indices at age, which have passed disclosure control."""
    yield File(age_files.SAVED, export_files.saved(series))
    yield from (File(f"exports/{name}", content) for name, content in age_files.lowestoft(series).items())
    yield Table(age_files.SERIES, age_files.as_table(series, role))
