"""Notebook 01: an index from a model of catch, with its engine, checks, diagnostics and figures."""

from cpue_helpers.methods.declaration import INDEX_VALUES, Method, Presenters

METHOD = Method(
    section="standardization",
    keys="settings.StandardizationKeys",
    passed_by_name="terms family",
    functions=["index.standardize"],
    results={
        "result.Standardization": Presenters(
            "presentation.plots.terms.index",
            "presentation.exhibits.TOPICS",
            paper="presentation.paper.write",
            costly="presentation.refit_exhibits.kinds",
            grouping="estimates.in_units",
        ),
        "diagnostics.refits.Steps": Presenters(
            "presentation.refit_exhibits.step_lines", "presentation.refit_exhibits.OF_STEPS"
        ),
        "diagnostics.refits.Retrospective": Presenters(
            "presentation.refit_exhibits.peels", "presentation.refit_exhibits.OF_RETROSPECTIVE"
        ),
    },
    gives="cpue",
    index_name="the standardized index",
    covariance="covariance_robust.csv",
    values=f"{INDEX_VALUES} family terms aic",
    figures="index parts effort_map effects density density_error distribution steps retrospective qq residuals spread "
    "residual_map implied_trends runs habitat tactics censored groups correlation regions",
    tables="index years terms model influence steps families variants runs selection regions",
    headings={
        "estimate_se_log": "SE of its log",
        "encounter": "Encounter probability (%)",
        "encounter_lower": "Its lower limit (%)",
        "encounter_upper": "Its upper limit (%)",
        "positive": "Mean positive catch rate{rate}",
        "positive_lower": "Its lower limit",
        "positive_upper": "Its upper limit",
        "index_at_mode": "Index before bias correction",
        "share_far": "Far from records (%)",
        "cv_log_score": "Held-out log score",
        "cv_se_of_gap": "SE of the gap to the best",
        "largest_index_change": "Largest change in the index (%)",
        "theta": "Negative binomial θ",
        "encounter_terms": "Terms for the encounter probability",
        "field_range": "Range of the field{distance}",
        "field_range_year": "Range of the spatio-temporal field{distance}",
        "field_range_major": "Longest range of the field{distance}",
        "field_range_minor": "Shortest range of the field{distance}",
        "field_angle": "Direction of the longest range (degrees anticlockwise from east)",
        "share_censored": "Censored records (%)",
        "n_censored": "Censored records",
        "gain": "Gain in deviance explained (%)",
        "log_odds": "Effect on the target's log odds",
        "field_sd_space": "SD of the spatial field",
        "field_sd_year": "SD of the spatio-temporal field",
        "field_rho": "Correlation of successive fields",
        "centre_x": "Centre, east{position}",
        "centre_y": "Centre, north{position}",
    },
)
