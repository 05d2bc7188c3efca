"""When a member leaves RK45 for the Rosenbrock stepper, which it then keeps to its end.

It leaves once stability, and not accuracy, has bound its steps for a while. That is judged from its
own steps alone. The kernel parks all that its lane remembers, and the other stepper takes that up.
"""

from typing import Any, NamedTuple

from ..._jit import inlined, where
from ..._model.definition import Definition
from ..compiler.emitter import call
from ..simd.lanes import bits, rough_reciprocal
from ..simd.rows import rows_from
from ..workspace import BLOCK, PARKED, RUNNING, Lane, Plan, Rows, Work
from . import accuracy, rk45

_SHORT_STEP = 0.35  # years; stability allows the published scenarios about twice that
_LONG_BACKLOG = 30.0  # steps. The estimate would slow each usual run by 7%, so it waits for this
TOLERANCE_FACTOR = 3.0  # with this, one rtol gives about the same error in both steppers


class Handover(NamedTuple):
    """Steps are looked at once they have been short for a while, or late in the run."""

    usual_pace: float  # steps a year; those beyond it add to a member's backlog
    late: float  # the model's year
    edge: float  # a step times the fastest rate, from which it is bound; RK45 bears 3 to 5.7
    stiff_steps: float  # how many must have been bound
    least_room: float  # how many of its steps the other stepper could take as one


_NEVER = 1e30
HANDOVERS = {
    "auto": Handover(usual_pace=1.8, late=300, edge=2.5, stiff_steps=8, least_room=5),
    "hybrid": Handover(usual_pace=1.8, late=100, edge=1.5, stiff_steps=8, least_room=5),
    "rk45": Handover(usual_pace=_NEVER, late=_NEVER, edge=0, stiff_steps=_NEVER, least_room=0),
    "rosenbrock": Handover(usual_pace=_NEVER, late=_NEVER, edge=0, stiff_steps=0, least_room=0),
}


def longest_step(model: Definition) -> float:
    """In years. Long implicit steps could pass over a user's pulse, or damp a small swing."""
    return 25.0 if model.is_default else 2.0


@inlined
def watch(w: Work, plan: Plan, scales: Any, h: Lane, new: Rows) -> None:
    """Count the RK45 steps that are bound by stability, by Hairer and Wanner's estimate."""
    surplus = 1.0 - h * plan.usual_pace
    w.backlog = min(max(w.backlog + surplus, 0.0), 2.0 * _LONG_BACKLOG)
    is_short = (w.h < _SHORT_STEP) & (w.backlog > _LONG_BACKLOG)
    is_watched = (h > 0.0) & (is_short | (w.t > plan.late))
    if not bits(is_watched):
        return
    stages, people = rows_from(w, plan.stages), abs(w.vitals.population)
    in_states, in_slopes = 0.0 * h, 0.0 * h
    for i in range(plan.states):
        if scales[i].controls:
            per_size = rough_reciprocal(abs(new[i]) + accuracy.floor(w, plan, scales, i, people))
            of_state, of_slope = rk45.last_gaps(i, new, stages)
            in_states = in_states + (of_state * per_size) * (of_state * per_size)
            in_slopes = in_slopes + (of_slope * per_size) * (of_slope * per_size)
    is_bound = h * h * in_slopes > plan.edge * plan.edge * in_states
    count = where(is_bound, min(w.stiffness + 1.0, plan.stiff_steps), max(w.stiffness - 2.0, 0.0))
    w.stiffness = where(is_watched, count, w.stiffness)


@inlined
def park_stiff(w: Work, plan: Plan) -> None:
    is_stiff = (w.stiffness >= plan.stiff_steps) & (w.status == RUNNING)
    if bits(is_stiff):
        has_room = min(w.corner - w.t, plan.longest_step) >= plan.least_room * w.h
        w.status = where(is_stiff & has_room, PARKED, w.status)


@inlined
def take_up(w: Work, plan: Plan, fresh: Lane, point: Rows, first_time: float) -> None:
    """Go on with the members that were just loaded, from where they were parked."""
    w.restart = where(fresh, 1.0, w.restart)
    w.log_error = where(fresh, 0.0, w.log_error)
    for i in range(plan.states):
        point[i] = where(fresh, w[plan.parked + i], point[i])
        point[BLOCK + i] = where(fresh, 0.0, point[BLOCK + i])
    call(plan.prepare, w, point, rows_from(w, plan.stages), rows_from(w, plan.moments))


@inlined
def limit_step(w: Work, plan: Plan) -> None:
    w.h = min(w.h, plan.longest_step)
