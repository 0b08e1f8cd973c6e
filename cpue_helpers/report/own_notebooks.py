"""A user's own copies of the notebooks: what was edited in them, and what of their outputs may be published."""

import ast
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cpue_helpers.core.display import OURS
from cpue_helpers.core.errors import InputError, listing
from cpue_helpers.core.exhibits import Paragraph
from cpue_helpers.core.masking import Mask
from cpue_helpers.data.reading.decoding import Snapshot

from . import parameters

if TYPE_CHECKING:
    from nbformat import NotebookNode

# Run in such a notebook's kernel, so that a figure's plain form is the text in it, which can then be scanned.
FIGURES_AS_TEXT = """
def _cpue_figures_as_text():
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    def pretty(figure, printer, _):
        figure.draw_without_rendering()
        printer.text("Figure: " + " | ".join(dict.fromkeys(filter(None, (t.get_text() for t in figure.findobj(Text))))))

    Figure._repr_pretty_ = pretty

_cpue_figures_as_text()
"""


def read(file: Snapshot) -> "NotebookNode":
    import nbformat  # Here, as it is slow to load and few studies have notebooks of their own.

    try:
        return nbformat.reads(file.content.decode(), 4)
    except (ValueError, AttributeError, nbformat.ValidationError):
        raise InputError(
            f"{file.path.name} is not a notebook that can be read. Save it again from JupyterLab."
        ) from None


def _parameters_cell(file: Snapshot) -> str:
    cells = [cell for cell in read(file).cells if "parameters" in cell.metadata.get("tags", ())]
    if not cells:
        raise InputError(
            f"{file.path.name} has no cell tagged `parameters`, so the study cannot pass its settings. "
            "Restore that tag."
        )
    return cells[0].source


def edits(own: Snapshot, bundled: Path, defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that are neither at their defaults nor as `cpue init` wrote them."""
    examples, source, found = parameters.assigned(_parameters_cell(Snapshot.of(bundled))), _parameters_cell(own), {}
    for name, value in parameters.assigned(source, f"the parameters of {own.path.name}").items():
        unchanged = [defaults.get(name), *([examples[name], f"data/{examples[name]}.csv"] if name in examples else [])]
        is_ours = name in ("output_dir", "lessons", *parameters.of_the_example(source))
        if name in defaults and not is_ours and value not in unchanged and value != {}:
            found[name] = value
    return found


def has_own_code(own: Snapshot, bundled: Path) -> bool:
    """Whether it differs by more than its text and the plain values of its parameters. It may then read anything."""

    def code(file: Snapshot) -> list[str]:
        cells = [cell for cell in read(file).cells if cell.cell_type == "code" and cell.source.strip()]
        return [cell.source for cell in cells if not _sets_plain_values(cell)]

    return code(own) != code(Snapshot.of(bundled))


def _sets_plain_values(cell: "NotebookNode") -> bool:
    try:
        for statement in ast.parse(cell.source).body:
            ast.literal_eval(statement.value if isinstance(statement, ast.Assign) else statement)
    except (SyntaxError, ValueError, TypeError):
        return False
    return "parameters" in cell.metadata.get("tags", ())


def screen_outputs(notebook: "NotebookNode", mask: Mask) -> list[str]:
    """Take out warnings, which hold paths, and any output not ours that shows a hidden label. Returns what to say."""
    from nbformat.v4 import new_output

    said = []
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        for i, output in enumerate(cell.outputs):
            if OURS.items() <= output.get("metadata", {}).items():
                continue
            texts = [
                str(text) for kind, text in output.get("data", {}).items() if kind not in ("image/png", "image/jpeg")
            ]
            if columns := mask.columns_in("\n".join([output.get("text", ""), *texts])):
                note = Paragraph.warning(
                    f"An output of an added cell is withheld, as it shows labels of {listing(columns)}. If they name "
                    "no vessel or person, list the column under `public`."
                )
                cell.outputs[i] = new_output("display_data", {"text/html": note.html(), "text/plain": note.text()})
                said.append(note.words)
    return list(dict.fromkeys(said))
