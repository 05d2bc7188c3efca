"""The fixed parameters and the changes of a result, laid over the members that it holds."""

import json
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._errors import InputError
from .._model.harmoney.parameters import targets_of
from .._study.changes import Change, Values
from .result import Result


class ChangeTimes(NamedTuple):
    """When a parameter changes. Each time is (earliest, latest) among the members."""

    parameter: str
    begins: tuple[float, float]
    ends: tuple[float, float] | None  # of a ramp or a path, or `until`


def moves(result: Result, parameter: str) -> bool:
    """Whether it changes in time in some scenario, on a schedule or by a user's rule."""
    changed = (
        name for own in result.scenarios for name in result.study.changes_in(result.as_run(own))
    )
    return not {*result.model.driven, *changed}.isdisjoint(targets_of(parameter))


def own_value(result: Result, name: str) -> xr.DataArray:
    """A parameter or start state that is no coordinate of the result, before any change."""
    result.require_own_settings(f"the value of {name}")
    values, ds = [], result.ds
    for scenario in map(result.as_run, result.scenarios):
        known = result.study.with_columns(scenario, {key: ds[key] for key in result.parameters})
        first, *others = (xr.DataArray(known[target]) for target in targets_of(name))
        if any((other != first).any() for other in others):
            each = " or ".join(targets_of(name))
            raise InputError(f"{name} differs between the sectors; name {each}")
        values.append(first)
    if "scenario" not in ds.dims:
        return values[0].rename(name)
    stacked = xr.Variable.concat([one.variable for one in xr.broadcast(*values)], "scenario")
    coordinates = {k: v.variable for k, v in ds.coords.items() if {*v.dims} <= {*stacked.dims}}
    return xr.DataArray(stacked, coordinates, name=name)


def _times(name: str, change: Change, numbers: dict[str, Values], shift: float) -> ChangeTimes:
    if change.path:
        years, values = np.array(change.path).T
        moving = np.flatnonzero(np.diff(values))
        begins, ends = years[[moving[0], moving[-1] + 1] if len(moving) else [0, -1]]
    else:
        begins, ramp = numbers["start"], numbers.get("years", 0.0)
        ends = numbers.get("until", begins + ramp if np.any(ramp) else None)

    def span(years: ArrayLike) -> tuple[float, float]:
        return float(np.min(years)) + shift, float(np.max(years)) + shift

    return ChangeTimes(name, span(begins), None if ends is None else span(ends))


def changes_from_json(text: str) -> list[ChangeTimes]:
    return [ChangeTimes(name, tuple(a), b and tuple(b)) for name, a, b in json.loads(text)]


def changes_of(result: Result) -> list[ChangeTimes]:
    """Those of the scenarios held. There are none where the Dataset cannot vouch for them."""
    try:
        result.require_own_settings("a mark")
    except InputError:
        return []
    study, ds, found = result.study, result.ds, []
    # The user may count the years from another zero.
    shift = 0.0 if result.is_cut_in_time or "time" not in ds.dims else float(ds.time[0])
    for scenario in map(result.as_run, result.scenarios):
        for target, (name, change) in study.changes_as_named(scenario).items():
            values = study.with_columns(scenario, {k: ds[k].values for k in result.parameters})
            found.append(_times(name, change, study.numbers_of(target, change, values), shift))
    return list(dict.fromkeys(found))
