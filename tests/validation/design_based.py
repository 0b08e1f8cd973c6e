"""Coverage of the stock size index and of a survey's total, on simulated truth.

python tests/validation/design_based.py [stock_size] [two_gears] [survey]
"""

import sys

import numpy as np
import pandas as pd

import cpue_helpers as cpue
from cpue_helpers import simulate

FISHERIES = {
    "steady zones": {},
    "patchy poor zones": {"patchy": True},
    "all zones patchy": {"cv": 3},
    "patchy, all fished": {"patchy": True, "fished": 1},
    "five zones": {"zones": 5},
    "counts, falling to 2%": {"counts": True, "end": 0.02},
    "zones shift yearly": {"zone_sd": 0.4},
    "trips": {"trip_sd": 0.6},
    "vessels by year": {"vessel_year_sd": 0.4},
    "lasting vessels": {"vessel_sd": 0.4},
    "yearly catchability": {"year_sd": 0.3},
    "all at once": {"patchy": True, "trip_sd": 0.4, "vessel_year_sd": 0.3, "vessel_sd": 0.3, "year_sd": 0.2},
}


def fishery(
    seed,
    zones=24,
    years=12,
    fished=0.6,
    cv=0.7,
    patchy=False,
    counts=False,
    end=0.4,
    zone_sd=0,
    trip_sd=0,
    vessel_year_sd=0,
    vessel_sd=0,
    year_sd=0,
):
    """Simulated sets, the zones' areas, and each year's expected catch rate times area.

    Eight vessels make 48 trips of six sets a year. The first three years fish every zone, and the rest a share of them.
    """
    rng = np.random.default_rng([seed, 28])

    def effects(sd, *shape):
        return rng.lognormal(-(sd**2) / 2, sd, shape)

    area, density = rng.uniform(100, 900, zones), rng.lognormal(0, 1.2, zones)
    level = np.geomspace(1, end, years) * effects(year_sd, years)
    year, trip, _ = np.indices((years, 48, 6)).reshape(3, -1)
    order = rng.permuted(np.tile(np.arange(zones), (years, 1)), axis=1)
    n_open = np.where(year < 3, zones, max(round(fished * zones), 3))
    zone = order[year, rng.permutation(len(year)) % n_open]
    vessel, effort, skill = trip % 8, rng.uniform(0.5, 1.5, len(year)), effects(vessel_sd, 8)
    mean = effort * level[year] * density[zone] * effects(zone_sd, years, zones)[year, zone]
    mean *= effects(trip_sd, years, 48)[year, trip] * effects(vessel_year_sd, years, 8)[year, vessel]
    mean *= skill[vessel] / skill.mean()
    if patchy:  # The poorer half of the zones hold their fish in some years only.
        mean *= np.where(density < np.median(density), rng.gamma(0.3, 1 / 0.3, (years, zones)), 1)[year, zone]
    catch = mean * rng.gamma(cv**-2, cv**2, len(year))
    sets = pd.DataFrame({"year": 2001 + year, "zone": zone, "vessel": vessel, "trip": 48 * year + trip})
    sets = sets.assign(effort=effort, catch=rng.poisson(catch) if counts else catch)
    return sets, pd.DataFrame({"zone": range(zones), "area": area}), level * (area @ density)


def stock_size(seeds=100, fisheries=FISHERIES, **keys):
    """Percent coverage in standard and other years, and of the last year over the first; and that ratio's bias."""
    rows = []
    for name in fisheries:
        for seed in range(seeds):
            sets, areas, truth = fishery(seed, **FISHERIES[name])
            fit = cpue.stock_size_index(
                sets, areas, range(2001, 2004), bootstrap=100, seed=seed, refits=False, quiet=True, **keys
            )
            index, errors = fit.index, fit.covariance.to_numpy()
            hit = (index["lower"] <= truth) & (truth <= index["upper"])
            ratio = index["index"].iloc[-1] / index["index"].iloc[0] / (truth[-1] / truth[0])
            reach = 1.96 * np.sqrt(errors[0, 0] + errors[-1, -1] - 2 * errors[0, -1])
            ends = abs(np.log(ratio)) < reach if ratio > 0 else np.nan
            rows.append((name, hit.mean(), hit[:3].mean(), hit[3:].mean(), float(ends), ratio - 1))
    table = pd.DataFrame(rows, columns=["fishery", "all years", "standard", "other", "last over first", "its bias"])
    return 100 * table.groupby("fishery", sort=False).mean()


def two_gears(seeds=50):
    """A fleet that changes hooks: percent coverage in the last ten years, when nearly all use the new one."""
    rows = []
    for seed in range(seeds):
        sets, zones, truth = simulate.longline(seed)
        trials = {f"{n} pairs": simulate.paired_fishing(seed, n) for n in (10, 40)}
        powers = {name: cpue.fishing_power(trial, "J hook", quiet=True) for name, trial in trials.items()}
        powers["shared strata"] = cpue.fishing_power(sets, "J hook", ["year", "zone", "season"], quiet=True)
        for name, power in powers.items():
            converted = sets.assign(effort=power.effective_effort(sets)).drop(columns="gear")
            for way, (frame, given) in {"carried": (sets, power), "ignored": (converted, None)}.items():
                index = cpue.stock_size_index(frame, zones, power=given, bootstrap=100, seed=seed, quiet=True).index
                hit = (index["lower"] <= truth.to_numpy()) & (truth.to_numpy() <= index["upper"])
                rows.append((name, way, hit[-10:].mean()))
    return 100 * pd.DataFrame(rows, columns=["powers from", "error", "hit"]).pivot_table("hit", "powers from", "error")


CATCHES = {  # each with a mean of one
    "gamma, CV 1": lambda rng, n: rng.gamma(1, 1, n),
    "negative binomial, k 0.3": lambda rng, n: rng.poisson(2 * rng.gamma(0.3, 1 / 0.3, n)) / 2,
    "40% zeros, log SD 1": lambda rng, n: (rng.random(n) < 0.6) / 0.6 * rng.lognormal(-0.5, 1, n),
    "40% zeros, log SD 1.5": lambda rng, n: (rng.random(n) < 0.6) / 0.6 * rng.lognormal(-1.125, 1.5, n),
    "40% zeros, log SD 2": lambda rng, n: (rng.random(n) < 0.6) / 0.6 * rng.lognormal(-2, 2, n),
}
DESIGNS = [(4, 2), (6, 4), (20, 2), (20, 5), (6, 30)]  # strata, and hauls in each


def survey(seeds=40, catches=CATCHES, designs=DESIGNS, years=15):
    """Percent coverage by the kind of catches and the design. Catchability varies by 20% a year."""
    rows = []
    for name in catches:
        for strata, hauls in designs:
            for seed in range(seeds):
                rng = np.random.default_rng([seed, strata, hauls])
                year, stratum, _ = np.indices((years, strata, hauls)).reshape(3, -1)
                density, level = rng.lognormal(0, 1, strata), rng.lognormal(0, 0.2, years)
                catch = level[year] * density[stratum] * CATCHES[name](rng, len(year))
                tows = pd.DataFrame({"year": 2001 + year, "stratum": stratum, "catch": catch, "effort": 1.0})
                areas = pd.DataFrame({"stratum": range(strata), "area": 1000.0})
                index = cpue.survey_index(tows, areas, refits=False, quiet=True).index
                truth = 1000 * level * density.sum()
                rows.append(
                    (name, f"{strata} x {hauls}", ((index["lower"] <= truth) & (truth <= index["upper"])).mean())
                )
    table = pd.DataFrame(rows, columns=["catches", "design", "hit"])
    return 100 * table.pivot_table("hit", "catches", "design", sort=False)


if __name__ == "__main__":
    for study in (stock_size, two_gears, survey):
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(f"\n{study.__name__}\n{study().round(1).to_string()}", flush=True)
