"""The folders of a method's several results. A result's name is the user's text, and a folder's must suit Windows."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from cpue_helpers.core import labels

_LONGEST = 40  # characters of a name that a folder keeps


def endings(names: Sequence[str]) -> list[str]:
    """What follows `SECTION-` in each name's folder. Different names never share one, even where case is ignored."""
    plain = [re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFC", name))[:_LONGEST].strip("_") for name in names]
    uses = Counter(map(labels.key, plain))
    return [
        ending
        if ending == name or (ending and uses[labels.key(ending)] == 1)
        else f"{ending}_{hashlib.sha256(name.encode()).hexdigest()[:6]}"
        for name, ending in zip(names, plain)
    ]
