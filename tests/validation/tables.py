"""The audit on simulated tables, for docs/validation.md: how often it flags clean ones, and how often it names a fault.

Usage: python tests/validation/tables.py [SEEDS [FAULT ...]]
"""

import sys

import numpy as np
import pandas as pd

import cpue_helpers as cpue

AREAS = pd.DataFrame({"stratum": list("ABCD"), "area": [1200, 800, 2000, 1500]})
FIRST, YEARS = 2011, 10
DENSITIES = np.array([700, 1100, 500, 900])
TRUE_TOTAL = DENSITIES @ AREAS["area"]


def hauls(seed, n=48):
    """Simulated hauls, `n` a year, with no fault. The seed decides which harmless repeats and patterns they have."""
    rng = np.random.default_rng(seed)
    year, station = np.divmod(np.arange(YEARS * n), n)
    rows, area = len(year), station % 4
    trip = year * 1000 + np.sort(rng.integers(0, n // 3, (YEARS, n)))[year, station]
    effort = [
        rng.uniform(1, 5, rows).round(2),
        rng.choice([1.0, 2, 2, 3, 4], rows),  # round
        rng.uniform(1, 5, trip.max() + 1).round(1)[trip],  # A trip's sets have the same number of hooks.
        rng.normal(3, 0.3, rows).round(3),
    ][seed % 4]
    depth = rng.integers(40, 200, rows)
    of_station = rng.normal(0, 0.5 * (seed % 3 == 0), n)[station]  # fixed stations
    stock = np.cumsum(rng.normal(-0.05, 0.12, YEARS))[year]
    mean = 8 * effort * np.exp(stock + np.array([0, 0.5, -0.5, 0.2])[area] + of_station - (depth - 120) / 150)
    catch = mean * rng.gamma(shape := rng.uniform(1, 3), 1 / shape, rows) * (rng.random(rows) > 0.15 * (seed % 2))
    catch = [catch.round(2), rng.poisson(catch).astype(float), (catch / 5).round() * 5][seed // 4 % 3]
    return pd.DataFrame(
        {
            "year": FIRST + year,
            "month": rng.integers(6, 9, rows),
            "stratum": AREAS["stratum"].to_numpy()[area],
            "site": station + 1,
            "voyage": trip,
            "vessel": np.array(["Skua", "Tern", "Gannet"])[trip % 3],
            "weather": rng.choice(["calm", "fresh", "rough"], rows),
            "recorder": np.where(year + rng.normal(0, 2, rows) > 5, "late", "early"),  # It drifts, to no effect.
            "depth": depth,
            "lon": rng.uniform(-9, -5, rows).round(3),
            "lat": rng.uniform(50, 54, rows).round(3),
            "subsampled": np.where(catch * rng.lognormal(0, 0.2, rows) > 30, "yes", "no"),
            "effort": effort,
            "catch": catch,
        }
    )


def _second_species(frame):
    return frame.assign(other=(frame["catch"].clip(upper=200) * (1 + frame["depth"] % 7) / 9).round(1))


METHODS = {
    "standardization": lambda frame, **keys: cpue.standardize(
        frame,
        ["factor(stratum)", "log(depth)", "lat"],
        "delta-gamma" if (frame["catch"] == 0).any() else "gamma",
        **keys,
    ),
    "ratios": lambda frame, **keys: cpue.ratio_estimators(frame, by="year", **keys),
    "aggregate": lambda frame, **keys: cpue.species_cpue(
        _second_species(frame).rename(columns={"catch": "cod"}), ["cod", "other"], **keys
    ),
    "stock size": lambda frame, **keys: cpue.stock_size_index(
        frame.rename(columns={"stratum": "zone"}), AREAS.rename(columns={"stratum": "zone"}), bootstrap=20, **keys
    ),
    "survey": lambda frame, **keys: cpue.survey_index(frame, AREAS, **keys),
}


def _lateness(frame):
    """From zero in the first year to one in the last."""
    return (frame["year"] - FIRST).to_numpy() / (YEARS - 1)


def _split(frame, times):
    """Each row so many times, with the number of its `part`, and of the row that it was as its `ticket`."""
    rows = frame.assign(ticket=np.arange(len(frame))).loc[frame.index.repeat(times)]
    return rows.assign(part=rows.groupby("ticket").cumcount()).reset_index(drop=True)


def catch_on_length_rows(frame, size, rng):
    rows = _split(frame, 1 + rng.poisson(size * (0.5 + _lateness(frame))))
    return rows.assign(length=20 + 5 * rows.pop("part"))


def effort_on_each_sale(frame, size, rng):
    rows = _split(frame, 1 + rng.poisson(size * (0.2 + _lateness(frame))))
    share = pd.Series(rng.gamma(3, size=len(rows)))
    share /= share.groupby(rows["ticket"]).transform("sum")
    return rows.assign(catch=(rows["catch"] * share).round(2), buyer=rows.pop("part").map("buyer {}".format))


def nets_as_stations(frame, size, rng):
    rows = _split(frame, size)
    return rows.assign(catch=(rows["catch"] * rng.gamma(12, 1 / 12, len(rows))).round(2))


def rows_twice(frame, size, rng):
    late = frame[frame["year"] >= FIRST + 5]
    return pd.concat([frame, late[rng.random(len(late)) < size]], ignore_index=True)


def year_copied(frame, size, rng):
    last, model = frame["year"] == frame["year"].max(), frame[frame["year"] == FIRST + 1]
    copied = rng.random(len(model)) < size
    return pd.concat(
        [frame[~last], frame[last][~copied], model[copied].assign(year=frame["year"].max())], ignore_index=True
    )


def subtotal(frame, size, rng):
    parts = frame[frame["weather"].isin(["calm", "fresh", "rough"][:size])]
    sums = parts.groupby(["year", "stratum"], as_index=False).agg(
        dict.fromkeys(frame.columns[3:], "first") | {"catch": "sum", "effort": "sum"}
    )
    return pd.concat([frame, sums.assign(weather="any", month=7)], ignore_index=True)


def already_a_rate(frame, size, rng):
    """The effort shrinks to 1 / size over the years."""
    effort = (frame["effort"] * rng.lognormal(0, 0.3, len(frame)) / size ** _lateness(frame)).round(2)
    return frame.assign(catch=(frame["catch"] / frame["effort"]).round(2), effort=effort)


def catch_in_two_units(frame, size, rng):
    return frame.assign(catch=frame["catch"] * np.where(frame["vessel"] == "Tern", size, 1))


def effort_in_two_units(frame, size, rng):
    return frame.assign(effort=frame["effort"] * np.where(frame["vessel"] == "Tern", size, 1))


def depth_in_two_units(frame, size, rng):
    return frame.assign(depth=(frame["depth"] * np.where(frame["year"] < FIRST + 3, size, 1)).round())


def catch_of_9999(frame, size, rng):
    return frame.assign(catch=frame["catch"].mask(frame.index.isin(rng.choice(len(frame), size)), 9999))


def effort_of_9999(frame, size, rng):
    return frame.assign(effort=frame["effort"].mask(frame.index.isin(rng.choice(len(frame), size)), 9999))


def tiny_effort(frame, size, rng):
    return frame.assign(effort=frame["effort"].mask(rng.random(len(frame)) < size * _lateness(frame), 0.01))


def past_midnight(frame, size, rng):
    night = rng.random(len(frame)) < size
    start = np.where(night, 23.5, rng.integers(5, 15, len(frame)))
    end = (start + frame["effort"]) % 24
    return frame.assign(start=start, end=end, effort=(end - start).round(3), catch=frame["catch"] * (1 + night))


def wrong_sign(frame, size, rng):
    return frame.assign(lat=frame["lat"].mask(frame.index.isin(rng.choice(len(frame), size)), -frame["lat"]))


def new_gear(frame, size, rng):
    is_new = rng.random(len(frame)) < 2 * _lateness(frame) - 0.5
    return frame.assign(rig=np.where(is_new, "new", "old"), catch=frame["catch"] * np.where(is_new, size, 1))


def failed_tows(frame, size, rng):
    failed = rng.random(len(frame)) < size * _lateness(frame)
    return frame.assign(mark=np.where(failed, "torn", None), catch=(frame["catch"] * np.where(failed, 0.2, 1)).round(2))


def across_new_year(frame, size, rng):
    days = pd.to_timedelta(rng.integers(-size // 2, size // 2, len(frame)), "D")
    return frame.drop(columns=["year", "month"]).assign(date=pd.to_datetime(frame["year"].astype(str)) + days)


def two_ships(seed, n=60):
    """Simulated hauls of a steady stock. Tern, which finds TRUE_TOTAL, replaces Skua, which catches half as much."""
    rng = np.random.default_rng(seed)
    year, at = np.divmod(np.arange(YEARS * n), n)
    is_new, effort = rng.random(len(year)) < (year - 2) / 5, rng.uniform(0.03, 0.05, len(year)).round(4)
    catch = effort * DENSITIES[at % 4] * np.where(is_new, 1, 0.5) * rng.gamma(1.5, 1 / 1.5, len(year))
    columns = {"year": FIRST + year, "stratum": AREAS["stratum"].to_numpy()[at % 4], "effort": effort}
    return pd.DataFrame(columns | {"vessel": np.where(is_new, "Tern", "Skua"), "catch": catch.round(2)})


def conversion(seeds):
    """How often the intervals of Skua's years alone hold the truth, with and without the factor's error."""
    held = []
    for seed in range(seeds):
        result = cpue.survey_index(two_ships(seed), AREAS, conversion={"by": "vessel"}, refits=False, quiet=True)
        exact = result.update(conversion={"factors": {"Skua": result.conversion.factors["factor"][0]}}, quiet=True)
        held.append(
            [
                each.index[:3].eval("lower < @TRUE_TOTAL < upper", local_dict=globals()).mean()
                for each in (result, exact)
            ]
        )
    print("coverage with and without the error of conversion:", np.mean(held, axis=0).round(3))


ALL = tuple(METHODS)
DESIGNS = ALL[1:]  # A standardization's own checks try each label as a term, and as a cluster.
# Each fault's flag, its sizes, and the methods in which the audit looks for it.
FAULTS = {
    catch_on_length_rows: ("catch repeated", (0.2, 1, 4), ALL),
    effort_on_each_sale: ("effort repeated", (0.2, 1, 3), ("standardization", "ratios", "stock size", "survey")),
    nets_as_stations: ("rows not independent", (2, 3, 5), ("stock size", "survey")),
    rows_twice: ("rows repeated", (0.1, 0.3, 1), ALL),
    year_copied: ("year copied", (0.3, 0.6, 1), ALL),
    subtotal: ("subtotal", (2, 3), ("standardization", "ratios", "stock size", "survey")),
    already_a_rate: ("catch is a rate", (1.2, 1.5, 2), ("stock size", "survey")),
    catch_in_two_units: ("two units in catch", (100, 1000), ("standardization", "ratios", "stock size", "survey")),
    effort_in_two_units: ("two units in effort", (10, 60), ALL),
    depth_in_two_units: ("two units in depth", (1 / 1.829, 3.281, 10), ("standardization",)),
    catch_of_9999: ("code in c", (1, 5), ALL),
    effort_of_9999: ("code in effort", (1, 5), ALL),
    tiny_effort: ("code in effort", (0.02, 0.3), ALL),
    past_midnight: ("negative effort", (0.03, 0.1, 0.3), ALL),
    wrong_sign: ("impossible positions", (1, 10, 100), ("standardization",)),
    new_gear: ("catchability changed", (1.3, 1.6, 2.5), DESIGNS),
    failed_tows: ("catchability changed", (0.15, 0.3, 0.5), DESIGNS),
    across_new_year: ("season cut by the new year", (40, 150), ALL),
}


def faulty(fault, size, seed):
    return fault(hauls(seed), size, np.random.default_rng(seed))


def findings(method, frame):
    """The outcome of each finding of the audit."""
    try:
        result = METHODS[method](frame, refits=False, quiet=True)
    except cpue.InputError as error:  # The reader itself refuses a 9999 that is far enough from the other values.
        if "may hold a code" not in str(error):
            raise
        return dict.fromkeys(["code in catch", "code in effort"], "flagged")
    return {check.name: check.outcome for check in result.call.audit if check.is_warning}


def main(seeds=12, *names):
    for method in METHODS if not names or "clean" in names else ():
        found = {
            seed: findings(method, hauls(seed, (24, 48, 120)[seed // 12 % 3]))
            for seed in range(1000, 1000 + 9 * int(seeds))
        }
        flagged = {seed: each for seed, each in found.items() if "flagged" in each.values()}
        print(
            f"clean, {method}: {len(flagged)} of {len(found)} flagged,",
            f"{sum(map(bool, found.values()))} with any finding",
            flagged or "",
            flush=True,
        )
    if not names or "conversion" in names:
        conversion(15 * int(seeds))
    for fault, (flag, sizes, methods) in FAULTS.items():
        for size in sizes if not names or fault.__name__ in names else ():
            cells = []
            for method in methods:
                found = [findings(method, faulty(fault, size, seed)) for seed in range(int(seeds))]
                own = [[outcome for name, outcome in each.items() if name.startswith(flag)] for each in found]
                cells.append(f"{method} {sum('flagged' in each for each in own)} ({sum(map(bool, own))})")
            print(f"| {fault.__name__} | {size:.3g} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
