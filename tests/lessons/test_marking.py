import numpy as np
import pytest

from cpue_helpers.lessons.marking import Choice, Function, Number


@pytest.mark.parametrize("expected", [0.3649, 0.995, 1.049, 74.3, -0.325, 41_464_995.7, 0.00104])
def test_a_right_answer_given_to_two_digits_is_right(expected):
    exercise = Number(lambda: expected, "Hint.")
    assert exercise.mark(float(f"{expected:.2g}")).state == exercise.mark(np.array([expected])).state == "right"
    assert {exercise.mark(wrong).state for wrong in (1.1 * expected, -expected, np.nan, [1, 2], "a")} == {"wrong"}
    assert exercise.mark(None).state == "blank"


def test_a_function_is_tried_on_several_inputs():
    exercise = Function(np.mean, lambda rng: (rng.normal(size=rng.integers(3, 9)),), "Hint.")
    first = np.mean(*exercise.inputs(np.random.default_rng(0)))
    assert exercise.mark(lambda x: sum(x) / len(x)).state == "right"
    assert "test input 2" in exercise.mark(lambda x: first).text
    assert "ZeroDivisionError" in exercise.mark(lambda x: 1 / 0).text
    assert exercise.mark(lambda x: None).state == "blank"


def test_a_choice_depends_on_the_data():
    exercise = Choice(lambda x: "up" if x > 0 else "down", "Hint.", {"up": "It rose.", "down": "It fell."})
    assert [exercise.mark(" Up", x) for x in (1, -1)] == [("right", "It rose."), ("wrong", "Hint.")]
    assert "'up', 'down'" in exercise.mark("sideways", 1).text


def test_a_wrong_method_is_named_even_when_its_first_digits_are_right():
    exercise = Number(lambda: 0.4312, "Hint.", mistakes={"left out the offset": lambda: 0.4338, "slipped": lambda: 0.7})
    assert {exercise.mark(right).state for right in (0.43, 0.431, 0.4312, 0.432)} == {"right"}
    assert exercise.mark(0.43381) == exercise.mark(0.434) == ("wrong", "It looks as if you left out the offset.")
    assert "slipped" in exercise.mark(0.703).text and "back-transform" in exercise.mark(np.log(0.4312)).text
    assert "upside down" in exercise.mark(2.3).text and exercise.mark(0.5).text == "Hint."
