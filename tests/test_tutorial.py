"""docs/tutorial.md runs as the book runs it, and what it says of its results is true."""

import pickle
import runpy
from types import SimpleNamespace

import nbformat
import numpy as np
import pandas as pd
import pytest
from support import ROOT, flagged, real, shown

pytestmark = pytest.mark.xdist_group("tutorial")
TEXT = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
KEEP = """
import pickle
kept = {name: globals()[name] for name in ("logbook", "tows", "nominal", "first", "fit", "models")}
kept |= {"compared": comparison.table, "findings": len(logbook.audit.query("outcome in ['flagged', 'noted']"))}
Path("kept.pickle").write_bytes(pickle.dumps(kept));
"""


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    """The page's variables, with its `notebook`, its `folder` and the `book`'s functions."""
    real("bc_trawl.rda")
    book, folder = runpy.run_path(ROOT / "book/build.py"), tmp_path_factory.mktemp("tutorial")
    notebook = book["as_notebook"](TEXT)
    notebook.cells.append(nbformat.v4.new_code_cell(KEEP))
    book["run_page"](notebook, folder).cells.pop()
    kept = pickle.loads((folder / "kept.pickle").read_bytes())
    return SimpleNamespace(**kept, notebook=notebook, folder=folder, book=book)


def says(*phrases):
    assert [phrase for phrase in phrases if phrase not in " ".join(TEXT.split())] == []


def test_what_it_says_of_the_records(ran):
    rows, tows = ran.logbook.frame, ran.tows.frame
    last = rows.query("year == 2007")
    says(
        f"{len(rows):,} tows by {rows['vessel'].nunique()} vessels",
        f"{rows['depth'].isna().sum()} tows have no depth",
        f"only {len(last)} tows, from {last['month'].nunique()} months",
        f"from {tows['year'].min():.0f} to {tows['year'].max():.0f}",
        f"{ran.nominal[2006] / ran.nominal[1996] - 1:.0%} higher in 2006",
        f"{(tows['catch'] == 0).mean():.0%} of its tows caught no perch",
    )
    assert ran.findings == 0 and ran.nominal.max() < 3.5
    caught = tows["catch"] > 0
    assert caught[tows["depth"].between(200, 400)].mean() > 0.7 and caught[tows["depth"] < 100].mean() < 0.03


def test_what_it_says_of_the_flags(ran):
    flag = ran.first.flags[0]
    assert (flag.name, flag.fix) == ("no term for depth", {"terms": ["factor(month)", "factor(vessel)", "s(depth)"]})
    change = (ran.fit.index["index"] / ran.first.index["index"] - 1).set_axis(ran.fit.index["year"])
    says(f"differ most in {change.abs().idxmax()}, which is {change.max():.0%} higher")
    curves = ran.fit.effects.query("term == 's(depth)'")
    assert list(curves.loc[curves.groupby("part")["effect"].idxmax(), "x"].between(200, 400)) == [True, True]

    effort, place = ran.fit.flags
    assert (effort.name, effort.fix["terms"][-1]) == ("catch not proportional to effort", "log(effort)")
    assert (place.name, place.fix) == ("trends differ by position", None) and "field" in place.message
    free = ran.models["free effort"].effects.query("term == 'log(effort)' and part == 'positive'")
    power = 1 + np.polyfit(np.log(free["x"]), np.log(free["effect"]), 1)[0]
    says(f"only about {2**power - 1:.0%} more")


def test_what_it_says_of_the_answer(ran):
    table = ran.compared.set_index("name")
    trends = [fit.trend.table.set_index("name")["value"] for fit in ran.models.values()]
    ratio, lower, upper = ran.fit.ratio(2006, to=1996)
    says(
        f"from {table['trend'].min():+.1%} to {table['trend'].max():+.1%} a year",
        f"by up to {table['largest_change'].abs().max():.0%}",
        "{trend:+.1%} a year, with a 95% confidence interval from {trend_lower:+.1%} to {trend_upper:+.1%}".format(
            **trends[0]
        ),
        f"only {ratio - 1:.0%} above 1996",
    )
    assert all(each["trend_lower"] < 0 < each["trend_upper"] for each in trends) and lower < 1 < upper
    assert 0.4 < (ratio - 1) / (ran.nominal[2006] / ran.nominal[1996] - 1) < 0.6
    assert table["aic_above_base"]["field"] < table["aic_above_base"].drop("field").min() - 100


def test_its_study_gives_the_models_that_it_explored_and_the_files_that_it_lists(ran):
    report = ran.folder / "perch-report"
    runs = pd.read_csv(report / "standardization/runs.csv")
    np.testing.assert_allclose(runs["index"], pd.concat([fit.index["index"] for fit in ran.models.values()]), 1e-4)
    rows = pd.read_csv(report / "exports/ss3_index.txt", sep=" ", comment="#", header=None).iloc[:-1]
    np.testing.assert_allclose(rows[[0, 3, 4]], ran.fit.index[["year", "index", "se_log_robust"]], 1e-6)
    assert set(rows[2]) == {2} and rows[1].between(1001, 1013).all()
    for name in ("index.html", "paper.html", "paper.docx", "standardization/index.csv"):
        assert f"| `{name}` |" in TEXT and (report / name).is_file()
    assert "trawl index for Pacific ocean perch" in shown(report / "paper.html")
    exported = (report / "exports/ss3_index.txt").read_text(encoding="utf-8")
    assert all(name in exported for name in flagged(ran.fit))


def test_the_book_shows_its_outputs(ran, tmp_path):
    ran.book["build"]({}, tmp_path, True, ran.notebook)
    page = (tmp_path / "docs/tutorial.html").read_text(encoding="utf-8")
    assert page.count('<img alt="The figure') == TEXT.count(".plot(") and "1996 100" in page
    assert str(ran.folder) not in page and "\x1b" not in page and "output stderr" not in page and "&lt;Axes" not in page
    front = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert 'href="docs/tutorial.html"' in front and 'href="docs/from-r.html"' in front
