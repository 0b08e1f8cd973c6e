"""Marking one lab: run each student's copy for its answers, and then the lab as it was set, to judge them."""

import hashlib
import json
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell
from nbgrader.utils import determine_grade
from pydantic import TypeAdapter, ValidationError

from cpue_helpers.core.errors import InputError
from cpue_helpers.lessons.marking import FULL_DIGITS, Plain, agrees, digits_of
from cpue_helpers.report.fork_server import FOR_LABS, ForkServer
from cpue_helpers.report.kernels import Kernels

from . import inside, running
from .edition import Edition, Item
from .roster import Student
from .submission import Submission, copy_files

LACKING = "This copy does not have the exercise. It was deleted, or added to the lab after the copy was made."
TRIALS = 8  # unseen inputs for each function
_PLAIN: TypeAdapter[Plain] = TypeAdapter(Plain)
Verdicts = dict[tuple[str, str], dict[str, Any]]  # by student and exercise


@dataclass
class Work:
    """The answers from a student's copy. `troubles` describes, by exercise, any cell that failed before its check."""

    student: Student
    submission: Submission
    answers: dict[str, Plain] = field(default_factory=dict)
    troubles: dict[str, str] = field(default_factory=dict)
    tested: dict[str, float] = field(default_factory=dict)
    written: dict[str, str] = field(default_factory=dict)
    lacking: list[Item] = field(default_factory=list)

    @property
    def is_begun(self) -> bool:
        """Whether any exercise has an answer, right or wrong."""
        answered = any(answer not in (None, [None]) for answer in self.answers.values())
        attempted = any(self.tested[name] or "NotImplementedError" not in self.troubles[name] for name in self.tested)
        return answered or attempted or any(self.written.values())


def _call(function: str, **arguments: Any) -> NotebookNode:
    return new_code_cell(f"__import__('sys').modules[{inside.__name__!r}].{function}(**{arguments!r})")


def _start() -> NotebookNode:
    return new_code_cell(f"__import__({inside.__name__!r}); None")


def _share_passed(cell: NotebookNode) -> float:
    try:
        points, out_of = determine_grade(cell)
    except (ValueError, KeyError):  # It claimed more than the cell is worth.
        return 0.0
    return points / out_of if out_of else 0.0


@dataclass
class Examiner:
    """`secret` picks the unseen inputs. A student's code may open nothing `private`."""

    kernels: Kernels
    pool: ThreadPoolExecutor
    jobs: int
    limits: running.Limits
    secret: str
    private: list[Path]

    def _setting(self, edition: Edition, student: Student) -> dict[str, Any]:
        digest = hashlib.sha256(f"{self.secret} {student}".encode()).digest()
        seeds = [int.from_bytes(digest[:7]) + trial for trial in range(TRIALS)]
        return {"seed": student.seed, "seeds": seeds, "needs_real_data": edition.is_edited}

    def answers(self, student: Student, submission: Submission) -> Work:
        """Run a student's notebook afresh, in a copy of their folder."""
        work, edition = Work(student, submission), submission.edition
        if submission.problem or not (submission.folder and submission.path):
            return work
        work.lacking = list(filter(submission.lacks, edition.items))
        if submission.is_untouched:
            return work
        items = [item for item in edition.items if item not in work.lacking]
        work.written = {item.name: submission.written(item) for item in items if item.kind == "written"}
        deciding = {item: submission.restore(item) for item in items if item.kind != "written"}
        cells = submission.cells
        with tempfile.TemporaryDirectory(prefix="cpue", ignore_cleanup_errors=True) as scratch:
            try:
                copy_files(submission.folder, Path(scratch))
            except OSError as error:
                submission.problem = f"The folder cannot be copied ({error.strerror})."
                return work
            private = [str(path.resolve()) for path in self.private]
            setting = self._setting(edition, student) | {"private": private, "own": str(Path(scratch).resolve())}
            last = max((cells.index(cell) for cell in deciding.values()), default=-1)
            to_run = [_start(), _call("as_student", lab=edition.base, **setting), *cells[: last + 1]]
            folder = Path(scratch) / submission.path.parent.relative_to(submission.folder)
            running.run(self.kernels, to_run, folder, self.limits)
        start = 0
        for item, cell in sorted(deciding.items(), key=lambda pair: cells.index(pair[1])):
            self._collect(work, item, cells, start, cells.index(cell))
            start = cells.index(cell) + 1
        return work

    def _collect(self, work: Work, item: Item, cells: list[NotebookNode], start: int, end: int) -> None:
        if item.kind == "tested":
            work.tested[item.name] = _share_passed(cells[end])
        for report in running.reports(cells[end]):
            if report.get("exercise") == item.name:
                try:
                    work.answers[item.name] = _PLAIN.validate_python(report.get("answer"), strict=True)
                except ValidationError:
                    work.answers[item.name] = "unreadable"
        # A name that is missing was most likely lost with the first cell that failed.
        since = 0 if "NameError" in "".join(map(running.failure, cells[start : end + 1])) else min(start, end)
        failures = [failure for failure in map(running.failure, cells[since : end + 1]) if failure]
        work.troubles[item.name] = " ".join(dict.fromkeys(failures[:1] + failures[-1:]))
        if item.kind == "tested" and not running.failure(cells[end]):
            work.troubles[item.name] = running.standard_error(cells[end]) or work.troubles[item.name]

    def _judge(self, edition: Edition, works: list[Work]) -> Verdicts:
        """Judge these students' answers in one kernel.

        In the suite's labs, the part before the exercises does not depend on the seed, so it runs only once.
        """
        cells = edition.cells(solutions=edition.is_edited)
        split = 0 if edition.is_edited else next(i for i, cell in enumerate(cells) if "## Exercises" in cell.source)
        to_run, is_rehearsal = [_start()], works[0].submission.folder is None
        for work in works:
            setting = self._setting(edition, work.student) | {"edited": edition.edited_exercises}
            to_run.append(_call("as_judge", student=work.student.name, given=json.dumps(work.answers), **setting))
            to_run += deepcopy(cells if work is works[0] else cells[split:])
        with tempfile.TemporaryDirectory(prefix="cpue", ignore_cleanup_errors=True) as scratch:
            if edition.is_edited:
                copy_files(edition.folder.parent if edition.folder.name == "labs" else edition.folder, Path(scratch))
            folder = Path(scratch) / "labs" if (Path(scratch) / "labs").is_dir() else Path(scratch)
            roomy = replace(self.limits, seconds=max(120, self.limits.seconds), gigabytes=max(4, self.limits.gigabytes))
            running.run(self.kernels, to_run, folder, roomy, len(works))
        tests = [cell for cell in to_run if cell.metadata.get("nbgrader", {}).get("grade")] if is_rehearsal else []
        if failure := next(filter(None, [*map(running.failure, to_run), *map(running.standard_error, tests)]), ""):
            seeds = ", ".join(str(work.student.seed) for work in works)
            raise InputError(f"{edition.name} fails with its own solutions (seed {seeds}). {failure} Fix the lab.")
        return {(each["student"], each["exercise"]): each for cell in to_run for each in running.reports(cell)}

    def verdicts(self, edition: Edition, works: list[Work]) -> Verdicts:
        kernels = len(works) if edition.is_edited else min(self.jobs, len(works))
        shares = self.pool.map(lambda first: self._judge(edition, works[first::kernels]), range(kernels))
        return {key: verdict for share in shares for key, verdict in share.items()}


def _is_anothers(answer: Plain, own: float | None, others: list[float]) -> bool:
    """Whether a number matches another student's right answer to so many digits that it cannot be chance."""
    if not isinstance(answer, float) or own is None or (digits := digits_of(answer, 6)) < FULL_DIGITS:
        return False
    return not agrees(answer, own, FULL_DIGITS) and any(agrees(answer, other, digits) for other in others)


def score(work: Work, item: Item, verdicts: Verdicts) -> tuple[float, str]:
    """The share of an exercise's points that was earned, and the reason."""
    if work.submission.problem:
        return 0.0, work.submission.problem
    if item in work.lacking:
        return 0.0, LACKING
    if item.name not in work.troubles:
        return 0.0, "Not answered."
    trouble = work.troubles[item.name]
    if item.kind == "tested":
        return work.tested[item.name], trouble if work.tested[item.name] < 1 else "Correct."
    if item.name not in work.answers:
        return 0.0, trouble or "Its check did not run."
    verdict = verdicts[work.student.name, item.name]
    others = [each["expected"] for (_, name), each in verdicts.items() if name == item.name and each["expected"]]
    if _is_anothers(work.answers[item.name], verdict["expected"], others):
        return 0.0, "That is the answer for the data of another seed in the class."
    if verdict["state"] == "right":
        return 1.0, f"Correct. {verdict['text']}".strip()
    comment = f"{'Not answered.' if verdict['state'] == 'blank' else verdict['text']} {trouble}".strip()
    if verdict["state"] == "wrong" and (seed := work.submission.other_seed(work.student.seed)):
        comment += f" The notebook sets seed {seed}, but is marked with its own, {work.student.seed}."
    return 0.0, comment


@contextmanager
def examiner(
    source: ForkServer, jobs: int, limits: running.Limits, secret: str, private: list[Path]
) -> Iterator[Examiner]:
    source.load([*FOR_LABS, inside.__name__, *inside.ANSWER_MODULES])
    pool = ThreadPoolExecutor(jobs)
    try:
        with closing(Kernels(source)) as kernels:
            yield Examiner(kernels, pool, jobs, limits, secret, private)
    finally:
        pool.shutdown(cancel_futures=True)
