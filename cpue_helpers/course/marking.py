"""`cpue mark`."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from cpue_helpers.core.errors import InputError, count, listing, suggest
from cpue_helpers.core.progress import Progress, counted
from cpue_helpers.report.fork_server import ForkServer

from . import marks, roster
from .edition import Edition, editions, named
from .examiner import LACKING, Verdicts, Work, examiner, score
from .record import MarkedExercise, MarksRecord, Question
from .running import Limits
from .submission import Submission

Say = Callable[[str], None]
WARNING = (
    "Marking runs the students' code with your permissions. Its time and memory are limited, but this is no sandbox."
)


@dataclass(frozen=True)
class Request:
    """What `cpue mark` was asked to do. Without `handed_in`, it only brings the tables up to date."""

    class_list: Path
    handed_in: Path | None
    output: Path
    labs: list[str]
    source: Path | None
    drop_labs: list[str]
    drop_students: list[str]
    limits: Limits
    jobs: int


def _folders(handed_in: Path, names: list[str], say: Say) -> dict[str, Path]:
    """The folder of each student who has one, by name. `handed_in` may itself be one student's folder."""
    if not handed_in.is_dir():
        raise InputError(f"There is no folder {handed_in}. Give the one that holds a folder for each student.")
    found, others = roster.folders(handed_in, names)
    if found:
        if others:
            say(f"Not in the class list, and not marked: {listing(others, 50)}.")
        return found
    beside, _ = roster.folders(handed_in.resolve().parent, names)
    if not (found := {name: path for name, path in beside.items() if path.samefile(handed_in)}):
        raise InputError(f"{handed_in} has no folder named after a student, such as {roster.file_name(names[0])}.")
    return found


def _remark(work: Work) -> str:
    """What both the student and the instructor should know about a copy."""
    submission = work.submission
    if submission.problem or not submission.others:
        return submission.problem
    name, others = f"{submission.edition.name}.ipynb", listing(submission.others)
    if work.is_begun:
        return f"Only {name} was marked, and not {others}."
    return f"{name} has no answers, but there is work in {others}. Give that the lab's name to have it marked."


def _results(work: Work, verdicts: Verdicts) -> dict[str, MarkedExercise]:
    results = {}
    for item in work.submission.edition.items:
        if item.kind == "written":
            results[item.name] = MarkedExercise(answer=work.written.get(item.name, ""))
            results[item.name].comment = LACKING if item in work.lacking else work.submission.problem
        else:
            share, comment = score(work, item, verdicts)
            if not work.is_begun and not work.submission.problem:
                comment = f"{comment} {_remark(work)}".strip()
            results[item.name] = MarkedExercise(share=share, comment=comment)
    return results


def _examine(
    request: Request, students: list[roster.Student], record: MarksRecord, fork_server: ForkServer, say: Say
) -> list[tuple[Edition, list[Work], Verdicts]]:
    """Run what was handed in. Returns the labs that count: those asked for, begun by someone, or marked before."""
    if request.handed_in is None:
        return []
    folders = _folders(request.handed_in, [student.name for student in students], say)
    present, labs = [student for student in students if student.name in folders], editions(request.source, request.labs)
    if not request.labs:
        labs = [lab for lab in labs if lab.name not in record.dropped_labs]
    submissions = {lab.name: [Submission(lab, folders[student.name]) for student in present] for lab in labs}
    for lab in labs:
        read = [each for each in submissions[lab.name] if not each.problem]
        if not lab.is_edited and 2 * sum(each.is_of_edited for each in read) > len(read):
            raise InputError(f"The copies of {lab.name} are of an edited version. Give its folder, with --from.")
    for line in [*roster.shared_seeds(students), WARNING]:
        say(line)
    private = [request.class_list, *folders.values(), *(lab.folder / f"{lab.name}.ipynb" for lab in labs)]
    private += [
        request.output / name for name in (*marks.TABLES, marks.RECORD, marks.HISTORY, "written.html", "feedback")
    ]
    examined, not_begun = [], []
    with examiner(fork_server, request.jobs, request.limits, repr(students), private) as marker:
        for lab in labs:
            answered = marker.pool.map(marker.answers, present, submissions[lab.name])
            with Progress(f"Marking {lab.name}"):
                works = [next(answered) for _ in counted(submissions[lab.name], "student")]
            begun = sum(work.is_begun for work in works)
            counts = bool(begun or request.labs or lab.name in record.labs)
            for work in works:
                if _remark(work) and (work.submission.path or work.submission.others or begun or request.labs):
                    say(f"{lab.name}, {work.student.name}: {_remark(work)}")
                if work.lacking and counts:
                    titles = listing(dict.fromkeys(item.title for item in work.lacking))
                    say(f"{lab.name}, {work.student.name}: the copy lacks {titles}, which earns nothing.")
            if counts:
                with Progress(f"Judging the answers to {lab.name}"):
                    examined.append((lab, works, marker.verdicts(lab, [work for work in works if work.answers])))
                say(f"{lab.name}: marked the answers of {count(begun, 'student')}.")
            else:
                not_begun.append(lab.name.partition("_")[0])
    if not_begun:
        say(f"Not counted, as nobody has answered them: {listing(not_begun, 50)}. To count one, name it with --labs.")
    return examined


def _enter(folder: marks.Marks, lab: Edition, works: list[Work], verdicts: Verdicts, say: Say) -> None:
    """Put a lab's results in the record. A copy without answers never replaces one that had some."""
    record = folder.record
    for work in works:
        earlier = record.of(student := folder.names[work.student.name], lab.name)
        is_handed_in = work.submission.path or work.submission.others
        if work.is_begun or not earlier or (is_handed_in and not any(each.share or each.answer for each in earlier)):
            record.add(student, lab.name, _results(work, verdicts))
        elif is_handed_in:
            say(f"{lab.name}, {student}: this copy gave no answers, so the earlier marks are kept.")
    questions = {
        item.name: Question(is_written=item.kind == "written", out_of=item.points, title=item.title, text=item.question)
        for item in lab.items
    }
    if gone := record.set_lab(lab.name, questions):
        say(f"{lab.name} no longer has {listing(gone)}. Their marks leave the tables, but stay in the record.")


def _drop(request: Request, folder: marks.Marks) -> None:
    record = folder.record
    record.dropped_labs = sorted({*record.dropped_labs, *named(request.drop_labs, list(record.labs))})
    for name in request.drop_students:
        if (student := record.student(name)) is None:
            raise InputError(f"There is no student {name!r} to drop. {suggest(name, record.students)}")
        if student in folder.names.values():
            raise InputError(f"{student} is still in {request.class_list.name}. Remove that row, and run this again.")
        record.dropped_students = sorted({*record.dropped_students, student})


def mark(request: Request, fork_server: ForkServer, say: Say) -> None:
    """Add what was handed in to the folder of marks."""
    students, details = roster.read(request.class_list)
    listed = {str(name): {str(key): cell for key, cell in row.items()} for name, row in details.iterrows()}
    if request.handed_in is None and not any((request.output / name).exists() for name in (marks.RECORD, "marks.csv")):
        raise InputError(f"{request.output} has no marks yet. Give the folder that holds each student's folder too.")
    if request.handed_in is None and request.labs:
        raise InputError("--labs says which labs to mark. Give the folder that holds each student's folder too.")
    # Check the tables before the notebooks run, which is slow. Read them again afterwards, as they may have changed.
    marks.refuse_if_open(request.output)
    before = marks.Marks(request.output, listed)
    before.tables.take_edits()
    _drop(request, before)
    examined = _examine(request, students, before.record, fork_server, say)
    folder = marks.Marks(request.output, listed)
    for lab, works, verdicts in examined:
        _enter(folder, lab, works, verdicts, say)
    _drop(request, folder)
    for lab in editions(request.source, []):
        for item in lab.items:
            if (question := folder.record.labs.get(lab.name, {}).get(item.name)) and not question.is_set:
                question.title, question.text = item.title, item.question
    for note in folder.save():
        say(note)
