"""Where some records came from, and the path from their files to an analysis, as exhibits."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from cpue_helpers.core.checks import Quote
from cpue_helpers.core.errors import count
from cpue_helpers.core.exhibits import SIMULATED, Exhibit, Group, Grouping, Paragraph, Table
from cpue_helpers.core.limits import ENOUGH_VESSELS, MIN_VESSELS
from cpue_helpers.core.section import Record
from cpue_helpers.core.tables import file_and_row, row_numbers

from . import gate, privacy
from .preparing import path
from .preparing.origin import Origin, digest
from .preparing.path import Step
from .privacy import Disclosure
from .reading import registry
from .selection import Selection

BLANK_SHARE = f"A share is withheld if it would reveal the catch of fewer than {ENOUGH_VESSELS}."
_PREVIEW_COLUMNS = 9  # as many as fit a printed page


def section_of(file: Path) -> str:
    """The section that wrote a file, if one did."""
    return file.resolve().parent.name if file.name in Record.load(file.parent).files else ""


def datasets(selection: Selection) -> list[registry.Dataset]:
    """The public data sets among its files."""
    return [known for known in registry.REGISTRY.values() if known.sha256 in selection.origin.hashes.values()]


def is_public(origin: Origin) -> bool:
    """Whether some records are simulated, or all from public data sets."""
    return origin.history.simulated or privacy.registry_only(origin)


def inputs(selection: Selection) -> list[dict[str, str]]:
    """The entries of provenance.json for the files that the records came from."""
    found, known = [], {each.sha256: each for each in datasets(selection)}
    for file, sha256 in selection.origin.hashes.items():
        found.append({"file": "/".join(filter(None, [section_of(file), file.name])), "sha256": sha256})
        if sha256 in known:
            found[-1] |= {"credit": known[sha256].credit, "terms": known[sha256].terms, "url": known[sha256].url}
    in_memory = selection.origin.history.in_memory
    return found + ([{"file": "a DataFrame", "sha256": digest(selection.given)}] if in_memory else [])


def of_rows(selection: Selection) -> pd.DataFrame:
    """How many rows were read, left out for each cause, and kept."""
    origin, lost = selection.origin, [entry for _, entry in selection.left_out[len(selection.origin.unmatched) :]]
    rows = [("read", origin.n_read, "")]
    rows += [(f"left out: {e.cause}", len(e.rows), "" if e.asked else row_numbers(e.rows)) for e in lost]
    if removed := origin.n_read - sum(len(entry.rows) for entry in origin.left_out) - len(selection.given):
        rows.append(("left out in Python" if removed > 0 else "added in Python", abs(removed), ""))
    return pd.DataFrame([*rows, ("kept", len(selection.kept), "")], columns=["rows", "count", "where"])


def steps(selection: Selection, disclosure: Disclosure) -> list[Step]:
    return [
        each if disclosure.allows(each.name) else replace(each, name=Quote(each.unnamed)) for each in selection.steps
    ]


def reading(selection: Selection, disclosure: Disclosure) -> Iterator[Exhibit]:
    """What was read, who collected it, and any SQL."""
    origin = selection.origin
    section = section_of(origin.history.files[0]) if len(origin.hashes) == 1 else ""
    name = f"the {section.replace('_', ' ')} section's {origin.name}" if section else origin.name
    facts = [
        f"Read {name} ({origin.format}): {count(len(selection.given), 'row')}.",
        *disclosure.remarks(selection.notes),
    ]
    facts += [f"Collected by {each.credit}; terms: {each.terms}. {each.remark}".strip() for each in datasets(selection)]
    yield Paragraph(" ".join(dict.fromkeys(facts)))
    for title, text in dict.fromkeys((title, text) for title, text, _ in origin.history.sql):
        yield Paragraph(disclosure.sql(text), "code", "The query:" if title == "query" else f"`{title}` is derived as:")


def preparation(selection: Selection, disclosure: Disclosure, name: str = "") -> Iterator[Exhibit]:
    """What each step kept, if there were any; by year too, if the tables are to be saved under a `name`."""
    if len(found := steps(selection, disclosure)) < 2:
        return
    overall, yearly = disclosure.shares(found)
    blank = f" {BLANK_SHARE}" if overall["catch_share"].count() < path.overall(found)["catch_share"].count() else ""
    yield Table(name, overall, f"From the file to the records: what is left after each step.{blank}")
    if name and yearly["year"].nunique() > 1 and yearly["step"].nunique() > 1:
        first, last = (yearly.drop_duplicates("year", keep=end).set_index("year") for end in ("first", "last"))
        kept = last.drop(columns="step").add_suffix("_kept").join(first[["records", "vessels"]])
        blank = f" {BLANK_SHARE}" if disclosure.vessel is not None and yearly["catch_share"].hasnans else ""
        caption = f"Every step is in {name}_by_year.csv.{blank}"
        shown = Table("", kept.sort_index(axis="columns").reset_index(), caption, most=200)
        yield Group([Table(f"{name}_by_year", yearly), shown], f"The same for each of {count(len(kept), 'year')}")


def left_out(selections: list[Selection]) -> Iterator[Table]:
    """The file, row and cause of every row that was left out though the user did not ask for that."""
    tables = []
    for source, entry in (each for selection in selections for each in selection.left_out if not each[1].asked):
        files, rows = file_and_row(entry.rows)
        is_numbered = entry.rows.dtype.kind in "iu"  # Any other labels of rows may be names.
        tables.append(
            pd.DataFrame(
                {"file": files or source, "row": rows if is_numbered else [None] * len(rows), "cause": entry.cause}
            )
        )
    if tables:
        yield Table("left_out", pd.concat(tables))


def columns(selection: Selection, disclosure: Disclosure) -> pd.DataFrame:
    """Each column's role, and how that is known; its gaps, levels and middle half. None of it gives away a record."""
    frame, roles, rows = selection.frame, selection.roles, []
    is_shared = disclosure.vessel is None or disclosure.vessel.nunique() >= MIN_VESSELS
    for name, values in frame.items():
        role, header = roles.role_of(name), selection.header(name)
        is_said = role in selection.origin.recipe.columns or role == header
        row = {
            "column": name,
            "header": header if header != name else "",
            "role": f"{role} (guessed)" if role and not is_said else role,
        }
        row |= {"unit": selection.units.get(name, ""), "gaps": values.isna().sum()}
        sample = values.iloc[:: len(frame) // 100_000 + 1]
        if values.dtype.kind not in "fiu" or roles.has(name, "person"):
            row["levels"] = values.astype(str).nunique() if values.dtype == object else values.nunique()
        elif is_shared and not roles.has(name, "position") and (roles.has(name, "open") or (sample % 1).any()):  # no id
            row |= dict(zip(("lower_quartile", "median", "upper_quartile"), sample.quantile([0.25, 0.5, 0.75])))
        rows.append(row)
    return pd.DataFrame(rows)


def overview(selection: Selection, disclosure: Disclosure) -> list[Exhibit]:
    """The exhibits that records display: their source, preparation, columns, first rows and warnings."""
    simulated = selection.origin.history.simulated
    found = [*([SIMULATED] if simulated else []), *reading(selection, disclosure), *preparation(selection, disclosure)]
    caption = "The columns and their roles. Correct a guess under `columns`."
    if not any(map(section_of, selection.origin.hashes)):
        found.append(Table("", columns(selection, disclosure), caption, most=40))
    if simulated or not disclosure.confidential:
        n, width = selection.frame.shape
        first = selection.frame.iloc[:5, :_PREVIEW_COLUMNS]
        some = f", in {_PREVIEW_COLUMNS} of the {width} columns" if width > _PREVIEW_COLUMNS else ""
        caption = f"The first rows of {n:,}{some}."
        found.append(
            Table("", first, caption, grouping=Grouping([name for name in first if name in disclosure.hidden]))
        )
    else:
        found.append(Paragraph("No row is shown, as the records are confidential."))
    found += map(Paragraph.warning, disclosure.remarks(selection.warnings))
    found += [Paragraph.of(disclosure.check(check)) for check in selection.checks if check.is_warning]
    return list(gate.passed(Group(found), disclosure))
