"""Several indices side by side. It has no section of its own in a study."""

from cpue_helpers.methods.declaration import Method, Presenters

METHOD = Method(
    functions=["comparison.compare"],
    results={"comparison.Comparison": Presenters("exhibits.overlay")},
)
