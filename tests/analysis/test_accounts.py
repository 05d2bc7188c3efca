import numpy as np
import pytest

import harmoney_fast as hf

PONZI = "Ponzi and unbuilt investment"


@pytest.mark.parametrize("scenario", hf.scenarios().name)
def test_rows_and_columns_sum_as_they_should(scenario):
    run = hf.simulate(scenario, {"r_m": 0.02})
    for time in (0, 85, 150, 300):
        tables, now = hf.accounts(run, time), run.sel(time=time)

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
