"""A bench of faults, for docs/validation.md: how often does a wrong index pass as right, and a right one not?

A silent miss is a run whose interval for the last year over the first excludes the truth, while nothing is flagged.
All data are simulated. Usage: python tests/validation/faults.py [SEEDS] [--field] [NAME ...]
Strong faults get a quarter of the seeds, and clean fisheries half.
With --field the stock also has patches, and the model a field for them, which might absorb a fault.
"""

import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402
from scipy.special import expit  # noqa: E402

import cpue_helpers as cpue  # noqa: E402
from cpue_helpers import simulate  # noqa: E402

YEARS, RECORDS, VESSELS, FIRST = 10, 200, 12, 2001
FAMILIES = ("gamma", "negative-binomial", "tweedie", "delta-lognormal")
WITH_ZEROS = FAMILIES[1:]


@dataclass
class Fishery:
    """Tows before their catch is drawn. A fault changes `log_mean`, the records, or what the analyst asks for."""

    seed: int
    family: str
    years: int = YEARS
    records: int = RECORDS
    terms: list = field(default_factory=lambda: ["factor(vessel)", "factor(area)"])
    options: dict = field(default_factory=dict)

    def __post_init__(self):
        self.rng = rng = np.random.default_rng([self.seed, 10])
        self.year = np.repeat(np.arange(self.years), self.records)
        self.n, self.time = len(self.year), self.year / (self.years - 1)
        self.late = self.year >= 0.6 * self.years
        self.stock = 0.5 ** np.linspace(0, 1, self.years) * rng.lognormal(0, 0.05, self.years)
        self.vessel, self.area = rng.integers(0, VESSELS, self.n), rng.integers(0, 4, self.n)
        self.power, self.density = rng.normal(0, 0.2, VESSELS), np.log([1.4, 1.1, 0.9, 0.7])
        self.effort = rng.lognormal(1, 0.4, self.n)
        self.extra, self.columns = np.zeros(self.n), {}
        self.sigma, self.found = np.full(self.n, 0.7), np.full(self.n, 0.7)
        self.truth, self.shares = None, 1.0  # `shares` is what each year's stock is beyond `stock`
        self.recorded = lambda frame: frame

    @property
    def abundance(self):
        return self.stock * self.shares

    def _catch(self):
        rng, n = self.rng, self.n
        mean = 4 * self.stock[self.year] * self.effort * np.exp(self.power[self.vessel] + self.density[self.area])
        mean *= np.exp(self.extra)
        if self.family == "poisson":
            return rng.poisson(mean / 3)
        if self.family == "negative-binomial":
            return rng.poisson(mean / 3 * rng.gamma(1.5, 1 / 1.5, n))
        if self.family == "tweedie":  # power 1.5, dispersion 4
            return rng.gamma(rng.poisson(np.sqrt(mean) / 2), 2 * np.sqrt(mean))
        noise = rng.gamma(2, 0.5, n) if "gamma" in self.family else rng.lognormal(-(self.sigma**2) / 2, self.sigma)
        return mean * noise * (rng.random(n) < self.found) / self.found if "delta" in self.family else mean * noise

    def frame(self):
        columns = {"year": FIRST + self.year, "vessel": self.vessel, "area": np.array([*"ABCD"])[self.area]}
        return self.recorded(
            pd.DataFrame(columns | self.columns | {"effort": self.effort, "catch": 1.0 * self._catch()})
        )

    def fit(self):
        return cpue.standardize(self.frame(), self.terms, self.family, **self.options)

    def shift_fleet(self, size):
        """Later years fish the poorer areas more."""
        odds = np.exp(size * np.outer(self.time - 0.5, np.arange(4)))
        self.area = (self.rng.random(self.n)[:, None] > (odds / odds.sum(axis=1, keepdims=True)).cumsum(axis=1)).sum(1)

    def renew_fleet(self, vessels):
        """Vessels enter in the order of their numbers, and each fishes for about half of the series."""
        era = (self.time + self.rng.uniform(-0.3, 0.3, self.n) + 0.3) / 1.6
        self.vessel, self.power = (era * vessels).astype(int), self.rng.normal(0, 0.2, vessels)

    def add_field(self):
        """Lasting and yearly patches, as sums of waves, which leave each year's total as it was."""
        rng, middles = self.rng, np.arange(2.5, 100, 5)
        places, cells = rng.uniform(0, 100, (self.n, 2)), np.array([(x, y) for x in middles for y in middles])
        waves = rng.normal(0, 1 / 30, (2, 40))
        lasting, yearly = rng.normal(0, 0.5, 80), rng.normal(0, 0.3, (self.years, 80))

        def pattern(points):
            return (lasting + yearly) @ np.hstack([np.sin(points @ waves), np.cos(points @ waves)]).T / np.sqrt(40)

        self.extra += (pattern(places) - np.log(np.exp(pattern(cells)).mean(axis=1))[:, None])[self.year, range(self.n)]
        self.columns |= {"x": 1000 + places[:, 0], "y": 1000 + places[:, 1]}
        self.terms = [*self.terms, "field(x, y, time=ar1)"]
        self.options |= {"grid": pd.DataFrame(1000 + cells, columns=["x", "y"]), "knots": 50, "mesh_check": False}


def effort_power(f, power):
    f.effort *= 2**f.time
    f.extra += (power - 1) * np.log(f.effort / 4)


def effort_unit(f, factor):
    f.recorded = lambda d: d.assign(effort=d["effort"] * np.where(f.late, factor, 1))


def catch_unit(f, factor):
    f.recorded = lambda d: d.assign(catch=d["catch"] * np.where(f.late, factor, 1))


def lognormal_spread(f, last):
    f.sigma = 0.7 + (last - 0.7) * f.time


def codes_as_numbers(f, gain):
    f.renew_fleet(30)
    f.power += np.linspace(0, gain, 30)
    f.columns["skipper"] = f.rng.permutation(30)[f.vessel] * 7 + 4000
    f.terms, f.recorded = ["skipper", "factor(area)"], lambda d: d.drop(columns="vessel")


def curve_as_slope(f, bend):
    depth = 200 + f.rng.normal(0, 30 + 40 * f.time).clip(-190)
    f.columns["depth"], f.terms = depth, [*f.terms, "depth"]
    f.extra -= bend * ((depth - 200) / 60) ** 2


def guessed_period(f, rise):
    day = (120 + 150 * f.rng.beta(0.6 + 2 * f.time, 2.6 - 2 * f.time)).round()
    f.columns["julian"], f.terms = day, [*f.terms, "cyclic(julian)"]
    f.extra += rise * (day - 195) / 150


def improving_fleet(f, gain):
    f.renew_fleet(150)
    f.power += np.linspace(0, gain, 150)
    f.terms = ["re(vessel)", "factor(area)"]


def missing_term(f, shift):
    f.shift_fleet(shift)
    f.terms = ["factor(vessel)"]


def correlated_vessels(f, sd):
    f.extra += f.rng.normal(0, sd, (f.years, len(f.power)))[f.year, f.vessel]


def correlated_patches(f, sd):
    x, y = f.rng.random((2, f.n))
    f.columns |= {"lon": x, "lat": y}
    f.extra += f.rng.normal(0, sd, (f.years, 3, 3))[f.year, (3 * x).astype(int), (3 * y).astype(int)]


def shifting_stock(f, drift):
    """The areas are equal, but the fleet keeps to the one that the stock leaves."""
    f.area = f.rng.choice(4, f.n, p=[0.55, 0.15, 0.15, 0.15])
    slopes = drift * np.array([-1, 0, 0.3, 0.7])
    f.extra += slopes[f.area] * f.time
    f.shares = np.exp(f.density + np.outer(np.linspace(0, 1, f.years), slopes)).sum(axis=1)


def abandoned_grounds(f, left):
    """The fleet leaves two areas when the stock there falls to a share `left`."""
    f.area = np.where(f.late, f.area % 2, f.area)
    late = np.exp(f.density) @ [1, 1, left, left] / np.exp(f.density).sum()
    f.shares = np.where(np.arange(f.years) >= 0.6 * f.years, late, 1)


def zeros_unrecorded(f, share):
    f.recorded = lambda d: d[f.late | (d["catch"] > 0) | (f.rng.random(f.n) > share)]


def blank_zeros(f, late_only):
    f.recorded = lambda d: d.assign(catch=d["catch"].mask((d["catch"] == 0) & (f.late | (not late_only))))
    f.found = 0.9 - 0.4 * f.time


def gaps_on_empty_tows(f, share):
    f.columns["depth"], f.terms = f.rng.uniform(50, 300, f.n), [*f.terms, "depth"]
    f.recorded = lambda d: d.assign(depth=d["depth"].mask((d["catch"] == 0) & (f.rng.random(f.n) < share * f.time)))


def missing_code(f, share):
    temp = f.rng.normal(7 + 2 * f.time, 1.5).round(1)
    f.extra += 0.15 * (temp - 8)
    f.columns["temp"], f.terms = np.where(f.rng.random(f.n) < share, -9, temp), [*f.terms, "temp"]


def slip(f, factor):
    def recorded(frame):
        frame.loc[frame.index[frame["catch"] > 0][-1], "catch"] *= factor
        return frame

    f.recorded = recorded


def overdispersion(f, sd):
    f.extra += f.rng.normal(0, sd, f.n)


def size_of_grid(f, share):
    depths = np.linspace(50, 300, 20)
    f.columns["depth"], f.terms = f.rng.uniform(50, 300, f.n), [*f.terms, "depth"]
    grid = pd.DataFrame([(FIRST + y, depth) for y in range(f.years) for depth in depths], columns=["year", "depth"])
    f.options["grid"] = grid[: -round(20 * share)]


def creep(f, rate):
    f.extra += rate * f.year


def hyperstability(f, beta):
    f.extra += (beta - 1) * np.log(f.stock[f.year])


# The fault, its mild and strong sizes, and the families.
FAULTS = [
    (effort_power, 0.85, 0.5, FAMILIES),
    (effort_unit, 1.3, 60, FAMILIES),
    (catch_unit, 2.2, 1000, ("gamma", "lognormal", "tweedie", "delta-lognormal")),
    (lognormal_spread, 0.85, 1.2, ("lognormal", "delta-lognormal")),
    (codes_as_numbers, 0.2, 0.8, FAMILIES),
    (curve_as_slope, 0.12, 0.5, FAMILIES),
    (guessed_period, 0.5, 2, FAMILIES),
    (improving_fleet, 0.4, 1.2, FAMILIES),
    (missing_term, 0.4, 2, FAMILIES),
    (correlated_vessels, 0.15, 0.4, FAMILIES),
    (correlated_patches, 0.15, 0.4, FAMILIES),
    (shifting_stock, 0.3, 1, FAMILIES),
    (abandoned_grounds, 0.7, 0.2, FAMILIES),
    (zeros_unrecorded, 0.5, 1, WITH_ZEROS),
    (blank_zeros, False, True, WITH_ZEROS),
    (gaps_on_empty_tows, 0.3, 0.9, WITH_ZEROS),
    (missing_code, 0.02, 0.15, FAMILIES),
    (slip, 30, 1000, FAMILIES),
    (overdispersion, 0.3, 0.7, ("poisson",)),
    (size_of_grid, 0.1, 0.5, FAMILIES),
]
OF_SPACE = [correlated_patches, shifting_stock, abandoned_grounds, size_of_grid]  # These have places of their own.
UNSEEN = [(creep, 0.015, 0.05, ("gamma",)), (hyperstability, 0.8, 0.4, ("gamma",))]


def steady(f):
    pass


def collapsing(f):
    """To about 4% of the start, most of it within three years."""
    f.stock *= 3 * (0.08 + 0.92 * expit(-1.5 * (np.arange(f.years) - 0.6 * f.years)))
    f.found = expit(1 + 0.5 * np.log(f.stock[f.year] / 2))


def lengthening_tows(f):
    f.effort *= 3**f.time


def rising_zeros(f):
    f.found = expit(2.5 - 3 * f.time)
    f.stock *= 0.4 ** np.linspace(0, 1, f.years)


def moving_fleet(f):
    f.shift_fleet(1.2)
    f.renew_fleet(20)


def no_terms(f):
    """Vessels and areas differ, but are dealt out at random, so that a model without them is still right."""
    f.terms = f.terms if f.family == "poisson" else []  # Poisson has no room for their scatter.


def erratic_stock(f):
    f.stock *= np.exp(np.cumsum(f.rng.normal(0, 0.2, f.years)))


def every_column(f):
    """The package's own simulated logbook, whose fleet moves and improves, and which has every column."""
    frame, truth = simulate.logbook(f.seed, f.n, f.family, years=f.years, vessels=24)
    f.recorded, f.truth = lambda _: frame.assign(year=frame["year"] - 1996 + FIRST), truth.iloc[-1] / truth.iloc[0]
    f.terms = ["factor(area)", "cyclic(month)", "s(depth)", "factor(vessel)"]


def smooths_and_gaps(f):
    depth, month = f.rng.lognormal(5 + 0.3 * f.time, 0.4).round(), f.rng.integers(1, 13, f.n)
    f.extra += 0.3 * np.cos(month * np.pi / 6) - 0.5 * np.log(depth / 170) ** 2
    f.columns |= {"depth": np.where(f.rng.random(f.n) < 0.08, np.nan, depth), "month": month}
    f.columns |= {"lon": f.rng.random(f.n), "lat": f.rng.random(f.n)}
    f.renew_fleet(40)
    f.terms = ["re(vessel)", "factor(area)", "s(depth)", "cyclic(month)"]


CLEAN = [steady, collapsing, lengthening_tows, rising_zeros, moving_fleet, erratic_stock, smooths_and_gaps]
CLEAN += [every_column, no_terms]
CLEAN_FAMILIES = ("lognormal", "gamma", "poisson", "negative-binomial", "tweedie", "delta-lognormal", "delta-gamma")
SHAPES = {"": {}, ", 6 years": {"years": 6}, ", 30 years of 50": {"years": 30, "records": 50}}


def fishery(seed, family, change=steady, *size, patches=False, **shape):
    made = Fishery(seed, family, **shape)
    change(made, *size)
    if patches:
        made.add_field()
    return made


def run(seed, family, change, *size, **shape):
    """Whether the interval misses the truth, and the names of the flags."""
    made = fishery(seed, family, change, *size, **shape)
    result = made.fit()
    _, lower, upper = result.ratio(FIRST + made.years - 1, FIRST)
    truth = made.truth or made.abundance[-1] / made.abundance[0]
    return not lower <= truth <= upper, [check.name for check in result.review if check.outcome == "flagged"]


def _runs(job):
    label, seeds, family, change, size, shape = job
    warnings.simplefilter("ignore", cpue.CpueWarning)
    start = 1000 * CLEAN_FAMILIES.index(family)
    found = [run(start + seed, family, change, *size, **shape) for seed in range(seeds)]
    return [(*label, family, missed, bool(flags), missed and not flags, flags) for missed, flags in found]


def _table(jobs):
    with ProcessPoolExecutor() as pool:
        rows = [row for rows in pool.map(_runs, jobs) for row in rows]
    return pd.DataFrame(rows, columns=["name", "size", "family", "missed", "flagged", "silent", "flags"])


def _summary(runs, worst):
    grouped = runs.groupby(["name", "size"], sort=False)
    table = 100 * grouped[["missed", "flagged", "silent"]].mean()
    by_family = runs.groupby(["name", "size", "family"], sort=False)[worst].mean()
    return table.assign(worst_family=100 * by_family.groupby(["name", "size"], sort=False).max()).round(1)


def main(seeds=100, names=(), patches=False):
    skipped = [*OF_SPACE, every_column, smooths_and_gaps] if patches else []
    faults = [
        (
            (change.__name__, str(size)),
            seeds // (1 if size is mild else 4),
            family,
            change,
            (size,),
            {"patches": patches},
        )
        for change, mild, strong, families in FAULTS + UNSEEN
        for size in (mild, strong)
        for family in families
        if (not names or change.__name__ in names or "faults" in names) and change not in skipped
    ]
    clean = [
        ((change.__name__ + label, ""), seeds // 2, family, change, (), shape | {"patches": patches})
        for change in CLEAN
        if change not in skipped
        for label, shape in SHAPES.items()
        for family in CLEAN_FAMILIES
        if (not names or change.__name__ in names or "clean" in names) and (change is steady or not shape)
    ]
    if faults:
        print(_summary(_table(faults), "silent").to_string(), flush=True)
    if clean:
        runs = _table(clean)
        print(_summary(runs, "flagged").to_string())
        print(runs.explode("flags").groupby(["name", "flags"]).size().to_string())


if __name__ == "__main__":
    words = [word for word in sys.argv[1:] if word != "--field"]
    main(int(words[0]) if words else 100, words[1:], "--field" in sys.argv)
