"""Few records, blank and constant columns, and empty years never break a check."""

import re
from contextlib import suppress

import numpy as np
import pytest
from validation.faults import CLEAN_FAMILIES

from cpue_helpers import InputError, simulate, standardize


def awkward(seed):
    """Records, terms and a family."""
    rng = np.random.default_rng(seed)
    family, n = CLEAN_FAMILIES[seed % 7], int(rng.choice([12, 30, 80, 400]))
    frame = simulate.logbook(seed, n, family, years=int(rng.choice([2, 3, 8])), vessels=int(rng.choice([6, 30])))[0]
    frame["gear"] = rng.choice(["a", "b", None], n)
    for name in rng.choice(["catch", "effort", "depth", "lon", "vessel", "area", "month"], 3):
        frame[name] = (
            frame[name].mask(rng.random(n) < rng.choice([0.1, 0.5])) if rng.random() < 0.6 else frame[name].iloc[0]
        )
    if family not in ("gamma", "lognormal"):
        frame["catch"] *= (frame["year"] != rng.choice(frame["year"])) | (seed % 3 > 0)
    terms = rng.choice(
        ["depth", "re(vessel)", "area", "cyclic(depth)", "re(year:area)", "month", "gear"], seed % 4, False
    )
    return frame, list(terms), family


@pytest.mark.slow
def test_most_are_fitted_and_no_statistic_that_could_not_be_computed_is_shown():
    fitted = {}
    for seed in range(40):
        with suppress(InputError):
            fitted[seed] = standardize(*awkward(seed))
    assert len(fitted) >= 28 and {CLEAN_FAMILIES[seed % 7] for seed in fitted} == set(CLEAN_FAMILIES)
    for seed, result in fitted.items():
        for text in [result.finding, result.steps().finding, *result.checks["evidence"]]:
            assert text and not re.search(r"\b(nan|inf)\b", text), (seed, text)
