"""Typing, undoing and comparing in a real browser. The tests share a page, and start it again."""

import tomllib

import numpy as np
import pytest
from bokeh import models

import harmoney_fast as hf
from harmoney_fast._explorer.ui.sliders import _set_range
from tests.explorer.driving import Visitor, eventually
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:reference already known")

STUDY = {"scenario": "MC-000", "t_end": 100, "dt": 5, "outputs": ["real_gdp"]}
DRAWS = {"n": 20, "seed": 1}


@pytest.fixture(scope="module")
def page(browser):
    with hf.explore({"kappa_1": "5%"}, **DRAWS, **STUDY) as explorer:
        user = Visitor(browser, explorer.url)
        yield user
        user.context.close()


@pytest.fixture
def user(page, caplog):
    yield page
    page.press("start again")
    page.shows(ensemble(), ["real_gdp"])
    page.reads("legend", "Baseline: MC-000 its 90%")
    assert page.problems == [] and caplog.get_records("call") == []


def ensemble(vary=None, **keywords):
    return hf.run_ensemble({"kappa_1": "5%"} | (vary or {}), **DRAWS, **STUDY, **keywords)


def saved(user):
    return tomllib.loads(user.save("study").read_text())


def is_marked(user, name):
    return user.read(name, "input", "matches('[aria-invalid=true]')")


def test_typed_text_means_what_it_says_or_gets_a_question(user):
    user.press("gamma uncertain")
    user.type("gamma percent", "20%")
    assert saved(user)["vary"]["gamma"] == [0.008, 0.012]
    user.choose("gamma shape", "a few values")
    user.type("gamma values", "1,2")
    user.reads("message", "Write 1.2 for one, or 1; 2 for several")
    user.type("gamma values", "0.01,0.02")
    user.type("seed", 2**63 + 1)
    study = saved(user)
    assert (study["vary"]["gamma"], study["seed"]) == ({"values": [0.01, 0.02]}, 2**63 + 1)


def test_switching_uncertainty_off_returns_the_value_from_before(user):
    user.type("gamma value", 0)
    user.press("all uncertain")
    user.holds("eta_drop value", "0.02475")
    user.press("all certain")
    user.holds("eta_drop value", "0")
    user.shows(hf.simulate(params={"gamma": 0}, **STUDY), ["real_gdp"])


def test_a_value_that_was_just_typed_is_saved_and_pinned(user):
    user.find("r_l value", "input").fill("0.07")
    assert saved(user).get("params") == {"r_l": 0.07}
    user.find("r_l value", "input").fill("0.08")
    user.press("pin")
    user.shows(ensemble(params={"r_l": 0.08}), ["real_gdp"], "baseline")


def test_removing_one_sector_returns_to_one_slider(user):
    user.type("mu value", 0.2)
    user.choose("add slider", "(mu_e)")
    user.press("mu_e remove")
    user.holds("mu value", "0.2")
    assert user.text("message") == ""
    user.choose("add slider", "(mu_e)")
    user.type("mu_e value", 0.15)
    user.press("mu_g remove")
    user.reads("message", "now have mu = 0.15, in place of mu_e = 0.15 and mu_g = 0.2")
    sliders = user.page.locator('[data-name$=" value"]')
    names = sliders.evaluate_all("all => all.map(one => one.dataset.name.split(' ')[0])")
    assert names == ["kappa_1", "gamma", "eta_drop", "mu", "r_l", "beta_n"]


def test_a_shock_moves_whole_and_its_mark_shows_the_range_of_its_start(user):
    user.choose("add change", "(r_l)")
    user.find("r_l change ends", "input").check()
    start = user.drag("r_l_start", 30)
    shock = {"to": 0.06, "start": start, "lasts": 10}
    assert start > 43
    eventually(lambda: np.testing.assert_equal(user.plotted("marks")["end"], [start + 10]))
    user.press("r_l_start uncertain")
    user.type("r_l_start percent", 50)
    ds = ensemble({"r_l_start": "50%"}, changes={"r_l": shock})
    user.shows(ds, ["real_gdp"])
    first, last, marks = ds.r_l_start.min(), ds.r_l_start.max(), user.plotted("marks")
    drawn = [
        marks[f"{which}_{time}"][0] for time in ("start", "end") for which in ("first", "last")
    ]
    np.testing.assert_allclose(drawn, [first, last, first + 10, last + 10])
    user.reads("legend", f"r_l starts in years {first:.0f} to {last:.0f} and ends in years")


def test_a_slider_and_the_baseline_return_to_how_they_were_opened(user):
    def slider_ends_at(end):
        path = "noUiSlider.options.range.max"
        eventually(
            lambda: np.testing.assert_equal(user.read("r_l slider", ".noUi-target", path), end)
        )

    for undo in ("r_l reset", "start again"):
        user.type("r_l value", 8)
        slider_ends_at(12)
        user.press("pin")
        user.press(undo)
        slider_ends_at(0.15)
        eventually(lambda: np.testing.assert_equal(user.number("r_l value"), 0.05))
    user.shows(ensemble(), ["real_gdp"], "baseline")


def test_a_slider_is_never_outside_its_ends_while_they_move():
    """A browser would move it to the nearer end, and send that back as the user's own value."""
    slider, inside = models.Slider(start=0, end=1, value=0.5), []
    for field in ("start", "end", "value"):
        slider.on_change(
            field, lambda attr, old, new: inside.append(slider.start <= slider.value <= slider.end)
        )
    for low, high, value in ((0, 12, 8), (0, 0.15, 0.05), (5, 6, 5.5), (-2, -1, -1.5)):
        _set_range(slider, low, high, value)
        assert (slider.start, slider.end, slider.value) == (low, high, value)
    assert len(inside) == 10
    assert all(inside)


def test_the_link_with_baseline_stays_and_says_why_it_is_disabled(user):
    link = user.page.locator('[data-save="comparison"]')
    user.type("kappa_1 value", 1.4)
    eventually(lambda: np.testing.assert_equal(link.count() and link.is_disabled(), True))
    assert "differs in the uncertainty of kappa_1; pin it again" in link.get_attribute("title")
    user.press("pin")
    assert list(tomllib.loads(user.save("comparison").read_text())["scenario"])[0] == "baseline"


def test_the_legend_and_the_pointer_tell_of_the_baseline(user):
    user.choose("scenario", "MC-100")
    user.type("gamma value", 0.02)
    user.type("kappa_1 high", 1.7)
    user.reads("legend", "Baseline: MC-000, kappa_1 from 1.425 to 1.575, gamma = 0.01")
    user.page.get_by_role("img", name="Chart of Real GDP").hover()
    tip = user.page.locator(".bk-tooltip-content")
    year = float(tip.inner_text().split()[1])
    low, median, high = ensemble().real_gdp.sel(time=year).quantile([0.05, 0.5, 0.95]).values
    assert f"{median:.4g} ({low:.4g} to {high:.4g})" in tip.inner_text().partition("baseline")[2]


def test_the_box_at_fault_is_marked_until_it_is_mended(user):
    user.type("gamma value", -1)
    user.type("r_l value", "0,06")
    user.holds("r_l value", "0.06")
    assert is_marked(user, "gamma value") and not is_marked(user, "r_l value")
    user.type("gamma value", 0.01)
    eventually(lambda: np.testing.assert_equal(is_marked(user, "gamma value"), False))


def test_a_policy_study_opens_against_its_baseline_and_its_shock_moves_whole(visit):
    path, small = ROOT / "ensembles/resource-shock.toml", {"n": 8, "outputs": "population"}
    user, ds = visit(path, **small), hf.run_study(path, **small)
    user.shows(ds.sel(scenario="young"), ["population"])
    user.shows(ds.sel(scenario="no shock"), ["population"], "baseline")
    user.type("gamma_start value", 60)
    user.holds("gamma_until value", "70")
    user.press("gamma_start uncertain")
    user.holds("gamma_lasts value", "10")


def test_a_models_file_opens(visit):
    path = ROOT / "ensembles/climate.py"
    visit(path, **STUDY).shows(hf.simulate(model=path, **STUDY), ["real_gdp"])
