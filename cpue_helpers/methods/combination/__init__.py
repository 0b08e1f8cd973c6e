"""Notebook 09: several indices of one stock combined into one, or a survey smoothed by a random walk."""

from cpue_helpers.methods.declaration import Method, Presenters

METHOD = Method(
    section="combination",
    keys="settings.CombinationKeys",
    passed_by_name="process",
    is_public=True,
    functions=["combining.combine"],
    results={"combining.Combination": Presenters(paper="paper.write")},
    gives="combined",
    index_name="the combined index",
    values="trend recent period first_year last_year cv sampling_cv change",
    figures="index series residuals shares",
    tables="index series shares",
    headings={"extra_sd": "Extra SD of the log", "share_of_weight": "Mean share of the weight (%)"},
    works={
        "conn": (
            "Conn",
            2010,
            "Conn, P. B.",
            "Hierarchical analysis of multiple noisy abundance indices. Canadian Journal of Fisheries and Aquatic "
            "Sciences 67: 108-120.",
        )
    },
)
