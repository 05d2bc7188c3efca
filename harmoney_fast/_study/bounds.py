"""Bound a parameter under a stack of changes, for all members at once, by interval arithmetic.

Time is cut into cells. Each change then maps the parameter's interval in each cell to a new one, so
the work grows only with the number of changes. The bounds are safe, and may be wider than any
member gets: two changes that share a varied number are taken as independent.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._model.noise import MOST_DEVIATIONS, noise_factor
from .changes import Change
from .members import YEAR_ZERO
from .study import Study

_SUBDIVISIONS = 8  # of the time between two corners, so that ramps that cancel are seen to
Ends = Mapping[str, tuple[float, float]]  # the least and the greatest value of each factor


class Interval(NamedTuple):
    """Each end is a number, or an array over the cells of time."""

    low: Array | float
    high: Array | float


def _hull(*candidates: Array | float) -> Interval:
    stacked = np.stack(np.broadcast_arrays(*candidates))
    return Interval(stacked.min(axis=0), stacked.max(axis=0))


def _product(first: Interval, second: Interval) -> Interval:
    return _hull(*(a * b for a in first for b in second))


class BoundedChange(NamedTuple):
    """A change, with an interval for each of its numbers. Its times are in the model's years."""

    change: Change
    numbers: Mapping[str, Interval]

    def number(self, key: str, absent: float) -> Interval:
        return self.numbers.get(key, Interval(absent, absent))

    def corners(self) -> list[float]:
        """The times at which its bounds can bend or jump."""
        if self.change.path:
            years = [year for year, _ in self.change.path]
            zero = self.number(YEAR_ZERO, 0.0)
            return [years[0] - float(zero.high), years[-1] - float(zero.low)]
        start, ramp = self.numbers["start"], self.number("years", 0.0)
        times = [*start, start.low + ramp.low, start.high + ramp.high]
        return [float(time) for time in (*times, *self.numbers.get("until", ()))]


def bounded_changes(
    study: Study, scenario: str, targets: Sequence[str], ends: Ends
) -> tuple[dict[str, Interval], dict[str, list[BoundedChange]]]:
    """For each of these parameters: the interval of its own value, and its changes in order."""
    least = {name: low for name, (low, _) in ends.items()}
    greatest = {name: high for name, (_, high) in ends.items()}
    if YEAR_ZERO in ends:  # a calendar year comes soonest for the member that starts last
        greatest[YEAR_ZERO], least[YEAR_ZERO] = ends[YEAR_ZERO]
    lows = study.with_columns(scenario, least)
    highs = study.with_columns(scenario, greatest)

    own = {}
    changes: dict[str, list[BoundedChange]] = {}
    for target in targets:
        own[target] = Interval(lows[target], highs[target])
        changes[target] = []
        for key, change in study.stacks_in(scenario).get(target, {}).items():
            low = study.numbers_of(scenario, key, lows)
            high = study.numbers_of(scenario, key, highs)
            numbers = {part: Interval(*sorted((low[part], high[part]))) for part in low}
            changes[target].append(BoundedChange(change, numbers))
    return own, changes


def cells_of_time(changes: Sequence[BoundedChange], t_end: float, to_the_last: bool) -> Interval:
    """The start and the end of each cell. The first is before any change, and the last a moment.

    With `to_the_last` they go on past `t_end`, to the last corner.
    """
    corners = np.array([0.0, t_end, *(time for one in changes for time in one.corners())])
    horizon = corners.max() if to_the_last else t_end
    corners = np.unique(np.clip(corners, 0.0, horizon))
    shares = np.arange(_SUBDIVISIONS) / _SUBDIVISIONS
    starts = np.unique(corners[:-1, None] + np.diff(corners)[:, None] * shares)
    edges = np.concatenate([[-1.0], starts, [horizon, horizon]])
    return Interval(edges[:-1], edges[1:])


def _share_in_effect(bounded: BoundedChange, cells: Interval) -> Interval:
    """From 0 before a change and after its end, to 1 once its ramp has arrived."""
    start = bounded.numbers["start"]
    ramp = bounded.number("years", 0.0)
    until = bounded.number("until", np.inf)
    most = np.fmin((cells.high - start.low) / np.float64(ramp.low), 1.0)  # 0 / 0 is a step's start
    least = np.fmin((cells.low - start.high) / np.float64(ramp.high), 1.0)
    has_begun = (cells.high > start.low) | (cells.low >= start.low)
    may_hold = has_begun & (cells.low < until.high)
    must_hold = (cells.low >= start.high) & (cells.high <= until.low) & (cells.low < until.low)
    return Interval(np.where(must_hold, least, 0.0), np.where(may_hold, most, 0.0))


def _years_of_growth(bounded: BoundedChange, cells: Interval) -> Interval:
    start = bounded.numbers["start"]
    until = bounded.number("until", np.inf)
    least = np.minimum(cells.low, until.low) - start.high
    most = np.minimum(cells.high, until.high) - start.low
    longest = bounded.number("lasts", np.inf).high
    return Interval(np.maximum(least, 0.0), np.clip(most, 0.0, longest))


def _along_path(bounded: BoundedChange, cells: Interval) -> Interval:
    years, values = np.array(bounded.change.path).T
    zero = bounded.number(YEAR_ZERO, 0.0)
    earliest = np.maximum(cells.low, 0.0) + zero.low
    latest = cells.high + zero.high
    at_ends = _hull(np.interp(earliest, years, values), np.interp(latest, years, values))
    low, high = np.array(at_ends)
    spans = zip(np.searchsorted(years, earliest), np.searchsorted(years, latest), strict=True)
    for cell, (first, last) in enumerate(spans):
        if first < last:
            low[cell] = min(low[cell], values[first:last].min())
            high[cell] = max(high[cell], values[first:last].max())
    return Interval(low, high)


def _after(value: Interval, bounded: BoundedChange, cells: Interval) -> Interval:
    """The interval of a parameter after one more change."""
    numbers = bounded.numbers
    if bounded.change.path:
        return _along_path(bounded, cells)
    if "growth" in numbers:
        exponent = _product(numbers["growth"], _years_of_growth(bounded, cells))
        return _product(value, Interval(np.exp(exponent.low), np.exp(exponent.high)))
    share = _share_in_effect(bounded, cells)
    if "noise" in numbers:  # both of its extremes grow with its size
        size = np.where(np.greater(share.high, 0), numbers["noise"].high, 0.0)
        least = noise_factor(size, -MOST_DEVIATIONS)
        return _product(value, Interval(least, noise_factor(size, MOST_DEVIATIONS)))
    if "by" in numbers:
        added = _product(numbers["by"], share)
        return Interval(value.low + added.low, value.high + added.high)
    # Each of these is linear in each of its terms, so its extremes lie at their ends.
    if "factor" in numbers:
        factors = [(1 - part) + factor * part for factor in numbers["factor"] for part in share]
        return _product(value, _hull(*factors))
    goal = numbers["to"]
    lows = [value.low * (1 - part) + goal.low * part for part in share]
    highs = [value.high * (1 - part) + goal.high * part for part in share]
    return _hull(*lows, *highs)


def bounds_over_time(own: Interval, changes: Sequence[BoundedChange], cells: Interval) -> Interval:
    """What a parameter stays within, in each cell. An end that overflows is inf or NaN."""
    value = own
    with np.errstate(all="ignore"):
        for bounded in changes:
            value = _after(value, bounded, cells)
    low, high, _ = np.broadcast_arrays(value.low, value.high, cells.low)
    return Interval(low, high)
