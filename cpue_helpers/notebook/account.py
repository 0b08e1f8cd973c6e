"""Showing and recording where a table came from, and the path from its files to its records."""

from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ..checks import Check
from ..errors import count
from ..preparing.records import file_and_row
from ..preparing.table import Table
from ..reading import registry
from ..result import table_html
from . import display, privacy
from .output import Record

if TYPE_CHECKING:
    from .page import Page


@dataclass(frozen=True, eq=False)
class Source:
    """What the paper says of a table that was read. A credit has who collected it, its terms, and any caution."""

    name: str
    files: list[str]
    is_query: bool
    credits: list[tuple[str, str, str]]
    simulated: bool
    passed_on: bool  # by another section
    derived: list[str]
    steps: pd.DataFrame | None


def _entry(path: Path) -> tuple[dict[str, str], registry.Dataset | None, bool]:
    """A file's line in the provenance, its data set if it is a known one, and whether it is simulated."""
    digest, upstream = registry.sha256(path), Record.load(path.parent)
    passed_on = path.name in upstream.files  # by another notebook
    entry = {"file": f"{path.resolve().parent.name}/" * passed_on + path.name, "sha256": digest}
    known = next((dataset for dataset in registry.REGISTRY.values() if dataset.sha256 == digest), None)
    entry |= {"credit": known.credit, "terms": known.terms, "url": known.url} if known else {}
    return entry, known, registry.is_simulated(path) or (upstream.simulated and passed_on)


def show(page: "Page", table: Table, parameter: str) -> None:
    entries = [_entry(path) for path in dict.fromkeys(table.files)]
    frames = [{"file": "a DataFrame", "sha256": digest} for digest in table.history.frames]
    page.record.inputs += [
        entry for entry in [*(entry for entry, _, _ in entries), *frames] if entry not in page.record.inputs
    ]
    page.folder.protected |= {path.resolve() for path in table.files}
    if is_simulated := table.history.simulated or any(simulated for _, _, simulated in entries):
        page.simulated()
    if page.is_variant:
        return
    name = entries[0][0]["file"] if len(entries) == 1 and table.files[0].name == table.name else table.name
    renamed = ", ".join(f"{role} from {header!r}" for role, header in table.headers.items() if role != header)
    said = (
        f"the {name.split('/')[0].replace('_', ' ')} section's {Path(name).name}"
        if len(entries) == 1 and "/" in name
        else name
    )
    facts = [f"Read {said} ({table.format}){': ' * bool(renamed)}{renamed}.", *table.notes]
    credits = {(known.credit, known.terms, known.caution): None for _, known, _ in entries if known}
    facts += [f"Collected by {credit}; terms: {terms}. {caution}".strip() for credit, terms, caution in credits]
    derived = [title for title, _ in table.history.sql if title != "query"]
    steps = None if table.steps is None else _masked(page, table.steps)
    files, is_query = (
        [entry["file"] for entry, _, _ in entries],
        len(derived) < len(table.history.sql) and bool(entries),
    )
    source = Source(
        name, files, is_query, list(credits), is_simulated, any("/" in file for file in files), derived, steps
    )
    page.sources[parameter, name] = source
    if table.steps is not None and len(table.steps) > 1:
        page.say(" ".join(facts))
        _path(page, table, "preparation" if parameter == "data" else f"{parameter}_preparation")
    elif table.left_out:
        page.table(table.account, caption=" ".join(facts))
    else:
        page.say(" ".join([*facts, f"All {len(table.frame):,} rows were kept."]))
    for title, text in table.history.sql:
        text = privacy.masked(text, page.hidden()) if page.confidential else text
        label = "The query" if title == "query" else f"<code>{escape(title)}</code> is derived as"
        display.show(
            f'<p class="caption">{label}:</p><pre class="mathjax_ignore">{escape(text)}</pre>', f"{title}: {text}"
        )
    _left_out(page, table, name)
    # The method turns its records' doubts into flags, which come with its result.
    doubts = [
        Check(**doubt).message
        for doubt in table.frame.attrs.get("doubts", ())
        if page.takes_records and parameter == "data"
    ]
    page.warn(*(text for text in table.warnings if text not in doubts))


def _masked(page: "Page", steps: pd.DataFrame) -> pd.DataFrame:
    if not page.confidential:
        return steps
    return steps.assign(step=steps["step"].map(lambda step: privacy.masked_step(step, page.hidden())))


def _path(page: "Page", table: Table, name: str) -> None:
    assert table.steps is not None and table.steps_by_year is not None
    steps, yearly = _masked(page, table.steps), _masked(page, table.steps_by_year)
    saved = f"{name}.csv" not in page.record.files or page.takes_records  # Several stocks may share one parameter.
    page.table(steps, name if saved else "", "From the file to the records: what is left after each step.")
    if saved and yearly["year"].nunique() > 1 and yearly["step"].nunique() > 1:
        page.save(yearly, f"{name}_by_year")
        first, last = (
            yearly[yearly["step"] == yearly["step"].iloc[i]].drop_duplicates("year", keep="last").set_index("year")
            for i in (0, -1)
        )
        kept = (
            last.drop(columns="step").add_suffix("_kept").join(first[["records", "vessels"]]).sort_index(axis="columns")
        )
        html = table_html(
            kept.dropna(axis="columns", how="all").reset_index(),
            f"Every step is in {name}_by_year.csv.",
            200,
            page.units,
        )
        display.folded(f"The same for each of {count(len(kept), 'year')}", html, "")


def _left_out(page: "Page", table: Table, name: str) -> None:
    """Save the file, row and cause of every row that was lost unasked."""
    own = table.history.rows_from or name
    for source, entry in [*table.unmatched, *((own, entry) for entry in table.left_out)]:
        if not entry.asked:
            files, rows = file_and_row(entry.rows)
            page.lost[source, entry.cause] = pd.DataFrame({"file": files or source, "row": rows, "cause": entry.cause})
    if page.lost:
        page.save(pd.concat(page.lost.values()), "left_out")
