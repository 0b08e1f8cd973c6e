"""The comparison with the last release can fail, and only what is announced is let through."""

import pandas as pd
from changes import lost, unannounced

INDEX = pd.DataFrame({"year": [1, 2], "index": [1.0, 2.0], "upper": [2.0, None], "flag": ["a", None], "n": 5})
CHECKS = pd.DataFrame({"check": ["a", "b"], "outcome": "passed", "evidence": "Words."})


def test_every_difference_is_listed_unless_it_is_announced(tmp_path):
    then, now = tmp_path / "then", tmp_path / "now"
    tables = {
        "same": (INDEX, INDEX.assign(index=INDEX["index"] * 1.00001, more=1, flag=["a; b", "b"])),
        "index": (INDEX, INDEX.assign(index=[1, 2.01], upper=2.0, flag="b").drop(columns="n")),
        "short": (INDEX, INDEX[:1]),
        "checks": (CHECKS, pd.DataFrame({"check": ["c", "b", "a"], "outcome": ["x", "x", "passed"], "evidence": "."})),
        "gone": (INDEX,),
    }
    for name, pair in tables.items():
        for folder, table in zip((then, now), pair):
            (folder / "s").mkdir(parents=True, exist_ok=True)
            table.to_csv(folder / f"s/{name}.csv", index=False)
    assert lost(then, now) == ["s/gone.csv", "s/index.csv: n"]
    assert unannounced(then, now, {}) == {"s/checks": ["b"], "s/index": ["flag", "index", "upper"], "s/short": ["rows"]}
    assert unannounced(then, now, {"*/index": ["upper", "flag"], "s/short": ["*"], "s/checks": ["b"]}) == {
        "s/index": ["index"]
    }
