"""Notebook 05: CPUE summed over species."""

from cpue_helpers.methods.declaration import Method, Presenters

METHOD = Method(
    section="aggregate_cpue",
    keys="settings.AggregateKeys",
    passed_by_name="species effort years",
    functions=["model.aggregate_cpue", "observed.species_cpue"],
    results={
        "model.AggregateBias": Presenters("plots.paths", paper="paper.write", grouping="exhibits.of_summary"),
        "observed.SpeciesCpue": Presenters("plots.observed", "exhibits.OF_OBSERVED", grouping="exhibits.ends"),
    },
    figures="observed paths",
    tables="change",
    headings={
        "r": "Growth rate, r",
        "K": "Unfished abundance, K",
        "q": "Catchability, q",
        "share_first": "Share of the early catch (%)",
        "share_last": "Share of the late catch (%)",
        "ratio_lower": "Lower 95%",
        "ratio_upper": "Upper 95%",
        "contribution": "Contribution to the sum's change",
    },
)
