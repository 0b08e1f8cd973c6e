"""Notebook 01's part of the paper."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..checks import recording
from ..errors import InputError, count, spans
from ..limits import MIN_VESSELS
from ..notebook import privacy
from ..plots import maps
from ..plots import sensitivity as sensitivity_plots
from ..plots import standardization as plots
from ..standardization import effects, overview, sensitivity
from ..standardization.engine.blocks import Factor, level_name
from ..standardization.refits import Retrospective, Steps
from ..standardization.result import Standardization
from ..standardization.verdict import Verdict
from . import model as methods
from .draft import Draft, too_few
from .words import change_in_words, in_prose, statements, trend_in_words

if TYPE_CHECKING:
    from ..notebook.page import Page


def write(
    page: "Page",
    result: Standardization,
    logbook: pd.DataFrame,
    steps: Steps,
    retrospective: Retrospective,
    families: pd.DataFrame,
    runs: sensitivity.Runs | None = None,
    logbooks: Mapping[str, pd.DataFrame] | None = None,
    earlier: pd.DataFrame | None = None,
) -> None:
    """`logbooks` has the records that each of the `runs` was given."""
    records = result.records_in(logbook)
    draft = Draft(page, "Standardized catch rates", records)
    hidden = result.series["year"].isin(draft.thin).to_numpy()
    with recording.quietly():
        shown = replace(result, index=result.index[~hidden]) if draft.thin else result
    _data(draft, records)
    methods.write(draft, result)
    _summary(draft, shown)
    risky = _risky_terms(draft, result, records)
    _results(draft, result, risky)
    _distribution(draft, result)
    draft.review(result)
    _diagnostics(draft, result, steps, retrospective, families, risky)
    if runs:
        _runs(draft, runs, {**(logbooks or {}), sensitivity.BASE: logbook})
    if earlier is not None:
        _earlier(draft, result, earlier)
    columns = ["year", "season", "index", "se_log", "lower", "upper", "nominal", "n", "flag"]
    caption = (
        "The standardized index, with the standard error (SE) of its log. It and the nominal CPUE have a geometric "
        "mean of one."
    )
    draft.table("index", "index", "# gives the standardized index.", caption, result.index.filter(columns), hidden)
    draft.save()


def _summary(draft: Draft, shown: Standardization) -> None:
    if (shown.index["index"] > 0).sum() < 2:
        draft.conclude("Too few years have three vessels for the index to be shown.")
        return
    first, last = (row["year"] for row in shown.ends)
    answer = change_in_words("The standardized catch rate", first, last, *shown.ratio(last, first))
    yearly = shown.series if shown.annual is None else shown.annual
    draft.conclude(shown.finding, answer, trend_in_words(yearly["year"], yearly["index"]))
    caption = "The standardized index with its 95% interval, and nominal CPUE (total catch over total effort)."
    caption += " Rings mark flagged values." if (shown.index["flag"] != "").any() else ""
    if draft.thin:
        caption += " The scale is that of the whole series, including the suppressed values."
    draft.figure(
        "lead", "index", "# shows the standardized index.", caption, True, lambda ax: plots.index(shown, ax, draft.thin)
    )


def _data(draft: Draft, records: pd.DataFrame) -> None:
    years = records.assign(year=(records["year"] // 1).astype(int), zero=records["catch"] == 0)
    grouped = years.groupby("year")
    table = pd.DataFrame(
        {"records": grouped.size(), "catch": grouped["catch"].sum(), "effort": grouped["effort"].sum()}
    )
    table = table.drop(columns=(["effort"] if (records["effort"] == 1).all() else [])).assign(
        share_zero=grouped["zero"].mean()
    )
    text = f"The model was fitted to {count(len(records), 'record')} from {spans(table.index, 99)}"
    if "vessel" in records and records["vessel"].notna().any():
        table.insert(1, "vessels", grouped["vessel"].nunique())
        text += f", made by {count(records['vessel'].nunique(), 'vessel')}"
    text += f". Of these, {years['zero'].mean():.0%} had no catch" if years["zero"].any() else ". All had a catch"
    few = draft.screens and table["vessels"].to_numpy() < MIN_VESSELS
    draft.table(
        "data",
        "years",
        "{text} (#).",
        "The records that the model was fitted to, by year.",
        table.reset_index(),
        few,
        text=text,
    )
    caption = "Total effort by map cell." + (
        " Cells with fewer than three vessels are left out." if draft.page.confidential else ""
    )
    coast = " The coast is from @coast." if overview.in_degrees(records) else ""
    draft.figure("data", "effort_map", f"# shows where the effort was spent.{coast}", caption)


def _risky_terms(draft: Draft, result: Standardization, records: pd.DataFrame) -> set[str]:
    """The terms with a level that under three vessels fill, or whose levels are vessels or people."""
    risky = set()
    for block in result.fitted.blocks if draft.page.confidential else ():
        term = block.term
        labels = list(term.variables) if isinstance(block, Factor) else ([level_name(term)] if term.is_crossing else [])
        labels = [name for name in labels if name != "year"]
        if any(privacy.identifies(name, draft.page.hidden()) for name in labels) or (
            labels and draft.screens and len(too_few(records, labels))
        ):
            risky.add(str(term))
    return risky


def _results(draft: Draft, result: Standardization, risky: set[str]) -> None:
    values = result.model[~result.model["name"].isin(["family", "terms", "encounter_terms", "weights", "creep"])]
    draft.table(
        "results", "model", "# gives the model's fit and parameters.", "The fitted model.", values, units=result.units
    )
    safe = result.effects[~result.effects["term"].isin(risky)]
    name = "effects"
    if len(safe) < len(result.effects):
        panels = [table for _, table in safe.groupby(["term", "part"], sort=False)]
        name = draft.page.drawn_panels("paper_effects", panels, plots.effect)
    left, sentence = (
        in_prose(term for term in result.effects["term"].unique() if term in risky),
        "# shows the effect of each term.",
    )
    if left:
        sentence += " To protect single vessels, it leaves out {left}."
    draft.figure(
        "results",
        name,
        sentence,
        "Each term's multiplier relative to the average record, with 95% intervals.",
        left=left,
    )
    if len(summary := effects.influence_summary(result.influence).dropna()):
        top = summary.loc[summary["overall"].idxmax()]
        sentence = (
            "A term has influence when its effect is large and its distribution shifts between years [@bentley]. "
            "The largest is that of {term}, at {size} overall (#)."
        )
        caption = "Each term's overall influence on the unstandardized catch rate, and the trend in that influence."
        draft.table("results", "influence", sentence, caption, summary, term=top["term"], size=f"{top['overall']:.0%}")


def _distribution(draft: Draft, result: Standardization) -> None:
    if not (found := result.spatial):
        return
    draft.say(
        "methods",
        "The centre of gravity is the mean position of the predicted stock, and the effective area occupied is its "
        "total "
        "over the mean density that a fish experiences [@shifts]. Their intervals come from draws of the fitted field.",
    )
    only = " Only squares that three vessels fished at that time are shown." if draft.page.confidential else ""
    draft.figure(
        "results",
        "density",
        "# maps the predicted density.",
        f"Predicted density, relative to the mean of all that is shown.{only}",
    )
    shown = found.without(draft.thin)
    if len(shown.table) > 1:
        name = (
            draft.page.drawn_on("paper_distribution", lambda axes: maps.distribution(shown, axes), 3)
            if draft.thin
            else "distribution"
        )
        caption = "The stock's centre of gravity and the effective area that it occupies, with 95% intervals."
        draft.figure("results", name, "# shows where the stock was. {text}", caption, text=shown.verdict.text)
    draft.figure(
        "appendix",
        "density_error",
        "# maps the error of the predicted density.",
        f"The standard deviation of the log density.{only}",
    )


def _diagnostics(
    draft: Draft,
    result: Standardization,
    steps: Steps,
    retrospective: Retrospective,
    families: pd.DataFrame,
    risky: set[str],
) -> None:
    said: dict[str, Verdict] = draft.page.verdicts

    def of(name: str) -> str:
        return statements(said[name].text) if name in said else ""

    doubts = [*(said[name] for name in ("qq", "residuals", "families") if name in said), retrospective.verdict]
    draft.warnings = [statements(verdict.text) for verdict in doubts if not verdict.fine]
    if steps.verdict.made:
        caption = "The fit as each term is added. AIC uses effective degrees of freedom."
        draft.table(
            "results",
            "steps",
            "Terms were added one at a time (#). {text}",
            caption,
            steps.table,
            text=statements(steps.verdict.text),
        )
        draft.figure("appendix", "steps", "# shows the index at each step.", "The index as each term is added.", True)
    if len(families):
        sentence = "Other distributions were compared on the same records (#). {text}"
        caption = "AIC, and the mean log density of held-out records in five-fold cross-validation."
        draft.table(
            "checks",
            "families",
            sentence,
            caption,
            families.assign(note=families["note"].map(statements, "ignore")),
            text=of("families"),
        )
    if retrospective.verdict.made:
        draft.say(
            "checks",
            "The model was refitted without each of its last years [@mohn]. {text}",
            text=statements(retrospective.verdict.text),
        )
        draft.figure(
            "appendix",
            "retrospective",
            "# shows the retrospective fits.",
            "The index refitted without its last years.",
            True,
        )
    draft.say(
        "checks", "The distribution was checked with randomized quantile residuals [@dunn]. {text}", text=of("qq")
    )
    draft.figure(
        "appendix",
        "qq",
        "# compares the residuals with the normal distribution.",
        "Quantiles of the residuals against the normal's.",
    )
    by_level = {str(block.term) for block in result.fitted.blocks if isinstance(block, Factor) and block.n_slots <= 15}
    if not risky & by_level:
        caption = (
            "Mean residuals (dots) and their quartiles (bars), with the values expected of a correct model (lines)."
        )
        draft.figure(
            "appendix", "residuals", "# shows the residuals against each term. {text}", caption, text=of("residuals")
        )
    caption = (
        "The standard deviation of the residuals in each year, and the range in which 95% would lie if it were "
        "constant."
    )
    draft.figure("appendix", "spread", "# shows the residuals' spread over time.", caption, True)
    draft.figure(
        "appendix",
        "residual_map",
        "# maps the residuals. {text}",
        "Mean residual in map cells with five or more records.",
        text=of("residual_map"),
    )
    draft.figure(
        "appendix",
        "implied_trends",
        "# shows the trend that each area implies.",
        "The index times each area's ratio of observed to fitted catch.",
        True,
    )
    for i, effect in enumerate(effects.standardizing(result.fitted, result.fitted.catch), 1):
        if (term := str(effect.block.term)) not in risky:
            caption = (
                f"The multipliers of {term} (top), how the records spread over them (bottom), and the resulting "
                "influence (right)."
            )
            draft.figure("appendix", f"cdi_{i}", "# shows the influence of {term}.", caption, True, term=term)


def _changes(page: "Page", name: str) -> str:
    """How a run differs from the base, in the study's own keys."""

    def words(value: Any) -> str:
        if isinstance(value, dict) and "sql" in value:
            return "a query"
        if isinstance(value, dict):
            return ", ".join(f"{key} {words(each)}" for key, each in value.items() if each not in (None, []))
        if isinstance(value, list):
            return ", ".join(map(words, value))
        return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)

    changed = privacy.described_settings(page.settings.run(name), set(page.settings.runs[name]))
    if "derive" in changed:
        changed["derive"] = list(changed["derive"])
    return "; ".join(f"{key.replace('_', ' ')}: {words(value) or 'none'}" for key, value in changed.items())


def _runs(draft: Draft, runs: sensitivity.Runs, logbooks: Mapping[str, pd.DataFrame]) -> None:
    thin, page = {}, draft.page
    for name, result in runs.results.items() if page.confidential else ():
        if isinstance(result, Standardization) and "vessel" in (records := result.records_in(logbooks[name])):
            thin[name] = list(too_few(records, ["year"])) if records["vessel"].notna().any() else []
    # The reason for a failure may describe one vessel's records.
    masked = {name: InputError("The report's own page says why.") for name in runs.failures if page.confidential}
    shown = replace(runs, results=runs.results | masked, hidden=thin)
    names = list(page.settings.runs)
    table = pd.DataFrame({"run": names, "Change from the base": [_changes(page, name) for name in names]})
    draft.table(
        "sensitivity", "variants", "The base model was refitted with the changes in #.", "The sensitivity runs.", table
    )
    table = shown.table.assign(note=shown.table["note"].map(statements))
    flags = [text.split("; ") for text in table["flag"].fillna("")]
    table["Flags that the base lacks"] = ["; ".join(name for name in own if name not in flags[0]) for own in flags]
    notes = " ".join(f"Run “{name}”: {note}" for name, note in zip(table["run"], table["note"]) if note)
    caption = (
        "How far each run moves the index, with both taken over the years that they share. The trend is the slope of "
        "the log index."
    )
    columns = ["run", "n", "trend", "trend_change", "largest_change", "aic_above_base", "Flags that the base lacks"]
    few = [
        name in thin and isinstance(result, Standardization) and len(thin[name]) == len(result.index)
        for name, result in shown.results.items()
    ]
    draft.table(
        "sensitivity",
        "runs",
        "{text} # compares them.",
        caption,
        table[columns],
        np.array(few),
        ["run"],
        text=shown.finding,
    )
    draft.say("sensitivity", "{notes}", notes=notes)
    draft.say("summary", "{text}", text=shown.finding)
    if len(shown.overlay.columns) > 1:
        name = (
            page.drawn_on("paper_runs", lambda ax: sensitivity_plots.runs(shown, ax)) if any(thin.values()) else "runs"
        )
        draft.figure(
            "sensitivity",
            name,
            "# overlays the runs.",
            "The index of each run, scaled to the base over the years that they share.",
        )


def _earlier(draft: Draft, result: Standardization, earlier: pd.DataFrame) -> None:
    try:
        found = sensitivity.compare(result, earlier, tuple(draft.thin))
    except InputError as error:
        draft.state("sensitivity", str(error).replace("The `compare` table", "The earlier index"))
        return
    caption = "This index and the earlier one, which is scaled to it over the years that they share."
    draft.figure(
        "sensitivity",
        "compare",
        "# sets an earlier index beside this one. {text}",
        caption,
        True,
        lambda ax: sensitivity_plots.comparison(found, ax),
        text=found.verdict.text,
    )
