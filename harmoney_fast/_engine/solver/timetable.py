"""Schedules and jumps. Each lane is in a segment of its own, and lands on its end."""

from typing import Any

import numpy as np

from ..._jit import compiled, inlined
from ..._model.schedule import ADDS, SETS
from ..simd.lanes import exp, pick
from ..workspace import WORKSPACE, Plan, Rows, Work, dtype_of

START, VALUE, SLOPE, GROWTH = range(4)  # the columns of `segments`, and the rows of a track
_CORNER, _RESTART = WORKSPACE.row("corner"), WORKSPACE.row("restart")
_ROUNDING = 1e-12  # a smaller relative change at a corner is no jump


class Track:
    """One schedule of a parameter."""

    first: int  # its first row in `segments`; the last starts at infinity
    stride: int  # the rows per member, or 0 if all members share them
    grows: int
    operation: int  # on the value that the tracks before it give
    row: int  # where the work array holds the segment that each lane is in
    target: int  # the row of the parameter in a moment
    twin: int  # that of the other sector's, where the two are the same; else `target` again


class Jump:
    """Its row of `segments` holds the time, what is added, and the share that is kept."""

    first: int
    stride: int
    target: int  # the row of the state, or -1 where no output needs that state
    low: float  # its valid range, ends included
    high: float


TRACK, JUMP = dtype_of(Track), dtype_of(Jump)


@inlined
def set_moments(w: Work, tracks: Any, moments: Rows, count: int, rows: int) -> None:
    """Give each of some moments, which hold their times, the parameters that move."""
    for track in tracks:
        start, level, slope = w[track.row + START], w[track.row + VALUE], w[track.row + SLOPE]
        for first in range(0, count * rows, rows):
            age = moments[first] - start
            value = level + slope * age
            if track.grows:
                value = value * exp(w[track.row + GROWTH] * age)
            if track.operation == ADDS:
                value = value + moments[first + track.target]
            elif track.operation != SETS:
                value = value * moments[first + track.target]
            moments[first + track.target] = moments[first + track.twin] = value


@compiled
def turn_corner(w: Work, plan: Plan, tracks: Any, segments: Any, cursor: Any, lane: int) -> None:
    """Move a lane on to the segments that hold from its time, and find its next corner.

    cursor[0] is each lane's member, and cursor[1 + i] the number of segments of track i it began.
    """
    t = pick(w.t, lane)
    corner = 0.0 if t < 0.0 else np.inf  # the clock starts at 0
    for i in range(len(tracks)):
        track, begun = tracks[i], cursor[1 + i, lane]
        first, row = track.first + track.stride * cursor[0, lane], track.row
        while begun == 0 or segments[first + begun, START] <= t:
            segment = first + begun
            left = w[row + VALUE, lane] + w[row + SLOPE, lane] * (t - w[row + START, lane])
            jump = abs(segments[segment, VALUE] - left)
            if w[row + GROWTH, lane] != 0.0 or jump > _ROUNDING * abs(left):
                w[_RESTART, lane] = 1.0
            for column in range(4):
                w[row + column, lane] = segments[segment, column]
            begun += 1
        cursor[1 + i, lane] = begun
        if segments[first + begun, START] < corner:
            corner = segments[first + begun, START]
    w[_CORNER, lane] = corner


@compiled
def make_jumps(w: Work, point: Rows, jumps: Any, segments: Any, cursor: Any, lane: int) -> None:
    """Make the jumps that are due, and let the next be a corner.

    The last rows of `cursor` but one say which jumps a lane has made.
    """
    t, made = pick(w.t, lane), len(cursor) - 1 - len(jumps)
    for i in range(len(jumps)):
        jump = jumps[i]
        row = jump.first + jump.stride * cursor[0, lane]
        if segments[row, START] > t:
            if segments[row, START] < w[_CORNER, lane]:
                w[_CORNER, lane] = segments[row, START]
        elif not cursor[made + i, lane]:
            cursor[made + i, lane], w[_RESTART, lane] = 1, 1.0
            if jump.target >= 0:
                value = segments[row, SLOPE] * point[jump.target, lane] + segments[row, VALUE]
                # A member cannot go on from a state that it cannot have, and NaN ends it.
                point[jump.target, lane] = value if jump.low <= value <= jump.high else np.nan
