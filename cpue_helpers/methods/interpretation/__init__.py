"""Notebook 08: how far the stock has fallen."""

from cpue_helpers.methods.declaration import Method, Presenters

METHOD = Method(
    section="interpretation",
    keys="settings.InterpretationKeys",
    functions=["readings.depletion"],
    results={"readings.Depletion": Presenters("plots.readings", paper="paper.write")},
    gives="depletion",
    values="depletion",
    figures="trajectory",
    tables="depletion",
)
