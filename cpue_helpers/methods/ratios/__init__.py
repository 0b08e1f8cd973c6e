"""Notebook 02: ratio estimators of CPUE."""

from cpue_helpers.methods.declaration import Method, Presenters

METHOD = Method(
    section="ratio_estimators",
    keys="settings.RatioKeys",
    passed_by_name="by",
    functions=["estimators.ratio_estimators"],
    results={
        "estimators.RatioEstimates": Presenters(
            "plots.estimates", paper="paper.write", grouping="exhibits.groups", published_figure="estimates"
        )
    },
    tables="estimates",
)
