"""Every entry point gets the same study, and nothing that is given is ignored in silence."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import tomlkit
import xarray as xr
from hypothesis import given, settings, strategies as st

import harmoney_fast as hf
from harmoney_fast._calibration import fitting
from harmoney_fast._cli.main import main
from harmoney_fast._explorer.opening import open_source
from harmoney_fast._explorer.studies import checked
from harmoney_fast._run import driver
from harmoney_fast._study.sampling import draw_sample
from tests.support import ROOT

SMALL = {"seed": 1, "t_end": 100, "dt": 10, "outputs": ["real_gdp", "debt_ratio"]}
RISE = {"start": 40, "to": 0.06}
OBSERVED = {"real_gdp": {"10": 15.0, "20": 16.0, "30": 18.0, "40": 20.0}}


class Caught(Exception):
    pass


def study_of(call):
    """The study that a call is about to run or to fit."""

    def catch(study, *_):
        raise Caught(study)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Caught) as caught:
        patch.setattr(driver, "run", catch)
        patch.setattr(fitting, "_check_options", catch)
        call()
    return caught.value.args[0]


def meaning(study):
    """All that decides the members' numbers in the one scenario that is run."""
    (scenario,) = study.scenarios
    sample = draw_sample(study)
    columns = dict(zip(study.design.factors, sample.T, strict=True))
    inputs = study.with_columns(scenario, columns)
    changes = {
        target: {
            k: np.asarray(v).tolist() for k, v in study.numbers_of(scenario, target, inputs).items()
        }
        for target in study.changes_in(scenario)
    }
    own = {name: np.asarray(inputs[name]).tolist() for name in study.base_values[scenario]}
    return own, changes, study.solving.formulas


def flags_of(overrides):
    for name, change in overrides.get("changes", {}).items():
        yield f"--change={name}:{','.join(f'{key}={value}' for key, value in change.items())}"
    yield from (f"--formula={name}={text}" for name, text in overrides.get("formulas", {}).items())
    yield from (f"--scenario={overrides[key]}" for key in overrides.keys() & {"scenario"})


new_changes = st.fixed_dictionaries(
    {"start": st.sampled_from([20, 30.5])},
    optional={"years": st.just(5), "until": st.just(70)},
).flatmap(lambda times: st.sampled_from([times | {"by": 0.01}, times | {"factor": 0.9}]))


@st.composite
def studies_and_overrides(draw):
    """The overrides name all that the file has under a key, since run_study replaces that whole."""
    vary = {"kappa_1": "10%"} | ({"r_l_start": [30, 60]} if draw(st.booleans()) else {})
    stored = SMALL | {"n": 6, "vary": dict(draw(st.permutations(list(vary.items()))))}
    dear, overrides = {"base": "MC-100", "changes": {"r_l": RISE, "mu": RISE | {"to": 0.14}}}, {}
    form = draw(st.sampled_from(["published", "alone", "several"]))
    if form == "published":
        stored |= {"scenario": "MC-100", "changes": {"r_l": RISE}}
    else:
        stored["scenario"] = ({"as is": "MC-100"} if form == "several" else {}) | {"dear": dear}
    if form == "several" or (form == "alone" and draw(st.booleans())):
        overrides["scenario"] = draw(st.sampled_from(list(stored["scenario"])))
    if draw(st.booleans()):
        names = ["r_l", *draw(st.sets(st.sampled_from(["mu_e", "gamma"]), max_size=1))]
        overrides["changes"] = {name: draw(new_changes) for name in names}
    if draw(st.booleans()):
        overrides["formulas"] = {"per_head": "real_gdp / population"}
    return stored, overrides


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::harmoney_fast.HarmoneyWarning")
@settings(max_examples=60)
@given(studies_and_overrides())
def test_the_same_overrides_give_the_same_study_at_every_entry_point(case):
    stored, overrides = case
    Path("study.toml").write_text(tomlkit.dumps(stored))
    Path("fit.toml").write_text(tomlkit.dumps(stored | {"observed": OBSERVED}))
    ds, flags = hf.run_study("study.toml", out="runs.nc", overwrite=True), [*flags_of(overrides)]
    with ds:
        expected = meaning(study_of(lambda: hf.run_study("study.toml", **overrides)))
        for study in (
            study_of(lambda: hf.run_ensemble(ds, **overrides)),
            study_of(lambda: hf.run_study("runs.nc", **overrides)),
            study_of(lambda: hf.run_study("fit.toml", **overrides)),
            study_of(lambda: main(["run", "study.toml", *flags])),
            study_of(lambda: main(["run", "runs.nc", "-o", "again.nc", *flags])),
            study_of(lambda: main(["calibrate", "fit.toml", *flags])),
            checked(open_source("study.toml", **overrides).settings).study,
            checked(open_source(ds, **overrides).settings).study,
        ):
            assert meaning(study) == expected
    for name, change in overrides.get("changes", {}).items():
        assert expected[1][name] == change


def test_calibrate_takes_the_keywords_that_run_ensemble_does():
    keywords = SMALL | {"scenario": "MC-100", "changes": {"r_l": RISE}, "params": {"mu": 0.14}}
    vary = {"r_l_start": (30, 60), "gamma": "5%"}
    fitted = study_of(lambda: hf.calibrate(OBSERVED, vary, 6, **keywords))
    assert fitted == study_of(lambda: hf.run_ensemble(vary, 6, **keywords))
    with pytest.raises(hf.InputError, match="did you mean t_end"):
        hf.calibrate(OBSERVED, vary, t_ned=50)


def test_the_explorer_takes_a_scenario_of_the_file():
    opened = open_source(ROOT / "ensembles/dear-money.toml", scenario="dear money", n=10)
    assert opened.settings.changes["r_l"]["by"] == 0.03


@pytest.mark.parametrize("design", ["lhs", "random", "sobol"])
def test_the_explorer_shows_the_members_that_a_result_holds(design):
    shutil.copy(ROOT / "ensembles/resource-shock.toml", "study.toml")
    ds = hf.run_study("study.toml", n=16, design=design, out="runs.nc")
    for source in ["runs.nc"] if design == "sobol" else ["runs.nc", "study.toml"]:
        sizes = {"n": 16, "design": design} if source == "study.toml" else {}
        first = open_source(source, **sizes).settings
        for state in (first.in_scenario("no shock"), first.in_scenario("mature")):
            study = checked(state).study
            for name, column in zip(study.design.factors, draw_sample(study).T, strict=True):
                np.testing.assert_array_equal(column, ds[name])


@pytest.mark.parametrize("design", ["lhs", "random"])
def test_an_uncertainty_that_is_switched_off_redraws_no_other(design):
    vary = {"gamma": (0.009, 0.011), "mu": (0.12, 0.14), "s": (0.07, 0.09)}
    state = open_source(vary, n=20, design=design).settings
    off = state.with_spread("gamma", None)
    on = off.with_spread("gamma", state.vary["gamma"])
    first, without, last = (draw_sample(checked(s).study) for s in (state, off, on))
    np.testing.assert_array_equal(without, first[:, 1:])
    np.testing.assert_array_equal(last, first)


def test_streams_are_stored_and_checked():
    vary = {"mu": "5%", "s": "5%"}
    ds = hf.run_ensemble(vary, 5, streams={"mu": 3}, out="a.nc", **SMALL)
    np.testing.assert_array_equal(hf.run_study("a.nc", n=5).mu, ds.mu)
    for keywords, message in (
        ({"streams": {"mu": 1}}, "a stream of its own"),
        ({"streams": {"mu": 3}, "design": "sobol"}, "streams needs design"),
        ({"streams": {"muu": 3}}, "did you mean mu"),
    ):
        with pytest.raises(hf.InputError, match=message):
            hf.run_ensemble(vary, 4, **keywords)


def codes_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ds = call()
    assert {warning.filename for warning in caught} <= {__file__}
    return ds, [warning.message.code for warning in caught]


@pytest.fixture(scope="module")
def growing():
    changes = {"a": {"start": 0, "growth": 0}}
    keywords = SMALL | {"outputs": ["real_gdp", "a_path"], "scenario": "MC-100", "changes": changes}
    return hf.run_ensemble({"a_growth": (0.011, 0.014)}, 4, **keywords)


def policy(ds, **change):
    return hf.run_ensemble(ds, scenario={"as is": {}, "policy": {"changes": {"a": change}}})


def test_a_policy_that_replaces_the_members_own_change_says_so(growing):
    with pytest.warns(hf.InputWarning, match="replaces the members' own change.*a_growth.*on top"):
        policy(growing, start=90, factor=0.9)


def test_the_numbers_of_a_new_change_hold_also_when_its_result_is_run_again(growing):
    tried, codes = codes_of(lambda: policy(growing, start=90, growth=0.0))
    assert codes == ["replaced-change"]
    assert (tried.a_path.sel(scenario="policy") == 1).all()
    xr.testing.assert_equal(tried.real_gdp.sel(scenario="as is", drop=True), growing.real_gdp)
    xr.testing.assert_identical(codes_of(lambda: hf.run_ensemble(tried))[0], tried)


def test_a_number_that_a_new_change_leaves_open_stays_the_members_own(growing):
    tried, codes = codes_of(lambda: policy(growing, start=0, until=50, growth=None))
    np.testing.assert_allclose(tried.a_path[1, :, -1], np.exp(50 * growing.a_growth))
    assert codes == ["replaced-change"]


def test_the_members_own_change_given_again_keeps_their_numbers_and_says_so(growing):
    same = {"a": {"start": 0, "growth": 0}}
    tried, codes = codes_of(lambda: hf.run_ensemble(growing, changes=same))
    xr.testing.assert_identical(tried, growing)
    assert codes == ["no-effect"]


def own(**parts):
    return {"base": "MC-100", **parts}


LOW, HIGH = ({"r_l": {"start": 40, "to": to}} for to in (0.01, 0.08))
FLAT = {"gamma": {"path": {0: 0.01}}}


@pytest.mark.parametrize(
    ("vary", "keywords", "message"),
    [
        (
            {"r_l_to": (0.02, 0.07)},
            {"scenario": {"low": own(changes=LOW), "high": own(changes=HIGH)}},
            "r_l_to is varied, and overrules the 0.01 and 0.08",
        ),
        (
            {"gamma": "5%"},
            {"scenario": {"as is": "MC-100", "flat": own(changes=FLAT)}},
            "gamma is varied, but follows a path in scenario 'flat'",
        ),
        (
            {"r_l_to": (0.02, 0.07)},
            {
                "changes": LOW,
                "scenario": {"a": own(), "b": own(changes={"r_l": {"start": 9, "by": 0}})},
            },
            "their r_l_to is no longer used",
        ),
        ({"eta_drop": (0, 0.3)}, {"scenario": ["MC-000", "MC-100"]}, "give the same numbers"),
        ({"s": "5%"}, {"scenario": ["MC-000", "MC-100"], "params": {"eta_drop": 0.1}}, "the same"),
        ({"s": "5%"}, {"changes": LOW, "scenario": {"a": own(changes=HIGH)}}, "no effect in 'a'"),
        (
            {"s": "5%"},
            {"params": {"mu": 0.1}, "scenario": {"a": own(params={"mu": 0.12})}},
            "mu is given for all scenarios",
        ),
        ({"s": "5%"}, {"params": {"gamma": 0.02}, "changes": FLAT}, "its path sets it at all"),
    ],
)
def test_what_is_overruled_is_warned_of_once(vary, keywords, message):
    with pytest.warns(hf.InputWarning, match=message) as caught:
        hf.run_ensemble(vary, 2, **SMALL, **keywords)
    assert len(caught) == 1


def test_a_fixed_number_holds_beside_one_that_is_varied():
    fixed = {"r_l": HIGH["r_l"] | {"fixed": "to"}}
    keywords = SMALL | {"scenario": {"a": own(changes=LOW), "b": own(changes=fixed)}}
    keywords["outputs"] = "r_l_path_final"
    ds, codes = codes_of(lambda: hf.run_ensemble({"r_l_to": (0.02, 0.07)}, 3, **keywords))
    np.testing.assert_array_equal(ds.r_l_path_final, [ds.r_l_to, [0.08] * 3])
    assert not codes


def test_an_override_that_a_scenario_hides_is_warned_of():
    stored = SMALL | {"n": 2, "vary": {"s": "5%"}, "scenario": {"a": own(), "b": own(changes=LOW)}}
    Path("study.toml").write_text(tomlkit.dumps(stored))
    with pytest.warns(hf.InputWarning, match="r_l is given for all scenarios.* in 'b'"):
        hf.run_study("study.toml", changes=HIGH)


@pytest.mark.parametrize("assign", [xr.Dataset.assign, xr.Dataset.assign_coords])
def test_a_variable_that_is_added_to_a_result_is_used_or_named(growing, assign):
    starts = xr.DataArray([10.0, 20, 30, 40], dims="member")
    keywords = {"changes": {"r_l": {"start": 80, "to": 0.08}}, "outputs": "r_l_path"}
    for column, first in ((starts, starts), (30, [30] * 4)):
        tried = hf.run_ensemble(assign(growing, r_l_start=column), **keywords)
        np.testing.assert_array_equal((tried.r_l_path == 0.08).idxmax("time"), first)
    with pytest.warns(hf.InputWarning, match="r_l_strat .* did you mean r_l_start"):
        hf.run_ensemble(assign(growing, r_l_strat=starts), **keywords)


def test_the_next_command_after_a_fit_can_be_typed_off_the_path(monkeypatch, capsys):
    stored = SMALL | {"n": 50, "vary": {"gamma": "5%"}, "observed": OBSERVED, "error": 0.5}
    Path("fit.toml").write_text(tomlkit.dumps(stored))
    monkeypatch.setenv("PATH", "")
    assert main(["calibrate", "fit.toml"]) == 0
    assert capsys.readouterr().out.endswith("-m harmoney_fast report fit.nc -o fit.html\n")
    assert json.loads(xr.load_dataset("fit.nc").study)["n"] == 50


@pytest.mark.parametrize(
    "call",
    [
        lambda ds: hf.to_csv(ds, "a.csv", overwrite="no"),
        lambda ds: hf.report(ds, "index.html", overwrite="no"),
        lambda ds: hf.paper(".", overwrite="no"),
        lambda ds: hf.sensitivity(ds, "real_gdp_max", drop_failed="no"),
        lambda ds: hf.plot.phase("MC-100", "real_gdp", "extraction", log="no"),
    ],
)
def test_no_is_not_taken_for_yes(growing, call):
    mine = [Path("index.html"), Path("a.csv")]
    for path in mine:
        path.write_text("mine")
    with pytest.raises(hf.InputError, match="must be true or false, not 'no'"):
        call(growing)
    assert [path.read_text() for path in mine] == ["mine"] * 2
