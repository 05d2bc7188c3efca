"""The table of operations: what each means, how equations spell it, and what it costs.

The compiler emits each by the function of its name in `_engine/simd`.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    meaning: Callable[..., Any]  # in NumPy. Truth is 1 or 0, and min and max are Python's
    method: str = ""  # of Python's operator, without its underscores
    library: str = ""  # the functions of NumPy and math that are just this
    latency: int = 4  # cycles until its result is ready, roughly
    issue: float = 1.0  # cycles for which it takes up the core


def _truth(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: 1.0 * compare(a, b)


FUNCTIONS = ("exp", "log", "sqrt", "tanh", "sin", "cos")

OPERATIONS = {
    "add": Operation(operator.add, "add", "np.add"),
    "sub": Operation(operator.sub, "sub", "np.subtract"),
    "mul": Operation(operator.mul, "mul", "np.multiply"),
    "div": Operation(operator.truediv, "truediv", "np.divide", 13, 1.5),
    "neg": Operation(operator.neg, "neg", "np.negative", 0, 0.0),
    "abs": Operation(abs, "abs", "np.absolute np.fabs math.fabs"),
    "pow": Operation(operator.pow),
    "min": Operation(lambda a, b: np.where(b < a, b, a), latency=1),
    "max": Operation(lambda a, b: np.where(b > a, b, a), latency=1),
    "where": Operation(np.where, library="np.where"),
    "lt": Operation(_truth(operator.lt), "lt", "np.less"),
    "le": Operation(_truth(operator.le), "le", "np.less_equal"),
    "eq": Operation(_truth(operator.eq), "eq", "np.equal"),
    "ne": Operation(_truth(operator.ne), "ne", "np.not_equal"),
    "and": Operation(_truth(np.logical_and), library="np.logical_and"),
    "or": Operation(_truth(np.logical_or), library="np.logical_or"),
    **{name: Operation(getattr(np, name), library=f"np.{name} math.{name}") for name in FUNCTIONS},
    # For HARMONEY's own equations, which need no last digit and no subnormal:
    "quick_exp": Operation(np.exp, latency=45, issue=10.0),
    # Only the optimiser makes these:
    "fma": Operation(lambda a, b, c: a * b + c),
    "logistic": Operation(lambda z: 1 / (1 + np.exp(z)), latency=50, issue=9.0),
}
MEANINGS = {name: row.meaning for name, row in OPERATIONS.items()}


def latency(op: str) -> int:
    """Also of a leaf, which is a load."""
    return OPERATIONS[op].latency if op in OPERATIONS else 4
