"""What the error of each state is measured against, and which states choose the step.

A passive state, one that the economy does not depend on, never chooses the step: an inert
parameter, or the outputs asked for, could then change a result. Its error is only watched. Where
that is too large, members.py solves again with the state in control, for the outputs that need it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._jit import inlined, where
from ..._model.harmoney.states import STATES
from ..._model.quantities import Form, State
from ..simd.lanes import rough_reciprocal
from ..simd.rows import rows_from
from ..workspace import Lane, Plan, Rows, Work, dtype_of

# The norm is the root of the sum of squares over this count, whatever states a user adds.
NORM_COUNT = 26
MOST_PASSIVE_ERROR = 30.0  # in one step, as a multiple of the tolerance
_TINY, _USUAL_FLOOR = 1e-30, 1e-12


class Scale:
    """A state's error is relative to |y| + least + per_person * population + years * |dy/dt|."""

    least: float
    per_person: float
    years: float
    controls: int


SCALE = dtype_of(Scale)


def scale_of(state: State, controls: bool) -> tuple[float, float, float, bool]:
    """A state that can pass through zero needs a floor under its size."""
    if state.form is Form.AS_LOG:
        return 1.0, 0.0, 0.0, controls
    if state.name not in STATES:  # its units are unknown, so it has its slope, and `floor_of`
        return 0.0, 0.0, 0.1, controls
    # Tied to the population, which keeps a dwindling economy as accurate as a large one.
    return _TINY, 1e-3 * state.valid.holds(0.0), 0.0, controls


def floor_of(size: Any, dtype: Any) -> Any:
    """Under this, the error of a user's state of that size is absolute."""
    least = _TINY if dtype == np.float32 else 1e-290
    return np.where(size > 0, np.clip(1e-3 * size, least, _USUAL_FLOOR), _USUAL_FLOOR)[()]


@inlined
def floor(w: Work, plan: Plan, scales: Any, i: int, people: Lane) -> Lane:
    """What is added to the size of state i."""
    return w[plan.floors + i] + scales[i].least + scales[i].per_person * people


def make_squared_error(
    error_terms: Callable[..., Any], error_rate: Callable[..., Lane], pace: Callable[..., Lane]
) -> Callable[..., Lane]:
    """For a stepper that estimates its error by these functions. `pace` is a state's |dy/dt|."""

    @inlined
    def squared_error(w: Work, plan: Plan, scales: Any, h: Lane, old: Rows, new: Rows) -> Lane:
        """Of the step just taken: at most 1 if it meets the tolerance."""
        n, stages, people = plan.states, rows_from(w, plan.stages), abs(w.vitals.population)
        weight, total = h * h * plan.error_weight, 0.0 * h
        terms = error_terms(h, old, new, stages)
        for i in range(plan.core_states):
            size = abs(new[i]) + (scales[i].least + scales[i].per_person * people)
            scaled = error_rate(i, terms) * rough_reciprocal(size)
            total = total + scaled * scaled
        # Where its rate jumps at a value of 0, as when a stock runs out, no step is short enough
        # for a user's state. The shortest that time can resolve is then accepted, unless it is NaN.
        counted = where(h > 8.0 * plan.least_step * max(abs(w.t), 1.0), 1.0, 0.0 * h)
        for i in range(plan.core_states, n):
            size = abs(new[i]) + floor(w, plan, scales, i, people)
            size = size + scales[i].years * pace(i, old, new)
            scaled = error_rate(i, terms) * rough_reciprocal(size)
            stages[i] = scaled * scaled * weight
            if scales[i].controls:
                total = total + counted * scaled * scaled
        return total * weight * (1.0 / NORM_COUNT)

    return squared_error


@inlined
def note_inaccuracies(w: Work, plan: Plan, accepted: Lane) -> None:
    """Mark the states whose error `squared_error` found too large."""
    for i in range(plan.core_states, plan.states):
        sound = w[plan.stages + i] <= MOST_PASSIVE_ERROR**2
        w[plan.inaccuracies + i] = where(accepted & ~sound, np.inf, w[plan.inaccuracies + i])
