"""The keys of the ratio estimators."""

from cpue_helpers.core.settings import Texts
from cpue_helpers.methods.common.settings import OfRecords


class RatioKeys(OfRecords):
    NEEDS = ("catch", "effort")
    by: Texts = []
