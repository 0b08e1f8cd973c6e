"""Does a column mean one thing throughout? It may hold placeholders, impossible values, a second unit, or rates."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import count, listing, spans
from cpue_helpers.core.fixes import Fix, quoted
from cpue_helpers.core.tables import row_numbers
from cpue_helpers.core.words import significant
from cpue_helpers.data import geometry
from cpue_helpers.data.preparing.merging import groups_of

from .table import SYMPTOMS, AuditedTable, elasticity, setting

NEGATIVE = Check("negative effort", "Effort is never below zero.", explains=("rows lost",))
POSITIONS = Check(
    "impossible positions",
    "Every position is on the fishing grounds.",
    "Correct them, or leave them out with `where`.",
    explains=("stray positions", "range too short", "mesh too coarse", "far from the records"),
)
RAISED = Check(
    "catch is a rate",
    "The catch is what was caught, and is not yet divided by effort.",
    "If it is a rate, multiply it by the effort with `derive`. For a relative index, you can instead set "
    "`columns: {effort: null}`.",
    explains=("catch not proportional to effort", "shape of effort", "step in effort", "step in catch"),
)
FALSE_ZEROS = Check(
    "false zeros",
    "A catch of zero means that nothing was caught.",
    "If such a zero means unknown, use the other column as the catch, or replace the zeros with `derive`.",
    explains=("step in zeros", "step in catch"),
)
_CODE = re.compile(r"(9{2,}|8{3,})(\.9+|\.8+)?|0\.0*1|1e-\d+|1")
# Fathoms, feet, nautical miles, pounds and the like. Below LARGE_FACTOR, only these tell a unit from a real difference.
FACTORS = (1.829, 1.852, 2.205, 2.54, 3.281, 3.43, 6.0)
LARGE_FACTOR, OF_CATCH = 8, 30
DAYS = (24, 1440)  # in hours and in minutes
MOST_LEVELS = 1_000


def placeholders(table: AuditedTable) -> Iterator[Check]:
    """The highest catches, and the highest and lowest efforts, if they are far from all the others."""
    for name in [*table.catches, *filter(table.is_number, ["effort"])]:
        for sign in (1, -1) if name == "effort" else (1,):
            found = _apart(table, name, sign)
            if found and (found[2] or name == "effort" or "wild catches" not in table.scope.answered):
                yield _placeholder(table, name, *found)


def _apart(table: AuditedTable, name: str, sign: int) -> tuple[np.ndarray, float, bool] | None:
    """The rows with a few extreme values, their ratio to the next value, and whether they look like codes."""
    some = table.fished
    seen = np.unique(sign * (own := some.numbers(name))[own > 0])
    if len(seen) < 4 or len(some) < 10:
        return None
    values = table.numbers(name)
    at = np.flatnonzero(values >= seen[-4] if sign > 0 else values <= -seen[-4])
    ends = np.abs(np.unique(sign * values[at[table.usable[at] & (values[at] > 0)]])[::-1][:4])  # the most extreme first
    for n in (3, 2, 1):
        rows = table.usable & np.isin(values, ends[:n]) if (ends[n - 1] / ends[n]) ** sign > 1.5 else None
        if rows is None or rows.sum() > (table.usable & (values > 0)).sum() / 2:
            continue
        gap, are_codes = (ends[n - 1] / ends[n]) ** sign, all(_CODE.fullmatch(f"{end:.10g}") for end in ends[:n])
        is_nines = are_codes and sign > 0 and ends[n - 1] > 800
        is_code = is_nines or (gap > 3 and (are_codes or (n == 1 and rows.sum() >= 3)))
        if not (is_code or gap > 20):
            continue
        others = table.usable & ~rows
        # A real effort, however long or short, has a catch to match.
        rate = (
            table.catch[rows].sum() / table.effort[rows].sum() * table.effort[others].sum() / table.catch[others].sum()
        )
        if is_nines or name != "effort" or rate**-sign > max(2.5, gap**0.5):
            return rows, gap, is_code
    return None


def _placeholder(table: AuditedTable, name: str, rows: np.ndarray, gap: float, is_code: bool) -> Check:
    where = row_numbers(table.frame.index[rows], 4)
    if not is_code:
        check = Check(
            f"wild {'effort' if name == 'effort' else 'catch'}", f"Every value of {name} is as it was measured."
        )
        evidence = (
            f"{table.named(name)} differs from all its other values by a factor of {gap:,.0f} or more in {where}."
        )
        return table.judged(
            replace(
                check,
                remedy="Check those records against their source, and correct any that are wrong.",
                explains=SYMPTOMS,
            ),
            evidence,
            weight=~rows,
        )
    codes = [f"{code:.10g}" for code in np.unique(table.numbers(name)[rows])]
    evidence = (
        f"{table.named(name)} is exactly {listing(codes)} in {count(int(rows.sum()), 'record')}, far from all its "
        f"other values. It may be a placeholder or a code for a missing value ({where})."
    )
    elsewhere = [each for each in table.records.frame.select_dtypes("number") if each != name]
    if name in table.records.frame and table.records.frame[name].isin(np.array(codes, float)).any():
        keys = {"where": {table.key(name): {"not": codes}}}
        fixes: tuple[Fix, ...]
        remedy, fixes = f"If that means unknown, leave it out with {setting(keys)}.", (Fix(keys),)
        if not table.records.frame[elsewhere].isin(np.array(codes, float)).any(axis=None):
            remedy = f"If that means unknown, list it under `read: {{missing: [{listing(codes)}]}}`."
            fixes = (Fix(add={"read": {"missing": codes}}),)
    else:  # The method has computed or converted it.
        remedy, fixes = "If that means unknown, list the value in the file under `read: {missing: [...]}`.", ()
    check = Check(f"code in {name}", f"Every value of {name} is a measurement.", remedy, explains=SYMPTOMS)
    return table.judged(check.fixed_by(*fixes), evidence, weight=~rows)


def false_zeros(table: AuditedTable) -> Iterator[Check]:
    """Zeros in rows where a second measure of the same fish, such as their weight, shows an ordinary catch."""
    some = table.fished
    if len(table.catches) > 1 or min((some.catch == 0).sum(), (caught := some.catch > 0).sum()) < 10:
        return
    for name in [name for name in some.others if some.is_number(name) and some.levels(name) > 12]:
        other = some.numbers(name)
        if not (other[caught] > 0).mean() > 0.95 or (shown := other[~caught] > 0).sum() < 10:
            continue
        # It must follow the catch itself, and not only the effort. Catches that round to zero are the smallest.
        pairs = (pd.DataFrame({"other": other / per, "catch": some.catch / per})[caught] for per in (1, some.effort))
        is_same_fish = all(each.rank().corr().iloc[0, 1] > 0.85 for each in pairs)
        if is_same_fish and np.median(other[~caught][shown]) > np.nanquantile(other[caught], 0.25):
            rows = table.usable & (table.catch == 0) & (table.numbers(name) > 0)
            evidence = (
                f"{table.named(table.catches[0])} is zero in {count(int(rows.sum()), 'row')} where "
                f"{table.named(name)}, which otherwise follows it closely, shows a catch "
                f"({row_numbers(table.frame.index[rows], 4)})."
            )
            yield table.judged(FALSE_ZEROS, evidence, weight=~rows)
            return


def negative_effort(table: AuditedTable) -> Iterator[Check]:
    """Negative efforts, as when fishing passes midnight. One negative value throughout is a code, and is skipped."""
    rows = table.effort < 0
    if len(set(table.effort[rows])) < 2:
        return
    evidence = f"{table.named('effort')} is negative in {count(int(rows.sum()), 'row')}, which are left out."
    check, day = replace(NEGATIVE, remedy="Correct it, or compute it again with `derive`."), 0
    numbers = [name for name in table.others if table.is_number(name)]
    values = {name: table.numbers(name)[rows][:200] for name in numbers}
    for start, end in ((start, end) for start in numbers for end in numbers):
        if np.allclose(values[end] - values[start], table.effort[rows][:200], atol=0.02) and values[end].min() >= 0:
            latest = np.nanmax(table.numbers(start))
            day = 24 if 12 < latest <= 24 else 1440 if 720 < latest <= 1440 else 0
            evidence += f" It is {table.named(end)} minus {table.named(start)}."
            break
    usual, typical = np.median(table.effort[table.usable]), np.median(table.effort[rows])
    for length in (
        DAYS if not day else ()
    ):  # Without the times, a day must bring them nearer than a change of sign does.
        is_nearer = abs(np.log((typical + length) / usual)) < min(abs(np.log(-typical / usual)) / 2, np.log(4))
        day = length if is_nearer and table.effort[rows].min() > -length else day
    if day or table.effort[rows].min() > -24:
        evidence += " A duration can become negative when fishing passes midnight."
    if day:
        written = table.records.origin.recipe.derive.get("effort")
        effort = f"({written})" if written else quoted("effort")
        keys = {"derive": {"effort": f"case when {effort} < 0 then {effort} + {day} else {effort} end"}}
        check = replace(check, remedy=f"Add a day to the negative values, with {setting(keys)}.").fixed_by(Fix(keys))
    found = table.judged(check, evidence, effort=np.where(rows, table.effort + day if day else usual, table.effort))
    yield check.flagged(evidence) if found.outcome != "flagged" and rows.mean() > 0.05 else found


def positions(table: AuditedTable) -> Iterator[Check]:
    """Degrees beyond their range; and, far from the rest, zeros, wrong signs, swapped columns and single strays."""
    names = [table.roles.columns.get(role, "") for role in ("lon", "lat")]
    if not all(map(table.is_number, names)):
        return
    lon, lat = map(table.numbers, names)
    impossible = (np.abs(lon) > 360) | (np.abs(lat) > 90)
    sample = np.column_stack(list(map(table.sample.numbers, names)))
    sample = sample[(np.abs(sample[:, 0]) <= 360) & (np.abs(sample[:, 1]) <= 90) & sample.any(axis=1)]
    if len(sample) < 20 or impossible.mean() > 0.5:  # Then they are no degrees at all.
        return
    east = geometry.unwrapped(sample[:, 0])
    middle = np.array([np.median(east), np.median(sample[:, 1])])

    def distance(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        across = np.abs(lon - middle[0]) % 360
        return np.maximum(np.minimum(across, 360 - across), np.abs(lat - middle[1]))

    near = np.sort(distance(*sample.T))
    beyond = np.flatnonzero((near[1:] > 3 * near[:-1] + 1)[len(near) // 2 :])
    reach = near[len(near) // 2 + beyond[0]] if len(beyond) else near[-1]  # of the grounds, up to the first wide gap
    far = np.flatnonzero(~impossible & (distance(lon, lat) > 2 * reach + 1))
    x, y = lon[far], lat[far]
    causes = {
        "are zero": (x == 0) | (y == 0),
        "have the wrong sign": np.fmin(np.fmin(distance(-x, y), distance(x, -y)), distance(-x, -y)) <= 1.2 * reach,
        "are swapped": distance(y, x) <= 1.2 * reach,
        "lie far from all the others": np.full(len(far), len(far) <= max(0.01 * len(table), 2)),
    }
    said, wrong = [], impossible.copy()
    if impossible.any():
        said.append(f"are beyond the range of degrees in {row_numbers(table.frame.index[impossible], 4)}")
    for cause, is_of_cause in causes.items():
        if len(rows := far[is_of_cause & ~wrong[far]]):
            said.append(f"{cause} in {row_numbers(table.frame.index[rows], 4)}")
            wrong[rows] = True
    if (lon[~wrong] < 0).any() and (lon[~wrong] > 180).any():
        said.append("have longitudes both below zero and above 180, so two conventions seem to be mixed")
    if said:
        evidence = f"The positions in {' and '.join(map(table.named, names))} {'; and '.join(said)}."
        is_used = bool(set(names) & set(table.columns_in_use))
        yield POSITIONS.flagged(evidence) if is_used else POSITIONS.noted(f"{evidence} The estimates do not use them.")


def units(table: AuditedTable) -> Iterator[Check]:
    """A column in use whose values are a multiple of the usual ones in some years, ships or files."""
    some = table.fished
    names = [name for name in table.columns_in_use if some.is_number(name) and some.levels(name) > 5]
    skipped = ("year", "month", "quarter", "season", "vessel", "gear", "area", "haul", "trip", "lon", "lat", "x", "y")
    names = [name for name in names if table.roles.role_of(name) not in skipped]
    by_label = [name for name in table.others if not table.is_measured(name) and table.levels(name) <= MOST_LEVELS]
    by_label = [name for name in by_label if name != table.species and not table.roles.has(name, "place")]
    by_label = [
        name for name in by_label if not table.is_number(name) or table.roles.role_of(name) or table.levels(name) <= 20
    ]
    by_label.sort(key=lambda name: (table.levels(name), name != table.vessel, name))
    for name in names:
        is_amount = name in (*table.catches, "effort")
        groupings = [each for each in by_label if each != name and not (is_amount and each in table.apart)]
        single = [(each,) for each in (*groupings, *(["year"] if "year" in table.frame else []))]
        found = next(filter(None, (_second_unit(some, name, by) for by in single)), None)
        if is_amount and table.vessel and "year" in table.frame:  # One vessel may change its unit in some year.
            part = _second_unit(some, name, (table.vessel, "year"))
            is_clearer = part and part.factor > (2 * abs(found.factor) if found else 0)
            found = part if is_clearer else found
        if found:
            yield _unit_check(some, name, found)


class _SecondUnit(NamedTuple):
    """A column is `larger` by a `factor` in the rows of some levels of the columns `by`."""

    by: tuple[str, ...]
    larger: np.ndarray
    factor: float


def _second_unit(table: AuditedTable, name: str, by: tuple[str, ...]) -> _SecondUnit | None:
    """What is found if the levels of `by` fall into two sets, one with far larger values of a column."""
    values, is_catch = table.numbers(name), name in table.catches
    codes = groups_of(list(map(table.codes, by))) if by[1:] else table.codes(by[0])
    if (negative := _negative_levels(values, codes)) is not None:
        return _SecondUnit(by, negative, -1.0)
    rows = (values > 0) & (codes >= 0)
    logs, level = np.log((values / table.effort if is_catch else values)[rows]), codes[rows]
    n = np.bincount(level)
    if len(known := np.flatnonzero(n >= 5)) < 2 or n[known].sum() < 0.7 * n.sum():
        return None
    means = np.bincount(level, logs) / n
    order = known[np.argsort(means[known])]
    gaps = np.diff(means[order])
    least = OF_CATCH if is_catch else LARGE_FACTOR if name == "effort" else FACTORS[0] - 0.1
    if by[0] not in ("year", "file", table.vessel):  # Nets and grounds differ by small factors for good reasons.
        least = max(least, LARGE_FACTOR)
    if gaps.max() < 0.6 * np.log(least):
        return None
    is_high = means > means[order[gaps.argmax()]] + gaps.max() / 2
    high, deviations = is_high[level], means[known] - np.where(is_high, *_means(means[known], is_high[known]))[known]
    if gaps.max() < 4 * np.sqrt(deviations @ deviations / max(len(known) - 2, 1)):
        return None
    size = _contrast(logs, high, table.cells(rows, by_year=by != ("year",)))
    spreads = [np.std(logs[side] - means[level[side]]) for side in (high, ~high)]
    se = max(spreads) * np.sqrt(1 / high.sum() + 1 / (~high).sum())
    is_known = np.abs(np.log(FACTORS) - size).min() < 0.03 + 2 * min(se, 0.03)
    is_alike = max(spreads) < 1.5 * min(spreads) + 3 * se and min(spreads) > 0.01
    if size < max(np.log(least), 6 * se) or not (size > np.log(LARGE_FACTOR) or (is_known and is_alike)):
        return None
    larger = np.append(is_high, False)[np.minimum(codes, len(n))]
    smaller = ~larger & (codes >= 0)
    if is_catch:  # Fish that are so much scarcer are also caught less often.
        empty = [np.mean(values[side] == 0) for side in (larger, smaller)]
        is_real = empty[1] - empty[0] > 0.1 + 2 * np.sqrt(0.25 / larger.sum() + 0.25 / smaller.sum())
        is_real |= _contrast(np.log(values[rows]), high, np.zeros(len(high), int)) < size / 2  # It is the effort's.
    else:  # So much more effort also catches more.
        catches = [table.catch[side].mean() for side in (larger, smaller)]
        is_real = name == "effort" and not np.log(catches[0] / catches[1]) < size / 2
    return None if is_real else _SecondUnit(by, larger, float(np.exp(size)))


def _negative_levels(values: np.ndarray, level: np.ndarray) -> np.ndarray | None:
    """The rows of the levels in which a column has changed its sign, as a depth may, and is otherwise the same."""
    if not (values < 0).any():
        return None
    rows = (level >= 0) & (np.abs(values) > 0)
    share = (np.bincount(level[rows], values[rows] < 0) / np.bincount(level[rows]))[level[rows]]
    if not (((share < 0.02) | (share > 0.98)).all() and 10 <= (share > 0.5).sum() <= len(share) - 10):
        return None
    sizes = [np.quantile(np.abs(values[rows][side]), [0.25, 0.75]) for side in (share > 0.5, share < 0.5)]
    is_alike = np.allclose(sizes[0], sizes[1], rtol=0.5) and sizes[0][1] > sizes[0][0]
    return np.isin(level, level[rows][share > 0.5]) if is_alike else None


def _means(values: np.ndarray, is_high: np.ndarray) -> tuple[float, float]:
    return values[is_high].mean(), values[~is_high].mean()


def _contrast(values: np.ndarray, high: np.ndarray, cell: np.ndarray) -> float:
    """How much higher some rows are than the others in the same cell; or overall, if few share one."""
    centred = high - (np.bincount(cell, high) / np.bincount(cell))[cell]
    if centred @ centred < 0.2 * len(high) * high.var():
        centred = high - high.mean()
    return float(centred @ values / (centred @ centred))


def _unit_check(table: AuditedTable, name: str, found: _SecondUnit) -> Check:
    (by, *within), larger, factor = found
    fewer = larger if larger.mean() < 0.5 else ~larger
    size = f"about {significant(factor, 2)} times {'larger' if fewer is larger else 'smaller'}"
    size = size if factor > 0 else "of the opposite sign"
    when = f" in {spans(table.label('year', fewer))}" if within else ""
    levels = table.label(by, fewer)
    said = [
        Quote(
            f"{table.named(name)} is {size} for some values of {table.named(by)}{when} than for the rest. "
            "They may be in another unit."
        ),
        Quote(f"They are {spans(levels) if by == 'year' else listing(levels)}.", () if by == "year" else (by,)),
    ]
    condition = " and ".join(f"{table.key(each)} = ..." for each in found.by)
    remedy = f"Convert it, as in `derive: {{{table.key(name)}: case when {condition} then ... end}}`."
    vaguer = (*SYMPTOMS, f"no term for {by}", f"shape of {name}", "units in doubt", "wild catch", "wild effort")
    check = Check(f"two units in {name}", f"{name} is in one unit throughout.", remedy, explains=vaguer)
    if by == "year" and name in ("catch", "effort"):  # A method that finds this step also sizes it.
        return replace(check, name=f"step in {name}", explains=()).flagged(said)
    return check.flagged(said)


def raised_catch(table: AuditedTable) -> Iterator[Check]:
    """A catch that does not grow with effort, as a rate would not.

    Fishers may also stop when they have enough. So a method that tests the power of effort itself hears of it only if
    the table shows the raising: by the catch's unit or header, or by whole fish behind it.
    """
    some = table.fished
    if (some.effort == 1).all() or len(some) < 20 or not some.catch.any():
        return
    power, se = elasticity(some.catch, some.effort, some.cells(also=[table.vessel]))
    if se > 0.5:  # Effort hardly varies within a year.
        power, se = np.nan, np.inf
    sign = _sign_of_raising(some)
    is_flat = abs(power) < 0.05 + 2.5 * se and power < 0.4 and power + 3.5 * se < 1
    if not ((sign and not power - 2 * se > 0.4) or (is_flat and "power of effort" not in table.scope.answered)):
        return
    name, effort = table.named("catch" if "catch" in table.frame else table.catches[0]), table.named("effort")
    evidence = f"{name} may be a rate already, and would then be divided by effort twice. {sign}".strip()
    if se < 0.5:
        evidence += f" It grows as {effort} to the power {power:.2f} (standard error {se:.2f}), where 1 is expected."
    if sign:
        yield RAISED.flagged(evidence)
    else:
        of_year = pd.Series(some.effort).groupby(some.years[some.year]).mean().reindex(table.years).to_numpy()
        yield table.judged(RAISED, evidence, effort=table.effort * np.nanmean(of_year) / of_year[table.year])


def _sign_of_raising(table: AuditedTable) -> str:
    """What shows that the catch was divided by an effort, apart from how it grows with that."""
    if table.catches == ["catch"]:
        unit = table.records.units.get("catch", "")
        if "/" in unit or " per " in unit or table.roles.has("catch", "rate"):
            return "Its header or unit says so."
    caught = table.catch > 0
    if caught.sum() < 20 or np.mean(table.catch[caught] % 1 > 0) < 0.3:
        return ""
    for name in ["effort", *filter(table.is_number, table.others)]:
        for per in (1, 60, 30, 100, 1000) if table.roles.has(name, "effort", "fishing") else ():
            fish = (table.catch * table.numbers(name) / per)[caught]
            if np.mean((np.abs(fish - fish.round()) < 0.03) & (fish > 0.5)) > 0.95 and table.levels(name) > 5:
                divisor = f" and divided by {per}" if per > 1 else ""
                return f"Multiplied by {table.named(name)}{divisor}, it is always a whole number of fish."
    return ""
