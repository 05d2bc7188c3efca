"""Jacobians and elasticities, against differences."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import harmoney_fast as hf
from tests import reference_model as plain
from tests.policy import piecewise


@pytest.fixture(scope="module")
def model():
    """It has every operation that a user can write."""
    model = hf.Model("all operations")
    model.state("x", 0.7)
    model.state("fund", 0.4, money=True)
    table = hf.lookup([0, 1, 2], [0, 3, 4])

    @model.rate("x")
    def x(t, s, p, f):
        smooth = np.exp(-s.x) * np.sin(s.x) + np.cos(s.wage) / np.sqrt(s.x) + np.tanh(np.log(s.x))
        return smooth + s.x**s.wage + abs(s.x - 2) + table(s.x) + np.where(s.x > 0.1, s.cpi, t)

    model.rate("fund")(lambda t, s, p, f: min(f.profit_e, 9) - max(s.fund, 0) * p.r_l)
    return model


@pytest.mark.parametrize("nominal", [True, False])
def test_the_jacobian(model, nominal):
    system = hf.system(
        "FC-111", model=model, changes={"r_l": {"start": 1, "to": 0.08}}, nominal=nominal
    )
    y = system.start * np.random.default_rng(0).uniform(0.97, 1.03, len(system.start)) + 1e-3
    steps = np.diag(1e-6 * np.maximum(abs(y), 0.1))
    expected = (system.rates(5, y[:, None] + steps) - system.rates(5, y[:, None] - steps)) / (
        2 * steps.sum(0)
    )
    np.testing.assert_allclose(system.jacobian(5, y), expected, atol=2e-6, rtol=1e-6)


def test_in_units_of_goods_it_is_the_same_economy_and_looks_as_stable_as_it_is():
    system, run = hf.system("MC-100", nominal=False), hf.simulate("MC-100", t_end=30)
    end = solve_ivp(system.rates, (0, 30), system.start, rtol=1e-9, atol=1e-11).y[:, -1]
    for name, value in zip(system.names, end, strict=True):
        unit = run.price_g[-1] if name.startswith((*plain.MONEY, "cpi")) else 1
        assert value == pytest.approx(float(run[name][-1] / unit), rel=1e-4)
    rest = hf.steady_state("MC-100")
    y = [float(rest.get(name, 1 if name == "cpi" else 1e9)) for name in system.names]
    assert abs(system.rates(1e4, y))[[n in rest for n in system.names]].max() < 1e-10
    assert np.linalg.eigvals(system.jacobian(1e4, y)).real.max() < 1e-9


TIMES = np.arange(0, 5, 1.0)
# The published start lies on the kink of Ponzi investment.
OWN = {"bargaining_start": 2.5, "eta_midpoint": 1, "cu_ref_e": 0.86, "cu_ref_g": 0.86}
VALUES = hf.parameters(scenario="MC-111").default.to_dict() | OWN


def by_plain_model(parameters, changes=None):
    run = piecewise.solve(parameters, hf.states().MC.to_dict(), changes or {}, TIMES, 1e-11)
    return np.array([run["population"][-1], run["wage_share"].max(), *run["real_gdp"]])


def ours(**keywords):
    study = {"scenario": "MC-111", "params": OWN, "t_end": 4, "dt": 1} | keywords
    return [
        hf.elasticities(name, **study)
        for name in ("population_final", "wage_share_max", "real_gdp")
    ]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::harmoney_fast.ResultWarning")
def test_every_elasticity():
    found, base = ours(), by_plain_model(VALUES)
    assert len(found[0].parameter) == 47
    for name in found[0].parameter.values:
        targets = piecewise.named(name, VALUES)
        if not (value := VALUES[targets[0]]):
            continue

        def slope(up, down, targets=targets, value=value):
            a, b = (by_plain_model(VALUES | dict.fromkeys(targets, value * x)) for x in (up, down))
            return (a - b) / (up - down) / base

        if name == "ic_ref":  # the start lies on a kink of the table: extrapolate to no step
            expected = 2 * slope(1 + 5e-5, 1 - 5e-5) - slope(1 + 1e-4, 1 - 1e-4)
        else:
            is_at_most = name in ("w_1", "bargaining_loss")
            expected = slope(1, 1 - 1e-4) if is_at_most else slope(1 + 3e-5, 1 - 3e-5)
        elasticity = np.hstack([one.elasticity.sel(parameter=name) for one in found])
        np.testing.assert_allclose(elasticity, expected, atol=1e-4, rtol=1e-4, err_msg=name)


@pytest.mark.filterwarnings("ignore::harmoney_fast.ResultWarning")
def test_the_start_of_a_change_and_a_parameter_at_the_edge_of_its_range():
    def dear(start):
        return {"dear": {"of": "mu", "start": start, "factor": 1.5}}

    found = ours(parameters=["dear_start", "depreciation_in_cost"], changes=dear(3.3))
    base = by_plain_model(VALUES, dear(3.3))
    later = (by_plain_model(VALUES, dear(3.301)) - by_plain_model(VALUES, dear(3.299))) / 0.002
    np.testing.assert_allclose(
        np.hstack([one.elasticity[0] for one in found]), later * 3.3 / base, atol=1e-4
    )
    one, two = (
        by_plain_model(VALUES | {"depreciation_in_cost": h}, dear(3.3)) - base for h in (1e-4, 2e-4)
    )
    more = (4 * one - two) / 2e-4
    np.testing.assert_allclose(
        np.hstack([one.derivative[1] for one in found]) / base, more / base, atol=1e-4
    )


def test_what_is_not_smooth_is_warned_of():
    for output, name, message in (
        ("extraction_peak_time", "gamma", "moves in steps"),
        ("abs(r_l - 0.05) + 1", "r_l", "differs on the two sides"),
        ("where(r_l > 0.05, 2.5, 1.5)", "r_l", "since it jumps"),
    ):
        with pytest.warns(hf.ResultWarning, match=message):
            hf.elasticities(output, parameters=name, t_end=100)


def test_names():
    local = hf.elasticities("real_gdp_final / population_final", "MC-100", {"mu_e": 0.14}, t_end=5)
    assert {"mu_e", "mu_g", "eta"} <= set(local.parameter.values) and local.elasticity.dims == (
        "parameter",
    )
    (ax,) = hf.plot.indices(local, top=3).axes
    assert (
        sorted(abs(bar.get_width()) for bar in ax.patches)
        == sorted(abs(local.elasticity.values))[-3:]
    )
    member = hf.run_ensemble({"gamma": "9%"}, 3, t_end=5).isel(member=1)
    assert hf.elasticities("gamma * 2", member, parameters="gamma").at == member.gamma
    assert hf.elasticities(
        "capital_at_0", parameters="initial_capital_e"
    ).derivative.item() == pytest.approx(1)
    for keywords, message in (
        ({"parameters": "r_l_start"}, "no number of the changes"),
        ({"parameters": "mu", "params": {"mu_e": 0.2}}, "differs between the sectors"),
        ({"scenario": ["FC-000", "MC-100"]}, "takes one scenario"),
    ):
        with pytest.raises(hf.InputError, match=message):
            hf.elasticities("real_gdp_final", **keywords)
