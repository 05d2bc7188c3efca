"""What must hold at every time, for every member that could be drawn.

Interval arithmetic (`bounds.py`) clears most studies at once. Where its bounds are too wide, a
table of members is judged row by row, and a drawn design at the corners of its ranges: at any one
time a parameter is monotonic in its own value and in each number of its changes. The one exception
is the date of a shock that keeps its length, which `_held` deals with. With too many corners to
try, the bounds decide.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Mask
from .._diagnostics import warn
from .._errors import InputError, listed
from .._model.harmoney.parameters import ORDERED_PAIRS
from .._model.noise import MOST_DEVIATIONS
from .._model.schedule import Schedule, Stack
from .bounds import Ends, Interval, bounded_changes, bounds_over_time, cells_of_time
from .changes import Change, Values
from .factors import CHANGE_TIMES, factors_of, is_state, number_name
from .members import YEAR_ZERO, Members
from .study import Study
from .timing import Numbers, stack_of

Test = Callable[..., Mask]

_CELLS_AT_ONCE = 2**20  # members times years
_MOST_CORNERS = 2**14
_LARGEST = 1e290  # beyond this, the slope of a ramp may overflow
_MOST_LISTED = 8
_SUBDIVISIONS = 64  # a product of ramps and growths can peak between two corners


class _TooManyCorners(Exception):
    """The ranges have more corners than can be tried."""


class _Cases(NamedTuple):
    """The members to judge: `values` has numbers and columns, and `where` names a row."""

    values: dict[str, Values]
    numbers: dict[str, dict[str, Values]]  # of each change
    where: Callable[[int], str]

    def stack(self, study: Study, scenario: str, target: str) -> Stack:
        changes = study.stacks_in(scenario).get(target, {})
        return stack_of(self.values[target], [(c, self.numbers[k]) for k, c in changes.items()])


def _rows(study: Study, scenario: str, keys: Sequence[str], members: Members) -> _Cases:
    values = study.values(scenario, members.values)

    def where(row: int) -> str:
        own = f"{members.where(row)}: " if members.names else ""
        return study.opening(scenario) + own

    return _Cases(values, {key: study.numbers_of(scenario, key, values) for key in keys}, where)


class _Ends(NamedTuple):
    """The least and the greatest value of each factor, and of any year zero."""

    at_rest: Ends  # of a parameter that does not change: an endless distribution has no ends
    moving: Ends  # of one that does: there it ends at its farthest draw


def _ends_of(study: Study) -> _Ends:
    given = {}
    if study.members is not None:
        for name, column in zip(study.members.names, study.members.values.T, strict=True):
            given[name] = float(column.min()), float(column.max())
    if study.year_zero is None and study.years_zero is not None:
        given[YEAR_ZERO] = float(study.years_zero.min()), float(study.years_zero.max())
    drawn = {name: spread for name, spread in study.design.factors.items() if spread}
    at_rest = {name: (spread.low, spread.high) for name, spread in drawn.items()}
    if not any(study.change_layers):
        return _Ends(given | at_rest, {})
    return _Ends(given | at_rest, given | {name: spread.reach for name, spread in drawn.items()})


class _Scope(NamedTuple):
    """One scenario of a study, and what varies in it."""

    study: Study
    scenario: str
    members: Members | None  # where their rows say all that varies
    ends: _Ends


def _held(numbers: dict[str, Values], is_held: Array) -> dict[str, Values]:
    """A shock whose date varies can meet another change at any time from its earliest start to its
    latest end. So in half of the cases the earliest is held for all of that time."""
    is_first = numbers["start"] == np.min(numbers["start"])
    until = np.where(is_first & (is_held > 0), np.max(numbers["until"]), numbers["until"])
    return numbers | {"until": until}


def _corners(scope: _Scope, targets: Sequence[str], keys: Sequence[str]) -> _Cases:
    """For these parameters and these changes."""
    study, scenario, _, all_ends = scope
    changes = study.changes_in(scenario)
    timing = {key: study.timed_by(scenario, key) for key in keys}
    read = {number_name(k, part) for k in keys for part in changes[k].numbers} | {*targets}
    read |= {number_name(k, part) for k in timing.values() for part in CHANGE_TIMES}
    read |= {"year_zero" for first in timing.values() if changes[first].calendar}
    ends = {
        name: pair
        for name, pair in (all_ends.moving if keys else all_ends.at_rest).items()
        if not read.isdisjoint(study.factors[name].targets if name in study.factors else [name])
    }
    shocks = [
        first
        for first in dict.fromkeys(timing.values())
        if len(keys) > 1 and ("lasts" in changes[first].numbers or changes[first].calendar)
    ]
    noises = [key for key in keys if changes[key].kind == "noise"]
    draws = {name for name in ends if name in study.factors and study.factors[name].is_draw}
    ends = {name: pair for name, pair in ends.items() if name not in draws}
    count = len(ends) + len(shocks) + len(noises)
    if 2**count > _MOST_CORNERS:
        raise _TooManyCorners
    sides = np.array(list(itertools.product((0, 1), repeat=count)), int).reshape(2**count, count)
    held = dict(zip(shocks, sides.T, strict=False))
    columns = {
        name: np.take(pair, side)
        for (name, pair), side in zip(ends.items(), sides.T[len(shocks) :], strict=False)
    }
    values = study.with_columns(scenario, columns)
    numbers = {key: study.numbers_of(scenario, key, values) for key in keys}
    for key, side in zip(noises, sides.T[::-1], strict=False):
        numbers[key]["z"] = MOST_DEVIATIONS * (2.0 * side - 1)
    for key, own in numbers.items():
        if timing[key] in held and "until" in own and "growth" not in own:
            numbers[key] = _held(own, held[timing[key]])

    def where(row: int) -> str:
        dates = {number_name(key, "start") for key, side in held.items() if side[row]}
        stated = (
            f"{name} at some of its values"
            if name in dates or (dates and name == "year_zero")
            else f"{name} = {column[row]:g}"
            for name, column in columns.items()
        )
        return study.opening(scenario) + (f"with {', '.join(stated)}: " if ends and keys else "")

    return _Cases(values, numbers, where)


def _has_noise(study: Study, scenario: str, keys: Sequence[str]) -> bool:
    return any(study.changes_in(scenario)[key].kind == "noise" for key in keys)


def _cases(scope: _Scope, targets: Sequence[str], keys: Sequence[str]) -> _Cases:
    study, scenario, members, _ = scope
    if members is None or _has_noise(study, scenario, keys):
        return _corners(scope, targets, keys)
    return _rows(study, scenario, keys, members)


def _closest_times(curved: Schedule, straight: Schedule, times: Array) -> Array:
    """After each time, when a growing parameter moves as fast as one on a ramp."""
    growth = curved.segments(curved.segment_at(times)).growth
    slope = straight.segments(straight.segment_at(times)).slope
    wait = np.log(slope / (growth * curved.value_at(times))) / growth
    return np.asarray(times + np.where(np.isfinite(wait) & (wait > 0), wait, 0))


def _is_curved(stacks: Sequence[Stack]) -> bool:
    moving = [one for s in stacks for one in s.schedules if one.slope.any() or one.growth.any()]
    return len(moving) > 1 and any(len(stack.schedules) > 1 for stack in stacks)


def _telling_times(stacks: Sequence[Stack], horizon: float) -> Array:
    """Between two neighbours of these times, a constraint cannot break and mend again."""
    count = max(stack.members for stack in stacks)
    starts = [np.broadcast_to(s.corners, (count, s.corners.shape[1])) for s in stacks]
    times = np.sort(np.minimum(np.hstack([*starts, np.full((count, 1), horizon)]), horizon))
    if _is_curved(stacks):
        shares = np.arange(_SUBDIVISIONS) / _SUBDIVISIONS
        between = times[:, :-1, None] + np.diff(times)[:, :, None] * shares
        return np.hstack([between.reshape(count, -1), times[:, -1:]])
    for curved, straight in itertools.permutations((s.schedules[0] for s in stacks), 2):
        if curved.growth.any() and straight.slope.any():
            times = np.hstack([times, _closest_times(curved, straight, times)])
    return np.sort(np.minimum(times, horizon), axis=1)


def _crossing(stacks: Sequence[Stack], holds: Test, good: float, bad: float) -> float:
    for _ in range(60):
        middle = np.array([[(good + bad) / 2]])
        if holds(*(stack.value_at(middle) for stack in stacks)).all():
            good = middle.item()
        else:
            bad = middle.item()
    return bad


class _Breach(NamedTuple):
    row: int
    year: float  # when the constraint first breaks
    seen: float  # when the parameters have these values
    values: list[float]

    def in_words(self, cases: _Cases) -> tuple[str, str]:
        """Its year, and when the values are reached."""
        zeros = [own["year_zero"] for own in cases.numbers.values() if "year_zero" in own]
        zero = float(np.take(zeros[0], self.row, mode="clip")) if zeros else 0.0
        later = f" by year {self.seen + zero:.6g}" if self.seen > self.year else ""
        return f"{self.year + zero:.6g}", later


def _first_breach(
    stacks: Sequence[Stack], holds: Test, horizon: float, spins_up: bool = False
) -> _Breach | None:
    count, each = max(stack.members for stack in stacks), sum(s.corners.shape[1] for s in stacks)
    step = max(1, _CELLS_AT_ONCE // (each * (_SUBDIVISIONS if _is_curved(stacks) else 1)))
    for first in range(0, count, step):
        part = [stack.of_members(slice(first, first + step)) for stack in stacks]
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
                alone = [stack.of_members(slice(row, row + 1)) for stack in part]
                year = _crossing(alone, holds, float(times[row, place - 1]), seen)
            return _Breach(first + row, year, seen, [float(v[row, place, side]) for v in values])
    return None


def _first_row(is_wrong: object, *columns: Values) -> Iterator[tuple[int, list[float]]]:
    wrong, *spread = np.broadcast_arrays(np.atleast_1d(np.asarray(is_wrong)), *columns)
    for row in np.flatnonzero(wrong)[:1]:
        yield int(row), [float(column[row]) for column in spread]


def _check_calendar(
    change: Change, called: str, numbers: Numbers, where: Callable[[int], str]
) -> None:
    zero = numbers["year_zero"]
    year = change.path[-1][0] if change.path else numbers["start"] + zero
    for row, (early, first) in _first_row(year < zero, year, zero):
        raise InputError(
            f"{where(row)}{called} {'ends' if change.path else 'starts'} in the calendar year "
            f"{early:g}, before the member's year zero, {first:g}"
        )


def _check_times(name: str, called: str, numbers: Numbers, where: Callable[[int], str]) -> None:
    if "until" not in numbers:
        return
    start, until = (numbers[key] + numbers.get("year_zero", 0.0) for key in ("start", "until"))
    for row, (begins, ends) in _first_row(until <= start, start, until):
        raise InputError(
            f"{where(row)}{called} must end after it starts, but start is year "
            f"{begins:g} and until is year {ends:g}"
        )
    arrival = start + numbers.get("years", 0.0)
    for row, (arrives, ends) in _first_row(arrival > until * (1 + 1e-12), arrival, until):
        raise InputError(
            f"{where(row)}the ramp of {name} (start + years) lasts to year {arrives:g}, but until "
            f"ends it in year {ends:g}"
        )


def _warn_if_late(change: Change, called: str, numbers: Numbers, t_end: float) -> None:
    zero = numbers.get("year_zero", 0.0)
    begins = change.path[0][0] - zero if change.path else numbers["start"]
    if "year_zero" in numbers and np.any(late := np.greater(begins, t_end)):
        year = np.min(begins + zero)
        if late.all() or np.ptp(np.add(begins, zero)) < 1e-6:
            warn(
                "no-effect",
                f"{called} starts in {year:g}, and {'the' if late.all() else 'some'} runs end "
                f"before that; raise t_end to more than {math.ceil(year - np.min(zero))}",
            )
    elif np.min(begins) > t_end:
        warn(
            "no-effect",
            f"{called} starts in year {np.min(begins):g}, after the run ends at t_end = {t_end:g}; "
            'its times are the model\'s years, which begin at 0, unless it has "calendar": True',
        )


def _check_change(scope: _Scope, key: str) -> None:
    """What a change must meet by itself."""
    study, scenario, _, _ = scope
    name, change = study.changes_as_named(scenario)[key]
    called = change.called(name)
    is_dated = study.changes_in(scenario)[study.timed_by(scenario, key)].calendar
    if is_dated and study.years_zero is None:
        raise InputError(
            f"{study.opening(scenario)}{called} is in calendar years, and this study has no year "
            "zero; give year_zero, the calendar year of t = 0, or run it on the members of a fit"
        )
    _, all_numbers, where = _cases(scope, [], [key])
    numbers = all_numbers[key]
    if is_dated:
        _check_calendar(change, called, numbers, where)
    _check_times(name, called, numbers, where)
    _warn_if_late(change, called, numbers, study.solving.t_end)
    if is_state(change.of, study.solving.model):
        own = factors_of(study.solving.model, ((name, change.of),))[
            number_name(name, str(change.kind))
        ]
        size = numbers[own.key]
        for row, (wrong,) in _first_row(~np.asarray(own.valid.holds(size)), size):
            raise InputError(
                f"{where(row)}{called}: {own.key} = {wrong:g} would take {change.of} out of its "
                f"valid range; {own.key} must be {own.valid}"
            )


def _range_breach(study: Study, scenario: str, target: str, cases: _Cases) -> _Breach | None:
    stack, t_end = cases.stack(study, scenario, target), study.solving.t_end
    grows = any("growth" in numbers for numbers in cases.numbers.values())
    horizon = t_end if grows else max(t_end, stack.corners.max())
    return _first_breach([stack], study.solving.model.inputs[target].valid.holds, horizon)


def _subject(study: Study, scenario: str, target: str) -> str:
    """The changes of a parameter, as the subject of "... out of its valid range"."""
    named = study.changes_as_named(scenario)
    name, first = named[next(iter(study.stacks_in(scenario)[target]))]
    names = [named[key][0] for key in study.stacks_in(scenario)[target]]
    verb = "take" if len(names) > 1 else "takes"
    if _has_noise(study, scenario, list(study.stacks_in(scenario)[target])):
        verb = "could take"
    if len(names) > 1:
        return f"the changes {listed(names, most=_MOST_LISTED)} together {verb} {target}"
    return f"{first.called(name)} {verb} {first.of or 'it'}"


def _first_cell(is_wrong: Mask, cells: Interval) -> tuple[int, str]:
    """Its place, and in words when it is and why the bounds were not narrowed."""
    cell = int(is_wrong.argmax())
    year = max(float(np.ravel(cells.low)[cell]), 0.0)
    return cell, (
        f"from t = {year:.6g}, if each varied number may be at its worst: there are too many to "
        "try them together"
    )


def _check_stack(scope: _Scope, target: str) -> None:
    """A value that the user states must be valid whenever it comes; growth ends with the run."""
    study, scenario, _, ends = scope
    own, changes = bounded_changes(study, scenario, [target], ends.moving)
    stack = changes[target]
    grows = any(bounded.change.kind == "growth" for bounded in stack)
    cells = cells_of_time(stack, study.solving.t_end, to_the_last=not grows)
    low, high = map(np.asarray, bounds_over_time(own[target], stack, cells))
    valid = study.solving.model.inputs[target].valid
    is_too_low = ~np.asarray(valid.holds(low)) | (low < -_LARGEST)
    is_wrong = is_too_low | ~np.asarray(valid.holds(high)) | (high > _LARGEST)
    if is_wrong.any():
        try:
            _check_stack_closely(scope, target)
        except _TooManyCorners:
            cell, when = _first_cell(is_wrong, cells)
            raise InputError(
                f"{study.opening(scenario)}{_subject(study, scenario, target)} out of its valid "
                f"range ({valid}) {when}. It reaches {(low if is_too_low[cell] else high)[cell]:g}"
            ) from None
    first = stack[0].change
    if first.kind in ("factor", "growth", "noise") and not any(own[target]):
        key = next(iter(study.stacks_in(scenario)[target]))
        name = first.of or study.changes_as_named(scenario)[key][0]
        warn("no-effect", f"{name} is 0, so its change by {first.kind} does nothing; use to or by")


def _check_stack_closely(scope: _Scope, target: str) -> None:
    study, scenario, members, _ = scope
    changes = study.stacks_in(scenario)[target]
    keys = list(changes)
    first = changes[keys[0]]
    targets = [] if first.path else [target]
    # Where a table's bounds pass, its rows need no look, and a long table would be slow.
    try:
        cases = (_corners if len(keys) > 1 or first.path else _cases)(scope, targets, keys)
        breach = _range_breach(study, scenario, target, cases)
        needs_rows = breach is not None and members is not None and len(keys) > 1
    except _TooManyCorners:
        needs_rows = True
    if needs_rows:
        cases = _cases(scope, [target], keys)
        breach = _range_breach(study, scenario, target, cases)
    if breach:
        subject = _subject(study, scenario, target)
        year, later = breach.in_words(cases)
        if _has_noise(study, scenario, keys):
            later += f" at {MOST_DEVIATIONS:g} standard deviations of the noise; make that smaller"
        raise InputError(
            f"{cases.where(breach.row)}{subject} out of its valid range "
            f"({study.solving.model.inputs[target].valid}) in year {year}: it reaches "
            f"{breach.values[0]:g}{later}"
        )
    schedules = cases.stack(study, scenario, target).schedules
    if not all(np.isfinite(schedule.slope).all() for schedule in schedules):
        called = first.called(study.changes_as_named(scenario)[keys[0]][0])
        raise InputError(f"{called} is too steep to be represented")


def _rule(pair: tuple[str, str, bool]) -> str:
    lower, upper, may_equal = pair
    return f"{lower} must stay {'at or under' if may_equal else 'under'} {upper}"


def _check_pair(scope: _Scope, pair: tuple[str, str, bool]) -> None:
    study, scenario, _, ends = scope
    lower, upper, may_equal = pair
    if study.stacks_in(scenario).keys().isdisjoint([lower, upper]):
        _check_pair_closely(scope, pair)
        return
    own, changes = bounded_changes(study, scenario, [lower, upper], ends.moving)
    cells = cells_of_time([*changes[lower], *changes[upper]], study.solving.t_end, False)
    highest = np.asarray(bounds_over_time(own[lower], changes[lower], cells).high)
    lowest = np.asarray(bounds_over_time(own[upper], changes[upper], cells).low)
    is_wrong = ~(highest <= lowest if may_equal else highest < lowest)
    is_wrong[0] &= study.solving.spin_up > 0  # else there is no time before 0
    if not is_wrong.any():
        return
    try:
        _check_pair_closely(scope, pair)
    except _TooManyCorners:
        cell, when = _first_cell(is_wrong, cells)
        raise InputError(
            f"{study.opening(scenario)}{_rule(pair)}, but does not {when}. {lower} reaches "
            f"{highest[cell]:g} and {upper} {lowest[cell]:g}"
        ) from None


def _check_pair_closely(scope: _Scope, pair: tuple[str, str, bool]) -> None:
    study, scenario, _, _ = scope
    lower, upper, may_equal = pair
    holds = np.less_equal if may_equal else np.less
    rule = _rule(pair)
    keys = [key for name in (lower, upper) for key in study.stacks_in(scenario).get(name, ())]
    values, _, where = cases = _cases(scope, [lower, upper], keys)
    if not keys:
        for row, (low, high) in _first_row(
            ~holds(values[lower], values[upper]), values[lower], values[upper]
        ):
            raise InputError(
                f"{where(row)}{rule}, but {lower} reaches {low:g} and {upper} {high:g}"
            )
        return
    stacks = [cases.stack(study, scenario, name) for name in (lower, upper)]
    if breach := _first_breach(stacks, holds, study.solving.t_end, study.solving.spin_up > 0):
        (low, high), (year, later) = breach.values, breach.in_words(cases)
        causes = f", under the changes {listed(keys)}" if {*keys} - {lower, upper} else ""
        causes += ", as noise could have it" if _has_noise(study, scenario, keys) else ""
        raise InputError(
            f"{where(breach.row)}{rule}, but does not in year {year}: "
            f"{lower} reaches {low:g} and {upper} {high:g}{later}{causes}"
        )


def _table_of(study: Study) -> Members | None:
    """Its members, if their rows say all that varies, apart from the paths of noise."""
    design = study.design
    has_ranges = any(design.factors[name] for name in design.factors if name not in design.draws)
    return None if has_ranges else study.members


def check_constraints(study: Study) -> None:
    members = _table_of(study)
    ends = _ends_of(study)
    for scenario in study.scenarios:
        scope = _Scope(study, scenario, members, ends)
        stacks = study.stacks_in(scenario)
        names = (*study.design.factors, *study.fixed_in(scenario), *stacks)
        touched = {target for name in names for target in study.factors[name].targets}
        with np.errstate(all="ignore"):
            for key in study.changes_in(scenario):
                _check_change(scope, key)
            for target in stacks:
                _check_stack(scope, target)
            for pair in ORDERED_PAIRS:
                if not touched.isdisjoint(pair[:2]):
                    _check_pair(scope, pair)
