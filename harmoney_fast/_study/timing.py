"""From changes and their numbers to the schedules and jumps that the engine follows."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from .._model.definition import Definition
from .._model.noise import Noise, noise_factor
from .._model.quantities import Form
from .._model.schedule import ADDS, MULTIPLIES, NOISE, SETS, Jumps, Schedule, Stack
from . import limits
from .changes import Change, Values
from .factors import states_named
from .paths import Points

# By key, with times in the model's years. In calendar years there is `year_zero` too, and
# noise has a `salt`.
Numbers = Mapping[str, Values]
Layer = tuple[Change, Numbers]


def _schedule(rows: Sequence[tuple[Values, Values, Values, Values]]) -> Schedule:
    table = np.empty((4, max(np.size(values) for row in rows for values in row), len(rows)))
    for segment, row in enumerate(rows):
        for column, values in enumerate(row):
            table[column, :, segment] = values
    return Schedule(*table)


@lru_cache(maxsize=16)
def _path(points: Points) -> Schedule:
    years, values = np.array(points).T
    start = np.concatenate([[0.0, 0.0], years[years > 0]])
    value = np.concatenate([np.interp(start[:2], years, values), values[years > 0]])
    slope = np.concatenate([[0.0], np.diff(value[1:]) / np.diff(start[1:]), [0.0]])
    return Schedule(start[None], value[None], slope[None], np.zeros((1, len(start))))


def _calendar_path(points: Points, year_zero: Values) -> Schedule:
    """The segments that lie before a member's year zero have no length."""
    (years, values), zero = np.array(points).T, np.reshape(year_zero, (-1, 1))
    begins = np.maximum(np.concatenate([[-np.inf], years]), zero)
    slope = np.concatenate([[0.0], np.diff(values) / np.diff(years), [0.0]]) + 0 * begins
    return Schedule(begins - zero, np.interp(begins, years, values), slope, 0 * begins)


def _growth(own: Values, numbers: Numbers) -> Schedule:
    start, rate = numbers["start"], numbers["growth"]
    rows = [(0.0, own, 0.0, 0.0), (start, own, 0.0, rate)]
    if "until" in numbers:
        rows.append((numbers["until"], own * np.exp(rate * (numbers["until"] - start)), 0.0, 0.0))
    return _schedule(rows)


def _move(own: Values, target: Values, numbers: Numbers) -> Schedule:
    """A step or a ramp from `own` to `target`, and back at `until`."""
    start, until = numbers["start"], numbers.get("until")
    rows: list[tuple[Values, Values, Values, Values]] = [(0.0, own, 0.0, 0.0)]
    end = start
    if "years" in numbers:
        is_ramp = np.greater_equal(numbers["years"], limits.SHORTEST_RAMP)
        years = np.where(is_ramp, numbers["years"], 0.0)
        rows.append((start, own, np.where(is_ramp, (target - own) / years, 0.0), 0.0))
        # 0.1 + 0.2 is a hair past 0.3
        end = np.minimum(start + years, np.inf if until is None else until)
    rows.append((end, target, 0.0, 0.0))
    if until is not None:
        rows.append((until, own, 0.0, 0.0))
    return _schedule(rows)


def _first(own: Values, change: Change, numbers: Numbers) -> Schedule:
    """A change of a value that stands still takes one schedule."""
    if change.path and change.calendar:
        return _calendar_path(change.path, numbers["year_zero"])
    if change.path:
        return _path(change.path)
    if "growth" in numbers:
        return _growth(own, numbers)
    if "to" in numbers:
        return _move(own, numbers["to"], numbers)
    return _move(own, own + numbers["by"] if "by" in numbers else own * numbers["factor"], numbers)


def _later(numbers: Numbers) -> list[tuple[int, Schedule]]:
    """What a change does to a value that moves already."""
    if "noise" in numbers:  # a check holds `z` at its extremes
        factor = noise_factor(numbers["noise"], numbers.get("z", 0.0))
        return [(NOISE, _move(1.0, factor, numbers))]
    if "growth" in numbers:
        return [(MULTIPLIES, _growth(1.0, numbers))]
    if "to" in numbers:
        return [(MULTIPLIES, _move(1.0, 0.0, numbers)), (ADDS, _move(0.0, numbers["to"], numbers))]
    if "by" in numbers:
        return [(ADDS, _move(0.0, numbers["by"], numbers))]
    return [(MULTIPLIES, _move(1.0, numbers["factor"], numbers))]


def _noise(numbers: Numbers) -> Noise:
    usual: Numbers = {"until": np.inf, "memory": 0.0, **numbers}
    start, until, size, memory, draw = (
        np.atleast_1d(np.asarray(usual[key], float))
        for key in ("start", "until", "noise", "memory", "draw")
    )
    return Noise(start, until, size, memory, draw, int(numbers["salt"]))


def stack_of(own: Values, layers: Sequence[Layer]) -> Stack:
    """A parameter with this value of its own, under these changes. Only the first may be a path."""
    with np.errstate(all="ignore"):  # what overflows is refused as out of range
        if layers and layers[0][0].kind != "noise":
            first, later = _first(own, *layers[0]), layers[1:]
        else:
            first, later = _schedule([(0.0, own, 0.0, 0.0)]), layers
        steps = [(SETS, first), *(step for _, numbers in later for step in _later(numbers))]
    operations, schedules = zip(*steps, strict=True)
    return Stack(schedules, operations, tuple(_noise(n) for _, n in later if "noise" in n))


def jumps_of(layers: Iterable[Layer], model: Definition) -> Jumps:
    rows: list[tuple[str, Values, Values, Values]] = []
    money = [name for name, state in model.states.items() if state.form is Form.IN_GOODS]
    for change, numbers in layers:
        time, keep = numbers["start"], numbers.get("factor", 0.0 if "to" in numbers else 1.0)
        add = numbers.get("to", numbers.get("by", 0.0))
        for name in states_named(change.of, model):
            is_log = model.states[name].form is Form.AS_LOG
            rows.append((name, time, 1.0, np.log(keep)) if is_log else (name, time, keep, add))
            if name == "price_g":  # other money is held in goods, and its nominal value stays
                rows += [(other, time, 1 / keep, 0.0) for other in money]
    time, keep, add, _ = _schedule([(*row[1:], 0.0) for row in rows])
    return Jumps(tuple(row[0] for row in rows), time, keep, add)
