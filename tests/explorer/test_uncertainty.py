"""Noise, correlations, weights and stated quantiles on the page; and what a search opens as."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import harmoney_fast as hf
from harmoney_fast._explorer.differences import differences
from harmoney_fast._explorer.opening import open_source
from harmoney_fast._explorer.studies import checked
from harmoney_fast._explorer.ui.change_cards import ChangeCard
from harmoney_fast._explorer.ui.ranking import ranking
from harmoney_fast._explorer.ui.sliders import _with_field
from harmoney_fast._explorer.ui.widgets import Widgets
from tests.explorer.saved import STACKED, assert_same, picture_of, saved

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SMALL = {"n": 16, "seed": 2, "t_end": 40, "scenario": "MC-100", "outputs": ["real_gdp"]}
WEATHER = {"weather": {"of": "gamma", "noise": 0.2, "memory": 5}}
KNOWN = {
    "gamma": {"dist": "lognormal", "q05": 0.007, "q95": 0.013},
    "kappa_1": {"dist": "pert", "low": 1.1, "mode": 1.5, "high": 2},
    "delta": "20%",
    "a_ponzi": {"values": [0, 3], "weights": [0.8, 0.2]},
}
ALL = {"changes": WEATHER, "correlations": [("kappa_1", "delta", 0.6)]}
STUDIES = {
    "all": (KNOWN, ALL),
    "random": (KNOWN, ALL | {"design": "random"}),
    "noise alone": ({}, {"changes": {"mu": {"noise": 0.1, "start": 5, "until": 20}}}),
    "varied noise": ({"weather_noise": (0, 0.3), "weather_memory": (0, 9)}, {"changes": WEATHER}),
    "one path": ({"mu": "5%"}, {"changes": {"gamma": {"noise": 0.1, "draw": 123456789012345}}}),
    "table": (pd.DataFrame({"s": [0.07, 0.08]}), {"changes": WEATHER, "n": None}),
}


def assert_opens_as(source, ds, **keywords):
    opened = open_source(source, **keywords)
    assert_same(opened.settings, ds)
    assert_same(opened.settings, hf.run_study(saved(opened.settings)))
    assert not any("_draw" in name for name in opened.settings.sliders)


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_its_result_and_what_is_saved_give_the_numbers_of_run_ensemble(name):
    vary, study = STUDIES[name]
    ds = hf.run_ensemble(vary, **SMALL | study)
    assert_opens_as(vary, ds, **SMALL | study)
    assert_same(open_source(ds).settings, ds)


def test_grown_sliced_and_single_results_keep_their_members_and_paths():
    ds = hf.add_members(hf.run_ensemble(KNOWN, **SMALL | ALL), 5)
    single = hf.simulate("MC-100", changes=WEATHER, seed=3, t_end=40)
    for part in (ds, ds.isel(member=[7, 2]), single):
        assert_opens_as(part, part)


def test_a_correlation_with_the_number_of_a_change_holds_in_a_scenario_without_it():
    slump = {"base": "MC-100", "changes": {"slump": STACKED["slump"]} | WEATHER}
    study = SMALL | {"scenario": {"as is": "MC-100", "slump": slump}}
    study["correlations"] = [("slump_start", "delta", 0.8)]
    ds = hf.run_ensemble(vary := {"slump_start": (5, 20), "delta": "20%"}, **study)
    opened = open_source(vary, **study)
    both = hf.run_study(saved(opened.settings, opened.baseline))
    for state, name, own in (
        (opened.settings, "slump", "now"),
        (opened.baseline, "as is", "baseline"),
    ):
        assert_same(state, ds.sel(scenario=name))
        assert_same(state, both.sel(scenario=own))
        assert_same(state, hf.run_study(saved(state)))


def test_a_correlation_that_an_edit_ends_is_named_and_returns():
    first = open_source(KNOWN, **SMALL | ALL).settings
    off = first.with_spread("delta", None)
    assert "correlation of kappa_1 and delta is not used" in checked(off).cautions[0]
    assert "no correlation of kappa_1 and delta" in differences(off, first)
    assert checked(off.with_shape("delta")).study.design == checked(first).study.design


def test_weights_move_with_their_values_and_can_be_edited():
    first = open_source(KNOWN, **SMALL).settings
    assert first.value("a_ponzi") == 0
    assert first.with_value("a_ponzi", 1).vary["a_ponzi"] == KNOWN["a_ponzi"] | {"values": [1, 4]}
    edited = _with_field("a_ponzi", "weights", first, "1; 3")
    assert differences(edited, first) == ["a_ponzi = 0 or 3 (weights 1 : 3)"]
    assert _with_field("a_ponzi", "weights", first, "").vary["a_ponzi"] == {"values": [0, 3]}
    with pytest.raises(hf.InputError, match="one weight for each value"):
        _with_field("a_ponzi", "values", first, "0; 1; 3")


def test_added_noise_has_sliders_gives_bands_and_is_ranked_as_chance():
    first = replace(open_source(None, t_end=40, outputs=["real_gdp"]).settings, n=40)
    state = first.with_change_of("gamma").with_change_kind("gamma", "noise")
    with (widgets := Widgets(pytest.fail)).showing():
        (card := ChangeCard(widgets, "gamma")).show(state)
    assert list(card.sliders) == ["gamma_noise", "gamma_memory", "gamma_start"]
    low, *_, high = (picture := picture_of(state)).bands["real_gdp"].quantiles[:, -1]
    assert low < high and "is chance" in ranking(picture, "real_gdp_final")
    told = ranking(picture_of(state.with_shape("mu")), "real_gdp_final")
    assert "of the variance is left to chance" in told and "_draw" not in told
    assert not state.with_change("gamma", None).varied


def test_a_search_gets_a_message_and_its_study_and_policies_open():
    Path("search.toml").write_text(
        'scenario = "MC-100"\nn = 4\nseed = 1\nt_end = 40\nevaluations = 64\n'
        '[levers]\nmu = [0.1, 0.15]\n[maximize]\noutput = "mean(real_gdp_mean)"\n'
        '[vary]\ngamma = "20%"\n'
    )
    assert "levers and goals are not used" in open_source("search.toml").notes[0]
    with pytest.raises(hf.InputError, match="this is a search"):
        open_source(found := hf.run_study("search.toml"))
    ds = hf.run_ensemble({"gamma": "5%"}, **SMALL | {"scenario": found})
    assert_same(open_source(ds).settings, ds.isel(scenario=1))
