import os
import shutil
from contextlib import contextmanager

import pytest


@pytest.fixture(scope="module")
def visit():
    """Opens a page, and fails on any error in it or any request for another file."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        demanded = os.environ.get("DECUMULATE_REQUIRE_SYSTEM_TESTS") == "1"
        (pytest.fail if demanded else pytest.skip)("Chromium is not installed.")
    from playwright.sync_api import sync_playwright

    @contextmanager
    def opened(index, fragment="", **device):
        device = {"viewport": {"width": 1200, "height": 900}} | device
        faults, page = [], browser.new_page(offline=True, **device)
        page.on("pageerror", faults.append)
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda request: faults.append(request.url))
        page.goto(index.as_uri() + fragment)
        page.wait_for_selector("#policy[data-point]", state="attached")
        with page:
            yield page
        assert [fault for fault in faults if not str(fault).startswith("data:")] == [index.as_uri()]

    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium) as browser,
    ):
        yield opened
