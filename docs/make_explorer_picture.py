"""Remake explorer.png: `python -m docs.make_explorer_picture`, with Chromium on the PATH."""

import io
import shutil
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import harmoney_fast as hf
from tests.explorer.driving import Visitor

VARY = {"gamma": "10%", "kappa_1": (1.3, 1.7), "beta_n": "5%"}
SHOCK = {"gamma": {"start": 180, "lasts": 35, "factor": 0.6}}

with sync_playwright() as playwright, hf.explore(VARY) as explorer:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    user = Visitor(browser, explorer.url, {"width": 1366, "height": 770})
    user.choose("add change", "(gamma)")
    user.choose("gamma change kind", "is multiplied")
    user.find("gamma change ends", "input").check()
    for key in ("lasts", "start", "factor"):
        user.type(f"gamma_{key} value", SHOCK["gamma"][key])
    user.shows(hf.run_ensemble(VARY, 500, seed=1, scenario="MC-100", changes=SHOCK), ["real_gdp"])
    user.choose("ranking of", "Debt over GDP at its highest")
    user.page.wait_for_selector(
        '[data-name="ranking"]:not(.stale) tr:first-child:has-text("kappa")'
    )
    picture = Image.open(io.BytesIO(user.page.screenshot(caret="hide"))).convert("RGB")
    picture.quantize(256, Image.Quantize.FASTOCTREE).save(
        Path(__file__).with_name("explorer.png"), optimize=True
    )
