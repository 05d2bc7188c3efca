"""What a Dataset holds is known and not guessed, and a user's names are never overwritten."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._diagnostics import UNDERMINES
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::harmoney_fast.RankingWarning")


@pytest.fixture(scope="module")
def named():
    model = hf.Model("awkward names")
    for name in ("policy", "hit", "model"):
        model.parameter(name, 0.5)
    model.state("emissions_total", 0)
    model.rate("emissions_total")(lambda t, s, p, f: f.extraction)
    model.output("damage_max")(lambda t, s, p, f: p.hit * t)
    model.output("failed")(lambda t, s, p, f: 7 + p.policy)
    outputs = ["emissions_total", "damage_max", "failed", "failed_max", "real_gdp"]
    vary = {"policy": (0, 1), "hit": (0, 1), "model": (0, 1), "gamma": (0, 0.002)}
    formulas = {"diverged": "2 * real_gdp"}
    return hf.run_ensemble(
        vary, 200, model=model, outputs=outputs, formulas=formulas, seed=1, t_end=200, dt=10
    )


@pytest.mark.parametrize("is_format_2", [False, True])
@pytest.mark.parametrize("name", ["emissions_total", "damage_max"])
def test_a_series_whose_name_ends_like_a_summary(named, name, is_format_2):
    ds = named.copy()
    if is_format_2:
        del ds.attrs["model_outputs"]
    for part in (ds.sel(time=slice(0, 100)), ds.where(ds.time <= 100, drop=True)):
        expected = named[name].sel(time=slice(0, 100))
        np.testing.assert_array_equal(hf.summary(part, f"{name}_max"), expected.max("time"))
        assert hf.plot.fan(part, name).axes[0].get_xlim() == (0, 100)
        hf.to_csv(part, "a.csv", overwrite=True)
        np.testing.assert_allclose(pd.read_csv("a.csv")[name], expected.values.ravel())


@pytest.mark.parametrize("dt", [0.083333333333, 0.0833333333333333, 0.1 + 1e-11, 3])
def test_an_untouched_result_is_whole(dt):
    ds = hf.run_ensemble({"mu": "5%"}, 2, t_end=10, dt=dt, outputs=["capital_max", "population"])
    xr.testing.assert_equal(hf.summary(ds, "capital_max"), ds.capital_max)


def test_our_columns_give_way_to_the_users(named):
    with pytest.warns(hf.ResultWarning, match="the usual column (policy|model) is"):
        experiments, outcomes = hf.to_ema(named)
    np.testing.assert_array_equal(experiments[["policy", "model"]].T, [named.policy, named.model])
    assert set(experiments.policy_) == {"FC-000"}
    np.testing.assert_array_equal(outcomes["failed"], named.failed)
    with pytest.warns(hf.ResultWarning, match="column hit is hit_"):
        found = hf.discover(named, "failed_max > 7.5")
    np.testing.assert_array_equal(found.points.hit, named.hit)
    np.testing.assert_array_equal(found.points.hit_, named.policy > 0.5)
    assert hf.plot.boxes(found).axes[0].get_xlabel() == "policy"


def test_a_name_of_an_outcome_means_the_users_own(named):
    np.testing.assert_allclose(hf.summary(named, "diverged"), 2 * named.real_gdp)
    with pytest.raises(hf.InputError, match="failed was not kept"):
        hf.summary(named.drop_vars("failed"), "failed")


@pytest.mark.parametrize("summary", ["real_gdp_at_0", "real_gdp_max", "real_gdp_mean"])
def test_a_fit_to_a_formula_that_reads_a_summary(summary):
    text, keywords = f"real_gdp / {summary}", {"scenario": "MC-100", "t_end": 200}
    truth = hf.simulate(params={"gamma": 0.012}, formulas={"x": text}, outputs="x", **keywords)
    observed = {text: truth.x.to_series()[30:90]}
    fit = hf.calibrate(observed, {"gamma": (0.008, 0.016)}, 100, error=0.001, seed=1, **keywords)
    assert float(fit.gamma.median()) == pytest.approx(0.012, rel=0.01)
    assert (fit.scale_formula_1 == 1).all()


def test_a_comparison_that_hides_missing_values_gets_a_word(half_collapsed):
    final = hf.summary(half_collapsed, "population_final")
    missing = int(final.isnull().sum())
    for condition in (final < final.median(), (final < final.median()).values):
        with pytest.warns(hf.ResultWarning, match=f"^{missing} members ended early"):
            hf.discover(half_collapsed, condition)
    with warnings.catch_warnings(action="error", category=hf.ResultWarning):
        hf.discover(half_collapsed, half_collapsed.status == 1)


@pytest.mark.parametrize("design", ["sobol", "morris"])
def test_the_first_whole_groups_of_a_design_are_a_design(design):
    vary, keywords = {"kappa_1": "10%", "mu": "5%"}, {"seed": 1, "outputs": "debt_ratio_max"}
    ds = hf.run_ensemble(vary, 128, design=design, **keywords)
    half = ds.isel(member=slice(ds.sizes["member"] // 2))
    alone = hf.run_ensemble(half[["kappa_1", "mu"]].to_dataframe(), **keywords)
    found, expected = (hf.sensitivity(one, "debt_ratio_max", design) for one in (half, alone))
    xr.testing.assert_allclose(found, expected)
    assert found.members_used == ds.sizes["member"] // 2


@pytest.fixture(scope="module")
def follower():
    """The start of a change that only one scenario has follows kappa_1."""
    kappa_1, mu = np.random.default_rng(1).uniform((1.3, 0.125), (1.6, 0.135), (300, 2)).T
    members = pd.DataFrame({"r_l_start": 100 * kappa_1, "kappa_1": kappa_1, "mu": mu})
    dear = {"base": "MC-100", "changes": {"r_l": {"start": 80, "to": 0.08}}}
    scenarios = {"as is": "MC-100", "dear": dear}
    return hf.run_ensemble(members, scenario=scenarios, outputs="debt_ratio_max")


@pytest.mark.parametrize("method", ["prcc", "pawn", "delta"])
def test_a_number_of_a_change_is_left_out_where_there_is_no_such_change(follower, method):
    index = {"prcc": "share"}.get(method, method)
    found = hf.sensitivity(follower, "debt_ratio_max", method)[index].sel(parameter="r_l_start")
    assert found.sel(scenario="as is") == 0 < found.sel(scenario="dear")
    effect = hf.difference(follower, "debt_ratio_max", against="dear")
    assert hf.sensitivity(follower, effect, method)[index].sel(parameter="r_l_start") > 0


@pytest.mark.slow
def test_neither_the_report_nor_a_box_names_it_there(follower):
    page = hf.report(follower, "report.html").read_text(encoding="utf-8")
    assert "debt_ratio_max depends most on kappa_1" in page
    as_is = follower.sel(scenario="as is")
    found = hf.discover(as_is, f"debt_ratio_max > {float(as_is.debt_ratio_max.median())}")
    assert "kappa_1" in str(found.boxes[0]) and "r_l_start" not in str(found)


@pytest.mark.slow
def test_scenarios_share_one_warning_at_the_users_line():
    names = ["MC-000", "MC-010", "MC-011", "MC-100", "MC-110", "MC-111", "FC-011"]
    vary = {"mu": (0.08, 0.16), "r_l": (0, 0.12)}
    ds = hf.run_ensemble(vary, 200, scenario=names, seed=1, outputs="debt_ratio_max")
    with pytest.warns(hf.HarmoneyWarning) as caught:
        hf.sensitivity(ds, "debt_ratio_max")
    (heavy,) = [one for one in caught if one.message.code == "heavy-tail"]
    assert "likewise in MC-010" in str(heavy.message)
    assert (heavy.filename, heavy.category) == (__file__, hf.ResultWarning)
    page = hf.report(ds.isel(scenario=0), "report.html").read_text(encoding="utf-8")
    text = re.sub(r"<img[^>]*>", "", page)
    assert "hold most of the variance of debt_ratio_max" in text and "S1" not in text


@pytest.mark.slow
def test_the_report_of_a_fit_says_once_that_its_members_are_one(healthy):
    fit = healthy.assign(log_likelihood=healthy.t_stop).assign_attrs(kind="fit")
    assert hf.report(fit, "a.html").read_text(encoding="utf-8").count("members are a fit") == 1


def test_every_warning_has_a_code_that_the_manual_explains():
    source = "".join(p.read_text(encoding="utf-8") for p in ROOT.glob("harmoney_fast/**/*.py"))
    assert source.count("warnings.warn(") == 1
    used = set(re.findall(r'(?:\bwarn|Diagnostic|part\.note)\(\s*"([a-z-]+)"', source))
    manual = (ROOT / "docs/warnings.md").read_text(encoding="utf-8")
    assert used == set(UNDERMINES) == set(re.findall(r"`([a-z-]+)`", manual)) - {"code", "n"}
