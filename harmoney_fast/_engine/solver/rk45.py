"""Dormand and Prince's RK5(4)7S pair on lanes: one step, its interpolant and the step control.

Their 1980 paper gives two pairs of this cost. On a decay, the better known 7M is stable up to
h * rate = 3.3, and this one up to 5.7. Here stability limits the step more than accuracy does, so
7S needs a fifth fewer steps for much the same error.

Each lane has its own time and step. Nothing here knows what the equations mean.
"""

import math
from collections.abc import Callable
from typing import Any

from ..._jit import inlined, where
from ..simd.lanes import rough_exp, rough_log
from ..simd.rows import in_register, rows_from, weighted_sum
from ..workspace import BLOCK, Lane, Rows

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

STAGE_BLOCKS = 6  # a trial state, and each inner slope
STAGE_TIMES = (C2, C3, C4, C5, 1.0)


@inlined
def slopes(old: Rows, new: Rows, stages: Rows) -> tuple[Rows, ...]:
    """All but the second, which only the step itself needs."""
    k3, k4 = rows_from(stages, 2 * BLOCK), rows_from(stages, 3 * BLOCK)
    k5, k6 = rows_from(stages, 4 * BLOCK), rows_from(stages, 5 * BLOCK)
    return rows_from(old, BLOCK), k3, k4, k5, k6, rows_from(new, BLOCK)


def make_step(rates: Callable[[int, Rows, Rows, Any], None]) -> Callable[..., None]:
    """`rates(moment, y, slope, system)` fills `slope`, at the time STAGE_TIMES[moment]."""

    @inlined
    def step(h: Lane, n: int, y: Rows, new: Rows, trial: Rows, system: Any) -> None:
        """Go from the point `y` to the point `new`."""
        k1, k3, k4, k5, k6, k7 = slopes(y, new, trial)
        k2 = rows_from(trial, BLOCK)
        first = n - n  # each literal would compile `rates` anew
        for i in range(n):
            trial[i] = weighted_sum(i, y, (h * A21,), (k1,))
        rates(first, trial, k2, system)
        for i in range(n):
            trial[i] = weighted_sum(i, y, (h * A31, h * A32), (k1, k2))
        rates(first + 1, trial, k3, system)
        for i in range(n):
            trial[i] = weighted_sum(i, y, (h * A41, h * A42, h * A43), (k1, k2, k3))
        rates(first + 2, trial, k4, system)
        for i in range(n):
            trial[i] = weighted_sum(i, y, (h * A51, h * A52, h * A53, h * A54), (k1, k2, k3, k4))
        rates(first + 3, trial, k5, system)
        weights = h * A61, h * A62, h * A63, h * A64, h * A65
        for i in range(n):
            trial[i] = weighted_sum(i, y, weights, (k1, k2, k3, k4, k5))
        rates(first + 4, trial, k6, system)
        weights = h * B1, h * B3, h * B4, h * B5, h * B6
        for i in range(n):
            new[i] = weighted_sum(i, y, weights, (k1, k3, k4, k5, k6))
        rates(first + 4, new, k7, system)

    return step


@inlined
def set_times(moments: Rows, rows: int, t: Lane, h: Lane, t_new: Lane) -> None:
    for i in range(len(STAGE_TIMES)):
        moments[i * rows] = t_new if i == len(STAGE_TIMES) - 1 else t + STAGE_TIMES[i] * h


@inlined
def error_terms(h: Lane, old: Rows, new: Rows, stages: Rows) -> tuple[Any, Any]:
    """What `error_rate` needs, and is the same for each state."""
    weights = (
        in_register(stages, E1),
        in_register(stages, E3),
        in_register(stages, E4),
        in_register(stages, E5),
        in_register(stages, E6),
        in_register(stages, E7),
    )
    return weights, slopes(old, new, stages)


@inlined
def error_rate(i: int, terms: tuple[Any, Any]) -> Lane:
    """The estimated error of state i in the step just taken, over the step's length."""
    e, k = terms
    early = e[0] * k[0][i] + e[1] * k[1][i] + e[2] * k[2][i]
    return early + e[3] * k[3][i] + e[4] * k[4][i] + e[5] * k[5][i]


@inlined
def pace(i: int, old: Rows, new: Rows) -> Lane:
    return abs(new[BLOCK + i])


@inlined
def last_gaps(i: int, new: Rows, stages: Rows) -> tuple[Lane, Lane]:
    """Between the last two stages, which are at one time: that of state i, and of its slope."""
    return new[i] - stages[i], new[BLOCK + i] - stages[5 * BLOCK + i]


@inlined
def interpolate(theta: Lane, h: Lane, wanted: Any, old: Rows, new: Rows, stages: Rows) -> None:
    """Set the wanted rows of the trial state to the solution part way through (order 4)."""
    rest = 1.0 - theta
    chord = h * theta * theta * (3.0 - 2.0 * theta)
    bump = h * theta * theta * rest * rest
    w1 = chord * B1 + bump * D1 + h * theta * rest * rest
    w3, w4 = chord * B3 + bump * D3, chord * B4 + bump * D4
    w5, w6 = chord * B5 + bump * D5, chord * B6 + bump * D6
    w7 = bump * D7 - h * theta * theta * rest
    k = slopes(old, new, stages)
    for i in wanted:
        stages[i] = weighted_sum(i, old, (w1, w3, w4, w5, w6, w7), k)


@inlined
def control(squared_error: Lane, log_previous: Lane) -> tuple[Lane, Lane]:
    """The factor for the next step, and the log error to remember. An error of 1 is just fine."""
    log_error = 0.5 * rough_log(squared_error)
    log_factor = math.log(SAFETY) + MEMORY_EXPONENT * log_previous - ERROR_EXPONENT * log_error
    log_factor = where(squared_error >= 0.0, log_factor, math.log(LEAST_FACTOR))  # false for NaN
    remembered = where(squared_error <= 1.0, max(log_error, LEAST_LOG_ERROR), log_previous)
    return rough_exp(
        min(max(log_factor, math.log(LEAST_FACTOR)), math.log(MOST_FACTOR))
    ), remembered
