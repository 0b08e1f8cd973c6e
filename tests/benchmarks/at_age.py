"""The benchmark's rows for indices at length and age. As a script, it times one survey in a process of its own."""

import json
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from timing import FOLDER, show

from cpue_helpers import read_table, survey_index
from cpue_helpers.data.reading import registry

FISH_A_HAUL = 100


def seconds(work, repeats=3):
    """The least processor time of some runs."""
    found = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        found.append(time.process_time() - start)
    return min(found)


def write_survey(folder, n):
    """Twenty years with n measured fish, a row for each, of which one in fifty is aged."""
    rng, haul = np.random.default_rng(1), np.arange(n // FISH_A_HAUL)
    hauls = pd.DataFrame({"year": 2001 + haul % 20, "haul": haul, "stratum": haul // 20 % 10, "effort": 0.05})
    hauls.assign(catch=FISH_A_HAUL + rng.geometric(0.005, len(haul))).to_csv(folder / "hauls.csv", index=False)
    age = rng.geometric(0.3, n).clip(max=15)
    fish = hauls[["year", "haul"]].iloc[np.arange(n) // FISH_A_HAUL]
    length = 80 * (1 - np.exp(-0.25 * (age + 0.3))) * rng.lognormal(0, 0.08, n)
    fish = fish.assign(length=length.astype(int), sex=rng.integers(1, 3, n))
    fish.to_csv(folder / "lengths.csv", index=False)
    fish.assign(age=age)[::50].to_csv(folder / "ages.csv", index=False)


def perch():
    names = [f"goa_pop_{name}" for name in ("hauls", "lengths", "ages")]
    keys = {"columns": {"haul": "Haul.Join.ID", "catch": "Weight..kg.", "effort": "Effort..km2."}, "quiet": True}
    keys |= {"strata_columns": {"area": "Area (km2)"}, "strata_where": {"Survey": "GOA"}}
    ours = seconds(lambda: survey_index(names[0], "goa_strata", lengths=names[1], ages=names[2], **keys))
    what, files = "17 perch surveys at length and age, with 500 replicates", [registry.locate(name) for name in names]
    show(what, ours, "`read_table` of their three files", seconds(lambda: [read_table(file) for file in files]))
    show(
        "The same perch surveys",
        ours,
        "`pandas.read_csv` of them",
        seconds(lambda: [pd.read_csv(file) for file in files]),
    )


@cache
def _measured(n):
    """The seconds and gigabytes that n fish take."""
    subprocess.run([sys.executable, __file__, FOLDER, str(n)], check=True)
    return json.loads(subprocess.check_output([sys.executable, __file__, FOLDER]))


def million():
    ours, gigabytes = _measured(1_000_000)
    theirs = seconds(lambda: pd.read_csv(FOLDER / "lengths.csv"))
    show("1,000,000 measured fish", ours, "`pandas.read_csv` of them", theirs, f"Peak {gigabytes:.2f} GB")


def ten_million():
    theirs, (ours, gigabytes) = _measured(1_000_000)[0], _measured(10_000_000)
    show("10,000,000 measured fish", ours, "Itself at 1,000,000", theirs, f"Peak {gigabytes:.2f} GB")


if __name__ == "__main__" and sys.argv[2:]:
    write_survey(Path(sys.argv[1]), int(sys.argv[2]))
elif __name__ == "__main__":
    tables = {name: Path(sys.argv[1], f"{name}.csv") for name in ("hauls", "lengths", "ages")}
    strata, keys = pd.DataFrame({"stratum": range(10), "area": 1000}), {"units": {"catch": "fish"}, "quiet": True}
    taken = seconds(lambda: survey_index(tables.pop("hauls"), strata, **tables, **keys), 1)
    print(json.dumps([taken, int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9]))
