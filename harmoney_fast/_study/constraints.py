"""What must hold at every time, for every member that could be drawn.

Interval arithmetic (`bounds.py`) clears most studies at once. Where its bounds are too wide, some
cases (`cases.py`) are followed through time (`breaches.py`). With too many of them, the bounds
decide.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._arrays import Mask
from .._diagnostics import warn
from .._errors import InputError, listed
from .._model.harmoney.parameters import ORDERED_PAIRS
from .._model.noise import MOST_DEVIATIONS
from .bounds import Interval, bounded_changes, bounds_over_time, cells_of_time
from .breaches import Breach, first_breach
from .cases import Cases, Scope, TooManyCorners, cases_of, corners_of, has_noise, scopes_of
from .changes import Change, Values
from .factors import factors_of, is_state, number_name
from .study import Study
from .timing import Numbers

_LARGEST = 1e290  # beyond this, the slope of a ramp may overflow
_MOST_LISTED = 8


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


def _check_change(scope: Scope, key: str) -> None:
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
    _, all_numbers, where = cases_of(scope, [], [key])
    numbers = all_numbers[key]
    if is_dated:
        _check_calendar(change, called, numbers, where)
    _check_times(name, called, numbers, where)
    _warn_if_late(change, called, numbers, study.solving.t_end)
    if is_state(change.of, study.solving.model):
        known = factors_of(study.solving.model, ((name, change.of),))
        own = known[number_name(name, str(change.kind))]
        size = numbers[own.key]
        for row, (wrong,) in _first_row(~np.asarray(own.valid.holds(size)), size):
            raise InputError(
                f"{where(row)}{called}: {own.key} = {wrong:g} would take {change.of} out of its "
                f"valid range; {own.key} must be {own.valid}"
            )


def _years_of(breach: Breach, cases: Cases) -> tuple[str, str]:
    """In words: its year, and when the values are reached."""
    zero = cases.year_zero(breach.row)
    later = f" by year {breach.seen + zero:.6g}" if breach.seen > breach.year else ""
    return f"{breach.year + zero:.6g}", later


def _range_breach(study: Study, scenario: str, target: str, cases: Cases) -> Breach | None:
    stack, t_end = cases.stack(study, scenario, target), study.solving.t_end
    grows = any("growth" in numbers for numbers in cases.numbers.values())
    horizon = t_end if grows else max(t_end, stack.corners.max())
    return first_breach([stack], study.solving.model.inputs[target].valid.holds, horizon)


def _subject(study: Study, scenario: str, target: str) -> str:
    """The changes of a parameter, as the subject of "... out of its valid range"."""
    named = study.changes_as_named(scenario)
    name, first = named[next(iter(study.stacks_in(scenario)[target]))]
    names = [named[key][0] for key in study.stacks_in(scenario)[target]]
    verb = "take" if len(names) > 1 else "takes"
    if has_noise(study, scenario, list(study.stacks_in(scenario)[target])):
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


def _check_stack(scope: Scope, target: str) -> None:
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
        except TooManyCorners:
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


def _check_stack_closely(scope: Scope, target: str) -> None:
    study, scenario, members, _ = scope
    changes = study.stacks_in(scenario)[target]
    keys = list(changes)
    first = changes[keys[0]]
    targets = [] if first.path else [target]
    # Where a table's bounds pass, its rows need no look, and a long table would be slow.
    try:
        if len(keys) > 1 or first.path:
            cases = corners_of(scope, targets, keys)
        else:
            cases = cases_of(scope, targets, keys)
        breach = _range_breach(study, scenario, target, cases)
        needs_rows = breach is not None and members is not None and len(keys) > 1
    except TooManyCorners:
        needs_rows = True
    if needs_rows:
        cases = cases_of(scope, [target], keys)
        breach = _range_breach(study, scenario, target, cases)
    if breach:
        subject = _subject(study, scenario, target)
        year, later = _years_of(breach, cases)
        if has_noise(study, scenario, keys):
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


def _check_pair(scope: Scope, pair: tuple[str, str, bool]) -> None:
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
    except TooManyCorners:
        cell, when = _first_cell(is_wrong, cells)
        raise InputError(
            f"{study.opening(scenario)}{_rule(pair)}, but does not {when}. {lower} reaches "
            f"{highest[cell]:g} and {upper} {lowest[cell]:g}"
        ) from None


def _check_pair_closely(scope: Scope, pair: tuple[str, str, bool]) -> None:
    study, scenario, _, _ = scope
    lower, upper, may_equal = pair
    holds = np.less_equal if may_equal else np.less
    rule = _rule(pair)
    keys = [key for name in (lower, upper) for key in study.stacks_in(scenario).get(name, ())]
    values, _, where = cases = cases_of(scope, [lower, upper], keys)
    if not keys:
        for row, (low, high) in _first_row(
            ~holds(values[lower], values[upper]), values[lower], values[upper]
        ):
            raise InputError(
                f"{where(row)}{rule}, but {lower} reaches {low:g} and {upper} {high:g}"
            )
        return
    stacks = [cases.stack(study, scenario, name) for name in (lower, upper)]
    breach = first_breach(stacks, holds, study.solving.t_end, study.solving.spin_up > 0)
    if breach:
        low, high = breach.values
        year, later = _years_of(breach, cases)
        causes = f", under the changes {listed(keys)}" if {*keys} - {lower, upper} else ""
        causes += ", as noise could have it" if has_noise(study, scenario, keys) else ""
        raise InputError(
            f"{where(breach.row)}{rule}, but does not in year {year}: "
            f"{lower} reaches {low:g} and {upper} {high:g}{later}{causes}"
        )


def check_constraints(study: Study) -> None:
    for scope in scopes_of(study):
        scenario = scope.scenario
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
