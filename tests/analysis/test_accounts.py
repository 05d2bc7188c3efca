import numpy as np
import pytest
import xarray as xr

import harmoney_fast as hf
from tests.support import DATA, ROOT

PONZI = "Ponzi and unbuilt investment"


CHANGES = {
    "r_l": {"start": 80, "years": 10, "to": 0.07},
    "r_m": {"start": 85, "until": 100, "by": 0.01},
    "delta": {"start": 70, "factor": 1.05},
    "a": {"start": 0, "growth": 0.001},
}
RUNS = {name: {"scenario": name} for name in hf.scenarios().name}
RUNS |= {"changes": {"changes": CHANGES}, "climate": {"model": ROOT / "ensembles/climate.py"}}


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", RUNS)
def test_rows_and_columns_sum_as_they_should(name):
    run, model = hf.simulate(params={"r_m": 0.02}, **RUNS[name]), RUNS[name].get("model")
    for time in (0, 85, 150, 300):
        tables, now = hf.accounts(run, time, model=model), run.sel(time=time)
        assert not tables.imbalances.any()

        def same(a, b, scale=float(now.nominal_gdp)):
            np.testing.assert_allclose(np.array(a, float), b, rtol=0, atol=1e-11 * scale)

        sectors, table = ["Goods", "Extraction"], tables.input_output
        gross = [now.price_g * now.goods_output, now.price_e * now.extraction]
        same(table.loc[sectors, "Total"], gross)
        same(table.loc["Total", sectors], gross)

        sheet = tables.balance_sheet
        same(sheet.Total, [now.price_g * now.capital, 0, 0, now.price_g * now.capital])
        same(sheet.loc["Net worth", "Banks"], 0)

        balances, saving = (
            tables.transactions.loc["Financial balance"],
            tables.flow_of_funds.loc["Saving"],
        )
        same(tables.transactions.Total, 0)
        for accounts in (balances[[f"{name} current" for name in sectors]], saving[sectors]):
            same(accounts, [now.profit_g, now.profit_e])
        same(balances[["Households", "Banks"]], saving[["Households", "Banks"]])
        same(tables.flow_of_funds.loc[["Change in deposits", "Change in loans"], "Total"], 0)


def test_loans_change_as_debt_does_and_ponzi_has_its_row():
    run = hf.simulate("FC-011", dt=0.01, rtol=1e-10)
    tables, now = hf.accounts(run, 120), run.sel(time=120)
    growth = float(run.deposits.differentiate("time").sel(time=120))
    assert tables.flow_of_funds.loc["Change in loans", "Banks"] == pytest.approx(growth, rel=1e-5)
    spent = float((now.ponzi_investment + now.unbuilt_investment) * now.deflator)
    assert tables.transactions.loc[PONZI, "Households"] == pytest.approx(spent)
    assert spent > 1e-3 * now.nominal_gdp
    assert PONZI in repr(tables)


def test_any_member_of_a_file_that_kept_no_output():
    options = {"scenario": ["FC-000", "MC-000"], "outputs": [], "seed": 1, "params": {"mu": 0.15}}
    with hf.run_ensemble({"r_l": "10%"}, 4, out="a.nc", **options) as ds:
        alone = hf.simulate("MC-000", {"r_l": float(ds.r_l[2]), "mu": 0.15})
    assert repr(hf.accounts("a.nc", 33.3, member=2, scenario="mc000")) == repr(
        hf.accounts(alone, 33.3)
    )
    with pytest.raises(hf.InputError, match="choose a member"):
        hf.accounts("a.nc", 10, scenario="MC-000")


@pytest.mark.parametrize(("time", "message"), [(100, "ended at t = 57"), (301, "valid range")])
def test_times_that_the_run_did_not_reach(time, message):
    with pytest.raises(hf.InputError, match=message):
        hf.accounts(hf.simulate(params={"gamma": 0}), time)


@pytest.mark.parametrize(
    ("time", "r_l", "r_m"), [(60, 0.05, 0), (85, 0.06, 0.01), (99, 0.07, 0.01), (100, 0.07, 0)]
)
def test_rates_are_those_of_the_time(time, r_l, r_m):
    tables = hf.accounts(hf.simulate(changes=CHANGES, outputs=[]), time)
    sheet, paid = tables.balance_sheet, tables.transactions
    loans = sheet.loc["Loans", "Banks"]
    assert paid.loc["Interest on loans", "Banks"] == pytest.approx(r_l * loans)
    assert paid.loc["Interest on deposits", "Households"] == pytest.approx(r_m * loans)
    worn = (0.0315 if time > 70 else 0.03) * sheet.loc["Capital", "Goods"]
    assert paid.loc["Depreciation", "Goods capital"] == pytest.approx(worn)


def test_a_members_own_date_of_a_change(dear_money):
    for member, rate in (
        (dear_money.r_l_start.idxmin(), 0.08),
        (dear_money.r_l_start.idxmax(), 0.05),
    ):
        tables = hf.accounts(dear_money, 100, member=int(member), scenario="dear money")
        loans = tables.balance_sheet.loc["Loans", "Banks"]
        assert tables.transactions.loc["Interest on loans", "Banks"] == pytest.approx(rate * loans)


def test_a_users_term_that_no_transaction_explains_is_shown():
    model = hf.Model("debt relief")

    @model.adds("debt_g")
    def relief(t, s, p, f):
        return -0.01 * s.debt_g

    run = hf.simulate("MC-100", model=model, outputs="debt_g")
    with pytest.warns(UserWarning, match="do not balance.*Goods debt"):
        tables = hf.accounts(run, 120, model=model)
    assert "Unexplained" in repr(tables)
    gaps = tables.imbalances
    assert gaps.pop("Goods debt") == pytest.approx(-0.01 * float(run.debt_g.sel(time=120)))
    assert not gaps.any()
    with pytest.raises(hf.InputError, match="model="):
        hf.accounts(run, 120)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_each_member_of_a_result_of_format_1():
    with xr.open_dataset(DATA / "format-1/result.nc") as ds:
        for place in np.ndindex(ds.status.shape):
            one = ds.isel(dict(zip(ds.status.dims, place, strict=True)))
            assert hf.accounts(one, 1).balance_sheet.loc["Capital", "Total"] > 0
