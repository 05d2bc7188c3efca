"""What happens on a timetable: parameters that move, and states that jump."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, Labels
from .noise import Noise

PATH = "_path"  # after a parameter's name: its value over time
# What a schedule does to the value that those before it give. Noise multiplies too.
SETS, MULTIPLIES, ADDS, NOISE = range(4)


class Schedule(NamedTuple):
    """Segments, as arrays over (member, segment). One row may serve all members.

    From `start` on, the parameter is (value + slope * age) * exp(growth * age), where age is the
    time since `start`. Starts never decrease, and an infinite one is never reached. The first
    segment also holds before its start, so its slope and growth are 0.
    """

    start: Array
    value: Array
    slope: Array
    growth: Array

    def of_members(self, rows: slice | Labels) -> "Schedule":
        return Schedule(*(part[rows] if len(part) > 1 else part for part in self))

    def segment_at(self, times: Array, *, before: bool = False) -> Labels:
        """Find the segment that holds at each of `times`, which is (member, time)."""
        if len(self.start) == 1:
            begun = np.searchsorted(self.start[0], times, "left" if before else "right")
        else:
            compare = np.less if before else np.less_equal
            begun = np.asarray(sum(compare(start[:, None], times) for start in self.start.T))
        return np.maximum(begun - 1, 0)

    def segments(self, chosen: Labels) -> "Schedule":
        """Pick segments by their numbers, over (member, any)."""
        return Schedule(*(np.take_along_axis(part, chosen, axis=1) for part in self))

    def value_at(self, times: Array, *, before: bool = False) -> Array:
        """The value over (member, time). At a jump, `before` gives the old one."""
        chosen = self.segment_at(times, before=before)
        start, value, slope, growth = self.segments(chosen)
        # A ramp ends at the value of the next segment, and only rounding could take it further.
        goal = self.segments(np.minimum(chosen + 1, self.value.shape[1] - 1)).value
        line = np.clip(value + slope * (times - start), np.fmin(value, goal), np.fmax(value, goal))
        return np.asarray(np.where(slope == 0, value, line) * np.exp(growth * (times - start)))


class Stack(NamedTuple):
    """A parameter over time. The first schedule sets it, and the others act on that in turn."""

    schedules: tuple[Schedule, ...]
    operations: tuple[int, ...] = (SETS,)
    noises: tuple[Noise, ...] = ()  # one for each NOISE, whose schedule only stands in for it

    def with_noise(self, horizon: float) -> "Stack":
        """With each member's own path to that time, which is too large to keep."""
        noises = iter(self.noises)
        pairs = zip(self.schedules, self.operations, strict=True)
        made = (Schedule(*next(noises).segments(horizon)) if op == NOISE else s for s, op in pairs)
        return Stack(tuple(made), self.operations)

    @property
    def members(self) -> int:
        return max(len(schedule.start) for schedule in self.schedules)

    @property
    def corners(self) -> Array:
        """Where any segment starts, over (member, corner) and in no order."""
        starts = (schedule.start for schedule in self.schedules)
        return np.hstack([np.broadcast_to(s, (self.members, s.shape[1])) for s in starts])

    def equals(self, other: "Stack") -> bool:
        ours, theirs = ((*one.schedules, *one.noises) for one in (self, other))
        parts = (zip(*pair, strict=True) for pair in zip(ours, theirs, strict=True))
        is_alike = self.operations == other.operations
        return is_alike and all(np.array_equal(*pair) for pairs in parts for pair in pairs)

    def of_members(self, rows: slice | Labels) -> "Stack":
        schedules = tuple(schedule.of_members(rows) for schedule in self.schedules)
        return Stack(schedules, self.operations, tuple(n.of_members(rows) for n in self.noises))

    def value_at(self, times: Array, *, before: bool = False) -> Array:
        value, *later = (schedule.value_at(times, before=before) for schedule in self.schedules)
        for operation, operand in zip(self.operations[1:], later, strict=True):
            value = value + operand if operation == ADDS else value * operand
        return value


class Jumps(NamedTuple):
    """At `time`, a state as the solver holds it becomes keep * state + add.

    The arrays are over (member, jump), and one row may serve all members. Jumps at one time are
    made in this order.
    """

    states: tuple[str, ...]
    time: Array
    keep: Array
    add: Array

    def of_members(self, rows: slice | Labels) -> "Jumps":
        return Jumps(self.states, *(part[rows] if len(part) > 1 else part for part in self[1:]))
