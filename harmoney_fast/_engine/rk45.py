"""Dormand and Prince's RK5(4) pair on lanes: one step, its interpolant and the step control.

Each lane has its own time and step. Nothing here knows what the equations mean.
"""

from math import exp
from typing import Any

import numpy as np

from .._jit import compiled, inlined
from .lane_math import rough_log, rough_reciprocal
from .records import Layout, nested

Record = Any
Value = Any

C2, C3, C4, C5 = 1 / 5, 3 / 10, 4 / 5, 8 / 9
A21 = 1 / 5
A31, A32 = 3 / 40, 9 / 40
A41, A42, A43 = 44 / 45, -56 / 15, 32 / 9
A51, A52, A53, A54 = 19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729
A61, A62, A63, A64, A65 = 9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656
B1, B3, B4, B5, B6 = 35 / 384, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84
# The fifth-order weights less the fourth-order ones.
E1, E3, E4, E5, E6, E7 = 71 / 57600, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40
# Shampine's quartic term of the interpolant.
D1, D3, D4 = -12715105075 / 11282082432, 87487479700 / 32700410799, -10690763975 / 1880347072
D5, D6, D7 = 701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423

ABSOLUTE_SCALE = 1e-2  # a state smaller than this is held to an absolute tolerance
SAFETY = 0.9  # aim a little under the tolerance
LEAST_FACTOR, MOST_FACTOR = 0.2, 5.0  # how fast a step may shrink and grow
# A PI controller: at the edge of stability the plain one has three times the rejections.
ERROR_EXPONENT, MEMORY_EXPONENT = 0.17, 0.04
LEAST_LOG_ERROR = -9.0  # a freak tiny error must not hold the next step back


def point_layout(states: Layout) -> Layout:
    """A point of the solution, with its slope: the last stage of a step is the next one's first."""
    return nested(y=states, slope=states)


def stage_layout(states: Layout) -> Layout:
    """Room for the inner stages of a step."""
    return nested(y=states, k2=states, k3=states, k4=states, k5=states, k6=states)


def make_step(rates: Any) -> Any:
    """Build the step for a compiled `rates(t, y, slope, args)`, which fills `slope`."""

    def step(t: Value, h: Value, old: Record, new: Record, stages: Record, args: Any) -> Value:
        """Go from `old` at t to `new` at t + h. Return the squared error at a tolerance of 1."""
        y, k1, k7, trial, y_new = old.y, old.slope, new.slope, stages.y, new.y
        k2, k3, k4, k5, k6 = stages.k2, stages.k3, stages.k4, stages.k5, stages.k6
        n = len(y)
        for i in range(n):
            trial[i] = y[i] + h * A21 * k1[i]
        rates(t + C2 * h, trial, k2, args)
        for i in range(n):
            trial[i] = y[i] + h * A31 * k1[i] + h * A32 * k2[i]
        rates(t + C3 * h, trial, k3, args)
        for i in range(n):
            trial[i] = y[i] + h * A41 * k1[i] + h * A42 * k2[i] + h * A43 * k3[i]
        rates(t + C4 * h, trial, k4, args)
        for i in range(n):
            trial[i] = y[i] + h * A51 * k1[i] + h * A52 * k2[i] + h * A53 * k3[i] + h * A54 * k4[i]
        rates(t + C5 * h, trial, k5, args)
        for i in range(n):
            early = y[i] + h * A61 * k1[i] + h * A62 * k2[i] + h * A63 * k3[i]
            trial[i] = early + h * A64 * k4[i] + h * A65 * k5[i]
        rates(t + h, trial, k6, args)
        for i in range(n):
            early = y[i] + h * B1 * k1[i] + h * B3 * k3[i] + h * B4 * k4[i]
            y_new[i] = early + h * B5 * k5[i] + h * B6 * k6[i]
        rates(t + h, y_new, k7, args)

        total = 0.0 * h
        for i in range(n):
            error = E1 * k1[i] + E3 * k3[i] + E4 * k4[i] + E5 * k5[i] + E6 * k6[i] + E7 * k7[i]
            scaled = error * rough_reciprocal(ABSOLUTE_SCALE + abs(y_new[i]))
            total = total + scaled * scaled
        return total * (h * h * (1.0 / n))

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
    for i in range(len(old.y)):
        early = old.y[i] + w1 * old.slope[i] + w3 * stages.k3[i] + w4 * stages.k4[i]
        stages.y[i] = early + w5 * stages.k5[i] + w6 * stages.k6[i] + w7 * new.slope[i]


@inlined
def control(squared_error: Value, log_previous: Value) -> tuple[Value, Value]:
    """The factor for the next step, and the log error to remember. An error of 1 is just fine."""
    log_error = 0.5 * rough_log(squared_error)
    factor = SAFETY * exp(MEMORY_EXPONENT * log_previous - ERROR_EXPONENT * log_error)
    factor = np.where(squared_error >= 0.0, factor, LEAST_FACTOR)  # false for NaN
    remembered = np.where(squared_error <= 1.0, max(log_error, LEAST_LOG_ERROR), log_previous)
    return min(max(factor, LEAST_FACTOR), MOST_FACTOR), remembered
