"""Column names in words, for tables that people read. The CSV files keep the names."""

import re
from collections.abc import Mapping

# A role in braces is replaced by its unit in brackets, if that is known.
_WORDS = {
    "se_log": "SE of the log",
    "se_log_robust": "Robust SE of the log",
    "lower": "Lower 95% limit",
    "upper": "Upper 95% limit",
    "upper_50": "Upper 50% limit",
    "nominal": "Nominal CPUE (scaled)",
    "n": "Records",
    "flag": "Flags",
    "index_at_mode": "Index before bias correction",
    "share_far": "Far from records (%)",
    "df": "Degrees of freedom",
    "aic": "AIC",
    "aic_change": "Change in AIC",
    "aic_above_best": "AIC above the best",
    "largest_index_change": "Largest change in the index (%)",
    "cv_log_score": "Held-out log score",
    "cv_se_of_gap": "SE of the gap to the best",
    "overall": "Overall influence (%)",
    "trend": "Trend (% a year)",
    "trend_change": "Change in trend (points)",
    "smooth_cv": "CV about a smooth curve (%)",
    "sampling_cv": "Sampling CV (%)",
    "extra_cv": "Extra CV (%)",
    "trends_differ": "Differs beyond the errors",
    "ends": "Last over first shared year",
    "ends_change": "That, against the base (%)",
    "largest_change": "Largest yearly difference (%)",
    "aic_above_base": "AIC above the base",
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
    "index_pooled": "Pooled form",
    "n_strata": "Strata",
    "n_years": "Years",
    "beta": "β",
    "se_beta": "SE of β",
    "beta_plain": "Plain slope",
    "log_sigma": "log σ",
    "se_log_sigma": "SE of log σ",
    "phi": "Variance of log abundance, φ",
    "k": "Series",
    "mu": "Mean, μ",
    "se_mu": "SE of μ",
    "tau2": "Variance, τ²",
    "mu_lower": "Lower limit of μ",
    "mu_upper": "Upper limit of μ",
    "p_below_1": "Share below one (%)",
    "p_below_half": "Chance that under half is left (%)",
    "predictive_sd": "SD for a new series",
    "sd": "SD",
    "r_hat": "R-hat",
    "ess": "Effective draws",
    "r": "Growth rate, r",
    "K": "Unfished abundance, K",
    "q": "Catchability, q",
    "share_first": "Share of the early catch (%)",
    "share_last": "Share of the late catch (%)",
    "cpue": "CPUE",
    "power": "Power",
    "name": "Quantity",
    "log_likelihood": "Log likelihood",
    "creep": "Effort creep (% a year)",
    "theta": "Negative binomial θ",
    "encounter_terms": "Terms for the chance of a catch",
    "field_range": "Range of the field{distance}",
    "field_range_year": "Range of the yearly field{distance}",
    "field_range_major": "Longest range of the field{distance}",
    "field_range_minor": "Shortest range of the field{distance}",
    "field_angle": "Direction of the longest range (degrees anticlockwise from east)",
    "share": "Share of the whole (%)",
    "share_lower": "Its lower limit (%)",
    "share_upper": "Its upper limit (%)",
    "share_of_variance": "Share of the variance (%)",
    "share_censored": "Censored records (%)",
    "n_censored": "Censored records",
    "gain": "Gain in deviance explained (%)",
    "log_odds": "Effect on the target's log odds",
    "field_sd_space": "SD of the persistent field",
    "field_sd_year": "SD of the yearly field",
    "field_rho": "Correlation of successive fields",
    "centre_x": "Centre, east{position}",
    "centre_y": "Centre, north{position}",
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
    """Any name that is not known keeps its own words."""
    name = str(name)
    if name.endswith("_encounter"):
        return f"{heading(name.removesuffix('_encounter'), units)}, chance of a catch"
    if name.endswith("_kept"):
        return f"{heading(name.removesuffix('_kept'), units)}, kept"
    if name in _WORDS:
        return re.sub(r"{(\w+)}", lambda role: f" ({units[role[1]]})" if units.get(role[1]) else "", _WORDS[name])
    if not re.fullmatch(r"[a-z0-9_]+", name):
        return name
    for pattern, words in _PATTERNS.items():
        if found := re.fullmatch(pattern, name):
            return words.format(found[1].replace("_", " "))
    return re.sub(
        r"\b(cpue|sd|ancova)\b", lambda word: word[0].upper(), name.replace("_", " ").capitalize(), flags=re.I
    )


def is_percent(name: object) -> bool:
    """Whether a column holds fractions, which its heading shows as percentages."""
    return bool(re.search(r"\((%.*|points)\)$", _WORDS.get(str(name).removesuffix("_kept"), ""))) and name != "creep"
