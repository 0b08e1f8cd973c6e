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
    headings={
        "k": "Series",
        "mu": "Mean, μ",
        "se_mu": "SE of μ",
        "tau2": "Variance, τ²",
        "mu_lower": "Lower 95% limit of μ",
        "mu_upper": "Upper 95% limit of μ",
        "p_below_1": "Share below one (%)",
        "predictive_sd": "SD for a new series",
        "r_hat": "R-hat",
        "ess": "Effective draws",
    },
)
