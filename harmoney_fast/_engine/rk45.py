"""Dormand and Prince's RK5(4)7S pair on lanes: one step, its interpolant and the step control.

Their 1980 paper gives two pairs of this cost. On a decay, the better known 7M is stable up to
h * rate = 3.3, and this one up to 5.7. Here stability limits the step more than accuracy does, so
7S needs a fifth fewer steps for much the same error.

Each lane has its own time and step. Nothing here knows what the equations mean.
"""

from math import exp
from typing import Any

import numpy as np

from .._jit import compiled, inlined
from .lane_math import rough_log, rough_reciprocal
from .records import Layout, add_weighted, align_stack, local_like, nested

Record = Any
Value = Any

C2, C3, C4, C5 = 2 / 9, 1 / 3, 5 / 9, 2 / 3
A21 = 2 / 9
A31, A32 = 1 / 12, 1 / 4
A41, A42, A43 = 55 / 324, -25 / 108, 50 / 81
A51, A52, A53, A54 = 83 / 330, -13 / 22, 61 / 66, 9 / 110
A61, A62, A63, A64, A65 = -19 / 28, 9 / 4, 1 / 7, -27 / 7, 22 / 7
B1, B3, B4, B5, B6 = 19 / 200, 3 / 5, -243 / 400, 33 / 40, 7 / 80
# The fifth-order weights less the fourth-order ones.
E1, E3, E4, E5, E6, E7 = 11 / 1250, -33 / 500, 891 / 5000, -33 / 250, -9 / 1000, 1 / 50
# The quartic term that lifts Hermite's cubic to order 4. The conditions leave D7 free, and the
# error at mid-step is least at 2.04.
D1, D3, D4, D5, D6, D7 = -259 / 200, 93 / 20, -1377 / 400, -33 / 40, -87 / 80, 2.0

SAFETY = 0.8  # lower than the usual 0.9, since this pair estimates its error less gloomily
LEAST_FACTOR, MOST_FACTOR = 0.2, 5.0  # how fast a step may shrink and grow
# A PI controller: at the edge of stability the plain one wastes a tenth of its steps.
ERROR_EXPONENT, MEMORY_EXPONENT = 0.17, 0.04
LEAST_LOG_ERROR = -9.0  # a freak tiny error must not hold the next step back


def point_layout(states: Layout) -> Layout:
    """A point of the solution, with its slope: the last stage of a step is the next one's first."""
    return nested(y=states, slope=states)


def stage_layout(states: Layout) -> Layout:
    """Room for the inner slopes of a step, and for an interpolated `y`."""
    return nested(y=states, k2=states, k3=states, k4=states, k5=states, k6=states)


def make_step(rates: Any, magnitude: Any) -> Any:
    """Build the step for two compiled functions.

    `rates(t, y, slope, args)` fills `slope`. `magnitude(y, row)` gives the positive number that
    a state's error is relative to.
    """

    def step(t: Value, h: Value, old: Record, new: Record, stages: Record, args: Any) -> Value:
        """Go from `old` at t to `new` at t + h. Return the squared error at a tolerance of 1."""
        align_stack()
        y, k1, y_new, k7 = old.y, old.slope, new.y, new.slope
        k2, k3, k4, k5, k6 = stages.k2, stages.k3, stages.k4, stages.k5, stages.k6
        trial = local_like(y)
        add_weighted(trial, y, (h * A21,), (k1,))
        rates(t + C2 * h, trial, k2, args)
        add_weighted(trial, y, (h * A31, h * A32), (k1, k2))
        rates(t + C3 * h, trial, k3, args)
        add_weighted(trial, y, (h * A41, h * A42, h * A43), (k1, k2, k3))
        rates(t + C4 * h, trial, k4, args)
        add_weighted(trial, y, (h * A51, h * A52, h * A53, h * A54), (k1, k2, k3, k4))
        rates(t + C5 * h, trial, k5, args)
        add_weighted(trial, y, (h * A61, h * A62, h * A63, h * A64, h * A65), (k1, k2, k3, k4, k5))
        rates(t + h, trial, k6, args)
        add_weighted(y_new, y, (h * B1, h * B3, h * B4, h * B5, h * B6), (k1, k3, k4, k5, k6))
        rates(t + h, y_new, k7, args)

        total = 0.0 * h
        for i in range(len(y)):
            error = E1 * k1[i] + E3 * k3[i] + E4 * k4[i] + E5 * k5[i] + E6 * k6[i] + E7 * k7[i]
            scaled = error * rough_reciprocal(magnitude(y_new, i))
            total = total + scaled * scaled
        return total * (h * h * (1.0 / len(y)))

    return compiled(step)


@inlined
def interpolate(theta: Value, h: Value, old: Record, new: Record, stages: Record) -> None:
    """Set `stages.y` to the solution at the fraction theta of the step just taken (order 4)."""
    rest = 1.0 - theta
    chord = h * theta * theta * (3.0 - 2.0 * theta)
    bump = h * theta * theta * rest * rest
    w1 = chord * B1 + bump * D1 + h * theta * rest * rest
    w3, w4 = chord * B3 + bump * D3, chord * B4 + bump * D4
    w5, w6 = chord * B5 + bump * D5, chord * B6 + bump * D6
    w7 = bump * D7 - h * theta * theta * rest
    slopes = (old.slope, stages.k3, stages.k4, stages.k5, stages.k6, new.slope)
    add_weighted(stages.y, old.y, (w1, w3, w4, w5, w6, w7), slopes)


@inlined
def control(squared_error: Value, log_previous: Value) -> tuple[Value, Value]:
    """The factor for the next step, and the log error to remember. An error of 1 is just fine."""
    log_error = 0.5 * rough_log(squared_error)
    factor: Value = SAFETY * exp(MEMORY_EXPONENT * log_previous - ERROR_EXPONENT * log_error)
    factor = np.where(squared_error >= 0.0, factor, LEAST_FACTOR)  # false for NaN
    remembered = np.where(squared_error <= 1.0, max(log_error, LEAST_LOG_ERROR), log_previous)
    return min(max(factor, LEAST_FACTOR), MOST_FACTOR), remembered
