"""The equations as written, beside what tracing makes of them."""

import numpy as np
import pytest
from numba import njit

import harmoney_fast as hf
from harmoney_fast._engine.solver.batch import start_state
from harmoney_fast._graph.graph import evaluate
from harmoney_fast._model.definition import HARMONEY
from harmoney_fast._model.harmoney import equations, records
from harmoney_fast._model.quantities import Form, both


def names_of(shared, own):
    return [*(shared.__annotations__.keys() - {"e", "g"}), *both(*own.__annotations__)]


PARAMETERS = names_of(records.Parameters, records.SectorParameters)
STATES = names_of(records.States, records.SectorStates)


def test_the_records_declare_exactly_what_the_tables_hold():
    assert sorted(PARAMETERS) == sorted(hf.parameters().name)
    assert sorted(STATES) == sorted(state.solver_name for state in HARMONEY.states.values())


def record_over(flat, names):
    """A flat float array as a record, whose `e` and `g` are each sector's view of it."""

    def dtype(offsets, **inner):
        formats = [*[float] * len(offsets), *inner.values()]
        places = [*offsets.values(), *[0] * len(inner)]
        fields = {"names": [*offsets, *inner], "formats": formats, "offsets": places}
        return np.dtype(fields | {"itemsize": flat.nbytes}, align=True)

    offsets = {name: 8 * row for row, name in enumerate(names)}
    sectors = {
        sector: dtype(offsets | {k[:-2]: v for k, v in offsets.items() if k[-2:] == f"_{sector}"})
        for sector in "eg"
    }
    return flat.view(dtype(offsets, **sectors))


@njit(error_model="numpy")
def directly(t, s, p, f, clock, rate):
    equations.right_hand_side(t, s[0], p[0], f[0], clock[0], rate[0])


@pytest.mark.slow
def test_numba_compiles_the_equations_as_written_to_the_rates_that_were_traced():
    rng, inputs = np.random.default_rng(0), HARMONEY.start("FC-111")
    values = {
        k: v * rng.uniform(0.9, 1.1) for k, v in (inputs | start_state(HARMONEY, inputs)).items()
    }
    flows, rates = names_of(records.Flows, records.SectorFlows), np.zeros(len(STATES))
    directly(
        80.0,
        record_over(np.array([values[name] for name in STATES]), STATES),
        record_over(np.array([values[name] for name in PARAMETERS]), PARAMETERS),
        record_over(np.zeros(len(flows)), flows),
        record_over(np.ones(1), ["running"]),
        record_over(rates, STATES),
    )
    inflation = rates[STATES.index("log_price_g")]
    for state in HARMONEY.states.values():
        if state.form is Form.IN_GOODS:
            rates[STATES.index(state.name)] -= inflation * values[state.name]

    def leaf(node):
        return node.payload if node.op == "number" else values.get(node.payload, 80.0)

    values["running"], traced = 1.0, HARMONEY.equations
    expected = evaluate(traced.nodes, [traced.rates[name] for name in STATES], leaf)
    np.testing.assert_allclose(rates, np.array(expected, float), rtol=1e-11, atol=1e-14)
