"""As the notebooks of earlier releases import it."""

from cpue_helpers.methods.meta import analysis
from cpue_helpers.methods.meta.analysis import MetaAnalysis
from cpue_helpers.methods.meta.pooling import COLUMNS, confidence_region, random_effects

MetaAnalysis.with_joint = lambda self, joint: analysis.with_joint(self.priors, joint)  # type: ignore[attr-defined]
MetaAnalysis.against = lambda self, joint: [  # type: ignore[attr-defined]
    check.message for check in analysis.agreement(self.with_joint(joint)) if check.is_warning
]
