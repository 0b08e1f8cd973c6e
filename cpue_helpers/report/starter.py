"""`cpue init`: a working folder with the notebooks, the examples and a study to edit."""

import re
from copy import deepcopy
from pathlib import Path

import nbformat

from cpue_helpers.core.errors import InputError
from cpue_helpers.core.resources import DATA, NOTEBOOKS, lab_paths

from . import pandoc


def copy_of(notebook: nbformat.NotebookNode, student: bool, seed: int | None) -> nbformat.NotebookNode:
    """A notebook as a working folder has it."""
    notebook = deepcopy(notebook)
    notebook.cells = [cell for cell in notebook.cells if not (student and "solution" in cell.metadata.get("tags", ()))]
    for cell in notebook.cells:
        if "parameters" in cell.metadata.get("tags", ()):
            cell.source = re.sub(r'"(simulated_\w+)"', r'"data/\1.csv"', cell.source)
            cell.source = cell.source if seed is None else re.sub(r"(?m)^seed = \d+", f"seed = {seed}", cell.source)
    return notebook


def _notebook(path: Path, student: bool, seed: int | None) -> str:
    return nbformat.writes(copy_of(nbformat.read(path, 4), student, seed)) + "\n"


def contents(student: bool, seed: int | None) -> dict[str, bytes]:
    """Each file of a working folder, by its path there."""
    texts = {path.name: _notebook(path, student, seed) for path in sorted(NOTEBOOKS.glob("*.ipynb"))}
    texts |= {f"labs/{path.name}": _notebook(path, student, seed) for path in lab_paths()}
    texts |= {
        f"data/{path.name}": path.read_text(encoding="utf-8") for path in sorted(DATA.iterdir()) if path.is_file()
    }
    texts["study.yml"] = texts.pop("data/template.yml")
    texts["paper.md"] = texts.pop("data/template.md")
    if not pandoc.program():  # The text cannot be read without the Word extra.
        texts["study.yml"] = texts["study.yml"].replace("\ntext: paper.md", "\n# text: paper.md")
    if student:  # A report with lessons would show the solutions.
        texts["data/simulated.yml"] = texts["data/simulated.yml"].replace("lessons: true", "lessons: false")
    if seed is not None:
        from . import examples

        texts |= {f"data/{name}.csv": examples.as_csv(table) for name, table in examples.tables(seed).items()}
    return {name: text.encode() for name, text in texts.items()}


def create(folder: Path, files: dict[str, bytes]) -> tuple[list[str], list[str]]:
    """Write the files that are not there yet. Returns those written, and those kept because they differ."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder, new or existing.")
    written = []
    kept = [
        name for name, content in files.items() if (folder / name).exists() and (folder / name).read_bytes() != content
    ]
    examples = [name for name in files if name.startswith("data/simulated_")]
    if set(examples) & set(kept) and not all((folder / name).exists() for name in examples):
        raise InputError(
            f"{folder} holds simulated data from another seed, which must not be mixed with these. "
            "Use that seed, or a new folder."
        )
    for name, content in files.items():
        if not (folder / name).exists():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with (folder / name).open("xb") as file:
                file.write(content)
            written.append(name)
    return written, kept
