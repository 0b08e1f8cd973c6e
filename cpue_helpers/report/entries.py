"""A study's keys as sections: each entry of a list, each value of `each`, and the sections that feed them."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import field_validator

from cpue_helpers.core import labels
from cpue_helpers.core.errors import InputError, listing, suggest
from cpue_helpers.core.masking import Mask
from cpue_helpers.core.resources import notebook_path
from cpue_helpers.core.settings import Settings, Text
from cpue_helpers.data import privacy
from cpue_helpers.data.preparing.recipe import Recipe, paths
from cpue_helpers.data.reading import registry
from cpue_helpers.data.reading.decoding import Snapshot
from cpue_helpers.methods import registry as methods
from cpue_helpers.methods.common import age_files, folders
from cpue_helpers.methods.common.call import split_by_each
from cpue_helpers.methods.common.settings import Keys, Link, Links, OfFish, OfRecords, Seed

from . import own_notebooks
from .options import SECTIONS
from .parameters import COMPUTED

FORMAT = 1
_REFERRING = ("data", "survey")  # the keys by which a section names another that feeds it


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
    """Its `name` is its folder's: that of its `method`, followed by any `label` that tells it from others of that.

    `own` is the user's copy of its notebook, if there is one. Its `edits` stand where the study is silent.
    """

    name: str
    method: str
    label: str
    settings: Keys
    links: Links
    own: Snapshot | None = None
    edits: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()  # on the values of `each`, for the front page
    hidden: str = ""  # the value of `each` that its label stands for, for the terminal alone
    species: str = ""  # the value of `each`, if that makes it another stock than its siblings
    stem: str = ""  # what names its folder, if not its label: 3, for age 3
    entry: str | None = None  # the label that it shares with the other ages or lengths of `each`

    @property
    def notebook(self) -> Snapshot:
        return self.own or Snapshot.of(notebook_path(self.method))

    @property
    def words(self) -> str:
        """Its name in a sentence."""
        return self.titled(self.method.replace("_", " "))

    def titled(self, title: str) -> str:
        return f"{title} ({self.label})" if self.label else title

    def saying(self, text: str) -> str:
        """One of its sentences, for a place where others of its method could be meant."""
        is_acronym = text[:2].isalpha() and text[:2].isupper()
        opening = text[:1] if is_acronym else text[:1].lower()
        return f"For {self.label}: {opening}{text[1:]}" if self.label and text else text

    @property
    def name_at_age(self) -> str:
        """The name of its indices at age, which its siblings of other ages share; empty if it gives none."""
        keys: Any = self.settings
        if not isinstance(keys, OfFish) or not keys.has("ages") or getattr(keys, "length", None) is not None:
            return ""
        own = self.label if self.entry is None else self.entry
        return self.settings.exports.name or own or self.method  # type: ignore[attr-defined]

    @property
    def page(self) -> str:
        return f"{self.name}/{self.method}.html"

    @property
    def feeds(self) -> list[Link]:
        """Every table that it takes from another section."""
        nested = [list(each.values()) if isinstance(each, dict) else each for each in self.links.values()]
        return [link for each in nested for link in (each if isinstance(each, list) else [each])]

    @property
    def needs(self) -> set[str]:
        return {section for section, _ in self.feeds}

    @property
    def sources(self) -> list[str]:
        """The paths, patterns and data sets that it names."""
        whole = [key for key, link in self.links.items() if not isinstance(link, dict)]
        return [text for table in self.settings.tables(whole) for text in paths(table) if text not in self.needs]


def located(home: Path, text: str) -> str:
    """A path from the study's folder, or a data set's name."""
    path = home / Path(text).expanduser()
    return text if registry.is_name(text) and not path.is_file() else str(path)


def sections_of(content: dict[str, Any], top: Top, home: Path) -> dict[str, Section]:
    """In the order of the methods, in which any that another may name comes before it."""
    sections, faults = dict[str, Section](), list[str]()
    for method in [method for method in SECTIONS if method in content]:
        found = list[Section]()
        for where, label, given in _entries(method, content[method], faults):
            try:
                section = _section(method, where, label, _referring(given, method, sections), top, home)
                found += _for_each(section, where, home) if getattr(section.settings, "each", None) else [section]
            except InputError as error:
                faults.append(str(error))
        names = [each.stem or each.label for each in found]
        keys = list(map(labels.key, names))
        if twice := [name for i, name in enumerate(names) if keys[i] in keys[:i]]:
            faults.append(f"{method}: two sections are named {twice[0]!r}. Give each its own `name`; case is ignored.")
        for each, ending in zip(found, folders.endings(names)):
            name = f"{method}-{ending}" if each.label else method
            sections[name] = replace(each, name=name)
    faults += _fleets_twice(sections)
    sections = {name: _named_at_age(each) for name, each in sections.items()}
    for name, section in ({} if faults else sections).items():
        try:
            sections[name] = _linked(section, sections, home)
        except InputError as error:
            faults += [f"{name}: {line}" for line in str(error).splitlines()]
    if faults or not sections:
        raise InputError("\n".join(faults) or f"It has no section. Add one of: {', '.join(SECTIONS)}.")
    return sections


def _named_at_age(section: Section) -> Section:
    """With the name of any indices at age among its keys, so that its own files carry it."""
    if not section.name_at_age or "exports" in section.edits:
        return section
    exports = section.settings.exports.model_copy(update={"name": section.name_at_age})  # type: ignore[attr-defined]
    return replace(section, settings=section.settings.model_copy(update={"exports": exports}))


def _with_ages(section: Section, sections: dict[str, Section]) -> Section:
    """A section that lacks its series takes the study's indices at age: a survey's as such, and a model's as a fleet's.

    A survey's sampling variance is used only if the regression could not otherwise be fitted.
    """
    keys: Any = section.settings
    at_age = [each for each in sections.values() if each.name_at_age]
    surveys = {each.name_at_age for each in at_age if each.method in methods.giving("survey")}
    fleets = {each.name_at_age for each in at_age if each.method not in methods.giving("survey")}
    if not at_age or not (keys.stocks or (surveys and fleets)):
        raise InputError(f"{keys.lacks()} Or give the study a survey with `ages`, and a model with `each: age`.")
    if not keys.stocks and len(species := {each.species for each in at_age} - {""}) > 1:
        raise InputError(f"{listing(sorted(species))} are different species. Name each one's series under `stocks`.")
    if not keys.stocks and len(surveys) + len(fleets) > 2:
        keys = keys.model_copy(update={"columns": {"survey_variance": None} | keys.columns})
    return replace(section, settings=keys, links={"data": [(each.name, f"{age_files.SERIES}.csv") for each in at_age]})


def _fleets_twice(sections: dict[str, Section]) -> Iterator[str]:
    """Where a study names its indices, it is refused before any fit. Other clashes are found with the files."""
    first: dict[int, Section] = {}
    for each in sections.values():
        fleet = getattr(getattr(each.settings, "exports", None), "fleet", None)
        if (
            fleet
            and not each.settings.is_of_one_class
            and (other := first.setdefault(fleet, each)) is not each
            and (each.label or other.label)
        ):
            yield (
                f"{other.words} and {each.words} are both fleet {fleet}. Give each its own `exports: {{fleet: ...}}`, "
                "or leave that out to number them in order."
            )


def _entries(method: str, given: Any, faults: list[str]) -> Iterator[tuple[str, str, Any]]:
    """Each section of a method: what to call it in an error, its label, and its keys."""
    is_list = isinstance(given, list) and bool(given) and all(isinstance(each, dict) for each in given)
    for i, entry in enumerate(given if is_list else [given or {}], 1):
        if not isinstance(entry, dict):
            yield method, "", entry
            continue
        name, keys = entry.get("name"), {key: value for key, value in entry.items() if key != "name"}
        label = "" if name is None or isinstance(name, list | dict) else labels.tidy(name)
        if not label and (name is not None or (is_list and not keys.get("each"))):
            faults.append(f"{method}: item {i} needs a `name`, such as `name: trawl`, which also names its folder.")
        else:
            yield f"{method}: {label}" if label else method, label, keys


def _referring(given: Any, method: str, earlier: dict[str, Section]) -> Any:
    """Some keys, with each earlier section that they name, as `trawl` or in full, under the name of its folder."""

    def folder(text: Any) -> Any:
        if isinstance(text, list):
            return list(map(folder, text))
        names = {
            name: (name, each.label, each.stem or name, f"{each.method}-{each.label}", each.hidden or name)
            for name, each in earlier.items()
        }
        found = [name for name in names if earlier[name].label and labels.key(text) in map(labels.key, names[name])]
        if found[1:]:
            raise InputError(f"{method}: {text!r} is the name of several sections. Give one of {listing(found)}.")
        return found[0] if found else text

    if not isinstance(given, dict) or issubclass(SECTIONS[method], OfRecords):
        return given
    return given | {key: folder(given[key]) for key in _REFERRING if key in given}


def _section(method: str, where: str, label: str, given: Any, top: Top, home: Path) -> Section:
    model = SECTIONS[method]
    if not isinstance(given, dict):
        model.checked(given, where)
    given = top.model_dump(include=top.model_fields_set & set(model.model_fields)) | given
    own, edits, notes = _own_notebook(method, given, None if top.notebooks is None else home / top.notebooks)
    literal = {key: value for key, value in edits.items() if value is not COMPUTED}
    settings = model.checked(literal | given, where)
    faults = [settings.lacks()] if len(literal) == len(edits) and not settings.TAKES_AGES else []
    if settings.output_dir != ".":
        faults.append("`output_dir` is for a notebook run alone. Give the report's folder with -o.")
    if label and isinstance(settings, OfRecords) and settings.confidential:
        selected = privacy.named_values(settings.model_dump(mode="json", exclude_defaults=True))
        known = Mask().add(selected, scanned=selected).columns_in(label, however_short=True)
        if people := [
            key for key in known if privacy.is_hidden(key, settings.anonymize) and key not in settings.public
        ]:
            faults.append(telling_name(label, people))
    if any(faults):
        raise InputError("\n".join(f"{where}: {fault}" for fault in faults if fault))
    return Section(method, method, label, settings, {}, own, edits, notes)


def telling_name(name: str, columns: list[str]) -> str:
    """What to say of a section's name that would give a hidden label away."""
    return (
        f"The name {name!r} holds a label of {listing(columns) or 'a column'}, which the report must hide. Give the "
        "section another `name`, or list that column under `public`."
    )


def _for_each(section: Section, where: str, home: Path) -> list[Section]:
    """A section for each value of a column, as if the study had listed them."""
    settings: Any = section.settings
    try:
        if computed := [
            key for key, value in section.edits.items() if value is COMPUTED and key in Recipe.model_fields
        ]:
            raise InputError(f"`each` needs `{computed[0]}` before the notebook runs. Give it in the study.")
        placed = settings.checked(settings.dumped(partial(located, home), exclude_defaults=True))
        split = split_by_each(placed)
    except InputError as error:
        raise InputError(f"{where}: {error}".replace(f"{home}{os.sep}", "")) from None
    found = list[Section]()
    for value, name in split.names.items():
        keys = split.keys(settings, value)
        if (exports := getattr(settings, "exports", None)) and exports.fleet and not split.is_of_fish:
            keys |= {"exports": exports.model_copy(update={"fleet": exports.fleet + len(found)})}
        own = replace(
            section,
            label=f"{section.label} {f'{split.column} ' * split.is_of_fish}{name}".strip(),
            stem=f"{section.label} {name}".strip(),
            settings=settings.checked(dict(settings) | keys, where),
            edits={key: each for key, each in section.edits.items() if key not in keys},
            remarks=tuple(f"{where}: {note}" for note in split.notes),
            hidden=value if split.is_hidden else "",
            species=value if split.is_species else "",
            entry=section.label if split.is_of_fish else None,
        )
        found.append(own)
    return found


def stands_aside(section: Section, sections: dict[str, Section]) -> bool:
    """Whether it is left out of a study's indices: it gives none, or a nominal one of files that another models.

    The index of one age or length class is left out too, as it is not an index of the whole stock.
    """
    if section.settings.is_of_one_class:
        return True
    if section.method not in methods.giving("nominal"):
        return False
    modelled = {text for each in sections.values() if each.method in methods.giving("cpue") for text in _data(each)}
    return bool(section.settings.why_no_index() or modelled & _data(section))


def _data(section: Section) -> set[str]:
    return set(paths(getattr(section.settings, "data", None)))


def _texts(given: Any) -> list[str]:
    """The names in a key that gives one table, or several by name."""
    return [each for each in (given.values() if isinstance(given, dict) else [given]) if isinstance(each, str)]


def _linked(section: Section, sections: dict[str, Section], home: Path) -> Section:
    """With the sections that feed it, all of which must exist."""
    if section.settings.TAKES_AGES and section.settings.lacks() and COMPUTED not in section.edits.values():
        return _with_ages(section, sections)
    asked = [text for key in _REFERRING for text in _texts(getattr(section.settings, key, None))]
    if why := next((why for name in asked if name in sections and (why := sections[name].settings.why_no_index())), ""):
        raise InputError(why)
    present = {
        name: each.method for name, each in sections.items() if name in asked or not stands_aside(each, sections)
    }
    links = {
        key: link for key, link in section.settings.links(present).items() if section.edits.get(key) is not COMPUTED
    }
    named, faults = [name for name, each in sections.items() if each.label and each is not section], []
    for key in _REFERRING if named and not section.own and not isinstance(section.settings, OfRecords) else ():
        for text in paths(getattr(section.settings, key, None)):
            is_table = Path(text).suffix or registry.is_name(text) or (home / text).exists() or text == "none"
            if not (is_table or (text in present and key in links)):
                hint = "That section cannot be used for this key." if text in present else suggest(text, named)
                faults.append(
                    f"`{key}` names {text!r}, which is neither a file nor a suitable index of this study. {hint}"
                )
    for key, link in {} if faults else links.items():
        for source in replace(section, links={key: link}).needs - present.keys():
            if key not in ("series", "covariance"):
                faults.append(
                    f"`{key}` names {source}, and the study has no such section. {suggest(source, present)}"
                    if source in list(paths(getattr(section.settings, key, None)))
                    else f"`{key}` is not given, and there is no {source} section to supply it. Add one of the two."
                )
    combined = several.values() if isinstance(several := links.get("data"), dict) and not faults else ()
    if len(species := {sections[name].species for name, _ in combined} - {""}) > 1:
        faults.append(f"{listing(sorted(species))} are different species. List one stock's indices under `data`.")
    if faults:
        raise InputError("\n".join(faults))
    return replace(section, links=links)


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
