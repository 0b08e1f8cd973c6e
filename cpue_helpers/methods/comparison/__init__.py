"""Several indices side by side. It has no section of its own in a study."""

from cpue_helpers.methods.declaration import Method, Presenters

METHOD = Method(
    functions=["comparison.compare"],
    results={"comparison.Comparison": Presenters("exhibits.overlay")},
    headings={
        "trends_differ": "Trend clearly differs",
        "ends": "Last over first shared year",
        "ends_change": "Change in that ratio from the base (%)",
        "aic_above_base": "AIC above the base",
    },
)
