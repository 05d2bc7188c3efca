"""The explorer in a real browser. Every request to another host is blocked, and fails the test."""

import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import harmoney_fast as hf
from harmoney_fast._explorer.ui import page as page_module
from tests.explorer.driving import TABLET, eventually
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:a few extreme", "ignore:unconstrained")

CHARTS = ["real_gdp", "debt_ratio"]


@pytest.fixture(params=["visit", "visit_in_firefox"], ids=["chromium", "firefox"])
def visit_in_each(request):
    return request.getfixturevalue(request.param)


@pytest.mark.slow
def test_a_slider_an_uncertainty_and_a_change_give_the_numbers_of_run_ensemble(visit_in_each):
    user, published = visit_in_each(outputs=CHARTS), hf.simulate("MC-100")
    user.shows(published, CHARTS)
    label = "Interest rate on loans r_l · published 0.05 per year"
    assert user.text("r_l label") == label

    kappa_1 = user.drag("kappa_1", -25)
    assert 1.1 < kappa_1 < 1.4
    moved = hf.simulate("MC-100", {"kappa_1": kappa_1})
    user.shows(moved, CHARTS)
    user.shows(published, CHARTS, "baseline")
    alone = hf.run_study(user.save("study"))
    np.testing.assert_array_equal(alone.debt_ratio[0], moved.debt_ratio)

    user.press("mu uncertain")
    user.choose("mu shape", "normal")
    user.type("mu sd", 0.01)
    user.press("gamma uncertain")
    user.type("gamma percent", 20)
    normal = {"dist": "normal", "mean": 0.13, "sd": 0.01, "low": 0}
    vary = {"mu": normal, "gamma": (0.008, 0.012)}
    study = {"n": 500, "seed": 1, "scenario": "MC-100", "params": {"kappa_1": kappa_1}}
    before = hf.run_ensemble(vary, **study)
    user.shows(before, CHARTS)
    user.press("pin")

    user.choose("add change", "(r_l)")
    user.type("r_l_to value", 0.09)
    user.type("r_l_years value", 10)
    start = user.drag("r_l_start", -15)
    ds = hf.run_ensemble(vary, changes={"r_l": {"start": start, "years": 10, "to": 0.09}}, **study)
    user.shows(ds, CHARTS)
    user.shows(before, CHARTS, "baseline")
    marks = user.plotted("marks")
    assert (marks["start"], marks["end"]) == ([start], [start + 10])

    again, both = hf.run_study(user.save("study")), hf.run_study(user.save("comparison"))
    for name in CHARTS:
        np.testing.assert_array_equal(again[name], ds[name])
        np.testing.assert_array_equal(both[name], [before[name], ds[name]])
    lines = pd.read_csv(user.save("charts")).query("run == 'now' and output == 'debt_ratio'")
    np.testing.assert_allclose(lines.q95, ds.debt_ratio.quantile(0.95, "member"), rtol=1e-10)

    user.choose("ranking of", "Debt over GDP at its highest")
    shares = hf.sensitivity(ds, "debt_ratio_max").share.clip(0, 1).to_series()
    for name, share in shares.items():
        user.reads("ranking", f"{name} {share:.0%} ±")
    assert user.read("ranking", "tr", "dataset.parameter") == shares.idxmax()

    user.reload()
    user.shows(ds, CHARTS)
    assert user.number("r_l_start value") == start
    assert user.read("ranking of", "select", "value") == "Debt over GDP at its highest"


def test_an_impossible_setting_gets_a_message_and_the_last_picture_stays(visit):
    user = visit(outputs=CHARTS, scenario="FC-000")
    user.type("gamma value", "a lot")
    user.reads("message", "'a lot' is not a number")
    assert user.number("gamma value") == 0.01

    user.choose("add slider", "(alpha_min)")
    user.type("alpha_min value", "0,02")
    good = hf.simulate("FC-000", {"alpha_min": 0.02})
    user.shows(good, CHARTS)
    user.type("alpha_min value", 0.5)
    user.reads("message", "alpha_min must stay at or under alpha_max")
    user.shows(good, CHARTS)
    assert "alpha_min = 0.02" in user.save("study").read_text()

    user.choose("add slider", "(alpha_max)")
    user.type("alpha_max value", 0.5)
    collapsed = hf.simulate("FC-000", {"alpha_min": 0.5, "alpha_max": 0.5})
    user.shows(collapsed, CHARTS)
    assert user.text("message") == ""
    user.reads("endings", f"Ended early in year {collapsed.t_stop.item():.0f} baseline: no")

    user.press("start again")
    user.choose("add chart", "Wage share")
    user.press("real_gdp chart remove")
    for role in ("now", "baseline"):
        user.shows(hf.simulate("FC-000"), ["debt_ratio", "wage_share"], role)


def test_members_that_run_away_are_counted_and_leave_the_chart_readable(visit):
    vary, study = {"kappa_1": (1.5, 2.6), "r_l": (0.03, 0.1)}, {"n": 100, "scenario": "MC-100"}
    user = visit(vary, TABLET, outputs=CHARTS, **study)
    ds = hf.run_ensemble(vary, seed=1, **study)
    assert ds.debt_ratio.quantile(0.95, "member").max() > 1000
    counts = [int(flags.sum()) for flags in (ds.runaway, ds.die_off, ds.status != 0)]
    assert re.findall(r"(\d+) of 100", user.text("endings"))[:3] == list(map(str, counts))
    assert 1 < user.property("debt_ratio plot", "y_range.end") < 20
    highest = ds.debt_ratio.quantile(0.95, "member").values
    assert user.property("debt_ratio note", "text") == f"goes on to {highest.max():.2g}"
    np.testing.assert_allclose(user.plotted("debt_ratio now")["true_q95"], highest, 1e-10)
    for part in ("aside", "main"):
        assert user.page.locator(part).evaluate("part => part.scrollWidth <= part.clientWidth")
    runs = pd.read_csv(user.save("runs"))
    np.testing.assert_allclose(runs.real_gdp.to_numpy().reshape(100, -1), ds.real_gdp, rtol=1e-12)


def test_a_dragged_slider_drops_stale_runs(visit, monkeypatch):
    user, solved = visit(outputs=CHARTS), []
    take_picture = page_module.take_picture

    def slow_until_overtaken(job, cancel):
        solved.append(job.settings.value("r_l"))
        cancel.wait(1)
        return take_picture(job, cancel)

    monkeypatch.setattr(page_module, "take_picture", slow_until_overtaken)
    handle = user.find("r_l slider", ".noUi-handle")
    handle.evaluate(
        """handle => { for (let press = 0; press < 30; press++)
        handle.dispatchEvent(new KeyboardEvent("keydown", {key: "ArrowRight"})) }"""
    )
    user.shows(hf.simulate("MC-100", {"r_l": 0.08}), CHARTS)
    assert solved[-1] == 0.08
    assert len(solved) < 10


HOSTILE = """
title = '<img src=x onerror=alert(1)> $$a$$ {{ 7 * 7 }}'
model = "model.py"
n = 20
seed = 3
outputs = ["poor", "shown", "debt_ratio"]
[formulas]
poor = "real_gdp <population"
[vary]
damage = [0, 1]
r_l_start = [50, 90]
[scenario]
"<b>as is</b>" = "MC-100"
"</script><script>alert(2)</script>" = { base = "FC-000", changes = { r_l = { to = 0.07 } } }
"""


def test_a_study_of_named_scenarios_formulas_and_a_model_whose_words_stay_text(visit):
    source = (ROOT / "ensembles" / "climate.py").read_text(encoding="utf-8")
    hostile = 'meaning="<img src=x onerror=alert(3)> $$b$$"'
    source += f'\nmodel.parameter("odd", 1, unit="<u>$$c$$", {hostile})\n'
    source += f'model.output("shown", unit="$$d$$<u>", {hostile})(lambda t, s, p, f: p.odd * t)\n'
    Path("model.py").write_text(source, encoding="utf-8")
    Path("study.toml").write_text(HOSTILE)
    user, ds = visit("study.toml"), hf.run_study("study.toml")
    user.shows(ds.isel(scenario=1), ["poor", "shown", "debt_ratio"])
    user.shows(ds.isel(scenario=0), ["debt_ratio"], "baseline")
    user.reads("legend", "Now: </script><script>alert(2)</script>")
    user.reads("legend", "Baseline: <b>as is</b>")
    user.reads("odd label", "<img src=x onerror=alert(3)> $$b$$ odd · published 1 <u>$$c$$")
    assert user.page.locator("h1").inner_text() == ds.title
    assert user.page.locator("img, u").count() == 0
    both = hf.run_study(user.save("comparison"))
    np.testing.assert_array_equal(both.debt_ratio, ds.debt_ratio)
    user.choose("scenario", "as is")
    user.shows(ds.isel(scenario=0), ["poor", "debt_ratio"])


def test_a_policy_on_the_members_of_a_fit_is_saved_as_what_it_is(visit):
    truth = hf.simulate("MC-100", {"gamma": 0.011}, t_end=200, dt=20).extraction.to_series()
    truth.index += 1800
    vary, outputs = {"gamma": "30%", "kappa_1": (1.3, 1.6)}, [*CHARTS, "debt_ratio_max"]
    study = {"scenario": "MC-100", "outputs": outputs, "t_end": 260, "dt": 1, "seed": 1}
    fitting = {"error": 0.1, "year_zero": (1795, 1800), "title": "Fitted to 2000"}
    fit = hf.calibrate({"extraction": truth}, vary, 60, **fitting, **study)
    user = visit(fit.sel(time=slice(0, 100)))
    notes = user.page.locator("details").inner_text()
    assert "These are fitted members" in notes and "only some of its times" in notes
    user.shows(hf.calendar(fit), CHARTS)
    data = user.plotted("extraction data")
    np.testing.assert_array_equal([data["year"], data["value"]], [truth.index, truth])
    assert user.plotted("real_gdp data end")["year"] == [2000]
    user.reads("legend", "the data end in 2000")
    user.reads("extraction credit", "Data: extraction")

    user.choose("add change", "(gamma)")
    user.choose("gamma change kind", "is multiplied")
    user.type("gamma_factor value", 0.8)
    user.find("gamma change ends", "input").check()
    user.reads("gamma_start label", "Starts in calendar year")
    user.type("gamma_start value", 2020)
    eventually(lambda: np.testing.assert_equal(user.plotted("marks")["end"], [2046]))
    shock = {"calendar": True, "start": 2020, "lasts": 26, "factor": 0.8}
    ds = hf.run_ensemble(fit, changes={"gamma": shock}, outputs=[*outputs, "extraction"])
    user.shows(hf.calendar(ds), [*CHARTS, "extraction"])
    with zipfile.ZipFile(saved := user.save("study")) as archive:
        archive.extractall("saved")
    again = hf.run_study("saved/study.toml")
    for name in ("real_gdp", "debt_ratio_max", "year_zero", "scale_extraction"):
        np.testing.assert_array_equal(again[name], ds[name])
    assert again.title == "Fitted to 2000 (changed in the explorer)"
    visit(saved).shows(hf.calendar(ds), ["extraction"])
