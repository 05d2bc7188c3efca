"""How large a user's state will be, roughly, so that its error can be measured against that."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from .._graph.graph import Node, evaluate
from .._graph.operations import OPERATIONS
from .definition import Definition
from .harmoney.outputs import BOOKED, OUTPUTS
from .quantities import INITIAL

# Terms add up and never cancel, so that a rate of mere rounding errors does not look small.
_SIZES: dict[str, Callable[..., Any]] = dict.fromkeys(OPERATIONS, lambda *_: 1.0) | {
    **dict.fromkeys(("add", "sub"), np.add),
    **dict.fromkeys(("min", "max"), np.maximum),
    **dict.fromkeys(("neg", "abs"), np.abs),
    "mul": np.multiply,
    "div": lambda above, below: np.divide(above, np.where(below > 0, below, 1.0)),
    "sqrt": np.sqrt,
    "where": lambda _, yes, no: np.maximum(yes, no),
}
# Whether a result is a multiple of some state, from whether its operands are.
_IS_MULTIPLE: dict[str, Callable[..., Any]] = dict.fromkeys(OPERATIONS, lambda *_: False) | {
    **dict.fromkeys(("add", "sub"), lambda a, b: a and b),
    "mul": lambda a, b: a or b,
    "div": lambda above, below: above and not below,
    "neg": lambda a: a,
    "where": lambda _, yes, no: yes and no,
}
_DWINDLED = 1e-37  # such a state can grow back from nearly nothing, and needs its digits there
_LONGEST_CHAIN = 3  # of states that start at 0 and feed each other


@lru_cache(maxsize=16)
def _own_nodes(model: Definition) -> list[Node]:
    """HARMONEY's own quantities count as 1."""
    known = {model.equations.series[name] for name in (*OUTPUTS, *BOOKED)}
    one = Node("number", payload=1.0)
    return [one if index in known else node for index, node in enumerate(model.equations.nodes)]


@lru_cache(maxsize=16)
def _proportional_states(model: Definition) -> list[str]:
    """The user's states whose rate is a multiple of the state, so that they never reach 0."""
    equations = model.equations
    found = []
    for state in model.added_states:
        itself = Node("state", payload=state.name)
        rate = [equations.rates[state.name]]
        if evaluate(equations.nodes, rate, itself.__eq__, _IS_MULTIPLE)[0]:
            found.append(state.name)
    return found


def sizes_of_states(model: Definition, inputs: Mapping[str, Any]) -> dict[str, Any]:
    """A state's start value, or where that is 0, the size of the terms of its rate."""
    starts = {state.name: np.abs(inputs[INITIAL + state.name]) for state in model.added_states}
    sizes, own = dict(starts), {row.name for row in model.added_parameters}

    def leaf(node: Node) -> Any:
        if node.op == "number" or (node.op == "parameter" and node.payload in own):
            return np.abs(node.payload if node.op == "number" else inputs[node.payload])
        return sizes.get(node.payload, 1.0) if node.op == "state" else 1.0

    for _ in range(_LONGEST_CHAIN):
        if unknown := [name for name, size in sizes.items() if not np.all(size)]:
            roots = [model.equations.rates[name] for name in unknown]
            with np.errstate(all="ignore"):
                rates = evaluate(_own_nodes(model), roots, leaf, _SIZES)
            sizes |= {
                k: np.where(sizes[k], sizes[k], r) for k, r in zip(unknown, rates, strict=True)
            }
    for name in _proportional_states(model):
        sizes[name] = sizes[name] * _DWINDLED
    return sizes
