"""Every exercise on many seeds: does its solution pass, and do its usual wrong methods fail?

As a script, it prints the rates: python tests/exercises.py SEEDS [LAB ...]
"""

import contextlib
import io
import sys
from collections import Counter
from functools import partial

import matplotlib
import nbformat
import numpy as np

from cpue_helpers import lessons
from cpue_helpers.core.resources import lab_paths
from cpue_helpers.lessons.marking import Function, Number, agrees, tried

matplotlib.use("agg")


class Examined(lessons.Lab):
    """Counts, by exercise, what went amiss."""

    def __init__(self, name):
        super().__init__(name)
        self.seed, self.found = 0, Counter()

    def show(self, *_, **__):
        matplotlib.pyplot.close()

    def explore(self, *_, **__):
        pass

    def real(self, *_, **__):
        return None

    def check(self, name, answer, *data):
        exercise = self._exercises[name]
        if isinstance(exercise, Function):
            seeds = range(8 * self.seed, 8 * self.seed + 8)
            mark = exercise.judge(tried(answer, exercise.inputs, seeds, by_hand=True), seeds)
            for mistake, method in exercise.mistakes.items():
                with np.errstate(all="ignore"):
                    wrong = exercise.judge(tried(method, exercise.inputs, seeds, by_hand=False), seeds)
                self.count(name, mistake, wrong)
        else:
            mark = exercise.mark(answer, *data)
        if isinstance(exercise, Number):
            expected = exercise.compute(*data)
            values = {mistake: method(*data) for mistake, method in exercise.mistakes.items()}
            known = Number(lambda: expected, "", None, {key: partial(float, value) for key, value in values.items()})
            for mistake, value in values.items():
                self.count(name, mistake, known.mark(value))
                self.found["passes when rounded", name, mistake] += agrees(float(f"{value:.2g}"), expected)
        self.found["solution fails", name, ""] += mark.state != "right"

    def count(self, name, mistake, mark):
        self.found["passes", name, mistake] += mark.state == "right"
        self.found["not named", name, mistake] += mark.state != "right" and mistake not in mark.text


def examine(path, seeds):
    """Run a lab's text once, and its exercises with each seed."""
    cells = nbformat.read(path, 4).cells
    split = next(i for i, cell in enumerate(cells) if "## Exercises" in cell.source)
    text, exercises = (
        "\n".join(cell.source for cell in part if cell.cell_type == "code") for part in (cells[:split], cells[split:])
    )
    names = {"Examined": Examined}
    with contextlib.redirect_stdout(io.StringIO()), matplotlib.rc_context():
        exec(text.replace("lab = Lab(", "lab = Examined("), names)
        for seed in seeds:
            names["lab"].seed = seed
            exec(exercises, names | {"seed": seed})
    return +names["lab"].found


if __name__ == "__main__":
    for path in lab_paths():
        if not sys.argv[2:] or path.stem.partition("_")[0] in sys.argv[2:]:
            for (what, name, mistake), n in sorted(examine(path, range(int(sys.argv[1]))).items()):
                print(f"{path.stem[:3]} {name}: {what} on {n} of {sys.argv[1]} seeds. {mistake}", flush=True)
