"""The functions that make their own runs all take the same forms of `scenario`."""

import numpy as np
import pytest
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._cli.main import main

RISE = {"of": "r_l", "calendar": True, "years": 2, "to": 0.06}
CALLS = {
    "simulate": lambda *a, **k: hf.simulate(*a, t_end=9, outputs="debt_ratio", **k).debt_ratio,
    "system": lambda *a, **k: (one := hf.system(*a, **k)).rates(5.0, one.start),
    "steady_state": lambda *a, **k: hf.steady_state(*a, **k).debt_ratio,
    "continuation": lambda *a, **k: hf.continuation("mu", (0.12, 0.13), *a, **k).debt_ratio,
    "elasticities": lambda *a, **k: (
        hf.elasticities("debt_ratio_max", *a, t_end=9, parameters="s", **k).derivative
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_a_mapping_a_member_and_its_file_give_what_a_name_with_keywords_does(name):
    study = {"scenario": "MC-100", "changes": {"rise": RISE}, "year_zero": 2000, "t_end": 9}
    vary = {"mu": (0.125, 0.13), "gamma": "5%", "rise_start": (2002, 2004)}
    member = hf.run_ensemble(vary, 3, seed=1, **study).isel(member=1)
    member.to_netcdf("one.nc")
    params = {key: float(member[key]) for key in ("mu", "gamma")}
    changes = {"rise": RISE | {"start": float(member.rise_start)}}
    call = CALLS[name]
    expected = np.ravel(call("MC-100", params, changes=changes, year_zero=2000))
    mapping = {"mine": {"base": "MC-100", "params": params, "changes": changes}}
    for found in (call(mapping, year_zero=2000), call(member), call("one.nc")):
        np.testing.assert_array_equal(np.ravel(found), expected)


@pytest.mark.parametrize("name", ["system", "continuation"])
def test_two_of_them_need_one_scenario(name):
    with pytest.raises(hf.InputError, match="takes one scenario, and this has 2"):
        CALLS[name](["MC-100", "FC-100"])


def test_a_flag_has_no_elasticity():
    with pytest.raises(hf.InputError, match="runaway tells how a run ended"):
        hf.elasticities("runaway")


def test_the_commands_take_changes_in_calendar_years():
    line = "steady-state MC-100 --change r_l:calendar=true,start=2030,to=0.04 --year-zero 2000"
    assert main([*line.split(), "-o", "rest.nc"]) == 0
    expected = hf.steady_state("MC-100", changes={"r_l": {"start": 30, "to": 0.04}})
    assert xr.load_dataset("rest.nc").debt_ratio == expected.debt_ratio


def test_a_seed_may_be_a_generator():
    def run(seed):
        return hf.run_ensemble({"mu": "5%"}, 4, seed=seed, t_end=2)

    generator = np.random.default_rng(1)
    first, second = run(generator), run(generator)
    assert (first.mu != second.mu).all()
    xr.testing.assert_identical(first, run(np.random.default_rng(1)))
    xr.testing.assert_identical(first, run(int(first.seed)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::harmoney_fast.HarmoneyWarning")
def test_a_range_may_be_an_array():
    observed = {"population": {2000 + t: 20 + t**2 / 50 for t in range(0, 12, 2)}}
    goal = {"minimize": {"debt": "debt_ratio_max"}, "t_end": 5, "evaluations": 64}
    for call in (
        lambda as_range, seed: hf.run_ensemble({"mu": as_range((0.1, 0.2))}, 4, seed=seed, t_end=2),
        lambda as_range, seed: hf.continuation("mu", as_range((0.125, 0.13)), "MC-100"),
        lambda as_range, seed: hf.optimize({"kappa_1": as_range((1, 2))}, seed=seed, **goal),
        lambda as_range, seed: hf.calibrate(
            observed, {"beta_n": "9%"}, n=50, seed=seed, t_end=20, year_zero=as_range((1995, 2000))
        ),
    ):
        both = (call(as_range, np.random.default_rng(1)) for as_range in (tuple, np.array))
        xr.testing.assert_identical(*both)
