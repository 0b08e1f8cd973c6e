"""What runs inside a kernel while it is being marked.

A student's kernel only reports their answers. Another kernel, which runs the lab as it was set, judges them.
"""

import ast
import json
import os
import re
import sys
from collections.abc import Callable, Collection
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn

import pandas as pd
from IPython import get_ipython
from IPython.display import display
from matplotlib import pyplot

from cpue_helpers import lessons
from cpue_helpers.core.resources import NOTEBOOKS
from cpue_helpers.lessons import answers
from cpue_helpers.lessons.lab import seed_of
from cpue_helpers.lessons.marking import (
    Choice,
    Exercise,
    Function,
    Inputs,
    Mark,
    Number,
    Plain,
    plain,
    tried,
    word_among,
)

REPORT = "application/vnd.cpue-helpers.marking+json"
_ANSWERS = Path(answers.__file__).parent
ANSWER_MODULES = [f"{answers.__name__}.{path.stem}" for path in sorted(_ANSWERS.glob("lab_*.py"))]
_HINT = "It differs from the instructor's solution for your data."


def _report(**facts: Any) -> None:
    display({REPORT: {"json": json.dumps(facts)}}, raw=True)


class _Unwatched(lessons.Lab):
    """A lab that is being marked. It draws no figures."""

    seeds: list[int] = []  # of the inputs on which functions are tried
    needs_real_data = False

    def show(self, caption: str, real: bool = False) -> None:
        pyplot.close()

    def explore(self, caption: str, draw: Callable[..., None], **controls: Any) -> None:
        pass

    def real(self, name: str, tuning: bool = False, **options: Any) -> pd.DataFrame | None:
        return super().real(name, tuning, **options) if self.needs_real_data else None

    def submit(self, exercise: str, answer: Any, *data: Any, **options: Any) -> None:
        self.check(exercise, answer, *data, **options)


class _Reporting(_Unwatched):
    """A student's lab. Of each exercise it knows only how to draw a function's inputs."""

    inputs: dict[str, Inputs] = {}

    def __init__(self, name: str = "", edited: Collection[str] = ()) -> None:
        super().__init__("")

    def check(self, exercise: str, answer: Any, *data: Any, inputs: Inputs | None = None, **_: Any) -> None:
        drawn = inputs or self.inputs.get(exercise)
        by_hand = inputs is None
        _report(exercise=exercise, answer=tried(answer, drawn, self.seeds, by_hand) if drawn else plain(answer))


def _allowance(tolerance: float | str) -> tuple[float, float]:
    """An instructor's tolerance, as a relative and an absolute one."""
    if not (given := re.fullmatch(r"(\d*\.?\d+(?:e[-+]?\d+)?) *(%?)", str(tolerance).strip())):
        raise ValueError(f"its tolerance is {tolerance!r}. Give one like 0.5 or '2%'")
    return (float(given[1]) / 100, 0) if given[2] else (0, float(given[1]))


class _Judging(_Unwatched):
    """The lab as it was set, run with one student's seed."""

    student = ""
    given: dict[str, Plain] = {}
    edited: list[str] = []

    def _exercise(
        self,
        name: str,
        solution: Any,
        seed: int,
        inputs: Inputs | None = None,
        choices: Collection[str] = (),
        tolerance: float | str | None = None,
    ) -> Exercise:
        """The exercise to judge by: the suite's, unless an instructor's edit changes it or its solution's answer."""
        is_edited = name in self.edited or inputs or choices or tolerance is not None
        ours = None if is_edited else self._exercises.get(name)
        inputs = inputs or self._inputs.get(name)
        theirs = tried(solution, inputs, self.seeds, by_hand=False) if inputs else plain(solution)
        if ours and (theirs in (None, [None]) or self._judge(ours, theirs, seed).state == "right"):
            return ours
        if callable(solution) and not inputs:
            raise ValueError("a function needs `inputs`, which draws its arguments")
        relative, absolute = (None, 0.0) if tolerance is None else _allowance(tolerance)
        if isinstance(theirs, list) and inputs:
            if not isinstance(theirs[-1], list):
                raise ValueError(f"its solution {theirs[-1] or 'returned nothing'}")
            return Function(solution, inputs, "", tolerance=relative, margin=absolute)
        if isinstance(theirs, float) and abs(theirs) < float("inf") and not choices:
            is_usual = tolerance is None and not theirs.is_integer()
            return Number(
                lambda _: theirs, _HINT, margin=None if is_usual else absolute + (relative or 0) * abs(theirs)
            )
        if isinstance(theirs, str) and (isinstance(solution, str) or theirs in ("True", "False")):
            words = dict.fromkeys(choices or [theirs, str(self.given.get(name))], "")
            if (word := word_among(theirs, words)) is None:
                raise ValueError(f"its solution, {theirs!r}, is not one of its choices")
            return Choice(lambda _: word, _HINT, words)
        raise ValueError("its solution must leave one number, one word or a function; and a word, if it has choices")

    def _judge(self, exercise: Exercise, given: Plain, seed: int) -> Mark:
        return exercise.judge(given, self.seeds) if isinstance(exercise, Function) else exercise.judge(given, seed)

    def check(self, exercise: str, answer: Any, *data: Any, **options: Any) -> None:
        seed, given = seed_of(data, get_ipython().user_ns), self.given.get(exercise)
        found = self._exercise(exercise, answer, seed, **options)
        state, text = self._judge(found, given, seed)
        expected = float(found.compute(*found.data(seed))) if isinstance(found, Number) and given is not None else None
        is_ours = found is self._exercises.get(exercise)
        _report(student=self.student, exercise=exercise, state=state, text=text, expected=expected, is_ours=is_ours)


class _Assigned(ast.NodeTransformer):
    """Resets `seed` to the class list's value after every statement that assigns to it."""

    def __init__(self) -> None:
        self.seed = 0

    def visit_Module(self, module: ast.Module) -> ast.Module:
        body = []
        for statement in module.body:
            body.append(statement)
            stored = (each for each in ast.walk(statement) if isinstance(each, ast.Name) and each.id == "seed")
            if any(isinstance(each.ctx, ast.Store) for each in stored):
                body += ast.parse(f"seed = {self.seed}").body
        return ast.Module(body, module.type_ignores)


_ASSIGNED = _Assigned()


def _assign(seed: int, lab: type[_Unwatched], seeds: list[int], needs_real_data: bool) -> None:
    shell = get_ipython()
    shell.user_ns["seed"] = _ASSIGNED.seed = seed
    if _ASSIGNED not in shell.ast_transformers:
        shell.ast_transformers.append(_ASSIGNED)
    lab.seeds, lab.needs_real_data = seeds, needs_real_data
    lessons.Lab = lab  # type: ignore[misc]


class _Withheld:
    """Replaces a solution. It can be imported but raises an error when used, so only that exercise fails."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise PermissionError("the suite's solutions cannot be used in an answer")

    __call__ = __getattr__ = __getitem__ = __iter__ = _refuse


def _only_data(module: ModuleType) -> ModuleType:
    """A module of answers, with nothing left but the functions that hand out data."""

    def withheld(name: str) -> _Withheld:
        if name.startswith("__"):
            raise AttributeError(name)
        return _Withheld()

    public = ModuleType(module.__name__)
    for name, value in vars(module).items():
        if not name.startswith("_") and getattr(value, "__module__", None) == module.__name__:
            setattr(public, name, value)
    vars(public)["__getattr__"] = withheld
    return public


def _forbid(folders: list[str], own: str) -> None:
    """Refuse to open the files of these folders. This stops simple cheating, but not a deliberate attack."""

    def audit(event: str, arguments: tuple) -> None:
        if event == "open" and isinstance(arguments[0], str | bytes | os.PathLike):
            path = Path(os.path.realpath(os.fsdecode(arguments[0])))
            if any(map(path.is_relative_to, folders)) and not path.is_relative_to(own):
                raise PermissionError("the solutions and other students' files cannot be opened")

    sys.addaudithook(audit)


def as_student(lab: str, seed: int, seeds: list[int], needs_real_data: bool, private: list[str], own: str) -> None:
    """Prepare for a student's notebook, which may open nothing `private`."""
    ours = lessons.lab.exercises(lab)
    _Reporting.inputs = {name: each.inputs for name, each in ours.items() if isinstance(each, Function)}
    for name in ANSWER_MODULES:
        module = import_module(name)
        del module.EXERCISES
        sys.modules[name] = _only_data(module)
        setattr(answers, name.rpartition(".")[2], sys.modules[name])
    _assign(seed, _Reporting, seeds, needs_real_data)
    reporting, shell = _Reporting(), get_ipython()
    shell.events.register("pre_run_cell", lambda _: shell.user_ns.update(lab=reporting))
    _forbid([*private, str(_ANSWERS.resolve()), str(NOTEBOOKS.resolve())], own)


def as_judge(student: str, seed: int, seeds: list[int], needs_real_data: bool, given: str, edited: list[str]) -> None:
    """Judge this student's answers from here on."""
    _assign(seed, _Judging, seeds, needs_real_data)
    _Judging.student, _Judging.given, _Judging.edited = student, json.loads(given), edited
