"""Notebook 08: how far the stock has fallen."""

from cpue_helpers.methods.declaration import Method, Presenters

METHOD = Method(
    section="interpretation",
    keys="settings.InterpretationKeys",
    passed_by_name="prior",
    is_public=True,
    functions=["readings.depletion"],
    results={"readings.Depletion": Presenters("plots.readings", paper="paper.write")},
    gives="depletion",
    values="depletion",
    figures="trajectory",
    tables="depletion",
    headings={
        "p_below_half": "Probability that under half is left (%)",
    },
)
