"""Steinebach's Rodas5P (2023) on lanes: one step, its error and its interpolant.

It is linearly implicit, of order 5 and L-stable, so a short lag does not bound its step. Stage s
solves (1 / (h GAMMA) - J) u_s = f(t + T_s h, y + sum A_sj u_j) + sum C_sj u_j / h + h D_s df/dt.
The last stage is the estimate of the error.
"""

from typing import Any

from ..._jit import inlined, where
from ..compiler.emitter import call
from ..simd.lanes import bits
from ..simd.rows import rows_from, weighted_sum
from ..workspace import BLOCK, Lane, Plan, Rows, Work

GAMMA = 0.21193756319429014
TIMES = (0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664)
D1, D2, D3 = GAMMA, -0.42387512638858027, -0.3384627126235924
D4, D5 = 1.8046452872882734, 2.325825639765069
A21 = 3.0
A31, A32 = 2.849394379747939, 0.45842242204463923
A41, A42, A43 = -6.954028509809101, 2.489845061869568, -10.358996098473584
A51, A52 = 2.8029986275628964, 0.5072464736228206
A53, A54 = -0.3988312541770524, -0.04721187230404641
A61, A62, A63 = -7.502846399306121, 2.561846144803919, -11.627539656261098
A64, A65 = -0.18268767659942256, 0.030198172008377946
C21 = -14.155112264123755
C31, C32 = -17.97296035885952, -2.859693295451294
C41, C42, C43 = 147.12150275711716, -1.41221402718213, 71.68940251302358
C51, C52, C53, C54 = 165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306
C61, C62, C63 = 24.854864614690072, -3.0009227002832186, 47.4931110020768
C64, C65 = 5.5814197821558125, -0.6610691825249471
C71, C72, C73 = 30.91273214028599, -3.1208243349937974, 77.79954646070892
C74, C75, C76 = 34.28646028294783, -19.097331116725623, -28.087943162872662
C81, C82, C83, C84 = 37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047
C85, C86, C87 = -40.06618937091002, -54.66780262877968, -9.48861652309627
# For each stage: its weight in the step, and the three terms of its weight in the interpolant.
_DENSE = (
    (A61, 25.948786856663858, -9.91568850695171, 11.419903575922262),
    (A62, -2.5579724845846235, -0.9689944594115154, 2.8879645146136994),
    (A63, 10.433815404888879, 3.0438037242978453, 72.92137995996029),
    (A64, -2.3679251022685204, -24.495224566215796, 80.12511834622643),
    (A65, 0.524948541321073, 20.176138334709044, -52.072871366152654),
    (1.0, 1.1241088310450404, 15.98066361424651, -59.78993625266729),
    (1.0, 0.4272876194431874, -6.789040303419874, -0.15582684282751913),
    (1.0, -0.17202221070155493, -6.710236069923372, 4.883087185713722),
)

STAGES = 8
# After a block for a trial state and one for each stage: a slope, a right side, and df/dt.
_SLOPE, _RIGHT, _DRIFT = (BLOCK * (STAGES + block) for block in (1, 2, 3))
STAGE_BLOCKS = STAGES + 4
# The moments are the inner stages' times, the step's end, and a hair after its start.
_END, _JUST_AFTER = len(TIMES), len(TIMES) + 1
MOMENTS = len(TIMES) + 2
_HAIR = 1e-8  # of the time, for df/dt as a difference


@inlined
def set_times(moments: Rows, rows: int, t: Lane, h: Lane, t_new: Lane) -> None:
    for i in range(len(TIMES)):
        moments[i * rows] = t + TIMES[i] * h
    moments[_END * rows] = t_new
    moments[_JUST_AFTER * rows] = t + _HAIR * max(abs(t), 1.0)


@inlined
def _stages(trial: Rows) -> tuple[Rows, ...]:
    u1, u2 = rows_from(trial, BLOCK), rows_from(trial, 2 * BLOCK)
    u3, u4 = rows_from(trial, 3 * BLOCK), rows_from(trial, 4 * BLOCK)
    u5, u6 = rows_from(trial, 5 * BLOCK), rows_from(trial, 6 * BLOCK)
    return u1, u2, u3, u4, u5, u6, rows_from(trial, 7 * BLOCK), rows_from(trial, 8 * BLOCK)


@inlined
def _inner_stages(w: Work, plan: Plan, h: Lane, y: Rows, trial: Rows) -> None:
    """The second to the fifth, which lie within the step."""
    n, rows, per_h, one = plan.states, plan.moment_rows, 1.0 / h, 0.0 * h + 1.0
    moments, slope = rows_from(w, plan.moments), rows_from(trial, _SLOPE)
    right, drift = rows_from(trial, _RIGHT), rows_from(trial, _DRIFT)
    u1, u2, u3, u4, u5, _, _, _ = _stages(trial)

    for i in range(n):
        trial[i] = weighted_sum(i, y, (one * A21,), (u1,))
    call(plan.rates, w, trial, slope, moments)
    for i in range(n):
        right[i] = weighted_sum(i, slope, (h * D2, per_h * C21), (drift, u1))
    call(plan.solve, w, right, u2, moments)

    for i in range(n):
        trial[i] = weighted_sum(i, y, (one * A31, one * A32), (u1, u2))
    call(plan.rates, w, trial, slope, rows_from(moments, rows))
    for i in range(n):
        right[i] = weighted_sum(i, slope, (h * D3, per_h * C31, per_h * C32), (drift, u1, u2))
    call(plan.solve, w, right, u3, moments)

    for i in range(n):
        trial[i] = weighted_sum(i, y, (one * A41, one * A42, one * A43), (u1, u2, u3))
    call(plan.rates, w, trial, slope, rows_from(moments, 2 * rows))
    fourth = h * D4, per_h * C41, per_h * C42, per_h * C43
    for i in range(n):
        right[i] = weighted_sum(i, slope, fourth, (drift, u1, u2, u3))
    call(plan.solve, w, right, u4, moments)

    to_fifth = one * A51, one * A52, one * A53, one * A54
    for i in range(n):
        trial[i] = weighted_sum(i, y, to_fifth, (u1, u2, u3, u4))
    call(plan.rates, w, trial, slope, rows_from(moments, 3 * rows))
    fifth = h * D5, per_h * C51, per_h * C52, per_h * C53, per_h * C54
    for i in range(n):
        right[i] = weighted_sum(i, slope, fifth, (drift, u1, u2, u3, u4))
    call(plan.solve, w, right, u5, moments)


@inlined
def _last_stages(w: Work, plan: Plan, h: Lane, y: Rows, trial: Rows) -> None:
    """The three at the step's end, each of which corrects the trial state of the one before."""
    n, per_h, one = plan.states, 1.0 / h, 0.0 * h + 1.0
    end = rows_from(w, plan.moments + _END * plan.moment_rows)
    slope, right = rows_from(trial, _SLOPE), rows_from(trial, _RIGHT)
    u1, u2, u3, u4, u5, u6, u7, u8 = _stages(trial)

    to_sixth = one * A61, one * A62, one * A63, one * A64, one * A65
    for i in range(n):
        trial[i] = weighted_sum(i, y, to_sixth, (u1, u2, u3, u4, u5))
    call(plan.rates, w, trial, slope, end)
    sixth = per_h * C61, per_h * C62, per_h * C63, per_h * C64, per_h * C65
    for i in range(n):
        right[i] = weighted_sum(i, slope, sixth, (u1, u2, u3, u4, u5))
    call(plan.solve, w, right, u6, end)

    for i in range(n):
        trial[i] = trial[i] + u6[i]
    call(plan.rates, w, trial, slope, end)
    seventh = per_h * C71, per_h * C72, per_h * C73, per_h * C74, per_h * C75, per_h * C76
    for i in range(n):
        right[i] = weighted_sum(i, slope, seventh, (u1, u2, u3, u4, u5, u6))
    call(plan.solve, w, right, u7, end)

    for i in range(n):
        trial[i] = trial[i] + u7[i]
    call(plan.rates, w, trial, slope, end)
    eighth = (
        per_h * C81,
        per_h * C82,
        per_h * C83,
        per_h * C84,
        per_h * C85,
        per_h * C86,
        per_h * C87,
    )
    for i in range(n):
        right[i] = weighted_sum(i, slope, eighth, (u1, u2, u3, u4, u5, u6, u7))
    call(plan.solve, w, right, u8, end)


@inlined
def step(h: Lane, n: int, y: Rows, new: Rows, trial: Rows, system: tuple[Work, Plan]) -> None:
    """Go from the point `y` to the point `new`. A step of length 0 only gives the slope."""
    w, plan = system
    stays = h == 0.0
    h = where(stays, 1.0, h)
    just_after = rows_from(w, plan.moments + _JUST_AFTER * plan.moment_rows)
    slope, right = rows_from(trial, _SLOPE), rows_from(trial, _RIGHT)
    drift = rows_from(trial, _DRIFT)

    w.shift = 1.0 / (h * GAMMA)
    call(plan.factor, w, y, slope, just_after)
    call(plan.rates, w, y, slope, just_after)
    per_hair = 1.0 / (just_after[0] - w.t)
    for i in range(n):
        drift[i] = (slope[i] - y[BLOCK + i]) * per_hair
        right[i] = weighted_sum(i, rows_from(y, BLOCK), (h * D1,), (drift,))
    call(plan.solve, w, right, rows_from(trial, BLOCK), just_after)
    _inner_stages(w, plan, h, y, trial)
    _last_stages(w, plan, h, y, trial)

    for i in range(n):
        new[i] = where(stays, y[i], trial[i] + trial[STAGES * BLOCK + i])
    if bits(stays):
        for first in range(BLOCK, (STAGES + 1) * BLOCK, BLOCK):
            for row in range(first, first + n):
                trial[row] = where(stays, 0.0, trial[row])
    end = rows_from(w, plan.moments + _END * plan.moment_rows)
    call(plan.rates, w, new, rows_from(new, BLOCK), end)


@inlined
def error_terms(h: Lane, old: Rows, new: Rows, stages: Rows) -> tuple[Any, ...]:
    """What `error_rate` needs, and is the same for each state."""
    return where(h > 0.0, 1.0 / h, 0.0), rows_from(stages, STAGES * BLOCK), rows_from(new, BLOCK)


@inlined
def error_rate(i: int, terms: tuple[Any, ...]) -> Lane:
    """The estimated error of state i over the step's length. NaN where its new slope is."""
    per_h, last_stage, slope = terms
    return last_stage[i] * per_h + 0.0 * slope[i]


@inlined
def pace(i: int, old: Rows, new: Rows) -> Lane:
    """The lesser at the two ends: a stiff state that has gone astray has a huge slope."""
    return min(abs(old[BLOCK + i]), abs(new[BLOCK + i]))


@inlined
def _weight(theta: Lane, terms: tuple[float, float, float, float]) -> Lane:
    whole, first, second, third = terms
    return theta * (whole + (1.0 - theta) * (first + theta * (second + theta * third)))


@inlined
def interpolate(theta: Lane, h: Lane, wanted: Any, old: Rows, new: Rows, stages: Rows) -> None:
    """Set the wanted rows of the trial state to the solution part way through (order 4)."""
    weights = (
        _weight(theta, _DENSE[0]),
        _weight(theta, _DENSE[1]),
        _weight(theta, _DENSE[2]),
        _weight(theta, _DENSE[3]),
        _weight(theta, _DENSE[4]),
        _weight(theta, _DENSE[5]),
        _weight(theta, _DENSE[6]),
        _weight(theta, _DENSE[7]),
    )
    u = _stages(stages)
    for i in wanted:
        stages[i] = weighted_sum(i, old, weights, u)
