"""Column names in words, for tables that people read. The CSV files keep the names."""

import re
from collections.abc import Mapping

# Those that methods share; each declares its own. A role in braces is replaced by its unit, if that is known.
_WORDS = {
    "se_log": "SE of the log",
    "se_log_robust": "Robust SE of the log",
    "lower": "Lower 95% limit",
    "upper": "Upper 95% limit",
    "upper_50": "Upper 50% limit",
    "nominal": "Nominal CPUE (scaled)",
    "n": "Records",
    "flag": "Flags",
    "df": "Degrees of freedom",
    "aic": "AIC",
    "aic_change": "Change in AIC",
    "aic_above_best": "AIC above the best",
    "overall": "Overall influence (%)",
    "trend": "Trend (% a year)",
    "trend_change": "Change in trend (points)",
    "smooth_cv": "CV about a smooth curve (%)",
    "sampling_cv": "Sampling CV (%)",
    "extra_cv": "Extra CV (%)",
    "largest_change": "Largest yearly difference (%)",
    "catch_share": "Share of the catch (%)",
    "share_zero": "Records with no catch (%)",
    "catch": "Catch{catch}",
    "effort": "Effort{effort}",
    "depth": "Depth{depth}",
    "lon": "Longitude",
    "lat": "Latitude",
    "estimate": "CPUE{rate}",
    "se": "SE",
    "cv": "CV (%)",
    "total": "Total{total}",
    "variance": "Variance",
    "mean_density": "Mean density",
    "area": "Area{area}",
    "share_of_area": "Area sampled (%)",
    "share_of_total": "Share of the total (%)",
    "hauls_measured": "Hauls with lengths",
    "share_borrowed": "Share borrowed (%)",
    "share_unaged": "Share of unaged lengths (%)",
    "proportion": "Share of the fish (%)",
    "n_strata": "Strata",
    "n_years": "Years",
    "beta": "β",
    "se_beta": "SE of β",
    "log_sigma": "log σ",
    "se_log_sigma": "SE of log σ",
    "sd": "SD",
    "cpue": "CPUE",
    "power": "Power",
    "name": "Quantity",
    "log_likelihood": "Log likelihood",
    "creep": "Effort creep (% a year)",
    "share": "Share of the whole (%)",
    "share_lower": "Its lower limit (%)",
    "share_upper": "Its upper limit (%)",
    "share_of_variance": "Share of the variance (%)",
}
_PATTERNS = {
    r"edf_(.+)": "Effective degrees of freedom of the smooth of {}",
    r"sd_(.+)": "SD of the effects of {}",
    r"period_(.+)": "Period of {}",
    r"p_(.+)": "p value: {}",
    r"se_(.+)": "SE of {}",
}


def add(words: Mapping[str, str]) -> None:
    """Take the headings that a method declares. A column's name has one meaning in all tables."""
    if taken := [name for name in words if _WORDS.get(name, words[name]) != words[name]]:
        raise ValueError(f"The column `{taken[0]}` has a heading already. Give yours another name.")
    _WORDS.update(words)


def heading(name: object, units: Mapping[str, str]) -> str:
    """A column's heading in words, with its unit. A name that is not known keeps its own words."""
    name = str(name)
    if name.endswith("_encounter"):
        return f"{heading(name.removesuffix('_encounter'), units)}, encounter probability"
    if name.endswith("_kept"):
        return f"{heading(name.removesuffix('_kept'), units)}, kept"
    if name in _WORDS:
        return re.sub(r"{(\w+)}", lambda role: f" ({units[role[1]]})" if units.get(role[1]) else "", _WORDS[name])
    for pattern, words in _PATTERNS.items():
        if found := re.fullmatch(pattern, name):
            return words.format(found[1].replace("_", " "))
    if not re.fullmatch(r"[a-z0-9_]+", name):
        return name
    return re.sub(
        r"\b(cpue|sd|ancova)\b", lambda word: word[0].upper(), name.replace("_", " ").capitalize(), flags=re.I
    )


def is_percent(name: object) -> bool:
    """Whether a column holds fractions, which its heading shows as percentages."""
    return bool(re.search(r"\((%.*|points)\)$", _WORDS.get(str(name).removesuffix("_kept"), ""))) and name != "creep"
