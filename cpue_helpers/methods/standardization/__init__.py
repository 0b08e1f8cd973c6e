"""Notebook 01: an index from a model of catch, with its engine, checks, diagnostics and figures."""

from cpue_helpers.methods.declaration import INDEX_VALUES, Method, Presenters

METHOD = Method(
    section="standardization",
    keys="settings.StandardizationKeys",
    passed_by_name="terms family",
    functions=["index.standardize"],
    results={
        "result.Standardization": Presenters("plots.terms.index", paper="paper.write", costly="refit_exhibits.kinds"),
        "refits.Steps": Presenters("refit_exhibits.step_lines", "refit_exhibits.OF_STEPS"),
        "refits.Retrospective": Presenters("refit_exhibits.peels", "refit_exhibits.OF_RETROSPECTIVE"),
    },
    gives="cpue",
    index_name="the standardized index",
    values=f"{INDEX_VALUES} family terms aic",
    figures="index effort_map effects density density_error distribution steps retrospective qq residuals spread "
    "residual_map implied_trends runs habitat tactics censored groups correlation regions",
    tables="index years terms model influence steps families variants runs selection regions",
)
