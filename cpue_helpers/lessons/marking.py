"""The kinds of exercise that can check themselves.

An answer is first made plain, and then judged. `cpue mark` does the two in different processes, so that a student's
code never runs beside the right answer. An exercise's `mistakes` are its usual wrong methods, each under the words
that complete "It looks as if you ...".
"""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from cpue_helpers.core.formats import rounded

PRACTICE = range(4)  # the seeds of the inputs on which a lab tries a function
FEWEST_DIGITS, FULL_DIGITS = 2, 4  # An answer needs the first, and with the second it shows how it was reached.
_MOST_VALUES = 10_000
_PACKAGE = str(Path(__file__).parent.parent)

Inputs = Callable[[np.random.Generator], tuple]
Trial = list[float] | str | None  # what a function returned; or what went wrong; or nothing
Plain = float | str | list[Trial] | None


class Mark(NamedTuple):
    state: Literal["right", "wrong", "blank"]
    text: str


_BLANK = Mark("blank", "Replace None with your answer, and run both cells again.")


def plain(answer: Any) -> Plain:
    """A number, a word, or None for no answer."""
    if answer is None or answer is Ellipsis:
        return None
    try:
        if np.size(answer) == 1 and np.asarray(answer).dtype.kind in "fiu":
            return float(np.asarray(answer).item())
    except ValueError:  # a ragged list
        pass
    return str(answer)[:200]


@contextmanager
def _package_calls() -> Iterator[list[str]]:
    """The names of this package's functions that are called meanwhile."""
    called: list[str] = []

    def watch(frame: Any, event: str, _: Any) -> None:
        if event == "call" and frame.f_code.co_filename.startswith(_PACKAGE) and frame.f_code.co_filename != __file__:
            called.append(frame.f_code.co_name)

    before = sys.getprofile()
    sys.setprofile(watch)
    try:
        yield called
    finally:
        sys.setprofile(before)


def tried(function: Any, inputs: Inputs, seeds: Sequence[int], by_hand: bool) -> Plain:
    """What a function returns on each input, up to its first failure. One `by_hand` may not call this package."""
    if not callable(function):
        return plain(function)
    trials: list[Trial] = []
    for seed in seeds:
        arguments = inputs(np.random.default_rng(seed))
        try:
            with _package_calls() as called:
                returned = function(*arguments)
            if by_hand and called:
                return [*trials, "called cpue_helpers, and this exercise asks for your own working"]
            if returned is None or returned is Ellipsis:
                return [*trials, None]
            trials.append(np.asarray(returned, float).ravel()[:_MOST_VALUES].tolist())
        except Exception as error:  # Whatever a student's code raises is theirs to see, and must not stop the lab.
            return [*trials, f"raised {type(error).__name__}: {error}"[:300]]
    return trials


def agrees(answer: float, expected: float, digits: int = FEWEST_DIGITS) -> bool:
    """Whether an answer is within half a unit of that significant digit, with a little room for rounding."""
    unit = 10 ** (np.floor(np.log10(abs(expected))) - digits + 1) if expected else 1e-9
    return bool(np.isfinite(expected) and abs(answer - expected) <= 0.6 * unit)


def digits_of(answer: float, most: int = FULL_DIGITS) -> int:
    """The significant digits to which an answer was given."""
    return next((n for n in range(FEWEST_DIGITS, most) if float(f"{answer:.{n}g}") == answer), most)


def _diagnosis(mistake: str) -> Mark:
    return Mark("wrong", f"It looks as if you {mistake}.")


@dataclass(frozen=True)
class Number:
    """A number that `compute` gives from the student's own data. `remark` comments on it, as against the truth."""

    compute: Callable[..., float]
    hint: str
    remark: Callable[..., str] | None = None
    mistakes: Mapping[str, Callable[..., float]] = field(default_factory=dict)

    def mark(self, answer: Any, *data: Any) -> Mark:
        return self.judge(plain(answer), *data)

    def judge(self, value: Plain, *data: Any) -> Mark:
        """Two digits are enough, unless the further digits are those of a wrong method."""
        if value is None:
            return _BLANK
        if not isinstance(value, float):
            return Mark("wrong", "The answer must be a single number.")
        expected, digits = float(self.compute(*data)), digits_of(value)
        if not agrees(value, expected, digits):
            wrong = {}
            for mistake, method in self.mistakes.items():
                with suppress(ValueError):  # A wrong model may not fit some data at all.
                    wrong[mistake] = float(method(*data))
            near = [name for name in wrong if agrees(value, wrong[name], digits if agrees(value, expected) else 2)]
            if near:
                return _diagnosis(min(near, key=lambda mistake: abs(value - wrong[mistake])))
        if agrees(value, expected):
            return Mark("right", f"{rounded(value)} is right. {self.remark(*data) if self.remark else ''}".strip())
        if agrees(value / 100, expected):
            return Mark("wrong", "That is the percentage. Give it as a fraction.")
        if expected > 0 and agrees(value, np.log(expected)):
            return _diagnosis("did not back-transform. That is the log of the answer, so take exp of it")
        if expected and agrees(value, 1 / expected):
            return _diagnosis("have the answer upside down. That is one over it")
        return Mark("wrong", self.hint)


@dataclass(frozen=True)
class Function:
    """A function that must agree with `reference` on the arguments that `inputs` draws from a random generator."""

    reference: Callable[..., Any]
    inputs: Inputs
    hint: str
    mistakes: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    tolerance: float = 1e-3

    def mark(self, answer: Any) -> Mark:
        return self.judge(tried(answer, self.inputs, PRACTICE, by_hand=True), PRACTICE)

    def _result(self, method: Callable[..., Any], seed: int) -> np.ndarray:
        with np.errstate(all="ignore"):
            returned = method(*deepcopy(self.inputs(np.random.default_rng(seed))))
        return np.asarray(returned, float).ravel()[:_MOST_VALUES]

    def _same(self, got: Trial, expected: np.ndarray) -> bool:
        if not isinstance(got, list) or len(got) != len(expected):
            return False
        return bool(np.allclose(got, expected, self.tolerance, 1e-9, equal_nan=True))

    def judge(self, trials: Plain, seeds: Sequence[int]) -> Mark:
        if not isinstance(trials, list):
            return Mark("wrong", "Give the function itself, without calling it.")
        for number, (got, seed) in enumerate(zip([*trials, None], seeds), 1):
            if got is None:
                return Mark("blank", "The function returns nothing yet. Complete it, and run both cells again.")
            if isinstance(got, str):
                return Mark("wrong", f"On test input {number} it {got.rstrip('.')}.")
            if self._same(got, expected := self._result(self.reference, seed)):
                continue
            for mistake, method in self.mistakes.items():
                if all(self._same(each, self._result(method, its)) for each, its in zip(trials, seeds)):
                    return _diagnosis(mistake)
            if len(got) != len(expected):
                return Mark("wrong", f"It returned {len(got)} values, where {len(expected)} are expected. {self.hint}")
            if self._same(got[::-1], expected):
                return _diagnosis("returned the right values in the reverse order")
            ours, theirs = (", ".join(map(rounded, each[:4])) for each in (expected, got))
            return Mark("wrong", f"On test input {number} it gave {theirs}, and should give {ours}. {self.hint}")
        return Mark("right", f"Your function is right on all {len(seeds)} test inputs.")


@dataclass(frozen=True)
class Choice:
    """One of a few words, which `compute` picks from the student's own data. `replies` says what to make of each."""

    compute: Callable[..., str]
    hint: str
    replies: Mapping[str, str]

    def mark(self, answer: Any, *data: Any) -> Mark:
        return self.judge(plain(answer), *data)

    def judge(self, answer: Plain, *data: Any) -> Mark:
        if answer is None:
            return _BLANK
        if (given := str(answer).strip().casefold()) not in (words := {word.casefold(): word for word in self.replies}):
            return Mark("wrong", f"Answer with one of: {', '.join(map(repr, self.replies))}.")
        right = words[given] == self.compute(*data)
        return Mark("right", self.replies[words[given]]) if right else Mark("wrong", self.hint)


Exercise = Number | Function | Choice
