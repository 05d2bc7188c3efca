"""The fixed parameters and the changes of a result, read from its file alone."""

import json
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._errors import InputError
from .._model.definition import HARMONEY
from .._model.parameters import targets_of
from .._model.states import INITIAL
from .._store.holdings import Holdings
from .._store.results import stored_changes


class Change(NamedTuple):
    """When a parameter changes. Each time is (earliest, latest) among the members."""

    parameter: str
    begins: tuple[float, float]
    ends: tuple[float, float] | None  # of a ramp or a path, or `until`


def is_users_model(held: Holdings) -> bool:
    attributes = held.ds.attrs
    name = attributes.get("model_name", HARMONEY.name)
    return bool(attributes.get("model_source")) or name != HARMONEY.name


def _layers(held: Holdings, scenario: str) -> list[dict[str, Any]]:
    """The settings of the whole study, and those that a scenario puts on top."""
    stored = held.study["scenario"]
    scenario = scenario if scenario in held.scenarios_run else held.scenarios_run[0]
    own = stored[scenario] if isinstance(stored, dict) else scenario
    return [held.study, own if isinstance(own, dict) else {"base": own}]


def _changes(held: Holdings, scenario: str) -> dict[str, dict[str, Any]]:
    return stored_changes(held.ds, scenario if scenario in held.scenarios_run else None)


def _overlap(one: str, other: str) -> bool:
    return bool(set(targets_of(one)) & set(targets_of(other)))


def moves(held: Holdings, parameter: str) -> bool:
    """Whether it changes in time in some scenario, on a schedule or by a user's rule."""
    moving = json.loads(held.ds.attrs.get("model_driven", "[]"))
    moving += [name for scenario in held.scenarios for name in _changes(held, scenario)]
    return any(_overlap(parameter, name) for name in moving)


def added_inputs(held: Holdings) -> dict[str, float]:
    """The parameters and start states of a user's model, with their defaults."""
    rows = json.loads(held.ds.attrs.get("model_inputs", "{}"))
    return {name: row["default"] for name, row in rows.items()}


def fixed_names(held: Holdings) -> list[str]:
    return [*HARMONEY.inputs, *added_inputs(held)]


def _own_value(held: Holdings, scenario: str, name: str) -> xr.DataArray:
    study, own = _layers(held, scenario)
    values: dict[str, float | xr.DataArray] = {**HARMONEY.start(own["base"]), **added_inputs(held)}
    given = [
        (prefix + key, value)
        for layer in (study, own)
        for prefix, section in (("", "params"), (INITIAL, "initial"))
        for key, value in layer.get(section, {}).items()
    ]
    for key, value in (*given, *((key, held.ds[key]) for key in held.parameters)):
        values.update(dict.fromkeys(targets_of(key), value))
    if name not in values and targets_of(name)[0] not in values:
        raise InputError(f"this result does not record {name} in the scenario {scenario}")
    first, *others = (xr.DataArray(values[target]) for target in targets_of(name))
    if any((other != first).any() for other in others):
        raise InputError(
            f"{name} differs between the sectors; name {' or '.join(targets_of(name))}"
        )
    return first


def own_value(held: Holdings, name: str) -> xr.DataArray:
    """A parameter or start state that is no coordinate of the result, before any change."""
    held.require_own_settings(f"the value of {name}")
    values = [_own_value(held, scenario, name) for scenario in held.scenarios]
    if "scenario" not in held.ds.dims:
        return values[0].rename(name)
    stacked = xr.Variable.concat([one.variable for one in xr.broadcast(*values)], "scenario")
    coordinates = {k: v.variable for k, v in held.ds.coords.items() if {*v.dims} <= {*stacked.dims}}
    return xr.DataArray(stacked, coordinates, name=name)


def _timing(held: Holdings, parameter: str, change: dict[str, Any]) -> Change:
    def year(key: str) -> np.ndarray[Any, Any]:
        """`mu_start` and `mu_e_start` may each stand for the other."""
        names = (name for name in held.parameters if name.endswith(f"_{key}"))
        own = (
            n for n in names if n not in HARMONEY.inputs and _overlap(n[: -len(key) - 1], parameter)
        )
        varied = [held.ds[name].values for name in own]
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
    shift = 0.0 if held.is_cut_in_time or "time" not in held.ds.dims else float(held.ds.time[0])

    def span(years: ArrayLike) -> tuple[float, float]:
        return float(np.min(years)) + shift, float(np.max(years)) + shift

    return Change(parameter, span(begins), None if ends is None else span(ends))


def changes_from_json(text: str) -> list[Change]:
    return [Change(name, tuple(a), b and tuple(b)) for name, a, b in json.loads(text)]


def changes_of(held: Holdings) -> list[Change]:
    """Those of the scenarios held. There are none where the Dataset cannot vouch for them."""
    try:
        held.require_own_settings("a mark")
    except InputError:
        return []
    found = [
        _timing(held, parameter, change)
        for scenario in held.scenarios
        for parameter, change in _changes(held, scenario).items()
    ]
    return list(dict.fromkeys(found))
