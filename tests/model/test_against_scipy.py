from functools import cache

import numpy as np
import pytest

import harmoney_fast as hf
from tests import reference_model

TIMES = np.arange(0, 121, 4.0)
CASES = range(8)
# Where 6% either way would leave the range, or would not move a default of 0.
RANGES = {
    "lambda_y_rise": (0.02, 0.1),
    "eta_drop": (0.05, 0.3),
    "r_m": (0.005, 0.02),
    "interest_in_cost": (0.5, 1),
    "depreciation_in_cost": (0.5, 1),
    "a_ponzi": (0.3, 3),
    "phi_0": (-0.002, 0.002),
    "w_1": (0.9, 1),
    "bargaining_loss": (0.3, 1),
    "bargaining_start": (10, 60),
    "rho_e": (0.005, 0.065),
    "rho_g": (0.01, 0.2),
}


@cache
def case(number):
    """Every parameter and start state moved at random, the sectors independently."""
    rng, table, parameters = np.random.default_rng(number), hf.parameters(), {}
    for name, default in table.default.items():
        special = RANGES.get(name) or RANGES.get(name[:-2])
        parameters[name] = rng.uniform(*special) if special else default * rng.uniform(0.94, 1.06)
    start = hf.states()["MC" if number % 2 else "FC"]
    initial = {name: (value or 0.5) * rng.uniform(0.98, 1.02) for name, value in start.items()}
    spin_up = 15 if number % 4 == 2 else 0
    ours = hf.simulate(
        "FC-000", parameters, initial=initial, t_end=120, dt=4, spin_up=spin_up, rtol=1e-11
    )
    assert all(parameters[name] != default for name, default in table.default.items())
    return ours, reference_model.solve(parameters, initial, TIMES, spin_up)


@pytest.mark.slow
@pytest.mark.parametrize("number", CASES)
def test_every_output_agrees(number):
    ours, theirs = case(number)
    assert int(ours.status) == 0
    assert set(theirs) == set(hf.outputs().name)
    for name, expected in theirs.items():
        nominal = "money" in ours[name].units and np.abs(expected).max() > 1e3
        scale = theirs["deflator"] if nominal else 1  # or the last years would hide the first
        error = np.abs((ours[name].values - expected) / scale).max()
        assert error <= 1e-6 * np.abs(expected / scale).max() + 1e-12, name


@pytest.mark.parametrize("threshold", [1, 2, 4], ids=["labour", "resources", "goods"])
def test_the_cases_reach_each_threshold(threshold):
    modes = np.concatenate([case(number)[1]["mode"] for number in CASES]).astype(int)
    assert np.count_nonzero(modes & threshold) >= 5


def defaults(**changes):
    start = hf.states().FC
    return hf.parameters().default.to_dict() | changes, [start[n] for n in reference_model.STATES]


def test_a_collapse_is_placed_where_scipy_finds_it():
    parameters, state = defaults(gamma=0)

    def surplus(t, y):
        q = reference_model.evaluate(t, y, parameters)[1]
        return min(q.Y.sum(), (1 - q.a_ee) * (1 - q.p.a_gg) - q.a_eg * q.p.a_ge)

    surplus.terminal = True
    event = reference_model.integrate(parameters, state, 0, 300, 1e-8, events=surplus).t_events[0]
    run = hf.simulate("FC-000", {"gamma": 0})
    assert int(run.status) == 1
    assert float(run.t_stop) == pytest.approx(event[0], abs=0.01)


@pytest.mark.slow
def test_a_divergence_is_one_for_scipy_too():
    parameters, state = defaults(tau_p_e=0.01, tau_p_g=0.01)
    solution = reference_model.integrate(parameters, state, 0, 1, 1e-8)
    run = hf.simulate("FC-000", {"tau_p": 0.01})
    assert not solution.success
    assert int(run.status) == 2
    assert float(run.t_stop) == pytest.approx(solution.t[-1], rel=1e-3)
