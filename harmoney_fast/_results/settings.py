"""The fixed parameters and the changes of a result, read from its file alone."""

import json
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._errors import InputError
from .._model.definition import HARMONEY
from .._model.harmoney.parameters import targets_of
from .._model.quantities import INITIAL
from .result import Result
from .stored import stored_changes


class Change(NamedTuple):
    """When a parameter changes. Each time is (earliest, latest) among the members."""

    parameter: str
    begins: tuple[float, float]
    ends: tuple[float, float] | None  # of a ramp or a path, or `until`


def is_users_model(result: Result) -> bool:
    attributes = result.ds.attrs
    name = attributes.get("model_name", HARMONEY.name)
    return bool(attributes.get("model_source")) or name != HARMONEY.name


def _layers(result: Result, scenario: str) -> list[dict[str, Any]]:
    """The settings of the whole study, and those that a scenario puts on top."""
    stored = result.study["scenario"]
    scenario = scenario if scenario in result.scenarios_run else result.scenarios_run[0]
    own = stored[scenario] if isinstance(stored, dict) else scenario
    return [result.study, own if isinstance(own, dict) else {"base": own}]


def _changes(result: Result, scenario: str) -> dict[str, dict[str, Any]]:
    return stored_changes(result.ds, scenario if scenario in result.scenarios_run else None)


def _overlap(one: str, other: str) -> bool:
    return bool(set(targets_of(one)) & set(targets_of(other)))


def moves(result: Result, parameter: str) -> bool:
    """Whether it changes in time in some scenario, on a schedule or by a user's rule."""
    moving = json.loads(result.ds.attrs.get("model_driven", "[]"))
    moving += [name for scenario in result.scenarios for name in _changes(result, scenario)]
    return any(_overlap(parameter, name) for name in moving)


def added_inputs(result: Result) -> dict[str, float]:
    """The parameters and start states of a user's model, with their defaults."""
    rows = json.loads(result.ds.attrs.get("model_inputs", "{}"))
    return {name: row["default"] for name, row in rows.items()}


def fixed_names(result: Result) -> list[str]:
    return [*HARMONEY.inputs, *added_inputs(result)]


def _own_value(result: Result, scenario: str, name: str) -> xr.DataArray:
    study, own = _layers(result, scenario)
    values: dict[str, float | xr.DataArray] = {
        **HARMONEY.start(own["base"]),
        **added_inputs(result),
    }
    given = [
        (prefix + key, value)
        for layer in (study, own)
        for prefix, section in (("", "params"), (INITIAL, "initial"))
        for key, value in layer.get(section, {}).items()
    ]
    for key, value in (*given, *((key, result.ds[key]) for key in result.parameters)):
        values.update(dict.fromkeys(targets_of(key), value))
    if name not in values and targets_of(name)[0] not in values:
        raise InputError(f"this result does not record {name} in the scenario {scenario}")
    first, *others = (xr.DataArray(values[target]) for target in targets_of(name))
    if any((other != first).any() for other in others):
        raise InputError(
            f"{name} differs between the sectors; name {' or '.join(targets_of(name))}"
        )
    return first


def own_value(result: Result, name: str) -> xr.DataArray:
    """A parameter or start state that is no coordinate of the result, before any change."""
    result.require_own_settings(f"the value of {name}")
    values = [_own_value(result, scenario, name) for scenario in result.scenarios]
    if "scenario" not in result.ds.dims:
        return values[0].rename(name)
    stacked = xr.Variable.concat([one.variable for one in xr.broadcast(*values)], "scenario")
    coordinates = {
        k: v.variable for k, v in result.ds.coords.items() if {*v.dims} <= {*stacked.dims}
    }
    return xr.DataArray(stacked, coordinates, name=name)


def _timing(result: Result, parameter: str, change: dict[str, Any]) -> Change:
    def year(key: str) -> np.ndarray[Any, Any]:
        """`mu_start` and `mu_e_start` may each stand for the other."""
        names = (name for name in result.parameters if name.endswith(f"_{key}"))
        own = (
            n for n in names if n not in HARMONEY.inputs and _overlap(n[: -len(key) - 1], parameter)
        )
        varied = [result.ds[name].values for name in own]
        return np.asarray(varied or change[key], float)

    if "path" in change:
        years, values = np.array(change["path"], float).T
        moving = np.flatnonzero(np.diff(values))
        begins, ends = years[[moving[0], moving[-1] + 1] if len(moving) else [0, -1]]
    else:
        begins = year("start") if "start" in change else 0.0
        ends = begins + year("years") if "years" in change and year("years").any() else None
        ends = year("until") if "until" in change else ends
    # The user may count the years from another zero.
    shift = (
        0.0 if result.is_cut_in_time or "time" not in result.ds.dims else float(result.ds.time[0])
    )

    def span(years: ArrayLike) -> tuple[float, float]:
        return float(np.min(years)) + shift, float(np.max(years)) + shift

    return Change(parameter, span(begins), None if ends is None else span(ends))


def changes_from_json(text: str) -> list[Change]:
    return [Change(name, tuple(a), b and tuple(b)) for name, a, b in json.loads(text)]


def changes_of(result: Result) -> list[Change]:
    """Those of the scenarios held. There are none where the Dataset cannot vouch for them."""
    try:
        result.require_own_settings("a mark")
    except InputError:
        return []
    found = [
        _timing(result, parameter, change)
        for scenario in result.scenarios
        for parameter, change in _changes(result, scenario).items()
    ]
    return list(dict.fromkeys(found))
