"""What a standardization shows, topic by topic, in the order of its notebook."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check, said_once
from cpue_helpers.core.exhibits import Figure, Grouping, Paragraph, Shown, Table
from cpue_helpers.core.headings import heading
from cpue_helpers.core.limits import ENOUGH_VESSELS
from cpue_helpers.data import gate
from cpue_helpers.data.privacy import Disclosure
from cpue_helpers.methods.common import doubts, exports, seasons
from cpue_helpers.methods.common.composition.exhibits import at_age, sampling

from ..checks import dependence, space, spread
from ..diagnostics import effects, residuals, sensitivity
from ..estimates import in_units
from ..inputs import overview
from ..prediction import distribution
from . import options, refit_exhibits
from .plots import diagnostics, maps, terms

if TYPE_CHECKING:
    from ..result import Standardization as Fit

MAP_HEIGHT = 4.4


def said(fit: "Fit", *names: str) -> list[Check]:
    """Some checks that a figure bears on: the faults among them, or else the passes, or else why none was made."""
    found = [check for check in fit.review if check.name in names]
    return [c for c in found if c.is_warning or c.symptom_of] or [c for c in found if c.outcome == "passed"] or found


def index(fit: "Fit") -> Shown:
    caption = "The standardized index with its 95% interval, and nominal CPUE (total catch over total effort)."
    caption += " The interval is from the robust errors." if fit.errors else ""
    own, throughout = said_once(fit.index)
    caption += (" Rings mark years with a flag of their own." if (own["flag"] != "").any() else "") + throughout
    yield Figure("index", caption, fit._draw)
    caption = "The index, the standard error of its log, and its 95% interval."
    yield Table("index", fit.index, caption, fit._columns, grouping=in_units(fit))
    yield Table("model", fit.model, "The fitted model.")
    if fit.annual is not None:
        yield Table("annual", fit.annual, "Each year's geometric mean over its seasons.")
    yield Table("covariance", fit.covariance.reset_index())
    yield Table("covariance_robust", fit.robust_covariance.reset_index())


def estimate(fit: "Fit") -> Shown:
    what = "summed over the areas by their sizes" if fit.is_summed else "under the average conditions of fishing"
    table = fit.index.filter(["year", "season", "estimate", "estimate_se_log"])
    caption = f"The predicted catch rate, {what}. It is `estimate` in index.csv, and is in {fit.estimate_unit}."
    units = {"rate": fit.estimate_unit} if "rate" in fit.units else {}
    yield Table("", table, caption, units=units, grouping=in_units(fit))


def parts(fit: "Fit") -> Shown:
    if fit.parts is None:
        return
    caption = "The two parts of the index, with 95% intervals: the chance of a catch, and the mean positive catch rate."
    table = Table("parts", fit.parts, f"The two parts. `positive` is in {fit.rate_unit}.", grouping=in_units(fit))
    yield Figure("parts", caption, partial(terms.parts, fit.units.get("rate", "")), (1, 2), 2.8, data=table)
    yield table


def density(fit: "Fit", disclosure: Disclosure) -> Shown:
    if not fit.spatial:
        yield "This model has no field. To map the stock, add a term such as `field(lon, lat, time=ar1)`."
        return
    records = fit.located()[0].assign(**fit.fitted.frame[list(fit.spatial.plane.names)])
    squares, remark = distribution.mapped(fit.spatial, records, disclosure)
    if squares is not None:
        only = f" Only squares that {ENOUGH_VESSELS} fished at that time are shown." if disclosure.confidential else ""
        for name, value, caption in (
            ("density", "density", "Predicted density, relative to the mean of all that is shown."),
            ("density_error", "se_log", "The standard deviation of the log of the predicted density."),
        ):
            yield Figure(name, caption + only, partial(maps.yearly, squares, value), height=maps.height(squares))
    yield remark


def centre(fit: "Fit") -> Shown:
    if fit.spatial and len(fit.spatial.table) > 1:
        caption = "The stock's centre of gravity. Any band is its 95% interval."
        yield Figure("distribution", caption, partial(maps.distribution, fit.spatial), (1, 2), 2.6)
        yield Table("distribution", seasons.with_season(fit.spatial.table))
        yield fit.spatial.finding


def years(fit: "Fit") -> Grouping:
    return Grouping(["year"], ["catch", "effort"], fit.logbook)


def data(fit: "Fit") -> Shown:
    yearly, check = fit.by_year
    grid = (1, 3 if "vessels" in yearly else 2)
    yield Figure("data", "The records that were fitted, by year.", partial(terms.overview, yearly), grid, 2.5)
    yield Table("data_by_year", yearly, grouping=years(fit))
    yield check
    if fit.fish:
        yield sampling(fit.fish.sampling, fit.fish.measured)


def turnover(fit: "Fit") -> Shown:
    presence, check = fit.turnover
    if presence is not None:
        caption = "Each row is a vessel, with a dash for each year in which it fished. "
        if presence.to_numpy().all():
            caption += "Every vessel fished in every year, so the fleet had no turnover."
        else:
            caption += "Vessels that fished in several years link those years."
        yield Figure("turnover", caption, partial(terms.turnover, presence))
    yield check


def effort_map(fit: "Fit", disclosure: Disclosure) -> Shown:
    records, degrees = fit.located()
    cells, remark = overview.map_cells(records, records["effort"].to_numpy(), disclosure, degrees)
    if cells is not None:
        only = f" Cells with fewer than {ENOUGH_VESSELS} are left out." if disclosure.confidential else ""
        draw = partial(maps.cell_map, cells, "total", heading("effort", fit.units))
        yield Figure("effort_map", f"Total effort by map cell.{only}", draw, height=MAP_HEIGHT)
    yield remark


def term_effects(fit: "Fit", disclosure: Disclosure) -> Shown:
    table = effects.effects(fit.fitted, fit.errors, disclosure) if disclosure.confidential else fit.effects
    yield effects_figure(table)
    yield Table("effects", table)
    yield effects.in_words(table)


def effects_figure(table: pd.DataFrame) -> Figure | None:
    panels = [rows for _, rows in table.groupby(["term", "part"], sort=False)]
    caption = "Each term's multiplier relative to the average record, with 95% intervals."
    return Figure.of_panels("effects", caption, panels, terms.effect) if panels else None


def risky_terms(fit: "Fit", disclosure: Disclosure) -> list[str]:
    """Those that the paper does not draw, as their levels are hidden, or too few vessels fill one."""
    risky = []
    for term in fit.fitted.terms if disclosure.confidential else ():
        is_label = [
            name
            for name in term.variables
            if name not in term.measured or fit.fitted.frame[name].dtype.kind not in "fiu"
        ]
        if is_label and (any(map(disclosure.hides, is_label)) or len(disclosure.too_few(fit.fitted.frame, is_label))):
            risky.append(str(term))
    return risky


def surfaces(fit: "Fit", disclosure: Disclosure) -> Shown:
    for i, (term, values) in enumerate(effects.surfaces(fit.fitted), 1):
        records, degrees = fit.located(term.measured)
        if (cells := overview.map_cells(records, values, disclosure, degrees)[0]) is not None:
            caption = f"The effect of `{term}`, averaged within cells."
            yield Figure(f"surface_{i}", caption, partial(terms.surface, cells, term.variables), height=MAP_HEIGHT)


def influence(fit: "Fit") -> Shown:
    summary = effects.influence_summary(fit.influence)
    if len(summary):
        caption = "Each term's influence on the unstandardized catch rate of each year."
        yield Figure("influence", caption, partial(diagnostics.influence, fit.influence), height=3)
    yield Table("influence", seasons.with_season(fit.influence))
    yield Table("influence_summary", summary, "Each term's overall influence, and the trend in that influence.")
    yield effects.influence_in_words(summary)


def cdi(fit: "Fit", disclosure: Disclosure) -> Shown:
    layout = {"width_ratios": [4, 1.2], "height_ratios": [1, 2.6]}
    for i, (term, multipliers, shares) in enumerate(effects.coefficient_distributions(fit.fitted, disclosure), 1):
        caption = (
            f"`{term}`: its multipliers (top), how the records spread over them (bottom), and the resulting "
            "influence (right)."
        )
        draw = partial(diagnostics.cdi, multipliers, shares, fit.influence[fit.influence["term"] == term])
        yield Figure(f"cdi_{i}", caption, draw, (2, 2), 5.2, layout)


def qq(fit: "Fit") -> Shown:
    found = fit.part_residuals
    quantiles, check = residuals.qq(found)
    caption = f"Residuals of {len(found.rows):,} {found.name} against the normal. They should follow the line."
    yield Figure("qq", caption, partial(diagnostics.qq, quantiles), height=3.2)
    yield check


def patterns(fit: "Fit", disclosure: Disclosure) -> Shown:
    table, check = residuals.patterns(fit.part_residuals, disclosure)
    if panels := [rows for _, rows in table.groupby("against", sort=False)]:
        caption = (
            "Mean residuals (dots) should lie on the solid line, and quartiles (bars) should end on the dotted ones."
        )
        yield Figure.of_panels("residuals", caption, panels, diagnostics.pattern)
    yield check


def spread_by_year(fit: "Fit") -> Shown:
    parts = [rows for _, rows in residuals.spread_by_year(fit.part_residuals).groupby("part", sort=False)]

    def draw(axes: Any) -> None:
        for table, ax in zip(parts, np.atleast_1d(axes)):
            diagnostics.spread(table, ax)

    if parts:
        caption = "The residuals' spread in each year. If it is constant, 19 years in 20 lie in the band."
        yield Figure("spread", caption, draw, (1, len(parts)), 2.6)
    yield from said(fit, spread.BY_YEAR.name)


def residual_maps(fit: "Fit", disclosure: Disclosure) -> Shown:
    for part, name in zip(fit.part_residuals.parts, ["residual_map", "residual_map_encounter"]):
        cells, remark = residuals.on_map(part, disclosure)
        if cells is None:
            yield remark
            return
        if len(cells):
            caption = (
                f"Mean residual of the {part.name}, in cells with five or more. Patches are what the model misses."
            )
            draw = partial(maps.cell_map, cells, "value", "Mean residual (SD)", centred=True)
            yield Figure(name, caption, draw, height=MAP_HEIGHT)
        yield residuals.patches(residuals.on_map(part)[0], part.name)


def implied_trends(fit: "Fit", disclosure: Disclosure) -> Shown:
    implied, why_not = residuals.implied_trends(fit, fit.located()[0], disclosure)
    if implied is None:
        yield why_not
        return
    if area := fit.used["data"].roles.columns.get("area"):
        implied = disclosure.table(implied.rename(columns={"area": area}), [area]).rename(columns={area: "area"})
    caption = "The trend that each area implies, in the years when it has enough records."
    yield Figure("implied_trends", caption, partial(diagnostics.implied, implied, fit.series))
    yield from said(fit, space.name_for("area"), space.name_for("position"))


def families(fit: "Fit") -> Shown:
    table, check = fit.families()
    if len(table):
        yield Table(
            "families", table, "AIC, and the mean log density of held-out records in five-fold cross-validation."
        )
    yield check


def runs(fit: "Fit", disclosure: Disclosure) -> Shown:
    if not fit.settings.runs:
        yield "No runs were given. Name some under `runs`, such as another family or fewer terms."
        return
    found = sensitivity.published_runs(fit, fit.runs(), disclosure)
    yield Figure("runs", "The index of each run, scaled to the base over the years that they share.", found._draw)
    yield Table("runs", sensitivity.indices(found))
    yield Table("runs_summary", found.table, "How far each run moves the index. The trend is the slope of its log.")
    yield found.finding
    yield from (Paragraph.warning(f"The run “{name}” failed. {why}") for name, why in found.failures.items())


def earlier(fit: "Fit", disclosure: Disclosure) -> Shown:
    if "compare" in fit.used:
        found = sensitivity.beside_earlier(fit, sensitivity.outside(fit, disclosure))
        caption = "This index beside any earlier or outside one, which is scaled to it over the years that they share."
        yield Figure("compare", caption, partial(diagnostics.earlier, found.table))
        yield Table("compare", found.table)
        yield found.finding


def for_assessments(fit: "Fit", disclosure: Disclosure) -> Shown:
    """In the records' units, the files lack any year whose `estimate` index.csv withholds."""
    index, annual, note = fit.index, fit.annual, ""
    if fit.settings.exports.value == "estimate":
        shown = gate.cells(Table("", index, grouping=in_units(fit)), disclosure)[0]
        withheld = index if shown is None else index[shown["estimate"].isna() & index["estimate"].notna()]
        index, note = index.drop(withheld.index), exports.withheld_note(withheld)
        annual = None if annual is None else annual[~annual["year"].isin(withheld["year"])]
    yield from exports.exhibits(fit, disclosure, index, annual, note)
    if fit.fish and fit.fish.age is not None:
        yield from at_age([fit.fish.marked(exports.series_of(fit, disclosure, index, annual, [note]))], "fleet")


TOPICS = {
    "index": index,
    "estimate": estimate,
    "parts": parts,
    "refits": lambda fit: doubts.exhibits(fit, fit.series),
    "regions": options.by_region,
    "density": density,
    "distribution": centre,
    "correlation": options.correlation,
    "data": data,
    "turnover": turnover,
    "effort_map": effort_map,
    "habitat": options.habitat,
    "tactics": options.tactics,
    "censored": options.censored,
    "selection": options.selection,
    "effects": term_effects,
    "groups": options.groups,
    "surface": surfaces,
    "steps": lambda fit: refit_exhibits.steps(fit.steps()),
    "influence": influence,
    "cdi": cdi,
    "qq": qq,
    "residuals": patterns,
    "spread": spread_by_year,
    "residual_map": residual_maps,
    "dependence": lambda fit: said(
        fit, *(check.name for check in fit.review if check.name.startswith(dependence.name_for("")))
    ),
    "implied_trends": implied_trends,
    "retrospective": lambda fit: refit_exhibits.retrospective(fit.retrospective()),
    "families": families,
    "runs": runs,
    "compare": earlier,
    "exports": for_assessments,
}
