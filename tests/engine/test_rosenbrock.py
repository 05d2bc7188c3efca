"""The second stepper, and the hand-over to it."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import harmoney_fast as hf
from harmoney_fast._engine.compiler import builds, linear_system
from harmoney_fast._engine.solver import batch, handover
from harmoney_fast._graph.graph import evaluate
from harmoney_fast._model.definition import HARMONEY
from harmoney_fast._run import evaluator
from tests import reference_model
from tests.policy import piecewise
from tests.store.support import interrupt
from tests.support import workload

pytestmark = pytest.mark.slow

WEEK = {"tau_cu": 7 / 365}


def model_of(starts, rates):
    """`rates(t, *states)` gives the rate of each."""
    model = hf.Model()
    for name, start in starts.items():
        model.state(name, start)

    def rate_of(place):
        return lambda t, s, p: rates(t, *(s[name] for name in starts))[place]

    for place, name in enumerate(starts):
        model.rate(name)(rate_of(place))
    return model


def test_the_linear_system_is_that_of_the_jacobian():
    equations = HARMONEY.equations
    inputs = HARMONEY.start("MC-111")
    states = batch.start_state(HARMONEY, inputs)
    rng = np.random.default_rng(1)
    states = {name: value * rng.uniform(0.9, 1.1) for name, value in states.items()}
    right = {name: rng.normal() for name in states}
    values = {"parameter": inputs, "clock": batch.start_clock(inputs), "right": right}

    def at(nodes, roots, point):
        def leaf(node):
            plain = {"number": node.payload, "time": 20.0, "shift": 0.7}
            named = values | {"state": point}
            return np.float64(plain[node.op] if node.op in plain else named[node.op][node.payload])

        with np.errstate(all="ignore"):
            return np.array(evaluate(nodes, [roots[name] for name in states], leaf))

    system = linear_system.linear_system(equations)
    x = at(system.nodes, system.solution, states)
    step = 1e-6 / np.abs(x).max()
    ahead, behind = (
        at(
            equations.nodes,
            equations.rates,
            dict(zip(states, [*states.values()] + sign * step * x, strict=True)),
        )
        for sign in (1, -1)
    )
    np.testing.assert_allclose(
        0.7 * x - (ahead - behind) / (2 * step), [*right.values()], atol=1e-4
    )


def test_it_is_of_order_five_and_its_interpolant_of_four_at_least(monkeypatch):
    model = model_of({"x": 1.0}, lambda t, x: [-x * x * 4 * np.cos(8 * t)])
    errors = []
    for step in (0.04, 0.02):
        monkeypatch.setattr(handover, "longest_step", lambda model, step=step: step)
        batch._frame.cache_clear()
        run = hf.simulate(model=model, solver="rosenbrock", rtol=1e-2, t_end=2, dt=0.013)
        errors.append(abs(run.x - 1 / (1 + np.sin(8 * run.time) / 2)).max())
    batch._frame.cache_clear()
    assert 4.5 < np.log2(errors[0] / errors[1]) < 6.5


CLASSICS = {
    "Robertson": (
        {"x": 1.0, "y": 0.0, "z": 0.0},
        lambda t, x, y, z: [
            -0.04 * x + 1e4 * y * z,
            0.04 * x - 1e4 * y * z - 3e7 * y * y,
            3e7 * y * y,
        ],
    ),
    "van der Pol": ({"x": 2.0, "y": 0.0}, lambda t, x, y: [y, 1e3 * (10 * (1 - x * x) * y - x)]),
    "Prothero and Robinson": ({"x": 2.0}, lambda t, x: [-1e5 * (x - 2 - np.sin(t)) + np.cos(t)]),
}


@pytest.mark.parametrize("solver", ["auto", "rosenbrock"])
@pytest.mark.parametrize("problem", CLASSICS)
def test_classic_stiff_problems_agree_with_radau(problem, solver):
    starts, rates = CLASSICS[problem]
    run = hf.simulate(model=model_of(starts, rates), solver=solver, t_end=20, rtol=1e-8)
    exact = solve_ivp(
        lambda t, y: rates(t, *y),
        (0, 20),
        [*starts.values()],
        "Radau",
        run.time,
        rtol=1e-9,
        atol=1e-13,
    )
    for name, expected in zip(starts, exact.y, strict=True):
        np.testing.assert_allclose(run[name], expected, rtol=5e-4, atol=1e-6 * abs(expected).max())


@pytest.mark.parametrize("scenario", hf.scenarios().index)
def test_each_scenario_agrees_with_radau_on_the_plain_model(scenario):
    inputs = HARMONEY.start(scenario)
    start = [inputs[f"initial_{name}"] for name in reference_model.STATES]
    times = np.arange(0.0, 301, 10)
    exact = solve_ivp(
        lambda t, y: reference_model.evaluate(t, y, inputs)[0],
        (0, 300),
        start,
        "Radau",
        times,
        rtol=1e-6,
        atol=1e-6,
    )
    states = dict(zip(reference_model.STATES, exact.y, strict=True))
    for solver in ("rosenbrock", "hybrid"):
        run = hf.simulate(scenario, dt=10, solver=solver)
        assert run.solved_as_stiff
        assert piecewise.distance(run, states) < 3e-4


@pytest.mark.parametrize("rtol", [1e-4, 1e-6, 1e-9, 1e-12])
def test_the_published_scenarios_keep_the_bits_of_rk45(rtol):
    scenarios = list(hf.scenarios().index)
    usual = hf.simulate(scenarios, dt=10, rtol=rtol, solver="auto")
    assert not usual.solved_as_stiff.any()
    plain = hf.simulate(scenarios, dt=10, rtol=rtol, solver="rk45")
    xr.testing.assert_equal(usual.drop_vars("solved_as_stiff"), plain)


def test_a_rate_that_adjusts_in_an_hour_runs_and_a_slow_swing_beside_it_keeps_growing():
    model = hf.Model()
    model.state("u", 1e-6)
    model.state("v", 0.0)
    model.state("rate", 0.05)
    model.rate("u")(lambda t, s, p: 0.01 * s.u - 0.5 * s.v)
    model.rate("v")(lambda t, s, p: 0.5 * s.u + 0.01 * s.v)
    model.rate("rate")(lambda t, s, p: (0.05 + s.u - s.rate) * 365 * 24)
    model.drives("r_l")(lambda t, s, p: s.rate)
    run = hf.simulate(model=model, solver="auto")
    assert run.status == 0 and run.solved_as_stiff and run.steps < 2000
    np.testing.assert_allclose(np.hypot(run.u, run.v), 1e-6 * np.exp(0.01 * run.time), rtol=1e-3)
    assert hf.simulate(model=model, solver="rk45", outputs=[]).status == 3


def test_a_pulse_in_a_settled_economy_is_not_stepped_over():
    model = model_of({"x": 0.0}, lambda t, x: [np.where((t > 1500) & (t < 1501), 1.0, 0.0)])
    run = hf.simulate("MC-100", WEEK, model=model, t_end=2000, outputs=["x_final"], solver="auto")
    assert run.solved_as_stiff
    np.testing.assert_allclose(run.x_final, 1, rtol=1e-3)


def test_a_branch_that_is_not_taken_may_have_no_slope():
    model = model_of({"x": 0.0}, lambda t, x: [np.where(x > 1, np.sqrt(x - 1), 0.0)])
    model.drives("r_l")(lambda t, s, p: p.r_l + np.sqrt(s.x))
    run = hf.simulate(params=WEEK, model=model, outputs=[], solver="auto")
    assert run.status == 0 and run.solved_as_stiff


SHAKEN = {
    "scenario": "MC-100",
    "params": WEEK,
    "solver": "auto",
    "changes": {
        "r_l": {"start": 30, "years": 10, "to": 0.07},
        "jubilee": {"of": "debt", "start": 50.5, "factor": 0.5},
        "early": {"of": "capital", "start": 0.01, "factor": 0.99},
        "weather": {"of": "gamma", "noise": 0.1, "start": 60, "until": 70},
    },
    "spin_up": 3,
    "t_end": 100,
    "seed": 1,
    "outputs": ["real_gdp", "gdp_growth", "cpi", "debt_ratio_max", "extraction_total"],
    "vary": {"kappa_1": "10%", "jubilee_start": (20, 80)},
    "n": 40,
}


@pytest.fixture(scope="module")
def shaken():
    return hf.run_ensemble(**SHAKEN)


@pytest.mark.parametrize("spin_up", [0, 3])
def test_changes_jumps_noise_and_summaries_carry_over(spin_up):
    study = SHAKEN | {"spin_up": spin_up}
    ds = hf.run_ensemble(**study)
    exact = hf.run_ensemble(**study | {"solver": "rk45"}, rtol=1e-10)
    assert ds.solved_as_stiff.all()
    assert (ds.steps < exact.steps / 3).all()
    # Until the hand-over, a growth rate has RK45's own error, which a short lag makes large.
    plain = hf.run_ensemble(**study | {"solver": "rk45"})
    growth = {"gdp_growth": exact.gdp_growth.values}
    assert piecewise.distance(ds, growth) <= piecewise.distance(plain, growth)
    later = abs(ds.gdp_growth - exact.gdp_growth).sel(time=slice(15, None))
    assert later.max() < 5e-4 * abs(exact.gdp_growth).max()
    for name in {*SHAKEN["outputs"]} - {"gdp_growth"}:
        assert piecewise.distance(ds, {name: exact[name].values}) < 1e-4, name


def test_a_members_bits_are_its_own(shaken, monkeypatch):
    some = shaken.isel(member=[31, 2, 17])
    xr.testing.assert_equal(hf.run_ensemble(some), some)
    alone = hf.simulate(shaken.isel(member=5), dt=0.5)
    np.testing.assert_array_equal(alone.real_gdp[::2], shaken.real_gdp[5])
    monkeypatch.setattr(evaluator, "_BLOCK_MEMBERS", 7)
    monkeypatch.setattr(builds, "TAILOR_FROM", 0)
    xr.testing.assert_equal(hf.run_ensemble(**SHAKEN, n_jobs=2), shaken)
    fewer = hf.run_ensemble(**SHAKEN | {"outputs": ["real_gdp_final"]})
    np.testing.assert_array_equal(fewer.real_gdp_final, shaken.real_gdp[:, -1])
    monkeypatch.setattr(builds, "lane_count", lambda precision: 2)
    xr.testing.assert_equal(hf.run_ensemble(**SHAKEN), shaken)


def test_it_streams_resumes_and_keeps_its_solver(shaken):
    interrupt(1, **SHAKEN, n_jobs=4)
    with pytest.raises(hf.InputError, match="solver was 'auto' and is now 'hybrid'"):
        hf.run_ensemble(**SHAKEN | {"solver": "hybrid"}, out="a.nc")
    xr.testing.assert_equal(hf.run_ensemble(**SHAKEN, out="a.nc"), shaken)
    hf.run_ensemble(workload(), 4, seed=1, solver="hybrid", out="b.nc")
    assert hf.add_members("b.nc", 2).solved_as_stiff.all()


def test_in_single_precision_a_stiff_member_goes_to_double(shaken):
    single = hf.run_ensemble(**SHAKEN, precision="single")
    assert single.solved_in_double.all()
    xr.testing.assert_equal(
        single.drop_vars(["solved_in_double", "origin"]), shaken.drop_vars("origin")
    )


def test_members_end_as_they_do_with_rk45():
    study = {"vary": workload("60%"), "n": 300, "scenario": "MC-100", "seed": 1, "outputs": []}
    plain = hf.run_ensemble(**study, solver="rk45")
    assert (plain.status > 0).any() and plain.runaway.any()
    for solver in ("auto", "hybrid", "rosenbrock"):
        ds = hf.run_ensemble(**study, solver=solver)
        for name in ("status", "runaway", "die_off", "feasible"):
            assert (ds[name] != plain[name]).mean() <= 0.01, (solver, name)


def test_a_model_that_is_too_dense_stays_with_rk45(monkeypatch):
    monkeypatch.setattr(linear_system, "MOST_NODES", 100)
    model = model_of({"too_dense": 1.0}, lambda t, x: [-x])
    assert not hf.simulate(params=WEEK, model=model, t_end=20, solver="auto").solved_as_stiff
    with pytest.raises(hf.InputError, match='use solver="rk45"'):
        hf.simulate(model=model, solver="rosenbrock")
