import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


@pytest.fixture(scope="module")
def browser():
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if (program := next(found, None)) is None:
        pytest.skip("chromium is not on PATH")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_QUIET)


@pytest.fixture
def visit(browser):
    """Opens a page. The test fails if its script does, or if it fetches from elsewhere."""
    pages, faults = [], []

    def open_page(site, choice="", **options):
        options = {"viewport": {"width": 1280, "height": 900}, "timezone_id": "UTC", **options}
        page = browser.new_page(**options)
        page.set_default_timeout(60_000)
        page.on("pageerror", faults.append)
        page.on("request", lambda r: r.url.startswith(site.url) or faults.append(r.url))
        page.on("console", lambda m: "Failed to load" in m.text or faults.append(m.text))
        page.goto(f"{site.url}/#{choice}")
        pages.append(page)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert not faults
