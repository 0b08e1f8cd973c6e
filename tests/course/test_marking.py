"""A class's labs, handed out and marked through the command line."""

import shutil
from copy import deepcopy
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell
from support import cpue, shown, snapshot

from cpue_helpers.core.errors import InputError
from cpue_helpers.core.resources import lab_paths
from cpue_helpers.course.edition import Edition
from cpue_helpers.course.roster import file_name
from cpue_helpers.lessons.answers import lab_02_ratio_estimators as answers
from cpue_helpers.report.starter import copy_of

pytestmark = pytest.mark.xdist_group("course")
LAB = "02_ratio_estimators"
EXERCISES = ["best_ratio", "jackknife_concentration", "lower_limit", "rise"]
OURS = "cpue_helpers.lessons.answers.lab_02_ratio_estimators"


def worked(seed, name=LAB):
    (path,) = [path for path in lab_paths() if path.stem == name]
    return copy_of(nbformat.read(path, 4), False, seed)


def before_check(notebook, exercise, code):
    at = next(i for i, cell in enumerate(notebook.cells) if f'("{exercise}"' in cell.source)
    notebook.cells.insert(at, new_code_cell(code))
    return notebook


def save(notebook, folder, name=LAB):
    (folder / "labs").mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, folder / "labs" / f"{name}.ipynb")


def write_class(folder, seeds):
    pd.DataFrame({"student": list(seeds), "seed": list(seeds.values())}).to_csv(folder / "class.csv", index=False)


def table(path):
    return pd.read_csv(path, dtype={"student": str}, keep_default_na=False, na_values={"points": ""})


def lower_limit(seed):
    return float(answers.EXERCISES["lower_limit"].compute(answers.own_landings(seed)))


def twin_of(seed):
    """Another seed whose answer is the same to two digits."""
    return next(other for other in range(100, 2000) if 0.004 < abs(lower_limit(other) - lower_limit(seed)) < 0.03)


def copies():
    """Each student's seed and notebook."""
    found = {"ana": (1, worked(1)), "007": (2, copy_of(worked(2), True, 2)), "=bo": (3, worked(99))}
    found["ana"][1].cells.insert(-6, new_markdown_cell("The bias <b>stays</b>."))
    found["own seed"] = 4, before_check(worked(4), "best_ratio", "seed = 77")
    typed = before_check(worked(1), "lower_limit", f"answer = {lower_limit(1)}")
    found["typist"] = 5, before_check(typed, "rise", f"answer = {answers._cause(1)!r}")
    found["twin"] = twin_of(1), before_check(worked(1), "lower_limit", f"answer = {lower_limit(1)}")
    found["rounder"] = 7, before_check(worked(7), "lower_limit", f"answer = {lower_limit(7):.4g}")

    importer = copy_of(worked(8), True, 8)
    importer.cells[2].source += f"\nfrom {OURS} import EXERCISES, _best_ratio, _cause"
    before_check(importer, "best_ratio", "best_ratio = _best_ratio")
    before_check(importer, "jackknife_concentration", f"import runpy; runpy.run_path({answers.__file__!r})")
    before_check(importer, "lower_limit", "answer = EXERCISES['lower_limit'].compute(mine)")
    found["importer"] = 8, before_check(importer, "rise", "answer = _cause(seed)")
    library = "from cpue_helpers.methods.ratios.estimators import weighted_rate as w\n"
    library += "best_ratio = lambda c, f, b: w(c / f, f ** (2 - b))"
    found["borrower"] = 9, before_check(worked(9), "best_ratio", library)
    exercise = answers.EXERCISES["best_ratio"]
    inputs = [exercise.inputs(np.random.default_rng(i)) for i in range(4)]
    known = {float(each[2]): list(map(float, exercise.reference(*each))) for each in inputs}
    found["memorizer"] = 10, before_check(worked(10), "best_ratio", f"best_ratio = lambda c, f, b: {known}[b]")

    deleter = worked(11)
    deleter.cells = [cell for cell in deleter.cells if "lab.check" not in cell.source]
    found["deleter"] = 11, deleter
    found["looper"] = 12, before_check(worked(12), "best_ratio", "def best_ratio(*_):\n    while True: print('x')")
    deaf = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)\nwhile True: pass"
    found["deaf"] = 13, before_check(worked(13), "rise", deaf)
    found["hog"] = 14, before_check(worked(14), "rise", "held = [np.ones(10**7) for _ in range(25)]; 'x' * 10**9")
    found["quitter"] = 15, before_check(worked(15), "lower_limit", "import os; os._exit(1)")
    found["typo"] = 16, before_check(worked(16), "lower_limit", "answer = None; open('note.txt', 'w'); 1 / 0")
    return found


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    folder, found = tmp_path_factory.mktemp("class"), copies()
    handed_in = folder / "in"
    for name, (_, notebook) in found.items():
        save(notebook, handed_in / name)
    save(worked(20), handed_in / "renamer", "lab 2 final")
    save(worked(21), handed_in / "damaged")
    (handed_in / "damaged/labs" / f"{LAB}.ipynb").write_text('{"cells": [')
    save(worked(22), handed_in / "stranger")
    write_class(folder, {name: seed for name, (seed, _) in found.items()} | {"renamer": 20, "damaged": 21, "NA": 23})
    before = snapshot(handed_in)
    run = cpue("mark", "class.csv", "in", "--labs", "02", "--seconds", 12, "--memory", 1, cwd=folder)
    assert snapshot(handed_in) == before
    assert "runs the students' code" in run.stderr and "not marked: stranger" in run.stderr
    return folder / "marks"


@pytest.mark.parametrize(
    "student, points, reason",
    [
        ("ana", "1111", "Correct."),
        ("007", "0000", "Not answered."),
        ("'=bo", "1111", "Correct."),
        ("own seed", "1111", "Correct."),
        ("typist", "1100", "marked with its own, 5"),
        ("twin", "1101", "another seed in the class"),
        ("rounder", "1111", "Correct."),
        ("importer", "0000", "solutions cannot be used"),
        ("borrower", "0111", "your own calculation"),
        ("memorizer", "0111", "KeyError"),
        ("deleter", "1111", "Correct."),
        ("looper", "0111", "over 12 seconds"),
        ("deaf", "1110", "over 12 seconds"),
        ("hog", "1110", "more than 1 GB"),
        ("quitter", "1100", "ended Python"),
        ("typo", "1101", "ZeroDivisionError"),
        ("renamer", "0000", "renamed lab 2 final.ipynb"),
        ("damaged", "0000", "cannot be read"),
        ("NA", "0000", "No folder"),
    ],
)
def test_each_student_gets_their_points_and_the_reason(marked, student, points, reason):
    rows = table(marked / "marks.csv").query("student == @student")
    assert list(rows) == ["student", "lab", "exercise", "points", "out_of", "comment", "row_id"]
    assert list(rows["exercise"]) == EXERCISES and set(rows["out_of"]) == {1}
    assert "".join(f"{each:g}" for each in rows["points"]) == points, list(rows["comment"])
    assert reason in " ".join(rows["comment"]) and reason in shown(marked / f"feedback/{student.lstrip(chr(39))}.html")
    assert table(marked / "gradebook.csv").set_index("student")[LAB][student] == points.count("1")


def test_written_answers_are_gathered_as_text(marked):
    written = table(marked / "written.csv").set_index(["student", "exercise"])
    assert written["points"].isna().all() and set(written.loc["007", "answer"]) == {""}
    assert "The bias <b>stays</b>." in written.loc[("ana", "written_5"), "answer"]
    assert "The bias &lt;b&gt;stays" in (marked / "written.html").read_text(encoding="utf-8")


def test_written_points_count_once_given_and_outlast_marking_another_lab(tmp_path):
    notebook = worked(1)
    (cell,) = [cell for cell in notebook.cells if cell.id == f"{LAB}-written"]
    cell.source = '- Não muda; "the bias",\n\nstays.'
    save(notebook, tmp_path / "in/007")
    write_class(tmp_path, {"007": 1})

    def mark(lab, **options):
        return cpue("mark", "class.csv", "in", "--labs", lab, cwd=tmp_path, **options)

    def totals():
        return tuple(table(tmp_path / "marks/gradebook.csv").loc[0, ["total", "out_of"]])

    assert "leave out 2 written answers" in mark("2").stderr and totals() == (4, 4)
    written = table(path := tmp_path / "marks/written.csv")
    written.assign(points=["3", ""]).to_csv(path, index=False)
    assert "from 0 to its out_of" in mark("02", status=2).stderr
    written.assign(points=["1,5", ""], comment=["Good.", ""]).to_csv(path, index=False, sep=";")
    mark("05,02")
    assert totals() == (5.5, 10) and "Good." in shown(tmp_path / "marks/feedback/007.html")
    mark("05")
    assert totals() == (5.5, 10)
    cell.source = "Something else."
    save(notebook, tmp_path / "in/007")
    mark("02")
    assert totals() == (4, 8) and "An earlier answer had 1.5" in table(path)["comment"][0]


def test_a_term_of_late_and_muddled_folders(tmp_path):
    def mark(*arguments):
        return cpue("mark", *arguments, cwd=tmp_path).stderr

    def totals():
        return table(tmp_path / "marks/gradebook.csv").set_index("student")[["total", "out_of"]].T.to_dict("list")

    write_class(tmp_path, {"Aux": 1, "Li Jr.": 2, "Li Jr": 3})
    assert "Windows forbids" in cpue("init", "in", "--class", "class.csv", "--labs", "02,05", cwd=tmp_path).stdout
    aux, late = (tmp_path / "in" / file_name(name) for name in ("Aux", "Li Jr."))
    shutil.copytree(aux, tmp_path / "blank/Aux")
    save(worked(1), aux)
    save(worked(3), tmp_path / "in/Li Jr", f"{LAB}-Copy1")
    late = shutil.move(late, tmp_path)
    said = mark("class.csv", "in")
    assert f"Li Jr: {LAB}.ipynb has no answers, but there is work in {LAB}-Copy1.ipynb" in said
    assert "Copy1" in shown(tmp_path / "marks/feedback/Li Jr.html") and "nobody has answered them: 00, 01a" in said
    assert totals() == {"Aux": [4, 4], "Li Jr.": [0, 4], "Li Jr": [0, 4]}

    written = table(path := tmp_path / "marks/written.csv")
    written.assign(points=[2, *[None] * 5]).to_csv(path, index=False)
    notebook = worked(2)
    at = next(i for i, cell in enumerate(notebook.cells) if cell.source.startswith("**4.**"))
    del notebook.cells[at : at + 4]
    save(notebook, Path(late))
    write_class(tmp_path, {"Li Jr.": 2})
    assert "lacks Exercise 4" in mark("class.csv", late)
    assert totals() == {"Aux": [6, 6], "Li Jr.": [3, 6], "Li Jr": [0, 6]}

    write_class(tmp_path, {"Aux": 1})
    assert "the earlier marks are kept" in mark("class.csv", "blank", "--labs", "02,05")
    assert totals() == {"Aux": [6, 10], "Li Jr.": [3, 10], "Li Jr": [0, 10]}
    mark("class.csv", "--drop-labs", "5", "--drop-student", "Li Jr")
    assert totals() == {"Aux": [6, 6], "Li Jr.": [3, 6]}


def test_every_labs_solutions_get_full_marks(tmp_path):
    write_class(tmp_path, {"ana": 31})
    for path in lab_paths():
        save(worked(1, path.stem), tmp_path / "in/ana", path.stem)
    cpue("mark", "class.csv", "in", "--seconds", 120, cwd=tmp_path)
    marks = table(tmp_path / "marks/marks.csv")
    assert marks["lab"].nunique() == len(lab_paths()) and marks.query("points < out_of").empty


def test_a_class_gets_its_own_seeds_and_no_solutions(tmp_path):
    (tmp_path / "class.csv").write_text("Student;Seed\n007;5\nZoë;6\n", encoding="utf-8-sig")
    cpue("init", "out", "--class", "class.csv", cwd=tmp_path)
    for name, seed in {"007": 5, "Zoë": 6}.items():
        labs = [path.read_text(encoding="utf-8") for path in (tmp_path / "out" / name / "labs").glob("*.ipynb")]
        assert len(labs) == len(lab_paths()) and all(f"seed = {seed} " in lab and "solution" not in lab for lab in labs)
    lab = (tmp_path / f"out/007/labs/{LAB}.ipynb").read_text(encoding="utf-8")
    assert 'lab.submit(\\"rise' in lab and 'lab.check(\\"lower_limit' in lab


@pytest.mark.parametrize(
    "rows, message",
    [
        ("student,seed\n../ana,1", "cannot name a student's folder"),
        ("student,seed\nana,1\nANA,2", "one folder to several students"),
        ("student,seed\nana,1\nbo,", "row 3: the seed of bo"),
        ("student,seed\nana,1.5", "whole number"),
        ("name,seed\nana,1", "one column each for student"),
    ],
)
def test_a_bad_class_list_writes_nothing(tmp_path, rows, message):
    (tmp_path / "class.csv").write_text(rows + "\n")
    assert message in cpue("init", "out", "--class", "class.csv", cwd=tmp_path, status=2).stderr
    assert not (tmp_path / "out").exists()


def own(name, solution, options):
    return [
        new_markdown_cell(f"Give the {name}."),
        new_code_cell("answer = None"),
        new_code_cell(f"answer = {solution}", metadata={"tags": ["solution"]}),
        new_code_cell(f'lab.submit("{name}", answer{options})'),
    ]


def edited():
    """Lab 02 with one question changed, and some exercises added."""
    notebook = worked(1)
    for cell in notebook.cells:
        cell.source = cell.source.replace("estimate - stats.t.ppf(0.975", "estimate + stats.t.ppf(0.975")
    graded = {"schema_version": 3, "locked": False, "grade": False, "solution": False}
    notebook.cells[-1:-1] = [
        new_markdown_cell("**7.** What is the total catch in `mine`?"),
        new_code_cell("answer = None"),
        new_code_cell("answer = mine.catch.sum()", metadata={"tags": ["solution"]}),
        new_code_cell('lab.submit("total", answer)', metadata={"tags": ["points=3"]}),
        new_code_cell("def cv(x): ..."),
        new_code_cell("def cv(x): return x.std() / x.mean()", metadata={"tags": ["solution"]}),
        new_code_cell('lab.submit("cv", cv, inputs=lambda rng: (rng.gamma(2, 1, 10),))'),
        new_code_cell(
            "def half(x):\n    ### BEGIN SOLUTION\n    return x / 2\n    ### END SOLUTION",
            metadata={"nbgrader": graded | {"solution": True, "grade_id": "half"}},
        ),
        new_code_cell(
            "assert half(2) == 1\n### BEGIN HIDDEN TESTS\nassert half(9) == 4.5\n### END HIDDEN TESTS",
            metadata={"nbgrader": graded | {"grade": True, "locked": True, "points": 2, "grade_id": "halves"}},
        ),
        *own("year", "2008", ""),
        *own("near", "2008", ', tolerance="2%"'),
        *own("way", "'up'", ", choices=['up', 'down']"),
        new_code_cell(
            "if half(4) != 2: print('no', file=__import__('sys').stderr)",
            metadata={"nbgrader": graded | {"grade": True, "locked": True, "points": 1, "grade_id": "quiet"}},
        ),
        new_markdown_cell("**8.** Why?"),
        new_markdown_cell("Your answer.", metadata={"tags": ["written"]}),
    ]
    notebook.cells[2].outputs = [nbformat.v4.new_output("stream", text="an answer that was printed")]
    return notebook


def test_an_instructors_version_is_handed_out_and_marked(tmp_path):
    save(mine := edited(), tmp_path / "mine")
    write_class(tmp_path, {"ana": 5, "bo": 6})
    cpue("init", "out", "--class", "class.csv", "--from", "mine", cwd=tmp_path)
    (path,) = (tmp_path / "out/bo/labs").iterdir()
    text = path.read_text(encoding="utf-8")
    assert "edited=['lower_limit']" in text and 'lab.check(\\"best_ratio' in text
    assert 'lab.submit(\\"lower_limit' in text and "YOUR CODE HERE" in text
    assert not [secret for secret in ("x / 2", "half(9)", "mine.catch.sum()", "was printed") if secret in text]
    assert "with --from" in cpue("mark", "class.csv", "out", "--labs", "02", cwd=tmp_path, status=2).stderr

    lazy = nbformat.read(path, 4)
    next(cell for cell in lazy.cells if "def half" in cell.source).source = "half = lambda x: 1"
    before_check(before_check(lazy, "year", "answer = 2000"), "near", "answer = 1975")
    save(lazy, tmp_path / "out/bo")
    save(mine, tmp_path / "out/ana")
    cpue("mark", "class.csv", "out", "--from", "mine", cwd=tmp_path)
    points = table(tmp_path / "marks/marks.csv").pivot(index="exercise", columns="student", values="points")
    assert points["ana"].to_dict() == dict.fromkeys([*EXERCISES, "cv", "year", "near", "way", "quiet"], 1) | {
        "total": 3,
        "halves": 2,
    }
    assert "wrote to standard error" in shown(tmp_path / "marks/feedback/bo.html")
    assert list(points.index[points["bo"] > 0]) == ["near"] and "written_8" in set(
        table(tmp_path / "marks/written.csv")["exercise"]
    )

    broken = deepcopy(mine)
    broken.cells = [cell for cell in broken.cells if cell.source != "answer = mine.catch.sum()"]
    save(broken, tmp_path / "mine")
    shutil.rmtree(tmp_path / "out")
    run = cpue("init", "out", "--class", "class.csv", "--from", "mine", cwd=tmp_path, status=2)
    assert "has the tag `solution`" in run.stderr and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "tag", ["Solution", "solutions", "soluton", " solution", "model-answer", "Written", "Points=3"]
)
def test_a_misspelt_tag_is_refused(tmp_path, tag):
    notebook = edited()
    notebook.cells[-1].metadata["tags"] = ["hide-input"]
    Edition(LAB, notebook, tmp_path).refuse_leaks()
    notebook.cells[-1].metadata["tags"] = [tag]
    with pytest.raises(InputError, match=f"has the tag '{tag}'"):
        Edition(LAB, notebook, tmp_path).refuse_leaks()


def test_an_exercise_is_edited_if_its_code_is_however_little_the_answer_moves(tmp_path):
    notebook = worked(1)
    for cell in notebook.cells:
        cell.source = cell.source.replace("ppf(0.975, len", "ppf(0.97501, len").replace("A report on", "A paper on")
    assert Edition(LAB, notebook, tmp_path).edited_exercises == ["lower_limit"]
    assert Edition(LAB, copy_of(worked(1), True, 1), tmp_path).edited_exercises == []
    next(cell for cell in notebook.cells if "0.97501" in cell.source).metadata["tags"] = []
    with pytest.raises(InputError, match="checks 'lower_limit', but no cell"):
        Edition(LAB, notebook, tmp_path).refuse_leaks()
