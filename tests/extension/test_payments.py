"""Sectors and payments, against the plain model and against the accounts."""

import numpy as np
import pytest
from scipy.integrate import simpson

import harmoney_fast as hf
from tests.extension.test_against_scipy import assert_agrees, by_scipy
from tests.support import ROOT

TAX, TRANSITION = (ROOT / "ensembles" / f"{name}.py" for name in ("carbon_tax", "transition"))
RTOL = 3e-7  # at the default, small differences such as profit are off by up to 1.2e-4


@pytest.mark.slow
def test_the_tax_example():
    """A tax and a subsidy, both inside the cost."""

    def tax(q):
        return 0.05 * q.P_g * q.X_e

    swapped = {
        "cost_e": lambda q: q.usual + 0.05 * q.P_g,
        "cost_g": lambda q: q.usual - 0.2 * tax(q) / q.X_g,
        "profit": lambda q: q.usual + tax(q) * np.array([-1, 0.2]),
        "fuel_use": lambda q: q.usual / (0.7 + 0.3 * q.P_e / q.P_g / 0.95),
    }
    saved = "government_balance"
    expected = by_scipy({saved: 0}, None, lambda x, q: {saved: 0.1 * tax(q)}, swapped)
    expected["deposits"] -= expected[saved]
    revenue = 0.05 * expected["price_g"] * expected["extraction"]
    assert_agrees(TAX, expected | {"carbon_tax": revenue, "subsidy": 0.2 * revenue}, rtol=RTOL)


@pytest.mark.slow
def test_the_transition_example():
    def fossil(q):
        return (1 - q.p.share) * q.delta_y * q.y

    swapped = {
        "extraction_yield": lambda q: fossil(q) + q.p.share * 0.7 / (1 + q.p.share * q.K[0] / 40),
        "depletion": lambda q: q.X_e * fossil(q) / q.per_capital,
    }
    expected = by_scipy(
        {"green_share": 0},
        lambda x: {"share": x[0]},
        lambda x, q: {"green_share": q.B[0] / q.P_g / q.K[0] * (0.5 - x[0])},
        swapped,
    )
    assert_agrees(TRANSITION, expected)


@pytest.fixture(scope="module")
def state():
    """Every kind of party, outside the cost."""
    model = hf.Model("a state and a fund")
    model.sector("state")
    model.sector("fund")
    model.payment("levy", "firms", "state")(lambda t, s, p, f: 0.01 * f.value_added)
    model.payment("grant", "fund", "firms_g")(lambda t, s, p, f: 0.002 * s.capital)
    model.payment("rent", "firms_g", "firms_e")(lambda t, s, p, f: 0.001 * s.resources)
    model.payment("Wages", "state", "households")(lambda t, s, p, f: 0.5 * f.levy)
    model.payment("coupon", "state", "fund")(lambda t, s, p: -0.01 * s.state_balance)
    return model


@pytest.mark.slow
def test_payments_outside_the_cost(state):
    def to_firms(q):
        return q.P_g * np.array([0.001 * q.y, 0.002 * q.K[1] - 0.001 * q.y]) - 0.01 * q.V

    def balances(x, q):
        return {
            "state_balance": 0.005 * q.V.sum() + 0.01 * x[0],
            "fund_balance": -0.002 * q.P_g * q.K[1] - 0.01 * x[0],
        }

    added = {"state_balance": 0, "fund_balance": 0}
    expected = by_scipy(added, None, balances, {"profit": lambda q: q.usual + to_firms(q)})
    expected["deposits"] -= expected["state_balance"] + expected["fund_balance"]
    expected["bank_dividends"] = 0.05 * (expected["debt_e"] + expected["debt_g"])
    expected |= {"levy": 0.01 * expected["nominal_gdp"], "levy_g": 0.01 * expected["value_added_g"]}
    assert_agrees(state, expected, rtol=RTOL)


@pytest.mark.parametrize("name", ["state", "tax", "transition"])
def test_the_accounts_balance(name, state):
    model = {"state": state, "tax": TAX, "transition": TRANSITION}[name]
    run = hf.simulate("FC-011", {"r_m": 0.02}, model=model, t_end=20)
    tables, at = hf.accounts(run, 20, model=model), run.sel(time=20)
    saving = tables.transactions.loc["Financial balance"]
    np.testing.assert_allclose(tables.transactions.Total, 0, atol=1e-10)
    np.testing.assert_allclose(tables.balance_sheet.Total[["Deposits", "Loans"]], 0, atol=1e-10)
    assert saving["Extraction current"] == pytest.approx(float(at.profit_e))
    assert saving["Goods current"] == pytest.approx(float(at.profit_g))
    for column in tables.flow_of_funds.columns[2:-1]:
        assert tables.flow_of_funds[column]["Saving"] == pytest.approx(saving[column], abs=1e-10)
    for firm in ("Goods", "Extraction"):
        assert tables.input_output.Total[firm] == pytest.approx(tables.input_output[firm].Total)
    assert not tables.imbalances.any()


@pytest.mark.slow
def test_a_balance_is_the_integral_of_its_column(state):
    run = hf.simulate(model=state, t_end=4, dt=0.25)
    tables = [hf.accounts(run, t, model=state) for t in run.time.values]
    assert {"levy", "Wages (payment)"} <= set(tables[0].transactions.index)
    for sector in ("state", "fund"):
        column = [one.transactions[sector]["Financial balance"] for one in tables]
        balance = float(run[f"{sector}_balance"][-1])
        assert balance == pytest.approx(simpson(column, dx=0.25), rel=1e-4)
        assert tables[-1].balance_sheet[sector]["Net worth"] == pytest.approx(balance)


def test_money_in_no_account_is_warned_of():
    model = hf.Model()
    model.state("fund", 0, money=True)
    model.rate("fund")(lambda t, s, p, f: 0.05 * f.extraction)
    with pytest.warns(hf.ResultWarning, match="leave out fund"):
        hf.accounts(hf.simulate(model=model, t_end=2), 1, model=model)


@pytest.mark.slow
def test_what_the_manual_says_a_tax_does():
    ramp = {"tax": {"start": 60, "years": 20, "to": 0.05}}
    plain = {"tax": 0, "price_response": 0, "subsidised": 0}
    runs = (hf.simulate("MC-100", plain, changes=changes, model=TAX) for changes in ({}, ramp))
    found = [run.extraction.sel(time=[100, 300]) for run in runs]
    np.testing.assert_allclose(found, [[12.19, 17.75], [12.20, 19.95]], atol=0.006)
    outside = hf.Model()
    outside.parameter("tax", 0)
    outside.payment("levy", "firms_e", "households")(lambda t, s, p, f: p.tax * f.extraction)
    assert hf.simulate("MC-100", changes=ramp, model=outside).die_off


@pytest.mark.parametrize(
    "lines, message",
    [
        ('@m.payment("x", "goverment", "households")', "unknown payer.*did you mean government"),
        ('@m.payment("x", "firms", "banks")', "unknown payee 'banks'.*model.sector"),
        ('@m.payment("x", "government", "government")', "to oneself"),
        ('@m.payment("x", "firms", "firms_g")', "to oneself"),
        ('@m.payment("x", "households", "government", cost=True)', "cost=True needs a firm"),
        ('@m.payment("x", "firms", "government", cost="no")', "True or False"),
        ('@m.payment("profit", "firms", "government")', "taken by the output profit_e"),
        ('m.sector("Banks")', "the accounts have Banks"),
        ('@m.adds("government_balance")', "only payments move"),
        ('m.payment("x", "firms_e", "government")', "x has no equation"),
        ('m.payment("x", "government", "households")(lambda t, s, p, f: f.x)', "itself"),
        ('m.payment("x", "firms", "government")(lambda t, s, p, f: f.profit)', "s.profit_lag"),
    ],
)
def test_a_mistake_names_the_file_and_the_line(tmp_path, lines, message):
    path = tmp_path / "mine.py"
    head = 'import harmoney_fast as hf\nmodel = m = hf.Model()\nm.sector("government")\n'
    path.write_text(f"{head}{lines}\ndef x(t): return 1\n", encoding="utf-8")
    with pytest.raises(hf.InputError, match=f"mine.py, line 4: .*{message}"):
        hf.simulate(model=path)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::harmoney_fast.HarmoneyWarning")
@pytest.mark.parametrize(
    "model, lever, truth", [(TAX, "tax", 0.08), (TRANSITION, "green_investment", 0.3)]
)
def test_an_example_with_every_feature(model, lever, truth):
    study = {"model": model, "t_end": 60, "seed": 1}
    data = hf.simulate(params={lever: truth}, model=model, t_end=60).extraction.to_series()[::5]
    fit = hf.calibrate(
        {"extraction": data}, {lever: (0, 2 * truth)}, n=64, scale=1, error=0.003, **study
    )
    assert float(fit[lever].median()) == pytest.approx(truth, rel=0.05)
    found = hf.optimize(
        {"push_to": (0, truth)},
        vary={"gamma": "10%"},
        n=8,
        changes={"push": {"of": lever, "start": 5, "to": 0}},
        minimize={"miss": f"mean(abs({lever}_path_final - {truth / 2}))"},
        **study,
    )
    assert found.push_to[0] == pytest.approx(truth / 2, rel=0.02)
    ds = hf.run_ensemble({lever: "20%"}, 3, model=model, t_end=1500, outputs="population_final")
    rests = hf.steady_state(ds, model=model)
    np.testing.assert_allclose(rests.population, ds.population_final, rtol=1e-4)
