"""Notebook 04: what many series say of beta, in two stages or in one joint model."""

from cpue_helpers.methods.declaration import Method, Presenters

METHOD = Method(
    section="meta_analysis",
    keys="settings.MetaKeys",
    passed_by_name="by",
    is_public=True,
    functions=["analysis.meta_analysis", "joint.joint_model"],
    results={
        "analysis.MetaAnalysis": Presenters("plots.forest", paper="paper.write"),
        "joint.JointFit": Presenters("plots.shrunken", "exhibits.OF_JOINT"),
    },
    figures="forest",
    tables="priors",
)
