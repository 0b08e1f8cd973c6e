"""A survey index's part of the paper."""

from typing import TYPE_CHECKING, cast

import numpy as np

from cpue_helpers.methods.common.draft import Draft

if TYPE_CHECKING:
    from .index import SurveyIndex

MOST_AGES = 12  # columns of the table at age


def write(draft: Draft) -> None:
    result = cast("SurveyIndex", draft.result)
    draft.state("data", result.description)
    draft.say(
        "methods",
        r"The total was estimated from the survey's stratified random design. Stratum $h$ has area $A_h$ and $n_h$ "
        r"hauls, whose catches per {per} have mean $d_h$ and variance $s_h^2$:",
        per=result.per or "area swept",
    )
    finite = r"\left(1 - \frac{n_h}{N_h}\right)" if result.strata["units"].notna().any() else ""
    draft.equation(
        "methods",
        r"\hat{T} = \sum_h A_h d_h",
        r"\text{Var}(\hat{T}) = \sum_h A_h^2 \frac{s_h^2}{n_h}" + finite,
    )
    text = ("Here $N_h$ is the number of possible hauls. " if finite else "") + (
        "Confidence intervals are lognormal, with Satterthwaite's degrees of freedom. A survey that misses the rare "
        "large catches underestimates both the total and its variance, so the upper limit was widened. It uses the "
        "larger of two coefficients of variation: the year's own, and the one pooled over all years."
    )
    if (result.index["total"] == 0).any():
        text += (
            " In a year without a catch, the upper limit is the total at which all hauls would be empty with "
            "probability 0.025."
        )
    if (result.strata["n"] == 1).any():
        single = (
            "added no variance"
            if result.settings.single_haul == "zero"
            else "borrowed that year's pooled coefficient of variation"
        )
        text += f" A stratum with one haul {single}."
    if result.per:
        text += (
            " The stratified mean and its confidence limits are those of the total, divided by the area of the strata "
            "sampled."
        )
    else:
        text += " The total measures the whole stock only if the gear catches every fish in its path."
    draft.say("methods", text)
    if result.comparable.note:
        draft.state("methods", "Years were compared only over the same strata.", result.comparable.note)
    draft.conclude_index(result.ends_in_words)
    if result.per and draft.summary:
        draft.answer = draft.summary[0] = draft.values["summary"] = f"{result.last_in_words} {draft.answer}"
    draft.figure("lead", "index", f"# shows the survey's {result.measure}s.")
    if design := result.remarks["design"]:
        draft.state(
            "results",
            design,
            "The design effect is the variance relative to that of a simple random sample. It is below one if the "
            "strata improve precision.",
        )
    _of_fish(draft, result)
    draft.review()
    value = "mean" if result.per else "total"
    table = result.estimates_shown[["year", value, "cv", "lower", "upper", "n", "share_of_area", "flag"]]
    unit = f" ({result.mean_unit})" if result.per else ""
    caption = f"The survey's {result.measure}s{unit}, with their coefficients of variation (CV)."
    draft.table(
        "index",
        "index",
        f"# gives the survey's {result.measure}s.",
        caption,
        table.rename(columns={"n": "hauls"}),
    )
    _table_at_age(draft, result)


def _of_fish(draft: Draft, result: "SurveyIndex") -> None:
    """The methods and figures of the numbers at length and at age."""
    if (fish := result.composition) is None:
        return
    draft.state("data", fish.description)
    text = (
        "Each haul's measured fish were raised to all that it caught, and the number in each length class (of width "
        "{step}) was estimated in the same way as the total."
    )
    if fish.sampling["borrowed"].any():
        text += " A haul without lengths took the mean proportions of its stratum's measured hauls, or else the year's."
    if fish.key is not None:
        text += (
            " Numbers at age came from each year's age-length key{by}. For lengths with no aged fish, the ages came "
            "from a continuation-ratio logit on length [@berg]. {last}"
        )
    text += " Standard errors came from {n} bootstrap samples of the hauls within strata"
    text += "." if fish.key is None else ", and of the aged fish with their hauls or else within their length."
    by = [] if fish.key is None else list(fish.key.columns[1 : fish.key.columns.get_loc("length")])
    words = {"by": f", by {' and '.join(by)}" if by else "", "last": "" if fish.key is None else fish.last_age}
    draft.say("methods", text, step=fish.step, n=f"{result.settings.replicates:,}", **words)
    draft.figure("results", "lengths", "# shows the lengths of the fish.")
    draft.figure("results", "ages", "# shows the ages of the fish.")
    if fish.key is not None:
        draft.figure(
            "results",
            "ages_consistency",
            "{text} # shows this internal consistency for each age.",
            text=draft.evidence(fish.review[-1]),
        )


def _table_at_age(draft: Draft, result: "SurveyIndex") -> None:
    if (at_age := result.at_age) is None or result.composition is None:
        return
    last = min(at_age["age"].max(), at_age["age"].min() + MOST_AGES - 1)
    totals = at_age.groupby(["year", at_age["age"].clip(upper=last)])["total"].sum().unstack()
    is_plus = last < at_age["age"].max() or result.composition.plus_group is not None
    power = int(np.clip(np.log10(max(totals.max(axis=None), 1)) // 3, 0, 2))
    table = (totals / 1000**power).rename(columns=lambda age: f"{age}+" if is_plus and age == last else str(age))
    caption = f"The survey's numbers at age, in {['', 'thousands of ', 'millions of '][power]}{result.unit_of_numbers}."
    draft.table("index", "at_age", "# gives the numbers at age.", caption, table.reset_index())
