"""The members by which a constraint is judged: the rows of a table, or the corners of ranges.

Corners are enough, since at any one time a parameter is monotonic in its own value and in each
number of its changes. The one exception is the date of a shock that keeps its length; see `_held`.
"""

import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._model.noise import MOST_DEVIATIONS
from .._model.schedule import Stack
from .bounds import Ends
from .changes import Values
from .factors import CHANGE_TIMES, number_name
from .members import YEAR_ZERO, Members
from .study import Study
from .timing import stack_of

_MOST_SIDES = 14  # each doubles the number of corners


class TooManyCorners(Exception):
    """The ranges have more corners than can be tried."""


class Cases(NamedTuple):
    """The members to judge: `values` has numbers and columns, and `where` names a row."""

    values: dict[str, Values]
    numbers: dict[str, dict[str, Values]]  # of each change
    where: Callable[[int], str]

    def stack(self, study: Study, scenario: str, target: str) -> Stack:
        changes = study.stacks_in(scenario).get(target, {})
        return stack_of(self.values[target], [(c, self.numbers[k]) for k, c in changes.items()])

    def year_zero(self, row: int) -> float:
        """0, unless a change is in calendar years."""
        for numbers in self.numbers.values():
            if YEAR_ZERO in numbers:
                return float(np.take(numbers[YEAR_ZERO], row, mode="clip"))
        return 0.0


class Ranges(NamedTuple):
    """The least and the greatest value of each factor, and of any year zero."""

    at_rest: Ends  # of a parameter that does not change: an endless distribution has no ends
    moving: Ends  # of one that does: there it ends at its farthest draw


class Scope(NamedTuple):
    """One scenario of a study, and what varies in it."""

    study: Study
    scenario: str
    members: Members | None  # where their rows say all that varies, apart from the paths of noise
    ends: Ranges


def _ranges_of(study: Study) -> Ranges:
    given = {}
    if study.members is not None:
        for name, column in zip(study.members.names, study.members.values.T, strict=True):
            given[name] = float(column.min()), float(column.max())
    if study.year_zero is None and study.years_zero is not None:
        given[YEAR_ZERO] = float(study.years_zero.min()), float(study.years_zero.max())
    drawn = {name: spread for name, spread in study.design.factors.items() if spread}
    at_rest = {name: (spread.low, spread.high) for name, spread in drawn.items()}
    if not any(study.change_layers):
        return Ranges(given | at_rest, {})
    return Ranges(given | at_rest, given | {name: spread.reach for name, spread in drawn.items()})


def scopes_of(study: Study) -> Iterator[Scope]:
    design = study.design
    draws = design.draws
    has_ranges = any(spread for name, spread in design.factors.items() if name not in draws)
    members = None if has_ranges else study.members
    ranges = _ranges_of(study)
    for scenario in study.scenarios:
        yield Scope(study, scenario, members, ranges)


def _rows(study: Study, scenario: str, keys: Sequence[str], members: Members) -> Cases:
    values = study.values(scenario, members.values)

    def where(row: int) -> str:
        own = f"{members.where(row)}: " if members.names else ""
        return study.opening(scenario) + own

    return Cases(values, {key: study.numbers_of(scenario, key, values) for key in keys}, where)


def _held(numbers: dict[str, Values], is_held: Array) -> dict[str, Values]:
    """A shock whose date varies can meet another change at any time from its earliest start to its
    latest end. So in half of the cases the earliest is held for all of that time."""
    is_first = numbers["start"] == np.min(numbers["start"])
    until = np.where(is_first & (is_held > 0), np.max(numbers["until"]), numbers["until"])
    return numbers | {"until": until}


def _ends_that_matter(scope: Scope, targets: Sequence[str], keys: Sequence[str]) -> Ends:
    """Of the factors that these parameters and changes read. A draw of noise has no ends."""
    study, scenario, _, ranges = scope
    changes = study.changes_in(scenario)
    read = set(targets)
    for key in keys:
        leader = study.timed_by(scenario, key)
        read.update(number_name(key, part) for part in changes[key].numbers)
        read.update(number_name(leader, part) for part in CHANGE_TIMES)
        if changes[leader].calendar:
            read.add(YEAR_ZERO)
    ends = {}
    for name, pair in (ranges.moving if keys else ranges.at_rest).items():
        factor = study.factors.get(name)
        is_read = not read.isdisjoint(factor.targets if factor else [name])
        if is_read and not (factor and factor.is_draw):
            ends[name] = pair
    return ends


def _corner_in_words(columns: Mapping[str, Array], row: int, held: Collection[str]) -> str:
    """`held` are the shocks whose date is no single one there."""
    undated = {number_name(key, "start") for key in held}
    if held:
        undated.add(YEAR_ZERO)
    stated = []
    for name, column in columns.items():
        value = "at some of its values" if name in undated else f"= {column[row]:g}"
        stated.append(f"{name} {value}")
    return f"with {', '.join(stated)}: "


def corners_of(scope: Scope, targets: Sequence[str], keys: Sequence[str]) -> Cases:
    """For these parameters and these changes."""
    study, scenario, _, _ = scope
    changes = study.changes_in(scenario)
    leaders = {key: study.timed_by(scenario, key) for key in keys}
    ends = _ends_that_matter(scope, targets, keys)
    noises = [key for key in keys if changes[key].kind == "noise"]
    shocks = []
    for leader in dict.fromkeys(leaders.values()):
        if len(keys) > 1 and ("lasts" in changes[leader].numbers or changes[leader].calendar):
            shocks.append(leader)

    count = len(shocks) + len(ends) + len(noises)
    if count > _MOST_SIDES:
        raise TooManyCorners
    table = np.array(list(itertools.product((0, 1), repeat=count)), int).reshape(2**count, count)
    sides = iter(table.T)
    held = {key: next(sides) for key in shocks}
    columns = {name: np.take(pair, next(sides)) for name, pair in ends.items()}
    values = study.with_columns(scenario, columns)
    numbers = {key: study.numbers_of(scenario, key, values) for key in keys}
    for key in reversed(noises):
        numbers[key]["z"] = MOST_DEVIATIONS * (2.0 * next(sides) - 1)
    for key, own in numbers.items():
        if leaders[key] in held and "until" in own and "growth" not in own:
            numbers[key] = _held(own, held[leaders[key]])

    def where(row: int) -> str:
        if not (ends and keys):
            return study.opening(scenario)
        held_here = [key for key, side in held.items() if side[row]]
        return study.opening(scenario) + _corner_in_words(columns, row, held_here)

    return Cases(values, numbers, where)


def has_noise(study: Study, scenario: str, keys: Sequence[str]) -> bool:
    return any(study.changes_in(scenario)[key].kind == "noise" for key in keys)


def cases_of(scope: Scope, targets: Sequence[str], keys: Sequence[str]) -> Cases:
    study, scenario, members, _ = scope
    if members is None or has_noise(study, scenario, keys):
        return corners_of(scope, targets, keys)
    return _rows(study, scenario, keys, members)
