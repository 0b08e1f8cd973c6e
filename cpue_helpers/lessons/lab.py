"""The chores of a lab: showing figures, sliders, fetching real data, and checking exercises."""

import warnings
from collections.abc import Callable
from importlib import import_module
from typing import Any

import pandas as pd
from matplotlib import pyplot

from cpue_helpers import read_table, read_tuning
from cpue_helpers.core import display, style
from cpue_helpers.core.errors import CpueWarning, InputError
from cpue_helpers.data.reading import registry

from .explorer import explorer

_TITLES = {"right": ("verdict", "Correct."), "wrong": ("warning", "Not yet."), "blank": ("open", "Not answered yet.")}


class Lab:
    """One lab, by the name of its notebook. Making it gives matplotlib the suite's look."""

    def __init__(self, name: str) -> None:
        self._exercises = import_module(f".answers.lab_{name}", __package__).EXERCISES
        self._credited: set[str] = set()
        pyplot.rcParams.update(style.settings())
        pyplot.rcParams.update(
            {"figure.figsize": (7.6, 3.7), "figure.constrained_layout.use": True, "text.parse_math": True}
        )
        warnings.filterwarnings("ignore", category=CpueWarning)  # A result's `warnings` and `checks` hold them.
        display.box("simulated", "Simulated data.", "Until its section on real data, this lab describes no real stock.")

    def show(self, caption: str, real: bool = False) -> None:
        """Show the current figure with a caption. It is marked as simulated unless its data are `real`."""
        figure = pyplot.gcf()
        display.show(display.figure_html(style.png(figure, simulated=not real), caption), caption)
        pyplot.close(figure)

    def explore(self, caption: str, draw: Callable[..., None], **controls: Any) -> None:
        """Sliders that redraw `draw(ax, **values)`. A control is (start, low, high, step), or a list of choices."""
        explorer(caption, draw, controls)

    def real(self, name: str, tuning: bool = False, **options: Any) -> pd.DataFrame | None:
        """A public data set with its credit; or, if it cannot be had, a note and None."""
        try:
            registry.locate(name)
        except InputError as error:
            display.box("open", "Skipped.", f"This part needs real data. {error}")
            return None
        known = registry.REGISTRY[name]
        if known.credit not in self._credited:
            self._credited.add(known.credit)
            display.box("finding", "Real data.", f"Collected by {known.credit}; terms: {known.terms}. {known.remark}")
        elif known.remark:
            display.box("finding", f"Real data: {name}.", known.remark)
        return (read_tuning if tuning else read_table)(name, **options).frame

    def check(self, exercise: str, answer: Any, *data: Any) -> None:
        """Say whether an answer is right, with a hint if it is not."""
        mark = self._exercises[exercise].mark(answer, *data)
        display.box(*_TITLES[mark.state], mark.text)
