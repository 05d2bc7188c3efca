"""All that belongs to a member follows it: its path of noise, its columns, and how it was drawn."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st
from scipy import stats

import harmoney_fast as hf
from tests.store.support import interrupted

SHORT = {"scenario": "MC-100", "t_end": 20, "dt": 2, "seed": 1}
WEATHER = {"weather": {"of": "gamma", "noise": 0.2}}


@pytest.fixture(scope="module")
def plain():
    return hf.run_ensemble({"kappa_1": "10%"}, 24, outputs=["real_gdp"], **SHORT)


@pytest.fixture(scope="module")
def varied():
    """With something of each kind that a member can have."""
    changes = WEATHER | {
        "push": {"of": "eta", "start": 1905, "years": 5, "factor": 0.8, "calendar": True},
        "jubilee": {"of": "debt", "start": 10, "factor": 0.5},
    }
    vary = {"kappa_1": "10%", "jubilee_start": (2, 18), "initial_population": "5%"}
    scenarios = {"as is": "MC-100", "shaken": {"base": "MC-100", "changes": changes}}
    keywords = SHORT | {"scenario": scenarios, "year_zero": 1900}
    drawn = hf.run_ensemble(vary, 24, outputs=["real_gdp", "debt_ratio_at_7.5"], **keywords)
    return hf.run_ensemble(drawn.assign_coords(year_zero=("member", np.linspace(1898, 1902, 24))))


SOME_MEMBERS = st.lists(st.integers(0, 23), min_size=1, max_size=24, unique=True)


@settings(max_examples=20)
@given(rows=SOME_MEMBERS)
def test_any_members_in_any_order_run_again_to_the_same_bits(varied, rows):
    some = varied.isel(member=rows)
    xr.testing.assert_equal(hf.run_ensemble(some), some)


@settings(max_examples=20)
@given(rows=SOME_MEMBERS, first_label=st.sampled_from([0, 10**9, -5]))
def test_noise_that_is_added_gives_a_member_one_path_in_any_company(plain, rows, first_label):
    labelled = plain.assign_coords(member=plain.member + first_label)
    whole = hf.run_ensemble(labelled, changes=WEATHER, seed=3)
    some = hf.run_ensemble(labelled.isel(member=rows), changes=WEATHER, seed=3)
    xr.testing.assert_equal(some, whole.isel(member=rows))
    assert len(np.unique(whole.weather_draw)) == 24


@pytest.mark.filterwarnings("error")
def test_a_column_gives_the_number_of_a_change_that_the_call_adds(plain):
    factors = np.linspace(0.6, 0.9, 24)
    push = {"push": {"of": "gamma", "start": 5, "factor": 0.7}}
    own = plain.assign_coords(push_factor=("member", factors))
    ran = hf.run_ensemble(own, changes=push, outputs=["gamma_path"])
    np.testing.assert_allclose(ran.gamma_path[:, -1] / ran.gamma_path[:, 0], factors)


def test_a_change_with_a_space_in_its_name_is_varied_and_saved():
    changes = {"bad years": {"of": "gamma", "noise": 0.2, "start": 3}}
    vary = {"bad years_start": (2, 8)}
    ds = hf.run_ensemble(vary, 4, changes=changes, out="runs.nc", **SHORT)
    assert {"bad_years_start", "bad_years_draw"} <= set(ds.coords)
    xr.testing.assert_equal(hf.run_study("runs.nc"), ds)
    assert hf.summary(ds, "bad_years_start > 1").all()


def test_one_members_own_size_of_noise_in_a_sector_is_kept():
    changes = {"mu": {"noise": 0.01, "until": 10}}
    ds = hf.run_ensemble({"mu_e_noise": (0.1, 0.2)}, 2, changes=changes, **SHORT)
    alone = hf.simulate(ds.isel(member=1))
    np.testing.assert_array_equal(alone.real_gdp, ds.real_gdp[1])


@pytest.mark.slow
@pytest.mark.parametrize("step", [1, 2])
def test_members_that_are_added_a_few_at_a_time_have_the_correlation(step):
    keywords = SHORT | {"t_end": 2, "outputs": [], "correlations": [("mu", "gamma", 0.9)]}
    ds = hf.run_ensemble({"mu": "10%", "gamma": "10%"}, 10, **keywords)
    for _ in range(80 // step):
        ds = hf.add_members(ds, step)
    assert stats.spearmanr(ds.mu[10:], ds.gamma[10:]).statistic == pytest.approx(0.9, abs=0.07)


@pytest.mark.parametrize("edit", [lambda x: x + 0.5, lambda x: x.clip(max=1.5)])
def test_no_members_are_added_to_edited_ones(plain, edit):
    edited = plain.assign_coords(kappa_1=edit(plain.kappa_1))
    rerun = hf.run_ensemble(edited, out="rerun.nc")
    for result in (edited, "rerun.nc", rerun.isel(member=slice(12)), hf.run_ensemble(rerun)):
        with pytest.raises(hf.InputError, match="was edited after they were drawn"):
            hf.add_members(result, 4)
    assert hf.add_members(hf.run_ensemble(plain), 4).sizes["member"] == 28


def test_a_run_does_not_resume_the_members_that_were_being_added(plain):
    with interrupted():
        hf.add_members(plain, 104, out="more.nc", n_jobs=4)
    with pytest.raises(hf.InputError, match="values of the members have changed"):
        hf.run_ensemble({"kappa_1": "10%"}, 128, outputs=["real_gdp"], out="more.nc", **SHORT)
    xr.testing.assert_equal(hf.add_members(plain, 104, out="more.nc"), hf.add_members(plain, 104))
