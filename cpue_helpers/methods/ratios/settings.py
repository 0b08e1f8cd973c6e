"""The keys of the ratio estimators."""

from cpue_helpers.core.settings import Text, Texts
from cpue_helpers.methods.common.settings import OfRecords


class RatioKeys(OfRecords):
    NEEDS = ("catch", "effort")
    by: Texts = []
    cluster: Text | None = None
