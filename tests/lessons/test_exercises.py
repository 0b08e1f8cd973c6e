"""Each exercise passes its solution, and fails and names its usual wrong methods."""

import pytest
from exercises import examine

from cpue_helpers.core.resources import lab_paths
from cpue_helpers.lessons.answers import lab_01b_glms_and_zeros as glms
from cpue_helpers.lessons.lab import exercises
from cpue_helpers.lessons.marking import Choice, agrees

SEEDS = range(100, 110)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # as in a notebook
@pytest.mark.parametrize("path", lab_paths(), ids=lambda path: path.stem)
def test_solutions_pass_and_wrong_methods_fail(path):
    assert all(isinstance(each, Choice) or each.mistakes for each in exercises(path.stem).values())
    found = examine(path, SEEDS)
    assert {key: n for key, n in found.items() if key[0] != "passes when rounded" or n > len(SEEDS) / 2} == {}


def test_a_tweedie_is_far_from_the_delta_gamma():
    for tows in map(glms.own_tows, range(20)):
        delta, tweedie = (glms._ratio(tows, family)[0] for family in ("delta-gamma", "tweedie"))
        assert tweedie > 1.2 * delta and 0.12 < delta < 0.3
    assert agrees(glms._by_parts(tows), delta, 4)
