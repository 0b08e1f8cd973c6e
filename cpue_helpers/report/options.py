"""A notebook's parameters, as keywords for the functions that it calls."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cpue_helpers.core.errors import InputError, suggest
from cpue_helpers.core.section import Record
from cpue_helpers.data.reading import registry
from cpue_helpers.data.records import origin_of
from cpue_helpers.methods.aggregate.settings import AggregateKeys
from cpue_helpers.methods.common.settings import Keys, OfRecords
from cpue_helpers.methods.interpretation.settings import InterpretationKeys
from cpue_helpers.methods.meta.settings import MetaKeys
from cpue_helpers.methods.ratios.settings import RatioKeys
from cpue_helpers.methods.standardization.settings import StandardizationKeys
from cpue_helpers.methods.stock_size.settings import StockSizeKeys
from cpue_helpers.methods.structural.settings import StructuralKeys
from cpue_helpers.methods.survey.settings import SurveyKeys

SECTIONS: dict[str, type[Keys]] = {
    "introduction": Keys,
    "standardization": StandardizationKeys,
    "ratio_estimators": RatioKeys,
    "structural_regression": StructuralKeys,
    "meta_analysis": MetaKeys,
    "aggregate_cpue": AggregateKeys,
    "stock_size_index": StockSizeKeys,
    "survey_index": SurveyKeys,
    "interpretation": InterpretationKeys,
}
# The parameters that a notebook's cells pass by name, where the reader can see them.
_IN_SIGHT = {"data", "columns", "where", "stocks", "terms", "family", "by", "species", "effort", "years", "prior"}
_IN_SIGHT |= {"output_dir", "lessons"}
# Keys that are younger than some notebooks, which may hold a module or a result under the same name.
_YOUNG = {"refits": (bool, int, str), "candidates": (list, tuple, str), "censored": (str,), "regions": (str,)}
_YOUNG_MAPPINGS = ("habitat", "tactics", "select")


class Options(Mapping[str, Any]):
    """The parameters that are set and that no cell passes by name. They are looked up afresh at each use."""

    def __init__(self, section: str, namespace: Mapping[str, Any]) -> None:
        if section not in SECTIONS:
            raise InputError(f"{section!r} is not a section. {suggest(section, SECTIONS)}")
        self.section, self.model, self._namespace = section, SECTIONS[section], namespace

    @property
    def settings(self) -> Any:
        """All the parameters, checked. A notebook's example tables are never mixed with a user's own data."""
        given = {name: self._namespace[name] for name in self.model.model_fields if name in self._namespace}
        given = {name: value for name, value in given.items() if _is_key(name, value)}
        if _is_own(given.get("data")):
            given = {
                name: value for name, value in given.items() if not (name in self.model.TABLES and _is_example(value))
            }
        settings = self.model.checked(given, self.section)
        if lack := settings.lacks():
            raise InputError(f"{self.section}: {lack}")
        return settings

    def _set(self, of_reading: bool) -> dict[str, Any]:
        found = {}
        for name, value in self.settings:
            default = self.model.model_fields[name].default
            is_set = value is not None if default is None else value != default
            if is_set and name not in _IN_SIGHT and (name in self.model.RECIPE.model_fields) == of_reading:
                found[name] = value
        return found

    @property
    def reading(self) -> dict[str, Any]:
        """Those for `read_table` or `read_tuning`. A table of estimates or of an index has nothing to hide."""
        is_open = self.section in ("meta_analysis", "interpretation")
        needs = {"needs": self.model.NEEDS} if self.model.NEEDS else {}
        return (
            self._set(True)
            | needs
            | ({"replaceable": True} if issubclass(self.model, OfRecords) else {})
            | ({"confidential": False} if is_open else {})
        )

    def _for_method(self) -> dict[str, Any]:
        return self._set(False) | {"quiet": True}  # The result's summary shows its warnings.

    def __getitem__(self, name: str) -> Any:
        return self._for_method()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._for_method())

    def __len__(self) -> int:
        return len(self._for_method())

    def __repr__(self) -> str:
        return repr(self._for_method())


def _is_key(name: str, value: Any) -> bool:
    if name in _YOUNG_MAPPINGS:
        return isinstance(value, Mapping) or (isinstance(value, str) and value.lstrip().startswith("{"))
    return isinstance(value, _YOUNG.get(name, object))


def _is_example(table: Any) -> bool:
    return isinstance(table, str) and registry.is_simulated(table)


def _is_own(data: Any) -> bool:
    """Whether a table is the user's, and not a simulated example or something made from one."""
    if isinstance(data, pd.DataFrame):
        return not (origin_of(data).history.simulated or data.attrs.get("simulated"))
    if isinstance(data, str):
        return not _is_example(data) and not Record.load(Path(data).parent).simulated
    return data is not None and "simulated_" not in str(data)


def options(section: str, namespace: Mapping[str, Any]) -> Options:
    """A notebook's further parameters: `**options` for its method, and `**options.reading` for its reader.

    Any variable that is named as a key of the section counts, be it typed in the notebook or passed by papermill or a
    study. Each use sees the values of that moment.

    Parameters
    ----------
    section : the section's name in a study, such as "standardization".
    namespace : the notebook's `globals()`.

    Examples
    --------
    >>> parameters = {"data": "simulated_logbook", "creep": 2}
    >>> cpue.options("standardization", parameters)["creep"]
    2.0
    """
    return Options(section, namespace)
