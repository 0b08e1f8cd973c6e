"""What the paper says of habitat, tactics, censoring, selection, regions and anisotropy, for a model that has them."""

from typing import TYPE_CHECKING

from cpue_helpers.core.errors import count
from cpue_helpers.core.words import in_prose, plain
from cpue_helpers.data import gate
from cpue_helpers.methods.common.draft import Draft

from ..engine.model import CENSORED
from . import options

if TYPE_CHECKING:
    from ..result import Standardization as Fit


def before_the_model(draft: Draft, fit: "Fit") -> None:
    """The steps that prepare the records."""
    origin = fit.used["data"].origin
    if origin.habitat is not None:
        text = (
            "Records were restricted to the target's habitat by the method of @stephens. Its presence was regressed "
            "on the presence of {species}, and the records with the highest fitted probability were kept, as many "
            "as had the target, with any ties."
        )
        draft.say("methods", text, species=in_prose(origin.habitat[0].dropna(subset="log_odds")["species"]))
        draft.figure("results", "habitat", "# shows how the habitat was identified.")
    if (table := fit.tactics) is None or not (keys := origin.recipe.tactics):
        return
    text = "Targeting was inferred from the shares of {species} in the catch of each {unit}. "
    if keys.method == "clusters":
        text += "The shares were standardized, and grouped into {k} tactics by Ward's clustering [@he]."
        text += " Records without any of these species formed one more." if len(table) > keys.number else ""
    else:
        text += "The first {k} principal components of their fourth roots were taken as covariates [@winker]."
    draft.say("methods", text, species=in_prose(keys.species), unit=in_prose(keys.by) or "record", k=keys.number)
    draft.figure("results", "tactics", "# shows the tactics, and how their use changed.")


def after_the_model(draft: Draft, fit: "Fit") -> None:
    """How the model was chosen and fitted."""
    if CENSORED in (frame := fit.fitted.frame):
        text = (
            "The catch was taken as a lower bound in {n} ({share}), marked by “{rule}”. Each contributed the "
            "probability of a catch at least as large to the likelihood, and any dispersion was estimated by maximum "
            "likelihood."
        )
        rule = draft.disclosure.sql(fit.settings.censored)
        n, share = count(int(frame[CENSORED].sum()), "record"), f"{frame[CENSORED].mean():.0%}"
        draft.say("methods", text, n=n, share=share, rule=rule)
        draft.figure("results", "censored", "# shows how many catches were censored.")
    if found := fit.selected:
        text = (
            "Terms were chosen by forward selection among {candidates}{parts}. Each step added the one that "
            "lowered AIC most, until its gain was under {least} of the null deviance. The confidence intervals do "
            "not allow for that selection."
        )
        if found.n < fit.n:
            text += f" The choice was based on the {found.n:,} records that had every candidate."
        parts = ", for each part separately" if fit.fitted.encounter else ""
        candidates = in_prose(fit.settings.select.candidates)
        draft.say("methods", text, candidates=candidates, parts=parts, least=f"{100 * found.min_gain:g}%")
        table = found.table.drop(columns=["note", *([] if parts else ["part"])])
        table = table.assign(kept=table["kept"].map({True: "yes", False: "no"}))
        draft.table(
            "results", "selection", "{text} # gives each step.", "Forward selection.", table, text=plain(found.finding)
        )
    draft.figure("appendix", "groups", "# divides the index into the number and the weight of groups.")
    draft.figure("results", "correlation", "# shows the range of the field in each direction.")
    _regions(draft, fit)


def _regions(draft: Draft, fit: "Fit") -> None:
    if (table := options.regional(fit, draft.disclosure)) is None:
        return
    text = "The same predictions were summed within each of {n}, whose indices therefore add up to the whole."
    draft.say("methods", text, n=count(table.frame["region"].nunique(), "region"))
    if (shown := gate.cells(table, draft.disclosure)[0]) is None:
        draft.say("results", "The regions' indices are withheld, as the vessels that fished each cannot be counted.")
        return
    finding = options.regions_in_words(table, shown)
    draft.figure("results", "regions", "# shows each region's index and share. {text}", text=finding)
    columns = ["region", "year", "season", "time", "index", "se_log_robust", "lower", "upper", "share", "n"]
    caption = "The index of each region."
    draft.table(
        "index", "regions", "# gives the regions' indices.", caption, table.frame.filter(columns), table.grouping
    )
