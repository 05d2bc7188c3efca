"""The accounts of a run at one time, as in the supplement of the paper."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._errors import InputError, match_name
from .._model.outputs import OUTPUTS
from .._model.ranges import Range
from .._model.sectors import SECTORS
from .._store.results import reading, stored_sample, stored_study
from .._study.check import ONE_MEMBER, check_study
from .._study.values import number

_PONZI = "Ponzi and unbuilt investment"


@dataclass(frozen=True, repr=False)
class Accounts:
    """Four tables in nominal money. Receipts and assets are positive.

    Attributes
    ----------
    time : float
        The year that they are for.
    input_output : pandas.DataFrame
        A sector's row and its column both sum to its gross output.
    balance_sheet : pandas.DataFrame
        Deposits and loans sum to zero, which leaves capital as the total net worth.
    transactions : pandas.DataFrame
        Every row sums to zero. A firm's current account sums to its profit.
    flow_of_funds : pandas.DataFrame
        What becomes of each column's saving.
    """

    time: float
    input_output: pd.DataFrame
    balance_sheet: pd.DataFrame
    transactions: pd.DataFrame
    flow_of_funds: pd.DataFrame

    def __repr__(self) -> str:
        tables = {name: table for name, table in vars(self).items() if name != "time"}
        scale = self.input_output.to_numpy().max()
        return "\n\n".join(
            f"{name} at t = {self.time:g}\n"
            + table.mask(table.abs() < 1e-12 * scale, 0.0).to_string(float_format="{:.5g}".format)
            for name, table in tables.items()
        )


def _table(rows: dict[str, Any], columns: list[str], total: str) -> pd.DataFrame:
    table = pd.DataFrame(list(rows.values()), list(rows), columns, float)
    table["Total"] = table.sum(axis=1)
    table.loc[total] = table.sum()
    return table


def _sector(v: Any, suffix: str) -> SimpleNamespace:
    own = SimpleNamespace(**{k[:-2]: x for k, x in vars(v).items() if k.endswith(f"_{suffix}")})
    own.wages, own.interest = v.wage * own.labor, v.r_l * own.debt
    own.capital_value = v.price_g * own.capital
    own.depreciation = v.delta * own.capital_value
    own.unbuilt = own.investment - own.built
    own.borrowing = own.investment - own.depreciation - own.profit
    return own


def _tables(v: Any) -> list[pd.DataFrame]:
    e, g = (_sector(v, suffix) for suffix in SECTORS)
    built, borrowing = e.built + g.built, e.borrowing + g.borrowing
    input_output = {
        "Goods": [v.x_gg, v.x_ge, g.consumption, built, g.inventory_change],
        "Extraction": [v.x_eg, v.x_ee, e.consumption, 0, e.inventory_change],
        "Profit": [g.profit, e.profit, 0, 0, 0],
        "Wages": [g.wages, e.wages, 0, 0, 0],
        "Interest": [g.interest, e.interest, 0, 0, 0],
        "Depreciation": [g.depreciation, e.depreciation, 0, 0, 0],
    }
    balance_sheet = {
        "Capital": [e.capital_value, g.capital_value, 0, 0],
        "Deposits": [0, 0, v.deposits, -v.deposits],
        "Loans": [-e.debt, -g.debt, 0, v.deposits],
    }
    on_deposits = v.r_m * v.deposits
    transactions = {
        "Consumption": [e.consumption, 0, g.consumption, 0, -e.consumption - g.consumption, 0],
        "Investment built": [0, -e.built, built, -g.built, 0, 0],
        # It buys no goods. The borrowed money ends as deposits, and households hold them all.
        _PONZI: [0, -e.unbuilt, 0, -g.unbuilt, e.unbuilt + g.unbuilt, 0],
        "Change in value of inventory": [
            *(e.inventory_change, -e.inventory_change, g.inventory_change, -g.inventory_change),
            *(0, 0),
        ],
        "Intermediate resources": [v.x_eg, 0, -v.x_eg, 0, 0, 0],
        "Intermediate goods": [-v.x_ge, 0, v.x_ge, 0, 0, 0],
        "Wages": [-e.wages, 0, -g.wages, 0, e.wages + g.wages, 0],
        "Depreciation": [-e.depreciation, e.depreciation, -g.depreciation, g.depreciation, 0, 0],
        "Interest on loans": [-e.interest, 0, -g.interest, 0, 0, e.interest + g.interest],
        "Interest on deposits": [0, 0, 0, 0, on_deposits, -on_deposits],
        "Bank dividends": [0, 0, 0, 0, v.bank_dividends, -v.bank_dividends],
    }
    flow_of_funds = {
        "Gross fixed capital formation": [e.built, g.built, 0, 0],
        "Depreciation": [-e.depreciation, -g.depreciation, 0, 0],
        _PONZI: [e.unbuilt, g.unbuilt, 0, 0],
        # The debt equation lends nothing for inventory, so households' saving must carry it.
        "Change in value of inventory": [0, 0, e.inventory_change + g.inventory_change, 0],
        "Change in deposits": [0, 0, borrowing, -borrowing],
        "Change in loans": [-e.borrowing, -g.borrowing, 0, borrowing],
    }
    holders = ["Extraction", "Goods", "Households", "Banks"]
    firms = [f"{firm} {account}" for firm in holders[:2] for account in ("current", "capital")]
    uses = ["Goods", "Extraction", "Consumption", "Investment", "Inventory change"]
    return [
        _table(input_output, uses, "Total"),
        _table(balance_sheet, holders, "Net worth"),
        _table(transactions, firms + holders[2:], "Financial balance"),
        _table(flow_of_funds, holders, "Saving"),
    ]


def _one_run(ds: xr.Dataset, member: Any, scenario: Any) -> xr.Dataset:
    if scenario is not None:
        names = (
            ds.scenario.values.ravel().tolist()
            if "scenario" in ds.coords
            else [stored_study(ds)["scenario"]]
        )
        scenario = match_name(scenario, names, "scenario")
    for dim, choice in {"scenario": scenario, "member": member}.items():
        if dim in ds.dims:
            labels = ds[dim].values
            if (choice is None and len(labels) > 1) or (
                choice is not None and choice not in labels
            ):
                raise InputError(f"choose a {dim} of this result, as in {dim}={labels[0].item()!r}")
            ds = ds.sel({dim: labels[0] if choice is None else choice})
    return ds


def accounts(
    run: Any, time: float, *, member: int | None = None, scenario: str | None = None
) -> Accounts:
    """Draw up the accounts of a run.

    The run is solved again from its stored study, so it need not have kept any output, and
    `time` need not be one of its output times.

    Parameters
    ----------
    run : xarray.Dataset or path
        A result of `simulate` or `run_ensemble`.
    time : float
        The year, from 0 to where the run ended.
    member, scenario : optional
        Which run of an ensemble.

    Returns
    -------
    Accounts
        The input-output table, balance sheet, transactions and flow of funds.

    Examples
    --------
    >>> tables = hf.accounts(hf.simulate("FC-011"), 150)
    >>> bool(tables.transactions.loc["Ponzi and unbuilt investment", "Households"] > 0)
    True
    """
    from .._ensemble.members import solve_members

    with reading(run) as ds:
        one, stored = _one_run(ds, member, scenario), stored_study(ds)
        varied = dict(zip(stored["vary"], stored_sample(one)[0], strict=True))
        name = one.scenario.item() if "scenario" in one.coords else stored["scenario"]
    kept = {key: stored[key] for key in ("initial", "t_end", "spin_up", "rtol", "precision")}
    study = check_study(
        ONE_MEMBER, scenario=name, params=stored["params"] | varied, outputs=list(OUTPUTS), **kept
    )
    time = number(time, "time", Range(0, study.solving.t_end, True, True))
    inputs = study.inputs(name)
    values = solve_members(study.solving, inputs, 1, times=np.array([time, study.solving.t_end]))
    if np.isnan(values["population"][0, 0]):
        raise InputError(f"this run ended at t = {values['t_stop'][0]:.4g}, before t = {time:g}")
    rates = {key: inputs[key] for key in ("r_l", "r_m", "delta")}
    v = SimpleNamespace(**{key: values[key][0, 0] for key in OUTPUTS}, **rates)
    return Accounts(time, *_tables(v))
