"""The model's tables as DataFrames."""

from typing import TYPE_CHECKING, Any

from .._errors import match_name
from .custom.argument import definition_of
from .harmoney.outputs import DEFAULT_OUTPUTS, OUTPUTS
from .harmoney.scenarios import SCENARIOS

if TYPE_CHECKING:
    import pandas as pd


def _frame(rows: list[tuple[Any, ...]], *columns: str) -> "pd.DataFrame":
    import pandas as pd

    # The name is a column and the label of its row, so `table.name` and `table.loc[name]` work.
    return pd.DataFrame(rows, [row[0] for row in rows], ["name", *columns])


def parameters(model: object = None, scenario: str | None = None) -> "pd.DataFrame":
    """List the parameters.

    A pair such as `mu_e` and `mu_g` can be set together by its bare name, `mu`.

    Parameters
    ----------
    model : Model or path, optional
        Your own model, whose rows follow HARMONEY's.
    scenario : str, optional
        One of `scenarios()`. The column `default` then holds its values.

    Returns
    -------
    pandas.DataFrame
        Columns `name`, `default`, `range`, `unit` and `meaning`.
    """
    definition = definition_of(model)
    own = {} if scenario is None else definition.start(match_name(scenario, SCENARIOS, "scenario"))
    rows = [
        (p.name, float(own.get(p.name, p.default)), str(p.valid), p.unit, p.meaning)
        for p in definition.parameters.values()
    ]
    return _frame(rows, "default", "range", "unit", "meaning")


def states(model: object = None) -> "pd.DataFrame":
    """List the states, which `initial` sets and ``initial_<state>`` varies.

    Parameters
    ----------
    model : Model or path, optional
        Your own model, whose rows follow HARMONEY's.

    Returns
    -------
    pandas.DataFrame
        Columns `name`, `FC` and `MC` (the two start states), `range`, `unit` and `meaning`.
    """
    table = definition_of(model).states
    rows = [
        (s.name, float(s.full_cost), float(s.marginal_cost), str(s.valid), s.unit, s.meaning)
        for s in table.values()
    ]
    return _frame(rows, "FC", "MC", "range", "unit", "meaning")


def outputs(model: object = None) -> "pd.DataFrame":
    """List the series that a run can give.

    Parameters
    ----------
    model : Model or path, optional
        Your own model, whose rows follow HARMONEY's.

    Returns
    -------
    pandas.DataFrame
        Columns `name`, `default` (whether an ensemble keeps it unasked), `unit` and `meaning`.
    """
    table = definition_of(model).outputs
    kept = {*DEFAULT_OUTPUTS, *table.keys() - OUTPUTS.keys()}
    rows = [(o.name, o.name in kept, o.unit, o.meaning) for o in table.values()]
    return _frame(rows, "default", "unit", "meaning")


def scenarios() -> "pd.DataFrame":
    """List the paper's scenarios.

    Returns
    -------
    pandas.DataFrame
        Columns `name`, `meaning` and `sets` (the parameters that differ from their defaults).
    """
    rows = [
        (s.name, s.meaning, ", ".join(f"{name}={value:g}" for name, value in s.changes.items()))
        for s in SCENARIOS.values()
    ]
    return _frame(rows, "meaning", "sets")
