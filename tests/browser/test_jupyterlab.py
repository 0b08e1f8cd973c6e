import json
import os
import secrets
import subprocess
import sys
import time

import psutil
import pytest
from playwright.sync_api import expect
from support import cpue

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
def test_the_form_of_notebook_01_saves_a_study(tab, lab, home):
    run_all(tab, lab(notebook_path("standardization").name), ".stamp")
    tab.locator(".widget-select-multiple select").select_option(label=["re(vessel)", "s(depth)"])
    tab.locator(".widget-dropdown", has_text="Family").locator("select").select_option(label="tweedie")
    tab.get_by_role("button", name="Save study").click()
    tab.get_by_text("Saved. Run").wait_for()
    settings = study.load(home / "work/my_study.yml").sections["standardization"].settings
    assert (settings.terms, settings.family) == (["re(vessel)", "s(depth)"], ["tweedie"])
