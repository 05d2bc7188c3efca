"""A user's model, against the tests' plain model changed in the same way."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import harmoney_fast as hf
from harmoney_fast._model.harmoney import rules
from tests import reference_model as plain
from tests.support import ROOT

TIMES = np.arange(0, 121, 5.0)
SHOWN = ["population", "wage", "debt_ratio"]
N = len(plain.STATES)
DEFAULTS = hf.parameters().default.to_dict()
START = [hf.states().FC[name] for name in plain.STATES]


def by_scipy(added=(), driven=None, terms=None, swapped=None):
    """`driven(x)` gives parameters from the added states; `terms(x, q)` gives rates by name."""
    names = [*plain.STATES, *added]

    def at(y):
        return DEFAULTS | (driven(y[N:]) if driven else {})

    def rates(t, y):
        own, q = plain.evaluate(t, y[:N], at(y), rules=swapped)
        more = terms(y[N:], q) if terms else {}
        return np.append(own, np.zeros(len(added))) + [more.get(name, 0) for name in names]

    start = [*START, *dict(added).values()]
    solution = solve_ivp(rates, TIMES[[0, -1]], start, "DOP853", TIMES, rtol=1e-8, atol=1e-8)
    assert solution.success
    prices = np.array([START[names.index(f"price_{i}")] for i in "eg"])
    rows = [
        plain.outputs_at(t, y[:N], at(y), prices, swapped) | dict(zip(names, y, strict=True))
        for t, y in zip(TIMES, solution.y.T, strict=True)
    ]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def assert_agrees(model, expected, **solving):
    """The change must also be one that shows."""
    ours = hf.simulate(model=model, t_end=120, dt=5, **solving)
    assert int(ours.status) == 0
    for name in expected.keys() - {"mode"}:
        scale = expected["deflator"] if "money" in ours[name].units else 1
        error = np.abs((ours[name].values - expected[name]) / scale).max()
        assert error <= 1e-4 * np.abs(expected[name] / scale).max() + 1e-9, name
    usual = hf.simulate(outputs=SHOWN, t_end=120, dt=5)
    assert any(abs(ours[k] - usual[k]).max() > 0.01 * usual[k].max() for k in SHOWN)


def test_the_climate_example():
    expected = by_scipy(
        {"carbon": 0},
        lambda x: {"delta": DEFAULTS["delta"] * (1 + 0.5 * (x[0] / 1000) ** 2)},
        lambda x, q: {"carbon": q.X_e - x[0] / 120},
    )
    expected["carbon_per_person"] = expected["carbon"] / expected["population"]
    assert_agrees(ROOT / "ensembles" / "climate.py", expected)


@pytest.mark.slow
def test_the_central_bank_example():
    def rate(x):
        return np.maximum(0, DEFAULTS["r_l"] + 0.5 * (x[0] - 0.02) + 0.1 * (x[1] - 0.6))

    def seen(x, q):
        jobs = q.L.sum() / q.N
        return {"seen_inflation": (q.inflation - x[0]) / 2, "seen_participation": (jobs - x[1]) / 2}

    added = {"seen_inflation": 0.02, "seen_participation": 0.6}
    expected = by_scipy(added, lambda x: {"r_l": rate(x)}, seen)
    model = ROOT / "ensembles" / "central_bank.py"
    interest = rate([expected[name] for name in added])
    assert_agrees(model, expected | {"real_interest": interest - expected["inflation"]})
    path = hf.simulate(model=model, outputs="r_l_path", t_end=120, dt=5).r_l_path
    np.testing.assert_allclose(path, interest, rtol=1e-4)


SHORTAGE, AIM = [0, 0.5, 1, 2], [0, 0.5, 0.85, 1]
aim = hf.lookup(SHORTAGE, AIM)

# Ours, with money in goods; and the plain model's, in nominal money.
REPLACEMENTS = {
    "regeneration": (
        lambda t, s, p, f: 90 * p.gamma * s.resources * math.log(f.resource_capacity / s.resources),
        lambda q: 90 * q.p.gamma * q.y * math.log(q.lambda_y / q.y),
    ),
    "extraction_yield": (
        lambda t, s, p, f: 0.5 * f.extraction_factor * s.resources + 0.3,
        lambda q: 0.5 * q.delta_y * q.y + 0.3,
    ),
    "depletion": (
        lambda t, s, p, f: f.extraction / (1 + t / 100),
        lambda q: q.X_e / (1 + q.t / 100),
    ),
    "fuel_use": (
        lambda t, s, p, f: p.eta * (1 + s.cumulative_investment) ** -0.05,
        lambda q: q.pair("eta") * (1 + q.J) ** -0.05,
    ),
    "utilization": (
        lambda t, s, p, f: aim(p.ic_ref / s.coverage) - 0.02 * np.sin(t / 5) ** 2,
        lambda q: np.interp(q.pair("ic_ref") / q.IC, SHORTAGE, AIM) - 0.02 * np.sin(q.t / 5) ** 2,
    ),
    "investment": (
        lambda t, s, p, f: max(0, f.depreciation + 1.3 * s.profit_lag - 0.004 * s.debt),
        lambda q: np.maximum(0, q.dep + 1.3 * q.profit_lag - 0.004 * q.D),
    ),
    "ponzi_fraction": (
        lambda t, s, p, f: 0.03 * (1 + np.tanh(8 * (p.cu_ref - f.cu))),
        lambda q: 0.03 * (1 + np.tanh(8 * (q.pair("cu_ref") - q.CU))),
    ),
    "death_rate": (
        lambda t, s, p, f: p.alpha_min + 0.04 * math.exp(-f.resources_per_person / 0.05),
        lambda q: q.p.alpha_min + 0.04 * math.exp(-q.C[0] / q.P_e / q.N / 0.05),
    ),
    "price": (
        lambda t, s, p, f: ((1 + p.mu * math.sqrt(f.cu / 0.8)) * f.unit_cost - f.price) / p.tau_p,
        lambda q: ((1 + q.pair("mu") * np.sqrt(q.CU / 0.8)) * q.c - q.P) / q.tau_p,
    ),
    "phillips": (
        lambda t, s, p, f: np.where(f.participation > 0.6, 0.2, 0.03) * (f.participation - 0.6),
        lambda q: (0.2 if q.L.sum() / q.N > 0.6 else 0.03) * (q.L.sum() / q.N - 0.6),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("rule", [*rules.ECONOMY_RULES, *rules.SECTOR_RULES])
def test_a_replacement_of_each_rule(rule):
    model, (ours, theirs) = hf.Model(), REPLACEMENTS[rule]
    model.replaces(rule)(ours)
    assert_agrees(model, by_scipy(swapped={rule: theirs}))


@pytest.mark.slow
def test_money_added_terms_and_one_sectors_rule():
    """A levy is lent to firms and paid into a fund, which pays for more investment in goods."""
    model = hf.Model()
    usual = model.original("investment")
    model.state("fund", 3, money=True)
    model.rate("fund")(lambda t, s, p, f: 0.01 * f.nominal_gdp - s.fund / 10)
    model.adds("debt")(lambda t, s, p, f: 0.01 * f.value_added)
    model.adds("population")(lambda t, s, p, f: 0.01 * s.population * (f.participation - 0.6))
    model.adds("price_g")(lambda t, s, p: 0.002 * s.price_g * math.cos(t))
    model.adds("cpi")(lambda t, s, p: 0.001 * s.cpi)
    model.replaces("investment_g")(lambda t, s, p, f: 1.02 * usual(t, s, p, f))
    model.output("payout", money=True)(lambda t, s, p, f: s.fund / 10)

    def terms(x, q):
        return {
            "fund": 0.01 * q.Y.sum() - x[0] / 10,
            "debt_e": 0.01 * q.V[0],
            "debt_g": 0.01 * q.V[1],
            "population": 0.01 * (q.L.sum() - 0.6 * q.N),
            "price_g": 0.002 * q.P_g * math.cos(q.t),
            "cpi": 0.001 * q.cpi,
        }

    swapped = {"investment": lambda q: q.usual * [1, 1.02]}
    expected = by_scipy({"fund": 3}, None, terms, swapped)
    assert_agrees(model, expected | {"payout": expected["fund"] / 10})


def test_a_fast_state_that_drives_nothing_is_accurate_and_moves_nothing_else():
    model = hf.Model()
    model.state("wave", 0)
    model.rate("wave")(lambda t, s, p: 30 * (np.sin(4 * t) - s.wave))
    run, usual = hf.simulate(model=model, t_end=50), hf.simulate(t_end=50)
    t = run.time.values
    exact = (900 * np.sin(4 * t) - 120 * np.cos(4 * t) + 120 * np.exp(-30 * t)) / 916
    np.testing.assert_allclose(run.wave, exact, atol=1e-4)
    np.testing.assert_array_equal(run.population, usual.population)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"scenario": "MC-111", "params": {"kappa_1": 1.4}},
        {"model": ROOT / "ensembles" / "climate.py", "params": {"damage": 1}},
        {"initial": {"population": 17}, "changes": {"a": {"start": 20, "growth": 0.005}}},
    ],
)
def test_scipy_on_the_system_reproduces_simulate(settings):
    system, run = hf.system(**settings), hf.simulate(**settings, t_end=120, dt=5, rtol=1e-10)
    solution = solve_ivp(system.rates, (0, 120), system.start, t_eval=TIMES, rtol=1e-10, atol=1e-12)
    assert system.names == tuple(hf.states(settings.get("model")).name)
    for name, values in zip(system.names, solution.y, strict=True):
        np.testing.assert_allclose(values, run[name], rtol=1e-6, atol=1e-6 * abs(values).max())


def test_the_system_gives_the_plain_models_rates_for_many_states_at_once():
    system = hf.system()
    states = system.start[:, None] * np.random.default_rng(0).uniform(0.9, 1.1, (N, 5))
    order = [system.names.index(name) for name in plain.STATES]
    expected = np.transpose([plain.evaluate(7.0, y[order], DEFAULTS)[0] for y in states.T])
    np.testing.assert_allclose(system.rates(7.0, states)[order], expected, rtol=1e-9, atol=1e-11)
    with pytest.raises(hf.InputError, match="needs 26 rows"):
        system.rates(0, system.start[1:])
