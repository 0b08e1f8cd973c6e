import json
import os
import secrets
import subprocess
import sys
import time

import nbformat
import numpy as np
import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect
from support import cpue

from cpue_helpers import read_table, simulate, standardize
from cpue_helpers.core.resources import notebook_path
from cpue_helpers.report import study

SETTINGS = {
    "@jupyterlab/notebook-extension/tracker": {"windowingMode": "none"},
    "@jupyterlab/apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("jupyter")


@pytest.fixture(scope="module")
def lab(home):
    """JupyterLab on loopback, in a fresh working folder. Yields the address of a notebook, given its file's name."""
    token = secrets.token_hex()
    cpue("init", home / "work")
    for name, values in SETTINGS.items():
        (file := home / "settings" / f"{name}.jupyterlab-settings").parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(values))
    places = {
        "JUPYTER_RUNTIME_DIR": "run",
        "JUPYTER_CONFIG_DIR": "config",
        "JUPYTERLAB_SETTINGS_DIR": "settings",
        "JUPYTERLAB_WORKSPACES_DIR": "spaces",
    }
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        f"--IdentityProvider.token={token}",
        "--LabApp.extension_manager=readonly",
    ]
    options += ["--LabApp.news_url=None", "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    environment = os.environ | {name: str(home / place) for name, place in places.items()}
    server = psutil.Popen(
        [sys.executable, "-m", "jupyterlab", *options], cwd=home / "work", env=environment, stderr=subprocess.DEVNULL
    )
    try:
        deadline = time.monotonic() + 120
        while not list(home.glob("run/jpserver-*-open.html")):
            assert server.poll() is None and time.monotonic() < deadline
            time.sleep(0.2)
        port = json.loads(next(home.glob("run/jpserver-*.json")).read_text())["port"]
        yield lambda name: f"http://127.0.0.1:{port}/lab/tree/{name}?reset&token={token}"
    finally:
        for process in [*server.children(recursive=True), server]:
            process.kill()


def run_all(tab, address, last):
    """Run every cell, and wait for what the last of them shows."""
    tab.set_default_timeout(180_000)
    tab.goto(address)
    tab.locator(".jp-StatusBar-Widget, #jp-main-statusbar").get_by_text("| Idle").wait_for()
    tab.get_by_role("menuitem", name="Run", exact=True).click()
    tab.locator(".lm-Menu").get_by_text("Run All Cells", exact=True).click()
    errors = "[data-mime-type='application/vnd.jupyter.stderr']"
    tab.locator(f"{last}, {errors}").first.wait_for(state="attached")
    assert tab.locator(errors).all_inner_texts() == []


@pytest.mark.xdist_group("jupyterlab")
@pytest.mark.parametrize("name", ["00_introduction", "01a_regression"])
def test_a_labs_explorer_redraws(tab, lab, name):
    run_all(tab, lab(f"labs/{name}.ipynb"), "p.verdict")
    image, slider = tab.locator("img.widget-image").first, tab.locator(".noUi-handle").first
    slider.scroll_into_view_if_needed()
    before, source = image.screenshot(), image.get_attribute("src")
    slider.press("ArrowRight")
    expect(image).not_to_have_attribute("src", source, timeout=60_000)
    tab.wait_for_function("document.querySelector('img.widget-image').complete")
    assert image.screenshot() != before


@pytest.mark.xdist_group("jupyterlab")
def test_the_form_of_notebook_00_fits_an_uploaded_file_and_saves_a_study(tab, lab, home):
    frame = simulate.logbook(3, 700, years=5)[0].rename(columns={"catch": "kg"})
    frame.astype({"kg": object}).assign(kg=lambda rows: rows["kg"].mask(rows.index < 2, "n/r")).to_csv(
        home / "mine.csv", index=False
    )
    frame = frame[2:]
    run_all(tab, lab(notebook_path("introduction").name), ".stamp")
    with tab.expect_file_chooser() as chooser:
        tab.locator(".jp-OutputArea .widget-upload").click()
    chooser.value.set_files(home / "mine.csv")
    tab.get_by_text("Choose the columns for catch").wait_for()
    tab.locator(".widget-dropdown", has=tab.get_by_text("catch", exact=True)).first.locator("select").select_option(
        label="kg"
    )
    tab.get_by_text("holds text that is not a number").wait_for()
    tab.get_by_label("Missing values").fill("n/r")
    tab.keyboard.press("Enter")
    tab.get_by_text("698 records of mine.csv").wait_for()
    tab.locator(".widget-select-multiple select").select_option(label=["re(vessel)", "s(depth)"])
    tab.locator(".widget-dropdown", has_text="Family").locator("select").select_option(label="tweedie")
    wanted = standardize(frame.rename(columns={"kg": "catch"}), ["re(vessel)", "s(depth)"], "tweedie")
    tab.get_by_text(wanted.finding).wait_for()
    tab.get_by_text("cpue.read_table('mine.csv', columns={'catch': 'kg'}, read={'missing': ['n/r']})").wait_for()
    tab.get_by_label("Title", exact=True).fill("My index")
    tab.get_by_role("button", name="Save study").click()
    tab.get_by_text("Saved my_study.yml").wait_for()
    settings = study.load(home / "work/my_study.yml").sections["standardization"].settings
    assert (settings.terms, settings.family) == (["re(vessel)", "s(depth)"], ["tweedie"])
    assert "title: My index" in (home / "work/my_study.yml").read_text(encoding="utf-8")


def retype(tab, holding, change):
    """Edit the cell that holds some text, and leave it selected."""
    editor = tab.locator(".jp-CodeCell .cm-content", has_text=holding).first
    source = "\n".join(editor.locator(".cm-line").all_text_contents())
    editor.click()
    tab.keyboard.press("Control+a")
    tab.keyboard.insert_text(change(source))


@pytest.mark.xdist_group("jupyterlab")
def test_what_is_on_the_screen_is_what_runs(tab, lab, home):
    """After a first run, the cell of imports is never run again."""
    run_all(tab, lab(notebook_path("standardization").name), ".stamp")
    expect(tab.locator(".jp-OutputArea").get_by_text("SIM-").first).to_be_attached()
    retype(
        tab, "output_dir =", lambda source: source + '\nruns = {"other": {"family": "tweedie"}}\ncreep = 3\nseed = 7'
    )
    tab.keyboard.press("Control+Enter")
    retype(tab, "cpue.standardize(", lambda source: source.replace("tows, options.terms", 'tows, ["factor(area)"]'))
    retype(tab, "cpue.read_table(", lambda source: source.replace("reading)", 'reading).query("year > 2019")'))
    tab.get_by_role("menuitem", name="Run", exact=True).click()
    tab.locator(".lm-Menu").get_by_text("Run Selected Cell and All Below", exact=True).click()
    tab.locator(".stamp", has_text="seed 7").wait_for(state="attached")
    late = read_table("simulated_logbook").frame.query("year > 2019")
    base, other = (standardize(late, ["factor(area)"], family, creep=3) for family in ("delta-gamma", "tweedie"))
    expect(tab.locator("p.finding")).to_contain_text(base.finding)
    runs = pd.read_csv(home / "work/output/standardization/runs.csv")
    np.testing.assert_allclose(runs["index"], [*base.index["index"], *other.index["index"]])


LONG_FIT = """import threading
import cpue_helpers as cpue
from cpue_helpers import simulate

tows, grid, _ = simulate.shifting_stock(1, 50_000, years=25)
tows = tows.assign(catch=tows["catch"].where(tows.index % 3 > 0, 0))
cpue.standardize(tows, "field(x, y, time=ar1)", "delta-gamma", grid=grid, knots=600)"""
AFTERWARDS = """for each in threading.enumerate():
    if each.name.startswith("ThreadPoolExecutor"):
        each.join(60)
        assert not each.is_alive()
print("all", "stopped")"""


@pytest.mark.xdist_group("jupyterlab")
def test_a_long_fit_shows_its_progress_and_the_stop_button_ends_it(tab, lab, home):
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    cells = [nbformat.v4.new_code_cell(each) for each in (LONG_FIT, AFTERWARDS)]
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), home / "work/long.ipynb")
    run_all(tab, lab("long.ipynb"), ".jp-OutputArea progress")
    outputs = tab.locator(".jp-OutputArea")
    expect(outputs.first).to_contain_text("field on 600 knots", timeout=120_000)
    tab.get_by_title("Interrupt the kernel").click()
    expect(outputs.first).to_contain_text("KeyboardInterrupt", timeout=60_000)
    expect(tab.locator(".jp-OutputArea progress")).to_have_count(0)
    tab.locator(".jp-Cell .cm-content").last.click()
    tab.keyboard.press("Control+Enter")
    expect(outputs.last).to_contain_text("all stopped", timeout=120_000)
