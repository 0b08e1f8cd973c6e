import re
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import pytest


@pytest.mark.xdist_group("example")
def test_pages_are_whole_without_a_network_on_a_phone_and_in_print(tab, example_report):
    faults = []
    tab.context.set_offline(True)
    tab.on("requestfailed", lambda request: faults.append(request.url))
    tab.on("request", lambda request: request.url.startswith(("file:", "data:")) or faults.append(request.url))
    tab.on("console", lambda message: faults.append(message.text))
    pages = sorted(example_report.rglob("*.html"))
    assert len(pages) == 27  # the front page, the paper, ten sections and fifteen labs
    for page in pages:
        tab.emulate_media(media="screen")
        tab.set_viewport_size({"width": 360, "height": 700})
        tab.goto(page.as_uri())
        prose = tab.evaluate("[...document.querySelectorAll('p, li, td, th, h1, h2, h3')].map(e => e.innerText)")
        assert not re.findall(r"\$.*|\\[a-z]{2,}", "\n".join(prose)), page.name
        assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0 && image.alt.length > 10)"), (
            page.name
        )
        assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth"), page.name
        widths = tab.locator(".flags td:last-child:visible, td.text:visible").evaluate_all(
            "all => all.map(e => e.offsetWidth)"
        )
        assert min(widths, default=360) > 230, page.name
        for link in tab.evaluate("[...document.links].map(link => link.href)"):
            assert Path(url2pathname(urlparse(link).path)).exists(), link
            assert not urlparse(link).fragment or tab.locator(f"#{urlparse(link).fragment}").count() == 1, link
        assert tab.locator("nav.contents a").count() > 1, page.name
        if page.parent != example_report:
            assert tab.locator(".equation svg").count() and tab.locator("img").count()
            assert tab.locator(".highlight").count()
            assert bool(tab.locator(".highlight:visible").count()) == page.name.startswith("lab_")
            tab.check("#code")
            assert tab.locator(".code:visible").count() == tab.locator("main > .code").count()
            tab.uncheck("#code")
        tab.emulate_media(media="print")
        tab.set_viewport_size({"width": 680, "height": 900})
        assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth"), page.name
        assert not tab.locator(".code:visible").count()
    assert faults == []
