"""A survey index's part of the paper."""

from typing import TYPE_CHECKING, cast

from cpue_helpers.methods.common.draft import Draft

if TYPE_CHECKING:
    from .index import SurveyIndex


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
        "Intervals are lognormal, with Satterthwaite's degrees of freedom. As catches are skewed, the upper limit was "
        "extended, and takes the coefficient of variation of all years where that is larger than the year's own."
    )
    if (result.index["total"] == 0).any():
        text += " In a year without a catch, it is the total at which all hauls would be empty with probability 0.025."
    if (result.strata["n"] == 1).any():
        single = (
            "added no variance"
            if result.settings.single_haul == "zero"
            else "borrowed that year's pooled coefficient of variation"
        )
        text += f" A stratum with one haul {single}."
    if result.per:
        text += " The stratified mean and its limits are those of the total, divided by the area of the strata sampled."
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
            "That is the variance relative to a simple random sample's, so strata that help bring it below one.",
        )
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
