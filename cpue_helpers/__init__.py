"""Analyses of fisheries catch per unit effort. The names in `__all__` are the stable interface."""

import gc
from importlib import import_module
from typing import TYPE_CHECKING, Any

from .core.errors import CpueWarning, InputError

if TYPE_CHECKING:
    from .data.geometry import cell_area
    from .data.loading import read_table
    from .data.records import Records
    from .data.tuning import read_tuning
    from .methods.aggregate.model import aggregate_cpue
    from .methods.aggregate.observed import species_cpue
    from .methods.comparison import compare
    from .methods.interpretation.readings import depletion
    from .methods.introduction import illustration
    from .methods.meta.analysis import meta_analysis
    from .methods.meta.joint import joint_model
    from .methods.ratios.estimators import ratio_estimators
    from .methods.standardization.index import standardize
    from .methods.stock_size.gears import fishing_power
    from .methods.stock_size.index import stock_size_index
    from .methods.structural.regression import structural_regression
    from .methods.survey.index import survey_index
    from .report.form import form
    from .report.options import options
    from .report.publish import publish

__version__ = "1.3.0"
__all__ = [
    "CpueWarning", "InputError", "Records", "aggregate_cpue", "cell_area", "compare", "depletion", "fishing_power",
    "form", "illustration", "joint_model", "meta_analysis", "options", "publish", "ratio_estimators", "read_table",
    "read_tuning", "species_cpue", "standardize", "stock_size_index", "structural_regression", "survey_index",
]  # fmt: skip

# Imported on first use, so that the command line and each notebook load only what they need.
_HOMES = {
    "Records": "data.records",
    "read_table": "data.loading",
    "read_tuning": "data.tuning",
    "cell_area": "data.geometry",
    "illustration": "methods.introduction",
    "standardize": "methods.standardization.index",
    "ratio_estimators": "methods.ratios.estimators",
    "structural_regression": "methods.structural.regression",
    "meta_analysis": "methods.meta.analysis",
    "joint_model": "methods.meta.joint",
    "aggregate_cpue": "methods.aggregate.model",
    "species_cpue": "methods.aggregate.observed",
    "stock_size_index": "methods.stock_size.index",
    "fishing_power": "methods.stock_size.gears",
    "survey_index": "methods.survey.index",
    "depletion": "methods.interpretation.readings",
    "compare": "methods.comparison",
    "publish": "report.publish",
    "options": "report.options",
    "form": "report.form",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    was_collecting = gc.isenabled()
    gc.disable()  # Importing makes many objects and no garbage, and the search for it takes a tenth of the time.
    try:
        return globals().setdefault(name, getattr(import_module(f".{_HOMES[name]}", __name__), name))
    finally:
        if not gc.get_freeze_count():  # These two make them old at once, without a search of each generation.
            gc.freeze()
            gc.unfreeze()
        if was_collecting:
            gc.enable()


def __dir__() -> list[str]:
    return sorted(__all__)
