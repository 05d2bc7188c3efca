"""Find when parameters that move first break a constraint."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Mask
from .._model.schedule import Schedule, Stack

Test = Callable[..., Mask]  # takes the values of each parameter

_CELLS_AT_ONCE = 2**20  # members times years
_SUBDIVISIONS = 64  # a product of ramps and growths can peak between two corners
_HALVINGS = 60


class Breach(NamedTuple):
    row: int
    year: float  # when the constraint first breaks
    seen: float  # when the parameters have these values
    values: list[float]


def _closest_times(curved: Schedule, straight: Schedule, times: Array) -> Array:
    """After each time, when a growing parameter moves as fast as one on a ramp."""
    growth = curved.segments(curved.segment_at(times)).growth
    slope = straight.segments(straight.segment_at(times)).slope
    wait = np.log(slope / (growth * curved.value_at(times))) / growth
    return np.asarray(times + np.where(np.isfinite(wait) & (wait > 0), wait, 0))


def _is_curved(stacks: Sequence[Stack]) -> bool:
    moving = 0
    for stack in stacks:
        moving += sum(bool(one.slope.any() or one.growth.any()) for one in stack.schedules)
    return moving > 1 and any(len(stack.schedules) > 1 for stack in stacks)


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
    for _ in range(_HALVINGS):
        middle = np.array([[(good + bad) / 2]])
        if holds(*(stack.value_at(middle) for stack in stacks)).all():
            good = middle.item()
        else:
            bad = middle.item()
    return bad


def _on_both_sides(stack: Stack, times: Array) -> Array:
    """Over (member, time, side): just before each time, and at it."""
    return np.stack([stack.value_at(times, before=True), stack.value_at(times)], axis=2)


def _members_at_once(stacks: Sequence[Stack]) -> int:
    times = sum(stack.corners.shape[1] for stack in stacks)
    if _is_curved(stacks):
        times *= _SUBDIVISIONS
    return max(1, _CELLS_AT_ONCE // times)


def first_breach(
    stacks: Sequence[Stack], holds: Test, horizon: float, spins_up: bool = False
) -> Breach | None:
    """That of the first member that has one."""
    count = max(stack.members for stack in stacks)
    step = _members_at_once(stacks)
    for first in range(0, count, step):
        part = [stack.of_members(slice(first, first + step)) for stack in stacks]
        times = _telling_times(part, horizon)
        values = [_on_both_sides(stack, times) for stack in part]
        broken = ~holds(*values)
        broken[:, :, 0] &= spins_up | (times > 0)  # else there is no time before 0
        if not broken.any():
            continue
        row, place, side = map(int, np.unravel_index(broken.argmax(), broken.shape))
        year = seen = float(times[row, place])
        if place and not side:
            alone = [stack.of_members(slice(row, row + 1)) for stack in part]
            year = _crossing(alone, holds, float(times[row, place - 1]), seen)
        return Breach(first + row, year, seen, [float(v[row, place, side]) for v in values])
    return None
