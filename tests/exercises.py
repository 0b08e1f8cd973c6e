"""Every exercise on many seeds: does its solution pass, and do wrong methods fail, listed or not?

As a script, it prints the rates: python tests/exercises.py SEEDS [LAB ...]
"""

import contextlib
import io
import os
import sys
from collections import Counter
from dataclasses import replace
from functools import cache

import matplotlib
import nbformat
from other_methods import SOUND, WRONG, WRONG_FUNCTIONS

from cpue_helpers import lessons
from cpue_helpers.core.resources import lab_paths
from cpue_helpers.lessons.marking import Function, Number, agrees, plain, tried

matplotlib.use("agg")


class Examined(lessons.Lab):
    """Counts, by exercise, what went amiss."""

    def __init__(self, name):
        super().__init__(name)
        self.number, self.seed, self.found = name.partition("_")[0], 0, Counter()

    def show(self, *_, **__):
        matplotlib.pyplot.close()

    def explore(self, *_, **__):
        pass

    def check(self, name, answer, seed=None):
        exercise = self._exercises[name]
        if isinstance(exercise, Function):
            mark = self.check_function(name, exercise, answer, sys._getframe(1).f_globals)
        elif isinstance(exercise, Number):
            mark = self.check_number(name, exercise, answer, sys._getframe(1).f_globals)
        else:
            mark = exercise.mark(answer, seed)
        self.found["solution fails", name, ""] += mark.state != "right"

    def check_function(self, name, exercise, answer, names):
        seeds, exercise = range(8 * self.seed, 8 * self.seed + 8), replace(exercise)
        result = vars(exercise)["_result"] = cache(exercise._result)  # Judging each mistake asks for all the others.
        for mistake, method in exercise.mistakes.items():
            self.count(name, mistake, exercise.judge([result(method, seed).tolist() for seed in seeds], seeds))
        for code in WRONG_FUNCTIONS[f"{self.number} {name}"]:
            trials = tried(eval(code, names), exercise.inputs, seeds, by_hand=True)
            assert isinstance(trials[-1], list), trials[-1]
            self.found["other method passes", name, code] += exercise.judge(trials, seeds).state == "right"
        return exercise.judge(tried(answer, exercise.inputs, seeds, by_hand=True), seeds)

    def check_number(self, name, exercise, answer, names):
        data = exercise.data(self.seed)

        def once(method):
            return cache(lambda: method(*data))

        known = replace(
            exercise,
            compute=once(exercise.compute),
            mistakes={mistake: once(method) for mistake, method in exercise.mistakes.items()},
            alternatives=[*map(once, exercise.alternatives)],
            data=lambda _: (),
            remark=None,
        )
        for mistake, method in known.mistakes.items():
            self.count(name, mistake, known.mark(value := method(), self.seed))
            is_another = not agrees(value, known.compute(), 4)
            short = known.mark(float(f"{value:.2g}"), self.seed)
            self.found["passes when rounded", name, mistake] += is_another and short.state == "right"
        for code in SOUND.get(f"{self.number} {name}", ()):
            self.found["sound method fails", name, code] += known.mark(eval(code, names), self.seed).state != "right"
        for code in WRONG[f"{self.number} {name}"]:
            mark = known.mark(value := plain(eval(code, names)), self.seed)
            self.found["other method passes", name, code] += mark.state == "right"
            named = [method() for mistake, method in known.mistakes.items() if mistake in mark.text]
            self.found["misnamed", name, code] += any(abs(value / each - 1) > 1e-3 for each in named)
        return replace(exercise, compute=lambda *_: known.compute(), data=lambda _: data).mark(answer, self.seed)

    def count(self, name, mistake, mark):
        self.found["passes", name, mistake] += mark.state == "right"
        self.found["not named", name, mistake] += mark.state != "right" and mistake not in mark.text


def halves(path):
    """The code of a lab's text, and that of its exercises."""
    cells = nbformat.read(path, 4).cells
    split = next(i for i, cell in enumerate(cells) if "## Exercises" in cell.source)
    return [
        "\n".join(cell.source for cell in part if cell.cell_type == "code") for part in (cells[:split], cells[split:])
    ]


def run_text(text):
    """The names that a lab's text leaves for its exercises."""
    names = {"Examined": Examined}
    exec(text.replace("lab = Lab(", "lab = Examined("), names)
    return names


def examine(names, exercises, seeds):
    """What went amiss in running the exercises with each seed."""
    for seed in seeds:
        names["lab"].seed = seed
        exec(exercises, names | {"seed": seed})
    return +names["lab"].found


if __name__ == "__main__":
    os.environ["CPUE_OFFLINE"] = "1"
    for path in lab_paths():
        if not sys.argv[2:] or path.stem.partition("_")[0] in sys.argv[2:]:
            text, exercises = halves(path)
            with contextlib.redirect_stdout(io.StringIO()):
                found = examine(run_text(text), exercises, range(int(sys.argv[1])))
            for (what, name, mistake), n in sorted(found.items()):
                print(f"{path.stem[:3]} {name}: {what} on {n} of {sys.argv[1]} seeds. {mistake}", flush=True)
