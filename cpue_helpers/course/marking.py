"""`cpue mark`."""

from collections.abc import Callable
from pathlib import Path

from cpue_helpers.core.errors import InputError, count, listing
from cpue_helpers.report.fork_server import ForkServer
from cpue_helpers.report.pages import markdown

from . import roster
from .edition import editions
from .examiner import examiner, score
from .marks import Marks
from .running import Limits
from .submission import Submission

WARNING = (
    "Marking runs the students' code with your permissions. Its time and memory are limited, but this is no sandbox."
)


def _folders(handed_in: Path, students: list[roster.Student], say: Callable[[str], None]) -> list[Path | None]:
    """Each student's, if they have one."""
    if not handed_in.is_dir():
        raise InputError(f"There is no folder {handed_in}. Give the one that holds a folder for each student.")
    found = {roster.folded(path.name): path for path in handed_in.iterdir() if path.is_dir() and path.name[0] != "."}
    folders = [found.pop(roster.folded(student.name), None) for student in students]
    if not any(folders):
        raise InputError(f"{handed_in} has no folder named after a student, such as {students[0].name}.")
    if found:
        say(f"Not in the class list, and not marked: {listing(sorted(path.name for path in found.values()), 50)}.")
    return folders


def mark(
    class_list: Path,
    handed_in: Path,
    output: Path,
    chosen: list[str],
    source: Path | None,
    limits: Limits,
    jobs: int,
    fork_server: ForkServer,
    say: Callable[[str], None],
) -> None:
    """Mark the `chosen` labs, of the suite or of the instructor's `source`, into `output`."""
    students, details = roster.read(class_list)
    labs, folders = editions(source, chosen), _folders(handed_in, students, say)
    names = [student.name for student in students]
    Marks(output, names)  # Any fault in what the instructor typed shows before the wait.
    submissions = {lab.name: [Submission(lab, folder) for folder in folders] for lab in labs}
    for lab in labs:
        read = [each for each in submissions[lab.name] if not each.problem]
        if not lab.is_edited and 2 * sum(each.is_of_edited for each in read) > len(read):
            raise InputError(f"The copies of {lab.name} are of an edited version. Give its folder, with --from.")
    for line in [*roster.shared_seeds(students), WARNING]:
        say(line)
    private = [class_list, *filter(None, folders), *(lab.folder / f"{lab.name}.ipynb" for lab in labs)]
    private += [output / name for name in ("marks.csv", "feedback")]
    rows = {}
    with examiner(fork_server, jobs, limits, repr(students), private) as marker:
        for lab in labs:
            works = list(marker.pool.map(marker.answers, students, submissions[lab.name]))
            verdicts = marker.verdicts(lab, [work for work in works if work.answers])
            automatic, written = [], []
            for work in works:
                for item in lab.items:
                    key = work.student.name, lab.name, item.name
                    if item.kind == "written":
                        written.append((*key, item.points, work.submission.written(item)))
                    else:
                        points, comment = score(work, item, verdicts)
                        automatic.append((*key, points, item.points, comment))
                if work.submission.problem:
                    say(f"{lab.name}, {work.student.name}: {work.submission.problem}")
            rows[lab.name] = automatic, written
            say(f"{lab.name}: marked {count(len(works), 'student')}.")
    marks = Marks(output, names)
    for name, found in rows.items():
        marks.replace(name, *found)
    asked = [lab for lab in editions(source, []) if lab.name in set(marks.counted["lab"]) | set(rows)]
    marks.save(details, {(lab.name, item.name): markdown(item.question) for lab in asked for item in lab.items})
    if marks.unread:
        say(marks.unread)
