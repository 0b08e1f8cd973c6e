"""Does following a fix bring an index nearer to the truth? For docs/validation.md. All data are simulated.

A fix helps if the RMSE of the log index falls by over a fifth, and harms if it grows by over half and by over 0.05.
Usage: python tests/validation/advice.py [SEEDS] [--all] [NAME ...], where --all sets `refits: all`.
"""

import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parent.parent))

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402
from validation import faults  # noqa: E402

import cpue_helpers as cpue  # noqa: E402

OF_RECORDING = ("step in", "zeros missing", "blank catches", "code in")


def patchy(seed, fleet, years=10, tows=150, side=24):
    """An erratic stock in shifting patches on a slope, with its true abundance. The fleet says where tows fall."""
    rng = np.random.default_rng([seed, 30])
    x, y = (each.ravel() for each in np.meshgrid(np.arange(side), np.arange(side)))
    depth = (40 + 300 * (x / side) ** 1.5 + 15 * np.sin(y / 3)).round()

    def patches():
        waves = rng.normal(0, 1 / 4, (2, 30))
        return np.cos(np.column_stack([x, y]) @ waves + rng.uniform(0, 7, 30)).sum(axis=1) / np.sqrt(15)

    level, lasting, yearly = np.cumsum(rng.normal(-0.05, 0.45, years)), patches(), patches()
    rows, truth, port = [], [], np.hypot(x - side / 2, y)
    for year in range(years):
        yearly = 0.8 * yearly + 0.6 * patches()
        density = np.exp(2 + level[year] - level.mean() + lasting + 0.9 * yearly - ((depth - 170) / 110) ** 2)
        keep = np.quantile(port, 1 - 0.88 * year / (years - 1))
        chance = {"survey": density**0, "preferential": density**0.6, "contracting": 1.0 * (port <= keep)}[fleet]
        at = rng.choice(len(x), tows, p=chance / chance.sum())
        if fleet == "survey":
            catch = rng.negative_binomial(0.8, 0.8 / (0.8 + density[at] / 3))
        else:
            catch = rng.gamma(rng.poisson(2 * density[at] ** 0.6), density[at] ** 0.4 / 2)
        place = {"x": 10.0 * x[at] + 500, "y": 10.0 * y[at] + 500, "depth": depth[at]}
        rows.append(pd.DataFrame({"year": 2001 + year, **place, "effort": 1.0, "catch": catch}))
        truth.append(density.sum())
    return pd.concat(rows, ignore_index=True), np.array(truth)


def of_fleet(fleet):
    def make(seed):
        frame, truth = patchy(seed, fleet)
        return frame, {"terms": ["s(depth)"] if seed % 2 else [], "family": "tweedie"}, truth

    return make


def drifting_dates(seed):
    """A short survey starts ever earlier. Its days differ by their weather, and not by their date."""
    made = faults.Fishery(seed, "negative-binomial")
    day = 140 - made.year + made.rng.integers(0, 7, made.n)
    made.columns["day_of_survey"], made.extra = day, made.rng.normal(0, 0.25, (made.years, 150))[made.year, day]
    return made.frame(), {"terms": made.terms, "family": made.family}, made.stock


def spare_total(seed):
    """A spare column holds the catch with that of other species, or their value, or a nutrient in them."""
    made = faults.Fishery(seed, "delta-gamma")
    frame = made.frame()
    others = made.rng.gamma(3, frame["catch"].mean() * 3.0 ** made.rng.uniform(-2, 0.5), made.n)
    scale = [1, 7.5, made.rng.lognormal(2, 0.5, made.n)][seed % 3]
    return (
        frame.assign(spare=(frame["catch"] + others) * scale),
        {"terms": made.terms, "family": made.family},
        made.stock,
    )


def weights_of_areas(seed):
    made = faults.fishery(seed, "lognormal", faults.shifting_stock, 1)
    keys = {"terms": made.terms, "family": made.family, "area_weights": "area"}
    return made.frame(), keys, made.abundance


def overdispersed_counts(seed):
    """Effort and the vessels' power vary widely, so that a Poisson model leans on the largest catches."""
    made = faults.Fishery(seed, "negative-binomial")
    made.effort, made.power = made.rng.lognormal(2, 0.9, made.n), 3 * made.power
    return made.frame(), {"terms": made.terms, "family": "poisson"}, made.stock


def trip_limit(seed):
    made = faults.Fishery(seed, "gamma")
    frame = made.frame()
    limit = frame["catch"].quantile([0.6, 0.75, 0.9][seed % 3])
    return frame.assign(catch=frame["catch"].clip(upper=limit)), {"terms": made.terms, "family": "gamma"}, made.stock


def of_fault(change, sizes, families):
    def make(seed):
        made = faults.fishery(seed, families[seed // 2 % len(families)], change, sizes[seed % 2])
        return made.frame(), {"terms": made.terms, "family": made.family, **made.options}, made.abundance

    return make


FISHERIES = {fleet: of_fleet(fleet) for fleet in ("survey", "preferential", "contracting")}
FISHERIES |= {
    each.__name__: each for each in (drifting_dates, spare_total, weights_of_areas, overdispersed_counts, trip_limit)
}
SOUND = list(FISHERIES)  # Their records have no fault of recording.
FISHERIES |= {change.__name__: of_fault(change, sizes, families) for change, *sizes, families in faults.FAULTS}


def rmse(fit, truth):
    index = fit.index["index"].to_numpy()
    return float(np.log(index / truth, where=index > 0, out=np.zeros(len(index)))[index > 0].std())


def scored(name, seed, refits=True):
    """A row for each flag that proposes a fix, with the RMSE before and after any that is offered."""
    warnings.simplefilter("ignore", cpue.CpueWarning)
    frame, keys, truth = FISHERIES[name](seed)
    fit, rows = cpue.standardize(frame, **keys, refits=refits), []
    false = any(flag.name.startswith(OF_RECORDING) for flag in fit.flags) and name in SOUND
    run = {"fishery": name, "seed": seed, "before": rmse(fit, truth), "false": false}
    for flag in (flag for flag in fit.flags if flag.fixes):
        after = rmse(fit.update(**flag.fix, refits=False, mesh_check=False), truth) if flag.fix else np.nan
        rows.append(run | {"flag": flag.name, "after": after})
    return rows or [run | {"flag": "", "after": np.nan}]


def verdicts(rows):
    table = pd.DataFrame(rows)
    before, after = table["before"], table["after"]
    return table.assign(
        helps=after < 0.8 * before,
        harms=(after > 1.5 * before) & (after > before + 0.05),
        withheld=after.isna() & (table["flag"] != ""),
    )


def main(seeds, names, refits):
    jobs = [(name, seed, refits) for name in names or FISHERIES for seed in range(seeds)]
    with ProcessPoolExecutor(int(os.environ.get("WORKERS", 2))) as pool:
        table = verdicts([row for rows in pool.map(scored, *zip(*jobs)) for row in rows])
    offered = table.assign(before=table["before"].where(table["after"].notna()))
    grouped = offered[offered["flag"] != ""].groupby(["fishery", "flag"], sort=False)
    counts = grouped[["helps", "harms", "withheld"]].sum().assign(flags=grouped.size())
    print(counts.join(grouped[["before", "after"]].mean().round(3)).to_string())
    print("Harmed:", table[table["harms"]].round(2).to_dict("records"))
    print("False flags of recording:", table[table["false"]].groupby("fishery")["seed"].unique().to_dict())


if __name__ == "__main__":
    words = [word for word in sys.argv[1:] if word != "--all"]
    main(int(words[0]) if words else 24, words[1:], "all" if "--all" in sys.argv else True)
