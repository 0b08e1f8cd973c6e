"""Coverage of the intervals at age, on a simulated stock whose ages are sampled by length.

Usage: python tests/validation/ages.py [STOCKS]
"""

import sys

import pandas as pd

from cpue_helpers import simulate, standardize, structural_regression, survey_index

DESIGNS = {
    "48 hauls": ({}, True),
    "48 hauls, aged fish without their haul": ({}, False),
    "24 hauls": ({"hauls": 24}, True),
    "150 hauls, ages from a fifth": ({"hauls": 150, "aged": 0.2}, True),
}


def outcomes(seed, design, with_hauls=True):
    """A row for each year and age of one stock: its true share, and how the estimate did."""
    hauls, lengths, ages, strata, truth = simulate.aged_survey(seed, **design)
    ages = ages if with_hauls else ages.drop(columns="haul")
    keys = {"units": {"catch": "fish"}, "replicates": 200, "refits": False, "quiet": True}
    survey = survey_index(hauls, strata, lengths=lengths, ages=ages, **keys)
    table = truth.rename(columns={"total": "true"}).merge(survey.at_age, how="left").fillna({"total": 0})
    return table.assign(
        share=table["true"] / table.groupby("year")["true"].transform("sum"),
        covered=table["true"].between(table["lower"], table["upper"]),
        above=~(table["true"] <= table["upper"]),
        bias=table["total"] / table["true"] - 1,
        flagged=any(check.outcome == "flagged" for check in survey.composition.review),
    )


def beta(seed):
    """The fleet's beta at age 2, from the raw tables of a survey and a fleet."""
    survey, fleet = simulate.aged_survey(seed), simulate.aged_fleet(seed)
    keys = {"units": {"catch": "fish"}, "refits": False, "quiet": True}
    by_design = survey_index(survey.hauls, survey.strata, lengths=survey.lengths, ages=survey.ages, **keys)
    fit = standardize(fleet.hauls, ["vessel"], "tweedie", lengths=fleet.lengths, ages=fleet.ages, age=2, **keys)
    return structural_regression(pd.concat([by_design.series_at_age, fit.series_at_age]), quiet=True).estimates


if __name__ == "__main__":
    stocks = int(sys.argv[1]) if sys.argv[1:] else 40
    for name, design in DESIGNS.items():
        table = pd.concat(outcomes(seed, *design) for seed in range(stocks))
        by_share = table.groupby(pd.cut(table["share"], [0, 0.01, 0.05, 1]))
        print(f"\n{name}; stocks with a flag on their fish: {table['flagged'].mean():.0%}")
        print(by_share[["covered", "above", "bias"]].mean().mul(100).round(1).assign(n=by_share.size()))
    betas = pd.concat(map(beta, range(stocks)))
    covered = ((betas["beta"] - simulate.cohorts.BETA).abs() < 1.96 * betas["se_beta"]).mean()
    print(f"\nMean beta {betas['beta'].mean():.3f} (SE {betas['beta'].sem():.3f}); {covered:.0%} of intervals cover")
