"""What must hold at every time, for every member that could be drawn.

A table of members is judged row by row. A drawn design is judged at the corners of its ranges:
at any one time a parameter is monotonic in its own value and in each number of its change.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Mask
from .._diagnostics import warn
from .._errors import InputError, show
from .._model.harmoney.parameters import ORDERED_PAIRS
from .._model.schedule import Schedule
from .changes import Change, Values
from .factors import factors_of
from .members import Members
from .study import Study

Test = Callable[..., Mask]

_CELLS_AT_ONCE = 2**20  # members times years


class _Cases(NamedTuple):
    """The members to judge: `values` has numbers and columns, and `where` names a row."""

    values: dict[str, Values]
    where: Callable[[int], str]


def _cases(study: Study, scenario: str, targets: Sequence[str], members: Members | None) -> _Cases:
    known = factors_of(study.solving.model)
    has_own_name = len(study.scenarios) > 1 and bool(study.named)
    opening = f"scenario {show(scenario)}: " if has_own_name else ""
    if members is not None:

        def row_of_table(row: int) -> str:
            return opening + (f"{members.source} {members.labels[row]}: " if members.names else "")

        return _Cases(study.values(scenario, members.values), row_of_table)
    changes = study.changes_in(scenario)
    read = {f"{t}_{key}" for t in targets if t in changes for key in changes[t].numbers}
    is_moving = any(target in changes for target in targets)
    ends = {
        name: distribution.reach if is_moving else (distribution.low, distribution.high)
        for name, distribution in study.design.factors.items()
        if distribution and any(t in read or t in targets for t in known[name].targets)
    }
    corners = np.array(list(itertools.product(*ends.values())))

    def corner(row: int) -> str:
        stated = (f"{name} = {value:g}" for name, value in zip(ends, corners[row], strict=True))
        return opening + (f"with {', '.join(stated)}: " if ends and is_moving else "")

    return _Cases(study.with_columns(scenario, dict(zip(ends, corners.T, strict=True))), corner)


def _closest_times(curved: Schedule, straight: Schedule, times: Array) -> Array:
    """After each time, when a growing parameter moves as fast as one on a ramp."""
    growth = curved.segments(curved.segment_at(times)).growth
    slope = straight.segments(straight.segment_at(times)).slope
    wait = np.log(slope / (growth * curved.value_at(times))) / growth
    return np.asarray(times + np.where(np.isfinite(wait) & (wait > 0), wait, 0))


def _telling_times(schedules: Sequence[Schedule], horizon: float) -> Array:
    """Between two neighbours of these times, a constraint cannot break and mend again."""
    count = max(len(schedule.start) for schedule in schedules)
    starts = [np.broadcast_to(s.start, (count, s.start.shape[1])) for s in schedules]
    times = np.minimum(np.hstack([*starts, np.full((count, 1), horizon)]), horizon)
    for curved, straight in itertools.permutations(schedules, 2):
        if curved.growth.any() and straight.slope.any():
            times = np.hstack([times, _closest_times(curved, straight, times)])
    return np.sort(np.minimum(times, horizon), axis=1)


def _crossing(schedules: Sequence[Schedule], holds: Test, good: float, bad: float) -> float:
    for _ in range(60):
        middle = np.array([[(good + bad) / 2]])
        if holds(*(schedule.value_at(middle) for schedule in schedules)).all():
            good = middle.item()
        else:
            bad = middle.item()
    return bad


class _Breach(NamedTuple):
    row: int
    year: float  # when the constraint first breaks
    seen: float  # when the parameters have these values
    values: list[float]


def _first_breach(
    schedules: Sequence[Schedule], holds: Test, horizon: float, spins_up: bool = False
) -> _Breach | None:
    count = max(len(schedule.start) for schedule in schedules)
    step = max(1, _CELLS_AT_ONCE // sum(schedule.start.shape[1] for schedule in schedules))
    for first in range(0, count, step):
        part = [schedule.of_members(slice(first, first + step)) for schedule in schedules]
        times = _telling_times(part, horizon)
        values = [  # just before each time, and at it
            np.stack([s.value_at(times, before=before) for before in (True, False)], axis=2)
            for s in part
        ]
        broken = ~holds(*values)
        broken[:, :, 0] &= spins_up | (times > 0)  # else there is no time before 0
        if broken.any():
            row, place, side = map(int, np.unravel_index(broken.argmax(), broken.shape))
            year = seen = float(times[row, place])
            if place and not side:
                alone = [schedule.of_members(slice(row, row + 1)) for schedule in part]
                year = _crossing(alone, holds, float(times[row, place - 1]), seen)
            return _Breach(first + row, year, seen, [float(v[row, place, side]) for v in values])
    return None


def _first_row(is_wrong: object, *columns: Values) -> Iterator[tuple[int, list[float]]]:
    wrong, *spread = np.broadcast_arrays(np.atleast_1d(np.asarray(is_wrong)), *columns)
    for row in np.flatnonzero(wrong)[:1]:
        yield int(row), [float(column[row]) for column in spread]


def _check_times(name: str, numbers: Mapping[str, Values], where: Callable[[int], str]) -> None:
    if "until" not in numbers:
        return
    start, years, until = numbers["start"], numbers.get("years", 0.0), numbers["until"]
    for row, (begins, ends) in _first_row(until <= start, start, until):
        raise InputError(
            f"{where(row)}the change of {name} must end after it starts, but start is year "
            f"{begins:g} and until is year {ends:g}"
        )
    is_cut = start + years > until * (1 + 1e-12)
    for row, (arrives, ends) in _first_row(is_cut, start + years, until):
        raise InputError(
            f"{where(row)}the ramp of {name} (start + years) lasts to year {arrives:g}, but until "
            f"ends it in year {ends:g}"
        )


def _warn_if_idle(name: str, change: Change, schedule: Schedule, t_end: float) -> None:
    begins = change.path[0][0] if change.path else schedule.start[:, 1].min()
    if begins > t_end:
        warn(
            "no-effect",
            f"the change of {name} starts in year {begins:g}, after the run ends at t_end = "
            f"{t_end:g}; its times are the model's years, which begin at 0, also for a fit",
        )
    elif change.kind in ("factor", "growth") and not schedule.value.any():
        warn("no-effect", f"{name} is 0, so its change by {change.kind} does nothing; use to or by")


def _check_change(study: Study, scenario: str, target: str, members: Members | None) -> None:
    name, change = study.changes_as_named(scenario)[target]
    values, where = _cases(study, scenario, [target], members)
    if change.path and members is not None:
        where = _cases(study, scenario, [], None).where
    _check_times(name, study.numbers_of(target, change, values), where)
    schedule, t_end = study.schedule(target, change, values), study.solving.t_end
    valid = study.solving.model.inputs[target].valid
    # A value that the user states must be valid whenever it comes; growth ends with the run.
    horizon = t_end if change.kind == "growth" else max(t_end, schedule.start.max())
    if breach := _first_breach([schedule], valid.holds, horizon):
        later = f" by year {breach.seen:.6g}" if breach.seen > breach.year else ""
        raise InputError(
            f"{where(breach.row)}the change of {name} takes it out of its valid range ({valid}) "
            f"in year {breach.year:.6g}: it reaches {breach.values[0]:g}{later}"
        )
    if not np.isfinite(schedule.slope).all():
        raise InputError(f"the change of {name} is too steep to be represented")
    _warn_if_idle(name, change, schedule, t_end)


def _check_pair(
    study: Study, scenario: str, pair: tuple[str, str, bool], members: Members | None
) -> None:
    lower, upper, may_equal = pair
    holds = np.less_equal if may_equal else np.less
    rule = f"{lower} must stay {'at or under' if may_equal else 'under'} {upper}"
    values, where = _cases(study, scenario, [lower, upper], members)
    changes = study.changes_in(scenario)
    if lower not in changes and upper not in changes:
        for row, (low, high) in _first_row(
            ~holds(values[lower], values[upper]), values[lower], values[upper]
        ):
            raise InputError(
                f"{where(row)}{rule}, but {lower} reaches {low:g} and {upper} {high:g}"
            )
        return
    unchanged = Change({"start": 0.0, "by": 0.0})
    schedules = [
        study.schedule(name, changes[name], values)
        if name in changes
        else unchanged.schedule(values[name], {"start": 0.0, "by": 0.0})
        for name in (lower, upper)
    ]
    is_straight = not any(schedule.growth.any() for schedule in schedules)
    if is_straight and holds(schedules[0].value.max(), schedules[1].value.min()):
        return
    if breach := _first_breach(schedules, holds, study.solving.t_end, study.solving.spin_up > 0):
        low, high = breach.values
        later = f" by year {breach.seen:.6g}" if breach.seen > breach.year else ""
        raise InputError(
            f"{where(breach.row)}{rule}, but does not in year {breach.year:.6g}: "
            f"{lower} reaches {low:g} and {upper} {high:g}{later}"
        )


def check_constraints(study: Study, members: Members | None) -> None:
    """`members` is the table of a study that has one."""
    known = factors_of(study.solving.model)
    for scenario in study.scenarios:
        changes = study.changes_in(scenario)
        names = (*study.design.factors, *study.fixed_in(scenario), *changes)
        touched = {target for name in names for target in known[name].targets}
        with np.errstate(all="ignore"):
            for target in changes:
                _check_change(study, scenario, target, members)
            for pair in ORDERED_PAIRS:
                if not touched.isdisjoint(pair[:2]):
                    _check_pair(study, scenario, pair, members)
