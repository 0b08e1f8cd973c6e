"""The book, read from its files in a browser that has no network."""

import re
import runpy
from html import unescape
from urllib.parse import unquote

import nbformat
import pytest
from support import ROOT

from cpue_helpers.core.resources import lab_paths

pytestmark = pytest.mark.xdist_group("example")
LAB = "labs/02_ratio_estimators.html"
SECRETS = ["Model answer", "stats.t.ppf(0.975, len(mine) - 1)", "is right."]


@pytest.fixture(scope="module")
def book():
    return runpy.run_path(ROOT / "book/build.py")


@pytest.fixture(scope="module")
def sites(book, example_report, tmp_path_factory):
    """From the labs as the example's report ran them."""
    folder = tmp_path_factory.mktemp("book")
    labs = {path.name: nbformat.read(example_report.parent / path.name, 4) for path in lab_paths()}
    for name in ("folded", "none"):
        book["build"](labs, folder / name, name == "folded")
    return folder


def test_the_book_runs_a_lab_itself(book):
    ((name, lab),) = book["run_labs"](lab_paths()[:1]).items()
    assert name == "00_introduction.ipynb" and "Correct." in str([cell.get("outputs") for cell in lab.cells])


def test_every_link_leads_somewhere(sites):
    pages = {path: path.read_text(encoding="utf-8") for path in (sites / "folded").rglob("*.html")}
    assert len(pages) > len(lab_paths()) + 15
    for path, page in pages.items():
        assert not re.findall(r'(?:src=|<link[^>]*href=)"(?:https?:)?//', page), path
        for link in set(re.findall(r'\b(?:href|src)="(?!https?:|data:)([^"]+)"', page)):
            name, _, anchor = unquote(unescape(link)).partition("#")
            target = (path.parent / name.partition("?")[0]).resolve() if name else path
            assert target.is_file() and (not anchor or f'id="{anchor}"' in pages[target]), (path.name, link)


def test_a_lab_shows_its_equations_outputs_and_explorer(sites, tab):
    faults = []
    tab.on("request", lambda request: request.url.startswith("http") and faults.append(request.url))
    tab.on("pageerror", faults.append)
    for path in lab_paths():
        tab.goto((sites / f"folded/labs/{path.stem}.html").as_uri())
        assert (
            tab.locator(".typeset svg").first.bounding_box()["width"] > 3 and not tab.locator(".typeset code").count()
        )
        assert tab.locator("#explore img").first.evaluate("image => image.naturalWidth") > 300
        assert "$" not in tab.locator("article").inner_text()
    assert faults == []


def test_solutions_are_folded_or_left_out(sites, tab):
    tab.goto((sites / "folded" / LAB).as_uri())
    assert not any(secret in tab.locator("article").inner_text() for secret in SECRETS)
    for summary in tab.locator("article summary").all():
        summary.click()
    assert all(secret in tab.locator("article").inner_text() for secret in SECRETS[:2])
    tab.goto((sites / "none" / LAB).as_uri())
    assert not any(secret in tab.locator("article").text_content() for secret in SECRETS)
    assert not list((sites / "none").rglob("*.ipynb"))


def test_search_finds_labs_the_manual_and_the_reference(sites, tab):
    tab.goto((sites / "folded/index.html").as_uri())
    tab.get_by_placeholder("Search").fill("jackknife")
    tab.keyboard.press("Enter")
    for page in (LAB, "docs/methods.html", "reference.html"):
        tab.locator(f'#search-results a[href*="{page}"]').first.wait_for()
    tab.locator(f'#search-results a[href*="{LAB}"]').first.click()
    tab.locator("article").get_by_role("link", name="03. Is CPUE proportional").click()
    assert tab.locator("h1").inner_text().startswith("Lab 03")
