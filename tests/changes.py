"""How the tables of a release differ from today's, other than on purpose."""

from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

# Changed on purpose since the last release, each with its line in CHANGELOG.md. Empty it at each release.
# A table is "section/name". It gives its columns; or its rows, if it is one of checks or of names and values; and
# "rows" if their number differs. A * stands for any text, here and in the table's name.
CHANGED = {
    # Robust errors
    "standardization/*": ["se_log_robust"],
    "standardization/checks": ["changing spread", "errors shared by *"],
    "standardization/runs*": ["flag", "lower", "upper"],
    # Effects take Student's t, as the index does
    "standardization/effects": ["lower", "upper"],
    # Only those limits of the distribution that cover are given
    "standardization/distribution": ["*_lower", "*_upper"],
    # A trend's limits allow for autocorrelation
    "*/trend": ["trend_lower", "trend_upper", "recent_lower", "recent_upper"],
    # JABBA's columns have a mean of one, and an index is timed by its records
    "*exports/*jabba_cpue": ["*"],
    "*exports/*spict": ["timeI"],
    # Clusters and skew in ratios
    "ratio_estimators/estimates": ["estimate", "se", "lower", "upper"],
    "ratio_estimators/ancova": ["adjusted_catch", "se", "lower", "upper"],
    "ratio_estimators/checks": ["ancova_slope", "p_*", "se_*"],
    "ratio_estimators/review": ["errors shared"],
    # The stock size index is weighted by the strata's shares
    "stock_size_index/index": ["index", "variance", "cv", "se_log", "lower", "upper"],
    "stock_size_index/assumptions": ["honma"],
    "stock_size_index/checks": ["marginal strata dominate"],
    "stock_size_index/covariance": ["19*", "20*"],
    "stock_size_index/exports/*": ["index", "obsI", "stdevfacI"],
    "stock_size_index/trend": ["trend", "recent", "sampling_cv", "smooth_cv"],
    "indices": ["index", "se_log", "lower", "upper"],
    # It is only noted where the joint model gives the prior
    "meta_analysis/checks": ["precise estimates differ"],
    # A share that would give away the catch of under three vessels is blank
    "*/preparation*": ["catch_share"],
    # A survey's limits allow for skew
    "survey_index/index": ["lower", "upper"],
    # The depletion takes that index, and allows for yearly changes of catchability
    "interpretation/depletion": ["depletion", "lower", "upper", "p_below_half"],
    "interpretation/survey_comparison": ["depletion", "lower", "upper", "p_below_half"],
    "interpretation/trajectory": ["proportional", "corrected", "survey", "lower", "upper"],
    "interpretation/survey_beta": ["beta", "se_beta", "beta_plain", "phi"],
}
# The same for public names. Records are a DataFrame, and test_records_in_pandas.py holds their documented attributes.
CHANGED_NAMES = ["*Records*", "*read_tuning(*roles*", "*depletion(*extra_cv*"]
SENTENCES = {"evidence", "remedy", "note", "assumption", "step"}  # Wording is no promise.


def _differs(old, new):
    """Whether each cell does."""
    if old.name == "flag":  # A row that was flagged may gain flags.
        was, now = (
            [set(filter(None, cell.split("; "))) for cell in each.astype("str").fillna("")] for each in (old, new)
        )
        return np.array([not before <= after or bool(after and not any(was)) for before, after in zip(was, now)], bool)
    was, now = (pd.to_numeric(each, errors="coerce").to_numpy(float) for each in (old, new))
    is_word = np.isnan(was) & old.notna().to_numpy()
    return np.where(is_word, old.to_numpy(object) != new.to_numpy(object), ~np.isclose(now, was, 1e-4, 1e-7, True))


def _changes(old, new):
    """The columns, or the named rows, whose values differ. There may be further columns, and further named rows."""
    key = next((name for name in ("check", "name") if name in old), None)
    keys = [key] if key else [name for name in ("group", "parameter", "method") if name in old and "parameter" in old]
    if keys:
        old, new = (each.assign(_nth=each.groupby(keys, dropna=False).cumcount()) for each in (old, new))
        new = old[[*keys, "_nth"]].merge(new, how="left")
    if len(old) != len(new):
        return {"rows"}
    differing = pd.DataFrame({column: _differs(old[column], new[column]) for column in set(old) - SENTENCES})
    if key == "check" or (key and "value" in old):
        return set(old[key][differing.any(axis=1)])
    return set(differing.columns[differing.any()])


def lost(then, now):
    """The tables and columns of one folder that another lacks. No change may lose one."""
    found = []
    for name in (path.relative_to(then) for path in sorted(then.rglob("*.csv"))):
        if not (now / name).exists():
            found.append(name.as_posix())
            continue
        old, new = (pd.read_csv(folder / name, nrows=0) for folder in (then, now))
        found += [f"{name.as_posix()}: {column}" for column in old if column not in new]
    return found


def unannounced(then, now, announced=CHANGED):
    """What differs between two folders' tables and is not announced, in the form of `CHANGED`."""
    found = {}
    for name in (path.relative_to(then) for path in sorted(then.rglob("*.csv"))):
        if not (now / name).exists():
            continue
        table = name.as_posix().removeprefix("output/").partition(".")[0]
        old, new = (pd.read_csv(folder / name) for folder in (then, now))
        allowed = [each for pattern, listed in announced.items() if fnmatchcase(table, pattern) for each in listed]
        for change in _changes(old[[column for column in old if column in new]], new):
            if not any(change == each or fnmatchcase(change, each) for each in allowed):
                found[table] = sorted({*found.get(table, ()), change})
    return found


def assert_same_tables(then, now):
    """Fail with every difference at once. Returns the number of tables."""
    lines = [f"Lost: {name}" for name in lost(then, now)]
    lines += [f'    "{table}": {changes},' for table, changes in unannounced(then, now).items()]
    assert not lines, "\n".join(["If these changed on purpose, add them to CHANGED in tests/changes.py:", *lines])
    return len(list(then.rglob("*.csv")))
