"""What every lab does: showing figures, sliders, fetching real data, and checking exercises."""

import re
import sys
import warnings
from collections.abc import Callable, Collection
from importlib import import_module
from importlib.util import find_spec
from numbers import Integral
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
from .marking import PRACTICE, Exercise, Inputs, Mark, not_a_choice, plain, tried, word_among

_TITLES = {"right": ("verdict", "Correct."), "wrong": ("warning", "Not yet."), "blank": ("open", "Not answered yet.")}


def exercises(lab: str) -> dict[str, Exercise]:
    """The exercises that a lab can check by itself, by name. An instructor's new lab has none."""
    module = f"{__package__}.answers.lab_{lab}"
    return import_module(module).EXERCISES if re.fullmatch(r"\w+", lab) and find_spec(module) else {}


def seed_of(data: tuple, names: dict[str, Any]) -> Any:
    """The seed that was passed to a check as its last argument, or else the notebook's variable `seed`."""
    return data[-1] if data and isinstance(data[-1], Integral) else names.get("seed")


def _problem_with(answer: Any, inputs: Inputs | None, by_hand: bool, choices: Collection[str]) -> Mark | None:
    """A mark that says why an answer is blank or has the wrong form, or None. This needs no solution."""
    given = tried(answer, inputs, PRACTICE, by_hand) if inputs else plain(answer)
    if given in (None, [None]):
        return Mark("blank", "Give your answer in the cell above, and run both cells again.")
    if isinstance(given, list):
        failure = "" if isinstance(given[-1], list) else given[-1] or "returned nothing"
        return Mark("wrong", f"On a test input your function {failure.rstrip('.')}.") if failure else None
    if inputs:
        return Mark("wrong", "Give the function itself, without calling it.")
    if choices:
        return None if word_among(given, choices) else not_a_choice(choices)
    if isinstance(given, str) and not isinstance(answer, str) and given not in ("True", "False"):
        return Mark("wrong", "The answer must be a single number or a word.")
    return None


class Lab:
    """One lab, by the name of its notebook. Creating it sets matplotlib to the suite's style.

    `edited` names the exercises that an instructor has changed. Their answers are only noted, and marked later.
    """

    def __init__(self, name: str, edited: Collection[str] = ()) -> None:
        self._inputs = {key: getattr(each, "inputs", None) for key, each in exercises(name).items()}
        self._exercises = {key: each for key, each in exercises(name).items() if key not in edited}
        self._first_seed = sys._getframe(1).f_globals.get("seed")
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
        """Return a public data set, and show its credit. If it is not available, show a note and return None."""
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
        # Columns keep the file's headers, unless `columns` renames them. The gear column is always `gear`.
        named = {*NAMING, "area"} - {"gear", *options.get("columns", {})}
        return records.rename(
            columns={role: header for role, header in origin_of(records).headers.items() if role in named}
        )

    def check(self, exercise: str, answer: Any, *data: Any, **options: Any) -> None:
        """Say whether an answer is right for a seed, and if it is not, which mistake it looks like."""
        if exercise not in self._exercises or options:
            return self.submit(exercise, answer, **options)
        seed = seed_of(data, sys._getframe(1).f_globals)
        if not self._inputs[exercise] and self._first_seed not in (None, seed):
            mark = Mark(
                "wrong",
                f"`seed` is now {seed}, but was {self._first_seed} when the lab began, so it may not match your "
                "data. Set it back. If you meant to change it, run the lab again from the top.",
            )
        else:
            mark = self._exercises[exercise].mark(answer, seed)
        display.box(*_TITLES[mark.state], mark.text)

    def submit(
        self,
        exercise: str,
        answer: Any,
        *data: Any,
        inputs: Inputs | None = None,
        choices: Collection[str] = (),
        tolerance: float | str | None = None,
    ) -> None:
        """Hand in a number, a word or a function, which `cpue mark` compares with the instructor's solution.

        A function is tried on the arguments that `inputs` draws from a numpy random generator. A word must be among
        any `choices`. A `tolerance` is the largest error allowed in a number: 0.5 in its own units, or "2%".
        """
        choices = choices or getattr(self._exercises.get(exercise), "replies", ())
        if mark := _problem_with(answer, inputs or self._inputs.get(exercise), inputs is None, choices):
            display.box(*_TITLES[mark.state], mark.text)
        else:
            display.box("finding", "Noted.", "This answer is marked when you hand the lab in.")
