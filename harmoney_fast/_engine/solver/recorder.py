"""What is kept at each output time: series go to their final place, summaries are tallied."""

from typing import Any

import numpy as np

from ..._jit import inlined, where
from ..._model.growth import growth_rate
from ..simd.lanes import bits, gather, lowest_lane, pick_whole
from ..simd.rows import store_at
from ..workspace import Lane, Plan, Work, dtype_of

DOUBLES, SINGLES, MOST, LEAST, LAST, AT, WEIGHTED = range(7)
TALLY_ROWS = 2  # its value; and the position of that value, or what a sum has lost by rounding
GROWTH_ROWS = 3  # its value; the last log of the level; and the last slope of that


class Sink:
    """Where the values of a series go."""

    kind: int
    source: int  # the row that holds each value in turn
    row: int  # of a tally
    detail: int  # the address of an array; the position of AT; where the weights start in `grid`


class Growth:
    source: int  # the row of the log of a level
    row: int


SINK, GROWTH = dtype_of(Sink), dtype_of(Growth)


@inlined
def _write(w: Work, sinks: Any, cells: Any, due: Lane, position: Lane) -> None:
    lanes = bits(due)
    while lanes:
        lane = lowest_lane(lanes)
        lanes &= lanes - 1
        cell = cells[lane] + pick_whole(position, lane)
        for sink in sinks:
            if sink.kind == DOUBLES:
                store_at(sink.detail, cell, np.float64(w[sink.source, lane]))
            else:
                store_at(sink.detail, cell, np.float32(w[sink.source, lane]))


@inlined
def _tally(w: Work, sink: Any, grid: Any, due: Lane, position: Lane) -> None:
    kind, row, value = sink.kind, sink.row, w[sink.source]
    if kind == WEIGHTED:  # Kahan's sum
        total, lost = where(position > 0.0, w[row], 0.0), where(position > 0.0, w[row + 1], 0.0)
        term = value * gather(grid, sink.detail, max(position, 0.0)) + lost
        summed = total + term
        lost = where(abs(summed) < np.inf, term - (summed - total), 0.0)
        w[row], w[row + 1] = where(due, summed, w[row]), where(due, lost, w[row + 1])
        return
    if kind == MOST:  # so written that the first value beats the NaN before it
        better = ~(value <= w[row]) & (value == value)
    elif kind == LEAST:
        better = ~(value >= w[row]) & (value == value)
    elif kind == LAST:
        better = value == value
    else:
        better = position == sink.detail
    w[row] = where(due & better, value, w[row])
    w[row + 1] = where(due & better, position, w[row + 1])


@inlined
def keep(w: Work, sinks: tuple[Any, Any], grid: Any, cells: Any, due: Lane, position: Lane) -> None:
    """Hand values to series and tallies. cells[lane] is the member's first cell in a series."""
    series, tallies = sinks
    if len(series):
        _write(w, series, cells, due, position)
    for sink in tallies:
        _tally(w, sink, grid, due, position)


@inlined
def settle_growth(w: Work, growths: Any, due: Lane, time: Lane) -> None:
    """A level gives the growth at the time before. A time of NaN says that none will follow."""
    gap = time - w.last_time
    per_gap, share = 1.0 / gap, w.last_gap / (w.last_gap + gap)
    for growth in growths:
        level, row = w[growth.source], growth.row
        before, after = w[row + 2], (level - w[row + 1]) * per_gap
        w[row] = growth_rate(before, after, share, w.position == 1.0)
        w[row + 1], w[row + 2] = where(due, level, w[row + 1]), where(due, after, before)
    w.last_time, w.last_gap = where(due, time, w.last_time), where(due, gap, w.last_gap)


@inlined
def pad(plan: Plan, sinks: Any, first_cell: int, position: int) -> None:
    """A series is NaN after its member has ended."""
    for sink in sinks:
        if sink.kind == DOUBLES:
            for cell in range(first_cell + position, first_cell + plan.n_times):
                store_at(sink.detail, cell, np.float64(np.nan))
        elif sink.kind == SINGLES:
            for cell in range(first_cell + position, first_cell + plan.n_times):
                store_at(sink.detail, cell, np.float32(np.nan))
