"""The folder `exports` at a report's root: all of a study's indices, in one set of files for each assessment model."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, count
from pathlib import Path

from cpue_helpers.core.errors import listing
from cpue_helpers.core.masking import Mask
from cpue_helpers.methods.common import age_files, export_files, exports
from cpue_helpers.methods.common.export_files import Exported

from .entries import Section, stands_aside
from .study import Study

FOLDER = "exports"
Held = tuple[Section, Exported]


@dataclass(frozen=True)
class Assessment:
    """For the front page: what each file is, by its name; the series in them; and what to know before using them."""

    files: dict[str, str] = field(default_factory=dict)
    series: Sequence[Exported] = ()
    notes: Sequence[str] = ()
    refusals: Sequence[str] = ()


def _saved(section: Section, folder: Path) -> list[Exported]:
    """A section's regions, or else its index. One without files is empty, so later fleets keep their numbers."""
    for file in (folder / section.name / name for name in (exports.SAVED_REGIONS, exports.SAVED)):
        if file.exists():
            return export_files.loaded(file.read_bytes())
    options = section.settings.exports  # type: ignore[attr-defined]
    return [Exported(options.name or "", [], [], fleet=options.fleet)]


def _named(held: list[Held], mask: Mask) -> list[Held]:
    """The series, named by `exports: {name}`, else by section or region, with more words where two names clash."""

    def choices(section: Section, series: Exported) -> list[str]:
        first = series.name or section.label or ("" if series.region else section.method)
        return [first, f"{series.name} {section.label}".strip() or first, f"{section.method} {section.label}".strip()]

    names = [choices(*each) for each in held]
    for _ in range(2):
        uses = Counter((own[0], series.region) for own, (_, series) in zip(names, held))
        names = [own[1:] if uses[own[0], series.region] > 1 else own for own, (_, series) in zip(names, held)]
    return [
        (section, replace(series, name=mask.given_names([own[0]], ())[0]))
        for own, (section, series) in zip(names, held)
    ]


def _numbered(held: list[Held]) -> list[Exported]:
    """A section's regions count on from its `fleet`. Those without a number follow the highest that was given."""
    given = {section: count(series.fleet) for section, series in held if series.fleet}
    fleets = [next(given[section]) if section in given else 0 for section, _ in held]
    free = count(max(fleets) + 1)
    return [replace(series, fleet=fleet or next(free)) for fleet, (_, series) in zip(fleets, held)]


def _clashes(series: Iterable[Exported]) -> Iterator[str]:
    for one, other in combinations(series, 2):
        if one.fleet == other.fleet and one.rows and other.rows:
            yield (
                f"{FOLDER}/ss3_index.txt is not written, as {one.name} and {other.name} are both fleet {one.fleet}. "
                "Give each its own `exports: {fleet: ...}`; a section's regions are numbered upwards from it."
            )


def _not_together(sections: Sequence[Section]) -> Iterator[str]:
    """Which of the indices one assessment should not take side by side."""
    alike: dict[str, list[str]] = {}
    for section in sections:
        keys = section.settings.model_dump(mode="json", include={"data", "read", "derive", "where", "target"})
        catch = getattr(section.settings, "columns", {}).get("catch")
        alike.setdefault(repr((keys, catch)), []).append(section.words)
    for names in (names for names in alike.values() if names[1:]):
        yield f"The same records are behind {listing(names, 99)}. An assessment should use only one of those indices."
    if len({section.species for section in sections} - {""}) > 1:
        yield "These indices are of several species. To assess one, use the files in its section's folder."


def write(study: Study, folder: Path, mask: Mask) -> Assessment:
    """Write the study's export files from the folders of its finished sections. Returns what they hold."""
    whole, at_age = _of_the_stock(study, folder, mask), [each for each in study.sections.values() if each.name_at_age]
    files = {each: folder / each.name / age_files.SAVED for each in at_age}
    saved = {each: export_files.loaded(file.read_bytes()) for each, file in files.items() if file.exists()}
    # Sections that share a name are one fleet only if they are single ages, and no age is there twice.
    uses = Counter((each.name_at_age, one.age) for each, own in saved.items() for one in own)
    clashing = {name for (name, _), n in uses.items() if n > 1}

    def name_of(one: Exported, section: Section) -> str:
        if section.name_at_age not in clashing:
            return one.name
        return section.name if section.entry is None else f"{one.name} {section.method} {section.entry}"

    series = [replace(one, name=mask.text(name_of(one, each))) for each, own in saved.items() for one in own]
    lost = [each.words for each in at_age if each not in saved]
    notes = [f"lowestoft.dat lacks {listing(lost, 99)}, which gave no values."] if lost else []
    if len({each.species for each in saved} - {""}) > 1:
        notes.append("lowestoft.dat holds several species. To assess one, use the file in its section's folder.")
    if not (contents := age_files.lowestoft(series, notes := list(map(mask.text, notes)))):
        return whole
    (folder / FOLDER).mkdir(exist_ok=True)
    for name, content in contents.items():
        (folder / FOLDER / name).write_bytes(content)
    return replace(whole, files=whole.files | age_files.FILES, notes=[*whole.notes, *notes])


def _compositions(held: Sequence[Held], folder: Path) -> dict[str, tuple[str, bytes]]:
    """By file name: the description and the text of each survey's compositions, under its fleet number in the study."""
    saved = [(series, folder / section.name / age_files.SAVED_COMPOSITIONS) for section, series in held]
    saved = [(series, file) for series, file in saved if file.exists()]
    found = {}
    for series, file in saved:
        for values in json.loads(file.read_bytes()):
            each, ending = age_files.ExportedComposition(*values), f"_fleet_{series.fleet}" if saved[1:] else ""
            what = f"{each.kind} compositions{' by sex' * each.is_by_sex}"
            text = f"Stock Synthesis 3.30: the {what} of fleet {series.fleet}, with their input sample sizes."
            found[f"{each.stem}{ending}.txt"] = text, each.stock_synthesis(series.fleet or 1)
    return found


def _of_the_stock(study: Study, folder: Path, mask: Mask) -> Assessment:
    """The files of the indices of all ages together. An index that is made of others is not written beside them."""
    indices = {name: each for name, each in study.sections.items() if hasattr(each.settings, "exports")}
    indices = {name: each for name, each in indices.items() if not stands_aside(each, study.sections)}
    made_of_others = [each for each in indices.values() if each.needs]
    held = [
        (each, series) for each in indices.values() if each not in made_of_others for series in _saved(each, folder)
    ]
    if not any(series.rows for _, series in held):
        return Assessment()
    held = _named(held, mask)
    series = export_files.with_headers(_numbered(held))
    notes = list(_not_together(list(dict.fromkeys(section for section, each in held if each.rows))))
    if lacking := [each.name for each in series if not each.rows]:
        notes.append(f"The files lack {listing(lacking, 99)}, which gave no values to export.")
    whole = [*dict.fromkeys(section for section, each in held if each.region), *made_of_others]
    if apart := [f"{each.name}/exports" for each in whole if (folder / each.name / exports.SAVED).exists()]:
        notes.append(
            "A sum of regions or a combination of indices would count its parts twice, so it is not in these files. "
            f"To use it in their place, see {listing(apart, 99)}."
        )
    notes, refusals = list(map(mask.text, notes)), list(_clashes(series))[:1]
    contents = export_files.files(series, [*refusals, *notes])
    if refusals:
        del contents["ss3_index.txt"]
    sections = [section for section, _ in held]
    compositions = {} if refusals else _compositions(list(zip(sections, series)), folder)
    contents |= {name: content for name, (_, content) in compositions.items()}
    (folder / FOLDER).mkdir()
    for name, content in contents.items():
        (folder / FOLDER / name).write_bytes(content)
    files = {name: text for name, text in export_files.FILES.items() if name in contents}
    files |= {name: text for name, (text, _) in compositions.items()}
    notes += [*export_files.cautions(series), *export_files.trimmed(series)]
    return Assessment(files, [each for each in series if each.rows], notes, refusals)
