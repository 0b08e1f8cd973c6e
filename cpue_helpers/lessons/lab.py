"""The chores of a lab: showing figures, sliders, fetching real data, and checking exercises."""

import re
import warnings
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import pandas as pd
from matplotlib import pyplot

from cpue_helpers import read_table, read_tuning
from cpue_helpers.core import display, style
from cpue_helpers.core.errors import CpueWarning, InputError
from cpue_helpers.data.reading import registry
from cpue_helpers.data.records import origin_of
from cpue_helpers.data.roles import NAMING

from .explorer import explorer
from .marking import PRACTICE, Exercise, Inputs, plain, tried

_TITLES = {"right": ("verdict", "Correct."), "wrong": ("warning", "Not yet."), "blank": ("open", "Not answered yet.")}


def exercises(lab: str) -> dict[str, Exercise]:
    """Those that a lab can check by itself. An instructor's new lab has none."""
    module = f"{__package__}.answers.lab_{lab}"
    return import_module(module).EXERCISES if re.fullmatch(r"\w+", lab) and find_spec(module) else {}


class Lab:
    """One lab, by the name of its notebook. Making it gives matplotlib the suite's look."""

    def __init__(self, name: str) -> None:
        self._exercises = exercises(name)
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
        records = (read_tuning if tuning else read_table)(name, **options)
        # A lab meets a column under its agency's header, unless it asks for another name. The gear is always `gear`.
        named = {*NAMING, "area"} - {"gear", *options.get("columns", {})}
        return records.rename(
            columns={role: header for role, header in origin_of(records).headers.items() if role in named}
        )

    def check(self, exercise: str, answer: Any, *data: Any, inputs: Inputs | None = None) -> None:
        """Say whether an answer is right, and if it is not, which mistake it looks like."""
        if exercise not in self._exercises:
            return self.submit(exercise, answer, inputs=inputs)
        mark = self._exercises[exercise].mark(answer, *data)
        display.box(*_TITLES[mark.state], mark.text)

    def submit(self, exercise: str, answer: Any, *data: Any, inputs: Inputs | None = None) -> None:
        """Hand in a number, a word or a function, which `cpue mark` compares with the instructor's solution.

        A function is tried on the arguments that `inputs` draws from a numpy random generator.
        """
        inputs = inputs or getattr(self._exercises.get(exercise), "inputs", None)
        given = tried(answer, inputs, PRACTICE[:1], by_hand=False) if inputs else plain(answer)
        if given in (None, [None]):
            display.box(*_TITLES["blank"], "Give your answer in the cell above, and run both cells again.")
        elif isinstance(given, list) and isinstance(given[0], str):
            display.box(*_TITLES["wrong"], f"On a test input your function {given[0].rstrip('.')}.")
        else:
            display.box("finding", "Noted.", "This answer is marked when you hand the lab in.")
