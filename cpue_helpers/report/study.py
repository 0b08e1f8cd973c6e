"""A study file: which notebooks to run, with what parameters, and which feeds which."""

import io
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import field_validator

from cpue_helpers.core import limits
from cpue_helpers.core.errors import InputError, suggest
from cpue_helpers.core.plain_yaml import parse_yaml
from cpue_helpers.core.resources import notebook_path
from cpue_helpers.core.settings import Settings, Text
from cpue_helpers.data.preparing.recipe import paths
from cpue_helpers.data.reading import decoding, registry
from cpue_helpers.data.reading.decoding import Snapshot
from cpue_helpers.data.reading.pinned import expanded
from cpue_helpers.methods.common.settings import Keys, Links, Seed

from . import manuscript, own_notebooks
from .options import SECTIONS
from .parameters import COMPUTED

FORMAT = 1


class Top(Settings):
    """The keys that may stand beside the sections."""

    title: Text | None = None
    stock: Text | None = None
    author: Text | None = None
    date: Text | None = None
    note: Text | None = None
    seed: Seed = 1
    lessons: bool = False
    confidential: bool = True
    notebooks: Text | None = None
    text: Text | None = None
    bibliography: Text | None = None
    template: Text | None = None
    reconcile: bool = True
    format: int = FORMAT

    @field_validator("author", mode="before")
    @classmethod
    def _authors(cls, given: Any) -> Any:
        return ", ".join(map(str, given)) if isinstance(given, list) else given


@dataclass(frozen=True, eq=False)
class Section:
    """`own` is the user's copy of its notebook, if there is one. Its `edits` stand where the study is silent."""

    name: str
    settings: Keys
    links: Links
    own: Snapshot | None = None
    edits: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def notebook(self) -> Snapshot:
        return self.own or Snapshot.of(notebook_path(self.name))

    @property
    def needs(self) -> set[str]:
        return {section for section, _ in self.links.values()}

    @property
    def sources(self) -> list[str]:
        """The paths, patterns and data sets that it names."""
        return [text for table in self.settings.tables(without=self.links) for text in paths(table)]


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

    @property
    def path(self) -> Path:
        return self.file.path

    def source(self, text: str) -> str:
        """A path from the study's folder, or a data set's name."""
        path = self.path.parent / Path(text).expanduser()
        return text if registry.is_name(text) and not path.is_file() else str(path)

    def parameters(self, section: Section, folder: Path) -> dict[str, Any]:
        """Every parameter but the user's edits, so that none of the notebook's example defaults survives.

        A bundled notebook runs in the section's `folder`, and a user's own where it lies.
        """
        home = folder if section.own else Path()
        values = {
            name: value for name, value in section.settings.dumped(self.source).items() if name not in section.edits
        }
        links = {name: (home / ".." / source / file).as_posix() for name, (source, file) in section.links.items()}
        return values | links | {"output_dir": str(home)}

    @property
    def inputs(self) -> set[Path]:
        """The study file and every file that it names."""
        found = {self.path, *(section.own.path for section in self.sections.values() if section.own)}
        found |= {*(file.path for file in self.papers.values()), *(self.text.pictures if self.text else ())}
        for section in self.sections.values():
            found |= {Path(file) for text in section.sources for file in expanded(self.source(text))}
        return {path.resolve() for path in found if path.is_absolute()}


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
            f"`notebooks` names {top.notebooks}, which is no folder. Paths start from the study file's folder."
        )
    sections, faults = {}, []
    for name in [name for name in SECTIONS if name in content]:
        try:
            sections[name] = _section(name, content, top, path.parent)
        except InputError as error:
            faults.append(str(error))
    if faults or not sections:
        raise InputError("\n".join(faults) or f"It has no section. Add one of: {', '.join(SECTIONS)}.")
    files = _papers(path, top)
    if "template" in files:
        _check_template(files["template"])
    if "bibliography" in files and "text" not in files:
        raise InputError("`bibliography` serves the author's own text. Name that too, as in `text: paper.md`.")
    text = manuscript.read(files["text"], files.get("bibliography"), sections) if "text" in files else None
    return Study(file, top.title or path.stem, top.seed, sections, top, files, text)


def _papers(study: Path, top: Top) -> dict[str, Snapshot]:
    files = {}
    for key, name in top.model_dump(include={"text", "bibliography", "template"}, exclude_none=True).items():
        path = study.parent / Path(name).expanduser()
        if not path.is_file():
            raise InputError(f"`{key}` names {path.name}, which is no file. Paths start from the study file's folder.")
        limits.at_most(path.stat().st_size, limits.TEXT_BYTES, f"bytes in {path.name}", "Keep to what the paper needs.")
        files[key] = Snapshot.of(path)
    return files


def _check_template(file: Snapshot) -> None:
    name = file.path.name
    try:
        with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
            archive.getinfo("word/styles.xml")
            size = sum(each.file_size for each in archive.infolist())
    except (KeyError, zipfile.BadZipFile):
        raise InputError(f"`template` names {name}, which is no Word file. Save it as .docx.") from None
    limits.at_most(size, limits.TEXT_BYTES, f"bytes in {name}", "Only its styles are used, so delete its text.")


def _section(name: str, content: dict[str, Any], top: Top, home: Path) -> Section:
    model, given = SECTIONS[name], content[name] or {}
    if not isinstance(given, dict):
        model.checked(given, name)
    given = top.model_dump(include=top.model_fields_set & set(model.model_fields)) | given
    own, edits, notes = _own_notebook(name, given, None if top.notebooks is None else home / top.notebooks)
    literal = {key: value for key, value in edits.items() if value is not COMPUTED}
    settings = model.checked(literal | given, name)
    links = {key: link for key, link in settings.links(content).items() if key in literal or key not in edits}
    faults = [settings.lacks()] if len(literal) == len(edits) else []
    if settings.output_dir != ".":
        faults.append("`output_dir` is for a notebook run alone. Give the report's folder with -o.")
    for key, (source, _) in links.items():
        if source not in content and key not in ("series", "covariance"):
            faults.append(f"`{key}` is not given, and there is no {source} section to supply it. Add either.")
    if any(faults):
        raise InputError("\n".join(f"{name}: {fault}" for fault in faults if fault))
    return Section(name, settings, links, own, edits, notes)


def _own_notebook(
    name: str, given: dict[str, Any], folder: Path | None
) -> tuple[Snapshot | None, dict[str, Any], tuple[str, ...]]:
    """The user's copy, the parameters edited in it that the study leaves alone, and what to say of the others."""
    bundled = notebook_path(name)
    if folder is None:
        return None, {}, ()
    if not (folder / bundled.name).is_file():
        return None, {}, (f"The folder of notebooks has no {bundled.name}, so the bundled one was run.",)
    defaults = {key: each.default for key, each in SECTIONS[name].model_fields.items()}
    own = Snapshot.of(folder / bundled.name)
    edits = own_notebooks.edits(own, bundled, defaults)
    overruled = [key for key in edits if key in given and str(edits[key]) != str(given[key])]
    notes = [
        f"The study sets `{key}`, so the value typed in {bundled.name} was not used. Remove one of them."
        for key in overruled
    ]
    return own, {key: value for key, value in edits.items() if key not in given}, tuple(notes)
