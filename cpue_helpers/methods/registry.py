"""The list of methods. All other lists of them are made from this one.

It is the one exception to the direction of imports. It loads a method's code by name, on first use, so that a result
can reach its presentation while a fit imports no matplotlib.
"""

from importlib import import_module
from typing import Any

from cpue_helpers.core import headings

from .declaration import Method, Presenters

_PACKAGE = "cpue_helpers.methods"
# The folders, in the order of a report's sections.
_FOLDERS = (
    "introduction",
    "standardization",
    "ratios",
    "structural",
    "meta",
    "aggregate",
    "stock_size",
    "survey",
    "combination",
    "interpretation",
    "comparison",
)
METHODS: dict[str, Method] = {f"{_PACKAGE}.{name}": import_module(f".{name}", _PACKAGE).METHOD for name in _FOLDERS}
SECTIONS = {method.section: method for method in METHODS.values() if method.section}
# The full place of each public function, by its name.
FUNCTIONS = {at.split(".")[-1]: f"{home}.{at}" for home, method in METHODS.items() for at in method.functions}
_HOMES = {method.section: home for home, method in METHODS.items()}
_RESULTS = {f"{home}.{at}": (home, each) for home, method in METHODS.items() for at, each in method.results.items()}
for _method in METHODS.values():
    headings.add(_method.headings)


def load(place: str) -> Any:
    """The object with this full name, whose module is imported if need be."""
    module, name = place.rsplit(".", 1)
    return getattr(import_module(module), name)


def keys(section: str) -> Any:
    """The class that checks a section's keys."""
    return load(f"{_HOMES[section]}.{SECTIONS[section].keys}")


def giving(*kinds: str) -> list[str]:
    """The sections that give each of these kinds of result, in turn."""
    return [name for kind in kinds for name, method in SECTIONS.items() if method.gives == kind]


def modules(section: str) -> list[str]:
    """The modules that a section's notebook will import."""
    method = SECTIONS[section]
    places = [*method.functions, *(at for each in method.results.values() for at in each.places)]
    return list(dict.fromkeys(f"{_HOMES[section]}.{at.rsplit('.', 1)[0]}" for at in places))


def declared(kind: type) -> tuple[str, Presenters]:
    """The package of the method that declares a class of result, or one of its bases; and that result's presenters."""
    for each in kind.__mro__:
        if (place := f"{each.__module__}.{each.__name__}") in _RESULTS:
            return _RESULTS[place]
    raise TypeError(f"No method declares the result {kind.__name__}. Add it to `results` in its folder's __init__.py.")


def presentation(result: object) -> Any:
    """What shows a result, and makes its exhibits and its part of the paper."""
    return load(f"{_PACKAGE}.common.presentation.Presentation")(result)
