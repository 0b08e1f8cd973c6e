"""Analyses of fisheries catch per unit effort. The names in `__all__` are the stable interface."""

from typing import TYPE_CHECKING, Any

from .core.errors import CpueWarning, InputError
from .core.version import __version__ as __version__
from .methods import registry as _registry

if TYPE_CHECKING:  # Hints for editors. Nothing depends on them.
    from .data.geometry import cell_area as cell_area
    from .data.loading import read_table as read_table
    from .data.records import Records as Records
    from .data.tuning import read_tuning as read_tuning
    from .methods.aggregate.model import aggregate_cpue as aggregate_cpue
    from .methods.aggregate.observed import species_cpue as species_cpue
    from .methods.combination.combining import combine as combine
    from .methods.comparison.comparison import compare as compare
    from .methods.interpretation.readings import depletion as depletion
    from .methods.introduction.illustration import illustration as illustration
    from .methods.meta.analysis import meta_analysis as meta_analysis
    from .methods.meta.joint import joint_model as joint_model
    from .methods.ratios.estimators import ratio_estimators as ratio_estimators
    from .methods.standardization.index import standardize as standardize
    from .methods.stock_size.gears import fishing_power as fishing_power
    from .methods.stock_size.index import stock_size_index as stock_size_index
    from .methods.structural.regression import structural_regression as structural_regression
    from .methods.survey.index import survey_index as survey_index
    from .report.form import form as form
    from .report.options import options as options
    from .report.publish import publish as publish

# Imported on first use, so that the command line and each notebook load only what they need.
_PLACES = _registry.FUNCTIONS | {
    place.split(".")[-1]: f"{__name__}.{place}"
    for place in (
        "data.geometry.cell_area",
        "data.loading.read_table",
        "data.records.Records",
        "data.tuning.read_tuning",
        "report.form.form",
        "report.options.options",
        "report.publish.publish",
    )
}
__all__ = ["CpueWarning", "InputError"]
__all__ += sorted(_PLACES)


def __getattr__(name: str) -> Any:
    if name not in _PLACES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return globals().setdefault(name, _registry.load(_PLACES[name]))


def __dir__() -> list[str]:
    return sorted(__all__)
