"""Several indices side by side. It has no section of its own in a study."""

from cpue_helpers.methods.declaration import Method, Presenters

METHOD = Method(
    functions=["comparison.compare"],
    results={"comparison.Comparison": Presenters("exhibits.overlay")},
    headings={
        "trends_differ": "Differs beyond the errors",
        "ends": "Last over first shared year",
        "ends_change": "That, against the base (%)",
        "aic_above_base": "AIC above the base",
    },
)
