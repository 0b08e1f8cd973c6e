"""Whether two results rest on some of the same records, told from a sample of each that may be published.

The sample is of the records with a catch whose labels (their row numbers) hash lowest, so two samples of one table
pick the same rows. Each is written as its label's hash and four bits of its year and catch, which reveal neither.
"""

import numpy as np
import pandas as pd

SIZE = 1024
FEWEST, ALIKE = 4, 0.9  # Rows of different tables agree in their four bits by a chance of one in sixteen.
_AS_LETTERS = str.maketrans("0123456789abcdef", "bcdfghjklmnpqrst")  # so that it holds no number, and no name


def sample(records: pd.DataFrame) -> str:
    """Eight letters for each sampled record."""
    if not {"year", "catch"} <= set(records):
        return ""
    caught = pd.DataFrame(records)[["year", "catch"]].astype(float).query("catch > 0")
    labels = pd.util.hash_array(caught.index.to_numpy())
    chosen = np.argpartition(labels, SIZE)[:SIZE] if len(labels) > SIZE else np.arange(len(labels))
    values = pd.util.hash_pandas_object(caught.iloc[chosen]).to_numpy()
    entries = (f"{label % 2**28:07x}{value >> 60:x}" for label, value in zip(labels[chosen].tolist(), values.tolist()))
    return "".join(sorted(entries)).translate(_AS_LETTERS)


def is_shared(one: str, other: str) -> bool:
    """Whether the rows that two samples both have are the same records."""
    ours, theirs = ({each[i : i + 7]: each[i + 7] for i in range(0, len(each), 8)} for each in (one, other))
    alike = [ours[label] == theirs[label] for label in ours.keys() & theirs.keys()]
    return len(alike) >= FEWEST and bool(np.mean(alike) >= ALIKE)
