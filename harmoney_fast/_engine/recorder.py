"""What is kept at each output time: series go to their final place, summaries are tallied."""

from typing import Any

import numpy as np

from .._jit import compiled, inlined, where
from .lanes import bits, gather, lowest_lane, pick
from .records import align_stack, store_at
from .workspace import Lane, Plan, Work, dtype_of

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


@compiled
def keep(
    w: Work, sinks: Any, start: int, stop: int, grid: Any, cells: Any, due: Lane, position: Lane
) -> None:
    """Hand some sinks their values. cells[lane] is the member's first cell in a series."""
    align_stack()
    for i in range(start, stop):
        sink = sinks[i]
        kind, row, value = sink.kind, sink.row, w[sink.source]
        if kind <= SINGLES:
            lanes = bits(due)
            while lanes:
                lane = lowest_lane(lanes)
                lanes &= lanes - 1
                cell, number = cells[lane] + int(pick(position, lane)), w[sink.source, lane]
                if kind == DOUBLES:
                    store_at(sink.detail, cell, np.float64(number))
                else:
                    store_at(sink.detail, cell, np.float32(number))
        elif kind == WEIGHTED:  # Kahan's sum
            total, lost = where(position > 0.0, w[row], 0.0), where(position > 0.0, w[row + 1], 0.0)
            term = value * gather(grid, sink.detail, max(position, 0.0)) + lost
            summed = total + term
            lost = where(abs(summed) < np.inf, term - (summed - total), 0.0)
            w[row], w[row + 1] = where(due, summed, w[row]), where(due, lost, w[row + 1])
        else:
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
def settle_growth(w: Work, growths: Any, due: Lane, time: Lane) -> None:
    """A level gives the growth at the time before: a central difference, one-sided at the ends.

    A time of NaN says that there will be no more levels.
    """
    gap = time - w.last_time
    per_gap, share = 1.0 / gap, w.last_gap / (w.last_gap + gap)
    for growth in growths:
        level, row = w[growth.source], growth.row
        before, after = w[row + 2], (level - w[row + 1]) * per_gap
        central = where(after == after, before + (after - before) * share, before)
        w[row] = where(w.position == 1.0, after, central)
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
