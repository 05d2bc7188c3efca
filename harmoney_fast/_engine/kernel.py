"""The batch kernel: members pass through the lanes, and a lane that ends takes the next member.

No lane reads another, so a member's numbers do not depend on its neighbours. Everything that the
kernel remembers lies in `work` and `cursor`, so it can hand control back to Python and carry on.
"""

from typing import Any

import numpy as np

from .._jit import inlined
from .._model import equations
from .._model.equations import COLLAPSE_FRACTION, FEASIBILITY_SLACK
from .._model.status import COLLAPSED, DIVERGED, OK, STEP_LIMIT
from . import rk45
from .lanes import bits, pick
from .records import align_stack, nested, viewer
from .system import MODEL, STATE, STATES_ONLY, magnitude, observe, rates

Record = Any
Value = Any

_POINT = rk45.point_layout(STATE)
WORKSPACE = nested(
    first=_POINT,
    second=_POINT,
    stages=rk45.stage_layout(STATE),
    model=MODEL,
    # One row each:
    t=None,
    h=None,
    log_error=None,
    growth_limit=None,
    next_time=None,
    least_population=None,
    least_extraction=None,
    feasible=None,
    runaway=None,
    die_off=None,
    peak=None,
    steps=None,
    credit=None,
    status=None,
)
_STATUS, _T, _H, _NEXT_TIME, _STEPS, _CREDIT, _FEASIBLE, _LOG_ERROR = map(
    WORKSPACE.row, ("status", "t", "h", "next_time", "steps", "credit", "feasible", "log_error")
)
_view = viewer(WORKSPACE)
_step = rk45.make_step(rates, magnitude)

RUNNING, IDLE = -1, -2  # a lane's status; it is 0 or more once its member has ended
END_COLUMNS = ("status", "t_stop", "feasible", "steps", "runaway", "die_off")
MEMBER, POSITION, TOTALS = range(3)  # rows of `cursor`, which has a column per lane
LOADED, ROUNDS = range(2)  # columns of its TOTALS row

ROUNDS_PER_CALL = 20_000  # some milliseconds. Even, so that `first` and `second` end unswapped
FIRST_STEP = 0.05  # years
COLLAPSE_RESOLUTION = 1e-3  # years
# The step budget: a member earns steps as time passes, and can save up only so many, so one that
# stalls late ends as promptly as one that stalls early. The paper's runs take under 2 a year.
STEPS_PER_YEAR, STEP_RESERVE = 200.0, 5000.0


@inlined
def _refill(w: Record, old: Record, ended: int, width: int, job: Any) -> None:
    """Report the members that ended, and load the next ones."""
    cursor, inputs, times, _, series, ends, settings = job
    p, n_times = w.model.p, len(times) - 1
    for lane in range(width):
        if not ended >> lane & 1:
            continue
        member = cursor[MEMBER, lane]
        ends[member, 0], ends[member, 1] = pick(w.status, lane), pick(w.t, lane)
        ends[member, 2], ends[member, 3] = pick(w.feasible, lane), pick(w.steps, lane)
        ends[member, 4], ends[member, 5] = pick(w.runaway, lane), pick(w.die_off, lane)
        for output in range(len(series)):
            for position in range(cursor[POSITION, lane], n_times):
                series[output, member * n_times + position] = np.nan

        member = cursor[TOTALS, LOADED]
        w[_STATUS, lane], w[_H, lane] = IDLE, 0.0
        if member == len(inputs):
            continue
        cursor[TOTALS, LOADED], cursor[MEMBER, lane], cursor[POSITION, lane] = member + 1, member, 0
        w[_STATUS, lane], w[_NEXT_TIME, lane] = RUNNING, times[0]
        w[_T, lane], w[_STEPS, lane], w[_FEASIBLE, lane] = settings.t_start, 0.0, 1.0
        w[_LOG_ERROR, lane], w[_CREDIT, lane] = 0.0, STEP_RESERVE
        for row in range(len(p)):
            p[row, lane] = inputs[member, row]
        for row in range(len(old.y)):
            old.y[row, lane], old.slope[row, lane] = inputs[member, len(p) + row], 0.0
    equations.set_constants(p)


@inlined
def _record(w: Record, due: int, width: int, job: Any) -> None:
    """Write what was observed. Lanes that are not due write to a spare cell: it beats a branch."""
    cursor, _, times, rows, series, _, _ = job
    n_times, spare = len(times) - 1, series.shape[1] - 1
    for lane in range(width):
        is_due, position = due >> lane & 1, cursor[POSITION, lane]
        cell = np.uintp(spare + is_due * (cursor[MEMBER, lane] * n_times + position - spare))
        for output in range(len(rows)):
            series[output, cell] = w[rows[output], lane]
        cursor[POSITION, lane] = position + is_due
        w[_NEXT_TIME, lane] = times[np.uintp(position + is_due)]


@inlined
def _has_collapsed(w: Record, s: Record) -> Value:
    vitals, first = w.model.vitals, w.steps == 0.0
    w.least_population = np.where(first, COLLAPSE_FRACTION * s.population, w.least_population)
    w.least_extraction = np.where(first, COLLAPSE_FRACTION * vitals.output_e, w.least_extraction)
    dwindled = (s.population < w.least_population) | (vitals.output_e < w.least_extraction)
    return dwindled | (vitals.gdp <= 0.0) | (vitals.surplus <= 0.0)


def advance(
    zeros: Any,
    work: Any,
    cursor: Any,
    inputs: Any,
    times: Any,
    rows: Any,
    series: Any,
    ends: Any,
    settings: Any,
) -> bool:
    """Work on a batch for a moment. Return whether it is done. `cache.py` compiles this.

    zeros     a tuple with one item per lane
    work      (WORKSPACE.rows * width,), aligned, zero at first
    cursor    (3, width + 1) integers; MEMBER starts at the spare member, POSITION at n_times
    inputs    (members, parameter rows + state rows)
    times     (n_times + 1,) output times, then infinity
    rows      (outputs,) the rows of the workspace to record
    series    (outputs, members * n_times + 1), filled here
    ends      (members + 1, END_COLUMNS), filled here
    """
    align_stack()
    w = _view(work, zeros)
    job = (cursor, inputs, times, rows, series, ends, settings)
    old, new, model = w.first, w.second, w.model
    for _ in range(ROUNDS_PER_CALL):
        ended = bits(w.status >= OK)
        if ended:
            _refill(w, old, ended, len(zeros), job)
        running = w.status == RUNNING
        if not bits(running):
            return True
        cursor[TOTALS, ROUNDS] += 1

        # A member begins, and begins again after a spin-up, with a step of length 0. That gives
        # its first slope and its output at t = 0 with no code of their own.
        t = w.t
        starting = running & (t == 0.0) & (model.p.clock_running == 0.0)
        if bits(starting):
            equations.start_clock(old.y, model.p, starting, starting & (w.steps > 0.0))
            w.h = np.where(starting, 0.0, w.h)
        recording = model.p.clock_running > 0.0
        stop = settings.t_end * model.p.clock_running
        h = min(w.h, stop - t)
        t_new = np.where(h == stop - t, stop, t + h)

        error = _step(t, h, old, new, w.stages, model) * settings.error_weight
        factor, w.log_error = rk45.control(error, w.log_error)
        accurate = running & (error <= 1.0)
        # A long step into collapse is refused, so that no output shows what lies beyond it.
        least_step = settings.least_step * max(abs(t), 1.0)
        collapsed = accurate & _has_collapsed(w, new.y)
        overshot = collapsed & (h > max(100.0 * least_step, COLLAPSE_RESOLUTION))
        accepted = accurate & ~overshot
        factor = np.where(overshot, 0.25, min(factor, w.growth_limit))
        w.growth_limit = np.where(accepted, rk45.MOST_FACTOR + 0.0 * t, 1.0)
        w.h = np.where(accepted & (h == 0.0), FIRST_STEP, h * factor)
        w.t = np.where(accepted, t_new, t)
        w.steps = w.steps + 1.0
        w.credit = min(w.credit + STEPS_PER_YEAR * (w.t - t), STEP_RESERVE) - 1.0

        least_consumption = min(model.vitals.consumption_e, model.vitals.consumption_g)
        short = least_consumption < -FEASIBILITY_SLACK * model.vitals.gdp
        w.feasible = np.where(accepted & short, 0.0, w.feasible)
        judged, s, fresh = accepted & recording, new.y, starting | ~recording
        ran_away = abs(s.debt_e + s.debt_g) > 100.0 * abs(model.vitals.gdp)
        w.peak = np.where(fresh, 0.0, w.peak)
        w.peak = np.where(judged, max(w.peak, s.population), w.peak)
        w.runaway = np.where(judged & ran_away, 1.0, np.where(fresh, 0.0, w.runaway))
        halved = s.population < 0.5 * w.peak
        w.die_off = np.where(judged & halved, 1.0, np.where(fresh, 0.0, w.die_off))
        arrived = accepted & (t_new == stop)
        status = np.where(w.credit <= 0.0, STEP_LIMIT, w.status)
        status = np.where(~arrived & ~(w.h >= least_step), DIVERGED, status)
        status = np.where(arrived & recording, OK, status)
        status = np.where(accepted & collapsed, COLLAPSED, status)
        w.status = np.where(running, status, IDLE)

        while True:
            due = bits(accepted & recording & (w.next_time <= t_new))
            if not due:
                break
            theta = np.where(h > 0.0, (w.next_time - t) / h, 0.0)
            rk45.interpolate(theta, h, old, new, w.stages)
            if settings.depth != STATES_ONLY:
                observe(w.next_time, w.stages.y, model, settings.depth)
            _record(w, due, len(zeros), job)

        # Nearly always every lane accepts, and moving on is a swap of two pointers.
        if bits(running & ~accepted):
            for row in range(len(old)):
                new[row] = np.where(accepted, new[row], old[row])
        old, new = new, old
    return False
