"""Notebook 07: the design-based index of a stratified random survey."""

from cpue_helpers.methods.declaration import INDEX_VALUES, Method, Presenters

METHOD = Method(
    section="survey_index",
    keys="settings.SurveyKeys",
    functions=["index.survey_index"],
    results={"index.SurveyIndex": Presenters(paper="paper.write")},
    gives="survey",
    values=INDEX_VALUES,
    figures="index lengths ages ages_consistency",
    tables="index at_age",
    works={
        "berg": (
            "Berg and Kristensen",
            2012,
            "Berg, C. W. and Kristensen, K.",
            "Spatial age-length key modelling using continuation ratio logits. Fisheries Research 129-130: 119-126.",
        )
    },
)
