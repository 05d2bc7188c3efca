from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

import harmoney_fast as hf
from tests import reference_model
from tests.policy import piecewise

KINDS = {
    "step": {"r_l": {"start": 40.3, "to": 0.08}},
    "step at 0": {"beta_n": {"start": 0, "by": -0.004}},
    "step on an output time": {"r_l": {"start": 40, "until": 60, "by": 0.03}},
    "ramp": {"r_l": {"start": 30.5, "years": 10, "to": 0.08}},
    "ramp that ends": {"mu": {"start": 20, "years": 7.5, "until": 51, "factor": 1.1}},
    "shock": {"gamma": {"start": 41, "until": 51, "factor": 0.5}},
    "shock of 0.05 years": {"delta": {"start": 50.31, "until": 50.36, "factor": 10}},
    "growth": {"a": {"start": 0, "growth": 0.005}},
    "growth that stops": {"eta_g": {"start": 10.2, "until": 45.7, "growth": -0.004}},
    "path": {"beta_n": {"path": {5: 0.028, 33.3: 0.02, 60: 0.025}}},
    "path from before 0": {"a_gg": {"path": {-20: 0.11, 20: 0.1, 500: 0.05}}},
    "all at once": {
        "r_l": {"start": 30, "years": 10, "to": 0.08},
        "gamma": {"start": 40, "until": 50, "factor": 0.5},
        "a": {"start": 0, "growth": 0.005},
        "beta_n": {"path": {0: 0.03, 40: 0.025, 70: 0.02}},
    },
}
TIMES = np.arange(0, 81, 2.0)
DEFAULTS = hf.parameters().default.to_dict()
RISING_EFFICIENCY = DEFAULTS | {"eta_drop_e": 0.25, "eta_drop_g": 0.25}
START = hf.states().FC.to_dict()


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_change(kind):
    run = partial(hf.simulate, "FC-100", t_end=80, dt=2)
    changed, unchanged = run(changes=KINDS[kind]), run()
    expected = piecewise.solve(RISING_EFFICIENCY, START, KINDS[kind], TIMES)
    assert piecewise.distance(changed, {k: expected[k] for k in reference_model.STATES}) < 1e-4
    # Profit and net investment are small differences of large flows, and need one more digit.
    assert piecewise.distance(run(changes=KINDS[kind], rtol=1e-7), expected) < 1e-4
    assert piecewise.distance(unchanged, expected) > 1e-2
    for target in (name for name in DEFAULTS if f"{name}_path" in changed):
        path = [piecewise.parameters_at(t, RISING_EFFICIENCY, KINDS[kind])[target] for t in TIMES]
        np.testing.assert_allclose(changed[f"{target}_path"], path, rtol=1e-12)


@pytest.mark.slow
def test_each_lane_has_its_own_times_and_misses_no_short_shock():
    starts = np.linspace(5.03, 27.9, 19)
    members = pd.DataFrame({"delta_start": starts, "delta_until": starts + 0.05})
    members["delta"] = np.linspace(0.029, 0.031, 19)
    changes = {"delta": {"factor": 10}}
    ds = hf.run_ensemble(members, changes=changes, t_end=30, dt=10, outputs=["capital", "real_gdp"])
    for number, row in members.iloc[::3].iterrows():
        own = {"delta": {"start": row.delta_start, "until": row.delta_until, "factor": 10}}
        expected = piecewise.solve(DEFAULTS | {"delta": row.delta}, START, own, ds.time.values)
        for name in ("capital", "real_gdp"):
            np.testing.assert_allclose(ds[name][number], expected[name], rtol=1e-4)


# A growing economy with debt, in which every mechanism is at work.
BUSY = RISING_EFFICIENCY | {"lambda_y_rise": 0.05, "rise_delay": 10, "r_m": 0.01, "w_1": 0.95}
BUSY |= {"a_ponzi_e": 1, "a_ponzi_g": 1, "cu_ref_e": 0.95, "cu_ref_g": 0.95, "phi_0": 0.002}
BUSY |= {"bargaining_loss": 0.5, "bargaining_start": 2, "bargaining_years": 20}
# Where a tenth less would meet no threshold, or hardly show.
LARGER = {
    "rho_e": {"to": 0.075},
    "rho_g": {"to": 0.6},
    "lambda_n_max": {"to": 0.58},
    "phi_min": {"to": 0.0016},
    "phi_s": {"factor": 3},
    "tau_cu_e": {"factor": 5},
    "tau_cu_g": {"factor": 20},
}


@cache
def busy_start():
    run = hf.simulate("FC-100", t_end=45).isel(time=-1)
    return {name: float(run[name]) for name in reference_model.STATES}


@pytest.mark.slow
@pytest.mark.parametrize("name", DEFAULTS)
def test_each_parameter_in_turn(name):
    change = {name: {"start": 0.7, "years": 2, "until": 4.4} | LARGER.get(name, {"factor": 0.9})}
    changed, unchanged = (
        hf.simulate("FC-000", BUSY, initial=busy_start(), changes=changes, t_end=6, rtol=1e-8)
        for changes in (change, None)
    )
    expected = piecewise.solve(BUSY, busy_start(), change, changed.time.values)
    assert piecewise.distance(changed, expected) < 1e-4
    assert piecewise.distance(unchanged, expected) > 1e-3  # or this would show nothing


@pytest.mark.parametrize("kind", ["step", "ramp", "shock", "shock of 0.05 years"])
@pytest.mark.parametrize("spin_up", [0, 20])
def test_before_its_start_a_change_changes_nothing(kind, spin_up):
    (change,) = KINDS[kind].values()
    options = {"t_end": 60, "dt": 0.1, "spin_up": spin_up, "outputs": reference_model.STATES}
    changed, unchanged = (hf.simulate("MC-100", changes=c, **options) for c in (KINDS[kind], {}))
    before = unchanged.sel(time=slice(change["start"]))
    expected = {name: before[name].values for name in reference_model.STATES}
    assert piecewise.distance(changed.sel(time=before.time), expected) < 1e-5


def test_a_spin_up_runs_without_the_change_even_if_that_starts_at_0():
    changed = hf.simulate(changes={"delta": {"start": 0, "to": 0.04}}, spin_up=30, t_end=5)
    unchanged = hf.simulate(spin_up=30, t_end=5)
    assert float(changed.capital[0]) == pytest.approx(float(unchanged.capital[0]), rel=1e-6)
    assert float(changed.delta_path[0]) == 0.04


def test_single_precision_follows_changes_too():
    options = {"changes": KINDS["all at once"], "seed": 1, "t_end": 80, "outputs": "real_gdp"}
    single, double = (
        hf.run_ensemble({"r_l_start": (10, 60)}, 20, precision=precision, **options)
        for precision in ("single", "double")
    )
    np.testing.assert_allclose(single.real_gdp, double.real_gdp, rtol=1e-3)
