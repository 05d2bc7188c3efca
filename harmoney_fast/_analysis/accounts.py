"""The accounts of a run at one time, as in the supplement of the paper."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
import pandas as pd

from .._arrays import Array
from .._diagnostics import warn
from .._errors import InputError, listed, match_name
from .._model.definition import Definition
from .._model.harmoney.outputs import BOOKED, OUTPUTS
from .._model.outcomes import OK
from .._model.payments import BALANCE, FIRM_OF, HOUSEHOLDS, Payment, receipts
from .._model.quantities import SECTORS, Form, Range
from .._results.arrays import quantiles
from .._results.outputs import ResultLike
from .._results.result import Result, reading
from .._results.variables import Variables
from .._run.evaluator import evaluate
from .._run.reruns import gives_same_numbers
from .._run.resolve import study_of
from .._storage.kinds import RUNS
from .._study.study import Study
from .._study.values import number

_ERROR_OVER_RTOL = 1000  # another release or processor takes other steps
_LEAST_TOLERANCE = 1e-4
_NEAR_THE_END = 0.9  # of the life of a run that ends early: after that its errors grow fast
_JUMPY = ("mode", "decoupling", "inflation")  # a small error moves these a lot


def _comparable(one: Result, study: Study, has_ended: bool) -> list[str]:
    table, names = study.solving.model.series, Variables(one)
    kinds = (None,) if has_ended else (None, "final", "last", "max", "min", "total", "at")
    return [
        name
        for name, request in one.requests.items()
        if name in one.ds and request.kind in kinds and not names.is_outdated(name)
        if request.series in table and request.series not in _JUMPY
        if not table[request.series].is_growth
    ]


def _differ(stored: Array, solved: Array, tolerance: float) -> bool:
    size = np.abs(solved) + quantiles(np.abs(solved), [0.9])[0] + 1e-3
    with np.errstate(all="ignore"):
        return bool((np.abs(stored - solved) > tolerance * size).any())


def _require_same_run(one: Result, study: Study, purpose: str) -> None:
    """Refuse a run that its recorded settings do not give.

    Single runs and results of format 1 have no `origin`, so after a join only their numbers tell.
    """
    if one.origins or one.time_axis.is_calendar or not gives_same_numbers(study.solving.model, one):
        return
    status, t_stop = one.ds.status.item(), float(one.ds.t_stop.item())
    names, times = _comparable(one, study, status != OK), study.solving.times
    solved = evaluate(study.solved(outputs=tuple(names))).arrays
    tolerance = min(max(_ERROR_OVER_RTOL * study.solving.rtol, _LEAST_TOLERANCE), 0.1)
    differing = ["t_stop"] if abs(solved["t_stop"][0] - t_stop) > 0.05 * t_stop else []
    for name in names:
        stored, fresh = np.ravel(one.ds[name]).astype(float), np.ravel(solved[name])
        if one.requests[name].kind is None:
            if "time" not in one.ds[name].coords:
                continue
            result = np.ravel(one.ds.time) if one.time_axis.is_cut else times
            kept = np.isin(result, times) & ((status == OK) | (result < _NEAR_THE_END * t_stop))
            stored, fresh = stored[kept], fresh[np.searchsorted(times, result[kept])]
        if _differ(stored, fresh, tolerance):
            differing.append(name)
    if differing:
        raise InputError(
            f"{purpose} needs the settings of the run, and those that this Dataset records give "
            f"another {differing[0]} than it holds: it was changed, or made with other settings "
            "and joined to another result. Pass the result that this run came from"
        )


_ROUNDING = 1e-9  # of the largest flow that an identity holds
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
    imbalances : pandas.Series
        The change of each sector's debt and capital that no transaction explains. All are 0,
        unless a user's model adds terms to those rates.
    """

    time: float
    input_output: pd.DataFrame
    balance_sheet: pd.DataFrame
    transactions: pd.DataFrame
    flow_of_funds: pd.DataFrame
    imbalances: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))

    def __repr__(self) -> str:
        tables = {k: table for k, table in vars(self).items() if isinstance(table, pd.DataFrame)}
        if self.imbalances.any():
            tables["imbalances"] = self.imbalances.to_frame("Unexplained")
        scale = self.input_output.to_numpy().max()
        return "\n\n".join(
            f"{name} at t = {self.time:g}\n"
            + table.mask(table.abs() < 1e-12 * scale, 0.0).to_string(float_format="{:.5g}".format)
            for name, table in tables.items()
        )


def _table(rows: dict[str, list[float]], columns: list[str], total: str) -> pd.DataFrame:
    """A row that stops short has nothing for a user's sectors, which come last."""
    full = [[*row, *[0] * (len(columns) - len(row))] for row in rows.values()]
    table = pd.DataFrame(full, list(rows), columns, float)
    table["Total"] = table.sum(axis=1)
    table.loc[total] = table.sum()
    return table


def _sector(v: SimpleNamespace, suffix: str) -> SimpleNamespace:
    own = SimpleNamespace(**{k[:-2]: x for k, x in vars(v).items() if k.endswith(f"_{suffix}")})
    own.wages, own.capital_value = v.wage * own.labor, v.price_g * own.capital
    own.unbuilt = own.investment - own.built
    return own


def _imbalances(v: SimpleNamespace, rounding: float) -> pd.Series:
    found = {}
    for suffix, name in zip(SECTORS, ("Extraction", "Goods"), strict=True):
        own = _sector(v, suffix)
        identities = {
            "debt": (own.debt_change, -own.investment, own.depreciation, own.profit),
            "capital": (own.capital_change, -own.built, own.depreciation),
        }
        for stock, terms in identities.items():
            is_balanced = abs(sum(terms)) <= rounding * max(map(abs, terms))
            found[f"{name} {stock}"] = 0.0 if is_balanced else sum(terms)
    return pd.Series(found)


def _tables(
    v: SimpleNamespace, model: Definition
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    def net(party: str, payments: Iterable[Payment] = model.payments) -> float:
        return float(sum(receipts(party, payments, vars(v).__getitem__)))

    e, g = (_sector(v, suffix) for suffix in SECTORS)
    balances = [getattr(v, sector + BALANCE) for sector in model.sectors]
    saved, loans = [net(sector) for sector in model.sectors], e.debt + g.debt
    built, borrowing = e.built + g.built, e.debt_change + g.debt_change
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
        "Deposits": [0, 0, v.deposits, -loans, *balances],
        "Loans": [-e.debt, -g.debt, 0, loans],
    }
    on_deposits = v.r_m_path * v.deposits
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
    firms_e, firms_g = FIRM_OF
    parties = (firms_e, "", firms_g, "", HOUSEHOLDS, "", *model.sectors)  # of the columns
    for payment in model.payments:
        label = payment.name + " (payment)" * (payment.name in transactions)
        transactions[label] = [net(party, [payment]) for party in parties]
    if model.payments:
        input_output["Payments less receipts"] = [-net(firms_g), -net(firms_e)]
    flow_of_funds = {
        "Gross fixed capital formation": [e.built, g.built, 0, 0],
        "Depreciation": [-e.depreciation, -g.depreciation, 0, 0],
        _PONZI: [e.unbuilt, g.unbuilt, 0, 0],
        # The debt equation lends nothing for inventory, so households' saving must carry it.
        "Change in value of inventory": [0, 0, e.inventory_change + g.inventory_change, 0],
        "Change in deposits": [0, 0, borrowing - sum(saved), -borrowing, *saved],
        "Change in loans": [-e.debt_change, -g.debt_change, 0, borrowing],
    }
    subsets = ["Extraction", "Goods", "Households", "Banks", *model.sectors]
    firms = [f"{firm} {account}" for firm in subsets[:2] for account in ("current", "capital")]
    uses = ["Goods", "Extraction", "Consumption", "Investment", "Inventory change"]
    return (
        _table(input_output, uses, "Total"),
        _table(balance_sheet, subsets, "Net worth"),
        _table(transactions, firms + subsets[2:], "Financial balance"),
        _table(flow_of_funds, subsets, "Saving"),
    )


def _one_run(result: Result, member: object, scenario: object) -> Result:
    result.require_plain("accounts")
    if scenario is not None:
        scenario = match_name(scenario, result.scenarios, "scenario")
    for dim, choice in {"scenario": scenario, "member": member}.items():
        if dim not in result.ds.dims and (dim not in result.ds.coords or choice is None):
            continue
        labels = np.ravel(result.ds[dim].values)
        places = [i for i, label in enumerate(labels.tolist()) if choice in (None, label)]
        if choice is not None and len(places) > 1:
            raise InputError(
                f"this result has the {dim} {choice!r} {len(places)} times, as after joining runs; "
                f"pass one of them, as in .isel({dim}={places[-1]})"
            )
        if len(places) != 1:
            raise InputError(f"choose a {dim} of this result, as in {dim}={labels.tolist()[0]!r}")
        result = result.select(**{dim: places})
    return result


def accounts(
    run: ResultLike,
    time: float,
    *,
    member: int | None = None,
    scenario: str | None = None,
    model: object = None,
) -> Accounts:
    """Draw up the accounts of a run.

    The run is solved again from its stored study, so it need not have kept any output, and
    `time` need not be one of its output times. A parameter that changes has its value at `time`.

    Parameters
    ----------
    run : xarray.Dataset or path
        A result of `simulate` or `run_ensemble`.
    time : float
        The year, up to where the run ended. For a result of `calendar` it is a calendar year;
        the tables stay in the model's units.
    member, scenario : optional
        Which run of an ensemble.
    model : Model or path, optional
        The user's model that made the result.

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

    with reading(run, RUNS) as result:
        one = _one_run(result, member, scenario)
        study = study_of(one, model)
        _require_same_run(one, study, "accounts")
        zero = np.ravel(one.time_axis.offset).item() if one.time_axis.is_calendar else 0.0
    solving, definition = study.solving, study.solving.model
    balances = [sector + BALANCE for sector in definition.sectors]
    amounts = [part.name for payment in definition.payments for part in payment.parts()]
    outputs = (*OUTPUTS, *BOOKED, "r_m_path", *balances, *amounts)
    time = number(time, "time", Range(zero, zero + solving.t_end, True, True))
    times = tuple(sorted({min(time - zero, solving.t_end), solving.t_end}))
    values = evaluate(
        study.solved(outputs=outputs, formulas=(), dtype="float64", chosen_times=times)
    ).arrays
    if np.isnan(values["population"][0, 0]):
        end = zero + values["t_stop"][0]
        raise InputError(f"this run ended at t = {end:.4g}, before t = {time:g}")
    v = SimpleNamespace(**{key: values[key][0, 0] for key in outputs})
    imbalances = _imbalances(v, _ROUNDING if solving.precision == "double" else 1e-4)
    if imbalances.any():
        gaps = ", ".join(f"{name} {gap:+.4g}" for name, gap in imbalances.items() if gap)
        warn(
            "unbalanced-accounts",
            f"these accounts do not balance: the model changes stocks by more than its "
            f"transactions explain ({gaps} a year); see .imbalances",
        )
    money = (state.name for state in definition.added_states if state.form is Form.IN_GOODS)
    if unbooked := [name for name in money if name not in balances]:
        warn(
            "money-in-no-account",
            f"these accounts leave out {listed(unbooked)}, money that is in no account. If it is "
            "somebody's, declare a sector and its payments, or it is counted twice",
        )
    return Accounts(time, *_tables(v, definition), imbalances)
