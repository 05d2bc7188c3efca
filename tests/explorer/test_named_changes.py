"""Changes that stack, share their times, make a state jump or count in calendar years; and fits."""

import io
import zipfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bokeh.document import Document

import harmoney_fast as hf
from harmoney_fast._explorer import saving
from harmoney_fast._explorer.differences import differences
from harmoney_fast._explorer.opening import open_source
from harmoney_fast._explorer.studies import checked
from harmoney_fast._explorer.ui import words
from harmoney_fast._explorer.ui.change_cards import ChangeCard
from harmoney_fast._explorer.ui.page import Page, Screen
from harmoney_fast._explorer.ui.ranking import ranking, subjects
from harmoney_fast._explorer.ui.widgets import Widgets
from tests.explorer.saved import STACKED, assert_same, picture_of, saved

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SMALL = {"n": 6, "seed": 2, "t_end": 60, "scenario": "MC-100", "outputs": ["real_gdp"]}
PUSH = {"of": "eta", "calendar": True, "start": 1930, "years": 10, "factor": 0.7}
LONG_PATH = {
    "of": "r_l",
    "calendar": True,
    "path": {1900 + i / 2: 0.05 + i / 1e4 for i in range(120)},
}
STUDIES = {
    "stacked": ({"thrift_start": (15, 25), "jubilee_factor": (0.2, 0.8)}, {"changes": STACKED}),
    "reversed": ({"slump_lasts": (5, 9)}, {"changes": dict(reversed(STACKED.items()))}),
    "calendar": ({"push_start": (1920, 1940)}, {"changes": {"push": PUSH}, "year_zero": 1900.5}),
    "path": ({"mu": "5%"}, {"changes": {"rates": LONG_PATH}, "year_zero": 1910}),
    "bare start": ({"initial_debt": (0, 0.01)}, {}),
    "a sector between": (
        {"s": "5%"},
        {
            "changes": {
                "mu_e": {"start": 5, "by": 0.1},
                "up": STACKED["thrift"] | {"of": "mu", "to": 0.2},
            },
            "scenario": {"one": {"base": "MC-100", "changes": {"mu": {"start": 9, "by": 0.01}}}},
        },
    ),
}


@pytest.fixture(scope="module")
def fit():
    growth = {"a": {"start": 0, "growth": 0.01}}
    truth = 1000 * hf.simulate("MC-100", changes=growth, t_end=40, dt=5).real_gdp.to_series()
    truth.index += 1950
    study = SMALL | {"n": 40, "t_end": 90, "changes": growth, "year_zero": (1945, 1950)}
    vary = {"a_growth": (0.005, 0.015), "gamma": "10%"}
    return hf.calibrate({"real_gdp": truth}, vary, error=0.1, until=1980, **study)


def assert_shows(state, ds):
    shown, dated = picture_of(state), hf.calendar(ds)
    np.testing.assert_array_equal(shown.times, dated.time)
    np.testing.assert_array_equal(shown.series["real_gdp"], dated.real_gdp)


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_its_result_and_what_is_saved_give_the_numbers_of_run_ensemble(name):
    vary, study = STUDIES[name]
    ds = hf.run_ensemble(vary, **SMALL | study)
    opened = open_source(vary, **SMALL | study)
    for state in (
        opened.settings,
        open_source(ds).settings,
        open_source(saved(opened.settings)).settings,
    ):
        assert_same(state, ds.squeeze())
    both = hf.run_study(saved(opened.settings, opened.baseline))
    assert_same(opened.settings, both.sel(scenario="now"))
    picture = picture_of(opened.settings)
    Page(
        Document(), opened, Screen(picture, picture_of(opened.baseline)), lambda page: None
    ).close()


def test_a_card_offers_what_its_change_can_take():
    state, widgets = open_source(None, changes=STACKED, t_end=60).settings, Widgets(pytest.fail)

    def card(name):
        with widgets.showing():
            (shown := ChangeCard(widgets, name)).show(state)
        (label, _), (kind, ends) = (row.children for row in shown.layout.children[:2])
        return label.text, [key for key, _ in kind.options], ends.visible, list(shown.sliders)

    label, *offered = card("jubilee")
    assert "a jump of <code>debt" in label
    assert offered == [["to", "by", "factor"], False, ["jubilee_factor", "jubilee_start"]]
    label, *offered = card("markup")
    assert "a change of <code>mu" in label and "at the times of <code>thrift" in label
    assert offered == [["to", "by", "factor", "growth", "noise"], False, ["markup_by"]]
    assert "on top of <code>a<" in card("slump")[0] and "path" not in card("thrift")[1]
    assert state.with_change_of("cpi").kinds("cpi_jump") == ("factor",)


def test_a_shock_moves_whole_with_its_followers_and_its_leader_stays_while_it_has_any():
    opened = open_source(None, changes=STACKED, t_end=60)
    assert list(opened.baseline.changes) == ["a"]
    state = opened.settings.with_value("thrift_start", 30)
    for moved in (state, state.with_shape("thrift_start")):
        spans = {name: (start, end) for name, start, end in picture_of(moved).timings}
        assert spans["markup"] == spans["thrift"]
        np.testing.assert_allclose(np.subtract(*spans["thrift"]), -20)
    with pytest.raises(hf.InputError, match="thrift gives its times to markup"):
        state.with_change("thrift", None)


def test_a_scenario_brings_back_the_leader_that_its_change_needs():
    scenario = {
        "with": {"base": "MC-100", "changes": {"markup": STACKED["markup"]}},
        "alone": "MC-100",
    }
    state = open_source(None, changes={"thrift": STACKED["thrift"]}, scenario=scenario).settings
    back = state.with_change("thrift", None).in_scenario("with")
    assert list(checked(back).study.changes) == ["thrift", "markup"]


def test_the_legend_names_another_order_subject_leader_or_calendar():
    def told(**changes):
        study = {"t_end": 60, "year_zero": 10}
        one, other = (open_source(None, changes=c, **study).settings for c in (changes, STACKED))
        return "; ".join(differences(one, other))

    assert told(**{"slump": None} | STACKED).startswith("the order slump then a")
    for name, words_of_it, said in (
        ("slump", {"of": "s", "by": -0.01}, "a change slump (of s,"),
        ("markup", {"with": "slump"}, "with slump"),
        ("jubilee", {"calendar": True}, "in calendar years"),
    ):
        assert said in told(**STACKED | {name: STACKED[name] | words_of_it})


def test_a_calendar_start_has_a_slider_and_an_uncertainty_in_calendar_years():
    state = open_source(None, changes={"push": PUSH}, year_zero=1899.5, t_end=150).settings
    assert state.scale("push_start") == (1900, 2049, 1)
    uncertain = state.with_shape("push_start")
    assert uncertain.vary["push_start"] == {"dist": "uniform", "low": 1923, "high": 1937}
    assert picture_of(state).timings[0][1:] == ((1930,) * 3, (1940,) * 3)


def test_a_formula_that_is_one_number_is_ranked_and_saved_but_not_drawn():
    formulas = {"gain": "real_gdp_final / real_gdp_at_0", "unused": "population_max"}
    outputs = ["gain", "debt_ratio_drawdown", "debt_ratio_first_time"]
    study = SMALL | {"formulas": formulas, "outputs": outputs, "n": 40}
    state, _, notes, *_ = open_source({"mu": "5%"}, **study)
    assert state.charts == ("debt_ratio",) and "has no chart: gain" in notes[0]
    assert ("gain", "gain") in subjects(state)["From your study"]
    assert ranking(picture_of(state), "gain").startswith("<table>")
    ds, again = hf.run_ensemble({"mu": "5%"}, **study), hf.run_study(saved(state))
    for name in outputs:
        np.testing.assert_array_equal(again[name], ds[name])


def test_a_change_on_a_fit_is_in_calendar_years_on_top_of_the_fitted_one(fit):
    opened = open_source(fit)
    assert opened.baseline is opened.settings
    assert_shows(opened.settings, fit)
    assert picture_of(opened.settings).data["real_gdp"].is_held_out.sum() == 2
    state = opened.settings.with_change_of("a")
    added = {"of": "a", "calendar": True, "factor": 1.2, "start": 2005, "years": 0}
    assert list(state.changes) == ["a", "a_change"] and state.changes["a_change"] == added
    ds = hf.run_ensemble(fit, changes={"a_change": added})
    assert_shows(state, ds)
    assert_shows(state, hf.run_study(saved(state)))
    on_fit = open_source(ds)
    assert_shows(on_fit.settings, ds)
    assert_shows(on_fit.baseline, fit)
    table = pd.read_csv(io.BytesIO(saving.charts_file({"now": picture_of(state)}).content))
    np.testing.assert_allclose(table["median"], hf.calendar(ds).real_gdp.median("member"))


def test_an_edited_fit_is_saved_with_its_scales_and_data(fit):
    first = open_source(fit).settings
    drawn = first.with_change_of("debt").with_shape("debt_jump_start").with_value("r_l", 0.04)
    alone = first.with_spread("a_growth", None).with_spread("gamma", None)
    assert "the medians of their years zero and scales" in checked(alone).cautions[0]
    assert "medians" in " ".join(differences(alone, first))
    for state in (drawn, alone, replace(alone.with_shape("mu"), n=5)):
        Path("again.zip").write_bytes(saving.study_file(state, None, None).content)
        assert_shows(state, ds := hf.run_study(saved(state)))
        assert_shows(open_source("again.zip").settings, ds)
    both = hf.run_study(saved(drawn, first))
    assert_same(drawn, both.sel(scenario="now"))
    assert_same(first, both.sel(scenario="baseline"))


def test_downloads_of_a_fit_may_overlap(fit):
    state = open_source(fit).settings
    with ThreadPoolExecutor(4) as pool:
        downloads = list(pool.map(lambda _: saving.study_file(state, None, None), range(12)))
    members = {zipfile.ZipFile(io.BytesIO(file.content)).read("members.nc") for file in downloads}
    assert len(members) == 1
    Path("members.nc").write_bytes(members.pop())
    assert hf.summary("members.nc", "t_stop").size == fit.sizes["member"]


def test_a_run_too_short_for_the_calendar_says_that_it_is_in_the_models_years(fit):
    picture = picture_of(replace(open_source(fit).settings, t_end=1))
    assert list(picture.times) == [0, 1] and "in the model&#x27;s years" in words.legend(
        picture, None
    )
