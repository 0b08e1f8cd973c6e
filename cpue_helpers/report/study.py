"""A study file: which notebooks to run, with what parameters, and which feeds which."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import field_validator

from .. import limits
from ..errors import InputError, suggest
from ..notebook.parameters import SECTIONS, Basic, Links, Seed
from ..preparing.recipe import paths
from ..preparing.sources import expanded
from ..reading import decoding, registry
from ..reading.settings import Settings, Text, parse_yaml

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
    format: int = FORMAT

    @field_validator("author", mode="before")
    @classmethod
    def _authors(cls, given: Any) -> Any:
        return ", ".join(map(str, given)) if isinstance(given, list) else given


@dataclass(frozen=True, eq=False)
class Section:
    name: str
    settings: Basic
    links: Links

    @property
    def needs(self) -> set[str]:
        return {section for section, _ in self.links.values()}


@dataclass(frozen=True, eq=False)
class Study:
    path: Path
    title: str
    seed: int
    sections: dict[str, Section]
    top: Top

    def _source(self, text: str) -> str:
        path = self.path.parent / Path(text).expanduser()
        return text if registry.is_name(text) and not path.is_file() else str(path)

    def parameters(self, section: Section) -> dict[str, Any]:
        """Every parameter of a notebook that runs in its own folder, so that none of its example defaults survives."""
        values = section.settings.with_sources(section.settings.model_dump(mode="json"), self._source)
        return values | {name: f"../{source}/{file}" for name, (source, file) in section.links.items()}

    @property
    def inputs(self) -> set[Path]:
        """The study file and every file that it names."""
        found = {self.path}
        for section in self.sections.values():
            texts = [text for table in section.settings.tables(without=section.links) for text in paths(table)]
            found |= {Path(file) for text in texts for file in expanded(self._source(text))}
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
        return _checked(path.absolute(), parse_yaml(decoding.decode(path.read_bytes(), None)[0]))
    except InputError as error:
        raise InputError("\n".join(f"{path.name}: {line}" for line in str(error).splitlines())) from None


def _checked(path: Path, content: Any) -> Study:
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
    sections, faults = {}, []
    for name in [name for name in SECTIONS if name in content]:
        model, given = SECTIONS[name], content[name] or {}
        shared = {key: value for key, value in top.model_dump().items() if key in model.model_fields}
        try:
            settings = model.checked(shared | given if isinstance(given, dict) else given, name)
        except InputError as error:
            faults.append(str(error))
            continue
        sections[name] = Section(name, settings, settings.links(content))
        if settings.output_dir != ".":
            faults.append(f"{name}: `output_dir` is for a notebook run alone. Give the report's folder with -o.")
        for parameter, (source, _) in sections[name].links.items():
            if source not in content and parameter not in ("series", "covariance"):
                faults.append(
                    f"{name}: `{parameter}` is not given, and there is no {source} section to supply it. Add either."
                )
    if faults or not sections:
        raise InputError("\n".join(faults) or f"It has no section. Add one of: {', '.join(SECTIONS)}.")
    return Study(path, top.title or path.stem, top.seed, sections, top)
