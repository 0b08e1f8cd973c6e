"""Haul numbers that start again with each cruise, trip or ship would add several hauls together."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import count
from cpue_helpers.core.fixes import Fix
from cpue_helpers.data.reading.columns import headers_of
from cpue_helpers.data.roles import traits_of

RESTART = Check("hauls added together", "Rows that share a year and haul belong to one haul.")
MANY = 0.2  # the share of the hauls that may repeat a species for no visible reason


def separating(haul: np.ndarray, kind: np.ndarray, others: pd.DataFrame) -> list[str]:
    """The labels that tell apart the rows which repeat a haul and `kind`, those with fewest levels first.

    A label of hauls takes most of each haul's rows with it. An amount, such as a second weight, has too many values.
    """
    rows = pd.DataFrame({"haul": haul, "kind": kind})
    repeats, found = rows.duplicated().sum(), {}
    for name, values in others.items():
        codes, levels = pd.factorize(values, use_na_sentinel=False)
        is_amount = values.dtype.kind == "f" and bool((values % 1).any()) and len(levels) > rows["haul"].nunique()
        if len(levels) > 1 and not is_amount and rows.assign(code=codes).duplicated().sum() <= 0.7 * repeats:
            split = rows.assign(code=codes)
            pieces, kinds = len(split[["haul", "code"]].drop_duplicates()), len(split.drop_duplicates())
            if kinds >= 1.2 * pieces or rows["kind"].nunique() == 1 or len(levels) < pieces / 4:
                found[str(name)] = len(levels)
    return sorted(found, key=found.__getitem__)


def review(
    haul: np.ndarray,
    kind: np.ndarray,
    others: pd.DataFrame,
    effort: pd.Series | None,
    columns: Mapping[str, Any],
    is_listed: bool,
) -> Check | None:
    """`haul` and `kind` number each row's haul and species. With a list of hauls, `others` are the columns it shares.

    Rows that repeat a species may be its sexes or sizes. They are if they share an effort that hauls seldom do.
    """
    repeated = np.unique(haul[pd.DataFrame({"haul": haul, "kind": kind}).duplicated().to_numpy()])
    if not len(repeated):
        return None
    parts = [
        name
        for name in others
        if {"part of a haul"}
        & set().union(*map(traits_of, [name, *(k for k in columns if name in headers_of(columns, k))]))
    ]
    if parts:
        kind = (
            others[parts]
            .assign(**{"(kind)": kind})
            .groupby([*parts, "(kind)"], dropna=False, observed=True)
            .ngroup()
            .to_numpy()
        )
        return review(haul, kind, others.drop(columns=parts), effort, columns, is_listed)
    if effort is not None and len(repeated) >= 5:
        efforts = effort.groupby(haul)
        by_chance = (efforts.first().value_counts(normalize=True) ** 2).sum()
        if by_chance < 0.5 and (efforts.nunique().loc[repeated] <= 1).all():
            return None
    evidence = f"{count(len(repeated), 'haul')} have a species in several rows, which were added together."
    if names := separating(haul, kind, others):
        whole = [names[0], *headers_of(columns, "haul")]
        remedy = (
            f"If haul numbers start again with each {names[0]}, set `columns: {{haul: [{', '.join(whole)}]}}`. If it "
            f"divides one haul's catch, say so with `columns: {{category: {names[0]}}}`."
        )
        check = Check(RESTART.name, RESTART.assumption, remedy, fixes=(Fix({"columns": {"haul": whole}}),))
        return check.flagged(f"{evidence} They differ in {names[0]}, so they may be different hauls.")
    if is_listed or len(repeated) <= MANY * len(np.unique(haul)):
        return None
    remedy = "If haul numbers start again, as on each cruise, add a column that tells them apart."
    return Check(RESTART.name, RESTART.assumption, remedy).flagged(f"{evidence} No column shows why.")
