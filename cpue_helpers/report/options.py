"""A notebook's parameters, as keywords for the functions that it calls."""

import re
from collections.abc import Callable, Iterator, Mapping
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel

from cpue_helpers.core import display, report_context, retyping
from cpue_helpers.core.errors import InputError, listing, suggest
from cpue_helpers.core.section import Record
from cpue_helpers.data.preparing.recipe import paths
from cpue_helpers.data.reading import registry
from cpue_helpers.data.records import origin_of
from cpue_helpers.methods import registry as methods
from cpue_helpers.methods.common.settings import Keys, OfRecords

from . import parameters

SECTIONS: dict[str, type[Keys]] = {name: methods.keys(name) for name in methods.SECTIONS}
# The parameters that every notebook's cells pass by name, where the reader can see them.
_IN_SIGHT = {"data", "columns", "where", "output_dir", "lessons"}


class Options(Mapping[str, Any]):
    """A notebook's settings. Each is an attribute; the mapping has those that are set and that no cell passes by name.

    They are read once for each run of the `parameters` cell, so no other variable reaches them.
    """

    def __init__(self, section: str, namespace: Mapping[str, Any], example: Mapping[str, Any]) -> None:
        if section not in SECTIONS:
            raise InputError(f"{section!r} is not a section. {suggest(section, SECTIONS)}")
        self.section, self.model, self._namespace, self._example = section, SECTIONS[section], namespace, example
        self._in_sight = _IN_SIGHT | set(methods.SECTIONS[section].passed_by_name.split())
        self._read(self._last_run())

    @property
    def _history(self) -> list[str]:
        """The cells that IPython has run. A script has none."""
        return self._namespace.get("_ih", [])

    def _last_run(self) -> parameters.ParameterCells:
        return parameters.last_run(self._history, self.model.model_fields)

    def _read(self, cells: parameters.ParameterCells) -> None:
        typed, injected = _copied(self._typed(cells)), self._injected(cells)
        given, examples, unused = typed | injected, {}, []
        if _is_own(self.model.checked(given, self.section)):
            unused = [name for name in self.model.TABLES if name not in injected and _is_example(given.get(name))]
            if "data" in injected:
                unused += [name for name in parameters.of_the_example(cells.typed) if name not in injected]
        elif not report_context.is_report():  # A study says all that it wants.
            examples = {name: each for name, each in self._example.items() if name not in injected}
            examples = {name: each for name, each in examples.items() if given.get(name) is None}
        was_complete = not self.model.checked(given, self.section).lacks()
        given = {name: value for name, value in (given | examples).items() if name not in unused}
        settings = self.model.checked(given, self.section)
        names = listing(f"`{name}`" for name in unused)
        said = f" Not used with your data, because it belongs to the simulated example: {names}." if unused else ""
        if (lack := settings.lacks()) and was_complete and unused:
            raise InputError(
                f"{self.section}: {names} is still set as for the simulated example, so it does not describe your "
                "data. Replace it with your own, in the `parameters` cell or through papermill."
            )
        if lack:
            raise InputError(f"{self.section}: {lack}{said}")
        _refuse_retyped(settings, self.section)
        if cells.typed and isinstance(self._namespace, dict):  # A cell may pass these variables by name.
            self._namespace.update({name: getattr(settings, name) for name in unused if name in self._in_sight})
            self._namespace.update({name: _copied(injected[name]) for name in injected.keys() & {"where", "stocks"}})
        self._cells, self._given = cells, given
        self._variables = {name: self._namespace.get(name) for name in typed | injected}
        if (
            self._history and not report_context.is_report()
        ):  # A report's page has them, without paths and hidden labels.
            _show(given, dict.fromkeys(injected, "papermill") | dict.fromkeys(examples, "the example"), said)

    def _typed(self, cells: parameters.ParameterCells) -> dict[str, Any]:
        """What the `parameters` cell sets. Without one, a script's variables that are keys, or a whole mapping."""
        keys, namespace = self.model.model_fields, self._namespace
        if not cells.typed:
            return {name: value for name, value in namespace.items() if name in keys or "__builtins__" not in namespace}
        found = parameters.assigned(cells.typed)
        for name in sorted(found.keys() - keys.keys() - parameters.helpers(cells.typed)):
            self._refuse_unknown(name)
        found = {name: value for name, value in found.items() if name in keys}
        computed = [name for name, value in found.items() if value is parameters.COMPUTED]
        if lost := sorted(
            set(computed) & cells.changed_since(self._history) - set(parameters.assigned(cells.injected))
        ):
            raise InputError(
                f"A later cell has changed `{lost[0]}`. Run the `parameters` cell again, and then this one."
            )
        return found | {name: namespace.get(name) for name in computed}

    def _injected(self, cells: parameters.ParameterCells) -> dict[str, Any]:
        """What papermill or a study passed. A study has kept the spelling of its labels, and papermill has not."""
        found = {}
        for name, value in parameters.assigned(cells.injected).items():
            if name in self.model.model_fields:
                found[name] = self._namespace.get(name) if value is parameters.COMPUTED else value
            else:
                self._refuse_unknown(name)
        return found if report_context.is_report() else _copied(found, retyping.marked)

    def _refuse_unknown(self, name: str) -> None:
        if not name.startswith(("_", "PAPERMILL_")):
            raise InputError(
                f"{self.section}: {name!r} is not a known key. {suggest(name, self.model.model_fields)} "
                f"If it is a parameter of your own, name it `_{name}`."
            )

    @property
    def settings(self) -> Any:
        """All the parameters, checked. They are made anew, so that a file that has been edited is read again."""
        if (cells := self._last_run()) != self._cells and cells.typed:
            self._read(cells)
        return self.model.checked(_copied(self._given), self.section)

    def __getattr__(self, name: str) -> Any:
        keys = vars(self)["model"].model_fields if "model" in vars(self) else {}
        if name not in keys:
            raise AttributeError(f"{name!r} is not a known key. {suggest(name, keys)}")
        return getattr(self.settings, name)

    def _set(self, of_reading: bool) -> dict[str, Any]:
        found = {}
        for name, value in self.settings:
            default = self.model.model_fields[name].default
            is_set = value is not None if default is None else value != default
            if is_set and name not in self._in_sight and (name in self.model.RECIPE.model_fields) == of_reading:
                found[name] = value
        return found

    def _tell_of_namesakes(self) -> None:
        """Whoever named a variable as a key may expect it to act. Each is told of once."""
        for name in self.model.model_fields if self._cells.typed else ():
            value = self._namespace.get(name)
            if name not in self._in_sight and value is not self._variables.get(name):
                self._variables[name] = value
                advice = "A setting comes from the `parameters` cell, papermill or the study."
                display.box("open", "Note.", f"The variable `{name}` is not a setting, and changes nothing. {advice}")

    @property
    def reading(self) -> dict[str, Any]:
        """The settings that are keywords of `read_table` or `read_tuning`, as a dictionary."""
        is_open = methods.SECTIONS[self.section].is_public
        needs = {"needs": self.model.NEEDS} if self.model.NEEDS else {}
        found = self._set(True)
        self._tell_of_namesakes()
        return (
            found
            | needs
            | ({"replaceable": True} if issubclass(self.model, OfRecords) else {})
            | ({"confidential": False} if is_open else {})
        )

    def _for_method(self) -> dict[str, Any]:
        return self._set(False) | {"quiet": True}  # The result's summary shows its warnings.

    def __getitem__(self, name: str) -> Any:
        return self._for_method()[name]

    def __iter__(self) -> Iterator[str]:
        found = self._for_method()
        self._tell_of_namesakes()
        return iter(found)

    def __len__(self) -> int:
        return len(self._for_method())

    def __repr__(self) -> str:
        return f"<The settings of {self.section}>" if report_context.is_report() else repr(self._for_method())


def _copied(value: Any, change: Callable[[Any], Any] = lambda value: value) -> Any:
    """A copy that later edits do not reach, with each single value changed."""
    if isinstance(value, dict):
        return {name: _copied(each, change) for name, each in value.items()}
    if isinstance(value, list):
        return [_copied(each, change) for each in value]
    return change(value.copy(deep=False) if isinstance(value, pd.DataFrame) else value)


def _refuse_retyped(value: Any, key: str) -> None:
    """Refuse a decimal, True or False that papermill passed for a name. A `where` is tested against its column."""
    if isinstance(value, retyping.Retyped) and not re.fullmatch(r"\d+|-.*", value):
        raise InputError(
            f"{key}: papermill passed {value} for a name, whose spelling is then lost: it makes 4.1 of 4.10, and False "
            "of NO. Quote it, or give it with -r."
        )
    if isinstance(value, Keys):
        value = dict(value) | {"runs": value.variants()}
    for name, each in dict(value).items() if isinstance(value, BaseModel | dict) else ():
        if not str(name).endswith("where"):
            _refuse_retyped(each, f"{key}: {name}")
    for each in value if isinstance(value, list) else ():
        _refuse_retyped(each, key)


def _is_example(table: Any) -> bool:
    return isinstance(table, str | Path) and Path(table).stem in registry.examples()


def _is_own(settings: Any) -> bool:
    """Whether the main table, or a stock's, is the user's, and not a simulated example or something made from one."""

    def is_own(data: Any) -> bool:
        if isinstance(data, pd.DataFrame):
            return not (origin_of(data).history.simulated or data.attrs.get("simulated"))
        simulated = [_is_example(path) or Record.load(Path(path).parent).simulated for path in paths(data)]
        return data is not None and not (simulated and all(simulated))

    return any(is_own(getattr(owner, "data", None)) for owner in [settings, *getattr(settings, "stocks", ())])


def _show(given: Mapping[str, Any], sources: Mapping[str, str], said: str) -> None:
    """Each setting that is not empty, and where it is from if that is not the `parameters` cell."""
    plain = {name: _copied(value, _for_reading) for name, value in given.items()}
    lines = [
        f"{name} = {value!r}" + (f"  # from {sources[name]}" if name in sources else "")
        for name, value in plain.items()
        if value not in (None, [], {})
    ]
    title, text = f"Settings. Any other key has its default.{said}", "\n".join(lines)
    display.show(f'<p>{display.prose(title)}</p><pre class="mathjax_ignore">{escape(text)}</pre>', f"{title}\n{text}")


def _for_reading(value: Any) -> Any:
    if isinstance(value, retyping.Retyped):
        return value == "True" if value in ("True", "False") else (int if value.lstrip("-").isdigit() else float)(value)
    return value if isinstance(value, str | int | float | tuple | range | Path | None) else f"a {type(value).__name__}"


def options(section: str, namespace: Mapping[str, Any], example: Mapping[str, Any] | None = None) -> Options:
    """Return a notebook's settings, after checking and displaying them.

    Use `options.KEY` for one setting, `**options` as keywords for the method, and `**options.reading` for the reader.
    They come from the `parameters` cell, papermill or the study. An unknown key is refused, and any other variable
    changes nothing. The simulated example's tables are never used with a user's data.

    Parameters
    ----------
    section : the section's name in a study, such as "standardization".
    namespace : the notebook's `globals()`, or a mapping of settings.
    example : values for keys that are left at None, which are used with the simulated data alone.

    Examples
    --------
    >>> parameters = {"data": "simulated_logbook", "creep": 2}
    >>> cpue.options("standardization", parameters)["creep"]
    2.0
    """
    return Options(section, namespace, example or {})
