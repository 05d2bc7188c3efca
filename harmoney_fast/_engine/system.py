"""HARMONEY as the stepper sees it: its records, its right-hand side and what can be observed."""

from typing import Any

import numpy as np

from .._jit import compiled, inlined
from .._model import equations
from .._model.outputs import OUTPUTS
from .._model.parameters import PARAMETERS
from .._model.states import STATES, Held, State
from .records import align_stack, copy_fields, flat, local_like, nested

Record = Any
Value = Any

STATE = flat(state.solver_name for state in STATES.values())
PARAMETER = flat((*PARAMETERS, *equations.CONSTANTS), reciprocals=True)
FLOW = flat(
    (
        *(name for name, row in OUTPUTS.items() if row.formula is None and name not in STATES),
        *equations.INTERMEDIATES,
    )
)
# The flows behind the default outputs: these few cost a third of what all of them do.
HEADLINE = flat(("output_e", "capital", "real_gdp", "participation", "debt_ratio", "wage_share"))
# The flows that tell whether a member has ended, left behind by each evaluation.
VITALS = flat(("output_e", "gdp", "surplus", "consumption_e", "consumption_g"))
MODEL = nested(p=PARAMETER, vitals=VITALS, headline=HEADLINE, flows=FLOW)

# How much `observe` computes.
STATES_ONLY, HEADLINE_FLOWS, ALL_FLOWS = range(3)

_MONEY_ROWS = np.array([STATE.row(s.name) for s in STATES.values() if s.held is Held.IN_GOODS])
_MONEY_STATES = len(_MONEY_ROWS)


def _least_magnitude(state: State) -> tuple[float, float]:
    """Where relative error control gives way to absolute: a constant, and a part per person.

    A state that can pass through zero needs such a floor. Tying it to the population keeps a
    dwindling economy as accurate as a large one.
    """
    if state.held is Held.AS_LOG:
        return 1.0, 0.0
    return 1e-30, (1e-3 if state.valid.holds(0.0) else 0.0)


_FLOORS = np.empty((STATE.rows, 2))
for _state in STATES.values():
    _FLOORS[STATE.row(_state.solver_name)] = _least_magnitude(_state)


@inlined
def magnitude(s: Record, row: int) -> Value:
    return abs(s[row]) + (_FLOORS[row, 0] + _FLOORS[row, 1] * abs(s.population))


@inlined
def rates(t: Value, s: Record, slope: Record, model: Record) -> None:
    """The full right-hand side."""
    p, f, rate = model.p, local_like(model.flows), local_like(slope)
    equations.forcing(t, s, p, f)
    equations.production(s, p, f)
    equations.spending(s, p, f)
    equations.state_rates(s, p, f, rate)
    for i in range(_MONEY_STATES):
        row = _MONEY_ROWS[i]
        rate[row] = rate[row] - rate.log_price_g * s[row]
    copy_fields(slope, rate)
    copy_fields(model.vitals, f)


@compiled
def observe(t: Value, s: Record, model: Record, depth: int) -> None:
    """Fill `model.headline`, and at full depth `model.flows`."""
    align_stack()
    p, f = model.p, local_like(model.flows)
    equations.forcing(t, s, p, f)
    equations.production(s, p, f)
    equations.headline(s, p, f)
    copy_fields(model.headline, f)
    if depth == ALL_FLOWS:
        equations.spending(s, p, f)
        copy_fields(model.flows, f)
