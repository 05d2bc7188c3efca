"""When the changes of a result happen, for its time axis."""

import json
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._study.changes import Change, Values
from .._study.timing import Numbers
from .observed import per_member
from .result import Result


class ChangeTimes(NamedTuple):
    """When a change happens. Each time is (earliest, latest) among the members."""

    parameter: str  # or the name of the change, where it has one of its own
    begins: tuple[float, float]
    ends: tuple[float, float] | None  # of a ramp or a path, or `until`
    is_calendar: bool = False


def span_of(change: Change, numbers: Numbers) -> tuple[Values, Values | None]:
    """When it begins, and when it ends or arrives, in the model's years."""
    if not change.path:
        begins, ramp = numbers["start"], numbers.get("years", 0.0)
        return begins, numbers.get("until", begins + ramp if np.any(ramp) else None)
    years, values = np.array(change.path).T
    moving, zero = np.flatnonzero(np.diff(values)), numbers.get("year_zero", 0.0)
    first, last = years[[moving[0], moving[-1] + 1] if len(moving) else [0, -1]]
    return first - zero, last - zero


def changes_in(result: Result, scenario: str) -> Iterator[tuple[str, Change, Numbers]]:
    """Each with its name and its members' numbers. None where the Dataset cannot vouch for them."""
    study, ds, count = result.study, result.ds, result.ds.sizes.get("member", 1)
    scenario = result.as_run(scenario)
    try:
        result.require_own_settings("a mark")
    except InputError:
        return
    if changes := study.changes_as_named(scenario):
        columns = [*result.parameters, *({"year_zero"} & ds.variables.keys())]
        values = study.with_columns(scenario, {k: per_member(ds[k], count) for k in columns})
    for key, (name, change) in changes.items():
        if "year_zero" in values or not changes[study.timed_by(scenario, key)][1].calendar:
            yield name, change, study.numbers_of(scenario, key, values)


def changes_from_json(text: str) -> list[ChangeTimes]:
    rows = json.loads(text)
    return [ChangeTimes(name, tuple(a), b and tuple(b), *rest) for name, a, b, *rest in rows]


def changes_of(result: Result) -> list[ChangeTimes]:
    """Those of the scenarios held, on the Dataset's own time axis."""
    axis = result.time_axis

    def ends(years: Values) -> tuple[float, float]:
        shifted = np.round(
            years + axis.offset, 9
        )  # a calendar year, less year zero and plus it again
        return float(np.min(shifted)), float(np.max(shifted))

    found = []
    for scenario in result.scenarios:
        for name, change, numbers in changes_in(result, scenario):
            first, last = span_of(change, numbers)
            always_held = last is None and np.max(first) <= 0
            if not (always_held and (axis.is_calendar or change.kind == "noise")):
                last_ends = None if last is None else ends(last)
                found.append(ChangeTimes(name, ends(first), last_ends, axis.is_calendar))
    return list(dict.fromkeys(found))
