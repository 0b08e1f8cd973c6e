"""The `cpue` command."""

import gc
import io
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from cpue_helpers.core.errors import InputError, count, listing
from cpue_helpers.core.resources import DATA
from cpue_helpers.core.version import __version__
from cpue_helpers.report.fork_server import FOR_LABS, ForkServer

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
console = Console(stderr=True, soft_wrap=True, markup=False, highlight=False, emoji=False)
_Labs = Annotated[
    list[str] | None, typer.Option("--labs", help="The labs by number, such as 02 or 01a,01b. By default all.")
]
_From = Annotated[Path | None, typer.Option("--from", help="Your own working folder, if you have edited its labs.")]


def _interrupt(*_: Any) -> None:
    raise KeyboardInterrupt


@contextmanager
def _plain_errors() -> Iterator[None]:
    """End with a message and a status, never a traceback."""
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) is signal.SIG_DFL:
            signal.signal(getattr(signal, name), _interrupt)
    try:
        yield
    except InputError as error:
        console.print(f"Error: {error}", style="red")
        raise typer.Exit(2) from None
    except ModuleNotFoundError as error:
        if error.name != "nbgrader":
            raise
        console.print('Error: this needs nbgrader. In the suite\'s folder, run: pip install ".[course]"', style="red")
        raise typer.Exit(2) from None
    except OSError as error:
        advice = (
            "If it is open in another program, such as Excel, close it. Otherwise check its permissions"
            if isinstance(error, PermissionError)
            else "Check the folder's name and the free disk space"
        )
        what = f"{error.filename}: {error.strerror}" if error.filename and error.strerror else error
        console.print(f"Error: {what}. {advice}. No existing file is lost.", style="red")
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        console.print("Interrupted. Any previous report is untouched.")
        raise typer.Exit(130) from None


def _version(asked: bool) -> None:
    if asked:
        typer.echo(__version__)
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Analyse fisheries catch per unit effort."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # A Windows code page lacks most letters. Standard error does this.
        sys.stdout.reconfigure(errors="backslashreplace")
    # jsonschema loads this optional parser of addresses if it can, which takes seconds. No notebook needs it.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    gc.set_threshold(50_000, 20)  # Most of the objects that a short run makes are modules', and none is garbage.


@app.command()
def report(
    studies: Annotated[
        list[Path] | None, typer.Argument(help="Study files. With none, the simulated example runs.")
    ] = None,
    output: Annotated[Path, typer.Option("--output", "-o", help="The report's folder.")] = Path("report"),
    jobs: Annotated[
        int | None,
        typer.Option(
            "--jobs", "-j", min=1, max=256, help="Notebooks to run at once; by default one per core, up to 4."
        ),
    ] = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Run every section, even those that have not changed.")
    ] = False,
) -> None:
    """Run the notebooks that each study names, and write a report with a working paper."""
    with _plain_errors(), closing(ForkServer()) as source:
        from cpue_helpers.report import building, study, terminal

        loaded = [study.load(path) for path in studies or [DATA / "simulated.yml"]]
        with terminal.display(console, loaded) as progress:
            workers = jobs or min(os.cpu_count() or 1, 4)
            built = building.build(loaded, output.absolute(), workers, progress, source, fresh)
    progress.conclude()
    for note in built.notes:
        console.print(note)
    if built.page:
        typer.echo(f"{'Incomplete report' if built.failures else 'Report'}: {built.page}")
    gc.freeze()  # Python then ends without searching all its objects once more.
    raise typer.Exit(bool(built.failures) or not built.is_in_place)


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(help="The working folder.")],
    student: Annotated[bool, typer.Option("--student", help="Leave out the exercises' solutions.")] = False,
    seed: Annotated[
        int | None, typer.Option(min=0, max=2**63 - 1, help="Simulate new example data from this seed.")
    ] = None,
    class_list: Annotated[
        Path | None, typer.Option("--class", help="A table of student and seed. Each student gets a folder.")
    ] = None,
    labs: _Labs = None,
    source: _From = None,
) -> None:
    """Set up a working folder: notebooks, labs, example data, and a study to edit. No file is ever overwritten."""
    with _plain_errors():
        if class_list is None:
            if labs or source:
                raise InputError("--labs and --from are for a class. Give --class too.")
            from cpue_helpers.report import starter

            written, kept = starter.create(folder, starter.contents(student, seed))
            advice = "There, run `jupyter lab`, or edit study.yml and run `cpue report study.yml`."
        else:
            if seed is not None:
                raise InputError("The class list gives each student's seed. Leave out --seed.")
            from cpue_helpers.course import handing_out, roster

            students, _ = roster.read(class_list)
            written, kept = handing_out.hand_out(folder, students, source, labs or [])
            cautions = [*roster.respelt(students), *roster.shared_seeds(students)]
            advice = " ".join(["Give each student the folder with their name.", *cautions])
    if kept:
        console.print(f"Kept {count(len(kept), 'file')} that differed from a fresh copy: {listing(kept)}.")
    typer.echo(f"Wrote {count(len(written), 'file')} to {folder}. {advice}")


@app.command()
def mark(
    class_list: Annotated[Path, typer.Argument(help="The table of student and seed.")],
    handed_in: Annotated[
        Path | None,
        typer.Argument(help="The folder of the students' folders. Without it, only the tables are updated."),
    ] = None,
    labs: _Labs = None,
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder of marks.")] = Path("marks"),
    source: _From = None,
    drop_labs: Annotated[
        list[str] | None, typer.Option("--drop-labs", help="Take these labs out of the tables.")
    ] = None,
    drop_students: Annotated[
        list[str] | None, typer.Option("--drop-student", help="Take out a student who has left the class list.")
    ] = None,
    seconds: Annotated[
        int, typer.Option(min=1, help="The time limit for a cell, in seconds. A notebook has four times this.")
    ] = 30,
    memory: Annotated[float, typer.Option(min=0.5, help="The memory limit for a notebook, in GB.")] = 2,
    jobs: Annotated[int | None, typer.Option("--jobs", "-j", min=1, max=256, help="Notebooks to run at once.")] = None,
) -> None:
    """Mark the labs that a class has handed in. This runs the students' code, with your permissions."""
    with _plain_errors(), closing(ForkServer()) as fork_server:
        if handed_in:
            fork_server.load(FOR_LABS)
        from cpue_helpers.course import marking, running

        limits, workers = running.Limits(seconds, memory), jobs or min(os.cpu_count() or 1, 4)
        request = marking.Request(
            class_list, handed_in, output, labs or [], source, drop_labs or [], drop_students or [], limits, workers
        )
        marking.mark(request, fork_server, console.print)
    typer.echo(f"Marks: {output / 'marks.csv'}, with gradebook.csv, written.html and feedback beside it.")
