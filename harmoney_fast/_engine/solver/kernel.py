"""The batch kernel: members pass through the lanes, and a lane that ends takes the next member.

No lane reads another, so a member's numbers do not depend on its neighbours. Everything that the
kernel remembers lies in its arrays, so it can hand control back to Python and carry on.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._jit import compiled, inlined, where
from ..._model.harmoney.endings import has_collapsed, raise_flags
from ..._model.outcomes import COLLAPSED, DIVERGED, OK, STEP_LIMIT
from ..compiler.emitter import call
from ..simd.lanes import bits, gather, lowest_lane, pick_whole
from ..simd.rows import align_stack, rows_from, viewer
from ..workspace import (
    BLOCK,
    IDLE,
    PARKED,
    POINT_BLOCKS,
    RUNNING,
    WORKSPACE,
    Lane,
    Plan,
    Rows,
    Work,
)
from . import accuracy, handover, recorder, rk45, rosenbrock, timetable

ROUNDS_PER_CALL = 20_000  # some milliseconds. Even, so that the two points end unswapped
FIRST_STEP = 0.05  # years
COLLAPSE_RESOLUTION = 1e-3  # years
# The step budget: a member earns steps as time passes, and can save up only so many, so one that
# stalls late ends as promptly as one that stalls early. The paper's runs take under 2 a year.
STEPS_PER_YEAR, STEP_RESERVE = 200.0, 5000.0
CELL = -1  # the row of `cursor` that holds where each lane's member starts in a series

_STATUS, _ZERO_FROM, _ZERO_TO = map(WORKSPACE.row, ("status", "steps", "vitals"))
_view = viewer(WORKSPACE)


@inlined
def _rates(moment: int, y: Rows, slope: Rows, system: tuple[Work, Plan]) -> None:
    w, plan = system
    call(plan.rates, w, y, slope, rows_from(w, plan.moments + moment * plan.moment_rows))


@compiled
def _swap_members(
    w: Work, plan: Plan, ended: int, point: Rows, cursor: Any, sinks: Any, arrays: Any, parking: Any
) -> None:
    """Report the members that ended, park those that leave, and load the next ones."""
    inputs, loads, reported, ends, queue = arrays
    remembered, memories, cursors = parking
    while ended:
        lane = lowest_lane(ended)
        ended &= ended - 1
        member = cursor[0, lane]
        if member >= 0:
            for column in range(len(reported)):
                ends[column, member] = w[reported[column], lane]
        if w[_STATUS, lane] == PARKED:
            for i in range(plan.states):
                w[plan.parked + i, lane] = point[i, lane]
            for column in range(len(remembered)):
                memories[member, column] = w[remembered[column], lane]
            for row in range(len(cursor)):
                cursors[member, row] = cursor[row, lane]
        elif member >= 0:
            recorder.pad(plan, sinks, cursor[CELL, lane], pick_whole(w.position, lane))

        w[_STATUS, lane] = IDLE
        if plan.loaded == plan.members:
            continue
        member = queue[plan.loaded]
        plan.loaded += 1
        for column in range(len(loads)):
            w[loads[column], lane] = inputs[column, member]
        for row in range(len(cursor)):
            cursor[row, lane] = cursors[member, row] if plan.takes_up else 0
        cursor[0, lane], cursor[CELL, lane] = member, member * plan.n_times
        if plan.takes_up:
            for column in range(len(remembered)):
                w[remembered[column], lane] = memories[member, column]
        w[_STATUS, lane] = RUNNING


@compiled
def _reset(w: Work, plan: Plan, fresh: Lane, point: Rows, first_time: float) -> None:
    align_stack()
    w.t, w.corner = where(fresh, plan.t_start, w.t), where(fresh, plan.t_start, w.corner)
    w.h, w.restart = where(fresh, FIRST_STEP, w.h), where(fresh, 1.0, w.restart)
    w.next_time = where(fresh, first_time, w.next_time)
    w.credit = where(fresh, STEP_RESERVE, w.credit)
    for row in range(_ZERO_FROM, _ZERO_TO):
        w[row] = where(fresh, 0.0, w[row])
    for row in range(plan.blank_from, plan.blank_to):
        w[row] = where(fresh, np.nan, w[row])
    for i in range(plan.states):
        point[i] = where(fresh, w[plan.start + i], point[i])
        point[BLOCK + i] = where(fresh, 0.0, point[BLOCK + i])


@inlined
def _judge(w: Work, plan: Plan, running: Lane, error: Lane, h: Lane, t_new: Lane) -> Lane:
    """Accept or refuse the step, choose the next, and see who has ended. Return who accepted."""
    t, accurate = w.t, running & (error <= 1.0)
    factor, log_error = rk45.control(error, w.log_error)
    # A long step into collapse is refused, so that no output shows what lies beyond it.
    least_step = plan.least_step * max(abs(t), 1.0)
    collapsed = has_collapsed(w.vitals, w.seen, w.steps == 0.0)
    overshot = accurate & collapsed & (h > max(100.0 * least_step, COLLAPSE_RESOLUTION))
    accepted = accurate & ~overshot
    factor = where(overshot, 0.25, where(w.rejected > 0.0, min(factor, 1.0), factor))
    # A step that a corner cut short says little about the next, and is not charged for.
    cut = accepted & (h < w.h)
    w.h = where(cut & (factor >= 1.0), w.h, h * factor)
    w.log_error = where(cut, w.log_error, log_error)
    w.t, w.steps, w.restart = where(accepted, t_new, t), w.steps + 1.0, 0.0
    w.rejected = where(accepted, 0.0 * t, 1.0)
    credit = min(w.credit + STEPS_PER_YEAR * (w.t - t), STEP_RESERVE)
    w.credit = where(cut, credit, credit - 1.0)

    raise_flags(w.vitals, w.seen, accepted, accepted & (w.clock.running > 0.0))
    status = where(w.credit <= 0.0, STEP_LIMIT, w.status)
    status = where(w.h >= least_step, status, DIVERGED)
    status = where(accepted & (t_new == plan.t_end) & (t_new < w.corner), OK, status)
    w.status = where(running, where(accepted & collapsed, COLLAPSED, status), IDLE)
    return accepted


class Stepper(NamedTuple):
    """All that the kernel knows of a method. The functions are compiled ones."""

    name: str
    moments: int  # the times in a step at which it needs the right-hand side
    stage_blocks: int
    begin: Callable[..., None]  # with the members that were just loaded
    set_times: Callable[..., None]
    step: Callable[..., None]
    watch: Callable[..., None]  # before the error is taken
    squared_error: Callable[..., Lane]
    follow_up: Callable[..., None]  # after the step is judged
    interpolate: Callable[..., None]


@inlined
def _watch_nothing(w: Work, plan: Plan, scales: Any, h: Lane, new: Rows) -> None:
    pass


RK45 = Stepper(
    "rk45",
    len(rk45.STAGE_TIMES),
    rk45.STAGE_BLOCKS,
    _reset,
    rk45.set_times,
    rk45.make_step(_rates),
    handover.watch,
    accuracy.make_squared_error(rk45.error_terms, rk45.error_rate, rk45.pace),
    handover.park_stiff,
    rk45.interpolate,
)
ROSENBROCK = Stepper(
    "rosenbrock",
    rosenbrock.MOMENTS,
    rosenbrock.STAGE_BLOCKS,
    handover.take_up,
    rosenbrock.set_times,
    rosenbrock.step,
    _watch_nothing,
    accuracy.make_squared_error(rosenbrock.error_terms, rosenbrock.error_rate, rosenbrock.pace),
    handover.limit_step,
    rosenbrock.interpolate,
)


def make_advance(stepper: Stepper) -> Callable[..., bool]:
    """The kernel with this stepper, for Numba to compile."""
    _, moments, _, begin, set_times, step, watch, squared_error, follow_up, interpolate = stepper

    def advance(
        zeros: tuple[int, ...],
        work: Any,
        plans: Any,
        cursor: Any,
        inputs: Any,
        loads: Any,
        scales: Any,
        tracks: Any,
        jumps: Any,
        segments: Any,
        grid: Any,
        observed: Any,
        growths: Any,
        sinks: Any,
        reported: Any,
        ends: Any,
        queue: Any,
        remembered: Any,
        memories: Any,
        cursors: Any,
    ) -> bool:
        """Work on a batch for a moment. Return whether it is done. batch.py makes the arguments.

        zeros     a tuple with one item per lane
        work      (rows * lanes,), aligned; what all members share is filled in
        plans     (1,) of Plan
        cursor    (tracks + jumps + 2, lanes) integers, -1 at first
        inputs    (columns, members), and `loads` the row that each column is copied to
        scales    (states,) of accuracy.Scale
        tracks    of timetable.Track, and `jumps` of timetable.Jump
        segments  (any, 4): what those point into
        grid      the output times, then the weights of any sums, each followed by infinity
        observed  the states that the series depend on
        growths   of recorder.Growth, and `sinks` of recorder.Sink
        ends      (columns, members), filled here from the rows in `reported`
        queue     the members to solve
        memories  (members, columns): of a parked one, the rows in `remembered`; `cursors` likewise
        """
        align_stack()
        w, plan, cells = _view(work, zeros), plans[0], cursor[CELL]
        n, stages, moment = plan.states, rows_from(w, plan.stages), rows_from(w, plan.moments)
        old = rows_from(w, plan.points)
        new = rows_from(old, POINT_BLOCKS * BLOCK)
        prompt = sinks[: plan.tallies_from], sinks[plan.tallies_from : plan.growth_from]
        late = sinks[plan.growth_from : plan.growth_tallies_from], sinks[plan.growth_tallies_from :]
        arrays = inputs, loads, reported, ends, queue
        parking = remembered, memories, cursors
        for _ in range(ROUNDS_PER_CALL):
            ended = w.status >= OK
            if bits(ended):
                if len(growths):
                    is_over = ended & (w.status != PARKED)
                    recorder.settle_growth(w, growths, is_over, w.t * np.nan)
                    due, position = is_over & (w.position > 0.0), w.position - 1.0
                    recorder.keep(w, late, grid, cells, due, position)
                _swap_members(w, plan, bits(ended), old, cursor, sinks, arrays, parking)
                begin(w, plan, ended & (w.status == RUNNING), old, grid[0])
            running = w.status == RUNNING
            if not bits(running):
                return True
            plan.rounds += 1

            # A member begins, and begins again after a jump, with a step of length 0. That gives
            # its slope and its output there with no code of their own.
            t = w.t
            cornered = bits(running & (w.corner <= t))
            if cornered:
                jumping = cornered if len(jumps) else 0
                while cornered:
                    timetable.turn_corner(w, plan, tracks, segments, cursor, lowest_lane(cornered))
                    cornered &= cornered - 1
                starting = running & (t == 0.0) & (w.clock.running == 0.0)
                if bits(starting | (running & (w.steps == 0.0))):
                    w.clock.starting, w.clock.spun_up = where(starting, 1.0, 0.0 * t), w.steps
                    w.restart = where(starting, 1.0, w.restart)
                    call(plan.at_zero, w, old, stages, moment)
                    call(plan.prepare, w, old, stages, moment)
                while jumping:  # only now, since starting the clock sets prices
                    timetable.make_jumps(w, old, jumps, segments, cursor, lowest_lane(jumping))
                    jumping &= jumping - 1
            stop = min(w.corner, plan.t_end)
            h = where(running & (w.restart == 0.0), min(w.h, stop - t), 0.0)
            t_new = where(h == stop - t, stop, min(t + h, stop))

            # These need no state, so they come ahead of the stages' chain, and overlap each other.
            set_times(moment, plan.moment_rows, t, h, t_new)
            timetable.set_moments(w, tracks, moment, moments, plan.moment_rows)
            for i in range(moments):
                call(plan.forcing, w, old, stages, rows_from(moment, i * plan.moment_rows))
            step(h, n, old, new, stages, (w, plan))
            watch(w, plan, scales, h, new)
            error = squared_error(w, plan, scales, h, old, new)
            accepted = _judge(w, plan, running, error, h, t_new)
            follow_up(w, plan)
            accuracy.note_inaccuracies(w, plan, accepted)

            while True:
                time, position = w.next_time, w.position
                # At a jump the new value holds.
                due = accepted & (time <= t_new) & (time < w.corner)
                if not bits(due):
                    break
                passed = where(due, position + 1.0, position)
                w.next_time = gather(grid, 0, passed)
                theta = where(h > 0.0, (time - t) / h, 0.0)
                interpolate(theta, h, observed, old, new, stages)
                moment[0] = time
                timetable.set_moments(w, tracks, moment, 1, 1)
                call(plan.observe, w, stages, new, moment)
                recorder.keep(w, prompt, grid, cells, due, position)
                if len(growths):
                    recorder.settle_growth(w, growths, due, time)
                    due, position = due & (position > 0.0), position - 1.0
                    recorder.keep(w, late, grid, cells, due, position)
                w.position = passed

            # Nearly always every lane accepts, and moving on is a swap of two pointers.
            if bits(running & ~accepted):
                for i in range(n):
                    for row in (i, BLOCK + i):
                        new[row] = where(accepted, new[row], old[row])
            old, new = new, old
        return False

    return advance
