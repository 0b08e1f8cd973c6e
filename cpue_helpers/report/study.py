"""A study file: which notebooks to run, with what parameters, and which feeds which."""

import io
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cpue_helpers.core import limits
from cpue_helpers.core.errors import InputError, suggest
from cpue_helpers.core.plain_yaml import parse_yaml
from cpue_helpers.core.resources import lab_paths
from cpue_helpers.data.preparing import sharing
from cpue_helpers.data.reading import decoding
from cpue_helpers.data.reading.decoding import Snapshot
from cpue_helpers.data.reading.pinned import expanded
from cpue_helpers.methods import registry as methods

from . import manuscript
from .entries import FORMAT, Section, Top, located, sections_of
from .options import SECTIONS


@dataclass(frozen=True, eq=False)
class Study:
    """`papers` are the author's own files, by their keys. Like the study, they are as they were when it was loaded."""

    file: Snapshot
    title: str
    seed: int
    sections: dict[str, Section]
    top: Top
    papers: dict[str, Snapshot]
    text: manuscript.Manuscript | None = None
    opened: dict[str, bytes] = field(default_factory=dict)  # the tables that were read for `each`

    @property
    def path(self) -> Path:
        return self.file.path

    def source(self, text: str) -> str:
        """A path from the study's folder, or a data set's name."""
        return located(self.path.parent, text)

    def parameters(self, section: Section, folder: Path) -> dict[str, Any]:
        """Every parameter but the user's edits, so that none of the notebook's example defaults survives.

        A bundled notebook runs in the section's `folder`, and a user's own where it lies.
        """
        home = folder if section.own else Path()
        values = {
            name: value for name, value in section.settings.dumped(self.source).items() if name not in section.edits
        }
        for key, linked in _as_paths(section.links, home).items():  # Of several tables by name, some may be files.
            is_named = isinstance(linked, dict) and isinstance(values.get(key), dict)
            values[key] = values[key] | linked if is_named else linked
        return values | {"output_dir": str(home)}

    def giving(self, *kinds: str) -> list[str]:
        """The sections that give each of these kinds of result for the whole stock, in turn."""
        order = methods.giving(*kinds)
        whole = {name: each for name, each in self.sections.items() if not each.settings.is_of_one_class}
        return [name for method in order for name, section in whole.items() if section.method == method]

    def labs(self, section: Section) -> list[Path]:
        """The labs that run with a section. A method's labs go with the first of its sections that asks for them."""
        asking = [each for each in self.sections.values() if each.method == section.method and each.settings.lessons]
        return list(lab_paths(section.method)) if section in asking[:1] else []

    @property
    def inputs(self) -> set[Path]:
        """The study file and every file that it names."""
        found = {self.path, *(section.own.path for section in self.sections.values() if section.own)}
        found |= {*(file.path for file in self.papers.values()), *(self.text.pictures if self.text else ())}
        for section in self.sections.values():
            found |= {Path(file) for text in section.sources for file in expanded(self.source(text))}
        return {path.resolve() for path in found if path.is_absolute()}


def _as_paths(links: Any, home: Path) -> Any:
    if isinstance(links, dict):
        return {name: _as_paths(each, home) for name, each in links.items()}
    if isinstance(links, list):
        return [_as_paths(each, home) for each in links]
    return home.joinpath("..", *links).as_posix()


def load(path: Path) -> Study:
    """Read and check a study, reporting the faults of all its sections at once."""
    if not path.is_file():
        raise InputError(f"There is no study file {path}. `cpue init DIR` writes one to start from.")
    try:
        limits.at_most(
            path.stat().st_size,
            limits.STUDY_BYTES,
            "bytes in the study",
            "A study is a short YAML file; data belongs in data files.",
        )
        return _checked(Snapshot.of(path.absolute()))
    except InputError as error:
        raise InputError("\n".join(f"{path.name}: {line}" for line in str(error).splitlines())) from None


def _checked(file: Snapshot) -> Study:
    path, content = file.path, parse_yaml(decoding.decode(file.content, None)[0])
    if not isinstance(content, dict):
        raise InputError(
            "A study is a YAML mapping of sections, such as `standardization:` with its settings indented below."
        )
    for name in content:
        if name not in SECTIONS and name not in Top.model_fields:
            indent = any(name in model.model_fields for model in SECTIONS.values())
            raise InputError(
                f"{name!r} is not a section. "
                + ("Indent it under its section." if indent else suggest(name, [*SECTIONS, *Top.model_fields]))
            )
    top = Top.checked({name: value for name, value in content.items() if name not in SECTIONS})
    if top.format > FORMAT:
        raise InputError(f"It has format {top.format}, and this version reads up to {FORMAT}. Upgrade cpue-helpers.")
    if top.notebooks is not None and not (path.parent / top.notebooks).is_dir():
        raise InputError(
            f"`notebooks` names {top.notebooks}, which is not a folder. Paths start from the study file's folder."
        )
    with sharing.held() as opened:
        sections = sections_of(content, top, path.parent)
    files = _papers(path, top)
    if "template" in files:
        _check_template(files["template"])
    if "bibliography" in files and "text" not in files:
        raise InputError(
            "`bibliography` is only used with the author's own text. Name that too, as in `text: paper.md`."
        )
    text = manuscript.read(files["text"], files.get("bibliography"), sections) if "text" in files else None
    return Study(file, top.title or path.stem, top.seed, sections, top, files, text, opened)


def _papers(study: Path, top: Top) -> dict[str, Snapshot]:
    files = {}
    for key, name in top.model_dump(include={"text", "bibliography", "template"}, exclude_none=True).items():
        path = study.parent / Path(name).expanduser()
        if not path.is_file():
            raise InputError(
                f"`{key}` names {path.name}, which is not a file. Paths start from the study file's folder."
            )
        limits.at_most(
            path.stat().st_size, limits.TEXT_BYTES, f"bytes in {path.name}", "Keep only what the paper needs."
        )
        files[key] = Snapshot.of(path)
    return files


def _check_template(file: Snapshot) -> None:
    name = file.path.name
    try:
        with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
            archive.getinfo("word/styles.xml")
            size = sum(each.file_size for each in archive.infolist())
    except (KeyError, zipfile.BadZipFile):
        raise InputError(f"`template` names {name}, which is not a Word file. Save it as .docx.") from None
    limits.at_most(size, limits.TEXT_BYTES, f"bytes in {name}", "Only its styles are used, so delete its text.")
