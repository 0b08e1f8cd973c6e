"""The tutorial, the labs, the manual and the reference as one static site. `make book` runs this."""

import argparse
import os
import re
import shutil
import sys
import sysconfig
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from copy import deepcopy
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbformat import NotebookNode
from sphinx.cmd.build import build_main

import cpue_helpers
from cpue_helpers.core.display import WIDGET_VIEW
from cpue_helpers.core.errors import InputError
from cpue_helpers.core.resources import lab_paths
from cpue_helpers.course.edition import checked_in, tags
from cpue_helpers.methods import registry
from cpue_helpers.report.fork_server import FOR_LABS, ForkServer
from cpue_helpers.report.kernels import Kernels

HERE = Path(__file__).parent
ROOT = HERE.parent
TUTORIAL = "docs/tutorial.md"
# The book's contents. A plain name is a page of docs, and a name that starts with / is from the book's root.
CONTENTS = {
    "Start": ["tutorial", "from-r", "teaching"],
    "How to": ["input", "preparing", "recipes", "python", "fields", "targeting", "ages", "paper", "reports"],
    "Reference": ["study", "checks", "methods", "glossary", "/reference", "/data/README", "/CHANGELOG", "architecture"],
    "Evidence": ["validation", "performance"],
}
# A progress bar, which is all that is written while the cursor is hidden; a colour; and a carriage return.
_FOR_TERMINALS = re.compile(r"(?s)\x1b\[\?25l.*?\x1b\[\?25h|\x1b\[[\d;]*m|\r")
RESULTS = ["cpue_helpers.methods.common.result.Result"]
RESULTS += [f"{home}.{place}" for home, method in registry.METHODS.items() for place in method.results]


def run_labs(paths: Sequence[Path]) -> dict[str, NotebookNode]:
    """Each lab with its outputs, by the name of its file."""
    with closing(ForkServer()) as source, closing(Kernels(source)) as kernels, ThreadPoolExecutor(2) as pool:
        source.load(FOR_LABS)
        executed = pool.map(lambda path: kernels.run_aside(path, {}), paths)
        return {path.name: notebook for path, notebook in zip(paths, executed)}


def as_notebook(text: str) -> NotebookNode:
    """A code cell for each block of Python or IPython, and a Markdown cell for the text between them."""
    pieces = re.split(r"(?ms)^```i?python\n(.*?)^```$", text)
    kinds = (nbformat.v4.new_markdown_cell, nbformat.v4.new_code_cell)
    cells = [kinds[i % 2](each.strip()) for i, each in enumerate(pieces) if each.strip()]
    return nbformat.v4.new_notebook(cells=cells)


def run_page(notebook: NotebookNode, folder: Path) -> NotebookNode:
    """The notebook with its outputs. It runs in `folder`, in this Python, as it would after `make lab`."""
    kernel = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    environment = os.environ | {
        "PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"],
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
    }
    client = NotebookClient(notebook, kernel, resources={"metadata": {"path": str(folder)}}, record_timing=False)
    client.execute(env=environment, cleanup_kc=True)
    for cell in notebook.cells:
        if cell.cell_type == "code" and ".plot(" in cell.source:
            cell.metadata.mystnb = {"image": {"alt": f"The figure that {cell.source.splitlines()[-1]} draws"}}
        if cell.source.startswith("!"):  # A page cannot redraw a progress bar, and should not show our folder.
            text = _FOR_TERMINALS.sub("", "".join(output.text for output in cell.outputs))
            cell.outputs = [nbformat.v4.new_output("stream", text=text.replace(f"{folder.resolve()}{os.sep}", ""))]
    return notebook


def run_tutorial() -> NotebookNode | None:
    """The tutorial with its outputs; or None if its data cannot be downloaded, when the book has its text alone."""
    try:
        cpue_helpers.read_table("bc_trawl")
    except InputError as error:
        print(f"The tutorial will have no outputs. {error}", file=sys.stderr)
        return None
    with tempfile.TemporaryDirectory() as scratch:
        return run_page(as_notebook((ROOT / TUTORIAL).read_text(encoding="utf-8")), Path(scratch))


def for_reading(name: str, lab: NotebookNode, solutions: bool) -> NotebookNode:
    """A lab with still pictures for its explorers, and its solutions folded or left out."""
    lab = deepcopy(lab)
    left_out = {"written", "injected-parameters"} | (set() if solutions else {"solution"})
    lab.cells = [cell for cell in lab.cells if not left_out & set(tags(cell))]
    lab.cells[0].source = lab.cells[0].source.replace("# ", f"# Lab {name.partition('_')[0]}: ", 1)
    lab.metadata.pop("papermill", None)
    for cell in lab.cells:
        is_solution, cell.metadata = "solution" in tags(cell), NotebookNode()
        if checked_in(cell):  # Its output gives the answer away.
            cell.outputs = []
        for output in cell.get("outputs", ()):
            output.get("data", {}).pop(WIDGET_VIEW, None)
        if is_solution and cell.cell_type == "code":
            cell.metadata.tags = ["hide-cell"]
        elif is_solution:
            cell.source = f'<details class="solution"><summary>Show solution</summary>\n\n{cell.source}\n\n</details>'
    return lab


def reference() -> str:
    """A page of directives, which Sphinx fills from the docstrings."""
    lines = ["Python API", "==========", ""]
    for name in cpue_helpers.__all__:
        is_class = isinstance(getattr(cpue_helpers, name), type)
        directive = f".. autoclass:: cpue_helpers.{name}" if is_class else f".. autofunction:: cpue_helpers.{name}"
        lines += [directive, ""]
    lines += [
        "Results",
        "-------",
        "",
        "The functions return these. Their modules may move, so do not import them.",
        "",
    ]
    for name in RESULTS:
        lines += [f".. autoclass:: {name}()", ""]
    return "\n".join(lines)


def _contents(caption: str, pages: list[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""])


def build(labs: dict[str, NotebookNode], output: Path, solutions: bool, tutorial: NotebookNode | None = None) -> None:
    """Replace the site in `output`. Any warning, such as that of a broken link, is an error."""
    if output.exists() and any(output.iterdir()) and not (output / "searchindex.js").exists():
        sys.exit(f"{output} holds something other than a book. Choose another folder.")
    with tempfile.TemporaryDirectory() as scratch:
        source, built = Path(scratch) / "source", Path(scratch) / "build"
        for name in ("docs", "data"):
            shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("lingcod.md", "template.md"))
        for name in ("CITATION.cff", "CHANGELOG.md"):
            shutil.copy(ROOT / name, source)
        (source / "labs").mkdir()
        for name, lab in labs.items():
            nbformat.write(for_reading(name, lab, solutions), source / "labs" / name)
        (source / "reference.rst").write_text(reference(), encoding="utf-8")
        front = (ROOT / "README.md").read_text(encoding="utf-8")
        for caption, pages in CONTENTS.items():
            front += _contents(caption, [page if page.startswith("/") else f"docs/{page}" for page in pages])
        front += _contents("Labs", [f"labs/{name}" for name in labs])
        (source / "index.md").write_text(front, encoding="utf-8")
        if tutorial is not None:  # It takes the place of its page, in every link too.
            (source / TUTORIAL).unlink()
            nbformat.write(tutorial, (source / TUTORIAL).with_suffix(".ipynb"))
            for page in source.rglob("*.md"):
                text = page.read_text(encoding="utf-8")
                page.write_text(re.sub(r"(?m)\btutorial\.md(?=[)#]|$)", "tutorial.ipynb", text), encoding="utf-8")
        folders = ["-c", HERE, "-d", built / "trees", source, built / "html"]
        if build_main(["-q", "-W", "--keep-going", *map(str, folders)]):
            sys.exit("The book was not built. Correct what the warnings name.")
        shutil.rmtree(output, ignore_errors=True)
        shutil.copytree(built / "html", output)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solutions", choices=["folded", "none"], default="folded")
    parser.add_argument("--output", type=Path, default=Path("site"))
    asked = parser.parse_args()
    build(run_labs(lab_paths()), asked.output, asked.solutions == "folded", run_tutorial())
    print(f"Book: {asked.output / 'index.html'}")
