import platform
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._engine.compiler import builds, jobs
from harmoney_fast._run import members
from tests.support import WORKLOAD, rates_assembly, workload


@pytest.fixture(scope="module")
def wide():
    """Members that end in every way, and an n that no lane width divides."""
    return hf.run_ensemble(
        workload("45%"), 1501, scenario="FC-111", seed=1, dt=20, outputs="all", n_jobs=1
    )


def members_of(ds):
    return pd.DataFrame({name: ds[name] for name in WORKLOAD})


def assert_same_bits(a, b):
    for name in a.data_vars:
        assert a[name].values.tobytes() == b[name].values.tobytes(), name


def test_a_member_is_the_same_alone(wide):
    assert set(wide.status.values) == {0, 1, 2, 3}
    for member in [0, 1500, *np.unique(wide.status, return_index=True)[1]]:
        params = members_of(wide).iloc[member].to_dict()
        assert_same_bits(hf.simulate("FC-111", params, dt=20), wide.isel(member=member))


@pytest.mark.parametrize("n_jobs", [2, 3, -1])
def test_any_number_of_jobs_gives_the_same(wide, n_jobs):
    again = hf.run_ensemble(
        workload("45%"), 1501, scenario="FC-111", seed=1, dt=20, outputs="all", n_jobs=n_jobs
    )
    assert_same_bits(again, wide)


def test_other_neighbours_give_the_same(wide):
    order = np.random.default_rng(0).permutation(1501)[:203]
    again = hf.run_ensemble(members_of(wide).iloc[order], scenario="FC-111", dt=20, outputs="all")
    assert_same_bits(again, wide.isel(member=order))


@pytest.mark.parametrize("name", ["capital_e", "real_gdp", "entropy", "debt_e"])
def test_what_is_asked_for_changes_no_number(wide, name):
    alone = hf.run_ensemble(members_of(wide)[:200], scenario="FC-111", outputs=f"{name}_final")
    np.testing.assert_array_equal(alone[f"{name}_final"], wide[name][:200, -1])
    np.testing.assert_array_equal(alone.steps, wide.steps[:200])


def test_dt_does_not_change_the_trajectory():
    fine, coarse = (
        hf.simulate("MC-111", outputs=["real_gdp", "debt_e"], dt=dt) for dt in (0.05, 7)
    )
    assert coarse.time.values[-2:].tolist() == [294, 300]
    xr.testing.assert_equal(fine.sel(time=coarse.time), coarse)


def test_a_member_that_turns_nan_ends_at_once_and_harms_nobody():
    productivity = np.linspace(0.95, 1.05, 21)
    clean = hf.run_ensemble(pd.DataFrame({"a": productivity}))
    productivity[5] = 1e-320  # its reciprocal is infinite
    spoilt = hf.run_ensemble(pd.DataFrame({"a": productivity}))
    bad = spoilt.isel(member=5)
    assert (int(bad.status), float(bad.t_stop), int(bad.steps)) == (2, 0, 1)
    assert bad.real_gdp.isnull().all()
    assert_same_bits(spoilt.drop_isel(member=5), clean.drop_isel(member=5))


@pytest.mark.slow
def test_ten_thousand_wild_members_end_properly():
    states = list(hf.states().name)
    ds = hf.run_ensemble(workload("45%"), 10_000, scenario="FC-111", seed=2, outputs=states, dt=10)
    assert 0.9 < (ds.status == 0).mean() < 1
    assert ((ds.t_stop == 300) == (ds.status == 0)).all()
    for name in states:
        assert ds[name].where(ds.status == 0, 0).notnull().all()
        assert ds[name].where(ds.time > ds.t_stop).isnull().all()
    assert ds.population.where((ds.time <= ds.t_stop) & (ds.t_stop > 0), 0).notnull().all()


def test_ten_thousand_years_give_finite_real_outputs():
    run, table = hf.simulate("FC-000", t_end=10_000, dt=10), hf.outputs()
    nominal = table.unit.str.contains("money") & ~table.name.str.contains(
        "real|productivity|i_inv|t_inv"
    )
    real = set(table.name[~nominal]) - {"cpi", "deflator"}
    assert int(run.status) == 0
    assert len(real) > 70
    assert all(np.isfinite(run[name]).all() for name in real)
    assert float(run.price_g[-1]) == np.inf
    assert not any(run[name].isnull().any() for name in hf.states().name)


def test_a_fossil_economy_collapses():
    run = hf.simulate("FC-000", {"gamma": 0})
    assert (int(run.status), bool(run.feasible)) == (1, False)
    assert float(run.t_stop) == pytest.approx(58, abs=1)
    assert run.decoupling.sel(time=slice(0, 57)).notnull().all()
    assert (
        run.to_dataframe()
        .drop(columns=["status", "t_stop", "feasible", "steps", "runaway", "die_off"])[58:]
        .isna()
        .all(axis=None)
    )


def test_a_dwindling_economy_collapses_at_a_millionth():
    run = hf.simulate(
        "MC-000", {"gamma": 0}, t_end=1000, dt=0.1, outputs=["population_last", "extraction_last"]
    )
    assert int(run.status) == 1
    least = min(run.population_last / 6.928, run.extraction_last / 1.733254)
    assert float(least) == pytest.approx(1e-6, rel=0.01)


def test_the_step_budget_grows_with_the_horizon():
    stiff = hf.simulate(params={"tau_cu": 0.01}, t_end=3000, outputs=[])
    assert (int(stiff.status), int(stiff.steps) > 50_000) == (0, True)
    stalled = hf.simulate(params={"tau_cu": 1e-6}, t_end=3000, outputs=[])
    assert (int(stalled.status), int(stalled.steps) < 6000) == (3, True)


def test_spin_up():
    run = hf.simulate("FC-100", {"mu": 0.15}, spin_up=200).isel(time=0)
    assert (float(run.price_g), float(run.cpi), float(run.deflator)) == pytest.approx((2.178, 1, 1))
    assert float(run.cumulative_investment_e) == 0
    assert float(run.inflation) == pytest.approx(0.15, abs=0.001)
    ended = hf.simulate("FC-000", {"gamma": 0}, spin_up=200)
    assert (int(ended.status), float(ended.t_stop) < 0) == (1, True)
    assert ended.population.isnull().all()


def test_single_precision_stays_within_a_thousandth():
    options = {"scenario": "FC-111", "seed": 1, "dt": 10}
    single = hf.run_ensemble(workload(), 500, precision="single", **options)
    double = hf.run_ensemble(workload(), 500, rtol=1e-9, **options)
    assert (single.status == 0).all()
    for name in hf.outputs().query("default").name:
        assert 0 < (abs(single[name] - double[name]) / abs(double[name]).max("time")).max() < 1e-3


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
def test_the_right_hand_side_is_packed_arithmetic_with_no_call():
    code = rates_assembly()
    packed, scalar = (len(re.findall(rf"(?:mul|add|sub|div)\d*{kind}d\b", code)) for kind in "ps")
    assert packed > 200
    assert scalar == 0
    assert "\tcall" not in code


@pytest.mark.parametrize("changes", [None, {"w_1": {"start": 50, "years": 20, "to": 0.5}}])
def test_programs_tailored_to_a_job_give_the_same_bits(wide, changes, monkeypatch):
    outputs = ["population", "debt_e", "decoupling", "entropy_max", "cpi_final"]
    options = {"scenario": "FC-111", "outputs": outputs, "changes": changes, "dtype": "float64"}
    used, runs, choose = [], [], members.build_for

    def spy(*arguments, **keywords):
        used.append(choose(*arguments, **keywords))
        return used[-1]

    monkeypatch.setattr(members, "build_for", spy)
    for threshold in (np.inf, 0):
        monkeypatch.setattr(builds, "TAILOR_FROM", threshold)
        runs.append(hf.run_ensemble(members_of(wide)[:300], dt=7, n_jobs=1, **options))
    assert len(used[0].staged.states) > len(used[-1].staged.states)
    assert_same_bits(*runs)


def test_no_compiling_outlasts_a_call_to_swallow_the_callers_warnings(monkeypatch):
    monkeypatch.setattr(builds, "TAILOR_FROM", 15)
    before = set(jobs._jobs)
    for _ in range(2):
        hf.simulate(t_end=10, outputs=["inventory_value_lag_g", "entropy", "debt_g"])
    begun = jobs._jobs.keys() - before
    assert begun
    assert all(jobs._jobs[key].done() for key in begun)


@pytest.mark.parametrize("series", ["debt_ratio", "decoupling", "cpi", "value_added_lag_e"])
def test_summaries_made_in_the_kernel_are_those_of_the_series(wide, series):
    suffixes = ["final", "last", "max", "min", "mean", "peak_time", "total", "at_70"]
    options = {"scenario": "FC-111", "dt": 7, "dtype": "float64"}
    whole = hf.run_ensemble(members_of(wide)[:400], outputs=series, **options)[series]
    names = [f"{series}_{suffix}" for suffix in suffixes]
    ds = hf.run_ensemble(members_of(wide)[:400], outputs=names, **options)
    weights = xr.DataArray([*[7] * 42, 6.5, 6.5], dims="time")  # the last gap is 6
    expected = [
        whole.isel(time=-1),
        [row[~np.isnan(row)][-1] if (row == row).any() else np.nan for row in whole.values],
        whole.max("time"),
        whole.min("time"),
        (whole * weights).sum("time", skipna=False) / 307,
        whole.idxmax("time"),
        whole.integrate("time"),
        whole.sel(time=70),
    ]
    assert 0 < whole.isel(time=-1).isnull().sum() < 100
    for name, values in zip(names, expected, strict=True):
        np.testing.assert_allclose(ds[name], values, rtol=1e-10, err_msg=name)


def test_a_year_between_the_output_times_is_solved_not_interpolated():
    names = ["debt_ratio_at_87.5", "debt_ratio_max"]
    coarse, fine = hf.simulate("MC-111", outputs=names, dt=50), hf.simulate("MC-111", dt=0.5)
    assert coarse[names[0]] == fine.debt_ratio.sel(time=87.5)
    assert coarse[names[1]] == fine.debt_ratio[::100].max()


@pytest.mark.parametrize(("lag", "error"), [(0.5, 1e-5), (0.01, 3e-4)], ids=["usual", "stiff"])
def test_a_lag_that_drives_nothing_changes_no_other_bit(lag, error):
    usual, other = hf.simulate(), hf.simulate(params={"tau_v": lag})
    own = ["value_added_lag_e", "value_added_lag_g"]
    assert_same_bits(usual.drop_vars(own), other.drop_vars(own))
    exact = hf.simulate(params={"tau_v": lag}, rtol=1e-10, outputs=own)
    np.testing.assert_allclose(other[own].to_dataarray(), exact[own].to_array(), rtol=error)
