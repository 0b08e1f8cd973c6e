"""Coverage and bias on simulated truth: the figures in docs/validation.md. The tests run short versions.

Usage: python tests/validation/simulations.py [NAME ...]
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd

import cpue_helpers as cpue
from cpue_helpers import simulate
from cpue_helpers.lessons import harley
from cpue_helpers.simulate import fishery, stock
from cpue_helpers.simulate.tuning import MEAN_BETA, SD_BETWEEN_AGES, SD_BETWEEN_FLEETS

FAMILIES = ["lognormal", "gamma", "poisson", "negative-binomial", "tweedie", "delta-lognormal", "delta-gamma"]
MODELS = {
    "factors": (["factor(month)", "factor(area)", "log(depth)", "factor(vessel)"], {"dome": False}),
    "smooths": (["cyclic(month)", "factor(area)", "s(depth)", "re(vessel)"], {"improvement": 0}),
    "year:area": (["year:area", "factor(month)", "log(depth)", "factor(vessel)"], {"dome": False, "area_trends": 0.3}),
}


def covered(table, truth):
    return (table["lower"].to_numpy() <= truth) & (truth <= table["upper"].to_numpy())


def index_coverage(family, model, seeds):
    terms, options = MODELS[model]
    # The true index holds depth the same in all areas, as it does the vessel, so depth is no density covariate here.
    keys = {"areas": stock.AREAS[["area", "size"]], "of_place": []} if model == "year:area" else {}
    hits = []
    for seed in range(seeds):
        frame, truth = simulate.logbook(seed, 4000, family, years=10, vessels=24, **options)
        index = cpue.standardize(frame, terms, family, refits=False, **keys).index
        hits.append(covered(index, (truth / np.exp(np.log(truth).mean())).to_numpy()))
    return np.mean(hits)


def standardization(seeds=200):
    return pd.DataFrame(
        {model: {family: 100 * index_coverage(family, model, seeds) for family in FAMILIES} for model in MODELS}
    )


def shifting_fishery(seed, family="gamma", terms="field(x, y, time=ar1)", **options):
    """One simulated fishery's errors, coverage and flags."""
    frame, grid, density = simulate.shifting_stock(seed, family=family, **options)
    result = cpue.standardize(frame, terms, family, grid=grid, seed=seed)
    truth = density.sum().to_numpy() / np.exp(np.log(density.sum()).mean())
    error, flags = np.log(result.index["index"].to_numpy() / truth), result.index["flag"]
    row = {"coverage": covered(result.index, truth).mean(), "rmse": np.mean(error**2), "ends": error[-1] - error[0]}
    row |= {"flagged": (flags != "").any(), "follows": flags.str.contains("follows").any()}
    row |= {"mesh": flags.str.contains("mesh").any(), "far": flags.str.contains("far from").any()}
    if (table := result.distribution) is not None:
        for name in "xy" if table["centre_x_lower"].notna().all() else "":
            limits = table[[f"centre_{name}_lower", f"centre_{name}_upper"]].set_axis(["lower", "upper"], axis=1)
            row[f"centre_{name}"] = covered(limits, (grid[name] @ density / density.sum()).to_numpy()).mean()
    return row


def _over_fisheries(cases, seeds):
    means = {
        name: pd.DataFrame([shifting_fishery(seed, **options) for seed in range(seeds)]).mean()
        for name, options in cases.items()
    }
    table = pd.DataFrame(means).T
    return 100 * table.assign(rmse=np.sqrt(table["rmse"]), ends=np.expm1(table["ends"]))


def fields(seeds=60):
    """A shifting stock and a moving fleet. `ends` is the error of the last year against the first."""
    cases = {family: {"family": family} for family in ("gamma", "tweedie", "delta-gamma")}
    return _over_fisheries(cases | {"gamma, s(x, y)": {"terms": "s(x, y)"}}, seeds)


def following(seeds=30):
    """Effort is proportional to a power of density: steady, or growing over the years."""
    powers = [(1, 1), (2, 2), (0, 1), (0, 2)]
    return _over_fisheries({f"{a} to {b}": {"following": (a, b), "movement": 0} for a, b in powers}, seeds)


def uneven_sea(seed, fault=None, family="gamma"):
    """Records, grid and true index of a sea whose depth changes within one triangle of the mesh."""
    frame, grid, density = simulate.shifting_stock(seed, 12_000, family, years=8, shift=0.0)
    rng, time = np.random.default_rng(seed), np.linspace(-1, 1, 8)
    frame, grid = (
        each.assign(depth=200 + 120 * np.sin(each["x"] / 6 + np.sin(each["y"] / 9))) for each in (frame, grid)
    )
    now, deep = time[frame["year"] - frame["year"].min()], (frame["depth"] - 200) / 120

    def effect(depth, time):
        return np.exp((depth - 200) / 120 * (0.6 * time if fault == "stock goes deeper" else 0.6))

    liking = np.exp({"fleet goes deeper": 0.7 * now, "stock goes deeper": -0.7}.get(fault, 0) * deep)
    frame["catch"] *= effect(frame["depth"], now)
    total = (density * effect(grid[["depth"]].to_numpy(), time)).sum().to_numpy()
    return frame[rng.random(len(frame)) < liking / 2.1], grid, total / np.exp(np.log(total).mean())


def below_the_mesh(seeds=30):
    """Faults of depth, which a field cannot stand in for."""
    cases = [
        (None, []),
        (None, ["s(depth)"]),
        ("fleet goes deeper", []),
        ("fleet goes deeper", ["s(depth)"]),
        ("stock goes deeper", ["s(depth)"]),
        ("stock goes deeper", ["s(depth, by=year)"]),
    ]
    rows = []
    for (fault, terms), seed in product(cases, range(seeds)):
        frame, grid, truth = uneven_sea(seed, fault)
        model = [*terms, "field(x, y, time=ar1)"]
        index = cpue.standardize(frame, model, "gamma", grid=grid, knots=80, mesh_check=False).index
        error, flags = np.log(index["index"].to_numpy() / truth), index["flag"]
        found = (error[-1] - error[0], covered(index, truth).mean(), flags.str.contains("depth").any(), flags.any())
        rows.append((str(fault), str(terms), *found))
    table = pd.DataFrame(rows, columns=["fault", "terms", "ends", "coverage", "flagged for depth", "flagged"])
    means = table.groupby(["fault", "terms"], sort=False).mean()
    return 100 * means.assign(ends=np.expm1(means["ends"]))


def correlated_years(seeds=200, sd=0.3):
    """Each vessel's catches in a year share a lognormal error."""
    rows = []
    for seed in range(seeds):
        frame, truth = simulate.logbook(seed, 4000, "gamma", years=10, vessels=24, dome=False)
        truth, group = (truth / np.exp(np.log(truth).mean())).to_numpy(), frame.groupby(["year", "vessel"]).ngroup()
        luck = np.random.default_rng(seed).standard_normal(group.max() + 1)[group]
        for size, extra in ((0, []), (sd, []), (sd, ["re(year:vessel)"])):
            lucky = frame.assign(catch=frame["catch"] * np.exp(size * luck))
            result = cpue.standardize(lucky, [*MODELS["factors"][0], *extra], "gamma")
            noted = any(check.name == "errors shared by vessel" and check.is_warning for check in result.review)
            rows.append((size, bool(extra), covered(result.index, truth).mean(), noted))
    table = pd.DataFrame(rows, columns=["sd", "re(year:vessel)", "coverage", "noted"])
    return 100 * table.groupby(["sd", "re(year:vessel)"]).mean()


def joint(seeds=200, shared_error=0.0):
    """Collections of 100 fleet series: 10 stocks, 2 fleets, 5 ages."""
    rows = []
    for seed in range(seeds):
        series, truth = simulate.tuning(seed, stocks=10, ages=5, years=(9, 16), shared_error=shared_error)
        fit = cpue.joint_model(series, seed=seed)
        two_stage = cpue.meta_analysis(cpue.structural_regression(series).estimates).priors.iloc[0]
        each = fit.betas.merge(truth.astype({"age": str}), on=["stock", "fleet", "age"], suffixes=("", "_true"))
        for name, row in (("joint", fit.prior.iloc[0]), ("two-stage ML", two_stage)):
            hit = row["mu_lower"] <= MEAN_BETA <= row["mu_upper"]
            single = covered(each, each["beta_true"].to_numpy()).mean() if name == "joint" else np.nan
            rows.append(
                (
                    name,
                    row["mu"] / MEAN_BETA - 1,
                    hit,
                    single,
                    row["k"] / 100,
                    fit.converged if name == "joint" else np.nan,
                )
            )
    table = pd.DataFrame(
        rows, columns=["method", "bias", "coverage", "coverage of each beta", "series used", "converged"]
    )
    grouped = table.set_index("method").astype(float).groupby("method")
    return 100 * grouped.mean().assign(**{"se of bias": grouped["bias"].sem()})


def joint_with_shared_errors(seeds=100):
    return joint(seeds, shared_error=0.3)


def depletion(seeds=500):
    """The example's fleet; then fleets whose beta and creep are drawn from the priors that the analysis uses."""
    rows, prior = [], {"mean": MEAN_BETA, "sd": float(np.hypot(SD_BETWEEN_FLEETS, SD_BETWEEN_AGES))}
    for seed in range(seeds):
        rng, truth = np.random.default_rng(seed), np.log(simulate.abundance(seed))
        left = np.exp(truth.iloc[-3:].mean() - truth.iloc[:3].mean())
        fleets = {
            "example": (fishery.LONGLINE_BETA, fishery.LONGLINE_CREEP),
            "drawn": (rng.normal(*prior.values()), rng.normal(1, 0.5)),
        }
        for name, (beta, creep) in fleets.items():
            sets, zones, _ = simulate.longline(seed, beta=beta, creep=creep, two_gears=False)
            index = cpue.stock_size_index(sets, zones, bootstrap=100, seed=seed)
            table = cpue.depletion(index.index, prior, covariance=index.covariance, creep=1, creep_sd=0.5).depletion
            rows += [(name, *row) for row in zip(table["reading"], covered(table, left), table["depletion"] / left - 1)]
    table = pd.DataFrame(rows, columns=["fleet", "reading", "coverage", "error"])
    return 100 * table.groupby(["fleet", "reading"]).agg({"coverage": "mean", "error": "median"})


def small_samples(samples=100_000):
    return pd.DataFrame([harley.experiment(1, samples, years) for years in (10, 16)])


if __name__ == "__main__":
    warnings.simplefilter("ignore", cpue.CpueWarning)
    studies = [
        standardization,
        fields,
        following,
        below_the_mesh,
        correlated_years,
        joint,
        joint_with_shared_errors,
        depletion,
        small_samples,
    ]
    for study in studies:
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(f"\n{study.__name__}\n{study().round(2).to_string()}", flush=True)
