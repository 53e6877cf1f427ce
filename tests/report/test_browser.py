import io
import os
import shutil

import numpy as np
import pytest
from PIL import Image

from csimaging.report.reconstruction import ReconstructionReport


@pytest.fixture
def tab():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on PATH.")
    from playwright.sync_api import sync_playwright

    root = hasattr(os, "geteuid") and os.geteuid() == 0
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, chromium_sandbox=not root)
        yield browser.new_page(offline=True)
        browser.close()


@pytest.mark.browser
def test_the_sliders_change_what_is_on_screen(tab, tmp_path, result_of):
    def frames(*shades):
        return np.full((16, 16, len(shades)), shades, np.float32)

    def shades():
        """What is on the screen a quarter and three quarters of the way across the slider."""
        shot = Image.open(io.BytesIO(tab.locator(".stage").screenshot())).convert("L")
        return [shot.getpixel((shot.width * n // 4, shot.height // 5)) for n in (1, 3)]

    ReconstructionReport(
        title="A_very_long_name_" * 9,
        result=result_of(frames(100, 150, 200)),
        kind="video",
        before=frames(0, 1, 0),
        truth=frames(40, 60),
        data_range=255,
    ).write(tmp_path / "page.html")
    faults = []
    tab.on("pageerror", lambda error: faults.append(error))
    tab.on("console", lambda message: faults.append(message.text))
    tab.goto((tmp_path / "page.html").as_uri())
    assert shades() == [0, 100]

    tab.locator("#frame").press("ArrowRight")
    assert tab.locator("output").inner_text() == "Frame 2 of 3"
    assert shades() == [255, 150]
    tab.locator("select").select_option("Truth")
    assert shades() == [60, 150]

    box = tab.locator(".stage").bounding_box()
    tab.mouse.move(box["x"] + box["width"] / 2, box["y"] + 20)
    tab.mouse.down()
    tab.mouse.move(box["x"] + 0.9 * box["width"], box["y"] + 20)
    tab.mouse.up()
    assert shades() == [60, 60]

    tab.locator("#frame").press("End")
    assert shades() == [200, 200]
    assert tab.locator("[data-layer=Truth]").is_hidden()

    tab.set_viewport_size({"width": 360, "height": 700})
    assert tab.evaluate("document.documentElement.scrollWidth") <= 360
    assert not faults
