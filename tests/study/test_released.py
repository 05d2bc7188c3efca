"""A user's script for release 0.1.0, and the numbers that it gave there."""

from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import harmoney_fast as hf

VARY = {"kappa_1": (1.2, 1.6), "mu": "3%", "gamma": stats.uniform(0.009, 0.002)}


def script():
    run = hf.simulate("MC-100", {"kappa_1": 1.3}, initial={"population": 7}, spin_up=5, dt=2)
    yield run.real_gdp.sel(time=100)
    options = {"seed": 3, "t_end": 150, "dt": 5, "outputs": ["capital", "debt_ratio_max"]}
    for design in ("lhs", "random", "sobol", "morris", "grid"):
        ds = hf.run_ensemble(VARY, 4, design=design, scenario=["FC-100", "MC-100"], **options)
        yield ds.kappa_1[5 % ds.sizes["member"]]
        yield ds.debt_ratio_max.sel(scenario="MC-100").mean()
    members = pd.DataFrame({"r_l": [0.04, 0.06], "initial_population": [6, 8]})
    hf.run_ensemble(members, out="runs.nc", compress=True, dtype="float32", **options).close()
    yield hf.summary("runs.nc", "capital_mean")[1]
    yield hf.run_study("runs.nc", scenario="MC-000", outputs="all").wage_share[0, -1]
    Path("study.toml").write_text('n = 64\nseed = 1\n[vary]\nkappa_1 = "10%"\nr_l = [0.03, 0.07]')
    ds = hf.run_study("study.toml", params={"mu": 0.135}, n_jobs=1)
    yield hf.sensitivity(ds, "debt_ratio_max").prcc.sel(parameter="kappa_1")
    hf.to_csv(ds, "runs.csv", ["population_final"])
    yield pd.read_csv("runs.csv").population_final[7]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_it_gives_the_same_numbers():
    then = [24.64373, 1.462132, 0.4007762, 1.294724, 0.4067883, 1.429812, 0.4134646, 1.333333]
    then += [0.4660863, 1.2, 0.4117674, 59.3069, 0.8325659, 1, 75.39748]
    assert [float(value) for value in script()] == pytest.approx(then, rel=1e-4)
