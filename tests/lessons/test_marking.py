import matplotlib
import numpy as np
import pandas as pd
import pytest

from cpue_helpers.lessons import Lab
from cpue_helpers.lessons.answers import lab_07_survey_index as survey
from cpue_helpers.lessons.marking import Choice, Function, Number


@pytest.mark.parametrize("expected", [0.3649, 0.945, 1.149, 74.3, -0.325, 41_464_995.7, 0.00104])
def test_a_right_answer_given_to_two_digits_is_right(expected):
    exercise = Number(lambda _: expected, "Hint.")
    assert {exercise.mark(right, 1).state for right in (float(f"{expected:.2g}"), np.array([expected]))} == {"right"}
    wrong = (1.1 * expected, 1.002345 * expected, -expected, np.nan, np.inf, [1, 2], "a")
    assert {exercise.mark(each, 1).state for each in wrong} == {"wrong"}
    assert exercise.mark(None, 1).state == "blank"


def test_a_function_is_tried_on_several_inputs():
    exercise = Function(np.mean, lambda rng: (rng.normal(size=rng.integers(3, 9)),), "Hint.")
    first = np.mean(*exercise.inputs(np.random.default_rng(0)))
    assert exercise.mark(lambda x: sum(x) / len(x)).state == "right"
    assert "test input 2" in exercise.mark(lambda x: first).text
    assert "ZeroDivisionError" in exercise.mark(lambda x: 1 / 0).text
    assert exercise.mark(lambda x: None).state == "blank"


def test_a_function_is_shown_the_value_that_differs_with_digits_enough():
    exercise = Function(lambda: [1, 2, 3, 4, 3.3049], lambda rng: (), "Hint.")
    text = exercise.mark(lambda: [1, 2, 3, 4, 3.3]).text
    assert "gave 3.3 as value 5 of 5, and should give 3.3049. It looks as if you rounded" in text
    assert Function(lambda: 2008, lambda rng: (), "").mark(lambda: 2007).state == "wrong"


def test_a_choice_depends_on_the_data():
    exercise = Choice(lambda x: "up" if x > 0 else "down", "Hint.", {"up": "It rose.", "down": "It fell."})
    assert [exercise.mark(" Up", x) for x in (1, -1)] == [("right", "It rose."), ("wrong", "Hint.")]
    assert "'up', 'down'" in exercise.mark("sideways", 1).text


def test_a_mistake_is_named_only_when_its_digits_match_and_never_passes_by_rounding():
    exercise = Number(lambda _: 0.4312, "Hint.", mistakes={"left it out": lambda _: 0.4338, "slipped": lambda _: 0.7})

    def text(answer):
        return exercise.mark(answer, 1).text

    assert {exercise.mark(right, 1).state for right in (0.431, 0.4312, 0.43123)} == {"right"}
    assert text(0.43381) == text(0.434) == "It looks as if you left it out."
    assert "Give four significant digits" in text(0.43) and "That is close" in text(0.4325)
    assert "slipped" in text(0.7) and text(0.703) == text(0.5) == text(2.3456) == "Hint."
    assert "back-transform" in text(np.log(0.4312)) and "inverted" in text(2.3) and "percentage" in text(43.12)


@pytest.fixture
def said(capsys):
    """What a lab shows for some code, which is run as a notebook's would be."""

    def run(code, made='Lab("07_survey_index")'):
        names = {"Lab": Lab, "seed": 3, "pd": pd}
        names["tows"], names["sizes"] = survey.own_survey(3)
        with matplotlib.rc_context():
            exec(f"lab = {made}", names)
        capsys.readouterr()
        exec(code, names)
        return capsys.readouterr().out

    return run


TOTAL = (
    "answer = (tows.catch / tows.width / tows.distance).groupby(tows.stratum).mean() @ sizes.set_index('stratum').area"
)


@pytest.mark.parametrize("arguments", ["seed", "tows, sizes, seed", "tows, sizes"])
@pytest.mark.parametrize(
    "code, start",
    [
        (f"{TOTAL}; tows['width'] /= 1000", "Correct."),
        (f"{TOTAL}; sizes = sizes.set_index('stratum')", "Correct."),
        (f"tows = tows[tows.catch > 0]; {TOTAL}", "Not yet. It looks as if you left out the hauls that caught nothing"),
        (f"{TOTAL}; seed = 4", "Not yet. `seed` is now 4, but was 3"),
    ],
)
def test_a_check_does_not_use_the_students_tables(said, code, start, arguments):
    assert said(f"{code}; lab.check('total', answer, {arguments})").startswith(start)


def test_an_answer_that_could_earn_nothing_is_not_noted(said):
    assert "Answer with one of: 'wrong unit'" in said("lab.submit('fault', 'zeros', seed)")
    assert said("lab.submit('fault', 'Lost  zeros', seed)").startswith("Noted.")
    assert "'up', 'down'" in said("lab.submit('mine', 'rose', choices=['up', 'down'])")
    assert "single number" in said("lab.submit('mine', tows.catch)")
    assert "without calling it" in said("lab.submit('mine', 3, inputs=lambda rng: ())")
    edited = 'Lab("07_survey_index", edited=["fault", "total"])'
    assert said("lab.submit('fault', 'new word', seed); lab.check('total', 1, seed)", edited).count("Noted.") == 2
