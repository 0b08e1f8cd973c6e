"""The kinds of exercise that can check themselves.

An answer is reduced to plain data, and then judged. `cpue mark` does the two in different processes, so a student's
code cannot read the right answer. An exercise's `mistakes` are its common wrong methods, each keyed by the words
that complete "It looks as if you ...". Its `data` are made again from the seed, so that nothing which a student does
to their own tables can change the right answer.
"""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from cpue_helpers.core.formats import rounded

PRACTICE = range(20)  # the seeds of the inputs on which a lab tries a function
FEWEST_DIGITS, FULL_DIGITS = 2, 4  # significant digits: the least accepted, and enough to identify the method used
_MOST_VALUES = 10_000
_ROUNDOFF = 1e-9
_PACKAGE = str(Path(__file__).parent.parent)

Inputs = Callable[[np.random.Generator], tuple]
Trial = list[float] | str | None  # what a function returned; or what went wrong; or nothing
Plain = float | str | list[Trial] | None


class Mark(NamedTuple):
    state: Literal["right", "wrong", "blank"]
    text: str


_BLANK = Mark("blank", "Replace None with your answer, and run both cells again.")


def plain(answer: Any) -> Plain:
    """An answer as a number or as text, or None if it is blank."""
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
    """The names of this package's functions that are called inside the `with` block."""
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
    """What a function returns on each input, up to its first failure. With `by_hand`, it may not call this package."""
    if not callable(function):
        return plain(function)
    trials: list[Trial] = []
    for seed in seeds:
        arguments = inputs(np.random.default_rng(seed))
        try:
            with _package_calls() as called:
                returned = function(*arguments)
            if by_hand and called:
                return [*trials, "called cpue_helpers, and this exercise asks for your own calculation"]
            if returned is None or returned is Ellipsis:
                return [*trials, None]
            trials.append(np.asarray(returned, float).ravel()[:_MOST_VALUES].tolist())
        except Exception as error:  # Any error in a student's code is shown to them, and must not stop the lab.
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


def _only_the_seed(seed: int) -> tuple:
    return (seed,)


@dataclass(frozen=True)
class Number:
    """A number that `compute` gives from the `data` of a seed. `remark` compares it with the simulated truth.

    An answer must be right in all the digits that it has, or to within the relative `tolerance`, which leaves room for
    another optimizer. `alternatives` are other sound methods. An absolute `margin` replaces all of that.
    """

    compute: Callable[..., float]
    hint: str
    remark: Callable[..., str] | None = None
    mistakes: Mapping[str, Callable[..., float]] = field(default_factory=dict)
    data: Callable[[int], tuple] = _only_the_seed
    tolerance: float = 2e-4
    alternatives: Sequence[Callable[..., float]] = ()
    margin: float | None = None

    def mark(self, answer: Any, seed: int) -> Mark:
        return self.judge(plain(answer), seed)

    def _wrong_values(self, expected: float, data: tuple) -> dict[str, float]:
        """The value that each mistake gives, including three mistakes that are possible in any exercise."""
        values = {}
        for mistake, method in self.mistakes.items():
            with suppress(ValueError):  # A wrong model may not fit some data at all.
                values[mistake] = float(method(*data))
        if 0 < expected <= 1:
            values["gave a percentage. Give it as a fraction"] = 100 * expected
        if expected > 0:
            values["did not back-transform. That is the log of the answer, so take exp of it"] = np.log(expected)
            values["inverted the ratio. Your number is one divided by the answer"] = 1 / expected
        return values

    def judge(self, value: Plain, seed: int) -> Mark:
        if value is None:
            return _BLANK
        if not isinstance(value, float):
            return Mark("wrong", "The answer must be a single number.")
        data = self.data(seed)
        expected, digits = float(self.compute(*data)), digits_of(value, FULL_DIGITS + 1)

        def right() -> Mark:
            return Mark("right", f"{rounded(value)} is right. {self.remark(*data) if self.remark else ''}".strip())

        if self.margin is not None:
            is_within = abs(value - expected) <= self.margin + _ROUNDOFF * abs(expected)
            return right() if is_within else Mark("wrong", self.hint)
        if agrees(value, expected, max(digits, FULL_DIGITS)):
            return right()
        sound = [expected, *(float(method(*data)) for method in self.alternatives)]
        nearest = min(sound, key=lambda each: abs(value - each))
        wrong = self._wrong_values(expected, data)
        matching = [mistake for mistake in wrong if agrees(value, wrong[mistake], min(digits, FULL_DIGITS))]
        if digits >= FULL_DIGITS or agrees(value, nearest, FULL_DIGITS):
            matching = [mistake for mistake in matching if abs(value - wrong[mistake]) < abs(value - nearest)]
        is_rounded = agrees(value, nearest, digits)
        if not matching and (is_rounded or abs(value - nearest) <= self.tolerance * abs(nearest)):
            return right()
        if is_rounded and digits < FULL_DIGITS:
            return Mark("wrong", "With so few digits, a wrong method gives that too. Give four significant digits.")
        if len(matching) == 1 or (matching and digits >= FULL_DIGITS):
            return _diagnosis(min(matching, key=lambda mistake: abs(value - wrong[mistake])))
        if agrees(value, expected):
            return Mark("wrong", f"That is close, but a step differs, or a number was rounded on the way. {self.hint}")
        return Mark("wrong", self.hint)


def _told_apart(first: float, second: float) -> tuple[str, str]:
    """Two numbers, with enough digits to show how they differ."""
    digits = next((n for n in range(3, 17) if f"{first:.{n}g}" != f"{second:.{n}g}"), 17) + 1
    return f"{first:.{digits}g}", f"{second:.{digits}g}"


@dataclass(frozen=True)
class Function:
    """A function that must agree with `reference` on the arguments that `inputs` draws from a random generator.

    `tolerance` is relative, and `margin` absolute. With neither, whole numbers must be exact, and others within 0.1%.
    """

    reference: Callable[..., Any]
    inputs: Inputs
    hint: str
    mistakes: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    tolerance: float | None = None
    margin: float = 0

    def mark(self, answer: Any, seed: int | None = None) -> Mark:
        """The inputs are the same for every seed."""
        return self.judge(tried(answer, self.inputs, PRACTICE, by_hand=True), PRACTICE)

    def _result(self, method: Callable[..., Any], seed: int) -> np.ndarray:
        with np.errstate(all="ignore"):
            returned = method(*deepcopy(self.inputs(np.random.default_rng(seed))))
        return np.asarray(returned, float).ravel()[:_MOST_VALUES]

    def _close(self, got: list[float], expected: np.ndarray) -> np.ndarray:
        usual = np.where(expected == np.round(expected), _ROUNDOFF, 1e-3)
        tolerance = usual if self.tolerance is None else self.tolerance
        return np.isclose(got, expected, tolerance, self.margin + _ROUNDOFF, equal_nan=True)

    def _same(self, got: Trial, expected: np.ndarray) -> bool:
        return isinstance(got, list) and len(got) == len(expected) and bool(self._close(got, expected).all())

    def _difference(self, number: int, got: list[float], expected: np.ndarray) -> Mark:
        if len(got) != len(expected):
            return Mark("wrong", f"It returned {len(got)} values, where {len(expected)} are expected. {self.hint}")
        if self._same(got[::-1], expected):
            return _diagnosis("returned the right values in the reverse order")
        at = int(np.argmin(self._close(got, expected)))
        theirs, ours = _told_apart(got[at], expected[at])
        which = f" as value {at + 1} of {len(got)}" if len(got) > 1 else ""
        is_rounded = any(got) and any(np.allclose(got, expected.round(n), _ROUNDOFF, 0) for n in range(1, 7))
        advice = "It looks as if you rounded. Return all the digits." if is_rounded else self.hint
        return Mark(
            "wrong", f"On test input {number} it gave {theirs}{which}, and should give {ours}. {advice}".strip()
        )

    def judge(self, trials: Plain, seeds: Sequence[int]) -> Mark:
        if trials is None:
            return _BLANK
        if not isinstance(trials, list):
            return Mark("wrong", "Give the function itself, without calling it.")
        for number, (got, seed) in enumerate(zip([*trials, None], seeds), 1):
            if got is None and number == 1:
                return Mark("blank", "The function returns nothing yet. Complete it, and run both cells again.")
            if not isinstance(got, list):
                return Mark("wrong", f"On test input {number} it {(got or 'returned nothing').rstrip('.')}.")
            if self._same(got, expected := self._result(self.reference, seed)):
                continue
            for mistake, method in self.mistakes.items():
                if all(self._same(each, self._result(method, its)) for each, its in zip(trials, seeds)):
                    return _diagnosis(mistake)
            return self._difference(number, got, expected)
        return Mark("right", f"Your function is right on all {len(seeds)} test inputs.")


def word_among(answer: Plain, choices: Iterable[str]) -> str | None:
    """The choice that an answer names, whatever its capitals and spaces."""
    return next((word for word in choices if word.casefold().split() == str(answer).casefold().split()), None)


def not_a_choice(choices: Iterable[str]) -> Mark:
    return Mark("wrong", f"Answer with one of: {', '.join(map(repr, choices))}.")


@dataclass(frozen=True)
class Choice:
    """One of a few words, which `compute` picks for a seed. `replies` has the feedback for each word."""

    compute: Callable[[int], str]
    hint: str
    replies: Mapping[str, str]

    def mark(self, answer: Any, seed: int) -> Mark:
        return self.judge(plain(answer), seed)

    def judge(self, answer: Plain, seed: int) -> Mark:
        if answer is None:
            return _BLANK
        if (word := word_among(answer, self.replies)) is None:
            return not_a_choice(self.replies)
        return Mark("right", self.replies[word]) if word == self.compute(seed) else Mark("wrong", self.hint)


Exercise = Number | Function | Choice
