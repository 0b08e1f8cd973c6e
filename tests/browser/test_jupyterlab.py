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

from cpue_helpers.parameters import SECTIONS
from cpue_helpers.resources import notebook_path

SETTINGS = {
    "@jupyterlab/notebook-extension/tracker": {"windowingMode": "none"},
    "@jupyterlab/apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
}


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """JupyterLab on loopback, in a fresh working folder. Yields the address of a notebook, given its file's name."""
    home, token = tmp_path_factory.mktemp("jupyter"), secrets.token_hex()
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


@pytest.mark.xdist_group("jupyterlab")
@pytest.mark.parametrize("section", SECTIONS)
def test_run_all_then_move_a_slider(tab, lab, section):
    tab.set_default_timeout(180_000)
    tab.goto(lab(notebook_path(section).name))
    tab.locator(".jp-StatusBar-Widget, #jp-main-statusbar").get_by_text("| Idle").wait_for()
    tab.get_by_role("menuitem", name="Run", exact=True).click()
    tab.locator(".lm-Menu").get_by_text("Run All Cells", exact=True).click()
    tab.locator(".stamp, .jp-RenderedText[data-mime-type='application/vnd.jupyter.stderr']").first.wait_for(
        state="attached"
    )
    assert tab.locator("[data-mime-type='application/vnd.jupyter.stderr']").all_inner_texts() == []
    image, slider = tab.locator("img.widget-image").first, tab.locator(".noUi-handle").first
    slider.scroll_into_view_if_needed()
    before, source = image.screenshot(), image.get_attribute("src")
    slider.press("ArrowRight")
    expect(image).not_to_have_attribute("src", source, timeout=60_000)
    tab.wait_for_function("document.querySelector('img.widget-image').complete")
    assert image.screenshot() != before
