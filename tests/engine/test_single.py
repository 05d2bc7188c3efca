"""Single precision gives way to double where it must, and says where it is rough."""

import numpy as np
import pytest
import xarray as xr

import harmoney_fast as hf
from tests.support import workload

WIDE = {"vary": workload("45%"), "n": 600, "scenario": "MC-100", "seed": 1, "dt": 10}
FATES = ["status", "feasible", "runaway", "die_off"]


def pair(*arguments, **options):
    return [hf.run_ensemble(*arguments, **options, precision=own) for own in ("single", "double")]


def test_runaways_and_early_ends_are_those_of_double():
    single, double = pair(**WIDE, outputs=["real_gdp", "debt_ratio_max", "real_gdp_final"])
    redone = single.solved_in_double.values
    assert 50 < redone.sum() < 400
    assert "solved_in_double" not in double
    xr.testing.assert_equal(single[FATES], double[FATES])
    np.testing.assert_array_equal(single.real_gdp[redone], double.real_gdp[redone])
    for name in ("debt_ratio_max", "real_gdp_final"):
        quartiles = (np.nanquantile(ds[name], [0.25, 0.5, 0.75]) for ds in (single, double))
        np.testing.assert_allclose(*quartiles, rtol=0.01)


def test_a_member_is_the_same_alone_in_a_crowd_and_in_a_file():
    crowd = hf.run_ensemble(**WIDE, precision="single", outputs=["real_gdp"])
    few = crowd.isel(member=slice(5, 30, 3))
    assert 0 < few.solved_in_double.sum() < few.member.size
    xr.testing.assert_equal(hf.run_ensemble(few, out="few.nc"), few)


def test_only_the_members_with_a_pulse_too_short_are_solved_in_double():
    pulse = {"changes": {"r_l": {"start": 80, "to": 100}}, "t_end": 90, "design": "grid"}
    single, double = pair({"r_l_lasts": {"values": [1e-4, 0.02]}}, **pulse)
    assert single.solved_in_double.values.tolist() == [True, False]
    np.testing.assert_allclose(single.debt_ratio, double.debt_ratio, atol=1e-3)


@pytest.mark.parametrize(
    "awkward",
    [
        {"t_end": 50, "dt": 0.3333333, "outputs": ["decoupling"]},
        {"t_end": 9, "changes": {"r_l": {"start": 5 + 1e-9, "to": 0.1}}, "outputs": ["r_l_path"]},
        {"t_end": 9, "params": {"gamma": 1e-50}},
        {"t_end": 20_000, "dt": 1000},
    ],
)
def test_times_and_sizes_beyond_single_give_the_numbers_of_double(awkward):
    single, double = pair({"mu": "1%"}, 3, seed=1, **awkward)
    assert single.solved_in_double.all()
    xr.testing.assert_equal(
        single.drop_vars(["solved_in_double", "origin"]), double.drop_vars("origin")
    )


def test_an_output_of_the_users_that_overflows_is_solved_in_double():
    model = hf.Model()
    model.output("huge")(lambda t, s, p: np.exp(t))
    ds = hf.run_ensemble({"mu": "1%"}, 3, model=model, precision="single", outputs=["huge_max"])
    np.testing.assert_allclose(ds.huge_max, np.exp(300))


def test_rounding_that_matters_is_warned_of_with_its_size():
    with pytest.warns(hf.ResultWarning, match=r"population_final by \d+% of its spread") as caught:
        hf.run_ensemble({"mu": "0.00001%"}, 64, precision="single", outputs=["population_final"])
    assert caught[0].message.code == "single-precision"


@pytest.mark.filterwarnings("error")
def test_a_usual_ensemble_gets_no_warning():
    ds = hf.run_ensemble(workload(), 200, seed=1, scenario=["FC-111", "MC-100"], precision="single")
    assert ds.solved_in_double.mean() < 0.02
