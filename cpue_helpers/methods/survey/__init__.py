"""Notebook 07: the design-based index of a stratified random survey."""

from cpue_helpers.methods.declaration import INDEX_VALUES, Method, Presenters

METHOD = Method(
    section="survey_index",
    keys="settings.SurveyKeys",
    functions=["index.survey_index"],
    results={"index.SurveyIndex": Presenters(paper="paper.write")},
    gives="survey",
    values=INDEX_VALUES,
    figures="index",
    tables="index",
)
