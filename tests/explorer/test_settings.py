"""What is opened, edited and saved, without a browser."""

import shutil
import threading
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from bokeh.document import Document
from scipy import stats

import harmoney_fast as hf
from harmoney_fast._explorer.opening import open_source
from harmoney_fast._explorer.pictures import QUANTILES, quantiles_of
from harmoney_fast._explorer.spreads import SHAPES
from harmoney_fast._explorer.studies import checked
from harmoney_fast._explorer.ui import words
from harmoney_fast._explorer.ui.charts import axis_limits
from harmoney_fast._explorer.ui.controls import all_uncertain
from harmoney_fast._explorer.ui.page import Page, Screen
from harmoney_fast._explorer.ui.ranking import ranking
from harmoney_fast._explorer.worker import BackgroundWorker
from tests.explorer.saved import assert_same, picture_of, saved
from tests.support import DATA, ROOT

SMALL = {"n": 8, "seed": 2, "t_end": 60, "dt": 10, "outputs": ["real_gdp", "debt_ratio"]}


EXAMPLES = [*sorted((ROOT / "ensembles").glob("*.toml")), *sorted(DATA.glob("format-*/result.nc"))]


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_every_example_and_every_format_opens_and_saves_what_it_shows(path):
    opened = open_source(path)
    state = opened.settings
    assert set(state.varied) - {*state.draws} <= {  # a path of noise has no slider
        *state.sliders,
        *(n for c in state.changes for n in state.numbers_of(c)),
    }
    again = open_source(saved(state, model_file=opened.model_file))
    assert again.notes == []
    assert again.settings.charts == state.charts
    first, second = (checked(one).study for one in (state, again.settings))
    assert (first.origins, first.design) == (second.origins, second.design)


def test_every_distribution_is_drawn_as_run_ensemble_draws_it():
    vary = {
        "s": {"dist": "normal", "mean": 0.08, "sd": 0.008, "low": 0.04},
        "kappa_1": (1.2, 1.8),
        "mu_e": {"dist": "triangular", "low": 0.1, "mode": 0.13, "high": 0.2},
        "gamma": {"dist": "lognormal", "median": 0.01, "sigma": 0.1},
        "phi_s": {"dist": "loguniform", "low": 0.025, "high": 0.1},
        "rise_delay": {"values": [30, 40, 50]},
        "delta": stats.beta(30, 1000),
        "initial_population": "5%",
    }
    opened = open_source(vary, scenario="FC-100", **SMALL)
    ds = hf.run_ensemble(vary, scenario="FC-100", **SMALL)
    assert opened.notes == ["SciPy's distributions of delta are used, but have no slider."]
    xr.testing.assert_identical(picture_of(opened.settings).result.ds.drop_attrs(), ds.drop_attrs())
    assert_same(opened.settings, hf.run_study(saved(opened.settings)))
    assert_same(open_source(ds).settings, ds)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_slider_moves_the_whole_distribution(shape):
    state = open_source(None, t_end=1, outputs="real_gdp").settings.with_shape("mu", shape)
    for centre in (0.13, 0.2):
        state = state.with_value("mu", centre)
        drawn = picture_of(state).solved.sample
        assert state.value("mu") == pytest.approx(centre)
        assert np.median(drawn) == pytest.approx(centre, rel=0.01)
        assert 0.02 < drawn.std() / centre < 0.1


def test_what_the_page_cannot_show_is_said():
    vary = {"gamma": "10%", "mu": "10%"}
    scenarios = {"scenario": ["FC-000", "FC-100", "MC-000"], "outputs": "nepr_max"}
    notes = " ".join(open_source(vary, n=64, design="sobol", dt=0.01, **scenarios).notes)
    for told in ("sobol design of 256", "every 0.5 years", "3 scenarios", "such as nepr_max"):
        assert told in notes
    assert "its 10,000 members, 500" in open_source(vary, n=10_000).notes[0]
    table = pd.DataFrame({"mu": np.linspace(0.1, 0.2, 3000)})
    assert open_source(table).notes == ["500 of its 3,000 members are shown, picked at random."]


def test_a_sliced_result_keeps_its_members_beside_a_new_uncertainty():
    ds = hf.run_ensemble({"gamma": "10%", "mu": "10%"}, **SMALL).isel(member=[5, 1, 2])
    state = open_source(ds).settings
    assert_same(state, ds)
    state = state.with_shape("r_l").with_spread("mu", None).with_value("gamma", 0.02)
    now = picture_of(state).result.ds
    np.testing.assert_allclose(now.gamma - ds.gamma.values, 0.02 - ds.gamma.median(), atol=1e-5)
    assert sorted((now.r_l.values - 0.045) // (0.01 / 3)) == [0, 1, 2]
    assert "mu" not in now.coords
    assert_same(state, hf.run_study(saved(state)))


def test_opening_a_result_never_runs_the_code_that_it_holds():
    source = (ROOT / "ensembles" / "climate.py").read_text(encoding="utf-8")
    Path("model.py").write_text(f"{source}\nopen('ran', 'w').close()\n", encoding="utf-8")
    ds = hf.run_ensemble({"damage": (0, 1)}, model="model.py", out="runs.nc", **SMALL)
    Path("ran").unlink()
    with pytest.raises(hf.InputError, match="give that model with --model"):
        hf.explore("runs.nc")
    assert not Path("ran").exists()
    assert_same(open_source("runs.nc", model="model.py").settings, ds)


def test_a_single_run_opens_with_a_few_of_its_series():
    run = hf.simulate("FC-110", {"mu_e": 0.15}, changes={"mu": {"start": 9, "by": 0.01}}, t_end=60)
    state, _, notes, *_ = open_source(run)
    assert len(state.charts) == 6 and "the others are in the menu" in notes[0]
    assert_same(state, run)
    assert not open_source(saved(state)).settings.varied


def test_a_long_path_is_saved_beside_the_study():
    years = np.linspace(0, 60, 5000)
    changes = {"beta_n": {"path": pd.Series(0.03 + np.sin(years) / 300, years)}}
    state = open_source({"mu": "5%"}, changes=changes, **SMALL).settings
    assert_same(state, hf.run_study(saved(state)))


def test_moves_stay_in_another_scenario_except_where_the_two_differ():
    dear = {"base": "MC-100", "params": {"mu_e": 0.2}, "changes": {"r_l": {"start": 9, "to": 0.08}}}
    state = open_source(None, scenario={"as is": "MC-000", "dear": dear}, t_end=60).settings
    assert {"mu_e", "mu_g"} <= set(state.sliders) and "mu" not in state.sliders
    for name, value in {"r_l_to": 0.1, "eta_drop": 0.1, "gamma": 0.02, "mu_e": 0.3}.items():
        state = state.with_value(name, value)
    assert_same(state.in_scenario("as is"), hf.simulate("MC-000", {"gamma": 0.02}, t_end=60))


def test_each_slider_stays_in_its_valid_range_and_has_the_published_value_in_reach():
    state = open_source(None).settings
    for name in state.model.inputs:
        (low, high, step), valid = state.scale(name), state.valid(name)
        assert valid.holds(low) and valid.holds(high), name
        assert low <= state.published(name) <= high and 90 <= (high - low) / step <= 1000, name


def test_a_study_in_which_every_member_fails_still_gives_a_page(all_failed):
    opened = open_source(all_failed)
    picture, document = picture_of(opened.settings), Document()
    Page(document, opened, Screen(picture, picture), lambda page: None).close()
    assert document.get_model_by_name("real_gdp note").text == "no values"
    assert "40 of 40" in words.endings(picture, None)
    assert "No ranking" in ranking(picture, "real_gdp_final")


def test_rankings_of_troubles_and_of_constants(half_collapsed):
    picture = picture_of(open_source(half_collapsed).settings)
    assert ranking(picture, "failed").startswith('<table><tr data-parameter="gamma">')
    calm = picture_of(all_uncertain(open_source(None, t_end=20).settings))
    assert "the same in all members" in ranking(calm, "runaway")


def test_quantiles_are_numpys_among_the_members_that_have_a_value():
    values = np.random.default_rng(0).normal(size=(30, 40))
    values[np.arange(30)[:, None] <= np.arange(40) - 11] = np.nan
    expected = np.nanquantile(values, list(QUANTILES.values()), axis=0)
    np.testing.assert_allclose(quantiles_of(values), expected, rtol=1e-13)
    values[:5] = np.inf
    assert np.isfinite(quantiles_of(values)).all()


def test_an_axis_holds_still_while_the_lines_fit():
    shown = axis_limits((2, 10), (0, 0))
    assert shown[0] == 0 and axis_limits((2, 8), shown) == shown
    assert axis_limits((2, 20), shown)[1] > 20 and axis_limits((0, 1), shown)[1] < 2
    assert axis_limits((0, 0), shown) == (-1, 1)


def test_only_the_newest_job_follows_and_a_slow_one_is_cancelled():
    latest, done, begun, finished = (
        BackgroundWorker(patience=0.2),
        [],
        threading.Event(),
        threading.Event(),
    )
    latest.ask(lambda cancel: (begun.set(), done.append(cancel.wait(30))))
    assert begun.wait(30)
    latest.ask(lambda cancel: done.append("stale"))
    latest.ask(lambda cancel: (done.append(cancel.is_set()), finished.set()))
    assert finished.wait(30)
    assert done == [True, False]


@pytest.mark.parametrize(
    ("source", "keywords", "told"),
    [
        ("missing.toml", {}, "missing.toml"),
        (None, {"scenaro": "MC-100"}, "did you mean scenario"),
        ({"kapa_1": "10%"}, {}, "did you mean kappa_1"),
        (7, {}, "vary must say"),
    ],
)
def test_bad_input_is_refused_before_anything_is_served(source, keywords, told):
    with pytest.raises(hf.InputError, match=told):
        hf.explore(source, **keywords)


def test_priors_are_not_titled_as_a_fit_and_a_title_tells_of_edits():
    priors = open_source(ROOT / "ensembles/united-states.toml", n=4)
    assert hf.run_study(saved(priors.settings)).title == "The priors of united-states.toml"
    assert priors.baseline is priors.settings  # its growth from year 0 is no policy
    opened = open_source({"mu": "5%"}, title="Calm", **SMALL)
    there_and_back = opened.settings.with_value("r_l", 0.1).with_value("r_l", 0.05)
    assert opened.retitled(there_and_back).others["title"] == "Calm"
    twice = opened.retitled(opened.retitled(opened.settings.with_value("r_l", 0.1)))
    assert twice.others["title"] == "Calm (changed in the explorer)"


def test_summaries_are_saved_while_the_run_reaches_their_year():
    outputs = ["real_gdp", "population_at_50", "debt_ratio_max"]
    state = open_source({"mu": "5%"}, **SMALL | {"outputs": outputs}).settings
    assert set(outputs) <= hf.run_study(saved(state)).keys()
    assert set(outputs) - hf.run_study(saved(replace(state, t_end=40))).keys() == {outputs[1]}


def test_a_study_of_one_scenario_opens_against_itself_without_its_policy():
    changes = {"r_l": {"start": 20, "to": 0.08}, "a": {"start": 0, "growth": 0.01}}
    opened = open_source({"r_l_start": (10, 30)}, changes=changes, **SMALL)
    assert (list(opened.settings.changes), list(opened.baseline.changes)) == (["r_l", "a"], ["a"])
    again = open_source(saved(opened.settings, opened.baseline))
    assert_same(again.settings, picture_of(opened.settings).result.ds)
    assert list(again.baseline.changes) == ["a"]
    age = {"age": "time - r_l_start"}
    alone = open_source({"r_l_start": (10, 30)}, changes=changes, formulas=age, **SMALL)
    assert alone.baseline is alone.settings and "its own baseline" in alone.notes[0]


def test_without_its_uncertainty_a_parameter_has_the_value_of_the_scenario_that_is_shown():
    state = open_source(None, scenario="MC-000").settings.with_shape("eta_drop")
    assert state.in_scenario("MC-100").with_spread("eta_drop", None).value("eta_drop") == 0.25


def test_an_end_that_is_a_year_stays_one_beside_an_opened_uncertain_start():
    study = SMALL | {"changes": {"gamma": {"until": 40, "factor": 0.5}}, "scenario": "MC-100"}
    vary = {"gamma_start": (10, 30)}
    state, ds = open_source(vary, **study).settings, hf.run_ensemble(vary, **study)
    assert_same(state, ds)
    assert_same(state.with_spread("gamma_start", None).with_shape("gamma_start"), ds)
    assert state.with_value("gamma_start", 45).value("gamma_until") == 65


def test_an_uncertain_start_stays_with_its_scenario_where_another_has_its_own():
    young = open_source(ROOT / "ensembles/resource-shock.toml").settings.with_shape("gamma_start")
    mature = young.in_scenario("mature")
    assert mature.number("gamma_start") == 130 and mature.is_uncertain("gamma_factor")
    assert mature.in_scenario("young").varied == young.varied


def test_a_table_of_members_opens_by_its_name_and_carries_year_zero():
    Path("members.CSV").write_text("mu,year_zero\n0.12,1900\n0.14,1910\n")
    ds = picture_of(open_source("members.CSV", t_end=5).settings).result.ds
    assert (list(ds.mu), list(ds.year_zero)) == ([0.12, 0.14], [1900, 1910])


def test_a_zip_finds_its_model_beside_it_and_names_itself_in_a_refusal():
    def packed(**texts):
        with zipfile.ZipFile("study.zip", "w") as archive:
            for name, text in texts.items():
                archive.writestr(f"folder/{name}.toml", text)
        return "study.zip"

    for texts, told in (
        ({"a": "", "b": ""}, "study.zip must hold one study file"),
        ({"a": "t_end = -1"}, "^study.zip.folder.a.toml: t_end"),
    ):
        with pytest.raises(hf.InputError, match=told):
            open_source(packed(**texts))
    model = Path(shutil.copy(ROOT / "ensembles/climate.py", "model.py")).resolve()
    assert open_source(packed(a='model = "model.py"')).model_file == model
    with pytest.raises(hf.InputError, match="is a model already"):
        open_source(model, model=model)
    Path("study.zip").write_text("n = 3")
    with pytest.raises(hf.InputError, match="cannot read study.zip: File is not a zip"):
        open_source("study.zip")
