"""The package's own equations on other kinds of number, so that every peer solves the same system.

That includes the change of variables (money in units of goods), which saves them steps too.
"""

import types

import numpy as np

from harmoney_fast._engine.system import STATE
from harmoney_fast._model import equations, lookup
from harmoney_fast._model.states import INITIAL, STATES, Held


class Fields:
    """A record in plain Python: `.e.x` is `x_e`."""

    def __init__(self, values, suffix=""):
        self.__dict__.update(_values=values, _suffix=suffix)

    def __getattr__(self, name):
        if name in ("e", "g"):
            return Fields(self._values, f"_{name}")
        return self._values[name + self._suffix]

    def __setattr__(self, name, value):
        self._values[name + self._suffix] = value


def _with_operations(module, operations):
    namespace = vars(module) | operations
    for name, value in vars(module).items():
        if hasattr(value, "py_func") and name not in operations:
            namespace[name] = types.FunctionType(value.py_func.__code__, namespace)
    return types.SimpleNamespace(**namespace)


def model_with(exp, minimum, maximum, where):
    operations = {"exp": exp, "min": minimum, "max": maximum}
    operations["np"] = types.SimpleNamespace(where=where)
    operations["utilization_table"] = _with_operations(lookup, operations).utilization_table
    return _with_operations(equations, operations)


def with_constants(inputs):
    """The parameters and what follows from them alone: numbers, or arrays over members."""
    values = dict(inputs, clock_running=1.0)
    model_with(np.exp, np.minimum, np.maximum, np.where).set_constants(Fields(values))
    return values


def start_state(inputs):
    start = {}
    for name, state in STATES.items():
        value = inputs[INITIAL + name]
        if state.held is Held.IN_GOODS:
            value /= inputs[INITIAL + "price_g"]
        start[state.solver_name] = float(np.log(value)) if state.held is Held.AS_LOG else value
    return [start[name] for name in STATE.names]


def right_hand_side(model, t, state, parameters):
    values, rate = dict(zip(STATE.names, state, strict=True)), {}
    s, p, f = Fields(values), Fields(parameters), Fields({})
    model.forcing(t, s, p, f)
    model.production(s, p, f)
    model.spending(s, p, f)
    model.state_rates(s, p, f, Fields(rate))
    for name, row in STATES.items():
        if row.held is Held.IN_GOODS:
            rate[name] = rate[name] - rate["log_price_g"] * values[name]
    return [rate[name] for name in STATE.names]


class Symbol:
    """A name in straight-line Python source; arithmetic on it appends a line."""

    __array_ufunc__ = None

    def __init__(self, name, lines):
        self.name, self.lines = name, lines

    def emit(self, template, *operands):
        names = [x.name if isinstance(x, Symbol) else repr(float(x)) for x in operands]
        result = Symbol(f"v{len(self.lines)}", self.lines)
        self.lines.append(f"{result.name} = {template.format(*names)}")
        return result

    def __neg__(self):
        return self.emit("-{}", self)


for _name, _sign in {"add": "+", "sub": "-", "mul": "*", "truediv": "/", "gt": ">"}.items():
    _template = "{} " + _sign + " {}"
    setattr(Symbol, f"__{_name}__", lambda a, b, form=_template: a.emit(form, a, b))
    setattr(Symbol, f"__r{_name}__", lambda a, b, form=_template: a.emit(form, b, a))


def flat_source(parameters, varied):
    """The right-hand side as one flat function `rhs(t, y, p)`: as fast as Python gets."""
    lines = []
    t = Symbol("t", lines)
    model = model_with(
        lambda x: t.emit("exp({})", x),
        lambda a, b: t.emit("{1} if {1} < {0} else {0}", a, b),
        lambda a, b: t.emit("{1} if {1} > {0} else {0}", a, b),
        lambda c, a, b: t.emit("{1} if {0} else {2}", c, a, b),
    )
    state = [t.emit(f"y[{i}]") for i in range(STATE.rows)]
    symbols = {name: t.emit(f"p[{i}]") for i, name in enumerate(varied)}
    rates = right_hand_side(model, t, state, parameters | symbols)
    lines.append(f"return array(({', '.join(rate.name for rate in rates)}))")
    return "def rhs(t, y, p):\n" + "".join(f"    {line}\n" for line in lines)
