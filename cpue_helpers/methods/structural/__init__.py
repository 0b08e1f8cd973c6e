"""Notebook 03: structural regression of CPUE on surveys."""

from cpue_helpers.methods.declaration import Method, Presenters

METHOD = Method(
    section="structural_regression",
    keys="settings.StructuralKeys",
    passed_by_name="stocks",
    functions=["regression.structural_regression"],
    results={"regression.StructuralFits": Presenters("plots.attenuation", paper="paper.write")},
    figures="attenuation",
    tables="fits",
    headings={
        "beta_plain": "Ordinary slope",
        "phi": "Variance of log abundance, φ",
    },
)
