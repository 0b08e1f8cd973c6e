import os
import shutil

import pytest
from support import missing


@pytest.fixture
def tab():
    """A page in the system's Chromium, which CPUE_CHROMIUM may name."""
    found = os.environ.get("CPUE_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if not found:
        missing("Chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=found, args=["--disable-background-networking", "--disable-quic"]
        )
        yield browser.new_page(viewport={"width": 1200, "height": 900})
        browser.close()
