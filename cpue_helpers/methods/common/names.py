"""The names by which an author's text asks for a section's numbers, figures and tables.

Each method declares its own, so that a mistyped one can be refused before any fit. A section may lack some.
"""

import numpy as np
import pandas as pd

from cpue_helpers.core.errors import percent
from cpue_helpers.core.trend import Trend
from cpue_helpers.core.words import significant
from cpue_helpers.methods import registry


def of_section(section: str) -> list[str]:
    """The names that may follow a section's name and a dot. An index also has `index.YEAR`."""
    method = registry.SECTIONS.get(section.partition("-")[0])
    if method is None or not method.in_paper:
        return []
    found = f"summary finding flags {method.values}".split()
    found += [f"figure.{name}" for name in f"{method.figures} refits".split()]
    return found + [f"table.{name}" for name in f"{method.tables} preparation flags checks".split()]


def of_index(trend: Trend, yearly: pd.DataFrame) -> dict[str, str]:
    """The text of each named value of an index, worded as in the paper's own sentences."""
    found = {"trend": trend.rate, "recent": trend.recent_level, "period": trend.period}
    found |= {name: f"{year:.0f}" for name, year in zip(("first_year", "last_year"), trend.series.years[[0, -1]])}
    cvs = {"cv": trend.smooth_cv, "sampling_cv": trend.sampling_cv}
    found |= {name: percent(value) for name, value in cvs.items() if np.isfinite(value)}
    return found | {f"index.{year}": significant(x) for year, x in zip(yearly["year"], yearly["index"])}
