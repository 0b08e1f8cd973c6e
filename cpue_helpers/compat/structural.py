"""As the notebooks of earlier releases import it."""

import pandas as pd


def rejections(estimates: pd.DataFrame) -> pd.DataFrame:
    """How many fleets and ages met each outcome."""
    outcome = estimates["reason"].str.partition(":")[0].replace("", "accepted")
    return outcome.value_counts().rename_axis("outcome").reset_index(name="series")
