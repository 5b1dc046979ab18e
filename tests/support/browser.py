"""The system's own Chromium, driven by Playwright."""

import shutil
from contextlib import closing, contextmanager

from playwright.sync_api import sync_playwright

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def chromium():
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS)) as browser,
    ):
        yield browser


def width_needed(page, screen_width):
    """How wide the page is on such a screen, once it has loaded: a click returns before the stylesheet comes."""
    page.wait_for_load_state()
    page.set_viewport_size({"width": screen_width, "height": 800})
    return page.evaluate("document.documentElement.scrollWidth")
