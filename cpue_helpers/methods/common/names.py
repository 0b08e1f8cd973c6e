"""The names by which an author's text asks for a section's numbers, figures and tables.

They are listed here so that a mistyped one can be refused before any fit. A section may lack some of its own.
"""

import numpy as np
import pandas as pd

from cpue_helpers.core.errors import percent
from cpue_helpers.core.trend import Trend

_OF_INDEX = "trend recent period first_year last_year cv sampling_cv records change runs refits"
_VALUES = {
    "standardization": f"{_OF_INDEX} family terms aic",
    "stock_size_index": _OF_INDEX,
    "survey_index": _OF_INDEX,
    "interpretation": "depletion",
}
_FIGURES = {
    "standardization": "index effort_map effects density density_error distribution steps retrospective qq residuals "
    "spread residual_map implied_trends runs habitat tactics censored groups correlation regions",
    "ratio_estimators": "",
    "structural_regression": "attenuation",
    "meta_analysis": "forest",
    "aggregate_cpue": "observed paths",
    "stock_size_index": "index assumptions",
    "survey_index": "index",
    "interpretation": "trajectory",
}
_TABLES = {
    "standardization": "index years terms model influence steps families variants runs selection regions",
    "ratio_estimators": "estimates",
    "structural_regression": "fits",
    "meta_analysis": "priors",
    "aggregate_cpue": "",
    "stock_size_index": "index power",
    "survey_index": "index",
    "interpretation": "depletion",
}


def of_section(section: str) -> list[str]:
    """Those that follow its own name and a dot. An index also has `index.YEAR`."""
    if section not in _FIGURES:
        return []
    found = f"summary finding flags {_VALUES.get(section, '')}".split()
    found += [f"figure.{name}" for name in f"{_FIGURES[section]} refits".split()]
    return found + [f"table.{name}" for name in f"{_TABLES[section]} preparation flags checks".split()]


def of_index(trend: Trend, yearly: pd.DataFrame) -> dict[str, str]:
    """In the words of the paper's own sentences."""
    found = {"trend": trend.rate, "recent": trend.recent_level, "period": trend.period}
    found |= {name: f"{year:.0f}" for name, year in zip(("first_year", "last_year"), trend.series.years[[0, -1]])}
    cvs = {"cv": trend.smooth_cv, "sampling_cv": trend.sampling_cv}
    found |= {name: percent(value) for name, value in cvs.items() if np.isfinite(value)}
    return found | {f"index.{year}": f"{float(f'{x:.3g}'):,.12g}" for year, x in zip(yearly["year"], yearly["index"])}
