"""`publish`: a result's tables, figures, exports and part of the paper in a folder, after disclosure control."""

import os
import platform
from collections.abc import Iterator
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

import numpy as np

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError, count, listing, spans
from cpue_helpers.core.exhibits import Exhibit, Group, Paragraph, as_exhibits
from cpue_helpers.core.fixes import as_yaml
from cpue_helpers.core.limits import ENOUGH_VESSELS
from cpue_helpers.core.progress import Progress, counted
from cpue_helpers.core.section import Record
from cpue_helpers.core.version import __version__
from cpue_helpers.data import account
from cpue_helpers.methods.common import age_files, export_files, folders, table_units
from cpue_helpers.methods.common.draft import Draft
from cpue_helpers.methods.common.result import Result
from cpue_helpers.methods.common.several import Several

from .folder import write


@Progress("Publishing")
def publish(result: Result | Several, folder: str | os.PathLike[str]) -> Exhibit:
    """Write a result's tables, figures, exports and part of the paper, without what is confidential.

    An earlier result of the same method is replaced, wholly or not at all, and any file of it that you edited is kept
    as NAME.kept-1.EXT. Another method's folder is refused. Returns a note of what was written, kept and hidden.

    Parameters
    ----------
    result : of any method, or of `compare`.
    folder : where to write. It is made if need be. The results of `each` go to the folders FOLDER-NAME.

    Examples
    --------
    >>> ratios = cpue.ratio_estimators("simulated_logbook", by="year")
    >>> note = cpue.publish(ratios, "output/ratio_estimators")
    >>> cpue.read_table("output/ratio_estimators/estimates.csv").frame.shape
    (150, 8)
    """
    if isinstance(result, Several):
        return _publish_each(result, Path(folder).expanduser())
    if not isinstance(result, Result):
        raise InputError(
            f"`publish` takes a result, such as that of `standardize`, and was given a {type(result).__name__}."
        )
    shown, record = result.presentation.published, Record(method=type(result).__name__)
    exhibits = [exhibit for topic in counted(shown.topics, "topic") for exhibit in shown.exhibits(topic)]
    exhibits += shown.released(table_units.stated(result.table_units, exhibits))
    draft = Draft(shown)
    shown.write(draft)
    contents = Group(exhibits).contents() | (draft.finished() if draft.finding else {})
    boxed = [each.words for each in exhibits if isinstance(each, Paragraph) and each.kind == "warning"]
    record.finding, record.simulated = result.finding, result.simulated
    record.flags = list(map(flag_entry, shown.flags))
    record.warnings = list(dict.fromkeys([*(flag.message for flag in shown.flags), *shown.minor_warnings(), *boxed]))
    for entry in (entry for table in result.used.values() for entry in account.inputs(table)):
        record.inputs += [entry] if entry not in record.inputs else []
    if result.has_records and "data" in result.used:
        record.confidential, record.hidden = shown.disclosure.confidential, shown.disclosure.hidden
        record.hint = _how_to_show(draft)
    record = Record(**shown.disclosure.mask.values(asdict(record)))
    shown.disclosure.tell_report()
    inputs = [file for table in result.used.values() for file in table.origin.hashes]
    set_aside = write(Path(folder).expanduser(), contents, record, inputs)
    stamp = Stamp(f"Published {count(len(contents), 'file')}.", result.settings.seed if result.call else None)
    return Group(as_exhibits([*set_aside, *_kept_back(draft), stamp]))


def _publish_each(results: Several, folder: Path) -> Exhibit:
    folder, shown = folder.resolve(), list[Exhibit]()
    for value, ending in zip(results.split.names, folders.endings(list(results.split.names.values()))):
        own, title = folder.with_name(f"{folder.name}-{ending}"), f"{results.split.column} = {value}"
        if value in results.failures:
            earlier = f" The files in {own.name} are from an earlier run." if own.exists() else ""
            shown.append(Paragraph.warning(f"{title} failed, and is not published.{earlier}"))
        else:
            shown += [Paragraph(f"{title} is in {own.name}."), publish(results[value], own)]
    saved = [each for result in results.values() for each in _series_at_age(result)] if results.split.is_of_fish else []
    if files := age_files.lowestoft(saved):
        own = folder.with_name(f"{folder.name}-ages")
        shown += map(Paragraph.warning, write(own, files, Record(method="Several"), []))
        shown.append(Paragraph(f"All the ages are in {own.name}/lowestoft.dat."))
    return Group(shown)


def _series_at_age(result: Result) -> list[export_files.Exported]:
    """A result's series at age, as they were published."""
    files = Group(result.presentation.published.exhibits("exports")).contents()
    return export_files.loaded(files.get(age_files.SAVED, b"[]"))


def flag_entry(check: Check) -> dict[str, object]:
    change = None if np.isnan(check.change) else check.change
    affects = spans(check.years) if check.years else check.affects
    return {
        "check": check.name,
        "message": check.message,
        "change": change,
        "affects": affects,
        "fix": as_yaml(check.fix or {}),
    }


def _hidden_in_use(draft: Draft, of_people: bool) -> list[str]:
    disclosure = draft.disclosure
    used = draft.result.used["data"].wanted if disclosure.confidential else ()
    return [name for name in used if name in disclosure.hidden and disclosure.identifies(name) == of_people]


def _how_to_show(draft: Draft) -> str:
    """Advice on showing labels that are hidden only because nothing shows that they name no one."""
    disclosure = draft.disclosure
    if closed := [name for name in _hidden_in_use(draft, False) if name != "haul"]:
        why = (
            "no vessels are counted"
            if disclosure.survey
            else "no column is known to be the vessel"
            if disclosure.vessel is None
            else f"some label has fewer than {ENOUGH_VESSELS}"
        )
        return (
            f"The labels of {listing(closed)} are hidden in what is published, as {why}. If they name no vessel or "
            f"person, show them with `public: [{listing(closed, 99)}]`."
        )
    return ""


def _kept_back(draft: Draft) -> Iterator[str]:
    if people := _hidden_in_use(draft, True):
        yield f"What is published gives numbers in place of the labels of {listing(people)}."
    if hint := _how_to_show(draft):
        yield hint
    if draft.thin:
        yield (
            f"The catch and effort of {spans(draft.thin)} are withheld, as fewer than {ENOUGH_VESSELS} fished. If the "
            "records are public, as a survey's often are, set `confidential: false`."
        )


class Stamp(Exhibit):
    """A line that gives the versions of the software, and the seed."""

    def __init__(self, opening: str, seed: int | None) -> None:
        stack = ", ".join(f"{name} {version(name)}" for name in ("numpy", "pandas", "scipy", "statsmodels"))
        made = f"Computed by cpue_helpers {__version__} on Python {platform.python_version()} ({stack})"
        self.words = f"{opening} {made}{'' if seed is None else f', with seed {seed}'}.".strip()

    def html(self) -> str:
        return f'<p class="stamp" style="opacity:.75;font-size:.85em">{self.words}</p>'

    def text(self) -> str:
        return self.words
