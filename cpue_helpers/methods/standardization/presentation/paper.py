"""A standardization's part of the paper."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from cpue_helpers.core.checks import flag_names
from cpue_helpers.core.errors import count, spans
from cpue_helpers.core.exhibits import Table
from cpue_helpers.core.words import in_prose, plain, sentence_case
from cpue_helpers.methods.common.draft import TOO_FEW, Draft
from cpue_helpers.methods.comparison import comparison

from ..diagnostics import effects, refits, residuals, sensitivity
from ..engine.blocks import Factor
from ..settings import BASE
from . import exhibits, paper_methods, paper_options

if TYPE_CHECKING:
    from ..result import Standardization as Fit


def write(draft: Draft) -> None:
    fit = cast("Fit", draft.result)
    risky = exhibits.risky_terms(fit, draft.disclosure)
    _data(draft, fit)
    if fit.fish:
        draft.state("methods", fit.fish.method)
    paper_options.before_the_model(draft, fit)
    paper_methods.write(draft, fit)
    _summary(draft, fit)
    _results(draft, fit, risky)
    _distribution(draft, fit)
    paper_options.after_the_model(draft, fit)
    draft.review()
    if fit.untried:
        text = "The following columns were not tried as terms, for the reasons given in the appendix: {names}."
        draft.say("checks", text, names=in_prose(fit.untried))
    _refits(draft, fit)
    _residuals(draft, fit, risky)
    if fit.settings.runs:
        _runs(draft, fit)
    for name, table in sensitivity.outside(fit, draft.disclosure).items():
        label = "earlier index" if name == sensitivity.EARLIER else f"“{name}”"
        draft.add_index(label, comparison.series_of(table, "`compare` table"))
    columns = [name for name in fit._columns if name != "share_far"]
    caption = (
        "The standardized index, with the standard error (SE) of its log. It and the nominal CPUE have a geometric "
        "mean of one."
    )
    draft.table("index", "index", "# gives the standardized index.", caption, fit.index.filter(columns))


def _summary(draft: Draft, fit: "Fit") -> None:
    if (fit.index["index"] > 0).sum() < 2:
        draft.conclude(TOO_FEW)
        return
    runs = [each for name, each in fit.runs().overlay.items() if name != BASE] if fit.settings.runs else []
    draft.conclude_index(sentence_case(fit.ends_in_words), runs)
    model = fit.fitted
    draft.values |= {"family": model.family, "terms": in_prose(["year", *model.terms]), "aic": f"{model.aic:,.1f}"}
    draft.figure("lead", "index", "# shows the standardized index.")


def _data(draft: Draft, fit: "Fit") -> None:
    records, degrees = fit.located()
    years = records.assign(year=(records["year"] // 1).astype(int), zero=records["catch"] == 0)
    grouped = years.groupby("year")
    table = grouped[["catch", "effort"] if (records["effort"] != 1).any() else ["catch"]].sum()
    table = table.assign(share_zero=grouped["zero"].mean())
    table.insert(0, "records", grouped.size())
    text = f"The model was fitted to {count(len(records), 'record')}"
    if "vessel" in records and records["vessel"].notna().any():
        table.insert(1, "vessels", fit.by_year[0].set_index("year")["vessels"])
        text += f" from {count(records['vessel'].nunique(), 'vessel')}"
    text += f", covering {spans(table.index, 99)}"
    text += f". Of these, {years['zero'].mean():.0%} had no catch" if years["zero"].any() else ". All had a catch"
    caption = "The records that the model was fitted to, by year."
    draft.table("data", "years", "{text} (#).", caption, table.reset_index(), exhibits.years(fit), text=text)
    coast = " The coastline is that of @coast." if degrees else ""
    draft.figure("data", "effort_map", f"# maps the fishing effort.{coast}")


def _results(draft: Draft, fit: "Fit", risky: list[str]) -> None:
    values = fit.model[~fit.model["name"].isin(["family", "terms", "encounter_terms", "weights", "creep"])]
    draft.table("results", "model", "# gives the model's fit and parameters.", "The fitted model.", values)
    draft.figure("results", "parts", "# shows the two parts of the index.")
    left = in_prose(term for term in fit.effects["term"].unique() if term in risky)
    sentence = "# shows the effect of each term." + (
        " To protect single vessels, it leaves out {left}." if left else ""
    )
    if not fit.effects["term"].isin(risky).all():
        (table,) = [each.frame for each in draft.shown.exhibits("effects") if isinstance(each, Table)]
        own = exhibits.effects_figure(table[~table["term"].isin(risky)]) if left else None
        draft.figure("results", "effects", sentence, own, left=left)
    if len(summary := effects.influence_summary(fit.influence).dropna()):
        top = summary.loc[summary["overall"].idxmax()]
        sentence = (
            "The term with the most influence on the catch rate [@bentley] was {term}: changes in its distribution "
            "moved a year's unstandardized rate by {size} on average (#)."
        )
        caption = "Each term's overall influence on the unstandardized catch rate, and the trend in that influence."
        draft.table("results", "influence", sentence, caption, summary, term=top["term"], size=f"{top['overall']:.0%}")


def _distribution(draft: Draft, fit: "Fit") -> None:
    if not fit.spatial:
        return
    draft.say(
        "methods",
        "The centre of gravity is the mean position of the predicted stock [@shifts]. It and any interval come from "
        "draws of the fitted field.",
    )
    draft.figure("results", "density", "# maps the predicted density.")
    if len(fit.spatial.table) > 1:
        sentence = "# shows the stock's centre of gravity. {text}"
        draft.figure("results", "distribution", sentence, text=fit.spatial.finding)
    draft.figure("appendix", "density_error", "# maps the error of the predicted density.")


def _refits(draft: Draft, fit: "Fit") -> None:
    steps, (revised,), (families, by_family) = fit.steps(), fit.retrospective().review, fit.families()
    doubts = [residuals.SHAPE.name, residuals.DRIFT.name, by_family.name, refits.REVISED.name]
    draft.warnings = [draft.evidence(check) for check in fit.all_checks if check.name in doubts and check.is_warning]
    if fit.fitted.terms:
        sentence, caption = "Terms were added one at a time (#). {text}", "The fit as each term is added."
        draft.table("results", "steps", sentence, caption, steps.table, text=plain(steps.finding))
        draft.figure("appendix", "steps", "# shows the index at each step.")
    if len(families):
        sentence = "Other distributions were compared on the same records (#). {text}"
        caption = "AIC, and the mean log density of held-out records in five-fold cross-validation."
        draft.table("checks", "families", sentence, caption, families, text=by_family.evidence)
    if revised.outcome != "not made":
        draft.say(
            "checks", "The model was refitted without each of its last years [@mohn]. {text}", text=revised.evidence
        )
        draft.figure("appendix", "retrospective", "# shows the retrospective fits.")


def _residuals(draft: Draft, fit: "Fit", risky: list[str]) -> None:
    said = {check.name: draft.evidence(check) for check in fit.all_checks}
    text = "The choice of distribution was checked with randomized quantile residuals [@dunn]. {text}"
    draft.say("checks", text, text=said[residuals.SHAPE.name])
    draft.figure("appendix", "qq", "# compares the residuals with the normal distribution.")
    if not any(str(b.term) in risky and isinstance(b, Factor) and b.n_slots <= 15 for b in fit.fitted.blocks):
        draft.figure(
            "appendix", "residuals", "# shows the residuals against each term. {text}", text=said[residuals.DRIFT.name]
        )
    draft.figure("appendix", "spread", "# shows the residuals' spread over time.")
    patches = residuals.patches(None, fit.part_residuals.name).name
    draft.figure("appendix", "residual_map", "# maps the residuals. {text}", text=said[patches])
    draft.figure("appendix", "implied_trends", "# shows the trend that each area implies.")
    for i, effect in enumerate(effects.standardizing(fit.fitted, fit.fitted.catch), 1):
        if (term := str(effect.block.term)) not in risky:
            draft.figure("appendix", f"cdi_{i}", "# shows the influence of {term}.", term=term)


def _changes(draft: Draft, fit: "Fit", name: str) -> str:
    """How a run differs from the base, in the study's own keys."""

    def words(value: Any) -> str:
        if isinstance(value, dict) and "sql" in value:
            return "a query"
        if isinstance(value, dict):
            return ", ".join(f"{key} {words(each)}" for key, each in value.items() if each not in (None, [], {}))
        if isinstance(value, list):
            return ", ".join(map(words, value))
        return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)

    changed = fit.settings.run(name).dumped(lambda path: Path(path).name, include=set(fit.settings.runs[name]))
    changed = draft.disclosure.settings(changed)
    changed |= {"derive": list(changed["derive"])} if "derive" in changed else {}
    return "; ".join(f"{key.replace('_', ' ')}: {words(value) or 'none'}" for key, value in changed.items())


def _runs(draft: Draft, fit: "Fit") -> None:
    runs = sensitivity.published_runs(fit, fit.runs(), draft.disclosure)
    table = pd.DataFrame(
        {"run": runs.runs[1:], "Change from the base": [_changes(draft, fit, name) for name in fit.settings.runs]}
    )
    draft.table(
        "sensitivity", "variants", "The base model was refitted with the changes in #.", "The sensitivity runs.", table
    )
    table = runs.table
    flags = [flag_names([text]) for text in table["flag"].fillna("")]
    table = table.assign(
        **{"Flags that the base lacks": ["; ".join(n for n in own if n not in flags[0]) for own in flags]}
    )
    caption = (
        "How far each run moves the index, with both taken over the years that they share. The trend is the slope of "
        "the log index."
    )
    columns = ["run", "n", "trend", "trend_change", "largest_change", "aic_above_base", "Flags that the base lacks"]
    draft.table(
        "sensitivity",
        "runs",
        "# compares the runs with the base. {text}",
        caption,
        table[columns],
        text=runs.finding,
    )
    if notes := [f"“{name}”. {plain(note)}" for name, note in zip(table["run"], table["note"]) if note]:
        draft.say("sensitivity", "Not every run can be compared in full.")
        draft.listed("sensitivity", notes)
    if runs.failures:
        draft.say("summary", "{n} could not be fitted.", n=count(len(runs.failures), "further sensitivity run"))
    if len(runs.overlay.columns) > 1:
        draft.figure("sensitivity", "runs", "# shows the runs together.")
