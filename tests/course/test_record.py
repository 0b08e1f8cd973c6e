"""The folder of marks under an instructor's hands. No notebook runs here: the marker's results are given."""

import csv
import io
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from released import stored
from support import shown, snapshot

from cpue_helpers.core.errors import InputError
from cpue_helpers.course import roster
from cpue_helpers.course.marks import Marks, refuse_if_open
from cpue_helpers.course.record import MarkedExercise, Question

LAB = "02_ratio_estimators"
QUESTIONS = {
    "number": Question(is_written=False, out_of=1, title="Exercise 1"),
    "written_2": Question(is_written=True, out_of=2, title="Exercise 2"),
    "written_10": Question(is_written=True, out_of=2, title="Exercise 10"),
}


def mark(folder, handed_in=None, lab=LAB, listed=()):
    """Each student hands in a share of the number's point, and up to two written answers."""
    marks = Marks(folder, {name: {} for name in [*listed, *(handed_in or ())]})
    for name, (share, *answers) in (handed_in or {}).items():
        written = {
            key: MarkedExercise(answer=text) for key, text in zip(["written_2", "written_10"], [*answers, "", ""])
        }
        marks.record.add(name, lab, {"number": MarkedExercise(share=share, comment=f"β is {share}.")} | written)
        marks.record.set_lab(lab, QUESTIONS)
    return " ".join(marks.save())


def rows(path):
    return list(csv.DictReader(io.StringIO(path.read_text(encoding="utf-8-sig"), newline="")))


def row(path, student, exercise=None, lab=LAB):
    (found,) = [
        each
        for each in rows(path)
        if each["student"].lstrip("'") == student and (each.get("exercise"), each.get("lab", lab)) == (exercise, lab)
    ]
    return found


def write(path, table, excel=False):
    """As Excel does in much of Europe: semicolons, cp1252, numbers as it shows them; and sorted another way."""

    def cell(text):
        if not (excel and text.replace(".", "", 1).isdecimal()):
            return text
        return (f"{float(text):.5E}" if len(text) > 11 else f"{float(text):.10g}").replace(".", ",")

    header = list(dict.fromkeys(name for each in table for name in each))
    with path.open("w", encoding="cp1252" if excel else "utf-8", errors="replace", newline="") as file:
        lines = [[cell(each.get(name, "")) for name in header] for each in table[:: -1 if excel else 1]]
        csv.writer(file, delimiter=";" if excel else ",").writerows([header, *lines])


def type_in(path, student, /, exercise=None, lab=LAB, excel=False, **cells):
    target = row(path, student, exercise, lab)
    write(path, [each | cells if each == target else each for each in rows(path)], excel)


def totals(folder):
    return {each["student"]: (each["total"], each["out_of"]) for each in rows(folder / "gradebook.csv")}


def test_everyone_is_out_of_the_same_total_and_gets_every_comment(tmp_path):
    mark(tmp_path, {"ana": (1, "a", "b"), "bo": (1, "", "d"), "cy": (0,)}, listed=["di"])
    assert {out_of for _, out_of in totals(tmp_path).values()} == {"1"}
    type_in(written := tmp_path / "written.csv", "ana", "written_2", points="2")
    type_in(written, "ana", "written_10", points="1,5")
    type_in(written, "bo", "written_2", comment="See me <soon>.")
    assert "1 written answer, of bo" in mark(tmp_path)
    assert totals(tmp_path) == {"ana": ("4.5", "5"), "bo": ("1", "5"), "cy": ("0", "5"), "di": ("0", "5")}
    page = shown(tmp_path / "feedback/bo.html")
    assert "Exercise 2: 0 of 2. See me <soon>." in page and "Exercise 10: not marked yet" in page
    assert page.index("Exercise 1:") < page.index("Exercise 2:") < page.index("Exercise 10:") and "written_" not in page
    assert row(tmp_path / "gradebook.csv", "bo")["unread"] == "1"


@pytest.mark.parametrize("first, second", [("It is < 95%", "It is > 95%"), ("β ≤ 1", "β ≥ 1"), ("-3", "3")])
def test_points_belong_to_the_answer_that_earned_them(tmp_path, first, second):
    mark(tmp_path, {"ana": (0, first)})
    type_in(written := tmp_path / "written.csv", "ana", "written_2", excel=True, points="2", comment="Good.")
    seen = []
    for answer in (f" {first}\n", second, first):
        mark(tmp_path, {"ana": (0, answer)})
        seen.append([row(written, "ana", "written_2")[name] for name in ("points", "comment")])
    assert seen == [["2", "Good."], ["", "An earlier answer had 2. Good."], ["2", "Good."]]


def test_a_mark_changed_by_hand_stands_until_its_cell_is_emptied(tmp_path):
    mark(tmp_path, {"ana": (0,)})
    type_in(tmp_path / "marks.csv", "ana", "number", points="1")
    mark(tmp_path, {"ana": (1,)})
    assert "kept your 1 for points, not 0" in mark(tmp_path, {"ana": (0,)}) and totals(tmp_path)["ana"] == ("1", "1")
    type_in(tmp_path / "gradebook.csv", "ana", **{LAB: "0.5"})
    mark(tmp_path)
    assert totals(tmp_path)["ana"] == ("0.5", "1") and "estimators: 0.5 of 1" in shown(tmp_path / "feedback/ana.html")
    type_in(tmp_path / "gradebook.csv", "ana", **{LAB: ""})
    type_in(tmp_path / "marks.csv", "ana", "number", points="")
    assert mark(tmp_path) == "" and totals(tmp_path)["ana"] == ("0", "1")


def test_a_written_answer_is_marked_in_either_table_but_not_in_two_ways(tmp_path):
    mark(tmp_path, {"ana": (0, "a"), "bo": (0, "b")})
    type_in(written := tmp_path / "written.csv", "ana", "written_2", points="2")
    mark(tmp_path)
    type_in(tmp_path / "marks.csv", "bo", "written_2", points="1")
    mark(tmp_path)
    assert row(written, "bo", "written_2")["points"] == "1"
    type_in(tmp_path / "marks.csv", "bo", "written_2", points="0")
    type_in(written, "bo", "written_2", points="2")
    with pytest.raises(InputError, match="Make the two agree"):
        mark(tmp_path)


def test_the_instructors_rows_and_columns_stay_and_a_students_row_counts(tmp_path):
    mark(tmp_path, {"ana": (1,)})
    path = tmp_path / "marks.csv"
    header, line = path.read_text(encoding="utf-8-sig").splitlines()
    added = ["ANA,2,late,-0.25", "zed,essay,essay,7,10", ",,,,,,,,,a stray note"]
    path.write_text("\n".join(["Spring term", "", f"{header},note,note", f"{line},first,second", *added]), "utf-8")
    for _ in range(2):
        assert "'zed' is not counted" in mark(tmp_path, {"bo": (1,)})
    text = path.read_text(encoding="utf-8-sig")
    assert all(words in text for words in (",note,note,\n", ",first,second,\n", "Spring term", *added))
    assert totals(tmp_path)["ana"] == ("0.75", "1") and "Late: -0.25." in shown(tmp_path / "feedback/ana.html")


def test_a_table_saved_from_an_old_window_adds_only_what_was_typed_in_it(tmp_path):
    mark(tmp_path, {"ana": (0, "first"), "bo": (0, "same")})
    old = {path: path.read_bytes() for path in tmp_path.glob("*.csv")}
    type_in(written := tmp_path / "written.csv", "bo", "written_2", points="1")
    mark(tmp_path, {"ana": (1, "second"), "cy": (1,)})
    for path, content in old.items():
        path.write_bytes(content)
    type_in(written, "ana", "written_2", points="2")
    mark(tmp_path)
    assert totals(tmp_path) == {"ana": ("1", "3"), "bo": ("1", "3"), "cy": ("1", "3")}
    assert row(written, "ana", "written_2")["comment"] == "An earlier answer had 2."


@pytest.mark.parametrize(
    "cells, message",
    [
        ({"points": "3"}, "row 2: points is '3'"),
        ({"points": "good"}, "from 0"),
        ({"student": "1-Mar"}, "'ana' was changed to '1-Mar'"),
    ],
)
def test_a_slip_in_a_table_is_named_and_changes_no_table(tmp_path, cells, message):
    mark(tmp_path, {"ana": (0, "a")})
    type_in(tmp_path / "written.csv", "ana", "written_2", **cells)
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match=message):
        mark(tmp_path)
    assert snapshot(tmp_path) == before


def test_the_history_has_the_tables_before_each_change_and_an_edited_page_is_kept(tmp_path):
    mark(tmp_path, {"ana": (0, "a")})
    mark(tmp_path, {"ana": (0, "a")})
    assert not (tmp_path / "history").exists()
    type_in(tmp_path / "written.csv", "ana", "written_2", points="2")
    (tmp_path / "feedback/ana.html").write_text("Well done.")
    before = {name: content for name, content in snapshot(tmp_path).items() if not name.endswith(".html")}
    mark(tmp_path)
    (copy,) = (tmp_path / "history").iterdir()
    assert snapshot(copy) == before and (tmp_path / "feedback/ana.kept-1.html").read_text() == "Well done."


@pytest.mark.parametrize("name", ["marks.csv", "written.csv", "gradebook.csv", "bo.html"])
def test_a_table_that_is_open_in_excel_stops_every_table_and_loses_no_marking(tmp_path, monkeypatch, name):
    mark(tmp_path, {"ana": (1, "a")}, listed=["bo"])
    type_in(tmp_path / "written.csv", "ana", "written_2", points="2")
    before, rename = snapshot(tmp_path), Path.rename

    def as_on_windows(source, target):
        if source.name == name and ".cpue-staging" not in str(source):
            raise PermissionError(13, "The process cannot access the file", str(source), 32)
        return rename(source, target)

    with monkeypatch.context() as patch, pytest.raises(InputError, match=f"(?is){name}.*close it.*marking is kept"):
        patch.setattr(Path, "rename", as_on_windows)
        mark(tmp_path, {"bo": (1,)})
    assert snapshot(tmp_path) | {"record.json": b""} == before | {"record.json": b""}
    mark(tmp_path)
    assert totals(tmp_path) == {"ana": ("3", "3"), "bo": ("1", "3")}


def test_an_open_table_is_noticed_before_the_marking(tmp_path, monkeypatch):
    def as_on_windows(path, mode):
        raise PermissionError(13, "Permission denied", str(path))

    mark(tmp_path, {"ana": (1,)})
    refuse_if_open(tmp_path)
    monkeypatch.setattr(Path, "open", as_on_windows)
    with pytest.raises(InputError, match="marks.csv.*Close it"):
        refuse_if_open(tmp_path)


def test_any_text_in_an_answer_can_be_written_and_read_again(tmp_path):
    mark(tmp_path, {"ana": (1, "=cmd|'/c calc'\0\ud83d\r\n\ufeff\"🐟;", "long " * 9000)})
    type_in(tmp_path / "written.csv", "ana", "written_10", excel=True, points="2")
    assert "put back" not in mark(tmp_path) and totals(tmp_path)["ana"] == ("3", "3")
    assert row(tmp_path / "written.csv", "ana", "written_2")["answer"].startswith("'=cmd")


@pytest.mark.parametrize("excel", [False, True])
@pytest.mark.parametrize("pages", [True, False])
def test_what_was_typed_in_the_tables_of_release_1_2_stays(tmp_path, excel, pages):
    folder = stored("1.2.0", tmp_path) / "marks"
    for page in [] if pages else folder.glob("feedback/*"):
        page.unlink()
    type_in(folder / "marks.csv", "student_b", "rise", points="0.5", late="yes")
    bonus = {"student": "007", "lab": LAB, "exercise": "bonus", "points": "1", "out_of": "0"}
    write(folder / "marks.csv", [*rows(folder / "marks.csv"), bonus], excel)
    type_in(folder / "written.csv", "007", "written_6", excel=excel, points="2")
    type_in(folder / "gradebook.csv", "student_b", excel=excel, exam="61")
    marks = Marks(folder, {"007": {"group": "a"}})
    marks.record.add("student_b", LAB, {"rise": MarkedExercise(), "best_ratio": MarkedExercise(share=1)})
    marks.save()
    mark(folder)
    assert totals(folder) == {"007": ("8.5", "8"), "student_b": ("1.5", "8")}
    assert row(folder / "marks.csv", "student_b", "rise")["late"] == "yes"
    assert [row(folder / "gradebook.csv", "student_b")[name] for name in ("group", "exam")] == ["b", "61"]
    assert row(folder / "written.csv", "007", "written_5")["comment"] == "Good."


def test_the_tables_are_enough_if_the_record_is_lost(tmp_path):
    mark(tmp_path, {"ana": (0, "a"), "bo": (0, "b")})
    type_in(tmp_path / "written.csv", "ana", "written_2", points="2")
    type_in(tmp_path / "marks.csv", "ana", "number", points="0.5")
    mark(tmp_path)
    (tmp_path / "record.json").unlink()
    type_in(tmp_path / "written.csv", "bo", "written_2", points="1")
    mark(tmp_path, {"ana": (0, "a"), "bo": (1, "b")})
    assert totals(tmp_path) == {"ana": ("2.5", "3"), "bo": ("2", "3")}
    assert row(tmp_path / "gradebook.csv", "bo")["unread"] == "0"


NAMES = ["007", "7", "Łódź", "=bo", "202500000001", "202500000002", "Aux"]
LABS = [LAB, "07_survey_index"]
_NAME, _LAB = st.sampled_from(NAMES), st.sampled_from(LABS)
_WORK = st.tuples(st.sampled_from([0, 1]), st.sampled_from(["", "< 95%", "> 95%", 'β;\n"a"']))
_TEXT = st.sampled_from(["Très bien", "- see me", "a, b; c", "two\nlines"])
_STEP = st.one_of(
    st.tuples(st.just("hand in"), st.dictionaries(_NAME, _WORK, min_size=1, max_size=3), _LAB),
    st.tuples(st.sampled_from(["written", "automatic"]), _NAME, _LAB, st.sampled_from(["0.25", "0.5"]), _TEXT),
    st.tuples(st.sampled_from(["column", "row"]), _NAME, st.sampled_from(["marks", "written", "gradebook"]), _TEXT),
    st.tuples(st.just("delete"), _NAME, st.sampled_from(["marks", "written", "gradebook"])),
    st.tuples(st.just("drop"), _LAB),
)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.tuples(_STEP, st.booleans()), min_size=4, max_size=10))
def test_no_typed_value_is_lost_under_any_sequence(steps):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        marks, written = folder / "marks.csv", folder / "written.csv"
        work = {(name, lab): (0, "< 95%") for name in NAMES for lab in LABS}
        for lab in LABS:
            mark(folder, dict.fromkeys(NAMES, (0, "< 95%")), lab)
        points, comments, overrides, cells, own_rows = {}, {}, {}, {}, []
        for (action, *given_), excel in steps:
            if action == "hand in":
                handed_in, lab = given_
                write(written, rows(written), excel)
                mark(folder, handed_in, lab)
                work |= {(name, lab): each for name, each in handed_in.items()}
            elif action == "written":
                name, lab, typed, text = given_
                type_in(written, name, "written_2", lab, excel, points=typed, comment=text)
                points[name, lab, work[name, lab][1]], comments[name, lab] = typed, text
            elif action == "automatic":
                name, lab, typed, text = given_
                type_in(marks, name, "number", lab, excel, points=typed, comment=text)
                overrides[name, lab] = typed, text
            elif action == "drop":
                dropping = Marks(folder, {})
                dropping.record.dropped_labs = given_
                dropping.save()
                assert given_[0] not in (folder / "gradebook.csv").read_text(encoding="utf-8")
                mark(folder, {"7": work["7", given_[0]]}, given_[0])
            else:
                name, path = given_[0], folder / f"{given_[1]}.csv"
                exercise = {"marks": "number", "written": "written_2"}.get(given_[1])
                if action == "column":
                    type_in(path, name, exercise, excel=excel, mine=given_[2])
                    cells[path, name, exercise] = given_[2]
                elif action == "row":
                    write(path, [*rows(path), {"student": given_[2]}], excel)
                    own_rows.append((path, given_[2]))
                else:
                    write(path, [each for each in rows(path) if each != row(path, name, exercise)], excel)
            mark(folder)

            for (name, lab), (share, answer) in work.items():
                typed, found = points.get((name, lab, answer), ""), row(written, name, "written_2", lab)
                assert found["points"] == typed and found["comment"].endswith(comments.get((name, lab), ""))
                automatic, comment = overrides.get((name, lab), (share, f"β is {share}."))
                assert row(marks, name, "number", lab)["comment"].lstrip("'") == comment
                assert float(row(folder / "gradebook.csv", name)[lab]) == float(automatic) + float(typed or 0)
            assert all(row(*where)["mine"].lstrip("'") == text for where, text in cells.items())
            for path, text in own_rows:
                assert [each["student"].lstrip("'") for each in rows(path)].count(text) == own_rows.count((path, text))
            assert len({row(folder / "gradebook.csv", name)["out_of"] for name in NAMES}) == 1


WINDOWS_NAMES = ["Aux", "aux.b", "COM1", "A: B", "A? B", "A_ B", "Li Jr.", "Li Jr", "Li Jr_", 'Al "Fish" O*', "a. ."]


def test_every_name_has_a_folder_of_its_own_that_windows_allows():
    made = [roster.file_name(name) for name in WINDOWS_NAMES]
    assert len({name.casefold() for name in made}) == len(made)
    for name in made:
        assert not set(name) & set('<>:"|?*') and name[-1] not in ". "
        assert name.partition(".")[0].upper() not in ("AUX", "COM1")
    assert [roster.file_name(name) for name in ("Li Jr", "Łódź", "Auxilia", "J. Li")] == [
        "Li Jr",
        "Łódź",
        "Auxilia",
        "J. Li",
    ]


def test_a_folder_is_found_as_it_was_handed_out_or_as_windows_unpacked_it(tmp_path):
    found = {"Aux": roster.file_name("Aux"), "A: B": "A_ B", "Bo Jr.": "Bo Jr", "Li Jr": "li jr"}
    for name in [*found.values(), "stranger"]:
        (tmp_path / name).mkdir()
    folders, others = roster.folders(tmp_path, [*found, "Li Jr."])
    assert {name: path.name for name, path in folders.items()} == found and others == ["stranger"]
