"""The kinds of exercise that can check themselves. Each returns a Mark."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from cpue_helpers.core.formats import rounded

TRIALS = 4  # inputs on which a function is tried


class Mark(NamedTuple):
    state: Literal["right", "wrong", "blank"]
    text: str


def is_blank(answer: Any) -> bool:
    return answer is None or answer is Ellipsis


def to_two_digits(answer: float, expected: float) -> bool:
    """Whether an answer is within half a unit of the second significant digit, with a little room for rounding."""
    unit = 10 ** (np.floor(np.log10(abs(expected))) - 1) if expected else 1e-9
    return bool(abs(answer - expected) <= 0.6 * unit)


@dataclass(frozen=True)
class Number:
    """A number that `compute` gives from the student's own data. `remark` comments on it, as against the truth."""

    compute: Callable[..., float]
    hint: str
    remark: Callable[..., str] | None = None

    def mark(self, answer: Any, *data: Any) -> Mark:
        if is_blank(answer):
            return Mark("blank", "Replace None with your answer, and run both cells again.")
        if np.size(answer) != 1 or np.asarray(answer).dtype.kind not in "fiu":
            return Mark("wrong", "The answer must be a single number.")
        value, expected = float(np.asarray(answer).item()), float(self.compute(*data))
        if to_two_digits(value, expected):
            return Mark("right", f"{rounded(value)} is right. {self.remark(*data) if self.remark else ''}".strip())
        if to_two_digits(value / 100, expected):
            return Mark("wrong", "That is the percentage. Give it as a fraction.")
        return Mark("wrong", self.hint)


@dataclass(frozen=True)
class Function:
    """A function that must agree with `reference` on the arguments that `inputs` draws from a random generator."""

    reference: Callable[..., Any]
    inputs: Callable[[np.random.Generator], tuple]
    hint: str
    tolerance: float = 1e-3

    def mark(self, answer: Any) -> Mark:
        if not callable(answer):
            return Mark("wrong", "Give the function itself, without calling it.")
        for trial in range(TRIALS):
            arguments = self.inputs(np.random.default_rng(trial))
            expected = np.asarray(self.reference(*deepcopy(arguments)), float)
            try:
                if is_blank(returned := answer(*arguments)):
                    return Mark("blank", "The function returns nothing yet. Complete it, and run both cells again.")
                got = np.asarray(returned, float)
            except Exception as error:  # Whatever a student's code raises is theirs to see, and must not stop the lab.
                return Mark(
                    "wrong", f"On test input {trial + 1} it raised {type(error).__name__}: {error}. {self.hint}"
                )
            if got.size != expected.size:
                return Mark("wrong", f"It returned {got.size} values, where {expected.size} are expected. {self.hint}")
            if not np.allclose(got.ravel(), expected.ravel(), self.tolerance, 1e-9, equal_nan=True):
                ours, theirs = (", ".join(map(rounded, each.ravel()[:4])) for each in (expected, got))
                return Mark("wrong", f"On test input {trial + 1} it gave {theirs}, and should give {ours}. {self.hint}")
        return Mark("right", f"Your function is right on all {TRIALS} test inputs.")


@dataclass(frozen=True)
class Choice:
    """One of a few words, which `compute` picks from the student's own data. `replies` says what to make of each."""

    compute: Callable[..., str]
    hint: str
    replies: Mapping[str, str]

    def mark(self, answer: Any, *data: Any) -> Mark:
        if is_blank(answer):
            return Mark("blank", "Replace None with your answer, and run both cells again.")
        if (given := str(answer).strip().casefold()) not in (words := {word.casefold(): word for word in self.replies}):
            return Mark("wrong", f"Answer with one of: {', '.join(map(repr, self.replies))}.")
        right = words[given] == self.compute(*data)
        return Mark("right", self.replies[words[given]]) if right else Mark("wrong", self.hint)
