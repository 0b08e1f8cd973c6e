"""Analyses of fisheries catch per unit effort. The names in `__all__` are the stable interface."""

from importlib import import_module
from typing import Any

from .compat import forwarded
from .errors import CpueWarning, InputError

__version__ = "1.1.0"

# Imported on first use, so that the command line and each notebook load only what they need.
_HOMES = {
    "read_table": "preparing.table",
    "read_tuning": "preparing.tuning",
    "standardize": "standardization.index",
    "ratio_estimators": "ratios",
    "structural_regression": "structural",
    "meta_analysis": "meta",
    "joint_model": "meta",
    "aggregate_cpue": "aggregate",
    "species_cpue": "aggregate",
    "stock_size_index": "stock_size",
    "fishing_power": "stock_size",
    "cell_area": "preparing.geometry",
    "survey_index": "survey",
    "depletion": "interpretation",
}
__all__ = ["CpueWarning", "InputError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        return forwarded(__name__, name)
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
