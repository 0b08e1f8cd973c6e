"""Notebook 02: ratio estimators of CPUE."""

from cpue_helpers.methods.declaration import INDEX_VALUES, Method, Presenters

METHOD = Method(
    section="ratio_estimators",
    keys="settings.RatioKeys",
    passed_by_name="by",
    functions=["estimators.ratio_estimators"],
    results={
        "estimators.RatioEstimates": Presenters(
            paper="paper.write", grouping="exhibits.groups", published_figure="index"
        )
    },
    gives="nominal",
    index_name="the catch rate",
    values=INDEX_VALUES,
    figures="index",
    tables="index totals estimates",
    headings={"se_effort": "SE of effort", "se_rate": "SE of rate", "n_units": "Sampling units"},
    works={
        "goodman": (
            "Goodman",
            1960,
            "Goodman, L. A.",
            "On the exact variance of products. Journal of the American Statistical Association 55: 708-713.",
        )
    },
)
