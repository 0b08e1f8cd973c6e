"""A student's copy runs offline. Each exercise passes its solution, and fails and names its usual wrong methods."""

import matplotlib
import pytest
from exercises import examine, halves, run_text
from support import cpue, papermill

from cpue_helpers.core.resources import lab_paths
from cpue_helpers.lessons import Lab
from cpue_helpers.lessons.answers import lab_01b_glms_and_zeros as glms
from cpue_helpers.lessons.lab import exercises
from cpue_helpers.lessons.marking import Choice, agrees

SEEDS = range(100, 106)


@pytest.fixture(scope="module")
def student(tmp_path_factory):
    cpue("init", folder := tmp_path_factory.mktemp("course"), "--student", "--seed", 42)
    return folder / "labs"


@pytest.fixture
def offline(monkeypatch, tmp_path):
    monkeypatch.setenv("CPUE_DATA_DIR", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with matplotlib.rc_context():
        yield


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # as in a notebook
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.parametrize("path", lab_paths(), ids=lambda path: path.stem)
def test_a_student_copy_runs_and_then_solutions_pass_and_wrong_methods_fail(student, offline, path, capsys):
    """In one test, so that the lab's text is run once."""
    copy = (student / path.name).read_text(encoding="utf-8")
    assert "seed = 42" in copy and "solution" not in copy.lower() and "Model answer" not in copy
    text, unanswered = halves(student / path.name)
    names = run_text(text)
    exec(unanswered, names | {"lab": Lab(path.stem)})
    shown = capsys.readouterr().out
    assert shown.count("Not answered yet.") == len(exercises(path.stem)) and "Skipped." in shown

    assert all(isinstance(each, Choice) or each.mistakes for each in exercises(path.stem).values())
    found = examine(names, halves(path)[1], SEEDS)
    never = ("solution fails", "misnamed")  # The rest can happen by chance, when two methods give one number.
    assert {key: n for key, n in found.items() if key[0] in never or n > len(SEEDS) / 3} == {}


def test_a_student_copy_runs_as_a_notebook(student, offline):
    run, shown = papermill("00_introduction.ipynb", student)
    assert run.returncode == 0, run.stderr
    assert shown.count("Not answered yet.") == len(exercises("00_introduction")) and "Skipped." in shown


@pytest.mark.slow
def test_a_tweedie_is_far_from_the_delta_gamma():
    for tows in map(glms.own_tows, range(20)):
        delta, tweedie = (glms._ratio(tows, family)[0] for family in ("delta-gamma", "tweedie"))
        assert tweedie > 1.2 * delta and 0.12 < delta < 0.3
    assert agrees(glms._by_parts(tows), delta, 4)
