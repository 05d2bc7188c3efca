"""The site that `make docs` builds, read in a real browser with no server and no network."""

import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest
from fontTools.ttLib import TTFont
from playwright.sync_api import expect

import harmoney_fast as hf
from tests.browsers import CHROMIUM
from tests.support import ROOT

PUBLIC = {
    prefix + name: getattr(module, name)
    for prefix, module in (("", hf), ("plot.", hf.plot))
    for name in module.__all__
    if callable(getattr(module, name))
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [
        sys.executable,
        "-m",
        "sphinx",
        "--quiet",
        "--fail-on-warning",
        ROOT / "docs",
        folder,
    ]
    built = subprocess.run(command, capture_output=True, text=True)
    assert (built.returncode, built.stderr) == (0, "")
    return folder


@pytest.fixture
def page(browser, site):
    context, requests, problems = browser.new_context(offline=True), [], []
    page = context.new_page()
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: problems.append(error))
    yield page
    context.close()
    assert [url for url in requests if not url.startswith(("data:", site.as_uri()))] == []
    assert not problems


def test_every_public_name_has_a_row():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^\| `hf\.([\w.]+)`", text, re.M)) == sorted(PUBLIC)


def test_every_chapter_is_in_the_site(site, page):
    for source in ROOT.glob("docs/*.md"):
        title = source.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
        page.goto((site / f"{source.stem}.html").as_uri())
        expect(page.locator("article h1")).to_contain_text(title.replace("'", "’"))


def test_the_site_shows_every_public_docstring(site, page):
    page.goto((site / "api.html").as_uri())
    shown = page.evaluate(
        "Object.fromEntries([...document.querySelectorAll('dt[id]')]"
        ".map(name => [name.id, name.nextElementSibling.textContent]))"
    )
    for name, public in PUBLIC.items():
        first_words = re.match(r"[\w ,]+", inspect.getdoc(public))[0]
        assert first_words in shown[f"harmoney_fast.{name}"]
    assert "harmoney_fast.Model.parameter" in shown


def test_every_page_is_in_the_sidebar_and_is_whole(site, page):
    for source in ROOT.glob("docs/*.md"):
        page.goto((site / f"{source.stem}.html").as_uri())
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert source.stem == "index" or page.locator(".sidebar-tree a.current").count() == 1
    page.goto((site / "equations.html").as_uri())
    assert page.locator("math mfrac").count() > 5
    assert not re.search(r"[\\$]", page.inner_text("article"))


def test_the_search_leads_to_the_row_of_a_name(site, page):
    page.goto(f"{(site / 'search.html').as_uri()}?q=kappa_1")
    page.locator("#search-results a").first.click()
    row = page.locator("tr:has(:target)")
    expect(row).to_be_in_viewport()
    assert row.locator("td").first.inner_text() == "kappa_1_e"


def test_subscripts_lie_low_where_no_maths_font_is_installed(site, browser):
    Path("fonts").mkdir()
    shutil.copy(Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf"), "fonts")
    folder = Path("fonts").absolute()
    Path("fonts.conf").write_text(
        f"<fontconfig><dir>{folder}</dir><cachedir>{folder}</cachedir></fontconfig>"
    )
    environment = os.environ | {"FONTCONFIG_FILE": str(Path("fonts.conf").absolute())}
    with browser.browser_type.launch(executable_path=CHROMIUM, env=environment) as bare:
        page = bare.new_page(offline=True)
        page.goto((site / "equations.html").as_uri())
        page.evaluate("document.fonts.ready")
        base, low = (
            part.bounding_box()
            for part in page.locator("msub", has_text="Xe").last.locator("*").all()
        )
        assert low["y"] + low["height"] > base["y"] + base["height"] + 2
        used = {ord(letter) for letter in "".join(page.locator("math").all_text_contents())}
    assert used <= TTFont(site / "_static/math.woff").getBestCmap().keys()


def test_the_search_finds_a_page_and_a_function(site, page):
    for word, found in (("Phillips", "The equations"), ("to_ema", "harmoney_fast.to_ema")):
        page.goto((site / "index.html").as_uri())
        page.fill("input.sidebar-search", word)
        page.keyboard.press("Enter")
        page.locator("#search-results a", has_text=found).first.wait_for()
