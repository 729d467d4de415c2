import os
import shutil
from importlib.util import find_spec

import numpy as np
import pytest

import mmc


@pytest.fixture(scope="module")
def browser():
    """The system's Chromium. With MMC_TEST_BROWSER set, its absence is a failure."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not (program and find_spec("playwright") and find_spec("jupyterlab")):
        stop = pytest.fail if os.environ.get("MMC_TEST_BROWSER") else pytest.skip
        stop("the browser tests need Chromium, and the extra test-browser")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser):
    context, errors = browser.new_context(viewport={"width": 1300, "height": 1000}), []
    page = context.new_page()
    page.on("pageerror", lambda error: errors.append(error))
    page.errors = errors
    yield page
    context.close()


@pytest.fixture(scope="session")
def _clustered(_embedded_cortex):
    return mmc.tl.cluster(_embedded_cortex, 3, copy=True)


@pytest.fixture
def clustered(_clustered):
    return _clustered.copy()


@pytest.fixture
def point_at(page):
    """Move the mouse to a spot of a section that is fitted into the picture."""

    def move(xy, spot, scrolls=True):
        canvas = page.get_by_role("application")
        if scrolls:
            canvas.hover()  # which scrolls to it, and waits until it is still
        box = canvas.bounding_box()
        size, spacing = (
            np.array([box["width"], box["height"]]),
            np.linalg.norm(xy - xy[450], axis=1),
        )
        scale = 0.94 * min(size / (np.ptp(xy, axis=0) + 2 * np.sort(spacing)[4]))
        middle = (xy.min(axis=0) + xy.max(axis=0)) / 2
        page.mouse.move(*([box["x"], box["y"]] + size / 2 + scale * (xy[spot] - middle)))

    return move
