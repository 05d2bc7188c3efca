"""Datasets that users have sliced, masked, joined and extended."""

import numpy as np
import pytest
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._results.result import Result
from harmoney_fast._run.driver import describe_outcomes
from tests.analysis.support import VARY, analysed, rows_of

PEAK = "debt_ratio_max"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:tests")


@pytest.mark.slow
@pytest.mark.parametrize("drop", [False, True])
def test_where_on_members_is_isel(thousand, drop):
    ds = thousand.isel(member=slice(120))
    masked, picked = ds.where(ds.kappa_1 > 1.5, drop=drop), ds.isel(member=ds.kappa_1 > 1.5)
    assert describe_outcomes(Result(masked)) == describe_outcomes(Result(picked))
    for output in (PEAK, "population", "population_mean"):
        xr.testing.assert_identical(hf.sensitivity(masked, output), hf.sensitivity(picked, output))
    assert hf.sensitivity(masked, masked[PEAK]).equals(hf.sensitivity(picked, PEAK))
    assert hf.to_ema(masked)[0].equals(hf.to_ema(picked)[0])
    for name, data in (("masked.csv", masked), ("picked.csv", picked)):
        hf.to_csv(data, name)
    assert rows_of("masked.csv").equals(rows_of("picked.csv"))
    titles = {hf.plot.fan(data, "real_gdp").axes[0].get_title("left") for data in (masked, picked)}
    assert titles == {f"{picked.sizes['member']} members: none ended early, ran away or died off"}


@pytest.mark.slow
def test_the_report_of_a_mask_is_that_of_its_members(thousand):
    ds = thousand.drop_vars(["real_gdp", "population", "debt_ratio"])
    masked, picked = ds.where(ds.kappa_1 > 1.5), ds.isel(member=ds.kappa_1 > 1.5)
    page = hf.report(masked, "masked.html").read_text(encoding="utf-8")
    assert page == hf.report(picked, "picked.html").read_text(encoding="utf-8")
    assert "All 500 members reached the end" in page


@pytest.mark.parametrize("drop", [False, True])
def test_where_on_times_is_sel(thousand, drop):
    late = thousand.where(thousand.time > 100, drop=drop)
    found = hf.sensitivity(late, "population_min")
    assert found.attrs["members"] == 1000
    assert found.equals(hf.sensitivity(thousand.sel(time=slice(101, None)), "population_min"))
    assert len(hf.to_ema(late, "population")[0]) == 1000


def test_a_mask_in_one_scenario_leaves_the_other_whole(dear_money):
    masked = dear_money.where(dear_money.debt_ratio.max("time") < 0.64)
    kept = masked.status.notnull().sum("member")
    assert kept[0] > kept[1] + 50
    np.testing.assert_array_equal(hf.sensitivity(masked, PEAK).members_used, kept)
    assert hf.difference(masked, PEAK).count() == masked.status.notnull().all("scenario").sum()
    hf.to_csv(masked, "a.csv", PEAK)
    assert len(rows_of("a.csv")) == len(hf.to_ema(masked, PEAK)[0]) == kept.sum()
    dots = hf.plot.scatter(masked, PEAK, "kappa_1").axes[0].collections
    assert [len(cloud.get_offsets()) for cloud in dots] == kept.values.tolist()


def test_ten_saved_members_run_again_as_those_ten(thousand):
    ten = thousand.isel(member=slice(500, 510))
    ten.to_netcdf("ten.nc")
    xr.testing.assert_equal(hf.run_study("ten.nc").real_gdp, ten.real_gdp)


@pytest.mark.parametrize("dim", ["member", "scenario"])
def test_joined_runs_are_never_solved_with_the_first_ones_settings(dim):
    options = {"n": 4, "seed": 1, "outputs": "capital", "dt": 100}
    first, second = (hf.run_ensemble(VARY, params={"r_l": r}, **options) for r in (0.05, 0.03))
    if dim == "member":
        joined = xr.concat([first, second.assign_coords(member=second.member + 4)], dim)
        own, other = {"member": 1}, {"member": 5}
    else:
        joined = xr.concat([first, second], dim).assign_coords(scenario=["FC-000", "cheap"])
        own, other = ({"member": 1, "scenario": name} for name in ("FC-000", "cheap"))
    assert repr(hf.accounts(joined, 50, **own)) == repr(hf.accounts(first, 50, member=1))
    for refused in (lambda: hf.accounts(joined, 50, **other), lambda: hf.summary(joined, "r_l")):
        with pytest.raises(hf.InputError, match="other settings"):
            refused()


def test_joined_runs_that_record_no_origin_are_told_apart_by_their_numbers():
    first, second = (hf.simulate(params={"r_m": rate}, dt=10) for rate in (0, 0.01))
    joined = xr.concat([first, second], "member").drop_vars("origin", errors="ignore")
    assert repr(hf.accounts(joined, 50, member=0)) == repr(hf.accounts(first, 50))
    with pytest.raises(hf.InputError, match="another bank_dividends"):
        hf.accounts(joined, 50, member=1)
    with pytest.raises(hf.InputError, match="joins several runs"):
        hf.run_ensemble(joined)


def test_a_stored_summary_follows_a_slice_in_time_or_is_refused(thousand):
    early = thousand.sel(time=slice(0, 50))
    np.testing.assert_array_equal(hf.summary(early, "real_gdp_max"), early.real_gdp.max("time"))
    np.testing.assert_array_equal(hf.to_ema(early)[1]["real_gdp_max"], early.real_gdp.max("time"))
    blind = early.drop_vars("real_gdp")
    with pytest.raises(hf.InputError, match="is of the whole run"):
        hf.sensitivity(blind, "real_gdp_max")
    with pytest.warns(UserWarning, match="real_gdp_max is left out"):
        assert "real_gdp_max" not in hf.to_ema(blind)[1]


def test_added_dimensions_work_or_say_what_to_select(thousand):
    ds = thousand.isel(member=slice(40))
    stacked = xr.concat([ds, ds], "trial")
    for refused in (hf.to_ema, lambda ds: hf.sensitivity(ds, PEAK), lambda ds: hf.report(ds, "a")):
        with pytest.raises(hf.InputError, match=r"\.isel\(trial=0\)"):
            refused(stacked)
    hf.to_csv(stacked, "a.csv", PEAK)
    assert rows_of("a.csv").groupby("trial").size().tolist() == [40, 40]
    bands = ds.assign(bands=ds.real_gdp.quantile([0.1, 0.9], "time"))
    with pytest.raises(hf.InputError, match=r"\.isel\(quantile=0\)"):
        hf.sensitivity(bands, "bands")
    with pytest.warns(UserWarning, match="bands is left out"):
        assert hf.to_ema(bands)[1].keys() == hf.to_ema(ds)[1].keys()
    with pytest.raises(hf.InputError, match="quantile"):
        hf.sensitivity(ds.astype(float).quantile([0.1, 0.9], "member", keep_attrs=True), PEAK)


def test_members_that_are_indexed_by_their_parameters(thousand):
    indexed = thousand.set_index(member=list(VARY))
    hf.to_csv(indexed, "a.csv", indexed[PEAK].rename("peak"))
    np.testing.assert_allclose(rows_of("a.csv")[["mu", "peak"]].T, [thousand.mu, thousand[PEAK]])


@pytest.mark.usefixtures("all_files_are_large")
def test_a_closed_result_never_shows_the_numbers_of_its_successor():
    options = {"n": 4, "outputs": "capital", "dt": 100, "out": "a.nc", "overwrite": True}
    first = hf.run_ensemble(VARY, seed=1, **options)
    first.close()
    hf.run_ensemble(VARY, seed=2, **options).close()
    with pytest.raises((hf.InputError, OSError), match="replaced|changed|overwritten"):
        hf.summary(first, "capital_max")


def test_accounts_of_other_equations_warn_as_a_rerun_does():
    run = hf.simulate(outputs=[]).assign_attrs(equations="0123456789abcdef")
    with pytest.warns(UserWarning, match="made with other equations"):
        hf.accounts(run, 10)


def test_a_short_last_gap_hardly_moves_a_mean():
    even, uneven = (hf.simulate(dt=10, t_end=end, outputs="population") for end in (100, 100.1))
    assert hf.summary(even, "population_mean") == even.population.mean()
    stored = hf.simulate(dt=10, t_end=100.1, outputs="population_mean").population_mean
    for mean in (stored, hf.summary(uneven, "population_mean")):
        assert float(mean) == pytest.approx(float(even.population.mean()), rel=0.005)


def test_what_no_run_could_have_made_is_refused(thousand):
    for ds, message in (
        (thousand.where(thousand.debt_ratio < 0.1), "masked at different times"),
        (thousand.where(thousand.kappa_1 > 9), "no members left"),
        (thousand.where(thousand.kappa_1 > 1.5, 0), "not those of any run"),
        (thousand.drop_vars("mu"), "lost the coordinates mu"),
    ):
        with pytest.raises(hf.InputError, match=message):
            hf.sensitivity(ds, PEAK)


def test_joined_samples_of_one_study_are_one_sample(thousand):
    more = hf.run_ensemble(VARY, 200, seed=2, dt=5, outputs=list(thousand)[:5])
    found, said = analysed(xr.concat([thousand, more], "member"), PEAK)
    assert (found.members_used, said) == (1200, "")
