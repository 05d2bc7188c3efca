"""No index that means nothing is reported as if it did."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from SALib.analyze import morris, sobol
from SALib.sample import morris as morris_sample, sobol as sobol_sample

import harmoney_fast as hf
from harmoney_fast._analysis.sensitivity.rankings import readable_table
from tests.analysis.support import VARY, analysed

PEAK = "debt_ratio_max"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:tests")


@pytest.mark.parametrize("method", ["prcc", "pawn", "delta"])
def test_a_parameter_that_a_filter_left_constant_has_no_index(method):
    ds = hf.run_ensemble(VARY | {"r_l": {"values": [0.03, 0.05]}}, 400, seed=1, outputs=PEAK)
    found, said = analysed(ds.isel(member=ds.r_l == 0.05), PEAK, method)
    assert "r_l is constant" in said
    for index in (values for values in found.values() if "parameter" in values.dims):
        assert index.isnull().values.tolist() == [False, False, False, True]


def test_solver_noise_is_measured_and_the_rtol_that_is_named_will_do():
    vary = {"kappa_1": (1.2, 1.6), "mu": (0.125, 0.145), "beta_n": "10%", "gamma": "10%"}
    options = {"design": "sobol", "seed": 1, "outputs": "gdp_growth_final"}
    ds = hf.run_ensemble(vary, 256, **options)
    for output in ("gdp_growth_final", ds.gdp_growth_final, "100 * gdp_growth_final"):
        found, said = analysed(ds, output)
        assert found.ST.isnull().all()
        assert "the solver's error" in said
    rtol = float(re.search(r"rtol=([-e0-9.]+)", said)[1])
    found, said = analysed(hf.run_ensemble(vary, 256, rtol=rtol, **options), "gdp_growth_final")
    np.testing.assert_allclose(found.ST, [0.10, 0.00, 0.89, 0.02], atol=0.02)
    assert "solver" not in said


def test_the_difference_before_a_change_starts_is_not_ranked(dear_money):
    found, said = analysed(dear_money, hf.difference(dear_money, "real_gdp_at_30"))
    assert found.share.isnull().all()
    assert "NaN" in said


@pytest.mark.parametrize(("name", "values"), [("tau_v", (1, 0.5)), ("r_m", (0, 0.02))])
def test_what_drives_nothing_changes_no_bit(name, values):
    one, other = (hf.simulate(params={name: value}) for value in values)
    np.testing.assert_array_equal(one.population, other.population)


@pytest.mark.parametrize("kind", ["follows", "tied", "curved"])
def test_columns_that_depend_on_each_other_are_named(kind):
    u, noise, mu = np.random.default_rng(1).random((3, 500))
    r_m = {"follows": u + 0.05 * noise, "tied": u, "curved": (2 * u - 1) ** 2}[kind] / 100
    table = pd.DataFrame({"kappa_1": 1.2 + 0.6 * u, "r_m": r_m, "mu": 0.12 + 0.02 * mu})
    _, said = analysed(hf.run_ensemble(table, outputs=PEAK), PEAK)
    assert re.findall(r"(\w+ and \w+) \(rank", said) == ["kappa_1 and r_m"]


def test_a_filter_that_correlates_parameters_is_noticed(thousand):
    assert analysed(thousand, PEAK)[1] == ""
    kept = thousand.where((thousand.kappa_1 - 1.5) / 0.3 > (thousand.gamma - 0.01) / 0.001)
    assert "kappa_1 and gamma" in analysed(kept, PEAK)[1]


def test_delta_lies_between_0_and_1_however_far_members_run_away(wide):
    found = hf.sensitivity(wide, PEAK, "delta")
    assert 0.1 < found.delta.min() < found.delta.max() < 1
    np.testing.assert_array_equal(found.delta, hf.sensitivity(wide, f"log({PEAK})", "delta").delta)


def test_delta_of_a_flag(capfd):
    vary = {"kappa_1": (1.2, 1.8), "r_m": (0, 0.02), "gamma": (0, 0.01), "eta": (0.1, 0.4)}
    ds = hf.run_ensemble(vary, 1000, seed=1, outputs=[])
    capfd.readouterr()
    found = hf.sensitivity(ds, "collapsed", "delta").delta.to_series()
    assert found["gamma"] > 2 * found.drop("gamma").max()
    assert capfd.readouterr() == ("", "")


def test_pawn_keeps_the_top_level():
    vary = {"kappa_1": {"values": [1.2, 1.5, 1.8]}, "r_m": (0, 0.02)}
    found = hf.sensitivity(hf.run_ensemble(vary, 999, seed=1, outputs=PEAK), PEAK, "pawn")
    assert float(found.pawn[0]) == pytest.approx(2 / 3, abs=0.01)


def test_the_ranking_leads_with_the_share_of_variance(thousand):
    found = hf.sensitivity(thousand, "real_gdp_final")
    assert abs(found.prcc).min() > 0.8
    table = readable_table(found)
    assert list(table)[:2] == ["parameter", "share"]
    assert table.parameter.tolist() == ["gamma", "mu", "kappa_1"]
    assert table.direction.tolist() == ["raises", "lowers", "lowers"]
    exact = hf.run_ensemble(VARY, 512, design="sobol", seed=1, outputs="real_gdp_final")
    np.testing.assert_allclose(found.share, hf.sensitivity(exact, "real_gdp_final").S1, atol=0.006)


def test_a_heavy_tail_is_ranked_by_its_ranks(wide):
    found, said = analysed(wide, PEAK)
    assert found.of_ranks and "runaway members" in said
    assert found.S1.max() < 0.05
    ranks = hf.summary(wide, PEAK).copy(data=wide.debt_ratio.max("time").to_series().rank())
    np.testing.assert_allclose(found.share, hf.sensitivity(wide, ranks).share)
    assert found.share.sum() > 0.9


def test_an_output_that_mainly_tells_who_broke_says_so(wide):
    assert "185 members that ran away or died off" in analysed(wide, "population_final")[1]
    assert "died off" not in analysed(wide, "population_at_50")[1]


PROBLEM = {"num_vars": 3, "names": ["kappa_1", "mu", "gamma"]}
PROBLEM["bounds"] = [[1.2, 1.8], [0.12, 0.14], [0.009, 0.011]]


def run_saved(sample):
    np.savetxt("sample.txt", sample, header=" ".join(PROBLEM["names"]))
    return hf.run_ensemble("sample.txt", outputs=PEAK)


@pytest.mark.parametrize("second_order", [False, True])
def test_a_saltelli_sample_from_salib_gives_salibs_indices(second_order):
    ds = run_saved(sobol_sample.sample(dict(PROBLEM), 64, calc_second_order=second_order, seed=1))
    ours = hf.sensitivity(ds, PEAK, "sobol")
    theirs = sobol.analyze(dict(PROBLEM), ds[PEAK].values, calc_second_order=second_order)
    np.testing.assert_allclose([ours.S1, ours.ST], [theirs["S1"], theirs["ST"]], atol=1e-9)
    assert ("S2" in ours) == second_order
    assert 'method="sobol"' in analysed(ds, PEAK)[1]
    with pytest.raises(hf.InputError, match="not those of such a design"):
        hf.sensitivity(ds.sortby("mu"), PEAK, "sobol")


@pytest.mark.parametrize("levels", [4, 6])
def test_a_morris_sample_from_salib_gives_salibs_indices(levels):
    sample = morris_sample.sample(dict(PROBLEM), 20, levels, seed=1)
    ds = run_saved(sample)
    ours = hf.sensitivity(ds, PEAK, "morris")
    theirs = morris.analyze(dict(PROBLEM), sample, ds[PEAK].values, num_levels=levels)
    for name in ("mu_star", "mu", "sigma"):
        np.testing.assert_allclose(ours[name], theirs[name], atol=1e-12)


def test_the_members_of_a_fit_are_said_to_be_correlated(thousand):
    fit = thousand.assign(log_likelihood=xr.zeros_like(thousand.t_stop)).assign_attrs(kind="fit")
    for method in ("prcc", "pawn"):
        assert "a fit, so their parameters are correlated" in analysed(fit, PEAK, method)[1]


def test_members_that_are_there_twice_are_counted(thousand):
    twice = xr.concat([thousand, thousand], "member")
    assert "1,000 members repeat" in analysed(twice, PEAK)[1]


def test_the_shares_of_a_grid_are_exact():
    vary = {"kappa_1": (1.2, 1.8), "mu": "10%", "gamma": "10%", "r_m": (0, 0.02)}
    ds = hf.run_ensemble(vary, 2, design="grid", outputs="debt_ratio_max")
    peak = ds.debt_ratio_max
    exact = [float(peak.groupby(name).mean().var() / peak.var()) for name in vary]
    np.testing.assert_allclose(analysed(ds, "debt_ratio_max")[0].share, exact, atol=1e-12)


def test_a_parameter_that_decides_everything_has_it_all_in_a_small_sample(thousand):
    found, _ = analysed(thousand.isel(member=slice(50)), "2 * mu")
    np.testing.assert_allclose(found.share, [0, 1, 0], atol=0.01)


def test_shares_in_a_small_sample_neither_pass_one_nor_credit_noise(thousand):
    few = thousand.isel(member=slice(40))
    for text in ("kappa_1 + 20 * mu", "kappa_1 - 20 * mu"):
        assert analysed(few, text)[0].share.sum() == pytest.approx(1, abs=0.06)
    noise = np.random.default_rng(0).normal(size=(40, 300))
    noise = xr.DataArray(noise, {"time": np.arange(300.0)}, ("member", "time"))
    assert abs(analysed(few, noise)[0].share.mean()) < 0.025
